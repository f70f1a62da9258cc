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
from pdgrid.numerics.beta_density import pds_of
from pdgrid.numerics.compiled import Floats, Ints, filling_kernel, inner_kernel
from pdgrid.numerics.sampling.sums import Pooled
from pdgrid.numerics.tails import normal_scores

_SCORES = ndtri(PROBABILITIES)
_STEP = GRID_SCORES[1] - GRID_SCORES[0]
_PADDED_SCORES = np.concatenate([GRID_SCORES[:1] - _STEP, GRID_SCORES, GRID_SCORES[-1:] + _STEP])
_NEAREST = np.rint((_SCORES - _PADDED_SCORES[0]) / _STEP).astype(int)
PADDED_LEVELS: Floats = ndtr(_PADDED_SCORES)
"""The probabilities at the density's grid, with one more at each end."""
_LEVELS, _LEVEL_SCORES = np.append(PROBABILITIES, PADDED_LEVELS), np.append(_SCORES, _PADDED_SCORES)
_RISING = np.argsort(_LEVELS)


class Marginals(NamedTuple):
    """One row per quantity."""

    quantile: Floats
    quantile_se: Floats
    grid: Floats
    density: Floats


def marginals_of_cdf(edges: Floats, cdf: Floats) -> Marginals:
    """Marginals from exact distribution functions, given at probits `edges`; shapes (H, B + 1)."""
    probits = _quantiles(edges, cdf)[0]
    return _marginals(probits, np.zeros((len(edges), len(PROBABILITIES))))


def marginals_of_runs(edges: Floats, pooled: Pooled) -> Marginals:
    """Marginals from the runs' histograms.

    A quantile's standard error is that of the distribution function at it, by the formula of
    `Pooled`, over the density there.
    """
    cdf, by_run = _cumulate(pooled)
    probits, cells, fractions = _quantiles(edges, cdf)
    stored, padded = np.split(probits, [len(PROBABILITIES)], axis=1)
    # A few bins are too noisy for a density, so the slope is taken across 0.46 in the score.
    slopes = (padded[:, _NEAREST + 4] - padded[:, _NEAREST - 4]) / (8 * _STEP)
    slopes *= np.exp(0.5 * (_SCORES**2 - stored**2))
    # A run of n even points places a probability only to within 1/n. Runs can agree on it
    # exactly and yet all be off, so the error is never put below a quarter of that.
    least = 0.25 * math.sqrt(len(pooled.runs)) / pooled.count
    errors = np.empty(stored.shape)
    _cdf_errors(by_run, cdf, cells, fractions, errors)
    return _marginals(probits, np.maximum(errors, least) * slopes)


def _marginals(probits: Floats, errors: Floats) -> Marginals:
    stored, padded = np.split(pds_of(probits), [len(PROBABILITIES)], axis=1)
    return Marginals(stored.copy(), errors, *density_between(padded))


def density_between(padded_grid: Floats) -> tuple[Floats, Floats]:
    """The stored grid and density, from the quantiles at `PADDED_LEVELS`."""
    # Where single precision is ample, rounding the grid to it halves the compressed size.
    roomy = (np.diff(padded_grid) > 1e-4 * padded_grid[:, 1:]).all(axis=1, keepdims=True)
    grid = np.where(roomy & (padded_grid > 1e-30), padded_grid.astype(np.float32), padded_grid)
    width = np.maximum(grid[:, 2:] - grid[:, :-2], 1e-38)
    return grid[:, 1:-1], (PADDED_LEVELS[2:] - PADDED_LEVELS[:-2]) / width


def _quantiles(edges: Floats, cdf: Floats) -> tuple[Floats, Ints, Floats]:
    """Quantiles as probits, and each one's cell and place in it."""
    shape = len(cdf), len(_LEVELS)
    cells, knots = np.empty(shape, np.int64), np.empty((*shape, 4))
    _find_knots(cdf, cells, knots)
    quantile, fractions = np.empty(shape), np.empty(shape)
    _interpolate(edges, knots, normal_scores(knots), cells, quantile, fractions)
    return quantile, cells, fractions


