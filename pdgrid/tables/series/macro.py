"""Macroeconomic history and scenarios: reading them, and judging whether they can be used."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.errors import InputError, suggest
from pdgrid.numerics.compiled import Floats
from pdgrid.tables.plain_table import TableSource
from pdgrid.tables.problems import listing
from pdgrid.tables.series import SeriesTable, open_series, scenario_weights, yearly_means
from pdgrid.tables.series.layouts import UNNAMED, where_example

_COLLINEAR, _CLOSE = 1000.0, 10.0
"""Variance inflation factors at which a variable is refused, and warned of."""
_SPARE_YEARS = 4
"""Years needed beyond one for each variable."""
_FAR_VALUE = 4
"""A value is refused if it lies outside the history's range by so many times the larger of its
width and its largest value. A calm history is narrow, and must still allow a slump."""
_FAR_YEAR = 50
"""Years from the history: more than the life of a mortgage."""
_MOST_NOTES = 20
_OBSERVED = ("actual", "actuals", "historic", "historical", "history", "observed")
"""What supervisors call the past, in files that hold scenarios too."""


class MacroScenarios(NamedTuple):
    values: pd.DataFrame
    """One column for each variable, indexed by scenario and year."""
    weights: dict[str, float]
    """Empty if the file gives none."""


class MacroFiles:
    """The two files, whose numbers are read once it is known which variables are needed."""

    def __init__(
        self, history: TableSource | None, scenarios: TableSource | None, reading: Mapping[str, Any]
    ) -> None:
        self.past, self.future = (
            None if source is None else open_series(source, reading)
            for source in (history, scenarios)
        )
        self._tables = [table for table in (self.past, self.future) if table]
        for key in reading.get("where") or ():
            if not any(key in table.selected for table in self._tables):
                known = [name for table in self._tables for name in table.labels]
                hint = f"; {suggest(key, known)}" if known else ""
                raise InputError(f"where: there is no column {key!r}{hint}")
        if self.past:
            _keep_the_past(self.past)
        if self.future:
            _keep_the_future(self.future)

    def notes(self) -> list[str]:
        return [note for table in self._tables for note in table.findings.warnings]

    def variables(self, chosen: Sequence[str] | None) -> list[str]:
        """The chosen ones, or else the history's. A series without a name takes the scenarios'."""
        assert self.past
        if reserved := [name for name in chosen or () if name.casefold() in ("year", "scenario")]:
            raise InputError(f"{reserved[0]!r} says what a row is about, and cannot be a variable")
        if list(self.past.variables) == [UNNAMED]:
            names = list(chosen or (self.future or self.past).variables)
            if len(names) > 1:
                raise InputError(
                    f"{self.past.name}: its series has no name, and may be any of "
                    f"{listing(map(repr, names))}; say which with --variable"
                )
            self.past.variables = {names[0]: self.past.variables[UNNAMED]}
        # A column without any number is a remark, unless the scenarios have numbers in it.
        wanted = {name.casefold() for name in self.future.variables} if self.future else set()
        unread = [name for name in self.past.labels if name.casefold() in wanted]
        return list(dict.fromkeys(chosen or [*self.past.variables, *unread]))

    def history(self, names: Sequence[str]) -> pd.DataFrame:
        """One column for each variable, indexed by year."""
        assert self.past
        means = yearly_means(self.past, names, gaps=True)
        return means.set_axis(means.index.get_level_values("year")).sort_index()

    def has_scenarios_for(self, names: Sequence[str]) -> bool:
        return self.future is not None and all(map(self.future.find, names))

    def scenarios(self, names: Sequence[str]) -> MacroScenarios:
        table = self.future
        assert table
        if len(names) == 1 and list(table.variables) == [UNNAMED]:
            table.variables = {names[0]: table.variables[UNNAMED]}
        lacking = [name for name in names if not table.find(name)]
        if lacking and len(names) == 1 < len(table.variables) and not table.scenarios():
            raise InputError(
                f"{table.name}: no column {lacking[0]!r}; if {listing(map(repr, table.variables))} "
                "are scenarios, reshape the file to one row for each scenario and year, under the "
                f"header scenario,year,{lacking[0]}"
            )
        means = yearly_means(table, names, gaps=False)
        if not table.scenarios():
            means = pd.concat({"base": means}, names=["scenario"])
        in_file = pd.Index(table.scenarios() or ["base"])
        scenario, year = (means.index.get_level_values(level) for level in ("scenario", "year"))
        order = np.lexsort((year, in_file.get_indexer(scenario)))
        return MacroScenarios(means.iloc[order], scenario_weights(table))


def _keep_the_past(table: SeriesTable) -> None:
    names = table.scenarios()
    observed = [name for name in names if name.casefold() in _OBSERVED]
    if len(names) > 1 and len(observed) != 1:
        raise InputError(
            f"{table.name}: the history has a scenario column with {listing(map(repr, names))}; "
            "are the files swapped? If not, choose the past, as in "
            f"{where_example('scenario', names[0])}"
        )
    if observed:
        table.keep_scenarios(observed)


def _keep_the_future(table: SeriesTable) -> None:
    names = table.scenarios()
    others = [name for name in names if name.casefold() not in _OBSERVED]
    if others and others != names:
        table.keep_scenarios(others)
        past = listing(repr(name) for name in names if name not in others)
        table.findings.warn(f"{table.name}: the rows of {past} are no scenario")


def years_needed(variables: int) -> int:
    return variables + _SPARE_YEARS


def check_history(history: pd.DataFrame) -> list[str]:
    """Refuse years and variables that cannot carry a regression; return warnings."""
    if len(history) < (needed := years_needed(history.shape[1])):
        raise InputError(
            f"too few years: {len(history)} with both counts and macroeconomic history, where "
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


def check_scenarios(scenarios: pd.DataFrame, history: pd.DataFrame) -> list[str]:
    """Refuse values and years that are far from the history's; return warnings.

    Of the history, only the ranges of its years and columns count.
    """
    years, (first, last) = scenarios.index.get_level_values("year"), history.index[[0, -1]]
    if (far := (years < first - _FAR_YEAR) | (years > last + _FAR_YEAR)).any():
        name, year = scenarios.index[far][0]
        raise InputError(
            f"scenario {name!r} has the year {year}, over {_FAR_YEAR} years from the history of "
            f"{first} to {last}; correct the year"
        )
    notes = []
    for variable, past in history.items():
        values, (low, high) = scenarios[variable], past.agg(["min", "max"])
        reach, span = _FAR_VALUE * max(high - low, high, -low), f"the history's {low:g} to {high:g}"
        if high > low and (far := (values < low - reach) | (values > high + reach)).any():
            (name, year), value = next(iter(values[far].items()))
            raise InputError(
                f"{variable} is {value:g} in {name}, {year}, far outside {span}; correct the "
                "value, or give both in the same unit"
            )
        # Fractions in one file and percentages in the other can pass for a calm scenario.
        if 0 < (largest := values.abs().max()) < past.abs().max() / 30:
            doubt = f"{variable} is at most {largest:g} in the scenarios, against {span}"
            if values.nunique() > 1:
                raise InputError(
                    f"{doubt}; give both in the same unit. A workbook's cell that shows 2% holds "
                    "0.02, so write 2 in a cell that is not formatted as a percentage"
                )
            notes.append(f"{doubt}; is it in the same unit in both?")
    return notes


def outside_history(history: pd.DataFrame, scenarios: pd.DataFrame) -> NDArray[np.bool_]:
    """Whether each row has a variable outside the history's range."""
    return np.asarray(((scenarios < history.min()) | (scenarios > history.max())).any(axis=1))


