"""Opens a NetCDF file lazily, with NaN wherever CF says that it has no data."""

import uuid

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.dates import with_dates
from xmg.core.errors import optional
from xmg.core.files import Options, is_url, resolve
from xmg.core.plain_data import with_records
from xmg.core.secrets import plain_url
from xmg.core.values import as_dataset
from xmg.core.version import FORMAT, check_format
from xmg.space.targets import refreshed

_HDF = b"\x89HDF"
MARKS = (b"CDF\x01", b"CDF\x02", _HDF)

# What the NetCDF library leaves in a cell that was never written. Bytes have no such code.
_UNWRITTEN = {
    "f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "u2": 65535,
    "i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806, "u8": 18446744073709551614,
}  # fmt: skip
_LIMITS = ("valid_range", "valid_min", "valid_max")


def open_netcdf(file: str, options: Options, mark: bytes) -> xr.Dataset:
    if mark == _HDF:
        optional("h5netcdf", "netcdf", "Reading NetCDF")
    system, path = resolve(file, options)
    source = system.open(path, "rb") if is_url(file) else path
    engine = "h5netcdf" if mark == _HDF else "scipy"
    opened = xr.open_dataset(source, engine=engine, decode_coords="all", decode_times=False)
    dataset = as_dataset(with_dates(opened))
    check_format(int(dataset.attrs.get("xmg_format", FORMAT)), plain_url(file))
    for name, array in list(dataset.items()):
        if array.dtype.kind in "biuf" and array.ndim:
            sizes = graph.auto_chunks(array.shape)
            key = f"open-{uuid.uuid4().hex}"
            lazy = graph.from_file(array.variable, sizes, key, f"{plain_url(file)}: {name}")
            dataset[name] = _within_limits(_without_unwritten(lazy))
    return refreshed(with_records(dataset))


def _unpacked(number: float, variable: xr.Variable) -> float:
    encoding = variable.encoding
    return number * float(encoding.get("scale_factor", 1)) + float(encoding.get("add_offset", 0))


def _without_unwritten(variable: xr.Variable) -> xr.Variable:
    """Whole numbers become floats only if they have such a cell."""
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    code = _UNWRITTEN.get(stored.str[1:])
    if code is None or {"_FillValue", "_Unsigned"} & set(variable.encoding):
        return variable
    if stored.kind == "f":
        unwritten = variable >= 0.999 * code
    else:
        half_step = abs(_unpacked(0.5, variable) - _unpacked(0, variable))
        unwritten = abs(variable - _unpacked(code, variable)) <= half_step
    if variable.dtype.kind != "f" and not unwritten.any().compute(scheduler="threads"):
        return variable
    return _blanked(variable, unwritten)


def _within_limits(variable: xr.Variable) -> xr.Variable:
    """Limits are those of the packed numbers, unless they are floats and those are not."""
    attrs = variable.attrs
    low, high = [*np.ravel(attrs.get("valid_range", ())), None, None][:2]
    limits = attrs.get("valid_min", low), attrs.get("valid_max", high)
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    outside = []
    for limit, outwards in zip((np.ravel(np.asarray(limit)) for limit in limits), (-1, 1)):
        if limit.dtype.kind not in "iuf":
            continue
        if "_Unsigned" in variable.encoding and limit.dtype.kind == "i":
            limit = limit.astype(stored.str.replace("i", "u"))
        edge = float(limit[0])
        if limit.dtype.kind == "f" or stored.kind == "f":
            edge += outwards * 1e-6 * abs(edge)
        else:
            edge += outwards * 0.5
        if limit.dtype.kind != "f" or stored.kind == "f":
            outwards *= np.sign(_unpacked(1, variable) - _unpacked(0, variable))
            edge = _unpacked(edge, variable)
        outside.append(variable > edge if outwards > 0 else variable < edge)
    if not outside:
        return variable
    blanked = _blanked(variable, outside[0] | outside[-1])
    blanked.attrs = {key: value for key, value in attrs.items() if key not in _LIMITS}
    return blanked


def _blanked(variable: xr.Variable, blank: xr.Variable) -> xr.Variable:
    floats = variable if variable.dtype.kind == "f" else variable.astype(float)
    return variable.copy(data=floats.where(~blank).data)
