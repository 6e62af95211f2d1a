"""Reads GeoEAS grids."""

import contextlib
import hashlib
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array, whole
from xmg.core.errors import InputError
from xmg.core.files import Options, Url
from xmg.core.metadata import REALIZATION
from xmg.core.secrets import plain_url
from xmg.io.gslib.stream import open_geoeas
from xmg.io.tables.entries import is_code
from xmg.io.tables.geoeas import Header
from xmg.space import grids
from xmg.space.axes import as_xy
from xmg.space.targets import Target


def read_geoeas_grid(path: Url, grid: xr.Dataset | None, storage_options: Options) -> xr.Dataset:
    """Into memory, with -999 and below as NaN."""
    with open_geoeas(path, storage_options) as (header, slabs):
        cells = _geometry(header, grid, plain_url(path))
        rows = np.concatenate([np.where(is_code(slab), np.nan, slab) for slab in slabs])
    sizes = _sizes(header, cells, len(rows), grid is None, plain_url(path))
    arrays = [column.reshape(*sizes.values()) for column in rows.T.copy()]
    return _dataset(header, cells, sizes, arrays)


@contextlib.contextmanager
def spooled_grid(
    path: Url, grid: xr.Dataset | None, options: Options = None
) -> Iterator[xr.Dataset]:
    """The same, but lazy, from a binary copy on disk that lasts as long as the context."""
    with tempfile.TemporaryDirectory(prefix="xmg-") as folder:
        with open_geoeas(path, options) as (header, slabs):
            cells = _geometry(header, grid, plain_url(path))
            rows = 0
            digest = hashlib.sha256()
            files = [Path(folder, str(index)) for index in range(len(header.names))]
            for slab in slabs:
                rows += len(slab)
                for file, column in zip(
                    files, np.ascontiguousarray(np.where(is_code(slab), np.nan, slab).T)
                ):
                    digest.update(column)
                    with file.open("ab") as out:
                        out.write(column)
        sizes = _sizes(header, cells, rows, grid is None, plain_url(path))
        shape = tuple(sizes.values())
        chunks = graph.regular(graph.auto_chunks(shape), shape)
        jobs = [_Spool(file, shape, f"{digest.hexdigest()}-{file.name}") for file in files]
        arrays = [
            graph.map_chunks("read", job, chunks, {"values": ((), float)})["values"] for job in jobs
        ]
        yield _dataset(header, cells, sizes, arrays)


@dataclass(frozen=True)
class _Spool:
    file: Path = field(compare=False)
    shape: tuple[int, ...]
    content: str

    def __call__(self, region: graph.Region) -> dict[str, Array]:
        return {"values": np.array(np.memmap(self.file, float, "r", shape=self.shape)[region])}


def _geometry(header: Header, grid: xr.Dataset | None, source_name: str) -> xr.Dataset:
    numbers = header.geometry
    if grid is None:
        if len(numbers) < 9:
            raise InputError(
                f"{source_name} does not give its whole geometry on line 2. Give the axes: with "
                "--x and --y to xmg convert, in [grid] in a recipe, or to read_grid as grid=."
            )
        axes = {name: tuple(numbers[i:9:3]) for i, name in enumerate("xyz")}
        return grids.grid(x=axes["x"], y=axes["y"], z=axes["z"] if numbers[2] != 1 else None)
    if not Target.of(grid).is_grid:
        raise InputError("grid must have axes x and y. Make it with xmg.grid.")
    grid = as_xy(grid)
    counts = [grid.sizes.get(name, 1) for name in "xyz"]
    if len(numbers) >= 3 and numbers[:3] != counts:
        stated = " x ".join(f"{count:g}" for count in numbers[:3])
        raise InputError(
            f"{source_name} has {stated} cells on line 2, but grid has {counts}. Match them."
        )
    coords = xr.Dataset(coords=Target.of(grid).coords(grid))
    return coords.sortby([name for name in "xyz" if name in coords.dims])


def _sizes(
    header: Header, cells: xr.Dataset, rows: int, own_grid: bool, source_name: str
) -> dict[str, int]:
    sizes = {name: cells.sizes[name] for name in "zyx" if name in cells.dims}
    count, rest = divmod(rows, math.prod(sizes.values()))
    is_stated = len(header.geometry) > 9 and own_grid
    stated = whole(header.geometry[9], "The number of realizations") if is_stated else 1
    if rest or count < stated:
        raise InputError(
            f"{source_name} has {rows:,} rows, which do not fill "
            f"{max(stated, count + bool(rest))} grids of {math.prod(sizes.values()):,} cells. The "
            "file is cut short, or the geometry is wrong."
        )
    return {REALIZATION: count, **sizes} if count > 1 else sizes


def _dataset(
    header: Header, cells: xr.Dataset, sizes: dict[str, int], arrays: list[Any]
) -> xr.Dataset:
    names = [f"{name}_column" if name in cells.coords else name for name in header.names]
    result = cells.assign({name: (tuple(sizes), array) for name, array in zip(names, arrays)})
    labels = {REALIZATION: range(sizes[REALIZATION])} if REALIZATION in sizes else {}
    return result.assign_coords(labels)
