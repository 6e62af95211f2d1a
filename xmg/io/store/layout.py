"""How a Dataset lies in a store: its metadata, and the chunks that tasks write."""

import json
import math
import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from xmg.compute import graph
from xmg.compute.workers import worker_memory
from xmg.core.checks import whole
from xmg.core.dates import calendar_of, date_texts, holds_dates, ticks_of
from xmg.core.errors import InputError, ignoring, suggest
from xmg.core.metadata import TIME
from xmg.core.plain_data import strict_json
from xmg.core.round_numbers import size_text
from xmg.io.exports.cf import writable
from xmg.io.store.contents import FINGERPRINT, ROOT
from xmg.io.store.paths import StorePath

# Shuffled bytes compress better, and several times faster, than plain Zstandard on floats.
_COMPRESSOR = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
_TIMES = 2**14  # in a chunk of their labels


@dataclass(frozen=True)
class Layout:
    """A task writes one chunk, or one shard, of each variable; so no two tasks write one object."""

    template: xr.Dataset  # the variables that go with the metadata, and stand-ins for the others
    arrays: dict[str, Any]  # Dask arrays, in the chunks of the store
    sizes: dict[Any, int]  # of a chunk
    inner: dict[Any, int] | None  # of a chunk within a shard

    @classmethod
    def of(cls, dataset: object, dtype: Any, shards: bool | Mapping[str, int] | None) -> "Layout":
        if dtype is not None and dtype not in ("float32", "float64", np.float32, np.float64):
            raise InputError(f"dtype is {dtype!r}. Give 'float32' or 'float64'.")
        template = writable(dataset).drop_encoding().copy()
        template.attrs = strict_json({k: v for k, v in template.attrs.items() if k != FINGERPRINT})
        large = {}
        for name, variable in list(template.variables.items()):
            _check_name(name)
            variable.attrs = strict_json(variable.attrs)
            if variable.dtype.kind in "US":  # fixed-width strings are not stable in Zarr 3
                template[name] = variable.compute().astype(str).astype(object)
            elif variable.dtype.kind not in "biuf" or not variable.size:
                template[name] = variable.compute() if variable.chunks else template[name]
            elif variable.chunks is not None or (name in template.data_vars and variable.ndim):
                large[name] = variable
        sizes = _chunk_sizes(list(large.values()))
        inner = {dim: _part(size) for dim, size in sizes.items()} if shards is True else None
        if isinstance(shards, Mapping):
            inner = dict(sizes)
            for dim, size in shards.items():
                if dim not in sizes:
                    raise InputError(f"shards names {dim!r}. {suggest(dim, sizes)}")
                if whole(size, f"The shard size of {dim}") % sizes[dim]:
                    raise InputError(
                        f"shards has {size} for {dim}. Give a multiple of the chunk, {sizes[dim]}."
                    )
                sizes[dim] = size
        elif not isinstance(shards, bool | None):
            raise InputError(f"shards is {shards!r}. Give True, or sizes such as {{'x': 2000}}.")
        arrays: dict[Any, Any] = {}
        for name, variable in large.items():
            regular = graph.regular([sizes[d] for d in variable.dims], variable.shape)
            arrays[name] = graph.as_lazy(variable.data, regular)
            narrowed = dtype and variable.dtype.kind == "f" and name in template.data_vars
            blank = graph.placeholder(variable.shape, dtype if narrowed else variable.dtype)
            template[name] = variable.copy(deep=False, data=blank)
        return cls(template, arrays, sizes, inner)

    def outline(self) -> Any:
        """All that the store will hold, but for the values in its chunks."""
        variables = {}
        for name, v in self.template.variables.items():
            values = None if name in self.arrays else v.values
            if values is not None and values.dtype == object and holds_dates(values):
                values = np.array([calendar_of(values), *ticks_of(values).ravel()], object)
            variables[name] = v.dims, v.shape, str(v.dtype), v.attrs, values
        coords = sorted(map(str, self.template.coords))
        return variables, coords, self.template.attrs, self.sizes, self.inner

    def metadata(self, attrs: dict[str, Any]) -> dict[str, bytes]:
        """Every file of the store but the chunks, as xarray encodes them."""
        encoding = {}
        for name in self.arrays:
            dims = self.template[name].dims
            entry: dict[str, Any] = {"chunks": tuple((self.inner or self.sizes)[d] for d in dims)}
            shards = {"shards": tuple(self.sizes[d] for d in dims)} if self.inner and dims else {}
            entry.update(shards)
            encoding[name] = {**entry, "compressors": (_COMPRESSOR,)}
        encoding |= _encodings_along_time(self.template, self.arrays)
        files: dict[str, Any] = {}
        with ignoring("Consolidated metadata"):
            self.template.assign_attrs(attrs).to_zarr(
                MemoryStore(files), mode="w", compute=False, zarr_format=3, consolidated=True,
                encoding=encoding, safe_chunks=False,
            )  # fmt: skip
        return {key: buffer.to_bytes() for key, buffer in files.items()}

    def chunk_indices(self) -> Iterator[tuple[str, dict[str, graph.Index]]]:
        """Each chunk's name, and its index in each variable. Those that split alike share it."""
        groups: dict[tuple[Any, ...], list[str]] = {}
        for name, array in self.arrays.items():
            split = tuple(
                d for d, count in zip(self.template[name].dims, array.numblocks) if count > 1
            )
            groups.setdefault(split, []).append(name)
        for number, (split, names) in enumerate(sorted(groups.items(), key=str)):
            counts = [-(-self.template.sizes[dim] // self.sizes[dim]) for dim in split]
            dims = {name: self.template[name].dims for name in names}
            for index in np.ndindex(*counts):
                at = dict(zip(split, index))
                positions = {n: tuple(at.get(d, 0) for d in dims[n]) for n in names}
                yield (".".join(map(str, (number, *index))), positions)

    @property
    def chunk_count(self) -> int:
        return sum(1 for _ in self.chunk_indices())

    @property
    def chunk_bytes(self) -> int:
        return sum(math.prod(a.chunksize) * a.dtype.itemsize for a in self.arrays.values())


def _encodings_along_time(template: xr.Dataset, large: Collection[str]) -> dict[Any, Any]:
    """Of the labels of times, with room for more: in few files, and in a unit that all fit."""
    if TIME not in template.indexes or not template.sizes[TIME]:
        return {}
    labels = [n for n, v in template.variables.items() if v.dims == (TIME,) and n not in large]
    encodings: dict[Any, Any] = {name: {"chunks": (_TIMES,)} for name in labels}
    if holds_dates(dates := template[TIME].values) and not template[TIME].isnull().any():
        in_seconds = dates.dtype == object or (dates == dates.astype("M8[s]")).all()
        if in_seconds and not (ticks_of(dates) % 10**6).any():
            encodings[TIME] |= {"units": "seconds since 1970-01-01", "dtype": "int64"}
    return encodings


def _check_name(name: object) -> None:
    """It becomes a folder's. Zarr reads a backslash as a slash, and Windows bars further signs."""
    excluded = '/\\:*?"<>|' if os.name == "nt" else "/\\"
    if (
        not isinstance(name, str)
        or name in ("xmg", ROOT, "")
        or name.startswith(".")
        or any(sign in name for sign in (*excluded, "?versionId="))
    ):
        raise InputError(f"A store cannot have a variable named {name!r}. Rename it.")


def _chunk_sizes(variables: list[xr.Variable]) -> dict[Any, int]:
    """Dask's chunks where there are any. Chunks inherited in `encoding` have no say."""
    sizes: dict[Any, int] = {}
    for variable in sorted(variables, key=lambda v: (v.chunks is None, -v.size)):
        largest = map(max, variable.chunks) if variable.chunks else _whole_or_split(variable.shape)
        for dim, size in zip(variable.dims, largest):
            sizes.setdefault(dim, int(size))
    return sizes


def _whole_or_split(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape if math.prod(shape) <= graph.CHUNK_CELLS else graph.auto_chunks(shape)


def _part(size: int) -> int:
    """The chunk inside a shard: near a quarter of a long side, and a divisor of it."""
    return next(
        size // n for n in (4, 5, 3, 6, 7, 2, 1) if size % n == 0 and (size >= 16 * n or n == 1)
    )


def group_document(attrs: dict[str, Any]) -> bytes:
    group = {"zarr_format": 3, "node_type": "group", "attributes": strict_json(attrs)}
    return json.dumps(group).encode()


def describe(dataset: xr.Dataset) -> str:
    """The grid, the variables and the provenance, in a few lines."""
    lines = []
    for dim, size in dataset.sizes.items():
        labels: Any = dataset[dim].values if dim in dataset.coords else ()
        labels = date_texts(labels) if len(labels) and holds_dates(labels) else labels
        span = f", {labels[0]} to {labels[-1]}" if len(labels) else ""
        lines.append(f"  {dim}: {size:,}{span}")
    lines = ["Dimensions:", *lines, "Variables:"]
    for name, array in dataset.data_vars.items():
        lines.append(
            f"  {name}({', '.join(map(str, array.dims))}) {array.dtype}  "
            f"{array.attrs.get('long_name', '')}"
        )
    made = {str(key): value for key, value in dataset.attrs.items() if str(key).startswith("xmg_")}
    provenance = [f"  {key[4:]}: {json.dumps(strict_json(value))}" for key, value in made.items()]
    return "\n".join([*lines, "Provenance:", *provenance])


_COMPRESSION = 10  # more than is hoped for, unless nearly all cells are masked


def check_fit(layout: Layout, store: StorePath) -> None:
    """Before any work. A store that exists may need no more room, so that is looked at later."""
    memory = worker_memory()
    if layout.chunk_bytes > memory:
        raise InputError(
            f"One chunk of {store} takes {size_text(layout.chunk_bytes)}, and a worker has "
            f"{size_text(memory)}. Give smaller chunks, or fewer quantiles and cutoffs."
        )
    if not store.entries():
        check_free_space(layout, store)


def check_free_space(layout: Layout, store: StorePath) -> None:
    free = store.free_bytes()
    needed = layout.template.nbytes
    if free is not None and needed > _COMPRESSION * free:
        sizes = ", ".join(f"{size:,} along {dim}" for dim, size in layout.template.sizes.items())
        raise InputError(
            f"{store} would take {size_text(needed)} before compression, and its disk has "
            f"{size_text(free)} free. It has {sizes}. Check the grid's step and the number of "
            "quantiles, cutoffs and realizations, or write to another disk."
        )
