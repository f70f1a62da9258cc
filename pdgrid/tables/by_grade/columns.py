"""Finding the header and the columns of a table by grade."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from pdgrid.errors import InputError, suggest
from pdgrid.tables import decimal_table
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.proposal.names import usual_role
from pdgrid.tables.proposal.search import full_width_row, header_starts
from pdgrid.tables.sources import choose_sheet, open_source
from pdgrid.tables.sources.archives import unpacked
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.texts import label

TableSource: TypeAlias = str | Path | pd.DataFrame


@dataclass(frozen=True)
class TableHead:
    source: TableSource
    grid: Grid
    start: int
    """The header's place among the grid's first rows."""
    options: ReadOptions

    @classmethod
    def of(
        cls, source: TableSource, options: ReadOptions, is_measure: Callable[[str], bool]
    ) -> "TableHead":
        """The header is the first row that names a grade and a measure, or else a full row."""
        named = {name.casefold() for name in options.columns.values() if isinstance(name, str)}

        def merit(row: list[str]) -> int:
            roles = any(usual_role(cell) == "grade" for cell in row), any(map(is_measure, row))
            known = sum(roles) + sum(cell.casefold() in named for cell in row)
            return known if sum(map(bool, row)) > 1 else 0

        if isinstance(options.sheet, dict):
            raise InputError("`sheet` must name one sheet for this table")
        with unpacked(source) as plain:
            grid = open_source(plain, options)
            if not isinstance(grid, Grid):
                grid = choose_sheet(grid, options.sheet, lambda g: max(map(merit, g.head)) > 1)
        widest = full_width_row(grid, options)
        start = max(header_starts(grid, options), key=lambda s: (merit(grid.head[s]), s >= widest))
        return cls(source, grid, start, options)

    @property
    def headers(self) -> list[str]:
        return self.grid.head[self.start]

    def sample(self, header: str) -> list[str]:
        """The first cells of a column that are not empty."""
        column = self.headers.index(header)
        return [row[column] for row in self.grid.head[self.start + 1 :] if row[column]]

    def with_role(self, role: str) -> list[str]:
        """The header that `columns` gives for the role, or else all with a usual name for it."""
        wanted = self.options.columns.get(role)
        if wanted is None:
            return [header for header in self.headers if usual_role(header) == role]
        if wanted is False:
            return []
        for header in self.headers:
            if header.casefold() == label(str(wanted)).casefold():
                return [header]
        hint = suggest(str(wanted), filter(None, self.headers))
        raise InputError(f"{self.grid.name}: there is no column {wanted!r}; {hint}")

    def read(self, keys: Sequence[str], values: Sequence[str], blanks: bool) -> pd.DataFrame:
        where: dict[str, object] = {"sheet": self.grid.facts.get("sheet"), "columns": {}}
        if self.grid.facts["format"] == "text" or where["sheet"]:
            where["header_row"] = self.start + self.grid.first_number
        options = self.options.model_copy(update=where)
        with unpacked(self.source) as plain:
            return decimal_table.read(plain, options, keys, values, (), blanks, by_grade=True)
