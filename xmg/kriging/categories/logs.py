"""Samples of a category, resolved once: their categories' names, and each one's number."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xmg.core.checks import Array, Numbers, finite, instance
from xmg.core.errors import InputError, advice, warn
from xmg.core.labels import code_order, domain_names, is_categorical, names_of_codes
from xmg.core.values import decoded
from xmg.samples.sample_set import SampleSet, covariate_at_samples
from xmg.space.rasters import read_raster

_MOST = 30  # categories


def by_threshold(values: xr.DataArray, threshold: float | Numbers) -> tuple[Array, list[str]]:
    """The name of each value's class, or "" for a blank; and all the names, from low to high."""
    if values.dtype.kind not in "iuf":
        raise InputError(f"{values.name} is no grade, so it takes no threshold. Leave that out.")
    levels = np.unique(finite(threshold, "threshold"))
    between = [f"{low:g} to {high:g}" for low, high in itertools.pairwise(levels)]
    names = [f"below {levels[0]:g}", *between, f"above {levels[-1]:g}"]
    grades = decoded(values).values
    positions = np.where(np.isnan(grades), -1, np.searchsorted(levels, grades))
    return np.array([*names, ""], object)[positions], names


def with_covariates_from(
    samples: SampleSet, rasters: Mapping[str, xr.DataArray | None]
) -> SampleSet:
    """Each is read from its raster; None stands for a coordinate of the samples."""
    columns = {}
    for name, raster in rasters.items():
        if raster is None:
            columns[name] = covariate_at_samples(samples.source, name)
        else:
            read = read_raster(raster, samples.source)
            columns[name] = xr.DataArray(read.values.ravel(), attrs=read.attrs)
    return samples.with_covariates(columns)


@dataclass(frozen=True)
class Logs:
    samples: SampleSet  # whose one variable is the position among `names`
    names: list[str]
    are_codes: bool  # whether the names are numbers
    are_flags: bool  # whether those were True and False

    @classmethod
    def of(
        cls, values: xr.DataArray, threshold: float | Numbers | None,
        rasters: Mapping[str, xr.DataArray | None],
    ) -> "Logs":  # fmt: skip
        instance(values, xr.DataArray, "values")
        if threshold is not None:
            labels, order = by_threshold(values, threshold)
        else:
            labels = _labels(values)
            order = sorted(set(labels.ravel()) - {""}, key=code_order)
        numbers = _positions(labels, order)
        array = xr.DataArray(numbers, values.coords, values.dims, values.name)
        samples = _one_a_location(with_covariates_from(SampleSet.of(array), rasters))
        present, positions = np.unique(samples.values, return_inverse=True)
        names = [order[int(position)] for position in present]
        if len(names) < 2:
            raise InputError(
                f"Every sample of {samples.label} is {names[0]}, so there is nothing to predict. "
                "Check the column, and any threshold."
            )
        is_named = threshold is not None or bool(names_of_codes(values))
        are_codes = values.dtype.kind in "biuf" and not is_named
        numbered = replace(samples, values=positions.reshape(-1, 1).astype(float))
        return cls(numbered, names, are_codes, values.dtype == bool)

    @property
    def indicators(self) -> Array:
        """As (sample, category)."""
        return (self.samples.values == np.arange(len(self.names))).astype(float)

    @property
    def codes(self) -> Array:
        """A number is its own code, and names are numbered from 1."""
        return np.array(self.names, float) if self.are_codes else np.arange(len(self.names)) + 1.0

    @property
    def labels(self) -> Array:
        if not self.are_codes:
            return np.array(self.names, object)
        if (self.codes % 1).any():
            return self.codes
        return self.codes.astype(bool if self.are_flags else int)


def _labels(values: xr.DataArray) -> Array:
    labels = domain_names(values)
    distinct = set(labels.ravel()) - {""}
    if len(distinct) > _MOST:
        remedy = (
            "Group them." if is_categorical(values) else advice("For a grade, give {threshold}.")
        )
        raise InputError(
            f"{values.name} has {len(distinct):,} categories, and the limit is {_MOST}. ", remedy
        )
    named = {f"{code:g}": name for code, name in names_of_codes(values).items()}
    return (
        np.vectorize(lambda label: named.get(label, label), [object])(labels) if named else labels
    )


def _positions(labels: Array, names: list[str]) -> Array:
    positions = np.full(labels.shape, np.nan)
    for position, name in enumerate(names):
        positions[labels == name] = position
    return positions


def _one_a_location(samples: SampleSet) -> SampleSet:
    """Where samples at one location disagree, none of them counts."""
    _, first, location = np.unique(samples.points, axis=0, return_index=True, return_inverse=True)
    location = location.ravel()
    differs = samples.values[:, 0] != samples.values[first[location], 0]
    if (disputed := np.unique(location[differs])).size:
        warn(
            f"At {len(disputed):,} locations the samples of {samples.label} disagree, and are left "
            f"out: as in row {samples.rows[differs].min() + 1}. Correct them to use them."
        )
    if len(disputed) == len(first):
        raise InputError(f"No sample of {samples.label} is left. Check the coordinates.")
    return samples.take(np.sort(np.delete(first, disputed)))


def left_out_together(samples: SampleSet) -> Array:
    """A number from 0 for each: its hole's, or its own where there are few holes or none."""
    if samples.holes is not None and len(np.unique(samples.holes)) > 2:
        return np.unique(samples.holes, return_inverse=True)[1]
    return np.arange(len(samples.rows))
