"""The explorer in headless Chromium, against `postmg` and `postmvmg`."""

import functools
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmg
from tests import series_studies
from tests.browser import Explorer, chromium, number_in, opened
from tests.support import close, quiet, succeeds

pytestmark = pytest.mark.slow

MODEL = xmg.Model([xmg.Exponential(0.9, (250, 200, 20))], 0.1)
SOLID = xmg.grid(x=(14, 40, 70), y=(11, 50, 90), z=(6, 4, 8))
FLAT = xmg.grid(x=(25, 20, 40), y=(20, 20, 40))
NAME = "</script><b>x$$a$$"


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@functools.cache
def drilled():
    return xmg.datasets.drillholes().samples.isel(sample=slice(None, None, 4))


def in_domains():
    """With a spike of zeros, a locally scaled variance, and cells in no domain."""
    samples = drilled()
    noisy = np.exp(np.random.default_rng(0).normal(size=900) * (samples.y > 600))
    samples = samples.assign(Ni=np.maximum(samples.Ni * noisy - 0.5, 0))
    samples["rock"] = xr.where(samples.x > 500, "east", "west")
    fitted = xmg.MultiGaussian.fit(samples, "Ni", domain="rock", model=MODEL, local_variance=True)
    rock = xr.where(SOLID.x > 500, "east", "west").where(SOLID.y > 100, "")
    return fitted, SOLID.assign(rock=rock)


def several(**options):
    return xmg.MultiGaussian.fit(drilled(), ["Ni", "Fe"], model=MODEL, **options), SOLID


def with_a_rough_table():
    gold = xmg.datasets.clustered().samples.gold.round(1).to_dataset()
    model = xmg.Model([xmg.Spherical(1, 200)])
    tails = {"zmin": 0, "zmax": 200, "upper_tail": ("hyperbolic", 1.5), "lower_tail": ("power", 2)}
    return xmg.MultiGaussian.fit(gold, "gold", model=model, **tails), FLAT


CASES = {
    "domains": in_domains,
    "pca": several,
    "cokriging": lambda: (xmg.MultiGaussian.fit(drilled(), ["Ni", "Fe"], cokriging=True), SOLID),
    "rough": with_a_rough_table,
}


def statistics(kriged, fitted, name, **request):
    if "variable" in kriged.dims:
        return kriged.mg.postmvmg(fitted, **request).sel(variable=name).compute()
    return kriged.mg.postmg(fitted, **request).compute()


def chance_in(figures, cutoff):
    (name,) = (name for name in figures if name.startswith("Chance above "))
    assert number_in(name.removeprefix("Chance above ")) == cutoff
    return float(figures[name])


@functools.cache
def study(case):
    return CASES[case]()


IN_EVERY_RUN = [("domains", True), ("rough", None)]
OTHERS = [
    pytest.param(case, block, marks=pytest.mark.thorough)
    for case in ("domains", "pca", "cokriging", "rough")
    for block in (None, True)
    if (case, block) not in IN_EVERY_RUN
]


