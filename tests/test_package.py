"""The package as users meet it: its names, what it loads, and when it compiles."""

import subprocess
import sys

import pytest

import xmg
from tests.support import ROOT, shared


def last_line(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


@pytest.mark.slow
def test_help_loads_nothing_heavy():
    code = """
import sys
from xmg.app.cli.commands import app
app(["--help"], standalone_mode=False)
print([name for name in ("numba", "dask", "matplotlib") if name in sys.modules])
"""
    assert last_line(code) == "[]"


@pytest.mark.thorough
def test_importing_and_a_second_demo_compile_nothing():
    watch = """
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    import xmg
    from xmg.app.cli.commands import app
    {}
print(len(recorder.buffer))
"""
    assert last_line(watch.format("[getattr(xmg, name) for name in xmg.__all__]")) == "0"
    last_line(watch.format("app(['demo', '-o', 'first'], standalone_mode=False)"))
    assert last_line(watch.format("app(['demo', '-o', 'second'], standalone_mode=False)")) == "0"


@pytest.mark.slow
def test_a_new_process_knows_every_kind_of_step():
    saved = sorted(map(str, ROOT.glob("tests/formats/*/transforms/*")))
    code = f"import xmg; print(len([xmg.load_transform(file) for file in {saved}]))"
    assert last_line(code) == str(len(saved))


def test_every_public_name_has_a_docstring():
    assert [name for name in xmg.__all__ if not getattr(xmg, name).__doc__] == []


@pytest.mark.slow
def test_no_released_name_or_flag_is_lost():
    check = shared("released/check")
    done = subprocess.run([sys.executable, check], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
