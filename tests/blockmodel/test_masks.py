"""One mask gives one total: in any form, in any chunks, and by every route."""

import functools
import uuid

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import xmg
from tests.geometry.shapes import box, plane, write_obj
from tests.support import close, nothing_computed, quiet, refused, same, seeds, warned
from xmg.compute import graph

MODEL = xmg.Model([xmg.Spherical(0.9, 250)], 0.1)
AXES = {"x": [8, 62.5, 125], "y": [6, 65, 130]}
GRID = xmg.grid(**AXES)
AREA = 125 * 130
FORMS = {
    "booleans": lambda proportions: proportions > 0,
    "words": lambda proportions: xr.where(proportions > 0, "Yes", "no"),
    "proportions": lambda proportions: proportions,
    "percentages": lambda proportions: 100 * proportions,
}


@functools.cache
def fitted():
    return xmg.MultiGaussian.fit(xmg.datasets.clustered().samples, "gold", model=MODEL)


def area(mask, grid=GRID):
    return fitted().predict(grid, mask=mask, cutoffs=[-1]).mg.grade_tonnage().tonnage.values.item()


def on_grid(values):
    return xr.DataArray(np.broadcast_to(values, (6, 8)), GRID.coords, ("y", "x"), "inside")


@settings(max_examples=4)
@given(seeds, st.sampled_from(list(FORMS)), st.integers(1, 8), st.integers(2, 6))
@example(0, "booleans", 3, 6)
@example(1, "words", 3, 2)
@example(2, "proportions", 2, 3)
@example(3, "percentages", 1, 2)
@pytest.mark.slow
def test_every_form_of_a_mask_gives_the_same_totals_by_every_route(seed, form, columns, rows):
    random = np.random.default_rng(seed)
    proportions = random.choice([0, 0.005, 0.01, 0.3, 1], (6, 8))
    proportions[:, :2] = 0.3, 0.01  # so that some chunks lack a whole cell
    proportions[-1, -1] = 1
    proportions = on_grid(np.ceil(proportions) if form in ("booleans", "words") else proportions)
    whole = fitted().predict(GRID, cutoffs=[1.0]).compute()
    tonnes = proportions * AREA * 2.5
    expected = [(whole[name] * tonnes).sum() for name in ("prob_above", "metal_above")]

    mask, store = FORMS[form](proportions), f"{uuid.uuid4().hex}.zarr"
    chunked = mask.chunk(x=columns, y=rows)
    chunked.mg.to_zarr(store)
    with quiet():
        for held in (mask, chunked, xmg.open_zarr(store).inside):
            post = fitted().predict(GRID, mask=held, cutoffs=[1.0], chunks={"x": rows})
            curve = xmg.grade_tonnage(post, density=2.5).compute()
            close([curve.tonnage.item(), curve.metal.item()], expected, 0, 1e-9)
            for table in (
                xmg.resource_table(post, density=2.5),
                xmg.resource_table(whole, density=2.5, mask=held),
            ):
                row = table.iloc[-1]
                close([row.tonnes, row.tonnes * row["gold (g/t)"]], expected, 0, 1e-9)
        xmg.run({
            "samples": {"example": "clustered", "value": "gold"},
            "model": MODEL,
            "grid": {**AXES, "mask": {"file": store}, "chunks": {"x": columns + 3}},
            "post": {"cutoffs": [1.0], "quantiles": [], "density": 2.5},
            "validation": {"enabled": False},
            "output": {"folder": f"{store}-results", "report": False},
        })  # fmt: skip
    close(
        pd.read_csv(f"{store}-results/tonnage.csv")[["tonnage", "metal"]].iloc[0], expected, 0, 1e-7
    )
    close(pd.read_csv(f"{store}-results/resources.csv").tonnes.iloc[-1], expected[0], 0, 1e-7)


PERCENT = on_grid(np.where(GRID.x < 250, 100.0, 30.0))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_window_reads_a_mask_as_the_whole_grid_does(lazy):
    with warned("read as percentages"):
        close(
            area(PERCENT.chunk(2) if lazy else PERCENT, GRID.isel(x=slice(4, 8))),
            0.3 * 24 * AREA,
            1e-6,
        )


def test_a_code_beyond_the_target_stops_nothing():
    close(
        area(on_grid(np.where(GRID.x < 250, -99, 0.5)), GRID.isel(x=slice(4, 8))), 12 * AREA, 1e-6
    )


