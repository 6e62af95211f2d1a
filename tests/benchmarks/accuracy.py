"""The defaults on public data whose truth is known."""

import contextlib
import sys
import tempfile

from tests import studies
from tests.benchmarks.common import show
from tests.support import SHARED

if not SHARED.exists():
    show("the public data in ../shared is absent", "skipped")
    sys.exit()
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for value, peer in studies.GSTAT_RMSE.items():
        found = "{:.4g}; {:.2f}".format(*studies.held_out(value))
        show(f"{value}, held out: RMSE; share inside the 80% interval", found, f"gstat {peer}")
    show("Walker Lake: mean of the local means", f"{studies.walker_mean():.1f}", "truth 277.98")
    coverage, drawn, true = studies.walker_blocks()
show("Walker Lake: share of blocks inside the 80% interval", f"{coverage:.3f}")
for index, cutoff in enumerate(true.cutoff.values):
    own, real = (curve.isel(cutoff=index) for curve in (drawn, true))
    low, _, high = own.tonnage_quantile.values / 78_000
    found = f"{own.tonnage / 78_000:.1%} ({low:.1%} to {high:.1%}); {own.grade:.0f}"
    truth = f"truth {real.tonnage / 78_000:.1%}; {real.grade:.0f}"
    show(f"blocks above {cutoff:g}: share (P10 to P90); grade", found, truth)
