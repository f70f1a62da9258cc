"""Headers, and long and wide shapes."""

import pandas as pd
import pytest

from pdgrid.tables import ReadOptions

CLEAN = [(2016, "AA-", 900, 0), (2016, "BB", 240, 12), (2017, "AA-", 950, 1), (2017, "BB", 250, 9)]
FRAME = pd.DataFrame(CLEAN, columns=["year", "grade", "obligors", "defaults"])


@pytest.mark.parametrize(
    "header",
    [
        "PORTFOLIO,YEAR,GRADE,OBLIGORS,DEFAULTS",
        "Segment,Cohort,Rating,Exposures,Defaulted",
        "Exposure class,Reporting date,PD range,Number of obligors,Number of defaults",
        "asset_class,fiscal_year,rating_grade,performing at start,defaulted during the year",
        "PortfolioName,CohortYear,Rating (S&P),# Issuers,# Defaults",
        "book,FY,rating,n,d",
        "Portfolio,Jahr,Ratingklasse,Anzahl Kunden,Ausfälle",
    ],
)
def test_usual_names(rows, header):
    assert rows(f"{header}\nX,2016,A,9,1") == [("X", 2016, "A", 9, 1)]


@pytest.mark.parametrize("name", ["NA", "007", "null", "1.0", "Total Return", "All", "Total", "#1"])
def test_a_portfolio_keeps_its_name(rows, name):
    assert rows(f"portfolio,obligors,defaults\n{name},9,1") == [(name, 9, 1)]


def test_columns_maps_the_rest(rows, refusal):
    content = "Land,Art,Stufe,Bestand,Verlust,Rating\nFR,SME,1,9,1,x"
    columns = {"portfolio": ["Art", "Land"], "grade": "stufe", "obligors": "Bestand"}
    assert "columns.obligors" in refusal(content)
    assert rows(content, columns=columns | {"defaults": "Verlust"}) == [("SME / FR", "1", 9, 1)]
    assert "did you mean 'Verlust'" in refusal(content, columns=columns | {"defaults": "Verlus"})


def test_two_candidates_are_both_named(rows, refusal):
    content = "Rating,Grade,obligors,defaults\nAA,1,9,1"
    assert "'Rating' (column 1) and 'Grade' (column 2)" in refusal(content)
    assert rows(content, columns={"grade": "Grade"}) == [("1", 9, 1)]
    assert rows(content, columns={"grade": False}) == [(9, 1)]
    assert "rename all but one" in refusal("obligors,defaults,defaults\n9,1,2")


@pytest.mark.parametrize(
    "content",
    [
        "grade,Exposure,defaults\nA,900,1",
        "grade,EAD,defaults\nA,900,1",
        "grade,Exposures (EUR m),defaults\nA,900,1",
        "grade,obligors (000s),defaults\nA,900,1",
        "grade,obligors,Defaulted amount\nA,900,1",
        "grade,exposures,defaults\nA,25000000,1",
        "In EUR millions\ngrade,exposures,defaults\nA,900,1",
        "grade,exposures,defaults\n,EUR m,EUR m\nA,900,1",
    ],
)
def test_money_is_not_a_count(refusal, content):
    assert "money amount" in refusal(content)


def test_exposures_are_counts_with_a_warning_until_confirmed(read):
    content = "grade,exposures,defaults\nA,900,1"
    assert "money amount" in read(content).reading["warnings"][0]
    assert read(content, columns={"obligors": "exposures"}).reading["warnings"] == []


def test_an_amount_beside_the_counts_is_ignored(rows):
    assert rows("grade,Exposure (EUR),obligors,defaults\nA,1.5,9,1") == [("A", 9, 1)]


@pytest.mark.parametrize("name", ["obligors at end of year", "cumulative defaults"])
def test_a_similar_name_is_not_enough(refusal, name):
    other = "defaults" if "obligors" in name else "obligors"
    assert "no column of" in refusal(f"grade,{name},{other}\nA,1,1")


@pytest.mark.parametrize(
    "header",
    [
        "grade,obligors_2016,defaults_2016,obligors_2017,defaults_2017",
        "Rating,2016 Issuers,2016 Defaults,FY2017 Issuers,FY2017 Defaults",
        "Rating,Obligors (2016),Defaults (2016),Obligors (2017),Defaults (2017)",
        ",2016,,2017,\nRating,Obligors,Defaults,Obligors,Defaults",
        "Title\nRating,2016,2016,2017,2017\n,Obligors,Defaults,Obligors,Defaults",
        "Year,2016,,2017,\nRating,N,D,N,D",
        ",2016,,2017,\n,Obligors,Defaults,Obligors,Defaults",
    ],
)
def test_years_across(rows, header):
    assert rows(f"{header}\nBB,240,12,250,9\nAA-,900,0,950,1\nTotal,1140,12,1200,10") == CLEAN


