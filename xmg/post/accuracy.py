"""How good and how honest local distributions are, where the truth is known."""

from typing import Any

import numpy as np
import xarray as xr

from xmg.core.errors import InputError
from xmg.core.names import VARIABLE
from xmg.core.values import as_array, pick
from xmg.post.postmg import postmg
from xmg.post.postmvmg import postmvmg
from xmg.transforms.chain import as_chain
from xmg.transforms.normal_score import NormalScore

_INTERVALS = np.arange(1, 20) / 20
_STEPS = 200  # quantiles; their mean pinball loss is half the CRPS


def validation_summary(kriged: xr.Dataset, table: Any, *, observed: Any = None) -> xr.Dataset:
    """Score kriged distributions against true values, in original units.

    Parameters
    ----------
    kriged : Dataset
        From `cross_validate`, or from `krige` at held-out samples.
    table : NormalScore or Chain
    observed : DataArray or Dataset, optional
        The true values in original units. The default is the back-transform of `kriged.observed`.

    Returns
    -------
    Dataset
        `bias` (estimate less truth), `rmse`, `crps`, `n_validated`, and `coverage`: the share of
        true values inside each central probability `interval`. Also `local_mean` and `observed`.

    Examples
    --------
    >>> gold = xmg.datasets.clustered().samples.gold
    >>> table = xmg.NormalScore.fit(gold)
    >>> left_out = xmg.cross_validate(table.forward(gold), xmg.Model([xmg.Exponential(1, 300)]))
    >>> round(xmg.validation_summary(left_out, table).coverage.sel(interval=0.8).item(), 1)
    0.8
    """
    single = isinstance(table, NormalScore)
    table = table if single else as_chain(table)
    truth = table.inverse(pick(kriged, "observed")) if observed is None else as_array(observed)
    levels = np.arange(1, _STEPS) / _STEPS
    post = (postmg if single else postmvmg)(kriged, table, quantiles=levels).compute()
    if VARIABLE in truth.coords and VARIABLE in post.coords and truth[VARIABLE].ndim:
        post = post.sel({VARIABLE: [n for n in post[VARIABLE].values if n in truth[VARIABLE]]})
        truth = truth.sel({VARIABLE: post[VARIABLE]})
    estimate, quantile = post.local_mean, post.local_quantile
    if dict(truth.sizes) != dict(estimate.sizes):
        raise InputError(f"observed has sizes {dict(truth.sizes)}. Give {dict(estimate.sizes)}.")
    truth = estimate.copy(data=truth.transpose(*estimate.dims).values)
    error, cells = estimate - truth, [dim for dim in estimate.dims if dim != VARIABLE]
    if not error.notnull().any():
        raise InputError("No location has both an estimate and a true value. Widen the search.")
    loss = (quantile - truth) * ((quantile > truth) - quantile["quantile"])
    interval = xr.DataArray(_INTERVALS, {"interval": _INTERVALS})
    low, high = (
        quantile.sel(quantile=0.5 + side * interval, method="nearest", drop=True).drop_vars(
            "quantile", errors="ignore"
        )
        for side in (-0.5, 0.5)
    )
    found = {
        "bias": (error.mean(cells), "mean error of the local mean"),
        "rmse": ((error**2).mean(cells) ** 0.5, "root mean square error of the local mean"),
        "crps": (
            2 * loss.sum("quantile", skipna=False).mean(cells) / _STEPS,
            "mean continuous ranked probability score",
        ),
        "coverage": (
            ((low <= truth) & (truth <= high)).where(error.notnull()).mean(cells),
            "share of true values inside the interval",
        ),
        "n_validated": (error.count(cells), "number of true values"),
        "local_mean": (estimate, "local mean"),
        "observed": (truth, "observed value"),
    }
    result = xr.Dataset(
        {
            name: a.drop_attrs(deep=False).assign_attrs(long_name=text)
            for name, (a, text) in found.items()
        }
    )
    for name in ("bias", "rmse", "crps", "local_mean", "observed") if table._units else ():
        result[name].attrs["units"] = table._units
    return result
