"""Polynomials, exp and log for innermost loops, as plain arithmetic without a branch.

The compiler can then work on several numbers at once, which a call into the C library prevents.
`exp` and `log` are right to a few units in the last place.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.polynomial import chebyshev

from pdgrid.numerics.compiled import Floats, filling_kernel, inner_kernel

_EXP = tuple(1 / math.factorial(k) for k in range(14))
_ATANH = tuple(2 / (2 * k + 1) for k in range(16))
_NEAR_ATANH = _ATANH[:10]
"""Enough for the log of a number from sqrt(1/2) to sqrt(2)."""
_LOG_TWO = math.log(2)
_LOG_TWO_HIGH, _LOG_TWO_LOW = 0.693145751953125, 1.4286068203094173e-06
"""Their sum is log 2, and a whole number times the first is exact."""
_ROUNDER = 1.5 * 2.0**52
"""Adding it rounds a number to a whole one, which is then in the sum's lowest bits."""
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _polynomial(typing: Any, coefficients: Any, t: Any) -> Any:
    """The sum of coefficients[k] t^k, for a tuple of even length, and of the type of t.

    It is written out term by term, since a loop within a loop is not vectorised. Odd and even
    powers are summed apart, so that neither waits for the other.
    """

    def write(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        terms, t = arguments
        shape = ir.FunctionType(t.type, [t.type] * 3)
        times_plus = code.module.declare_intrinsic("llvm.fmuladd", [t.type], shape)
        square, last = code.fmul(t, t), len(coefficients) - 1
        sums = [code.extract_value(terms, k) for k in (last - 1, last)]
        for k in reversed(range(last - 1)):
            sums[k % 2] = code.call(times_plus, [sums[k % 2], square, code.extract_value(terms, k)])
        return code.call(times_plus, [sums[1], t, sums[0]])

    return t(coefficients, t), write


polynomial: Any = intrinsic(_polynomial)


def polynomial_through(function: Callable[[Any], Any], terms: int) -> tuple[float, ...]:
    """The coefficients that interpolate a function at Chebyshev's points in (-1, 1)."""
    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(function, terms - 1)).tolist())


@inner_kernel
def exp(x: float) -> float:
    """For x up to 700. Below -700 it is 0."""
    rounded = x * (1 / _LOG_TWO) + _ROUNDER
    twos = rounded - _ROUNDER
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    value: float = power * polynomial(_EXP, x - twos * _LOG_TWO_HIGH - twos * _LOG_TWO_LOW)
    return 0.0 if x < -700 else value


@inner_kernel
def log_one_plus(x: float) -> float:
    """For x from -1/2 to 1, as 2 atanh(x / (2 + x))."""
    t = x / (2 + x)
    return float(t * polynomial(_ATANH, t * t))


@inner_kernel
def log(x: float) -> float:
    """Below 1e-300 it is minus infinity."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> 52
    rest = np.int64(bits - (twos << 52)).view(np.float64)
    t = (rest - 1) / (rest + 1)
    value: float = np.int32(twos) * _LOG_TWO + t * polynomial(_NEAR_ATANH, t * t)
    return -np.inf if x < 1e-300 else value if x < np.inf else x


def exps(x: Floats) -> Floats:
    """`exp` of an array. Without AVX-512, NumPy's own takes three times as long."""
    return of_each(_fill_exps, x)


def logs(x: Floats) -> Floats:
    """`log` of an array, for the same reason."""
    return of_each(_fill_logs, x)


def of_each(fill: Callable[[Floats, Floats], None], x: Floats) -> Floats:
    """Apply a kernel for flat arrays to one of any shape."""
    out = np.empty(x.shape)
    fill(np.ravel(x), out.ravel())
    return out


@filling_kernel
def _fill_exps(x: Floats, out: Floats) -> None:
    for s in range(len(x)):
        out[s] = exp(x[s])


@filling_kernel
def _fill_logs(x: Floats, out: Floats) -> None:
    for s in range(len(x)):
        out[s] = log(x[s])
