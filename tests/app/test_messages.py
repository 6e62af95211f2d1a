"""A message keeps its words and its remedy, and no call hears another's."""

import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmg
from tests.support import fails, refused
from xmg.app.pipeline import run as pipeline
from xmg.app.pipeline.inputs import Inputs
from xmg.core.errors import Option, listening
from xmg.io.store.reading import attachments
from xmg.kriging.observations import Observations

MODEL = xmg.Model([xmg.Spherical(0.9, 250)], 0.1)
SAMPLES = xmg.datasets.clustered().samples


def test_an_error_carries_its_remedy_as_data_also_from_another_process():
    with pytest.raises(xmg.InputError) as caught:
        xmg.krige(xr.concat([SAMPLES.gold] * 2, "sample"), SAMPLES, MODEL, mean=1)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert error.message.options == [Option("duplicates", "mean")]
        assert str(error).endswith('Pass duplicates="mean" to merge them.')


@pytest.mark.parametrize("name", ["year=2024/a.csv", "x=1.csv", "pit in read_samples.csv"])
def test_a_files_name_is_never_reworded(name):
    with refused(f"^{name} does not exist"):
        xmg.run({"samples": {"file": name, "value": "gold"}})
    fails(f"Error: {name} does not exist", "run", name)


def test_an_earlier_calls_secret_is_forgotten():
    SAMPLES.mg.to_csv("s.csv")
    xmg.read_samples("s.csv", storage_options={"secret": "northpit"})
    with refused("northpit_2024.csv does not exist"):
        xmg.read_samples("northpit_2024.csv")


def test_a_file_of_cells_has_its_keys_beside_it():
    Path("cells.csv").write_text("a,b,inside\n1,2,1\n3,4,1\n")
    recipe = {
        "samples": {"example": "clustered", "value": "gold"},
        "grid": {"mask": {"file": "cells.csv", "encoding": "utf-8"}},
    }
    with refused("with x and y.*beside that file"):
        xmg.run(recipe)


def test_two_runs_in_threads_keep_their_own_warnings(monkeypatch):
    together = threading.Barrier(2)

    class Meeting:
        """Both runs are under way before either warns, and until both have."""

        @staticmethod
        def of(*arguments):
            together.wait(60)
            inputs = Inputs.of(*arguments)
            together.wait(60)
            return inputs

    def run(name):
        SAMPLES.gold.where(SAMPLES.gold > 0.2).rename(name).mg.to_csv(f"{name}.csv")
        heard = []
        with listening(lambda message: heard.append(str(message))):
            xmg.run({
                "samples": {"file": f"{name}.csv", "value": name},
                "model": MODEL,
                "grid": {"step": 100},
                "output": {"folder": name, "report": False},
            })  # fmt: skip
        return heard, attachments(f"{name}/post.zarr")["study"]["warnings"]

    monkeypatch.setattr(pipeline, "Inputs", Meeting)
    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(run, ["copper", "silver"]))
    for name, (heard, recorded) in zip(["copper", "silver"], results):
        assert heard == recorded
        assert [name in text for text in recorded] == [True]
    assert [entry for entry in warnings.filters if entry in filters] == filters


def test_a_warning_in_a_task_reaches_the_call_that_computes_it():
    grid = xmg.grid_around(SAMPLES, 100)
    percent = xr.where(grid.x + 0 * grid.y < 250, 100.0, 30.0).chunk(3)
    heard = []
    with listening(heard.append):
        xmg.krige(SAMPLES.gold, grid, MODEL, mean=1, mask=percent).compute(scheduler="threads")
    assert ["percentages" in str(message) for message in heard] == [True]


def test_a_fitted_model_keeps_its_own_pseudo_observations(monkeypatch):
    zeros = SAMPLES.assign(gold=np.maximum(SAMPLES.gold - 0.7, 0)).isel(sample=slice(0, 320, 3))
    first, second = (
        xmg.MultiGaussian.fit(zeros, "gold", model=MODEL, ties="inequality") for _ in range(2)
    )
    sweeps, real = [], Observations.propagated
    monkeypatch.setattr(Observations, "propagated", lambda self: sweeps.append(1) or real(self))
    first.save("model.json")
    loaded = xmg.MultiGaussian.load("model.json")
    for model in (first, second, loaded, loaded):
        model.krige(zeros)
    assert len(sweeps) == 1  # for the one that was loaded, and only once
