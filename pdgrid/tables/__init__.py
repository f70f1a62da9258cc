"""The one layer that reads users' files.

An ordinary file gives the same counts as a clean one. An ambiguous one raises an `InputError`
that names the cause and the setting that resolves it. `stages.py` lists the steps.

Workers import this package for `book.py`, so the readers are imported only when they are called.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pdgrid.tables.book import Book
from pdgrid.tables.options import DataFile, ReadOptions

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Book", "ReadOptions", "read_counts", "read_table"]


def read_counts(
    source: str | Path | pd.DataFrame | list[DataFile], options: ReadOptions | None = None
) -> Book:
    """Read obligors and defaults from a file in any format and shape, a DataFrame, or several."""
    from pdgrid.tables import several, stages

    if isinstance(source, list):
        return several.read(source, options or ReadOptions())
    return stages.read(source, options or ReadOptions())


def read_table(
    source: str | Path | pd.DataFrame,
    options: ReadOptions | None = None,
    *,
    keys: Sequence[str] = ("year",),
    values: Sequence[str] | None = None,
    optional: Sequence[str] = (),
    blanks: bool = False,
) -> pd.DataFrame:
    """Read a table of years, labels and decimal numbers, such as macroeconomic history.

    Headers match in any letter case, and the result's columns are spelled as they are asked for.
    Its index is the row number in the file, and `attrs["warnings"]` holds lines to show the user.
    Rows that repeat a key are returned as they are.

    options:  `sheet`, `header_row`, `encoding`, `delimiter`, `decimal` and `snapshot_month` apply.
    keys:     the columns that say what a row is about. `year` becomes whole years, and the others
              stay text. `year` and `portfolio` are also found under their usual names.
    values:   the columns of numbers; by default, all the others. `2.5%` is read as 2.5.
    optional: the keys and values that the file need not have.
    blanks:   whether a blank or `n/a` among the numbers is NaN, instead of a problem.
    """
    from pdgrid.tables.decimal_table import naming, read_columns
    from pdgrid.tables.plain_table import open_plain

    with open_plain(source, options or ReadOptions(), naming([*keys, *(values or ())])) as table:
        return read_columns(table, keys, values, optional, blanks)
