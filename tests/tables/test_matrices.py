"""Transition matrices, in counts and in shares."""

import pandas as pd
import pytest

from pdgrid.tables.book import DEFAULTED, LEFT

CLEAN = [("A", 50, 0), ("BB", 40, 2), ("B", 20, 5)]
COUNTS = "A,45,3,0,0,2\nBB,2,30,4,2,2\nB,0,1,13,5,1\n"
SHARES = "A,{}90,6,0,0,4\nBB,{}5,75,10,5,5\nB,{}0,5,65,25,5\n"
SIZED = SHARES.format("50,", "40,", "20,")


@pytest.mark.parametrize(
    "content",
    [
        "From/To,A,BB,B,D,NR\n" + COUNTS,
        ",A,BB,B,Default,Withdrawn\n" + COUNTS + "Total,47,34,17,7,5\nSource: made up",
        ",To,,,,\nFrom,A,BB,B,Defaults,WR\n" + COUNTS + "Default,0,0,0,0,0",
        "rating,to_A,to_BB,to_B,to_D,to_NR\n" + COUNTS,
        "Rating,B,BB,A,RD,D,WD,Paid off\nA,0,3,45,0,0,1,1\nBB,4,30,2,1,1,2,0\nB,13,1,0,2,3,0,1",
        "Rating,A,BB,B,D,NR,Total\nA,45,3,-,-,2,50\nBB,2,30,4,2,2,40\nB,,1,13,5,1,20",
        "Rating,Issuers,A,BB,B,D\nA,50,45,3,0,0\nBB,40,2,30,4,2\nB,20,0,1,13,5",
        "Rating,Issuers,A,BB,B,D,NR\n" + SIZED,
        "NR,D,B,BB,A,Issuers,From\n4,0,0,6,90,50,A\n5,5,10,75,5,40,BB\n5,25,65,5,0,20,B",
        "Rating,A,BB,B,D,NR,Total,N\nA,90,6,0,0,4,100,50\nBB,5,75,10,5,5,100,40\n"
        "B,0,5,65,25,5,100,20",
        "Rating;N;A;BB;B;D;NR\nA;50;0,9;0,06;0;0;0,04\nBB;40;0,05;0,75;0,1;0,05;0,05\n"
        "B;20;0;0,05;0,65;0,25;0,05",
        "In percent\nRating,Issuers,A,BB,B,D\nA,50,90,6,0,0\nBB,40,5,75,10,5\nB,20,0,5,65,25",
        "Rates\n,A,BB,B,D,NR\n" + SHARES.format("", "", "") + "\nNumbers\n,A,BB,B,D,NR\n" + COUNTS,
    ],
)  # fmt: skip
def test_spellings_of_one_matrix(read, rows, content):
    assert rows(content) == CLEAN
    book = read(content)
    assert list(book.transitions.query("`from` == 'BB'")[["to", "count"]].to_numpy().flat) == [
        *("A", 2, "BB", 30, "B", 4, DEFAULTED, 2, LEFT, 2)
    ]
    assert any("within the year is missed" in line for line in book.reading["warnings"])


def test_a_crosstab_and_a_workbook(rows, save, workbook):
    frame = pd.read_csv(save(",A,BB,B,D,NR\n" + COUNTS), index_col=0)
    assert rows(frame) == CLEAN
    sizes = frame.sum(axis=1)
    shares = frame.div(sizes, axis=0).assign(Issuers=sizes).reset_index(names="Rating")
    sheet = [["Transitions (%)"], list(shares), *shares.to_numpy().tolist()]
    assert rows(workbook({"Notes": [["None"]], "Matrix": sheet})) == CLEAN


def test_years_in_a_column_or_in_titles(rows):
    expected = [(year, *row) for year in (2019, 2020) for row in CLEAN]
    lines = [f"{year},{line}" for year in (2019, 2020) for line in COUNTS.splitlines()]
    assert rows("\n".join(["year,from,A,BB,B,D,NR", *lines])) == expected
    assert rows("".join(f"Cohort {y}\n,A,BB,B,D,NR\n{COUNTS}\n" for y in (2019, 2020))) == expected


def test_numbered_grades_and_a_default_state_that_the_job_names(rows, refusal):
    content = "Migrations\nfrom,1,2,9\n1,40,3,1\n2,2,20,4\n9,0,0,0"
    assert "no default column" in refusal(content)
    assert rows(content, default_values=[9]) == [("1", 44, 1), ("2", 26, 4)]


def test_defaults_that_are_also_in_the_other_cells(read, rows):
    content = "grade,obligors,defaults,A,BB\nA,50,0,45,5\nBB,40,2,4,36"
    assert rows(content) == CLEAN[:2]
    assert read(content).transitions is None


