"""Turning what a user gives as `cycle` into plain contents, which a store can record."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pdgrid.errors import InputError
from pdgrid.tables.problems import listing

Kept = Callable[[Path], dict[str, Any] | None]
"""From a file that is gone to the contents that a store has kept of it, if it has."""


def resolve_cycle(
    cycle: Any, folder: Path, kept: Kept, read_toml: Callable[[Path, str], dict[str, Any]]
) -> tuple[Any, str | None]:
    """The contents for the key's own check, and the name of the file that they came from.

    `cycle` may be a path, a Series, a DataFrame, or a table with `file`, `variable` and keys
    about reading. Anything else is returned as it is.
    """
    if isinstance(cycle, pd.Series):
        cycle = pd.DataFrame({"year": cycle.index.astype(str), "index": cycle.to_numpy()})
    if isinstance(cycle, pd.DataFrame):
        return _series(cycle, {}), None
    keys = {"file": cycle} if isinstance(cycle, str | Path) else cycle
    if not isinstance(keys, Mapping) or "file" not in keys:
        return cycle, None
    reading = dict(keys)
    if not isinstance(file := reading.pop("file"), str | Path) or not str(file).strip():
        raise InputError(f"expected the path of a file, found {file!r}")
    path = folder / Path(file).expanduser()
    if not path.exists() and (contents := kept(path)):
        return contents, path.name
    if path.suffix.lower() != ".toml":
        return _series(path, reading), path.name
    if reading:
        raise InputError(f"{next(iter(reading))} is for a table, and {path.name} is TOML")
    return read_toml(path, "cycle"), path.name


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
