"""A hundred domains against three, on a million cells."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xmg
from tests.benchmarks.common import MODEL, cells, one_thread, peak_megabytes, race, show

ROOT = Path(__file__).parents[2]
warnings.simplefilter("ignore", xmg.XmgWarning)  # of directions that thin strips lack


def in_domains(located, count):
    """Strips along x, of equal width."""
    return located.assign(rock=np.floor(located.x * count / 1000))


def samples(count):
    random = np.random.default_rng(0)
    coords = {
        n: ("sample", random.uniform(0, top, 10_000)) for n, top in zip("xyz", (1e3, 1e3, 50))
    }
    return in_domains(xr.Dataset({"v": ("sample", random.lognormal(size=10_000))}, coords), count)


def fit(count):
    return xmg.MultiGaussian.fit(
        samples(count), "v", domain="rock", model=MODEL, search=xmg.Search(24)
    )


def resources(fitted, count):
    """From the kriging to the table of each domain."""
    post = fitted.predict(in_domains(cells(200, levels=25), count), quantiles=[0.9], cutoffs=[1, 2])
    table = xmg.resource_table(post, density=2.7)
    assert table.domain.nunique() == count + 1


def drawn(fitted, count):
    fitted.simulate(in_domains(cells(200, levels=25), count), realizations=2, seed=1).compute()


def peak(task, count, folder):
    code = (
        "from tests.benchmarks.domains import *; one_thread(); "
        f"{task.__name__}(xmg.MultiGaussian.load('{folder}/{count}.json'), {count})"
    )
    return peak_megabytes(code, ROOT)


if __name__ == "__main__":
    one_thread()
    few, many = fit(3), fit(100)
    with tempfile.TemporaryDirectory() as folder:
        few.save(f"{folder}/3.json")
        many.save(f"{folder}/100.json")
        for label, task in ("kriging to a resource table", resources), ("simulation", drawn):
            times = race(lambda t=task: t(few, 3), lambda t=task: t(many, 100), repeats=3)
            memory = [peak(task, count, folder) for count in (3, 100)]
            for unit, (three, hundred) in (("s", times), ("MB", memory)):
                show(f"{label}: 3 domains; 100 ({unit})", f"{three:.4g}; {hundred:.4g}")
                show("their ratio", f"{hundred / three:.2f}", "at most 2")
