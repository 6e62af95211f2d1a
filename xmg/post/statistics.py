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


def transforms_by_domain(table: TransformLike) -> list[Transform]:
    """The one transform, or those of all the domains."""
    transform = transform_of(table)
    return list(transform.values()) if isinstance(transform, Mapping) else [transform]


def has_tables(table: TransformLike) -> bool:
    """Whether `postmg` takes it, so that its results have no dimension of variables."""
    return all(table_of(transform) is not None for transform in transforms_by_domain(table))


def local_statistics(kriged: xr.Dataset, table: Any, **options: Any) -> xr.Dataset:
    """`postmg` through a table, and `postmvmg` through any other transform."""
    if not has_tables(table):
        _refuse(options, _FOR_A_TABLE, "several variables")
        return postmvmg(kriged, table, **options)
    _refuse(options, _FOR_A_CHAIN, "one variable")
    if isinstance(named := options.get("cutoffs"), Mapping):
        (name,) = transforms_by_domain(table)[0].variables or (None,)
        if set(named) != {name}:
            raise InputError("With one variable, cutoffs is a plain list. Drop the name.")
        options = {**options, "cutoffs": named[name]}
    return postmg(kriged, table, **options)


def _refuse(options: Mapping[str, Any], keys: tuple[str, ...], case: str) -> None:
    if unfit := [key for key in keys if key in options]:
        raise InputError(f"{unfit[0]} does not apply to {case}. Remove it.")
