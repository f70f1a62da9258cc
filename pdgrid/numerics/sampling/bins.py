"""Histogram bins that a proposal fixes before any scenario is drawn. Edges are probits."""

import numpy as np
from scipy.special import ndtr, ndtri

from pdgrid.numerics.chain import Chain
from pdgrid.numerics.compiled import Floats, Ints, filling_kernel
from pdgrid.numerics.sampling.refit import share_effective

_REACH = 5.5


def refinement(scenarios: int) -> int:
    """More scenarios get finer bins, so that interpolation stays below the Monte Carlo error."""
    return 1 if scenarios <= 2**18 else 4


def bins_of_chain(chain: Chain) -> Floats:
    """The chain's own cells, which follow every peak and edge, and one more for draws beyond."""
    return np.hstack([chain.nodes, chain.nodes[:, -1:] + 1e-3])


def even_scores(count: int) -> Floats:
    return np.linspace(-_REACH, _REACH, count)


def bins_from_quantiles(probits: Floats) -> Floats:
    """Edges from rough quantiles at `even_scores`, by row.

    Spacing them half by probability and half by distance resolves narrow peaks and also the
    empty stretches between the peaks of a mixture.
    """
    ranks = np.linspace(0, 1, probits.shape[1])
    distances = (probits - probits[:, :1]) / np.maximum(np.ptp(probits, axis=1)[:, None], 1e-300)
    pairs = zip(0.5 * (ranks + distances), probits, strict=True)
    return np.array([np.interp(ranks, blend, row) for blend, row in pairs])


def bins_from_pilot(values: Floats, log_weight: Floats, limits: Floats, bins: int) -> Floats:
    """Edges for quantities in (0, 1), shape (H, n), within `limits`, shape (H, 2).

    They follow the pilot's weighted quantiles in the middle, and fan out beyond its reach.
    """
    knots, scores = np.linspace(-2.5, 2.5, 21), even_scores(bins + 1)
    even = share_effective(log_weight) > 0.05
    weights = np.exp(log_weight - log_weight.max()) if even else np.ones_like(log_weight)
    quantiles = [weighted_quantiles(row, weights, ndtr(knots)) for row in values]
    probits = np.clip(ndtri(quantiles), -38, 8.3)
    low, high = probits[:, :1] - probits[:, 4:5], probits[:, -1:] - probits[:, -5:-4]
    beyond = np.maximum(np.abs(scores) - 2.5, 0)
    edges = np.array([np.interp(scores, knots, row) for row in probits])
    edges += np.where(scores < 0, low, high) * beyond * (1 + 0.1 * beyond**2)
    ends = np.clip(ndtri(limits), -38, 8.3)
    return bins_from_quantiles(np.clip(edges, ends[:, :1], ends[:, 1:]))


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    order = np.argsort(values)
    totals = weights[order].cumsum()
    return np.asarray(values[order[np.searchsorted(totals[:-1], levels * totals[-1])]])


def locate(edges: Floats, values: Floats) -> Ints:
    """Each value's bin by bisection, row by row. Values beyond the edges go to the outer bins."""
    bins = np.zeros(values.shape, np.uint32)
    _bisect(edges, values, bins, np.empty(values.shape[1]))
    return bins


@filling_kernel
def _bisect(edges: Floats, values: Floats, bins: Ints, met: Floats) -> None:
    """Looking up and comparing are two loops. As one, they compile to an unpredictable branch."""
    for h in range(len(values)):
        own, found, remaining = values[h], bins[h], edges.shape[1] - 1
        while remaining > 1:
            half = np.uint32(remaining >> 1)
            ahead = edges[h][half:]
            for s in range(len(found)):
                met[s] = ahead[found[s]]
            for s in range(len(found)):
                found[s] += half * np.uint32(own[s] >= met[s])
            remaining -= remaining >> 1
