"""Each domain is worked alone, in its own cells, and keeps its own rows in a table."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given

import xmg
from tests.support import close, quiet, same, seeds, warned
from xmg.blockmodel.domains import cells_by_code
from xmg.kriging.krige import Kriger

MODEL = xmg.Model([xmg.Spherical(0.9, 250)], 0.1)
SAMPLES = xmg.datasets.clustered().samples
GRID = xmg.grid(x=(20, 25, 50), y=(16, 25, 50))


def in_strips(data, count):
    return data.assign(strip=data.x * count // 1000 + 0 * data.y)


@functools.cache
def fitted(count):
    with quiet():
        return xmg.MultiGaussian.fit(
            in_strips(SAMPLES, count), "gold", domain="strip", model=MODEL, weights=None
        )


@given(seeds)
def test_the_cells_of_each_code_are_those_of_a_plain_comparison(seed):
    random = np.random.default_rng(seed)
    field = random.choice([np.nan, -1, 0, 2.5, 7, 300], (4, 5))
    selected, codes = random.random((4, 5)) < 0.7, random.permutation([-1, 2.5, 5, 300]).tolist()
    expected = {
        i: np.flatnonzero((field == code) & selected).tolist() for i, code in enumerate(codes)
    }
    found = {i: index.tolist() for i, index in cells_by_code(field, codes, selected)}
    assert found == {i: index for i, index in expected.items() if index}


def test_a_chunk_works_only_on_the_domains_that_it_holds(monkeypatch):
    sizes, real = [], Kriger.__call__
    monkeypatch.setattr(
        Kriger, "__call__", lambda job, cells: sizes.append(len(cells.index)) or real(job, cells)
    )
    fitted(10).krige(in_strips(GRID, 10), chunks={"x": 4}).compute()
    assert sizes == [32] * 10


def test_the_graph_does_not_grow_with_the_domains():
    def tasks(count):
        return len(fitted(count).predict(in_strips(GRID, count), cutoffs=[1]).__dask_graph__())

    assert tasks(10) == tasks(3)


def test_one_of_many_domains_equals_its_samples_alone():
    request = {"cutoffs": [1.0, 9.0], "quantiles": [0.9]}
    near = SAMPLES.isel(sample=SAMPLES.x < 50).assign_coords(x=lambda s: s.x + 0.01)
    model = xmg.Model([xmg.Spherical(1, 250)])  # so that variances are small beside the samples
    with quiet():
        many = xmg.MultiGaussian.fit(
            in_strips(SAMPLES, 20), "gold", domain="strip", model=model, weights=None
        )
        alone = xmg.MultiGaussian.fit(
            SAMPLES.isel(sample=SAMPLES.x < 50), "gold", model=model, weights=None
        )
    for target in (near.assign(strip=0 * near.x), GRID.isel(x=[0]).assign(strip=lambda g: 0 * g.x)):
        same(
            many.predict(target, **request).drop_vars("domain"),
            alone.predict(target, **request),
            1e-6,
        )


@pytest.mark.parametrize("method", ["spectral", "sgs"])
def test_a_domains_realizations_do_not_depend_on_the_other_domains(method):
    grid = in_strips(GRID, 3)
    east = grid.strip == 2

    def draw(target):
        return fitted(3).simulate(target, realizations=2, seed=1, method=method)

    same(draw(grid.assign(strip=grid.strip.where(east))), draw(grid).where(east))


def test_domains_with_categories_of_their_own_share_one_covariate():
    def covered(data):
        cover = xr.where(data.y + 0 * data.x > 400, "wood", xr.where(data.x < 500, "bog", "field"))
        return in_strips(data, 2).assign(cover=cover)

    samples, grid = covered(SAMPLES), covered(GRID)
    samples["gold"] = samples.gold * xr.where(samples.cover == "wood", 30, 1)
    options = {"covariates": ["cover"], "model": MODEL, "weights": None}
    both = xmg.MultiGaussian.fit(samples, "gold", domain="strip", **options).krige(grid)
    east = xmg.MultiGaussian.fit(samples.isel(sample=samples.strip == 1), "gold", **options)
    assert east.choices["covariates"].value == ["cover"]
    close(
        both.kriging_mean.where(grid.strip == 1),
        east.krige(grid, mask=grid.strip == 1).kriging_mean,
    )


def run(names, **sections):
    for file, data in (("s.csv", SAMPLES), ("c.csv", GRID)):
        zone = xr.where(data.x + 0 * data.y < 500, *names)
        data.assign(
            zone=zone, part=xr.where(data.y + 0 * data.x > 700, 0.5, 1)
        ).to_dataframe().reset_index().to_csv(file, index=False)
    xmg.run({
        "samples": {"file": "s.csv", "value": "gold"},
        "domains": {"file": "c.csv", "column": "zone"},
        "model": MODEL,
        "post": {"cutoffs": [0.0], "density": 2.0},
        "validation": {"enabled": False},
        "output": {"folder": "out", "report": False},
        **sections,
    })  # fmt: skip


def test_a_domain_named_all_is_kept_apart_from_the_total():
    run(["all", "east"], capping={"gold": {"at": 5.0}})
    for name in ("checks", "capping"):
        assert pd.read_csv(f"out/{name}.csv").domain.tolist() == ["all (domain)", "east", "all"]
    whole = pd.read_csv("out/resources.csv").query("cutoff.isna()")
    assert dict(zip(whole.domain, whole.tonnes)) == {"all (domain)": 8e5, "east": 8e5, "all": 16e5}


def test_a_long_name_is_cut_only_in_the_name_of_its_file():
    run(["é" * 300, "east"])
    assert len(list(Path("out").glob("transform-*.json"))) == 2
    assert "é" * 300 in set(pd.read_csv("out/resources.csv").domain)


@pytest.mark.slow
def test_simulated_blocks_with_domains_proportions_and_several_chunks():
    grid = {"mask": {"file": "c.csv", "variable": "part"}, "chunks": {"x": 6, "y": 6}}
    run(["west", "east"], grid=grid, simulation={"realizations": 2, "seed": 1, "block": 4})
    table = pd.read_csv("out/tonnage.csv")
    assert table.source.tolist() == ["kriging"] * 2 + ["realizations"] * 2
    close(table.tonnage, 2 * 500 * 750, 1e-3)


def test_blocks_that_the_search_leaves_empty_bring_no_warning_from_numpy():
    search = xmg.Search(8, min_samples=6, radius=60)
    far = xmg.grid(x=(30, -1000, 100), y=(8, 50, 100))
    kriged = xmg.krige(SAMPLES.gold, far, MODEL, search, method="ordinary", block=True).compute()
    assert (kriged.kriging_mean.isnull() == (kriged.n_samples < 6)).all()


def test_a_density_on_a_grid_in_feet_brings_a_warning_and_keeps_its_meaning():
    post = fitted(3).predict(in_strips(GRID, 3), cutoffs=[0]).compute()
    post.x.attrs["units"] = "ft"
    close(xmg.grade_tonnage(post).tonnage, 8e5, 1e-6)
    with warned(r"tonnes a ft2, where resource_table takes it as t/m2.*0.092903"):
        close(xmg.grade_tonnage(post, density=2.0).tonnage, 16e5, 1e-6)
    close(xmg.resource_table(post, density=2.0).tonnes.iloc[-1], 16e5 * 0.3048**2, 1e-6)
