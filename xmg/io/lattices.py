"""Whether the centres of blocks lie in rows and columns, and by what angle those are turned."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from xmg.core.checks import Array
from xmg.space.targets import to_grid

SLACK = 0.05  # of a block: what rounding may have moved it by

_MOST = 200_000  # places, from which the others add nothing


@dataclass(frozen=True)
class Centres:
    """The distinct places in plan of blocks of one size."""

    plan: Array  # (place, 2), about their mean
    size: Array | None  # along the blocks' own x and y, if that is stated
    to_nearest: Array  # (place, 2): the step from each to its nearest neighbour

    @classmethod
    def of(cls, x: Array, y: Array, sizes: list[Array]) -> "Centres":
        """With `sizes`, those of the commonest."""
        places, size = x + 1j * y, None
        if sizes:
            shapes = sizes[0] + 1j * sizes[1]
            distinct, counts = np.unique(shapes, return_counts=True)
            commonest = distinct[counts.argmax()]
            places, size = places[shapes == commonest], np.array([commonest.real, commonest.imag])
        places = np.unique(places)
        places = places[len(places) // 2 - min(len(places), _MOST) // 2 :][:_MOST]
        plan = np.column_stack([places.real, places.imag])
        plan -= plan.mean(axis=0)
        nearest = cKDTree(plan).query(plan, [min(len(plan), 2)])[1][:, 0]
        return cls(plan, size, plan[nearest] - plan)

    @property
    def spacing(self) -> float:
        return float(np.median(np.hypot(*self.to_nearest.T)))

    def _along(self, azimuth: float) -> tuple[Array, Array]:
        return to_grid(self.plan[:, 0], self.plan[:, 1], azimuth, (0, 0))

    def fit(self, azimuth: float) -> bool:
        """Whether they lie on a lattice with that azimuth."""
        if self.size is None:
            return all(self._is_in_lines(along) for along in self._along(azimuth))
        steps = [(along - along[0]) / size for along, size in zip(self._along(azimuth), self.size)]
        return bool(np.abs(steps - np.round(steps)).max() <= SLACK)

    def _is_in_lines(self, along: Array) -> bool:
        lines, line = lines_among(along, SLACK * self.spacing)
        if np.abs(along - lines[line]).max() > SLACK * self.spacing:
            return False
        gaps = np.diff(lines)
        if not gaps.size:
            return True
        steps = gaps[gaps < 10 * gaps.min()] / gaps.min()
        return gaps.min() > self.spacing / 8 and np.abs(steps - steps.round()).max() <= 4 * SLACK

    def _longest_step(self) -> float:
        """Of the unturned lattice."""
        gaps = [np.diff(lines_among(along, SLACK * self.spacing)[0]) for along in self.plan.T]
        return max((gap.min() for gap in gaps if gap.size), default=np.inf)

    def are_dense(self) -> bool:
        """Whether they fit an unturned lattice, and most have a neighbour in the next cell."""
        return self.fit(0) and self.spacing < 1.2 * self._longest_step()

    def _are_a_coincidence(self) -> bool:
        """Cells turned by some angles, as of 3 in 5, also lie on a far finer unturned lattice."""
        return self.size is None and len(self.plan) > 8 and self.spacing > 2 * self._longest_step()

    def azimuth(self, stated: float | None = None) -> float | None:
        """That of their lattice: the `stated` one, or else 0, if it fits. None if none does."""
        if stated is not None and self.fit(stated):
            return stated
        is_upright = self.fit(0)
        if is_upright and self._are_a_coincidence():
            return turn if self.fit(turn := self._measured_turn()) else 0.0
        if len(self.plan) < 2 or (is_upright and self._scatter(0) <= 1e-6 * self.spacing):
            return 0.0
        measured = self._measured_turn()
        if is_upright and self._scatter(measured) > self._scatter(0) / 2:
            return 0.0
        turns = (measured, measured + 90) if measured <= 45 else (measured + 270, measured)
        return next((turn for turn in turns if self.fit(turn)), 0.0 if is_upright else None)

    def _measured_turn(self) -> float:
        """From 0 to 90, in as few digits as keep the rows as straight."""
        steps = self.to_nearest @ [1, -1j]
        shortest = steps[np.abs(steps) <= (1 + SLACK) * np.abs(steps).min()]
        turn = np.degrees(np.angle(np.mean((shortest / np.abs(shortest)) ** 4))) / 4
        x, y, off_x, off_y = self._off_lines(turn)
        leverage = np.sum(x**2) + np.sum(y**2)
        turn = (turn + np.degrees((off_x @ y - off_y @ x) / (leverage or 1))) % 90
        scatter = self._scatter(turn) + 1e-9 * self.spacing
        rounded = (round(float(turn), digits) for digits in range(10))
        return next((r for r in rounded if self._scatter(r) <= 1.1 * scatter), turn)

    def _scatter(self, azimuth: float) -> float:
        return float(np.std(self._off_lines(azimuth)[2:]))

    def _off_lines(self, azimuth: float) -> tuple[Array, Array, Array, Array]:
        """Each place along its row and along its column, and how far it lies off each of them."""
        x, y = self._along(azimuth)
        columns, column = lines_among(x, SLACK * self.spacing)
        rows, row = lines_among(y, SLACK * self.spacing)
        middle_x = np.bincount(row, x) / np.bincount(row)
        middle_y = np.bincount(column, y) / np.bincount(column)
        return x - middle_x[row], y - middle_y[column], x - columns[column], y - rows[row]


def lines_among(along: Array, tolerance: float) -> tuple[Array, Array]:
    """The mean of each group of nearly equal positions, ascending; and each position's group."""
    distinct, index = np.unique(along, return_inverse=True)
    line = np.cumsum(np.diff(distinct, prepend=distinct[0]) > tolerance)[index]
    return np.bincount(line, along) / np.bincount(line), line
