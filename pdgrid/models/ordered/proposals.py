"""The two samplers of ordered PD curves."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from pdgrid.models.cell import Estimate
from pdgrid.models.ordered.posterior import OrderedPosterior
from pdgrid.models.portfolio_pd import obligor_shares, portfolio_results, weighted_pd
from pdgrid.models.proposal import WeightedProposal
from pdgrid.numerics.bins import bins_from_quantiles, bins_of_chain, even_scores, locate, refinement
from pdgrid.numerics.compiled import Floats, Ints
from pdgrid.numerics.ladder import Ladder, climb
from pdgrid.numerics.marginals import marginals_of_runs
from pdgrid.numerics.normal import normal_cdfs
from pdgrid.numerics.priors import Prior, log_priors, prior_table
from pdgrid.numerics.sums import Pooled, Scenarios


class _CurveProposal(WeightedProposal):
    """Its quantities are the grades' PDs and then the portfolio's."""

    def __init__(self, posterior: OrderedPosterior, scenarios: int) -> None:
        self.posterior, self.dimensions = posterior, len(posterior.priors)
        self.shares = np.nan_to_num(obligor_shares(posterior.obligors), nan=1 / self.dimensions)
        chain = posterior.chain(refinement(scenarios))
        self.ladder, edges = Ladder.of(chain), bins_of_chain(chain)
        # The portfolio's PD is at most as spread as it would be if all grades moved as one.
        quantiles = normal_cdfs(chain.quantiles(ndtr(even_scores(edges.shape[1]))))
        together = weighted_pd(self.shares, quantiles)
        self.edges = np.vstack([edges, bins_from_quantiles(np.minimum(ndtri(together), 8.3))])
        self.portfolio_edges = ndtr(self.edges[-1:])
        self.centres = np.vstack([quantiles, together])[:, edges.shape[1] // 2].copy()

    def weigh(self, probits: Floats, log_weight: Floats, bins: Ints) -> Scenarios:
        values = np.empty((self.dimensions + 1, len(log_weight)))
        pds = self.posterior.weigh(probits, log_weight, out=values[:-1])
        values[-1:] = weighted_pd(self.shares, pds)
        bins = np.concatenate([bins, locate(self.portfolio_edges, values[-1:])])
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

    def transform(self, uniforms: Floats) -> Scenarios:
        probits, cells, log_density = climb(self.ladder, np.log(uniforms, out=uniforms))
        return self.weigh(probits, -log_density, cells)


class PriorProposal(_CurveProposal):
    """The paper's sampler: ordered draws from the prior, weighted by the likelihood.

    The worst of G ordered uniforms is u^(1/G), and each better one is drawn below it likewise.
    Under the Jeffreys prior these uniforms are the paper's angles. Where the grades' priors
    differ, draws are independent, and those out of order get no weight.
    """

    quasi_random = False

    def __init__(self, posterior: OrderedPosterior, scenarios: int, sources: Sequence[Prior]):
        super().__init__(posterior, scenarios)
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
        return self.weigh(probits, log_weight, locate(self.edges[:grades], probits))
