"""Choices that are made from the data where a recipe is silent."""

from typing import Any

import numpy as np
import xarray as xr

from xmg.space.grids import axes_around
from xmg.space.samples import Samples
from xmg.space.spacing import sample_spacing
from xmg.variography.model import Model

_ROUND = np.array([1, 2, 2.5, 5, 10])


def round_step(length: float) -> float:
    """The nearest of 1, 2, 2.5 and 5, times a power of ten."""
    power = 10.0 ** np.floor(np.log10(length))
    return float(f"{power * _ROUND[np.abs(np.log(_ROUND * power / length)).argmin()]:.3g}")


def grid_axes(values: xr.DataArray, step: Any = None) -> dict[str, list[Any]]:
    """Without a step: some 40,000 cells in 2D; in 3D some 8,000 a level, on up to 40 levels."""
    if step is None:
        samples = Samples.of(values)
        wide, long, high = np.ptp(samples.points, axis=0)
        across, down = sample_spacing(samples)
        fine = (wide * long / (40_000 if samples.ndim == 2 else 8_000)) ** 0.5
        size = round_step(max(fine, max(wide, long) / 1000, across / 20))
        step = [size, size, round_step(max(down or 0, high / 30) or size)][: samples.ndim]
    axes = axes_around(values, step)
    return {
        name: [count, float(f"{first:.15g}"), size] for name, (count, first, size) in axes.items()
    }


def cutoffs(values: xr.DataArray, weights: xr.DataArray) -> list[float]:
    """About six round numbers across the bulk of the distribution."""
    known = values.notnull().values
    low, high = np.quantile(
        values.values[known], [0.1, 0.95], weights=weights.values[known], method="inverted_cdf"
    )
    if high <= low:
        return [float(low)]
    step = round_step((high - low) / 6)
    return [
        float(f"{k * step:.12g}") for k in range(int(np.ceil(low / step)), int(high / step) + 1)
    ]


def rounded(model: Model) -> Model:
    """To four figures: easier to read, and the same job on a machine that rounds otherwise."""

    def short(value: Any) -> Any:
        if isinstance(value, dict):
            return {
                key: item if key == "sill" and model._is_lmc else short(item)
                for key, item in value.items()
            }
        if isinstance(value, list):
            return [short(item) for item in value]
        return float(f"{value:.4g}") if isinstance(value, float) else value

    data = model.to_dict()  # the matrices of an LMC stay whole, or they might not stay valid
    nugget = (
        data["nugget"]
        if model._is_lmc
        else short(data["nugget"] * (data["nugget"] > 1e-6 * model.sill))
    )
    return Model.from_dict({**data, "nugget": nugget, "structures": short(data["structures"])})


def some_rows(values: xr.DataArray, most: int) -> Any:
    """An index of about `most` samples, in whole holes if there are any, whatever their order."""
    samples = Samples.of(values)
    if len(samples.rows) <= most:
        return slice(None)
    groups = np.arange(len(samples.rows))
    if samples.holes is not None and samples.holes.max() * most > 20 * len(groups):
        groups = samples.holes
    draw = np.random.default_rng(0).random(groups.max() + 1)[groups]
    return np.sort(samples.rows[draw <= np.partition(draw, most)[most]])


def thinned(values: xr.DataArray, most: int) -> xr.DataArray:
    return values.isel(sample=some_rows(values, most))
