"""What a reader sees of a deposit, and takes away: holes, labels, files, print and a phone."""

import contextlib
import csv
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from PIL import Image
from pyproj import Transformer

import xmg
from docs.tools.examples import DOCS, link_public_data
from tests.browser import Explorer, chromium, number_in, opened
from tests.support import close, quiet, shared, succeeds

pytestmark = pytest.mark.slow

FORMULA, MARKUP = '=1+1,"a"', "<img src=a>"
GRID = xmg.grid(x=(10, 50, 100), y=(10, 50, 100), z=(5, 5, 10))
MODEL = xmg.Model([xmg.Exponential(1, 300)])


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def deposit(tmp_path_factory):
    """The report of a run that keeps a tenth of its samples; and all the samples."""
    samples = xmg.datasets.drillholes().samples[["Ni"]]
    samples = samples.assign_coords(hole=("sample", [f"<b>{h}" for h in samples.hole.values]))
    samples["rock"] = xr.where(samples.x > 500, FORMULA, MARKUP)
    folder = tmp_path_factory.mktemp("deposit")
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setattr("xmg.app.pipeline.study._SAMPLES", 180)
        patch.setattr("xmg.app.report.page.pictures", lambda sections, budget: ({}, 0))
        samples.to_dataframe().to_csv("in.csv", index=False)
        rock = xr.where(GRID.x > 500, FORMULA, MARKUP).broadcast_like(GRID)
        rock.to_dataframe("rock").to_csv("rock.csv")
        boxes = {"south": shapely.box(0, 0, 1000, 330), "north": shapely.box(0, 330, 1000, 900)}
        features = [
            {"type": "Feature", "properties": {"name": name}, "geometry": box.__geo_interface__}
            for name, box in boxes.items()
        ]
        Path("pits.geojson").write_text(
            json.dumps({"type": "FeatureCollection", "features": features})
        )
        Path("job.toml").write_text(
            "samples = { file = 'in.csv', value = 'Ni', units = '%', length_unit = 'm' }\n"
            "domains = { column = 'rock', file = 'rock.csv' }\nvalidation.enabled = false\n"
            "model = { structures = [{ type = 'exponential', sill = 1, range = 200 }] }\n"
            "post = { cutoffs = [1], density = 2 }\nclasses.Indicated.sample_distance = 30\n"
            "resources = { quantiles = [0.1, 0.9], realizations = 10 }\n"
            "zones = { file = 'pits.geojson', realizations = 10 }"
        )
        succeeds("run", "job.toml")
    return folder / "job-results/report.html", samples


def rows_in(download):
    with Path(download.path()).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_every_hole_is_drawn_and_named(browser, deposit):
    report, samples = deposit
    with opened(browser, report) as page:
        explorer = Explorer(page)
        assert set(explorer.drawn("tops", "hole")) == set(samples.hole.values)
        assert page.is_hidden("#xmg-locator")
        explorer.choose("view", "Section along x")
        assert page.is_visible("#xmg-locator")
        distance = number_in(explorer.text("legend").partition("within ")[2])
        near = samples.isel(sample=abs(samples.y - explorer.place["y"]) <= distance)
        assert len(explorer.drawn("traces", "xs")) == len(set(near.hole.values)) > 3
        x, z = (explorer.drawn("samples", axis)[5] for axis in "xy")
        sample = near.isel(sample=np.hypot(near.x - x, near.z - z).values.argmin())
        hole, value, *_ = explorer.hover(x, z).splitlines()
        assert hole == f"Hole {sample.hole.item()}"
        close(number_in(value.removeprefix("Sample: ")), sample.Ni, 0, 1e-3)
        assert page.locator("b, img").count() == 0


def test_classes_and_zones_are_mapped_and_a_clipped_scale_says_so(browser, deposit):
    post = xmg.open_zarr(deposit[0].parent / "post.zarr")
    with opened(browser, deposit[0]) as page:
        explorer = Explorer(page)
        explorer.choose("statistic", "Class")
        level = post.sel(z=explorer.place["z"])
        close(explorer.drawn("cells", "values"), level.resource_class.values.ravel())
        explorer.choose("statistic", "Zone")
        zones = np.select([GRID.y < 300, GRID.y < 900], [1, 2], np.nan)
        close(explorer.drawn("cells", "values"), np.repeat(zones, 10))
        assert page.get_attribute("#xmg-key", "aria-label") == "Colours of south, north"
        explorer.choose("statistic", "Mean")
        assert "arrowhead" in explorer.text("legend")
        explorer.type("cutoff", 1)
        assert "arrowhead" not in explorer.text("legend")


