"""The density of each cell: one number, one for each domain, or one for each cell."""

import functools
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr

from xmg.blockmodel.domains import Domains
from xmg.core.checks import Array, Labelled, PerCell, positive
from xmg.core.errors import InputError
from xmg.core.labels import ByDomain
from xmg.space.cell_fields import cell_field
from xmg.space.targets import Target

Density: TypeAlias = float | PerCell | Mapping[str, float]


def density_on(
    cells: Labelled, density: Density, domains: Domains | None = None
) -> xr.Variable | float:
    if isinstance(density, Mapping) and not isinstance(density, xr.Dataset):
        return _by_domain(density, domains)
    if not isinstance(density, xr.Dataset) and not np.ndim(density):
        return positive(density, "density")
    field = xr.Variable(Target.of(cells).dims, cell_field(density, cells, "density", average=True))
    if field.dtype.kind not in "biuf":
        raise InputError("density holds text. Give a number for each cell.")
    # A lazy one is checked when it is used, so that it is read once.
    return xr.apply_ufunc(_not_negative, field, dask="parallelized", output_dtypes=[field.dtype])


def _not_negative(density: Array) -> Array:
    if (density < 0).any():
        raise InputError("density is negative in some cells. Set missing-value codes to NaN.")
    return density


def _by_domain(density: Mapping[str, float], domains: Domains | None) -> xr.Variable:
    if domains is None:
        raise InputError("density is by domain, and there are no domains. Give one number.")
    by_name = ByDomain(density)
    if lacking := [name for name in domains.codes if name not in by_name]:
        raise InputError(f"density has no number for the domain {lacking[0]}. Add one.")
    numbers = np.array([*(positive(by_name[name], "density") for name in domains.codes), np.nan])
    look_up = functools.partial(np.take, numbers)
    return xr.apply_ufunc(look_up, domains.positions(), dask="parallelized", output_dtypes=[float])


def checked_density(density: xr.DataArray, wanted: xr.Variable | None, origin: str) -> xr.DataArray:
    """Before the kriging, so that no time is lost. Codes in the cells that are not wanted go."""
    needed = density if wanted is None else density.where(wanted, 1)
    if blank := int(needed.isnull().sum()):
        raise InputError(
            f"{origin}: the density is blank in {blank:,} of the cells to estimate. Fill them in, "
            "leave them out with [grid] mask, or give one number as [post] density."
        )
    if negative := int((needed < 0).sum()):
        raise InputError(
            f"{origin}: the density is {float(needed.min()):g}, or otherwise negative, in "
            f"{negative:,} of the cells to estimate. Replace such codes with densities."
        )
    return density.where(density >= 0)
