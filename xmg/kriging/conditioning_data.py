"""The samples that condition a result, and the checks of the models and means that they get."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.core.checks import Array, ErrorVariance, Labelled, PerVariable, choice, floats, instance
from xmg.core.errors import InputError, advice, suggest, warn
from xmg.core.metadata import CENTRED, VARIABLE
from xmg.core.values import as_array, match, names_of, per_variable
from xmg.kriging.drift import Drift, Shrinkage, drift_names
from xmg.kriging.observations import Converged, Observations
from xmg.kriging.system import check_size, uses_all
from xmg.samples.sample_set import SampleSet, covariate_at_samples
from xmg.search.neighbourhood import Search
from xmg.space.alignment import aligned
from xmg.space.cell_fields import cell_field
from xmg.space.targets import Target
from xmg.variography.model import (
    Model,
    Models,
    check_model_dimension,
    correlogram,
    covariance_at,
    is_lmc,
    with_sills,
)

_WEAK = 1e-6  # the smallest eigenvalue accepted, as a share of the sill
_NUGGET = 1e-4
_PROBES = 32


def stabilised(model: Model, points: Array, neighbours: int | None) -> Model:
    """The model, with a small nugget and a warning if its systems would be ill-conditioned."""
    sills = np.diag(np.atleast_2d(model.sill))
    exposed = np.flatnonzero(np.diag(np.atleast_2d(model.nugget)) < _WEAK * sills)
    smooth = [structure for structure in model.structures if correlogram(structure).smooth]
    if not smooth or not exposed.size or len(points) < 2:
        return model
    tree = cKDTree(points @ correlogram(smooth[0]).scaling.T)
    size = min(len(points), neighbours or 100, 100)
    # The worst systems are where two samples almost touch, or where a whole set is tightest.
    crowding = tree.query(tree.data, [2, min(max(size, 2), 12)])[0]
    probes = np.unique(np.argsort(crowding, axis=0)[:_PROBES])
    local = points[tree.query(tree.data[probes], np.arange(size) + 1)[1]]
    matrices = covariance_at(model, local[:, :, None] - local[:, None])
    matrices = matrices.reshape(*matrices.shape[:3], len(sills), len(sills))
    if all(np.linalg.eigvalsh(matrices[..., v, v]).min() >= _WEAK * sills[v] for v in exposed):
        return model
    warn(
        f"{type(smooth[0]).__name__} structures without a nugget make the kriging systems of these "
        f"samples ill-conditioned, so a nugget of {_NUGGET:g} of the sill was added. Estimates may "
        "still overshoot: give the model a nugget of its own."
    )
    extra = _NUGGET * (np.diag(sills) if is_lmc(model) else sills[0])
    return Model(model.structures, model.nugget + extra, variables=model.variables)


@dataclass(frozen=True)
class ConditioningData:
    samples: SampleSet  # one row a location
    drift: Drift | None
    pseudo_observations: Converged

    @classmethod
    def of(
        cls, values: Labelled, drift: Sequence[str] | None, error_variance: ErrorVariance | None,
        duplicates: str = "error", report: bool = False, known: Converged | None = None,
        shrinkage: Shrinkage | None = None,
    ) -> "ConditioningData":  # fmt: skip
        """The arguments are those of `krige`. `report` warns of rows with no value."""
        array = as_array(values)
        samples = SampleSet.of(array, report=report)
        if error_variance is not None:
            samples = replace(samples, errors=_errors(error_variance, array, samples))
        names = [] if drift is None else drift_names(drift)
        columns = {name: covariate_at_samples(array, name) for name in names}
        samples = samples.with_covariates(columns)
        samples = samples.merged(duplicates)
        terms, design = (None, None) if drift is None else Drift.of(samples, shrinkage)
        samples = replace(samples, design=design)
        if terms is not None and shrinkage is not None:
            precisions = np.array([terms.precisions(priors) for priors in shrinkage.priors])
            samples = replace(samples, precisions=precisions)
        return cls(samples, terms, {} if known is None else known)

    def observations(
        self,
        columns: list[int],
        model: Model,
        means: Array,
        search: Search,
        excluding: bool = False,
    ) -> Observations:
        """Those of one system: checked, under a model that is safe for them, and converged."""
        check_model_dimension(model, self.samples.ndim)
        observed = Observations.of(self.samples, columns, model, means)
        check_size(observed.known, search, excluding)
        safe = stabilised(model, observed.points[observed.known.any(axis=1)], search.max_samples)
        exactly = uses_all(search, observed.known.sum(axis=0).max())
        return replace(observed, model=safe).converged(self.pseudo_observations, exactly)


def _errors(error_variance: ErrorVariance, values: xr.DataArray, samples: SampleSet) -> Array:
    """As (sample, variable)."""
    target = Target.of(values)
    if isinstance(error_variance, str):
        if error_variance not in values.coords:
            raise InputError(
                f"error_variance is {error_variance!r}, which is not a coordinate of the values. "
                f"{suggest(error_variance, values.coords)} Or give the array itself."
            )
        error_variance = values[error_variance]
    if isinstance(error_variance, xr.Dataset | xr.DataArray):
        columns = _labelled_columns(as_array(error_variance), samples)
    else:
        numbers = floats(aligned(error_variance, values, "error_variance"), "error_variance")
        if numbers.shape == values.shape:
            columns = _labelled_columns(values.copy(data=numbers), samples)
        else:
            columns = [numbers if numbers.ndim else np.full(target.shape, numbers)]
    fields = [np.asarray(cell_field(c, values, "error_variance"), float) for c in columns]
    errors = np.transpose([field.ravel()[samples.rows] for field in fields])
    errors = np.where(np.isnan(samples.values), 0, errors)
    wrong = ~(errors >= 0) | np.isinf(errors)
    if wrong.any():
        row = samples.rows[wrong.any(axis=1)].min() + 1
        raise InputError(
            f"The error variance in row {row} is negative or missing. Give 0 for an exact value."
        )
    return errors


def _labelled_columns(variances: xr.DataArray, samples: SampleSet) -> list[Any]:
    if VARIABLE not in variances.dims:
        return [variances]
    count = variances.sizes[VARIABLE]
    order = match(names_of(variances), count, samples.names, samples.count, "error_variance")
    return [variances.isel({VARIABLE: position}) for position in order]


def models_for(model: Models, names: Sequence[str] | None, count: int) -> list[Model]:
    """One model for each variable, from one for all, a list or a mapping by name."""
    if isinstance(model, Mapping):
        listed = list(model.values())
        models = [listed[i] for i in match(list(model), len(listed), names, count, "The data")]
    else:
        models = list(model) if isinstance(model, Sequence) else [model] * count
    for candidate in models:
        instance(candidate, Model, "model")
    if len(models) != count or any(is_lmc(variable_model) for variable_model in models):
        raise InputError(
            f"Give one model, or one for each of the {count} variables, with plain sills."
        )
    return models


def warn_of_misfit(samples: SampleSet, models: Sequence[Model]) -> None:
    """Of one sill for factors of unequal variance, which undoes their variables' correlation."""
    if samples.scores is None or len(set(models)) > 1 or len(samples.rows) < 30:
        return
    variances = np.nanvar(samples.values, axis=0)
    if variances.max() > 3 * variances.min():
        warn(
            f"The factors {samples.label} have variances from {variances.min():.3g} to "
            f"{variances.max():.3g}, but share one model, so the variables' spread and correlation "
            'will be wrong. Give each factor a model of its own, or end the chain with "nscore".'
        )