@pytest.mark.parametrize(
    "header",
    [
        "year,BB obligors,BB defaults,AA- obligors,AA- defaults,Total obligors,Total defaults",
        "year,n_BB,defaults_BB,n_AA-,defaults_AA-,n_total,defaults_total",
        ",BB,,AA-,,Total,\nyear,obligors,defaults,obligors,defaults,obligors,defaults",
    ],
)
def test_grades_across(rows, header):
    assert rows(f"{header}\n2016,240,12,900,0,1140,12\n2017,250,9,950,1,1200,10") == CLEAN


def test_numbered_grades_and_portfolios_across(rows):
    content = ",{},,{},\n{},obligors,defaults,obligors,defaults\n{},9,1,8,0"
    assert rows(content.format(10, 2, "year", 2016)) == [(2016, "2", 8, 0), (2016, "10", 9, 1)]
    assert rows(content.format("SME", "Banks", "grade", "A")) == [
        ("Banks", "A", 8, 0),
        ("SME", "A", 9, 1),
    ]


@pytest.mark.parametrize(("down", "across"), [("grade", "year"), ("year", "grade")])
def test_pivot_tables(rows, down, across):
    pivot = FRAME.pivot(index=down, columns=across)
    assert rows(pivot) == rows(pivot.to_csv()) == CLEAN


def test_a_blank_pair_is_absent_but_half_a_pair_is_not(rows, refusal):
    header = "grade,obligors 2016,defaults 2016,obligors 2017,defaults 2017\n"
    assert rows(header + "A,,,9,1") == [(2017, "A", 9, 1)]
    assert "row 2, under 2016: defaults is blank" in refusal(header + "A,8,,9,1")


def test_an_unpaired_column_is_refused(refusal):
    content = "grade,obligors 2016,defaults 2016,obligors 2017\nA,8,0,9"
    assert "'2017' has no column of defaults" in refusal(content)


def test_a_pair_with_a_strange_name_is_not_passed_over(refusal):
    content = "{0} obligors,{0} defaults,{1} obligors,{1} defaults,{2} obligors,{2} defaults\n"
    content += "9,0,8,1,7,2"
    assert "'Watch' have no evident order" in refusal(content.format("A", "B", "Watch"))
    assert "'2018 prelim' is no year" in refusal(content.format(2016, 2017, "2018 prelim"))


def matrix(measure, down, across):
    pivot = FRAME.pivot(index=down, columns=across, values=measure)
    if measure == "defaults":
        pivot = pivot.iloc[::-1, ::-1]
    return [[down, *pivot.columns], *pivot.reset_index().to_numpy().tolist()]


@pytest.mark.parametrize(("down", "across"), [("grade", "year"), ("year", "grade")])
def test_two_sheets_are_matched_by_label(rows, workbook, down, across):
    obligors, defaults = (matrix(measure, down, across) for measure in ("obligors", "defaults"))
    defaults = [["Defaults by year"], [], [None, *defaults[0][1:]], *defaults[1:]]
    assert rows(workbook({"Defaults": defaults, "Number of obligors": obligors})) == CLEAN
    path = workbook({"T1": obligors, "T2": defaults})
    assert rows(path, sheet={"obligors": "T1", "defaults": "T2"}) == CLEAN


def test_two_sheets_must_have_the_same_keys(refusal, workbook):
    sheets = {measure: matrix(measure, "grade", "year") for measure in ("obligors", "defaults")}
    sheets["defaults"].pop()
    message = refusal(workbook(sheets), blank_counts="zero")
    assert "grade 'AA-' in 2016 is on the sheet of obligors only" in message


def test_fill_down(rows, refusal):
    content = """
        year,grade,obligors,defaults
        2016,AA-,900,0
        ,BB,240,12
        ,Total,1140,12
        2017,AA-,950,1
        ,BB,250,9
        ,Total,1200,10
        """
    assert "fill_down" in refusal(content)
    assert rows(content, fill_down=True) == CLEAN


def test_a_misspelt_portfolio_is_not_a_new_one(refusal):
    message = refusal("portfolio,grade,obligors,defaults\nRetail,A,9,0\nretail,B,5,1")
    assert "'Retail' (row 2) and 'retail' (row 3)" in message


def test_another_layout_keeps_what_the_data_mean():
    meaning = {"grades": ["A", "B"], "default_values": ["X"], "cohort_month": 6}
    meaning["where"] = {"Agency": "Fitch"}
    layout = {"columns": {"grade": "Stufe"}, "sheet": "Data", "observed_until": "2020-12-31"}
    assert ReadOptions(**meaning, **layout).for_other_layout() == ReadOptions(**meaning)


def test_a_total_in_one_part_of_a_portfolio_s_name(rows):
    content = "Art,Land,grade,n,d\nTotal Return,FR,A,9,1\nTotal Return,DE,A,8,0\n"
    expected = [("Total Return / DE", "A", 8, 0), ("Total Return / FR", "A", 9, 1)]
    content += "Total Return,All,A,17,1\nSME,FR,A,0,0"
    assert rows(content, columns={"portfolio": ["Art", "Land"]}) == [
        ("SME / FR", "A", 0, 0),
        *expected,
    ]