def test_rounding_may_hide_transitions_but_never_defaults(read, refusal):
    content = "Rating,Issuers,A,BB,B,D\nA,50,90,10,0,0\nBB,{},{}\nB,20,0,10,65,25"
    assert "anything from" in refusal(content.format(4000, "5,80,10,5"))
    assert "no whole numbers" in refusal(content.format(7, "5.00,80.00,10.00,5.00"))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (",A,BB,B,D,NR\n" + SHARES.format("", "", ""), "shares alone"),
        (",A,BB,D,Total\nA,90,10,0,100\nBB,5,90,5,100", "shares alone"),
        (",A,BB,D\nA,0.9,0.1,0\nBB,0.05,0.9,0.05", "shares alone"),
        (",A,B,C,D\nA,9,1,0,0\nB,1,9,1,0\nC,0,1,9,2\nD,0,0,3,9", "may be a grade"),
        (",A,BB,D\nA,45,2,0\nBB,3,30,0\nD,0,2,0", "transpose"),
        ("Rating,Issuers,A,BB,D\nA,200,90,6,0\nBB,400,5,80,10", "matrix_unit"),
        ("Rating,Issuers,A,BB,D\n1,50,90,6,4\n2,20,5,85,10", "not named like them"),
        (",A,BB,NR\nA,9,1,0\nBB,1,9,1", "no default column"),
        (",A,BB,D,Total\nA,9,1,0,10\nBB,1,9,1,12", "row 3: 'Total' is 12"),
        (",A,BB,D\nA,9,1,0\nBB,1,9,1\nTotal,10,10,2", "row 4: the total of"),
        (",A,BB,D,Liquidated\nA,9,1,0,0\nBB,1,9,1,2", "'Liquidated', which is none of its rows"),
        (",A,BB,D\nA,9,1,\nBB,1,9,1", "blank_counts"),
        (",A,BB,D\nA,9,1,x\nBB,1,9,1", "row 2, under D: 'x'"),
        (",A,BB,D\nA,9,1,-1\nBB,1,9,1", "row 2, under D: '-1'"),
        ("Three-year transition matrix\n,A,BB,D\nA,9,1,0\nBB,1,9,1", "one-year"),
        ("Exposure in EUR m\n,A,BB,D\nA,9,1,0\nBB,1,9,1", "amounts"),
        (",A,BB,D,Default rate\nA,9,1,0,0%\nBB,1,8,1,20%", "row 3: the default rate is '20%'"),
        (",A,BB,D\nA,9,1,0\nBB,1,8,1\n\n,A,BB,D\nA,90%,10%,0%\nBB,10%,70%,20%", "not those of"),
        (",A,BB,D\nA,9,1,0\nBB,1,8,1\n\n,A,BB,D\nA,9,1,0\nBB,1,8,1", "duplicate"),
    ],
)
def test_what_is_refused(refusal, content, expected):
    assert expected in refusal(content)


def test_a_single_row(rows):
    assert rows("Rating,Issuers,BBB,BB,B,D\nBB,20,5,80,5,10") == [("BB", 20, 2)]


def test_matrix_unit_settles_rows_of_a_hundred(rows):
    content = ",A,BB,D\nA,90,10,0\nBB,5,90,5"
    assert rows(content, matrix_unit="count") == [("A", 100, 0), ("BB", 100, 5)]


def test_an_unknown_column_of_sizes_is_not_added_to_shares(counts, refusal):
    content = "Rating,Pool,A,BB,Default\nA,50,94,6,0\nBB,20,10,80,10"
    for keys in ({}, {"exclude_grades": ["Pool"]}, {"exit_values": ["Pool"]}):
        assert "columns.obligors = 'Pool'" in refusal(content, **keys)
    assert counts(content, columns={"obligors": "Pool"}) == "50/0 20/2"


def test_a_list_of_shares_is_no_list_of_obligors(refusal):
    assert "'pct'" in refusal("start rating,end rating,pct\nBB,BB,97.5\nBB,D,2.5")


def test_a_crosstab_either_way(counts, refusal):
    moves = pd.DataFrame({"from": ["A", "A", "BB", "BB", "BB"], "to": ["A", "BB", "A", "BB", "D"]})
    content = "{},A,BB,D\n{},,,\nA,1,1,0\nBB,1,1,1"
    assert counts(pd.crosstab(moves["from"], moves["to"])) == "2/0 3/1"
    assert counts(content.format("to", "from")) == "2/0 3/1"
    assert "transpose" in refusal(content.format("from", "to"))


def test_letter_case_is_named_in_a_matrix(refusal):
    content = "year,from,A,BB,D\n2016,A,90,5,0\n2016,bb,3,80,2\n2017,A,90,5,0\n2017,BB,3,80,2"
    assert "'BB' (row 5) and 'bb' (row 3) differ only in spelling" in refusal(content)
