"""Economic time series as they are downloaded, turned into yearly means.

`layouts` finds the dates, the labels and the variables, whether years run down or across.
`yearly` reads the numbers, and averages quarters, months and days.
"""

from collections.abc import Mapping
from typing import Any

from pdgrid.errors import InputError
from pdgrid.tables.options import ReadOptions
from pdgrid.tables.plain_table import TableSource, open_plain
from pdgrid.tables.series.layouts import SeriesTable, header_merit, series_of
from pdgrid.tables.series.yearly import scenario_weights, yearly_means

__all__ = ["SeriesTable", "open_series", "scenario_weights", "yearly_means"]


def open_series(source: TableSource, reading: Mapping[str, Any]) -> SeriesTable:
    """`reading` has job keys about reading. Its `where` applies to the columns that exist."""
    keys = dict(reading)
    where = keys.pop("where", None) or {}
    if not isinstance(where, Mapping):
        raise InputError(f'where: expected a table such as {{country = "NOR"}}, found {where!r}')
    with open_plain(source, ReadOptions.checked(keys), header_merit) as table:
        return series_of(table, where)
