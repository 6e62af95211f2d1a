"""Finds the coordinates of a table by their names, their partners and their values."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from xmg.core.checks import Array
from xmg.core.errors import InputError, Option, advice, listing, warn
from xmg.io.tables import column_names
from xmg.io.tables.angles import is_part_of_angle
from xmg.io.tables.columns import rough_numbers, text_column
from xmg.io.tables.table import Table, find_name
from xmg.samples.duplicates import FOR_INTERVALS

Pair = tuple[int, int]

_ROWS = 5000  # that are looked at
_FEWEST = 8  # rows, from which their pattern says anything
_LIMITS = re.compile(r"(^|[\W_])(mdl|dl|lor|pql|qual(ifier)?|result)($|[\W_])", re.I)
_ELEMENT = re.compile(r"a[gsu]|ba|c[eoru]|la|n[bi]|pb|sr|v|w|yb|z[nr]")


@dataclass(frozen=True)
class Roles:
    table: Table
    given: Mapping[str, Any]  # the user's x, y, z and hole
    values: Collection[int]  # the columns that a job takes as values
    is_3d: bool  # whether the job is known to be 3D
    angular: bool | None  # whether the stated system is in degrees; None if none is stated

    def _numbers(self, index: int) -> Array:
        return rough_numbers(self.table.columns[index][:_ROWS])

    def find_plan(self) -> dict[str, int]:
        """The columns of x and y, and any others that the user named."""
        named = {r: c for r, c in self.given.items() if c is not None and c is not False}
        try:
            roles = {
                role: find_name(column, self.table.names, role) for role, column in named.items()
            }
        except InputError as error:
            raise InputError(f"{self.table.origin}: ", error) from None
        return {**roles, **self._plan(roles)}

    def completed(self, plan: Mapping[str, int]) -> dict[str, int]:
        """With the columns of z and the hole too, if there are any."""
        roles = dict(plan)
        if self.given["hole"] is None:
            holes = [i for i in column_names.hole_columns(self.table.names) if i not in self.values]
            roles.update(self._only("hole", holes, roles))
        if self.given["z"] is None:
            roles.update(self._height(roles))
        if len(set(roles.values())) < len(roles):
            raise InputError(
                f"{self.table.origin}: one column was named twice among x, y, z and hole."
            )
        return {role: roles[role] for role in self.given if role in roles}

    def _only(self, role: str, candidates: list[int], roles: Mapping[str, int]) -> dict[str, int]:
        candidates = [index for index in candidates if index not in roles.values()]
        if len(candidates) > 1:
            names = listing(self.table.names[i] for i in candidates)
            fault = f"{self.table.origin}: {names} could each be {role}."
            raise InputError(fault, " Choose with ", Option(role), ".")
        return {role: candidates[0]} if candidates else {}

    def _plan(self, roles: Mapping[str, int]) -> dict[str, int]:
        names = self.table.names
        plan = {role: roles[role] for role in "xy" if role in roles}
        transect = self.given["y"] is False
        if not plan and not transect:
            plan = dict(zip("xy", self._best_pair(roles)))
        for axis, role in enumerate("xy"):
            if role not in plan and self.given[role] is not False:
                other = next((names[index] for index in plan.values()), None)
                partners = column_names.partner_columns(names, axis, other)
                plan.update(self._only(role, self._lengths(partners), {**roles, **plan}))
        if "x" in plan and "y" in plan and self.given["y"] is None:
            self._refuse_element((plan["x"], plan["y"]))
        if "x" in plan and ("y" in plan or transect):
            return plan
        if column_names.has_depths(names):
            raise InputError(
                f"{self.table.origin} has From and To, and no coordinates. {FOR_INTERVALS}"
            )
        remedy = (
            "Name them with {x} and {y} (y=False for a transect), or use read_grid for a grid. If "
            "those are not its names, give the line that has them as {header}."
        )
        fault = f"{self.table.origin}: no coordinates among {listing(names)}. "
        raise InputError(fault, advice(remedy))

    def _lengths(self, columns: Collection[int]) -> list[int]:
        return [
            i for i in columns if not column_names.is_concentration(self.table.units.get(i, ""))
        ]

    def _best_pair(self, roles: Mapping[str, int]) -> Pair | tuple[()]:
        names = self.table.names
        pairs = [
            pair
            for pair in column_names.plan_pairs(names)
            if not set(pair) & set(roles.values()) and len(self._lengths(pair)) == 2
        ]
        tests = (
            self._is_plausible,
            lambda pair: not all(map(self._is_constant, pair)),  # as the origin of a block model
            lambda pair: not is_part_of_angle(names[pair[1]], names),
            lambda pair: (self.in_degrees(pair) or self.looks_angular(pair)) == bool(self.angular),
            lambda pair: len(names[pair[1]]) > 1 or names[pair[1]].casefold() != "n",
        )
        for test in tests:
            pairs = list(filter(test, pairs)) or pairs if len(pairs) > 1 else pairs
        if len(pairs) > 1:
            ways = listing(f"({names[a]}, {names[b]})" for a, b in pairs)
            raise InputError(
                f"{self.table.origin}: {ways} could each be the coordinates. ",
                advice("Choose with {x} and {y}."),
            )
        return pairs[0] if pairs else ()

    def _is_constant(self, index: int) -> bool:
        cells = self.table.columns[index]
        return len(cells) > 1 and all(cell == cells[0] for cell in cells)

    def _refuse_element(self, pair: Pair) -> None:
        if self._is_element(pair):
            raise InputError(
                f"{self.table.origin}: {self.table.names[pair[1]]} stands among chemical "
                "elements, and may be one. ",
                advice("Name the coordinates with {x} and {y}."),
            )

    def _is_plausible(self, pair: Pair) -> bool:
        x, y = map(self._numbers, pair)
        counter = len(x) > 2 and (np.diff(x) == 1).all() and abs(pair[0] - pair[1]) > 1
        names = {name.casefold() for name in self.table.names}
        nitrogen = self.table.names[pair[1]] == "N" and len(names & {"p", "k", "c", "s"}) > 1
        chemical = nitrogen or self._is_element(pair)
        return bool(np.isfinite(x + y).mean() > 0.5 and not counter and not chemical)

    def _is_element(self, pair: Pair) -> bool:
        """Y is yttrium too."""
        names = [name.casefold() for name in self.table.names]
        beside = names[max(pair[1] - 1, 0) : pair[1] + 2]
        elements = set(filter(_ELEMENT.fullmatch, names))
        among = len(elements) > 2 and bool(elements & set(beside))
        return names[pair[1]] == "y" and abs(pair[0] - pair[1]) > 1 and among

    def named_angular(self, pair: Collection[int]) -> bool:
        table = self.table
        return any(
            column_names.in_degrees(f"{table.names[i]} ({table.units.get(i, '')})") for i in pair
        )

    def in_degrees(self, pair: Collection[int]) -> bool:
        """By its names, unless most of its values are too large for that."""
        sizes = np.abs([self._numbers(index) for index in pair]).max(axis=0)
        return self.named_angular(pair) and not (sizes > 360).sum() > np.isfinite(sizes).sum() / 2

    def looks_angular(self, pair: Pair) -> bool:
        """Finely written numbers in the range of degrees, over an area far from the origin."""
        x, y = points = np.array([self._numbers(index) for index in pair])
        known = np.isfinite(x + y)
        if not known.any() or (np.abs(x[known]) > 360).any() or (np.abs(y[known]) > 90).any():
            return False
        points = points[:, known]
        fine = np.abs(points - points.round(2)) > 1e-9
        distant = np.abs(points.mean(axis=1)).max() > 3 * np.ptp(points, axis=1).max()
        return bool(fine.mean() > 0.5 and distant)

    def _height(self, roles: Mapping[str, int]) -> dict[str, int]:
        names = self.table.names
        heights = self._lengths(column_names.height_columns(names, names[roles["x"]]))
        heights = [index for index in heights if index not in roles.values()]
        for is_other in (self._is_limit, self._is_constant):
            if len(heights) > 1:
                heights = [index for index in heights if not is_other(index)] or heights
        if len(heights) > 1 and not column_names.is_plain_height(names[heights[0]]):
            heights = [index for index in heights if self._is_stacked(index, roles)]
        chosen = self._only("z", heights, roles)
        if not chosen:
            return {}
        index = chosen["z"]
        objection = self._objection(index, roles)
        if objection is None:
            return chosen
        confirmed = self.given["x"] is not None and self.given["y"] is not None
        usual = names[index].casefold() == "elev" or len(names) == len(roles) + 1
        if index not in self.values and not (confirmed and usual):
            warn(
                f"{self.table.origin}: {names[index]} was read as a value, since {objection}. ",
                advice("Pass {z!r} to make it a coordinate, or ", z=names[index]),
                advice("{z} to confirm.", z=False),
            )
        return {}

    def _objection(self, index: int, roles: Mapping[str, int]) -> str | None:
        name = self.table.names[index]
        if len(self.table.names) == len(roles) + 1:
            return "there is no other"
        if self.is_3d or (column_names.is_z(name) and index not in self.values):
            return None
        if self._is_limit(index):
            return "it looks like a reporting limit"
        if column_names.has_depths(self.table.names) and index not in self.values:
            return None
        few = len(self.table.lines) < _FEWEST and index not in self.values
        if few and ("hole" in roles or not name.casefold().endswith("elev")):
            return None
        if self._is_stacked(index, roles):
            return None
        return "the samples do not lie above one another"

    def _is_limit(self, index: int) -> bool:
        """RL is a reduced level in a mine, and a reporting limit in a laboratory."""
        names = self.table.names
        if not re.match(r"rl\b", names[index], re.I):
            return False
        values = self._numbers(index)
        values = values[np.isfinite(values)]
        if not values.size or values.min() <= 0:
            return False
        few = len(np.unique(values)) <= max(len(values) / 3, 2)
        named = any(map(_LIMITS.search, names))
        return bool((named and (few or values.max() < 10)) or (few and np.median(values) <= 1))

    def _is_stacked(self, index: int, roles: Mapping[str, int]) -> bool:
        """Whether the heights vary down holes, or otherwise lie on no ground."""
        heights = self._numbers(index)
        plan = [self._numbers(roles[axis]) if axis in roles else 0 * heights for axis in "xy"]
        points = np.column_stack([*plan, heights])
        known = np.isfinite(points).all(axis=1)
        if "hole" in roles:
            holes = text_column(self.table.columns[roles["hole"]][:_ROWS])[known]
            if len(set(zip(holes, heights[known]))) > 1.2 * len(set(holes)):
                return True
        points = np.unique(points[known], axis=0)
        if len(points) < 2:
            return False
        if len(np.unique(points[:, :2], axis=0)) <= 0.85 * len(points):
            return True
        angular = self.in_degrees([roles[axis] for axis in "xy" if axis in roles])
        return not angular and index not in self.values and _fills_space(points)


def _fills_space(points: Array) -> bool:
    """As inclined holes and scattered points do. Hills in metres on a map in km are steep too."""
    near = points[cKDTree(points[:, :2]).query(points[:, :2], min(5, len(points)))[1]]
    apart = np.abs(near[:, 1] - near[:, 0])
    if (apart[:, 2] > 0.5 * np.hypot(apart[:, 0], apart[:, 1])).mean() < 0.4:
        return False
    plan = near[..., :2] - near[..., :2].mean(axis=1, keepdims=True)
    long, wide = np.linalg.svd(plan, compute_uv=False).T
    any_two = np.abs(points[:, 2] - np.random.default_rng(0).permutation(points[:, 2])).mean()
    tall = np.ptp(points[:, 2]) > 3 * np.ptp(points[:, :2], axis=0).max()
    in_strings = (wide < 0.05 * long).mean() > 0.4
    unrelated = apart[:, 2].mean() > 0.8 * any_two
    return bool(in_strings or (unrelated and not tall))
