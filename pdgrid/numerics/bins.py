"""Histogram bins that a proposal fixes before any scenario is drawn. Edges are probits."""

import numpy as np
from scipy.special import ndtr, ndtri

from pdgrid.numerics.compiled import Floats, Ints, kernel
from pdgrid.numerics.refit import share_effective


def bin_scores(scenarios: int) -> Floats:
    """The normal scores at which edges should lie.

    More scenarios get more bins, so that interpolation stays below the Monte Carlo error.
    """
    return np.linspace(-5.5, 5.5, 97 if scenarios <= 2**18 else 385)


def bins_on_nodes(nodes: Floats, cdf: Floats, scores: Floats) -> tuple[Floats, Ints]:
    """Edges chosen among a chain's nodes, shape (G, B + 1), and each cell's bin, shape (G, N).

    A grade with fewer distinct edges repeats its last one.
    """
    edges, bin_of_cell = _choose(nodes, cdf, ndtr(scores))
    return edges, bin_of_cell


def bins_from_pilot(values: Floats, log_weight: Floats, limits: Floats, scores: Floats) -> Floats:
    """Edges for quantities in (0, 1), shape (H, n), within `limits`, shape (H, 2).

    They follow the pilot's weighted quantiles in the middle, and fan out beyond its reach.
    """
    knots = np.linspace(-2, 2, 5)
    even = share_effective(log_weight) > 0.05
    weights = np.exp(log_weight - log_weight.max()) if even else np.ones_like(log_weight)
    quantiles = np.quantile(values, ndtr(knots), axis=1, weights=weights, method="inverted_cdf")
    probits = np.clip(ndtri(quantiles.T), -38, 8.3)
    beyond = np.maximum(np.abs(scores) - 2, 0)
    slopes = np.where(
        scores < 0, probits[:, :1] - probits[:, 1:2], probits[:, 4:] - probits[:, 3:4]
    )
    edges = np.array([np.interp(scores, knots, row) for row in probits])
    edges += slopes * beyond * (1 + 0.1 * beyond**2)
    ends = np.clip(ndtri(limits), -38, 8.3)
    return np.asarray(np.clip(edges, ends[:, :1], ends[:, 1:]))


@kernel
def _choose(nodes: Floats, cdf: Floats, levels: Floats) -> tuple[Floats, Ints]:
    grades, size = cdf.shape
    edges, bin_of_cell = np.empty((grades, len(levels))), np.zeros((grades, size), np.uint16)
    for g in range(grades):
        used = passed = 0
        for i in range(size):
            before = passed
            ahead = cdf[g, i + 1] if i + 1 < size and passed == 0 else cdf[g, i]
            while passed < len(levels) and levels[passed] <= ahead and (passed == 0 or used > 0):
                passed += 1
            if passed > before:
                edges[g, used] = nodes[g, i]
                used += 1
            bin_of_cell[g, i] = max(used - 1, 0)
        for b in range(used, len(levels)):
            edges[g, b] = edges[g, used - 1]
        for i in range(size):
            bin_of_cell[g, i] = min(bin_of_cell[g, i], used - 2)
    return edges, bin_of_cell


@kernel
def locate(edges: Floats, values: Floats) -> Ints:
    """Each value's bin by bisection, row by row. Values beyond the edges go to the outer bins."""
    size = values.shape[1]
    bins, found, above = (
        np.empty(values.shape, np.uint16),
        np.empty(size, np.uint64),
        np.empty(size),
    )
    bits = above.view(np.uint64)  # the sign stands in for a branch that no processor could predict
    for h in range(len(values)):
        row, remaining = edges[h], edges.shape[1] - 1
        while remaining > 1 and row[remaining - 1] == row[-1]:
            remaining -= 1
        for s in range(size):
            found[s] = 0
        while remaining > 1:
            half = np.uint64(remaining // 2)
            for s in range(size):
                above[s] = values[h, s] - row[found[s] + half]
            for s in range(size):
                found[s] += half * (~bits[s] >> np.uint64(63))
            remaining -= remaining // 2
        for s in range(size):
            bins[h, s] = found[s]
    return bins


@kernel
def look_up(bin_of_cell: Ints, cells: Ints) -> Ints:
    """The bins of draws whose cells are known, which spares the search."""
    bins = np.empty(cells.shape, np.uint16)
    for g in range(len(cells)):
        for s in range(cells.shape[1]):
            bins[g, s] = bin_of_cell[g, cells[g, s]]
    return bins
