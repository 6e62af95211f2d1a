"""Declustering, with one cell size for all the domains."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import choice
from xmg.core.errors import InputError, listing
from xmg.core.names import VARIABLE
from xmg.core.records import Record
from xmg.transforms.decluster import decluster
from xmg.workflow.choices import Choice


def has_blanks(values: xr.Dataset) -> bool:
    return any(column.isnull().any() for column in values.values())


def settled_declustering(
    values: xr.Dataset, options: Mapping[str, Any]
) -> tuple[dict[str, Any], Choice | None]:
    """The options of `decluster` with a size for `cell`; and the choice, if one was needed.

    Variables that are sampled differently each get their own size, by name.
    """
    for key in options:
        choice(key, "An option of weights", ("cell", "offsets", "anisotropy"))
    rule = options.get("cell")
    if isinstance(rule, Mapping) and set(rule) != set(values):
        raise InputError(
            f"Give the declustering cell of each of {listing(values)}, or one for all."
        )
    if rule is not None and not isinstance(rule, str):
        return dict(options), None

    def size(own: xr.DataArray) -> list[float]:
        return decluster(own if rule else _ones(own), **options).attrs["cell"]

    first = next(iter(values.values()))
    several = len(values) > 1 and has_blanks(values)
    settled = {"cell": {str(n): size(own) for n, own in values.items()} if several else size(first)}
    if "offsets" in options:
        settled["offsets"] = options["offsets"]
    if rule:
        guide = "each variable" if several else first.name
        return settled, Choice(settled, f"These cells give the {rule} mean of {guide}.")
    return settled, Choice(settled, "The cells match the spacing in the sparsely sampled areas.")


def sample_weights(values: xr.Dataset, settled: Mapping[str, Any] | None) -> xr.DataArray:
    """By declustering; or equal, without its options. Along `variable` too, if those differ."""
    everywhere = _ones(values.x)
    if settled is None:
        return everywhere
    cell = settled["cell"]
    if not isinstance(cell, Mapping) and (len(values) == 1 or not has_blanks(values)):
        return decluster(everywhere, **settled)
    cells = cell if isinstance(cell, Mapping) else dict.fromkeys(values, cell)
    each = [decluster(_ones(own), **{**settled, "cell": cells[n]}) for n, own in values.items()]
    sizes = {str(name): own.attrs["cell"] for name, own in zip(values, each)}
    coords = {**everywhere.coords, VARIABLE: np.array(list(values), object)}
    return xr.DataArray(
        np.transpose(each), coords, ("sample", VARIABLE), "weight", {"cell": Record(sizes)}
    )


def _ones(values: xr.DataArray) -> xr.DataArray:
    """NaN where there is no value."""
    ones = xr.ones_like(values, float).where(values.notnull())
    return ones.drop_attrs(deep=False).rename("weight")
