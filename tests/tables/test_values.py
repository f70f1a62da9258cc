"""Counts, years, rates and blanks, as they are spelled."""

import pytest


def table(*obligors, delimiter=";"):
    lines = [f'{index + 1}{delimiter}"{count}"{delimiter}0' for index, count in enumerate(obligors)]
    return "\n".join([delimiter.join(["grade", "obligors", "defaults"]), *lines])


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "spelling", ["1,730", "1.730", "1 730", "1\u202f730", "1'730", "1730.0", "1.730,00", "1.73E+03"]
)
def test_counts(rows, spelling, delimiter):
    assert rows(table(spelling, 12, delimiter=delimiter)) == [("1", 1730, 0), ("2", 12, 0)]


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["12.000", "1.730"], ";", [12000, 1730]),
        (["12.000", "1.000.000"], ";", [12000, 1000000]),
        (["12.000", "7"], ";", [12000, 7]),
        (["12.000", "1730.000"], ";", [12, 1730]),
        (["12.000", "7.0"], ",", [12, 7]),
        (["12,000", "7,000"], ",", [12000, 7000]),
        (["12.345", "1730"], ";", [12345, 1730]),
        (["1,23,456", "7"], ",", [123456, 7]),
    ],
)
def test_other_cells_decide_the_mark(rows, cells, delimiter, expected):
    assert [row[1] for row in rows(table(*cells, delimiter=delimiter))] == expected


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["12.000", "7.000"], ";"),
        (["12.000", "7"], ","),
        (["1.125", "5000"], ","),
        (["1.730", "1,730"], ";"),
    ],
)
def test_an_undecided_mark_is_refused(refusal, cells, delimiter):
    message = refusal(table(*cells, delimiter=delimiter))
    assert f"row 2: obligors is '{cells[0]}'" in message
    assert 'set decimal = "."' in message


def test_decimal_settles_the_mark(rows):
    assert rows(table("12.000"), decimal=".") == [("1", 12, 0)]
    assert rows(table("12.000"), decimal=",") == [("1", 12000, 0)]


def test_thousands_points_among_commas_are_a_warning(read):
    assert "read as 1730" in read(table("1.730", delimiter=",")).reading["warnings"][0]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("-3", "negative"),
        ("\u22123", "negative"),
        ("2.5", "whole number"),
        ("2,5", "whole number"),
        ("0.730", "whole number"),
        ("12\u00b2", "not a count"),
        ("1 73", "not a count"),
        ("inf", "not a count"),
        ("1e999", "not a count"),
        ("n/a", "not a count"),
        ("5%", "not a count"),
        ("€1200", "money amount"),
        ("2000000000", "past the limit"),
    ],
)
def test_what_is_no_count(refusal, cell, expected):
    message = refusal(table(5, cell))
    assert "row 3: obligors is" in message
    assert expected in message


def test_all_problems_come_at_once(refusal):
    message = refusal("""
        year,grade,obligors,defaults
        2016,A,-1,0
        2016,BB,5,6
        soon,A,5,0
        2017,A,5,
        2017,BB,5,0.5
        2017,BB,5,0
        2017,,5,0
        2017,Other,5,0
        """)
    for expected in (
        "row 2: obligors is '-1'",
        "row 3: more defaults (6) than obligors (5)",
        "row 4: 'soon' is no year",
        "row 5: defaults is blank",
        "row 6: defaults is '0.5'",
        "rows 6, 7: duplicate year 2017, grade BB",
        "row 8: the grade is blank",
        "no evident order",
    ):
        assert expected in message


def test_many_problems_keep_their_row_numbers(refusal):
    message = refusal(table(*["-1"] * 100, 5))
    assert "row 21:" in message
    assert "likewise rows 22-101" in message


@pytest.mark.parametrize(
    "year",
    [
        *("2016", "2016.0", "2.016", "FY2016", "FY 2016", "FY16", "2016/17", "2016-2017", "2016*"),
        *("2016-12-31", "2016-12-31 00:00:00", "31.12.2016", "12/31/2016", "01/02/2016"),
        *("20161231", "201612", "31-Dec-2016", "31DEC2016", "Dec 31, 2016", "2016Q4", "Q4 2016"),
    ],
)
def test_years(rows, year):
    assert rows(f"year;obligors;defaults\n{year};9;1") == [(2016, 9, 1)]


@pytest.mark.parametrize("year", ["31/13/16", "20191", "1981-2016", "2016.5", "05", "2016-13-01"])
def test_what_is_no_year(refusal, year):
    assert f"row 2: '{year}' is no year" in refusal(f"year;obligors;defaults\n{year};9;1")


