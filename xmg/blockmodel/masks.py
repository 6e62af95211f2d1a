"""What a mask says of each cell: whether it is wanted, and what proportion of it.

A mask's meaning is settled once, from all of its values. So it depends neither on the chunks, nor
on the part of the mask that a target covers.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError, listing, warn
from xmg.core.labels import cell_text
from xmg.core.metadata import RESOLVED, SHARE
from xmg.core.values import decoded
from xmg.space.cell_fields import cell_variable, is_foreign, on_every_cell, one_array, resampled
from xmg.space.rasters import checked_raster
from xmg.space.targets import Target

_YES = {"true", "t", "yes", "y", "in", "inside", "1"}
_NO = {"false", "f", "no", "n", "out", "outside", "0"}
_BLANK = {"", "na", "n/a", "nan", "null", "none", "-"}
_HIGH_CODES = (99, 999, 9999, 99999)
_ROUNDING = 1.001  # proportions that were added up may pass the whole by so much


@dataclass(frozen=True)
class _NumericMask:
    name: str
    full: float | None  # the value of a cell that is all inside; None where any but 0 is
    codes: tuple[float, ...] = ()  # for no value

    @classmethod
    def of(cls, name: str, units: str, values: Array) -> "_NumericMask":
        values = np.unique(values)
        codes = _codes_for_no_value(values)
        values = values[~np.isin(values, codes)]
        top = values.max(initial=0)
        if (values < 0).any():
            return cls(name, None, codes)
        if top <= _ROUNDING:
            return cls(name, 1.0, codes)
        if units in ("%", "percent") and top <= 100 * _ROUNDING:
            return cls(name, 100.0, codes)
        if 100 / _ROUNDING <= top <= 100 * _ROUNDING:
            if len(values) > 1:
                warn(f"{name} runs up to 100, and is read as percentages. Give shares from 0 to 1.")
            return cls(name, 100.0, codes)
        if 10 < top < 100 and len(values) > 1:
            warn(
                f"{name} runs up to {top:g}, and all but 0 counts as wholly inside. If those are "
                "percentages, divide them by 100; if they are codes, give 1 for inside."
            )
        return cls(name, None, codes)

    def __call__(self, values: Array) -> Array:
        numbers = np.nan_to_num(values.astype(float))
        if held := [code for code in self.codes if (numbers == code).any()]:
            raise InputError(
                f"{self.name} holds {listing(f'{code:g}' for code in held)}, which looks like a "
                "code for no value. A mask has 1 or a share for inside, and 0 or a blank for "
                "outside. Replace it."
            )
        if self.full is None:
            return (numbers != 0).astype(float)
        if ((numbers < 0) | (numbers > self.full * _ROUNDING)).any():
            raise InputError(f"{self.name} holds shares outside 0 to 1. Work them out again.")
        return np.minimum(numbers / self.full, 1)


def _codes_for_no_value(values: Array) -> tuple[float, ...]:
    """Among distinct values other than 0, in ascending order."""
    if values.tolist() == [-1]:  # as some databases write TRUE
        return ()
    negative, positive = values[values < 0].tolist(), values[values > 0].tolist()
    codes = negative if len(negative) <= 2 else []
    if len(positive) > 1:
        below, top = positive[-2:]
        usual = top in _HIGH_CODES or top >= 1e20
        if (usual and below <= 1) or (below == 100 and (usual or top == 255)):
            codes.append(top)
    return tuple(codes)


def _telling_numbers(values: Array) -> Array:
    """A few of the values, which mean what all of them do."""
    numbers = np.nan_to_num(values.astype(float)).ravel()
    beyond = np.unique(numbers[(numbers < 0) | (numbers > 1)])
    within = numbers[(numbers > 0) & (numbers <= 1)]
    return np.concatenate([beyond[:3], beyond[-3:], within[:1]])


@dataclass(frozen=True)
class _TextMask:
    name: str
    inside: frozenset[str]
    strange: frozenset[str]  # among yes and no

    @classmethod
    def of(cls, name: str, units: str, values: Array) -> "_TextMask":
        words = {cell_text(word).casefold() for word in values} - _BLANK
        if words <= _YES | _NO or (words & _YES and words & _NO):
            return cls(name, frozenset(_YES), frozenset(words - _YES - _NO))
        if len(words) > 1:
            warn(
                f"{name} holds the names {listing(sorted(words))}, and all count as inside. "
                "Leave the cells outside blank, or give 1 and 0."
            )
        return cls(name, frozenset(words), frozenset())

    def __call__(self, values: Array) -> Array:
        index, distinct = pd.factorize(values.astype(object).ravel())
        words = [cell_text(word).casefold() for word in distinct]
        if held := [str(text) for text, word in zip(distinct, words) if word in self.strange]:
            raise InputError(
                f"{self.name} holds {listing(map(repr, held))} among its yes and no. Replace it."
            )
        inside = [word in self.inside for word in words]
        return np.array([*inside, False], float)[index].reshape(values.shape)


def _telling_words(values: Array) -> Array:
    return pd.factorize(values.astype(object).ravel())[1]


def proportions_of(mask: xr.DataArray, name: str, part: xr.Variable | None = None) -> xr.Variable:
    """From 0 to 1, and lazy if the mask is: of all its cells, or of a part that was cut from it."""
    part = mask.variable if part is None else part
    numeric = mask.dtype.kind in "biuf"
    summarise = _telling_numbers if numeric else _telling_words
    units = str(mask.attrs.get("units"))
    conclude = functools.partial(_NumericMask.of if numeric else _TextMask.of, name, units)
    if RESOLVED in mask.attrs or (mask.chunks and graph.comes_from(mask.data, SHARE)):
        meaning = np.array(_NumericMask(name, 1.0))  # xmg made it, so it need not be read first
    elif mask.chunks:
        meaning = graph.surveyed(mask.data, summarise, conclude)
    else:
        meaning = np.array(conclude(summarise(mask.values)))
    if not part.chunks:
        return xr.Variable(part.dims, np.asarray(meaning).item()(part.values))
    outputs = {SHARE: ((), float)}
    lazy = graph.map_chunks("mask", _chunk_proportions, part.chunks, outputs, part.data, meaning)
    return xr.Variable(part.dims, lazy[SHARE])


def _chunk_proportions(region: graph.Region, values: Array, meaning: Array) -> dict[str, Array]:
    return {SHARE: meaning.item()(values)}


def mask_on(
    target: Labelled, mask: object, name: str = "mask", located: bool = False
) -> xr.Variable:
    """In each cell of the target: True or False where that says all, and else the proportion.

    `located` vouches for the coordinates of a raster that states no system.
    """
    whole = one_array(mask, name)
    if is_foreign(whole, target, located):  # its proportions are averaged, and never its codes
        raster = checked_raster(whole, name)
        raster = raster.copy(data=proportions_of(raster, name).data).drop_attrs(deep=False)
        averaged = resampled(raster, target, name, average=True, beyond=0)
        whole = averaged.assign_attrs({RESOLVED: "true"})
    field = cell_variable(whole, target, name)
    if field.dtype != bool:
        whole = decoded(whole) if isinstance(whole, xr.DataArray) else xr.DataArray(field)
        field = proportions_of(whole, name, field)
        if not field.chunks and not (field.values % 1).any():
            field = field > 0
    return on_every_cell(field, Target.of(target))


def smallest(masks: Sequence[xr.Variable]) -> xr.Variable | None:
    """Where the parts of a cell are unknown, they are taken to overlap as far as they can."""
    return functools.reduce(xr.ufuncs.minimum, masks) if masks else None
