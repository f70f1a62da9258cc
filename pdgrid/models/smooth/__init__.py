"""`smooth`: long-run PDs on a smooth curve, under one correlated factor.

The model is this project's own; docs/methods/smooth.md states it in full. Its factor is that of
`models.cycle`. Here, `prior` holds the curve's prior and `reference` what it may be centred on;
`level`, `shapes` and `split` draw a curve, `fit` tunes them, and `proposal` puts them together.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.random import SeedSequence
from pydantic import BeforeValidator, model_validator

from pdgrid.models import words
from pdgrid.models.bayesian import require_proper
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.cycle.correlation_prior import BetaCorrelation, Uncertain
from pdgrid.models.cycle.method import CycleMethod, correlation_priors
from pdgrid.models.cycle.model import CycleModel
from pdgrid.models.expert import EXPERT_VARIABLES, check_expert
from pdgrid.models.keys import number
from pdgrid.models.method import Variables
from pdgrid.models.portfolio_pd import obligor_shares
from pdgrid.models.prior_keys import NamedPrior, PriorKey
from pdgrid.models.proposal import Proposal
from pdgrid.models.smooth.explanation import curve_prior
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
}
VAGUE = {"span": 6.0, "span_spread": 0.33, "evenness": 20.0}
NEAR_REFERENCE = {"level_spread": 0.7, "span_spread": 0.25, "evenness": 40.0}
DOUBT, FAR_LEVEL_SPREAD, FAR_LEVEL_RISE = 0.3, 1.5, 0.4
"""With this probability a reference says nothing of the shape, and this little of the level. That
part leans upwards, because a few defaults can refute a high reference but not a low one."""
LEARNED_KEYS = (*NEAR_REFERENCE, "reference_doubt", "asset_correlation", "time_correlation")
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
        self.__dict__ |= {k: v for k, v in defaults.items() if getattr(self, k) is None}
        return self

    def check_grades(self, scales: dict[str, list[str]]) -> None:
        if self.reference is not None:
            for scale in dict.fromkeys(map(tuple, scales.values())):
                self.reference.check(scale)

    def variables(self) -> Variables:
        own = ("pd_reference", "reference_fit") if self.reference else ()
        kept = {k: v for k, v in super().variables().items() if k not in EXPERT_VARIABLES}
        return kept | dict.fromkeys(own, ())

    def seconds(self, counts: Counts, scenarios: int) -> float:
        years, grades = counts.obligors.shape
        return 0.06 + scenarios * (5e-9 * years * grades + 4e-8 * years + 1e-7 * grades)

    def explain(self, settings: words.Settings) -> Iterator[str]:
        return curve_prior(settings)

    def priors_of(self, grades: Sequence[str]) -> tuple[Prior, ...]:
        """The prior is on the portfolio."""
        return ()

    def years_seen(self) -> frozenset[int]:
        if self.reference is None or self.reference.source is None:
            return frozenset()
        first, last = self.reference.source.years
        return frozenset(range(first, last + 1))

    def has_learned_from(self, history: Counts, years: list[int]) -> bool:
        source = self.reference and self.reference.source
        return bool(source and source.knows(history, years))

    def notes_on(self, history: Counts, years: list[int]) -> tuple[str, ...]:
        source = self.reference and self.reference.source
        if not source or not self.has_learned_from(history, years):
            return ()
        share = f", as one of {source.portfolios:,} portfolios" if source.portfolios > 1 else ""
        return (
            f"the reference was learned from these very counts{share}, so they count twice and "
            "the intervals are too narrow; learn it from other years or other portfolios",
        )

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
        return [self.sampler(counts, scenarios, pilot)]

    def sampler(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> SmoothProposal:
        keys = self.asset_correlation, self.time_correlation
        correlations, settled = correlation_priors(counts, *keys)
        require_proper(counts.pooled(counts.grades[-1]), self.prior.build())
        model = CycleModel(counts, self.prior_on == "window", correlations)
        return SmoothProposal(model, self.curve_priors(counts), settled, scenarios, pilot)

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
        super().finish(counts, estimate)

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
