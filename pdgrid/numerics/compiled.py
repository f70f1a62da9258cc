"""How kernels are compiled, and the array types that they share."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use and cache the result on disk.

    There is no fast-math: it lets the compiler reorder sums, and results must repeat bit for bit.
    Beside a read-only installation, numba caches in the user's cache folder or `NUMBA_CACHE_DIR`.
    """
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return numba.njit(**options)(function)


def inner_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel for innermost loops, which is always compiled into its caller."""
    return kernel(function, forceinline=True)
