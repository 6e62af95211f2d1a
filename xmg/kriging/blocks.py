"""Block kriging, with the dispersion of the points within each block."""

import numpy as np

from xmg.core.checks import Array
from xmg.core.names import DISPERSION, DISPERSIONS, OTHER, VARIABLE
from xmg.kriging.plan import KrigingPlan, SharedSystem, by_variable
from xmg.kriging.system import BlockEstimates, estimate_blocks

SPREAD_OF_MEANS = (
    "spread_of_means"  # the part of the dispersion that is no error; for xmg's own use
)


def block_outputs(plan: KrigingPlan, spread: bool) -> dict[str, tuple[str, ...]]:
    """As `KrigingPlan.outputs`. Even independent variables may vary alike within a block."""
    lead, pairs = ((VARIABLE,), (VARIABLE, OTHER)) if plan.several else ((), ())
    outputs: dict[str, tuple[str, ...]] = {**plan.outputs, DISPERSION: lead}
    if plan.several:
        outputs[DISPERSIONS] = pairs
    return {**outputs, SPREAD_OF_MEANS: pairs} if spread else outputs


def krige_blocks(
    plan: KrigingPlan, cells: Array, offsets: Array, terms: tuple[Array, Array] | None
) -> dict[str, Array]:
    """As `KrigingPlan.krige`, with all dimensions of variables.

    `terms` are the drift's at the centres, and their changes from a centre to each point.
    """
    count = len(plan.means)
    points = np.empty((len(cells), len(offsets), count))
    at_points, covariance = np.zeros((2, len(cells), count, count))
    counts = np.empty((count, len(cells)), np.int32)
    for shared in plan.systems:
        found = _with_drift(
            shared, estimate_blocks(shared.system(), cells, offsets, shared.data), terms
        )
        columns = shared.columns
        points[..., columns] = found.points.reshape(*points.shape[:2], len(columns))
        pattern = shared.mixing
        if pattern is None:
            pattern = np.eye(len(columns)) if found.covariance.shape[1] == 1 else np.ones(1)
        own = np.s_[:, np.array(columns)[:, None], columns]
        at_points[own], covariance[own] = (
            found.point_covariance * pattern,
            found.covariance * pattern,
        )
        counts[columns] = found.counts * (1 if shared.mixing is None else len(columns))

    mean = points.mean(axis=1)
    points -= mean[:, None]
    spread = np.einsum("cpu,cpv->uvc", points, points) / len(offsets)
    covariance = covariance.transpose(1, 2, 0)
    dispersion = at_points.transpose(1, 2, 0) - covariance + spread
    missing = counts < plan.least
    for matrices in (covariance, dispersion):
        variances = np.einsum("vvc->vc", matrices)
        variances[variances < 1e-13 * np.einsum("cvv->vc", at_points)] = 0  # but for rounding
        matrices[missing[:, None] | missing] = np.nan
    return {
        "kriging_mean": np.where(missing, np.nan, mean.T + plan.means[:, None]),
        "kriging_variance": np.einsum("vvc->vc", covariance),
        "kriging_covariance": covariance,
        "n_samples": counts,
        DISPERSION: np.einsum("vvc->vc", dispersion),
        DISPERSIONS: dispersion,
        SPREAD_OF_MEANS: spread,
    }


def _with_drift(
    shared: SharedSystem, found: BlockEstimates, terms: tuple[Array, Array] | None
) -> BlockEstimates:
    if shared.trend is None or terms is None:
        return found
    centres, changes = (by_variable(each, found.points.shape[2]) for each in terms)
    at_points = centres[:, None] + changes
    points, kriged_terms = np.split(found.points, [-at_points.shape[3]], axis=3)
    drift_error = np.tensordot(at_points - kriged_terms, shared.trend.root, 1)
    of_mean = drift_error.mean(axis=1)
    return BlockEstimates(
        points + np.tensordot(at_points, shared.trend.coefficients, 1),
        found.point_covariance
        + np.einsum("cput,cpvt->cuv", drift_error, drift_error) / drift_error.shape[1],
        found.covariance + np.einsum("cut,cvt->cuv", of_mean, of_mean),
        found.counts,
    )
