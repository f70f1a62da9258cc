"""Grade order, merging, and rows that are no grade."""

import json

import pandas as pd
import pytest
from pydantic import ValidationError

from pdgrid.tables import Book, ReadOptions
from pdgrid.tables.grades.scales import evident_order


def table(*grades):
    return "grade;obligors;defaults\n" + "".join(f"{grade};100;1\n" for grade in grades)


@pytest.mark.parametrize(
    "scale",
    [
        "AAA|AA+|AA|AA-|A+|A|A-|BBB+|BBB|BBB-|BB+|BB|BB-|B+|B|B-|CCC+|CCC|CCC-|CC|C",
        "AAA|AA|A|BBB|BB|B|CCC/C",
        "Aaa|Aa1|Aa2|Aa3|A1|A3|Baa1|Baa3|Ba1|B1|B3|Caa1|Caa3|Ca-C",
        "Aaa|Aa|A|Baa|Ba|B|Caa-C",
        "1|2|10|11",
        "G01|G02|G10",
        "Grade 2|Grade 10",
        "1+|1|1-|2+|10",
        "1a|1b|2a",
        "1|1.5|2",
        "1 - Strong|2 - Good|10 - Weak",
        "A|B|C|D|E|F|G",
        "A+|A|A-|B+|D|E",
        "A1|A2|A10|B1",
        "I|II|IV|V|IX",
        "0.00 to <0.15|0.15 to <0.25|2.50 to <10.00|10.00 to <100.00",
        "< 0,5%|0,5% - 2%|2% - 10%|> 10%",
        "[0, 0.5)|[0.5, 2)|[10, 100)",
        "Investment grade|Speculative grade",
    ],
)
def test_evident_orders(read, scale):
    grades = scale.split("|")
    assert read(table(*reversed(grades))).grade_order == {"all": grades}


@pytest.mark.parametrize(
    "labels",
    [
        "Strong|Good|Weak",
        "L|M|H",
        "S|A|B",
        "P1|P2|W1",
        "1|01",
        "1.1|1.9|1.10",
        "BBB|Baa",
        "BBB|bbb",
        "CCC/C|CC",
        "Baa|Baa1",
        "0 to 2|1 to 3",
        "300-500|500-700",
        "-1|-2",
    ],
)
def test_no_evident_order(labels):
    assert evident_order(labels.split("|")) is None


def test_labels_without_an_order_ask_for_grades(read, refusal):
    content = table("Strong", "Weak", "Good")
    assert "`grades`" in refusal(content)
    book = read(content, grades=["Strong", "Good", "Fair", "Weak"])
    assert book.grade_order == {"all": ["Strong", "Good", "Weak"]}
    assert book.reading["summary"][1:] == [
        "Grade order, best first, from `grades`: Strong, Good, Weak",
        "Listed in `grades` but absent, with no rows: Fair",
    ]
    assert "row 3: the grade 'Weak' is not in `grades`" in refusal(
        content, grades=["Strong", "Good"]
    )


def test_each_portfolio_has_its_own_scale(read, refusal):
    content = "portfolio,grade,obligors,defaults\nX,1,9,0\nX,2,9,0\nY,B,9,0\nY,BB,9,0"
    assert read(content, grades={"X": [2, 1]}).grade_order == {"X": ["2", "1"], "Y": ["BB", "B"]}
    assert "no portfolio 'x'; did you mean 'X'" in refusal(content, grades={"x": [2, 1]})


@pytest.mark.parametrize("grades", [[1, 2, 3], {"all": [1, 2, 3]}])
def test_a_declared_scale_keeps_its_grades_without_rows(read, grades):
    plain, book = read(table(1, 3)), read(table(1, 3), grades=grades)
    restored = Book.from_frame(book.to_frame(), book.grade_order, book.reading)
    scales = [b.portfolios[0].scale for b in (plain, restored)]
    assert [(s.grades, s.declared) for s in scales] == [
        (("1", "3"), False),
        (("1", "2", "3"), True),
    ]
    assert restored.digest() == book.digest() == plain.digest()
    assert read(table(1, 3), grades=[1, 3]).digest() == plain.digest()


def test_an_order_column(read, refusal):
    content = "year,grade,order,obligors,defaults\n2016,A,10,9,0\n2016,B,2,9,0\n"
    assert read(content).grade_order == {"all": ["B", "A"]}
    assert read(content, grades=["A", "B"]).grade_order == {"all": ["A", "B"]}
    assert "row 4: grade 'A' has another order" in refusal(content + "2017,A,1,9,0")
    assert "row 4: grade 'C' shares the order 2" in refusal(content + "2017,C,2,9,0")


