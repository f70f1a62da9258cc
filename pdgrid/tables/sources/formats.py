"""Open a source as a grid of text. A file's content tells its format, whatever its name."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.problems import listing
from pdgrid.tables.sources.archives import first_bytes, is_packed
from pdgrid.tables.sources.frames import open_frame, open_parquet
from pdgrid.tables.sources.grid import Grid
from pdgrid.tables.sources.statistical import open_statistical, statistical_format
from pdgrid.tables.sources.text import open_text

if TYPE_CHECKING:
    from pdgrid.tables.sources.workbook import Workbook

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_source(source: str | Path | pd.DataFrame, options: ReadOptions) -> "Grid | Workbook":
    """The source's grid, or a workbook whose sheet is still to be chosen."""
    if isinstance(source, pd.DataFrame):
        grid = open_frame(source)
    elif not isinstance(source, str | Path):
        raise InputError(f"the data must be a path or a DataFrame, not {type(source).__name__}")
    elif (start := first_bytes(path := Path(source))).startswith(_WORKBOOKS):
        from pdgrid.tables.sources.workbook import Workbook

        return Workbook(path)
    elif is_packed(start):
        raise InputError(
            f"{path}: the file is compressed in a way that is not read; unpack it first"
        )
    elif kind := statistical_format(start):
        grid = open_statistical(path, kind, options.encoding)
    else:
        grid = open_parquet(path) if start.startswith(b"PAR1") else open_text(path, options)
    if options.sheet is not None:
        raise InputError(f"{grid.name}: `sheet` is set, but this is no workbook")
    return grid


def choose_sheet(book: "Workbook", wanted: str | None, probe: Callable[[Grid], bool]) -> Grid:
    """The sheet that is asked for, or else the only visible one that `probe` takes for data."""
    if wanted is not None:
        return book.grid(book.find(wanted))
    filled, fitting, chosen = [], [], None
    for sheet in book.visible:
        grid = book.grid(sheet)
        if any(map(any, grid.head)):
            filled.append(sheet)
            if probe(grid):
                fitting.append(sheet)
            if sheet in fitting or chosen is None:
                chosen = grid
    if chosen is None:
        raise InputError(f"{book.path}: the workbook is empty")
    if len(fitting or filled) > 1:
        raise InputError(
            f"{book.path}: the data may be on any of the sheets "
            f"{listing(map(repr, fitting or filled), 20)}; choose one with `sheet`"
        )
    others = listing(sheet for sheet in filled if sheet != chosen.facts["sheet"])
    return replace(chosen, facts=chosen.facts | {"other_sheets": others}) if others else chosen
