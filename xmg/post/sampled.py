"""Multivariate statistics by passing points through any chain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.core.jit import plain
from xmg.post.conditions import Condition
from xmg.post.covariances import roots
from xmg.post.request import Request
from xmg.post.sampling_kernel import place_points, sample_moments
from xmg.transforms.chain import Chain

_VALUES = 2**15  # held at a time, so that every step finds them in the cache


def dropped_factors(chain: Chain) -> int:
    return sum(step._spread.shape[1] for step in chain._steps if step._spread is not None)


@dataclass(frozen=True)
class Sampled:
    chain: Chain
    requests: list[Request]
    points: Array  # (kriged and then dropped factors, point)
    weights: Array | None
    replicates: int
    keep: Condition | None
    condition: Condition | None

    @property
    def rejects(self) -> bool:
        return self.keep is not None or any(step._bounds is not None for step in self.chain._steps)

    def __call__(
        self, means: Array, covariance: Array
    ) -> tuple[list[dict[str, Array]], dict[str, Array]]:
        """The statistics of each variable, and those that involve several."""
        step, lower, means = max(_VALUES // self.points.size, 1), roots(covariance), plain(means.T)
        parts = [
            self._batch(means[i : i + step], lower[i : i + step])
            for i in range(0, len(means), step)
        ]
        *each, joint = (
            {name: np.concatenate([p[name] for p in same], axis=-1) for name in same[0]}
            for same in zip(*parts)
        )
        for v, found in enumerate(each):
            found["local_mean"], found["local_variance"] = (
                joint["mean"][v],
                joint["local_covariance"][v, v],
            )
        del joint["mean"]
        return each, joint

    def _draw(self, means: Array, lower: Array) -> tuple[Array, Array | None]:
        """Values as (variable, cell and point), and which are accepted."""
        (cells, used), count = means.shape, self.points.shape[1]
        values: Array = np.empty((used, cells, count))
        place_points(means, lower, self.points, values)
        values, accepted = (
            values.reshape(used, -1),
            np.ones(cells * count, bool) if self.rejects else None,
        )
        for step in reversed(self.chain._steps):
            values = plain(step._inverse(values))
            if step._spread is not None:
                noise = self.points[used : used + step._spread.shape[1]]
                values += np.tile(step._spread @ noise, cells)
                used += len(noise)
            if step._bounds is not None and accepted is not None:
                accepted &= ((values >= step._bounds[:, :1]) & (values <= step._bounds[:, 1:])).all(
                    axis=0
                )
        if self.keep is not None and accepted is not None:
            accepted &= self.keep(values)
        return values, accepted

    def _batch(self, means: Array, lower: Array) -> list[dict[str, Array]]:
        values, accepted = self._draw(means, lower)
        cells, count = len(means), self.points.shape[1]
        joint: dict[str, Any] = {}
        weights = (np.full(count, 1 / count) if self.weights is None else self.weights)[None]
        holds = None if self.condition is None else self.condition(values).reshape(cells, count)
        if accepted is not None:
            values, weights = (
                np.where(accepted, values, 0),
                weights * accepted.reshape(cells, count),
            )
            joint["accepted"] = np.minimum(weights.sum(axis=1), 1)
            weights = (
                weights / np.where(joint["accepted"] > 0, weights.sum(axis=1), np.nan)[:, None]
            )
        values = values.reshape(-1, cells, count)
        mean, covariance = (
            np.empty((cells, len(values))),
            np.empty((cells, len(values), len(values))),
        )
        sample_moments(values, weights, mean, covariance)
        if not np.isfinite(mean).all() and not np.isfinite(values).all():
            raise InputError(
                "A step's inverse gave NaN or infinity. Give it bounds, or pass keep=."
            )
        joint["mean"], joint["local_covariance"] = mean.T, covariance.transpose(1, 2, 0)
        if holds is not None:
            joint["prob_joint"] = np.minimum((holds * weights).sum(axis=1), 1)
        if self.replicates > 1:
            # Each replicate's share of the error, which also serves where their weights differ.
            shares = ((values - mean.T[..., None]) * weights).reshape(
                -1, cells, self.replicates, count // self.replicates
            )
            joint["standard_error"] = shares.sum(axis=3).std(axis=2, ddof=1) * self.replicates**0.5
        unequal = (
            None
            if accepted is None and self.weights is None
            else np.broadcast_to(weights, (cells, count))
        )
        return [
            *(r.from_draws(v, m, unequal) for r, v, m in zip(self.requests, values, mean.T)),
            joint,
        ]
