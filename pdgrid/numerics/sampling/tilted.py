"""Exact draws from a normal density times a factor whose log is piecewise linear.

Within a piece the product is another normal, truncated. So any number of peaks and cliffs in the
factor, and any width of the normal, cost the same.
"""

import math

import numpy as np
from scipy.special import ndtri_exp

from pdgrid.numerics.compiled import Floats, filling_kernel, inner_kernel
from pdgrid.numerics.compiled.elementary import exp
from pdgrid.numerics.normal import log_tails
from pdgrid.numerics.tails import scaled_tail


def draw_tilted(
    nodes: Floats, log_factor: Floats, centre: Floats, sd: Floats, uniform: Floats
) -> tuple[Floats, Floats, Floats]:
    """Standardised draws (x - centre) / sd, the log factor at each, and the product's log mass.

    `log_factor` has shape (n, nodes), or (1, nodes), and goes on straight beyond the outer nodes.
    """
    logs = np.broadcast_to(log_factor.T, (len(nodes), len(centre))).copy()
    log_level, sign, tilt, at_centre, log_mass = out = np.empty((5, len(centre)))
    by_piece, scratch = np.empty((2, len(nodes) - 1, len(centre))), np.empty((4, len(centre)))
    _choose(nodes, logs, centre, sd, uniform, by_piece, scratch, out)
    scores = tilt + sign * ndtri_exp(log_level)
    return scores, at_centre + tilt * scores, log_mass


@inner_kernel
def _piece(
    ends: tuple[float, float, float, float], rise: float, left: float, centre: float, sd: float
) -> tuple[float, float, float, float, float]:
    """A piece's tilt and log factor at the centre, then its ends as scores of its own normal.

    A piece above that normal's centre is mirrored, to keep the digits; the sign says so, and the
    far end comes first. `ends` are its two nodes, and how far it goes on beyond each.
    """
    slope, inverse = rise * (1 / (ends[1] - ends[0])), 1 / sd
    tilt, at_centre = slope * sd, left + slope * (centre - ends[0])
    low = (ends[0] - centre) * inverse - tilt - ends[2]
    high = (ends[1] - centre) * inverse - tilt + ends[3]
    if low + high > 0:
        return tilt, at_centre, -1.0, -high, -low
    return tilt, at_centre, 1.0, low, high


@inner_kernel
def _ends(nodes: Floats, k: int) -> tuple[float, float, float, float]:
    return nodes[k], nodes[k + 1], 1e100 * (k == 0), 1e100 * (k == len(nodes) - 2)


@filling_kernel
def _choose(
    nodes: Floats,
    logs: Floats,
    centre: Floats,
    sd: Floats,
    uniform: Floats,
    by_piece: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Each draw's piece. The masses are taken for all draws at once, which vectorises."""
    pieces, size = len(nodes) - 1, len(centre)
    mass, log_scale = by_piece[0], by_piece[1]
    fars, nears, peak, total = scratch[0], scratch[1], scratch[2], scratch[3]
    for s in range(size):
        peak[s], total[s] = -np.inf, 0.0
    for k in range(pieces):
        ends, left, right, scale, own = _ends(nodes, k), logs[k], logs[k + 1], log_scale[k], mass[k]
        for s in range(size):
            tilt, at_centre, _, far, near = _piece(
                ends, right[s] - left[s], left[s], centre[s], sd[s]
            )
            top = near * near if near < 0 else 0.0
            fars[s], nears[s], scale[s] = far, near, at_centre + 0.5 * (tilt * tilt - top)
        for s in range(size):
            tail = scaled_tail(abs(nears[s]))
            own[s] = tail if nears[s] < 0 else 1 - tail * exp(-0.5 * nears[s] * nears[s])
        for s in range(size):
            top = nears[s] * nears[s] if nears[s] < 0 else 0.0
            own[s] -= scaled_tail(-fars[s]) * exp(0.5 * (top - fars[s] * fars[s]))
        for s in range(size):
            peak[s] = scale[s] if scale[s] > peak[s] else peak[s]
    for k in range(pieces):
        scale, own = log_scale[k], mass[k]
        for s in range(size):
            own[s] = (own[s] if own[s] > 0 else 0.0) * exp(scale[s] - peak[s])
            total[s] += own[s]
    for s in range(size):
        k, rest = 0, uniform[s] * total[s]
        while k < pieces - 1 and rest >= mass[k, s]:
            k, rest = k + 1, rest - mass[k, s]
        rise = logs[k + 1, s] - logs[k, s]
        tilt, at_centre, sign, far, near = _piece(
            _ends(nodes, k), rise, logs[k, s], centre[s], sd[s]
        )
        share = min(max(rest / mass[k, s], 1e-15), 1 - 1e-15)
        log_near = log_tails(near)[0]
        within = -math.expm1(min(log_tails(far)[0] - log_near, 0.0))
        out[0, s] = log_near + math.log1p(-(1 - share if sign > 0 else share) * within)
        out[1, s], out[2, s], out[3, s] = sign, tilt, at_centre
        out[4, s] = peak[s] + math.log(total[s])
