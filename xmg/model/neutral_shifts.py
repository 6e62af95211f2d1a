"""Shifts of the kriged scores that keep heavy tails from raising a total.

Through a skewed table a wider score has a higher mean. The width that the uncertainty of a fit adds
is no evidence of more metal, so the score moves in proportion to its variance, as in lognormal
kriging, by as much as leaves the mean over typical cells where it was.
"""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import brentq

from xmg.core.checks import Array
from xmg.post.univariate.conditional import Mixture
from xmg.transforms.anamorphosis.lookup_kernel import evaluate
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.base import Transform
from xmg.transforms.contract import BackTransform, curve_of, score_at, table_of

_TYPICAL = 0.85  # a cell's kriging variance, as a proportion of the sill
# The part of that shift that is applied. Cells near samples gain less than in proportion to their
# variance, so the whole of it leaves skewed totals low, unless many values are at their floor.
_PART = 0.75
_ATOM = -1.28  # the score up to which that floor reaches: a tenth of the values
_SCORES = np.linspace(-6, 6, 601)
_DENSITY = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def neutral_shifts(
    transform: Transform, sills: Mapping[str, float], mixture: Mixture, inflation: Array
) -> Array | None:
    """The matrix from the factors' inflated variances to their shifts.

    None for a chain that is not tables and linear steps.
    """
    back = BackTransform(transform)
    form = back.closed_form()
    if form is None or not form.tables:
        return None
    names = None if table_of(transform) else tuple(sills)
    loadings = form.matrix[:, np.argsort(back.order(names, len(sills)))]
    variances = _TYPICAL * np.array(list(sills.values()))
    plain, inflated = loadings**2 @ variances, loadings**2 @ (variances * inflation)
    shifts = [_shift(*row, mixture) for row in zip(form.tables, plain, inflated)]
    return np.linalg.pinv(loadings) @ ((shifts / inflated)[:, None] * loadings**2)


def _shift(table: NormalScore, plain: float, inflated: float, mixture: Mixture) -> float:
    """Of cells whose kriged scores vary by what their `plain` variance leaves of 1."""
    between = max(1 - plain, 0.0)

    def mean(shift: float, variance: float) -> float:
        return float(
            evaluate(curve_of(table), shift + np.sqrt(between + variance) * _SCORES) @ _DENSITY
        )

    wanted = mean(0.0, plain)

    def excess(shift: float) -> float:
        return (
            sum(weight * mean(shift, ratio * inflated) for weight, ratio in mixture.parts) - wanted
        )

    if not excess(-3.0) < 0 < excess(3.0):  # as for a constant
        return 0.0
    has_atom = score_at(table, np.array([table.zmin]), "right")[0] > _ATOM
    return (1.0 if has_atom else _PART) * brentq(excess, -3.0, 3.0, xtol=1e-9)
