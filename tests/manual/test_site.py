"""The site builds with no warning, and needs no network to be read."""

import re
import subprocess
import sys

import pytest

from docs.tools import api
from docs.tools.examples import DOCS

pytestmark = pytest.mark.thorough

# The other tests run the examples. Here only guides/drill-holes.md takes the way through a kernel.
BUILD = """
import sys
from sphinx.application import Sphinx

source, folder = sys.argv[1:]
unrun = ["tutorials/*", "case-studies/*", "explanations/*", "reference/*", "guides/[!d]*"]
unrun.append("guides/daily-pipeline.md")
settings = {"nb_execution_excludepatterns": unrun}
folders = source, source, f"{folder}/html", f"{folder}/doctrees"
site = Sphinx(*folders, "html", settings, status=None, warningiserror=True)
site.build()
sys.exit(site.statuscode)
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    arguments = [sys.executable, "-c", BUILD, DOCS, folder]
    build = subprocess.run(arguments, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    pages = (folder / "html").rglob("*.html")
    return {
        page.relative_to(folder / "html").as_posix().removesuffix(".html"): page.read_text("utf-8")
        for page in pages
    }


def test_an_example_shows_its_output_and_its_figure(site):
    assert "composites of ore, with a mean of 0.3" in site["guides/drill-holes"]
    assert re.search(
        r'alt="A log-probability plot.*?" src="../_images/', site["guides/drill-holes"]
    )


def test_each_name_has_a_page_that_the_index_links_to(site):
    for name in api.indexed_names():
        assert f'id="{name}"' in site[f"reference/api/{name}"]
        assert f'href="api/{name}.html' in site["reference/api"]


def test_formulas_are_typeset(site):
    assert "∫" in site["explanations/local-statistics"]
    assert [name for name, text in site.items() if re.search(r"\\(varphi|frac|sum)", text)] == []


def test_no_page_fetches_anything(site):
    fetching = re.compile(r'<(script|link|img)[^>]*(src|href)="(https?:)?//')
    assert [name for name, text in site.items() if fetching.search(text)] == []
