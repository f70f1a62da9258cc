"""The density of ordered PDs given independent defaults, and its quadrature."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from pdgrid.models.cell import Estimate
from pdgrid.models.portfolio_pd import obligor_shares
from pdgrid.numerics.chain import Chain, fit_chain
from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.marginals import marginals_of_cdf
from pdgrid.numerics.normal import log_coefficients
from pdgrid.numerics.priors import (
    Prior,
    add_posterior,
    landmarks,
    log_posteriors,
    prior_table,
    support_edges,
)

EXACT_SPLIT = 16
"""Quadrature cuts each cell of a proposal's grid into this many."""


class OrderedPosterior:
    """The product of each grade's prior and likelihood, on the probit scale."""

    def __init__(self, obligors: Floats, defaults: Floats, priors: tuple[Prior, ...]) -> None:
        self.obligors, self.defaults, self.survivors = obligors, defaults, obligors - defaults
        self.priors = priors
        self.table = prior_table(priors)

    def chain(self, split: int = 1) -> Chain:
        return fit_chain(
            lambda nodes: log_posteriors(self.table, nodes, self.defaults, self.survivors),
            len(self.priors),
            support_edges(self.priors),
            landmarks(self.priors),
            split,
        )

    def log_constant(self) -> float:
        """What turns the integral of the factors into the marginal likelihood."""
        return log_coefficients(self.defaults, self.survivors) - log_chance_of_order(self.priors)

    def weigh(self, probits: Floats, log_weight: Floats, out: Floats | None = None) -> Floats:
        """Add the log density of scenarios, shape (G, n), to `log_weight`; return their PDs."""
        out = np.empty_like(probits) if out is None else out
        _weigh(probits, self.table, self.defaults, self.survivors, log_weight, out)
        return np.asarray(np.exp(out, out=out))

    def solve(self) -> Estimate:
        chain = self.chain(EXACT_SPLIT)
        estimate = estimate_of_chain(chain)
        estimate.overall["log_evidence"] = chain.log_total + self.log_constant()
        mean = (obligor_shares(self.obligors) * estimate.graded["pd"]).sum()
        estimate.overall |= {"portfolio_pd": mean, "portfolio_pd_se": 0.0}
        return estimate


def moments_of_chain(chain: Chain) -> tuple[Floats, Floats]:
    """Each grade's mean PD and its standard deviation."""
    masses, pds = chain.masses(), ndtr(chain.nodes)
    mean = (masses * pds).sum(axis=1)
    return mean, np.sqrt((masses * (pds - mean[:, None]) ** 2).sum(axis=1))


def estimate_of_chain(chain: Chain) -> Estimate:
    mean, sd = moments_of_chain(chain)
    estimate = Estimate.exact(mean)
    estimate.graded["pd_sd"] = sd
    marginals = marginals_of_cdf(chain.nodes, chain.cdf)
    return estimate.with_marginals(marginals, ordered=True)


@lru_cache(maxsize=64)
def log_chance_of_order(priors: Sequence[Prior]) -> float:
    """The log probability that independent draws from the priors come out in order.

    An improper prior has no such probability, and takes that of equal priors, 1 / G!.
    """
    if len(set(priors)) == 1 or any(prior.improper for prior in priors):
        return -math.lgamma(len(priors) + 1)
    nothing = np.zeros(len(priors))
    return OrderedPosterior(nothing, nothing, tuple(priors)).chain(EXACT_SPLIT).log_total


@kernel
def _weigh(
    x: Floats, table: Floats, defaults: Floats, survivors: Floats, total: Floats, log_pd: Floats
) -> None:
    for g in range(len(x)):
        add_posterior(table[g], x[g], defaults[g], survivors[g], total, log_pd[g])
