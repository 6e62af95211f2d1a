"""What a mask says of each cell: whether it is wanted, and how much of it."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array
from xmg.core.errors import InputError, listing, warn
from xmg.core.labels import cell_text
from xmg.core.names import SHARE, attrs_for
from xmg.core.types import Labelled
from xmg.space.cell_fields import cell_field, is_foreign, one_array, resampled
from xmg.space.rasters import checked_raster
from xmg.space.targets import Target

Result = TypeVar("Result", xr.Dataset, xr.DataArray)

_YES = {"true", "t", "yes", "y", "in", "inside", "1"}
_NO = {"false", "f", "no", "n", "out", "outside", "0"}
_BLANK = {"", "na", "n/a", "nan", "null", "none", "-"}
_HIGH_CODES = (99, 999, 9999, 99999)


@dataclass(frozen=True)
class Mask:
    wanted: Any  # True or False in each cell; None for all of them
    share: xr.Variable | None  # where cells count in part

    @classmethod
    def of(cls, mask: Any, target: Labelled) -> "Mask":
        if mask is None:
            return cls(None, None)
        cells = Target.of(target)
        mask = one_array(mask, "mask")
        if is_foreign(mask, target):
            mask = resampled_shares(mask, target, "mask")
        field = cell_field(mask, target, "mask")
        if field.dtype == bool:
            return cls(field, None)
        if graph.is_lazy(field):
            outputs = {SHARE: ((), float)}
            share = graph.map_chunks("mask", _block_shares, field.chunks, outputs, field)[SHARE]
        else:
            share = shares_of(field, "mask")
        whole = not graph.is_lazy(share) and not (share % 1).any()
        if whole or not cells.is_grid:
            return cls(share > 0, None)
        return cls(share > 0, xr.Variable(cells.dims, share, attrs_for(SHARE)))

    def on(self, result: Result) -> Result:
        """A lazy result, with the shares as a coordinate."""
        if self.share is None:
            return result
        chunks = tuple(result.chunksizes[dim] for dim in self.share.dims)
        share = self.share.copy(data=graph.as_lazy(self.share.data, chunks))
        return result.drop_vars(SHARE, errors="ignore").assign_coords({SHARE: share})


def resampled_shares(mask: xr.DataArray, target: Labelled, name: str) -> xr.DataArray:
    """Of a raster on other cells: its shares first, so that they and not its codes are averaged."""
    layer = checked_raster(mask, name)
    if layer.chunks:
        outputs = {SHARE: ((), float)}
        shares = graph.map_chunks("mask", _block_shares, layer.chunks, outputs, layer.data)[SHARE]
    else:
        shares = shares_of(layer.values, name)
    return resampled(layer.copy(data=shares).drop_attrs(deep=False), target, name, True, beyond=0)


def _block_shares(_: graph.Region, values: Array) -> dict[str, Array]:
    return {SHARE: shares_of(values, "mask", whole=False)}


def shares_of(values: Array, name: str, whole: bool = True) -> Array:
    """From 0 to 1. `whole` says that these are all of the mask, and so worth a warning."""
    if values.dtype.kind not in "biuf":
        return _of_words(values, name)
    numbers = np.nan_to_num(values.astype(float))
    odd = np.unique(numbers[(numbers < 0) | (numbers > 1)])
    if not odd.size:
        return numbers
    _refuse_codes(odd, (numbers > 0).any(), ((numbers > 0) & (numbers <= 1)).any(), name)
    if odd[0] > 0 and odd[-1] == 100:
        if whole and ((numbers > 0) & (numbers < 100)).any():
            warn(f"{name} runs up to 100, and is read as percentages. Give shares from 0 to 1.")
        return numbers / 100
    if whole and 0 < odd[0] <= odd[-1] < 1.001:  # shares that were added up, and rounded
        return np.minimum(numbers, 1)
    return (numbers != 0).astype(float)


def _refuse_codes(odd: Array, any_positive: bool, any_share: bool, name: str) -> None:
    """`odd` are the different values outside 0 to 1. Some databases write TRUE as -1."""
    negative = odd[odd < 0]
    if odd.tolist() == [-1] and not any_positive:
        return
    codes = negative if len(negative) <= 2 else negative[:0]
    if len(odd) == 1 and any_share and (odd[0] in _HIGH_CODES or odd[0] >= 1e20):
        codes = odd
    if codes.size:
        raise InputError(
            f"{name} holds {listing(f'{code:g}' for code in codes)}, which looks like a code for "
            "no value. A mask has 1 or a share for inside, and 0 or a blank for outside. "
            "Replace it."
        )


def _of_words(values: Array, name: str) -> Array:
    places, found = pd.factorize(values.ravel())
    words = [cell_text(word).casefold() for word in found]
    said = set(words) - _BLANK
    answers = said <= _YES | _NO
    if not answers and said & _YES and said & _NO:
        strange = [str(word) for word, plain in zip(found, words) if plain in said - _YES - _NO]
        raise InputError(
            f"{name} holds {listing(map(repr, strange))} among its yes and no. Replace it."
        )
    if not answers and len(said) > 1:
        warn(
            f"{name} holds the names {listing(sorted(said))}, and all count as inside. "
            "Leave the cells outside blank, or give 1 and 0."
        )
    inside = [word in (_YES if answers else said) for word in words]
    return np.array([*inside, False], float)[places].reshape(values.shape)
