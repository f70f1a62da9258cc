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
from typing import NamedTuple

import numpy as np

from pdgrid.errors import CellFailure
from pdgrid.numerics.compiled import Floats, Ints, filling_kernel, inner_kernel
from pdgrid.numerics.compiled.elementary import exp, log

_FAR = np.array([7.0, 8.5, 10, 12, 15, 20, 28, 37])
_START = np.concatenate([-_FAR[::-1], np.arange(-6, 6.1, 0.5), _FAR])
_TO_EDGE = 1e-13 * 4.0 ** np.arange(21)  # a density may jump or be singular at a support's edge
_ROUGHNESS = 0.01  # gives cells of about 0.15 standard deviations at a marginal's centre
_NEGLIGIBLE = 1e-15
_MAX_PASSES, _MOST_PARTS = 60, 7


class Rows(NamedTuple):
    """Each grade keeps `size` nodes of the grid, from its start on."""

    grid: Floats
    starts: Ints
    size: int

    def spread(self, values: Floats) -> Floats:
        """From values on the whole grid, those of each grade; shape (G, size)."""
        return np.array([values[start : start + self.size] for start in self.starts.tolist()])


LogFactors = Callable[[Rows], Floats]
"""Gives each grade's log factor at its nodes."""


@dataclass(frozen=True)
class Chain:
    """Arrays have shape (G, N), for the N nodes of each grade."""

    rows: Rows
    nodes: Floats
    log_marginal: Floats
    """Each row integrates to exp(log_total)."""
    log_hazard: Floats
    """Of grade g, given only that it lies above the grade before it."""
    log_total: float

    @cached_property
    def heights(self) -> Floats:
        """Each marginal density over its peak."""
        heights = np.empty_like(self.nodes)
        _heights(self.log_marginal, self.log_marginal.max(axis=1), heights)
        return heights

    @cached_property
    def cell_masses(self) -> Floats:
        """Shape (G, N - 1): each cell's probability under each marginal."""
        masses = np.empty((len(self.nodes), self.nodes.shape[1] - 1))
        _cell_masses(self.nodes, self.log_marginal, self.heights, masses)
        masses *= 1 / masses.sum(axis=1, keepdims=True)
        return masses

    @cached_property
    def cdf(self) -> Floats:
        cdf = np.empty_like(self.nodes)
        _running_shares(self.cell_masses, cdf)
        return cdf

    def masses(self) -> Floats:
        """Each node's weight in a mean under each marginal, by the trapezoid rule."""
        masses, x = np.empty_like(self.nodes), self.nodes
        np.subtract(x[:, 2:], x[:, :-2], out=masses[:, 1:-1])
        masses[:, [0, -1]] = x[:, [1, -1]] - x[:, [0, -2]]
        masses *= self.heights
        masses *= 1 / masses.sum(axis=1, keepdims=True)
        return np.asarray(masses)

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
    starts: Ints = np.zeros(grades, np.int64)
    ends: Ints = np.full(grades, len(grid) - 1)
    for _ in range(_MAX_PASSES):
        chain = _chain_on(grid, starts, ends, log_factors)
        parts = np.ones(len(grid) - 1, np.int64)
        _parts_needed(grid, chain.rows.starts, chain.log_marginal, chain.cell_masses, parts)
        done, settled = parts.max() == 1, parts.max() < _MOST_PARTS
        if done and split == 1:
            return chain
        if settled:
            starts, ends = _extents(chain.rows.starts, chain.cell_masses)
        grid, moved_to = _cut(grid, parts * split if done else parts)
        starts, ends = moved_to[starts], moved_to[ends]
        if done:
            return _chain_on(grid, starts, ends, log_factors)
    raise CellFailure("the integration grid did not converge; check the counts and the priors")


def _chain_on(grid: Floats, starts: Ints, ends: Ints, log_factors: LogFactors) -> Chain:
    size = int((ends - starts).max()) + 1
    rows = Rows(grid, np.minimum(starts, len(grid) - size), size)
    nodes = rows.spread(grid)
    logs = np.empty_like(nodes), np.empty_like(nodes)
    log_total = _sweep(rows.starts, nodes, log_factors(rows), *logs, np.zeros((6, size)))
    chain = Chain(rows, nodes, *logs, log_total)
    if not math.isfinite(chain.log_total):
        raise CellFailure("the priors leave no ordered curve")
    return chain


@inner_kernel
def _mean_height(left: float, right: float, rise: float) -> float:
    """Of an exponential through two values whose logs differ by `rise`; a line if one is zero."""
    curved = (abs(rise) > 1e-4) & (abs(rise) < np.inf)
    return (right - left) / rise if curved else 0.5 * (left + right)


