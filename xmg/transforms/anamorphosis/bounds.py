"""Where a table's tails stop: as given, as the quantity demands, or at a guess."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from xmg.core.checks import Array, number
from xmg.core.errors import Message, Option, advice
from xmg.core.quantities import Bounds, Quantity
from xmg.core.round_numbers import amount_text

_PILE = 0.25  # of a cell's distribution, on a bound
_BEYOND = 0.1  # the score by which such a cell lies beyond all the samples


def bounds_for(quantity: Quantity, values: Array, tails: Mapping[str, Any]) -> Bounds:
    """Those that were given; or else the quantity's, unless a sample passes them."""
    low, high = quantity.bounds
    low = None if low is not None and values.min() < low else low
    high = None if high is not None and values.max() > high else high
    return Bounds(_given(tails, "zmin", low), _given(tails, "zmax", high))


def _given(tails: Mapping[str, Any], option: str, default: float | None) -> float | None:
    limit = tails.get(option)
    if limit is None:
        return default
    return limit if is_unbounded(limit) else number(limit, option)


def is_unbounded(limit: object) -> bool:
    return isinstance(limit, float) and math.isinf(limit)


class GuessedBound(NamedTuple):
    """One that neither the user nor the unit vouches for."""

    option: str  # "zmin" or "zmax"
    value: float
    score: float  # from which values lie on it, or are pressed against it
    outermost: float  # the score of the last sample at that end
    is_end: bool = False  # whether it is only where the table ends

    def cells_beyond(self, means: Array) -> Array:
        """Those whose mean score lies beyond that of every sample."""
        if self.option == "zmin":
            return np.flatnonzero(means < self.outermost - _BEYOND)
        return np.flatnonzero(means > self.outermost + _BEYOND)

    def is_piled_on(self, means: Array, variances: Array) -> bool:
        """By any of those, from the means and variances of their scores."""
        past = self.score - means if self.option == "zmin" else means - self.score
        return bool((ndtr(past / np.sqrt(np.maximum(variances, 1e-12))) > _PILE).any())

    def message(self, quantity: Quantity) -> Message:
        direction, limit = ("below", -math.inf) if self.option == "zmin" else ("above", math.inf)
        unbounded = Option(self.option, limit)
        value = amount_text(self.value, quantity.units)
        fault = (
            f"In some cells the distribution of {quantity.name or 'the value'} piles up on {value}"
        )
        effect = "They look more certain than they are."
        if self.is_end:
            remedy = unbounded, advice(" with {smooth}, or a limit that holds.", smooth=True)
            return Message(f"{fault}, which is only the end of its table. {effect} Give ", *remedy)
        return Message(
            f"{fault}, a bound that xmg only guessed, as no sample is {direction} it. {effect} ",
            "If values can pass it, give ", unbounded,
            "" if quantity.units else advice(", or their unit, as in {units}", units="degC"),
            ". If they cannot, confirm ", Option(self.option, self.value), ".",
        )  # fmt: skip


def has_true_zero(quantity: Quantity, bounds: Bounds) -> bool:
    """False on a scale such as that of temperature, whose 0 is a convention."""
    return bounds.low == 0 or -np.inf not in (bounds.low, quantity.bounds.low)
