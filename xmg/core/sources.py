"""Marks that tell where a result came from, without computing it.

The coordinate `source_id` has, for each time, one number for the fit and the samples behind it. The
kriging of a single map has the mark of its table in its record, and in the names of its tasks.
"""

import re
from collections.abc import Iterable

import numpy as np

from xmg.core.checks import Array

TABLE = "table"  # in the record of a kriging
MODEL_BITS, SAMPLE_BITS = 24, 28  # together few enough for a float to hold


def source_ids(model: int, digests: Array) -> Array:
    return (model << SAMPLE_BITS) + digests.astype(np.int64)


def models_of(ids: Array) -> Array:
    return np.asarray(ids).astype(np.int64) >> SAMPLE_BITS


def kriging_label(table: str | None) -> str:
    return "krige" if table is None else f"krige-{TABLE}{table}"


def tables_among(task_names: Iterable[str]) -> set[str]:
    return {match[1] for name in task_names if (match := re.match(rf"krige-{TABLE}(\w+)", name))}
