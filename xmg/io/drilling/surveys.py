"""The holes' collars, and their traces from surveys or from the angles at the collars."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, listing, warn
from xmg.geometry.drillholes.traces import Traces, directions, turn_between
from xmg.io.drilling.tables import DrillTable, Faults
from xmg.io.tables.column_names import is_inclination

_BEYOND = 1.0  # a last sample is often rounded up to a whole metre or foot


@dataclass(frozen=True)
class Collars:
    source: DrillTable
    rows: Array  # of the table, one a hole

    @classmethod
    def of(cls, source: DrillTable, faults: Faults) -> "Collars":
        names = source["hole"]
        codes, _ = pd.factorize(names)
        first = np.unique(codes, return_index=True)[1]
        table = source.table
        faults.add(source, names == "", lambda _: "has no name")
        faults.add(
            source,
            (first[codes] != np.arange(len(names))) & (names != ""),
            lambda row: f"repeats the collar of {table.unit} {table.lines[first[codes[row]]]}",
        )
        placed = np.all([np.abs(source[axis]) < 1e20 for axis in "xyz"], axis=0)
        faults.add(source, ~placed, lambda _: "lacks a coordinate")
        return cls(source, first)

    @property
    def names(self) -> Array:
        return self.source["hole"][self.rows]

    @property
    def points(self) -> Array:
        return np.column_stack([self.source[axis][self.rows] for axis in "xyz"])

    @property
    def lengths(self) -> Array:
        """NaN where there is none, which some databases write as 0."""
        lengths = self.source["length"][self.rows]
        return np.where(lengths > 0, lengths, np.nan)

    def numbers(self, other: DrillTable, faults: Faults) -> Array:
        """The hole of each row of another table; -1 where it has no collar."""
        wanted = pd.Index(other["hole"], dtype=object)
        holes = pd.Index(self.names, dtype=object).get_indexer(wanted)
        lost = np.flatnonzero(holes < 0)
        first = lost[~pd.Series(other["hole"][lost]).duplicated().to_numpy()]
        alike = {_loosely(name): name for name in self.names} if lost.size else {}

        def describe(row: int) -> str:
            near = alike.get(_loosely(other["hole"][row]))
            return "has no collar" + (f", though {near} has one" if near else "")

        faults.add(other, first, describe)
        return holes

    def is_beyond(self, holes: Array, depths: Array) -> Array:
        return (holes >= 0) & (depths > self.lengths[holes] + _BEYOND)


def _loosely(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold())).lstrip("0")


DIPS = ("auto", "positive", "negative", "from_vertical")

_DOWN = np.array([0.0, 0.0, -1.0])


class _Stations(NamedTuple):
    holes: Array
    depths: Array
    directions: Array


def traces_of(
    collars: Collars,
    survey: DrillTable | None,
    dip: str,
    max_dogleg: float,
    faults: Faults,
    scale: float,
) -> Traces:
    """From its collar to its first station, a hole has that station's direction.

    Doglegs are judged on depths times `scale`.
    """
    count = len(collars.rows)
    surveyed = _Stations(np.empty(0, int), np.empty(0), np.empty((0, 3)))
    if survey is not None:
        surveyed = _stations(collars, survey, dip, max_dogleg, faults, scale)
    holes, first = np.unique(surveyed.holes, return_index=True)
    unsurveyed = np.setdiff1d(np.arange(count), holes)

    start = np.empty((count, 3))
    start[holes] = surveyed.directions[first]
    start[unsurveyed] = _at_collars(collars, unsurveyed, dip, faults)
    vertical = unsurveyed[np.isnan(start[unsurveyed, 0])]
    start[vertical] = _DOWN
    if survey is not None and vertical.size:
        fault = "has no survey, and is taken as vertical"
        faults.suspect(collars.source, collars.rows[vertical], lambda _: fault)
    every = np.append(np.arange(count), surveyed.holes)
    order = np.argsort(every, kind="stable")
    depths = np.append(np.zeros(count), surveyed.depths)
    along = np.vstack([start, surveyed.directions])
    return Traces(collars.points, every[order], depths[order], along[order])


def _at_collars(collars: Collars, holes: Array, dip: str, faults: Faults) -> Array:
    """NaN where the collar gives no dip."""
    source = collars.source
    wanted = np.zeros(len(source["hole"]), bool)
    wanted[collars.rows[holes]] = True
    wanted &= ~np.isnan(source["dip"])
    if not wanted.any():
        return np.full((len(holes), 3), np.nan)
    return _directions(source, wanted, dip, faults)[collars.rows[holes]]


def _stations(
    collars: Collars, survey: DrillTable, dip: str, max_dogleg: float, faults: Faults, scale: float
) -> _Stations:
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

    faults.add(survey, sharp, lambda row: f"{dogleg(row)}; if that is right, raise max_dogleg")
    odd = (turn > max_dogleg) | ((turn > 10) & (severity > max_dogleg / 3))
    faults.suspect(survey, odd & ~sharp, dogleg)
    # A last station that only repeats the direction, at some great depth, is a common habit.
    beyond = collars.is_beyond(holes, depths) & (turn > 0.01)
    fault = "has a survey at {:g}, beyond its length of {:g}"
    faults.add(survey, beyond, lambda row: fault.format(depths[row], collars.lengths[holes[row]]))
    return _Stations(holes[rows], depths[rows], along[rows])


def _directions(source: DrillTable, wanted: Array, rule: str, faults: Faults) -> Array:
    """For each row; NaN where it is not wanted, or is impossible."""
    dips = np.where(wanted, source["dip"], np.nan)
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


def _downward_sign(source: DrillTable, dip: Array) -> str:
    """The one that sends most holes down."""
    origin = source.table.origin
    known = dip[~np.isnan(dip)]
    if (
        is_inclination(source.name("dip"))
        and known.size
        and 0 <= known.min() <= np.median(known) < 45
    ):
        raise InputError(
            f"{origin}: {source.name('dip')} is mostly small, as if measured from the vertical. ",
            advice("Say so with {dip}, or pass ", dip="from_vertical"),
            advice("{dip} if the holes are that flat.", dip="positive"),
        )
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
