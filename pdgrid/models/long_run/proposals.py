"""The two samplers of a long-run PD and its factor path."""

import numpy as np
from scipy.special import ndtr, ndtri

from pdgrid.models.cell import Estimate
from pdgrid.models.long_run.posterior import LongRunPosterior
from pdgrid.models.proposal import WeightedProposal
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.marginals import marginals_of_runs
from pdgrid.numerics.normal import weigh_binomials
from pdgrid.numerics.paths import PathTable, draw_paths, log_path_prior, paths_from_prior
from pdgrid.numerics.priors import log_priors, prior_table
from pdgrid.numerics.sampling.bins import bins_of_chain, locate, refinement
from pdgrid.numerics.sampling.ladder import Ladder, climb
from pdgrid.numerics.sampling.sums import Pooled, Scenarios


class _PathProposal(WeightedProposal):
    """Its quantities are the PD, then each year's factor, then each year's point-in-time PD."""

    def __init__(self, posterior: LongRunPosterior, scenarios: int) -> None:
        self.posterior, self.carry = posterior, posterior.theta**posterior.panel.gaps
        self.chain = posterior.fit(0.01, split=2 * refinement(scenarios))[0]
        self.dimensions = 1 + len(self.carry)
        self.edges = bins_of_chain(self.chain)
        median = ndtr(self.chain.quantiles(np.array([0.5]))[0])
        self.centres = np.append(median, np.zeros(2 * len(self.carry)))

    def weigh(self, probits: Floats, paths: Floats, log_weight: Floats) -> Scenarios:
        """Add the PD's prior and the likelihood; `probits` has shape (1, n)."""
        posterior, panel = self.posterior, self.posterior.panel
        log_weight += log_priors(posterior.table, probits)[0]
        yearly = posterior.conditional_pds(probits, paths)
        log_pit = weigh_binomials(yearly, panel.defaults[:, 0], panel.survivors[:, 0], log_weight)
        values = np.concatenate([ndtr(probits), paths, np.exp(log_pit)])
        return Scenarios(log_weight, values, locate(self.edges, probits))

    def estimate(self, pooled: Pooled) -> Estimate:
        estimate = Estimate.sampled(pooled, 1).with_marginals(marginals_of_runs(self.edges, pooled))
        estimate.overall["log_evidence"] += self.posterior.log_constant
        mean, pit = np.split(pooled.mean[1:], 2)
        return self.posterior.complete(estimate, mean, pooled.sd[1 : self.dimensions], pit)


class AdaptedPaths(_PathProposal):
    """Draws the PD near its posterior, and the path near its posterior given that PD."""

    def __init__(self, posterior: LongRunPosterior, scenarios: int) -> None:
        super().__init__(posterior, scenarios)
        self.ladder = Ladder.of(self.chain)
        scores = np.array([-5.5, -4.2, -3.2, *np.linspace(-2.4, 2.4, 9), 3.2, 4.2, 5.5])
        probits = np.unique(self.chain.quantiles(ndtr(scores))[0])
        filtered = [posterior.filter(probit, fineness=4) for probit in probits]
        self.paths = PathTable.of(probits, filtered, self.carry)

    def transform(self, uniforms: Floats) -> Scenarios:
        probits, _, log_pd_density = climb(self.ladder, np.log(uniforms[:1]))
        paths, log_path_density = draw_paths(self.paths, probits[0], ndtri(uniforms[1:]))
        log_weight = log_path_prior(self.carry[:, None], paths) - log_path_density - log_pd_density
        return self.weigh(probits, paths, log_weight)


class PriorPaths(_PathProposal):
    """Tasche's way: paths from their own law, with PDs from the prior."""

    quasi_random = False

    def transform(self, uniforms: Floats) -> Scenarios:
        source = self.posterior.prior.drawable()
        probits = np.clip(ndtri(source.draw(uniforms[:1])), -38, 8.2)
        log_source = log_priors(prior_table([source]), probits)[0]
        log_weight = np.where(np.isfinite(log_source), -log_source, -np.inf)
        return self.weigh(probits, paths_from_prior(self.carry, ndtri(uniforms[1:])), log_weight)
