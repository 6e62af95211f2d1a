"""A result as any file can hold it; and as plain columns, one number a cell, in GSLIB's order."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError, warn
from xmg.core.labels import cell_text, names_of_codes
from xmg.core.metadata import CLASS, DENSITY, DOMAIN, FILLED, INFORMATION, REALIZATION, SHARE
from xmg.core.quantities import units_of
from xmg.core.values import as_dataset, decoded
from xmg.geometry.drillholes.intervals import FROM, TO
from xmg.samples.censoring import flag_names
from xmg.space.axes import as_xy, step_of
from xmg.space.rasters import ascending
from xmg.space.targets import Target

_SLAB_VALUES = 2**23
_CARRIED = (FILLED, SHARE, DENSITY, DOMAIN, FROM, TO)  # coordinates that totals depend on


def _unpacked(source: xr.Dataset) -> xr.Dataset:
    return source.assign({name: decoded(array).variable for name, array in source.items()})


def _varies(coord: xr.DataArray, dims: tuple[Any, ...]) -> bool:
    return bool(coord.dims) and set(coord.dims) <= set(dims) and coord.dtype.kind in "biuf"


@dataclass(frozen=True)
class Flat:
    columns: dict[str, xr.Variable]  # each on `dims`
    dims: tuple[Any, ...]
    shape: tuple[int, ...]
    source: xr.Dataset  # with ascending axes
    target: Target
    units: dict[str, str]  # of each column; "" for none

    @classmethod
    def of(cls, result: Labelled, stack_realizations: bool = False) -> "Flat":
        """Each label of a further dimension gets a column, such as ``local_quantile_0.9``."""
        source = as_xy(_unpacked(as_dataset(result)))
        source = ascending(source) if Target.of(source).is_grid else source
        target = Target.of(source)
        stacked = stack_realizations and target.is_grid and REALIZATION in source.dims
        dims = (REALIZATION, *target.dims) if stacked else target.dims
        columns, sizes = {}, {dim: source.sizes[dim] for dim in dims}
        units = {}
        # Programs read GeoEAS by column number, so what only some results have comes last.
        names = sorted(source.data_vars, key=lambda name: name in (*INFORMATION, CLASS))
        if names:
            names += [n for n in _CARRIED if n in source.coords and _varies(source[n], dims)]
        for name in names:
            array = source[name]
            extra = [dim for dim in array.dims if dim not in dims]
            for index in itertools.product(*(range(array.sizes[dim]) for dim in extra)):
                labels = [array[dim].values[i] for dim, i in zip(extra, index)]
                words = [
                    f"{label:.10g}" if isinstance(label, float) else str(label) for label in labels
                ]
                column = array.isel(dict(zip(extra, index)))
                heading = "_".join([str(name), *words])
                columns[heading] = column.variable.set_dims(sizes)
                units[heading] = units_of(column) or ""
        if not columns:
            raise InputError("There is nothing to write: the Dataset has no variables.")
        return cls(columns, dims, tuple(sizes.values()), source, target, units)

    def numeric(self, form: str) -> "Flat":
        if any(self.source[flag].any() for flag in flag_names(self.source)):
            warn(f"{form} cannot mark detection limits, so they become values. Use to_csv.")
        for name, column in self.columns.items():
            if column.dtype.kind not in "biuf":
                raise InputError(
                    f"{name} is text, which {form} cannot hold. Drop it, or use to_csv."
                )
        return self

    @property
    def legends(self) -> dict[str, dict[float, str]]:
        """The names behind each column of codes."""
        code_names = {name: names_of_codes(column) for name, column in self.columns.items()}
        return {
            column: names
            for column, names in code_names.items()
            if any(name != cell_text(code) for code, name in names.items())
        }

    def legend_text(self, column: str) -> str:
        return ", ".join(f"{code:g} = {name}" for code, name in self.legends[column].items())

    def steps(self, form: str) -> list[float]:
        if not self.target.is_grid:
            raise InputError(f"{form} needs a grid, and these are points. Use to_csv.")
        return [step_of(self.source[name]) for name in "xyz" if name in self.source.dims]

    def slabs(self) -> Iterator[tuple[graph.Region, list[Array]]]:
        """Runs of whole rows, in order, as their region and their flattened columns."""
        sizes = list(self.shape)
        budget = max(_SLAB_VALUES // (len(self.columns) + 6), 1)
        for axis in range(len(sizes)):
            sizes[axis] = int(np.clip(budget // math.prod(self.shape[axis + 1 :]), 1, sizes[axis]))
        for _, region in graph.chunk_regions(graph.regular(sizes, self.shape)):
            columns = {str(i): column[region] for i, column in enumerate(self.columns.values())}
            part = xr.Dataset(columns)
            yield region, [array.values.ravel() for array in part.compute().values()]
