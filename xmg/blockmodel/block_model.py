"""The block model: the cells in the samples' frame, each with its proportion, domain and density.

It is resolved once, at the door, and passed down. Nothing further in reads a mask or a label again.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar, cast

import numpy as np
import xarray as xr

from xmg.blockmodel.boundaries import Boundaries, Masks, Shapes
from xmg.blockmodel.densities import Density, density_on, in_tonnes, states_its_unit
from xmg.blockmodel.domains import Domains, cells_by_code
from xmg.blockmodel.masks import smallest
from xmg.compute import graph
from xmg.core.attributes import attrs_for
from xmg.core.checks import Array, Labelled, PerCell
from xmg.core.errors import InputError, warn
from xmg.core.metadata import DENSITY, DOMAIN, FILLED, RESOLVED, SHARE
from xmg.core.units import metres_in
from xmg.core.values import as_dataset
from xmg.geometry.cell_parts import CellParts
from xmg.geometry.envelope import Envelope, SurfaceLike
from xmg.space.areas import cell_areas, cells_on_earth
from xmg.space.axes import axes_of, axis_names, step_of
from xmg.space.cell_fields import on_every_cell
from xmg.space.frames import Frame, length_unit_of
from xmg.space.reprojection import as_target
from xmg.space.targets import Cells, Target

# Called with some cells and each field's values in them. Its results have those cells last.
CellJob: TypeAlias = Callable[..., Mapping[str, Array]]
_Result = TypeVar("_Result", xr.Dataset, xr.DataArray)


def block_model(
    target: Labelled,
    *,
    mask: Masks | None = None,
    domains: Shapes | PerCell | None = None,
    below: SurfaceLike | None = None,
    above: SurfaceLike | None = None,
    density: Density | None = None,
) -> xr.Dataset:
    """Combine masks, solids, polygons, surfaces and domains into one target, as a recipe does.

    Parameters
    ----------
    target : Dataset or DataArray
        A grid, or points.
    mask : array, mesh or polygons, or a list of them, optional
        A cell counts as far as it lies in all of them. Solids and surfaces are intersected
        exactly, and polygons cut through all levels. Of arrays, the smallest proportion holds.
    domains : mapping or array, optional
        Solids or polygons by name, of which the earlier counts where they overlap; a cell goes to
        the one that fills most of it. Or a code or a name for each cell.
    below, above : mesh or DataArray, optional
        Surfaces that bound the rock, such as the topography and a pit.
    density : float, array, or a mapping by domain, optional
        In tonnes a cubic metre; in 2D, a square metre.

    Returns
    -------
    Dataset
        The target, with the coordinate `share` and the variables `domain` and `density` where
        they apply. Kriging and simulation onto it work only in the cells with a share, and totals
        are weighted by it. `aggregate` takes its `density`, and kriged results carry it to their
        exports; pass it to `resource_table`. Until it is stored it remembers its shapes, so that a
        block which they cut gets the grade of its own part.

    See Also
    --------
    inside, below : The proportion in one shape, or under one surface.

    Examples
    --------
    >>> grid = xmg.grid(x=(4, 5, 10), y=(1, 5, 10))
    >>> lease = xr.DataArray([1, 1, 0.5, 0], {"x": grid.x})
    >>> xmg.block_model(grid, mask=[lease, grid.x > 10]).share.values
    array([[0. , 1. , 0.5, 0. ]])
    """
    source = as_target(target)
    by_shape = isinstance(domains, Mapping) and not isinstance(domains, xr.Dataset)
    shapes, labels = (cast(Shapes, domains), None) if by_shape else (None, cast(PerCell, domains))
    blocks = BlockModel.bounded(source, Boundaries.of(source, mask, shapes, below, above), labels)
    return blocks.in_memory().with_metric_density(density).as_dataset()


@dataclass(frozen=True)
class BlockModel:
    source: Labelled  # on the samples' map, with any covariates
    target: Target
    mask: xr.Variable | None = None  # True or False, or each cell's proportion
    domains: Domains | None = None
    density: xr.Variable | float | None = None  # in tonnes a unit of the grid's own volume
    envelope: Envelope = field(default_factory=Envelope)  # the shapes that the mask came from

    @classmethod
    def of(
        cls,
        target: "TargetLike",
        samples: Labelled | None,
        mask: Masks | None,
        domain: str | None = None,
    ) -> "BlockModel":
        """To estimate from these samples. `domain` names the target's variable of domains."""
        if isinstance(target, BlockModel):
            return target
        source = as_target(target, samples)
        blocks = cls.bounded(source, Boundaries.of(source, mask))
        if domain is None:
            return blocks
        return replace(blocks, domains=Domains.of_target(source, domain))

    @classmethod
    def bounded(
        cls, source: Labelled, boundaries: Boundaries, labels: PerCell | None = None
    ) -> "BlockModel":
        """`labels` give the domains, unless shapes do."""
        if SHARE in source.coords and RESOLVED in source[SHARE].attrs:
            boundaries = replace(boundaries, arrays=[*boundaries.arrays, source[SHARE]])
            source = source.drop_vars(SHARE)
        target = Target.levelled(source)
        if target.globe is not None and (on_earth := cells_on_earth(source)) is not None:
            boundaries = replace(boundaries, arrays=[*boundaries.arrays, on_earth])
        mask, by_shape = boundaries.on(source)
        labels = labels if by_shape is None else by_shape
        domains = None if labels is None else Domains.of_labels(labels, source, "domains")
        return cls(source, target, mask, domains, envelope=boundaries.envelope)

    @classmethod
    def of_result(
        cls, result: Labelled, mask: Masks | None = None, domains: PerCell | None = None
    ) -> "BlockModel":
        """To sum a result.

        Its cells count by the proportions that it carries, or by `mask` if less.
        """
        carried = [result[name].variable for name in (SHARE, FILLED) if name in result.coords]
        masks = [functools.reduce(operator.mul, carried)] if carried else []
        if (narrower := Boundaries.of(result, mask).on(result)[0]) is not None:
            masks.append(narrower)
        blocks = cls(result, Target.of(result), smallest(masks))
        if domains is None:
            return blocks
        return replace(blocks, domains=Domains.of_labels(domains, result, DOMAIN, keep=True))

    def as_stored(self, result: xr.Dataset) -> "BlockModel":
        """With the proportions that its result holds: to read them is quicker."""
        return replace(self, mask=result[SHARE].variable) if SHARE in result.coords else self

    def in_memory(self) -> "BlockModel":
        """With the mask worked out once and kept, unless it is huge."""
        if self.mask is None or self.mask.size > graph.IN_MEMORY_CELLS:
            return self
        mask = self.mask.compute()
        return replace(self, mask=mask if (mask.values % 1).any() else mask > 0)

    def with_density(self, density: Density | None) -> "BlockModel":
        """In tonnes a unit of the grid's own volume."""
        if density is None:
            return self
        return replace(self, density=density_on(self.source, density, self.domains))

    def with_metric_density(
        self, density: Density | None, units: str | None = None
    ) -> "BlockModel":
        """In these units, or those that it states; by default in t/m3, or in 2D t/m2."""
        if density is None:
            return self
        metric = density_on(self.source, in_tonnes(density, self.source, units), self.domains)
        return replace(self, density=metric * self._cubic_metres)

    @property
    def _cubic_metres(self) -> float:
        """In a unit of the grid's own volume."""
        return metres_in(length_unit_of(self.source) or "m") ** self.target.ndim

    def with_plain_density(self, density: Density | None, caller: str) -> "BlockModel":
        """In the units that it states; or else as a mass in a unit of the grid's own volume."""
        if density is None or states_its_unit(density):
            return self.with_metric_density(density)
        if (unit := length_unit_of(self.source)) not in (None, "m"):
            ndim = self.target.ndim
            warn(
                f"The grid is in {unit}, so {caller} takes the density as tonnes a {unit}{ndim}, "
                f"where resource_table takes it as t/m{ndim}. If it is that, multiply it by "
                f"{metres_in(str(unit)) ** ndim:.6g}."
            )
        return self.with_density(density)

    @property
    def selected(self) -> xr.Variable | None:
        """True in the cells to estimate; None for all of them."""
        return self.mask if self.mask is None or self.mask.dtype == bool else self.mask > 0

    @property
    def placed(self) -> xr.Variable | None:
        """Those of the `selected` cells that have a domain, if there are domains."""
        if self.domains is None:
            return self.selected
        in_domain = self.domains.field.notnull()
        return in_domain if self.selected is None else in_domain & self.selected

    @property
    def has_volume(self) -> bool:
        """Whether it is a grid, whose cells have a size."""
        dims = self.target.dims
        return len(dims) >= 2 and set(dims) <= set(axis_names(self.source).values())

    @functools.cached_property
    def volume(self) -> xr.Variable | float:
        """The true size of the part of each cell that counts; in 2D, its area."""
        if not self.has_volume:
            raise InputError("Tonnages need a grid, whose cells have a size. Krige onto xmg.grid.")
        size = cell_areas(self.source)
        if self.target.ndim == 3:
            levels = axes_of(self.source)[2]
            size = size * abs(step_of(levels) * Frame.of(self.source).z_to_height)
        return size if self.mask is None else self.mask * size

    @property
    def domain_names(self) -> list[str | None]:
        return [None] if self.domains is None else list(self.domains.codes)

    def typical_proportion(self) -> float:
        """That of the cell in which a piece of the rock lies, on average; 1 if the mask is lazy."""
        if self.mask is None or self.mask.dtype == bool or self.mask.chunks:
            return 1.0
        proportions = self.mask.values
        return float((proportions**2).sum() / total) if (total := proportions.sum()) else 1.0

    def parts(self) -> dict[str | None, CellParts]:
        """For each domain, the rock of the cells that shapes cut. Empty if no shapes are known."""
        if self.envelope.is_empty or not self.target.is_grid or self.target.globe is not None:
            return {}
        rock = CellParts.of(self.envelope, self.source)
        numbers = {name: number for number, name in enumerate(self.envelope.domain_names)}
        return {
            name: rock.of_domain(numbers[name], self.envelope) if name in numbers else rock
            for name in self.domain_names
        }

    def map(
        self, label: str, jobs: Mapping[str | None, CellJob], chunks: graph.Chunks,
        outputs: graph.Outputs, *fields: graph.AnyArray,
    ) -> dict[str, graph.LazyArray]:  # fmt: skip
        """Lazy arrays from each domain's job in its selected cells. The others are NaN, or 0.

        A chunk calls only the jobs of the domains that it holds. `chunks` may have dimensions
        before the cells, such as realizations.
        """
        codes, inputs = self._selection(jobs)
        job = _ByDomain(self.target, list(jobs.values()), codes, self.mask is not None, outputs)
        return graph.map_chunks(label, job, chunks, outputs, *inputs, *fields)

    def map_slices(
        self, label: str, jobs: Sequence[CellJob], chunks: graph.Chunks, outputs: graph.Outputs,
        *fields: graph.AnyArray,
    ) -> dict[str, graph.LazyArray]:  # fmt: skip
        """As `map` without domains, with a job for each chunk of the first dimension."""
        codes, inputs = self._selection([None])
        masked = self.mask is not None
        by_slice = [_ByDomain(self.target, [job], codes, masked, outputs) for job in jobs]
        return graph.map_slices(label, by_slice, chunks, outputs, *inputs, *fields)

    def cells_by_domain(self) -> dict[str | None, Array | None] | None:
        """The flat indices of each one's selected cells; None if that cannot be told lazily."""
        names = self.domain_names
        codes, inputs = self._selection(names)
        if any(map(graph.is_lazy, inputs)):
            return None
        return {names[position]: index for position, index in _groups(codes, inputs)}

    def _selection(
        self, names: Iterable[str | None]
    ) -> tuple[list[float] | None, list[graph.AnyArray]]:
        """The codes of these domains; and each cell's code, then whether it is selected."""
        inputs = [] if self.selected is None else [self.selected.data]
        if self.domains is None:
            return None, inputs
        return [self.domains.codes[str(name)] for name in names], [self.domains.field.data, *inputs]

    def with_proportions(self, result: _Result, chunks: graph.Chunks) -> _Result:
        """A lazy result, with `share` as a coordinate where cells of a grid count in part."""
        if self.mask is None or self.mask.dtype == bool or not self.target.is_grid:
            return result
        proportions = graph.as_lazy(self.mask.data, chunks)
        share = self.target.dims, proportions, attrs_for(SHARE), self.envelope.encoding
        return result.drop_vars(SHARE, errors="ignore").assign_coords({SHARE: share})

    def as_dataset(self) -> xr.Dataset:
        """As a target from which `of` gives this block model again."""
        cells = as_dataset(self.source).copy(deep=False)
        if self.mask is not None:
            attrs = {**attrs_for(SHARE), RESOLVED: "true"}
            share = self.target.dims, self.mask.data.astype(float), attrs, self.envelope.encoding
            cells = cells.drop_vars(SHARE, errors="ignore").assign_coords({SHARE: share})
        if self.domains is not None:
            cells = self.domains.labelled(cells)
            cells[DOMAIN].attrs[RESOLVED] = "true"
        return self.with_density_as_variable(cells)

    def with_density_as_variable(self, cells: xr.Dataset) -> xr.Dataset:
        """In t/m3 or t/m2, and marked so that results on those cells carry it."""
        if self.density is None:
            return cells
        metric = on_every_cell(xr.as_variable(self.density) / self._cubic_metres, self.target)
        attrs = {"long_name": "density", "units": f"t/m{self.target.ndim}", RESOLVED: "true"}
        density = metric.dims, metric.data, attrs
        return cells.drop_vars(DENSITY, errors="ignore").assign({DENSITY: density})


