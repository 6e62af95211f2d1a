"""Whether a chain's factors are near enough to Gaussian for their local distributions."""

import numpy as np
from scipy.special import ndtri

from xmg.core.errors import listing, warn
from xmg.core.values import label
from xmg.transforms.training import Training

_LEVELS = np.linspace(0.05, 0.95, 19)
_FARTHEST = 0.4  # that a quantile may lie from the normal one, in standard deviations


def warn_if_skewed(factors: Training) -> None:
    skewed = []
    for number, row in enumerate(factors.matrix):
        used = ~np.isnan(row) & (factors.weights > 0)
        values, weights = row[used], factors.weights[used]
        if len(values) < 20 or np.ptp(values) == 0:
            continue
        centred = values - np.average(values, weights=weights)
        standard = centred / np.sqrt(np.average(centred**2, weights=weights))
        quantiles = np.quantile(standard, _LEVELS, weights=weights, method="inverted_cdf")
        chance = 3 * (weights**2).sum() ** 0.5 / weights.sum()
        if np.abs(quantiles - ndtri(_LEVELS)).max() > _FARTHEST + chance:
            skewed.append(label(factors.names, number))
    if skewed:
        warn(
            f"Some factors are far from Gaussian ({listing(skewed)}), so local distributions and "
            'realizations from them would be biased. End the chain with "nscore".'
        )
