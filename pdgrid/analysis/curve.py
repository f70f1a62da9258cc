"""One cell's results, as every table, plot and test reads them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdgrid.errors import COLLAPSED
from pdgrid.numerics.lookup import Marginal, any_quantile, quantile_error
from pdgrid.store.variables import OK, WARNING
from pdgrid.tables.book import NO_YEAR

Array = NDArray[Any]

BESIDE_ESTIMATES = ("obligors", "defaults", "ess", "scenarios")
"""The numbers that mean something even where a cell's estimates do not."""


def has_collapsed(reason: str) -> bool:
    return reason.startswith(COLLAPSED) or f"; {COLLAPSED}" in reason


def cell_name(calibration: str, portfolio: str, year: int) -> str:
    return f"{calibration}: {portfolio}" + (f", {year}" if year != NO_YEAR else "")


@dataclass(frozen=True, eq=False)
class Curve:
    """A cell at one confidence level, with its own grades from best to worst.

    It holds only what may be shown. A pending cell has no values. A cell whose weights have
    collapsed has its counts and diagnostics, and its noisy estimate as `pd_collapsed`.
    """

    calibration: str
    portfolio: str
    year: int
    confidence: float | None
    settings: Mapping[str, Any]
    status: str
    reason: str
    grades: tuple[str, ...]
    graded: dict[str, Array] = field(default_factory=dict)
    """Arrays whose first axis is the grade."""
    overall: dict[str, Array] = field(default_factory=dict)
    factor_years: tuple[int, ...] = ()

    def __getitem__(self, name: str) -> Array:
        """One value for each grade; NaN if the cell has none."""
        return self.graded[name] if name in self.graded else np.full(len(self.grades), np.nan)

    def number(self, name: str) -> float:
        """A value of the whole cell; NaN if it has none."""
        return float(self.overall.get(name, np.nan))

    @property
    def collapsed(self) -> bool:
        return self.status == WARNING and has_collapsed(self.reason)

    @property
    def usable(self) -> bool:
        return self.status in (OK, WARNING) and not self.collapsed

    @property
    def state(self) -> str:
        """The status, with a collapse told apart from milder warnings."""
        return "collapsed" if self.collapsed else self.status

    @property
    def why_unusable(self) -> str:
        if self.collapsed:
            return self.reason
        return f"failed: {self.reason}" if self.reason else "pending: not computed yet"

    @property
    def has_posterior(self) -> bool:
        return bool(np.isfinite(self["pd_quantile"]).any())

    @property
    def sampled(self) -> bool:
        return self.number("scenarios") > 0

    @property
    def adjusted(self) -> bool:
        return self.usable and not np.array_equal(self["pd"], self["pd_final"])

    @property
    def pools_grades(self) -> bool:
        return self.settings.get("by_grade") is False

    @property
    def label(self) -> str:
        """The calibration's name, and the level of a bound."""
        level = "" if self.confidence is None else f" at {100 * self.confidence:g}%"
        return self.calibration + level

    @property
    def name(self) -> str:
        return cell_name(self.label, self.portfolio, self.year)

    @property
    def observed(self) -> Array:
        """Each grade's default rate; NaN without obligors."""
        with np.errstate(invalid="ignore"):
            return np.asarray(self["defaults"] / self["obligors"])

    def in_window(self, year: int) -> bool:
        window = self.settings["window"]
        return year <= self.year and (not isinstance(window, int) or year > self.year - window)

    def quantile(self, level: float) -> tuple[Array, Array]:
        """Each grade's posterior quantile and its standard error; NaN without a posterior."""
        if not self.has_posterior:
            return np.full(len(self.grades), np.nan), np.full(len(self.grades), np.nan)
        return (
            any_quantile(self["pd_quantile"], self["pd_grid"], level),
            quantile_error(self["pd_quantile_se"], level),
        )

    def marginal(self, grade: int) -> Marginal:
        return Marginal(*(self[name][grade] for name in ("pd_quantile", "pd_grid", "pd_density")))

    def error_of(self, step: str) -> Array:
        """The Monte Carlo error of `pd` or of a later step.

        Only that of `pd` is stored. A later step is given the largest relative error of the
        grades that it can depend on, and the error of the margin's quantile.
        """
        if step == "pd" or not self.adjusted:
            return self["pd_se"]
        relative = self["pd_se"] / self["pd"]
        error = np.where(self["pd_monotone"] > self["pd"], relative.max(), relative)
        if step != "pd_monotone" and "pd_scaled" in self.graded:
            error = np.hypot(error, relative.max())
        error = error * self["pd" if step == "pd_margin" else step]
        if step in ("pd_margin", "pd_with_margin", "pd_final") and "pd_margin" in self.graded:
            error = np.hypot(error, self.quantile(self.settings["margin"])[1])
        floored = (step == "pd_final") & (self["pd_final"] == self.settings["floor"])
        return np.where(floored, 0.0, error)

    def only(self, grades: Collection[str]) -> "Curve":
        kept = [index for index, grade in enumerate(self.grades) if grade in grades]
        graded = {name: values[kept] for name, values in self.graded.items()}
        return replace(self, grades=tuple(self.grades[index] for index in kept), graded=graded)