TargetLike: TypeAlias = Labelled | BlockModel


def _groups(
    codes: Sequence[float] | None, inputs: Sequence[Array]
) -> Iterable[tuple[int, Array | None]]:
    """From what `_selection` gives: the position of each domain that has cells, and those."""
    if codes is not None:
        return cells_by_code(inputs[0], codes, *inputs[1:])
    if not inputs:
        return [(0, None)]
    return [(0, np.flatnonzero(inputs[0]))] if inputs[0].any() else []


@dataclass(frozen=True)
class _ByDomain:
    target: Target
    jobs: list[CellJob]
    codes: list[float] | None
    masked: bool
    outputs: graph.Outputs

    def __call__(self, region: graph.Region, *inputs: Array) -> dict[str, Array]:
        lead = len(region) - len(self.target.dims)
        batch = tuple(range(part.start, part.stop) for part in region[:lead])
        chunk = Cells(self.target, region[lead:], None, batch)
        count = (self.codes is not None) + self.masked
        fields = [chunk.flattened(values) for values in inputs[count:]]
        if not count:
            results = dict(self.jobs[0](chunk, *fields))
        else:
            cells_shape = *map(len, batch), math.prod(chunk.shape)
            groups = list(_groups(self.codes, inputs[:count]))
            results = {}
            for name, (shape, dtype) in self.outputs.items():
                blank = graph.blank_chunk((*shape, *cells_shape), dtype)
                results[name] = blank.copy() if groups else blank
            for position, index in groups:
                cells = replace(chunk, index=index)
                values = self.jobs[position](cells, *(flat[..., index] for flat in fields))
                for name, array in values.items():
                    results[name][..., index] = array
        return {name: flat.reshape(flat.shape[:-1] + chunk.shape) for name, flat in results.items()}
