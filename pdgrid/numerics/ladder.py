"""Drawing ordered variables from a chain, best grade first.

Given that it lies above the grade before it, grade g has a hazard h_g that does not depend on
where that grade lies. With the cumulative hazard H_g and a standard exponential E, the draw is
H_g(x_g) = H_g(x_(g-1)) + E, and its density is h_g(x_g) exp(-E). The hazard is taken as linear
between nodes. That defines the proposal exactly, so a poor grid shows as uneven weights and
cannot bias a weighted estimate. The best grades, whose relative spread is widest, get the first
and most even Sobol coordinates.
"""

import math
from typing import NamedTuple

import numpy as np

from pdgrid.numerics.chain import Chain
from pdgrid.numerics.compiled import Floats, Ints, kernel

_SLOTS = 1024


class Ladder(NamedTuple):
    rungs: Floats
    """Shape (G, N + 1, 4): each node, and there H, h and the slope of h. H ends in infinity."""
    guide: Ints
    """Shape (G, slots): the cell at which to start the search, by the leading bits of H."""
    origin: Ints
    """Shape (G, 2): the bits of H at the guide's first slot, and the shift that gives a slot."""
    lags: Ints
    """Shape (G,): by how many nodes each grade's rungs start after those of the grade before."""

    @classmethod
    def of(cls, chain: Chain) -> "Ladder":
        rungs = _rungs(chain.nodes, np.exp(chain.log_hazard))
        guide, origin = _guide(rungs, chain.cdf)
        return cls(rungs, guide, origin, np.diff(chain.starts, prepend=0))


@kernel
def _rungs(nodes: Floats, hazard: Floats) -> Floats:
    grades, size = hazard.shape
    rungs = np.zeros((grades, size + 1, 4))
    for g in range(grades):
        last = total = 0.0
        for i in range(size):
            # Past the support the last hazard goes on; draws that land there get no weight.
            now = hazard[g, i] if hazard[g, i] < 1e100 else last
            if i > 0:
                total += 0.5 * (last + now) * (nodes[g, i] - nodes[g, i - 1])
                rungs[g, i - 1, 3] = (now - last) / (nodes[g, i] - nodes[g, i - 1])
            rungs[g, i, 0], rungs[g, i, 1], rungs[g, i, 2], last = nodes[g, i], total, now, now
        rungs[g, size, 1] = np.inf
    return rungs


@kernel
def _guide(rungs: Floats, cdf: Floats) -> tuple[Ints, Ints]:
    """Positive floats sort as their bits do, so the leading bits serve as a logarithm."""
    grades, size = cdf.shape
    guide, origin = np.zeros((grades, _SLOTS), np.uint32), np.empty((grades, 2), np.int64)
    for g in range(grades):
        low = high = 0
        for i in range(size - 1):
            low = i + 1 if cdf[g, i] < 5e-4 else low
            high = i + 1 if cdf[g, i] < 1 - 1e-6 else high
        start, shift = np.float64(rungs[g, low, 1]).view(np.int64), 0
        while (np.float64(rungs[g, high, 1]).view(np.int64) - start) >> shift >= _SLOTS:
            shift += 1
        origin[g, 0], origin[g, 1], cell = start, shift, 0
        for slot in range(1, _SLOTS):
            bits = start + (slot << shift)
            while cell < size - 1 and np.float64(rungs[g, cell + 1, 1]).view(np.int64) <= bits:
                cell += 1
            guide[g, slot] = cell
    return guide, origin


@kernel
def climb(ladder: Ladder, log_uniform: Floats) -> tuple[Floats, Ints, Floats]:
    """Turn log uniforms, shape (G, n), into ordered draws, their cells and their log density.

    Table look-ups and arithmetic are in separate loops, so that the compiler can vectorise the
    arithmetic.
    """
    grades, size = log_uniform.shape
    x, cells = np.empty((grades, size)), np.empty((grades, size), np.uint32)
    log_density, product, target = np.zeros(size), np.ones(size), np.empty(size)
    hazard, slope = np.empty(size), np.empty(size)
    for g in range(grades):
        rungs, drawn, lag = ladder.rungs[g], x[g], ladder.lags[g]
        for s in range(size):
            target[s] = -log_uniform[g, s]
            log_density[s] += log_uniform[g, s]
        for s in range(size if g else 0):
            i = np.uintp(max(np.int64(cells[g - 1, s]) - lag, 0))
            step = max(x[g - 1, s] - rungs[i, 0], 0.0)
            target[s] += rungs[i, 1] + step * (rungs[i, 2] + 0.5 * step * rungs[i, 3])
        _find(rungs, ladder.guide[g], ladder.origin[g], target, cells[g], drawn, hazard, slope)
        for s in range(size):
            there = math.sqrt(max(hazard[s] * hazard[s] + 2 * slope[s] * target[s], 1e-60))
            drawn[s] += 2 * target[s] / (hazard[s] + there)
            product[s] *= there
        if g % 12 == 11 or g == grades - 1:  # one logarithm for twelve grades
            for s in range(size):
                log_density[s] += math.log(product[s])
                product[s] = 1.0
    return x, cells, log_density


@kernel
def _find(
    rungs: Floats,
    guide: Ints,
    origin: Ints,
    target: Floats,
    cells: Ints,
    node: Floats,
    hazard: Floats,
    slope: Floats,
) -> None:
    """Fill in the rung below each target, and leave in `target` what lies beyond that rung."""
    bits, start, shift, one = target.view(np.int64), origin[0], origin[1], np.uintp(1)
    for s in range(len(target)):
        cells[s] = min(max((bits[s] - start) >> shift, 0), _SLOTS - 1)
    for s in range(len(target)):
        reached, i = target[s], np.uintp(guide[cells[s]])
        i += np.uintp(rungs[i + one, 1] <= reached)
        while rungs[i + one, 1] <= reached:
            i += one
        cells[s], node[s], target[s] = i, rungs[i, 0], reached - rungs[i, 1]
        hazard[s], slope[s] = rungs[i, 2], rungs[i, 3]
