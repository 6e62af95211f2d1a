"""Warns where the samples cannot decide what a fitted model takes from them."""

import math

import numpy as np
from scipy.special import ndtri

from xmg.core.errors import advice, listing, warn
from xmg.core.quantities import units_of
from xmg.core.round_numbers import amount_text
from xmg.model.domain_model import DomainModel
from xmg.model.variogram_models import FEW_SAMPLES
from xmg.samples.censoring import flag_name, flag_names

_MOSTLY = 0.8  # of the weight, below the limit of detection
_HUGE = 8.0  # a deviation from the median, over the next largest
_CARRIED = 1 / 3  # the part of the mean deviation that such values may hold in silence
_HUGE_COUNT = 3  # the most of them that are looked for
_BIAS = 0.2  # of a variable's mean score, from where it was assayed
_SPENT = 0.8  # of the samples, that the covariates leave as degrees of freedom
_AMPLE = 100  # degrees of freedom
_SIGNIFICANT = 4.0  # standard errors


def warn_of_samples(fit: DomainModel, model_given: bool) -> None:
    cautions = [_few_samples(fit, model_given), _no_structure(fit, model_given)]
    for name in map(str, fit.values):
        cautions += [
            _huge_values(fit, name),
            _mostly_undetected(fit, name),
            _selective_assays(fit, name),
        ]
    for caution in filter(None, cautions):
        warn(_where(fit), caution)


def _is_fitted(fit: DomainModel, model_given: bool) -> bool:
    """Whether its variogram models come from the samples."""
    return not model_given and not fit.is_constant


def _few_samples(fit: DomainModel, model_given: bool) -> str | None:
    counts = {str(name): int(column.count()) for name, column in fit.values.items()}
    few = [f"{count} samples of {name}" for name, count in counts.items() if count < FEW_SAMPLES]
    if not few or not _is_fitted(fit, model_given):
        return None
    return (
        f"Only {listing(few)} are too few to show a histogram and a variogram, so the results "
        "are rough, and their intervals wide. Sample more, or give a model from a similar site."
    )


def _no_structure(fit: DomainModel, model_given: bool) -> str | None:
    """Covariates may have explained all the structure that there is."""
    has_structure = any(model.structures for model in fit.models.values())
    if has_structure or fit.scores.drift or not _is_fitted(fit, model_given):
        return None
    return (
        "The samples show no spatial structure: they say nothing of their neighbours. "
        "Estimates will stay at the mean. Check the coordinates, or sample more closely."
    )


def _huge_values(fit: DomainModel, name: str) -> str | None:
    known = fit.values[name].notnull().values
    values, weights = fit.values[name].values[known], fit.weights_of(name).values[known]
    if len(values) < FEW_SAMPLES:
        return None
    deviations = np.abs(values - np.median(values))
    order = np.argsort(-deviations)
    largest = deviations[order[: _HUGE_COUNT + 1]]
    gaps = np.flatnonzero(largest[:-1] > _HUGE * largest[1:])
    if not gaps.size:
        return None
    huge, others = np.split(order, [gaps[-1] + 1])
    if (
        weights[huge] @ deviations[huge] <= _CARRIED * (weights @ deviations)
        or not weights[others].any()
    ):
        return None
    units = units_of(fit.values[name])
    means = (np.average(values[rows], weights=weights[rows]) for rows in (order, others))
    with_them, without = (amount_text(mean, units) for mean in means)
    listed = listing(amount_text(value, units) for value in values[huge])
    return (
        f"The mean of {name} rests on {listed}: it is {with_them}, and {without} from the other "
        f"{len(others):,} samples. The estimates of all cells follow it. Check for a missing-value "
        "code or a wrong unit; if it is real, cap it, or give it a domain of its own."
    )


def _mostly_undetected(fit: DomainModel, name: str) -> str | None:
    if flag_name(name) not in flag_names(fit.values):
        return None
    below = fit.values[flag_name(name)].where(fit.values[name].notnull())
    proportion = float(below.weighted(fit.weights_of(name).fillna(0)).mean())
    if proportion < _MOSTLY:
        return None
    return (
        f"{proportion:.0%} of {name} is below the limit of detection, where an even spread down to "
        "0 is assumed. Means and low quantiles rest on that shape. Use the probabilities of "
        "cutoffs at or above the limit, or assay to a lower one."
    )


def _selective_assays(fit: DomainModel, name: str) -> str | None:
    """Where it is missing just where a variable that goes with it is low, or high."""
    assayed = fit.values[name].notnull().values
    if assayed.all():
        return None
    biases = {str(other): _bias_by(fit, name, str(other)) for other in fit.values if other != name}
    other = max(biases, key=lambda other: abs(biases[other]))
    if abs(biases[other]) < _BIAS:
        return None
    side = "high" if biases[other] > 0 else "low"
    return (
        f"{name} was assayed selectively, as the values of {other} where it is blank show. Its "
        f"histogram comes from those assays alone, so its estimates are too {side} elsewhere. Fit "
        f"{name} by itself with a map of {other} as a covariate, or mask where it has no assays."
    )


def _bias_by(fit: DomainModel, name: str, other: str) -> float:
    """How far its mean score is too high, by the other's scores at its samples and at all."""
    table = fit.values[[name, other]].reset_coords(drop=True).to_dataframe()
    scores = ndtri(table.rank() / (table.count() + 1))
    both, blank = scores.notna().all(axis=1), scores[name].isna() & scores[other].notna()
    if min(both.sum(), blank.sum()) < FEW_SAMPLES:
        return 0.0
    gap = scores[other][both].mean() - scores[other][blank].mean()
    if abs(gap) < _SIGNIFICANT * math.sqrt(1 / both.sum() + 1 / blank.sum()):
        return 0.0
    means = [
        np.average(scores[other][rows], weights=fit.weights_of(variable).values[rows] + 1e-12)
        for variable, rows in ((name, both), (other, both | blank))
    ]
    return float(np.nan_to_num(scores[name].corr(scores[other])) * (means[0] - means[1]))


def warn_of_optimism(fit: DomainModel) -> None:
    """Cross-validation keeps the table, the model and the priors, which have seen each sample."""
    count = int(fit.scores.array.count("sample").min())
    freedom = min(fit.local.freedom, default=math.inf)
    if fit.scores.drift and freedom < min(_SPENT * count, _AMPLE):
        warn(
            _where(fit), f"With {len(fit.scores.drift)} covariates for {count} samples, validation "
            "is optimistic: the table and the model were fitted to the samples that it leaves "
            "out. ",
            advice("Pass {refit} for true errors.", refit=True),
        )  # fmt: skip


def _where(fit: DomainModel) -> str:
    return "" if fit.domain is None else f"Domain {fit.domain}: "
