"""A run again does only what follows an edit, and gives what a run from nothing gives."""

import copy
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmg
from tests.support import scattered
from xmg.app.pipeline import stages

RECIPE = {
    "samples": {"file": "samples.csv", "value": "v"},
    "grid": {"step": 10},
    "model": {"nugget": 0.2, "structures": [{"type": "spherical", "sill": 0.8, "range": 40}]},
    "post": {"cutoffs": [1.0]},
}


def write_samples(scale=1.0):
    values = np.maximum(np.exp(scattered()) - 0.5, 0)
    values[0] = scale * 3
    values.to_dataframe().to_csv("samples.csv", index=False)


def run(folder, **sections):
    """The result, the warnings and the text files."""
    recipe = {**copy.deepcopy(RECIPE), **sections, "output": {"folder": folder, "report": False}}
    with warnings.catch_warnings(record=True, action="always") as caught:
        post = xmg.run(recipe, overwrite=True).compute()
    said = [str(each.message) for each in caught if folder not in str(each.message)]
    files = {name: Path(folder, name).read_text() for name in ("tonnage.csv", "transform.json")}
    return post, said, files


@pytest.fixture
def calls(monkeypatch):
    """The names of the costly steps, as they are taken."""
    taken = []

    def counting(name, step):
        return lambda *given, **named: taken.append(name) or step(*given, **named)

    for name in ("fit", "validate"):
        monkeypatch.setattr(
            xmg.MultiGaussian, name, counting(name, getattr(xmg.MultiGaussian, name))
        )
    write_samples()
    return taken


def check_as_from_nothing(again, **sections):
    post, said, files = run("afresh", **sections)
    xr.testing.assert_identical(again[0], post)
    assert again[1:] == (said, files)


@pytest.mark.parametrize(
    ("edit", "repeated", "kriged_again"),
    [
        ({"post": {"cutoffs": [2.0]}}, [], False),
        ({"validation": {"folds": 4}}, ["validate"], False),
        ({"grid": {"step": 20}}, [], True),
        ({"search": {"max_samples": 5}}, ["fit", "validate"], True),
    ],
)
@pytest.mark.slow
def test_only_what_follows_an_edit_is_done_again(calls, edit, repeated, kriged_again):
    run("results")
    chunk = Path("results/kriged.zarr/kriging_mean/c/0/0")
    written = chunk.stat().st_mtime_ns
    calls.clear()
    again = run("results", **edit)
    assert calls == repeated
    assert (chunk.stat().st_mtime_ns != written) == kriged_again
    check_as_from_nothing(again, **edit)


@pytest.mark.slow
def test_an_edited_sample_is_fitted_again(calls):
    run("results")
    write_samples(scale=1.001)
    check_as_from_nothing(run("results"))
    assert calls.count("fit") == 3


@pytest.mark.slow
def test_a_kept_fit_repeats_its_warnings_and_its_pseudo_observations(calls):
    Path("samples.csv").write_text("\n".join(Path("samples.csv").read_text().split("\n")[:10]))
    automatic = {"model": None}
    first = run("results", **automatic)
    assert first[1]
    calls.clear()
    again = run("results", **automatic)
    assert not calls and again[1:] == first[1:]
    xr.testing.assert_identical(again[0], first[0])


@pytest.mark.parametrize("fault", ["edited", "cut short", "other code"])
@pytest.mark.slow
def test_a_stage_that_cannot_be_trusted_is_done_again(calls, monkeypatch, fault):
    before, file = run("results")[0], Path("results/.xmg-stages/fit.jsonl")
    text = file.read_text()
    if fault == "other code":
        monkeypatch.setattr(stages, "_own_code", lambda: "a later release")
    else:
        assert "40.0" in text
        file.write_text(text.replace("40.0", "45.0") if fault == "edited" else text[:50])
    xr.testing.assert_identical(run("results")[0], before)
    assert calls.count("fit") == 2


def test_a_lazy_source_is_never_taken_to_be_unchanged(tmp_path):
    kept, answers = stages.Stages(stages.StorePath.of(tmp_path)), iter([1, 2])
    lazy = xr.DataArray([1.0]).chunk()
    assert kept.result("fit", lazy, lambda: next(answers)) == 1
    kept.save()
    assert kept.result("fit", lazy, lambda: next(answers)) == 2
