"""PostMG's mean and variance on 10 million cells, against NumPy and gstlearn."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

import xmg
from tests.benchmarks.common import race, seconds, show

CELLS = 10_000_000
random = np.random.default_rng(0)
variance = random.uniform(0, 1, CELLS)
mean = random.normal(size=CELLS) * np.sqrt(1 - variance)
kriged = xr.Dataset({"kriging_mean": ("cell", mean), "kriging_variance": ("cell", variance)})


def with_numpy(table, count):
    scores = ndtri((np.arange(200) + 0.5) / 200)
    for start in range(0, count, 500):  # slabs that fit the cache are NumPy's best
        part = slice(start, start + 500)
        z = np.interp(mean[part, None] + np.sqrt(variance[part, None]) * scores, table.y, table.z)
        z.mean(axis=1), z.var(axis=1)


def with_gstlearn(values, count):
    import gstlearn

    anamorphosis = gstlearn.AnamHermite(30)
    anamorphosis.fitFromArray(values)
    arguments = mean[:count], np.sqrt(variance[:count]), anamorphosis.getPsiHns()
    return seconds(
        lambda: (gstlearn.hermiteCondExp(*arguments), gstlearn.hermiteCondStd(*arguments)), 2
    )


def compare(rows, spread):
    values = np.exp(spread * random.normal(size=rows))
    table = xmg.NormalScore.fit(values)
    times = race(
        lambda: xmg.postmg(kriged, xmg.NormalScore.fit(values)), lambda: with_numpy(table, 100_000)
    )
    own, peer = times / [CELLS, 100_000]
    show(
        f"{rows} rows: xmg, with its tables; NumPy (ns a cell)",
        f"{own * 1e9:.1f}; {peer * 1e9:.0f}",
    )
    show(f"{rows} rows: times NumPy", f"{peer / own:.0f}", "at least 100; goal 300")
    try:
        show(f"{rows} rows: times gstlearn", f"{with_gstlearn(values, 50_000) / 50_000 / own:.0f}")
    except ImportError:
        show("gstlearn is not installed (the bench extra)", "skipped")


compare(467, 0.6)
compare(5000, 1.5)
