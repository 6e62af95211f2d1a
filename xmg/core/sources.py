"""The coordinate `source_id`: for each time, one number for the fit and the samples behind it.

It lets a store tell a time that it holds from one that was revised, without computing either.
"""

import numpy as np

from xmg.core.checks import Array

MODEL_BITS, SAMPLE_BITS = 24, 28  # together few enough for a float to hold


def source_ids(model: int, digests: Array) -> Array:
    return (model << SAMPLE_BITS) + digests.astype(np.int64)


def models_of(ids: Array) -> Array:
    return np.asarray(ids).astype(np.int64) >> SAMPLE_BITS
