"""Kriging with limits by hole and octant, and with every sample."""

import numpy as np
from scipy.linalg.blas import dtrsm

import xmg
from tests.benchmarks.common import MODEL, cells, drilling, one_thread, race, show

one_thread()
values, grid = drilling(), cells()


def kriging(search, values=values):
    return lambda: xmg.krige(values, grid, MODEL, search, mean=0).compute()


plain, holes, octants = race(
    kriging(xmg.Search(40)),
    kriging(xmg.Search(40, max_per_hole=4)),
    kriging(xmg.Search(40, max_per_octant=5)),
    repeats=9,
)
show("the plain search (s)", f"{plain:.3f}")
show("4 a hole, times the plain search", f"{holes / plain:.2f}", "at most 1.4; goal 1.2")
show("5 an octant, times the plain search", f"{octants / plain:.2f}", "at most 1.7; goal 1.2")

random = np.random.default_rng(0)
factor = np.asfortranarray(np.eye(500) + np.tril(random.normal(size=(500, 500))) / 1000)


def bare_solve(shape, **side):
    """One right-hand side for each of the grid's cells, in place."""
    sides = np.asfortranarray(random.normal(size=shape))
    return lambda: [dtrsm(1.0, factor, sides, lower=1, overwrite_b=1, **side) for _ in range(100)]


own, *solves = race(
    kriging(xmg.Search(None), values[::20]),
    bare_solve((500, 1000)),
    bare_solve((1000, 500), side=1, trans_a=1),
    repeats=3,
)
show("all of 500 samples: xmg; BLAS (us a cell)", f"{own * 10:.1f}; {min(solves) * 10:.1f}")
show("times the faster triangular solve", f"{own / min(solves):.2f}", "at most 2; goal 1.3")
