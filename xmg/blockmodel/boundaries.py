"""Each cell's domain and share, where solids and surfaces bound the rock."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xmg.core.errors import InputError, listing, warn
from xmg.core.labels import with_names
from xmg.core.names import DOMAIN
from xmg.geometry.meshes.mesh import Mesh, extent_text
from xmg.space.axes import step_of
from xmg.space.targets import Target, locations, to_grid


def main_domains(shares: xr.DataArray, names: Sequence[str]) -> xr.DataArray:
    """Codes for the largest of each cell's shares, which lie along `domain`."""
    total = shares.sum(DOMAIN)
    codes = (shares.argmax(DOMAIN) + 1.0).where(total > 0)  # type: ignore[operator]
    given = total * (codes == xr.DataArray(np.arange(len(names)) + 1, dims=DOMAIN))
    volumes = xr.Dataset({"given": given, "true": shares}).sum(total.dims).compute()
    moved = [
        f"{name} by {100 * (found / own - 1):+.2g}%"
        for name, found, own in zip(names, volumes["given"].values, volumes["true"].values)
        if abs(found - own) > 0.01 * own > 0
    ]
    if moved:
        warn(
            "A cell goes wholly to the domain that fills most of it, which changes the volume of "
            f"{listing(moved)}. Their total is right. Smaller cells bring each closer."
        )
    return with_names(codes, names)


def warn_of_cut_solids(solids: Sequence[Mesh], cells: xr.Dataset) -> None:
    """A solid that the grid does not cover gives a partial total."""
    target = Target.of(cells)
    steps = np.abs([step_of(cells[axis]) for axis in "xyz"])
    box = np.array([(own.min(), own.max()) for own in target.columns]).T + np.outer(
        [-1, 1], steps / 2
    )
    for solid in solids:
        x, y, z = solid.vertices.T
        along = np.column_stack([*to_grid(x, y, target.azimuth, target.origin), z])
        slack = 1e-6 * np.ptp(along, axis=0)
        if (along < box[0] - slack).any() or (along > box[1] + slack).any():
            warn(
                f"{solid.name} ({extent_text(solid.bounds)}) reaches beyond the grid. "
                "Totals are of the part in the grid. "
                "Widen the grid to count all of it."
            )


def warn_of_soft_boundary(solid: Mesh, samples: xr.Dataset) -> None:
    """Waste around an ore solid would dilute it."""
    outside = 1 - solid.as_solid().contains(locations(samples)[0]).mean()
    if outside > 0.25:
        warn(
            f"{outside:.0%} of the samples lie outside the mask {solid.name}, and are used too. "
            "If it bounds the ore, give it as [domains] file."
        )


def check_density(density: xr.DataArray, wanted: xr.DataArray | None, place: str) -> None:
    """Before the kriging, so that no time is lost."""
    needed = density if wanted is None else density.where(wanted.variable, 1)
    if blank := int(needed.isnull().sum()):
        raise InputError(
            f"{place}: the density is blank in {blank:,} of the cells to estimate. Fill them in, "
            "leave them out with [grid] mask, or give one number as [post] density."
        )
    if negative := int((needed < 0).sum()):
        raise InputError(
            f"{place}: the density is {float(needed.min()):g}, or otherwise negative, in "
            f"{negative:,} of the cells to estimate. Replace such codes with densities."
        )
