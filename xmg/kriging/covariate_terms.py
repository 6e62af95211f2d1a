"""The terms that one covariate adds to a drift: a line and perhaps a curve, or its categories."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xmg.core.checks import Array, finite
from xmg.core.errors import InputError, listing, warn
from xmg.core.labels import domain_names, is_categorical
from xmg.core.quantities import Quantity, in_units_of
from xmg.core.values import decoded

_MOST_CATEGORIES = 50
FAR_OUTSIDE = 0.5  # of the sampled range, beyond either end
_BUMPS = np.arange(-2.0, 3.0)  # the normal scores of a covariate that a curve's terms peak at
_KNOTS = 100  # rows of the table of those scores
_BEND = 0.5  # how uncertain a slope is far beyond the samples, as a fraction of it
_ONSET = 3.0  # the standard deviations beyond them at which half of that applies

# What each term is. No sample informs an UNSAMPLED one, so it adds variance and nothing else.
CONSTANT, LINE, CURVE, UNSAMPLED = range(4)


class PriorSd(NamedTuple):
    """Of a covariate's coefficients around 0, in units of the score. 0 leaves those terms out."""

    line: float  # for each standard deviation of the covariate, or for each category
    curve: float = 0.0

    def of_terms(self, kinds: Array) -> Array:
        return np.array([np.inf, self.line, self.curve, max(self)])[kinds]


def _codes(values: xr.DataArray, categories: Sequence[str]) -> xr.DataArray:
    """Each label's place among the categories: NaN if it is missing, and -1 if it is another."""

    def places(labels: Array) -> Array:
        codes, distinct = pd.factorize(labels.ravel())
        names = domain_names(xr.DataArray(distinct)).tolist()
        known = [categories.index(n) if n in categories else -1 if n else np.nan for n in names]
        return np.array([*known, np.nan])[codes].reshape(labels.shape)

    return xr.apply_ufunc(places, values, dask="parallelized", output_dtypes=[float])


