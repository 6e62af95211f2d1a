"""Dates, in any CF calendar: as users give them, and as whole numbers that can be compared."""

import contextlib
import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import InputError

STANDARD = "standard"
DAY = 86_400_000_000  # in ticks, which are microseconds

_EPOCH = "microseconds since 1970-01-01"
_GREGORIAN = (STANDARD, "gregorian", "proleptic_gregorian")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|[+-]\d\d:?\d\d)?)?")
_YEAR_FIRST = re.compile(r"\d{4}([-/.]\d\d?([-/.]\d\d?([ T].*)?)?|\d{4})")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})([ T].*)?")
_NAMED_MONTH = re.compile(r"(\d\d?[- ][a-z]{3,9}|[a-z]{3,9} \d\d?,?)[- ]\d{4}( .*)?", re.I)
_BY_MONTH = re.compile(r"\s*(month|year)s? since (\d+)-(\d+)(-\d+)?.*", re.I)


def is_cftime(value: object) -> bool:
    return type(value).__module__.startswith("cftime")


def holds_dates(values: Any) -> bool:
    """Whether an array holds NumPy's dates, or those of another calendar."""
    if values.dtype.kind == "M":
        return True
    return values.dtype == object and values.size > 0 and is_cftime(np.ravel(values)[0])


def dates_in_cells(cells: list[Any]) -> Array | None:
    """A table's column as dates, if each cell that is not empty is one or is written as ISO's."""
    first = next((cell for cell in cells if cell not in (None, "")), None)
    if isinstance(first, str) and not _ISO.fullmatch(first.strip()):
        return None
    distinct = {cell.strip() if isinstance(cell, str) else cell for cell in cells} - {None, ""}
    if distinct and all(map(is_cftime, distinct)) and None not in cells:
        return np.array(cells, object)
    if not distinct or not all(
        _ISO.fullmatch(cell) if isinstance(cell, str) else isinstance(cell, datetime.date)
        for cell in distinct
    ):
        return None
    try:
        return _parsed(np.array(cells, object))
    except ValueError:  # such as the 30th of February
        return None


def _parsed(cells: Array) -> Array:
    """Times with an offset become UTC, but dates at their own midnight keep their day."""
    index, distinct = pd.factorize(cells)
    stamps = [pd.Timestamp(cell.strip() if isinstance(cell, str) else cell) for cell in distinct]
    are_days = all(stamp is pd.NaT or stamp == stamp.normalize() for stamp in stamps)
    plain = [
        stamp.tz_localize(None) if are_days or stamp.tzinfo is None else stamp.tz_convert(None)
        for stamp in stamps
    ]
    return _in_nanoseconds(np.array([*(t.to_datetime64() for t in plain), "NaT"], "M8[us]"))[index]


def _in_nanoseconds(dates: Array) -> Array:
    """Those are xarray's usual unit, but reach only from 1678 to 2262."""
    finer = dates.astype("M8[ns]")
    return finer if np.array_equal(finer.astype(dates.dtype), dates, equal_nan=True) else dates


def as_dates(column: xr.DataArray | xr.Variable, name: str) -> Array:
    """From dates, text that has only one reading, years, or CF's numbers. Blanks are NaT."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return _parsed(np.array(list(column.to_index()), object))
    values = column.values
    if holds_dates(values):
        return values
    if "since" in str(column.attrs.get("units")):
        return decoded_times(values, column.attrs, name)
    cells = values.ravel().astype(object)
    if values.dtype.kind in "iuf":
        cells = np.array([f"{number:.12g}".replace("nan", "") for number in cells], object)
    texts = [cell.strip() for cell in pd.unique(cells) if isinstance(cell, str) and cell.strip()]
    are_years = "year" in name.casefold() and all(re.fullmatch(r"\d{4}", text) for text in texts)
    unclear = [t for t in texts if not (_YEAR_FIRST.fullmatch(t) or _NAMED_MONTH.fullmatch(t))]
    if unclear and all(map(_YEAR_LAST.fullmatch, unclear)):
        rewritten = _with_year_first(unclear, name)
        cells = np.array([rewritten.get(str(cell).strip(), cell) for cell in cells], object)
    elif unclear and not are_years:
        unclear = [text for text in unclear if not _YEAR_LAST.fullmatch(text)]
        raise InputError(
            f"{name} holds {unclear[0][:40]!r}, which is no date with the year first. Write dates "
            "as in 2024-06-30, or convert them with pandas.to_datetime."
        )
    try:
        return _parsed(cells).reshape(values.shape)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} holds something that is no date ({error}). Correct it.") from None


def _with_year_first(texts: list[str], name: str) -> dict[str, str]:
    """Each of them, where days beyond the 12th show whether the day or the month comes first."""
    parts = [match.groups("") for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    day_first, month_first = (any(int(part[k]) > 12 for part in parts) for k in (0, 1))
    if day_first == month_first:
        raise InputError(
            f"{name} holds dates such as {texts[-1][:40]!r}, which do not show whether the day or "
            "the month comes first. Write them with the year first, as in 2024-06-30."
        )
    form = "{2}-{1}-{0}{3}" if day_first else "{2}-{0}-{1}{3}"
    return {text: form.format(*part) for text, part in zip(texts, parts)}


def decoded_times(numbers: Array, attrs: Mapping[Any, Any], name: str) -> Array:
    """By CF's `units` and `calendar`. Months and years are taken to be those of the calendar."""
    units, calendar = str(attrs["units"]), str(attrs.get("calendar", STANDARD)).lower()
    try:
        if (by_month := _BY_MONTH.fullmatch(units)) is None:
            variable = xr.Variable("time", numbers.ravel(), {"units": units, "calendar": calendar})
            return xr.coders.CFDatetimeCoder().decode(variable).values.reshape(numbers.shape)
        unit, year, month, day = by_month.groups()
        months = numbers.ravel() * (12 if unit.lower() == "year" else 1)
        whole = np.floor(months + 1e-6).astype(int)
        first = 12 * int(year) + int(month) - 1 + whole
        start, stop = (_first_ticks(first + later, calendar) for later in (0, 1))
        seconds = np.round(np.maximum(months - whole, 0) * (stop - start) / 1e6).astype(np.int64)
        ticks = start + seconds * 10**6 + (abs(int(day or 1)) - 1) * DAY
        return dates_of(ticks, calendar).reshape(numbers.shape)
    except (ValueError, OverflowError):
        raise InputError(
            f"{name} is in {units!r} of the calendar {calendar!r}, which gives no dates. Correct "
            "its units, as in 'days since 2000-01-01'."
        ) from None


