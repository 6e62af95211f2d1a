"""The automatic weights and models of a simulation of categories."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xmg.blockmodel.block_model import TargetLike
from xmg.model.choices import resolve_declustering, sample_weights
from xmg.simulation.categories import simulate_categories
from xmg.variography.algebra import rounded
from xmg.variography.model import Model


def latent_models(
    values: xr.DataArray, target: TargetLike, tree: Any, **options: Any
) -> list[Model]:
    """Those that `simulate_categories` fits with these arguments, rounded for a recipe."""
    fitted = simulate_categories(values, target, tree, **options).attrs["xmg_model"]
    saved_models = fitted if isinstance(fitted, list) else [fitted]
    return [rounded(Model.from_dict(data)) for data in saved_models]


def category_weights(
    values: xr.DataArray, weights: xr.DataArray | Mapping[str, Any] | None
) -> xr.DataArray:
    """From the weights themselves, or the options of `decluster`, or None for equal ones."""
    if isinstance(weights, xr.DataArray):
        return weights
    table = values.to_dataset()
    declustering = None if weights is None else resolve_declustering(table, weights)[0]
    return sample_weights(table, declustering)
