"""A KT3D file of 10 million rows: read against pandas, and through ``xmg postmg``."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import xmg
from tests.benchmarks.common import peak_megabytes, race, show

random = np.random.default_rng(0)
with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    rows = np.column_stack([random.normal(size=10**6), random.random(10**6)])
    text = "%14.8f %14.8f\n" * len(rows) % tuple(rows.ravel())
    (folder / "kt3d.out").write_text(
        "KT3D\n2 1000 1000 10 0 0 0 1 1 1 1\nEstimate\nVariance\n" + text * 10
    )
    table = xmg.NormalScore.fit(random.lognormal(size=1000))
    np.savetxt(folder / "t.trn", np.column_stack([table.z, table.y]))
    (folder / "p.par").write_text("START\nkt3d.out\n1 2\npost.out\nt.trn\n15\n3\n0.1 0.5 0.9\n")

    own, peer = race(
        lambda: xmg.read_grid(folder / "kt3d.out"),
        lambda: pd.read_csv(folder / "kt3d.out", sep=r"\s+", skiprows=4, header=None),
    )
    show("reading: xmg; pandas (s)", f"{own:.2f}; {peer:.2f}")
    show("times pandas", f"{own / peer:.2f}", "at most 1.5")
    code = "from xmg.app.cli.commands import app; app(['postmg', 'p.par'], standalone_mode=False)"
    start, peak = time.perf_counter(), peak_megabytes(code, folder)
    show(
        "xmg postmg: seconds; peak MB",
        f"{time.perf_counter() - start:.0f}; {peak:.0f}",
        "under 1000",
    )
