"""The steps of a fitted model's transform."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from xmg.core.errors import InputError, listing
from xmg.transforms.chain import Step
from xmg.transforms.marginals import Marginals
from xmg.transforms.normal_score import NormalScore
from xmg.workflow.choices import Choice


def automatic_steps(values: xr.Dataset, cokriging: bool) -> Choice:
    if len(values) == 1:
        return Choice(["nscore"], "A normal score makes one variable Gaussian.")
    if cokriging:
        return Choice(["nscore"], "Cokriging models the correlation between the scores itself.")
    if any(column.isnull().any() for column in values.values()):
        return Choice(
            ["nscore"],
            "Some samples lack a variable, which PCA needs, so the scores count as independent.",
        )
    return Choice(["nscore", "pca"], "PCA decorrelates the scores, so that each is kriged alone.")


def with_options(steps: Any, ties: str, seed: int, tails: Mapping[str, Any]) -> list[Step]:
    """The steps, with `ties` and `seed` for each normal score that has none of its own.

    The tails are in original units, so they belong to a first step only.
    """
    listed = isinstance(steps, Sequence) and not isinstance(steps, str)
    completed: list[Step] = []
    for step in steps if listed else [steps]:
        own = _options_of_nscore(step)
        first = not completed
        if first and tails and own is None:
            raise InputError(
                f"The tails ({listing(tails)}) are for a first step that fits a normal score, "
                "and there is none. Put them in the options of a step."
            )
        if own is not None:
            step = "nscore", {"ties": ties, "seed": seed, **(tails if first else {}), **own}
        elif isinstance(step, NormalScore):
            step = Marginals([step], ties, seed)
        elif isinstance(step, list | tuple) and all(isinstance(t, NormalScore) for t in step):
            step = Marginals(step, ties, seed)
        completed.append(step)
    return completed


def _options_of_nscore(step: Any) -> Mapping[str, Any] | None:
    """None for any step but a normal score that is still to be fitted."""
    match step:
        case "nscore":
            return {}
        case ["nscore", Mapping() as options]:
            return options
    return None
