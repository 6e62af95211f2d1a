"""The holes' traces, from surveys or from the angles at the collars."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from xmg.core.checks import Array
from xmg.core.errors import InputError, Message, advice, listing, warn
from xmg.geometry.drillholes.traces import Traces, directions, turn_between
from xmg.io.drilling.collars import Collars
from xmg.io.drilling.faults import Blame, Faults
from xmg.io.drilling.tables import DrillTable
from xmg.io.tables.column_names import is_inclination, reading_of, says_dip
from xmg.io.tables.columns import rough_numbers, text_column

DIPS = ("auto", "positive", "negative", "from_vertical")

_DOWN = np.array([0.0, 0.0, -1.0])


class Angles(NamedTuple):
    """How the angles of a database are to be read."""

    dip: str  # one of `DIPS`
    max_dogleg: float
    scale: float  # the factor on the depths that doglegs are judged on
    turns: Mapping[str, float]  # by hole: what a projection adds to its azimuths
    upright: bool  # whether the user has said that the collars have no dip


class _Stations(NamedTuple):
    holes: Array
    depths: Array
    directions: Array


def traces_of(
    collars: Collars, survey: DrillTable | None, angles: Angles, faults: Faults
) -> Traces:
    """From its collar to its first station, a hole has that station's direction."""
    count = len(collars.rows)
    surveyed = _Stations(np.empty(0, int), np.empty(0), np.empty((0, 3)))
    if survey is not None:
        surveyed = _stations(collars, survey, angles, faults)
    holes, first = np.unique(surveyed.holes, return_index=True)
    unsurveyed = np.setdiff1d(np.arange(count), holes)

    start = np.empty((count, 3))
    start[holes] = surveyed.directions[first]
    start[unsurveyed] = _at_collars(collars, unsurveyed, angles.dip, faults)
    vertical = unsurveyed[np.isnan(start[unsurveyed, 0])]
    start[vertical] = _DOWN
    if vertical.size and not angles.upright:
        _check_vertical(collars.source, collars.rows[vertical], survey is not None, faults)
    every = np.append(np.arange(count), surveyed.holes)
    order = np.argsort(every, kind="stable")
    depths = np.append(np.zeros(count), surveyed.depths)
    along = np.vstack([start, surveyed.directions])
    if angles.turns:
        turns = np.radians([angles.turns.get(name, 0.0) for name in collars.names])[every]
        turned = (along[:, 0] + 1j * along[:, 1]) * np.exp(-1j * turns)
        along[:, 0], along[:, 1] = turned.real, turned.imag
    return Traces(collars.points, every[order], depths[order], along[order])


def _check_vertical(source: DrillTable, rows: Array, has_surveys: bool, faults: Faults) -> None:
    """Of holes with no survey and no dip: their collars may show that they are not."""
    table = source.table
    has_azimuth = np.nan_to_num(source["azimuth"][rows]) % 360 != 0
    likely = [] if "dip" in source.roles else _likely_dips(source, rows, has_azimuth.any())
    confirm = advice("If they are vertical, pass {columns}.", columns={"dip": False})
    if likely:
        fault = (
            f"{table.origin} has no column that is known for the dip, so holes would be vertical. "
            f"It may be {listing(likely)}: "
        )
        remedy = Message(advice("name it, as in {columns}. ", columns={"dip": likely[0]}), confirm)
        if has_azimuth.any():
            raise InputError(fault, remedy)
        warn(fault, remedy)
    elif has_surveys:
        faults.suspect(source, rows, lambda _: "has no survey, and is taken as vertical")
    else:
        fault = "has an azimuth and no dip, and is taken as vertical"
        faults.suspect(source, rows[has_azimuth], lambda _: fault)


def _likely_dips(source: DrillTable, rows: Array, has_azimuth: bool) -> list[str]:
    """The unused columns whose numbers would suit. Without an azimuth that takes more."""
    likely = []
    for index, (name, cells) in enumerate(zip(source.table.names, source.table.columns)):
        if index in source.roles.values() or reading_of(name):
            continue
        texts = text_column([cells[row] for row in rows[:1000]])
        numbers = rough_numbers(texts.tolist())
        numbers = numbers[np.isfinite(numbers)]
        if says_dip(name) and not numbers.size and re.search("[0-9]", "".join(texts)):
            likely.append(name)
        if not numbers.size or np.abs(numbers).max() > 90 or (np.abs(numbers) == 90).all():
            continue
        steep = np.median(np.abs(numbers)) >= 30
        if says_dip(name) or (steep and (has_azimuth or np.median(numbers) < 0)):
            likely.append(name)
    return likely


def _at_collars(collars: Collars, holes: Array, dip: str, faults: Faults) -> Array:
    """NaN where the collar gives no dip."""
    source = collars.source
    wanted = np.zeros(len(source["hole"]), bool)
    wanted[collars.rows[holes]] = True
    wanted &= ~np.isnan(source["dip"])
    if not wanted.any():
        return np.full((len(holes), 3), np.nan)
    return _directions(source, wanted, dip, faults)[collars.rows[holes]]


