"""PDs and their Beta densities from probits, by arithmetic alone.

With a = |x|, the smaller tail has log Phi(-a) = f(a) - a^2 / 2, where f is smooth: a polynomial up
to a = 9, and an asymptotic series beyond. The larger tail follows from the smaller. Both logs are
right to about 1e-13, and come several times as fast as from the table in `normal`.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from pdgrid.numerics.compiled import Floats, filling_kernel
from pdgrid.numerics.compiled.elementary import exp, log_one_plus, polynomial

_REACH = 9.0
_SERIES = chebyshev.chebinterpolate(lambda t: np.log(erfcx(_REACH * (t + 1) / 8**0.5) / 2), 27)
_NEAR = tuple(chebyshev.cheb2poly(_SERIES).tolist())
_FAR = tuple(math.prod(range(-1, -2 * k, -2)) / math.sqrt(2 * math.pi) for k in range(18))


@filling_kernel
def add_log_betas(x: Floats, powers: Floats, total: Floats, pds: Floats) -> None:
    """Put p = Phi(x) in `pds`, and add c + a log p + b log(1 - p) - x^2 / 2 to `total`.

    Each row of x, shape (G, n), has its (c, a, b) in `powers`. `total` has G rows, or one for all.
    """
    size = x.shape[1]
    for g in range(len(x)):
        row, sums, out, far = x[g], total[g % len(total)], pds[g], 0
        constant, low, high = powers[g, 0], powers[g, 1], powers[g, 2]
        for s in range(size):
            out[s] = polynomial(_NEAR, abs(row[s]) * (2 / _REACH) - 1)
            far += abs(row[s]) > _REACH
        for s in range(size if far else 0):
            if abs(row[s]) > _REACH:
                out[s] = math.log(polynomial(_FAR, 1 / (row[s] * row[s])) / abs(row[s]))
        for s in range(size):
            below, log_small = row[s] < 0, out[s] - 0.5 * row[s] * row[s]
            sums[s] += constant - 0.5 * row[s] * row[s] + (low if below else high) * log_small
            out[s] = exp(log_small)
        for s in range(size):
            below, small = row[s] < 0, out[s]
            sums[s] += (high if below else low) * log_one_plus(-small)
            out[s] = small if below else 1 - small


def pds_of(x: Floats) -> Floats:
    """Phi of a two-dimensional array. Below 1e-304 it is 0."""
    pds = np.empty(x.shape)
    add_log_betas(np.ascontiguousarray(x), np.zeros((len(x), 3)), np.zeros((1, x.shape[1])), pds)
    return pds
