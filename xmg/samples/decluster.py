"""Cell declustering, as in GSLIB's DECLUS."""

from typing import Literal

import numpy as np
import xarray as xr

from xmg.core.checks import Array, Lengths, choice, finite, whole
from xmg.core.errors import InputError, warn
from xmg.core.values import as_array, label
from xmg.samples.sample_set import SampleSet, per_sample
from xmg.samples.spacing import sample_spacing
from xmg.space.anisotropy import check_lengths
from xmg.space.targets import given_locations


def decluster(
    values: xr.DataArray | xr.Dataset,
    *,
    cell: Lengths | Literal["lowest", "highest"] | None = None,
    offsets: int = 5,
    anisotropy: Lengths | None = None,
) -> xr.DataArray:
    """Weights of mean 1 that undo preferential sampling. A sample with no value gets NaN.

    Parameters
    ----------
    values : DataArray or Dataset
        The samples, with their coordinates.
    cell : float, tuple, "lowest" or "highest", optional
        The cell size, or one an axis. The default is the spacing in the sparsely sampled areas.
        "lowest" and "highest" take the size that gives that mean, which is right only if high, or
        low, values were sampled on purpose.
    offsets : int
        How many origins to average over.
    anisotropy : tuple, optional
        The cell's y and z sizes as multiples of its x size.

    Returns
    -------
    DataArray
        Its attribute ``cell`` holds the sizes used.

    Examples
    --------
    >>> gold = xmg.datasets.clustered().samples.gold
    >>> bool(gold.weighted(xmg.decluster(gold)).mean() < gold.mean())
    True
    """
    samples = SampleSet.of(values)
    _warn_if_unequal(samples)
    points = _on_map(samples)
    offsets = whole(offsets, "offsets", 1, 1000)
    shape = np.ones(samples.ndim)
    if anisotropy is not None:
        ratios = finite(anisotropy, "anisotropy").ravel()
        if not samples.ndim - 1 <= ratios.size <= 2 or (ratios <= 0).any():
            raise InputError(f"anisotropy is {anisotropy!r}. Give positive ratios for y and z.")
        shape[1:] = ratios[: samples.ndim - 1]
    if cell is None or isinstance(cell, str):
        across, down = sample_spacing(samples)
        size = across * shape
        if anisotropy is None and down:
            size[2] = min(4 * down, across)
        if cell is not None:
            sign = 1 if choice(cell, "cell", ("lowest", "highest")) == "lowest" else -1
            size = _extreme(samples, size, offsets, sign)
        size = _rounded(size)
    else:
        lengths = check_lengths(cell, "cell")
        if len(lengths) > 1 and (len(lengths) != samples.ndim or anisotropy is not None):
            raise InputError(f"Give cell as one size, or as {samples.ndim} without anisotropy.")
        size = np.array(lengths) * shape
    weights = per_sample(as_array(values), samples.rows, _weights(points, size, offsets))
    return weights.rename("weight").assign_attrs(
        long_name="declustering weight", cell=size.tolist()
    )


def _on_map(samples: SampleSet) -> Array:
    """That of samples on the globe has true areas, which is all that cells need."""
    if samples.on_globe:
        return given_locations(samples.source)[samples.rows]
    return samples.points[:, : samples.ndim]


def _warn_if_unequal(samples: SampleSet) -> None:
    blank = np.isnan(samples.values).mean(axis=0)
    if blank.max() > 0.1:
        warn(
            f"{label(samples.names, blank.argmax())} is blank in {blank.max():.0%} of the rows, so "
            "weights for all the variables may bias it. Decluster each alone, and join the weights "
            "along `variable` for Chain.fit; MultiGaussian does that."
        )


def _rounded(size: Array) -> Array:
    return np.array([float(f"{length:.3g}") for length in size])


def _weights(points: Array, size: Array, offsets: int) -> Array:
    points = points - points.min(axis=0)
    margin = np.minimum(0.01, size / 100)
    shift = np.minimum(size / offsets, points.max(axis=0) / 2)
    weights = np.zeros(len(points))
    for k in range(offsets):
        # The slack puts a sample on a cell's edge to one side, however its coordinates round.
        cells = np.floor((points + margin + k * shift) / size + 1e-7)
        member = np.zeros(len(points), np.int64)
        for column in cells.T:
            inner = np.unique(column, return_inverse=True)[1]
            member = np.unique(member * len(points) + inner, return_inverse=True)[1]
        counts = np.bincount(member)
        weights += 1 / (counts[member] * len(counts))
    return weights / weights.mean()


def _extreme(samples: SampleSet, usual: Array, offsets: int, sign: int) -> Array:
    if samples.count > 1:
        raise InputError("The lowest or highest mean is that of one variable. Select it.")
    points = _on_map(samples)
    sizes = [_rounded(usual * factor) for factor in np.geomspace(0.2, 5, 33)]
    means = [samples.values[:, 0] @ _weights(points, size, offsets) for size in sizes]
    return sizes[np.argmin(sign * np.array(means))]
