"""PDs and their Beta densities from probits, by arithmetic alone.

With a = |x|, the smaller tail has log Phi(-a) = f(a) - a^2 / 2, where f is smooth: a polynomial up
to a = 9, and an asymptotic series beyond. The larger tail follows from the smaller. Both logs are
right to about 1e-13, and come several times as fast as from the table in `normal`.
"""

import math

import numpy as np
from scipy.special import erfcx

from pdgrid.numerics.compiled import Floats, Ints, filling_kernel
from pdgrid.numerics.compiled.elementary import (
    exp,
    log_one_plus,
    logs,
    polynomial,
    polynomial_through,
)

_REACH = 9.0
_NEAR = polynomial_through(lambda t: np.log(erfcx(_REACH * (t + 1) / 8**0.5) / 2), 28)
_FAR = tuple(math.prod(range(-1, -2 * k, -2)) / math.sqrt(2 * math.pi) for k in range(18))


@filling_kernel
def add_log_beta(
    x: Floats, terms: tuple[float, float, float, float], total: Floats, pds: Floats
) -> None:
    """Put p = Phi(x) in `pds`, and add c + a log p + b log(1 - p) + d x^2 to `total`.

    `terms` are (c, a, b, d). This is the innermost loop of most samplers.
    """
    (constant, low, high, square), far = terms, 0
    for s in range(len(x)):
        pds[s] = polynomial(_NEAR, abs(x[s]) * (2 / _REACH) - 1)
        far += abs(x[s]) > _REACH
    for s in range(len(x) if far else 0):
        if abs(x[s]) > _REACH:
            pds[s] = math.log(polynomial(_FAR, 1 / (x[s] * x[s])) / abs(x[s]))
    for s in range(len(x)):
        below, log_small = x[s] < 0, pds[s] - 0.5 * x[s] * x[s]
        total[s] += constant + square * x[s] * x[s] + (low if below else high) * log_small
        pds[s] = exp(log_small)
    for s in range(len(x)):
        below, small = x[s] < 0, pds[s]
        total[s] += (high if below else low) * log_one_plus(-small)
        pds[s] = small if below else 1 - small


@filling_kernel
def add_log_betas(x: Floats, powers: Floats, total: Floats, pds: Floats) -> None:
    """The same with d = -1/2, which gives a density of the probit.

    Each row of x, shape (G, n), has its (c, a, b) in `powers`. `total` has G rows, or one for all.
    """
    for g in range(len(x)):
        terms = powers[g, 0], powers[g, 1], powers[g, 2], -0.5
        add_log_beta(x[g], terms, total[g % len(total)], pds[g])


def log_betas_along(grid: Floats, starts: Ints, size: int, powers: Floats) -> Floats:
    """What `add_log_betas` adds, where each row is `size` nodes of one grid from its start on."""
    out = np.empty((len(starts), size))
    _combine(grid, starts, powers, *log_tails_of(grid)[:2], out)
    return out


@filling_kernel
def _combine(
    grid: Floats, starts: Ints, powers: Floats, lower: Floats, upper: Floats, out: Floats
) -> None:
    for g in range(len(out)):
        row, first = out[g], starts[g]
        x, log_p, log_q = grid[first:], lower[first:], upper[first:]
        constant, low, high = powers[g, 0], powers[g, 1], powers[g, 2]
        for i in range(len(row)):
            row[i] = constant - 0.5 * x[i] * x[i] + low * log_p[i] + high * log_q[i]


def pds_of(x: Floats) -> Floats:
    """Phi of an array. Below 1e-304 it is 0."""
    pds = np.empty(x.shape)
    add_log_beta(np.ravel(x), (0.0, 0.0, 0.0, 0.0), np.zeros(x.size), pds.ravel())
    return pds


def log_tails_of(x: Floats) -> tuple[Floats, Floats, Floats]:
    """log Phi(x), log Phi(-x) and Phi(x) of an array."""
    (log_q, pds), flat = np.zeros((2, *x.shape)), np.ravel(x)
    add_log_beta(flat, (0.0, 0.0, 1.0, 0.0), log_q.ravel(), pds.ravel())
    if pds.min() > 1e-299:
        return logs(pds), log_q, pds
    log_p = np.zeros(x.shape)
    add_log_beta(flat, (0.0, 1.0, 0.0, 0.0), log_p.ravel(), pds.ravel())
    return log_p, log_q, pds
