"""A block model that is a table of centres, and how its blocks overlap the cells of a grid."""

import functools
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute.workers import machine_memory
from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, warn
from xmg.core.metadata import bare_name
from xmg.geometry.drillholes.intervals import counting, is_blank
from xmg.io.lattices import SLACK, Centres, lines_among
from xmg.samples.outlying import refuse_strays
from xmg.space.axes import step_of
from xmg.space.targets import Target, given_locations, to_grid, to_world

SIZE_OF = "xmg_size_of"  # on a column that the user named as the blocks' size: the axis

_AXES = {"x": "x|east|easting", "y": "y|north|northing", "z": "z|rl|elev|elevation"}
_SIZE = "inc|siz|size|dim|len|length|step|width|extent|delta"
_AZIMUTH = re.compile("azimuth|bearing|rotation|angle1?")
_ORIGIN = re.compile("[xyz]m?orig(in)?|orig(in)?[xyz]|[xyz]0")
_FINEST = 2**24  # cells
_SPARSEST = 100  # cells for each row, in plan, of a table that lies on no lattice


def size_columns(table: xr.Dataset) -> list[str]:
    """Such as XINC, YINC and ZINC. Empty unless every axis has one."""
    columns = [column for column in table.values() if column.dims == ("sample",)]
    names = []
    for axis in (name for name in "xyz" if name in table.coords):
        named = [column for column in columns if column.attrs.get(SIZE_OF) == axis]
        heading = table[axis].attrs.get("long_name", axis)
        fitting = named or [
            column
            for column in columns
            if _names_size(str(column.name), axis, heading)
            and column.dtype != object
            and not (column <= 0).any()
        ]
        if not fitting:
            return []
        names.append(str(fitting[0].name))
    return names


def _names_size(name: str, axis: str, heading: str) -> bool:
    """The axis, or its column's `heading`, with a word for size; or after an underscore."""
    along = f"({_AXES[axis]}|{re.escape(bare_name(heading))})"
    size = f"(block|cell)?({along}({_SIZE})|(d|{_SIZE}){along})(m|ft)?"
    letters = re.sub(r"[\W_]", "", name.casefold())
    return name == f"_{heading}" or bool(re.fullmatch(size, letters))


def _constants(table: xr.Dataset, pattern: re.Pattern[str]) -> dict[str, float]:
    """Of the columns with such a name, those that hold one number throughout."""
    return {
        str(name): float(column[0])
        for name, column in table.items()
        if pattern.fullmatch(bare_name(str(name))) and column.dims == ("sample",)
        if column.dtype.kind == "f" and (column == column[0]).all()
    }


