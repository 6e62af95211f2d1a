"""One category for each cell, such that each keeps its expected volume.

The likeliest category starves the thin ones, which are seldom the likeliest anywhere. So each
category's probabilities are multiplied by one factor, and a cell takes the largest product. Of all
the maps with the right volumes, that is the likeliest.
"""

import numpy as np

from xmg.core.checks import Array

_SWEEPS = 40
_CLOSE = 1e-3  # of a category's volume
_LEAST = 1e-300


def log_factors(chances: Array, volumes: Array) -> Array:
    """From probabilities as (..., category), and the cells' volumes. NaN cells do not count."""
    chances, volumes = chances.reshape(-1, chances.shape[-1]).T, volumes.ravel()
    counted = ~np.isnan(chances[0]) & (volumes > 0)
    chances, volumes = np.ascontiguousarray(chances[:, counted]), volumes[counted]
    factors = np.zeros(len(chances))
    if not volumes.size:
        return factors
    logs, expected = np.log(chances + _LEAST), chances @ volumes
    slack = np.maximum(_CLOSE * expected, volumes.max())
    for _ in range(_SWEEPS):
        before = factors.copy()
        for category, wanted in enumerate(expected):
            others = np.delete(logs + factors[:, None], category, axis=0).max(axis=0)
            leads = logs[category] - others
            if abs(volumes[leads + factors[category] > 0].sum() - wanted) > slack[category]:
                factors[category] = -_lead_that_leaves(wanted, leads, volumes)
        if (factors == before).all():
            break
    return factors


def _lead_that_leaves(volume: float, leads: Array, volumes: Array) -> float:
    """About so much lies above it. It lies between two cells' leads, so rounding moves neither."""
    order = np.argsort(-leads)
    count = np.searchsorted(np.cumsum(volumes[order]) - volumes[order] / 2, volume)
    padded = np.concatenate([leads[order[:1]] + 1, leads[order], leads[order[-1:]] - 1])
    return float(padded[count : count + 2].mean())


def assigned(chances: Array, factors: Array, codes: Array) -> Array:
    """Each cell's code, from probabilities as (..., category); NaN where it has none."""
    best = (np.log(chances + _LEAST) + factors).argmax(axis=-1)
    return np.where(np.isnan(chances[..., 0]), np.nan, codes[best])
