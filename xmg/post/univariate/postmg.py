"""PostMG: local statistics in original units, from kriged normal scores."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xmg.compute import graph
from xmg.core.checks import Array, Numbers, choice, whole
from xmg.core.errors import InputError, Option
from xmg.core.metadata import DISPERSION, VARIABLE, ResultRecord
from xmg.core.values import pick
from xmg.post.kriged import (
    PostProcessing,
    Preparation,
    is_blocks,
    post_process,
    warn_of_kriging,
    warn_of_values,
)
from xmg.post.request import RequestedStatistics
from xmg.post.univariate.block_distribution import BlockDistribution
from xmg.post.univariate.conditional import ConditionalDistribution, Mixture
from xmg.transforms.base import Transform
from xmg.transforms.contract import TableLike, factors_of, quantities_from, table_of


def postmg(
    kriged: xr.Dataset,
    table: TableLike,
    *,
    quantiles: Numbers = (),
    cutoffs: Numbers = (),
    within: Numbers = (),
    method: str = "fast",
    mean: str = "kriging_mean",
    variance: str = "kriging_variance",
    points: int = 200,
    positions: str = "hazen",
) -> xr.Dataset:
    """Back-transform each cell's whole distribution: lazily on Dask input, else at once.

    Parameters
    ----------
    kriged : Dataset
        The mean and variance of the normal scores, on any dimensions. Where `MultiGaussian` has
        scaled the variance locally, the attribute ``xmg_kriging`` makes the tails heavier too.
        Kriged blocks, which have a `dispersion_variance`, give the statistics of each block's mean.
    table : NormalScore or MultiGaussian
        A fitted model with domains takes each cell through its own domain's table.
    quantiles : list of float
        Probabilities between 0 and 1.
    cutoffs : list of float
        In original units.
    within : list of float
        Shares of the local mean, such as 0.15.
    method : {"fast", "exact", "quantiles"}
        "fast" interpolates "exact". "quantiles" takes the mean and variance of a few quantiles,
        which cuts off the tails, to reproduce old studies.
    mean, variance : str
        The names of the two variables.
    points : int
        How many quantiles "quantiles" takes.
    positions : {"hazen", "weibull"}
        Where it takes them: (i - 1/2) / N, or i / (N + 1).

    Returns
    -------
    Dataset
        `local_mean` and `local_variance`; and, where asked for, `local_quantile`, `prob_above`,
        `metal_above`, `mean_above` and `prob_within`.

    See Also
    --------
    postmvmg : For several variables.
    MultiGaussian.predict : Kriging and this in one call.

    References
    ----------
    Lyster and Deutsch (2004), which describes the program PostMG.

    Examples
    --------
    >>> table = xmg.NormalScore([0, 10], [-5, 5])
    >>> kriged = xr.Dataset({"kriging_mean": 1.0, "kriging_variance": 0.25})
    >>> post = xmg.postmg(kriged, table, cutoffs=[6])
    >>> round(post.local_mean.item(), 6), post.prob_above.item()
    (6.0, 0.5)
    """
    request = RequestedStatistics.of(quantiles, cutoffs, within)
    scores = _quantile_scores(points, positions)
    if choice(method, "method", ("fast", "exact", "quantiles")) != "quantiles":
        scores = None
    return post_process(
        "postmg", for_a_table(request, method, scores, mean, variance), kriged, table
    )


def for_a_table(
    request: RequestedStatistics, method: str = "fast", scores: Array | None = None,
    mean: str = "kriging_mean", variance: str = "kriging_variance",
) -> Preparation:  # fmt: skip
    def prepare(
        kriged: xr.Dataset, record: ResultRecord, transform: Transform, tables: int
    ) -> PostProcessing:
        normal_score = table_of(transform)
        if normal_score is None:
            raise InputError(
                f"table must be a NormalScore, not a {type(transform).__name__}. "
                "Use postmvmg for a chain, or for a model of several variables."
            )
        means = pick(kriged, mean, "mean")
        if not record.kriging:
            means = _checked(means)
        inputs = [(means, ()), (pick(kriged, variance, "variance"), ())]
        if means.sizes.get(VARIABLE, 1) > 1:
            raise InputError("A table holds one variable. Select it, or use postmvmg.")
        warn_of_kriging(record, factors_of(normal_score))
        mixture = Mixture.of_record(record)
        points = ConditionalDistribution(normal_score, request, method, mixture, scores, tables)
        if blocks := is_blocks(kriged):
            if method == "quantiles":
                option = Option("method", "quantiles")
                raise InputError(option, ' is for points. Use "fast" or "exact" for blocks.')
            inputs.append((pick(kriged, DISPERSION), ()))
        job = BlockDistribution(points) if blocks else points
        record = record.post_processed(method, variable=normal_score.name)
        return PostProcessing(
            job, inputs, request.outputs, request.coords, record, quantities_from(normal_score)
        )

    return prepare


def _checked(means: xr.DataArray) -> xr.DataArray:
    def check(chunk: Array) -> dict[str, Array]:
        warn_of_values(chunk)
        return {"means": chunk}

    return means.copy(data=graph.map_cells("scores", check, [(means, ())], {"means": ()}, {}).means)


def _quantile_scores(points: int, positions: str) -> Array | None:
    """Where the method "quantiles" samples the standard normal."""
    count = whole(points, "points", 1, 10**7)
    offset = 0.5 if choice(positions, "positions", ("hazen", "weibull")) == "hazen" else 1.0
    return ndtri((np.arange(count) + offset) / (count + 2 * offset - 1))