def test_a_list_against_an_agency_scale_is_a_warning(read):
    assert "departs" in read(table("A", "AA"), grades=["A", "AA"]).reading["warnings"][0]


def test_merging(rows, refusal):
    content = table("A", "AA-", "AA+", "BBB")
    assert rows(content, merge_grades="notches") == [("AA", 200, 2), ("A", 100, 1), ("BBB", 100, 1)]
    assert rows(table("Baa3", "Baa1"), merge_grades="notches") == [("Baa", 200, 2)]
    merge = {"Top": ["AA+", "AA-"], "Rest": ["A", "BBB"]}
    assert rows(content, merge_grades=merge) == [("Top", 200, 2), ("Rest", 200, 2)]
    assert "duplicate" in refusal(table("AA+", "AA+"), merge_grades="notches")
    assert "'A' is also a grade" in refusal(content, merge_grades={"A": ["AA+", "AA-"]})


def test_a_reversed_scale_is_a_warning(read):
    content = "grade,obligors,defaults\n1,50,9\n2,200,5\n3,900,1\n4,900,0"
    assert "probably reversed" in read(content).reading["warnings"][0]
    assert read(content, grades=[4, 3, 2, 1]).reading["warnings"] == []


def test_one_stray_default_is_an_inversion_only(read):
    reading = read("grade,obligors,defaults\n1,100,1\n2,0,0\n3,100,0").reading
    assert reading["warnings"] == []
    assert [(found["better"], found["worse"]) for found in reading["inversions"]] == [("1", "3")]


@pytest.mark.parametrize(
    "label", ["NR", "WR", "Not rated", "D", "SD", "Default", "100.00 (Default)", "22 - Default"]
)
def test_buckets_are_left_out_and_reported(read, label):
    book = read(table("AA", "B") + f"{label};7;")
    assert book.grade_order == {"all": ["AA", "B"]}
    assert f"{label} (1 row; row 4)" in book.reading["summary"][-1]


def test_d_at_the_end_of_a_letter_scale(read):
    performing, bucket = (read(table(*"ABC") + f"D;20;{defaults}") for defaults in (3, 20))
    assert performing.grade_order == {"all": list("ABCD")}
    assert "taken for a performing grade" in performing.reading["warnings"][0]
    assert bucket.grade_order == {"all": list("ABC")}
    assert "taken for the default bucket" in bucket.reading["warnings"][0]


def test_d_is_a_grade_where_every_obligor_defaults(read):
    assert read(table(*"ABCD").replace(";100;", ";1;")).grade_order == {"all": list("ABCD")}


def test_the_job_decides_what_is_a_grade(read):
    assert read(table("AA", "NR"), grades=["AA", "NR"]).grade_order == {"all": ["AA", "NR"]}
    assert read(table(1, 2, 99), exclude_grades=[99]).grade_order == {"all": ["1", "2"]}


def test_a_numbered_default_bucket_is_a_warning(read):
    assert "exclude_grades" in read(table(1, 2) + "3;40;40").reading["warnings"][0]


BOOK = """portfolio,year,grade,obligors,defaults
X,2016,A,10,0
X,2016,BB,20,2
X,2016,NR,5,0
X,2017,A,30,1
Y,2016,A,40,0
"""


@pytest.mark.parametrize(
    "total",
    [
        "X,2016,Total,30,2",
        "X,2016,All rated,35,2",
        "X,2016,Investment grade,10,0",
        "X,2016,Speculative grade,20,2",
        "X,Total,A,40,1",
        "Total,2016,A,50,0",
        "Total,,,100,3",
        "X,,Subtotal,60,3",
        ",,Grand total,105,3",
    ],
)
def test_totals_are_checked_and_left_out(rows, refusal, total):
    assert rows(BOOK + total) == rows(BOOK)
    keys, obligors, defaults = total.rsplit(",", 2)
    wrong = f"{BOOK}{keys},{int(obligors) + 1},{defaults}"
    assert f"row 7: the total of obligors is {int(obligors) + 1}" in refusal(wrong)
    assert rows(wrong, totals="ignore") == rows(BOOK)


def test_a_named_subtotal_covers_the_rows_above_it(rows):
    assert rows(BOOK.replace("Y,", "X total,,,60,3\nY,") + "Y total,,,40,0") == rows(BOOK)


def test_the_clean_table_reads_back(read):
    book = read("obligors,defaults\n9,1")
    assert read(book.to_frame()).digest() == book.digest()


