"""Local statistics through whichever transform a result has."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xmg.core.errors import InputError
from xmg.post.equivalent import CutoffOn
from xmg.post.kriged import Preparation
from xmg.post.multivariate.postmvmg import Cutoffs, for_a_chain, postmvmg
from xmg.post.request import RequestedStatistics
from xmg.post.univariate.postmg import for_a_table, postmg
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
    if "cutoffs" in options:
        options = {**options, "cutoffs": _plain_cutoffs(options["cutoffs"], table)}
    return postmg(kriged, table, **options)


def preparation_for(
    table: TransformLike, cutoffs: Cutoffs, cutoff_on: CutoffOn | None
) -> Preparation:
    """For what `local_statistics` does with these options alone."""
    if not has_tables(table):
        return for_a_chain(cutoffs, cutoff_on)
    return for_a_table(RequestedStatistics.of((), one_variable(table, cutoffs, cutoff_on), ()))


def one_variable(table: TransformLike, cutoffs: Cutoffs, cutoff_on: CutoffOn | None) -> Any:
    """The cutoffs as a plain list, for a transform that is one table."""
    _refuse({} if cutoff_on is None else {"cutoff_on": cutoff_on}, _FOR_A_CHAIN, "one variable")
    return _plain_cutoffs(cutoffs, table)


def _plain_cutoffs(cutoffs: Cutoffs, table: TransformLike) -> Any:
    if not isinstance(cutoffs, Mapping):
        return cutoffs
    (name,) = transforms_by_domain(table)[0].variables or (None,)
    if name is None or set(cutoffs) != {name}:
        raise InputError("With one variable, cutoffs is a plain list. Drop the name.")
    return cutoffs[name]


def _refuse(options: Mapping[str, Any], keys: tuple[str, ...], case: str) -> None:
    if unfit := [key for key in keys if key in options]:
        raise InputError(f"{unfit[0]} does not apply to {case}. Remove it.")
