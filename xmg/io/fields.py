"""A value for each cell of a grid, such as a mask or a domain, from any file that holds one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.errors import InputError, listing
from xmg.core.files import Options, resolve
from xmg.core.names import CODES
from xmg.core.text import streaming
from xmg.geometry.intervals import is_blank
from xmg.io.block_tables import BlockTable, Overlaps, size_columns
from xmg.io.gslib.grids import read_grid
from xmg.io.store.reading import open_zarr
from xmg.io.tables.coordinates import plan_pairs
from xmg.io.tables.formats import is_binary
from xmg.io.tables.geoeas import Header
from xmg.io.tables.numbers import is_number
from xmg.io.tables.samples import read_samples
from xmg.io.tables.table import column_named
from xmg.space.grids import grid, step_of
from xmg.space.masks import shares_of
from xmg.space.targets import Target

IN_MEMORY = 2**24  # cells, up to which a mask is worked out once and kept


def _opened(file: str, cells: xr.Dataset | None, options: Options) -> xr.Dataset:
    """A store, a GeoEAS grid, or a table of cell centres."""
    system, path = resolve(file, options)
    if system.isdir(path):
        return open_zarr(file, storage_options=options)
    if not is_binary(file, options):
        with streaming(file, options) as text:
            header = Header.read(text, file)
        if header and not plan_pairs(header.names):
            return read_grid(file, cells, storage_options=options)
    return read_samples(file, duplicates="error", storage_options=options)


def read_axes(file: str, options: Options, finest: bool = False) -> dict[str, list[Any]]:
    """The count, first centre and step of each axis of the regular grid that a file lies on.

    Sub-blocks give that of their parents, or with `finest` their own.
    """
    return _axes_of(_opened(file, None, options), file, finest)


def _axes_of(data: xr.Dataset, file: str, finest: bool) -> dict[str, list[Any]]:
    if "sample" in data.dims:
        return BlockTable(data, file).axes(finest)
    return {name: _axis(data[name]) for name in "xyz" if name in data.coords}


def _axis(coord: xr.DataArray) -> list[Any]:
    return [coord.size, float(coord.values.flat[0]), step_of(coord) if coord.ndim else 1.0]


@dataclass(frozen=True)
class CellFile:
    """A file with values for the cells of a grid. Each method takes one of its variables."""

    file: str
    data: xr.Dataset
    cells: xr.Dataset
    overlaps: Overlaps | None  # of a table

    @classmethod
    def open(cls, file: str, cells: xr.Dataset, options: Options) -> "CellFile":
        return cls.of(file, _opened(file, cells, options), cells)

    @classmethod
    def of(cls, file: str, data: xr.Dataset, cells: xr.Dataset) -> "CellFile":
        if "sample" not in data.dims:
            return cls(file, data, cells, None)
        return cls(file, data, cells, BlockTable(data, file).overlaps(cells))

    def column(self, variable: str | None, default: str | None = None) -> xr.DataArray:
        """`default` names one of several."""
        names = [name for name in self.data if name not in size_columns(self.data)]
        name = variable or (str(names[0]) if len(names) == 1 else default)
        if name is None:
            raise InputError(f"{self.file} holds {listing(names)}. Choose one with variable.")
        return self.data[column_named(self.data, name, f"the variable of {self.file}")]

    def _on_cells(self, array: xr.DataArray, attrs: dict[str, Any]) -> xr.DataArray:
        target = Target.of(self.cells)
        field = target.field(array, self.cells, self.file)
        return xr.DataArray(field, target.coords(self.cells), target.dims, attrs=attrs)

    def shares(self, column: xr.DataArray) -> xr.DataArray:
        """As a mask: from 0 to 1."""
        name = f"{self.file}: {column.name}"
        if self.overlaps is not None:
            return self._on_cells(self.overlaps.total(shares_of(column.values, name)), {})
        if column.size <= IN_MEMORY or column.dtype.kind not in "biuf":
            return self._on_cells(column.copy(data=shares_of(column.values, name)), {})
        return self._on_cells(column, {})

    def within(self, mask: xr.DataArray) -> "CellFile":
        """So that a cell takes its values from those of its sub-blocks that are in the mask."""
        if self.overlaps is None:
            return self
        weights = shares_of(mask.values, self.file, whole=False)
        return replace(self, overlaps=self.overlaps.weighted(weights))

    def labels(self, column: xr.DataArray) -> xr.DataArray:
        """Codes with NaN for none, or text with "" for none."""
        if self.overlaps is not None:
            return self._on_cells(self.overlaps.main(column.values), {})
        return self._on_cells(column, {k: v for k, v in column.attrs.items() if k == CODES})

    def coverage(self, column: xr.DataArray) -> xr.DataArray | None:
        """The share of each cell that has a label; None where all have it wholly or not at all."""
        if self.overlaps is None:
            return None
        shares = self.overlaps.total(~is_blank(column.values))
        return self._on_cells(shares, {}) if (shares % 1).any() else None

    def numbers(self, column: xr.DataArray) -> xr.DataArray:
        """NaN for none."""
        if column.dtype.kind not in "biuf":
            words = [word for word in np.unique(column.values.astype(object)) if word]
            strange = next((word for word in words if not is_number(word)), words[0])
            raise InputError(
                f"{self.file}: {column.name} holds text, such as {str(strange)!r}, in "
                f"{int((column == strange).sum()):,} rows. Give a number for each cell."
            )
        if self.overlaps is not None:
            return self._on_cells(self.overlaps.mean(column.values), {})
        return self._on_cells(column, {})


def read_raster_file(
    file: str, variable: str | None, options: Options, default: str | None = None
) -> xr.DataArray:
    """A variable on the file's own grid."""
    data = _opened(file, None, options)
    axes: dict[str, Any] = _axes_of(data, file, finest=True)
    source = CellFile.of(file, data, grid(**axes))
    return source.labels(source.column(variable, default))
