"""The samples of each domain: their statistics, and their grades on the way to each contact."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, Numbers, positive, whole
from xmg.core.errors import InputError, advice
from xmg.core.labels import ALL, row_label
from xmg.core.metadata import VARIABLE
from xmg.core.quantities import unit_attrs
from xmg.model.choices import resolve_declustering, sample_weights
from xmg.samples.columns import sample_set, sample_table, value_names
from xmg.samples.contacts import Contacts
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing
from xmg.space.frames import Frame

_QUARTILES = {"P25": 0.25, "median": 0.5, "P75": 0.75}
_FEWEST = 3  # samples on each side, for a contact to have a profile


def domain_statistics(
    samples: xr.Dataset,
    value: str | Sequence[str],
    by: str | None = None,
    *,
    weights: str | Numbers | None = "auto",
) -> pd.DataFrame:
    """The statistics of each domain's samples.

    Parameters
    ----------
    samples : Dataset
        As from `read_samples` or `composite`.
    value : str or list of str
        The columns to describe.
    by : str, optional
        The column of domains. Samples that have none are left out.
    weights : "auto", None, str or array
        "auto" declusters each domain, as `MultiGaussian.fit` does, and None gives equal weights.
        Or a column's name, or one weight a row.

    Returns
    -------
    DataFrame
        A row for each domain and variable. `mean` is the plain one. The `declustered mean`, the
        standard deviation, the coefficient of variation and the quartiles are weighted.

    See Also
    --------
    xmg.plot.boxes : The same as box plots.

    Examples
    --------
    >>> table = xmg.domain_statistics(xmg.datasets.clustered().samples, "gold", "rock")
    >>> table["domain"].tolist()
    ['1', '2', '3']
    """
    automatic = isinstance(weights, str) and weights == "auto"
    points = sample_set(samples, value_names(value), None if automatic else weights, by, None)
    options = resolve_declustering(sample_table(points), {})[0] if automatic else None
    parts = {}
    for domain, own in points.by_domain().items():
        table = sample_table(own)
        given = own.weights if own.weights is None else own.in_source_order(own.weights)
        present = table[[name for name, column in table.items() if column.count()]]
        shared = sample_weights(present, options) if given is None else xr.DataArray(given)
        parts[domain] = present, shared
    return statistics_table(parts)


def statistics_table(parts: dict[str | None, tuple[xr.Dataset, xr.DataArray]]) -> pd.DataFrame:
    """From each domain's values and weights, which may differ by variable."""
    rows = []
    for domain, (values, weights) in parts.items():
        for name, column in values.items():
            own = weights.sel({VARIABLE: name}) if VARIABLE in weights.dims else weights
            heading = {"domain": ALL if domain is None else row_label(domain), "variable": name}
            known = column.notnull().values
            statistics = _statistics(column.values[known], own.values[known])
            rows.append({**heading, **statistics, "units": column.attrs.get("units", "")})
    table = pd.DataFrame(rows)
    return table if table["units"].any() else table.drop(columns="units")


def _statistics(values: Array, weights: Array) -> dict[str, float]:
    mean = np.average(values, weights=weights)
    sd = np.average((values - mean) ** 2, weights=weights) ** 0.5
    levels = list(_QUARTILES.values())
    quartiles = np.quantile(values, levels, weights=weights, method="inverted_cdf")
    return {
        "samples": len(values),
        "mean": values.mean(),
        "declustered mean": mean,
        "sd": sd,
        "cv": sd / mean if mean > 0 else np.nan,
        "min": values.min(),
        **dict(zip(_QUARTILES, quartiles)),
        "max": values.max(),
    }


