"""A kriging system's answer for blocks, each of which is cut into the same points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.jit import plain
from xmg.kriging.batch_kernel import batch_for
from xmg.kriging.block_kernel import solve_blocks
from xmg.kriging.covariance_kernel import pack
from xmg.kriging.system import System, singular_error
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
        work = batch_for(int(counts.max()), model, variables + columns)
        points = np.empty((len(some), len(offsets), variables, columns))
        explained = np.zeros((2, len(some), variables, variables))
        solved = solve_blocks(
            model, work, system._observed, cells.take(some, 0),
            neighbours, counts, system._ordinary, offsets, data, points, explained,
        )  # fmt: skip
        if not solved:
            raise singular_error()
        yield some, points, explained, counts


def _from_all(
    system: System, cells: Array, offsets: Array, data: Array
) -> Iterator[tuple[Array, Array, Array, Array]]:
    kriged = system.from_sides(data)
    step = max(_ENTRIES // (len(data) * len(offsets) * len(system.sd)), 1)
    for start in range(0, len(cells), step):
        some = np.arange(start, min(start + step, len(cells)))
        places = (cells[some, None] + offsets).reshape(-1, 3)
        sides = system.whitened_sides(places, nugget=False)
        sides = sides.reshape(len(some), len(offsets), *sides.shape[1:])
        points, each = kriged(sides)
        explained = np.array([each.mean(axis=1), kriged(sides.mean(axis=1))[1]])
        yield some, points, explained, np.full(len(some), len(data))
