"""Whole runs: again with new cutoffs; and the demo, with its kernels compiled and without."""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import xmg
from tests.benchmarks.common import MODEL, drilling, one_thread, show, show_ratio, turns
from tests.support import quiet

ROOT = Path(__file__).parents[2]
RELEASE = "c733014"
IMPORTS = "import xarray, dask.array, numba, zarr, matplotlib.pyplot"
CASE = """
[samples]
file = "case.csv"
value = "v"
hole = "hole"
[grid]
step = [10, 10, 5]
[post]
cutoffs = [0.4, 0.8]
"""


def python(*arguments, **environment):
    settings = {"DASK_SCHEDULER": "synchronous", "PYTHONDONTWRITEBYTECODE": "", **environment}
    command = [sys.executable, *arguments]
    subprocess.run(command, env={**os.environ, **settings}, check=True, capture_output=True)


def in_python(recipe):
    with quiet():
        xmg.run(recipe, overwrite=True)


def as_command(recipe):
    python("-m", "xmg", "run", recipe, "--overwrite")


def reruns(recipe, run):
    """Times as (run, again or first)."""
    text = Path(recipe).read_text() + '\n[output]\nfolder = "results"\nreport = false\n'
    edited = Path(recipe).with_name("edited.toml")

    def first():
        shutil.rmtree(edited.with_name("results"), ignore_errors=True)
        edited.write_text(text)
        run(edited)

    def again():
        edited.write_text(text.replace("[0.4, 0.8]", "[0.5, 0.9]"))
        run(edited)

    return turns(first, again)[:, ::-1]


def demo(**environment):
    shutil.rmtree("demo-results", ignore_errors=True)
    python("-m", "xmg", "demo", **environment)


def first_demo(source):
    numbers = itertools.count()
    return lambda: demo(PYTHONPATH=str(source), NUMBA_CACHE_DIR=f"{source.name}-{next(numbers)}")


def main(folder):
    os.chdir(folder)
    one_thread()
    shutil.copytree(ROOT / "recipes", "recipes", ignore=shutil.ignore_patterns("*-results"))
    python("recipes/make_data.py")
    holes = drilling()
    scores = xmg.simulate(None, holes, MODEL, realizations=1, seed=1, mean=0).values[0]
    holes.copy(data=np.exp(scores)).to_dataframe().to_csv("case.csv", index=False)
    Path("case.toml").write_text(CASE)
    for recipe, run in itertools.product(
        ("recipes/drilling.toml", "case.toml"), (in_python, as_command)
    ):
        what = f"{recipe} {run.__name__.replace('_', ' ')}: new cutoffs; first"
        show_ratio(what, reruns(recipe, run), "at most 0.33; goal 0.1")

    show_ratio("the demo; the imports", turns(demo, lambda: python("-c", IMPORTS)), "at most 3")
    archive = subprocess.run(["git", "archive", RELEASE, "xmg"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        show(f"the history has no {RELEASE}", "skipped")
        return
    Path("release.tar").write_bytes(archive.stdout)
    shutil.unpack_archive("release.tar", "release")
    times = turns(first_demo(ROOT), first_demo(folder / "release"))
    show_ratio(f"the first demo; that of {RELEASE}", times, "at most 0.7; goal 0.4")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
