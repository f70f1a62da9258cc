"""The history and scenarios that a forecast uses, and one portfolio's result."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pdgrid.analysis.outcomes import Data
from pdgrid.errors import InputError
from pdgrid.models.cycle.index import IndexRegression
from pdgrid.numerics.compiled import Floats
from pdgrid.tables.series.macro import MacroFiles, MacroScenarios, check_scenarios


class Economy(NamedTuple):
    history: pd.DataFrame
    """One column for each variable, indexed by year. Of a cycle, only the ends of their ranges."""
    scenarios: MacroScenarios


class Economies:
    """The user's files, read once for each set of variables that a calibration needs."""

    def __init__(
        self,
        macro: Data | None,
        scenarios: Data,
        variables: Sequence[str] | None,
        reading: Mapping[str, Any],
    ) -> None:
        self._files, self._chosen = MacroFiles(macro, scenarios, reading), variables
        self._notes: list[str] = []
        self._of_cycles: dict[str, Economy] = {}

    def notes(self) -> list[str]:
        return list(dict.fromkeys(self._files.notes() + self._notes))

    @cached_property
    def given(self) -> Economy:
        """With the variables of the history."""
        if self._files.past is None:
            raise InputError(
                "give the macroeconomic history with --macro; only a calibration whose `cycle` has "
                "a regression needs none"
            )
        return self._checked(self._files.history(self._files.variables(self._chosen)))

    def of_cycle(self, regression: IndexRegression) -> Economy | None:
        """With the regression's variables; None if the user has a history and wants others."""
        names, files = list(regression.variables), self._files
        wanted = {name.casefold() for name in self._chosen or names}
        suits = wanted == {name.casefold() for name in names}
        if files.past is not None and not (suits and files.has_scenarios_for(names)):
            return None
        if not suits:
            raise InputError(
                f"the cycle's regression is on {', '.join(names)}; for other variables, give their "
                "history with --macro"
            )
        if (key := regression.model_dump_json()) not in self._of_cycles:
            ends = {name: (v.low, v.high) for name, v in regression.variables.items()}
            self._of_cycles[key] = self._checked(pd.DataFrame(ends, list(regression.years)))
        return self._of_cycles[key]

    def _checked(self, history: pd.DataFrame) -> Economy:
        scenarios = self._files.scenarios(list(history))
        self._notes += check_scenarios(scenarios.values, history)
        return Economy(history, scenarios)


class PortfolioForecast(NamedTuple):
    grades: Sequence[str]
    pds: dict[str, Floats]
    """Columns of the records, each with shape (rows of the scenarios, grades)."""
    extrapolated: NDArray[np.bool_]
    """By row of the scenarios."""
    terms: dict[str, Any]
    """Columns of the coefficients' records."""
    notes: list[str]

    def records(self, scenarios: MacroScenarios) -> dict[str, Any]:
        index, count = scenarios.values.index, len(self.grades)
        names = index.get_level_values("scenario")
        columns = {
            "scenario": names.repeat(count),
            "year": index.get_level_values("year").repeat(count),
            "grade": np.tile(np.array(self.grades, object), len(index)),
        }
        columns |= {name: values.ravel() for name, values in self.pds.items()}
        columns["extrapolated"] = np.repeat(self.extrapolated, count)
        if scenarios.weights:
            columns["weight"] = names.map(scenarios.weights).to_numpy(float).repeat(count)
        return columns
