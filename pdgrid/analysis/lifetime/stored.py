"""One cell's lifetime curves, and reading them between whole years."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdgrid.analysis.curve import Array, Curve
from pdgrid.analysis.results import Results
from pdgrid.models.lifetime.keys import CURRENT, WEIGHTED
from pdgrid.numerics.axes import level_index


@dataclass(frozen=True, eq=False)
class LifetimeCurves:
    cell: Curve
    scenarios: list[str]
    """Those that the cell has."""
    values: dict[str, Array]
    """By their names in the records, each with shape (grades, scenarios, years)."""

    @classmethod
    def of(cls, cell: Curve, results: Results) -> "LifetimeCurves | None":
        """None for a cell without any."""
        known = np.isfinite(cell.graded.get("pd_cumulative", np.nan))
        if not known.any():
            return None
        scenarios, years = known.any(axis=(0, 2)), known.any(axis=(0, 1))
        values = {name: cell[f"pd_{name}"] for name in ("cumulative", "cumulative_mean")}
        for percent in (5, 95):
            quantile = cell["pd_cumulative_quantile"][..., level_index(percent / 100)]
            values[f"cumulative_q{percent:02}"] = quantile
        values |= {name: cell[f"pd_{name}"] for name in ("cumulative_se", "cumulative_mean_se")}
        names = results.groups[cell.calibration]["macro_scenario"].values[scenarios].tolist()
        return cls(cell, names, {k: v[:, scenarios][..., years] for k, v in values.items()})

    @property
    def years(self) -> int:
        return int(self.values["cumulative"].shape[-1])

    @property
    def for_provisions(self) -> str:
        return WEIGHTED if WEIGHTED in self.scenarios else CURRENT

    @property
    def weights(self) -> dict[str, float]:
        listed = self.cell.settings.get("macro_scenarios") or ()
        return {own["name"]: own["weight"] for own in listed if own["weight"] is not None}

    def under(self, scenario: str, name: str = "cumulative") -> Array:
        """Shape (grades, years)."""
        return self.values[name][:, self.scenarios.index(scenario)]

    def at(self, name: str, scenario: str, grades: Any, months: Any) -> Array:
        """Cumulative PDs for grades, given by their positions, after so many months.

        The weighted mean is that of the scenarios' values in every month, as at whole years.
        """
        if scenario != WEIGHTED or name not in ("cumulative", "cumulative_mean"):
            return within_years(self.under(scenario, name), grades, months)
        total = sum(self.weights.values())
        parts = (
            weight / total * self.at("cumulative_mean", own, grades, months)
            for own, weight in self.weights.items()
        )
        return np.asarray(sum(parts))

    def notes(self) -> Iterator[str]:
        """What the reader of its curves should know."""
        if overridden := ", ".join(self.cell.overrides):
            yield f"{self.cell.name}: the lifetime PDs ignore the override of {overridden}"
        settings = self.cell.settings
        regression = (settings.get("cycle") or {}).get("regression") or {}
        for scenario in settings.get("macro_scenarios") or ():
            name = scenario["name"]
            if name not in self.scenarios:
                first = self.cell.year + 1
                yield f"{self.cell.name}: no curve for {name}, which lacks the year {first}"
            for variable, past in regression.get("variables", {}).items():
                path = scenario["values"].get(variable, ())
                if far := [value for value in path if not past["low"] <= value <= past["high"]]:
                    yield (
                        f"extrapolation in {name}: {variable} is {far[0]:g}, outside the history's "
                        f"{past['low']:g} to {past['high']:g}"
                    )


def curves_of(cells: Iterable[Curve], results: Results) -> list[LifetimeCurves]:
    return [own for cell in cells if (own := LifetimeCurves.of(cell, results))]


def with_curves(results: Results) -> Results:
    """Only the calibrations that store lifetime curves, which may be none."""
    return replace(
        results, groups={n: g for n, g in results.groups.items() if "pd_cumulative" in g}
    )


def last_curves(results: Results) -> list[LifetimeCurves]:
    """Those of each calibration's and portfolio's last chosen cell."""
    return curves_of(with_curves(results).as_of().curves(required=False), results)


def within_years(cumulative: Array, grades: Any, months: Any) -> Array:
    """The log of survival is linear within a year. `cumulative` has shape (grades, years)."""
    yearly = np.pad(np.minimum(cumulative, 1 - 1e-16), ((0, 0), (1, 0)))
    logs, (whole, part) = np.log1p(-yearly), np.divmod(months, 12)
    year = np.asarray(whole, int)
    slopes = np.diff(logs, append=logs[:, -1:]) / 12
    before = yearly[grades, year]
    return np.asarray(before - (1 - before) * np.expm1(slopes[grades, year] * part))
