"""The density of each cell: one number, one for each domain, or one for each cell."""

import functools
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr

from xmg.blockmodel.domains import Domains
from xmg.core.checks import Array, Labelled, PerCell, positive
from xmg.core.errors import InputError, advice, warn
from xmg.core.labels import ByDomain
from xmg.core.metadata import DENSITY, RESOLVED
from xmg.core.units import factor_and_offset, grade_of, stated
from xmg.core.values import decoded
from xmg.space.axes import axis_names
from xmg.space.cell_fields import cell_field, one_array
from xmg.space.targets import Target

_LIGHTEST = 0.02  # t/m3
Density: TypeAlias = float | PerCell | Mapping[str, float]


def density_on(
    cells: Labelled, density: Density, domains: Domains | None = None
) -> xr.Variable | float:
    if isinstance(density, Mapping) and not isinstance(density, xr.Dataset):
        return _by_domain(density, domains)
    if isinstance(density, str) and density[:1].isalpha():
        raise InputError(
            f"density is {density!r:.40}. Give a number, one for each domain, or one for each "
            "cell: xmg.estimate_density makes those from a column of measurements."
        )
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


def carried_density(cells: Labelled) -> xr.DataArray | None:
    """That which `block_model` gave a target, also on a result that was kriged onto it."""
    density = cells.get(DENSITY) if isinstance(cells, xr.Dataset) else None
    return density if density is not None and RESOLVED in density.attrs else None


def with_density_of(cells: Labelled, result: xr.Dataset) -> xr.Dataset:
    if (density := carried_density(cells)) is None:
        return result
    return result.assign({DENSITY: density.variable.drop_encoding()})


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


def states_its_unit(density: Density) -> bool:
    return _attribute_size(density) is not None


def in_tonnes(density: Density, cells: Labelled, units: str | None = None) -> Density:
    """In t/m3 or t/m2: from these units, or else from those that an array states."""
    if units is not None:
        size = _size(units)
        if size is None:
            raise InputError(
                f"{units!r:.40} is no unit of density. ",
                advice("Give one such as {density_units}.", density_units="kg/m3"),
            )
    else:
        size = _attribute_size(density)
    if size is None or size == 1:
        return density
    if isinstance(density, Mapping) and not isinstance(density, xr.Dataset):
        return {name: size * positive(number, "density") for name, number in density.items()}
    if not isinstance(density, xr.Dataset | xr.DataArray):
        return size * density  # type: ignore[operator]
    array = decoded(one_array(density, "density"))
    if units is None and "z" in axis_names(cells) and size * array.max() < _LIGHTEST:
        warn(
            f"The density is said to be in {array.attrs['units']}, which would make it lighter "
            "than any ground, and is taken as t/m3. Correct its attribute `units`."
        )
        return array
    return (size * array).drop_attrs(deep=False)


def _size(units: str) -> float | None:
    """In t/m3, or in t/m2."""
    conversions = (factor_and_offset(units, metric) for metric in ("t/m3", "t/m2"))
    return next((conversion[0] for conversion in conversions if conversion), None)


def _attribute_size(density: Density) -> float | None:
    """An array that was worked out from another keeps its unit, such as g/t, which says nothing."""
    if not isinstance(density, xr.Dataset | xr.DataArray):
        return None
    units = stated(one_array(density, "density").attrs.get("units"))
    size = None if units is None or grade_of(units) else _size(units)
    return size if size is not None and size > 1e-5 else None  # and neither does mg/L


def is_that_of_rock(density: Density) -> bool:
    """Whether its numbers can only be t/m3, and not tonnes a cubic foot or kilometre."""
    if isinstance(density, Mapping) and not isinstance(density, xr.Dataset):
        density = np.array(list(density.values()))
    return bool(1 < xr.DataArray(one_array(density, "density")).mean() <= 8)
