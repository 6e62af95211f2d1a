"""Checks of a whole model against its samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.densities import Density
from xmg.blockmodel.domains import Domains
from xmg.compute import graph
from xmg.core.checks import instance
from xmg.core.metadata import DOMAIN, VARIABLE, variable_names
from xmg.core.quantities import units_of
from xmg.model.multigaussian import MultiGaussian, domain_models, on_samples_map
from xmg.resources.totals import (
    by_variable,
    cell_sums,
    estimated,
    group_labels,
    groups_and_total,
    tally,
)
from xmg.samples.sample_set import SampleSet
from xmg.search.information import NearestValue
from xmg.space.axes import axis_names
from xmg.space.grids import thinned_grid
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
        its domain. The declustered mean is of all the domain's samples, also outside a mask. A
        last column has the variables' `units`, if they state any.

    Examples
    --------
    >>> samples = xmg.datasets.clustered().samples
    >>> fitted = xmg.MultiGaussian.fit(samples, "gold")
    >>> table = xmg.check_table(fitted.predict(xmg.grid_around(samples, 20)), fitted)
    >>> bool(abs(table["model over nearest neighbour"][0] - 1) < 0.05)
    True
    """
    instance(fitted, MultiGaussian, "fitted")
    post = on_samples_map(post, fitted)
    blocks = BlockModel.of_result(post, domains=post.get(DOMAIN)).with_density(density)
    return compare_means(post, fitted, blocks)


def compare_means(post: xr.Dataset, fitted: MultiGaussian, blocks: BlockModel) -> pd.DataFrame:
    """`check_table` on a block model that is resolved already."""
    names, means = _sampled_means(post, fitted)
    nearest = _nearest_values(post, fitted, blocks, names, means)
    sums = tally(blocks, [blocks.domains], tonnage=estimated(means), model=means, nearest=nearest)
    mass = sums["tonnage"].by_mass
    models = {model.domain: model for model in domain_models(fitted)}
    in_order = [models.get(label, models.get(None)) for label in group_labels(blocks.domains)]
    declustered = [
        [model.means_of(name)[1] if model else 0 for model in in_order] for name in names
    ]
    metals = {
        "model": sums["model"].by_mass,
        "declustered": np.array(declustered) * mass,
        "nearest neighbour": sums["nearest"].by_mass,
    }
    rows = []
    for label, part in groups_and_total(blocks.domains, DOMAIN, "none"):
        for index, name in enumerate(names):
            if (tonnage := mass[index, part].sum()) > 0:
                grades = {key: metal[index, part].sum() / tonnage for key, metal in metals.items()}
                rows.append({"domain": label, "variable": name, **grades})
    table = pd.DataFrame(rows, columns=["domain", "variable", *metals])
    for other in ("declustered", "nearest neighbour"):
        table[f"model over {other}"] = table["model"] / table[other]
    sampled = domain_models(fitted)[0].values
    units = {name: units_of(sampled[name]) or "" for name in names}
    return table.assign(units=table["variable"].map(units)) if any(units.values()) else table


def _sampled_means(post: xr.Dataset, fitted: MultiGaussian) -> tuple[list[str], xr.Variable]:
    """The names and local means of the variables with samples: not a composition's rest."""
    sampled = domain_models(fitted)[0].values
    names = variable_names(post) if VARIABLE in post.coords else list(map(str, sampled))
    positions = [position for position, name in enumerate(names) if name in sampled]
    return [names[position] for position in positions], by_variable(post, "local_mean")[positions]


def _nearest_values(
    post: xr.Dataset,
    fitted: MultiGaussian,
    blocks: BlockModel,
    names: Sequence[str],
    means: xr.Variable,
) -> xr.Variable:
    """In each cell with an estimate, the value of its domain's nearest sample."""
    models = {model.domain: model for model in domain_models(fitted)}
    if None in models:
        blocks = replace(blocks, domains=None)
    elif blocks.domains is None:
        blocks = replace(blocks, domains=Domains.of_result(post))
    domains = [domain for domain in blocks.domain_names if domain in models]
    chunks = means.chunks[1:] if means.chunks else blocks.target.chunks("auto")
    nearest = []
    for name, mean in zip(names, means):
        jobs = {
            domain: NearestValue.of(SampleSet.of(models[domain].values[name])) for domain in domains
        }
        cells = replace(blocks, mask=mean.notnull())
        nearest.append(cells.map("nearest", jobs, chunks, {"values": ((), float)})["values"])
    return xr.Variable(means.dims, np.stack(nearest))


def nearest_swaths(post: xr.Dataset, fitted: MultiGaussian, most: int) -> xr.Dataset:
    """The nearest neighbour's mean by domain and variable, as `along_x` and so on.

    It is taken over the grid thinned to `most` cells.
    """
    post = thinned_grid(on_samples_map(post, fitted), most)
    domains = Domains.of_result(post) if domain_models(fitted)[0].domain is not None else None
    blocks = BlockModel(post, Target.of(post), domains=domains)
    names, means = _sampled_means(post, fitted)
    nearest = _nearest_values(post, fitted, blocks, names, means).compute()
    labels = list(domains.codes) if domains else [""]
    coords: dict[str, list] = {DOMAIN: labels, VARIABLE: names}
    swaths = {}
    for name, dim in axis_names(post).items():
        if dim in blocks.target.dims:
            index = xr.Variable(dim, np.arange(post.sizes[dim]))
            slices = Domains(index, {str(i): i for i in range(post.sizes[dim])})
            sums = cell_sums(nearest, blocks, domains, slices, volume=1.0)
            both = graph.computed(sums.cells, sums.by_volume)
            counts, totals = (array[:, : len(labels), :-1] for array in both)
            profile = totals / np.where(counts > 0, counts, np.nan)
            swaths[f"along_{name}"] = (DOMAIN, VARIABLE, name), profile.swapaxes(0, 1)
            coords[name] = post[dim].values.tolist()
    return xr.Dataset(swaths, coords)
