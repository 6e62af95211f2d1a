"""Grade-tonnage curves."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import positive
from xmg.core.errors import InputError
from xmg.core.names import BLOCK, REALIZATION, SCORES
from xmg.core.records import with_records
from xmg.core.types import Labelled, Numbers, PerCell
from xmg.post.block_average import SUPPORT, density_field, portion_of
from xmg.post.postsim import as_realizations, primary_of
from xmg.post.request import levels
from xmg.space.axes import axes_of, axis_names, in_degrees, step_of
from xmg.space.cell_fields import cell_field
from xmg.space.crs import true_areas
from xmg.space.targets import Target

_NAMES = {
    "tonnage": "tonnage above the cutoff",
    "metal": "metal above the cutoff",
    "grade": "mean grade above the cutoff",
}


def grade_tonnage(
    post: xr.Dataset | xr.DataArray,
    *,
    density: float | PerCell = 1.0,
    cutoffs: Numbers | None = None,
    domain: PerCell | None = None,
    cutoff_on: str | None = None,
) -> xr.Dataset:
    """Tonnage, metal and grade above each cutoff. Lazy on Dask input.

    Tonnage is cell volume (area in 2D) times density, times any `share` or `filled` of the cell.
    Metal is tonnage times grade. `resource_table` gives both in stated units.

    Parameters
    ----------
    post : Dataset or DataArray
        The result of `postmg`, `postmvmg` or `postsim` with cutoffs; or realizations in original
        units, usually from `block_average`.
    density : float or DataArray
        One number, or one for each cell.
    cutoffs : list of float
        For realizations.
    domain : DataArray, optional
        A code for each cell; NaN for none. There is then one curve for each `domain`.
    cutoff_on : str, optional
        For realizations of several variables: the one that the cutoffs apply to. The others are
        its by-products. For other results, give it to the post-processing.

    Returns
    -------
    Dataset
        The expected `tonnage`, `metal` and `grade`; from realizations also `tonnage_quantile`,
        `metal_quantile` and `grade_quantile` at 0.1, 0.5 and 0.9. The attribute ``support`` is
        "point" or "block": point support overstates what can be selected in mining.

    Examples
    --------
    >>> truth = xmg.datasets.clustered().truth.gold.expand_dims("realization")
    >>> xmg.grade_tonnage(truth, cutoffs=[0], density=2.5).tonnage.item()
    2000000.0
    """
    post = with_records(post)
    if isinstance(post, xr.Dataset) and REALIZATION not in post.dims:
        if not {"prob_above", "metal_above"} <= set(post) or cutoffs is not None or cutoff_on:
            raise InputError(
                "The curve is at the cutoffs of the post-processing. Pass cutoffs= there, and any "
                "cutoff_on= too."
            )
        post = with_cutoffs(post)
        share, metal = post.prob_above, post.metal_above
        record = post.attrs.get("xmg_post", {})
        support = metal.attrs.get(BLOCK, record.get("support", "point"))
        cutoff_on = record.get("cutoff_on")
        units = metal.attrs.get("units")
    else:
        values = as_realizations(post)
        if SCORES in values.attrs:
            raise InputError("These are normal scores, not grades. Back-transform them first.")
        if not (wanted := levels(cutoffs, "cutoffs")).size:
            raise InputError("Realizations need cutoffs. Pass cutoffs=[...].")
        primary = values
        if cutoff_on is not None:
            primary = primary_of(values, cutoff_on)
            values = values.where(primary.notnull())
        above = [primary > cutoff for cutoff in wanted]  # one by one, so that no chunk grows
        share, metal = (
            xr.concat(
                parts, xr.DataArray(wanted, dims="cutoff"), coords="minimal", compat="override"
            )
            for parts in ([a.where(values.notnull()) for a in above], [a * values for a in above])
        )
        support = "block" if SUPPORT in values.attrs else "point"
        units = values.attrs.get("units")
    cells = Target.of(share)
    mass = cell_volumes(share) * densities(density, share)
    sums = xr.Dataset({"tonnage": share, "metal": metal})
    sums = sums.drop_vars(
        [name for name, c in sums.coords.items() if set(c.dims) <= set(cells.dims)]
    )
    # A cell with a grade but no density must show, so only cells with no grade are passed over.
    sums = (sums * mass).where(sums.notnull(), 0)
    known = share.notnull().any(cells.dims).variable

    def summed(part: xr.Dataset) -> xr.Dataset:
        return part.sum(cells.dims, skipna=False).where(known)

    if domain is None:
        curve = summed(sums)
    else:
        held, found = graph.read_codes(cell_field(domain, share, "domain"))
        field = xr.Variable(cells.dims, held)
        codes = [code for code in found.tolist() if code == code]
        curve = xr.concat(
            [summed(sums.where(field == code, 0)) for code in codes],
            xr.DataArray(codes, dims="domain"),
        )
    curve = _labelled(curve, support, units)
    return curve if cutoff_on is None else curve.assign_attrs(cutoff_on=cutoff_on)


def cell_volumes(source: Labelled) -> xr.Variable | float:
    """Of the part of each cell that counts; areas in 2D."""
    dims = Target.of(source).dims
    if len(dims) < 2 or not set(dims) <= set(axis_names(source).values()):
        raise InputError("Tonnages need a grid, whose cells have a size. Krige onto xmg.grid.")
    x, y, *z = (abs(step_of(axis)) for axis in axes_of(source))
    area = true_areas(source) if in_degrees(source) else x * y
    return portion_of(source) * area * math.prod(z)


def with_cutoffs(post: xr.Dataset) -> xr.Dataset:
    """With `cutoff` as a dimension again, where one was selected."""
    if "cutoff" in post.dims or "prob_above" not in post:
        return post
    if "cutoff" not in post.coords:
        raise InputError("The results have lost their cutoff. Select it without drop=True.")
    above = [name for name in post if str(name).endswith("_above")]
    return post.drop_vars([*above, "cutoff"]).assign(post[above].expand_dims("cutoff").data_vars)


def densities(density: Any, source: Labelled) -> xr.Variable | float:
    return (
        density_field(density, source)
        if isinstance(density, xr.Dataset) or np.ndim(density)
        else positive(density, "density")
    )


def _labelled(curve: xr.Dataset, support: str, units: str | None) -> xr.Dataset:
    def with_grade(sums: xr.Dataset) -> xr.Dataset:
        return sums.assign(grade=sums.metal / sums.tonnage.where(sums.tonnage > 0))

    if REALIZATION in curve.dims:
        each = with_grade(curve.chunk({REALIZATION: -1}) if curve.chunks else curve)
        # A realization with nothing above a cutoff has no grade there.
        some = each.notnull().any(REALIZATION)
        quantiles = (
            each.where(some, 0).quantile([0.1, 0.5, 0.9], REALIZATION, method="hazen").where(some)
        )
        curve = with_grade(curve.mean(REALIZATION, skipna=False)).assign(
            {f"{n}_quantile": quantiles[n] for n in _NAMES}
        )
    else:
        curve = with_grade(curve)
    for name, array in curve.data_vars.items():
        kind = str(name).removesuffix("_quantile")
        array.variable.attrs = {"long_name": f"{_NAMES[kind]}, at {support} support"}
        array.variable.attrs.update({"units": units} if units and kind == "grade" else {})
    curve.attrs = {"support": support}
    return curve.transpose(..., "cutoff")
