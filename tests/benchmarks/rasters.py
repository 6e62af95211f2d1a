"""A covariate raster of 100 million cells, onto a grid in degrees and onto its own."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import rasterio

from tests.benchmarks.common import peak_megabytes, show

SIDE = 10_000
RECIPE = """
samples = {{ file = "s.csv", value = "v", crs = 32633 }}
covariates = [{{ name = "height", file = "dem.tif" }}]
grid = {grid}
search.max_samples = 8
validation.enabled = false
post = {{ quantiles = [], cutoffs = [] }}
output = {{ folder = "{name}", report = false, dtype = "float32" }}
"""
GRIDS = {
    "a million cells": "{ x = [1000, 15.01, 0.0017], y = [1000, 59.56, 0.00085], crs = 4326 }",
    "its own 100 million cells": '{ like = "dem.tif" }',
}


def height(x, y):
    return 500 + 300 * np.sin(x / 3000) * np.cos(y / 4000)


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    profile = {"driver": "GTiff", "height": SIDE, "width": SIDE, "count": 1, "dtype": "float64"}
    placed = {
        "crs": pyproj.CRS(32633).to_wkt(),
        "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 67e5),
    }
    with rasterio.open(folder / "dem.tif", "w", **profile, **placed) as file:
        for row in range(0, SIDE, 500):
            y = 67e5 - 10 * (row + 0.5 + np.arange(500))[:, None]
            rows = height(5e5 + 10 * (0.5 + np.arange(SIDE)), y)
            file.write(rows, 1, window=((row, row + 500), (0, SIDE)))
    random = np.random.default_rng(0)
    x, y = random.uniform((5e5, 66e5), (6e5, 67e5), (300, 2)).T
    values = 10 - height(x, y) / 100 + random.normal(0, 0.3, 300)
    pd.DataFrame({"x": x, "y": y, "v": values}).to_csv(folder / "s.csv", index=False)
    for number, (name, grid) in enumerate(GRIDS.items()):
        (folder / "r.toml").write_text(RECIPE.format(grid=grid, name=number))
        code = "import dask, xmg; dask.config.set(scheduler='synchronous'); xmg.run('r.toml')"
        start = time.perf_counter()
        peak = peak_megabytes(code, folder)
        found = f"{time.perf_counter() - start:.0f}; {peak:.0f}"
        show(f"onto {name}: seconds; peak MB", found, "under 1000")
