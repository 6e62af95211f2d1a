"""A value for each cell of a grid, such as a mask or a domain, from any file that holds one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.blockmodel.masks import mask_on, proportions_of
from xmg.compute import graph
from xmg.core.errors import InputError, Message, advice, amended, listing
from xmg.core.files import Options, resolve, streaming
from xmg.core.metadata import CODES, GRID_MAPPING, RESOLVED
from xmg.core.quantities import quantities_of, unit_attrs
from xmg.core.values import as_dataset
from xmg.geometry.drillholes.intervals import is_blank
from xmg.io.block_tables import BlockTable, Overlaps, size_columns
from xmg.io.gslib.grids import read_grid
from xmg.io.rasters import open_gridded
from xmg.io.tables.column_names import plan_pairs
from xmg.io.tables.columns import Uses
from xmg.io.tables.entries import is_number
from xmg.io.tables.formats import is_binary, open_table
from xmg.io.tables.geoeas import Header
from xmg.io.tables.samples import samples_of
from xmg.io.tables.table import column_named
from xmg.samples.duplicates import merge_rows
from xmg.space.axes import AZIMUTH, ORIGIN, as_xy, step_of
from xmg.space.cell_fields import cell_field, is_foreign, is_moved, resampled
from xmg.space.crs import mapping_of
from xmg.space.frames import Frame
from xmg.space.grids import grid
from xmg.space.reprojection import with_axes_marked
from xmg.space.targets import Target, to_world


@dataclass(frozen=True)
class Source:
    """A store, a raster, a GeoEAS grid, or a table of cell centres."""

    file: str
    storage: Options = None
    uses: Uses = field(default_factory=Uses)
    reading: Mapping[str, Any] = field(default_factory=dict)  # options of `read_samples`

    def open(self, cells: xr.Dataset | None = None) -> xr.Dataset:
        """`cells` are for a GeoEAS grid that does not state its own."""
        with amended(_about_cells):
            return self._open(cells)

    def _open(self, cells: xr.Dataset | None) -> xr.Dataset:
        gridded = open_gridded(self.file, self.storage)
        if gridded is not None:
            Target.of(gridded)
            return as_xy(as_dataset(gridded))
        if not is_binary(self.file, self.storage) and "encoding" not in self.reading:
            with streaming(self.file, self.storage) as text:
                header = Header.read(text, self.file)
            if header and not plan_pairs(header.names) and "x" not in self.reading:
                return read_grid(self.file, cells, storage_options=self.storage)
        options = dict(self.reading)
        hints = options.get("x"), options.get("y")
        encoding, sheet = options.pop("encoding", None), options.pop("sheet", None)
        table = open_table(self.file, hints, encoding, sheet, self.storage)
        known = {name.casefold() for name in table.names}
        options["text"] = [name for name in options.get("text", ()) if name.casefold() in known]
        data = samples_of(table, replace(self.uses, cells=True), hole=False, **options)
        merge_rows(_unprojected(data), "error", self.file)
        return data

    def file_grid(self, finest: bool = False) -> dict[str, Any]:
        """The arguments of `grid`, and its `frame`.

        Sub-blocks give their parents' or the `finest`.
        """
        data = self.open()
        if "sample" in data.dims:
            lattice = BlockTable(_unprojected(data), self.file).axes(finest)
            return {**lattice, "frame": Frame.of(data)}
        axes = {name: _axis(data[name]) for name in "xyz" if name in data.coords}
        azimuth = data.x.attrs.get(AZIMUTH, 0.0)
        if azimuth:
            first = to_world(axes["x"][1], axes["y"][1], azimuth, data.x.attrs[ORIGIN])
            axes["x"][1], axes["y"][1] = map(float, first)
        return {**axes, "azimuth": float(azimuth), "frame": Frame.of(data)}

    def raster(self, variable: str | None, default: str | None = None) -> xr.DataArray:
        """One variable, on the file's own grid."""
        data = self.open()
        column = _column(data, self.file, variable, default)
        if "sample" not in data.dims:
            return column
        blocks = BlockTable(_unprojected(data), self.file)
        axes: dict[str, Any] = blocks.axes(finest=True)
        cells = grid(**axes)
        placed = with_axes_marked(cells, Frame.of(data))
        raster = blocks.overlaps(cells).main(column.values).assign_coords(placed.coords)
        raster.attrs = {key: value for key, value in column.attrs.items() if key == "units"}
        mapping = mapping_of(data)
        return raster if mapping is None else raster.assign_coords({GRID_MAPPING: mapping})


def _about_cells(message: Message) -> Message:
    return message.with_options(lambda option: replace(option, of_cells=True))


