"""The command as a process, stopped by signals."""

import signal
import subprocess
from pathlib import Path

import pytest
import xarray as xr

import xmg
from tests import servers
from tests.support import refused, same, stamps, succeeds

pytestmark = pytest.mark.slow

RECIPE = """
samples = { example = "clustered", value = "gold" }
model = { nugget = 0.1, structures = [{ type = "spherical", sill = 0.9, range = 200.0 }] }
grid = { step = 10.0, chunks = { x = 10, y = 16 } }
post = { cutoffs = [1.0], quantiles = [] }
validation = { enabled = false }
"""
NO_REPORT = "output.report = false\n"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "job.toml").write_text(RECIPE + NO_REPORT)
    (folder / "reported.toml").write_text(RECIPE)
    succeeds("run", folder / "job.toml", "-o", folder)
    return folder


def running(undisturbed, *flags, recipe="job.toml"):
    arguments = ("-m", "xmg", "run", undisturbed / recipe, "-o", "out", *flags)
    return servers.process(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def recorded(store):
    try:
        return [path.name for path in Path(f"out/{store}.zarr/.xmg").glob("*/done/*[0-9]")]
    except FileNotFoundError:
        return []


def is_undisturbed(undisturbed):
    for name in ("kriged.zarr", "post.zarr"):
        same(xmg.open_zarr(f"out/{name}"), xr.open_zarr(undisturbed / name))


def test_killed_at_several_moments(undisturbed):
    kept = {}
    for store, variable, blocks in [
        ("kriged", "kriging_mean", 1),
        ("kriged", "kriging_mean", 20),
        ("post", "local_mean", 5),
    ]:
        with running(undisturbed) as job:
            servers.wait_for(lambda store=store, blocks=blocks: len(recorded(store)) >= blocks)
            job.kill()
        with refused("unfinished"):
            xmg.open_zarr(f"out/{store}.zarr")
        for block in recorded(store):
            chunk = Path(f"out/{store}.zarr/{variable}/c", *block.split(".")[1:])
            kept.setdefault(chunk, chunk.stat().st_mtime_ns)
    assert "Unfinished: the job has" in succeeds("info", "out/post.zarr")
    succeeds("run", undisturbed / "job.toml", "-o", "out")
    assert kept.items() <= stamps("out").items()
    is_undisturbed(undisturbed)


@pytest.mark.parametrize(
    ("number", "flags"),
    [
        (signal.SIGINT, ()),
        pytest.param(signal.SIGTERM, ("--workers", 2), marks=pytest.mark.thorough),
    ],
)
def test_a_clean_stop(undisturbed, number, flags):
    with running(undisturbed, *flags) as job:
        servers.wait_for(lambda: recorded("kriged"))
        job.send_signal(number)
        printed = job.communicate(timeout=60)[0]
    assert job.returncode == 128 + number
    assert "run the same command again" in printed
    assert "Traceback" not in printed
    assert "\x1b" not in printed
    succeeds("run", undisturbed / "job.toml", "-o", "out")
    is_undisturbed(undisturbed)


@pytest.mark.parametrize(
    ("flags", "recipe"),
    [
        (("--overwrite",), "job.toml"),
        pytest.param(("--overwrite",), "reported.toml", marks=pytest.mark.thorough),
        pytest.param((), "reported.toml", marks=pytest.mark.thorough),
    ],
)
def test_two_processes_at_once(undisturbed, flags, recipe):
    if flags:
        Path("other.toml").write_text(RECIPE.replace("step = 10.0", "step = 100.0"))
        succeeds("run", "other.toml", "-o", "out")
    twins = [running(undisturbed, *flags, recipe=recipe) for _ in range(2)]
    with twins[0] as first, twins[1] as second:
        printed = [job.communicate()[0] for job in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0), printed
    is_undisturbed(undisturbed)
    assert Path("out/tonnage.csv").read_bytes() == (undisturbed / "tonnage.csv").read_bytes()
    if recipe == "reported.toml":
        assert Path("out/report.html").read_bytes().rstrip().endswith(b"</html>")
