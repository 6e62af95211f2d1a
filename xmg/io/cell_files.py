"""A value for each cell of a grid, such as a mask or a domain, from any file that holds one."""

from collections.abc import Mapping, Sequence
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
from xmg.io.block_tables import SIZE_OF, BlockTable, Overlaps, geometry_columns
from xmg.io.gslib.grids import read_geoeas_grid
from xmg.io.rasters import open_gridded
from xmg.io.tables.column_names import height_columns, plan_pairs
from xmg.io.tables.columns import Uses
from xmg.io.tables.entries import coded_cells, is_number
from xmg.io.tables.formats import is_binary, open_table
from xmg.io.tables.geoeas import Header
from xmg.io.tables.rows import Hints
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
        data = self._open_as_it_is(cells)
        if "sample" in data.dims:
            merge_rows(_unprojected(data), "error", self.file)
        return data

    def _open_as_it_is(self, cells: xr.Dataset | None = None) -> xr.Dataset:
        gridded = open_gridded(self.file, self.storage)
        if gridded is not None:
            Target.of(gridded)
            return as_xy(as_dataset(gridded))
        header = None if "encoding" in self.reading else geoeas_header(self.file, self.storage)
        if header and not plan_pairs(header.names) and "x" not in self.reading:
            return read_geoeas_grid(self.file, cells, self.storage)
        options = dict(self.reading)
        hints = Hints((options.get("x"), options.get("y")), options.pop("header", None))
        encoding, sheet = options.pop("encoding", None), options.pop("sheet", None)
        table = open_table(self.file, hints, encoding, sheet, self.storage)
        known = {name.casefold() for name in table.names}
        options["text"] = [name for name in options.get("text", ()) if name.casefold() in known]
        sizes = options.pop("sizes", ())
        uses = replace(self.uses, cells=True, numbers=[*self.uses.numbers, *sizes])
        return _with_sizes(samples_of(table, uses, hole=False, **options), sizes, self.file)

    def on_own_grid(self) -> xr.Dataset:
        """All the columns of a table of cells. Sub-blocks give a grid of the smallest."""
        data = self.open()
        names = [name for name in data if name not in geometry_columns(data)]
        return self._gridded(data, data[names])

    def _gridded(self, table: xr.Dataset, columns: xr.Dataset) -> xr.Dataset:
        blocks = BlockTable(_unprojected(table), self.file)
        cells = grid(**blocks.axes(finest=True))
        overlaps = blocks.overlaps(cells)
        gridded = with_axes_marked(cells, Frame.of(table))
        for name, column in columns.items():
            attrs = {key: value for key, value in column.attrs.items() if key == "units"}
            gridded[name] = overlaps.main(column.values).T.assign_attrs(attrs)
        mapping = mapping_of(table)
        return gridded if mapping is None else gridded.assign_coords({GRID_MAPPING: mapping})

    def heights(self, variable: str | None) -> xr.DataArray:
        """Of a surface: on the file's own grid, or at its scattered points."""
        with amended(_about_cells):
            data = self._open_as_it_is()
        if "sample" not in data.dims:
            return _column(data, self.file, variable, None)
        if "z" in data.coords:
            height = str(data.z.attrs["long_name"])
            data = data.drop_vars("z").assign({height: data.z.variable})
        else:
            names = list(map(str, data))
            height = next((names[index] for index in height_columns(names)), "")
        column = _column(data, self.file, variable, height or None)
        if BlockTable(_unprojected(data), self.file).is_scattered:
            return column.where(~coded_cells(column.values)) if column.dtype.kind == "f" else column
        merge_rows(_unprojected(data), "error", self.file)
        return self._gridded(data, column.to_dataset())[column.name]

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
        return self._gridded(data, column.to_dataset())[column.name]


def geoeas_header(file: str, options: Options) -> Header | None:
    if is_binary(file, options):
        return None
    with streaming(file, options) as text:
        return Header.read(text, file)


def _with_sizes(table: xr.Dataset, sizes: Sequence[str], file: str) -> xr.Dataset:
    axes = [axis for axis in "xyz" if axis in table.coords]
    if sizes and len(sizes) != len(axes):
        raise InputError(
            f"{file} has the axes {listing(axes)}. ", advice("Name a column for each in {sizes}.")
        )
    for axis, wanted in zip(axes, sizes):
        name = column_named(table, wanted, "sizes")
        if (table[name] <= 0).any():
            raise InputError(f"{file}: {name} is not always above 0, as a size is. Correct it.")
        table[name].attrs[SIZE_OF] = axis
    return table


def _about_cells(message: Message) -> Message:
    return message.with_options(lambda option: replace(option, of_cells=True))


def _axis(coord: xr.DataArray) -> list[Any]:
    return [coord.size, float(coord.values.flat[0]), step_of(coord) if coord.ndim else 1.0]


def _unprojected(table: xr.Dataset) -> xr.Dataset:
    """A table's lattice is the same in degrees as in lengths."""
    headings = {name: {"long_name": table[name].attrs.get("long_name", name)} for name in "xy"}
    plain = {name: ("sample", table[name].values, headings[name]) for name in "xy"}
    return table.drop_vars(GRID_MAPPING, errors="ignore").assign_coords(plain)


def _column(data: xr.Dataset, file: str, variable: str | None, default: str | None) -> xr.DataArray:
    """`default` names one of several."""
    located = [name for name, column in data.items() if set(data.x.dims) <= set(column.dims)]
    names = [name for name in located if name not in geometry_columns(data)] or located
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
    overlaps: Overlaps | None  # of a table in the cells' own system, and along their axes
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
        blocks = BlockTable(_unprojected(data), source.file)
        if blocks.is_turned_from(cells):
            return cls(source, data, cells, None, True)
        return cls(source, data, cells, blocks.overlaps(cells), False)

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