def _stations(collars: Collars, survey: DrillTable, angles: Angles, faults: Faults) -> _Stations:
    dip, max_dogleg, scale, *_ = angles
    holes = collars.numbers(survey, faults)
    depths = survey["depth"]
    faults.add(survey, ~(depths >= 0), lambda _: "has a blank or negative depth")
    along = _directions(survey, np.ones(len(holes), bool), dip, faults)
    rows = np.flatnonzero((holes >= 0) & (depths >= 0) & ~np.isnan(along[:, 0]))
    rows = rows[np.lexsort((depths[rows], holes[rows]))]

    follows = np.diff(holes[rows]) == 0
    upper = rows[:-1][follows]
    lower = rows[1:][follows]
    turn = np.zeros(len(holes))
    turn[lower] = np.degrees(turn_between(along[upper], along[lower]))
    span = np.zeros(len(holes))
    span[lower] = depths[lower] - depths[upper]
    severity = (
        30 * turn / np.maximum(scale * span, 10)
    )  # close stations differ by their noise alone
    sharp = (severity > max_dogleg) | (turn > 170)

    def dogleg(row: int) -> str:
        return f"has a dogleg of {turn[row]:.0f} degrees in {span[row]:g}, down to {depths[row]:g}"

    def blame() -> Blame:
        culprits = _stray_stations(holes, along, rows, sharp)
        return Blame(
            {culprit: dogleg(row) for row, culprit in culprits.items() if culprit is not None},
            {row: dogleg(row) for row, culprit in culprits.items() if culprit is None},
        )

    faults.add(
        survey, sharp, lambda row: f"{dogleg(row)}; if that is right, raise max_dogleg", blame=blame
    )
    odd = (turn > max_dogleg) | ((turn > 10) & (severity > max_dogleg / 3))
    faults.suspect(survey, odd & ~sharp, dogleg)
    # A last station that only repeats the direction, at some great depth, is a common habit.
    beyond = collars.is_beyond(holes, depths) & (turn > 0.01)
    fault = "has a survey at {:g}, beyond its length of {:g}"
    faults.add(survey, beyond, lambda row: fault.format(depths[row], collars.lengths[holes[row]]))
    return _Stations(holes[rows], depths[rows], along[rows])


def _stray_stations(holes: Array, along: Array, rows: Array, sharp: Array) -> dict[int, int | None]:
    """For each hole's first dogleg, the one station without which it is gone; or None.

    `rows` are in order down the holes, and `sharp` marks the lower station of each dogleg.
    """

    def turning(stations: list[int]) -> float:
        return float(turn_between(along[stations[:-1]], along[stations[1:]]).sum())

    culprits: dict[int, int | None] = {}
    doglegs = np.flatnonzero(sharp[rows])
    for at in doglegs[np.unique(holes[rows[doglegs]], return_index=True)[1]]:
        pair = rows[at - 1 : at + 1].tolist()
        near = [row for row in rows[max(at - 2, 0) : at + 2] if holes[row] == holes[pair[0]]]
        strays = [
            station
            for station in pair
            if turning([row for row in near if row != station]) < turning(pair) / 2
        ]
        culprits[pair[1]] = strays[0] if len(strays) == 1 else None
    return culprits


def _directions(source: DrillTable, wanted: Array, rule: str, faults: Faults) -> Array:
    """For each row; NaN where it is not wanted, or is impossible."""
    dips = np.where(wanted, source["dip"], np.nan)
    if rule == "auto":
        _refuse_inclinations(source, dips)
    dip = 90 - dips if rule == "from_vertical" else dips
    azimuth = np.where(np.abs(dip) == 90, np.nan_to_num(source["azimuth"]), source["azimuth"])
    steep = wanted & ~(np.abs(dip) <= 90)
    astray = wanted & ~steep & ~((azimuth >= -180) & (azimuth <= 360))
    faults.add(source, steep, lambda row: f"has {_angle('dip', dips[row])}")
    faults.add(source, astray, lambda row: f"has {_angle('azimuth', azimuth[row])}")
    dip = np.where(steep | astray, np.nan, dip)
    if rule == "auto":
        rule = _downward_sign(source, dip)
    return directions(np.where(np.isnan(dip), np.nan, azimuth), -dip if rule == "negative" else dip)


def _angle(name: str, value: float) -> str:
    return f"no {name}" if np.isnan(value) else f"an impossible {name} of {value:g}"


def _refuse_inclinations(source: DrillTable, dips: Array) -> None:
    """Those of wells are 0 straight down. A well starts there, and may build to 90 or beyond."""
    known = (dips >= 0) & (dips <= 180)
    if not known.any() or (dips < 0).any():
        return
    name = source.name("dip")
    downwards = np.flatnonzero(known)[np.argsort(source["depth"][known], kind="stable")]
    by_hole = pd.Series(dips[downwards]).groupby(source["hole"][downwards])
    first, last = by_hole.first(), by_hole.last()
    builds = (first < 15) & (last > first + 45)
    if is_inclination(name) and np.median(dips[known]) < 45:
        sign = "is mostly small"
    elif builds.mean() > 0.5 or (is_inclination(name) and builds.any()):
        sign = "starts near 0 and builds"
    elif is_inclination(name) and (dips[known] > 90).any():
        sign = "passes 90"
    else:
        return
    raise InputError(
        f"{source.table.origin}: {name} {sign}, as if measured from the vertical. ",
        advice("Say so with {dip}, or pass ", dip="from_vertical"),
        advice("{dip} if the holes are that flat.", dip="positive"),
    )


def _downward_sign(source: DrillTable, dip: Array) -> str:
    """The one that sends most holes down."""
    origin = source.table.origin
    positive = set(source["hole"][dip > 0])
    negative = set(source["hole"][dip < 0])
    mostly_up = len(positive) > len(negative)
    sign, upward = ("positive", negative) if mostly_up else ("negative", positive)
    if upward and positive != negative and 3 * len(upward) > len(positive | negative):
        raise InputError(
            f"{origin}: {len(positive)} holes have positive dips, and {len(negative)} negative. ",
            advice("Say which point down, with {dip} or ", dip="positive"),
            advice("{dip}.", dip="negative"),
        )
    if upward:
        warn(
            f"{origin}: {sign} dips are taken to point down, so these holes go up: "
            f"{listing(sorted(upward))}. ",
            advice("Correct their signs, or pass {dip} to confirm it.", dip=sign),
        )
    return sign
