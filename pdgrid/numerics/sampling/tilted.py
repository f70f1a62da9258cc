"""Exact draws from a normal density times a factor whose log is piecewise linear.

Within a piece the product is another normal, truncated. So any number of peaks and cliffs in the
factor, and any width of the normal, cost the same.
"""

import math

import numpy as np
from scipy.special import ndtri_exp

from pdgrid.numerics.compiled import Floats, kernel
from pdgrid.numerics.normal import log_tails


def draw_tilted(
    nodes: Floats, log_factor: Floats, centre: Floats, sd: Floats, uniform: Floats
) -> tuple[Floats, Floats, Floats]:
    """Standardised draws (x - centre) / sd, the log factor at each, and the product's log mass.

    `log_factor` has shape (n, nodes), and goes on straight beyond the outer nodes.
    """
    log_level, sign, tilt, at_centre, log_mass = _choose(nodes, log_factor, centre, sd, uniform)
    scores = tilt + sign * ndtri_exp(log_level)
    return scores, at_centre + tilt * scores, log_mass


@kernel
def _choose(
    nodes: Floats, log_factor: Floats, centre: Floats, sd: Floats, uniform: Floats
) -> Floats:
    """Each draw's piece. A piece above its normal's centre is mirrored, to keep the digits."""
    pieces = len(nodes) - 1
    out, found, mass = np.empty((5, len(centre))), np.empty((5, pieces)), np.empty(pieces)
    for s in range(len(centre)):
        peak = -np.inf
        for k in range(pieces):
            slope = (log_factor[s, k + 1] - log_factor[s, k]) / (nodes[k + 1] - nodes[k])
            tilt, at_centre = slope * sd[s], log_factor[s, k] + slope * (centre[s] - nodes[k])
            low = (nodes[k] - centre[s]) / sd[s] - tilt if k else -1e100
            high = (nodes[k + 1] - centre[s]) / sd[s] - tilt if k < pieces - 1 else 1e100
            sign = -1.0 if low + high > 0 else 1.0
            log_far = log_tails(min(sign * low, sign * high))[0]
            log_near = log_tails(max(sign * low, sign * high))[0]
            found[0, k], found[1, k], found[2, k] = log_near, sign, tilt
            found[3, k], found[4, k] = at_centre, -math.expm1(min(log_far - log_near, 0.0))
            mass[k] = at_centre + 0.5 * tilt * tilt + log_near
            peak = max(peak, mass[k])
        total = 0.0
        for k in range(pieces):
            mass[k] = math.exp(mass[k] - peak) * found[4, k]
            total += mass[k]
        k, left = 0, uniform[s] * total
        while k < pieces - 1 and left >= mass[k]:
            k, left = k + 1, left - mass[k]
        share = min(max(left / mass[k], 1e-15), 1 - 1e-15)
        from_near = 1 - share if found[1, k] > 0 else share
        out[0, s] = found[0, k] + math.log1p(-from_near * found[4, k])
        out[1, s], out[2, s], out[3, s] = found[1, k], found[2, k], found[3, k]
        out[4, s] = peak + math.log(total)
    return out
