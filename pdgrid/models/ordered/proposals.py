"""The two samplers of ordered PD curves."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from pdgrid.models.cell import Estimate
from pdgrid.models.ordered.posterior import OrderedPosterior
from pdgrid.models.portfolio_pd import obligor_shares, portfolio_results, weighted_pd
from pdgrid.models.proposal import WeightedProposal
from pdgrid.numerics.beta_density import pds_of
from pdgrid.numerics.chain import Chain
from pdgrid.numerics.compiled import Floats, Ints
from pdgrid.numerics.compiled.elementary import logs
from pdgrid.numerics.marginals import marginals_of_runs
from pdgrid.numerics.priors import Prior, log_priors, prior_table
from pdgrid.numerics.sampling.bins import (
    bins_from_quantiles,
    bins_of_chain,
    even_scores,
    locate,
    refinement,
)
from pdgrid.numerics.sampling.ladder import Ladder, climb_in_place
from pdgrid.numerics.sampling.sums import Pooled, Scenarios


class _CurveProposal(WeightedProposal):
    """Its quantities are the grades' PDs and then the portfolio's."""

    def __init__(self, posterior: OrderedPosterior, chain: Chain) -> None:
        self.posterior, self.dimensions = posterior, len(posterior.priors)
        self.shares = np.nan_to_num(obligor_shares(posterior.obligors), nan=1 / self.dimensions)
        edges = bins_of_chain(chain)
        # The portfolio's PD is at most as spread as it would be if all grades moved as one.
        quantiles = pds_of(chain.quantiles(ndtr(even_scores(edges.shape[1]))))
        together = weighted_pd(self.shares, quantiles)
        self.edges = np.vstack([edges, bins_from_quantiles(np.minimum(ndtri(together), 8.3))])
        self.portfolio_edges = ndtr(self.edges[-1:])
        self.centres = np.vstack([quantiles, together])[:, edges.shape[1] // 2].copy()

    def weigh(self, probits: Floats, log_weight: Floats, bins: Ints) -> Scenarios:
        """`bins` has the grades' rows filled in, and one more for the portfolio."""
        values = np.empty((self.dimensions + 1, len(log_weight)))
        pds = self.posterior.weigh(probits, log_weight, out=values[:-1])
        values[-1:] = weighted_pd(self.shares, pds)
        bins[-1:] = locate(self.portfolio_edges, values[-1:])
        return Scenarios(log_weight, values, bins)

    def estimate(self, pooled: Pooled) -> Estimate:
        marginals = marginals_of_runs(self.edges, pooled)
        estimate = Estimate.sampled(pooled, self.dimensions).with_marginals(marginals, ordered=True)
        estimate.overall["log_evidence"] += self.posterior.log_constant()
        if self.posterior.obligors.any():
            estimate.overall |= portfolio_results(pooled, marginals, self.dimensions)
        return estimate


class AdaptedProposal(_CurveProposal):
    """Draws from a coarse quadrature of the posterior, and weights by the true density."""

    def __init__(self, posterior: OrderedPosterior, scenarios: int) -> None:
        chain = posterior.chain(refinement(scenarios))
        super().__init__(posterior, chain)
        self.ladder = Ladder.of(chain)

    def transform(self, uniforms: Floats) -> Scenarios:
        bins = np.empty((self.dimensions + 1, uniforms.shape[1]), np.uint32)
        probits = logs(uniforms)
        return self.weigh(probits, -climb_in_place(self.ladder, probits, bins), bins)


class PriorProposal(_CurveProposal):
    """The paper's sampler: ordered draws from the prior, weighted by the likelihood.

    The worst of G ordered uniforms is u^(1/G), and each better one is drawn below it likewise.
    Under the Jeffreys prior these uniforms are the paper's angles. Where the grades' priors
    differ, draws are independent, and those out of order get no weight.
    """

    quasi_random = False

    def __init__(self, posterior: OrderedPosterior, scenarios: int, sources: Sequence[Prior]):
        super().__init__(posterior, posterior.chain(refinement(scenarios)))
        self.sources, self.source_table = sources, prior_table(sources)

    def transform(self, uniforms: Floats) -> Scenarios:
        grades, log_order = self.dimensions, 0.0
        if len(set(self.sources)) == 1:
            roots = uniforms ** (1 / np.arange(1, grades + 1))[:, None]
            uniforms, log_order = np.cumprod(roots[::-1], axis=0)[::-1], math.lgamma(grades + 1)
        drawn = [source.draw(row) for source, row in zip(self.sources, uniforms, strict=True)]
        probits = np.clip(ndtri(drawn), -38, 8.2)
        log_source = log_priors(self.source_table, probits).sum(axis=0) + log_order
        possible = (np.diff(probits, axis=0) >= 0).all(axis=0) & np.isfinite(log_source)
        log_weight = np.where(possible, -log_source, -np.inf)
        bins = np.pad(locate(self.edges[:grades], probits), ((0, 1), (0, 0)))
        return self.weigh(probits, log_weight, bins)
