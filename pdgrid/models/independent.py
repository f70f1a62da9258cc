"""`independent`: each grade's posterior from its own counts alone (Kiefer)."""

from typing import ClassVar, Literal

import numpy as np
from numpy.random import SeedSequence
from scipy.special import ndtr, ndtri

from pdgrid.models import words
from pdgrid.models.bayesian import BayesianMethod, require_proper
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.method import Variables
from pdgrid.models.ordered.posterior import OrderedPosterior
from pdgrid.models.ordered.proposals import AdaptedProposal, PriorProposal
from pdgrid.models.proposal import Proposal
from pdgrid.numerics.compiled import Floats


class Independent(BayesianMethod):
    description = (
        "Each PD is the {} of its posterior, given the grade's own defaults alone (Kiefer)."
    )
    premises = (
        "Grades do not inform each other, and their PDs need not be in order.",
        words.INDEPENDENT,
    )
    keeps_order: ClassVar[bool] = False

    engine: Literal["montecarlo", "quadrature"] = "quadrature"

    def variables(self) -> Variables:
        return super().variables() | dict.fromkeys(("pd_mode", "pd_naive", "pd_naive_sd"), ())

    def seconds(self, counts: Counts, scenarios: int) -> float:
        return len(counts.grades) * (0.002 + scenarios * 4e-8)

    def posteriors(self, counts: Counts) -> list[OrderedPosterior]:
        pairs = list(zip(counts.each_grade(), self.priors_of(counts.grades), strict=True))
        for grade, prior in pairs:
            require_proper(grade, prior)
        return [OrderedPosterior(*grade.totals(), (prior,)) for grade, prior in pairs]

    def solve(self, counts: Counts) -> Estimate:
        return Estimate.side_by_side([posterior.solve() for posterior in self.posteriors(counts)])

    def prepare(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> list[Proposal]:
        return [
            AdaptedProposal(posterior, scenarios)
            if self.proposal == "adapted"
            else PriorProposal(posterior, scenarios, [posterior.priors[0].drawable()])
            for posterior in self.posteriors(counts)
        ]

    def finish(self, counts: Counts, estimate: Estimate) -> None:
        obligors, defaults = counts.totals()
        with np.errstate(invalid="ignore"):
            rate = estimate.graded["pd_naive"] = defaults / obligors
        estimate.graded["pd_naive_sd"] = np.sqrt(rate * (1 - rate) / obligors)
        estimate.graded["pd_mode"] = np.array([_mode(p) for p in self.posteriors(counts)])
        super().finish(counts, estimate)


def _mode(posterior: OrderedPosterior) -> float:
    """Where the density per unit of PD is highest; NaN if it is flat."""

    def log_density(probits: Floats) -> Floats:
        total = 0.5 * probits**2
        posterior.weigh(probits[None], total)
        return np.asarray(total)

    probits = posterior.chain().nodes[0]
    values = log_density(probits)
    if np.ptp(values[np.isfinite(values)]) < 1e-9:
        return np.nan
    for _ in range(4):  # zoom in on the best node
        best = int(values.argmax())
        probits = np.linspace(
            probits[max(best - 1, 0)], probits[min(best + 1, len(values) - 1)], 65
        )
        values = log_density(probits)
    mode = probits[values.argmax()]
    return float(mode > 0) if abs(mode) > -ndtri(1e-11) else float(ndtr(mode))
