"""How good and how honest local distributions are, where the truth is known."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from xmg.core.checks import Labelled
from xmg.core.errors import InputError
from xmg.core.metadata import DOMAIN, VARIABLE
from xmg.core.quantities import Quantity, in_units_of, quantities_of, unit_attrs
from xmg.core.values import as_array, pick
from xmg.post.kriged import backtransform, is_blocks
from xmg.post.statistics import local_statistics
from xmg.samples.censoring import below_limit
from xmg.space.alignment import aligned
from xmg.transforms.contract import TransformLike

_INTERVALS = np.arange(1, 20) / 20
_STEPS = 200  # quantiles; their mean pinball loss is half the CRPS
_LONG_NAMES = {
    "bias": "mean error of the local mean",
    "rmse": "root mean square error of the local mean",
    "crps": "mean continuous ranked probability score",
    "coverage": "share of true values inside the interval",
    "n_validated": "number of true values",
    "local_mean": "local mean",
    "observed": "observed value",
}


def validation_summary(
    kriged: xr.Dataset, table: TransformLike, *, observed: Labelled | None = None
) -> xr.Dataset:
    """Score kriged distributions against true values, in original units.

    Parameters
    ----------
    kriged : Dataset
        From `cross_validate`, or from `krige` at held-out samples.
    table : NormalScore, Chain or MultiGaussian
        With domains, the scores are over all of them together.
    observed : DataArray or Dataset, optional
        The true values in original units. The default is the back-transform of `kriged.observed`.

    Returns
    -------
    Dataset
        `bias` (estimate less truth), `rmse`, `crps`, `n_validated`, and `coverage`: the share of
        true values inside each central probability `interval`. One on a spike counts by the share
        of the spike inside, and likewise one below a limit, whose error is taken from half that
        limit. Also `local_mean` and `observed`.

    Examples
    --------
    >>> gold = xmg.datasets.clustered().samples.gold
    >>> table = xmg.NormalScore.fit(gold)
    >>> left_out = xmg.cross_validate(table.forward(gold), xmg.Model([xmg.Exponential(1, 300)]))
    >>> round(xmg.validation_summary(left_out, table).coverage.sel(interval=0.8).item(), 1)
    0.8
    """
    if is_blocks(kriged):
        raise InputError(
            "These are kriged blocks, and samples are points. Validate without block; or compare "
            "the quantiles from postmg with true block values."
        )
    truth = _true_values(kriged, table, observed)
    return scored(distributions_of(kriged, table), truth)


def distributions_of(kriged: xr.Dataset, table: TransformLike) -> xr.Dataset:
    """The local means, and the quantiles that `scored` needs."""
    return local_statistics(kriged, table, quantiles=np.arange(1, _STEPS) / _STEPS).compute()


def scored(post: xr.Dataset, truth: xr.DataArray) -> xr.Dataset:
    """As `validation_summary`, from what `distributions_of` gives."""
    if VARIABLE in truth.coords and VARIABLE in post.coords and truth[VARIABLE].ndim:
        post = post.sel({VARIABLE: [n for n in post[VARIABLE].values if n in truth[VARIABLE]]})
        truth = truth.sel({VARIABLE: post[VARIABLE]})
    elif post.sizes.get(VARIABLE) == 1 and VARIABLE not in truth.dims:
        post = post.squeeze(VARIABLE, drop=True)
    estimate, quantile = post.local_mean, post.local_quantile
    quantities = quantities_of(estimate)
    truth = in_units_of(aligned(truth, estimate, "observed"), quantities)
    if dict(truth.sizes) != dict(estimate.sizes):
        raise InputError(f"observed has sizes {dict(truth.sizes)}. Give {dict(estimate.sizes)}.")
    below = below_limit(truth)
    truth = estimate.copy(data=truth.transpose(*estimate.dims).values)
    ends = truth, truth
    if below is not None:  # to score the detected values alone would bias the errors
        below = estimate.copy(data=below.transpose(*estimate.dims).values)
        ends = truth.where(~below, -np.inf), truth
        truth = truth.where(~below, truth.clip(max=truth / 2))
    error = estimate - truth
    if not error.notnull().any():
        raise InputError("No location has both an estimate and a true value. Widen the search.")

    cells = [dim for dim in estimate.dims if dim != VARIABLE]
    pinball = (quantile - truth) * ((quantile > truth) - quantile["quantile"])
    scores = {
        "bias": error.mean(cells),
        "rmse": (error**2).mean(cells) ** 0.5,
        "crps": 2 * pinball.sum("quantile", skipna=False).mean(cells) / _STEPS,
        "coverage": _inside_intervals(*ends, quantile)
        .where(estimate.notnull() & ends[1].notnull())
        .mean(cells),
        "n_validated": error.count(cells),
        "local_mean": estimate,
        "observed": truth,
    }
    return xr.Dataset({name: _described(array, name, quantities) for name, array in scores.items()})


def error_of_their_mean(summary: xr.Dataset) -> xr.DataArray:
    """The RMSE of guessing the mean, over just those samples that have an error in `rmse`."""
    return summary.observed.where(summary.local_mean.notnull()).std("sample")


def _true_values(
    kriged: xr.Dataset, table: TransformLike, observed: Labelled | None
) -> xr.DataArray:
    if observed is not None:
        return as_array(observed)
    scores = pick(kriged, "observed")
    if DOMAIN in kriged.data_vars:
        scores = scores.assign_coords({DOMAIN: kriged[DOMAIN].variable})
    return backtransform(scores, table)


def _inside_intervals(
    least: xr.DataArray, most: xr.DataArray, quantile: xr.DataArray
) -> xr.DataArray:
    """The chance that each true value lies inside each central interval.

    That is 0 or 1, unless the value may lie anywhere on a spike, or below a limit.
    """
    interval = xr.DataArray(_INTERVALS, {"interval": _INTERVALS})
    start = ((quantile < least).sum("quantile") + 0.5) / _STEPS
    stop = ((quantile <= most).sum("quantile") + 0.5) / _STEPS
    low, high = 0.5 - interval / 2, 0.5 + interval / 2
    shared = (stop.clip(max=high) - start.clip(min=low)).clip(min=0)
    on_atom = shared / (stop - start).where(stop > start)
    return on_atom.fillna((low < start) & (start < high)).transpose("interval", ...)


def _described(array: xr.DataArray, name: str, quantities: Sequence[Quantity]) -> xr.DataArray:
    attrs = {"long_name": _LONG_NAMES[name]}
    if name not in ("coverage", "n_validated"):
        attrs.update(unit_attrs(quantities))
    return array.drop_attrs(deep=False).assign_attrs(attrs)


def stacked_summaries(summaries: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Each domain's scores along `domain`, and all their samples with a `sample_domain`."""
    names = xr.DataArray(np.array(list(summaries), object), dims=DOMAIN)
    scores = xr.concat([summary.drop_dims("sample") for summary in summaries.values()], names)
    samples = [
        summary[["local_mean", "observed"]].assign_coords(
            sample_domain=("sample", np.full(summary.sizes["sample"], name, object))
        )
        for name, summary in summaries.items()
    ]
    return scores.assign(xr.concat(samples, "sample").data_vars)


def summary_of_domain(summary: xr.Dataset, name: str | None = None) -> xr.Dataset:
    """One domain's share of `stacked_summaries`; by default the selected one's, or the first's."""
    if DOMAIN in summary.dims:
        summary = summary.isel({DOMAIN: 0}) if name is None else summary.sel({DOMAIN: name})
    if "sample_domain" not in summary.coords:
        return summary
    in_domain = summary.sample_domain.values == summary[DOMAIN].item()
    return summary.isel(sample=in_domain).drop_vars("sample_domain")
