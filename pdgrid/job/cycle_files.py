"""Turning what a user gives as `cycle` into plain contents, which a store can record."""

from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.job.side_files import SideFiles, names_a_file, read_toml
from pdgrid.tables.problems import listing


def read_cycle(cycle: Any, key: str, files: SideFiles) -> Any:
    """The contents for the key's own check.

    `cycle` may be a path, a Series, a DataFrame, or a table with `file`, `variable` and keys
    about reading. Anything else is returned as it is.
    """
    if isinstance(cycle, pd.Series):
        cycle = pd.DataFrame({"year": cycle.index.astype(str), "index": cycle.to_numpy()})
    if not names_a_file(cycle):
        return cycle
    file = files.named(cycle)
    if not file.is_toml:
        return files.contents(key, file, lambda: _series(*file))
    if file.keys:
        raise InputError(f"{next(iter(file.keys))} is for a table, and {file.name} is TOML")
    return files.contents(key, file, lambda: read_toml(file.source, "cycle"))


def _series(source: Path | pd.DataFrame, reading: dict[str, Any]) -> dict[str, float]:
    from pdgrid.tables.series import open_series, yearly_means

    variable = reading.pop("variable", None)
    table = open_series(source, reading)
    for key in set(reading.get("where") or ()) - table.selected:
        raise InputError(f"{table.name}: where: there is no column {key!r}")
    if variable is None and len(table.variables) > 1:
        raise InputError(
            f"{table.name}: the index may be any of {listing(map(repr, table.variables))}; name "
            'it, as in cycle = {file = "...", variable = "..."}'
        )
    if len(table.scenarios()) > 1:
        raise InputError(f"{table.name}: it has several scenarios; choose the past with `where`")
    means = yearly_means(table, [str(variable or next(iter(table.variables)))], gaps=True)
    years = means.index.get_level_values("year")
    return dict(zip(map(str, years), means.iloc[:, 0].tolist(), strict=True))
