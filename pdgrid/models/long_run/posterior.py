"""One grade's long-run PD, with the factor integrated out by the exact filter."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import ndtr

from pdgrid.errors import CellFailure
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.correlations import Correlations, most_likely_pd, panel_of
from pdgrid.models.ordered.posterior import EXACT_SPLIT, estimate_of_chain
from pdgrid.numerics.chain import Chain, Rows, fit_chain
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.factor import Filtered, log_likelihood_laplace, run_filter
from pdgrid.numerics.normal import log_coefficients
from pdgrid.numerics.priors import Prior, landmarks, log_priors, prior_table, support_edges

_TAIL = 1e-12
_MOST_NODES = 600


class LongRunPosterior:
    """The filter runs at a few dozen probits, and a spline through them stands for it between."""

    def __init__(self, grade: Counts, prior: Prior, correlations: Correlations) -> None:
        self.grade, self.prior, self.correlations = grade, prior, correlations
        self.panel, self.table = panel_of(grade), prior_table([prior])
        self.rho, self.theta = correlations[:2]
        self.log_constant = log_coefficients(grade.defaults, grade.survivors)

    def filter(self, probit: float, fineness: float = 1.0) -> Filtered:
        return run_filter(self.panel, np.array([probit]), self.rho, self.theta, fineness)

    def conditional_pds(self, probits: Floats | float, factor: Floats) -> Floats:
        """The probits of the point-in-time PDs."""
        return (probits - math.sqrt(self.rho) * factor) / math.sqrt(1 - self.rho)

    def fit(self, tolerance: float, split: int) -> tuple[Chain, Callable[[Floats], Floats]]:
        """The posterior, and a map from probits to each year's E[S], E[S^2] and log E[PD_t]."""
        from scipy.interpolate import CubicSpline

        @cache
        def laplace(probit: float) -> float:
            return log_likelihood_laplace(self.panel, np.array([probit]), self.rho, self.theta)

        rough = self._chain(np.vectorize(laplace), 1)
        low, high = rough.quantiles(np.array([_TAIL, 1 - _TAIL]))[0]
        nodes = np.linspace(low, high, 9)
        values = np.array([self._evaluate(node) for node in nodes])
        log_density = rough.log_marginal[0] - rough.log_total
        doubtful = np.arange(len(nodes) - 1)
        while len(doubtful):  # bisect wherever the spline misses by enough to matter
            if len(nodes) > _MOST_NODES:
                raise CellFailure("the likelihood of the long-run PD is too rough to integrate")
            middles = 0.5 * (nodes[doubtful] + nodes[doubtful + 1])
            found = np.array([self._evaluate(middle) for middle in middles])
            miss = np.abs(CubicSpline(nodes, values[:, 0])(middles) - found[:, 0])
            ends = np.interp([nodes[doubtful], nodes[doubtful + 1]], rough.nodes[0], log_density)
            matters = np.exp(0.5 * np.minimum(np.fmax(*ends), 0))
            wrong = (doubtful + np.arange(len(doubtful)))[miss * matters > tolerance]
            nodes = np.insert(nodes, doubtful + 1, middles)
            values = np.insert(values, doubtful + 1, found, axis=0)
            doubtful = np.sort(np.concatenate([wrong, wrong + 1]))
        curve, moments = CubicSpline(nodes, values[:, 0]), CubicSpline(nodes, values[:, 1:])

        def log_likelihood(probits: Floats) -> Floats:
            inside = np.clip(probits, nodes[0], nodes[-1])
            outward = np.minimum((probits - inside) * curve(inside, 1), 0)
            return np.asarray(curve(inside) + outward)

        def moments_at(probits: Floats) -> Floats:
            return np.asarray(moments(np.clip(probits, nodes[0], nodes[-1])))

        return self._chain(log_likelihood, split), moments_at

    def _chain(self, log_likelihood: Callable[[Floats], Floats], split: int) -> Chain:
        def log_factors(rows: Rows) -> Floats:
            probits = rows.spread(rows.grid)
            return np.asarray(log_priors(self.table, probits) + log_likelihood(probits))

        priors = [self.prior]
        return fit_chain(log_factors, 1, support_edges(priors), landmarks(priors), split)

    def _evaluate(self, probit: float) -> Floats:
        filtered = self.filter(probit)
        factor = filtered.factor
        pit = ndtr(self.conditional_pds(probit, factor))
        mean, square, pd = ((filtered.marginal * v).sum(axis=1) for v in (factor, factor**2, pit))
        return np.concatenate([[filtered.log_likelihood], mean, square, np.log(pd + 1e-300)])

    def solve(self) -> Estimate:
        chain, moments_at = self.fit(3e-5, EXACT_SPLIT)
        estimate = estimate_of_chain(chain)
        estimate.overall["log_evidence"] = chain.log_total + self.log_constant
        masses = chain.masses()[0][:, None]
        mean, square, log_pit = np.split(moments_at(chain.nodes[0]), 3, axis=1)
        mean, square, pit = ((masses * v).sum(axis=0) for v in (mean, square, np.exp(log_pit)))
        return self.complete(estimate, mean, np.sqrt(np.maximum(square - mean**2, 0)), pit)

    def complete(self, estimate: Estimate, mean: Floats, sd: Floats, pit: Floats) -> Estimate:
        """Add the factor's moments by year, and what does not depend on the engine."""
        pd_ml, estimate.overall["log_likelihood"] = most_likely_pd(self.grade, self.correlations)
        own = {"factor_mean": mean, "factor_sd": sd, "pd_pit": pit, "pd_ml": pd_ml}
        own["prior_upper"] = self.prior.support[1]
        estimate.graded |= {name: np.array([value]) for name, value in own.items()}
        return self.correlations.report(estimate)
