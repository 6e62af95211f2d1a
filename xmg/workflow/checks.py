"""Checks of a whole model against its samples."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import instance
from xmg.core.names import DISTANCE, VARIABLE
from xmg.core.records import with_records
from xmg.core.types import PerCell
from xmg.post.tally import ALL, Density, Tally, by_variable, domains_in, variable_names
from xmg.space.information import information, nearest_values
from xmg.space.placing import as_target
from xmg.space.samples import Samples
from xmg.space.spacing import sample_spacing
from xmg.space.targets import Target
from xmg.workflow.multigaussian import MultiGaussian, parts_of
from xmg.workflow.part import Part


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
    post = as_target(with_records(post), parts_of(fitted)[0].values, quiet=True)
    domains = domains_in(post)
    tally = Tally.of(post, density, None, [domains])
    means = by_variable(post, "local_mean")
    parts = {part.domain or "": part for part in parts_of(fitted)}
    parts = {label: parts[label] for label in tally.labels[0] if label in parts}
    sampled = parts_of(fitted)[0].values
    estimated = variable_names(post) if VARIABLE in post.coords else list(map(str, sampled))
    names = [name for name in estimated if name in sampled]  # not the rest of a composition
    means = means[[estimated.index(name) for name in names]]
    nearest = []
    for index, name in enumerate(names):
        known = means[index].notnull()
        values = xr.zeros_like(known, float)
        for label, part in parts.items():
            wanted = known & domains.inside(label) if domains else known
            found = nearest_values(
                Samples.of(part.values[name]), Target.of(post), wanted.data, tally.chunks
            )
            values = values.where(~wanted, xr.Variable(known.dims, found))
        nearest.append(values)
    sums = tally.sums(
        mass=means.notnull() * tally.mass,
        model=means * tally.mass,
        nearest=xr.Variable.concat(nearest, VARIABLE) * tally.mass,
    )
    declustered = [
        [_declustered(parts[label], name) if label in parts else 0 for label in tally.labels[0]]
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


def _declustered(part: Part, name: str) -> float:
    return float(part.values[name].weighted(part.weights_of(name).fillna(0)).mean())


class Reach(NamedTuple):
    volume: float  # of the cells with an estimate
    lacking: float  # that of the other cells which were asked for
    spacing: float  # of the samples
    far: float  # the share of the volume that is further than that from any


def reach_of(post: xr.Dataset, fitted: MultiGaussian, wanted: PerCell | None) -> Reach:
    post = as_target(post, parts_of(fitted)[0].values, quiet=True)
    places = [part.values.to_dataarray(VARIABLE) for part in parts_of(fitted)]
    samples = Samples.of(xr.concat(places, "sample"))
    spacing, _ = sample_spacing(samples)
    tally = Tally.of(post, None, wanted, [])
    if DISTANCE not in post:
        unnamed = replace(samples, holes=None)
        chosen = tally.estimated.data
        post = post.assign(information(unnamed, None, np.eye(3), post, chosen, tally.chunks))
    sums = tally.sums(
        room=tally.volume,
        volume=tally.estimated * tally.volume,
        far=(tally.estimated & (post[DISTANCE].variable > spacing)) * tally.volume,
    )
    room, volume, far = (float(np.sum(each)) for each in sums.values())
    return Reach(volume, room - volume, spacing, far / (volume or 1))
