"""Local statistics through whichever transform a result has."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xmg.core.errors import InputError
from xmg.post.multivariate.postmvmg import postmvmg
from xmg.post.univariate.postmg import postmg
from xmg.transforms.base import Transform
from xmg.transforms.contract import TransformLike, table_of, transform_of

_FOR_A_TABLE = ("positions", "mean", "variance")
_FOR_A_CHAIN = ("replicates", "seed", "condition", "keep", "cutoff_on")


def each_transform(given: TransformLike) -> list[Transform]:
    """The one transform, or those of all the domains."""
    transform = transform_of(given)
    return list(transform.values()) if isinstance(transform, Mapping) else [transform]


def has_tables(given: TransformLike) -> bool:
    """Whether `postmg` takes it, so that its results have no dimension of variables."""
    return all(table_of(transform) is not None for transform in each_transform(given))


def local_statistics(kriged: xr.Dataset, given: Any, **options: Any) -> xr.Dataset:
    """`postmg` through a table, and `postmvmg` through any other transform."""
    if not has_tables(given):
        _refuse(options, _FOR_A_TABLE, "several variables")
        return postmvmg(kriged, given, **options)
    _refuse(options, _FOR_A_CHAIN, "one variable")
    if isinstance(named := options.get("cutoffs"), Mapping):
        (name,) = each_transform(given)[0].variables or (None,)
        if set(named) != {name}:
            raise InputError("With one variable, cutoffs is a plain list. Drop the name.")
        options = {**options, "cutoffs": named[name]}
    return postmg(kriged, given, **options)


def _refuse(options: Mapping[str, Any], keys: tuple[str, ...], case: str) -> None:
    if unfit := [key for key in keys if key in options]:
        raise InputError(f"{unfit[0]} does not apply to {case}. Remove it.")
