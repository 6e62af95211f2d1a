"""From cells to blocks."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xmg.core.checks import whole
from xmg.core.errors import InputError, suggest
from xmg.core.names import GRID_MAPPING, REALIZATION, SCORES, VARIABLE
from xmg.core.values import as_array
from xmg.space.grids import step_of, with_geotransform
from xmg.space.targets import STEP

SUPPORT = "xmg_block"
FILLED = "filled"
# The cells in a block: along every axis, along x, y and z, or by name.
Block: TypeAlias = int | Sequence[int] | Mapping[str, int]


def block_sizes(block: Any, sizes: Mapping[Any, int]) -> dict[str, int]:
    axes = [dim for dim in "xyz" if dim in sizes]
    if not isinstance(block, Mapping):
        listed = list(block) if np.ndim(block) else [block] * len(axes)
        if len(listed) != len(axes) or not axes:
            raise InputError(
                f"block is {block!r}. Give cells for each of the grid's {len(axes)} axes."
            )
        block = dict(zip(axes, listed))
    for dim, size in block.items():
        if dim not in axes:
            raise InputError(f"block names {dim!r}. {suggest(dim, axes)}")
        if sizes[dim] % whole(size, f"The number of cells in a block along {dim}"):
            raise InputError(
                f"A block of {size} cells does not divide the {sizes[dim]} cells along {dim}. "
                "Choose a size that does, or trim the grid."
            )
    return {dim: int(size) for dim, size in block.items()}


def block_average(values: xr.DataArray, block: Block) -> xr.DataArray:
    """Average cells to blocks, lazily. The values must be in original units.

    Parameters
    ----------
    values : DataArray
        Usually realizations, on a regular grid.
    block : int, tuple or mapping
        The number of cells in a block: for all axes, for x, y and z, or by name.

    Returns
    -------
    DataArray
        Missing cells are passed over; the coordinate `filled` is the share of cells that counted.

    Examples
    --------
    >>> xmg.block_average(xmg.datasets.clustered().truth.gold, 10).shape
    (8, 10)
    """
    array = as_array(values)
    if SCORES in array.attrs:
        raise InputError(
            "These are normal scores or factors, which do not average: the back-transform of their "
            "mean is not the mean grade. Back-transform the realizations first."
        )
    sizes = block_sizes(block, array.sizes)
    if array.chunks:  # whole blocks in each chunk
        array = array.chunk({d: max(array.chunksizes[d][0] // n, 1) * n for d, n in sizes.items()})
    counted = array.notnull() * array.coords.get(FILLED, 1.0)
    array = array.drop_vars(FILLED, errors="ignore")
    counted = counted.drop_vars(FILLED, errors="ignore")

    def mean(each: xr.DataArray) -> xr.DataArray:
        return each.coarsen(sizes).reduce(np.mean)  # type: ignore[attr-defined]

    share = mean(counted)
    result = (mean(array.fillna(0) * counted) / share.where(share > 0)).rename(array.name)
    for dim, size in sizes.items():
        result[dim].attrs = {**array[dim].attrs, STEP: abs(step_of(array[dim])) * size}
    first = {dim: 0 for dim in (REALIZATION, VARIABLE) if dim in share.dims}
    result = result.assign_coords({FILLED: share.isel(first).variable.copy(deep=False)})
    result[FILLED].attrs = {"long_name": "share of the block's cells that have values"}
    if GRID_MAPPING in result.coords:
        result = result.assign_coords(
            {GRID_MAPPING: with_geotransform(result.coords.to_dataset())[GRID_MAPPING]}
        )
    result.attrs = {**array.attrs, SUPPORT: sizes}
    return result
