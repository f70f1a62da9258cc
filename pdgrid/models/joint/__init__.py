"""`joint`: ordered long-run PDs of all grades under one correlated factor.

The model is this project's own; docs/methods/joint.md states it in full. Its factor is that of
`models.cycle`. Here, `model` holds the prior on the grades, `levels` has ordered chains for them,
`fit` puts the sampler together, and `proposal` draws from it.
"""

from typing import Self

from numpy.random import SeedSequence
from pydantic import model_validator

from pdgrid.models import words
from pdgrid.models.bayesian import require_proper
from pdgrid.models.cell import Counts
from pdgrid.models.cycle.correlation_prior import Uncertain
from pdgrid.models.cycle.method import CycleMethod, correlation_priors
from pdgrid.models.joint.model import JointModel
from pdgrid.models.joint.proposal import JointProposal
from pdgrid.models.proposal import Proposal


class Joint(CycleMethod):
    description = (
        "Each long-run PD is the {} of its posterior, given all grades and years, when the PDs "
        "are in order and defaults move together with the economy. This model is pdgrid's own, "
        "and not from a published paper."
    )
    premises = (words.ORDERED, words.FACTOR, words.SHARED_FACTOR)
    bias_of_means = (  # from docs/methods/scoreboard.md
        "The means of joint are too high where defaults are few. On agency panels cut down to a "
        "small bank they gave about 1.4 to 1.9 times the true capital. Its medians are nearer the "
        "truth."
    )

    asset_correlation: Uncertain = (0.0, 0.5)
    time_correlation: Uncertain = (0.0, 0.9)

    @model_validator(mode="after")
    def _place_prior(self) -> Self:
        """Experts speak of the long run; the choice is recorded with the other settings."""
        self.__dict__["prior_on"] = self.prior_on or ("long_run" if self.has_expert() else "window")
        return self

    def seconds(self, counts: Counts, scenarios: int) -> float:
        years, grades = counts.obligors.shape
        return 0.05 + scenarios * (5e-9 * years * grades + 4e-8 * (years + grades))

    def prepare(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> list[Proposal]:
        priors = self.priors_of(counts.grades)
        keys = self.asset_correlation, self.time_correlation
        if counts.obligors.any():
            require_proper(counts, priors[-1])
        correlations, settled = correlation_priors(counts, *keys)
        model = JointModel(counts, priors, self.prior_on == "window", correlations)
        return [JointProposal(model, settled, scenarios, pilot)]
