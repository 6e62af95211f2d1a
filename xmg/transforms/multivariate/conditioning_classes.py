"""Nested classes of equal weight, on which a conditional transform conditions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xmg.core.checks import Array, whole
from xmg.core.errors import InputError

_LEAST = 5  # samples in a class
_AIM = 25


@dataclass(frozen=True)
class Classes:
    """Each parent variable splits every class of the parents before it."""

    edges: list[Array]  # for each parent: (class so far, bins - 1)

    @classmethod
    def fit(cls, parents: Array, weights: Array, bins: int | None, name: str) -> "Classes":
        depth, count = parents.shape
        if bins is None:
            bins = int(np.clip((count / _AIM) ** (1 / max(depth, 1)), 1, 10))
        if count < _LEAST * whole(bins, "bins") ** depth:
            raise InputError(
                f"Too few samples for the bins of {name}: {count} in {bins**depth} classes, which "
                f"need {_LEAST} each. Lower bins or parents."
            )
        classes = cls([])
        for level, parent in enumerate(parents):
            member = classes.of(parents)
            cuts = [
                _cuts(parent[member == c], weights[member == c], bins) for c in range(bins**level)
            ]
            classes.edges.append(np.array(cuts).reshape(bins**level, bins - 1))
        return classes

    @property
    def count(self) -> int:
        return int(np.prod([level.shape[1] + 1 for level in self.edges]))

    def of(self, parents: Array) -> Array:
        member = np.zeros(parents.shape[1], np.int64)
        for level, parent in zip(self.edges, parents):
            inner = np.zeros_like(member)
            for edge in level.T:
                inner += parent > edge[member]
            member = member * (level.shape[1] + 1) + inner
        return member

    def to_lists(self) -> list[Any]:
        return [level.tolist() for level in self.edges]

    @classmethod
    def from_lists(cls, edges: list[Any]) -> "Classes":
        return cls([np.array(level, float) for level in edges])


def _cuts(values: Array, weights: Array, bins: int) -> Array:
    """Edges midway between samples, so that rounding moves no sample to another class.

    Where ties or heavy weights leave too few samples for a class it stays empty, at the top.
    """
    unique, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    cumulative = np.cumsum(np.bincount(inverse, weights))
    before = np.cumsum(counts)
    cuts = np.full(bins - 1, 1e300)
    taken = 0
    for k in range(bins - 1):
        allowed = np.flatnonzero((before >= taken + _LEAST) & (before <= len(values) - _LEAST))
        if allowed.size:
            gaps = np.abs(cumulative[allowed] - cumulative[-1] * (k + 1) / bins).round(12)
            at = allowed[gaps.argmin()]
            cuts[k], taken = (unique[at] + unique[at + 1]) / 2, before[at]
    return cuts
