"""VTK files, for ParaView."""

from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import xarray as xr

from xmg.core.errors import InputError, optional
from xmg.core.files import Options, Url, replacing
from xmg.io.exports.flat import Flat
from xmg.space.axes import STEP, step_of
from xmg.space.targets import to_world


def write_vtk(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write a grid (``.vts``) or points (``.vtu``) for ParaView.

    Parameters
    ----------
    obj : Dataset or DataArray
        A result, on a grid or on points.
    path : path or URL
        The file to write.
    overwrite : bool, default False
        Replace a file that is there, once the new one is complete.
    storage_options : mapping, optional
        For fsspec, such as credentials. They are never stored or printed.
    """
    vtk = optional("pyevtk.hl", "vtk", "Writing VTK")
    flat = Flat.of(obj).numeric("VTK")
    target, suffix = flat.target, ".vts" if flat.target.is_grid else ".vtu"
    if not str(path).endswith(suffix):
        raise InputError(
            f"ParaView knows this kind of file by its ending. End the name with {suffix}."
        )
    loaded = xr.Dataset(
        {str(i): column for i, column in enumerate(flat.columns.values())}
    ).compute()
    data = {
        _escaped(name): np.ascontiguousarray(array.values, float)
        for name, array in zip(flat.columns, loaded.values())
    }
    legends = {
        _escaped(f"{column}: {name}"): np.array([code])
        for column, names in flat.legends.items()
        for code, name in names.items()
    }
    fields = {"fieldData": legends or None}
    with replacing(path, overwrite, storage_options) as scratch:
        stem = str(scratch.with_suffix(""))
        if not target.is_grid:
            vtk.pointsToVTK(stem, *target.points(target.everything).T.copy(), data=data, **fields)
            return
        edges = [_edges(flat.source, name) for name in "xyz"]
        x, y, z = np.meshgrid(*edges, indexing="ij")
        x, y = to_world(x, y, target.azimuth, target.origin)
        shape = [len(edge) - 1 for edge in edges]
        cells = {name: array.reshape(shape[::-1]).T for name, array in data.items()}
        vtk.gridToVTK(stem, x, y, z, cellData=cells, **fields)


def _escaped(name: str) -> str:
    return escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()


def _edges(source: xr.Dataset, name: str) -> Any:
    centres = np.atleast_1d(source[name].values if name in source.coords else 0.0)
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5]) * (
            step_of(source[name]) if name in source.coords and STEP in source[name].attrs else 1
        )
    middles = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
