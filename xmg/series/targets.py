"""A target along time: its cells, the times that it asks for, and its covariates at those."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.compute import graph
from xmg.compute.fingerprints import fingerprint
from xmg.core.checks import Array, ChunkSizes, whole
from xmg.core.dates import as_dates
from xmg.core.errors import InputError, warn
from xmg.core.metadata import TIME
from xmg.kriging.covariate_terms import Covariate
from xmg.series.clock import Clock
from xmg.series.space_time import SpaceTimeModel
from xmg.space.axes import AXES
from xmg.space.cell_fields import cell_field, has_variable, variable_of
from xmg.space.rasters import read_raster

TIMES_A_CHUNK = 32


@dataclass(frozen=True)
class TimedTarget:
    blocks: BlockModel
    ticks: Array  # distinct, and in order
    # Where each time that was asked for is among them, along time or along the points. None for
    # a target that has no time.
    positions: xr.Variable | None
    covariates: list[graph.AnyArray]  # each on the cells, or on (time, *cells)

    @classmethod
    def of(
        cls, blocks: BlockModel, model: SpaceTimeModel, clock: Clock, known: Array, time: str,
        rasters: Mapping[str, xr.DataArray],
    ) -> "TimedTarget":  # fmt: skip
        """`known` are the times that have samples, and `time` is the samples' name for them."""
        source = blocks.source
        name = next((name for name in (time, TIME) if has_variable(source, name)), None)
        ticks, positions = known, None
        if name is not None:
            asked = source[name]
            if asked.ndim > 1 or not asked.size or (asked.ndim and not _is_axis(asked, blocks)):
                raise InputError(
                    f"The target's {name} has the shape {dict(asked.sizes)}. Give it an axis of "
                    "times, or one time for each point."
                )
            wanted = clock.ticks(as_dates(asked, name).ravel(), "The target")
            ticks, index = np.unique(wanted, return_inverse=True)
            clock.check(ticks, known, "The target")
            positions = xr.Variable(asked.dims, index.reshape(asked.shape))
        if (beyond := ticks[(ticks < known[0]) | (ticks > known[-1])]).size:
            warn(
                f"The samples end before {clock.texts(beyond)}, or start after, so those times "
                "get only what is usual at each place. Add their samples with update."
            )
        target = cls(blocks, ticks, positions, [])
        fields = [
            target._field(covariate, covariate.name in model.varying, rasters, clock)
            for covariate in model.drift.covariates
            if covariate.name not in AXES
        ]
        return cls(blocks, ticks, positions, fields)

    @property
    def has_own_times(self) -> bool:
        """Whether it is points with one time each."""
        return self.positions is not None and self.positions.dims == self.blocks.target.dims

    def _field(
        self, covariate: Covariate, varies: bool, rasters: Mapping[str, xr.DataArray], clock: Clock
    ) -> graph.AnyArray:
        """The target's own series of a covariate takes the place of the model's cube."""
        source, name = self.blocks.source, covariate.name
        raster = rasters.get(name)
        if raster is not None and not (TIME in raster.dims and has_variable(source, name)):
            if TIME not in raster.dims:
                return self._checked(covariate, xr.DataArray(read_raster(raster, source)))
            values = xr.DataArray(layers_at(raster, source, self.ticks, clock))
            if self.has_own_times:
                rows = xr.Variable(values.dims[1], np.arange(values.shape[1]))
                values = values.compute().isel({TIME: self.positions, values.dims[1]: rows})
            return self._checked(covariate, values)
        values = variable_of(source, name, ", which the drift needs in every cell")
        along = self._axis
        if along not in values.dims:
            numbers = cell_field(covariate.numbers(values), source, name)
            return self._in_range(covariate, numbers)
        if not varies:
            raise InputError(
                f"{name} changes with time in the target, but not at any station, so the fit has "
                "learned nothing of such changes. Give one map of it."
            )
        assert self.positions is not None
        first = np.unique(self.positions.values, return_index=True)[1]
        in_order = slice(None) if np.array_equal(first, np.arange(self.positions.size)) else first
        layers = xr.DataArray(values.variable.isel({along: in_order}), name=name)
        return self._checked(covariate, layers.rename({along: TIME}) if along != TIME else layers)

    @property
    def _axis(self) -> Hashable | None:
        """The target's dimension of times."""
        is_axis = self.positions is not None and self.positions.ndim and not self.has_own_times
        return self.positions.dims[0] if self.positions is not None and is_axis else None

    def _checked(self, covariate: Covariate, values: xr.DataArray) -> graph.AnyArray:
        """From values along time and the target's own dimensions."""
        cells = self.blocks.target
        sizes = {TIME: len(self.ticks)} if TIME in values.dims else {}
        sizes |= dict(zip(map(str, cells.dims), cells.shape))
        if spare := [dim for dim in values.dims if dim not in sizes]:
            raise InputError(f"{covariate.name} has a dimension {spare[0]!r}. Select one layer.")
        return self._in_range(covariate, covariate.numbers(values).variable.set_dims(sizes).data)

    def _in_range(self, covariate: Covariate, numbers: graph.AnyArray) -> graph.AnyArray:
        selected = self.blocks.selected
        if not graph.is_lazy(numbers) and (selected is None or not selected.chunks):
            wanted = numbers if selected is None else numbers[..., selected.values]
            covariate.check_coverage(wanted)
            if np.isnan(wanted).all():
                warn(
                    f"No cell has a {covariate.name}, so all are NaN. Check that it covers the "
                    "target."
                )
        return numbers

    def covariates_at(self, times: slice) -> list[graph.AnyArray]:
        cells = len(self.blocks.target.dims)
        return [field[times] if field.ndim > cells else field for field in self.covariates]

    def chunks(self, request: ChunkSizes, recent: int, per_value: int = 1) -> graph.Chunks:
        """Of time, and then of the cells.

        By default each of the last `recent` times is a chunk, so that it can be appended alone.
        """
        count, cells = len(self.ticks), self.blocks.target
        size: Any = request if isinstance(request, int) else None
        if isinstance(request, Mapping):
            size = request.get(TIME)
            request = {dim: length for dim, length in request.items() if dim != TIME}
        if size is not None:
            size = count if size == -1 else whole(size, "The chunk size of time")
            (times,) = graph.regular([min(size, count)], [count])
        else:
            earlier = count - min(recent, TIMES_A_CHUNK)
            times = graph.regular([min(TIMES_A_CHUNK, earlier)], [earlier])[0] if earlier else ()
            times += (1,) * (count - earlier)
        # Not by the number of times, so that a short series has the chunks of a long one.
        return times, *cells.chunks(request, per_value * max(TIMES_A_CHUNK, *times))

    @property
    def identity(self) -> str | None:
        """Of its mask and its static covariates; None if it takes reading them to tell."""
        mask = [] if self.blocks.mask is None else [self.blocks.mask.data]
        static = [f for f in self.covariates if f.ndim == len(self.blocks.target.dims)]
        fields = [graph.if_at_hand(field) for field in (*mask, *static)]
        if any(field is None for field in fields):
            return None
        return fingerprint([np.asarray(field, np.float32) for field in fields])[:12]


def _is_axis(times: xr.DataArray, blocks: BlockModel) -> bool:
    return times.dims[0] not in blocks.target.dims or len(blocks.target.dims) == 1


def layers_at(
    cube: xr.DataArray, where: xr.Dataset | xr.DataArray, ticks: Array, clock: Clock
) -> xr.Variable:
    """A covariate's values at these times and places, as (time, *places)."""
    name = f"The cube of {cube.name}"
    layers = clock.layers(ticks, clock.ticks(cube[TIME].values, name), name)
    is_run = (np.diff(layers) == 1).all()
    return read_raster(cube[slice(layers[0], layers[-1] + 1) if is_run else layers], where)
