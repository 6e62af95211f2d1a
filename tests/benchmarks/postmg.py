"""PostMG's usual request against its bare mean and variance, and both against peers."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

import xmg
from tests.benchmarks.common import USUAL, race, seconds, show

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


def usual_with_numpy(table, count):
    scores = ndtri((np.arange(200) + 0.5) / 200)
    for start in range(0, count, 500):
        part = slice(start, start + 500)
        m, sd = mean[part, None], np.sqrt(variance[part, None])
        z = np.interp(m + sd * scores, table.y, table.z)
        centre, _ = z.mean(axis=1, keepdims=True), z.var(axis=1)
        np.interp(m + sd * ndtri(USUAL["quantiles"]), table.y, table.z)
        for cutoff in USUAL["cutoffs"]:
            above = z > cutoff
            np.einsum("cq,cq->c", z, above) / np.maximum(above.sum(axis=1), 1)
        (np.abs(z - centre) <= USUAL["within"][0] * centre).mean(axis=1)


def usual_request():
    """Each call builds its polynomials anew, so the set-up is in the times."""
    table = xmg.NormalScore.fit(random.lognormal(size=100_000))
    some = kriged.isel(cell=slice(4_000_000))
    usual, bare, set_up, peer = race(
        lambda: xmg.postmg(some, table, **USUAL),
        lambda: xmg.postmg(some, table),
        lambda: xmg.postmg(some.isel(cell=slice(100)), table, **USUAL),
        lambda: usual_with_numpy(table, 40_000),
        repeats=3,
    )
    show("4 million cells: usual; bare; set-up (s)", f"{usual:.2f}; {bare:.2f}; {set_up:.2f}")
    show("the usual request, times the bare one", f"{usual / bare:.1f}", "at most 12; goal 6")
    show("the usual request, times as fast as NumPy", f"{100 * peer / usual:.0f}")


usual_request()
compare(467, 0.6)
compare(5000, 1.5)