@dataclass(frozen=True)
class Covariate:
    name: str
    categories: tuple[str, ...]  # none for a number
    low: float = 0.0
    high: float = 0.0
    centre: float = 0.0
    scale: float = 1.0
    units: str | None = None
    shrunk: bool = False  # whether its coefficients have a prior
    knots: tuple[float, ...] = ()  # values of a covariate that has a curve
    knot_scores: tuple[float, ...] = ()  # and their normal scores
    term_means: tuple[float, ...] = ()  # at the samples, where the terms are centred

    @classmethod
    def of(cls, name: str, column: xr.DataArray) -> "Covariate":
        """A plain line, or a term for each category but the first."""
        if is_categorical(column):
            categories = tuple(sorted(set(domain_names(column))))
            if len(categories) > _MOST_CATEGORIES:
                raise InputError(
                    f"{name} has {len(categories)} categories, and a drift takes "
                    f"{_MOST_CATEGORIES}. Group them, or read the column as numbers."
                )
            if len(categories) > 1:
                return cls(name, categories)
        elif np.ptp(numbers := column.values.astype(float)) > 0:
            summary = numbers.min(), numbers.max(), numbers.mean(), numbers.std()
            low, high, centre, scale = map(float, summary)
            return cls(name, (), low, high, centre, scale, column.attrs.get("units"))
        raise InputError(
            f"{name} is the same at every sample, so it explains nothing. Leave it out."
        )

    def with_prior(self, numbers: Array, curved: bool) -> "Covariate":
        """With terms that are centred on these samples, so that 0 is no effect."""
        covariate = replace(self, shrunk=True)
        values, counts = np.unique(numbers, return_counts=True)
        if curved and not self.categories and len(values) > 2:
            scores = ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
            rows = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS)))
            covariate = replace(
                covariate,
                knots=tuple(values[rows].tolist()),
                knot_scores=tuple(scores[rows].tolist()),
            )
        return replace(covariate, term_means=tuple(covariate.terms(numbers).mean(axis=0).tolist()))

    @property
    def kinds(self) -> list[int]:
        """Of its terms."""
        if not self.shrunk:
            return [LINE] * max(len(self.categories) - 1, 1)
        lines = [LINE] * max(len(self.categories), 1)
        return [*lines, *[CURVE] * (len(_BUMPS) if self.knots else 0), UNSAMPLED]

    def numbers(self, values: xr.DataArray) -> xr.DataArray:
        values = decoded(values)
        if self.categories:
            return _codes(values, self.categories)
        if values.dtype.kind not in "biuf":
            raise InputError(f"{self.name} is numbers at the samples, and text in the target.")
        return in_units_of(values.astype(float).rename(self.name), [Quantity(units=self.units)])

    def terms(self, numbers: Array) -> Array:
        """As (cell, term); NaN where there is no usable value."""
        if self.categories:
            marks = numbers[:, None] == np.arange(0 if self.shrunk else 1, len(self.categories))
            if self.shrunk:
                marks = np.pad(marks, ((0, 0), (0, 1)))
            terms = np.where(numbers[:, None] >= 0, marks, np.nan)
        else:
            finite = np.where(np.isfinite(numbers), numbers, np.nan)
            terms = ((finite - self.centre) / self.scale)[:, None]
            if self.shrunk:
                terms = np.column_stack([terms, self._curve(finite), self._beyond(finite)])
        return terms - self.term_means if self.term_means else terms

    def _curve(self, numbers: Array) -> Array:
        """It is flat beyond the samples, where only the line goes on."""
        if not self.knots:
            return np.empty((len(numbers), 0))
        scores = np.interp(numbers, self.knots, self.knot_scores)
        return np.exp(-((scores[:, None] - _BUMPS) ** 2) / 2)

    def _beyond(self, numbers: Array) -> Array:
        """How far the line may have bent, beyond the samples."""
        excess = (numbers - np.clip(numbers, self.low, self.high)) / self.scale
        return _BEND * excess * np.abs(excess) / (np.abs(excess) + _ONSET)

    def slopes(self, coefficients: Array) -> dict[str, float]:
        """Of its line, in its own units; or of each category against the first."""
        lines = coefficients[np.equal(self.kinds, LINE)]
        if not self.categories:
            return {self.name: float(lines[0] / self.scale)}
        contrasts = lines[1:] - lines[0] if self.shrunk else lines
        return dict(
            zip((f"{self.name}={name}" for name in self.categories[1:]), contrasts.tolist())
        )

    def is_outside(self, numbers: Array, margin: float = 0.0) -> Array:
        """Of the samples' range, by more than this fraction of it."""
        slack = margin * (self.high - self.low)
        return (numbers < self.low - slack) | (numbers > self.high + slack)

    def check_coverage(self, numbers: Array) -> None:
        if self.categories:
            if (numbers == -1).any():
                warn(
                    f"Some cells have a {self.name} that no sample has, and are NaN. The samples "
                    f"have {listing(self.categories)}. Merge the others into these."
                )
            return
        outside = numbers[self.is_outside(numbers, FAR_OUTSIDE)]
        if outside.size:
            furthest = outside[np.abs(outside - self.centre).argmax()]
            warn(
                f"{self.name} reaches {furthest:.6g} in the target, far outside the samples' "
                f"{self.low:.6g} to {self.high:.6g}, so its effect is extrapolated. Check its "
                "units and missing-value codes, or mask those cells."
            )


def checked_priors(by_covariate: object) -> dict[str, PriorSd]:
    pairs = by_covariate if isinstance(by_covariate, Mapping) else {"": by_covariate}
    sizes = {str(name): finite(pair, "shrinkage") for name, pair in pairs.items()}
    if "" in sizes or any(pair.shape != (2,) or (pair < 0).any() for pair in sizes.values()):
        raise InputError(
            "shrinkage takes two standard deviations for each covariate, that of its line and that "
            'of its curve, as in {"gold": {"height": [0.5, 0.1]}}.'
        )
    return {name: PriorSd(*pair.tolist()) for name, pair in sizes.items()}
