"""A kriging system's answer for blocks, each of which is cut into the same points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from xmg.core.checks import Array
from xmg.core.jit import plain
from xmg.kriging.block_kernel import solve_blocks
from xmg.kriging.covariance_kernel import pack
from xmg.kriging.system import System, singular_error
from xmg.kriging.weights_kernel import workspace_for
from xmg.variography.algebra import covariance_at

_ENTRIES = 2**19


class BlockEstimates(NamedTuple):
    points: Array  # (cell, point, variable, column)
    point_covariance: Array  # (cell, variable, variable): the mean over the points, with the nugget
    covariance: Array  # likewise, of the block's mean, in which the nugget has averaged out
    counts: Array


def estimate_blocks(system: System, cells: Array, offsets: Array, data: Array) -> BlockEstimates:
    """As `System.estimate`. The neighbours are those of each block's centre."""
    variables = len(system.sd)
    scaled = plain(data / system.sd[system.kinds, None])
    points = np.empty((len(cells), len(offsets), variables, data.shape[1]))
    explained = np.empty((2, len(cells), variables, variables))
    counts = np.empty(len(cells), np.int32)
    solve = _in_neighbourhoods if system._finders else _from_all
    for some, *found in solve(system, cells, plain(offsets), scaled):
        points[some], explained[:, some], counts[some] = found
    within = covariance_at(system._model, offsets[:, None] - offsets, -1.0).mean(axis=(0, 1))
    sills = np.outer(system.sd, system.sd)
    point_covariance, covariance = system._model.sill - explained[0], within - explained[1]
    points *= system.sd[:, None]
    return BlockEstimates(points, point_covariance * sills, covariance * sills, counts)


def _in_neighbourhoods(
    system: System, cells: Array, offsets: Array, data: Array
) -> Iterator[tuple[Array, Array, Array, Array]]:
    model = pack(system._model, system._resolution)
    variables, columns = len(system.sd), data.shape[1]
    for some, neighbours, counts in system._neighbours(cells, None):
        work = workspace_for(len(data), int(counts.max()), model, variables + columns)
        points = np.empty((len(some), len(offsets), variables, columns))
        explained = np.zeros((2, len(some), variables, variables))
        failed = solve_blocks(
            model, work, system._points, system.kinds, system._errors, cells.take(some, 0),
            neighbours, counts, system._ordinary, offsets, data, points, explained,
        )  # fmt: skip
        if failed >= 0:
            raise singular_error()
        yield some, points, explained, counts


def _from_all(
    system: System, cells: Array, offsets: Array, data: Array
) -> Iterator[tuple[Array, Array, Array, Array]]:
    def whitened(rows: Array) -> Array:
        flat = rows.reshape(-1, len(data)).T
        solved = linalg.solve_triangular(system._factor(), flat, lower=True, check_finite=False)
        return solved.T.reshape(rows.shape)

    ones, white = whitened(np.ones(len(data))), whitened(data.T).T

    def kriged(sides: Array) -> tuple[Array, Array]:
        shortfall = (1 - sides @ ones)[..., None] * system._ordinary
        explained = sides @ sides.swapaxes(-1, -2) - shortfall**2 / (ones @ ones)
        return sides @ white + shortfall * (ones @ white) / (ones @ ones), explained

    step = max(_ENTRIES // (len(data) * len(offsets) * len(system.sd)), 1)
    for start in range(0, len(cells), step):
        some = np.arange(start, min(start + step, len(cells)))
        places = (cells[some, None] + offsets).reshape(-1, 3)
        sides = whitened(system._against(places, nugget=False))
        sides = sides.reshape(len(some), len(offsets), *sides.shape[1:])
        points, each = kriged(sides)
        explained = np.array([each.mean(axis=1), kriged(sides.mean(axis=1))[1]])
        yield some, points, explained, np.full(len(some), len(data))
