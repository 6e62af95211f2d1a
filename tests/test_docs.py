"""The manual's examples run, and its reference pages are complete."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer
from matplotlib import pyplot

import xmg
from tests.manual import BLOCK, PAGES
from tests.recipe_keys import with_key_tables
from tests.support import ROOT, same, succeeds
from xmg.app.cli.commands import app
from xmg.app.recipe import schema as recipe
from xmg.app.recipe.files import validated
from xmg.transforms.base import KINDS


@pytest.fixture
def _tidied():
    kinds = set(KINDS)
    yield
    pyplot.close("all")
    for kind in set(KINDS) - kinds:
        del KINDS[kind]


@pytest.mark.usefixtures("_tidied")
@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if BLOCK.search(text)])
@pytest.mark.pictures
@pytest.mark.slow
def test_the_examples_run(page):
    names = {}
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            validated(tomllib.loads(code), page)
        else:
            for line in re.findall("^xmg (.*)", code, re.M):
                succeeds(*shlex.split(line))
    if page == "gallery":
        shown = re.findall(r"\(gallery/(.*?)\)", PAGES[page])
        assert sorted(map(str, Path().glob("*.png"))) == sorted(shown)


def test_the_route_through_icechunk():
    pytest.importorskip("icechunk")
    names = {}
    exec(re.search(r"needs icechunk -->\n```python\n(.*?)```", PAGES["scaling"], re.S)[1], names)
    same(xmg.open_zarr("post.zarr"), names["kriged"].mg.postmg(names["table"]))


def test_the_public_names_are_the_documented_ones():
    assert sorted(re.findall(r"::: xmg\.(\w+)", PAGES["api"])) == sorted(xmg.__all__)


def test_every_recipe_key_is_documented():
    sections = [*recipe.Section.__subclasses__(), *recipe.Tabular.__subclasses__()]
    keys = {key for section in sections for key in section.model_fields}
    assert [
        key
        for key in keys
        if not re.search(f"`{key}[` ]|^## .*{key}|^{key} =", PAGES["recipes"], re.M)
    ] == []


def test_the_tables_of_keys_follow_their_declarations():
    assert PAGES["recipes"] == with_key_tables(PAGES["recipes"]), "run: make keys"


def test_every_command_and_flag_is_documented():
    pages = PAGES["commands"] + PAGES["recipes"]
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("-")]
        assert [word for word in (f"xmg {name}", *flags) if f"`{word}" not in pages] == []


@pytest.mark.slow
def test_the_site_builds(tmp_path):
    arguments = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Back-transform each cell" in (tmp_path / "api/index.html").read_text(encoding="utf-8")
