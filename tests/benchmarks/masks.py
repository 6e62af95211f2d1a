"""A compact mask of 2% against the whole grid. It lies across the corners of four chunks."""

import numpy as np

import xmg
from tests.benchmarks.common import MODEL, USUAL, cells, drilling, one_thread, show_ratio, turns

one_thread()
holes, grid = drilling(), cells(316)
scores = xmg.simulate(None, holes, MODEL, realizations=1, seed=1, mean=0).values[0]
fitted = xmg.MultiGaussian.fit(holes.copy(data=np.exp(scores)).to_dataset(), "v")
disc = np.pi * ((grid.x - 500) ** 2 + (grid.y - 500) ** 2) < 0.02 * 1000**2


def predict(mask=None, **request):
    return lambda: fitted.predict(grid, mask=mask, **request).compute()


def simulate(mask=None, wide=None):
    return lambda: fitted.simulate(grid, mask=mask, realizations=10, seed=1, wide=wide).compute()


TARGET = "at most 5%; goal 3%"
for what, masked, whole in (
    ("predict", predict(disc), predict()),
    ("predict, the usual request", predict(disc, **USUAL), predict(**USUAL)),
    ("ten sequential realizations", simulate(disc), simulate()),
    ("the same without the wide mean", simulate(disc, False), simulate(None, False)),
):
    show_ratio(f"{what}: masked; whole", turns(masked, whole), TARGET, ".1%")
