"""Macroeconomic history and scenarios: reading them, and judging whether they can be used."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pdgrid.analysis.curve import Array
from pdgrid.analysis.outcomes import Data, reading_options
from pdgrid.errors import InputError
from pdgrid.tables import read_table

_COLLINEAR, _CLOSE = 1000.0, 10.0
"""Variance inflation factors at which a variable is refused, and warned of."""
_SPARE_YEARS = 4
"""Years needed beyond one for each variable."""


class Macro(NamedTuple):
    history: pd.DataFrame
    """One column for each variable, indexed by year."""
    scenarios: pd.DataFrame
    """The same columns, indexed by scenario and year."""
    notes: list[str]


def read_macro(
    history: Data, scenarios: Data, variables: Sequence[str] | None, reading: Mapping[str, Any]
) -> Macro:
    options = reading_options(reading)
    if reserved := [n for n in variables or () if n.casefold() in ("year", "scenario")]:
        raise InputError(f"{reserved[0]!r} says what a row is about, and cannot be a variable")
    try:
        past = read_table(history, options, values=list(dict.fromkeys(variables or ())) or None)
    except InputError as error:
        if variables or "is no number" not in str(error):
            raise
        raise InputError(
            f"{error}\nEvery column is a variable, unless --variable names some."
        ) from None
    names = [name for name in past if name != "year"]
    if any(name.casefold() == "scenario" for name in names):
        raise InputError(
            f"{_name(history)}: the history has a scenario column; are the files swapped?"
        )
    keys = ("scenario", "year")
    future = read_table(scenarios, options, keys=keys, values=names, optional=["scenario"])
    notes = [*past.attrs["warnings"], *future.attrs["warnings"]]
    if "scenario" not in future:
        future = future.assign(scenario="base")
    _refuse_repeats(past, ["year"], history)
    _refuse_repeats(future, list(keys), scenarios)
    ordered = future.sort_values("year", kind="stable").set_index(list(keys))
    macro = Macro(
        past.set_index("year").sort_index()[names],
        ordered.loc[list(future["scenario"].unique()), names],
        notes,
    )
    notes += _unit_doubts(macro)
    return macro


def years_needed(variables: int) -> int:
    return variables + _SPARE_YEARS


def check_history(history: pd.DataFrame) -> list[str]:
    """Refuse years and variables that cannot carry a regression; return warnings."""
    if len(history) < (needed := years_needed(history.shape[1])):
        raise InputError(
            f"too few years: {len(history)} with both PDs and macroeconomic history, where "
            f"{', '.join(history)} would need at least {needed}"
        )
    notes = []
    for name, column in history.items():
        if column.nunique() == 1:
            raise InputError(f"{name} is the same in every year used; leave it out")
    values = _standard(history, history)
    for index, name in enumerate(history):
        others = np.delete(values, index, axis=1)
        left = values[:, index] - others @ np.linalg.lstsq(others, values[:, index])[0]
        unexplained, rest = np.mean(left**2), ", ".join(n for n in history if n != name)
        if unexplained < 1 / _COLLINEAR:
            raise InputError(
                f"the variables are collinear: {name} follows from {rest}; choose fewer with "
                "--variable"
            )
        if unexplained < 1 / _CLOSE:
            notes.append(
                f"{1 - unexplained:.0%} of {name} follows from {rest}, so its slope is vague"
            )
    alone = history.index[_leverage(values, values) > 1 - 1e-6]
    if len(alone):
        raise InputError(
            f"a slope rests on the year {alone[0]} alone, so its error cannot be estimated; leave "
            "out the variable that singles that year out"
        )
    return notes


def extrapolation(history: pd.DataFrame, scenarios: pd.DataFrame) -> list[str]:
    """For each row of the scenarios, how it lies outside the history; empty if it does not."""
    past = _standard(history, history)
    far = _leverage(_standard(scenarios, history), past) > _leverage(past, past).max() * (1 + 1e-9)
    low, high, reasons = history.min(), history.max(), []
    for (_, row), unusual in zip(scenarios.iterrows(), far, strict=True):
        outside = [
            f"{name} is {row[name]:g}, outside the history's {low[name]:g} to {high[name]:g}"
            for name in history
            if not low[name] <= row[name] <= high[name]
        ]
        together = "the variables' combination lies farther out than any in the history"
        reasons.append("; ".join(outside) or together * bool(unusual))
    return reasons


def _standard(values: pd.DataFrame, history: pd.DataFrame) -> Array:
    return np.asarray((values - history.mean()) / history.std(ddof=0))


def _leverage(points: Array, past: Array) -> Array:
    spread = np.linalg.solve(past.T @ past, points.T).T
    return np.asarray(1 / len(past) + (points * spread).sum(axis=1))


def _unit_doubts(macro: Macro) -> Iterator[str]:
    """Fractions in one file and percentages in the other can pass for a calm scenario."""
    for name in macro.history:
        past, future = macro.history[name].abs().median(), macro.scenarios[name].abs().max()
        if 0 < future < past / 20 or 0 < past < future / 50:
            yield (
                f"{name} is about {past:g} in the history, and at most {future:g} in the "
                "scenarios; is it in the same unit in both?"
            )


def _refuse_repeats(table: pd.DataFrame, keys: list[str], source: Data) -> None:
    for row, key in table.loc[table.duplicated(keys), keys].iterrows():
        what = ", ".join(map(str, key))
        hint = "; name the scenarios in a column `scenario`" * ("scenario" in keys)
        raise InputError(f"{_name(source)}: row {row} repeats {what}{hint}")


def _name(source: Data) -> str:
    return "the DataFrame" if isinstance(source, pd.DataFrame) else str(source)
