"""Kriging, search included, against the compiled peers and R gstat; and how it scales."""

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
    seconds,
    show,
    show_ratio,
    turns,
)

one_thread()
values, grid = drilling(), cells()


def krige(values=values, grid=grid, model=MODEL, search=None, **options):
    return xmg.krige(values, grid, model, search, mean=0).compute(**options)


def against(name):
    """Times as (run, peer or xmg). They take turns, five runs of xmg to one of the peer."""
    inputs = peers.sample_points(values), values.values, peers.cell_points(grid)
    times = turns(lambda: peers.KRIGING[name](*inputs), *[krige] * 5)
    expected = krige()[["kriging_mean", "kriging_variance"]].to_dataarray().values
    found = peers.KRIGING[name](*inputs)
    gaps = np.abs([np.ravel(a) - b.ravel() for a, b in zip(found, expected)])
    assert (gaps < 1e-4).mean() > 0.999, f"{name} solved another problem"
    show(f"{name}'s median gap from xmg", f"{np.median(gaps):.0e}")
    return np.column_stack([times[:, 0], np.median(times[:, 1:], axis=1)])


for name in peers.installed(*peers.KRIGING):
    show_ratio(f"{name}; xmg", against(name), "at least 13; goal 25", ".1f")

own = seconds(krige, 25)
show("xmg (s)", f"{own:.3f}")
call = "krige(v ~ 1, d, g, m, beta = 0, nmax = 40, debug.level = 0)"
peer, found = gstat(call, "r$var1.pred, r$var1.var", 3)
if peer:
    show("gstat (s); times gstat", f"{peer:.2f}; {peer / own:.1f}", "at least 10")
    # Where the 40th and 41st samples are equally far, either choice is right.
    gaps = np.abs(
        krige()[["kriging_mean", "kriging_variance"]].to_dataarray().values.ravel() - found
    )
    show(
        "share of results within 1e-9 of gstat; largest gap",
        f"{(gaps < 1e-9).mean():.5f}; {gaps.max():.0e}",
    )

for label, target in (("100,000", grid), ("a million", cells(316))):
    one, two = race(
        lambda target=target: krige(grid=target),
        lambda target=target: krige(grid=target, scheduler="threads", num_workers=2),
        repeats=25 if target is grid else 7,
    )
    show(f"two threads, times one, on {label} cells", f"{one / two:.2f}", "at least 1.7")

wide = drilling(4000, 3162.0), cells(316, 3162.0)
nested = xmg.Model(
    [xmg.Exponential(0.5, (200, 200, 20)), xmg.Spherical(0.4, (500, 250, 30), 35)], 0.1
)
own, *others = race(
    krige,
    lambda: krige(grid=cells(316)),
    lambda: krige(*wide),
    lambda: krige(model=nested),
    repeats=4,
)
fine, large, two_structures = others / own
show("ten times the cells, times the time", f"{fine:.1f}", "at most 11")
show(
    "ten times the samples and area, times the time a cell", f"{large / 9.9856:.2f}", "at most 1.5"
)
show("a nested model, times the time", f"{two_structures:.2f}")
