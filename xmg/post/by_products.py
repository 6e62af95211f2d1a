"""Each variable's metal and grade where another exceeds a cutoff, without sampling.

The other exceeds it where the standard normal U behind its score passes a threshold. Given U each
score is normal, with a mean that is linear in U.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx, ndtr

from xmg.core.checks import Array
from xmg.post.block_local import beyond, thresholds
from xmg.post.covariances import diagonal
from xmg.post.local import Local
from xmg.post.request import ABOVE


def by_products(
    tables: Sequence[Local],
    guide: int,
    cutoffs: Array,
    means: Array,
    covariance: Array,
    within: Array,
) -> list[dict[str, Array]]:
    """From the scores' moments and dispersions; no `tables` means Gaussian values.

    The guide's own entry is empty.
    """
    sd = np.sqrt(covariance[guide, guide])
    slopes = covariance[guide] / np.where(sd > 0, sd, np.inf)
    rests = np.maximum(diagonal(covariance) - slopes**2, 0) + within
    found: list[list[dict[str, Array]]] = [[] for _ in means]
    for cutoff in cutoffs:
        if tables:
            starts = thresholds(tables[guide], means[guide], sd, within[guide], cutoff)
        else:
            with np.errstate(all="ignore"):
                starts = np.nan_to_num((cutoff - means[guide]) / sd, nan=1e300)
        for v in set(range(len(means))) - {guide}:
            if tables:
                found[v].append(beyond(tables[v], means[v], slopes[v], rests[v], starts))
            else:
                found[v].append(_gaussian(means[v], slopes[v], starts))
    return [{name: np.array([row[name] for row in own]) for name in ABOVE if own} for own in found]


def _gaussian(means: Array, slopes: Array, starts: Array) -> dict[str, Array]:
    prob = ndtr(-starts)
    mean = means + slopes * math.sqrt(2 / math.pi) / erfcx(np.clip(starts, -25, 50) / math.sqrt(2))
    return {
        "prob_above": prob,
        "metal_above": prob * mean,
        "mean_above": np.where(prob > 0, mean, np.nan),
    }
