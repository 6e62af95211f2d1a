"""Fingerprints that are the same in every process, so that a job can be recognised again."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any

import numpy as np


def fingerprint(*parts: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(parts):
        digest.update(f"{len(piece)}:".encode())
        digest.update(piece)
    return digest.hexdigest()[:32]


def _pieces(value: Any) -> Iterator[Any]:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        if value.dtype.kind in "biufmM":
            yield np.ascontiguousarray(value).ravel().view(np.uint8)
        else:
            yield repr(value.tolist()).encode()
    elif isinstance(value, Mapping):
        yield from _pieces(sorted(value.items(), key=lambda item: str(item[0])))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, CodeType):
        constants = [
            sorted(map(repr, c)) if isinstance(c, frozenset) else c for c in value.co_consts
        ]
        yield from _pieces((value.co_code, value.co_names, constants))
    elif hasattr(value, "_identity"):
        yield from _pieces((type(value).__name__, value._identity()))
    elif dataclasses.is_dataclass(value):
        fields = [getattr(value, f.name) for f in dataclasses.fields(value) if f.compare]
        yield from _pieces((type(value).__name__, fields))
    else:
        from dask.base import tokenize

        # Dask knows an importable function by its name alone; an edit to it must count too.
        yield from _pieces((tokenize(value), getattr(value, "__code__", None)))
