"""Cross-validation: each sample kriged from the others."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
import xarray as xr

from xmg.core.checks import Array, ErrorVariance, PerVariable, whole
from xmg.core.errors import InputError, advice, suggest
from xmg.kriging.conditioning_data import ConditioningData
from xmg.kriging.krige import empty_results, fill_results, kriged_dataset, output_dims
from xmg.kriging.local_scale import rescaled
from xmg.kriging.plan import KrigingPlan
from xmg.samples.censoring import below_limit, flag_name
from xmg.samples.sample_set import SampleSet, codes_of
from xmg.search.neighbourhood import Search
from xmg.space.targets import Target
from xmg.variography.model import Models


def cross_validate(
    values: xr.DataArray | xr.Dataset,
    model: Models,
    search: Search | None = None,
    *,
    folds: int | None = None,
    by: str | None = None,
    method: str = "simple",
    mean: PerVariable | None = None,
    seed: int = 0,
    duplicates: str = "error",
    drift: Sequence[str] | None = None,
    error_variance: ErrorVariance | None = None,
) -> xr.Dataset:
    """Krige each sample with itself left out. All variables at a location are left out together.

    Parameters
    ----------
    values : DataArray or Dataset
        Samples of one or several variables.
    model : Model, or a list or mapping of them
        As in `krige`.
    search : Search, optional
        The neighbourhood. The default takes the 40 nearest samples.
    folds : int, optional
        Leave out one of this many random groups at a time.
    by : str, optional
        A coordinate, such as "hole", whose samples are left out together.
    method : {"simple", "ordinary"}, default "simple"
        As in `krige`.
    mean : float, list or mapping, optional
        For simple kriging. The default is 0 for centred scores from a transform.
    seed : int
        For the folds.
    duplicates : {"error", "mean"}, default "error"
        What to do with samples that share a location.
    drift : list of str, optional
        Covariates, as in `krige`. Their coefficients are those from all the samples.
    error_variance : float, array or str, optional
        As in `krige`. The variance includes the left-out sample's own error, since that is in the
        value observed.

    Returns
    -------
    Dataset
        What `krige` gives, on the samples, and the `observed` values. `postmg` and
        `validation_summary` take it.

    Examples
    --------
    >>> gold = xmg.datasets.clustered().samples.gold
    >>> scores = xmg.NormalScore.fit(gold).forward(gold)
    >>> list(xmg.cross_validate(scores, xmg.Model([xmg.Exponential(1, 250)]), folds=5))
    ['kriging_mean', 'kriging_variance', 'n_samples', 'observed']
    """
    data = ConditioningData.of(values, drift, error_variance, duplicates)
    groups = validation_groups(data.samples, folds, by, seed)
    return left_out(data, KrigingPlan.of(data, model, search, method, mean, groups), groups)


def left_out(
    data: ConditioningData, plan: KrigingPlan, groups: Array, scale: Array | None = None
) -> xr.Dataset:
    """Each sample kriged without its group.

    `scale` is its local variance's, as (variable, sample).
    """
    samples = data.samples
    array, cells = cast(xr.DataArray, samples.source), Target.of(samples.source)
    terms = None if samples.design is None else samples.design[:, None]
    excluded = np.column_stack([groups, groups])
    kriged = plan.krige(samples.points - plan.centre, terms, excluded=excluded)
    if samples.errors is not None:
        kriged["kriging_variance"] += samples.errors.T
        if "kriging_covariance" in kriged:
            np.einsum("vvc->vc", kriged["kriging_covariance"])[:] += samples.errors.T
    if scale is not None:
        kriged = rescaled(kriged, scale)
    outputs = dict(output_dims(samples.several, plan.cokriging))
    outputs["observed"] = outputs["kriging_mean"]
    results = empty_results(outputs, samples.count, math.prod(cells.shape))
    fill_results(results, {**kriged, "observed": samples.values.T}, samples.rows)
    results = {name: flat.reshape(flat.shape[:-1] + cells.shape) for name, flat in results.items()}
    result = kriged_dataset(results, outputs, plan.record, samples, array)
    if not samples.several and (below := below_limit(array)) is not None:
        result = result.assign_coords({flag_name("observed"): below.variable})
    return result.assign_coords(cells.coords(array, scalars=True))


def validation_groups(samples: SampleSet, folds: int | None, by: str | None, seed: int) -> Array:
    array = samples.source
    groups = np.arange(len(samples.rows))
    if by is not None:
        if by not in array.coords or array[by].dims != Target.of(array).dims:
            raise InputError(
                f"by is {by!r}, which is not a coordinate of the samples. "
                f"{suggest(by, array.coords)} read_samples takes ",
                advice("{hole}."),
            )
        groups = codes_of(array[by], samples.rows)
    count = int(groups.max()) + 1
    if count < 2:
        raise InputError(f"There are too few {by or 'sample'}s to leave one out. It takes two.")
    if folds is None:
        return groups
    shuffled = np.random.default_rng(whole(seed, "seed", 0)).permutation(count)
    return (shuffled % whole(folds, "folds", 2, count))[groups]