def contact_profile(
    samples: xr.Dataset,
    value: str | Sequence[str],
    by: str,
    *,
    step: float | None = None,
    n_steps: int = 6,
) -> xr.Dataset:
    """The mean grade at each distance from each contact between two domains.

    A grade that jumps at a contact calls for a hard one. One that passes through it gradually
    calls for `soft` in `MultiGaussian.fit`, as far as it takes to level off.

    Parameters
    ----------
    samples : Dataset
        As from `read_samples` or `composite`.
    value : str or list of str
        The columns of grades.
    by : str
        The column of domains. A contact lies midway between neighbouring samples of two.
    step : float, optional
        The width of a class of distance. The default is twice the samples' spacing down the holes,
        or without holes half their spacing.
    n_steps : int, default 6
        The classes on each side.

    Returns
    -------
    Dataset
        `mean`, its `standard_error` and the `count` of samples, on `contact` and `distance`, after
        `variable` if there are several. Distances are negative in the domain `first`, and positive
        in `second`. Contacts with the most samples come first.

    See Also
    --------
    xmg.plot.contact : Draws one.

    Examples
    --------
    >>> profile = xmg.contact_profile(xmg.datasets.clustered().samples, "gold", "rock")
    >>> profile["mean"].dims
    ('contact', 'distance')
    """
    points = sample_set(samples, value_names(value), None, by, None)
    profile = contact_means(points, step, n_steps)
    if profile is None:
        raise InputError(
            f"No two domains of {by} have samples on both sides of a contact. ",
            advice("Check the column, or give a longer {step}."),
        )
    return profile.squeeze(VARIABLE, drop=True) if isinstance(value, str) else profile


def contact_means(
    samples: SampleSet, step: float | None = None, n_steps: int = 6
) -> xr.Dataset | None:
    """`contact_profile`, always along `variable`; None if there is no contact."""
    assert samples.domains is not None
    if step is None:
        across, down = sample_spacing(samples)
        step = float(f"{2 * down if down else across / 2:.2g}")
    step, count = positive(step, "step"), whole(n_steps, "n_steps", 1, 1000)
    contacts, by_pair = Contacts.of(samples.points, samples.domains), {}
    for pair in itertools.combinations(map(str, samples.domain_names), 2):
        sides = zip(pair, contacts.distances(*pair))
        first, second = (
            _by_class(samples.values[samples.domains == name], distances / step, count)
            for name, distances in sides
        )
        if min(first[2].sum(axis=1).max(), second[2].sum(axis=1).max()) >= _FEWEST:
            by_pair[pair] = np.concatenate([first[..., ::-1], second], axis=-1)
    if not by_pair:
        return None
    pairs = sorted(by_pair, key=lambda pair: -by_pair[pair][2].sum())
    means, errors, counts = np.stack([by_pair[pair] for pair in pairs], axis=2)
    dims, units = (VARIABLE, "contact", "distance"), unit_attrs(samples.quantities)
    length = {"units": unit} if (unit := Frame.for_distances(samples.source).unit) else {}
    named = samples.names[0] if samples.names and len(samples.names) == 1 else None
    variables = {
        "mean": (dims, means, {"long_name": f"mean of {named}" if named else "mean", **units}),
        "standard_error": (dims, errors, {"long_name": "standard error of the mean", **units}),
        "count": (dims, counts.astype(int), {"long_name": "number of samples"}),
    }
    coords = {
        VARIABLE: np.array(samples.names, object),
        "contact": np.array([" / ".join(pair) for pair in pairs], object),
        "first": ("contact", np.array(pairs, object)[:, 0]),
        "second": ("contact", np.array(pairs, object)[:, 1]),
        "distance": ("distance", step * (np.arange(-count, count) + 0.5), length),
    }
    return xr.Dataset(variables, coords)


def _by_class(values: Array, steps: Array, count: int) -> Array:
    """The mean, its standard error and the count, each as (variable, class)."""
    near = steps < count
    classes = pd.DataFrame(values[near]).groupby(steps[near].astype(int))
    tables = classes.mean(), classes.sem(), classes.count()
    means, errors, counts = (table.reindex(range(count)).to_numpy(float).T for table in tables)
    return np.array([means, errors, np.nan_to_num(counts)])
