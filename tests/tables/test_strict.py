"""A declared reading guesses nothing, and names the key for whatever is new."""

import sys
from contextlib import suppress

import pytest

from pdgrid.errors import InputError
from pdgrid.tables import ReadOptions, read_counts
from tests.tables.test_manual import examples
from tests.tables.test_misread import FILES

COUNTS = "Segment,Year,Rating,Obligors,Defaults\nX,2020,A,90,0\nX,2020,BB,50,2\n"
LOG = "id,date,rating\n1,2019-03-03,BB\n2,2019-04-04,B\n2,2020-12-31,D\n"
TAPE = "id,year,grade,status\n1,2019,A,Current\n2,2019,A,Charged Off\n"
WIDE = "grade,obligors 2019,defaults 2019,obligors 2020,defaults 2020\nA,9,0,8,1\n"
MATRIX = "from,A,BB,D\nA,90,5,0\nBB,3,80,2\n"
STACKED = f"Moves in 2019\n{MATRIX}Moves in 2020\n{MATRIX}"
QUARTERS = "year,Quarter,obligors,defaults\n2020,3,80,1\n2020,4,90,2\n"
RATES = "grade,obligors,default rate\nA,4000,0.5%\nBB,1300,1.23%\n"


def snapshots(*dates):
    lines = [f"{number},{date},BB" for date in dates for number in range(8)]
    return "\n".join(["id,date,rating", *lines, "0,2020-05-05,D", ""])


YEARLY = snapshots("2019-12-31", "2020-12-31")


def with_column(content, *names):
    header, *lines = content.splitlines()
    return "\n".join([",".join([header, *names]), *(line + ",1" * len(names) for line in lines)])


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (COUNTS, with_column(COUNTS, "Note"), "'Note' is not declared; add it to `ignore`"),
        (COUNTS, with_column(COUNTS, "ead"), "'ead' is not declared"),
        (COUNTS, COUNTS.replace("Rating", "Grade"), "columns.grade: no column 'Rating'"),
        (COUNTS, COUNTS + "X,2020,B,9,1", "'B' is not in `grades`"),
        (COUNTS, COUNTS + "X,2020,NR,9,1", "exit_values"),
        (COUNTS, COUNTS + "X,2020,Default,9,9", "default_values"),
        (COUNTS + "Y,2020,1,9,0\n", COUNTS + "Y,2020,1,9,0\nZ,2020,A,9,0", "`grades` has no scale"),
        (LOG, LOG + "1,2020-05-05,SD", "default_values"),
        (LOG, LOG + "1,2020-05-05,BB *-", "'BB *-' is not in `grades`"),
        (LOG, LOG + "1,2021-05-05,WR", "exit_values"),
        (TAPE, TAPE + "3,2019,A,Late", "performing_values"),
        (WIDE, with_column(WIDE, "obligors 2021", "defaults 2021"), "`groups`"),
        (MATRIX, with_column(MATRIX, "SD"), "'SD' is not declared"),
        (COUNTS, COUNTS + "Source: risk", "`notes`"),
        (COUNTS + "Extract of 2020", COUNTS + "Extract of 2021", "`notes`"),
        (COUNTS, COUNTS + "X,2020,Total,140,2", "`total_labels`"),
        (COUNTS, COUNTS + "X,2020,Investment grade,90,0", "`total_labels`"),
        (COUNTS, COUNTS + "X,Average,A,90,0", "`total_labels`"),
        (COUNTS, COUNTS + "Total,2020,A,90,0", "`total_labels`"),
        (
            YEARLY,
            snapshots("2019-12-31", "2020-12-31", "2022-12-31") + "1,2021-12-05,BB",
            "`snapshot_dates` in 2021-12",
        ),
        (
            YEARLY,
            snapshots("2019-12-31", "2020-12-31", "2021-06-30"),
            "`snapshot_dates` in 2021-06",
        ),
        (STACKED, STACKED.replace("2020", "2021"), "`matrix_years`"),
    ],
)
def test_next_year_anything_new_names_its_key(read, refusal, before, after, expected):
    keys = {"default_values": ["Charged Off"]} if before is TAPE else {}
    assert expected in refusal(after, **read(before, **keys).reading["declaration"])


@pytest.mark.parametrize(
    ("content", "key", "value"),
    [
        (COUNTS + "Source: risk,page 3", "notes", ["Source: risk page 3"]),
        (COUNTS + "X,2020,Total,140,2", "total_labels", {"grade": ["Total"]}),
        (COUNTS + "All,,,140,2", "total_labels", {"portfolio": ["All"]}),
        (COUNTS + "All,2020,A,9,0", "total_labels", None),
        (COUNTS + "X,2020,IG,90,0", "total_labels", {"investment": ["IG"]}),
        (COUNTS + "X,Mean,A,90,0", "total_labels", {"statistic": ["Mean"]}),
        (YEARLY + "1,2020-03-03,B", "snapshot_dates", [12]),
        (snapshots("2019-12-31", "2020-12-28"), "observed_until", "2020-12-31"),
        (STACKED, "matrix_years", [2019, 2020]),
        (RATES, "dropped_zeros", True),
        (RATES.replace("0.5%", "0.50%"), "dropped_zeros", False),
    ],
)
def test_a_rule_of_thumb_is_written_as_a_key(read, content, key, value):
    assert read(content).reading["declaration"].get(key) == value


