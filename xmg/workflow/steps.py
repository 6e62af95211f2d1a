"""The steps of a fitted model's transform, and its rule for tied values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, listing
from xmg.transforms.chain import Step
from xmg.transforms.marginals import Marginals
from xmg.transforms.masses import on_spike
from xmg.transforms.normal_score import NormalScore
from xmg.workflow.choices import Choice

INEQUALITY = "inequality"
_LARGE_SPIKE = 0.1
_WITH_TIES = ("nscore", "ppmt", "stepwise")


def has_large_spike(values: Array) -> bool:
    known = values[~np.isnan(values)]
    counts = np.unique(known[on_spike(known)], return_counts=True)[1]
    return bool(counts.max(initial=0) >= max(_LARGE_SPIKE * len(known), 10))


def automatic_ties(spiked: bool, separate: bool, model_given: bool) -> Choice:
    """`separate` says that the scores themselves can be kriged, around one mean."""
    if separate and (spiked or not model_given):
        return Choice(INEQUALITY, "A value on a spike says only that its score lies within limits.")
    if model_given and not spiked:
        return Choice("spatial", "Under a given model, ties take the order of their surroundings.")
    return Choice("random", "Any other order of ties would pass for spatial structure.")


def automatic_steps(count: int, cokriging: bool, incomplete: bool) -> Choice:
    if count == 1:
        return Choice(["nscore"], "A normal score makes one variable Gaussian.")
    if cokriging:
        return Choice(["nscore"], "Cokriging models the correlation between the scores itself.")
    if incomplete:
        return Choice(["nscore"], "Some values are blank or inexact, which PCA cannot take.")
    return Choice(["nscore", "pca"], "PCA decorrelates the scores, so that each is kriged alone.")


def listed_steps(steps: Any) -> list[Any]:
    return list(steps) if isinstance(steps, Sequence) and not isinstance(steps, str) else [steps]


def is_tables(steps: Any) -> bool:
    """Whether the steps are one normal score for each variable, and nothing else."""
    listed = listed_steps(steps)
    return len(listed) == 1 and (_named(listed[0])[0] == "nscore" or bool(_tables(listed[0])))


def starts_with_nscore(steps: Any) -> bool:
    return any(_named(step)[0] == "nscore" for step in listed_steps(steps)[:1])


def with_options(steps: Any, ties: str, seed: int, tables: Mapping[str, Any]) -> list[Step]:
    """The steps, with `ties` and `seed` for each that takes scores and has none of its own.

    The options of the `tables` are in original units, so they belong to a first step only.
    """
    if tables and not starts_with_nscore(steps):
        raise InputError(
            f"The options {listing(tables)} are for a first step that fits a normal score, "
            "and there is none. Put them in the options of a step."
        )
    rule = {"ties": "middle" if ties == INEQUALITY else ties, "seed": seed}
    completed: list[Step] = []
    for step in listed_steps(steps):
        name, own = _named(step)
        if name in _WITH_TIES:
            step = name, {**rule, **({} if completed else tables), **own}
        elif fitted := _tables(step):
            step = Marginals(fitted, **rule)  # type: ignore[arg-type]
        completed.append(step)
    return completed


def _named(step: Any) -> tuple[str | None, Mapping[str, Any]]:
    """The name and the options of a step that is still to be fitted."""
    match step:
        case str(name):
            return name.lower(), {}
        case [str(name), Mapping() as options]:
            return name.lower(), options
    return None, {}


def _tables(step: Any) -> list[NormalScore]:
    listed = list(step) if isinstance(step, list | tuple) else [step]
    return listed if all(isinstance(table, NormalScore) for table in listed) else []
