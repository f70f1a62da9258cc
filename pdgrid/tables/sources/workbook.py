"""Excel workbooks, read with calamine."""

import re
import struct
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import olefile
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from pdgrid.errors import InputError, suggest
from pdgrid.tables import limits
from pdgrid.tables.sources.grid import Batch, Grid, head_of, text_array
from pdgrid.tables.values.text_columns import render
from pdgrid.tables.values.texts import MERGED, label

_SMALLER = "save the table alone, or as CSV"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]{1,3})(\d{1,10})"[^<>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*\bt="e"[^<>]*>')
_UNSAVED_FORMULA = re.compile(rb"<c\s(?![^<>]*t=\"str\")[^<>]*><f>[^<]*</f>(?:<v ?/>|<v></v>|</c>)")
_ZERO_FORMULA = re.compile(rb"<c\s[^<>]*><f\b[^<>]*>[^<]*</f><v>0</v>")
"""How a program that cannot calculate saves a formula. It then asks for that on loading."""
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_SHEET, _FORMULA, _BOOL_OR_ERROR, _ROW_OF_NUMBERS = 0x85, 0x06, 0x205, 0xBD
_XLS_CELLS = {_FORMULA, _BOOL_OR_ERROR, _ROW_OF_NUMBERS, 0x203, 0x204, 0x27E, 0xD6, 0xFD}
"""The kinds of record in an .xls file that hold a value, as [MS-XLS] numbers them."""
Faults = dict[tuple[int, int], str]


@contextmanager
def _unreadable_as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # A panic in calamine is no Exception.
        raise InputError(
            f"{path}: this is no readable .xlsx or .xls workbook ({error}); if it is damaged, "
            "of another kind or protected by a password, save it again as plain .xlsx"
        ) from None


def _position(letters: bytes, digits: bytes) -> tuple[int, int]:
    """The row and column, from 0, of a reference such as B7."""
    column = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
    return int(digits) - 1, column - 1


