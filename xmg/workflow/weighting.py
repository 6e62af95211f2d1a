"""Declustering, with one cell size for all the domains."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xmg.core.checks import choice
from xmg.transforms.decluster import decluster
from xmg.workflow.choices import Choice


def settled_declustering(
    values: xr.Dataset, options: Mapping[str, Any]
) -> tuple[dict[str, Any], Choice | None]:
    """The options of `decluster` with a size for `cell`; and the choice, if one was needed."""
    for key in options:
        choice(key, "An option of weights", ("cell", "offsets", "anisotropy"))
    rule = options.get("cell")
    if rule is not None and not isinstance(rule, str):
        return dict(options), None
    first = next(iter(values.values()))
    guide = first if rule else _ones(values)
    settled = {"cell": decluster(guide, **options).attrs["cell"]}
    if "offsets" in options:
        settled["offsets"] = options["offsets"]
    if rule:
        return settled, Choice(settled, f"These cells give the {rule} mean of {first.name}.")
    return settled, Choice(settled, "The cells match the spacing in the sparsely sampled areas.")


def sample_weights(values: xr.Dataset, settled: Mapping[str, Any] | None) -> xr.DataArray:
    """By declustering; or equal, without its options."""
    return _ones(values) if settled is None else decluster(_ones(values), **settled)


def _ones(values: xr.Dataset) -> xr.DataArray:
    return xr.ones_like(values.x, float).drop_attrs(deep=False).rename("weight")
