"""Sequential simulation against R gstat."""

import xmg
from tests.benchmarks.common import MODEL, cells, drilling, gstat, one_thread, seconds, show

one_thread()
values, grid = drilling(), cells()
own = seconds(
    lambda: xmg.simulate(
        values, grid, MODEL, xmg.Search(24), realizations=100, seed=1, mean=0
    ).compute(),
    3,
)
show("100 realizations: xmg (s)", f"{own:.2f}")
peer, _ = gstat(
    "krige(v ~ 1, d, g, m, beta = 0, nmax = 24, nsim = 100, debug.level = 0)", repeats=1
)
if peer:
    show("gstat (s); times gstat", f"{peer:.1f}; {peer / own:.1f}", "at least 15")
