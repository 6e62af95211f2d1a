"""How kernels are compiled."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.types import unliteral

from xmg.compute.fingerprints import fingerprint
from xmg.compute.numba_internals import CodeFiles, PartCompiler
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
        cache = compiled._cache
        # numba watches a kernel's own file only, and would miss an edit to a part from another.
        stamp = numba.__version__, cache._cache_file._source_stamp, _shared_source()
        cache._cache_file = CodeFiles(cache.cache_path, cache._impl.filename_base, stamp)
    except (RuntimeError, AttributeError):  # nowhere to write, or a numba that is built otherwise
        return numba.njit(**_OPTIONS)(function)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A part of a kernel. LLVM inlines it, which compiles much faster than numba's inlining."""
    part = numba.njit(
        forceinline=True, no_cpython_wrapper=True, pipeline_class=PartCompiler, **_OPTIONS
    )(function)
    if typed := getattr(part, "get_call_template", None):
        # numba would compile it again for each constant that it is given.
        part.get_call_template = lambda given, named: typed(tuple(map(unliteral, given)), named)
    return part


def plain(array: Any, dtype: Any = np.float64) -> Array:
    """The one array flavour that kernels take: any other would be compiled again."""
    return np.require(array, dtype, ["C", "W", "A", "E"])
