import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmg
from tests.app.reports import reported, rows, sections, without_scripts
from tests.support import close, fails, succeeds
from xmg.app.report import page as report
from xmg.app.report import pictures

pytestmark = [pytest.mark.slow, pytest.mark.pictures, pytest.mark.answers]


def figures(section):
    return re.findall('alt="(.*?)"', section)


def number(text):
    return float(text.replace(",", ""))


def test_the_demo_writes_a_whole_page_that_its_stores_can_rebuild():
    assert "demo-results/report.html" in succeeds("demo")
    found = sections("demo-results/report.html")
    assert list(found)[:2] == ["Verdict", "Explore"]
    assert "the distribution of gold (g/t) at the centre" in found["Verdict"]
    assert "from 480 samples" in found["Verdict"]
    assert "the stated uncertainty is about right" in found["Verdict"]
    assert not re.search(r"\w\(|=", re.sub("<.*?>", " ", found["Choices made"]))  # no reprs
    assert set(re.findall('(?:src|href)="(#|.{5})', "".join(found.values()))) == {"data:", "#"}
    anchors = re.findall('<h2 id="(.*?)"', without_scripts("demo-results/report.html"))
    assert re.findall('href="#(.*?)"', found["Verdict"]) == anchors[1:]
    assert "above 0.5 g/t in" in found["Verdict"]
    assert 'alt="probability above 0.5 g/t"' in found["Maps"]
    ((_, rmse, *_, bias, _, _),) = rows(found["Validation"])
    assert len(bias.partition(".")[2]) <= len(rmse.partition(".")[2])
    assert not re.search("nugget|krig|score|variogram|spike", found["Choices made"])
    assert Path("demo-results/recipe.toml").read_text() in found["Recipe"]

    succeeds("report", "demo-results/post.zarr", "-o", "again.html")
    assert Path("again.html").read_bytes() == Path("demo-results/report.html").read_bytes()
    fails("exists", "report", "demo-results/post.zarr", "-o", "again.html")
    shutil.rmtree("demo-results/kriged.zarr")
    assert "no explorer" in succeeds("report", "demo-results/post.zarr", "-o", "less.html")
    assert set(found) - set(sections("less.html")) == {"Explore"}


def test_names_and_titles_stay_text():
    name = r"<b>$\frac{$</b>"
    gold = xmg.datasets.clustered().samples.gold
    gold.where(gold > 0.2).rename(name).mg.to_csv("in.csv")
    found = reported("title = '<script>x</script>'\nsamples.file = 'in.csv'\ngrid.step = 50.0")
    page = Path("job-results/report.html").read_text("utf-8")
    assert "<script>x" not in page
    assert "<b>" not in without_scripts("job-results/report.html")
    assert f"in {name}" in found["Verdict"].partition("Warning.")[2]


@pytest.mark.thorough
def test_rainfall_gets_areas_and_effects_but_no_tonnes():
    samples, dem = xmg.datasets.clustered().samples, xmg.grid(x=(100, 5, 10), y=(160, 5, 10))
    dem.assign(height=0 * dem.y + dem.x).mg.to_zarr("dem.zarr")
    rain = 100 + samples.x / 5 + 5 * np.log(samples.gold)
    rain.rename("rain").mg.to_csv("in.csv")
    found = reported(
        "samples = { file = 'in.csv', units = 'mm' }\npost.cutoffs = [150]\n"
        "covariates = [{ name = 'height', file = 'dem.zarr' }]\n"
        "grid = { x = [50, 10, 20], y = [80, 10, 20] }"
    )
    del found["Recipe"]
    words = re.sub('(src|href)=".*?"', "", " ".join([*found, *found.values()]))
    assert not re.search("tonn|metal|grade", words, re.I)
    ((_, area, _, share),) = rows(found["Area above each threshold"])
    chances = xmg.open_zarr("job-results/post.zarr").prob_above
    assert "area (million)" in found["Area above each threshold"]
    close(number(area) * 1e6, 400 * float(chances.sum()), rtol=1e-3)
    assert share == f"{float(chances.mean()):.1%}"
    close(chances.sel(y=slice(800)).mean(), 0.75, 0.02)
    ((_, _, *ends),) = rows(found["Covariates"])
    low, high, *typical = map(number, ends)
    close(typical, [100 + low / 5, 100 + high / 5], 20)  # its effect is linear in the score
    # The samples cover the southern half of this grid.
    assert 45 <= int(re.search(r"Take care.*?(\d+)% of the area is further", words)[1]) <= 50
    assert "Cells hatched /" in found["Maps"]


