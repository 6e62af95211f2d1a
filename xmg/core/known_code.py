"""The code whose result depends on its arguments alone, so that its name can stand for it."""

import sys
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

_PACKAGES = (
    "xmg", "numpy", "scipy.special", "scipy.interpolate", "scipy.ndimage", "pandas.core",
    "dask.array", "dask.utils", "dask.core", "dask.task_spec", "dask._task_spec", "dask.layers",
    "dask.optimization", "xarray.core", "xarray.computation", "xarray.coding", "xarray.compat",
    "xarray.namedarray", "bottleneck", "numbagg", "toolz", "cytoolz", "functools", "collections",
    "operator", "_operator", "math",
)  # fmt: skip
_BUILTINS = {
    "abs", "all", "any", "bool", "complex", "dict", "divmod", "float", "frozenset", "getattr",
    "int", "len", "list", "max", "min", "object", "pow", "round", "set", "slice", "str", "sum",
    "tuple", "zip",
}  # fmt: skip
# These read files or draw unseeded numbers.
_IMPURE_PACKAGES = (
    "numpy.random",
    "dask.array.image",
    "xmg.io.tables",
    "xmg.io.drilling",
    "xmg.app",
)
_IMPURE_NAMES = {
    "attachments", "fromfile", "fromregex", "genfromtxt", "load", "load_transform", "loadtxt",
    "memmap", "open_memmap", "open_zarr", "read_grid", "read_mesh",
}  # fmt: skip


def is_known_module(name: str | None) -> bool:
    def within(packages: tuple[str, ...]) -> bool:
        return any(f"{name}.".startswith(f"{package}.") for package in packages)

    return within(_PACKAGES) and not within(_IMPURE_PACKAGES)


def known_name(code: Any) -> str | None:
    """The full name of a known module, class or top-level function; None for anything else."""
    if isinstance(code, ModuleType):
        return code.__name__ if is_known_module(code.__name__) else None
    if isinstance(code, np.ufunc):  # one from frompyfunc wraps anybody's code, and is in neither
        homes = ("numpy", "scipy.special")
        return next((f"{m}.{code.__name__}" for m in homes if _is_at(m, code.__name__, code)), None)
    module = getattr(code, "__module__", None)
    name = getattr(code, "__qualname__", None)
    if not isinstance(module, str) or not isinstance(name, str) or not _is_at(module, name, code):
        return None
    if module == "builtins":
        return name if name in _BUILTINS else None
    pure = is_known_module(module) and name.rpartition(".")[2] not in _IMPURE_NAMES
    return f"{module}.{name}" if pure else None


def is_known_closure(function: FunctionType) -> bool:
    """Whether it was made inside a known function. What it captured may still be anybody's."""
    home = function.__globals__.get("__name__")  # unlike __module__, no decorator copies this
    return is_known_module(home) and "<locals>" in function.__code__.co_qualname


def _is_at(module: str, name: str, code: object) -> bool:
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    return found is code
