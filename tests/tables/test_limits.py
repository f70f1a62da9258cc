import pandas as pd
import pytest

from pdgrid.tables import limits
from pdgrid.tables.sources import text

HEADER = ["grade", "obligors", "defaults"]


def grades(count):
    return ",".join(HEADER) + "".join(f"\n{grade},100,1" for grade in range(count))


def test_the_most_grades(read, refusal):
    assert read(grades(limits.GRADES)).portfolios[0].grades == tuple(map(str, range(limits.GRADES)))
    assert "limit of 500 grades" in refusal(grades(limits.GRADES + 1))


def test_span_of_years(refusal):
    message = refusal("year,obligors,defaults\n216,5,0\n2017,5,0")
    assert "from 216 (row 2) to 2017 (row 3), past the limit" in message


def test_summed_counts(refusal):
    content = "obligors,defaults" + f"\n{limits.COUNT},0" * 2
    assert "limit of 1,000,000,000 obligors" in refusal(content, duplicates="sum")


@pytest.mark.parametrize(
    "limit", ["FILE_BYTES", "FILE_ROWS", "TABLE_ROWS", "BOOK_CELLS", "LABELS", "COLUMNS"]
)
def test_each_limit_refuses(refusal, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    assert "past the limit of 2 " in refusal(grades(5))


def test_a_line_without_end(refusal):
    assert "characters in a line" in refusal("x" * (text.FIRST_BLOCK + limits.LINE_CHARACTERS + 1))


def test_unpacked_size(refusal, workbook, monkeypatch):
    path = workbook({"Data": [HEADER, ["A", 5, 0], ["x" * 30000]]})
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 2 * path.stat().st_size)
    assert "bytes unpacked" in refusal(path)


def test_a_stray_cell_far_away(rows, refusal, workbook):
    def with_corner(value):
        def edit(book):
            book.worksheets()[0].write("XFD1048576", value, book.add_format({"bold": True}))

        return workbook({"Data": [HEADER, ["A", 5, 0]]}, edit)

    assert "reaches row 1,048,576 and column 16,384" in refusal(with_corner(1))
    assert rows(with_corner(None)) == [("A", 5, 0)]


def test_rows_of_a_parquet_file(refusal, tmp_path, monkeypatch):
    pd.DataFrame([["A", 5, 0]] * 3, columns=HEADER).to_parquet(tmp_path / "data.parquet")
    monkeypatch.setattr(limits, "FILE_ROWS", 2)
    assert "limit of 2 rows" in refusal(tmp_path / "data.parquet")