@filling_kernel
def _cumulate(widths: Floats, log_f: Floats, out: Floats, shrink: Floats, total: Floats) -> None:
    """The log of the running integral of exp(log_f), held as exp(the peak so far) * total.

    It overwrites `widths`.
    """
    size, peak = len(log_f), -1e300
    for i in range(size):
        out[i] = peak = log_f[i] if log_f[i] > peak else peak
    for i in range(size):
        total[i] = exp(log_f[i] - out[i])
    for i in range(size - 1):
        shrink[i] = exp(out[i] - out[i + 1])
    for i in range(size - 1):
        widths[i] *= _mean_height(total[i] * shrink[i], total[i + 1], log_f[i + 1] - log_f[i])
    total[0] = so_far = 0.0
    for i in range(size - 1):
        total[i + 1] = so_far = so_far * shrink[i] + widths[i]
    for i in range(size):
        out[i] += log(total[i])


@filling_kernel
def _sweep(
    starts: Ints,
    nodes: Floats,
    log_factor: Floats,
    log_marginal: Floats,
    log_hazard: Floats,
    zeros: Floats,
) -> float:
    """Past a grade's last node its integral stays as it is; before its first, it is nothing."""
    grades, size = log_factor.shape
    widths, integrand, above, below = zeros[0], zeros[1], zeros[2], zeros[3]
    for g in range(grades - 1, -1, -1):  # `above` and its integrand run from the top node down
        lag = starts[min(g + 1, grades - 1)] - starts[g]
        for i in range(size):
            node = size - 1 - i
            widths[i] = nodes[g, node] - nodes[g, max(node - 1, 0)]
            integrand[i] = log_factor[g, node] + above[min(i + lag, size - 1)]
            log_marginal[g, node] = integrand[i]
        _cumulate(widths, integrand, above, zeros[4], zeros[5])
        for i in range(size):
            log_hazard[g, size - 1 - i] = integrand[i] - above[i]
    for g in range(grades):
        lag = starts[g] - starts[max(g - 1, 0)]
        for i in range(size):
            widths[i] = nodes[g, min(i + 1, size - 1)] - nodes[g, i]
            integrand[i] = log_factor[g, i] + below[min(i + lag, size - 1)]
            log_marginal[g, i] += below[min(i + lag, size - 1)]
        if g + 1 < grades:
            _cumulate(widths, integrand, below, zeros[4], zeros[5])
    return float(above[size - 1])


@filling_kernel
def _heights(log_marginal: Floats, peaks: Floats, heights: Floats) -> None:
    for g in range(len(peaks)):
        log_m, out, peak = log_marginal[g], heights[g], peaks[g]
        for i in range(len(out)):
            out[i] = exp(max(log_m[i] - peak, -600.0))  # underflow is slow


@filling_kernel
def _cell_masses(nodes: Floats, log_marginal: Floats, heights: Floats, masses: Floats) -> None:
    """In proportion to their probabilities."""
    for g in range(len(nodes)):
        log_m, x, at, out = log_marginal[g], nodes[g], heights[g], masses[g]
        for i in range(len(out)):
            height = _mean_height(at[i], at[i + 1], log_m[i + 1] - log_m[i])
            out[i] = height * (x[i + 1] - x[i]) if height > 1e-32 else 0.0


@filling_kernel
def _running_shares(masses: Floats, cdf: Floats) -> None:
    for g in range(len(masses)):
        own, out = masses[g], cdf[g]
        out[0] = total = 0.0
        for i in range(len(own)):
            out[i + 1] = total = total + own[i]
        for i in range(len(out)):
            out[i] /= total


@filling_kernel
def _parts_needed(
    grid: Floats, starts: Ints, log_marginal: Floats, masses: Floats, parts: Ints
) -> None:
    """Into how many parts to cut each cell. The most means that a marginal is not yet in place.

    A cell's roughness is the bend and squared rise of a log marginal across it, times the cube
    root of its mass: tails get wider cells, and cells without mass are left alone.
    """
    grades, cells = masses.shape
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
            if roughness * roughness * roughness * masses[g, i] > 1:
                cuts = math.sqrt(roughness * masses[g, i] ** (1 / 3))
                count = math.ceil(cuts) if cuts < _MOST_PARTS else _MOST_PARTS
                parts[starts[g] + i] = max(parts[starts[g] + i], count)


def _extents(starts: Ints, masses: Floats) -> tuple[Ints, Ints]:
    """Each grade's first and last node, one beyond its mass; both rise from grade to grade."""
    held, cells = masses >= _NEGLIGIBLE, masses.shape[1]
    first = starts + np.maximum(held.argmax(axis=1) - 1, 0)
    last = starts + np.minimum(cells + 1 - held[:, ::-1].argmax(axis=1), cells)
    return np.minimum.accumulate(first[::-1])[::-1], np.maximum.accumulate(last)


def _cut(grid: Floats, parts: Ints) -> tuple[Floats, Ints]:
    """The finer grid, and where each old node is in it."""
    widths = grid[1:] - grid[:-1]
    counts = np.where(widths > 1e-12, parts, 1)
    moved_to = np.concatenate([[0], counts.cumsum()])
    cell = np.arange(len(counts)).repeat(counts)
    steps = np.arange(len(cell)) - moved_to[cell]
    return np.append(grid[cell] + widths[cell] * steps / counts[cell], grid[-1]), moved_to
