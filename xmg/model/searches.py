"""The search neighbourhood of a fitted model: as given, or chosen by leaving holes out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from xmg.core.checks import Array, instance
from xmg.core.errors import InputError, suggest
from xmg.core.labels import ByDomain
from xmg.model.choices import Choice
from xmg.model.domain_model import DomainModel
from xmg.model.scores import Scores
from xmg.search.neighbourhood import Search
from xmg.variography.model import Model

_COKRIGED = 120  # values in a system, over all the variables


def automatic_search(cokriged: int) -> Choice:
    """For a system of so many variables."""
    most = int(np.clip(_COKRIGED // cokriged, 10, 40))
    if most == 40:
        return Choice(Search(), "Samples beyond the nearest 40 get next to no weight.")
    return Choice(Search(most), f"The nearest {most} of each variable keep the work quick.")


def searches_by_domain(
    requested: Search | Mapping[str, Search] | None, domains: Sequence[str | None]
) -> dict[str | None, Search]:
    if requested is None:
        return {}
    if not isinstance(requested, Mapping):
        instance(requested, Search, "search")
        return dict.fromkeys(domains, requested)
    searches: dict[str | None, Search] = {}
    for name, search in ByDomain(requested).items():
        if name not in domains:
            named = [domain for domain in domains if domain is not None]
            raise InputError(f"search names {name!r}, which is no domain. {suggest(name, named)}")
        instance(search, Search, "search")
        searches[name] = search
    return searches


_PER_HOLE = (None, 13, 8, 5)  # from the loosest; with fewer, a block would lose its own hole
_TOLERANCE = 1.01  # a looser limit is kept while its squared error is within this of the best
_FEWEST_HOLES = 6
_JUDGED = 1500  # samples, in each domain


def with_limit_per_hole(fits: Sequence[DomainModel], seed: int) -> list[DomainModel]:
    """With the most samples from one hole that predict whole holes best, where no search is given.

    Along closely sampled holes the nearest samples all come from two or three of them.
    """
    errors = np.zeros(len(_PER_HOLE))
    automatic = [fit for fit in fits if "search" in fit.choices]
    for fit in automatic:
        for factor, model in fit.direct_models.items():
            errors += _errors_by_limit(fit.scores, factor, model, fit.search, seed)
    limit = _PER_HOLE[np.argmax(errors <= _TOLERANCE * errors.min())]
    if limit is None:
        return list(fits)
    gain = 1 - errors[_PER_HOLE.index(limit)] / errors[0]
    reason = f"At most {limit} from a hole lower the squared error of left-out holes by {gain:.0%}."

    def limited(fit: DomainModel) -> DomainModel:
        search = replace(fit.search, max_per_hole=limit)
        return replace(
            fit, search=search, choices={**fit.choices, "search": Choice(search, reason)}
        )

    return [limited(fit) if "search" in fit.choices else fit for fit in fits]


def _errors_by_limit(scores: Scores, factor: str, model: Model, search: Search, seed: int) -> Array:
    """Sums of squares, in sills. They are 0 where there are too few holes to tell."""
    samples = scores.samples(factor)[0]
    holes = samples.holes
    if holes is None or len(np.unique(holes)) < _FEWEST_HOLES or not model.structures:
        return np.zeros(len(_PER_HOLE))
    observed = scores.observed(samples, factor, model)
    residuals = observed.values - observed.drift
    some = np.sort(np.random.default_rng(seed).permutation(len(holes))[:_JUDGED])
    truth = residuals[some]
    if observed.errors.any():  # what can be expected of each, given itself and all the others
        truth = observed.system_at_samples().estimate(observed.points[some], residuals)[0][:, 0]
    excluded = np.column_stack([holes[some], holes[some]])
    errors = []
    for limit in _PER_HOLE:
        system = observed.system(replace(search, max_per_hole=limit), holes=holes, groups=holes)
        estimates = system.estimate(observed.points[some], residuals, excluded)[0]
        errors.append(((estimates[:, 0] - truth) ** 2).sum())
    return np.array(errors) / model.sill * len(holes) / len(some)
