"""A tree of categories: each list in it is one latent variable, cut by thresholds."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtri

from xmg.core.checks import Array
from xmg.core.errors import InputError, listing


def leaves(tree: Any) -> list[Any]:
    """The categories, from left to right."""
    return [leaf for branch in tree for leaf in leaves(branch)] if _splits(tree) else [tree]


def _splits(tree: Any) -> bool:
    return isinstance(tree, list | tuple)


def category_numbers(values: Array, categories: list[Any]) -> Array:
    """Each sample's place among the categories; NaN where it has none."""
    if len(set(categories)) < len(categories):
        raise InputError("A category stands twice in the tree. Give each once.")
    numbers = dict(zip(categories, range(len(categories))))
    present = {value for value in values.tolist() if value == value and value not in (None, "")}
    if absent := present - set(numbers):
        raise InputError(
            f"The tree lacks the category {listing(sorted(map(repr, absent)))}. Add it."
        )
    if unseen := [repr(category) for category in categories if category not in present]:
        raise InputError(f"No sample has the category {listing(unseen)}. Take it out of the tree.")
    return np.array([numbers.get(value, np.nan) for value in values.tolist()], float)


@dataclass(frozen=True)
class Split:
    """Branch i holds the categories from edges[i] up to edges[i + 1]."""

    edges: Array
    thresholds: Array

    def branch(self, numbers: Array) -> Array:
        """NaN for the categories that are not under this split."""
        inside = (numbers >= self.edges[0]) & (numbers < self.edges[-1])
        return np.where(inside, np.searchsorted(self.edges, numbers, "right") - 1, np.nan)

    def limits(self, branches: Array) -> Array:
        ends = np.concatenate([[-np.inf], self.thresholds, [np.inf]])
        return ends[branches.astype(int)[:, None] + [0, 1]]


def splits_of(tree: Any, proportions: Array, first: int = 0) -> list[Split]:
    """Parents before their branches, and otherwise from left to right."""
    if not _splits(tree) or len(tree) < 2:
        raise InputError(
            f"{tree!r} in the tree splits nothing. Give a list of two or more branches."
        )
    edges = first + np.cumsum([0, *(len(leaves(branch)) for branch in tree)])
    cumulative = np.cumsum([proportions[a:b].sum() for a, b in itertools.pairwise(edges)])
    splits = [Split(edges, ndtri(cumulative[:-1] / cumulative[-1]))]
    for branch, start in zip(tree, edges):
        splits += splits_of(branch, proportions, int(start)) if _splits(branch) else []
    return splits


@dataclass(frozen=True)
class Truncation:
    """A job: latent values of (split, cell) to the code of a category."""

    splits: list[Split]
    codes: Array

    def __call__(self, latent: Array) -> dict[str, Array]:
        numbers = np.zeros(latent.shape[1], np.int64)  # the first category of the branch so far
        for split, values in zip(self.splits, latent):
            here = numbers == split.edges[0]
            numbers[here] = split.edges[np.searchsorted(split.thresholds, values[here])]
        return {"codes": np.where(np.isnan(latent[0]), np.nan, self.codes[numbers])}


# Each branch is a category, or has branches of its own.
Branches: TypeAlias = Sequence["str | float | Branches"]
