"""What every method must provide, and the keys that all methods share."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    StrictBool,
    model_serializer,
    model_validator,
)

from pdgrid.errors import suggest
from pdgrid.models import words
from pdgrid.models.adjustments import scale_curve, scaling_mix, scaling_target
from pdgrid.models.by_portfolio import inherited, shared_keys
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.keys import Lower, Table, Window, fraction
from pdgrid.models.margins import (
    CATEGORY_VARIABLES,
    Categories,
    Margin,
    doubts_about,
    margin_amounts,
)
from pdgrid.models.overrides import (
    OVERRIDE_VARIABLES,
    Override,
    check_floor,
    check_overrides,
    overridden,
)
from pdgrid.numerics.axes import level_index
from pdgrid.numerics.priors import Prior

_DOUBTFUL_FLOOR = 0.01
_AS_RELEASED: dict[str, Any] = {
    "estimate": "mean",
    "scale_mix": "window",
    "overrides": {},
    "portfolios": None,
}
"""Keys that 0.1.0 lacked. At these defaults they are not recorded, so its jobs keep their hash."""

Target = Annotated[
    float | Literal["pooled", "average", "bound"],
    BeforeValidator(fraction("pooled", "average", "bound")),
]
Variables = dict[str, tuple[str, ...]]
"""Names in the store, each with the dimensions that it has here beyond its usual ones."""


def _names(value: Any) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple) else ()
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f'expected a list of names such as ["Banks", "States"], found {value!r}')
    return tuple(sorted(set(names)))


def _own_method(given: tuple[type["Method"], dict[str, Any], Any]) -> "Method":
    """From the calibration's class and keys, and one portfolio's table."""
    kind, shared, own = given
    flags = [key for key, field in kind.model_fields.items() if isinstance(field.default, bool)]
    return kind.model_validate(inherited(shared, own, flags))


class Method(Table):
    """A calibration: one method with its settings.

    It also declares what its PD means, so that no other layer needs to know a method by its name.
    """

    description: ClassVar[str] = "The method does not describe itself."
    """What it estimates, for the report. `{}` stands for `mean` or `median`."""
    premises: ClassVar[tuple[str, ...]] = ()
    """What it assumes under any settings."""
    long_run: ClassVar[bool] = False
    """Whether its PD is the mean over good and bad years, and not that of the window's years."""
    skewed: ClassVar[bool] = False
    """Whether the mean of a small PD can be several times the median, so that both are shown."""
    bias_of_means: ClassVar[str] = ""
    """A warning to print wherever its means are the estimate."""
    has_posterior: ClassVar[bool] = False
    keeps_order: ClassVar[bool] = True
    """Whether `pd_final` is made to rise from grade to grade."""
    whole_scale: ClassVar[bool] = False
    """Whether a grade gets a PD even if it has no row in the window."""
    rehearsal: ClassVar[str] = ""
    """A module whose run compiles the kernels that a cell needs last, if it has many."""

    method: str
    window: Window = 1
    engine: Literal["montecarlo", "quadrature"] = "quadrature"
    estimate: Literal["mean", "median"] = "mean"
    scale_to: Target | None = None
    scale_by: Literal["factor", "logit"] = "factor"
    scale_mix: Literal["window", "latest"] = "window"
    scale_up_only: StrictBool = False
    margin: Margin | None = None
    floor: Lower | None = None
    overrides: dict[str, Override] = {}  # noqa: RUF012  (pydantic copies defaults)
    portfolios: Annotated[tuple[str, ...], BeforeValidator(_names)] | None = None
    portfolio: dict[str, Annotated[Any, BeforeValidator(_own_method)]] = Field({}, exclude=True)
    """The whole method of each portfolio that has keys of its own."""

    @model_validator(mode="wrap")
    @classmethod
    def _hand_down(cls, keys: Any, check: Any) -> Any:
        """A portfolio inherits the keys as written, since some defaults depend on other keys."""
        if not isinstance(keys, Mapping) or not isinstance(keys.get("portfolio"), Mapping):
            return check(keys)
        shared = shared_keys(keys)
        check(shared)  # a fault in these is told once, and not again for each portfolio
        tables = {name: (cls, shared, own) for name, own in keys["portfolio"].items()}
        return check({**keys, "portfolio": tables})

    @model_validator(mode="after")
    def _check_adjustments(self) -> Self:
        check_floor(self.overrides, self.floor)
        if self.margin is not None and not self.has_posterior:
            raise ValueError(f"margin is a posterior quantile, and {self.method} has no posterior")
        if self.estimate == "median" and not self.has_posterior:
            raise ValueError(f'estimate = "median" needs a posterior, and {self.method} has none')
        if self.scale_to == "bound" and self.method != "prudent":
            raise ValueError('scale_to = "bound" is for method = "prudent"')
        if self.scale_to is None and (self.scale_by != "factor" or self.scale_up_only):
            raise ValueError("scale_by and scale_up_only need scale_to")
        if self.scale_to is None and self.scale_mix != "window":
            raise ValueError("scale_mix needs scale_to")
        by_portfolio = isinstance(self.margin, Categories) and self.margin.by == "portfolio"
        if by_portfolio and not self.has_portfolio_posterior():
            raise ValueError(
                "margin.by: the portfolio's posterior comes from smooth, joint, and ordered by "
                'Monte Carlo; use one of those, or by = "grade"'
            )
        return self

    @model_serializer(mode="wrap")
    def _record(self, dump: Any) -> dict[str, Any]:
        keys: dict[str, Any] = dump(self)
        for key, value in _AS_RELEASED.items():
            if keys.get(key) == value == type(self).model_fields[key].default:
                del keys[key]
        if self.portfolio:
            shared, tables = self._shared().model_dump(mode="json"), sorted(self.portfolio.items())
            keys["portfolio"] = {name: own._departures(shared) for name, own in tables}
        return keys

    def _departures(self, shared: Mapping[str, Any]) -> dict[str, Any]:
        """The keys in which it differs from those, even where its own are at their defaults."""
        own = self.model_dump(mode="json")
        own |= {key: getattr(self, key) for key in shared if key not in own}
        return {key: value for key, value in own.items() if shared.get(key, ...) != value}

    def _shared(self) -> Self:
        if self.portfolios is None and not self.portfolio:
            return self
        return self.model_copy(update={"portfolios": None, "portfolio": {}})

    def covers(self, portfolio: str) -> bool:
        return self.portfolios is None or portfolio in self.portfolios

    def for_portfolio(self, name: str) -> "Method":
        """The settings of one portfolio's cells. They say nothing of any other portfolio."""
        return self.portfolio.get(name) or self._shared()

    def among(self, portfolios: Iterable[str]) -> Self:
        """Without what it says of other portfolios, so that little travels with a block."""
        if self._shared() is self:
            return self
        chosen = tuple(filter(self.covers, portfolios))
        tables = {name: self.portfolio[name] for name in chosen if name in self.portfolio}
        return self.model_copy(update={"portfolios": chosen, "portfolio": tables})

    def check_portfolios(self, known: Collection[str]) -> None:
        for key in ("portfolios", "portfolio"):
            for name in getattr(self, key) or ():
                if name not in known:
                    hint = suggest(name, known)
                    raise ValueError(f"{key}: there is no portfolio {name!r}; {hint}")
                if not self.covers(name):
                    raise ValueError(f"portfolio.{name}: `portfolios` leaves it out; add it there")

    def check_overrides(self, grades: Sequence[str], years: Sequence[int]) -> None:
        check_overrides(self.overrides, grades, years, self.keeps_order)

    def overrides_in(self, year: int) -> dict[str, Override]:
        return {grade: own for grade, own in self.overrides.items() if own.holds_in(year)}

    def doubts(self) -> list[str]:
        """Warnings that follow from the settings alone. Every cell carries them."""
        found = [] if self.margin is None else doubts_about(self.margin)
        if isinstance(self.margin, Categories) and not self.has_cycle():
            found.append(
                "margin C ignores the cycle, since this calibration takes defaults as independent, "
                'so it is too small for a long-run PD; method = "smooth" allows for the cycle'
            )
        if self.floor is not None and self.floor >= _DOUBTFUL_FLOOR:
            found.append(
                f"floor = {self.floor:g} is a PD of {100 * self.floor:g}%; for {self.floor:g}% "
                f"write {self.floor / 100:g}"
            )
        return found

    def has_cycle(self) -> bool:
        """Whether defaults depend on a common factor."""
        return getattr(self, "asset_correlation", 0) not in (0, (0, 0))

    def pools_grades(self) -> bool:
        """Whether one PD stands for all grades."""
        return False

    def draws_grades_together(self) -> bool:
        """Whether its draws show how the grades move together, as a portfolio's interval needs."""
        return False

    def has_comparable_evidence(self) -> bool:
        return True

    def years_seen(self) -> frozenset[int]:
        """The years whose defaults have shaped its settings, through a reference or an index."""
        return frozenset()

    def has_learned_from(self, history: Counts, years: list[int]) -> bool:
        """Whether the settings were learned from this very portfolio, in any of these years."""
        return False

    def describe_window(self, years: Sequence[int]) -> str:
        """Whether these years were better or worse than usual; empty without an index."""
        return ""

    def priors_of(self, grades: Sequence[str]) -> tuple[Prior, ...]:
        """Each grade's own prior, before any order is imposed. Empty if grades have none."""
        return ()

    def assumptions(self) -> list[str]:
        """Its premises and then its settings, in plain words."""
        settings = self.model_dump(mode="json")
        own = self.explain(settings)
        return [*self.premises, words.window(self.window), *own, *words.correlations(settings)]

    def explain(self, settings: words.Settings) -> Iterator[str]:
        """Sentences about the keys that are the method's own."""
        return iter(())

    def has_portfolio_posterior(self) -> bool:
        return self.engine == "montecarlo" and "portfolio_pd_quantile" in self.variables()

    def check_grades(self, scales: dict[str, list[str]]) -> None:
        """Before any work, raise ValueError if the settings do not fit the portfolios' grades."""

    def uses_moves(self) -> bool:
        """Whether its `Counts` get the moves between grades, where the data have them."""
        return False

    def for_one_year(self) -> Self:
        """Without what it computes beyond the one-year PDs, which stay as they are."""
        return self

    def check_counts(self, counts: Counts, last_year: int) -> None:
        """Raise ValueError if a portfolio's counts, in data up to that year, lack what it needs."""

    def notes_on(self, history: Counts, years: list[int]) -> tuple[str, ...]:
        """Warnings for the cell with these years, from all its portfolio's counts."""
        return ()

    def regroup(self, counts: Counts) -> Counts:
        """The counts under the grades for which results are stored."""
        return counts

    def variables(self) -> Variables:
        """What is stored beyond the variables that every calibration has."""
        steps = {
            "pd_estimate": self.has_posterior,
            "pd_monotone": self.keeps_order and self.may_invert(),
            "pd_scaled": self.scale_to is not None,
            "scale_target": self.scale_to is not None,
            "pd_margin": self.margin is not None,
            "pd_with_margin": self.margin is not None,
        } | dict.fromkeys(CATEGORY_VARIABLES, isinstance(self.margin, Categories))
        steps |= dict.fromkeys(OVERRIDE_VARIABLES, bool(self.overrides))
        return {name: () for name, used in steps.items() if used}

    def coordinates(self) -> dict[str, list[Any]]:
        """The values of dimensions that depend on the settings."""
        return {}

    def may_invert(self) -> bool:
        """Whether a better grade can get a higher `pd` than a worse one."""
        return False

    def seconds(self, counts: Counts, scenarios: int) -> float:
        """A nominal cost, by which the engine sizes tasks. It depends on no machine."""
        return 0.002 + 0.0005 * len(counts.grades)

    def solve(self, counts: Counts) -> Estimate:
        """The deterministic answer."""
        raise NotImplementedError

    def finish(self, counts: Counts, estimate: Estimate) -> None:
        """Add what does not depend on the engine, ending with the steps to `pd_final`."""
        graded = estimate.graded
        graded["obligors"], graded["defaults"] = counts.totals()
        curve = graded["pd"]
        if self.estimate == "median":
            curve = graded["pd_quantile"][:, level_index(0.5)]
        if self.has_posterior:
            graded["pd_estimate"] = curve
        if self.keeps_order and self.may_invert():
            graded["pd_monotone"] = np.maximum.accumulate(curve)
            raised = (graded["pd_monotone"] > curve).reshape(len(curve), -1).any(axis=1)
            if raised.any():
                estimate.warnings.append(
                    f"pd is out of order at {counts.names(raised)}; pd_final takes the running "
                    "maximum"
                )
        self.adjust(counts, estimate)

    def draws_depend_on(self) -> Collection[str]:
        """The adjustments that bear on more than `adjust`, so that changing one redoes a cell."""
        return ()

    def adjust(self, counts: Counts, estimate: Estimate) -> None:
        """The steps from the estimate to `pd_final`, and the cell's last warnings.

        They need only what is stored, so an update can redo them without a new estimate.
        """
        graded = estimate.graded
        curve = graded.get("pd_monotone", graded.get("pd_estimate", graded["pd"]))
        if self.scale_to is not None:
            target = scaling_target(self.scale_to, counts, graded["pd"])
            estimate.overall["scale_target"] = target
            mix = scaling_mix(self.scale_mix, counts)
            curve = scale_curve(curve, mix, target, self.scale_by, self.scale_up_only)
            graded["pd_scaled"] = curve
        if self.margin is not None:
            added = graded["pd_margin"] = margin_amounts(self.margin, curve, estimate)
            if not added.all():
                estimate.warnings.append(
                    f"the margin adds nothing in {counts.names(added == 0)}, where its quantile is "
                    f"not above the {self.estimate}; margin = {{confidence = 0.75}} always adds"
                )
            curve = np.minimum(curve + added, 1)
            curve = np.maximum.accumulate(curve) if self.keeps_order else curve
            graded["pd_with_margin"] = curve
        graded["pd_final"] = np.maximum(curve, self.floor or 0.0)
        if self.overrides:
            pds = {grade: own.pd for grade, own in self.overrides_in(counts.years[-1]).items()}
            values, lowered = overridden(graded["pd_final"], counts.grades, pds, self.keeps_order)
            graded |= values
            estimate.warnings += lowered
        estimate.warnings += [*counts.notes, *self.doubts()]
