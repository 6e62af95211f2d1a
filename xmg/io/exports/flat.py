"""A result as any file can hold it; and as plain columns, one number a cell, in GSLIB's order."""

import itertools
import math
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.densities import carried_density
from xmg.compute import graph
from xmg.core.checks import Array, Labelled
from xmg.core.dates import date_texts
from xmg.core.errors import InputError, warn
from xmg.core.labels import cell_text, names_of_codes
from xmg.core.metadata import (
    CLASS,
    CUTOFF_ON,
    DENSITY,
    DOMAIN,
    EFFICIENCY,
    FILLED,
    INFORMATION,
    REALIZATION,
    SHARE,
    SLOPE,
    SOURCE,
    TIME,
    VARIABLE,
    ResultRecord,
)
from xmg.core.quantities import units_of
from xmg.core.values import as_dataset, decoded
from xmg.geometry.drillholes.intervals import FROM, TO
from xmg.samples.censoring import flag_names
from xmg.space.axes import as_xy, step_of
from xmg.space.cell_fields import on_every_cell
from xmg.space.rasters import ascending
from xmg.space.targets import Target

_SLAB_VALUES = 2**23
_CARRIED = (FILLED, SHARE, DENSITY, DOMAIN, FROM, TO)  # coordinates that totals depend on


def _unpacked(source: xr.Dataset) -> xr.Dataset:
    return source.assign({name: decoded(array).variable for name, array in source.items()})


def _varies(coord: xr.DataArray, dims: tuple[Any, ...]) -> bool:
    return bool(coord.dims) and set(coord.dims) <= set(dims) and coord.dtype.kind in "biuf"


def is_series(result: Labelled) -> bool:
    """Whether a model along time gave it. Any other axis of times is a dimension like the rest."""
    marked = SOURCE in result.coords or "steps" in result.coords
    return TIME in result.coords and (marked or "series" in ResultRecord.of(result).kriging)


def comes_last(heading: str) -> bool:
    """Programs read columns by their number, which later ones must not move."""
    return heading.startswith("prob_below")


def columns_of(
    array: xr.DataArray, dims: Collection[Hashable], cutoff_on: str | None = None
) -> Iterator[tuple[str, xr.DataArray]]:
    """One for each label of its other dimensions, with a heading such as ``local_quantile_0.9``."""
    if cutoff_on is not None and "cutoff" in array.dims:  # which an older store has only as a whole
        array = array.assign_attrs({CUTOFF_ON: cutoff_on})
    extra = [dim for dim in array.dims if dim not in dims]
    if TIME in extra and is_series(array):
        array = array.assign_coords({TIME: date_texts(array[TIME].values)})
    for index in itertools.product(*(range(array.sizes[dim]) for dim in extra)):
        labels = {dim: array[dim].values[at] for dim, at in zip(extra, index)}
        words = {
            dim: f"{label:.10g}" if isinstance(label, float) else str(label)
            for dim, label in labels.items()
        }
        column = array.isel(dict(zip(extra, index)))
        if "cutoff" in words and _is_by_product(column):
            yield _by_product_heading(column, words), column
        else:
            yield "_".join([str(array.name), *words.values()]), column


def _is_by_product(column: xr.DataArray) -> bool:
    primary = column.attrs.get(CUTOFF_ON)
    return primary is not None and VARIABLE in column.coords and column[VARIABLE].item() != primary


def repeats_another(column: xr.DataArray) -> bool:
    """Whether it is a by-product's chance or tonnage, which is that of the main variable."""
    return _is_by_product(column) and not str(column.name).startswith(("metal", "mean"))


def _by_product_heading(column: xr.DataArray, words: Mapping[Hashable, str]) -> str:
    """Such as ``metal_Au_where_Cu_above_0.5``, and ``prob_above_Cu_0.5_for_Au``."""
    name, variable, primary = str(column.name), column[VARIABLE].item(), column.attrs[CUTOFF_ON]
    others = [word for dim, word in words.items() if dim not in (VARIABLE, "cutoff")]
    if repeats_another(column):
        return "_".join([name, primary, *others, words["cutoff"], f"for_{variable}"])
    statistic = name.replace("_above_cutoff", "").replace("_above", "")
    return "_".join([statistic, str(variable), *others, f"where_{primary}_above", words["cutoff"]])


def each_time(result: xr.Dataset) -> Iterator[tuple[str | None, xr.Dataset]]:
    """The maps of a series with their dates, computed a few at once; any other result as it is."""
    if not is_series(result) or result[TIME].dims not in ((TIME,), ()):
        yield None, result
        return
    if not result[TIME].dims:
        yield date_texts(result[TIME].values)[0], result
        return
    texts = date_texts(result[TIME].values)
    at_once = 8 * _SLAB_VALUES * len(texts) // result.nbytes
    for start in range(0, len(texts), max(at_once, 1)):
        some = result.isel({TIME: slice(start, start + max(at_once, 1))})
        some = some.compute() if at_once else some
        for number in range(some.sizes[TIME]):
            yield texts[start + number], some.isel({TIME: number})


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
        units, cutoff_on = {}, ResultRecord.of(source).cutoff_on
        # Programs read GeoEAS by column number, so what only some results have comes last.
        names = sorted(source.data_vars, key=lambda name: name in (*INFORMATION, CLASS))
        names.sort(key=lambda name: name in (SLOPE, EFFICIENCY))
        if names:
            names += [n for n in _CARRIED if n in source.coords and _varies(source[n], dims)]
        if carried_density(source) is not None:
            names.sort(key=lambda name: name == DENSITY)
        for name in sorted(names, key=lambda name: comes_last(str(name))):
            for heading, column in columns_of(source[name], dims, cutoff_on):
                columns[heading] = column.variable.set_dims(sizes)
                units[heading] = units_of(column) or ""
        if not columns:
            raise InputError("There is nothing to write: the Dataset has no variables.")
        return cls(columns, dims, tuple(sizes.values()), source, target, units)

    def with_tonnes(self) -> "Flat":
        """With each cell's mass as the last column, if the cells come from a block model."""
        if (density := carried_density(self.source)) is None:
            return self
        blocks = BlockModel.of_result(self.source).with_metric_density(density)
        if not blocks.has_volume:
            return self
        mass = on_every_cell(xr.as_variable(blocks.volume * blocks.density), self.target)  # type: ignore[operator]
        return replace(self, columns={**self.columns, "tonnes": mass.transpose(*self.dims)})

    @property
    def results(self) -> list[bool]:
        """Whether each column is blank in an empty cell. Counts, codes and weights need not be."""
        described = (*_CARRIED, *INFORMATION, CLASS, "tonnes")
        is_result = [c.dtype.kind == "f" and n not in described for n, c in self.columns.items()]
        return is_result if any(is_result) else [True] * len(is_result)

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
