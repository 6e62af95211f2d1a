"""Eastings and northings whose UTM zone is in a column beside them."""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, listing, optional, warn
from xmg.core.metadata import bare_name
from xmg.io.tables.columns import rough_numbers, text_column
from xmg.io.tables.table import Table
from xmg.space.crs import WGS84, Crs, parsed, title_of

_NAME = re.compile(
    r"(?P<sure>(utm|mga|amg)[0-9]*)?(?:grid|map)?(zone|zn|zona|huso|fuso)(no|num(ber)?)?"
    r"(?P<after>utm)?"
)
_ZONE = re.compile(r"(?:zone ?)?0?([1-9]|[1-5][0-9]|60)(?:\.0)? ?([c-hj-np-x]|north|south)?", re.I)


def in_one_zone(
    table: Table, plan: Sequence[int], crs: Crs | None, codes: Collection[int]
) -> tuple[Table, Crs | None]:
    """In the zone of `crs`, or else the commonest. `codes` are columns that mean something else."""
    column = _zone_column(table, plan, codes)
    if column is None or (crs is not None and parsed(crs).utm_zone is None):
        return table, crs
    index, numbers, letters = column
    zones = np.unique(numbers[numbers > 0]).tolist()
    stated = None if crs is None else parsed(crs).utm_zone
    sides = {_is_south(letter) for letter in letters[numbers > 0]} - {None}
    name = f"{table.origin}: {table.names[index]}"
    if len(zones) == 1 and len(sides) < 2:
        if crs is not None and stated and int(stated[:-1]) != zones[0]:
            fault = f"{name} says zone {zones[0]}, and the rows are taken as {title_of(crs)}. "
            warn(fault, advice("Give their own system as {crs}, and that one as {to_crs}."))
        return table, crs
    x, y = (rough_numbers(table.columns[axis]) for axis in plan)
    if (unsaid := (numbers == 0) & np.isfinite(x + y)).any():
        raise InputError(
            f"{table.at(int(unsaid.argmax()))}: {table.names[index]} is blank, and may be any of "
            f"the zones {listing(zones)}. Fill it in."
        )
    commonest = int(np.bincount(numbers[numbers > 0]).argmax())
    if stated is None and not sides:
        raise InputError(
            f"{name} holds the UTM zones {listing(zones)}, which are different maps, and may be "
            "north or south of the equator. ",
            advice("Give the system of one, as in {crs} or ", crs=f"EPSG:{32600 + commonest}"),
            advice("{crs}, and the others are projected to it. ", crs=f"EPSG:{32700 + commonest}"),
            advice("If they are on one map already, pass {text!r}.", text=table.names[index]),
        )
    usually_south = stated.endswith("S") if stated else sides == {True}
    south = np.array([_is_south(letter, usually_south) for letter in letters])
    if crs is None:
        crs = f"EPSG:{32600 + 100 * usually_south + commonest}"
        warn(
            f"{name} holds the UTM zones {listing(zones)}, whose rows are all projected to "
            f"{title_of(crs)}. ",
            advice("Confirm that datum, or give another, with {crs}.", crs=crs),
        )
    for zone, is_south in set(zip(numbers[numbers > 0].tolist(), south[numbers > 0].tolist())):
        rows = (numbers == zone) & (south == is_south) & np.isfinite(x + y)
        x[rows], y[rows] = _onto(parsed(crs), zone, is_south).transform(x[rows], y[rows])
    moved = dict(zip(plan, (x, y)))
    return replace(table, columns=[moved.get(i, c) for i, c in enumerate(table.columns)]), crs


def _is_south(letter: str, otherwise: bool | None = None) -> bool | None:
    """By a band of latitude. S is one in the north, and also stands for south."""
    return otherwise if letter in ("", "s") else letter == "south" or letter < "n"


def _onto(system: Any, zone: int, is_south: bool) -> Any:
    pyproj = optional("pyproj", "geo", "Projecting UTM zones")
    conversion = pyproj.crs.coordinate_operation.UTMConversion(zone, "S" if is_south else "N")
    source = pyproj.crs.ProjectedCRS(conversion, geodetic_crs=system.geodetic_crs or WGS84)
    return pyproj.Transformer.from_crs(source, system, always_xy=True)


def _zone_column(
    table: Table, plan: Sequence[int], codes: Collection[int]
) -> tuple[int, Array, Array] | None:
    """Its number, and each row's zone (0 for none) and letter.

    A plain "Zone" is rather one of ore, unless its rows lie on either side of two zones' edge.
    """
    for index, name in enumerate(table.names):
        named = _NAME.fullmatch(bare_name(name))
        if named is None or index in codes or len(plan) < 2:
            continue
        texts = text_column(table.columns[index])
        matches = {text: _ZONE.fullmatch(text) for text in set(texts) if text}
        x, y = (rough_numbers(table.columns[axis]) for axis in plan)
        in_range = ((x > 1e5) & (x < 9e5) & (y >= 0) & (y <= 1e7)).mean() > 0.5
        if not matches or not all(matches.values()) or not in_range:
            continue
        read = {text: (int(m[1]), (m[2] or "").lower()) for text, m in matches.items() if m}
        numbers, letters = map(np.array, zip(*(read.get(text, (0, "")) for text in texts)))
        if named["sure"] or named["after"] or _straddle(numbers, x):
            return index, numbers, letters
    return None


def _straddle(zones: Array, eastings: Array) -> bool:
    """Whether the zones are neighbours, and each one's eastings end far beyond the next's start."""
    numbers = np.unique(zones[(zones > 0) & np.isfinite(eastings)])
    of_zone = [eastings[zones == number] for number in numbers]
    overlaps = [np.nanmax(west) - np.nanmin(east) for west, east in itertools.pairwise(of_zone)]
    return len(numbers) > 1 and bool((np.diff(numbers) == 1).all()) and min(overlaps) > 2e5
