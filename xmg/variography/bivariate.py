"""Checks the multiGaussian assumption on pairs of samples."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri, owens_t

from xmg.core.checks import Array, Numbers, finite
from xmg.core.errors import InputError
from xmg.samples.sample_set import SampleSet
from xmg.variography.experimental import OMNI, check_samples, lag_classes, measure


def indicator_variogram(threshold: float | Array, gamma: float | Array) -> Array:
    """That of a standard bivariate Gaussian pair whose own variogram is `gamma`."""
    gamma = np.clip(gamma, 0, 2 - 1e-12)
    return 2 * owens_t(threshold, np.sqrt(gamma / (2 - gamma)))


def check_gaussian(
    scores: xr.DataArray,
    *,
    lag: float | None = None,
    n_lags: int | None = None,
    quantiles: Numbers = (0.25, 0.5, 0.75),
) -> xr.Dataset:
    """Compare pairs of normal scores with what a bivariate Gaussian implies.

    Parameters
    ----------
    scores : DataArray
        The normal scores of one variable, at the samples.
    lag : float, optional
        The width of a lag class, in units of the coordinates. By default the classes reach a third
        of the way across the samples.
    n_lags : int, optional
        The number of lag classes. The default is 15.
    quantiles : list of float
        The indicators' thresholds, as probabilities under the standard normal.

    Returns
    -------
    Dataset
        `semivariance`, `madogram`, `distance` and `pairs`; `madogram_ratio`, the madogram over
        sqrt(semivariance / pi), which should be 1; and `indicator` beside `indicator_gaussian`.

    Examples
    --------
    >>> gold = xmg.datasets.clustered().samples.gold
    >>> check = xmg.check_gaussian(xmg.NormalScore.fit(gold).forward(gold))
    >>> round(check.madogram_ratio.mean().item(), 1)
    1.0
    """
    samples = SampleSet.of(scores)
    levels = finite(quantiles, "quantiles").ravel()
    check_samples(samples)
    if samples.count > 1 or not 0.4 < samples.values.std() < 2 or abs(samples.values.mean()) > 1.5:
        raise InputError("The check is for the normal scores of one variable. Transform it first.")
    if not levels.size or ((levels <= 0) | (levels >= 1)).any():
        raise InputError(f"quantiles is {quantiles!r}. Give probabilities between 0 and 1.")
    classes = [lag_classes(samples, OMNI, lag, n_lags, None)]

    def of(values: Array, absolute: bool = False) -> xr.Dataset:
        indicators = measure(replace(samples, values=values, names=None), [OMNI], classes, absolute)
        return indicators.isel(variable=0, other_variable=0, direction=0, drop=True)

    result = of(samples.values)
    thresholds = ndtri(levels)
    gamma = result.semivariance.values
    madogram = of(samples.values, True).semivariance.values
    indicators = [of(1.0 * (samples.values <= t)).semivariance.values for t in thresholds]
    both = ("quantile", "lag")
    implied = indicator_variogram(thresholds[:, None], gamma)
    ratio = madogram / np.sqrt(np.where(gamma > 0, gamma, np.nan) / np.pi)
    return result.assign(
        madogram=("lag", madogram, {"long_name": "madogram"}),
        madogram_ratio=("lag", ratio, {"long_name": "madogram over its Gaussian value"}),
        indicator=(both, np.array(indicators), {"long_name": "indicator variogram"}),
        indicator_gaussian=(both, implied, {"long_name": "indicator variogram if Gaussian"}),
    ).assign_coords(quantile=levels)
