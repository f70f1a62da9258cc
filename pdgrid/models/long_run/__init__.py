"""`long_run`: the posterior of a long-run PD under a correlated factor (Tasche, 2013)."""

from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np
from numpy.random import SeedSequence
from pydantic import StrictBool, model_validator

from pdgrid.errors import CellFailure
from pdgrid.models import words
from pdgrid.models.bayesian import BayesianMethod, require_proper
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.correlations import (
    Correlations,
    pool_of,
    reported_correlations,
    settle_correlations,
)
from pdgrid.models.cycle.correlation_prior import Uncertain
from pdgrid.models.cycle.method import correlation_priors
from pdgrid.models.cycle.proposal import CORRELATION_VARIABLES
from pdgrid.models.expert import CountCdf
from pdgrid.models.joint.model import JointModel
from pdgrid.models.joint.proposal import JointProposal
from pdgrid.models.keys import Window
from pdgrid.models.long_run.posterior import LongRunPosterior
from pdgrid.models.long_run.proposals import AdaptedPaths, PriorPaths
from pdgrid.models.method import Variables
from pdgrid.models.prior_keys import BoundAsUpper, NamedPrior, PriorKey
from pdgrid.models.proposal import Proposal
from pdgrid.models.prudent.bounds import upper_bound
from pdgrid.numerics.priors import Prior

POOLED = "all"


class LongRun(BayesianMethod):
    description = (
        "The long-run PD is the {} of its posterior when defaults move together with the economy "
        "(Tasche)."
    )
    premises = (words.FACTOR,)
    long_run = True
    takes_bound: ClassVar[bool] = True

    window: Window = "all"
    prior: PriorKey = NamedPrior(kind="uniform")
    asset_correlation: Uncertain = 0.18
    time_correlation: Uncertain = 0.6
    by_grade: StrictBool = False

    @model_validator(mode="after")
    def _check_uncertain(self) -> Self:
        plain = self.engine == "montecarlo" and self.proposal == "adapted" and not self.by_grade
        bounds = (isinstance(getattr(t, "upper", None), BoundAsUpper) for t in self.prior_tables())
        if self.uncertain and (not plain or any(bounds)):
            raise ValueError(
                "with a prior on a correlation, long_run takes no by_grade, quadrature, prior "
                'proposal or bound as upper; for single grades use method = "smooth"'
            )
        return self

    @property
    def uncertain(self) -> bool:
        """Whether a correlation has a prior. The model is then `joint`'s, with one grade."""
        keys = self.asset_correlation, self.time_correlation
        return not all(isinstance(key, float | str) for key in keys)

    def pools_grades(self) -> bool:
        return not self.by_grade

    def draws_grades_together(self) -> bool:
        """Each grade is given a factor of its own, although they share their years."""
        return not (self.by_grade and self.has_cycle())

    def explain(self, settings: words.Settings) -> Iterator[str]:
        yield "Each grade is estimated apart." if self.by_grade else "All grades are pooled."
        yield from super().explain(settings)

    def regroup(self, counts: Counts) -> Counts:
        return counts if self.by_grade else counts.pooled(POOLED)

    def check_grades(self, scales: dict[str, list[str]]) -> None:
        if self.priors.keys() - {POOLED} and not self.by_grade:
            raise ValueError("priors for single grades need by_grade = true")
        super().check_grades(scales)

    def has_portfolio_posterior(self) -> bool:
        return not self.by_grade

    def may_invert(self) -> bool:
        return self.by_grade

    def variables(self) -> Variables:
        own = ["pd_ml", "log_likelihood", "prior_upper", "pd_pit"]
        own += (
            CORRELATION_VARIABLES if self.uncertain else ["asset_correlation", "time_correlation"]
        )
        factor = dict.fromkeys(("factor_mean", "factor_sd"), ("grade",) * self.by_grade)
        return super().variables() | dict.fromkeys(own, ()) | factor

    def seconds(self, counts: Counts, scenarios: int) -> float:
        return counts.obligors.size * (0.002 + 5e-8 * scenarios) + 0.01 * len(counts.grades)

    def posteriors(self, counts: Counts) -> list[LongRunPosterior]:
        grades = counts.each_grade()
        asset, time = self.asset_correlation, self.time_correlation
        if not (isinstance(asset, float | str) and isinstance(time, float | str)):
            raise CellFailure("a prior on a correlation has no quadrature")
        correlations = settle_correlations(grades, asset, time)
        return [LongRunPosterior(g, self._prior(g, correlations), correlations) for g in grades]

    def _prior(self, grade: Counts, correlations: Correlations) -> Prior:
        table = self.priors.get(grade.grades[0], self.prior)
        if isinstance(table, NamedPrior) and isinstance(table.upper, BoundAsUpper):
            bound = upper_bound(grade, correlations, table.upper.counts, table.upper.confidence)
            prior = table.build(bound)
        else:
            prior = table.build()
        require_proper(grade, prior)
        return prior

    def solve(self, counts: Counts) -> Estimate:
        return Estimate.side_by_side([posterior.solve() for posterior in self.posteriors(counts)])

    def prepare(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> list[Proposal]:
        if self.uncertain:
            priors, settled = correlation_priors(
                counts, self.asset_correlation, self.time_correlation
            )
            model = JointModel(counts, (self._prior(counts, settled),), False, priors)
            return [JointProposal(model, settled, scenarios, pilot)]
        proposal = AdaptedPaths if self.proposal == "adapted" else PriorPaths
        return [proposal(posterior, scenarios) for posterior in self.posteriors(counts)]

    def count_cdf(self, grade: Counts, estimate: Estimate) -> CountCdf:
        return pool_of(grade, reported_correlations(estimate), "binomial").cdf

    def finish(self, counts: Counts, estimate: Estimate) -> None:
        if self.uncertain:
            estimate.graded["prior_upper"] = np.array([self.priors_of(counts.grades)[0].support[1]])
        elif not self.by_grade:
            estimate.overall |= {n: estimate.graded.pop(n)[0] for n in ("factor_mean", "factor_sd")}
        super().finish(counts, estimate)
