"""Delimited text, read a block at a time.

Arrow parses a block in which every line is one row of the table's width. The standard library's
slower parser takes the others: those with titles, footnotes or line ends inside cells.
"""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pdgrid.errors import InputError
from pdgrid.tables import limits
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.proposal import dialect
from pdgrid.tables.sources.encoding import (
    ASK_FOR_ENCODING,
    first_undecodable_line,
    marked_encoding,
    split_rows,
)
from pdgrid.tables.sources.grid import Batch, Grid, head_of, text_array
from pdgrid.tables.values.numbers import is_number

FIRST_BLOCK = 1 << 16
BLOCK = 1 << 22


def _line(file: TextIO, path: Path) -> str:
    line = file.readline(limits.LINE_CHARACTERS + 1)
    limits.enforce(
        str(path), len(line), limits.LINE_CHARACTERS, "characters in a line", "is this a table?"
    )
    return line


def _blocks(path: Path, encoding: str) -> Iterator[str]:
    """The text in blocks of whole rows, with every kind of line end turned into `\\n`."""
    try:
        with path.open(encoding=encoding) as file:
            size = FIRST_BLOCK
            while text := file.read(size):
                lines = [text, _line(file, path)]
                quotes = sum(line.count('"') for line in lines if '"' in line)
                while quotes % 2 and len(lines) < 100:
                    lines.append(_line(file, path))
                    quotes += lines[-1].count('"')
                text = "".join(lines)
                yield text if text.endswith("\n") else text + "\n"
                size = BLOCK
    except UnicodeError:
        line = first_undecodable_line(path, encoding)
        raise InputError(f"{path}: line {line} is not {encoding}; {ASK_FOR_ENCODING}") from None


def _arrow_type(rows: list[list[str]], column: int) -> pa.DataType:
    """A column of few distinct texts is quickest to read as a dictionary."""
    texts = {row[column] for row in rows if column < len(row)}
    return pa.dictionary(pa.int32(), pa.string()) if 4 * len(texts) < len(rows) else pa.string()


@dataclass(frozen=True)
class _Widths:
    """How many cells a row may have. One too many, as `1,730` unquoted gives, shifts the rest."""

    named: int
    """Up to the last cell of the header that is not blank."""
    header: int
    body: int
    last_is_read: bool

    def overlong(self, row: list[str]) -> bool:
        if len(row) <= self.named:
            return False
        if any(cell.strip() for cell in row[self.header :]):
            return True
        if any(is_number(cell.strip()) for cell in row[self.named :]):
            return True
        return len(row) > self.body and not self.last_is_read and bool(row[self.named - 1].strip())


@dataclass(frozen=True)
class _TextFile:
    path: Path
    encoding: str
    delimiter: str

    def rows(self, text: str, start: int) -> list[list[str]]:
        rows: list[list[str]] = []
        try:
            for row in split_rows(text, self.delimiter):
                # An open quote takes the rows below into its cell, where they would go unseen.
                below = (cell.partition("\n")[2] for cell in row if "\n" in cell)
                if any(self._holds_a_row(lines) for lines in below):
                    raise csv.Error("it takes in the rows below")
                rows.append(row)
        except csv.Error as error:
            raise InputError(
                f"{self.path}: row {start + len(rows) + 1} has a quote that is not closed, "
                f"or a very long cell ({error})"
            ) from None
        return rows

    def _holds_a_row(self, lines: str) -> bool:
        rows = (line.split(self.delimiter) for line in lines.split("\n"))
        return any(len(row) > 2 and any(is_number(cell.strip()) for cell in row) for row in rows)

    def _widths(self, top: list[list[str]], header: range, columns: Sequence[int]) -> _Widths:
        names = top[header.start : header.stop]
        named = max(index + 1 for row in names for index, cell in enumerate(row) if cell.strip())
        width = max(map(len, names))
        body = (len(row) for row in top[header.stop :] if len(row) >= width)
        return _Widths(named, width, min(body, default=width), named - 1 in columns)

    def _regular(
        self, text: str, widths: _Widths, types: dict[str, pa.DataType]
    ) -> list[pa.Array] | None:
        """The columns in `types` of a block that has nothing unusual in it."""
        quoted = '"' in text
        if quoted and (f'{self.delimiter} "' in text or text.count('"') % 2):
            return None
        names = [str(index) for index in range(widths.body)]
        spare = dict.fromkeys(names[widths.named :], pa.string())
        data = text.encode()
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(data) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=types | spare, include_columns=[*types, *spare], check_utf8=False
                ),
            )
        except pa.ArrowException:
            return None
        filled = (pc.max(pc.binary_length(table[name])).as_py() for name in spare)
        if any(filled) or (quoted and table.num_rows != data.count(b"\n")):
            return None
        return [column.chunk(0) for column in table.select(list(types)).combine_chunks().columns]

    def _parsed(
        self, blocks: Iterator[str], widths: _Widths, types: dict[str, pa.DataType]
    ) -> Iterator[tuple[str, list[pa.Array] | None]]:
        """Each block with its regular columns. Parsing is the larger cost, so two go at once."""
        with ThreadPoolExecutor(2) as pool:
            coming: deque[Future[tuple[str, list[pa.Array] | None]]] = deque()
            for text in blocks:
                coming.append(pool.submit(lambda t: (t, self._regular(t, widths, types)), text))
                if len(coming) > 2:
                    yield coming.popleft().result()
            yield from (future.result() for future in coming)

    def batches(self, header: range, columns: Sequence[int]) -> Iterator[Batch]:
        blocks = _blocks(self.path, self.encoding)
        rows = self.rows(next(blocks, ""), 0)
        widths = self._widths(rows, header, columns)
        types = {str(column): _arrow_type(rows, column) for column in columns}

        def batch_of(rows: list[list[str]], start: int) -> Batch:
            body = rows[max(header.stop - start, 0) :]
            return Batch(
                max(start, header.stop),
                [text_array([row[i] if i < len(row) else "" for row in body]) for i in columns],
                np.array([widths.overlong(row) for row in body], bool),
            )

        yield batch_of(rows, 0)
        start = len(rows)
        for text, arrays in self._parsed(blocks, widths, types):
            rows = [] if arrays else self.rows(text, start)
            yield Batch(start, arrays) if arrays else batch_of(rows, start)
            start += len(arrays[0] if arrays else rows)


def open_text(path: Path, options: ReadOptions) -> Grid:
    known = marked_encoding(path) or options.encoding
    encoding, warnings = (known, ()) if known else dialect.detect_encoding(path)
    top = next(_blocks(path, encoding), "")
    if re.match(r"\s*(<(\?xml|!doctype|html|table)|\[\s*\{|\{\s*\")", top, re.IGNORECASE):
        raise InputError(f"{path}: this is HTML, XML or JSON; save the table as .xlsx or .csv")
    try:
        delimiter = options.delimiter or dialect.detect_delimiter(top)
    except csv.Error:
        delimiter = ","  # The parse below meets the same fault, and names its row.
    file = _TextFile(path, encoding, delimiter)
    return Grid(
        name=str(path),
        facts={"format": "text", "encoding": encoding.removesuffix("-sig"), "delimiter": delimiter},
        head=head_of(str(path), file.rows(top, 0)),
        batches=file.batches,
        usual_mark="." if delimiter == "," else None,
        warnings=warnings,
    )