def _axis(coord: xr.DataArray) -> list[Any]:
    return [coord.size, float(coord.values.flat[0]), step_of(coord) if coord.ndim else 1.0]


def _unprojected(table: xr.Dataset) -> xr.Dataset:
    """A table's lattice is the same in degrees as in lengths."""
    plain = {name: ("sample", table[name].values) for name in "xy"}
    return table.drop_vars(GRID_MAPPING, errors="ignore").assign_coords(plain)


def _column(data: xr.Dataset, file: str, variable: str | None, default: str | None) -> xr.DataArray:
    """`default` names one of several."""
    located = [name for name, column in data.items() if set(data.x.dims) <= set(column.dims)]
    names = [name for name in located if name not in size_columns(data)]
    name = variable or (str(names[0]) if len(names) == 1 else default)
    if name is None:
        raise InputError(f"{file} holds {listing(names)}. ", advice("Choose one with {variable}."))
    return data[column_named(data, name, f"the variable of {file}")]


@dataclass(frozen=True)
class CellFile:
    """A file's values on the cells of a grid. Each method takes one of its variables."""

    source: Source
    data: xr.Dataset
    cells: xr.Dataset
    overlaps: Overlaps | None  # of a table in the cells' own system
    located: bool  # whether its coordinates place it, though it states no system

    @classmethod
    def open(cls, source: Source, cells: xr.Dataset) -> "CellFile":
        data = source.open(cells)
        if "sample" not in data.dims:
            system, path = resolve(source.file, source.storage)
            raster = not system.isdir(path) and any(array.chunks for array in data.values())
            return cls(source, data, cells, None, raster)
        if is_moved(data, cells, source.file):
            return cls(source, data, cells, None, True)
        overlaps = BlockTable(_unprojected(data), source.file).overlaps(cells)
        return cls(source, data, cells, overlaps, False)

    def column(self, variable: str | None, default: str | None = None) -> xr.DataArray:
        if self.overlaps is None and "sample" in self.data.dims:
            return self.source.raster(variable, default)
        return _column(self.data, self.source.file, variable, default)

    def _on_cells(self, array: xr.DataArray, average: bool = False) -> xr.DataArray:
        target = Target.of(self.cells)
        attrs = {key: value for key, value in array.attrs.items() if key == CODES}
        if is_foreign(array, self.cells, self.located):
            array = resampled(array, self.cells, self.source.file, average)
        values = cell_field(array, self.cells, self.source.file)
        return xr.DataArray(values, target.coords(self.cells), target.dims, attrs=attrs)

    def proportions(self, column: xr.DataArray) -> xr.DataArray:
        """As a mask: from 0 to 1."""
        name = f"{self.source.file}: {column.name}"
        if self.overlaps is not None:
            proportions = self._on_cells(self.overlaps.total(proportions_of(column, name).values))
        else:
            if column.size <= graph.IN_MEMORY_CELLS:
                column = column.compute()
            proportions = xr.DataArray(mask_on(self.cells, column, name, self.located))
        return proportions.assign_attrs({RESOLVED: "true"})

    def within(self, mask: xr.DataArray) -> "CellFile":
        """So that a cell takes its values from those of its sub-blocks that are in the mask."""
        if self.overlaps is None:
            return self
        weights = proportions_of(mask, f"{self.source.file}: {mask.name}").values
        return replace(self, overlaps=self.overlaps.weighted(weights))

    def labels(self, column: xr.DataArray) -> xr.DataArray:
        """Codes with NaN for none, or text with "" for none."""
        by_cell = column if self.overlaps is None else self.overlaps.main(column.values)
        return self._on_cells(by_cell)

    def coverage(self, column: xr.DataArray) -> xr.DataArray | None:
        """The share of each cell that has a label; None where all have it wholly or not at all."""
        if self.overlaps is None:
            return None
        proportions = self.overlaps.total(~is_blank(column.values))
        return self._on_cells(proportions) if (proportions % 1).any() else None

    def numbers(self, column: xr.DataArray) -> xr.DataArray:
        """NaN for none."""
        if column.dtype.kind not in "biuf":
            words = [word for word in np.unique(column.values.astype(object)) if word]
            strange = next((word for word in words if not is_number(word)), words[0])
            raise InputError(
                f"{self.source.file}: {column.name} holds text, such as {str(strange)!r}, in "
                f"{int((column == strange).sum()):,} rows. Give a number for each cell."
            )
        if self.overlaps is None:
            numbers = self._on_cells(column, average=True)
        else:
            numbers = self._on_cells(self.overlaps.mean(column.values))
        return numbers.assign_attrs(unit_attrs(quantities_of(column)))
