"""One domain's factors, with all else that kriging has to know of the samples."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.metadata import CENTRED, SCORES, VARIABLE
from xmg.core.values import as_array
from xmg.kriging.conditioning_data import ConditioningData
from xmg.kriging.drift import Drift, Shrinkage
from xmg.kriging.likelihood.shrinkage import starting_priors
from xmg.kriging.observations import Converged, Observations
from xmg.samples.censoring import HIGH, LOW, below_limit, flag_names
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import some_rows
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.anamorphosis.table_rows import on_atom
from xmg.transforms.contract import middle_scores, score_at, score_variances
from xmg.variography.model import Model


@dataclass(frozen=True)
class Scores:
    array: xr.DataArray  # along `sample` and `variable`, with covariates and limits as coordinates
    errors: xr.DataArray | None = None  # the variances of measurement, likewise
    drift: list[str] | None = None  # None where the means are known
    means: list[float] | None = None  # where the transform does not centre the factors
    shrinkage: Shrinkage | None = None  # of the drift; without it the coefficients are free
    pseudo_observations: Converged = field(default_factory=dict, compare=False)

    @property
    def factors(self) -> list[str]:
        return list(map(str, self.array[VARIABLE].values))

    @property
    def censored_or_noisy(self) -> bool:
        return self.errors is not None or LOW in self.array.coords

    @property
    def needed_covariates(self) -> list[str]:
        """Those that every cell must have."""
        optional = self.shrinkage.optional if self.shrinkage else ()
        return [name for name in self.drift or () if name not in optional]

    @property
    def has_residuals(self) -> bool:
        """Whether what its models describe differs from the scores as they stand."""
        return bool(self.drift) or LOW in self.array.coords

    @property
    def limited(self) -> Array:
        """Which are known only to lie between limits, as (sample, factor)."""
        if LOW not in self.array.coords:
            return np.zeros(self.array.shape, bool)
        return self.array[LOW].notnull().values

    def mean_of(self, factor: str) -> float:
        if self.means is None or self.drift is not None:
            return 0.0
        return self.means[self.factors.index(factor)]

    def rows(self, index: Array | slice) -> "Scores":
        errors = None if self.errors is None else self.errors.isel(sample=index)
        return replace(self, array=self.array.isel(sample=index), errors=errors)

    def only(self, factor: str) -> "Scores":
        """This factor alone, in the rows that have it."""
        index = self.factors.index(factor)
        column = {VARIABLE: [index]}
        alone = replace(
            self,
            array=self.array.isel(column),
            errors=None if self.errors is None else self.errors.isel(column),
            means=self.means and [self.means[index]],
            shrinkage=self.shrinkage and self.shrinkage.of_variable(index),
        )
        return alone.rows(alone.array.notnull().values[:, 0])

    def with_starting_priors(self) -> "Scores":
        """For a drift in covariates that is still to be shrunk."""
        if not self.drift:
            return self
        return replace(
            self, shrinkage=Shrinkage((starting_priors(self.drift),) * len(self.factors))
        )

    def thinned(self, most: int, seed: int) -> "Scores":
        return self.rows(some_rows(self.array, most, seed))

    def samples(self, factor: str) -> tuple[SampleSet, Drift | None]:
        errors = None if self.errors is None else self.errors.sel({VARIABLE: factor}, drop=True)
        factor_scores = self.array.sel({VARIABLE: factor}, drop=True).rename(factor)
        shrinkage = self.shrinkage and self.shrinkage.of_variable(self.factors.index(factor))
        data = ConditioningData.of(factor_scores, self.drift, errors, shrinkage=shrinkage)
        return data.samples, data.drift

    def observed(self, samples: SampleSet, factor: str, model: Model) -> Observations:
        observed = Observations.of(samples, [0], model, np.array([self.mean_of(factor)]))
        return observed.converged(self.pseudo_observations)


def through_tables(
    values: xr.Dataset, tables: list[NormalScore], scores: xr.DataArray | None,
    atoms_of: xr.Dataset | None = None,
) -> xr.DataArray:  # fmt: skip
    """The scores with the limits of values below detection. None makes spikes inequalities too.

    `atoms_of` are the samples that the tables were fitted to, if those are others.
    """
    array = as_array(values)
    below = below_limit(array)
    low, high = np.full((2, *array.shape), np.nan)
    for column, table in enumerate(tables):
        variable = array.values[:, column]
        undetected = np.zeros(len(variable), bool) if below is None else below.values[:, column]
        if scores is None:
            atoms = _atoms(array if atoms_of is None else as_array(atoms_of), column)
            tied = np.isin(variable, atoms) & ~undetected
            ends = [score_at(table, variable[tied], side) for side in ("left", "right")]
            intervals = np.flatnonzero(tied)[ends[0] < ends[1]]
            low[intervals, column], high[intervals, column] = (
                end[ends[0] < ends[1]] for end in ends
            )
        low[undetected, column] = -np.inf
        at_limit = score_at(table, variable[undetected], "left")
        high[undetected, column] = np.maximum(at_limit, table.y[0])
    if scores is None:
        middles = list(map(middle_scores, tables, array.values.T))
        scores = array.copy(data=np.transpose(middles))
        scores.attrs = {SCORES: CENTRED}
    scores = scores.drop_vars(flag_names(array)).sel({VARIABLE: array[VARIABLE].values})
    if np.isnan(low).all():
        return scores
    return scores.assign_coords({LOW: (array.dims, low), HIGH: (array.dims, high)})


def _atoms(array: xr.DataArray, column: int) -> Array:
    below = below_limit(array)
    detected = (array if below is None else array.where(~below)).values[:, column]
    return np.unique(detected[on_atom(detected)])


def error_variances(
    values: xr.Dataset, tables: list[NormalScore], deviations: Array, like: xr.DataArray
) -> xr.DataArray | None:
    """Of the scores, from standard deviations of the values."""
    by_variable = zip(tables, values.values(), np.nan_to_num(deviations.T))
    columns = [score_variances(table, column.values, sd) for table, column, sd in by_variable]
    if not np.any(columns):
        return None
    return xr.DataArray(np.transpose(columns), {VARIABLE: like[VARIABLE].variable}, like.dims)
