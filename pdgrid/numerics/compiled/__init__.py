"""How kernels are compiled, and the array types that they share."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

try:
    from pdgrid.numerics.compiled.cache import keep_on_disk
except ImportError as error:  # the cache rests on private modules of numba, which may move
    if not (error.name or "").startswith("numba"):
        raise

    def keep_on_disk(dispatcher: Any) -> None:
        """Each process compiles for itself. numba's own cache would serve outdated kernels."""


Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use and cache the result on disk.

    There is no fast-math: it lets the compiler reorder sums, and results must repeat bit for bit.
    Beside a read-only installation, numba caches in the user's cache folder or `NUMBA_CACHE_DIR`.
    """
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
        keep_on_disk(compiled)
    return compiled


def filling_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that makes no array, and only fills those that it is given.

    It counts no references, so a slice within a loop is free, and it compiles sooner.
    """
    return kernel(function, _nrt=False)


def part_of_kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """A function that kernels call, and that makes no array.

    Python would get it uncompiled, since an entry for Python takes long to compile.
    """
    part: Callable[..., Any] = register_jitable(error_model="numpy", _nrt=False, **options)(
        function
    )
    return part


def inner_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for innermost loops. It is always compiled into its caller."""
    return part_of_kernel(function, forceinline=True)
