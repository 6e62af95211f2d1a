"""Grade-tonnage curves by domain, and the cutoffs for them where none are given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmg.blockmodel.domains import Domains
from xmg.core.names import DENSITY, DOMAIN, VARIABLE
from xmg.model.domain_model import DomainModel
from xmg.post.block_average import Block, block_average
from xmg.resources.cutoffs import automatic_cutoffs
from xmg.resources.grade_tonnage import grade_tonnage
from xmg.resources.totals import ALL, Tally, by_variable, domains_in, variable_names


def fitted_cutoffs(parts: Sequence[DomainModel], name: str) -> list[float]:
    """For one variable, over all the domains."""
    values = xr.concat([part.values[name] for part in parts], "sample")
    weights = xr.concat([part.weights_of(name) for part in parts], "sample")
    return automatic_cutoffs(values, weights)


def tonnage_curves(
    post: xr.Dataset,
    simulated: xr.DataArray | None,
    density: float | xr.DataArray,
    block: Block | None,
) -> list[xr.Dataset]:
    """At the cutoffs of `post`: from the kriging, and from the realizations if there are any."""
    if "prob_above" not in post:
        return []
    kriged = _kriged_curve(post, density)
    if simulated is None:
        return [kriged]
    drawn = _simulated_curve(simulated, post, density, block)
    if VARIABLE in drawn.dims:  # each variable keeps its own cutoffs only
        drawn = drawn.where(kriged.tonnage.notnull().variable)
    return [kriged, drawn]


def _kriged_curve(post: xr.Dataset, density: float | xr.DataArray) -> xr.Dataset:
    """At the support that was kriged; by the names of the domains, if there are any."""
    if DOMAIN not in post:
        return grade_tonnage(post, density=density).compute()
    codes = Domains.of_result(post).codes
    curve = grade_tonnage(post, density=density, domain=post[DOMAIN])
    curve = curve.sel({DOMAIN: list(codes.values())})
    return curve.assign_coords({DOMAIN: np.array(list(codes), object)}).compute()


def _simulated_curve(
    simulated: xr.DataArray, post: xr.Dataset, density: float | xr.DataArray, block: Block | None
) -> xr.Dataset:
    cutoffs = post.cutoff.values.tolist()
    options = {"cutoffs": cutoffs, "cutoff_on": post.attrs["xmg_post"].get("cutoff_on")}
    if DOMAIN not in post:
        return _block_curve(simulated, density, options, block).compute()
    domains = Domains.of_result(post)
    curves = [
        _block_curve(simulated.where(domains.inside(name)), density, options, block)
        for name in domains.codes
    ]
    names = xr.DataArray(np.array(list(domains.codes), object), dims=DOMAIN)
    return xr.concat(curves, names).compute()


def _block_curve(
    values: xr.DataArray,
    density: float | xr.DataArray,
    options: dict[str, Any],
    block: Block | None,
) -> xr.Dataset:
    if not block:
        return grade_tonnage(values, density=density, **options)
    if not isinstance(density, xr.DataArray):
        return grade_tonnage(block_average(values, block), density=density, **options)
    blocks = block_average(values, block, density=density)
    return grade_tonnage(blocks, density=blocks[DENSITY], **options)


def all_material(post: xr.Dataset, density: float | xr.DataArray) -> xr.Dataset:
    """Tonnage, metal and grade with no cutoff: by variable, and by domain with their total."""
    tally = Tally.of(post, density, None, [domains_in(post)])
    means = by_variable(post, "local_mean")
    sums = tally.sums(tonnage=means.notnull() * tally.mass, metal=means * tally.mass)
    coords = {VARIABLE: variable_names(post), DOMAIN: [*tally.labels[0][:-1], ALL]}
    variables = {
        name: ((VARIABLE, DOMAIN), np.column_stack([own[:, :-1], own.sum(axis=1)]))
        for name, own in sums.items()
    }
    whole = xr.Dataset(variables, coords).transpose(DOMAIN, VARIABLE)
    whole = whole.isel({DOMAIN: (whole.tonnage > 0).any(VARIABLE)})
    return whole.assign(grade=whole.metal / whole.tonnage)