def with_dates(dataset: xr.Dataset) -> xr.Dataset:
    """With CF's times decoded. Those whose units give no dates stay numbers: few jobs need them."""
    decoded = dataset.copy()
    for name, variable in dataset.variables.items():
        if " since " in str(variable.attrs.get("units")) and variable.dtype.kind in "iuf":
            attrs = {k: v for k, v in variable.attrs.items() if k not in ("units", "calendar")}
            with contextlib.suppress(InputError):
                dates = decoded_times(variable.values, variable.attrs, str(name))
                decoded[name] = variable.dims, dates, attrs
    return decoded


def _first_ticks(months: Array, calendar: str) -> Array:
    """Of months that are counted from the year 0."""
    if calendar in _GREGORIAN:
        return ticks_of((months - 12 * 1970).astype("M8[M]"))
    import cftime

    firsts = [cftime.datetime(m // 12, m % 12 + 1, 1, calendar=calendar) for m in months.tolist()]
    return ticks_of(np.array(firsts, object))


def calendar_of(dates: Array) -> str:
    calendar = STANDARD if dates.dtype.kind == "M" else str(np.ravel(dates)[0].calendar)
    return STANDARD if calendar in _GREGORIAN else calendar


def ticks_of(dates: Array) -> Array:
    """Microseconds since 1970, in the dates' own calendar."""
    if dates.dtype.kind == "M":
        return dates.astype("M8[us]").astype(np.int64)
    import cftime

    index, distinct = pd.factorize(dates.ravel())
    ticks = np.asarray(cftime.date2num(distinct, _EPOCH), np.int64)
    return ticks[index].reshape(dates.shape)


def dates_of(ticks: Array, calendar: str) -> Array:
    """The inverse of `ticks_of`."""
    if calendar in _GREGORIAN:
        return _in_nanoseconds(ticks.astype("M8[us]"))
    import cftime

    return np.asarray(cftime.num2date(ticks, _EPOCH, calendar), object)


def months_of(ticks: Array, calendar: str) -> Array:
    """Counted from the year 0, so that January's remainder by 12 is 0."""
    if calendar in _GREGORIAN:
        return ticks.astype("M8[us]").astype("M8[M]").astype(np.int64) + 12 * 1970
    return np.array([12 * date.year + date.month - 1 for date in dates_of(ticks, calendar)], int)


def date_texts(dates: Array) -> list[str]:
    """As ISO writes them, and without the time of day if all are at midnight. NaT is empty."""
    if dates.dtype.kind == "M":
        texts = np.datetime_as_string(np.ravel(dates), "s").tolist()
    else:
        texts = [date.isoformat() for date in np.ravel(dates)]
    texts = ["" if text == "NaT" else text for text in texts]
    if all(text.endswith("T00:00:00") for text in texts if text):
        return [text.partition("T")[0] for text in texts]
    return texts


def span_text(dates: Array) -> str:
    """Such as "2024-06-01 to 2024-06-30", from dates in order."""
    return " to ".join(dict.fromkeys(date_texts(dates[[0, -1]])))
