"""How kernels are compiled and cached, with what that takes from inside numba.

Where numba is built otherwise, each of these has no effect, and compiling is only slower.
"""

import contextlib
import functools
import hashlib
import pickle
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from xmg.compute.fingerprints import fingerprint
from xmg.core.activity import working
from xmg.core.checks import Array


class CodeFiles:
    """One file for each signature and kind of processor, which says what source it came from.

    It stands in for numba's index of numbered files. Two workers that compile at once can both
    take the same number there, and one of them is then handed the other's machine code.
    """

    def __init__(self, folder: str, name: str, stamp: Any) -> None:
        self._folder, self._name, self._stamp = Path(folder), name, stamp

    def _path(self, key: Any) -> Path:
        signature, processor, _ = key
        digest = hashlib.sha256(repr((signature, processor)).encode()).hexdigest()
        return self._folder / f"{self._name}.{digest[:24]}.nbc"

    def load(self, key: Any) -> Any:
        try:
            with self._path(key).open("rb") as file:
                return pickle.load(file) if pickle.load(file) == self._stamp else None
        except (OSError, EOFError, pickle.UnpicklingError):
            return None

    def save(self, key: Any, code: Any) -> None:
        from numba.core.serialize import dumps

        partial = self._folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):  # a full disk costs only the time to compile again
            try:
                partial.write_bytes(pickle.dumps(self._stamp) + dumps(code))
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)


def keep_in_files(compiled: Any, shared_source: str) -> None:
    """Have a kernel cached in `CodeFiles`. Raises ImportError or AttributeError if it cannot be."""
    from numba.core.serialize import dumps  # noqa: F401

    cache = compiled._cache
    # numba watches a kernel's own file only, and would miss an edit to a part from another.
    stamp = numba.__version__, cache._cache_file._source_stamp, shared_source
    cache._cache_file = CodeFiles(cache.cache_path, cache._impl.filename_base, stamp)


def _with_deep_stack(work: Callable[[Any], object], argument: object) -> object:
    """Python maps and unmaps memory whenever a call crosses the end of a 16 kB piece of its stack.

    A compiler's deep calls do that for a tenth of their time. This frame brings a piece of 1 MB.
    """
    return work(argument)


_with_deep_stack.__code__ = _with_deep_stack.__code__.replace(co_stacksize=2**16)


@functools.cache
def pipelines() -> tuple[dict[str, type], dict[str, type]]:
    """Options for kernels; and for their parts, which never run by themselves.

    numba would optimise each function, and then the whole twice. It would also turn each part into
    machine code, and do all that again in every caller. Here a kernel is optimised just once.
    """
    try:
        from numba.core.codegen import JITCodeLibrary
        from numba.core.compiler import Compiler
    except ImportError:
        return {}, {}

    class KernelLibrary(JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            try:
                module.data_layout = self._codegen._data_layout
            except AttributeError:
                super()._optimize_functions(module)

        def _optimize_final_module(self) -> None:
            try:
                passes, builder = self._codegen._module_pass_manager()
                passes.run(self._final_module, builder)
            except (AttributeError, TypeError):
                super()._optimize_final_module()

    class PartLibrary(KernelLibrary):
        def _optimize_final_module(self) -> None:
            if not hasattr(self, "_shared_module"):
                super()._optimize_final_module()
                return
            self._shared_module = self._final_module.clone()  # what callers link
            for function in self._shared_module.functions:
                if not function.is_declaration and function.linkage.name == "external":
                    function.linkage = "linkonce_odr"
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"  # for which LLVM emits nothing

    def options(library_class: type) -> dict[str, type]:
        class KernelCompiler(Compiler):
            def compile_extra(self, function: Callable) -> object:
                with contextlib.suppress(AttributeError, TypeError):
                    library = library_class(self.state.targetctx.codegen(), function.__qualname__)
                    library.enable_object_caching()
                    self.state.library = library
                with working("Compiling, which only the first use needs"):
                    return _with_deep_stack(super().compile_extra, function)

        return {"pipeline_class": KernelCompiler}

    return options(KernelLibrary), options(PartLibrary)


def compile_once(part: Any) -> None:
    """numba would compile a part again for each constant that it is given."""
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core.types import unliteral

        template = part.get_call_template
        part.get_call_template = lambda types, named: template(tuple(map(unliteral, types)), named)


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
    patterns = "**/*_kernel.py", "**/*_state.py", "**/jit.py", "**/simd.py", "**/matern.py"
    return fingerprint([path.read_bytes() for p in patterns for path in sorted(package.glob(p))])


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, and cache the code if any folder is writable."""
    options = {**pipelines()[0], **_OPTIONS}
    try:
        compiled = numba.njit(cache=True, **options)(function)
        keep_in_files(compiled, _shared_source())
    except (RuntimeError, ImportError, AttributeError):  # nowhere to write, or another numba
        return numba.njit(**options)(function)
    return compiled


def routine(function: Callable[..., Any], **options: bool) -> Any:
    """A large part of a kernel, which LLVM may leave as a call. Python cannot call it."""
    part = numba.njit(no_cpython_wrapper=True, **options, **pipelines()[1], **_OPTIONS)(function)
    compile_once(part)
    return part


def inline(function: Callable[..., Any]) -> Any:
    """A small part. LLVM inlines it, which compiles much faster than numba's inlining."""
    return routine(function, forceinline=True)


def plain(array: ArrayLike, dtype: DTypeLike = np.float64) -> Array:
    """The one array flavour that kernels take: any other would be compiled again."""
    return np.require(array, dtype, ["C", "W", "A", "E"])
