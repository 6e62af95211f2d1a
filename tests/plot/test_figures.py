import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import xmg
from tests.support import close, located, refused
from xmg import plot

GOLD = xmg.datasets.clustered().samples.gold
TABLE = xmg.NormalScore.fit(GOLD)
MODEL = xmg.Model([xmg.Spherical(1, (300, 150), 60)])


@pytest.fixture
def ax():
    yield pyplot.subplots()[1]
    pyplot.close("all")


@pytest.fixture(scope="module")
def kriged():
    return xmg.krige(TABLE.forward(GOLD), xmg.grid_around(GOLD, 50), MODEL).compute()


def test_maps_show_their_statistic_to_scale(ax, kriged):
    post = kriged.mg.postmg(TABLE, quantiles=[0.1, 0.9], cutoffs=[2])
    axes = post.mg.plot()
    assert [a.get_title() for a in axes] == [
        "local mean",
        "standard deviation",
        "P10",
        "P90",
        "probability above 2 g/t",
    ]
    shown = [post.local_mean, post.local_variance**0.5, *post.local_quantile, *post.prob_above]
    for own, values in zip(axes, shown):
        close(own.collections[0].get_array(), values)
        assert own.get_aspect() == 1
    assert plot.sample_map(GOLD, ax=ax) is ax
    assert ax.get_xlabel() == "x (m)"
    with refused("no quantile 0.5"):
        plot.grid_map(post, "local_quantile", quantile=0.5)


def test_a_3d_grid_loads_one_level(ax):
    cells, loaded = xmg.grid(x=(4, 0, 1), y=(3, 0, 1), z=(5, 0, 1)), set()
    lazy = (cells.z + 0 * cells.y * cells.x).chunk(z=1)
    lazy.data = lazy.data.map_blocks(
        lambda b: (loaded.add(b.max()), b)[1], meta=np.empty((0, 0, 0))
    )
    xr.Dataset({"local_mean": lazy, "local_variance": lazy}).mg.plot(z=3.2)
    assert loaded == {3}


def test_the_variogram_has_its_model_in_each_direction(ax):
    gamma = xmg.variogram(TABLE.forward(GOLD), directions=[60, 150])
    assert plot.variogram(gamma, MODEL, ax=ax) is ax
    for line, azimuth in zip(ax.lines, (60, 150), strict=True):
        close(line.get_ydata(), MODEL.semivariance(line.get_xdata(), azimuth))
    assert ax.get_xlabel() == "distance (m)"


def test_the_histogram_weighs_the_samples(ax):
    values = located([[0, 0], [1, 0], [2, 0]], [1.0, 1.0, 4.0], "$a$")
    plot.histogram(values, [1, 1, 2], ax=ax)
    close([patch.get_data().values[0] for patch in ax.patches], [2 / 3, 1 / 2])
    assert ax.get_xlabel() == r"\$a\$"


def test_a_mean_of_zero_shows_no_error_of_rounding(ax):
    plot.histogram(xr.DataArray([0.1, 0.2, -0.3], dims="sample"), [1, 1, 1], ax=ax)
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["as sampled, mean 0", "declustered, mean 0"]


def test_one_cells_distribution(ax, kriged):
    plot.distribution(kriged, TABLE, x=420, y=380, ax=ax)
    cell = kriged.sel(x=425, y=375)
    close(
        [line.get_xdata()[0] for line in ax.lines[2:]],
        [cell.mg.postmg(TABLE).local_mean, TABLE.inverse(cell.kriging_mean)],
    )
    with refused("one cell"):
        plot.distribution(kriged, TABLE, x=420)


def test_validation_swath_and_tonnage_lines(ax, kriged):
    summary = xmg.validation_summary(xmg.cross_validate(TABLE.forward(GOLD), MODEL), TABLE)
    close(plot.accuracy(summary).lines[0].get_ydata(), summary.coverage)
    close(plot.true_vs_estimate(summary).collections[0].get_offsets()[:, 1], GOLD)
    post = kriged.mg.postmg(TABLE, cutoffs=[1, 2])
    close(plot.swath(post.local_mean, GOLD, "y").lines[0].get_ydata(), post.local_mean.mean("x"))
    curve = post.mg.grade_tonnage()
    close(plot.grade_tonnage(curve).lines[0].get_ydata(), curve.tonnage)
    line = plot.transform(TABLE).lines[0]
    close(line.get_ydata(), TABLE.inverse(line.get_xdata()))


def test_a_histograms_long_tail_is_named_and_not_piled_up(ax):
    values = xr.DataArray(np.append(np.linspace(0, 1, 990), np.linspace(30, 50, 10)), dims="sample")
    xmg.plot.histogram(values, ax=ax)
    heights = ax.patches[0].get_data().values
    close(heights.sum(), 0.99)
    assert "1.0% lie beyond, up to 50" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_two_cutoffs_are_not_joined_as_though_they_were_a_curve(ax):
    truth = xmg.datasets.clustered().truth.gold.thin(10).expand_dims("realization")
    xmg.plot.grade_tonnage(xmg.grade_tonnage(truth, cutoffs=[1, 2]), ax=ax)
    assert (ax.lines[0].get_linestyle(), ax.lines[0].get_marker()) == ("None", "o")


def test_the_likeliest_category_is_mapped(ax):
    chances = [[[0.2, 0.7], [np.nan, 0.9]], [[0.8, 0.3], [np.nan, 0.1]]]
    coords = {"category": ["sand", "clay"], "y": [0, 1], "x": [0, 1]}
    xmg.plot.grid_map(
        xr.DataArray(chances, coords).to_dataset(name="prob_category"), "likeliest", ax=ax
    )
    close(ax.collections[0].get_array().filled(np.nan), [[1, 0], [np.nan, 0]])
    assert [text.get_text() for text in ax.child_axes[0].get_yticklabels()] == ["sand", "clay"]
