"""One cell's results, as every table, plot and test reads them."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pdgrid.errors import COLLAPSED
from pdgrid.models.by_portfolio import settings_for
from pdgrid.numerics.axes import level_index
from pdgrid.numerics.lookup import any_quantile, quantile_error
from pdgrid.store.layout import CellResult
from pdgrid.store.record import meaning_of, method_of
from pdgrid.store.variables import COMMON, FAILED, OK, PENDING, WARNING
from pdgrid.tables.book import NO_YEAR
from pdgrid.tables.scale import Scale

if TYPE_CHECKING:
    from pdgrid.models.method import Method

Array = NDArray[Any]

COLLAPSE = "collapsed"
STEPS = ("estimate", "scaling", "margin", "floor", "override")
_ROUNDING = 5e-4
BESIDE_ESTIMATES = ("obligors", "defaults", "ess", "scenarios")
"""The numbers that mean something even where a cell's estimates do not."""


def has_collapsed(reason: str) -> bool:
    return reason.startswith(COLLAPSED) or f"; {COLLAPSED}" in reason


def state_of(status: str, reason: str) -> str:
    """The status, with a collapse told apart from milder warnings."""
    return COLLAPSE if status == WARNING and has_collapsed(reason) else status


def label_of(calibration: str, confidence: float | None) -> str:
    """The calibration's name, and the level of a bound."""
    if confidence is None or np.isnan(confidence):
        return calibration
    return f"{calibration} at {100 * confidence:g}%"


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
    skewed: bool
    status: str
    reason: str
    grades: tuple[str, ...]
    graded: dict[str, Array] = field(default_factory=dict)
    """Arrays whose first axis is the grade."""
    overall: dict[str, Array] = field(default_factory=dict)
    factor_years: tuple[int, ...] = ()

    @classmethod
    def levels_of(
        cls, calibration: str, record: Mapping[str, Any], cell: CellResult, dims: Mapping[str, Any]
    ) -> Iterator["Curve"]:
        """A decoded cell at each of its confidence levels. `dims` are the stored variables'."""
        values, reason = dict(cell.values), cell.reason
        if cell.status == PENDING:
            values, reason = {}, ""
        elif cell.status == FAILED or has_collapsed(reason):
            values = {name: values[name] for name in BESIDE_ESTIMATES}
        if has_collapsed(reason) and cell.status != FAILED:
            values["pd_collapsed"], dims = cell.values["pd"], {**dims, "pd_collapsed": dims["pd"]}
        grades, years = tuple(cell.labels["grade"]), tuple(cell.labels.get("factor_year", ()))
        recorded = record["job"]["calibration"][calibration]
        settings = settings_for(recorded, cell.portfolio)
        if "portfolio" in recorded:  # some arrays may be there for other portfolios' settings
            own = COMMON.keys() | settings.keys()
            values = {n: v for n, v in values.items() if n in own or not np.isnan(v).all()}
        skewed = meaning_of(record, calibration)["skewed"]
        for index, level in enumerate(np.array([settings.get("confidence")]).ravel().tolist()):
            graded, overall = dict[str, Array](), dict[str, Array]()
            for name, value in values.items():
                if "confidence" in dims[name]:
                    value = np.asarray(value.take(index, dims[name].index("confidence") - 2))
                (graded if "grade" in dims[name] else overall)[name] = value
            key = calibration, cell.portfolio, cell.year, level
            yield cls(*key, settings, skewed, cell.status, reason, grades, graded, overall, years)

    @cached_property
    def method(self) -> "Method":
        return method_of(self.settings)

    def __getitem__(self, name: str) -> Array:
        """One value for each grade; NaN if the cell has none."""
        return self.graded[name] if name in self.graded else np.full(len(self.grades), np.nan)

    def number(self, name: str) -> float:
        """A value of the whole cell; NaN if it has none."""
        return float(self.overall.get(name, np.nan))

    @property
    def collapsed(self) -> bool:
        return self.state == COLLAPSE

    @property
    def usable(self) -> bool:
        return self.status in (OK, WARNING) and not self.collapsed

    @property
    def state(self) -> str:
        return state_of(self.status, self.reason)

    @property
    def why_unusable(self) -> str:
        if self.collapsed:
            return self.reason
        return f"failed: {self.reason}" if self.reason else "pending: not computed yet"

    @property
    def complaint(self) -> str:
        """The status and reason of a cell that is not `ok`."""
        return f"{WARNING}: {self.reason}" if self.status == WARNING else self.why_unusable

    @property
    def has_posterior(self) -> bool:
        return bool(np.isfinite(self["pd_quantile"]).any())

    @property
    def sampled(self) -> bool:
        return self.number("scenarios") > 0

    @property
    def adjusted(self) -> bool:
        return self.usable and not np.array_equal(self.estimate, self["pd_final"])

    @property
    def estimate(self) -> Array:
        """Where the adjustments start. A store without `pd_estimate` starts them at `pd`."""
        return self.graded.get("pd_estimate", self["pd"])

    @property
    def statistic(self) -> str:
        """What the estimate is of the posterior: `mean` or `median`. Empty without one."""
        return (self.settings.get("estimate") or "mean") if self.has_posterior else ""

    @property
    def other_statistic(self) -> str:
        """What is shown beside the estimate: the mean by a median, the median by a skewed mean."""
        if self.statistic == "median":
            return "mean"
        return "median" if self.statistic and self.skewed else ""

    def median_beside(self, name: str) -> dict[str, Array]:
        """The medians under that name, if the estimate is a skewed mean; otherwise nothing."""
        return {name: self.quantile(0.5)[0]} if self.other_statistic == "median" else {}

    def finals(self, title: str) -> dict[str, Array]:
        """Columns for a comparison: the final PDs, and the median if they rest on a skewed mean."""
        return {title: self["pd_final"]} | self.median_beside(f"{title}, median")

    def steps(self) -> dict[str, Array]:
        """The PDs after each step to `pd_final`; a step that is not taken changes nothing.

        The first includes the running maximum, where a method needs that to be in order.
        """
        ordered = self.graded.get("pd_monotone", self.estimate)
        scaled = self.graded.get("pd_scaled", ordered)
        raised = self.graded.get("pd_with_margin", scaled)
        floored = self.graded.get("pd_before_override", self["pd_final"])
        return dict(zip(STEPS, (ordered, scaled, raised, floored, self["pd_final"]), strict=True))

    @property
    def overrides(self) -> dict[str, str]:
        """The reason for each grade whose final PD is an override."""
        grades = np.array(self.grades, object)[np.isfinite(self["pd_override"])]
        return {grade: self.settings["overrides"][grade]["reason"] for grade in grades}

    @property
    def overridden_pds(self) -> dict[str, float]:
        return {grade: self.settings["overrides"][grade]["pd"] for grade in self.overrides}

    def override_columns(self) -> dict[str, Array]:
        """For records by grade; none for a cell without an override."""
        if not (reasons := self.overrides):
            return {}
        columns = {name: self[name] for name in ("pd_before_override", "pd_override")}
        return columns | {"override_reason": np.array([*map(reasons.get, self.grades)], object)}

    def undercuts(self) -> list[str]:
        """A warning if scaling has taken final PDs below the estimate, margin and floor included.

        An override that does so is among the cell's own warnings.
        """
        ratios = self.steps()["floor"] / self.estimate
        if not (low := (ratios < 1 - _ROUNDING) & (self["pd_final"] < self.estimate)).any():
            return []
        grades = "every grade" if low.all() else ", ".join(np.array(self.grades, object)[low])
        most = 1 - ratios[low].min()
        return [
            f"the final PD is below the estimate in {grades}, by up to {most:.1%}, "
            "because scale_to lowers the curve; with few defaults set scale_up_only = true"
        ]

    @property
    def pools_grades(self) -> bool:
        return self.method.pools_grades()

    @property
    def label(self) -> str:
        return label_of(self.calibration, self.confidence)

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

    def portfolio_quantile(self, level: float) -> float:
        """Of the posterior of the obligor-weighted PD; NaN if that is not stored."""
        stored = self.overall.get("portfolio_pd_quantile")
        return np.nan if stored is None else float(stored[level_index(level)])

    def posterior(self, statistic: str) -> tuple[Array, Array]:
        """Each grade's `mean` or `median`, and its standard error."""
        return self.quantile(0.5) if statistic == "median" else (self["pd"], self["pd_se"])

    def error_of(self, step: str) -> Array:
        """The Monte Carlo error of `pd` or of a later step.

        Only those of `pd` and of the quantiles are stored. A later step is given the largest
        relative error of the grades that it can depend on, and the error of the margin's quantile.
        """
        if step == "pd":
            return self["pd_se"]
        own = self.posterior(self.statistic)[1]
        if step == "pd_estimate" or not self.adjusted:
            return own
        relative = own / self.estimate
        error = np.where(self["pd_monotone"] > self.estimate, relative.max(), relative)
        if step != "pd_monotone" and "pd_scaled" in self.graded:
            error = np.hypot(error, relative.max())
        is_margin = step.startswith("pd_margin")
        error = error * (self.estimate if is_margin else self[step])
        if is_margin or step in ("pd_with_margin", "pd_final"):
            error = np.hypot(error, self._margin_error())
        fixed = (self["pd_final"] == self.settings["floor"]) | np.isfinite(self["pd_override"])
        return np.where(fixed & (step == "pd_final"), 0.0, error)

    def _margin_error(self) -> Array | float:
        margin = self.settings["margin"]
        if not isinstance(margin, Mapping):
            return 0.0 if margin is None else self.quantile(margin)[1]
        if not self.has_posterior:
            return 0.0
        error = self.quantile(margin["confidence"])[1] / self.quantile(0.5)[0]
        return np.asarray(error * self.steps()["scaling"])

    def only(self, grades: Collection[str] | None) -> "Curve":
        """For drawing some grades. Compute nothing from it: shares and errors need all grades."""
        kept = [index for index, grade in enumerate(self.grades) if not grades or grade in grades]
        graded = {name: values[kept] for name, values in self.graded.items()}
        return replace(self, grades=tuple(self.grades[index] for index in kept), graded=graded)


def grades_of(curves: Iterable[Curve], scale: Scale) -> list[str]:
    """The grades that any of the curves has, best first; a pooled grade is last."""
    return scale.arrange(grade for curve in curves for grade in curve.grades)


def grouped(curves: Iterable[Curve], *keys: str) -> dict[Any, list[Curve]]:
    """The curves that are alike in these attributes, in the order in which they come."""
    groups: dict[Any, list[Curve]] = {}
    for curve in curves:
        groups.setdefault(attrgetter(*keys)(curve), []).append(curve)
    return groups


def along(labels: Sequence[Any], own: Sequence[Any], values: Array) -> Array:
    """Values whose first axis has the `own` labels, at other labels: NaN where they have none."""
    padded = np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])
    position = {label: index for index, label in enumerate(own)}
    return padded[[position.get(label, -1) for label in labels]]
