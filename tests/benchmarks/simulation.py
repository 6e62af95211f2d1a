"""100 realizations: sequential against boitata and R gstat, and spectral against sequential."""

import numpy as np

import xmg
from tests.benchmarks import peers
from tests.benchmarks.common import (
    MODEL,
    cells,
    drilling,
    gstat,
    one_thread,
    race,
    show,
    show_ratio,
    turns,
)

one_thread()
values, grid = drilling(), cells()
grades = np.exp(values)
REQUEST = {"quantiles": [0.1, 0.9], "cutoffs": [1.5]}


def simulate(scores=values, method="sgs"):
    options = {"realizations": 100, "seed": 1, "mean": 0, "method": method}
    return xmg.simulate(scores, grid, MODEL, xmg.Search(24), **options)


def summarised():
    table = xmg.NormalScore.fit(grades)
    return xmg.postsim(table.inverse(simulate(table.forward(grades))), **REQUEST).compute()


def against_boitata():
    times = turns(lambda: peers.boitata_simulation(grades, grid, **REQUEST), summarised)
    ours = summarised().local_mean.values.ravel()
    theirs = peers.boitata_simulation(grades, grid, **REQUEST).mean
    shift, agreement = theirs.mean() / ours.mean() - 1, np.corrcoef(ours, theirs)[0, 1]
    assert abs(shift) < 0.02 and agreement > 0.8, "boitata solved another problem"
    show(
        "its mean over ours; the correlation of the cells' means", f"{shift:+.1%}; {agreement:.2f}"
    )
    show_ratio("back-transformed and summarised: boitata; xmg", times, "at least 4; goal 10", ".1f")


if list(peers.installed("boitata")):
    against_boitata()
own, spectral = race(
    lambda: simulate().compute(), lambda: simulate(method="spectral").compute(), repeats=3
)
show("scores alone: sequential; spectral (s)", f"{own:.2f}; {spectral:.2f}")
show("spectral, times sequential", f"{spectral / own:.1f}", "at most 3; goal 1.5")
call = "krige(v ~ 1, d, g, m, beta = 0, nmax = 24, nsim = 100, debug.level = 0)"
peer, _ = gstat(call, repeats=1)
if peer:
    show("gstat (s); times gstat", f"{peer:.1f}; {peer / own:.1f}", "at least 15")
