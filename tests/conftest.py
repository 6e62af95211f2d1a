import copy
import functools
import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from xmg import datasets

os.environ["MPLBACKEND"] = "agg"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

gc.set_threshold(100_000)  # as the command does

settings.register_profile(
    "xmg",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("xmg")


def _generated_once(example):
    """Each caller still gets a copy of its own."""
    generated = functools.cache(example)
    return functools.wraps(example)(lambda *seed, **named: copy.deepcopy(generated(*seed, **named)))


datasets.clustered = _generated_once(datasets.clustered)
datasets.drillholes = _generated_once(datasets.drillholes)
datasets.stations = _generated_once(datasets.stations)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _pictures_only_where_they_are_the_subject(request, monkeypatch):
    """Elsewhere a report has its text and tables, and plans its figures without drawing them."""

    def undrawn(sections, budget):
        return {name: list(figures)[:0] for name, figures in sections.items()}, 0

    if not request.node.get_closest_marker("pictures"):
        monkeypatch.setattr("xmg.app.report.page.pictures", undrawn)


@pytest.fixture(autouse=True)
def _answers_only_where_they_are_the_subject(request, monkeypatch):
    """Elsewhere a report is like one of an older store, with no headline and no fine curves."""
    if not request.node.get_closest_marker("answers"):
        monkeypatch.setattr("xmg.app.pipeline.answers.Answers.record", lambda *results: {})
