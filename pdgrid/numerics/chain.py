"""Exact marginals of ordered variables, by one integral up the grades and one down.

The density is the product of factors f_g(x_g) on x_1 < ... < x_G. With

    below_g(x) = integral over t < x of f_g(t) below_(g-1)(t)
    above_g(x) = integral over t > x of f_g(t) above_(g+1)(t)

grade g's marginal is f_g below_(g-1) above_(g+1). Integrands are taken as exponential between
nodes. That stays exact where large, inverted grades press against each other and their gaps are
far narrower than any cell. All grades share one grid, refined wherever any of them needs it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdgrid.errors import CellFailure
from pdgrid.numerics.compiled import Floats, Ints, kernel

LogFactors = Callable[[Floats], Floats]
"""Maps a row of nodes for each grade to the log factors there; both have shape (G, N)."""

_FAR = np.array([7.0, 8.5, 10, 12, 15, 20, 28, 37])
_START = np.concatenate([-_FAR[::-1], np.arange(-6, 6.1, 0.5), _FAR])
_TO_EDGE = 1e-13 * 4.0 ** np.arange(21)  # a density may jump or be singular at a support's edge
_ROUGHNESS = 0.01  # gives cells of about 0.15 standard deviations at a marginal's centre
_NEGLIGIBLE = 1e-15
_MAX_PASSES = 60


@dataclass(frozen=True)
class Chain:
    """Arrays have shape (G, N): each grade keeps the N nodes of the grid from its `start` on."""

    starts: Ints
    nodes: Floats
    log_marginal: Floats
    """Each row integrates to exp(log_total)."""
    log_hazard: Floats
    """Of grade g, given only that it lies above the grade before it."""
    log_total: float

    @cached_property
    def cell_masses(self) -> Floats:
        """Shape (G, N - 1): each cell's probability under each marginal."""
        return np.asarray(_cell_masses(self.nodes, self.log_marginal))

    @cached_property
    def cdf(self) -> Floats:
        cdf = np.cumulative_sum(self.cell_masses, axis=1, include_initial=True)
        return np.asarray(cdf / cdf[:, -1:])

    def masses(self) -> Floats:
        """Each node's weight in a mean under each marginal, by the trapezoid rule."""
        padded = np.pad(self.nodes, ((0, 0), (1, 1)), "edge")
        density = np.exp(self.log_marginal - self.log_marginal.max(axis=1, keepdims=True))
        masses = density * (padded[:, 2:] - padded[:, :-2])
        return np.asarray(masses / masses.sum(axis=1, keepdims=True))

    def quantiles(self, levels: Floats) -> Floats:
        """Rough quantiles as probits, shape (G, levels)."""
        return np.array([np.interp(levels, *row) for row in zip(self.cdf, self.nodes, strict=True)])


def fit_chain(
    log_factors: LogFactors, grades: int, edges: Floats, landmarks: Floats, split: int = 1
) -> Chain:
    """Refine the grid until it resolves every marginal, then cut each cell into `split`.

    Once the marginals have settled, each grade keeps only the nodes where it has mass, so that
    the cost of a fine grid grows in proportion to the number of grades.
    """
    near_edges = edges[:, None] + np.concatenate([-_TO_EDGE, _TO_EDGE])
    grid = np.unique(np.concatenate([_START, landmarks, near_edges.ravel()]))
    starts, ends = np.zeros(grades, np.int64), np.full(grades, len(grid) - 1)
    for _ in range(_MAX_PASSES):
        chain = _chain_on(grid, starts, ends, log_factors)
        parts, settled = _parts_needed(grid, chain.starts, chain.log_marginal, chain.cell_masses)
        done = parts.max() == 1
        if done and split == 1:
            return chain
        if settled:
            starts, ends = _extents(chain.starts, chain.cell_masses)
        grid, moved_to = _cut(grid, parts * split if done else parts)
        starts, ends = moved_to[starts], moved_to[ends]
        if done:
            return _chain_on(grid, starts, ends, log_factors)
    raise CellFailure("the integration grid did not converge; check the counts and the priors")


def _chain_on(grid: Floats, starts: Ints, ends: Ints, log_factors: LogFactors) -> Chain:
    size = int((ends - starts).max()) + 1
    starts = np.minimum(starts, len(grid) - size)
    nodes = grid[starts[:, None] + np.arange(size)]
    chain = Chain(starts, nodes, *_sweep(starts, nodes, log_factors(nodes)))
    if not math.isfinite(chain.log_total):
        raise CellFailure("the priors leave no ordered curve")
    return chain


@kernel
def _mean_height(left: float, right: float, rise: float) -> float:
    """Of an exponential through two values whose logs differ by `rise`; a line if one is zero."""
    return (right - left) / rise if 1e-4 < abs(rise) < np.inf else 0.5 * (left + right)


@kernel
def _cumulate(widths: Floats, log_f: Floats, out: Floats) -> None:
    """The log of the running integral of exp(log_f), held as exp(peak) * total."""
    peak, total, left = log_f[0], 0.0, 1.0
    out[0] = -np.inf
    for i in range(1, len(log_f)):
        if log_f[i] > peak:
            shrink = math.exp(peak - log_f[i])
            peak, total, left, right = log_f[i], total * shrink, left * shrink, 1.0
        elif max(log_f[i], log_f[i - 1]) > peak - 80:
            right = math.exp(log_f[i] - peak)
        else:
            out[i], left = out[i - 1], 0.0
            continue
        total += widths[i - 1] * _mean_height(left, right, log_f[i] - log_f[i - 1])
        out[i], left = peak + math.log(total), right


