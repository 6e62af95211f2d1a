"""Cross-validation of a fitted model: its groups, and the whole fit repeated without each fold."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.core.checks import Array, Lengths, choice
from xmg.core.errors import InputError, silenced
from xmg.core.metadata import VARIABLE
from xmg.core.plain_data import Document
from xmg.geometry.flattening import Flattening
from xmg.geometry.followed_surfaces import INTERCEPTS, Followed
from xmg.kriging.drift import drift_names
from xmg.kriging.validation import Groups, dealt, validation_groups
from xmg.model.domain_model import VALIDATED_SAMPLES, DomainModel, krige_domains
from xmg.model.fitting import fit_domains
from xmg.model.scores import error_variances
from xmg.model.settings import REFITTED, Settings
from xmg.model.soft_contacts import Borrowed, groups_of_borrowed
from xmg.post.validation import distributions_of, scored
from xmg.samples.columns import covariate_columns, sample_set
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import some_rows
from xmg.space.axes import axis_names
from xmg.transforms.chain import as_chain
from xmg.transforms.contract import marginal_tables

FOLDS = 5  # that a refit takes, unless told
FEW_GROUPS = 10  # which a refit leaves out one by one
_AUTOMATIC: Document = {"weights": {}}  # the arguments whose automatic value is not None


def groups_of(
    fit: DomainModel, by: Groups | None, block: Lengths | None, folds: int | None, seed: int
) -> Array:
    """A number from 0 for each of its samples, in their order."""
    samples = SampleSet.of(fit.values)
    return samples.in_source_order(validation_groups(samples, folds, by, block, seed))


def labels_in(fit: DomainModel, by: Groups | None, row_count: int | None) -> Groups | None:
    """Those of its samples, from labels for all the rows of the table that it was fitted to."""
    if by is None or isinstance(by, str):
        return None if by == "sample" else by
    if isinstance(by, xr.DataArray) and axis_names(by):
        return by
    if fit.rows is None:
        raise InputError(
            "This model was saved without its samples' row numbers. Give by as a DataArray with "
            "their coordinates."
        )
    labels = np.asarray(by)
    if labels.shape != (row_count,):
        raise InputError(
            f"by has shape {labels.shape}. Give one group for each of the {row_count:,} rows that "
            "the model was fitted to."
        )
    return labels[fit.rows]


def refit_arguments(arguments: Document | None, refit: bool | Sequence[str]) -> Document:
    """Those of the fit. The ones that `refit` names are automatic again."""
    if arguments is None:
        raise InputError(
            "This model was saved without the arguments of its fit, so it cannot be fitted again. "
            "Call MultiGaussian.fit, and validate that."
        )
    names = [] if isinstance(refit, bool | np.bool_) else drift_names(refit, "refit")
    automatic = [choice(name, "An entry of refit", REFITTED) for name in names]
    return {**arguments, **{name: _AUTOMATIC.get(name) for name in automatic}}


def refitted_summary(
    fit: DomainModel, arguments: Document, groups: Array, folded: bool
) -> xr.Dataset:
    """Each fold predicted by a model that has never seen it. Unless `folded`, groups are dealt."""
    settings = Settings.of(arguments)
    if isinstance(settings.search, Mapping):
        settings = replace(settings, search=settings.search.get(str(fit.domain)))
    if fit.flattening is not None:  # a hole that is left out has no intercept
        followed: Followed | Flattening = (
            INTERCEPTS if fit.flattening.from_intercepts else fit.flattening
        )
        settings = replace(settings, followed={fit.domain: followed})
    if fit.borrowed is not None:
        settings = replace(settings, partly_soft=fit.borrowed.marginal)
    if not folded and groups.max() >= FEW_GROUPS:
        groups = dealt(groups, FOLDS, settings.seed)
    samples = _samples_of(fit, declustered=settings.declustering is not None)
    names = [name for name in arguments["covariates"] if name in fit.values.coords]
    covariates = covariate_columns(samples, dict.fromkeys(names))
    scored_rows = np.arange(len(groups))[
        some_rows(fit.scores.array, VALIDATED_SAMPLES, settings.seed)
    ]
    rows, predictions = [], []
    for fold in np.unique(groups[scored_rows]):
        training = samples.take(np.flatnonzero(groups[samples.rows] != fold))
        rows.append(scored_rows[groups[scored_rows] == fold])
        try:
            with silenced():  # the fit to all the samples has given them
                (model,) = fit_domains(training, covariates, "error", (), settings)
                model = replace(model, borrowed=_borrowed_without(fit, groups, fold))
                predictions.append(_predicted(model, fit, rows[-1]))
        except InputError as error:
            remedy = " Leave out less at a time, or validate without refit."
            raise InputError("Fitted again without one fold: ", error, remedy) from None
    post = xr.concat(predictions, "sample").isel(sample=np.argsort(np.concatenate(rows)))
    return scored(post, fit.observed.isel(sample=scored_rows))


def _borrowed_without(fit: DomainModel, groups: Array, fold: int) -> Borrowed | None:
    if fit.borrowed is None:
        return None
    return fit.borrowed.rows(groups_of_borrowed(fit.borrowed.values, fit.values, groups) != fold)


def _samples_of(fit: DomainModel, declustered: bool) -> SampleSet:
    weights = None if declustered or VARIABLE in fit.weights.dims else fit.weights.values
    samples = sample_set(fit.values, list(map(str, fit.values)), weights, None, None)
    if fit.deviations is not None:
        samples = replace(samples, errors=fit.deviations[samples.rows] ** 2)
    if fit.domain is None:
        return samples
    return replace(samples, domains=np.full(len(samples.rows), fit.domain, object))


def _predicted(model: DomainModel, fit: DomainModel, rows: Array) -> xr.Dataset:
    """The distributions of what was measured at those samples, errors included."""
    held = fit.values.isel(sample=rows)
    blocks = BlockModel.of(held, model.values, None)
    kriged = krige_domains([replace(model, domain=None)], blocks, None, "auto", False).compute()
    if fit.deviations is not None:
        tables = marginal_tables(as_chain(model.transform), list(map(str, held)))
        errors = error_variances(held, tables, fit.deviations[rows], model.scores.array)
        if errors is not None:
            kriged["kriging_variance"].values += errors.values.T.reshape(
                kriged.kriging_variance.shape
            )
            if "kriging_covariance" in kriged:
                np.einsum("vvc->vc", kriged["kriging_covariance"].values)[:] += errors.values.T
    return distributions_of(kriged, model.transform)
