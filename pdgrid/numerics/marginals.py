"""From a distribution function on a grid to what is stored: quantiles and a density.

A marginal is close to normal on the probit scale, so the probit of a quantile is nearly linear in
the normal score of its probability. Quantiles are interpolated there, by a monotone cubic. The
density's grid is the set of quantiles at evenly spaced scores, and the density at a point is the
probability between its two neighbours over their distance. The trapezoid rule on that grid
therefore returns the probability that the grid spans, 0.9998, even where the density is singular.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pdgrid.numerics.axes import GRID_SCORES, PROBABILITIES
from pdgrid.numerics.compiled import Floats, Ints, kernel
from pdgrid.numerics.normal import normal_cdfs
from pdgrid.numerics.sums import Pooled

_SCORES = ndtri(PROBABILITIES)
_STEP = GRID_SCORES[1] - GRID_SCORES[0]
_PADDED_SCORES = np.concatenate([GRID_SCORES[:1] - _STEP, GRID_SCORES, GRID_SCORES[-1:] + _STEP])
_NEAREST = np.rint((_SCORES - _PADDED_SCORES[0]) / _STEP).astype(int)
PADDED_LEVELS: Floats = ndtr(_PADDED_SCORES)
"""The probabilities at the density's grid, with one more at each end."""
_LEVELS, _LEVEL_SCORES = np.append(PROBABILITIES, PADDED_LEVELS), np.append(_SCORES, _PADDED_SCORES)


class Marginals(NamedTuple):
    """One row per quantity."""

    quantile: Floats
    quantile_se: Floats
    grid: Floats
    density: Floats


def marginals_of_cdf(edges: Floats, cdf: Floats) -> Marginals:
    """Marginals from exact distribution functions, given at probits `edges`; shapes (H, B + 1)."""
    probits = _quantiles(edges, cdf, ndtri(cdf), _LEVELS, _LEVEL_SCORES)[0]
    return _marginals(probits, np.zeros((len(edges), len(PROBABILITIES))))


def marginals_of_runs(edges: Floats, pooled: Pooled) -> Marginals:
    """Marginals from the runs' histograms.

    A quantile's standard error is that of the distribution function at it, by the formula of
    `Pooled`, over the density there.
    """
    by_run, cdf = _cumulate(np.array([run.histogram for run in pooled.runs]), pooled.scale)
    probits, cells, fractions = _quantiles(edges, cdf, ndtri(cdf), _LEVELS, _LEVEL_SCORES)
    stored, padded = np.split(probits, [len(PROBABILITIES)], axis=1)
    # A few bins are too noisy for a density, so the slope is taken across 0.46 in the score.
    slopes = (padded[:, _NEAREST + 4] - padded[:, _NEAREST - 4]) / (8 * _STEP)
    slopes *= np.exp(0.5 * (_SCORES**2 - stored**2))
    # A run of n even points places a probability only to within 1/n. Runs can agree on it
    # exactly and yet all be off, so the error is never put below a quarter of that.
    least = 0.25 * math.sqrt(len(pooled.runs)) / pooled.count
    errors = _cdf_errors(by_run, cdf, cells[:, : len(PROBABILITIES)], fractions)
    return _marginals(probits, np.maximum(errors, least) * slopes)


def _marginals(probits: Floats, errors: Floats) -> Marginals:
    stored, padded = np.split(normal_cdfs(probits), [len(PROBABILITIES)], axis=1)
    return Marginals(stored.copy(), errors, *density_between(padded))


def density_between(padded_grid: Floats) -> tuple[Floats, Floats]:
    """The stored grid and density, from the quantiles at `PADDED_LEVELS`."""
    # Where single precision is ample, rounding the grid to it halves the compressed size.
    roomy = (np.diff(padded_grid) > 1e-4 * padded_grid[:, 1:]).all(axis=1, keepdims=True)
    grid = np.where(roomy & (padded_grid > 1e-30), padded_grid.astype(np.float32), padded_grid)
    width = np.maximum(grid[:, 2:] - grid[:, :-2], 1e-38)
    return grid[:, 1:-1], (PADDED_LEVELS[2:] - PADDED_LEVELS[:-2]) / width


