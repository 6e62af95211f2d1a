"""Variables that do not vary in a domain, such as the grade of barren rock.

Noise stands in for such a variable while the domain is fitted, and it then gets a table that gives
every score its value. So it passes through kriging and simulation like any other.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from xmg.core.checks import Array
from xmg.samples.columns import sample_table
from xmg.samples.sample_set import SampleSet
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.chain import Chain

_SCORES = np.linspace(-7, 7, 57)


def constant_columns(samples: SampleSet) -> Array:
    """Without domains there are none: a column that never varies is then a mistake."""
    return unvarying_columns(samples) & (samples.domains is not None)


def unvarying_columns(samples: SampleSet) -> Array:
    """Those with one value in several samples, or wholly below their limits."""
    known = ~np.isnan(samples.values)
    highest = np.where(known, samples.values, -np.inf).max(axis=0)
    lowest = np.where(known, samples.values, np.inf).min(axis=0)
    constant = highest == lowest
    if samples.limits is not None:
        undetected = np.isneginf(samples.limits[..., 0])
        constant = np.where(undetected.any(axis=0), (undetected == known).all(axis=0), constant)
    return constant & (known.sum(axis=0) > 1)


def with_noise(samples: SampleSet) -> SampleSet:
    """In place of the constant variables, exact and unrelated to all else."""
    constant = constant_columns(samples)
    if not constant.any():
        return samples
    noise = np.random.default_rng(0).standard_normal(samples.values.shape)
    values = np.where(constant & ~np.isnan(samples.values), noise, samples.values)
    limits = None if samples.limits is None else np.where(constant[:, None], np.nan, samples.limits)
    errors = None if samples.errors is None else np.where(constant, 0.0, samples.errors)
    return replace(samples, values=values, limits=limits, errors=errors)


def varying_table(samples: SampleSet) -> xr.Dataset:
    return sample_table(with_noise(samples))


def constant_tables(samples: SampleSet) -> dict[str, NormalScore]:
    """By name. What lies below a limit is spread evenly from 0 up to the lowest limit."""
    tables = {}
    for column in np.flatnonzero(constant_columns(samples)):
        quantity = samples.quantities[column]
        value = np.nanmin(samples.values[:, column])
        z = np.full(len(_SCORES), value)
        if samples.limits is not None and np.isneginf(samples.limits[:, column, 0]).any():
            z = np.minimum(value * ndtr(_SCORES), value)
        name = (samples.names or ())[column]
        tables[name] = NormalScore(z, _SCORES, name=name, units=quantity.units)
    return tables


def with_tables(chain: Chain, tables: Mapping[str, NormalScore]) -> Chain:
    """These in place of those in its first step."""
    if not tables:
        return chain
    first, *others = chain.steps
    return Chain([first.replaced(tables), *others])
