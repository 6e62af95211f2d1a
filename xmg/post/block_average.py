"""From cells to blocks."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.densities import density_on
from xmg.core.checks import PerCell, whole
from xmg.core.errors import InputError, suggest
from xmg.core.metadata import BLOCK_CELLS, DENSITY, FILLED, REALIZATION, SCORES, SHARE, VARIABLE
from xmg.core.plain_data import records
from xmg.core.values import as_array
from xmg.space.axes import axis_names, step_attrs, step_of
from xmg.space.targets import refreshed

# The cells in a block: along every axis, along x, y and z, or by name.
Block: TypeAlias = int | Sequence[int] | Mapping[str, int]


def block_sizes(block: Block, array: xr.DataArray) -> dict[str, int]:
    sizes = array.sizes
    axes = [dim for dim in axis_names(array).values() or "xyz" if dim in sizes]
    if not isinstance(block, Mapping):
        listed: list = np.ravel(block).tolist() if np.ndim(block) else [block] * len(axes)
        if len(listed) != len(axes) or not axes:
            raise InputError(
                f"block is {block!r}. Give cells for each of the grid's {len(axes)} axes."
            )
        block = dict(zip(map(str, axes), listed))
    for dim, size in block.items():
        if dim not in axes:
            raise InputError(f"block names {dim!r}. {suggest(dim, axes)}")
        if not sizes[dim]:
            raise InputError(f"{dim} is empty. Check the order of a slice's ends.")
        if sizes[dim] % whole(size, f"The number of cells in a block along {dim}"):
            raise InputError(
                f"A block of {size} cells does not divide the {sizes[dim]} cells along {dim}. "
                "Choose a size that does, or trim the grid."
            )
    return {dim: int(size) for dim, size in block.items()}


def block_average(
    values: xr.DataArray, block: Block, *, density: PerCell | None = None
) -> xr.DataArray:
    """Average cells to blocks, lazily. The values must be in original units.

    Parameters
    ----------
    values : DataArray
        Usually realizations, on a regular grid.
    block : int, tuple or mapping
        The number of cells in a block: for all axes, for x, y and z, or by name.
    density : DataArray, optional
        Of each cell. Blocks then average by mass, and have their own `density` as a coordinate.

    Returns
    -------
    DataArray
        Missing cells are passed over; the coordinate `filled` is the share of each block that
        counted, with cells weighted by their `share`.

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
    sizes = block_sizes(block, array)
    if array.chunks:  # whole blocks in each chunk
        whole_blocks = {
            d: max(array.variable.chunksizes[d][0] // n, 1) * n for d, n in sizes.items()
        }
        array = array.chunk(whole_blocks)
    proportion = BlockModel.of_result(array).mask
    masses = None if density is None or not np.ndim(density) else density_on(array, density)
    array = array.drop_vars([FILLED, SHARE, DENSITY], errors="ignore")
    counted = array.notnull() * (1.0 if proportion is None else proportion)

    def mean(cells: xr.DataArray) -> xr.DataArray:
        return cells.coarsen(sizes).reduce(np.mean)  # type: ignore[attr-defined]

    weights = counted if masses is None else (counted * masses).where(counted > 0, 0)
    filled = mean(counted)
    mass = filled if masses is None else mean(weights)
    result = (mean(array.fillna(0) * weights) / mass.where(mass > 0)).rename(array.name)
    for dim, size in sizes.items():
        steps = step_attrs(result[dim].values.min(), step_of(array[dim]) * size)
        result[dim].attrs = {**array[dim].attrs, **steps}
    first = {dim: 0 for dim in (REALIZATION, VARIABLE) if dim in filled.dims}
    result = result.assign_coords({FILLED: filled.isel(first).variable.copy(deep=False)})
    result[FILLED].attrs = {"long_name": "share of the block's cells that have values"}
    if masses is not None:
        block_density = (mass / filled.where(filled > 0)).isel(first).variable
        coord = {DENSITY: (block_density.dims, block_density.data, {"long_name": "density"})}
        result = result.assign_coords(coord)
    result.attrs = records({**array.attrs, BLOCK_CELLS: sizes})
    return refreshed(result)
