"""GeoEAS grids and points."""

import numpy as np
import xarray as xr

from xmg.core.errors import InputError
from xmg.core.files import Options, Url
from xmg.core.names import REALIZATION
from xmg.io.exports.flat import Flat
from xmg.io.gslib.stream import write_rows


def write_geoeas(
    obj: xr.Dataset | xr.DataArray,
    path: Url,
    *,
    overwrite: bool = False,
    storage_options: Options = None,
) -> None:
    """Write a grid or points as GeoEAS, with -999 for NaN, a slab at a time.

    A grid goes x fastest and ascending, with its geometry on line 2 and realizations one after
    another. Points, and rotated or uneven grids, get columns of map coordinates instead.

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

    Examples
    --------
    >>> xmg.write_geoeas(xmg.datasets.clustered().samples, "gold.dat")
    >>> list(xmg.read_samples("gold.dat"))
    ['gold', 'rock']
    """
    flat = Flat.of(obj, stack_realizations=True).numeric("GeoEAS")
    geometry = []
    try:
        steps = [] if flat.target.azimuth else flat.steps("GeoEAS")
    except InputError:
        steps = []
    if steps:
        axes = [(flat.source.sizes[n], float(flat.source[n][0]), s) for n, s in zip("xyz", steps)]
        geometry = [
            *np.transpose([*axes, (1, 0.0, 1.0)][:3]).ravel(),
            flat.source.sizes.get(REALIZATION, 1),
        ]
    else:
        flat = Flat.of(obj)
    placed = 0 if steps else flat.target.ndim
    slabs = (
        np.column_stack(
            [*(flat.target.points(region).T[:placed] if placed else ()), *columns]
        ).astype(float)
        for region, columns in flat.slabs()
    )
    names = [*"xyz"[:placed], *flat.columns]
    legends = [f"{name}: {flat.legend_text(name)}" for name in flat.legends]
    write_rows(
        path,
        " ".join("; ".join(["Written by xmg", *legends]).split()),
        names,
        slabs,
        geometry=geometry,
        overwrite=overwrite,
        options=storage_options,
    )