def test_drilling_gets_resources_sections_caps_and_swaths_by_domain():
    samples = xmg.datasets.drillholes().samples
    samples.assign(zone=xr.where(samples.x > 500, "east", "west"))[["Ni", "zone"]].mg.to_csv(
        "a.csv"
    )
    grid = xmg.grid(x=(10, 50, 100), y=(10, 50, 100), z=(5, 5, 10))
    zones = xr.where(grid.x > 500, "east", "west").broadcast_like(grid)
    zones.to_dataframe("zone").to_csv("zones.csv")
    found = reported(
        "samples = { file = 'a.csv', value = 'Ni', units = '%', length_unit = 'm' }\n"
        "domains = { column = 'zone', file = 'zones.csv' }\ncapping.Ni = { quantile = 0.99 }\n"
        "post = { cutoffs = [1], density = 2 }"
    )
    assert {"Resources", "Tonnages", "Sections", "Capping"} <= set(found)
    assert rows(found["Resources"])[0][:3] == ["all", "none", "100.0"]
    assert figures(found["Sections"])[0] == "Where the sections run"
    assert figures(found["Maps"])[-1].startswith("domain")
    caps = pd.read_csv("job-results/capping.csv").cap.dropna()
    assert all(f"<td>{cap:.4g}</td>" in found["Capping"] for cap in caps)
    assert figures(found["Model against samples"]) == [
        f"Swath along {axis}: domain {zone}" for zone in ("east", "west") for axis in "xyz"
    ]
    assert "the nearest neighbour's" in found["Verdict"]


def test_simulation_is_shown_beside_its_inputs():
    found = reported(
        "samples = { example = 'clustered', value = 'gold' }\ngrid.step = 40.0\n"
        "simulation = { realizations = 4, seed = 1 }"
    )
    variograms = [f"Simulated variogram along {axis}: gold" for axis in "xy"]
    assert figures(found["Simulation"]) == ["Simulated histogram", *variograms]


def test_one_declustered_mean_also_where_only_some_samples_are_drawn(monkeypatch):
    monkeypatch.setattr("xmg.app.pipeline.study._SAMPLES", 50)
    legends, fit_fonts = [], pictures.fit_fonts

    def read_legend(figure):
        legends.extend(text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text")))
        fit_fonts(figure)

    monkeypatch.setattr(pictures, "fit_fonts", read_legend)
    found = reported("samples = { example = 'clustered', value = 'gold' }\ngrid.step = 50.0")
    gold = xmg.datasets.clustered().samples.gold
    mean = f"{np.average(gold, weights=xmg.decluster(gold)):.4g}"
    assert f"declustered, mean {mean}" in legends
    assert f"to {mean} g/t." in found["Choices made"]


def test_figures_give_way_to_the_limit_on_size(monkeypatch):
    monkeypatch.setattr(report, "_BYTES", 1_900_000)
    found = reported("samples = { example = 'clustered', value = 'gold' }\ngrid.step = 50.0")
    assert 1_800_000 < Path("job-results/report.html").stat().st_size < 1_950_000
    assert re.search(r"\d+ figures are left out", found["Recipe"])


def test_the_explorer_gives_way_last(monkeypatch):
    monkeypatch.setattr(report, "_BYTES", 300_000)
    found = reported("samples = { example = 'clustered', value = 'gold' }\ngrid.step = 50.0")
    assert 200_000 < Path("job-results/report.html").stat().st_size < 301_000
    assert "Explore" not in found
    assert "no room for the explorer" in found["Verdict"]
    assert figures(found["Maps"])


def test_a_store_from_python_gets_its_maps():
    xmg.datasets.clustered().truth.mg.to_zarr("truth.zarr")
    succeeds("report", "truth.zarr")
    assert Path("truth.html").read_text().count("<img") == 2
