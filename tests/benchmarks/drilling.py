"""A million intervals to composites, and ten million cells' shares of Babbitt's solid."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import xmg
from tests.benchmarks.common import peak_megabytes, race, show
from tests.support import SHARED

random = np.random.default_rng(0)
names = np.array([f"DH{number}" for number in range(5000)])
collar = pd.DataFrame(random.uniform(0, 5000, (5000, 3)), columns=[*"XYZ"]).assign(BHID=names)
survey = pd.DataFrame({"BHID": names.repeat(20), "AT": np.tile(np.arange(20) * 15.0, 5000)})
survey = survey.assign(AZ=random.normal(90, 1, 100_000), DIP=random.normal(-60, 1, 100_000))
tops = np.tile(np.arange(200) * 1.5, 5000)
assay = pd.DataFrame({"BHID": names.repeat(200), "FROM": tops, "TO": tops + 1.5})
assay = assay.assign(Cu=random.lognormal(size=10**6), SG=random.uniform(2.5, 3, 10**6)).round(3)

with tempfile.TemporaryDirectory() as folder:
    files = [Path(folder, f"{name}.csv") for name in ("collar", "survey", "assay")]
    for table, file in zip((collar, survey, assay), files):
        table.to_csv(file, index=False)
    frames, text, peer = race(
        lambda: xmg.composite(xmg.read_drillholes(collar, survey, assay), 5),
        lambda: xmg.composite(xmg.read_drillholes(*files), 5),
        lambda: [pd.read_csv(file) for file in files],
        repeats=3,
    )
show("a million intervals: from DataFrames; from CSV (s)", f"{frames:.1f}; {text:.1f}", "under 10")
show("from CSV, times pandas' reading alone", f"{text / peer:.0f}")

solid = SHARED / "data/babbitt/Mpz.stl"
if solid.exists():
    code = f"""
import os; os.environ["IGL_NUM_THREADS"] = "1"
import dask, xmg
dask.config.set(scheduler="synchronous")
solid = xmg.read_mesh({str(solid)!r})
cells = xmg.grid(x=(343, 2289330, 40), y=(226, 415150, 40), z=(131, -645, 18))
assert abs(xmg.inside(solid, cells).sum() * 40 * 40 * 18 / 6.262e10 - 1) < 0.005
"""
    start = time.perf_counter()
    peak = peak_megabytes(code)
    found = f"{time.perf_counter() - start:.0f}; {peak:.0f}"
    show("shares of 10 million cells: seconds; peak MB", found, "under 60; 1000")
else:
    show("../shared/data/babbitt is absent", "skipped")