def test_a_note_takes_no_row_of_data_with_it(read, rows):
    content = "grade,obligors,defaults\nA,90,0\nWatch"
    declared = read(content).reading["declaration"] | {"grades": ["A", "Watch"]}
    assert declared["notes"] == ["Watch"]
    assert rows(content + ",9,1", **declared) == [("A", 90, 0), ("Watch", 9, 1)]


def test_rates_are_padded_with_zeros_only_if_the_key_says_so(read, rows, refusal):
    declared = read(RATES).reading["declaration"]
    assert rows(RATES, **declared) == [("A", 4000, 20), ("BB", 1300, 16)]
    assert "from 18 to 22 defaults" in refusal(RATES, **declared | {"dropped_zeros": None})


def test_quarters_are_declared(read, rows, refusal):
    declared = read(QUARTERS, snapshot_month=12).reading["declaration"]
    assert rows(QUARTERS, **declared) == [(2020, 90, 2)]
    assert rows(QUARTERS, **declared | {"quarters": False, "snapshot_month": 3}) == [(2020, 80, 1)]
    assert "`quarters` is missing" in refusal(QUARTERS, **declared | {"quarters": None})


def test_snapshots_without_a_rhythm_are_listed_by_date(read, rows, refusal):
    dates = "2019-06-30", "2019-12-31", "2020-12-31"
    content = snapshots(*dates) + "1,2020-06-05,BB\n"
    declared = read(content, history="snapshots").reading["declaration"]
    assert declared["snapshot_dates"] == ["2019-06", "2019-12", "2020-12"]
    assert rows(content, **declared) == [(2020, "BB", 8, 1)]
    assert "`snapshot_dates` in 2021-12" in refusal(snapshots(*dates, "2021-12-31"), **declared)


def test_weekly_snapshots_go_by_days(read, rows):
    content = snapshots("2019-12-17", "2019-12-24", "2019-12-31", "2020-12-24", "2020-12-31")
    content += "9,2019-12-17,BB"
    assert read(content, history="snapshots").reading["declaration"]["snapshot_dates"] == "daily"
    assert rows(content, history="snapshots") == [(2020, "BB", 8, 1)]


def test_next_year_more_rows_are_read(read, rows):
    declared = read(LOG).reading["declaration"]
    assert rows(LOG + "1,2021-12-31,D", **declared)[-1] == (2021, "BB", 1, 1)


def test_a_short_declaration(rows, refusal):
    columns = {"obligor_id": "id", "year": "date", "grade": "rating"}
    keys = {"strict": True, "columns": columns, "default_values": ["D"]}
    assert "`history` is missing" in refusal(LOG, shape="history", **keys)
    assert "`grades` has no scale" in refusal(LOG, history="events", **keys)
    assert rows(LOG, history="events", grades=["BB", "B"], **keys)[-1] == (2020, "B", 1, 1)


def test_a_declaration_holds_without_strict(read):
    for content in (COUNTS, LOG, WIDE, MATRIX):
        book = read(content)
        again = read(content, **book.reading["declaration"] | {"strict": False})
        assert again.reading["declaration"] == book.reading["declaration"]


@pytest.mark.slow
def test_no_guess_runs_under_strict(save):
    contents = [*examples("csv"), STACKED, RATES, YEARLY, COUNTS + "X,2020,Total,140,2\nNote: new"]
    tables = [save(text, f"{number}.csv") for number, text in enumerate(contents)]
    declared = {}
    for path in [*tables, *FILES.glob("*.csv")]:
        with suppress(InputError):
            declared[path] = ReadOptions(**read_counts(path).reading["declaration"])
    assert len(declared) > 30
    called = set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_globals.get("__name__", "")))
    try:
        for path, options in declared.items():
            read_counts(path, options)
    finally:
        sys.setprofile(None)
    assert "pdgrid.tables.shapes.history" in called
    assert [name for name in called if name.startswith("pdgrid.tables.proposal")] == []


@pytest.mark.parametrize("name", ["All", "Banks total"])
def test_a_new_portfolio_that_may_be_a_total(read, refusal, name):
    table = "portfolio,grade,obligors,defaults\nBanks,A,100,1\n"
    keys = read(table).reading["declaration"]
    assert f"{name!r} looks like a total" in refusal(table + f"{name},A,100,1\n", **keys)
    keys["grades"] = {"Banks": ["A"], name: ["A"]}
    assert len(read(table + f"{name},A,100,1\n", **keys).portfolios) == 2


@pytest.mark.parametrize("gap", ["\n", "\n\n"])
@pytest.mark.parametrize("rows", [LOG, "id,year,grade,default\n1,2019,A,0\n2,2019,A,1\n"])
def test_a_title_may_change_above_rows_of_obligors(read, rows, gap):
    first = read(f"Extract of March,,{gap}{rows}")
    declaration = first.reading["declaration"]
    assert declaration["columns"]["obligor_id"] == "id"
    assert read(f"Extract of June,,{gap}{rows}", **declaration).digest() == first.digest()


def test_a_name_in_the_upper_row_of_a_header_is_kept(read):
    rows = ",,,Analyst\nid,date,rating,\n1,2019-03-03,BB,x\n1,2020-12-31,D,y\n"
    assert read(rows).reading["declaration"]["ignore"] == ["Analyst"]
