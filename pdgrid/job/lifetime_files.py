"""Turning the files of `lifetime.migrations` and `macro_scenarios` into what a store can record."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from pdgrid.errors import InputError, suggest
from pdgrid.job.side_files import StoredCopy
from pdgrid.models.lifetime.keys import INDEX
from pdgrid.tables.options import ReadOptions

Reader = Callable[[Path | pd.DataFrame, dict[str, Any]], dict[str, Any]]
_OF_A_MATRIX = ("sheet", "header_row", "encoding", "delimiter", "decimal", "default_values")


def read_lifetime_files(
    table: Mapping[str, Any],
    cycle: Any,
    place: str,
    folder: Path,
    copy: StoredCopy,
    files: dict[str, Any],
) -> dict[str, Any]:
    """A calibration's keys with contents in place of files. An error starts with its key.

    `cycle` is the calibration's, already read. `files` gets a copy of each file, under `place`.
    """

    def contents(key: str, value: Any, read: Reader) -> dict[str, Any]:
        reading = dict(value) if isinstance(value, Mapping) else {"file": value}
        file = reading.pop("file")
        try:
            if isinstance(file, pd.DataFrame):
                return read(file, reading)
            if not isinstance(file, str | Path) or not str(file).strip():
                raise InputError(f"expected the path of a file, found {file!r}")
            path, name = folder / Path(file).expanduser(), f"{place}/{key}"
            found = (not path.exists() and copy(name, path)) or read(path, reading)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        files[name] = {"file": path.name, "contents": found}
        return found

    keys, lifetime = dict(table), table.get("lifetime")
    if isinstance(lifetime, Mapping) and _names_a_file(matrix := lifetime.get("migrations")):
        keys["lifetime"] = {
            **lifetime,
            "migrations": contents("lifetime.migrations", matrix, _matrix),
        }
    if _names_a_file(paths := keys.get("macro_scenarios")):
        found = contents("macro_scenarios", paths, partial(_scenarios, cycle=cycle))
        keys["macro_scenarios"] = found["scenarios"]
    return keys


def _names_a_file(value: Any) -> bool:
    named = isinstance(value, Mapping) and "file" in value
    return named or isinstance(value, str | Path | pd.DataFrame)


def _matrix(source: Path | pd.DataFrame, reading: dict[str, Any]) -> dict[str, Any]:
    from pdgrid.tables.migration_matrix import read_matrix

    portfolio = reading.pop("portfolio", None)
    for key in (key for key in reading if key not in _OF_A_MATRIX):
        raise InputError(f"unknown key {key!r}; {suggest(key, ('portfolio', *_OF_A_MATRIX))}")
    options = ReadOptions.checked(reading)
    return read_matrix(source, options, None if portfolio is None else str(portfolio))


def _history(cycle: Any) -> pd.DataFrame | None:
    """The ranges of the years and variables of the cycle's regression, if it has a sound one."""
    keys = cycle.model_dump() if isinstance(cycle, BaseModel) else cycle
    try:
        variables, years = (keys["regression"][key] for key in ("variables", "years"))
        ends = {name: (own["low"], own["high"]) for name, own in variables.items()}
        return pd.DataFrame(ends, list(years), dtype=float)
    except (LookupError, TypeError, ValueError, AttributeError):
        return None


def _scenarios(source: Path | pd.DataFrame, reading: dict[str, Any], cycle: Any) -> dict[str, Any]:
    from pdgrid.tables.series.macro import MacroFiles, check_scenarios

    files, history = MacroFiles(None, source, reading), _history(cycle)
    assert files.future
    if files.has_scenarios_for([INDEX]):
        history = None
    elif history is None:
        raise InputError(
            f"{files.future.name} has no column `{INDEX}`, and variables need a `cycle` with their "
            "regression; make one with `pdgrid cycle PANEL --macro FILE`"
        )
    values, weights = files.scenarios([INDEX] if history is None else list(history))
    notes = [
        note for note in files.notes() if "weights add up" not in note
    ]  # the key refuses those
    if history is not None:
        relative = values.index.get_level_values("year").min() == 1
        notes += check_scenarios(values, history.set_axis([1, 2]) if relative else history)
    scenarios = []
    for name, path in values.groupby("scenario", sort=False, observed=True):
        years = path.index.get_level_values("year").to_numpy()
        for year in years[:-1][np.diff(years) > 1]:
            raise InputError(f"{files.future.name}: scenario {name!r} skips the year {year + 1}")
        about = {"name": name, "weight": weights.get(str(name)), "first_year": int(years[0])}
        scenarios.append(about | {"values": path.to_dict("list")})
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return {"scenarios": scenarios}
