"""How kernels are compiled."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from xmg.compute.fingerprints import fingerprint
from xmg.compute.numba_internals import compile_once, keep_in_files, part_options
from xmg.core.checks import Array

# Serial and without the GIL: Dask supplies the threads, and numba's own can abort under it.
# Of the fastmath flags only fused multiply-add is safe here; the others break tests for NaN.
# Kernels allocate nothing, so they go without reference counts, over which threads would contend.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


@functools.cache
def _shared_source() -> str:
    """The files whose functions and constants go into the kernels of other files."""
    package = Path(__file__).parents[1]
    patterns = (
        "**/*_kernel.py",
        "**/*_state.py",
        "compute/jit.py",
        "compute/simd.py",
        "variography/matern.py",
    )
    return fingerprint([path.read_bytes() for p in patterns for path in sorted(package.glob(p))])


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, and cache the code if any folder is writable."""
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
        keep_in_files(compiled, _shared_source())
    except (RuntimeError, ImportError, AttributeError):  # nowhere to write, or another numba
        return numba.njit(**_OPTIONS)(function)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel. LLVM inlines it, which compiles much faster than numba's inlining."""
    part = numba.njit(forceinline=True, no_cpython_wrapper=True, **part_options(), **_OPTIONS)(
        function
    )
    compile_once(part)
    return part


def plain(array: ArrayLike, dtype: DTypeLike = np.float64) -> Array:
    """The one array flavour that kernels take: any other would be compiled again."""
    return np.require(array, dtype, ["C", "W", "A", "E"])
