"""Formats, encodings, delimiters and what surrounds a table."""

import datetime
import gzip
import subprocess
import sys
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xlwt

from pdgrid.tables.sources import text

HEADER = ["portfolio", "year", "grade", "obligors", "defaults"]
CLEAN = [
    ("Crédit", 2016, "AA-", 1730, 0),
    ("Crédit", 2016, "BB", 240, 12),
    ("Crédit", 2017, "AA-", 1800, 1),
]
TABLE = [HEADER, *CLEAN]
CSV = "".join(",".join(map(str, row)) + "\n" for row in TABLE)
zipped = partial(gzip.compress, mtime=0)  # the bytes name a test, so they must not hold the time


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(rows, encoding):
    assert rows(CSV.encode(encoding)) == CLEAN


def test_a_guessed_code_page_is_a_warning(read):
    assert "Windows-1252" in read(CSV.encode("cp1252")).reading["warnings"][0]
    assert read(CSV.encode("cp1252"), encoding="cp1252").reading["warnings"] == []


@pytest.mark.parametrize(("name", "encoding"), [("Банки", "cp1251"), ("企业", "gbk")])
def test_another_code_page_must_be_named(rows, refusal, name, encoding):
    data = CSV.replace("Crédit", name).encode(encoding)
    assert "line 2 is not UTF-8" in refusal(data)
    assert rows(data, encoding=encoding)[0][0] == name


def test_mixed_encodings_do_not_split_a_portfolio(refusal):
    assert "line 5" in refusal(CSV.encode() + "Crédit,2017,BB,5,1\n".encode("cp1252"))


@pytest.mark.parametrize(
    "content",
    [
        CSV.replace(",", ";"),
        CSV.replace(",", "\t"),
        CSV.replace(",", "|"),
        CSV.replace(",", " , "),
        CSV.replace(",", ",\t"),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", "\n\n"),
        CSV.replace("\n", ",,\n"),
        CSV.replace(",", ",,"),
        CSV.rstrip(),
        CSV.replace("AA-", "AA\u2212"),
        CSV.replace("AA-", "AA \u2013"),
        CSV.replace("é", "e\u0301", 1),
        CSV.replace(",1730", ', "1,730"'),
        "sep=;\n" + CSV.replace(",", ";"),
        "Defaults by rating, 2016, 2017\nYear,2016\n\n" + CSV,
        "Export, final, v2\n" + CSV.replace(",", ";"),
        CSV + "\nSource: S&P, Moody's, Fitch, 2018, page 3, table 2\n* provisional\nAny words\n",
        CSV.replace("defaults\n", "defaults\n,(year),,(count),(count)\n"),
        CSV.replace("12\n", "12\n# a comment\n" + ",".join(HEADER) + "\n"),
    ],
)
def test_dialects(rows, content):
    assert rows(content.encode()) == CLEAN


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", "it is empty"),
        ("grade,obligors,defaults\n", "no rows of data"),
        ("grade,obligors,defaults\nA,1,730,2\nB,5,1\n", "row 2: it has more cells"),
        ("grade,obligors,defaults,\nA,730,1,2,\nB,5,1,\n", "row 2: it has more cells"),
        ("grade,obligors,defaults,note\nA,2,001,2,\nB,5,1,\n", "row 2: it has more cells"),
        ('grade,obligors,defaults,note\nA,9,1,"so\nB,5,1,\n', "row 2 has a quote that is not"),
        ("grade,obligors,defaults\nA,9,1\nB,5\n", "row 3: defaults is blank"),
        ("grade,obligors,defaults\nA,9,1\nB\n", "row 3: obligors is blank"),
        ("grade,obligors,defaults\nA,9,1\nRetail\nB,5,1\n", "row 3: 'Retail' stands inside"),
        ("grade obligors defaults\nA 9 1\n", "set `delimiter`"),
        ("<html><table></table></html>", "HTML"),
        (zipped(zipped(b"grade")), "compressed in a way"),
        (zipped(CSV.encode())[:-9], "cannot be unpacked"),
        (zipped(b"obligors,defaults\n1,2"), "row 2: more defaults"),
        (b"<stata_dta> cut short", "no readable Stata"),
        (bytes(12) + b"\xc2\xea\x81\x60 cut short", "no readable SAS"),
        (bytes(range(32)) * 9, "no text, Excel or Parquet"),
        (b"PK\x03\x04 cut short", "no readable .xlsx"),
        (b"\xd0\xcf\x11\xe0 cut short", "no readable .xlsx"),
        (b"PAR1 cut short", "no readable Parquet"),
    ],
)
def test_broken_files(refusal, content, expected):
    message = refusal(content)
    assert expected in message
    assert "data.csv" in message


def test_missing_file(refusal, tmp_path):
    assert "no such file" in refusal(tmp_path / "none.csv")
    assert "not a file" in refusal(tmp_path)


