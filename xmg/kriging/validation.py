"""Cross-validation: each sample kriged from the others."""

import math
from collections.abc import Sequence
from typing import TypeAlias, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xmg.core.checks import Array, ErrorVariance, Labelled, Lengths, PerVariable, whole
from xmg.core.errors import InputError, advice, suggest
from xmg.kriging.conditioning_data import ConditioningData
from xmg.kriging.krige import empty_results, fill_results, kriged_dataset, output_dims
from xmg.kriging.local_scale import VarianceScaling
from xmg.kriging.plan import KrigingPlan
from xmg.samples.censoring import below_limit, flag_name
from xmg.samples.sample_set import SampleSet, codes_of
from xmg.search.neighbourhood import Search
from xmg.space.alignment import aligned
from xmg.space.anisotropy import check_lengths
from xmg.space.targets import Target
from xmg.variography.model import Models

Groups: TypeAlias = str | ArrayLike  # the name of a coordinate, or a label for each sample


def cross_validate(
    values: xr.DataArray | xr.Dataset,
    model: Models,
    search: Search | None = None,
    *,
    folds: int | None = None,
    by: Groups | None = None,
    block: Lengths | None = None,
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
    by : str or array, optional
        A coordinate, such as "hole", or a label for each sample. Those that share one are left
        out together.
    block : float or tuple, optional
        Spatial folds: the samples in each square of this size are left out together, in units of
        the coordinates. Three sizes give boxes.
    method : {"simple", "ordinary"}, default "simple"
        As in `krige`.
    mean : float, list or mapping, optional
        For simple kriging. The default is 0 for centred scores from a transform.
    seed : int
        For the folds.
    duplicates : {"error", "mean"}, default "error"
        What to do with samples that share a location.
    drift : list of str, optional
        Covariates, as in `krige`. What is left out is left out of their coefficients too.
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
    groups = validation_groups(data.samples, folds, by, block, seed)
    return left_out(data, KrigingPlan.of(data, model, search, method, mean, groups), groups)


def left_out(
    data: ConditioningData, plan: KrigingPlan, groups: Array, scaling: VarianceScaling | None = None
) -> xr.Dataset:
    """Each sample kriged without its group."""
    samples = data.samples
    array, cells = cast(xr.DataArray, samples.source), Target.of(samples.source)
    terms = None if samples.design is None else samples.design[:, None]
    excluded = np.column_stack([groups, groups])
    kriged = plan.krige(samples.points - plan.centre, terms, excluded=excluded)
    if samples.errors is not None:
        kriged["kriging_variance"] += samples.errors.T
        if "kriging_covariance" in kriged:
            np.einsum("vvc->vc", kriged["kriging_covariance"])[:] += samples.errors.T
    if scaling is not None:
        kriged = scaling.rescaled(kriged, scaling.left_out(samples.points, groups))
    outputs = dict(output_dims(samples.several, plan.cokriging))
    outputs["observed"] = outputs["kriging_mean"]
    results = empty_results(outputs, samples.count, math.prod(cells.shape))
    fill_results(results, {**kriged, "observed": samples.values.T}, samples.rows)
    results = {name: flat.reshape(flat.shape[:-1] + cells.shape) for name, flat in results.items()}
    result = kriged_dataset(results, outputs, plan.record, samples, array)
    if not samples.several and (below := below_limit(array)) is not None:
        result = result.assign_coords({flag_name("observed"): below.variable})
    return result.assign_coords(cells.coords(array, scalars=True))


def validation_groups(
    samples: SampleSet, folds: int | None, by: Groups | None, block: Lengths | None, seed: int
) -> Array:
    """A number from 0 for each set of samples that is left out together."""
    if by is not None and block is not None:
        raise InputError("Validation takes by or block, but not both: each says what is left out.")
    groups, kind = np.arange(len(samples.rows)), "samples"
    if by is not None:
        groups = codes_of(_labels(by, samples.source), samples.rows)
        kind = f"{by}s" if isinstance(by, str) else "groups"
    if block is not None:
        groups, kind = _tiles(samples, block), "blocks with samples"
    count = int(groups.max()) + 1
    if count < 2:
        raise InputError(f"There are too few {kind} to leave one out. It takes two.")
    return groups if folds is None else dealt(groups, folds, seed)


def dealt(groups: Array, folds: int, seed: int) -> Array:
    """Each sample's fold, with whole groups dealt out at random."""
    count = int(groups.max()) + 1
    shuffled = np.random.default_rng(whole(seed, "seed", 0)).permutation(count)
    return (shuffled % whole(folds, "folds", 2, count))[groups]


def _labels(by: Groups, array: Labelled) -> xr.DataArray:
    cells = Target.of(array)
    if isinstance(by, str):
        if by not in array.coords or array[by].dims != cells.dims:
            raise InputError(
                f"by is {by!r}, which is not a coordinate of the samples. "
                f"{suggest(by, array.coords)} Give the array itself; or read_samples takes ",
                advice("{hole}."),
            )
        return array[by]
    labels = np.asarray(aligned(by, array, "by"))
    if labels.shape != cells.shape:
        raise InputError(
            f"by has shape {labels.shape}, and the samples {cells.shape}. Give one group a sample."
        )
    return xr.DataArray(labels)


def _tiles(samples: SampleSet, block: Lengths) -> Array:
    """With fewer than three sizes they are columns in plan, which keep vertical holes whole."""
    sizes = np.array(check_lengths(block, "block"))
    if samples.on_globe and len(sizes) > 1:
        raise InputError("On the globe, block takes one size for all directions.")
    if len(sizes) == 1:
        sizes = sizes.repeat(3 if samples.on_globe else 2)
    points = samples.points[:, : len(sizes)]
    indices = np.floor((points - points.min(axis=0)) / sizes)
    return np.unique(indices, axis=0, return_inverse=True)[1].ravel()