def test_downloads_have_the_figures_and_keep_names_as_text(browser, deposit):
    resources = pd.read_csv(deposit[0].parent / "resources.csv").query("cutoff == 1")
    with opened(browser, deposit[0]) as page:
        explorer = Explorer(page)
        explorer.click(750, 250)
        cell = {name: value for name, value, _ in rows_in(explorer.download("#xmg-save-cell"))}
        post = xmg.open_zarr(deposit[0].parent / "post.zarr").sel(explorer.place)
        assert (cell["Domain"], cell["x"]) == (f"'{FORMULA}", "750")
        close(float(cell["Mean"]), post.local_mean, 0, 1e-6)

        for link in (".totals button", "a[download='resources.csv']"):
            heads, *rows = rows_in(explorer.download(link))
            table = pd.DataFrame(rows, columns=heads).query("cutoff == '1'")
            assert set(table.domain) == {f"'{FORMULA}", MARKUP, "all"}
            both = table.merge(resources, on=["domain", "class"])
            assert len(both) == len(resources)
            close(both.tonnes_x.astype(float), both.tonnes_y, 0, 1e-6)
        assert page.locator("a[download], .table button").count() == page.locator(".table").count()

        picture = explorer.download("#xmg-save-picture")
        assert re.fullmatch(r"Mean-Ni-at-z-\d+-m\.png", picture.suggested_filename)
        colours = Image.open(picture.path()).convert("RGB").getcolors(10**6)
        assert sum(count for count, (r, g, b) in colours if b > r + 30) > 100_000


def test_print_has_the_view_and_the_contents_keep_it(browser, deposit):
    with opened(browser, deposit[0]) as page:
        explorer = Explorer(page)
        explorer.type("cutoff", 1.7)
        explorer.hover(500, 500)
        page.keyboard.down("Control")
        page.mouse.wheel(0, -200)
        page.keyboard.up("Control")
        page.wait_for_url("**zoom=*")
        explorer.wait()
        address, width = page.url, explorer.width
        assert width < 1000
        page.click("nav >> text=Zones")
        assert (page.url, page.evaluate("document.activeElement.id")) == (address, "zones")
        page.reload()
        explorer.wait()
        close(explorer.width, width, 1e-6)
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 700, "height": 900})
        assert 300 < page.locator("#xmg-printed-map canvas").bounding_box()["width"] < 700
        assert page.is_hidden("#xmg-cutoff")
        assert page.is_visible("text=Above 1.7% of Ni")
        assert page.evaluate("document.documentElement.scrollWidth") <= 700


LEGIBLE = """(scroller) => {
  const { right } = scroller.getBoundingClientRect();
  const cells = Array.from(scroller.querySelector("tr").cells);
  const left = cells[0].getBoundingClientRect().right;
  const seen = cells.slice(1).filter((cell) => {
    const box = cell.getBoundingClientRect();
    const isInked = getComputedStyle(cell).color !== "rgba(0, 0, 0, 0)";
    return isInked && box.right > left + 2 && box.left < right;
  });
  return seen.map((cell) => {
    const box = cell.getBoundingClientRect();
    return [cell.textContent, box.left >= left - 2 && box.right <= right + 2];
  });
}"""


