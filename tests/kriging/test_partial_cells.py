"""A cell that shapes cut is kriged as its own part, against plain NumPy and a known truth."""

import numpy as np
import pytest
import shapely

import xmg
from tests import oracles
from tests.geometry.shapes import box, mesh, plane, together
from tests.support import close, gaussian_field, located, places, quiet, same, warned
from tests.veins import Vein
from xmg.geometry.meshes.mesh import Mesh

MODEL = xmg.Model([xmg.Spherical(0.9, (60, 60, 15))], 0.1)
_PLACES, _SCORES = gaussian_field(MODEL, 80, 0, ndim=3, side=30.0)
SCORES = located(places(_PLACES), _SCORES)
GRID = xmg.grid(x=(3, 5, 10), y=(3, 5, 10), z=(3, 5, 10))
REEF = Mesh(*box((0, 0, 11), (30, 30, 13)))


def kriged(grid=GRID, scores=SCORES, search=None, **options):
    options = {"mean": 0, "block": True, "discretisation": 6, **options}
    return xmg.krige(scores, grid, MODEL, search or xmg.Search(None), **options).compute()


def exact(*boxes):
    """The mean and the variance of the mean score over boxes of one size, without the nugget."""
    parts = [
        np.add(low, high) / 2 + oracles.block_points(np.subtract(high, low), (7, 7, 6))
        for low, high in boxes
    ]
    means, matrix = oracles.posterior(places(SCORES), _SCORES, np.vstack(parts), MODEL)
    return means.mean(), (matrix - MODEL.nugget * np.eye(len(means))).mean()


def agrees(cell, *boxes):
    mean, variance = exact(*boxes)
    close(cell.kriging_mean, mean, 0.02)
    close(cell.kriging_variance, variance, 0.004)


@pytest.mark.parametrize("search", [xmg.Search(None), xmg.Search(79)])
def test_a_reef_gets_its_own_mean_and_variance(search):
    agrees(kriged(mask=REEF, search=search).sel(x=15, y=5, z=15), ((10, 0, 11), (20, 10, 13)))


def test_two_reefs_in_one_cell_leave_out_the_rock_between():
    reefs = mesh(*together(box((0, 0, 10), (30, 30, 11)), box((0, 0, 18), (30, 30, 19))))
    cell = kriged(mask=reefs).sel(x=15, y=15, z=15)
    agrees(cell, ((10, 10, 10), (20, 20, 11)), ((10, 10, 18), (20, 20, 19)))


@pytest.mark.parametrize("turned", [{}, {"x": slice(None, None, -1), "z": slice(None, None, -1)}])
def test_polygons_solids_and_surfaces_cut_it_together_along_any_axes(turned):
    ground = mesh(*plane(lambda x, y: 12))
    mask = [REEF, shapely.box(0, 0, 14, 30)]
    blocks = xmg.block_model(GRID.isel(turned), mask=mask, below=ground)
    agrees(kriged(blocks).sel(x=15, y=25, z=15), ((10, 20, 11), (14, 30, 12)))


def test_a_polygon_alone_on_a_rotated_grid():
    grid = xmg.grid(x=(3, 5, 10), y=(3, 25, 10), z=(3, 5, 10), azimuth=90)
    cell = kriged(grid, mask=shapely.box(0, 27, 30, 30)).isel(x=0, y=1, z=0)
    agrees(cell, ((10, 27, 0), (20, 30, 10)))


def test_a_grid_of_depths_has_the_same_parts():
    depths = GRID.assign_coords(z=("z", -GRID.z.values, {"positive": "down"}))
    upward = SCORES.assign_coords(z=SCORES.z.assign_attrs(positive="up"))
    close(kriged(depths, upward, mask=REEF).kriging_mean, kriged(mask=REEF).kriging_mean)


def test_whole_cells_are_as_without_the_mask():
    slab = Mesh(*box((0, 0, 0), (30, 30, 14)))
    close(kriged(mask=slab).kriging_mean[0], kriged().kriging_mean[0])


def test_every_route_to_one_mask_gives_one_result_in_any_chunks():
    expected = kriged(mask=REEF)
    same(kriged(mask=REEF, chunks=2), expected)
    same(kriged(mask=REEF, block=10), expected)
    same(kriged(mask=xmg.inside(REEF, GRID).compute()), expected)
    same(kriged(xmg.block_model(GRID, mask=REEF).isel(x=[1, 2])), expected.isel(x=[1, 2]))


def test_proportions_that_were_worked_out_from_others_have_lost_their_shape():
    outside = kriged(mask=1 - xmg.inside(REEF, GRID))
    close(outside.kriging_mean, kriged().kriging_mean)


def test_thin_rock_of_no_known_shape_is_warned_of():
    with warned("fills only 20% of its cells, and gets the grades of whole blocks"):
        kriged(mask=xmg.inside(REEF, GRID).values)


def test_a_block_model_that_remembers_its_shapes_can_be_stored():
    blocks = xmg.block_model(GRID, mask=REEF)
    blocks.mg.to_zarr("blocks.zarr")
    blocks.to_netcdf("blocks.nc")
    blocks.to_zarr("plain.zarr", consolidated=False)
    close(xmg.open_zarr("blocks.zarr").share, blocks.share)


def test_a_cell_of_two_domains_is_the_part_in_its_own():
    solids = {
        "top": Mesh(*box((0, 0, 14), (30, 30, 30))),
        "base": Mesh(*box((0, 0, 0), (30, 30, 14))),
    }
    with quiet():
        fitted = xmg.MultiGaussian.fit(SCORES.to_dataset(), "v", domain=solids, model=MODEL)
        both = fitted.krige(xmg.block_model(GRID, domains=solids), block=True)
        alone = fitted.krige(xmg.block_model(GRID, domains={"top": solids["top"]}), block=True)
    close(both.kriging_variance[1], alone.kriging_variance[1])
    close(alone.share[1], 0.6, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("dip", [35, 80])
def test_a_dipping_vein_has_the_same_metal_in_large_and_in_small_cells(dip):
    vein = Vein(dip)
    posts = (vein.estimate(vein.grid(step), cutoffs=[0]) for step in (10, 2))
    close(*(xmg.grade_tonnage(post).metal for post in posts), 0, 0.01)


@pytest.mark.slow
def test_the_intervals_of_a_dipping_vein_are_honest():
    held = []
    for vein in (Vein(20, 0), Vein(50, 1), Vein(75, 2)):
        grid = vein.grid(10)
        low, high = vein.estimate(grid, quantiles=[0.1, 0.9]).local_quantile.values
        true = vein.true_means(grid)
        held += ((low < true) & (true < high))[np.isfinite(true + low)].tolist()
    assert 0.75 < np.mean(held) < 0.86
