"""How realizations compare with their inputs: in histogram, and in variogram."""

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError, silenced
from xmg.core.metadata import REALIZATION, VARIABLE
from xmg.model.domain_model import DomainModel
from xmg.samples.censoring import LOW
from xmg.samples.spacing import thinned
from xmg.space.axes import axis_names
from xmg.space.grids import thinned_grid
from xmg.space.reprojection import as_target
from xmg.space.targets import Target
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.contract import middle_scores, table_of
from xmg.variography.experimental import variogram

_REALIZATIONS = 10
_CELLS = 100_000
_SAMPLES = 5000
_LAGS = 14
_LEVELS = np.arange(1, 100) / 100


def reproduction(simulated: xr.DataArray, fit: DomainModel, name: str) -> xr.Dataset | None:
    """Of one variable, in the cells that are not NaN; None if there are none.

    Realizations and samples go through one table. The model is given only where it describes
    those scores: with no covariates, spikes, other variables or surface to follow.
    """
    realizations = simulated.sel({VARIABLE: name}) if VARIABLE in simulated.dims else simulated
    first = realizations.isel({REALIZATION: slice(_REALIZATIONS)})
    realizations = as_target(first, fit.values, quiet=True)
    realizations = thinned_grid(realizations, _CELLS)
    cells = Target.of(realizations)
    drawn = realizations.transpose(REALIZATION, *cells.dims).values
    if np.isnan(drawn).all():
        return None
    known = fit.values[name].notnull().values
    samples, weights = fit.values[name][known], fit.weights_of(name).values[known]
    with silenced():  # of a mere figure
        table = table_of(fit.transform) or NormalScore.fit(samples.values, weights)
        scores = middle_scores(table, drawn.ravel()).reshape(drawn.shape)
    quantiles = np.quantile(samples.values, _LEVELS, weights=weights, method="inverted_cdf")
    simulated_values = [np.nanquantile(realization, _LEVELS) for realization in drawn]
    quantile_table = xr.Dataset(coords={"level": _LEVELS}).assign(
        simulated_values=((REALIZATION, "level"), simulated_values),
        sample_values=("level", quantiles, samples.attrs),
    )
    bare = samples.reset_coords([n for n in samples.coords if n not in tuple("xyz")], drop=True)
    sample_scores = thinned(bare.copy(data=middle_scores(table, samples.values)), _SAMPLES)
    names = {dim: axis for axis, dim in axis_names(realizations).items()}
    gammas = [
        _along(scores, cells, number, sample_scores, fit).expand_dims({"axis": [names[dim]]})
        for number, dim in reversed(list(enumerate(cells.dims)))
        if cells.shape[number] > 3 and cells.globe is None  # where rows are no lines
    ]
    return quantile_table.merge(xr.concat(gammas, "axis")) if gammas else quantile_table


def _along(
    scores: Array, cells: Target, number: int, sample_scores: xr.DataArray, fit: DomainModel
) -> xr.Dataset:
    """Along one of the grid's dimensions, out to half its length."""
    half = cells.shape[number] // 2
    steps = np.rint(half ** np.linspace(0, 1, _LAGS)).astype(int)
    rows = np.moveaxis(scores, number + 1, 0)
    simulated = []
    for step in steps:
        squares = np.moveaxis((rows[step:] - rows[:-step]) ** 2, 1, 0).reshape(len(scores), -1)
        pairs = np.isfinite(squares).sum(axis=1)
        simulated.append(np.nansum(squares, axis=1) / np.where(pairs > 0, 2 * pairs, np.nan))
    line = tuple(slice(0, half + 1 if k == number else 1) for k in range(len(cells.shape)))
    ends = cells.points(line)
    east, north, up = ends[-1] - ends[0]
    bearing = np.degrees([np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))]).tolist()
    distance = np.linalg.norm(ends[steps] - ends[0], axis=1)
    described = not (fit.several or fit.scores.drift or LOW in fit.scores.array.coords)
    described &= fit.flattening is None
    (model, *_) = fit.models.values()
    modelled = model.semivariance(distance, *bearing) if described else np.nan * distance
    measured = _of_samples(sample_scores, bearing, distance[-1])
    return xr.Dataset().assign(
        distance=("lag", distance),
        simulated_gamma=((REALIZATION, "lag"), np.transpose(simulated)),
        model_gamma=("lag", modelled),
        sample_distance=("lag", measured[0]),
        sample_gamma=("lag", measured[1]),
    )


def _of_samples(scores: xr.DataArray, bearing: list[float], longest_lag: float) -> Array:
    """Mean distances and semivariances; NaN where there are no pairs."""
    azimuth, dip = bearing
    direction = "vertical" if abs(dip) > 89 else azimuth % 180
    with silenced():  # of empty lags
        try:
            edges = np.linspace(0, longest_lag, _LAGS + 1)
            gamma = variogram(scores, directions=[direction], edges=edges)
        except InputError:
            return np.full((2, _LAGS), np.nan)
    return np.array([gamma.distance.values[0], gamma.semivariance.values[0]])