@kernel
def _sweep(starts: Ints, nodes: Floats, log_factor: Floats) -> tuple[Floats, Floats, float]:
    """Past a grade's last node its integral stays as it is; before its first, it is nothing."""
    grades, size = log_factor.shape
    log_marginal, log_hazard = np.empty((grades, size)), np.empty((grades, size))
    widths, integrand = np.empty(size), np.empty(size)
    above, below = np.zeros(size), np.zeros(size)
    for g in range(grades - 1, -1, -1):  # `above` and its integrand run from the top node down
        lag = starts[min(g + 1, grades - 1)] - starts[g]
        for i in range(size):
            node = size - 1 - i
            widths[i] = nodes[g, node] - nodes[g, max(node - 1, 0)]
            integrand[i] = log_factor[g, node] + above[min(i + lag, size - 1)]
            log_marginal[g, node] = integrand[i]
        _cumulate(widths, integrand, above)
        for i in range(size):
            log_hazard[g, size - 1 - i] = integrand[i] - above[i]
    for g in range(grades):
        lag = starts[g] - starts[max(g - 1, 0)]
        for i in range(size):
            widths[i] = nodes[g, min(i + 1, size - 1)] - nodes[g, i]
            integrand[i] = log_factor[g, i] + below[min(i + lag, size - 1)]
            log_marginal[g, i] += below[min(i + lag, size - 1)]
        if g + 1 < grades:
            _cumulate(widths, integrand, below)
    return log_marginal, log_hazard, above[size - 1]


@kernel
def _cell_masses(nodes: Floats, log_marginal: Floats) -> Floats:
    grades, size = nodes.shape
    masses = np.zeros((grades, size - 1))
    for g in range(grades):
        log_m, peak, total = log_marginal[g], -np.inf, 0.0
        for value in log_m:
            peak = max(peak, value)
        left = math.exp(log_m[0] - peak)
        for i in range(size - 1):
            right = math.exp(log_m[i + 1] - peak) if log_m[i + 1] > peak - 70 else 0.0
            if left + right > 0:
                height = _mean_height(left, right, log_m[i + 1] - log_m[i])
                masses[g, i] = height * (nodes[g, i + 1] - nodes[g, i])
                total += masses[g, i]
            left = right
        for i in range(size - 1):
            masses[g, i] /= total
    return masses


@kernel
def _parts_needed(
    grid: Floats, starts: Ints, log_marginal: Floats, masses: Floats
) -> tuple[Ints, bool]:
    """Into how many parts to cut each cell, and whether the marginals have found their places.

    A cell's roughness is the bend and squared rise of a log marginal across it, times the cube
    root of its mass: tails get wider cells, and cells without mass are left alone.
    """
    grades, cells = masses.shape
    parts, settled = np.ones(len(grid) - 1, np.int64), True
    for g in range(grades):
        nodes, log_m = grid[starts[g] :], log_marginal[g]
        for i in range(cells):
            width = nodes[i + 1] - nodes[i]
            if masses[g, i] < 1e-13 or width < 1e-12:
                continue
            rise, bend = log_m[i + 1] - log_m[i], 0.0
            for j in (max(i - 1, 0), min(i + 1, cells - 1)):
                other = nodes[j + 1] - nodes[j]
                change = abs(rise - (log_m[j + 1] - log_m[j]) * width / other)
                if change < np.inf and other > 1e-12:
                    bend = max(bend, 2 * change * width / (width + other))
            # The last term keeps the PD itself, which is steep in the probit, well resolved.
            roughness = (bend + 0.25 * rise * rise + 0.25 * width * width) / _ROUGHNESS
            if roughness**3 * masses[g, i] > 1:
                cuts = math.ceil(math.sqrt(min(roughness * masses[g, i] ** (1 / 3), 49.0)))
                parts[starts[g] + i] = max(parts[starts[g] + i], cuts)
                settled = settled and cuts < 7
    return parts, settled


@kernel
def _extents(starts: Ints, masses: Floats) -> tuple[Ints, Ints]:
    """Each grade's first and last node, one beyond its mass; both rise from grade to grade."""
    grades, cells = masses.shape
    first, last = np.empty(grades, np.int64), np.empty(grades, np.int64)
    for g in range(grades):
        low, high = 0, cells - 1
        while masses[g, low] < _NEGLIGIBLE:
            low += 1
        while masses[g, high] < _NEGLIGIBLE:
            high -= 1
        first[g], last[g] = starts[g] + max(low - 1, 0), starts[g] + min(high + 2, cells)
        last[g] = max(last[g], last[max(g - 1, 0)])
    for g in range(grades - 2, -1, -1):
        first[g] = min(first[g], first[g + 1])
    return first, last


@kernel
def _cut(grid: Floats, parts: Ints) -> tuple[Floats, Ints]:
    """The finer grid, and where each old node is in it."""
    finer, moved_to = np.empty(parts.sum() + 1), np.zeros(len(grid), np.int64)
    for i in range(len(parts)):
        width = grid[i + 1] - grid[i]
        count = parts[i] if width > 1e-12 else 1
        for k in range(count):
            finer[moved_to[i] + k] = grid[i] + width * k / count
        moved_to[i + 1] = moved_to[i] + count
    finer[moved_to[-1]] = grid[-1]
    return finer[: moved_to[-1] + 1], moved_to
