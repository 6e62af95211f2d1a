"""Kriged results as the post functions take them: checked, and domain by domain."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from xmg.blockmodel.densities import with_density_of
from xmg.blockmodel.domains import Domains, cells_by_code
from xmg.compute import graph
from xmg.core.attributes import labelled
from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError, advice, listing, warn
from xmg.core.metadata import DISPERSION, DOMAIN, INFORMATION, SOURCE, VARIABLE, ResultRecord
from xmg.core.quantities import Quantity
from xmg.core.sources import TABLE, models_of, tables_among
from xmg.core.values import as_dataset, names_of
from xmg.post.piling import Checked, PilingCheck
from xmg.post.request import with_prob_below
from xmg.space.axes import axes_of, axis_names
from xmg.transforms.base import Transform
from xmg.transforms.contract import BackTransform, TransformLike, transform_of
from xmg.transforms.factors import Factors

ROUNDING = 1e-3  # a variance this far below 0 counts as 0
_CODES = " It looks like a missing-value code: set those cells to NaN first."
_SCORES = "Krige table.forward(values), not the values in their own units."
_COVARIANCE = "local_covariance"
_MOSTLY = 0.75  # the proportion of kriged cells above which picking them out would not pay
_BEYOND = 5  # no table of samples reaches this score


def clean_variances(variances: Array, name: str = "The variance") -> Array:
    wrong = (variances < -ROUNDING * (1 + 1e-6)) | (variances >= 1e20)
    if wrong.any():
        value = variances[wrong][0]
        code = abs(value) >= 9 or value == -1
        raise InputError(
            f"{name} is {value:g} in some cell.{_CODES if code else ' Check the kriging model.'}"
        )
    return np.maximum(variances, 0)


def check_scores(means: Array) -> None:
    wrong = np.abs(means) >= 998
    if wrong.any():
        value = means[wrong][0]
        raise InputError(f"The mean is {value:g} in some cell, which is no normal score.{_CODES}")


def warn_of_values(means: Array) -> None:
    """For one block of results that have lost, or never had, a record of what was kriged."""
    known = means[~np.isnan(means)]
    if known.size >= 50 and (np.abs(known) > _BEYOND).mean() > 0.9:
        warn(
            f"Most means are beyond {_BEYOND}, so they are not normal scores, and every cell gets "
            f"the end of the table. {_SCORES}"
        )


def warn_of_kriging(record: ResultRecord, factors: Factors) -> None:
    """Warn where the store's own record shows that it is not the conditional distribution."""
    if record.raw_values and factors.centred:
        warn(f"The values that were kriged are not scores, which lie around 0. {_SCORES}")
        return
    method = record.kriging.get("method")
    if method == "universal":  # its residuals may have any variance
        return
    if method == "ordinary":
        warn(
            "These are ordinary-kriging results, whose variance is larger than the conditional "
            "variance. ",
            advice("Krige the scores with {method} for true local distributions.", method="simple"),
        )
    model = record.model
    if factors.standard_normal and isinstance(model, dict) and np.ndim(model["nugget"]) == 0:
        sill = model["nugget"] + sum(structure["sill"] for structure in model["structures"])
        if not 0.8 <= sill <= 1.25:
            warn(
                f"The model's sill is {sill:.3g}, but normal scores have variance 1. ",
                advice("Check that scores were kriged, and fit the model with {sill}.", sill=1),
            )


def check_one_table(kriged: xr.Dataset) -> None:
    """Krigings that are joined keep only the first one's record, though their scores may differ."""
    means = kriged.variables.get("kriging_mean")
    if means is None:
        return
    record, marks = ResultRecord.of(kriged), tables_among(graph.layer_names(means.data))
    fits = set(models_of(kriged[SOURCE].values).ravel()) if SOURCE in kriged.coords else set()
    own_dims = {VARIABLE, *(dim for coord in axes_of(kriged) for dim in coord.dims)}
    joined = [dim for dim in means.dims if dim not in own_dims and means.sizes[dim] > 1]
    remedy = advice("Post-process each with its own model, or fit one with {time}.")
    if len(fits) > 1 or (len(marks) > 1 and joined):
        raise InputError(
            "These are krigings of different fits, joined together, and one table would be wrong "
            "for all but one. ",
            remedy,
        )
    if len(marks) > 1:
        warn("These krigings come from different tables, and all get the same one here. ", remedy)
    elif TABLE in record.kriging and joined and axis_names(kriged) and not marks:
        warn(
            f"These krigings were joined along {joined[0]}, and all get the same table here. That "
            "is wrong unless they came from one fit. ",
            remedy,
        )


