"""Cross-validation: each sample kriged from the others."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.checks import Array, whole
from xmg.core.errors import InputError, suggest
from xmg.core.names import attrs_for
from xmg.core.types import ErrorVariance, PerVariable
from xmg.core.values import as_array
from xmg.kriging.conditioning_data import evidence
from xmg.kriging.krige import fill_cells, kriged_dataset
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
    values, model, search, method, mean, duplicates, drift, error_variance
        As for `krige`. A drift's coefficients are those from all the samples. The variance
        includes the left-out sample's own error, since that is in the value observed.
    folds : int, optional
        Leave out one of this many random groups at a time.
    by : str, optional
        A coordinate, such as "hole", whose samples are left out together.
    seed : int
        For the folds.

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
    array = as_array(values)
    samples, covariates = evidence(array, drift, error_variance, duplicates)
    cells = Target.of(array)
    groups = validation_groups(array, samples, folds, by, seed)
    plan = KrigingPlan.of(samples, model, search, method, mean, covariates, groups)
    excluded = np.stack([groups, groups], axis=1)
    results = plan.krige(samples.points - plan.centre, samples.design, excluded)
    if samples.errors is not None:
        results["kriging_variance"] += samples.errors.T if samples.several else samples.errors[:, 0]
        if "kriging_covariance" in results:
            np.einsum("vvc->vc", results["kriging_covariance"])[:] += samples.errors.T
    results["observed"] = samples.values.T if samples.several else samples.values[:, 0]
    arrays: dict[str, Array] = {}
    fill_cells(results, samples.rows, int(np.prod(cells.shape)), arrays)
    arrays = {name: found.reshape(found.shape[:-1] + cells.shape) for name, found in arrays.items()}
    kriged = kriged_dataset(arrays, plan.outputs, plan.attrs, samples, cells, array)
    kriged = kriged.assign_coords(cells.coords(array, scalars=True))
    observed = (kriged.kriging_mean.dims, arrays["observed"], attrs_for("observed", samples.units))
    if not samples.several and (below := below_limit(array)) is not None:
        kriged = kriged.assign_coords({flag_name("observed"): below.variable})
    return kriged.assign(observed=observed)


def validation_groups(
    array: xr.DataArray, samples: SampleSet, folds: Any, by: Any, seed: int
) -> Array:
    groups = np.arange(len(samples.rows))
    if by is not None:
        if by not in array.coords or array[by].dims != Target.of(array).dims:
            raise InputError(
                f"by is {by!r}, which is not a coordinate of the samples. "
                f"{suggest(by, array.coords)} read_samples takes hole=."
            )
        groups = codes_of(array[by], samples.rows)
    count = int(groups.max()) + 1
    if count < 2:
        raise InputError(f"There are too few {by or 'sample'}s to leave one out. It takes two.")
    if folds is None:
        return groups
    shuffled = np.random.default_rng(whole(seed, "seed", 0)).permutation(count)
    return (shuffled % whole(folds, "folds", 2, count))[groups]
