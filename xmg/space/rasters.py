"""Reads a regular grid of values at other locations."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core import graph
from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.types import Labelled
from xmg.space.targets import Target, to_grid

_IN_MEMORY = 2**22  # cells of a target, up to which they are read at once


def checked_raster(given: Any, name: str) -> xr.DataArray:
    """In memory, on ascending axes and no other coordinate, with NaN or "" for no value."""
    if isinstance(given, xr.Dataset) and (name in given or len(given) == 1):
        given = given[name] if name in given else next(iter(given.values()))
    axes = [axis for axis in "xyz" if axis in getattr(given, "indexes", ())]
    if not isinstance(given, xr.DataArray) or axes[:2] != ["x", "y"]:
        raise InputError(f"The raster of {name} must be a DataArray on the axes x and y.")
    Target.of(given)
    if several := [dim for dim in given.dims if dim not in axes and given.sizes[dim] > 1]:
        raise InputError(f"The raster of {name} has a dimension {several[0]!r}. Select one layer.")
    if min(given.sizes["x"], given.sizes["y"]) < 2:
        raise InputError(f"The raster of {name} needs two or more cells along x and y.")
    layer = given.isel({dim: 0 for dim in given.dims if dim not in axes or given.sizes[dim] == 1})
    axes = [axis for axis in axes if axis in layer.dims]
    layer = layer.reset_coords(drop=True).transpose(*axes).sortby(axes).compute()
    values = layer.values
    if values.dtype.kind in "biuf":
        codes = [layer.attrs[key] for key in ("_FillValue", "nodata") if key in layer.attrs]
        values = np.where(np.isin(values, codes), np.nan, values.astype(float))
    else:
        values = np.where(pd.isna(values), "", values.astype(str)).astype(object)
    marks = {"flag_values": layer.attrs["flag_values"]} if "flag_values" in layer.attrs else {}
    return xr.DataArray(values, layer.coords, axes, name, marks)


def read_raster(raster: xr.DataArray, where: Labelled) -> xr.Variable:
    """Numbers are interpolated, and a category is its cell's. Outside there is no value."""
    target = Target.of(where)
    if raster.ndim > target.ndim:
        raise InputError(f"The raster of {raster.name} is 3D, and the locations are 2D.")
    if raster.dtype == object:
        codes, labels = pd.factorize(raster.values.ravel())
        reader = _Reader.of(raster, codes.reshape(raster.shape), target, smooth=False)
        found = np.nan_to_num(reader(target.everything)["values"], nan=-1).astype(int)
        return xr.Variable(target.dims, np.append(labels, "").astype(object)[found])
    reader = _Reader.of(raster, raster.values, target, "flag_values" not in raster.attrs)
    if np.prod(target.shape) <= _IN_MEMORY:
        values = reader(target.everything)
    else:
        values = graph.map_blocks("raster", reader, target.chunks("auto"), {"values": ((), float)})
    return xr.Variable(target.dims, values["values"], raster.attrs)


def raster_at(raster: xr.DataArray, plan: Array) -> Array:
    """A 2D raster of numbers, interpolated at (x, y)."""
    points = Target(("sample",), (len(plan),), tuple(plan.T), (0, 0), 0.0, (0, 0))
    return _Reader.of(raster, raster.values, points, smooth=True)(points.everything)["values"]


@dataclass(frozen=True)
class _Reader:
    values: Array
    axes: Target
    target: Target
    smooth: bool

    @classmethod
    def of(cls, raster: xr.DataArray, values: Array, target: Target, smooth: bool) -> "_Reader":
        return cls(values, Target.of(raster), target, smooth)

    def __call__(self, region: graph.Region) -> dict[str, Array]:
        east, north, height = self.target.points(region).T
        along = *to_grid(east, north, self.axes.azimuth, self.axes.origin), height
        places = [_place(own, axis) for own, axis in zip(along, self.axes.columns)]
        inside = ~np.isnan(places).any(axis=0)
        positions = np.where(inside, places, 0)
        found = np.where(inside, self.values[tuple(np.floor(positions + 0.5).astype(int))], np.nan)
        if self.smooth:
            found = np.where(np.isnan(found), np.nan, self._between(positions))
        return {"values": found.reshape([part.stop - part.start for part in region])}

    def _between(self, positions: Array) -> Array:
        """Linear along each axis, over the corners that have a value."""
        first = np.minimum(positions.astype(int), np.array(self.values.shape)[:, None] - 2)
        sums, weights = np.zeros((2, positions.shape[1]))
        for corner in itertools.product((0, 1), repeat=len(positions)):
            index = first + np.array(corner)[:, None]
            value = self.values[tuple(index)]
            weight = np.where(np.isnan(value), 0, (1 - np.abs(positions - index)).prod(axis=0))
            sums += weight * np.nan_to_num(value)
            weights += weight
        return sums / np.where(weights > 0, weights, np.nan)


def _place(locations: Array, centres: Array) -> Array:
    """In cells from the first centre; NaN beyond the outer cells' edges."""
    low = centres[0] - 0.500001 * (centres[1] - centres[0])
    high = centres[-1] + 0.500001 * (centres[-1] - centres[-2])
    places = np.interp(locations, centres, np.arange(len(centres)))
    return np.where((locations >= low) & (locations <= high), places, np.nan)