def test_a_mask_too_large_to_hold_is_still_lazy_and_read_as_a_whole(monkeypatch):
    monkeypatch.setattr(graph, "IN_MEMORY_CELLS", 10)
    PERCENT.chunk(2).mg.to_zarr("mask.zarr")
    with nothing_computed():
        kriged = fitted().krige(GRID, mask=xmg.open_zarr("mask.zarr").inside)
    with quiet():
        kriged.mg.to_zarr("kriged.zarr")
    close(xmg.open_zarr("kriged.zarr").share, PERCENT / 100)
    with warned("holds this job's result already"):
        fitted().krige(GRID, mask=xmg.open_zarr("mask.zarr").inside).mg.to_zarr("kriged.zarr")


def test_percentages_that_stop_short_of_100_need_their_unit():
    with warned("If those are percentages"):
        close(area(0.8 * PERCENT), 48 * AREA, 1e-6)
    close(area((0.8 * PERCENT).assign_attrs(units="%")), 0.008 * PERCENT.sum() * AREA, 1e-6)
    close(area((PERCENT / 100).assign_attrs(units="%")), 0.01 * PERCENT.sum() * AREA, 1e-6)


def test_a_code_among_percentages_is_refused_from_another_chunk():
    with quiet(), refused("holds 9999, which looks like a code"):
        area(PERCENT.where(GRID.x < 800, 9999).chunk(x=1))


def test_proportions_from_a_shape_that_were_turned_into_percentages():
    inside = xmg.inside(shapely.box(0, 0, 300, 780), GRID)
    with warned("read as percentages"):
        close(area(100 * inside), 300 * 780, 1e-3)


def test_polygons_that_share_an_edge_are_intersected_exactly():
    leases = [shapely.box(0, 0, 300, 780), shapely.box(100, 0, 300, 400)]
    close(area(leases), 200 * 400, 1e-3)
    close(area([*leases, GRID.x > 125]), 175 * 400, 1e-3)


@pytest.mark.slow
def test_python_combines_solids_surfaces_and_masks_as_a_recipe_does():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.uniform(0, 1, (90, 4)) * [60, 60, 20, 1], columns=[*"xyz", "Cu"])
    table.to_csv("samples.csv", index=False)
    write_obj("ox.obj", *box((0, 0, 0), (30, 55, 20)))
    write_obj("fr.obj", *box((0, 0, 0), (58, 55, 20)))
    write_obj("pit.obj", *box((5, 0, 0), (60, 52, 20)))
    write_obj("topo.obj", *plane(lambda x, y: 16))
    axes = {"x": [6, 5, 10], "y": [6, 5, 10], "z": [2, 5, 10]}
    density = {"OX": 2.0, "FR": 3.0}
    with quiet():
        xmg.run({
            "samples": {"file": "samples.csv", "value": "Cu"},
            "model": MODEL,
            "grid": {**axes, "mask": {"file": "pit.obj"}, "below": {"file": "topo.obj"}},
            "domains": {"solids": {"OX": "ox.obj", "FR": "fr.obj"}},
            "post": {"cutoffs": [0.5], "density": density},
            "simulation": {"realizations": 2, "seed": 1},
            "validation": {"enabled": False},
            "output": {"folder": "out", "report": False},
        })  # fmt: skip

    solids = {"OX": xmg.read_mesh("ox.obj"), "FR": xmg.read_mesh("fr.obj")}
    bounds = {"mask": xmg.read_mesh("pit.obj"), "below": xmg.read_mesh("topo.obj")}
    cells = xmg.block_model(xmg.grid(**axes), domains=solids, density=density, **bounds)
    model = xmg.MultiGaussian.fit(xmg.read_samples("samples.csv"), "Cu", domain=solids, model=MODEL)
    model.save("model.json")
    post = model.predict(cells, cutoffs=[0.5])
    same(post.local_mean, xmg.open_zarr("out/post.zarr").local_mean)
    drawn = xmg.MultiGaussian.load("model.json").simulate(cells, realizations=2, seed=1)
    same(drawn, xmg.open_zarr("out/realizations.zarr").simulated)
    tonnes = xmg.resource_table(post, density=cells.density).tonnes
    close(tonnes, pd.read_csv("out/resources.csv").tonnes, 0, 1e-7)
    close(tonnes[::2], np.array([25 * 2, 28 * 3, 25 * 2 + 28 * 3]) * 52 * 16, 0, 2e-3)
