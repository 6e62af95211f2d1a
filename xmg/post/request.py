"""The statistics that a user asks for, under the same names from every method."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xmg.core.checks import Array, Numbers, finite
from xmg.core.errors import InputError

ABOVE = ("prob_above", "metal_above", "mean_above")


def levels(values: ArrayLike | None, name: str) -> Array:
    array = finite(() if values is None else values, name).ravel()
    if len(set(array.tolist())) < array.size:
        raise InputError(f"{name} holds a number twice. Give each once.")
    return array


@dataclass(frozen=True)
class RequestedStatistics:
    quantiles: Array
    cutoffs: Array
    within: Array

    @classmethod
    def of(cls, quantiles: Numbers, cutoffs: Numbers, within: Numbers) -> "RequestedStatistics":
        request = cls(
            levels(quantiles, "quantiles"), levels(cutoffs, "cutoffs"), levels(within, "within")
        )
        outside = request.quantiles[(request.quantiles <= 0) | (request.quantiles >= 1)]
        if outside.size:
            raise InputError(f"The quantile {outside[0]:g} is outside (0, 1). Give 0.9 for P90.")
        if (request.within <= 0).any():
            smallest = request.within.min()
            raise InputError(f"within holds {smallest:g}. Give a positive share: 0.15 for 15%.")
        return request

    @property
    def coords(self) -> dict[str, Array]:
        return {"quantile": self.quantiles, "cutoff": self.cutoffs, "within": self.within}

    @property
    def outputs(self) -> dict[str, tuple[str, ...]]:
        """The dimensions that go before the cells."""
        above = dict.fromkeys(ABOVE, "cutoff")
        extra = {"local_quantile": "quantile", **above, "prob_within": "within"}
        asked = {name: (dim,) for name, dim in extra.items() if self.coords[dim].size}
        return {"local_mean": (), "local_variance": (), **asked}

    def empty(self, cells: int) -> dict[str, Array]:
        """Room for all but the mean and the variance."""
        wanted = {name: dims[0] for name, dims in self.outputs.items() if dims}
        return {name: np.empty((len(self.coords[dim]), cells)) for name, dim in wanted.items()}

    def from_draws(
        self, draws: Array, mean: Array, weights: Array | None = None, primary: Array | None = None
    ) -> dict[str, Array]:
        """All but the mean and the variance, from (cell, draw). Each cell's weights sum to 1.

        The cutoffs apply to the draws of `primary`, if that is another variable.
        """
        results = self.empty(len(draws))

        def average(values: Array) -> Array:
            if weights is None:
                return values.mean(axis=1)
            return np.einsum("cd,cd->c", values, weights)

        if self.quantiles.size:
            results["local_quantile"][:] = weighted_quantiles(draws, weights, self.quantiles)
        for k, cutoff in enumerate(self.cutoffs):
            above = (draws if primary is None else primary) > cutoff
            prob = average(above)
            metal = average(above * draws)
            results["prob_above"][k], results["metal_above"][k] = prob, metal
            results["mean_above"][k] = metal / np.where(prob > 0, prob, np.nan)
        for k, tolerance in enumerate(self.within):
            near = np.abs(draws - mean[:, None]) <= tolerance * np.abs(mean[:, None])
            results["prob_within"][k] = average(near)
        for array in results.values():
            array[:, np.isnan(mean)] = np.nan
        if primary is not None and self.cutoffs.size:
            for name in ABOVE:
                results[name][:, np.isnan(primary).any(axis=1)] = np.nan
        return results


def with_prob_below(result: xr.Dataset) -> xr.Dataset:
    """The chance of being at most each cutoff. It comes last, since programs count columns."""
    if "prob_above" not in result:
        return result
    return result.assign(prob_below=1 - result["prob_above"].variable)


def weighted_quantiles(draws: Array, weights: Array | None, wanted: Array) -> Array:
    """Straight between the draws, each at the midpoint of its cumulative weight."""
    count = draws.shape[1]
    if weights is None:
        ordered = np.sort(draws, axis=1)
        position = np.clip(wanted * count - 0.5, 0, count - 1)
        low = ordered[:, np.floor(position).astype(int)]
        high = ordered[:, np.ceil(position).astype(int)]
        return (low + position % 1 * (high - low)).T
    order = np.argsort(np.where(weights > 0, draws, np.inf), axis=1)
    ordered = np.take_along_axis(draws, order, 1)
    weights = np.take_along_axis(weights, order, 1)
    middle = np.cumsum(weights, axis=1) - weights / 2
    last = np.maximum((weights > 0).sum(axis=1) - 1, 0)
    rows = np.arange(len(draws))
    passed = np.zeros((len(wanted), len(draws)), int)  # the middles up to each level, by bisection
    for step in 2 ** np.arange(count.bit_length())[::-1]:
        further = np.minimum(passed + step, count)
        passed = np.where(middle[rows, further - 1] <= wanted[:, None], further, passed)
    low, high = np.clip(passed - 1, 0, last), np.minimum(passed, last)
    gap = middle[rows, high] - middle[rows, low]
    fraction = (wanted[:, None] - middle[rows, low]) / np.where(gap > 0, gap, np.inf)
    return ordered[rows, low] + fraction * (ordered[rows, high] - ordered[rows, low])