def _sheet_xml(archive: zipfile.ZipFile, sheet: str) -> Iterator[bytes]:
    """A sheet's XML in pieces that end between cells."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = next(entry for entry in sheets if entry.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    with archive.open("xl/" + target.lstrip("/").removeprefix("xl/")) as member:
        rest = b""
        while piece := member.read(1 << 22):
            whole, end, rest = (rest[-(1 << 20) :] + piece).rpartition(b"c>")
            yield whole + end
        yield rest


def _survey(path: Path, sheet: str, name: str) -> Faults:
    """Check an .xlsx sheet's extent, and find the faulty cells that calamine would show as blank.

    Calamine allocates the whole rectangle, so one stray cell far away would exhaust the memory.
    """
    faulty: Faults = {}
    height, width = 0, 0
    with zipfile.ZipFile(path) as archive:
        patterns = {_ERROR_CELL: "#ERROR", _UNSAVED_FORMULA: "#UNCALCULATED"}
        if _NEVER_CALCULATED.search(archive.read("xl/workbook.xml")):
            patterns[_ZERO_FORMULA] = "#UNCALCULATED"
        for xml in _sheet_xml(archive, sheet):
            if cells := _FILLED_CELL.findall(xml):
                letters, digits = (
                    max(set(part), key=_by_size) for part in zip(*cells, strict=True)
                )
                row, column = _position(letters, digits)
                height, width = max(height, row + 1), max(width, column + 1)
            _check_extent(name, height, width)
            for pattern, text in patterns.items():
                tags = (_FILLED_CELL.match(tag) for tag in pattern.findall(xml))
                faulty |= {_position(tag[1], tag[2]): text for tag in tags if tag}
    return faulty


def _xls_records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """The kind and the bytes of each record, up to the end of the part that starts there."""
    while start + 4 <= len(stream) and (head := struct.unpack_from("<HH", stream, start))[0] != 0xA:
        yield head[0], stream[start + 4 : (start := start + 4 + head[1])]


def _survey_xls(path: Path) -> list[Faults]:
    """The same for every sheet of an .xls file, since calamine loads them all on opening it."""
    with olefile.OleFileIO(path) as file:
        stream = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    sheets = []
    for entry in [data for kind, data in _xls_records(stream, 0) if kind == _SHEET]:
        faulty, height, width, calculated = Faults(), 0, 0, False
        for kind, data in _xls_records(stream, int.from_bytes(entry[:4], "little")):
            if kind not in _XLS_CELLS:
                continue
            row, column = struct.unpack_from("<HH", data)
            last = int.from_bytes(data[-2:], "little") if kind == _ROW_OF_NUMBERS else column
            height, width = max(height, row + 1), max(width, last + 1)
            result = data[6] if kind == _FORMULA and data[12:14] == b"\xff\xff" else None
            calculated |= kind == _FORMULA and result is None
            if result == 2 or (kind == _BOOL_OR_ERROR and data[7]):
                faulty[row, column] = "#ERROR"
            elif result == 3:  # An empty text, which is also how an uncalculated one is saved.
                faulty[row, column] = "#UNCALCULATED"
        _check_extent(str(path), height, width)
        sheets.append({at: t for at, t in faulty.items() if t == "#ERROR" or not calculated})
    return sheets


def _by_size(reference: bytes) -> tuple[int, bytes]:
    return len(reference), reference


def _check_extent(name: str, height: int, width: int) -> None:
    advice = f"it reaches row {height:,} and column {width:,}; {_SMALLER}"
    limits.enforce(name, height * width, limits.SHEET_CELLS, "cells in a sheet", advice)


class Workbook:
    def __init__(self, path: Path) -> None:
        self.path = path
        with _unreadable_as_input_error(path), path.open("rb") as file:
            self._zipped = file.read(2) == b"PK"
            size = self._unpacked_size() if self._zipped else path.stat().st_size
            limits.enforce(str(path), size, limits.WORKBOOK_BYTES, "bytes unpacked", _SMALLER)
            faults = [] if self._zipped else _survey_xls(path)
            file.seek(0)
            self._book = CalamineWorkbook.from_filelike(file)
        self._xls_faults = dict(zip(self._book.sheet_names, faults, strict=False))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.sheets = [sheet.name for sheet in sheets]
        self.visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]

    def _unpacked_size(self) -> int:
        with zipfile.ZipFile(self.path) as archive:
            archive.getinfo("xl/workbook.xml")
            return sum(member.file_size for member in archive.infolist())

    def find(self, wanted: str) -> str:
        """The sheet of this name, in any letter case."""
        for sheet in self.sheets:
            if label(sheet).casefold() == label(wanted).casefold():
                return sheet
        raise InputError(f"{self.path}: no sheet {wanted!r}; {suggest(wanted, self.sheets)}")

    def _rows(self, sheet: str, name: str) -> list[list[Any]]:
        faulty = _survey(self.path, sheet, name) if self._zipped else self._xls_faults[sheet]
        cells = self._book.get_sheet_by_name(sheet)
        if cells.end:
            _check_extent(name, cells.end[0] + 1, cells.end[1] + 1)
        rows: list[list[Any]] = cells.to_python(skip_empty_area=False)
        for (top, left), (bottom, _) in cells.merged_cell_ranges or ():
            if top < len(rows) and left < len(rows[top]) and rows[top][left] != "":
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = MERGED
        for (index, column), text in faulty.items():
            if index < len(rows) and column < len(rows[index]):
                rows[index][column] = text
        return rows

    def grid(self, sheet: str) -> Grid:
        name = f"{self.path}, sheet {sheet!r}"
        with _unreadable_as_input_error(self.path):
            rows = self._rows(sheet, name)

        def batches(header: range, columns: Sequence[int]) -> Iterator[Batch]:
            body = rows[header.stop :]
            yield Batch(header.stop, [text_array([render(r[i]) for r in body]) for i in columns])

        top = [[render(cell) for cell in row] for row in rows[: limits.HEADER_ROW + 20]]
        return Grid(name, {"format": "Excel", "sheet": sheet}, head_of(name, top), batches)
