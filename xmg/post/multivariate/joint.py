"""The joint local distribution of several variables, a slab of cells at a time."""

import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xmg.compute.graph import Once
from xmg.core.checks import Array
from xmg.core.errors import warn
from xmg.post.kriged import check_scores
from xmg.post.multivariate.covariances import checked
from xmg.post.request import ABOVE

_ENTRIES = 2**17  # of covariance matrices, at a time


def _lock() -> threading.Lock:
    return threading.Lock()


@dataclass(frozen=True)
class Joint:
    """A job: the statistics of several variables, by one route or by two."""

    routes: list[Any]  # a later one overrules an earlier one
    order: list[int]
    names: list[str]
    scores: bool
    shapes: dict[str, tuple[int, ...]]
    slots: list[list[int]]  # where each variable's cutoffs go
    warned: Once[threading.Lock] = field(default_factory=lambda: Once(_lock), compare=False)

    def __call__(self, means: Array, covariances: Array, *dispersions: Array) -> dict[str, Array]:
        results = {
            name: np.full((*shape, means.shape[1]), np.nan) for name, shape in self.shapes.items()
        }
        step = max(_ENTRIES // len(self.slots) ** 2, 64)
        for start in range(0, means.shape[1], step):
            cells: Any = slice(start, start + step)
            m = means[:, cells][self.order].astype(float, copy=False)
            matrices = [
                self._in_order(matrix[..., cells]) for matrix in (covariances, *dispersions)
            ]
            known = ~np.any(
                [np.isnan(a).reshape(-1, m.shape[1]).any(axis=0) for a in (m, *matrices)], 0
            )
            if not known.all():
                cells = start + np.flatnonzero(known)
                m = m[:, known]
                matrices = [matrix[..., known] for matrix in matrices]
            if known.any():
                self._fill(results, cells, m, *(checked(matrix, self.names) for matrix in matrices))
        if (
            "accepted" in results
            and (results["accepted"] == 0).any()
            and self.warned().acquire(False)
        ):
            warn(
                "Some cells have no accepted point, and are NaN. Widen the bounds, or loosen keep."
            )
        return results

    def _in_order(self, matrices: Array) -> Array:
        return matrices[np.ix_(*[self.order] * (matrices.ndim - 1))].astype(float, copy=False)

    def _fill(self, results: dict[str, Array], cells: Any, means: Array, *matrices: Array) -> None:
        if self.scores:
            check_scores(means)
        for route in self.routes:
            by_variable, joint = route(means, *matrices)
            for name in joint.keys() & results.keys():
                results[name][..., cells] = joint[name]
            for v, statistics in enumerate(by_variable):
                for name, array in statistics.items():
                    if name in ABOVE:
                        for slot, row in zip(self.slots[v], array):
                            results[name][v, slot, cells] = row
                    else:
                        results[name][v][..., cells] = array
