"""Turning the files of `lifetime.migrations` and `macro_scenarios` into what a store can record."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from pdgrid.errors import InputError
from pdgrid.job.side_files import LAYOUT, SideFiles
from pdgrid.models.lifetime.keys import INDEX


def read_migrations(value: Any, key: str, files: SideFiles) -> dict[str, Any]:
    from pdgrid.tables.migration_matrix import read_matrix

    file = files.named(value)
    options = file.options("portfolio", reading=(*LAYOUT, "default_values"))
    portfolio = None if (name := file.keys.get("portfolio")) is None else str(name)
    return files.contents(key, file, lambda: read_matrix(file.source, options, portfolio))


def read_scenarios(value: Any, key: str, files: SideFiles, cycle: Any) -> Any:
    """`cycle` is the calibration's, already read."""
    file = files.named(value)
    return files.contents(key, file, lambda: _scenarios(*file, cycle))["scenarios"]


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
    # The key's own check refuses weights that do not add up.
    notes = [note for note in files.notes() if "weights add up" not in note]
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
