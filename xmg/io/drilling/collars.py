"""The holes' collars: their checks, which are those of samples too, and their map."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array
from xmg.core.units import rough_length_ratio
from xmg.io.drilling.faults import Blame, Faults
from xmg.io.drilling.tables import Database, DrillTable
from xmg.io.tables.placing import placed
from xmg.samples.outlying import is_placeholder, stray_rows
from xmg.space.crs import Crs, parsed
from xmg.space.frames import Frame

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
        table, earliest = source.table, first[codes]
        is_repeat = (earliest != np.arange(len(names))) & (names != "")
        is_copy = source.are_alike(np.arange(len(names)), earliest)

        def repeats(row: int) -> str:
            return f"repeats the collar of {table.unit} {table.lines[earliest[row]]}"

        def blame() -> Blame:
            copies, rivals = (
                np.flatnonzero(is_repeat & kind).tolist() for kind in (is_copy, ~is_copy)
            )
            return Blame(*({row: repeats(row) for row in rows} for rows in (copies, rivals)))

        faults.add(source, names == "", lambda _: "has no name")
        faults.add(source, is_repeat, repeats, blame=blame)
        located = np.all([np.abs(source[axis]) < 1e20 for axis in "xyz"], axis=0)
        faults.add(source, ~located, lambda _: "lacks a coordinate", of_hole=True)
        collars = cls(source, first)
        collars._suspect_strays(faults)
        return collars

    def _suspect_strays(self, faults: Faults) -> None:
        points = np.column_stack([self.source[axis] for axis in "xyz"])
        plan, heights = points[:, :2], points[:, 2:]
        coded = is_placeholder(heights) & (np.abs(heights[:, 0]) >= 999)
        coded &= (
            np.abs(heights[:, 0] - np.nanmedian(heights[~coded] if (~coded).any() else 0)) > 500
        )
        astray = stray_rows(plan) | _swapped(plan)

        def describe(row: int) -> str:
            location = ", ".join(f"{value:.10g}" for value in points[row])
            fault = f"is at ({location}), far from the rest"
            if _swapped(plan)[row]:
                return f"{fault}; its x and y may be swapped"
            if is_placeholder(plan if astray[row] else heights)[row]:
                return f"{fault}; if that is a code for none, blank it"
            return fault

        faults.suspect(self.source, astray | stray_rows(heights) | coded, describe)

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

        faults.add(other, first, describe, of_hole=True)
        return holes

    def is_beyond(self, holes: Array, depths: Array) -> Array:
        return (holes >= 0) & (depths > self.lengths[holes] + _BEYOND)


def _loosely(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold())).lstrip("0")


def _swapped(plan: Array) -> Array:
    """Those that would lie among the others, and a hundred times as near, the other way round."""
    known = plan[np.isfinite(plan).all(axis=1)]
    if len(known) < 3:
        return np.zeros(len(plan), bool)
    middle = np.median(known, axis=0)
    as_given, exchanged = (np.abs(p - middle).max(axis=1) for p in (plan, plan[:, ::-1]))
    return as_given > 100 * np.maximum(exchanged, np.nanmedian(as_given))


class MapOfHoles(NamedTuple):
    """The map that the holes are on."""

    frame: Frame
    turns: dict[str, float]  # by hole: the azimuth there of the north of the collars' own system


def on_map(
    database: Database, crs: Crs | None, to_crs: Crs | None, unit: str | None
) -> tuple[Database, MapOfHoles]:
    """With the collars projected, and every length in the unit of their map."""
    collars = database.collars
    source = Frame.of_system(None if crs is None else parsed(crs).to_wkt())
    points = np.column_stack([collars[axis] for axis in "xyz"])
    known = (np.abs(points) < 1e20).all(axis=1)
    if (crs is None and to_crs is None) or not known.any():
        return database, MapOfHoles(Frame(unit=unit), {})
    located = xr.Dataset(coords={n: ("sample", c) for n, c in zip("xyz", points[known].T)})
    units = {index: unit for index in range(2 * source.degrees, 3) if unit}
    plain = replace(collars.table.take(known), names=list("xyz"), units=units)
    mapped = placed(located, plain, {"x": 0, "y": 1, "z": 2}, crs, to_crs, unit)
    frame = Frame.of(mapped)
    turns = {}
    if (
        conversion := replace(source, unit=None if source.degrees else unit).onto(frame)
    ) is not None:
        x, y, _ = points[known].T
        step = -1e-6 * np.where(y > 0, 1, -1) if source.degrees else 1.0  # never over a pole
        east, north = (np.subtract(conversion(x, y + step), conversion(x, y))) / step
        turns = dict(zip(collars["hole"][known], np.degrees(np.arctan2(east, north))))
    points[known] = np.column_stack([mapped[axis].values for axis in "xyz"])
    scaled = database.scaled(rough_length_ratio(unit, frame.unit))
    moved = scaled.collars.with_values(dict(zip("xyz", points.T)))
    return scaled._replace(collars=moved), MapOfHoles(frame, turns)
