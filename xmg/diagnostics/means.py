"""Checks of a whole model against its samples."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute.graph import Chunks
from xmg.core.checks import instance
from xmg.core.names import DOMAIN, VARIABLE
from xmg.core.records import with_records
from xmg.model.domain_model import DomainModel
from xmg.model.multigaussian import MultiGaussian, domain_models
from xmg.resources.totals import ALL, Density, Tally, by_variable, domains_in, variable_names
from xmg.samples.sample_set import SampleSet
from xmg.search.information import nearest_values
from xmg.space.axes import axis_names
from xmg.space.grids import thinned_grid
from xmg.space.reprojection import as_target
from xmg.space.targets import Target


def check_table(
    post: xr.Dataset, fitted: MultiGaussian, *, density: Density | None = None
) -> pd.DataFrame:
    """The model's mean beside the declustered and nearest-neighbour means, by domain.

    Parameters
    ----------
    post : Dataset
        Local statistics on a grid.
    fitted : MultiGaussian
        The model that gave them.
    density : optional
        As for `resource_table`. Means over cells are weighted by their tonnage.

    Returns
    -------
    DataFrame
        A row for each domain and variable. The nearest neighbour is a cell's nearest sample in
        its domain. The declustered mean is of all the domain's samples, also outside a mask.

    Examples
    --------
    >>> samples = xmg.datasets.clustered().samples
    >>> fitted = xmg.MultiGaussian.fit(samples, "gold")
    >>> table = xmg.check_table(fitted.predict(xmg.grid_around(samples, 20)), fitted)
    >>> bool(abs(table["model over nearest neighbour"][0] - 1) < 0.05)
    True
    """
    instance(fitted, MultiGaussian, "fitted")
    post = as_target(with_records(post), domain_models(fitted)[0].values, quiet=True)
    domains = domains_in(post)
    tally = Tally.of(post, density, None, [domains])
    means = by_variable(post, "local_mean")
    parts = {part.domain or "": part for part in domain_models(fitted)}
    parts = {label: parts[label] for label in tally.labels[0] if label in parts}
    sampled = domain_models(fitted)[0].values
    estimated = _estimated_names(post, fitted)
    names = [name for name in estimated if name in sampled]  # not the rest of a composition
    means = means[[estimated.index(name) for name in names]]
    nearest = [_nearest(post, parts, own, name, tally.chunks) for own, name in zip(means, names)]
    sums = tally.sums(
        mass=means.notnull() * tally.mass,
        model=means * tally.mass,
        nearest=xr.Variable.concat(nearest, VARIABLE) * tally.mass,
    )
    declustered = [
        [parts[label].means_of(name)[1] if label in parts else 0 for label in tally.labels[0]]
        for name in names
    ]
    metals = {
        "model": sums["model"],
        "declustered": np.array(declustered) * sums["mass"],
        "nearest neighbour": sums["nearest"],
    }
    groups = {label: slice(at, at + 1) for at, label in enumerate(tally.labels[0]) if label}
    rows = [
        {
            "domain": label,
            "variable": name,
            **{key: metal[index, places].sum() / mass for key, metal in metals.items()},
        }
        for label, places in {**groups, ALL: slice(None)}.items()
        for index, name in enumerate(names)
        if (mass := sums["mass"][index, places].sum()) > 0
    ]
    table = pd.DataFrame(rows, columns=["domain", "variable", *metals])
    for other in ("declustered", "nearest neighbour"):
        table[f"model over {other}"] = table["model"] / table[other]
    return table


def _nearest(
    post: xr.Dataset,
    parts: Mapping[str, DomainModel],
    means: xr.Variable,
    name: str,
    chunks: Chunks,
) -> xr.Variable:
    """In each cell with an estimate, its domain's nearest sample; 0 in the others."""
    domains, known = domains_in(post), means.notnull()
    values = xr.zeros_like(known, float)
    for label, part in parts.items():
        wanted = known & domains.inside(label) if domains else known
        found = nearest_values(
            SampleSet.of(part.values[name]), Target.of(post), wanted.data, chunks
        )
        values = values.where(~wanted, xr.Variable(known.dims, found))
    return values


def nearest_swaths(post: xr.Dataset, fitted: MultiGaussian, most: int) -> xr.Dataset:
    """The nearest neighbour's mean by domain and variable, as `along_x` and so on.

    It is taken over the grid thinned to `most` cells.
    """
    post = thinned_grid(as_target(post, domain_models(fitted)[0].values, quiet=True), most)
    domains, cells = domains_in(post), Target.of(post)
    parts = {part.domain or "": part for part in domain_models(fitted)}
    labels = list(domains.codes) if domains else [""]
    parts = {label: parts[label] for label in labels if label in parts}
    means = dict(zip(_estimated_names(post, fitted), by_variable(post, "local_mean")))
    names = [name for name in means if name in domain_models(fitted)[0].values]
    each = []
    for name in names:
        own = means[name].compute()
        nearest = _nearest(post, parts, own, name, cells.chunks("auto")).where(own.notnull())
        each.append(nearest.compute())
    values = xr.Variable.concat(each, VARIABLE)
    inside = [values.where(domains.inside(label)) if domains else values for label in parts]
    values = xr.Variable.concat(inside, DOMAIN).compute()
    coords = {DOMAIN: list(parts), VARIABLE: names}
    swaths = {}
    for name, dim in axis_names(post).items():
        if dim in cells.dims:
            profile = values.mean([other for other in cells.dims if other != dim])
            swaths[f"along_{name}"] = (DOMAIN, VARIABLE, name), profile.values
            coords[name] = post[dim].values.tolist()
    return xr.Dataset(swaths, coords)


def _estimated_names(post: xr.Dataset, fitted: MultiGaussian) -> list[str]:
    sampled = domain_models(fitted)[0].values
    return variable_names(post) if VARIABLE in post.coords else list(map(str, sampled))
