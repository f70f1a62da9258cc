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
    ],
)
def test_next_year_anything_new_names_its_key(read, refusal, before, after, expected):
    keys = {"default_values": ["Charged Off"]} if before is TAPE else {}
    assert expected in refusal(after, **read(before, **keys).reading["declaration"])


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


def test_no_guess_runs_under_strict(save):
    tables = [save(text, f"{number}.csv") for number, text in enumerate(examples("csv"))]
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
