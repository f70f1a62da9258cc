"""The normal distribution inside kernels.

All PDs are handled on the probit scale, x = Phi^-1(PD), where no named prior is singular. The
binomial likelihood then needs log Phi(x) and log Phi(-x), which come from a cubic Hermite table.
"""

import math

import numpy as np
from scipy.special import gammaln, log_ndtr

from pdgrid.numerics.compiled import Floats, inner_kernel, kernel, part_of_kernel

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_REACH = 40.0
_STEPS = 128  # per unit of x; the absolute error is below 1e-11


def _hermite_table() -> Floats:
    x = np.arange(-_REACH * _STEPS, _REACH * _STEPS + 2) / _STEPS
    value = log_ndtr(x)
    slope = np.exp(-0.5 * x * x - LOG_ROOT_TWO_PI - value) / _STEPS
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    return np.column_stack([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])


_TABLE = _hermite_table().ravel()
_LAST = 4 * (int(2 * _REACH * _STEPS) - 1)


@inner_kernel
def _cubic(row: np.uintp, t: float) -> float:
    """Unsigned indices spare numba its check for negative ones."""
    high = _TABLE[row + np.uintp(2)] + t * _TABLE[row + np.uintp(3)]
    return float(_TABLE[row] + t * (_TABLE[row + np.uintp(1)] + t * high))


@inner_kernel
def _from_table(x: float) -> tuple[float, float]:
    position = (x + _REACH) * _STEPS
    whole = np.uint32(np.int32(position))
    t, row = position - float(whole), np.uintp(whole) * np.uintp(4)
    return _cubic(row, t), _cubic(np.uintp(_LAST) - row, 1 - t)


@inner_kernel
def log_tails(x: float) -> tuple[float, float]:
    """log Phi(x) and log Phi(-x)."""
    if abs(x) < _REACH - 0.01:
        return _from_table(x)
    far = -0.5 * x * x - LOG_ROOT_TWO_PI - math.log(abs(x)) - (1 - 2.5 / (x * x)) / (x * x)
    return (far, 0.0) if x < 0 else (0.0, far)


@kernel
def add_binomial(
    x: Floats, defaults: float, survivors: float, total: Floats, log_p: Floats
) -> None:
    """Add `binomial` at each x to `total`, and put log Phi(x) in `log_p`.

    Without a branch the loop runs twice as fast.
    """
    outside = 0
    for s in range(len(x)):
        outside += not abs(x[s]) < _REACH - 0.01
    if outside:
        for s in range(len(x)):
            log_p[s], log_q = log_tails(x[s])
            total[s] += defaults * log_p[s] + survivors * log_q
    else:
        for s in range(len(x)):
            log_p[s], log_q = _from_table(x[s])
            total[s] += defaults * log_p[s] + survivors * log_q


@inner_kernel
def binomial(x: float, defaults: float, survivors: float) -> float:
    """The log likelihood at PD = Phi(x), without the binomial coefficient."""
    log_p, log_q = log_tails(x)
    return defaults * log_p + survivors * log_q


@part_of_kernel
def binomial_slopes(x: float, defaults: float, survivors: float) -> tuple[float, float]:
    """The first derivative of `binomial` in x, and minus the second."""
    log_p, log_q = log_tails(x)
    log_density = -0.5 * x * x - LOG_ROOT_TWO_PI
    up, down = math.exp(log_density - log_p), math.exp(log_density - log_q)
    return (
        defaults * up - survivors * down,
        defaults * up * max(up + x, 0.0) + survivors * down * max(down - x, 0.0),
    )


def log_coefficients(defaults: Floats, survivors: Floats) -> float:
    """The sum of the log binomial coefficients that `binomial` leaves out."""
    terms = gammaln(defaults + survivors + 1) - gammaln(defaults + 1) - gammaln(survivors + 1)
    return float(terms.sum())


@kernel
def weigh_binomials(x: Floats, defaults: Floats, survivors: Floats, total: Floats) -> Floats:
    """Add each row's log likelihood to `total`, and return log Phi(x); x is (rows, n)."""
    log_pd = np.empty(x.shape)
    for row in range(len(x)):
        add_binomial(x[row], defaults[row], survivors[row], total, log_pd[row])
    return log_pd