def test_on_a_phone_a_table_starts_with_its_results_and_cuts_no_number(browser, deposit):
    with opened(browser, deposit[0], 390, is_mobile=True, has_touch=True) as page:
        explorer = Explorer(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        table = page.locator("#resources ~ .table").first
        explorer.wait_for_layout()
        assert table.locator(".hint").is_visible()
        heads = set()
        for scroll in range(0, 400, 25):
            table.locator(".scroller").evaluate(f"(scroller) => scroller.scrollTo({scroll}, 0)")
            explorer.wait_for_layout()
            seen = dict(table.locator(".scroller").evaluate(LEGIBLE))
            assert all(seen.values())
            assert scroll or {"tonnes (Mt)P10 to P90", "Ni (%)P10 to P90"} <= set(seen)
            heads |= set(seen)
        assert len(heads) == table.locator("th").count() - 1


def test_categories_have_their_likeliest_and_their_chances(browser):
    rock, grid = xmg.datasets.clustered().samples.rock, xmg.grid(x=(10, 50, 100), y=(8, 50, 100))
    result = xmg.simulate_categories(rock, grid, [1, 2, 3], MODEL, realizations=7, seed=1).compute()
    result.mg.explore().save("page.html")
    chances = result.prob_category
    with opened(browser, "page.html") as page:
        explorer = Explorer(page)
        close(explorer.drawn("cells", "values"), chances.argmax("category").values.ravel() + 1)
        explorer.choose("variable", "2")
        assert explorer.text("title") == "Chance: category 2"
        close(explorer.drawn("cells", "values"), chances.sel(category=2).values.ravel(), 1e-6)
        shown = [float(explorer.values[f"Chance of {code}"]) for code in (1, 2, 3)]
        close(shown, chances.sel(explorer.place), 5e-4)


def test_extrapolation_is_hatched_and_degrees_get_a_graticule(browser):
    table = xmg.datasets.clustered().samples[["gold"]].to_dataframe()
    table = table.assign(lon=10 + table.x / 250, lat=50 + table.y / 250, height=table.x)
    samples = xmg.read_samples(table[["lon", "lat", "gold", "height"]], to_crs="auto")
    grid = xmg.grid_around(samples, 20_000)
    target = grid.assign(height=xr.where(grid.y > 0, 1200, 500).broadcast_like(grid))
    samples["gold"] = samples.gold + samples.height / 100
    with quiet():
        fitted = xmg.MultiGaussian.fit(samples, "gold", covariates=["height"])
        fitted.krige(target).mg.explore(fitted, target=target).save("page.html")
    with opened(browser, "page.html") as page:
        explorer = Explorer(page)
        bottoms, tops = (explorer.drawn("beyond", side) for side in ("bottom", "top"))
        close((np.array(bottoms) + tops) / 2, grid.y[grid.y > 0])
        assert "height is outside its range" in explorer.text("legend")
        colours = explorer.drawn("cells", "values")
        page.uncheck("#xmg-hatching")
        explorer.wait()
        assert explorer.drawn("beyond", "top") == []
        assert explorer.drawn("cells", "values") == colours
        lines = json.loads(explorer.text("scene"))["graticule"]
    (x, y) = next(line["anchor"] for line in lines if line["label"] == "12°E")
    to_degrees = Transformer.from_crs(samples.spatial_ref.crs_wkt, 4326, always_xy=True)
    close(to_degrees.transform(x, y)[0], 12, 1e-6)


def test_a_section_of_depths_runs_downward(browser):
    grid = GRID.assign_coords(z=GRID.z.assign_attrs(positive="down"))
    means = (grid.z / 10 - 2.5).broadcast_like(grid)
    kriged = xr.Dataset({"kriging_mean": means, "kriging_variance": 0 * means + 0.1})
    kriged.mg.explore(xmg.NormalScore.fit(xmg.datasets.clustered().samples.gold)).save("page.html")
    with opened(browser, "page.html") as page:
        explorer = Explorer(page)
        explorer.choose("view", "Section along x")
        depth = explorer.place["z"]
        explorer.press("ArrowDown", "map")
        assert explorer.place["z"] == depth + 10
        page.locator("#xmg-map").screenshot(path="map.png")
    pixels = np.array(Image.open("map.png").convert("RGB"), int)[:, 200]
    coloured = pixels[np.ptp(pixels, axis=1) > 40]
    assert coloured[3, 1] < 60 < 180 < coloured[-3, 1]  # from purple at the top to yellow


@pytest.mark.thorough
@pytest.mark.answers
def test_babbitt_at_a_typed_cutoff_and_with_every_hole(browser):
    shared("data")
    link_public_data()
    recipe = re.search("```toml\n(.*?)```", (DOCS / "case-studies/babbitt.md").read_text(), re.S)[1]
    recipe += "[validation]\nenabled = false\n"
    Path("job.toml").write_text(recipe.replace("report = false", "report = true"))
    succeeds("run", "job.toml")
    with opened(browser, "job-results/report.html") as page:
        explorer = Explorer(page)
        explorer.type("cutoff", 0.3)
        typed = pd.read_csv(explorer.download(".totals button").path()).set_index("class")
        holes = set(explorer.drawn("tops", "hole"))
    assert holes == set(pd.read_csv("job-results/composites.csv", dtype=str).hole)
    Path("job.toml").write_text(recipe.replace("[0.2, 0.4]", "[0.3]"))
    succeeds("run", "job.toml", "--overwrite")
    exact = pd.read_csv("job-results/resources.csv").query("domain == 'all' and cutoff == 0.3")
    columns = ["tonnes", "CU (%)", "NI (%)"]
    close(typed.loc[exact["class"], columns], exact[columns], 0, 0.005)