def is_blocks(kriged: xr.Dataset) -> bool:
    """Refuses blocks that have lost what sets them apart from points."""
    if not isinstance(kriged, xr.Dataset):
        return False
    if DISPERSION in kriged:
        return True
    if ResultRecord.of(kriged).support == "block":
        raise InputError(
            f"These are kriged blocks without their {DISPERSION}, so they would pass for points. "
            "Keep that variable with the mean and the variance."
        )
    return False


@dataclass(frozen=True)
class PostProcessing:
    """What is to be done with the kriged cells of one domain."""

    job: Callable[..., Mapping[str, Array]]
    inputs: Sequence[tuple[xr.DataArray, Sequence[Hashable]]]  # as for `graph.map_cells`
    outputs: Mapping[str, Sequence[str]]
    coords: Mapping[str, Array]
    record: ResultRecord
    quantities: Sequence[Quantity]
    # If `job` leaves out the covariances between variables, this gives them when they are read.
    # It takes the same inputs, and then the local means and variances.
    covariances: Callable[..., Mapping[str, Array]] | None = None


# It is given a domain's record and transform, and the number of transforms.
Preparation: TypeAlias = Callable[[xr.Dataset, ResultRecord, Transform, int], PostProcessing]


@dataclass(frozen=True)
class StatisticsJob:
    """The job of a `PostProcessing`, for kriged arrays by name."""

    job: Callable[..., Mapping[str, Array]]
    inputs: tuple[str, ...]
    several: bool

    @classmethod
    def of(cls, step: PostProcessing) -> "StatisticsJob":
        names = tuple(str(array.name) for array, _ in step.inputs)
        return cls(step.job, names, VARIABLE in step.coords)

    def __call__(self, kriged: Mapping[str, Array]) -> dict[str, Array]:
        """With the variables first, also where there is only one."""
        results = self.job(*(kriged[name] for name in self.inputs))
        return {name: array if self.several else array[None] for name, array in results.items()}


@dataclass(frozen=True)
class _InKrigedCells:
    """A job that passes over the cells with no mean, which is its first input.

    With `codes` its last input is each cell's code, and it calls only the jobs of those domains.
    """

    jobs: list[Callable[..., Mapping[str, Array]]]
    codes: list[float] | None
    shapes: Mapping[str, tuple[int, ...]]

    def __call__(self, *inputs: Array) -> Mapping[str, Array]:
        kriged = ~np.isnan(np.atleast_2d(inputs[0])).all(axis=0)
        if self.codes is not None:
            inputs, groups = inputs[:-1], list(cells_by_code(inputs[-1], self.codes, kriged))
        elif np.count_nonzero(kriged) >= _MOSTLY * len(kriged):
            return self.jobs[0](*inputs)
        else:
            groups = [(0, np.flatnonzero(kriged))] if kriged.any() else []
        results = {}
        for name, shape in self.shapes.items():
            blank = graph.blank_chunk((*shape, len(kriged)))
            results[name] = blank.copy() if groups else blank
        for position, index in groups:
            values = self.jobs[position](*(array[..., index] for array in inputs))
            for name in values.keys() & results.keys():
                results[name][..., index] = values[name]
        return results


def _domains_in(result: Labelled, transforms: Mapping[str, Transform]) -> Domains:
    domains = Domains.of_result(result)
    if lacking := [name for name in domains.codes if name not in transforms]:
        raise InputError(
            f"There is no transform for the domain {listing(lacking)}, only for "
            f"{listing(transforms)}. Use the fitted model that gave these results."
        )
    return domains


def _mapped(label: str, steps: Sequence[PostProcessing], domains: Domains | None) -> xr.Dataset:
    """One step for all the cells, or one for each of the domains."""
    first = steps[0]
    outputs = {name: dims for step in steps for name, dims in step.outputs.items()}
    shapes = {name: tuple(len(first.coords[dim]) for dim in dims) for name, dims in outputs.items()}
    codes = None if domains is None else list(domains.codes.values())
    job = _InKrigedCells([step.job for step in steps], codes, shapes)
    inputs = list(first.inputs)
    if domains is not None:
        like, whole = first.inputs[0]
        sizes = {dim: size for dim, size in like.sizes.items() if dim not in whole}
        field = domains.field
        if like.chunks:  # so that repeating them takes no memory
            field = field.chunk({dim: like.variable.chunksizes[dim] for dim in field.dims})
        inputs.append((xr.DataArray(field.set_dims(sizes), name=DOMAIN), ()))
    return graph.map_cells(label, job, inputs, outputs, first.coords)