TEMPLATE = """Template EU CR9
Exposure class;PD range;Number of obligors at the end of previous year;;Default rate (%)
;;;Of which number of obligors which defaulted in the year;
a;b;c;d;e
Corporates;0.00 to <0.15;300;1;0,33
Corporates;0.00 to <0.10;100;0;0
Corporates;0.10 to <0.15;200;1;0,5
Corporates;0.15 to <0.25;50;1;2
Corporates;100.00 (Default);4;;
Corporates;Total;354;2;
"""


def test_nested_ranges_are_counted_once(rows, refusal):
    last = ("Corporates", "0.15 to <0.25", 50, 1)
    fine = [("Corporates", "0.00 to <0.10", 100, 0), ("Corporates", "0.10 to <0.15", 200, 1), last]
    coarse = [("Corporates", "0.00 to <0.15", 300, 1), last]
    assert rows(TEMPLATE) == fine
    assert rows(TEMPLATE, grades=[row[1] for row in coarse]) == coarse
    assert rows(TEMPLATE.replace("Corporates;0.10 to <0.15;200;1;0,5\n", "")) == coarse
    assert rows(TEMPLATE.replace(";200;1;", ";0;0;"), totals="ignore") == coarse
    assert "only one level" in refusal(TEMPLATE, grades=[row[1] for row in fine + coarse[:1]])
    assert "row 5: '0.00 to <0.15' has 300 obligors" in refusal(TEMPLATE.replace(";200;", ";201;"))


def test_a_range_that_is_split_in_some_years_only_stays_whole(rows):
    content = """
        year,grade,obligors,defaults
        2016,0 to <2,30,1
        2017,0 to <2,40,1
        2017,0 to <1,10,0
        2017,1 to <2,30,1
        """
    assert rows(content) == [(2016, "0 to <2", 30, 1), (2017, "0 to <2", 40, 1)]


def test_a_missing_row_is_absent(read):
    portfolio = read(BOOK).portfolios[0]
    assert portfolio.present.tolist() == [[True, True], [True, False]]


def test_the_reading_is_small_json_without_a_path(read, tmp_path):
    frame = pd.DataFrame(
        [(f"P{p}", f"G{p + g}", 100, 9 - 9 * g) for p in range(1000) for g in range(2)],
        columns=["portfolio", "grade", "obligors", "defaults"],
    )
    reading = read(frame.to_csv(index=False)).reading
    text = json.dumps(reading, allow_nan=False)
    assert json.loads(text) == reading
    assert (reading["scale_count"], reading["inversion_count"]) == (1000, 1000)
    del reading["declaration"]["grades"]  # Each portfolio has a scale of its own here.
    assert len(json.dumps(reading)) < 10_000
    assert str(tmp_path) not in text


@pytest.mark.parametrize(
    "options",
    [
        {"grades": [1, "1"]},
        {"grades": []},
        {"columns": {"Rating": "grade"}},
        {"merge_grades": {"A": ["A+"], "B": ["A+"]}},
        {"sheet": {"obligors": "One"}},
        {"encoding": "hex"},
        {"delimiter": ";;"},
        {"snapshot_month": 13},
    ],
)
def test_wrong_options(options):
    with pytest.raises(ValidationError, match=next(iter(options))):
        ReadOptions(**options)


@pytest.mark.parametrize(
    "merge", ["notches", {"A": ["A+", "A", "A-"], "BBB": ["BBB+", "BBB", "BBB-"]}]
)
@pytest.mark.parametrize("by_portfolio", [False, True])
def test_a_scale_of_notches_is_merged_with_the_data(read, merge, by_portfolio):
    notches = ["A+", "A", "A-", "BBB+", "BBB", "BBB-"]
    content = "grade,obligors,defaults\n" + "\n".join(f"{name},10,0" for name in notches)
    book = read(content, grades={"all": notches} if by_portfolio else notches, merge_grades=merge)
    assert tuple(book.portfolios[0].scale) == book.portfolios[0].grades == ("A", "BBB")
    merged = {"all": ["A", "BBB"]} if by_portfolio else ["A", "BBB"]
    assert book.reading["declared_grades"] == merged


def test_merged_grades_may_reuse_the_names_of_finer_ones(read):
    content = "grade,obligors,defaults\n1,10,0\n2,10,0\n3,10,1\n4,10,2"
    for grades in ([1, 2], [1, 2, 3, 4]):
        book = read(content, grades=grades, merge_grades={"1": [1, 2], "2": [3, 4]})
        assert tuple(book.portfolios[0].scale) == ("1", "2")
