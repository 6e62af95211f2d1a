"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from xmg.core.checks import Array

# Serial and without the GIL: Dask supplies the threads, and numba's own can abort under it.
# Of the fastmath flags only fused multiply-add is safe here; the others break tests for NaN.
# Kernels allocate nothing, so they go without reference counts, over which threads would contend.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, and cache the code if any folder is writable."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel. LLVM inlines it, which compiles much faster than numba's inlining."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def plain(array: Any, dtype: Any = np.float64) -> Array:
    """The one array flavour that kernels take: any other would be compiled again."""
    return np.require(array, dtype, ["C", "W", "A", "E"])
