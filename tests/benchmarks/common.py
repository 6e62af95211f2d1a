"""The benchmark case, timing, and the peers."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import xmg

MODEL = xmg.Model([xmg.Exponential(1, (200, 200, 20))])
USUAL = {"quantiles": [0.1, 0.5, 0.9], "cutoffs": [0.25, 0.5, 1, 2, 4, 8], "within": [0.15]}


def one_thread():
    dask.config.set(scheduler="synchronous")


def drilling(holes=400, side=1000.0):
    """Vertical holes at random, with 25 samples each at 2 m."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, side, (2, holes)).repeat(25, axis=1)
    coords = {"x": x, "y": y, "z": np.tile(np.arange(1.0, 50, 2), holes)}
    coords["hole"] = np.arange(holes).repeat(25)
    coords = {name: ("sample", column) for name, column in coords.items()}
    return xr.DataArray(random.normal(size=25 * holes), coords, "sample", "v")


def cells(count=100, side=1000.0, levels=10):
    axis = (count, side / count / 2, side / count)
    return xmg.grid(x=axis, y=axis, z=(levels, 25 / levels, 50 / levels))


def turns(*functions, repeats=5, clock=time.perf_counter):
    """Times as (run, function), after one run that compiles. Taking turns shares any noise."""
    times = []
    for function in functions * (repeats + 1):
        start = clock()
        function()
        times.append(clock() - start)
    return np.reshape(times, (-1, len(functions)))[1:]


def race(*functions, repeats=5):
    """The median time of each."""
    return np.median(turns(*functions, repeats=repeats), axis=0)


def show_ratio(what, times, target="", form=".2f"):
    """Of the first column over the second: the median of the runs, and the lowest and highest."""
    ratios = times[:, 0] / times[:, 1]
    low, middle, high = (f"{ratio:{form}}" for ratio in np.quantile(ratios, [0, 0.5, 1]))
    show(f"{what} (s)", "; ".join(f"{took:.3g}" for took in np.median(times, axis=0)))
    show("  the first over the second", f"{middle} ({low} to {high})", target)


def seconds(function, repeats=5):
    return race(function, repeats=repeats)[0]


def show(what, value, target=""):
    print(f"  {what:62} {value:>12}  {target}", flush=True)


def gstat(expression, result="0", repeats=2):
    """The median time of an R expression on the benchmark case, and `result`; None without R.

    `d` holds the samples, `g` the grid and `m` the model. z is scaled by 10, so `m` is isotropic.
    """
    if not shutil.which("Rscript"):
        show("R gstat is not installed (Debian: r-cran-gstat)", "skipped")
        return None, None
    values = drilling()
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "d"), np.transpose([values.x, values.y, 10 * values.z, values]))
        script = f"""
            suppressMessages({{library(sp); library(gstat)}})
            d <- read.table("d", col.names = c("x", "y", "z", "v")); coordinates(d) <- ~x + y + z
            g <- expand.grid(x = seq(5, 995, 10), y = seq(5, 995, 10), z = seq(25, 475, 50))
            coordinates(g) <- ~x + y + z
            m <- vgm(1, "Exp", 200 / 3)
            t <- c()
            for (i in 1:{repeats}) t <- c(t, system.time(r <- {expression})[["elapsed"]])
            writeBin(as.double(c(median(t), {result})), "out")
        """
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, capture_output=True)
        found = np.fromfile(Path(folder, "out"))
    return found[0], found[1:]


def peak_megabytes(code, folder=None):
    """The peak resident memory of a new Python process that runs `code` (Linux)."""
    report = "\nprint(next(l.split()[1] for l in open('/proc/self/status') if 'VmHWM' in l))"
    done = subprocess.run(
        [sys.executable, "-c", code + report], capture_output=True, text=True, cwd=folder
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout.split()[-1]) * 1024 / 1e6
