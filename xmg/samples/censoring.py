"""Samples whose value is known only to lie between limits.

`read_samples(censored="below")` gives the detection limit as the value, and marks its rows in a
coordinate ``NAME_below``. Within xmg, scores may carry both limits as coordinates of their own.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmg.core.metadata import VARIABLE

LOW = "xmg_low"
HIGH = "xmg_high"  # both are NaN for an exact value


def flag_name(name: Hashable) -> str:
    return f"{name}_below"


def flag_names(values: xr.DataArray | xr.Dataset) -> list[str]:
    """Those of the coordinates that mark rows of these variables as below their limit."""
    if isinstance(values, xr.Dataset):
        names = list(values.data_vars)
    elif VARIABLE in values.coords:
        names = np.atleast_1d(values[VARIABLE].values).tolist()
    else:
        names = [values.name]
    flags = map(flag_name, names)
    return [flag for flag in flags if flag in values.coords and values[flag].dtype == bool]


def below_limit(values: xr.DataArray) -> xr.DataArray | None:
    """True where a value is a detection limit; None if none is."""
    flags = flag_names(values)
    if not any(values[flag].any() for flag in flags):
        return None
    below = xr.zeros_like(values, bool)
    for flag in flags:
        in_column = _column_of(values, flag)
        below = below | (values[flag].variable & in_column)
    return below.transpose(*values.dims) & values.notnull()


def _column_of(values: xr.DataArray, flag: str) -> xr.Variable | bool:
    if VARIABLE not in values.dims:
        return True
    return xr.Variable(VARIABLE, [flag_name(name) == flag for name in values[VARIABLE].values])


def limits_of(values: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The lowest and the highest that each true value can be: NaN where the value is exact."""
    if LOW in values.coords and HIGH in values.coords:
        return values[LOW].broadcast_like(values), values[HIGH].broadcast_like(values)
    below = below_limit(values)
    if below is None:
        return None
    return xr.where(below, -np.inf, np.nan), values.where(below)
