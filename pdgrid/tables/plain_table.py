"""A table as it stands: the names of its header, and each column's texts."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from pdgrid.errors import InputError
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.sources import choose_sheet, open_source
from pdgrid.tables.sources.archives import unpacked
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.values.texts import clean


class PlainTable(NamedTuple):
    name: str
    titles: list[str]
    """The lines above the header."""
    header: list[str]
    cells: pd.DataFrame
    """Texts under the columns' positions, indexed by the rows' numbers in the file."""
    usual_mark: str | None


def read_plain(
    source: str | Path | pd.DataFrame, options: ReadOptions, is_header: Callable[[list[str]], bool]
) -> PlainTable:
    """The header is the job's row, or the first that `is_header` takes, or else the first."""
    with unpacked(source) as plain:
        grid = open_source(plain, options)
        typed = not isinstance(grid, Grid)
        if not isinstance(grid, Grid):
            sheet = options.sheet if isinstance(options.sheet, str) else None
            grid = choose_sheet(grid, sheet, lambda own: any(map(is_header, own.head)))
        start = next((index for index, row in enumerate(grid.head) if is_header(row)), 0)
        if isinstance(options.header_row, int):
            start = options.header_row - grid.first_number
        if not any(map(any, grid.head)):
            raise InputError(f"{grid.name}: it is empty")
        if not 0 <= start < len(grid.head):
            raise InputError(f"{grid.name}: there is no such header row")
        header = grid.head[start]
        batches = list(grid.batches(range(start, start + 1), range(len(header))))
    if not sum(len(batch.columns[0]) for batch in batches):
        raise InputError(f"{grid.name}: there are no rows of data below the header")
    for batch in (
        batch for batch in batches if batch.overlong is not None and batch.overlong.any()
    ):
        assert batch.overlong is not None
        row = batch.start + int(batch.overlong.argmax()) + grid.first_number
        raise InputError(f"{grid.name}: row {row} has more cells than the header")
    parts = [
        pa.table({str(i): column.cast(pa.string()) for i, column in enumerate(batch.columns)})
        for batch in batches
    ]
    cells = pa.concat_tables(parts).to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    cells.columns, cells.index = range(len(header)), cells.index + start + 1 + grid.first_number
    cells = cells.map(clean) if typed else cells
    titles = [" ".join(filter(None, row)) for row in grid.head[:start]]
    if (cells[0] == "").any():
        cells = cells[(cells != "").any(axis=1).to_numpy(bool)]
    return PlainTable(grid.name, titles, header, cells, grid.usual_mark)
