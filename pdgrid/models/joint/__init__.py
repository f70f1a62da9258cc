"""`joint`: ordered long-run PDs of all grades under one correlated factor.

Grade g defaults in year t with probability Phi(a_g + u_t), where a_g = Phi^-1(PD_g) / sqrt(1 - rho)
is ordered and u_t = -sqrt(rho / (1 - rho)) S_t. The model is this project's own; docs/joint.md
states it in full. `model` holds its density, and the other modules build the sampler:

- `offsets` approximates the posterior of the yearly offsets u, and `paths` draws from that;
- `levels` holds ordered chains for the grades, given typical offsets;
- `reference` alternates between the two, to find what is typical;
- `survey` weighs a grid of correlations, and `correlation_table` draws from it;
- `fit` puts these together, and `proposal` weights their draws by the true density.
"""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.random import SeedSequence
from pydantic import BeforeValidator, model_validator

from pdgrid.errors import CellFailure
from pdgrid.models.bayesian import BayesianMethod, require_proper
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.correlations import (
    check_correlation,
    pool_of,
    reported_correlations,
    settle_correlations,
)
from pdgrid.models.expert import CountCdf
from pdgrid.models.joint.model import JointModel
from pdgrid.models.joint.proposal import CORRELATION_VARIABLES, JointProposal
from pdgrid.models.keys import Window
from pdgrid.models.method import Variables
from pdgrid.models.portfolio_pd import PORTFOLIO_VARIABLES
from pdgrid.models.proposal import Proposal


def _value_or_range(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return check_correlation(value)
    ends = tuple(map(check_correlation, value))
    if len(ends) != 2 or "estimate" in ends or ends[0] > ends[1]:
        raise ValueError(f"expected a range [low, high], found {list(value)}")
    return ends


Uncertain = Annotated[
    float | Literal["estimate"] | tuple[float, float], BeforeValidator(_value_or_range)
]


class Joint(BayesianMethod):
    ordered_prior: ClassVar[bool] = True

    window: Window = "all"
    engine: Literal["montecarlo"] = "montecarlo"
    proposal: Literal["adapted"] = "adapted"
    asset_correlation: Uncertain = (0.0, 0.5)
    time_correlation: Uncertain = (0.0, 0.9)
    prior_on: Literal["window", "long_run"] | None = None

    @model_validator(mode="after")
    def _place_prior(self) -> Self:
        """Experts speak of the long run; the choice is recorded with the other settings."""
        self.__dict__["prior_on"] = self.prior_on or ("long_run" if self.has_expert() else "window")
        return self

    def variables(self) -> Variables:
        own = (*PORTFOLIO_VARIABLES, *CORRELATION_VARIABLES, "factor_mean", "factor_sd", "pd_pit")
        return super().variables() | dict.fromkeys(own, ())

    def run_size(self) -> int:
        return 4096

    def seconds(self, counts: Counts, scenarios: int) -> float:
        years, grades = counts.obligors.shape
        return 0.05 + scenarios * (5e-9 * years * grades + 4e-8 * (years + grades))

    def prepare(self, counts: Counts, scenarios: int, pilot: SeedSequence) -> list[Proposal]:
        if not counts.obligors.any():
            raise CellFailure("there are no obligors in the window")
        priors = self.priors_of(counts.grades)
        require_proper(counts, priors[-1])
        keys = self.asset_correlation, self.time_correlation
        # While one correlation is estimated, the other stands at the middle of its range.
        asset, time = (sum(key) / 2 if isinstance(key, tuple) else key for key in keys)
        settled = settle_correlations([counts], asset, time)
        ranges = [
            key if isinstance(key, tuple) else (value, value)
            for key, value in zip(keys, settled[:2], strict=True)
        ]
        model = JointModel(counts, priors, self.prior_on == "window", np.array(ranges))
        return [JointProposal(model, settled, scenarios, pilot)]

    def count_cdf(self, grade: Counts, estimate: Estimate) -> CountCdf:
        if self.prior_on == "window":
            return super().count_cdf(grade, estimate)
        return pool_of(grade, reported_correlations(estimate), "binomial").cdf