@kernel
def _knot_slope(x: Floats, z: Floats, cell: int, other: int) -> float:
    """dx/dz at the knot that two cells share: a parabola's, limited to keep the cubic monotone."""
    span = z[cell + 1] - z[cell]
    own = (x[cell + 1] - x[cell]) / span
    if other < 0 or other + 1 >= len(x) or not 0 < z[other + 1] - z[other] < np.inf:
        return own
    other_span = z[other + 1] - z[other]
    beside = (x[other + 1] - x[other]) / other_span
    return min((own * other_span + beside * span) / (span + other_span), 3 * min(own, beside))


@kernel
def _quantiles(
    edges: Floats, cdf: Floats, scores: Floats, levels: Floats, level_scores: Floats
) -> tuple[Floats, Ints, Floats]:
    """Quantiles as probits, and each one's cell and place in it."""
    shape = len(edges), len(levels)
    quantile, fractions = np.empty(shape), np.empty(shape)
    cells = np.empty(shape, np.int64)
    for h in range(len(edges)):
        x, f, z, j = edges[h], cdf[h], scores[h], 0
        for k in range(len(levels)):
            j = j if levels[k] > levels[k - 1] else 0
            while j < len(x) - 2 and f[j + 1] < levels[k]:
                j += 1
            span, rise = z[j + 1] - z[j], x[j + 1] - x[j]
            if 0 < span < np.inf:
                t = (level_scores[k] - z[j]) / span
                left = span * _knot_slope(x, z, j, j - 1) - rise
                right = span * _knot_slope(x, z, j, j + 1) - rise
                at = x[j] + t * rise + t * (1 - t) * ((1 - t) * left - t * right)
            else:  # the first or last cell with any weight
                t = (levels[k] - f[j]) / (f[j + 1] - f[j])
                at = x[j] + t * rise
            quantile[h, k], cells[h, k], fractions[h, k] = at, j, t
    return quantile, cells, fractions


@kernel
def _cumulate(histograms: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Each run's cumulative share of all weight, shape (H, B + 1, runs), and their sum."""
    runs, rows, bins = histograms.shape
    by_run, cdf = np.zeros((rows, bins + 1, runs)), np.zeros((rows, bins + 1))
    for h in range(rows):
        for b in range(bins):
            total = 0.0
            for r in range(runs):
                by_run[h, b + 1, r] = by_run[h, b, r] + scale[r] * histograms[r, h, b]
                total += by_run[h, b + 1, r]
            cdf[h, b + 1] = total
        for b in range(bins + 1):
            cdf[h, b] /= cdf[h, bins]
    return by_run, cdf


@kernel
def _cdf_errors(by_run: Floats, cdf: Floats, cells: Ints, fractions: Floats) -> Floats:
    """Each run's residual at a quantile is interpolated over four edges, as the quantile is."""
    rows, edges, runs = by_run.shape
    errors, residuals = np.empty(cells.shape), np.empty((edges + 2, runs))
    for h in range(rows):
        residuals[0] = residuals[-1] = 0.0
        for j in range(edges):
            for r in range(runs):
                residuals[j + 1, r] = by_run[h, j, r] - cdf[h, j] * by_run[h, -1, r]
        for k in range(cells.shape[1]):
            j, t, squares = cells[h, k], fractions[h, k], 0.0
            before, after = -0.5 * t * (1 - t) ** 2, -0.5 * t * t * (1 - t)
            right = t * t * (3 - 2 * t) - before
            left = 1 - before - right - after
            for r in range(runs):
                near = left * residuals[j + 1, r] + right * residuals[j + 2, r]
                squares += (near + before * residuals[j, r] + after * residuals[j + 3, r]) ** 2
            errors[h, k] = math.sqrt(squares * runs / (runs - 1))
    return errors