def test_delimiter_and_header_row_can_be_given(rows):
    content = "grade obligors defaults\nB 1 1\ngrade obligors defaults\nA 9 1\n"
    assert rows(content, delimiter=" ", header_row=3) == [("A", 9, 1)]


@pytest.mark.parametrize("block", [20, 70, 300])
def test_rows_and_their_numbers_do_not_depend_on_the_blocks(rows, refusal, monkeypatch, block):
    monkeypatch.setattr(text, "FIRST_BLOCK", 80)
    monkeypatch.setattr(text, "BLOCK", block)
    lines = [f"{grade},{100 + grade},1," for grade in range(1, 61)]
    lines[20] += '"two\nlines"'
    lines[30] += '5" wide'
    lines[40] += "\n"
    content = "Title\ngrade,obligors,defaults,note\n" + "\n".join(lines) + "\nSource: us\n"
    assert rows(content) == [(str(grade), 100 + grade, 1) for grade in range(1, 61)]
    assert "row 58: obligors is 'x'" in refusal(content.replace("155", "x"))
    assert "row 58: it has more cells" in refusal(content.replace("155", "1,155"))


def test_xlsx_with_titles_dates_and_other_sheets(rows, workbook):
    dated = [[None, p, datetime.date(y, 12, 31), *rest] for p, y, *rest in CLEAN]
    sheets = {"Notes": [["Read me"]], "Data": [["Title"], [], [None, *HEADER], *dated]}
    assert rows(workbook(sheets)) == CLEAN


def test_xls(rows, tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for index, row in enumerate(TABLE):
        for column, cell in enumerate(row):
            sheet.write(index + 1, column, cell)
    book.save(tmp_path / "data.xls")
    assert rows(tmp_path / "data.xls") == CLEAN


def test_sheet_choice(rows, refusal, workbook):
    path = workbook({"Old": TABLE[:2], "New": TABLE})
    assert "'Old', 'New'; choose one with `sheet`" in refusal(path)
    assert rows(path, sheet="new") == CLEAN
    assert "did you mean 'New'" in refusal(path, sheet="Neww")
    assert "no workbook" in refusal(CSV, sheet="New")


def test_merged_labels_repeat_but_merged_counts_do_not(rows, refusal, workbook):
    def merge(cells, value):
        def edit(book):
            book.worksheets()[0].merge_range(cells, value, book.add_format())

        return workbook({"Data": TABLE}, edit)

    assert rows(merge("A2:A4", "Crédit")) == CLEAN
    assert "row 3: obligors is merged" in refusal(merge("D2:D3", 1730), blank_counts="zero")


@pytest.mark.parametrize(("saved", "shown"), [("#REF!", "#ERROR"), ("", "#UNCALCULATED")])
def test_a_faulty_formula_is_not_a_blank(refusal, workbook, saved, shown):
    def edit(book):
        book.worksheets()[0].write_formula("E3", "=Z1", None, saved)

    message = refusal(workbook({"Data": TABLE}, edit), blank_counts="zero")
    assert f"row 3: defaults is '{shown}'" in message


def test_a_stored_fraction_is_never_thousands(refusal, workbook):
    table = [["grade", "obligors", "defaults"], ["A", 1.234, 0]]
    for source in (workbook({"Data": table}), pd.DataFrame(table[1:], columns=table[0])):
        assert "'1.234', but a count is a whole number" in refusal(source, decimal=",")


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype({"obligors": np.float32, "year": float}),
        lambda frame: frame.assign(defaults=frame["defaults"].map(Decimal)),
        lambda frame: frame.assign(year=pd.to_datetime(frame["year"].astype(str), format="%Y")),
        lambda frame: frame.set_index(["portfolio", "grade"]),
        lambda frame: frame.iloc[::-1],
    ],
)
def test_dataframes_and_parquet(rows, tmp_path, change):
    frame = change(pd.DataFrame(CLEAN, columns=HEADER))
    before = frame.copy()
    frame.to_parquet(tmp_path / "data.parquet")
    assert rows(frame) == rows(tmp_path / "data.parquet") == CLEAN
    pd.testing.assert_frame_equal(frame, before)


def test_a_dataframes_rows_count_from_one(refusal):
    frame = pd.DataFrame({"grade": ["A", "B"], "obligors": [5, None], "defaults": [0, 0]})
    assert "the DataFrame: row 2: obligors is blank" in refusal(frame)


def test_grades_in_an_unnamed_index(rows):
    frame = pd.DataFrame({"obligors": [5, 9], "defaults": [1, 0]}, index=["BB", "AA"])
    assert rows(frame) == rows(frame.to_csv()) == [("AA", 9, 0), ("BB", 5, 1)]


def test_the_package_imports_no_reader():
    code = "import sys, pdgrid.tables; print({'pyarrow.csv', 'python_calamine'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
