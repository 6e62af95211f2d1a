"""Caps on extreme grades."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from xmg.core.checks import Array, Numbers, choice, instance, number, weights_at, weights_for
from xmg.core.errors import InputError
from xmg.core.labels import ALL, cell_text, domain_names, row_label
from xmg.core.quantities import Quantity, unit_attrs
from xmg.core.values import pick
from xmg.space.alignment import aligned


class Capped(NamedTuple):
    """The `samples` with their caps, and a `table` of what those did."""

    samples: xr.Dataset
    table: pd.DataFrame


def cap(
    samples: xr.Dataset,
    value: str,
    *,
    at: float | Mapping[str, float] | None = None,
    quantile: float | Mapping[str, float] | None = None,
    by: str | None = None,
    weights: Numbers | None = None,
) -> Capped:
    """Lower the values above a cap to it, and say how much metal that loses.

    Parameters
    ----------
    samples : Dataset
        Usually composites.
    value : str
        The column to cap.
    at, quantile : float, or a mapping by domain
        The cap, or the share of each domain's samples that stay as they are, such as 0.99.
        A domain that neither names has no cap.
    by : str, optional
        The column of domains.
    weights : array, optional
        For the quantile and the metal, such as those of `decluster`. The default is the samples'
        lengths, or else equal weights.

    Returns
    -------
    samples, table
        The table has each domain's cap, the number of samples that it lowers, the means before
        and after, and `metal_lost` as a share.

    Examples
    --------
    >>> samples, table = xmg.cap(xr.Dataset({"Au": ("sample", [1, 2, 3, 14])}), "Au", at=4)
    >>> samples.Au.values, table.metal_lost.item()
    (array([1., 2., 3., 4.]), 0.5)
    """
    instance(samples, xr.Dataset, "samples")
    column = pick(samples, value, "value")
    values = column.values.astype(float).ravel()
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(f"{value} has no values: every row is missing. Check the column.")
    labels = np.full(len(values), "all", object)
    if by is not None:
        labels = domain_names(samples[choice(by, "by", list(map(str, samples.variables)))]).ravel()
    domains = sorted(set(labels[known]) - {""})
    limits = _by_domain(at, domains, "at")
    probabilities = _by_domain(quantile, domains, "quantile")
    if set(limits) & set(probabilities) or not (limits or probabilities):
        raise InputError(f"Give the cap of {value} either at a value or as a quantile.")
    weights = _lengths(samples, value) if weights is None else aligned(weights, column, "weights")
    sample_weights = weights_for(weights, len(values))

    capped = values.copy()
    groups = {name: known & (labels == name) for name in domains}
    for name, probability in probabilities.items():
        if not 0 < probability <= 1:
            raise InputError(f"quantile is {probability:g}. Give a share above 0, such as 0.99.")
        domain_weights = weights_at(sample_weights, groups[name])
        limits[name] = np.quantile(
            values[groups[name]], probability, weights=domain_weights, method="inverted_cdf"
        )
    for name, limit in limits.items():
        capped[groups[name]] = np.minimum(values[groups[name]], limit)
    if len(groups) > 1:
        groups[""] = known & (labels != "")  # their total
    rows = []
    for name, index in groups.items():
        limit, shares = limits.get(name, np.nan), weights_at(sample_weights, index)
        rows.append(_row(_row_name(name, by), limit, values[index], capped[index], shares))
    units = unit_attrs([Quantity.of(column)])
    table = pd.DataFrame([{"variable": value, **row, **units} for row in rows])
    return Capped(samples.assign({value: column.copy(data=capped.reshape(column.shape))}), table)


def _row_name(domain: str, by: str | None) -> str:
    return row_label(domain) if domain and by is not None else ALL


def _lengths(samples: xr.Dataset, value: str) -> xr.DataArray | None:
    for name in (f"{value}_length", "length"):
        if name in samples.coords:
            return samples[name]
    return samples.depth_to - samples.depth_from if "depth_to" in samples.coords else None


def _by_domain(setting: object, domains: list[str], option: str) -> dict[str, float]:
    if setting is None:
        return {}
    pairs = setting if isinstance(setting, Mapping) else dict.fromkeys(domains, setting)
    return {
        choice(cell_text(name), f"A domain of {option}", domains): number(value, option)
        for name, value in pairs.items()
    }


def _row(domain: str, limit: float, before: Array, after: Array, weights: Array) -> dict[str, Any]:
    mean = float(before @ weights)
    capped_mean = float(after @ weights)
    return {
        "domain": domain,
        "cap": float(limit),
        "samples": len(before),
        "capped": int((after < before).sum()),
        "mean": mean,
        "capped_mean": capped_mean,
        "metal_lost": (mean - capped_mean) / abs(mean) if mean else 0.0,
    }


def probability_points(values: xr.DataArray) -> tuple[Array, Array]:
    """Some hundreds of the values and their weights. A random selection would miss their top."""
    ordered = np.sort(values.dropna("sample").values)
    ranks = np.unique(np.ceil(len(ordered) * ndtr(np.linspace(-5, 5, 800))).astype(int)) - 1
    return ordered[ranks], np.diff(ranks, prepend=-1)
