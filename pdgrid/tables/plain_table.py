"""What the readers of other tables share: finding a header, and reading years and decimals.

These tables have no declaration, so their sheet, header, notes and decimal mark are always guessed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from pdgrid.errors import InputError, suggest
from pdgrid.tables.checks.row_keys import check_spellings
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import NO_ROWS, Findings
from pdgrid.tables.proposal.margins import Rule, likely_notes
from pdgrid.tables.proposal.marks import decimal_mark
from pdgrid.tables.proposal.names import usual_role
from pdgrid.tables.proposal.search import full_width_row, header_starts, is_legend
from pdgrid.tables.rows.notes import drop_margins
from pdgrid.tables.sources.archives import unpacked
from pdgrid.tables.sources.columns import gather
from pdgrid.tables.sources.formats import choose_sheet, open_source
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values import numbers, years
from pdgrid.tables.values.periods import UNREAD, read_periods
from pdgrid.tables.values.text_columns import distinct, each, recode
from pdgrid.tables.values.texts import clean, fold, label, quote

TableSource: TypeAlias = str | Path | pd.DataFrame


@dataclass
class PlainTable:
    grid: Grid
    start: int
    """The header's place among the grid's first rows."""
    options: ReadOptions
    findings: Findings

    @property
    def name(self) -> str:
        return self.grid.name

    @property
    def header(self) -> list[str]:
        return self.grid.head[self.start]

    def sample(self, header: str) -> list[str]:
        """The first cells of a column that are not empty."""
        column = self.header.index(header)
        return [row[column] for row in self.grid.head[self.start + 1 :] if row[column]]

    def with_role(self, role: str) -> list[str]:
        """The header that `columns` gives for the role, or else all with a usual name for it."""
        wanted = self.options.columns.get(role)
        if wanted is None:
            return [header for header in self.header if usual_role(header) == role]
        found = [header for header in self.header if wanted and fold(header) == fold(str(wanted))]
        if wanted and not found:
            hint = suggest(str(wanted), filter(None, self.header))
            raise InputError(f"{self.name}: there is no column {wanted!r}; {hint}")
        return found[:1]

    def texts(self) -> pd.DataFrame:
        """All cells as they stand, under the columns' positions and the rows' numbers."""
        columns, first = range(len(self.header)), self.start + 1 + self.grid.first_number
        parts = []
        for batch in self.grid.batches(range(self.start, self.start + 1), columns):
            if batch.overlong is not None and batch.overlong.any():
                row = batch.start + int(batch.overlong.argmax()) + self.grid.first_number
                raise InputError(f"{self.name}: row {row} has more cells than the header")
            parts.append(pa.table({str(i): batch.columns[i].cast(pa.string()) for i in columns}))
        if not sum(map(len, parts)):
            raise InputError(f"{self.name}: {NO_ROWS}")
        cells = pa.concat_tables(parts).to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
        cells.columns, cells.index = columns, cells.index + first
        cells = cells.map(clean) if self.grid.is_sheet else cells
        return cells[(cells != "").any(axis=1).to_numpy(bool)] if (cells[0] == "").any() else cells

    def cells(self, columns: Sequence[int], labels: Sequence[int] = ()) -> pd.DataFrame:
        """Some columns below the header and any row of units, as `gather` gives them."""
        units = any(map(is_legend, self.grid.head[self.start + 1 : self.start + 2]))
        cells = gather(self.grid, range(self.start, self.start + 1 + units), columns, labels)
        return self.findings.need_rows(cells, NO_ROWS)

    def data(
        self, cells: pd.DataFrame, keys: Mapping[int, Rule], values: list[int]
    ) -> pd.DataFrame:
        """The rows that are no notes. `keys` tells which texts are likely to be labels."""
        findings, header = self.findings, range(self.start, self.start + 1)

        def notes(rows: pd.DataFrame) -> list[str]:
            return likely_notes(rows, keys, values, numbers.is_number, findings)

        columns, listed = [*keys, *values], self.options.notes
        cells = drop_margins(cells, self.grid, header, columns, listed, notes, findings)
        return findings.need_rows(cells, NO_ROWS)

    def periods(self, texts: pd.Series, rows: pd.Series) -> pd.DataFrame:
        """The `row`, `year` and `moment` of each text."""
        periods = read_periods(texts, self.options, self.findings)
        keys = pd.DataFrame({"row": rows} | periods, texts.index)
        unread = keys.assign(text=texts)[keys["year"] == UNREAD]
        blank = unread["text"] == ""
        self.findings.refuse_rows(unread[blank], lambda _: "the year is blank")
        self.findings.refuse_rows(
            unread[~blank], lambda r: f"{quote(r.text)} is no year", years.ADVICE
        )
        return keys

    def label_column(self, texts: pd.Series, rows: pd.Series, name: str) -> pd.Series:
        """A column of labels, of which none is blank and none has two spellings."""
        records = pd.DataFrame({"row": rows, name: recode(texts, label)})
        self.findings.refuse_rows(records[records[name] == ""], lambda _: f"{name} is blank")
        check_spellings(records, name, self.findings)
        return records[name]

    def decimals(
        self, columns: Mapping[str, pd.Series], rows: pd.Series, is_missing: Rule
    ) -> dict[str, np.ndarray]:
        """Columns of numbers, under the one decimal mark that they show together.

        `2.5%` is 2.5, and a cell that `is_missing` is NaN.
        """
        bare = {name: recode(texts, numbers.without_percent) for name, texts in columns.items()}
        shown = [text for texts in bare.values() for text in distinct(pd.Series(texts))]
        mark, unclear = decimal_mark(shown, self.grid.usual_mark, self.options.decimal)
        found = {}
        for name, texts in columns.items():
            plain = pd.Series(bare[name])
            found[name] = values = each(plain, lambda text: numbers.to_float(text, mark), float)
            unread = np.isnan(values) & ~each(texts, is_missing)
            doubt = plain.isin(unclear).to_numpy() | (unread & each(texts, numbers.is_number))
            percent, blank = each(texts, lambda t: t.endswith("%")), each(texts, lambda t: not t)
            unsigned = percent.any() & ~percent & (np.abs(values) > 0)
            records = pd.DataFrame({"row": rows.loc[texts.index], "text": texts})
            for mask, fault, advice in (
                (doubt, "{}, whose mark is unclear", numbers.ASK_FOR_MARK),
                (unread & ~doubt & ~blank, "{}, which is no number", ""),
                (unread & blank, "blank", ""),
                (unsigned, "{}, where other rows have a percent sign", ""),
            ):
                self.findings.refuse_rows(
                    records[mask],
                    lambda r: f"{name} is {fault.format(quote(r.text))}",  # noqa: B023
                    advice,
                )
        return found


@contextmanager
def open_plain(
    source: TableSource, options: ReadOptions, merit: Callable[[list[str]], int], enough: int = 1
) -> Iterator[PlainTable]:
    """The header is the first row of the most merit, and if possible as wide as the table.

    A workbook's sheet is the one in which some row has `enough` merit.
    """
    with unpacked(source) as plain:
        grid = open_source(plain, options)
        if not isinstance(grid, Grid):
            if isinstance(options.sheet, dict):
                raise InputError(f"{grid.path}: `sheet` must name one sheet for this table")
            grid = choose_sheet(grid, options.sheet, lambda g: max(map(merit, g.head)) >= enough)
        if plain is not source:
            grid = replace(grid, name=grid.name.replace(str(plain), str(source)))
        widest, head = full_width_row(grid, options), grid.head
        start = max(header_starts(grid, options), key=lambda s: (merit(head[s]), s >= widest))
        yield PlainTable(grid, start, options, Findings(grid.name, warnings=[*grid.warnings]))
