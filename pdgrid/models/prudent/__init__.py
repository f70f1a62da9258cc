"""`prudent`: Pluto and Tasche's most prudent estimation.

A grade's PD can be no higher than that of the worse grades, so its upper confidence bound is
that of the pool of itself and all of them.
"""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from numpy.random import SeedSequence
from pydantic import BeforeValidator

from pdgrid.models import words
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.correlations import Correlation, Correlations, settle_correlations
from pdgrid.models.keys import Window, number
from pdgrid.models.method import SampledMethod, Variables
from pdgrid.models.proposal import Proposal
from pdgrid.models.prudent.bounds import upper_bound
from pdgrid.models.prudent.proposal import BoundProposal

_level = number("a level from 0.000001 to 0.999999", lambda value: 1e-6 <= value <= 0.999999)

_COUNTS = {
    "binomial": "Each year has its own obligors, and the bound rests on the total of the defaults.",
    "poisson": "The total of the years' defaults is taken as Poisson, given the factor.",
    "cohort": "The first year's obligors are followed through the window.",
}


def _levels(value: Any) -> Any:
    if not isinstance(value, list | tuple | np.ndarray):
        return _level(value)
    levels = tuple(map(_level, value))
    if not 0 < len(set(levels)) == len(levels) <= 100:
        raise ValueError(f"expected 1 to 100 different levels, found {list(levels)}")
    return levels


class Prudent(SampledMethod):
    description = (
        "Each PD is an upper confidence bound for the grade pooled with all worse ones: the most "
        "prudent estimate of Pluto and Tasche."
    )
    premises = (
        "No grade has a higher PD than a worse one.",
        "A bound is conservative by design. It is no best estimate, and has no interval.",
    )

    window: Window = "all"
    engine: Literal["montecarlo", "quadrature"] = "quadrature"
    confidence: Annotated[float | tuple[float, ...], BeforeValidator(_levels)] = 0.75
    counts: Literal["binomial", "poisson", "cohort"] = "binomial"
    asset_correlation: Correlation = 0.0
    time_correlation: Correlation = 0.0

    def explain(self, settings: words.Settings) -> Iterator[str]:
        if self.window != 1:
            yield _COUNTS[self.counts]

    def may_invert(self) -> bool:
        return True

    def coordinates(self) -> dict[str, list[float]]:
        return {"confidence": self.levels()}

    def levels(self) -> list[float]:
        return list(self.confidence) if isinstance(self.confidence, tuple) else [self.confidence]

    def variables(self) -> Variables:
        curves = [*super().variables(), "pd", "pd_se", "pd_by_run", "pd_final"]
        by_level = ("confidence",) if isinstance(self.confidence, tuple) else ()
        return dict.fromkeys(curves, by_level) | {"asset_correlation": (), "time_correlation": ()}

    def seconds(self, counts: Counts, scenarios: int) -> float:
        per_year = 1e-5 + (0.002 if self.asset_correlation else 0) + 2e-7 * scenarios
        return 0.0005 + counts.obligors.size * len(self.levels()) * per_year

    def _pools(self, counts: Counts) -> tuple[list[Counts], Correlations]:
        pools = [counts.pooled(grade, first) for first, grade in enumerate(counts.grades)]
        return pools, settle_correlations(pools[:1], self.asset_correlation, self.time_correlation)

    def solve(self, counts: Counts) -> Estimate:
        pools, correlations = self._pools(counts)
        bounds = [
            [upper_bound(pool, correlations, self.counts, level) for level in self.levels()]
            for pool in pools
        ]
        return correlations.report(Estimate.exact(np.array(bounds)))

    def prepare(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> list[Proposal]:
        pools, correlations = self._pools(counts)
        adapted = self.proposal == "adapted"
        return [BoundProposal(p, correlations, self.counts, self.levels(), adapted) for p in pools]

    def finish(self, counts: Counts, estimate: Estimate) -> None:
        if not isinstance(self.confidence, tuple):
            estimate.graded = {name: values[:, 0] for name, values in estimate.graded.items()}
        if empty := [g for i, g in enumerate(counts.grades) if not counts.obligors[:, i:].any()]:
            estimate.warnings.append(f"no obligors in {empty[0]} or worse, so the bound there is 1")
        super().finish(counts, estimate)
