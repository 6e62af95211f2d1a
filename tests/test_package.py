"""The shape of the package: what it imports, and when it compiles."""

import ast
import subprocess
import sys

import pytest

import xmg
from tests.support import ROOT

LAYERS = [
    "core",
    "space",
    "variography",
    "transforms",
    "post kriging",
    "simulation",
    "io plot datasets",
    "app accessor",
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from ((prefix + alias.name).split(".") for alias in node.names)


@pytest.mark.parametrize("package", sorted(set(LEVEL) - {"datasets", "accessor"}))
def test_imports_point_one_way(package):
    for path in (ROOT / "xmg" / package).glob("*.py"):
        others = {parts[1] for parts in imported(path) if parts[0] == "xmg" and parts[1:]}
        assert [name for name in others - {package} if LEVEL[name] >= LEVEL[package]] == [], path


def test_dask_is_known_to_the_core_alone():
    users = {
        path.parent.name
        for path in (ROOT / "xmg").rglob("*.py")
        for parts in imported(path)
        if parts[0] == "dask"
    }
    assert users == {"core"}


def last_line(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def test_help_loads_nothing_heavy():
    code = """
import sys
from xmg.app.cli import app
app(["--help"], standalone_mode=False)
print([name for name in ("numba", "dask", "matplotlib") if name in sys.modules])
"""
    assert last_line(code) == "[]"


def test_importing_and_a_second_demo_compile_nothing():
    watch = """
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    import xmg
    from xmg.app.cli import app
    {}
print(len(recorder.buffer))
"""
    assert last_line(watch.format("[getattr(xmg, name) for name in xmg.__all__]")) == "0"
    last_line(watch.format("app(['demo', '-o', 'first'], standalone_mode=False)"))
    assert last_line(watch.format("app(['demo', '-o', 'second'], standalone_mode=False)")) == "0"


def test_every_public_name_has_a_docstring():
    assert [name for name in xmg.__all__ if not getattr(xmg, name).__doc__] == []