def means_for(mean: PerVariable | None, samples: SampleSet) -> Array:
    if mean is None and samples.scores != CENTRED:
        raise InputError(
            f"Simple kriging needs the mean of {samples.label}, which did not come from a "
            "transform that centres them, or have been changed since. ",
            advice("Pass {mean}, or use {method}.", method="ordinary"),
        )
    return per_variable(0.0 if mean is None else mean, samples.names, samples.count, "mean")


def given_means(method: str, mean: PerVariable | None, samples: SampleSet) -> Array:
    """What is taken from the values first: 0 where their mean is estimated."""
    ordinary = choice(method, "method", ("simple", "ordinary")) == "ordinary"
    if samples.design is not None and mean is not None:
        raise InputError(advice("A drift includes the mean, as an unknown constant. Drop {mean}."))
    if ordinary and mean is not None:
        raise InputError(
            advice('Ordinary kriging estimates the mean. Drop {mean}, or use "simple".')
        )
    if ordinary or samples.design is not None:
        return np.zeros(samples.count)
    return means_for(mean, samples)


def in_order_of(samples: SampleSet, model: Model) -> Model:
    """An LMC with its rows in the order of the samples' variables."""
    rows = match(samples.names, samples.count, model.variables, len(model.nugget), "The model")
    order = np.argsort(rows)
    return with_sills(model, lambda sill: sill[np.ix_(order, order)], samples.names)
