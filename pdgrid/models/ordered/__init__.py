"""`ordered`: the posterior of the grades' PDs, given that they rise from best to worst.

The posterior is the product of each grade's prior and binomial likelihood on p_1 < ... < p_G, as
in *Estimation of Probabilities for Ordered Sets and Application to Calibration of Rating Models*.
"""

import math
from dataclasses import replace
from typing import ClassVar, Self

from numpy.random import SeedSequence
from pydantic import model_validator

from pdgrid.models import words
from pdgrid.models.bayesian import BayesianMethod, require_proper
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.keys import Upper
from pdgrid.models.method import Variables
from pdgrid.models.ordered.posterior import OrderedPosterior
from pdgrid.models.ordered.proposals import AdaptedProposal, PriorProposal
from pdgrid.models.portfolio_pd import PORTFOLIO_VARIABLES
from pdgrid.models.proposal import Proposal
from pdgrid.numerics.priors import Prior


class Ordered(BayesianMethod):
    description = (
        "Each PD is the {} of its posterior, given the defaults of all grades and that PDs rise "
        "from the best grade to the worst. A grade without defaults is informed by its "
        "neighbours."
    )
    premises = (words.ORDERED, words.INDEPENDENT, words.SMOOTHING)
    ordered_prior: ClassVar[bool] = True

    max_angle: Upper | None = None
    """The paper's cap on the worst grade's angle, as a share of a right angle."""

    @model_validator(mode="after")
    def _check_cap(self) -> Self:
        if self.max_angle is not None and (self.proposal != "prior" or self.has_expert()):
            raise ValueError(
                'max_angle caps the sampler of proposal = "prior" with a named prior; to limit '
                'the PDs themselves, write prior = {kind = "jeffreys", upper = 0.5}'
            )
        return self

    def variables(self) -> Variables:
        return super().variables() | dict.fromkeys(PORTFOLIO_VARIABLES, ())

    def seconds(self, counts: Counts, scenarios: int) -> float:
        per_scenario = 1e-8 if self.proposal == "adapted" else 6e-8
        return 0.001 + len(counts.grades) * (scenarios * per_scenario if scenarios else 5e-4)

    def posterior(self, counts: Counts) -> OrderedPosterior:
        priors = self.priors_of(counts.grades)
        require_proper(counts, priors[-1])
        return OrderedPosterior(*counts.totals(), priors)

    def solve(self, counts: Counts) -> Estimate:
        return self.posterior(counts).solve()

    def prepare(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> list[Proposal]:
        posterior = self.posterior(counts)
        if self.proposal == "adapted":
            return [AdaptedProposal(posterior, scenarios)]
        sources = [prior.drawable() for prior in posterior.priors]
        if self.max_angle is not None:
            cap = math.sin(0.5 * math.pi * self.max_angle) ** 2
            sources = [
                Prior((replace(source.pieces[0], cap=min(cap, source.pieces[0].cap)),))
                for source in sources
            ]
        return [PriorProposal(posterior, scenarios, sources)]