def unusual_together(history: pd.DataFrame, scenarios: pd.DataFrame) -> NDArray[np.bool_]:
    """Whether each row's combination of the variables lies farther out than any year's."""
    past = _standard(history, history)
    farthest = _leverage(past, past).max() * (1 + 1e-9)
    return np.asarray(_leverage(_standard(scenarios, history), past) > farthest)


def extrapolation_notes(history: pd.DataFrame, rows: pd.DataFrame) -> list[str]:
    """How the first few of some extrapolated rows lie outside the history."""
    low, high, notes = history.min(), history.max(), []
    for (scenario, year), row in rows.head(_MOST_NOTES).iterrows():
        outside = [
            f"{name} is {row[name]:g}, outside the history's {low[name]:g} to {high[name]:g}"
            for name in history
            if not low[name] <= row[name] <= high[name]
        ]
        together = "the variables' combination lies farther out than any in the history"
        notes.append(f"extrapolation in {scenario}, {year}: {'; '.join(outside) or together}")
    if len(rows) > _MOST_NOTES:
        notes.append(f"extrapolation in {len(rows) - _MOST_NOTES:,} more rows of the scenarios")
    return notes


def _standard(values: pd.DataFrame, history: pd.DataFrame) -> Floats:
    return np.asarray((values - history.mean()) / history.std(ddof=0))


def _leverage(points: Floats, past: Floats) -> Floats:
    spread = np.linalg.solve(past.T @ past, points.T).T
    return np.asarray(1 / len(past) + (points * spread).sum(axis=1))
