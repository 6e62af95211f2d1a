"""The manual's examples run, and print what their pages show."""

import re

import numpy as np
import pytest

import xmg
from docs.tools.examples import DOCS, Example, examples_in, pages, split_page
from tests.manual.reader import agree, follow
from tests.support import ROOT, same

TEXTS = {page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8") for page in pages()}


def back_transform_is_the_median(variables):
    shortcut, mean = variables["shortcut"], variables["post"].local_mean.mean()
    median = variables["kriged"].mg.postmg(variables["table"], quantiles=[0.5]).local_quantile[0]
    true = variables["truth"].gold.mean()
    assert abs(shortcut - median).max() < 1e-12
    assert shortcut.mean() < mean
    assert abs(mean - true) < abs(shortcut.mean() - true)


def percentages_stop_at_100(variables):
    assert variables["post"].local_quantile.max() <= 100
    assert variables["post"].cutoff.units == "%"


def own_step_is_saved(variables):
    sizes = variables["loaded"].steps[0].sizes
    assert np.allclose(sizes, variables["metals"].std().to_dataarray())


def icechunk_changes_nothing(variables):
    same(xmg.open_zarr("post.zarr"), variables["kriged"].mg.postmg(variables["fitted"]))


# What a page's rounded output cannot show.
EXACT_CHECKS = {
    "docs/explanations/concepts.md": back_transform_is_the_median,
    "docs/guides/maps-and-units.md": percentages_stop_at_100,
    "docs/guides/custom-transforms.md": own_step_is_saved,
    "docs/guides/scaling.md": icechunk_changes_nothing,
}
# The case studies are followed in test_case_studies.py.
RUNNABLE = {name for name, text in TEXTS.items() if examples_in(text) and "case-" not in name}
LONG = {"docs/tutorials/pipeline.md", "docs/tutorials/series.md", "docs/guides/geology.md"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.thorough) if name in LONG else name
        for name in sorted(RUNNABLE | set(EXACT_CHECKS))
    ],
)
def test_a_page_shows_what_its_examples_do(name):
    variables = follow(ROOT / name)
    if name in EXACT_CHECKS:
        EXACT_CHECKS[name](variables)


def test_no_block_of_code_escapes_unmarked():
    for name, text in TEXTS.items():
        prose = "".join(part for part in split_page(text) if isinstance(part, str))
        prose = re.sub(r"<!-- not run -->\n```.*?```", "", prose, flags=re.S)
        assert set(re.findall("^```(.+)", prose, re.M)) <= {"text"}, name


def test_a_page_is_written_back_as_it_was_read():
    for name, text in TEXTS.items():
        parts = [
            part.as_markdown() if isinstance(part, Example) else part for part in split_page(text)
        ]
        assert "".join(parts) == text, name


@pytest.mark.parametrize("guide", sorted(DOCS.glob("guides/*.md")), ids=lambda page: page.stem)
def test_each_guide_has_an_output_or_a_picture(guide):
    text = guide.read_text(encoding="utf-8")
    assert "![" in text or any(example.output for example in examples_in(text))


def test_the_committed_pictures_are_small_and_all_shown():
    shown = {link for text in TEXTS.values() for link in re.findall(r"pictures/(\S+\.png)", text)}
    sizes = {file.name: file.stat().st_size for file in DOCS.glob("pictures/*")}
    assert shown == set(sizes)
    assert max(sizes.values()) < 150_000


def test_the_readme_links_to_pages_and_headings_that_exist():
    for file, heading in re.findall(r"\]\((docs/[^)#]+)#?([^)]*)\)", TEXTS["README.md"]):
        assert (ROOT / file).exists()
        assert not heading or f"# {heading.replace('-', ' ')}\n" in TEXTS[file].lower()


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("mean  1.31 g/t of 12,340", True),
        ("mean 1.34 g/t of 12,345", False),
        ("mean 1.30 g/t of 13,345", False),
        ("median 1.30 g/t of 12,345", False),
        ("mean 1.30 g/t", False),
    ],
)
def test_outputs_may_differ_only_by_rounding(printed, expected):
    assert agree(printed, "mean 1.30 g/t of 12,345") is expected
