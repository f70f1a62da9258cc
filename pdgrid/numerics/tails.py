"""The normal distribution's tail and its inverse, by arithmetic that the compiler can vectorise.

Each is smooth in 1 / (x + 5) over its whole range, once its leading term is taken out. So one
polynomial without a branch gives it to about 1e-13.
"""

import math

import numpy as np
from scipy.special import erfcx, ndtri_exp

from pdgrid.numerics.compiled import Floats, filling_kernel, inner_kernel
from pdgrid.numerics.compiled.elementary import log, of_each, polynomial, polynomial_through

_SHIFT = 5.0
LEAST_LOG = -745.0
"""Of the smallest floating-point number."""
_LOW, _HIGH = (1 / (math.sqrt(-2 * log_p) + _SHIFT) for log_p in (LEAST_LOG, math.log(0.5)))
_SCALE, _OFFSET = 2 / (_HIGH - _LOW), (_HIGH + _LOW) / (_HIGH - _LOW)


def _tail_rest(t: Floats) -> Floats:
    shifted = 2 * _SHIFT / (1 - t)
    return np.asarray(0.5 * erfcx((shifted - _SHIFT) / math.sqrt(2)) * shifted)


def _depth_rest(t: Floats) -> Floats:
    root = _SCALE / (t + _OFFSET) - _SHIFT
    return np.asarray(root + ndtri_exp(-0.5 * root**2))


_TAIL, _DEPTH = polynomial_through(_tail_rest, 20), polynomial_through(_depth_rest, 28)


@inner_kernel
def scaled_tail(a: float) -> float:
    """Phi(-a) exp(a^2 / 2), for a >= 0."""
    inverse = 1 / (a + _SHIFT)
    return float(inverse * polynomial(_TAIL, 1 - 2 * _SHIFT * inverse))


@inner_kernel
def depth(log_p: float) -> float:
    """The a >= 0 with log Phi(-a) = log_p, for `log_p` from `LEAST_LOG` to log(1/2)."""
    root = math.sqrt(-2 * (LEAST_LOG if log_p < LEAST_LOG else log_p))
    return float(root - polynomial(_DEPTH, _SCALE / (root + _SHIFT) - _OFFSET))


def normal_scores(uniforms: Floats) -> Floats:
    """The inverse of Phi, several times as fast as SciPy's. At 0 and 1 it is finite."""
    return of_each(_invert, uniforms)


@filling_kernel
def _invert(uniforms: Floats, scores: Floats) -> None:
    for s in range(len(scores)):
        scores[s] = log(uniforms[s] if uniforms[s] < 0.5 else 1 - uniforms[s])
    for s in range(len(scores)):
        scores[s] = math.copysign(depth(scores[s]), uniforms[s] - 0.5)
