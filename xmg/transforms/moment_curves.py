"""A variable's mean and standard deviation as continuous functions of one or two others."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array

_NODES = 1000  # at most, in all


@dataclass(frozen=True)
class MomentCurves:
    """Straight between nodes at the parents' quantiles, and level beyond the last."""

    nodes: list[Array]  # for each parent
    moments: Array  # (*nodes, 2): the mean and the standard deviation

    @classmethod
    def fit(cls, parents: Array, values: Array, weights: Array, bins: int) -> "MomentCurves":
        """At each node a weighted plane through the samples near in score, and their scatter."""
        from scipy.stats import rankdata

        count = max(min(4 * bins + 1, int(_NODES ** (1 / len(parents)))), 2)
        reach = ndtri(1 - 0.5 / len(values))
        levels = ndtr(np.linspace(-reach, reach, count))
        nodes = [np.unique(np.quantile(row, levels, method="inverted_cdf")) for row in parents]
        scores = ndtri((rankdata(parents, axis=1) - 0.5) / len(values))
        node_scores = [
            np.interp(own, np.sort(row), np.sort(score))
            for own, row, score in zip(nodes, parents, scores)
        ]
        scale = parents.std(axis=1, keepdims=True)
        moments = np.empty((*map(len, nodes), 2))
        for index in np.ndindex(moments.shape[:-1]):
            centre = np.array([[own[i]] for own, i in zip(nodes, index)])
            middle = np.array([[own[i]] for own, i in zip(node_scores, index)])
            near = _nearness(((scores - middle) ** 2).sum(axis=0), 1.2 / bins)
            moments[index] = _local((parents - centre) / scale, values, weights * near)
        moments[..., 1] = np.maximum(moments[..., 1], 1e-6 * values.std())
        mean, sd = cls(nodes, moments).at(parents)
        moments[..., 0] += np.average((values - mean) / sd, weights=weights) * moments[..., 1]
        return cls(nodes, moments)

    def at(self, parents: Array) -> tuple[Array, Array]:
        inside = [np.clip(row, own[0], own[-1]) for row, own in zip(parents, self.nodes)]
        lines = RegularGridInterpolator(self.nodes, self.moments, bounds_error=False)
        mean, sd = lines(np.transpose(inside)).T
        return mean, sd

    def to_dict(self) -> dict[str, Any]:
        return {"nodes": [own.tolist() for own in self.nodes], "moments": self.moments.tolist()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "MomentCurves":
        return cls([np.array(own, float) for own in data["nodes"]], np.array(data["moments"]))


def _nearness(squares: Array, width: float) -> Array:
    """A Gaussian kernel, which widens where few samples are near."""
    some = min(15, len(squares) - 1)
    return np.exp(-squares / 2 / max(width**2, np.partition(squares, some)[some]))


def _local(offsets: Array, values: Array, weights: Array) -> tuple[float, float]:
    root = np.sqrt(weights / weights.sum())
    design = np.vstack([np.ones(len(values)), offsets]).T * root[:, None]
    plane = np.linalg.lstsq(design, values * root)[0]
    mean = np.clip(plane[0], values.min(), values.max())
    return float(mean), float(np.linalg.norm(values * root - design @ plane))
