"""The tail models of a normal-score table, as in GSLIB's BACKTR."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array, choice, number, positive
from xmg.core.errors import InputError, advice
from xmg.transforms.anamorphosis.lookup_kernel import Tail


def check_tail(tail: Any, name: str) -> Any:
    """The tail as "linear", or as a pair of a model and its w."""
    kinds = ("linear", "power", "hyperbolic") if name == "upper_tail" else ("linear", "power")
    parts = tuple(tail) if isinstance(tail, list | tuple) and tail else (tail,)
    if choice(parts[0], name, kinds) == "linear" and len(parts) == 1:
        return "linear"
    if len(parts) != 2 or parts[0] == "linear":
        raise InputError(f'{name} is {tail!r}. Give "linear", or a pair such as ("power", 2.5).')
    w = positive(parts[1], f"The w of {name}")
    if parts[0] == "hyperbolic" and w < 1:
        raise InputError(f"The w of a hyperbolic tail is {w:g}. Give 1 or more.")
    return parts[0], w


def make_tail(model: Any, score: float, value: float, limit: Any, side: int) -> Tail:
    """`side` is -1 for the lower tail and 1 for the upper."""
    name, end = ("zmin", "lowest") if side < 0 else ("zmax", "highest")
    kind, w = ("power", 1.0) if model == "linear" else model
    if kind == "hyperbolic" and (limit is None or value <= 0):
        raise InputError(
            advice("A hyperbolic tail needs zmax, and a positive highest value. Give {zmax}.")
        )
    limit = value if limit is None else number(limit, name)
    if side * (limit - value) < 0:
        raise InputError(f"{name} is {limit:g}, but the {end} value is {value:g}. Widen {name}.")
    mass = max(float(ndtr(-side * score)), 1e-300)
    return Tail(float(score), float(value), float(limit), mass, 1 / w, kind == "hyperbolic")


def tail_scores(tail: Tail, z: Array, side: int) -> Array:
    """The scores of values that lie between the end of the table and the limit."""
    if tail.hyperbolic:
        rest = (tail.value / z) ** (1 / tail.exponent)
    elif side > 0:
        rest = 1 - ((z - tail.value) / (tail.limit - tail.value)) ** (1 / tail.exponent)
    else:
        rest = ((z - tail.limit) / (tail.value - tail.limit)) ** (1 / tail.exponent)
    return -side * ndtri(rest * tail.mass)


def tail_edges(tail: Tail, side: int) -> Array:
    """Scores that cut a tail into smooth panels, outwards to where it has reached its limit."""
    if tail.limit == tail.value:
        return np.empty(0)
    if tail.hyperbolic:
        rest = (tail.value / tail.limit) ** (1 / tail.exponent)
    else:
        rest = 1e-17 ** (1 / tail.exponent) if side < 0 else 1e-17 / max(tail.exponent, 1)
    length = max(-ndtri(max(rest * tail.mass, 1e-300)) - side * tail.score, 1e-9)
    steepness = (1 + abs(tail.score)) * (max(tail.exponent, 1) if side < 0 else 1)
    offsets = np.linspace(0, length, int(length * max(steepness, 4)) + 2)[1:]
    if side > 0 and not tail.hyperbolic and tail.exponent != 1:  # a root: singular where it starts
        offsets = np.append(offsets[0] * 0.5 ** np.arange(36, 0, -1), offsets)
    return tail.score + side * offsets
