"""Reads a grid of values at other locations, in any coordinate system."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array, Labelled
from xmg.core.dates import as_dates, holds_dates
from xmg.core.errors import InputError
from xmg.core.metadata import CODES, GRID_MAPPING, TIME
from xmg.core.values import as_dataset, decoded
from xmg.space.axes import as_xy, in_degrees
from xmg.space.crs import mapping_of
from xmg.space.frames import Frame
from xmg.space.projections import nearest_turn
from xmg.space.reprojection import frame_beside
from xmg.space.targets import Target, to_grid

IN_MEMORY = 2**22  # cells of a raster or of a target, up to which they are read at once

_TILE = 2048
_LAYERS = 32
_LATTICE = 17  # points along each side of a chunk, to find the tiles that it needs


def checked_raster(given: object, name: str, time: str | None = None) -> xr.DataArray:
    """On ascending axes (z, y, x), with NaN or "" for no value. A large one stays lazy.

    With the samples' name for `time` it may be a cube, whose first axis is then `time`.
    """
    if isinstance(given, xr.Dataset) and (name in given or len(as_dataset(given)) == 1):
        given = as_dataset(given)
        given = given[name] if name in given else next(iter(given.values()))
    given = as_xy(given) if isinstance(given, xr.DataArray) else given
    axes = [axis for axis in "zyx" if axis in getattr(given, "indexes", ())]
    if not isinstance(given, xr.DataArray) or axes[-2:] != ["y", "x"]:
        raise InputError(f"The raster of {name} must be a DataArray on the axes x and y.")
    Target.of(given)
    if time is not None and (cube := _as_cube(given, name, time)) is not None:
        given, axes = cube, [TIME, *axes]
    if several := [dim for dim in given.dims if dim not in axes and given.sizes[dim] > 1]:
        raise InputError(f"The raster of {name} has a dimension {several[0]!r}. Select one layer.")
    if min(given.sizes["x"], given.sizes["y"]) < 2:
        raise InputError(f"The raster of {name} needs two or more cells along x and y.")
    mapping = mapping_of(given)
    single = [
        dim for dim in given.dims if given.sizes[dim] == 1 and (dim != TIME or dim not in axes)
    ]
    layer = given.isel(dict.fromkeys(single, 0))
    axes = [axis for axis in axes if axis in layer.dims]
    numeric = layer.dtype.kind in "biuf"
    if TIME in axes:  # of which a job may need only a few layers
        if layer.size > IN_MEMORY and not layer.chunks:
            layer = layer.chunk(dict(zip(layer.dims, graph.auto_chunks(layer.shape))))
    elif layer.size <= IN_MEMORY or not numeric:
        layer = layer.compute()
    elif not layer.chunks or np.prod([max(sizes) for sizes in layer.chunks]) > 2 * _TILE**2:
        layer = layer.chunk({"y": _TILE, "x": _TILE, **({"z": 1} if "z" in axes else {})})
    layer = ascending(layer.reset_coords(drop=True).transpose(*axes))
    layer = decoded(_in_one_piece(layer) if in_degrees(given) else layer)
    if numeric:
        values = layer.data.astype(float)
    else:
        values = np.where(pd.isna(layer.values), "", layer.values).astype(object)
    marks = {
        key: layer.attrs[key]
        for key in ("flag_values", CODES, "units", "positive")
        if key in layer.attrs
    }
    raster = xr.DataArray(values, layer.coords, axes, name, marks)
    return raster if mapping is None else raster.assign_coords({GRID_MAPPING: mapping})


def _as_cube(given: xr.DataArray, name: str, time: str) -> xr.DataArray | None:
    """With its dates along `time`; None unless it has an axis of them."""
    dated = [dim for dim in given.indexes if dim in (time, TIME) or holds_dates(given[dim].values)]
    if not dated:
        return None
    if given.dtype.kind not in "biuf":
        raise InputError(f"The cube of {name} is text. Give codes, with flag_values.")
    dates = as_dates(given[dated[0]], f"The time of {name}")
    renamed = given if dated[0] == TIME else given.reset_coords(drop=True).rename({dated[0]: TIME})
    mapping = mapping_of(given)
    return renamed.assign_coords(
        {TIME: dates, **({} if mapping is None else {GRID_MAPPING: mapping})}
    )


def is_small(raster: xr.DataArray) -> bool:
    """Whether one that was checked can be saved with a model."""
    return raster.size <= IN_MEMORY if TIME in raster.dims else not raster.chunks


def ascending(source: Any) -> Any:
    """A grid with each axis sorted."""
    for axis in Target.of(source).dims:
        order = np.argsort(source[axis].values)
        if not (np.diff(order) == 1).all():
            descending = (np.diff(order) == -1).all()  # a slice is far cheaper on Dask
            source = source.isel({axis: slice(None, None, -1) if descending else order})
    return source


def read_raster(raster: xr.DataArray, where: Labelled, smooth: bool = True) -> xr.Variable:
    """Numbers are interpolated, and a category is its cell's. Outside there is no value.

    A cube keeps its times, as the first dimension, and stays lazy if it is.
    """
    frame = frame_beside(where, Frame.of(raster), f"the raster of {raster.name}")
    degrees = frame.degrees
    target = Target.as_given(where).moved(Frame.of(where), frame)
    lead = (TIME,) * (TIME in raster.dims)
    dims = (*lead, *target.dims)
    if raster.ndim - len(lead) > target.ndim:
        raise InputError(f"The raster of {raster.name} is 3D, and the locations are 2D.")
    if raster.dtype == object:
        codes, labels = pd.factorize(raster.values.ravel())
        reader = _Reader(Target.of(raster), target, False, degrees)
        sampled = reader.whole(codes.reshape(raster.shape), target.everything)
        index = np.nan_to_num(sampled, nan=-1).astype(int)
        return xr.Variable(target.dims, np.append(labels, "").astype(object)[index])
    smooth &= not {"flag_values", CODES} & set(raster.attrs)
    reader = _Reader(Target.of(raster), target, smooth, degrees)
    if (flips := reader.flips_onto_target()) is not None:
        return xr.Variable(dims, raster.data[..., *flips], raster.attrs)
    if degrees:
        raster = _without_seam(raster)
        reader = replace(reader, axes=Target.of(raster))
    small = np.prod([*raster.shape[: len(lead)], *target.shape]) <= IN_MEMORY
    if small and not raster.chunks:
        at_cells = reader.whole(raster.values, target.everything)
        return xr.Variable(dims, at_cells, raster.attrs)
    if lead:
        return xr.Variable(dims, _by_layers(reader, raster), raster.attrs)
    tiles = graph.as_lazy(raster.data, raster.chunks or -1)
    values = graph.gathered("raster", reader, target.chunks("auto"), tiles)
    lazy = xr.Variable(target.dims, values, raster.attrs)
    return lazy.compute() if small else lazy


def _by_layers(reader: "_Reader", cube: xr.DataArray) -> graph.LazyArray:
    """Each task reads a few times of one tile."""
    times = cube.chunks[0] if cube.chunks else (len(cube),)
    times = sum((graph.regular([min(size, _LAYERS)], [size])[0] for size in times), ())
    tiles = graph.as_lazy(cube.data, (times, *(cube.chunks or (-1,) * cube.ndim)[1:]))
    chunks = (times, *reader.target.chunks("auto", _LAYERS))
    return graph.gathered("cube", _CubeReader(reader), chunks, tiles)


def raster_at(raster: xr.DataArray, plan: Array) -> Array:
    """A 2D raster of numbers in memory, interpolated at (x, y)."""
    points = Target(("sample",), (len(plan),), tuple(plan.T), (0, 0), 0.0, (0, 0))
    degrees = in_degrees(raster)
    raster = _without_seam(raster) if degrees else raster
    return _Reader(Target.of(raster), points, True, degrees).whole(raster.values, points.everything)


def _in_one_piece(raster: xr.DataArray) -> xr.DataArray:
    """Ascending longitudes such as -180 to -170 and 170 to 179 become 170 to 190."""
    longitudes = raster.x.values
    gaps = np.diff(longitudes)
    outside = longitudes[0] + 360 - longitudes[-1]
    if not 0 < 1.5 * outside < gaps.max():
        return raster
    first = int(gaps.argmax()) + 1
    rolled = raster.roll(x=-first)
    turned = np.append(longitudes[first:], longitudes[:first] + 360)
    return rolled.assign_coords(x=("x", turned, raster.x.attrs))


def _without_seam(raster: xr.DataArray) -> xr.DataArray:
    """One that goes round the globe gets its last column before its first, and the reverse."""
    longitudes = raster.x.values.astype(float)
    gap = longitudes[0] + 360 - longitudes[-1]
    if not 1e-6 < gap < 1.5 * np.diff(longitudes).max():
        return raster
    wrapped = np.concatenate([longitudes[-1:] - 360, longitudes, longitudes[:1] + 360])
    values = np.concatenate([raster.data[..., -1:], raster.data, raster.data[..., :1]], axis=-1)
    coords = {**raster.coords, "x": ("x", wrapped, raster.x.attrs)}
    return xr.DataArray(values, coords, raster.dims, raster.name, raster.attrs)


class _Part(NamedTuple):
    """What one tile gives to some cells of a chunk. Those of all the tiles add up."""

    cells: Array
    own: Array  # 1 where the cell's own pixel is in this tile, and has a value
    sums: Array
    weights: Array


@dataclass(frozen=True)
class _Reader:
    """Linear along each axis, over the corners that have a value; or else the nearest pixel."""

    axes: Target
    target: Target
    smooth: bool
    degrees: bool

    def flips_onto_target(self) -> tuple[slice, ...] | None:
        """If the target is the raster's own grid."""
        raster_axes, cells = self.axes, self.target
        if (
            not cells.is_straight
            or cells.z_scale != 1
            or raster_axes.along != cells.along
            or raster_axes.shape != cells.shape
        ):
            return None
        steps = [
            next((step for step in (1, -1) if np.array_equal(a[::step], b)), 0)
            for a, b in zip(raster_axes.columns, cells.columns)
        ]
        frame = raster_axes.azimuth, raster_axes.origin
        same = all(steps) and frame == (cells.azimuth, cells.origin)
        return tuple(slice(None, None, step) for step in steps[::-1]) if same else None

    def _positions(self, target: Target, region: graph.Region) -> Array:
        """As (axis, cell), in pixels from the first centre; infinite beyond the outer edges."""
        with np.errstate(invalid="ignore"):  # where a place is not on the raster's map
            east, north, height = target.points(region).T
            x, y = to_grid(east, north, self.axes.azimuth, self.axes.origin)
            if self.degrees:
                x = nearest_turn(x, self.axes.columns[0])
        return np.array([*map(_place, (x, y, height), self.axes.columns)][::-1])

    def needs(self, region: graph.Region, tiles: graph.Chunks) -> Iterator[graph.Index]:
        edges = [np.cumsum(sizes)[:-1] for sizes in tiles]
        if self.target.is_grid:
            some = self.target.lattice(region, _LATTICE)
            positions = self._positions(some, some.everything)
            positions = np.clip(np.nan_to_num(positions), -1, np.array(self.axes.shape)[:, None])
            margin = 2 + 0.02 * np.ptp(positions, axis=1)
            if self.degrees and np.ptp(positions[-1]) > self.axes.shape[-1] / 3:
                # It may hold the seam between two of the lattice's points, or on a map a pole.
                margin[-1 if self.target.projection is None else -2 :] = np.inf
            ends = zip(edges, positions.min(axis=1) - margin, positions.max(axis=1) + margin)
            spans = (
                np.searchsorted(axis_values, [low, high], "right").tolist()
                for axis_values, low, high in ends
            )
            return itertools.product(*(range(first, last + 1) for first, last in spans))
        positions = self._positions(self.target, region)
        positions = positions[:, np.isfinite(positions).all(axis=0)]
        corner_tiles = [
            np.transpose([np.searchsorted(*pair, "right") for pair in zip(edges, corner)])
            for corner, _ in self._corners(positions)
        ]
        return map(tuple, np.unique(np.vstack(corner_tiles), axis=0).tolist())

    def _corners(self, positions: Array) -> Iterator[tuple[Array, Array]]:
        """The pixels that count in each cell, and their weights."""
        if not self.smooth:
            yield np.floor(positions + 0.5).astype(int), np.ones(positions.shape[1])
            return
        first = np.minimum(positions.astype(int), np.array(self.axes.shape)[:, None] - 2)
        for corner in itertools.product((0, 1), repeat=len(positions)):
            index = first + np.array(corner)[:, None]
            yield index, (1 - np.abs(positions - index)).prod(axis=0)

    def pick(self, region: graph.Region, window: graph.Region, tile: Array) -> _Part:
        positions = self._positions(self.target, region)
        start, stop = np.array([(part.start, part.stop) for part in window]).T[..., None]
        cells = np.flatnonzero(((positions > start - 1) & (positions < stop)).all(axis=0))
        positions = positions[:, cells]

        def at(index: Array) -> Array:
            within = ((index >= start) & (index < stop)).all(axis=0)
            return np.where(within, tile[..., *np.where(within, index - start, 0)], np.nan)

        sums, weights = np.zeros((2, *tile.shape[: tile.ndim - len(window)], len(cells)))
        for index, weight in self._corners(positions):
            values = at(index)
            weights += np.where(np.isnan(values), 0, weight)
            sums += np.where(np.isnan(values), 0, weight * values)
        return _Part(cells, ~np.isnan(at(np.floor(positions + 0.5).astype(int))), sums, weights)

    def join(self, region: graph.Region, *parts: _Part) -> Array:
        """Of a cube, the region begins with its times."""
        shape = [part.stop - part.start for part in region]
        lead = shape[: len(shape) - len(self.target.dims)]
        nearest, sums, weights = totals = np.zeros((3, *lead, int(np.prod(shape[len(lead) :]))))
        for cells, *sums_of_part in parts:
            totals[..., cells] += sums_of_part
        return (sums / np.where(nearest > 0, weights, np.nan)).reshape(shape)

    def whole(self, values: Array, region: graph.Region) -> Array:
        times = (slice(0, size) for size in values.shape[: values.ndim - len(self.axes.shape)])
        return self.join((*times, *region), self.pick(region, self.axes.everything, values))


@dataclass(frozen=True)
class _CubeReader:
    """The same for a raster whose first axis is time, in the same chunks as the result's."""

    reader: _Reader

    def needs(self, region: graph.Region, tiles: graph.Chunks) -> Iterator[graph.Index]:
        time = int(np.searchsorted(np.cumsum(tiles[0]), region[0].start, "right"))
        return ((time, *tile) for tile in self.reader.needs(region[1:], tiles[1:]))

    def pick(self, region: graph.Region, window: graph.Region, tile: Array) -> _Part:
        return self.reader.pick(region[1:], window[1:], tile)

    def join(self, region: graph.Region, *parts: _Part) -> Array:
        return self.reader.join(region, *parts)


def _place(locations: Array, centres: Array) -> Array:
    low = centres[0] - 0.500001 * (centres[1] - centres[0])
    high = centres[-1] + 0.500001 * (centres[-1] - centres[-2])
    positions = np.interp(locations, centres, np.arange(len(centres)))
    return np.where(locations < low, -np.inf, np.where(locations <= high, positions, np.inf))
