"""Fingerprints that are the same in every process, so that a job can be recognised again.

A fingerprint shows that nothing has changed only if all that went into it could be traced. Other
people's code cannot: it may read globals, helpers or files. It counts by its outline alone.
"""

import contextlib
import dataclasses
import datetime
import functools
import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

_ATOMS = frozenset({
    type(None), type(...), bool, int, float, complex, str, bytes, range, datetime.date,
    datetime.datetime, datetime.timedelta,
})  # fmt: skip


class Untraced(NamedTuple):
    """Stands for something whose changes xmg cannot see."""

    what: str  # in words
    outline: object = None  # what can be seen of it


def fingerprint(*parts: object) -> str:
    return Tracer().fingerprint(*parts)


class Tracer:
    """Takes fingerprints, and notes what they cannot vouch for.

    `translate` may give a value to stand for any object that is not plain data, or else None.
    """

    def __init__(self, translate: Callable[[Any], Any] = lambda _: None) -> None:
        self.translate = translate
        self.untraced: list[str] = []
        self._seen: dict[int, tuple[object, str]] = {}  # holding the object keeps its id taken

    def fingerprint(self, *parts: object) -> str:
        digest = hashlib.sha256()
        self._feed(digest.update, parts)
        return digest.hexdigest()[:32]

    def _feed(self, update: Callable[[Any], None], value: Any) -> None:
        kind = type(value)
        if kind in _ATOMS:
            update(f"{value!r};".encode())
        elif kind is tuple or kind is list:
            update(b"(" if kind is tuple else b"[")
            for item in value:
                self._feed(update, item)
            update(b")")
        elif kind is slice:
            self._feed(update, ("slice", value.start, value.stop, value.step))
        elif kind is dict:
            self._feed(update, ("dict", sorted(value.items(), key=lambda item: str(item[0]))))
        elif kind is np.ndarray and not value.dtype.hasobject and value.dtype.kind != "T":
            update(f"{value.dtype}{value.shape};".encode())
            update(np.ascontiguousarray(value).ravel().view(np.uint8))
        elif kind is Untraced:
            if value.what not in self.untraced:
                self.untraced.append(value.what)
            self._feed(update, ("untraced", value.outline))
        else:
            update(self._of_object(value).encode())

    def _of_object(self, value: Any) -> str:
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"  # for one that holds itself
            parts = self.translate(value)
            parts = _parts(value) if parts is None else parts
            self._seen[id(value)] = value, self.fingerprint(parts)
        return self._seen[id(value)][1]


def _parts(value: Any) -> Any:
    """Simpler things that say all there is to say of a value."""
    kind = type(value)
    if isinstance(value, np.generic | np.dtype):
        return repr(value)
    if kind in (set, frozenset):
        return "set", sorted(value, key=repr)
    if isinstance(value, np.ma.MaskedArray):
        return "masked", np.asarray(value.data), np.ma.getmaskarray(value)
    if isinstance(value, np.ndarray):
        return (value.shape, value.tolist()) if kind is np.ndarray else np.asarray(value)
    if name := known_name(value):
        return name
    if kind is functools.partial:
        return "partial", value.func, value.args, value.keywords
    if kind is MethodType:
        return "method", value.__func__, value.__self__
    if kind is FunctionType and is_known_closure(value):
        return value.__globals__["__name__"], value.__code__.co_qualname, _captured(value)
    if isinstance(value, type) or not is_known_module(kind.__module__):
        return _foreign(value)
    return kind.__qualname__, _state(value)


def _state(value: Any) -> Any:
    """Of an instance of a known class."""
    if hasattr(value, "_identity"):
        return value._identity()
    if dataclasses.is_dataclass(value):
        return [getattr(value, f.name) for f in dataclasses.fields(value) if f.compare]
    if isinstance(value, tuple):
        return tuple(value)
    if isinstance(value, Mapping) and type(value).__module__.startswith("xmg"):
        return dict(value)
    try:
        reduced = value.__reduce_ex__(2)
    except Exception:
        return _foreign(value)
    if isinstance(reduced, str):  # pickled by name, as a wrapped function is
        return _foreign(value)
    return [list(part) if isinstance(part, Iterator) else part for part in reduced[1:]]


def _captured(function: FunctionType) -> list[Any]:
    captured: list[Any] = [function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a cell that was never filled
            captured.append(cell.cell_contents)
    return captured


def _foreign(value: Any) -> Untraced:
    name = getattr(value, "__qualname__", None)
    what = f"the code of {name}" if isinstance(name, str) else f"a {type(value).__name__} object"
    return Untraced(what, _outline(value, depth=5))


def _outline(value: Any, depth: int) -> Any:
    """Names, instructions and plain data: they tell most jobs apart, and never vary by run."""
    if type(value) in _ATOMS or isinstance(value, np.generic):
        return value
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, [_outline(c, depth) for c in value.co_consts]
    if depth == 0:
        return None
    if isinstance(value, FunctionType):
        return _outline(value.__code__, depth), _outline(_captured(value), depth - 1)
    if isinstance(value, list | tuple):
        return [_outline(item, depth - 1) for item in value]
    if isinstance(value, dict):
        return {key: _outline(item, depth - 1) for key, item in value.items() if type(key) is str}
    if isinstance(value, type):
        methods = {name: code for name, code in vars(value).items() if type(code) is FunctionType}
        return value.__qualname__, _outline(methods, depth - 1)
    name = getattr(value, "__qualname__", None)
    public = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    return _outline([name, type(value), public], depth)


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
_IMPURE = ("numpy.random", "dask.array.image", "xmg.io.tables", "xmg.io.drilling", "xmg.app")
_IMPURE_NAMES = {
    "attachments", "fromfile", "fromregex", "genfromtxt", "load", "load_transform", "loadtxt",
    "memmap", "open_memmap", "open_zarr", "read_grid", "read_mesh",
}  # fmt: skip


def is_known_module(name: str | None) -> bool:
    def within(packages: tuple[str, ...]) -> bool:
        return any(f"{name}.".startswith(f"{package}.") for package in packages)

    return within(_PACKAGES) and not within(_IMPURE)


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
    member: Any = sys.modules.get(module)
    for part in name.split("."):
        member = getattr(member, part, None)
    return member is code or getattr(member, "__func__", None) is code  # that of a classmethod
