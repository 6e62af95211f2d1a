"""The rows of a normal-score table, from samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from xmg.core.checks import Array, number
from xmg.transforms.anamorphosis.histogram import Masses
from xmg.transforms.anamorphosis.smoothing import smoothed_rows


def table_rows(values: Array, weights: Array, undetected: float = 0.0) -> tuple[Array, Array]:
    """Sorted values, and the scores of the midpoints of their cumulative weights.

    Tied values share their weight equally, so that their order has no say. `undetected` is the
    share of the whole that lies below all the values.
    """
    values, weights = values[weights > 0], weights[weights > 0]
    order = np.lexsort((weights, values))
    z = values[order]
    weights = weights[order] / weights.sum() * (1 - undetected)
    _, starts, counts = np.unique(z, return_index=True, return_counts=True)
    weights = (np.add.reduceat(weights, starts) / counts).repeat(counts)
    under = undetected + np.cumsum(weights) - weights / 2
    over = np.cumsum(weights[::-1])[::-1] - weights / 2
    y = np.where(under < over, 1, -1) * ndtri(np.minimum(under, over)) + 0.0
    return z, np.maximum.accumulate(y)


def fitted_rows(masses: Masses, smooth: bool, tails: Mapping[str, Any]) -> tuple[Array, Array]:
    """`tails` holds those options of the table that were given."""
    rows = smoothed_rows(masses) if smooth else None
    if rows is None:
        z, y = table_rows(masses.values, masses.weights, masses.undetected)
    else:
        zmin, zmax = (tails.get(key) for key in ("zmin", "zmax"))
        if "upper_tail" not in tails:
            rows = rows.with_upper_tail(None if zmax is None else number(zmax, "zmax"))
        if "lower_tail" not in tails and not masses.undetected:
            rows = rows.with_lower_tail(None if zmin is None else number(zmin, "zmin"))
        z, y, _ = rows
    if masses.undetected:  # below the limit, the lower tail takes over
        return np.append(masses.limit, z), np.append(min(ndtri(masses.undetected), y[0]), y)
    return z, y