@filling_kernel
def _find_knots(cdf: Floats, cells: Ints, knots: Floats) -> None:
    """Each level's cell, and the distribution function at the four edges about it.

    Beyond the ends it is taken as 0 and 1.
    """
    last = cdf.shape[1] - 2
    for h in range(len(cdf)):
        f, j = cdf[h], 0
        for k in _RISING:
            while j + 16 <= last and f[j + 16] < _LEVELS[k]:
                j += 16
            while j < last and f[j + 1] < _LEVELS[k]:
                j += 1
            cells[h, k], knots[h, k, 1], knots[h, k, 2] = j, f[j], f[j + 1]
            knots[h, k, 0], knots[h, k, 3] = f[j - 1] if j else 0.0, f[j + 2] if j < last else 1.0


@inner_kernel
def _knot_slope(rise: float, span: float, other_rise: float, other_span: float) -> float:
    """dx/dz at the knot that two cells share: a parabola's, limited to keep the cubic monotone."""
    own, beside = rise / span, other_rise / other_span
    return min((own * other_span + beside * span) / (span + other_span), 3 * min(own, beside))


@filling_kernel
def _interpolate(
    edges: Floats, knots: Floats, scores: Floats, cells: Ints, quantile: Floats, fractions: Floats
) -> None:
    for h in range(len(edges)):
        x = edges[h]
        for k in range(len(_LEVELS)):
            j, f, z = cells[h, k], knots[h, k], scores[h, k]
            span, rise, left, right = z[2] - z[1], x[j + 1] - x[j], 0.0, 0.0
            if f[1] > 0 and f[2] < 1 and span > 0:
                t = (_LEVEL_SCORES[k] - z[1]) / span
                if f[0] > 0 and z[0] < z[1]:
                    left = span * _knot_slope(rise, span, x[j] - x[j - 1], z[1] - z[0]) - rise
                if f[3] < 1 and z[2] < z[3]:
                    right = span * _knot_slope(rise, span, x[j + 2] - x[j + 1], z[3] - z[2]) - rise
            else:  # the first or last cell with any weight
                t = (_LEVELS[k] - f[1]) / (f[2] - f[1])
            quantile[h, k] = x[j] + t * rise + t * (1 - t) * ((1 - t) * left - t * right)
            fractions[h, k] = t


def _cumulate(pooled: Pooled) -> tuple[Floats, Floats]:
    """The distribution function, and each run's part in it, shape (runs, H, B + 1)."""
    rows, bins = pooled.runs[0].histogram.shape
    by_run, cdf = np.empty((len(pooled.runs), rows, bins + 1)), np.zeros((rows, bins + 1))
    for run, scale, out in zip(pooled.runs, pooled.scale.tolist(), by_run, strict=True):
        _running_sums(run.histogram, scale, out, cdf)
    return cdf / cdf[:, -1:], by_run


@filling_kernel
def _running_sums(histogram: Floats, scale: float, out: Floats, total: Floats) -> None:
    for h in range(len(histogram)):
        counts, own, whole = histogram[h], out[h], total[h]
        own[0] = so_far = 0.0
        for b in range(len(counts)):
            own[b + 1] = so_far = so_far + scale * counts[b]
            whole[b + 1] += so_far


@filling_kernel
def _cdf_errors(by_run: Floats, cdf: Floats, cells: Ints, fractions: Floats, out: Floats) -> None:
    """Each run's residual at a quantile is interpolated over four edges, as the quantile is."""
    runs, rows, edges = by_run.shape
    for h in range(rows):
        for k in range(out.shape[1]):
            j, t, squares = cells[h, k], fractions[h, k], 0.0
            before, after = -0.5 * t * (1 - t) * (1 - t), -0.5 * t * t * (1 - t)
            right = t * t * (3 - 2 * t) - before
            left = 1 - before - right - after
            low, high = j - (j > 0), j + 1 + (j + 2 < edges)  # a residual is 0 at either end
            f = cdf[h]
            level = before * f[low] + left * f[j] + right * f[j + 1] + after * f[high]
            for r in range(runs):
                own = by_run[r, h]
                part = before * own[low] + left * own[j] + right * own[j + 1] + after * own[high]
                residual = part - level * own[edges - 1]
                squares += residual * residual
            out[h, k] = math.sqrt(squares * runs / (runs - 1))
