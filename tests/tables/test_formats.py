"""What workbooks and the files of SAS and Stata can hide."""

import struct
from types import SimpleNamespace

import pandas as pd
import pytest
import xlwt

from pdgrid.tables.sources import statistical
from pdgrid.tables.sources import workbook as workbooks

HEADER = ["grade", "obligors", "defaults"]


@pytest.fixture
def xls(tmp_path):
    def xls(edit):
        book = xlwt.Workbook()
        book.add_sheet("Empty")
        sheet = book.add_sheet("Data")
        for index, row in enumerate([HEADER, ["A", 90, 1], ["BB", 40]]):
            for column, value in enumerate(row):
                sheet.write(index, column, value)
        edit(sheet)
        book.save(tmp_path / "data.xls")
        return tmp_path / "data.xls"

    return xls


def test_a_formula_without_its_value_is_not_zero(workbook, rows, refusal):
    table = {"Data": [HEADER, ["A", 90, "=3+4"]]}
    assert "row 2: defaults is '#UNCALCULATED', a formula with no" in refusal(workbook(table))
    saved = workbook(table, lambda book: book.worksheets()[0].write_formula(1, 2, "=3+4", None, 7))
    assert rows(saved) == [("A", 90, 7)]


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda sheet: sheet.row(2).set_cell_error(2, "#DIV/0!"), "#ERROR"),
        (lambda sheet: sheet.write(2, 2, xlwt.Formula("3+4")), "#UNCALCULATED"),
    ],
)
def test_a_faulty_cell_in_an_xls_file_is_no_blank(xls, refusal, edit, expected):
    assert f"row 3: defaults is '{expected}'" in refusal(xls(edit), blank_counts="zero")


def test_a_blank_cell_in_an_xls_file_is_one(xls, rows):
    assert rows(xls(lambda sheet: None), blank_counts="zero") == [("A", 90, 1), ("BB", 40, 0)]


def test_a_far_cell_in_an_xls_file_is_found_before_it_is_loaded(xls, refusal, monkeypatch):
    path = xls(lambda sheet: sheet.write(65535, 255, 1))
    monkeypatch.setattr(workbooks, "CalamineWorkbook", None)
    assert "it reaches row 65,536 and column 256" in refusal(path)


def test_stata_values_may_share_a_label(tmp_path, rows):
    table = pd.DataFrame({"grade": [1, 2, 3], "obligors": [9, 8, 7], "defaults": [0, 1, 2]})
    labels = {"grade": {1: "A", 2: "BB", 3: "BB"}}
    table.to_stata(tmp_path / "data.dta", write_index=False, value_labels=labels)
    assert rows(tmp_path / "data.dta", duplicates="sum") == [("A", 9, 0), ("BB", 15, 3)]


@pytest.mark.parametrize("version", [114, 117, 118])
def test_encoding_applies_to_the_stata_formats_that_name_none(tmp_path, rows, version):
    name = "Банки" if version == 118 else "Банки".encode("cp1251").decode("latin-1")
    table = pd.DataFrame({"portfolio": [name], "obligors": [9], "defaults": [1]})
    table.to_stata(tmp_path / "data.dta", write_index=False, version=version)
    assert rows(tmp_path / "data.dta", encoding="cp1251") == [("Банки", 9, 1)]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("word", "IQ")
@pytest.mark.parametrize("deleted", [0, 3])
def test_the_rows_that_sas_has_deleted_are_counted(save, order, word, deleted):
    subheader = struct.pack(f"{order}8{word}", 0xF7F7F7F7, 0, 0, 0, 0, 24, 37, deleted)
    reader = SimpleNamespace(byte_order=order, U64=word == "Q", row_length=24, row_count=37)
    assert statistical._deleted_rows(save(bytes(99) + subheader + bytes(99)), reader) == deleted
