"""`smooth`: long-run PDs on a smooth curve, under one correlated factor.

The model is this project's own; docs/methods/smooth.md states it in full. Its factor is that of
`models.cycle`. Here, `prior` holds the curve's prior and `reference` what it may be centred on;
`level`, `shapes` and `split` draw a curve, `fit` tunes them, `links` draws the link to an index,
`drift` moves the long-run curve, and `proposal` puts them together.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.random import SeedSequence
from pydantic import BeforeValidator, model_serializer, model_validator

from pdgrid.models import words
from pdgrid.models.bayesian import require_proper
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.cycle.correlation_prior import BetaCorrelation, CorrelationPrior, Uncertain
from pdgrid.models.cycle.index import CreditCycle, CycleKey, LinkKey
from pdgrid.models.cycle.link import LARGEST_LINK, Link
from pdgrid.models.cycle.method import CycleMethod, correlation_priors
from pdgrid.models.cycle.model import CycleModel
from pdgrid.models.cycle.proposal import LINK_VARIABLES
from pdgrid.models.cycle.source import Source
from pdgrid.models.expert import EXPERT_VARIABLES, check_expert
from pdgrid.models.keys import SCALING_KEYS, number
from pdgrid.models.lifetime import curves
from pdgrid.models.lifetime.explanation import lifetime_in_words
from pdgrid.models.lifetime.keys import (
    HETEROGENEITY,
    MOVE_CORRELATION,
    LifetimeKey,
    MacroScenario,
    check_scenarios,
    curve_names,
)
from pdgrid.models.lifetime.scaling import Scaling
from pdgrid.models.method import Variables
from pdgrid.models.portfolio_pd import obligor_shares
from pdgrid.models.prior_keys import NamedPrior, PriorKey
from pdgrid.models.proposal import Proposal
from pdgrid.models.smooth.explanation import curve_prior, drift_in_words, index_and_link
from pdgrid.models.smooth.prior import CurvePrior, Normal
from pdgrid.models.smooth.proposal import SmoothProposal
from pdgrid.models.smooth.reference import ReferenceKey
from pdgrid.numerics.axes import level_index
from pdgrid.numerics.priors import Prior

LIMITS = {
    "span": (0.05, 25.0),
    "span_spread": (0.02, 1.0),
    "evenness": (1.0, 10_000.0),
    "level_spread": (0.05, 3.0),
    "reference_doubt": (0.0, 0.9),
    "drift": (0.0, 5.0),
}
VAGUE = {"span": 6.0, "span_spread": 0.33, "evenness": 20.0}
NEAR_REFERENCE = {"level_spread": 0.7, "span_spread": 0.25, "evenness": 40.0}
DOUBT, FAR_LEVEL_SPREAD, FAR_LEVEL_RISE = 0.3, 1.5, 0.4
"""With this probability a reference says nothing of the shape, and this little of the level. That
part leans upwards, because a few defaults can refute a high reference but not a low one."""
LEARNED_KEYS = (*NEAR_REFERENCE, "reference_doubt", "asset_correlation", "time_correlation")
USUAL_LINK = BetaCorrelation(alpha=4, beta=2)
_UNIFORM = NamedPrior(kind="uniform")


def _within(key: str) -> BeforeValidator:
    low, high = LIMITS[key]
    return BeforeValidator(
        number(f"a number from {low:g} to {high:,g}", lambda v: low <= v <= high)
    )


class Smooth(CycleMethod):
    description = (
        "Each long-run PD is the {} of its posterior, given all grades and years, when the PDs "
        "lie on a smooth rising curve and defaults move together with the economy. This model is "
        "pdgrid's own, and not from a published paper."
    )
    premises = (words.ORDERED, words.FACTOR, words.SHARED_FACTOR, words.SMOOTHING)
    whole_scale: ClassVar[bool] = True
    tops_up: ClassVar[bool] = True

    estimate: Literal["mean", "median"] = "median"
    prior: PriorKey = _UNIFORM
    asset_correlation: Uncertain = BetaCorrelation(alpha=1.5, beta=10)
    time_correlation: Uncertain = BetaCorrelation(alpha=1.5, beta=4)
    reference: ReferenceKey | None = None
    reference_doubt: Annotated[float, _within("reference_doubt")] | None = None
    span: Annotated[float, _within("span")] | None = None
    span_spread: Annotated[float, _within("span_spread")] | None = None
    evenness: Annotated[float, _within("evenness")] | None = None
    level_spread: Annotated[float, _within("level_spread")] | None = None
    cycle: CycleKey | None = None
    link: LinkKey | None = None
    drift: Annotated[float, _within("drift")] | None = None
    lifetime: LifetimeKey = None
    macro_scenarios: tuple[MacroScenario, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_learned(cls, keys: Any) -> Any:
        """What a learned reference says of other keys is their default."""
        reference = keys.get("reference") if isinstance(keys, dict) else None
        if not isinstance(reference, Mapping) or not isinstance(reference.get("pds"), Mapping):
            return keys
        learned = {key: value for key, value in reference.items() if key in LEARNED_KEYS}
        own = {key: value for key, value in reference.items() if key not in LEARNED_KEYS}
        return learned | keys | {"reference": own}

    @model_validator(mode="after")
    def _fill_in(self) -> Self:
        """Defaults that depend on the reference are recorded with the other settings."""
        if self.priors:
            raise ValueError(
                "priors: smooth has one prior, on the portfolio's PD; give what you know of single "
                'grades as a reference, or use method = "joint"'
            )
        if self.reference is None:
            for key in ("level_spread", "reference_doubt"):
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} needs a reference")
            defaults: dict[str, object] = VAGUE | {
                "prior_on": "long_run" if self.has_expert() else "window"
            }
        else:
            if self.prior != _UNIFORM:
                raise ValueError("give a prior or a reference, not both: each sets the level")
            defaults = NEAR_REFERENCE | {"prior_on": "long_run", "reference_doubt": DOUBT}
        if self.cycle is not None:
            defaults["link"] = USUAL_LINK
            if self.asset_correlation in (0, (0, 0)):
                raise ValueError("cycle has no effect with asset_correlation = 0; remove one")
            if "estimate" in (self.asset_correlation, self.time_correlation):
                raise ValueError(
                    'with cycle, a correlation cannot be "estimate"; leave it out to have it '
                    "estimated under its prior, or give a number"
                )
        elif self.link is not None:
            raise ValueError("link needs a cycle")
        defaults["drift"] = self._usual_drift()
        self.__dict__ |= {k: v for k, v in defaults.items() if getattr(self, k) is None}
        self._fill_in_lifetime()
        return self

    def _fill_in_lifetime(self) -> None:
        """Without a factor nothing shifts the moves, and without drift the chain is a plain one."""
        if self.macro_scenarios is not None:
            if self.lifetime is None:
                raise ValueError("macro_scenarios needs lifetime, as in lifetime = {years = 10}")
            if not self.has_cycle():
                raise ValueError("macro_scenarios have no effect with asset_correlation = 0")
            regression = self.cycle and self.cycle.regression
            try:
                check_scenarios(self.macro_scenarios, [*regression.variables] if regression else [])
            except ValueError as error:
                raise ValueError(f"macro_scenarios: {error}") from None
        if self.lifetime is not None:
            defaults = {
                "move_correlation": MOVE_CORRELATION if self.has_cycle() else 0.0,
                "heterogeneity": HETEROGENEITY if self.drift else 0.0,
            }
            unset = {k: v for k, v in defaults.items() if getattr(self.lifetime, k) is None}
            self.__dict__["lifetime"] = self.lifetime.model_copy(update=unset)

    def _curves(self) -> curves.Settings | None:
        if self.lifetime is None:
            return None
        return curves.Settings(
            self.lifetime, self.macro_scenarios or (), self.cycle, self.drift or 0
        )

    def _usual_drift(self) -> float:
        """None in a job that 0.2.0 could run, since an upgrade must not change a filed model."""
        return 0.0 if self.cycle is None and self.lifetime is None else 1.0

    @model_serializer(mode="wrap")
    def _record(self, dump: Any) -> dict[str, Any]:
        """Keys that 0.2.0 lacked are recorded only if used, so that its jobs keep their hash."""
        keys: dict[str, Any] = super()._record(dump)
        for key in ("cycle", "link", "lifetime", "macro_scenarios"):
            if getattr(self, key) is None:
                keys.pop(key, None)
        if self.drift == self._usual_drift() == 0:
            keys.pop("drift", None)
        return keys

    def check_grades(self, scales: dict[str, list[str]]) -> None:
        if self.reference is not None:
            for scale in dict.fromkeys(map(tuple, scales.values())):
                self.reference.check(scale)
        if self.lifetime and self.lifetime.migrations:
            try:
                self.lifetime.migrations.check_scales([*dict.fromkeys(map(tuple, scales.values()))])
            except ValueError as error:
                raise ValueError(f"lifetime.migrations: {error}") from None

    def uses_moves(self) -> bool:
        return self.lifetime is not None

    def for_one_year(self) -> Self:
        return self.model_copy(update={"lifetime": None, "macro_scenarios": None})

    def check_counts(self, counts: Counts, last_year: int) -> None:
        if settings := self._curves():
            settings.check(counts, last_year)

    def coordinates(self) -> dict[str, list[Any]]:
        if self.lifetime is None:
            return {}
        horizons = list(range(1, self.lifetime.years + 1))
        return {"macro_scenario": curve_names(self.macro_scenarios or ()), "horizon": horizons}

    def doubts(self) -> list[str]:
        return super().doubts() + (self.reference.doubts() if self.reference else [])

    def variables(self) -> Variables:
        own = ["pd_reference", "reference_fit"] if self.reference else []
        if self.cycle:
            own += ["cycle_index", "cycle_fit", *LINK_VARIABLES]
        if self.lifetime:
            own += curves.VARIABLES
        kept = {k: v for k, v in super().variables().items() if k not in EXPERT_VARIABLES}
        return kept | dict.fromkeys(own, ())

    def run_size(self) -> int:
        return 1024

    def seconds(self, counts: Counts, scenarios: int) -> float:
        years, grades = counts.obligors.shape
        own = 0.06 + scenarios * (5e-9 * years * grades + 4e-8 * years + 1e-7 * grades)
        return own + settings.seconds(grades, scenarios) if (settings := self._curves()) else own

    def explain(self, settings: words.Settings) -> Iterator[str]:
        yield from curve_prior(settings)
        if self.cycle and self.link is not None:
            yield from index_and_link(self.cycle, self.link)
        if self.drift:
            yield drift_in_words(self.drift)
        if lifetime := self._curves():
            yield from lifetime_in_words(lifetime)

    def credit_cycle(self) -> CreditCycle | None:
        return self.cycle

    def priors_of(self, grades: Sequence[str]) -> tuple[Prior, ...]:
        """The prior is on the portfolio."""
        return ()

    def years_seen(self) -> frozenset[int]:
        """An index is standardised over all its years, so each of its values has seen them all."""
        learned = self.reference and self.reference.source
        years = set(learned.years_seen() if learned else ())
        return frozenset(years.union(self.cycle.years() if self.cycle else ()))

    def _sources_that_know(self, history: Counts, years: list[int]) -> dict[str, Source]:
        tables = {"reference": self.reference, "cycle": self.cycle}
        sources = {key: table.source for key, table in tables.items() if table and table.source}
        return {key: source for key, source in sources.items() if source.knows(history, years)}

    def has_learned_from(self, history: Counts, years: list[int]) -> bool:
        return bool(self._sources_that_know(history, years))

    def notes_on(self, history: Counts, years: list[int]) -> tuple[str, ...]:
        notes = []
        for key, source in self._sources_that_know(history, years).items():
            share = f", as one of {source.portfolios:,} portfolios" if source.portfolios > 1 else ""
            others = "other years or other portfolios" if key == "reference" else "other portfolios"
            notes.append(
                f"the {key} was learned from these very counts{share}, so they count twice and "
                f"the intervals are too narrow; learn it from {others}"
            )
        return tuple(notes)

    def curve_priors(self, counts: Counts) -> list[CurvePrior]:
        """The parts of the prior, with the widest last."""
        weights = obligor_shares(counts.totals()[0])
        if self.reference is None:
            given = {key: getattr(self, key) for key in VAGUE}
            return [CurvePrior.even(weights, self.prior.build(), **given)]
        assert self.level_spread and self.reference_doubt is not None
        spreads = {key: getattr(self, key) for key in NEAR_REFERENCE}
        near = CurvePrior.about(self.reference.logits(counts.grades), weights, self.span, **spreads)
        assert isinstance(near.level, Normal)
        level = Normal(near.level.mean + FAR_LEVEL_RISE, max(FAR_LEVEL_SPREAD, self.level_spread))
        far, doubt = CurvePrior.even(weights, level, **VAGUE), self.reference_doubt
        parts = [near._replace(probability=1 - doubt), far._replace(probability=doubt)]
        return parts if doubt else parts[:1]

    def prepare(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> list[Proposal]:
        sampler = self.sampler(counts, scenarios, pilot)
        if (settings := self._curves()) is None:
            return [sampler]
        model = curves.CurveModel(settings, counts, Scaling.expected(self, counts, sampler, pilot))
        return [curves.WithCurves(sampler, model, pilot)]

    def sampler(
        self, counts: Counts, scenarios: int, pilot: SeedSequence, link: Link | None = None
    ) -> SmoothProposal:
        """`link` stands in for the keys `cycle` and `link`."""
        if self.cycle and self.link is not None:
            prior = CorrelationPrior.of(self.link, LARGEST_LINK)
            link = link or Link.of(self.cycle.at(counts.years.tolist()), prior)
        keys = self.asset_correlation, self.time_correlation
        correlations, settled = correlation_priors(counts, *keys)
        require_proper(counts.pooled(counts.grades[-1]), self.prior.build())
        model = CycleModel(counts, self.prior_on == "window", correlations, link)
        priors = self.curve_priors(counts)
        return SmoothProposal(model, priors, settled, scenarios, pilot, self.drift or 0.0)

    def weigh_experts(self, counts: Counts, estimate: Estimate) -> None:
        """The expert speaks of the whole portfolio, so nothing is stored by grade."""
        pool = counts.pooled("all")
        check = check_expert(
            self.prior.build(), pool, self.count_cdf(pool, estimate), "the portfolio"
        )
        estimate.warnings += check.warnings

    def finish(self, counts: Counts, estimate: Estimate) -> None:
        if self.reference is not None:
            pds = np.array([self.reference.pds[grade] for grade in counts.grades])
            estimate.graded["pd_reference"] = pds
            estimate.warnings += self._conflicts(counts, estimate)
        if self.cycle is not None:
            index = self.cycle.at(counts.years.tolist())
            known = np.isin(counts.years, self.cycle.years())
            estimate.overall["cycle_index"] = np.where(known, index.mean, np.nan)
            estimate.warnings += self.cycle.doubts_about(counts.years.tolist())
        if settings := self._curves():
            estimate.warnings += settings.doubts_about(counts)
        super().finish(counts, estimate)
        if settings:
            year, median = int(counts.years[-1]), self.estimate == "median"
            curves.tie_to_pds(estimate, settings, year, self.scale_by, median)

    def draws_depend_on(self) -> Collection[str]:
        """Lifetime curves start from the scaled PDs."""
        return SCALING_KEYS if self.lifetime else ()

    def _conflicts(self, counts: Counts, estimate: Estimate) -> list[str]:
        assert self.level_spread
        expected = float(
            (obligor_shares(counts.totals()[0]) * estimate.graded["pd_reference"]).sum()
        )
        quantiles = estimate.overall["portfolio_pd_quantile"]
        low, median, high = (quantiles[level_index(level)] for level in (0.005, 0.5, 0.995))
        apart = abs(math.log(median / expected)) > 1.645 * self.level_spread
        if apart and not low < expected < high:
            how = f"it puts the portfolio at {100 * expected:.3g}%, they at {100 * median:.3g}%"
        elif (fit := estimate.overall.get("reference_fit", 1)) < 0.05:
            how = f"the probability that it describes them is {fit:.1%}"
        else:
            return []
        return [f"the counts contradict the reference: {how}; check that it suits this portfolio"]
