"""The density of ordered PDs given independent defaults, and its quadrature."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pdgrid.models.cell import Estimate
from pdgrid.models.portfolio_pd import obligor_shares
from pdgrid.numerics.beta_density import add_log_betas, log_betas_along, pds_of
from pdgrid.numerics.chain import Chain, Rows, fit_chain
from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.marginals import marginals_of_cdf
from pdgrid.numerics.normal import LOG_ROOT_TWO_PI, log_coefficients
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
        self.table, self.edges, self.landmarks = _described(priors)
        self.powers = None
        """Where each prior is one Beta on all of (0, 1), it is as good as more counts."""
        if self.table.shape[1] == 1 and not len(self.edges):
            counts = np.full_like(defaults, -LOG_ROOT_TWO_PI, float), defaults, self.survivors
            self.powers = self.table[:, 0, :3] + np.column_stack(counts)

    def chain(self, split: int = 1) -> Chain:
        return fit_chain(self._log_factors, len(self.priors), self.edges, self.landmarks, split)

    def _log_factors(self, rows: Rows) -> Floats:
        if self.powers is None:
            nodes = rows.spread(rows.grid)
            return np.asarray(log_posteriors(self.table, nodes, self.defaults, self.survivors))
        return log_betas_along(rows.grid, rows.starts, rows.size, self.powers)

    def log_constant(self) -> float:
        """What turns the integral of the factors into the marginal likelihood."""
        return log_coefficients(self.defaults, self.survivors) - log_chance_of_order(self.priors)

    def weigh(self, probits: Floats, log_weight: Floats, out: Floats | None = None) -> Floats:
        """Add the log density of scenarios, shape (G, n), to `log_weight`; return their PDs."""
        out = np.empty_like(probits) if out is None else out
        if self.powers is not None:
            add_log_betas(probits, self.powers, log_weight.reshape(1, -1), out)
            return out
        _weigh(probits, self.table, self.defaults, self.survivors, log_weight, out)
        return np.asarray(np.exp(out, out=out))

    def solve(self) -> Estimate:
        chain = self.chain(EXACT_SPLIT)
        estimate = estimate_of_chain(chain)
        estimate.overall["log_evidence"] = chain.log_total + self.log_constant()
        mean = (obligor_shares(self.obligors) * estimate.graded["pd"]).sum()
        estimate.overall |= {"portfolio_pd": mean, "portfolio_pd_se": 0.0}
        return estimate


@lru_cache(maxsize=64)
def _described(priors: tuple[Prior, ...]) -> tuple[Floats, Floats, Floats]:
    return prior_table(priors), support_edges(priors), landmarks(priors)


def moments_of_chain(chain: Chain) -> tuple[Floats, Floats]:
    """Each grade's mean PD and its standard deviation."""
    masses, pds = chain.masses(), chain.rows.spread(pds_of(chain.rows.grid))
    mean = np.einsum("gn,gn->g", masses, pds)
    pds -= mean[:, None]
    return mean, np.sqrt(np.einsum("gn,gn,gn->g", masses, pds, pds))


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