@pytest.mark.parametrize(("case", "block"), [*IN_EVERY_RUN, *OTHERS])
def test_maps_and_cells_equal_the_librarys(browser, case, block):
    with quiet():
        fitted, grid = study(case)
        kriged = fitted.krige(grid, block=block).compute()
    if case == "domains":
        assert any(each["log_variance_sd"] for each in kriged.xmg_domains.values())
    kriged.mg.explore(fitted).save("page.html")
    views = {"Plan": "xyz", "Section along x": "xzy", "Section along y": "yzx"}
    with opened(browser, "page.html") as page:
        explorer = Explorer(page)
        if "variable" in kriged.dims:
            explorer.choose("variable", "Fe")
        if "z" not in grid.dims:
            views = {"": "xy"}
        for number, (view, axes) in enumerate(views.items()):
            where = {}
            if view:
                explorer.choose("view", view)
                where = {axes[2]: grid[axes[2]].values[int(explorer.drag("slice", 0.8))]}
            cutoff = explorer.drag("cutoff-slider", (0.3, 0.08, 0.7)[number])
            chances = explorer.drawn("cells", "values")
            level = explorer.drag("level-slider", (0.97, 0.2, 0.6)[number]) / 100
            quantiles = explorer.drawn("cells", "values")

            request = {"cutoffs": [cutoff], "quantiles": [level]}
            post = statistics(kriged.sel(where), fitted, "Fe", **request).squeeze()
            floor = 1e-3 * float(post.local_mean.mean())  # for values next to 0
            close(chances, post.prob_above.values.ravel(), 1e-3)
            close(quantiles, post.local_quantile.values.ravel(), floor, 1e-3)

            place = {axis: grid[axis].values[-2 - number] for axis in axes[:2]}
            explorer.click(*place.values())
            assert explorer.place == {**place, **where}
            cell, shown = post.sel(place), explorer.values
            close(number_in(shown["Mean"]), cell.local_mean, 0, 1e-3)
            close(number_in(shown["Standard deviation"]), cell.local_variance**0.5, 0, 1e-3)
            close(number_in(shown[f"P{100 * level:g}"]), cell.local_quantile, floor, 1e-3)
            close(chance_in(shown, cutoff), cell.prob_above, 1e-3)
            if case == "domains":
                assert shown["Domain"] == ("east" if cell.x > 500 else "west")


def test_cutoffs_on_a_spike_beyond_the_table_and_at_a_sample(browser):
    with quiet():
        fitted, _ = with_a_rough_table()
    samples = xmg.datasets.clustered().samples
    grid = xr.Dataset(coords={"x": np.sort(samples.x.values[:9]), "y": samples.y.values[:7]})
    kriged = fitted.krige(grid).compute().sortby("y")
    assert (kriged.kriging_variance == 0).any()
    kriged.mg.explore(fitted).save("page.html")
    with opened(browser, "page.html") as page:
        explorer = Explorer(page)
        on_a_sample = {"x": samples.x.item(3), "y": samples.y.item(3)}
        for place in (on_a_sample, {"x": grid.x.item(5), "y": samples.y.item(0)}):
            explorer.click(*place.values())
            close(list(explorer.place.values()), list(place.values()), 1e-6)
            for cutoff in (-1, 0, 0.2, 0.3, 2, 60, 200):
                explorer.type("cutoff", cutoff)
                post = kriged.sel(place).mg.postmg(fitted, cutoffs=[cutoff])
                close(chance_in(explorer.values, cutoff), post.prob_above[0], 1e-3)


def test_a_chain_with_no_tables_is_close_and_says_so(browser):
    steps = [("alr", {"total": 100, "remainder": True}), "nscore"]
    with quiet():
        fitted, grid = several(steps=steps)
    kriged = fitted.krige(grid.isel(z=[2])).compute()
    kriged.mg.explore(fitted).save("page.html")
    with opened(browser, "page.html") as page:
        explorer = Explorer(page)
        cutoff = explorer.drag("cutoff-slider", 0.3)
        post = statistics(kriged, fitted, "Ni", cutoffs=[cutoff])
        close(explorer.drawn("cells", "values"), post.prob_above.values.ravel(), 0.02)
        assert "is approximate" in page.text_content("#explorer .map")


def test_nearby_samples_hovering_and_zooming_in_a_notebooks_frame(browser):
    fitted = xmg.MultiGaussian.fit(drilled(), "Ni", model=MODEL)
    kriged = fitted.krige(SOLID).compute()
    view = kriged.mg.explore(fitted)
    Path("notebook.html").write_text(view._repr_html_(), "utf-8")
    with opened(browser, "notebook.html") as page:
        explorer = Explorer(page.frames[1])
        level = SOLID.z.values[int(explorer.drag("slice", 0.1))]
        near = drilled().Ni[abs(drilled().z - level) <= 4]
        close(np.sort(explorer.drawn("samples", "value")), np.sort(near), 0, 1e-6)
        mean = kriged.sel(x=180, y=320, z=level).mg.postmg(fitted).local_mean.item()
        assert f"Mean: {mean:.4g}" in explorer.hover(180, 320)
        explorer.page.click("#xmg-closer")
        explorer.wait()
        assert explorer.width == 14 * 70 / 2
        explorer.click(530, 500)
        assert explorer.place == {"x": 530, "y": 500, "z": level}


