"""Economic time series as they are downloaded, turned into yearly means.

`layouts` finds the dates, the labels and the variables, whether years run down or across.
`yearly` reads the numbers, and averages quarters, months and days.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.series.layouts import SeriesTable, open_table
from pdgrid.tables.series.yearly import scenario_weights, yearly_means
from pdgrid.tables.sources.archives import unpacked

__all__ = ["SeriesTable", "open_series", "scenario_weights", "yearly_means"]


def open_series(source: str | Path | pd.DataFrame, reading: Mapping[str, Any]) -> SeriesTable:
    """`reading` has job keys about reading. Its `where` applies to the columns that exist."""
    keys = dict(reading)
    where = keys.pop("where", None) or {}
    if not isinstance(where, Mapping):
        raise InputError(f'where: expected a table such as {{country = "NOR"}}, found {where!r}')
    with unpacked(source) as plain:
        return open_table(plain, ReadOptions.checked(keys), where)
