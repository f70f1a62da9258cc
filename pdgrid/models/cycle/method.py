"""The job keys and stored variables of a method with all grades under one factor."""

from collections.abc import Sequence
from typing import ClassVar, Literal

from pdgrid.errors import CellFailure
from pdgrid.models.bayesian import BayesianMethod
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.correlations import (
    LARGEST_FIT,
    Correlations,
    pool_of,
    reported_correlations,
    settle_correlations,
)
from pdgrid.models.cycle.correlation_prior import CorrelationPrior, Uncertain
from pdgrid.models.cycle.index import CreditCycle
from pdgrid.models.cycle.model import CorrelationPriors
from pdgrid.models.cycle.proposal import CORRELATION_VARIABLES
from pdgrid.models.expert import CountCdf
from pdgrid.models.keys import Window
from pdgrid.models.method import Variables
from pdgrid.models.portfolio_pd import PORTFOLIO_VARIABLES


class CycleMethod(BayesianMethod):
    long_run = True
    skewed = True
    rehearsal = "pdgrid.models.cycle.rehearsal"
    ordered_prior: ClassVar[bool] = True

    window: Window = "all"
    engine: Literal["montecarlo"] = "montecarlo"
    proposal: Literal["adapted"] = "adapted"
    asset_correlation: Uncertain
    time_correlation: Uncertain
    prior_on: Literal["window", "long_run"] | None = None

    def variables(self) -> Variables:
        own = (*PORTFOLIO_VARIABLES, *CORRELATION_VARIABLES, "factor_mean", "factor_sd", "pd_pit")
        return super().variables() | dict.fromkeys(own, ())

    def credit_cycle(self) -> CreditCycle | None:
        """The index that the factor follows, if there is one."""
        return None

    def describe_window(self, years: Sequence[int]) -> str:
        cycle = self.credit_cycle()
        return cycle.describe(years) if cycle else ""

    def run_size(self) -> int:
        return 4096

    def count_cdf(self, grade: Counts, estimate: Estimate) -> CountCdf:
        if self.prior_on == "window":
            return super().count_cdf(grade, estimate)
        return pool_of(grade, reported_correlations(estimate), "binomial").cdf


def correlation_priors(
    counts: Counts, asset: Uncertain, time: Uncertain
) -> tuple[CorrelationPriors, Correlations]:
    """The priors, and the fit of any correlation that is to be estimated.

    While one correlation is estimated, the other stands at its prior's median.
    """
    if not counts.obligors.any():
        raise CellFailure("there are no obligors in the window")
    given = [
        None if isinstance(key, str) else CorrelationPrior.of(key, top)
        for key, top in zip((asset, time), LARGEST_FIT, strict=True)
    ]
    middles: list[float | str] = [float(p.quantile(0.5)) if p else "estimate" for p in given]
    settled = settle_correlations([counts], *middles)
    rho, theta = (p or CorrelationPrior(v, v) for p, v in zip(given, settled[:2], strict=True))
    return (rho, theta), settled
