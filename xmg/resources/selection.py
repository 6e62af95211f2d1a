"""How ore is told from waste: by each block's true grade, or by its estimate."""

from collections.abc import Sequence

import xarray as xr

from xmg.core.checks import choice
from xmg.core.errors import InputError
from xmg.core.metadata import ResultRecord, variable_names
from xmg.resources.totals import by_variable

PERFECT, ESTIMATE = "perfect", "estimate"


def selections_of(selection: str | Sequence[str]) -> list[str]:
    listed = list(selection) if isinstance(selection, list | tuple) else [selection]
    if not listed:
        raise InputError('selection is empty. Give "perfect", "estimate" or both.')
    return list(dict.fromkeys(choice(name, "selection", (PERFECT, ESTIMATE)) for name in listed))


def selected(post: xr.Dataset, selection: str) -> tuple[xr.Variable, xr.Variable]:
    """In each cell, as `by_variable`: the proportion that is ore at each cutoff, and its metal.

    A block that is chosen on its estimate is expected to yield just that.
    """
    prob = by_variable(post, "prob_above")
    if selection == PERFECT:
        return prob, by_variable(post, "metal_above")
    means = grades = by_variable(post, "local_mean")
    if (primary := ResultRecord.of(post).cutoff_on) is not None:
        if primary not in (names := variable_names(post)):
            raise InputError(f"The cutoffs are on {primary}, whose estimates are gone. Keep them.")
        grades = means[names.index(primary)]
    is_ore = 0 * prob + (grades > post["cutoff"].variable)  # NaN wherever that is
    return is_ore, is_ore * means
