"""Fits all the domains, until only covariates that help are left."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from xmg.core.by_domain import ByDomain
from xmg.core.checks import Array, instance
from xmg.core.errors import InputError, suggest
from xmg.space.search import Search
from xmg.workflow.choices import Choice
from xmg.workflow.covariates import covariate_choice, idlest_covariate
from xmg.workflow.domain_fit import DomainSamples
from xmg.workflow.local_variance import LocalVariance
from xmg.workflow.part import Part
from xmg.workflow.samples import FitSamples
from xmg.workflow.scores import Scores
from xmg.workflow.settings import Settings


def fit_parts(
    samples_with: Callable[[Sequence[str]], FitSamples], covariates: Sequence[str], given: Settings
) -> tuple[Part, ...]:
    """Covariates that do not help go one by one, and then all is fitted as if without them."""
    kept = list(covariates)
    while True:
        samples = samples_with(kept)
        rows = samples.rows_by_domain()
        settings = given.settled(samples, rows, bool(covariates))
        parts = _fit_domains(samples, rows, settings, kept)
        before = list(kept)
        while (idle := idlest_covariate(_with_drift(parts, kept), kept, given.seed)) is not None:
            kept.remove(idle)
        if kept == before:
            break
    chosen = {"covariates": covariate_choice(covariates, kept)} if covariates else {}
    return tuple(_finished(part, settings, chosen) for part in parts)


def _with_drift(parts: Sequence[Part], covariates: Sequence[str]) -> list[Part]:
    def narrowed(scores: Scores) -> Scores:
        return replace(scores, drift=[name for name in scores.drift or () if name in covariates])

    return [replace(part, scores=narrowed(part.scores)) for part in parts]


def _finished(part: Part, settings: Settings, chosen: Mapping[str, Choice]) -> Part:
    part = replace(part, choices={**part.choices, **chosen})
    if not settings.local_variance:
        return part
    by_hole = settings.choices["by"].value == "hole"
    local = LocalVariance.fit(part.scores, part.own_models, by_hole, settings.seed)
    return replace(part, local=local)


def _fit_domains(
    samples: FitSamples, rows_by_domain: Mapping[str | None, Array], settings: Settings,
    covariates: Sequence[str],
) -> list[Part]:  # fmt: skip
    searches = _searches(settings.search, list(rows_by_domain))
    parts = []
    for domain, rows in rows_by_domain.items():
        weights = None if samples.weights is None else samples.weights.isel(sample=rows)
        errors = {str(name): own.values[rows] for name, own in samples.errors.items()}
        own = DomainSamples(domain, samples.values.isel(sample=rows), weights, errors, covariates)
        try:
            parts.append(own.fit(settings, searches.get(domain)))
        except InputError as error:
            if domain is None:
                raise
            raise InputError(f"Domain {domain}: {error}") from None
    if len({tuple(part.models) for part in parts}) > 1:
        raise InputError(
            "The domains' transforms give different factors. Fix their number in the steps."
        )
    settings.modeller.given.check_keys(rows_by_domain, parts[0].models)
    return parts


def _searches(
    given: Search | Mapping[str, Search] | None, domains: Sequence[str | None]
) -> dict[str | None, Search]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        instance(given, Search, "search")
        return dict.fromkeys(domains, given)
    searches: dict[str | None, Search] = {}
    for name, search in ByDomain(given).items():
        if name not in domains:
            named = [domain for domain in domains if domain is not None]
            raise InputError(f"search names {name!r}, which is no domain. {suggest(name, named)}")
        instance(search, Search, "search")
        searches[name] = search
    return searches
