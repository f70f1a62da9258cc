"""Upper bounds by Monte Carlo over the factor's paths.

Each path gives the probability of at most the observed defaults at two close PDs: the
deterministic bound and a little above. The mean probabilities fix a line in normal scores, and the
bound is where that line meets 1 - confidence. So the deterministic bound decides only where the
line is measured, and a wrong one would show.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, gammaincc, log_ndtr, ndtr, ndtri

from pdgrid.errors import CellFailure
from pdgrid.models.cell import Counts, Estimate
from pdgrid.models.correlations import Correlations, pool_of
from pdgrid.models.proposal import WeightedProposal
from pdgrid.models.prudent.bounds import upper_bound
from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.normal import log_tails
from pdgrid.numerics.paths import paths_from_prior
from pdgrid.numerics.sampling.sums import COLLAPSED_BELOW, Pooled, Scenarios

_MOST_CONVOLVED = 1e6


class BoundProposal(WeightedProposal):
    """Its quantities are each level's probability at the first PD, then at the second.

    The adapted paths are built from principal components, and shifted along the first towards
    the good years that a high confidence level rests on. The shift's likelihood ratio is part of
    the quantities, so all weights are 1.
    """

    def __init__(
        self,
        grade: Counts,
        correlations: Correlations,
        counts: str,
        levels: Sequence[float],
        adapted: bool,
    ) -> None:
        self.correlations, self.levels, self.quasi_random = correlations, np.array(levels), adapted
        self.bounds = np.array([upper_bound(grade, correlations, counts, g) for g in levels])
        self.open = np.flatnonzero(self.bounds < 1)
        self.pool, self.defaults = pool_of(grade, correlations, counts), int(grade.defaults.sum())
        years, rho = len(self.pool.obligors), correlations.asset
        if counts == "binomial" and (years - 1) * self.defaults**2 > _MOST_CONVOLVED:
            raise CellFailure(
                f"{self.defaults} defaults over {years} years are too many for binomial counts "
                'by Monte Carlo; use engine = "quadrature" or counts = "poisson"'
            )
        self.dimensions = max(years, 1)
        self.edges, self.centres = np.zeros((0, 2)), np.zeros(2 * len(levels))
        self.loadings = paths_from_prior(self.pool.carry, np.eye(years))
        self.shifts, count_variance = np.zeros(len(levels)), 0.15 / (self.defaults + 1)
        self.step = 0.01 * math.sqrt(count_variance + rho / self.dimensions)
        if adapted and years:
            self.loadings, spread = _rotated(self.loadings, self.pool.obligors)
            share = rho * spread / (rho * spread + (1 - rho) * count_variance)
            self.shifts = np.maximum(ndtri(self.levels), 0) * math.sqrt(share)

    def transform(self, uniforms: Floats) -> Scenarios:
        scores, size, rho = ndtri(uniforms), uniforms.shape[1], self.pool.rho
        values = np.zeros((2, len(self.levels), size))
        for level in self.open:
            shift = self.shifts[level]
            paths = self.loadings @ scores + shift * self.loadings[:, :1]
            ratio = np.exp(-shift * (scores[0] + 0.5 * shift))
            for side in range(2):
                probit = ndtri(self.bounds[level]) + side * self.step
                yearly = (probit - math.sqrt(rho) * paths) / math.sqrt(1 - rho)
                values[side, level] = ratio * self._at_most(yearly)
        return Scenarios(np.zeros(size), values.reshape(-1, size), np.zeros((0, size), np.uint32))

    def _at_most(self, probits: Floats) -> Floats:
        pool, k = self.pool, self.defaults
        if pool.counts == "poisson":
            return np.asarray(
                gammaincc(k + 1, (pool.obligors[:, None] * ndtr(probits)).sum(axis=0))
            )
        if pool.counts == "cohort" or len(probits) == 1:
            survival = np.exp(log_ndtr(-probits).sum(axis=0))
            return np.asarray(betainc(pool.exposed - k, k + 1, survival))
        return np.asarray(_convolve(probits, pool.obligors, k))

    def estimate(self, pooled: Pooled) -> Estimate:
        count, live = len(self.levels), self.open
        estimate = Estimate.exact(self.bounds[None].copy())
        by_run = estimate.graded["pd_by_run"] = np.ones((1, count, len(pooled.runs)))
        mean, above = pooled.mean[live], pooled.mean[count + live]
        slope = (ndtri(above) - ndtri(mean)) / self.step
        probits = ndtri(self.bounds[live]) + (ndtri(1 - self.levels[live]) - ndtri(mean)) / slope
        bounds = ndtr(probits)
        rate = -np.exp(0.5 * (ndtri(mean) ** 2 - probits**2)) / slope  # d(bound) / d(probability)
        estimate.graded["pd"][0, live] = bounds
        estimate.graded["pd_se"][0, live] = rate * pooled.se[live]
        by_run[0, live] = (bounds + rate * (pooled.by_run[live].T - mean)).T
        shares = mean**2 / (mean**2 + pooled.sd[live] ** 2)
        estimate.overall["ess"] = pooled.count * shares.min(initial=1)
        if estimate.overall["ess"] < COLLAPSED_BELOW:
            estimate.warn_of_collapse(pooled.count)
        return self.correlations.report(estimate)


def _rotated(loadings: Floats, obligors: Floats) -> tuple[Floats, float]:
    """Loadings whose first score is the obligor-weighted mean factor, and that mean's variance."""
    direction = loadings.T @ (obligors / obligors.sum())
    spread = float(direction @ direction)
    first = loadings @ direction / math.sqrt(spread)
    variances, axes = np.linalg.eigh(loadings @ loadings.T - np.outer(first, first))
    rest = (axes * np.sqrt(np.maximum(variances, 0)))[:, :0:-1]
    return np.column_stack([first, rest]), spread


@kernel
def _convolve(probits: Floats, obligors: Floats, most: int) -> Floats:
    """The probability that the years' binomial counts sum to at most `most`, for each path."""
    years, size = probits.shape
    log_choose = np.zeros((years, most + 1))
    for t in range(years):
        for j in range(1, most + 1):
            log_choose[t, j] = log_choose[t, j - 1] + np.log(max(obligors[t] - j + 1, 0.0) / j)
    out, total, after = np.zeros(size), np.empty(most + 1), np.empty(most + 1)
    for s in range(size):
        total[:] = 0.0
        total[0] = 1.0
        for t in range(years):
            log_p, log_q = log_tails(probits[t, s])
            after[:] = 0.0
            for j in range(most + 1):
                log_chance = log_choose[t, j] + j * log_p + (obligors[t] - j) * log_q
                if log_chance > -35:
                    chance = math.exp(log_chance)
                    for i in range(most + 1 - j):
                        after[np.uintp(i + j)] += chance * total[i]
            total, after = after, total
        for chance in total:
            out[s] += chance
    return out
