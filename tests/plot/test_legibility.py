"""Labels that fit, colours that differ, and scales that compare."""

import itertools
import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import xmg
from tests.support import located, scattered, succeeds
from xmg import plot

pytestmark = pytest.mark.pictures


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def national():
    """Coordinates of seven digits, on a grid half as wide again as it is high."""
    grid = xmg.grid(x=(30, 2_480_000, 12_000), y=(20, 1_070_000, 12_000))
    scores = (np.sin(grid.x / 9e4) + 0 * grid.y).T
    kriged = xr.Dataset({"kriging_mean": scores, "kriging_variance": 0 * scores + 0.5})
    table = xmg.NormalScore.fit(np.exp(scattered(200)))
    return kriged.mg.postmg(table, quantiles=[0.1, 0.9], cutoffs=[1, 2])


def assert_apart(ax):
    low, high = ax.get_xlim()
    labels = [own for own in ax.get_xticklabels() if low <= own.get_position()[0] <= high]
    assert len(labels) > 1
    for left, right in itertools.pairwise(own.get_window_extent() for own in labels):
        assert left.x1 + 4 < right.x0


def test_maps_keep_their_labels_and_fill_the_figure():
    axes = national().mg.plot()
    figure = axes[0].figure
    figure.canvas.draw()
    for ax in axes:
        assert_apart(ax)
        assert all(figure.bbox.contains(*corner) for corner in ax.get_tightbbox().corners())
    assert sum(ax.get_tightbbox().height for ax in axes[::3]) > 0.8 * figure.bbox.height


def test_long_distances_do_not_run_together():
    ax = pyplot.subplots(figsize=(3, 3))[1]
    plot.variogram(xmg.variogram(scattered(200, side=350_000)), ax=ax)
    ax.figure.canvas.draw()
    assert_apart(ax)


def test_quantiles_share_a_scale():
    post = national()
    low, high = (plot.grid_map(post, "local_quantile", quantile=q) for q in (0.1, 0.9))
    bottom, top = low.collections[0].get_clim()
    assert high.collections[0].get_clim() == (bottom, top)
    assert bottom < post.local_quantile[0].median() < post.local_quantile[1].median() < top


@pytest.mark.parametrize("count", [3, 12, 30])
def test_each_category_has_its_own_colour(count):
    kinds = located(np.arange(2 * count).reshape(-1, 2), [f"rock {k}" for k in range(count)])
    (dots,) = plot.sample_map(kinds).collections
    assert len(np.unique(dots.to_rgba(dots.get_array()), axis=0)) == count


@pytest.mark.slow
def test_characters_that_no_font_has_bring_one_warning():
    values = scattered().rename("\u0378\u0379")  # which Unicode leaves unassigned
    with warnings.catch_warnings(record=True, action="default") as said:
        for draw in (plot.histogram, plot.sample_map):
            draw(values).figure.savefig("figure.png")
    assert {str(each.message)[:17] for each in said} == {"No installed font"}
    values.mg.to_csv("in.csv")
    assert succeeds("run", "in.csv").count("font has") == 1
