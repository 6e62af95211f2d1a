"""PostMVMG: local statistics of several variables, through any chain of transforms."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xmg.core.checks import Array, Numbers, choice, whole
from xmg.core.errors import InputError
from xmg.core.metadata import EQUIVALENT, OTHER, VARIABLE, ResultRecord
from xmg.core.values import label, names_of, position
from xmg.post.equivalent import CutoffOn, EquivalentGrade, selection_record
from xmg.post.kriged import PostProcessing, Preparation, is_blocks, post_process, warn_of_kriging
from xmg.post.multivariate.closed_form import ClosedForm
from xmg.post.multivariate.equivalent_distribution import EquivalentDistribution
from xmg.post.multivariate.integration import (
    MAX_POINTS,
    Condition,
    Refined,
    Rule,
    Sampled,
    point_set,
)
from xmg.post.multivariate.joint import Covariances, Joint, KrigedFactors, kriged_factors
from xmg.post.request import RequestedStatistics, levels
from xmg.post.univariate.conditional import Mixture
from xmg.transforms.base import Transform
from xmg.transforms.contract import (
    BackTransform,
    LinearGaussianForm,
    TransformLike,
    factors_of,
    quantities_from,
)

Cutoffs: TypeAlias = Numbers | Mapping[str, Numbers] | None
_POINTS = 1024
_STAGES = (1024, 4096, 16384)


def postmvmg(
    kriged: xr.Dataset,
    chain: TransformLike,
    *,
    quantiles: Numbers = (),
    cutoffs: Numbers | Mapping[str, Numbers] | None = None,
    within: Numbers = (),
    method: str = "auto",
    points: int | None = None,
    replicates: int = 1,
    seed: int = 0,
    keep: Rule | None = None,
    condition: Rule | None = None,
    cutoff_on: CutoffOn | None = None,
) -> xr.Dataset:
    """Back-transform each cell's joint distribution: lazily on Dask input, else at once.

    Parameters
    ----------
    kriged : Dataset
        `kriging_mean` along `variable`, with `kriging_covariance` or else `kriging_variance`.
        Kriged blocks give the statistics of each block's mean; they need a chain of linear steps
        after at most one normal score, and no sampling.
    chain : Chain, one transform, or MultiGaussian
        The way from values to the factors that were kriged.
    quantiles, within : list of float
        As for `postmg`, for every variable.
    cutoffs : mapping or list, optional
        Such as ``{"Ni": [1.0]}``. The `cutoff` dimension holds them all, and a variable is NaN at
        those of the others. A list is for every variable.
    method : {"auto", "qmc", "mc", "gauss-hermite"}
        "auto" needs no sampling for linear steps after at most one normal score, unless there are
        bounds or `keep`. Otherwise it is "qmc": whitened Sobol points. "mc" is plain random points.
    points : int, optional
        In each replicate. Gauss-Hermite takes the largest product rule with no more. The default
        is 1,024; but "auto" then samples the tails on purpose, and goes on to 16,384 points in the
        cells whose variances need them.
    replicates : int
        Above 1, or under "auto", sampled results include the `standard_error` of the mean and the
        `variance_error`. Replicates measure them; without any they are on the high side.
    seed : int, default 0
        For the integration points.
    keep : callable or mapping, optional
        Points that it refuses are left out, as are those beyond a step's bounds. A function gets
        an array of (point, variable) in original units, which also gives columns by name:
        ``lambda z: z["Ni"] + z["Fe"] < 60``. A mapping holds open ranges: ``{"Ni": (1, None)}``.
    condition : callable or mapping, optional
        In the same form. Its probability is `prob_joint`, which is always sampled.
    cutoff_on : str or mapping, optional
        The variable that the cutoffs apply to. The `metal_above` and `mean_above` of each other
        variable are then where that one is above its cutoff: they are its by-products. A mapping
        such as ``{"Cu": 1, "Au": 0.7}`` puts them on that weighted sum, an equivalent grade, which
        becomes the variable "equivalent". Its quantiles and all that is above a cutoff on it are
        integrated with `points`.

    Returns
    -------
    Dataset
        What `postmg` gives, along `variable`; `local_covariance`; and, where points can be left
        out, the share `accepted`. A cell with none is NaN. Without sampling, lazy covariances are
        computed only if they are read.

    See Also
    --------
    postmg : For one variable.

    References
    ----------
    Manchuk and Deutsch (2011), which describes the program POSTMVMG.

    Examples
    --------
    >>> kriged = xr.Dataset({"kriging_mean": ("variable", [4, 2])})
    >>> kriged["kriging_variance"] = "variable", [1, 3]
    >>> xmg.postmvmg(kriged, xmg.Linear([[1, 1], [1, -1]])).local_covariance.values
    array([[ 1. , -0.5],
           [-0.5,  1. ]])
    """
    choice(method, "method", ("auto", "qmc", "mc", "gauss-hermite"))
    points = None if points is None else whole(points, "points", 2)
    replicates, seed = whole(replicates, "replicates"), whole(seed, "seed", 0)
    integration = _Integration(method, points, replicates, seed, keep, condition, cutoff_on)

    request = RequestedStatistics.of(quantiles, (), within)
    prepare = functools.partial(_prepare, request, cutoffs, integration)
    result = post_process("postmvmg", prepare, kriged, chain)
    named = result[VARIABLE].dtype.kind not in "iu"
    return result if named else result.drop_vars([VARIABLE, OTHER])


@dataclass(frozen=True)
class _Integration:
    """The arguments of `postmvmg` that say how to integrate."""

    method: str
    points: int | None
    replicates: int
    seed: int
    keep: Rule | None
    condition: Rule | None
    cutoff_on: CutoffOn | None


def for_a_chain(cutoffs: Cutoffs, cutoff_on: CutoffOn | None) -> Preparation:
    """As `postmvmg`, with its defaults for all else."""
    how = _Integration("auto", None, 1, 0, None, None, cutoff_on)
    return functools.partial(_prepare, RequestedStatistics.of((), (), ()), cutoffs, how)


@dataclass(frozen=True)
class _Wanted:
    """The statistics to work out, for one transform."""

    requests: list[RequestedStatistics]  # by variable, with any equivalent grade last
    primary: int | None  # the variable that all the cutoffs apply to
    equivalent: EquivalentGrade | None
    keep: Condition | None
    condition: Condition | None


def _prepare(
    request: RequestedStatistics, cutoffs: Cutoffs, how: _Integration, kriged: xr.Dataset,
    record: ResultRecord, transform: Transform, tables: int,
) -> PostProcessing:  # fmt: skip
    back = BackTransform(transform)
    if is_blocks(kriged):
        _refuse_sampling(back, how)
    means, *matrices = kriged_factors(kriged)
    factor_names = names_of(means)
    factor_count = means.sizes[VARIABLE]
    order = back.order(factor_names, factor_count)
    names, count = back.variables(factor_names, factor_count)
    warn_of_kriging(record, factors_of(transform))

    rules = (
        Condition.of(how.keep, names, count, "keep"),
        Condition.of(how.condition, names, count, "condition"),
    )
    quantities = quantities_from(transform)
    equivalent = EquivalentGrade.of(how.cutoff_on, names)
    selection = selection_record(how.cutoff_on, equivalent)
    if equivalent is not None:
        names, count = (*equivalent.names, EQUIVALENT), count + 1
        quantities = equivalent.with_quantity(quantities)

    own_cutoffs = _cutoffs(cutoffs, names, count)
    primary = None
    if selection:
        primary = position(selection["cutoff_on"], names, count, "cutoff_on")
        if isinstance(cutoffs, Mapping) and (len(cutoffs) > 1 or not own_cutoffs[primary].size):
            raise InputError(f"With cutoff_on, give the cutoffs of {selection['cutoff_on']} alone.")
        own_cutoffs = [own_cutoffs[primary]] * count
    all_cutoffs = list(dict.fromkeys(np.concatenate(own_cutoffs).tolist()))
    if isinstance(cutoffs, Mapping):
        all_cutoffs.sort()
    request = replace(request, cutoffs=np.array(all_cutoffs, float))
    requests = [replace(request, cutoffs=variable_cutoffs) for variable_cutoffs in own_cutoffs]
    wanted = _Wanted(requests, primary, equivalent, *rules)
    routes, further, method = _routes(
        back, wanted, factor_count, how, Mixture.of_record(record), tables
    )

    outputs = {name: (VARIABLE, *dims) for name, dims in request.outputs.items()}
    outputs = {**outputs, "local_covariance": (VARIABLE, OTHER), **further}
    labels = np.array(names, object) if names else np.arange(count)
    coords = {**request.coords, VARIABLE: labels, OTHER: labels}
    in_order = [label(factor_names, index) for index in order]
    shapes = {name: tuple(len(coords[dim]) for dim in dims) for name, dims in outputs.items()}
    slots = [[all_cutoffs.index(cutoff) for cutoff in listed] for listed in own_cutoffs]
    factors = KrigedFactors(order, in_order, factors_of(transform).standard_normal)
    covariances = None
    if isinstance(routes[-1], ClosedForm):
        covariances = Covariances(routes[-1], factors)
        del shapes["local_covariance"]
    job = Joint(routes, factors, shapes, slots)
    inputs = [
        (array, [d for d in (VARIABLE, OTHER) if d in array.dims]) for array in (means, *matrices)
    ]
    record = record.post_processed(method, **selection)
    return PostProcessing(job, inputs, outputs, coords, record, quantities, covariances)


def _refuse_sampling(back: BackTransform, how: _Integration) -> None:
    if back.closed_form() is None or how.method != "auto" or how.keep or how.condition:
        raise InputError(
            "Blocks need linear steps after at most one normal score, such as nscore and pca, with "
            "no bounds, keep, condition or method. Otherwise simulate a fine grid, and give "
            "postsim the block."
        )


def _unsampled(
    form: LinearGaussianForm, wanted: _Wanted, how: _Integration, mixture: Mixture, tables: int
) -> tuple[ClosedForm | EquivalentDistribution, str]:
    """The route through tables and linear steps, and the name of its method."""
    requests, equivalent = wanted.requests, wanted.equivalent
    if equivalent is not None and form.tables:
        alone = [replace(request, cutoffs=np.empty(0)) for request in requests[:-1]]
        parts, count = ClosedForm(form, alone, mixture, None, tables), how.points or _POINTS
        route = EquivalentDistribution.of(parts, equivalent, requests[-1], mixture, count, how.seed)
        return route, "qmc"
    if equivalent is not None:  # a sum of Gaussian values is one more
        matrix = equivalent.matrix
        noise = matrix @ form.noise @ matrix.T
        form = LinearGaussianForm((), matrix @ form.matrix, matrix @ form.offset, noise)
    return ClosedForm(form, requests, mixture, wanted.primary, tables), "unsampled"


def _routes(
    back: BackTransform, wanted: _Wanted, factors: int, how: _Integration, mixture: Mixture,
    tables: int,
) -> tuple[list[Any], dict[str, tuple[str, ...]], str]:  # fmt: skip
    """The ways to the statistics, the outputs that they add, and the name of the method."""
    requests, keep, condition = wanted.requests, wanted.keep, wanted.condition
    form = back.closed_form() if how.method == "auto" and keep is None else None
    method = "qmc" if how.method == "auto" else how.method
    reports = form is None and (how.method == "auto" or how.replicates > 1)
    dimensions = factors + back.dropped_factors

    def sampled(asked: list[RequestedStatistics], kind: str, count: int) -> Sampled:
        points, weights = point_set(kind, dimensions, count, how.replicates, how.seed, mixture)
        return Sampled(
            back, asked, points, weights, how.replicates, keep, condition, reports,
            wanted.primary, wanted.equivalent,
        )  # fmt: skip

    further: dict[str, tuple[str, ...]] = {"prob_joint": ()} if condition else {}
    if form is not None:
        closed, name = _unsampled(form, wanted, how, mixture, tables)
        if condition is None:
            return [closed], further, name
        nothing = [RequestedStatistics.of((), (), ())] * len(requests)  # only it needs the points
        return [sampled(nothing, method, how.points or _POINTS), closed], further, name

    if keep is not None or back.bounded:
        further["accepted"] = ()
    if reports:
        further["standard_error"] = further["variance_error"] = (VARIABLE,)
    if how.method != "auto" or how.points is not None:
        return [sampled(requests, method, how.points or _POINTS)], further, method
    counts = [count for count in _STAGES if count * how.replicates <= MAX_POINTS] or [_POINTS]
    return [Refined([sampled(requests, "wide", count) for count in counts])], further, method


def _cutoffs(cutoffs: Cutoffs, names: tuple[str, ...] | None, count: int) -> list[Array]:
    if not isinstance(cutoffs, Mapping):
        return [levels(cutoffs, "cutoffs")] * count
    by_position = {
        position(name, names, count, "cutoffs"): listed for name, listed in cutoffs.items()
    }
    return [levels(by_position.get(v), "cutoffs") for v in range(count)]
