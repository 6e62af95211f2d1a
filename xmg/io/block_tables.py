"""A block model that is a table of centres, and how its blocks overlap the cells of a grid."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute.workers import machine_memory
from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.geometry.drillholes.intervals import counting, is_blank
from xmg.samples.outlying import refuse_strays
from xmg.space.axes import step_of
from xmg.space.targets import Target, given_locations, to_grid

_SIZE = r"{0}(inc|siz|size|dim|len|length|step)|(d|dim|size|len|length|inc|step){0}"
_SLACK = 0.05  # of a block: what rounding may have moved it by
_FINEST = 2**24  # cells


def size_columns(table: xr.Dataset) -> list[str]:
    """Such as XINC, YINC and ZINC. Empty unless every axis has one."""
    lattices = []
    for axis in (name for name in "xyz" if name in table.coords):
        fitting = [
            str(name)
            for name, column in table.items()
            if re.fullmatch(_SIZE.format(axis), re.sub(r"[\W_]", "", str(name).casefold()))
            and column.dims == ("sample",)
            and column.dtype != object
            and not (column <= 0).any()
        ]
        if not fitting:
            return []
        lattices.append(fitting[0])
    return lattices


@dataclass(frozen=True)
class Overlaps:
    """For each pair of a block and a cell that meet: the share of the cell that the block fills."""

    rows: Array
    cells: Array
    fractions: Array
    sizes: dict[str, int]  # of the grid

    def _sums(self, weights: Array) -> Array:
        return np.bincount(self.cells, weights, math.prod(self.sizes.values()))

    def _on_grid(self, values: Array) -> xr.DataArray:
        return xr.DataArray(values.reshape(list(self.sizes.values())), dims=list(self.sizes))

    def weighted(self, weights: Array) -> "Overlaps":
        """By a number for each block, in the cells where that leaves any weight."""
        fractions = self.fractions * weights[self.rows]
        kept = np.where(self._sums(fractions)[self.cells] > 0, fractions, self.fractions)
        return Overlaps(self.rows, self.cells, kept, self.sizes)

    def total(self, proportions: Array) -> xr.DataArray:
        """The share of each cell, from that of each block."""
        sums = self._sums(self.fractions * proportions[self.rows])
        covered = self._sums(self.fractions)
        # Sizes are rounded, as a third is to 0.333, and still fill their parent.
        return self._on_grid(sums / np.where(np.abs(covered - 1) < 5e-3, covered, 1))

    def mean(self, values: Array) -> xr.DataArray:
        """NaN in a cell where any block has no value."""
        weights = self._sums(self.fractions)
        sums = self._sums(np.where(self.fractions > 0, self.fractions * values[self.rows], 0))
        return self._on_grid(sums / np.where(weights > 0, weights, np.nan))

    def main(self, labels: Array) -> xr.DataArray:
        """The label that fills most of each cell."""
        known = np.flatnonzero(~is_blank(labels)[self.rows])
        codes, names = pd.factorize(labels, sort=True)
        pairs = self.cells[known] * len(names) + codes[self.rows[known]]
        pairs, pair = np.unique(pairs, return_inverse=True)
        rising = pairs[np.argsort(np.bincount(pair, self.fractions[known]), kind="stable")]
        field = np.full(math.prod(self.sizes.values()), "" if labels.dtype == object else np.nan)
        field = field.astype(labels.dtype)
        field[rising // len(names)] = names[rising % len(names)]  # the last of each cell stays
        return self._on_grid(field)


@dataclass(frozen=True)
class BlockTable:
    table: xr.Dataset
    origin: str

    @property
    def _names(self) -> str:
        return "xyz" if "z" in self.table.coords else "xy"

    def _stated_sizes(self) -> list[Array]:
        columns = size_columns(self.table)
        for name in columns:
            if (blank := self.table[name].isnull().values).any():
                raise InputError(
                    f"{self.origin}: row {blank.argmax() + 1} has no {name}. Fill it in."
                )
        return [self.table[name].values for name in columns]

    def axes(self, finest: bool = False) -> dict[str, list[Any]]:
        """Those of its parent blocks; or of its smallest, if they are not too many."""
        centres = [self.table[name].values for name in self._names]
        if sizes := self._stated_sizes():
            axes = list(map(_axis_of_blocks, centres, sizes, [size.max() for size in sizes]))
            fine = list(map(_axis_of_blocks, centres, sizes, [size.min() for size in sizes]))
            if finest and math.prod(count for count, _, _ in fine) <= _FINEST:
                axes = fine
        else:
            axes = list(map(_axis_of_centres, centres))
            self._refuse_sub_blocks([step for _, _, step in axes])
        by_name = dict(zip(self._names, axes))
        refuse_strays(given_locations(self.table), by_name, self.origin)
        return by_name

    def _refuse_sub_blocks(self, steps: list[float]) -> None:
        """On their common lattice no two such centres are neighbours, and the gaps vary."""
        frame = pd.DataFrame({name: self.table[name].values for name in self._names})
        rows = frame.sort_values("x").groupby(list(self._names[1:]))
        gaps = (rows["x"].diff().dropna() / steps[0]).round().to_numpy()
        if len(gaps) >= 20 and gaps.min() > 1 and gaps.max() > gaps.min():
            raise InputError(
                f"{self.origin} seems to hold blocks of several sizes, and does not give them. "
                "Add the columns XINC, YINC and ZINC."
            )

    def overlaps(self, cells: xr.Dataset) -> Overlaps:
        target = Target.of(cells)
        if len(self._names) > target.ndim:
            raise InputError(f"{self.origin} is 3D, and the grid is 2D. Use the same grid.")
        sizes = {name: cells.sizes[name] for name in self._names}
        count = math.prod(sizes.values())
        if 8 * count > machine_memory():
            raise InputError(
                f"{self.origin} is a table, and on this grid of {count:.2g} cells it would not "
                "fit in memory. Check the grid's step, or give it as a store."
            )
        east, north, *height = given_locations(self.table).T
        along = *to_grid(east, north, target.azimuth, target.origin), *height
        stated = self._stated_sizes()
        rows = np.arange(len(east))
        flat = np.zeros(len(rows), int)
        fractions = np.ones(len(rows))
        for index, name in enumerate(self._names):
            step = step_of(cells[name])
            centres = (along[index] - float(cells[name][0])) / step + 0.5  # in cells from the edge
            widths = (
                stated[index] / abs(step) if stated else self._width(centres, name, sizes[name])
            )
            slack = _SLACK * np.minimum(widths, 1)
            low, high = (
                _snapped(centres + half, slack)[rows] for half in (-widths / 2, widths / 2)
            )
            first = np.floor(low).clip(0, sizes[name]).astype(int)
            block, offset = counting(np.ceil(high).clip(0, sizes[name]).astype(int) - first)
            cell = first[block] + offset
            rows = rows[block]
            flat = flat[block] * sizes[name] + cell
            overlap = np.minimum(high[block], cell + 1) - np.maximum(low[block], cell)
            fractions = fractions[block] * (overlap)
        if (crowded := np.bincount(flat, fractions)[flat] > 1.02).any():
            raise InputError(
                f"{self.origin}: the block in row {rows[crowded][0] + 1} overlaps another. "
                "Remove parent blocks that are listed beside their sub-blocks."
            )
        return Overlaps(rows, flat, fractions, sizes)

    def _width(self, centres: Array, name: str, count: int) -> float:
        """In cells, for a table that gives no sizes. Its blocks must nest with the cells."""
        distinct = np.unique(centres.round(2))
        gaps = np.diff(distinct)
        gaps = gaps[gaps > 2 * _SLACK]
        gap = gaps.min() if gaps.size else 1.0
        width = round(gap) if gap > 0.75 else 1 / round(1 / gap)
        edges = (centres - width / 2) / min(width, 1)
        nested = (np.abs(edges - edges.round()) <= _SLACK).all()
        off_centre = np.abs(centres % 1 - 0.5) > _SLACK
        if off_centre.any():
            if nested:
                return width
            raise InputError(
                f"{self.origin}: row {off_centre.argmax() + 1} is not at the centre of a cell "
                f"along {name}. Use the same grid, or add the columns XINC, YINC and ZINC."
            )
        # Blocks of an odd number of cells are centred on cells, as are a few chosen benches.
        tiled = len(distinct) * width == count and abs(distinct[0] - width / 2) <= _SLACK
        if width == 1 or not nested or not (tiled or (len(gaps) > 1 and np.ptp(gaps) < 0.5)):
            return 1
        if not tiled:
            warn(
                f"{self.origin}: its rows lie {width} cells apart along {name}, and are taken as "
                "blocks of that size. Add the columns XINC, YINC and ZINC to settle it."
            )
        return width


def _snapped(edges: Array, slack: Array) -> Array:
    return np.where(np.abs(edges - edges.round()) <= slack, edges.round(), edges)


def _axis_of_centres(column: Array) -> list[Any]:
    centres = np.unique(column)
    gaps = np.diff(centres)
    step = float(f"{gaps[gaps > 1e-6 * np.ptp(centres)].min():.8g}") if gaps.size else 1.0
    return [round(np.ptp(centres) / step) + 1, float(centres[0]), step]


def _axis_of_blocks(centres: Array, sizes: Array, step: float) -> list[Any]:
    """In step with the largest block."""
    largest = sizes.argmax()
    step = sizes[largest] / round(sizes[largest] / step)
    edge = centres[largest] - sizes[largest] / 2
    first = math.floor(((centres - sizes / 2).min() - edge) / step + 1e-3)
    last = math.ceil(((centres + sizes / 2).max() - edge) / step - 1e-3)
    return [last - first, float(f"{edge + (first + 0.5) * step:.15g}"), float(step)]
