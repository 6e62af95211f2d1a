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
from xmg.core.errors import InputError
from xmg.core.metadata import CODES, GRID_MAPPING
from xmg.core.values import as_dataset, decoded
from xmg.space.axes import as_xy, in_degrees
from xmg.space.crs import mapping_of
from xmg.space.frames import Frame
from xmg.space.projections import nearest_turn
from xmg.space.reprojection import frame_beside
from xmg.space.targets import Target, to_grid

IN_MEMORY = 2**22  # cells of a raster or of a target, up to which they are read at once

_TILE = 2048
_LATTICE = 17  # points along each side of a chunk, to find the tiles that it needs


def checked_raster(given: object, name: str) -> xr.DataArray:
    """On ascending axes (z, y, x), with NaN or "" for no value. A large one stays lazy."""
    if isinstance(given, xr.Dataset) and (name in given or len(as_dataset(given)) == 1):
        given = as_dataset(given)
        given = given[name] if name in given else next(iter(given.values()))
    given = as_xy(given) if isinstance(given, xr.DataArray) else given
    axes = [axis for axis in "zyx" if axis in getattr(given, "indexes", ())]
    if not isinstance(given, xr.DataArray) or axes[-2:] != ["y", "x"]:
        raise InputError(f"The raster of {name} must be a DataArray on the axes x and y.")
    Target.of(given)
    if several := [dim for dim in given.dims if dim not in axes and given.sizes[dim] > 1]:
        raise InputError(f"The raster of {name} has a dimension {several[0]!r}. Select one layer.")
    if min(given.sizes["x"], given.sizes["y"]) < 2:
        raise InputError(f"The raster of {name} needs two or more cells along x and y.")
    mapping = mapping_of(given)
    layer = given.isel({dim: 0 for dim in given.dims if dim not in axes or given.sizes[dim] == 1})
    axes = [axis for axis in axes if axis in layer.dims]
    numeric = layer.dtype.kind in "biuf"
    if layer.size <= IN_MEMORY or not numeric:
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


def ascending(source: Any) -> Any:
    """A grid with each axis sorted."""
    for axis in Target.of(source).dims:
        order = np.argsort(source[axis].values)
        if not (np.diff(order) == 1).all():
            descending = (np.diff(order) == -1).all()  # a slice is far cheaper on Dask
            source = source.isel({axis: slice(None, None, -1) if descending else order})
    return source


def read_raster(raster: xr.DataArray, where: Labelled, smooth: bool = True) -> xr.Variable:
    """Numbers are interpolated, and a category is its cell's. Outside there is no value."""
    frame = frame_beside(where, Frame.of(raster), f"the raster of {raster.name}")
    degrees = frame.degrees
    target = Target.as_given(where).moved(Frame.of(where), frame)
    if raster.ndim > target.ndim:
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
        return xr.Variable(target.dims, raster.data[flips], raster.attrs)
    if degrees:
        raster = _without_seam(raster)
        reader = replace(reader, axes=Target.of(raster))
    small = np.prod(target.shape) <= IN_MEMORY
    if small and not raster.chunks:
        at_cells = reader.whole(raster.values, target.everything)
        return xr.Variable(target.dims, at_cells, raster.attrs)
    tiles = graph.as_lazy(raster.data, raster.chunks or -1)
    values = graph.gathered("raster", reader, target.chunks("auto"), tiles)
    lazy = xr.Variable(target.dims, values, raster.attrs)
    return lazy.compute() if small else lazy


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
            return np.where(within, tile[tuple(np.where(within, index - start, 0))], np.nan)

        sums, weights = np.zeros((2, len(cells)))
        for index, weight in self._corners(positions):
            values = at(index)
            weights += np.where(np.isnan(values), 0, weight)
            sums += np.where(np.isnan(values), 0, weight * values)
        return _Part(cells, ~np.isnan(at(np.floor(positions + 0.5).astype(int))), sums, weights)

    def join(self, region: graph.Region, *parts: _Part) -> Array:
        shape = [part.stop - part.start for part in region]
        nearest, sums, weights = totals = np.zeros((3, int(np.prod(shape))))
        for cells, *sums_of_part in parts:
            totals[:, cells] += sums_of_part
        return (sums / np.where(nearest > 0, weights, np.nan)).reshape(shape)

    def whole(self, values: Array, region: graph.Region) -> Array:
        return self.join(region, self.pick(region, self.axes.everything, values))


def _place(locations: Array, centres: Array) -> Array:
    low = centres[0] - 0.500001 * (centres[1] - centres[0])
    high = centres[-1] + 0.500001 * (centres[-1] - centres[-2])
    positions = np.interp(locations, centres, np.arange(len(centres)))
    return np.where(locations < low, -np.inf, np.where(locations <= high, positions, np.inf))