def _statistics(label: str, steps: Sequence[PostProcessing], domains: Domains | None) -> xr.Dataset:
    """As `_mapped`. Covariances that can wait get tasks of their own."""
    if not any(step.covariances for step in steps):
        return _mapped(label, steps, domains)
    marginal_steps = [
        replace(step, outputs={n: dims for n, dims in step.outputs.items() if n != _COVARIANCE})
        for step in steps
    ]
    result = _mapped(label, marginal_steps, domains)
    moments = [(result[name], [VARIABLE]) for name in ("local_mean", "local_variance")]
    covariance_steps = [
        replace(
            step,
            job=step.covariances or functools.partial(_without_moments, step.job),
            inputs=[*step.inputs, *moments],
            outputs={_COVARIANCE: step.outputs[_COVARIANCE]},
        )
        for step in steps
    ]
    covariance = _mapped("covariance", covariance_steps, domains)
    result = result.assign(covariance.variables)
    return result[list(dict.fromkeys(name for step in steps for name in step.outputs))]


def _without_moments(
    job: Callable[..., Mapping[str, Array]], *inputs: Array
) -> Mapping[str, Array]:
    """For a domain whose own job gives the covariances, beside others where it does not."""
    return job(*inputs[:-2])


def _checked(step: PostProcessing, transform: Transform) -> PostProcessing:
    means, whole = step.inputs[0]
    names, count = (names_of(means), means.sizes[VARIABLE]) if whole else (None, 1)
    check = PilingCheck.of(transform, names, count, bool(step.record.kriging.get("drift")))
    return step if check is None else replace(step, job=Checked(step.job, check))


def prepared(
    prepare: Preparation, kriged: xr.Dataset, table: TransformLike
) -> tuple[list[PostProcessing], Domains | None]:
    """One step for all the cells, or one for each of their domains."""
    transform, record = transform_of(table), ResultRecord.of(kriged)
    if not isinstance(transform, Mapping):
        return [_checked(prepare(kriged, record, transform, 1), transform)], None
    domains = _domains_in(kriged, transform)
    steps = []
    for name in domains.codes:
        step = prepare(kriged, record.in_domain(name), transform[name], len(transform))
        steps.append(_checked(step, transform[name]))
    return steps, domains


def post_process(
    label: str, prepare: Preparation, kriged: xr.Dataset, table: TransformLike
) -> xr.Dataset:
    transform = transform_of(table)
    if not isinstance(kriged, xr.Dataset):
        raise InputError(f"Expected a Dataset with 'kriging_mean', not a {type(kriged).__name__}.")
    kriged = as_dataset(kriged)
    check_one_table(kriged)
    steps, domains = prepared(prepare, kriged, transform)
    record = ResultRecord.of(kriged)
    record = replace(record, post=steps[0].record.post, raw_values=False)
    statistics = _statistics(label, steps, domains)
    result = labelled(with_prob_below(statistics), record, steps[0].quantities)
    if domains is not None:
        result = domains.labelled(result)
    result = with_density_of(kriged, result)
    present = [name for name in INFORMATION if name in kriged.data_vars]
    return result.assign({name: kriged[name].variable.drop_encoding() for name in present})


def backtransform(
    scores: xr.DataArray, table: TransformLike, domains: Domains | None = None
) -> xr.DataArray:
    """Scores to values. With domains, the scores need their `domain` as a coordinate."""
    transform = transform_of(table)
    if not isinstance(transform, Mapping):
        return transform.inverse(scores)
    domains = domains or _domains_in(scores, transform)
    transforms = [transform[name] for name in domains.codes]
    labels = transforms[0].inverse(scores if scores.chunks else scores.chunk())  # never computed
    factors = scores
    if VARIABLE not in scores.dims:
        factors = scores.drop_vars(VARIABLE, errors="ignore").expand_dims(VARIABLE)
    coords = {VARIABLE: np.arange(labels.sizes.get(VARIABLE, 1))}
    steps = [
        PostProcessing(
            BackTransform(step).job(names_of(factors), factors.sizes[VARIABLE]),
            [(factors, [VARIABLE])], {"values": [VARIABLE]}, coords, ResultRecord(), (),
        )
        for step in transforms
    ]  # fmt: skip
    values = _mapped("transform", steps, domains)["values"].variable
    if VARIABLE not in labels.dims:
        values = values.squeeze(VARIABLE)
    cells = {name: c.variable for name, c in scores.coords.items() if VARIABLE not in c.dims}
    return labels.copy(deep=False, data=values.transpose(*labels.dims).data).assign_coords(cells)