def geometry_columns(table: xr.Dataset) -> list[str]:
    """Those that say how the blocks lie, and not what they hold."""
    origin = _constants(table, _ORIGIN)
    counts = _constants(table, re.compile("n[xyz]")) if origin else {}
    index = [str(name) for name in table if origin and bare_name(str(name)) == "ijk"]
    return [*size_columns(table), *_constants(table, _AZIMUTH), *origin, *counts, *index]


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

    @functools.cached_property
    def centres(self) -> Centres:
        return Centres.of(self.table.x.values, self.table.y.values, self._stated_sizes())

    @functools.cached_property
    def _azimuth(self) -> float | None:
        """Of its lattice; None if it lies on none."""
        angles = _constants(self.table, _AZIMUTH)
        azimuth = self.centres.azimuth(next(iter(angles.values()), None))
        turned = [name for name, angle in angles.items() if angle % 90]
        if azimuth == 0 and turned and _constants(self.table, _ORIGIN):
            warn(
                f"{self.origin}: {turned[0]} says that the model is rotated, but its centres are "
                "not. If they are along its own axes, export their map coordinates."
            )
        return azimuth

    @property
    def is_scattered(self) -> bool:
        """Whether its rows are rather points of a survey than cells."""
        is_turned = bool(self._azimuth) and len(self.centres.plan) > 8
        return not (size_columns(self.table) or is_turned or self.centres.are_dense())

    def is_turned_from(self, cells: xr.Dataset) -> bool:
        """Whether its blocks lie at an angle to these cells."""
        azimuth = Target.of(cells).azimuth
        return self._azimuth not in (None, azimuth) and not self.centres.fit(azimuth)

    def axes(self, finest: bool = False) -> dict[str, Any]:
        """The arguments of `grid` for its parent blocks; or its smallest, if not too many."""
        centres = [self.table[name].values for name in self._names]
        azimuth, pivot = self._azimuth or 0.0, (centres[0][0], centres[1][0])
        rounding = 0.0
        if azimuth:
            rounding = SLACK * self.centres.spacing
            along = to_grid(centres[0], centres[1], azimuth, pivot)
            centres[:2] = [_on_lines(positions, rounding / 10) for positions in along]
        if sizes := self._stated_sizes():
            of_blocks = functools.partial(_axis_of_blocks, slack=0.01 if azimuth else 1e-3)
            axes = list(map(of_blocks, centres, sizes, [size.max() for size in sizes]))
            fine = list(map(of_blocks, centres, sizes, [size.min() for size in sizes]))
            if finest and math.prod(count for count, _, _ in fine) <= _FINEST:
                axes = fine
        else:
            axes = list(map(_axis_of_centres, centres))
            if azimuth:
                axes[:2] = [_axis_of_lines(positions, rounding) for positions in centres[:2]]
            self._refuse_scattered(axes)
            self._refuse_sub_blocks(centres, [step for _, _, step in axes])
        if azimuth:
            first = to_world(axes[0][1], axes[1][1], azimuth, pivot)
            axes[0][1], axes[1][1] = (round(float(position), 8) for position in first)
        by_name = dict(zip(self._names, axes))
        refuse_strays(given_locations(self.table), by_name, self.origin)
        return {**by_name, "azimuth": azimuth}

    def _refuse_scattered(self, axes: list[list[Any]]) -> None:
        if self._azimuth is None and axes[0][0] * axes[1][0] > _SPARSEST * len(self.centres.plan):
            refuse_strays(given_locations(self.table), dict(zip(self._names, axes)), self.origin)
            raise InputError(
                f"{self.origin} holds scattered points, and not the centres of cells. If it is a "
                "block model that is rotated in dip or plunge, export it on level benches."
            )

    def _refuse_sub_blocks(self, centres: list[Array], steps: list[float]) -> None:
        """On their common lattice no two such centres are neighbours, and the gaps vary."""
        frame = pd.DataFrame(dict(zip(self._names, centres)))
        rows = frame.sort_values("x").groupby(list(self._names[1:]))
        gaps = (rows["x"].diff().dropna() / steps[0]).round().to_numpy()
        if len(gaps) >= 20 and gaps.min() > 1 and gaps.max() > gaps.min():
            raise InputError(
                f"{self.origin} seems to hold blocks of several sizes, and does not give them. "
                "Add the columns XINC, YINC and ZINC; ",
                advice("or name those that it has, with {sizes}."),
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
            slack = SLACK * np.minimum(widths, 1)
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
            remedy = "Remove parent blocks that are listed beside their sub-blocks."
            if self._azimuth is None:
                remedy += " A model that is rotated in dip or plunge needs level benches."
            raise InputError(
                f"{self.origin}: the block in row {rows[crowded][0] + 1} overlaps another. {remedy}"
            )
        return Overlaps(rows, flat, fractions, sizes)

    def _width(self, centres: Array, name: str, count: int) -> float:
        """In cells, for a table that gives no sizes. Its blocks must nest with the cells."""
        distinct = np.unique(centres.round(2))
        gaps = np.diff(distinct)
        gaps = gaps[gaps > 2 * SLACK]
        gap = gaps.min() if gaps.size else 1.0
        width = round(gap) if gap > 0.75 else 1 / round(1 / gap)
        edges = (centres - width / 2) / min(width, 1)
        nested = (np.abs(edges - edges.round()) <= SLACK).all()
        off_centre = np.abs(centres % 1 - 0.5) > SLACK
        if off_centre.any():
            if nested:
                return width
            raise InputError(
                f"{self.origin}: row {off_centre.argmax() + 1} is not at the centre of a cell "
                f"along {name}. Use the same grid, or add the columns XINC, YINC and ZINC."
            )
        # Blocks of an odd number of cells are centred on cells, as are a few chosen benches.
        tiled = len(distinct) * width == count and abs(distinct[0] - width / 2) <= SLACK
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


def _on_lines(positions: Array, rounding: float) -> Array:
    lines, line = lines_among(positions, rounding)
    return lines[line]


def _axis_of_lines(positions: Array, rounding: float) -> list[Any]:
    """Of centres that were rounded after they were turned."""
    lines, line = lines_among(positions, rounding)
    if len(lines) == 1:
        return _axis_of_centres(lines)
    gaps = np.diff(lines)
    numbers = np.append(0, np.cumsum((gaps / gaps.min()).round()))
    step = np.polyfit(numbers, lines, 1)[0]
    drift = max(np.abs(positions - lines[line]).max(), np.ptp(lines - step * numbers), 1e-9)
    short = (float(f"{step:.{digits}g}") for digits in range(1, 17))
    step = next(rounded for rounded in short if abs(rounded - step) * numbers[-1] <= 2 * drift)
    return [int(numbers[-1]) + 1, float(np.mean(lines - step * numbers)), step]


def _axis_of_blocks(centres: Array, sizes: Array, step: float, slack: float) -> list[Any]:
    """In step with the largest block."""
    largest = sizes.argmax()
    step = sizes[largest] / round(sizes[largest] / step)
    edge = centres[largest] - sizes[largest] / 2
    first = math.floor(((centres - sizes / 2).min() - edge) / step + slack)
    last = math.ceil(((centres + sizes / 2).max() - edge) / step - slack)
    return [last - first, float(f"{edge + (first + 0.5) * step:.15g}"), float(step)]
