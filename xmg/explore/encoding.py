"""Arrays and tables, as the page's script reads them."""

import base64
from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.post.mixture import Mixture
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.contract import curve_of

# How far beyond the end of a table its tail is sampled. A power tail may start upright.
_TAIL = np.append(np.geomspace(1e-6, 0.018, 25), np.linspace(0.14, 3, 260) ** 2)
_FEW = 500  # rows, which are not worth thinning
_CLOSE = 1e-4  # in score, and as a share of the value


def encoded(array: Any, dtype: str = "f4") -> dict[str, str]:
    data = np.ascontiguousarray(array, f"<{dtype}").tobytes()
    return {"type": dtype, "base64": base64.b64encode(data).decode()}


def table_data(table: NormalScore, mixture: Mixture, rows: int) -> dict[str, Any]:
    """Straight lines through about so many rows at most, and then through points on the tails."""
    scores, values = curve_of(table).rows[:-1, :2].T
    kept = _telling_rows(scores, values, rows)
    low, high = scores[0] - _TAIL[::-1], scores[-1] + _TAIL
    return {
        "scores": encoded(np.concatenate([low, scores[kept], high]), "f8"),
        "values": encoded(
            np.concatenate([table.inverse(low), values[kept], table.inverse(high)]), "f8"
        ),
        "shares": mixture.weights,
        "ratios": mixture.ratios,
    }


def _telling_rows(scores: Array, values: Array, most: int) -> Array:
    """Each stretch is split at its worst row, until straight lines miss no score and no value."""
    if len(scores) <= _FEW:
        return np.arange(len(scores))
    size = np.abs(values) + 0.01 * np.abs(values).mean()
    kept = np.array([0, len(scores) - 1])
    while len(kept) < most:
        value_gaps = np.abs(np.interp(scores, scores[kept], values[kept]) - values) / size
        score_gaps = np.abs(np.interp(values, values[kept], scores[kept]) - scores)
        gaps = np.maximum(value_gaps, score_gaps)
        gaps[kept] = 0
        worst = np.repeat(np.maximum.reduceat(gaps, kept), np.diff(kept, append=len(gaps)))
        added = np.flatnonzero((gaps == worst) & (gaps > _CLOSE))
        if not added.size:
            break
        kept = np.union1d(kept, added[np.argsort(-gaps[added])][: most - len(kept)])
    return kept
