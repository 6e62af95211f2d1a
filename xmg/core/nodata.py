"""Values as a file meant them: without its code for no data, and unpacked."""

from typing import Any

import numpy as np
import xarray as xr

from xmg.core.errors import InputError

_CODES = ("_FillValue", "missing_value", "nodata")
_PACKING = {"scale_factor": 1, "add_offset": 0}


def decoded(array: xr.DataArray) -> xr.DataArray:
    """NaN for no data, lazily. rioxarray leaves this undone unless it is asked."""
    if array.dtype.kind not in "iuf":
        return array
    attrs = dict(array.attrs)
    codes = [code for key in _CODES for code in _numbers(attrs.pop(key, ())) if code == code]
    scale, offset = ([*_numbers(attrs.pop(key, ())), plain][0] for key, plain in _PACKING.items())
    packed = (scale, offset) != (1, 0)
    if not codes and not packed:
        return array
    if packed and array.dtype.kind == "f":
        raise InputError(
            f"{array.name or 'An array'} has a scale_factor or add_offset, but holds floats, so it "
            "may have been unpacked already. Open it with mask_and_scale=True, or drop those attrs."
        )
    if array.dtype.kind == "f":  # a code is matched at the precision that it was written in
        with np.errstate(over="ignore"):
            codes = np.array(codes).astype(array.dtype).tolist()
    values = array.variable.astype(float)
    for code in codes:
        values = values.where(values != code)
    result = array.copy(deep=False, data=(values * scale + offset if packed else values).data)
    result.attrs = attrs
    result.encoding = {key: value for key, value in array.encoding.items() if key == "grid_mapping"}
    return result


def _numbers(value: Any) -> list[float]:
    try:
        return np.ravel(value).astype(float).tolist()
    except (TypeError, ValueError):
        return []


def unmasked(values: Any) -> Any:
    """A NumPy masked array with NaN, False or "" under its mask; anything else as it is."""
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if values.dtype.kind in "iuf":
        return np.ma.filled(values.astype(float), np.nan)
    return values.filled(False) if values.dtype == bool else np.ma.filled(values.astype(object), "")
