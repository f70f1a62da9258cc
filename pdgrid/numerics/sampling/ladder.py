"""Drawing ordered variables from a chain, best grade first.

Given that it lies above the grade before it, grade g has a hazard h_g that does not depend on
where that grade lies. With the cumulative hazard H_g and a standard exponential E, the draw is
H_g(x_g) = H_g(x_(g-1)) + E, and its density is h_g(x_g) exp(-E). The hazard is taken as linear
between nodes. That defines the proposal exactly, so a poor grid shows as uneven weights and
cannot bias a weighted estimate. The best grades, whose relative spread is widest, get the first
and most even Sobol coordinates.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdgrid.numerics.chain import Chain
from pdgrid.numerics.compiled import Floats, Ints, filling_kernel
from pdgrid.numerics.compiled.elementary import log

_SLOTS, _BATCH, _GRADES_PER_LOG = 1024, 256, 9
_RUNG = np.dtype([(name, float) for name in ("node", "total", "hazard", "slope")])
"""As a record, a rung is copied by one instruction."""


class Ladder(NamedTuple):
    rungs: NDArray[np.void]
    """Shape (G, N + 1): each node, and there H, h and the slope of h. H ends in infinity."""
    guide: Ints
    """Shape (G, slots): the cell at which to start the search, by the leading bits of H."""
    origin: Ints
    """Shape (G, 2): the bits of H at the guide's first slot, and the shift that gives a slot."""
    lags: Ints
    """Shape (G,): by how many nodes each grade's rungs start after those of the grade before."""

    @classmethod
    def of(cls, chain: Chain) -> "Ladder":
        grades, size = chain.nodes.shape
        rungs, guide = np.zeros((grades, size + 1, 4)), np.zeros((grades, _SLOTS), np.uint32)
        origin = np.empty((grades, 2), np.int64)
        _fill_rungs(chain.nodes, np.exp(chain.log_hazard), rungs)
        _fill_guide(rungs.view(np.int64), chain.cdf, guide, origin)
        lags = np.diff(chain.rows.starts, prepend=0)
        return cls(rungs.view(_RUNG)[:, :, 0], guide, origin, lags)


@filling_kernel
def _fill_rungs(nodes: Floats, hazard: Floats, rungs: Floats) -> None:
    grades, size = hazard.shape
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


@filling_kernel
def _fill_guide(bits: Ints, cdf: Floats, guide: Ints, origin: Ints) -> None:
    """Positive floats sort as their bits do, so the rungs' leading bits serve as a logarithm."""
    grades, size = cdf.shape
    for g in range(grades):
        low = high = 0
        for i in range(size - 1):
            low = i + 1 if cdf[g, i] < 5e-4 else low
            high = i + 1 if cdf[g, i] < 1 - 1e-6 else high
        start, shift = bits[g, low, 1], 0
        while (bits[g, high, 1] - start) >> shift >= _SLOTS:
            shift += 1
        origin[g, 0], origin[g, 1], cell = start, shift, 0
        for slot in range(1, _SLOTS):
            while cell < size - 1 and bits[g, cell + 1, 1] <= start + (slot << shift):
                cell += 1
            guide[g, slot] = cell


def climb(ladder: Ladder, log_uniform: Floats) -> tuple[Floats, Ints, Floats]:
    """Turn log uniforms, shape (G, n), into ordered draws, their cells and their log density."""
    x, cells = np.array(log_uniform, order="C"), np.empty(log_uniform.shape, np.uint32)
    return x, cells, climb_in_place(ladder, x, cells)


def climb_in_place(ladder: Ladder, x: Floats, cells: Ints) -> Floats:
    """The same, with the draws in the place of the log uniforms, which spares the cache."""
    log_density, found = np.zeros(x.shape[1]), np.empty((2, _BATCH), _RUNG)
    scratch = np.empty((2, _BATCH)), found, found.view(float)
    _climb(*ladder, x, cells, log_density, *scratch)
    return log_density


@filling_kernel
def _climb(
    rungs: Any,
    guides: Ints,
    origin: Ints,
    lags: Ints,
    x: Floats,
    cells: Ints,
    log_density: Floats,
    carried: Floats,
    found: Any,
    numbers: Floats,
) -> None:
    """Two loops look up each draw's rung, and the next grade's there, and copy them to `found`.

    The others are arithmetic, which the compiler can vectorise. They read `found` as `numbers`.
    """
    grades, one, reached, product = len(x), np.uintp(1), carried[0], carried[1]
    here, there, a, b = found[0], found[1], numbers[0], numbers[1]
    for first in range(0, len(log_density), _BATCH):
        logs = log_density[first : first + _BATCH]
        size = len(logs)
        for s in range(size):
            reached[s], product[s] = 0.0, 1.0
        for g in range(grades):
            own, guide, start, shift = rungs[g], guides[g], origin[g, 0], origin[g, 1]
            after, lag = (rungs[g + 1], lags[g + 1]) if g + 1 < grades else (own, 0)
            cell, drawn = cells[g][first:], x[g][first:]
            for s in range(size):
                logs[s] += drawn[s]
                reached[s] -= drawn[s]
                slot = (np.float64(reached[s]).view(np.int64) - start) >> shift
                cell[s] = 0 if slot < 0 else _SLOTS - 1 if slot >= _SLOTS else slot
            for s in range(size):
                i = np.uintp(guide[cell[s]])
                i += np.uintp(own[i + one].total <= reached[s])
                while own[i + one].total <= reached[s]:
                    i += one
                cell[s] = i
            for s in range(size):
                here[s], there[s] = own[cell[s]], after[np.uintp(max(np.int64(cell[s]) - lag, 0))]
            for s in range(size):
                beyond, hazard = reached[s] - a[4 * s + 1], a[4 * s + 2]
                square = hazard * hazard + 2 * a[4 * s + 3] * beyond
                at_draw = math.sqrt(square if square > 1e-60 else 1e-60)
                drawn[s] = a[4 * s] + 2 * beyond / (hazard + at_draw)
                product[s] *= at_draw
            for s in range(size):
                step = drawn[s] - b[4 * s] if drawn[s] > b[4 * s] else 0.0
                reached[s] = b[4 * s + 1] + step * (b[4 * s + 2] + 0.5 * step * b[4 * s + 3])
            if (g + 1) % _GRADES_PER_LOG == 0 or g + 1 == grades:
                for s in range(size):
                    logs[s], product[s] = logs[s] + log(product[s]), 1.0
