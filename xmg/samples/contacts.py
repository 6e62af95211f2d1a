"""Where domains meet, as far as their samples tell; and how far each sample is from there."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from xmg.core.checks import Array

_CANDIDATES = 4  # samples of the other domain that each one may face


@dataclass(frozen=True)
class Contacts:
    points: Array  # of all the samples
    domains: Array  # each one's name
    tree: cKDTree

    @classmethod
    def of(cls, points: Array, domains: Array) -> "Contacts":
        centred = points - points.mean(axis=0)
        return cls(centred, domains, cKDTree(centred))

    def between(self, first: str, second: str) -> Array:
        """Points of their contact: midway between two samples that no other is nearer to.

        Down a hole that is the logged contact, if the samples on both sides are equally long.
        """
        sides = [self.points[self.domains == name] for name in (first, second)]
        middles, radii = [], []
        for near, far in (sides, sides[::-1]):
            ranks = np.arange(min(_CANDIDATES, len(far))) + 1
            gaps, rows = cKDTree(far).query(near, ranks)
            middles.append(((near[:, None] + far[rows]) / 2).reshape(-1, 3))
            radii.append(gaps.ravel() / 2)
        every = np.vstack(middles)
        is_open = self.tree.query(every)[0] >= np.concatenate(radii) * (1 - 1e-9)
        return np.unique(every[is_open], axis=0)

    def distances(self, first: str, second: str) -> list[Array]:
        """From the samples of each to their contact; infinite if they have none."""
        contact = cKDTree(self.between(first, second))
        sides = (self.points[self.domains == name] for name in (first, second))
        return [
            contact.query(side)[0] if contact.n else np.full(len(side), np.inf) for side in sides
        ]