def test_a_slider_moves_through_time_and_a_cell_shows_its_series(browser):
    fitted, samples = series_studies.dust(), series_studies.days(0, 40)
    kriged = fitted.krige(series_studies.cells()).compute()
    post = kriged.mg.postmg(fitted, quantiles=[0.1, 0.9])
    kriged.mg.explore(fitted).save("page.html")
    with opened(browser, "page.html") as page:
        explorer = Explorer(page)
        assert explorer.text("title").endswith("time 2023-02-09")
        day = int(explorer.drag("slice", 0.3))
        assert explorer.text("title").endswith(str(post.time.values[day])[:10])
        close(explorer.drawn("cells", "values"), post.local_mean[day].values.ravel(), 0, 1e-6)
        measured = samples.dust[day].dropna("station")
        close(np.sort(explorer.drawn("samples", "value")), np.sort(measured), 0, 1e-6)
        explorer.click(42_500, 62_500)
        cell = post.sel(x=42_500, y=62_500)
        close(number_in(explorer.values["Mean"]), cell.local_mean[day], 0, 5e-4)
        for column, expected in zip(
            ("mean", "low", "high"), (cell.local_mean, *cell.local_quantile)
        ):
            close(explorer.drawn("series", column, "series"), expected, 0, 1e-3)


def test_a_turned_grid_draws_its_samples_on_its_own_axes(browser):
    samples = xmg.datasets.clustered().samples
    fitted = xmg.MultiGaussian.fit(samples, "gold", model=xmg.Model([xmg.Spherical(1, 200)]))
    grid = xmg.grid(x=(20, 0, 40), y=(25, 800, 40), azimuth=90)
    fitted.krige(grid).mg.explore(fitted).save("page.html")
    with opened(browser, "page.html") as page:
        explorer = Explorer(page)
        close(np.sort(explorer.drawn("samples", "x")), np.sort(800 - samples.y), 1e-9)
        close(np.sort(explorer.drawn("samples", "y")), np.sort(samples.x), 1e-9)


@pytest.mark.pictures
@pytest.mark.answers
def test_a_report_keeps_names_as_text_fits_a_phone_and_needs_no_script(browser):
    samples = xmg.datasets.clustered().samples
    samples = samples.assign(zone=xr.where(samples.x > 500, NAME, "<img src=a>"))
    samples.rename(gold=NAME)[[NAME, "zone"]].mg.to_csv("in.csv")
    zones = xr.where(FLAT.x > 500, NAME, "<img src=a>").broadcast_like(FLAT)
    zones.to_dataframe("zone").to_csv("zones.csv")
    Path("job.toml").write_text(
        f"title = '{NAME}'\nsamples = {{ file = 'in.csv', value = '{NAME}', units = '{NAME}' }}\n"
        "domains = { column = 'zone', file = 'zones.csv' }\n"
    )
    succeeds("run", "job.toml")
    report = "job-results/report.html"
    with opened(browser, report) as page:
        explorer = Explorer(page)
        tip = explorer.hover(700, 300).splitlines()
        assert {f"{NAME} ({NAME})", f"Domain: {NAME}"} <= set(tip)
        explorer.click(100, 300)
        assert explorer.values["Domain"] == "<img src=a>"
        assert explorer.text("title") == f"Mean: {NAME} ({NAME})"
        assert page.locator("b, img:not([alt])").count() == 0
        pictures = page.locator("img:visible").count()
        page.emulate_media(media="print")
        assert page.locator("img:visible").count() == pictures > 10
    with opened(browser, report, 360, is_mobile=True, has_touch=True) as page:
        explorer = Explorer(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        explorer.tap(700, 300)
        assert explorer.place == {"x": 700, "y": 300}
    with opened(browser, report, java_script_enabled=False) as page:
        assert page.is_hidden("#explorer")
        assert page.locator("img:visible").count() == pictures
