"""Factories and guards that the tests share."""

import contextlib
import io
import re
import warnings
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import strategies as st

import xmg
from tests import oracles
from xmg.app.cli.commands import main

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
METALS = ["Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"]
seeds = st.integers(0, 2**32)


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the public data file ../shared/{name} is absent")
    return SHARED / name


def quiet():
    return warnings.catch_warnings(action="ignore", category=xmg.XmgWarning)


def public(name, **options):
    with quiet():
        return xmg.read_samples(shared(name), **options)


def refused(pattern):
    return pytest.raises(xmg.InputError, match=pattern)


def warned(pattern):
    return pytest.warns(xmg.XmgWarning, match=pattern)


@contextlib.contextmanager
def nothing_computed():
    def fail(*_, **__):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=fail):
        yield


def located(points, values=None, name="v", **coords):
    points = np.asarray(points, float)
    coords = {**dict(zip("xyz", points.T)), **coords}
    values = np.zeros(len(points)) if values is None else np.asarray(values)
    return xr.DataArray(values, {n: ("sample", c) for n, c in coords.items()}, "sample", name)


def scattered(count=60, ndim=2, seed=0, side=100.0):
    random = np.random.default_rng(seed)
    return located(random.uniform(0, side, (count, ndim)), random.normal(size=count))


def gaussian_field(model, count, seed, ndim=2, side=1000.0):
    """Random locations as a Dataset, and an exact draw at them: (sample[, variable])."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, side, (ndim, count)).T
    samples = located(points).to_dataset().drop_vars("v")
    full = places(samples)
    matrix = oracles.covariance(model, full, full)
    if matrix.ndim == 4:
        matrix = matrix.transpose(0, 2, 1, 3).reshape(count * matrix.shape[2], -1)
    draw = np.linalg.cholesky(matrix) @ random.normal(size=len(matrix))
    return samples, draw.reshape(count, -1).squeeze()


def places(source):
    """(n, 3) locations of a plain grid or of points, in the order of its cells."""
    columns = xr.broadcast(*(source[name] for name in "zyx" if name in source.coords))
    points = np.transpose([column.values.ravel() for column in columns[::-1]])
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def kriged(mean, variance):
    mean, variance = map(np.array, np.broadcast_arrays(np.atleast_1d(mean), variance))
    return xr.Dataset({"kriging_mean": ("cell", mean), "kriging_variance": ("cell", variance)})


def close(found, expected, atol=1e-10, rtol=0):
    np.testing.assert_allclose(found, expected, atol=atol, rtol=rtol)


def same(found, expected, atol=1e-10):
    xr.testing.assert_allclose(found, expected, atol=atol, rtol=0)


def mangled(text):
    """Any bytes, and a good file with a stretch replaced."""
    data, spot = text.encode() if isinstance(text, str) else text, st.integers(0, len(text))
    marks = st.text('0123456789 ,;."\n\t-eD*<[]=', max_size=8).map(str.encode)
    pieces = st.binary(max_size=6) | marks
    return st.binary(max_size=200) | st.builds(
        lambda at, gap, new: data[:at] + new + data[at + gap :], spot, st.integers(0, 9), pieces
    )


def command(*arguments):
    """Run the command line in this process. Returns its exit code and all that it printed."""
    printed = io.StringIO()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
        pytest.raises(SystemExit) as stop,
    ):
        main(list(map(str, arguments)))
    return stop.value.code, printed.getvalue()


def succeeds(*arguments):
    code, printed = command(*arguments)
    assert code == 0, printed
    return printed


def fails(pattern, *arguments):
    code, printed = command(*arguments)
    assert code == 2, printed
    assert re.search(pattern, printed), printed
    assert "Traceback" not in printed


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*") if path.is_file()}


def halves(samples, count):
    return samples.isel(sample=slice(count)), samples.isel(sample=slice(count, None))