@pytest.mark.parametrize(
    ("header", "dates"),
    [
        ("date", ["2016-06-30", "2016-12-31"]),
        ("date", ["30/06/2016", "01/12/2016"]),
        ("quarter", ["2016Q2", "2016Q4"]),
        ("year,month", ["2016,6", "2016,Dec"]),
        ("year,quarter", ["2016,2", "2016,4"]),
    ],
)
def test_snapshots_are_never_summed(rows, refusal, header, dates):
    content = f"{header},grade,obligors,defaults\n{dates[0]},A,8,0\n{dates[1]},A,9,1"
    assert "snapshot_month" in refusal(content)
    assert "snapshot_month" in refusal(content, duplicates="sum")
    assert rows(content, snapshot_month=12) == [(2016, "A", 9, 1)]
    assert "months are 6, 12" in refusal(content, snapshot_month=3)


def test_a_snapshot_month_needs_clear_dates(refusal):
    content = "date,obligors,defaults\n01/06/2016,8,0\n01/12/2016,9,1"
    assert "day or the month first" in refusal(content, snapshot_month=1)


@pytest.mark.parametrize("blank", ["", "-", "\u2013"])
def test_a_blank_is_not_zero_unless_the_job_says_so(rows, refusal, blank):
    content = f"grade,obligors,defaults\nA,9,{blank}\nB,5,1"
    assert "blank_counts" in refusal(content)
    assert rows(content, blank_counts="zero") == [("A", 9, 0), ("B", 5, 1)]
    assert rows(content, blank_counts="absent") == [("B", 5, 1)]


def test_not_available_is_never_zero(rows, refusal):
    content = "grade,obligors,defaults\nA,9,n/a\nB,5,1"
    assert "'n/a'" in refusal(content, blank_counts="zero")
    assert rows(content, blank_counts="absent") == [("B", 5, 1)]


def test_duplicates_are_not_summed_unless_the_job_says_so(rows, refusal):
    content = "country,grade,obligors,defaults\nFR,A,9,0\nDE,A,5,1"
    assert "rows 2, 3: duplicate grade A" in refusal(content)
    assert "'country'" in refusal(content)
    assert rows(content, duplicates="sum") == [("A", 14, 1)]


@pytest.mark.parametrize(
    ("header", "rates"),
    [
        ("default rate", ["0%", "0.17%", "5%"]),
        ("Default rate (%)", ["0", "0,17", "5"]),
        ("default rate", ["0.00", "0.17", "5.00"]),
        ("default rate", ["0", "0.0017", "0.05"]),
        ("default rate", ["0", repr(3 / 1730), "0.05"]),
        ("Default rate (bps)", ["0", "17", "500"]),
    ],
)
def test_rates_that_give_whole_counts(rows, header, rates):
    content = "grade;obligors;{}\nA;900;{}\nB;1730;{}\nC;240;{}\nE;0;n/a".format(header, *rates)
    assert rows(content) == [("A", 900, 0), ("B", 1730, 3), ("C", 240, 12), ("E", 0, 0)]


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("100,0.53%", "no whole number of defaults"),
        ("100000,0.53%", "anything from 525 to 535 defaults"),
        ("100000,0.00%", "anything from 0 to 5 defaults"),
        ("100,120%", "no whole number"),
        ("200,0.50", "rate_unit"),
        ("1000,0.530", "rate_unit"),
    ],
)
def test_rates_that_do_not(refusal, row, expected):
    assert expected in refusal(f"obligors,default rate\n{row}")


def test_rates_rounded_to_three_figures_are_not_padded_with_zeros(refusal):
    message = refusal("grade,obligors,default rate\nA,10000,1.23%\nB,10000,12.3%")
    assert "row 3: '12.3%' (percent) of 10,000 obligors may be anything from 1,225" in message


def test_rate_unit_settles_the_unit(rows):
    assert rows("obligors,default rate\n200,0.500", rate_unit="percent") == [(200, 1)]
    assert rows("obligors,default rate\n200,0.500", rate_unit="fraction") == [(200, 100)]


def test_a_workbook_stores_a_percentage_as_a_fraction(rows, workbook):
    sheet = [["grade", "obligors", "Default rate (%)"], ["A", 1730, 3 / 1730], ["B", 240, 0.05]]
    assert rows(workbook({"Data": sheet})) == [("A", 1730, 3), ("B", 240, 12)]


def test_rates_alone_are_refused_with_the_reason(refusal):
    assert "A default rate alone is not enough" in refusal("grade,default rate\nA,0.1%")
