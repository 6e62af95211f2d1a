import html
import re
from pathlib import Path

import xmg
from tests.support import fails, succeeds


def test_the_demo_writes_a_whole_page_that_its_store_can_rebuild():
    assert "demo-results/report.html" in succeeds("demo")
    page = Path("demo-results/report.html").read_text()
    assert re.findall("<h2>(.*?)<", page) == [
        "Maps",
        "Choices made",
        "Data",
        "Variograms",
        "Validation",
        "Tonnages",
        "Recipe",
    ]
    assert set(re.findall('(?:src|href)="(.{5})', page)) == {"data:"}
    assert Path("demo-results/recipe.toml").read_text() in html.unescape(page)
    succeeds("report", "demo-results/post.zarr", "-o", "again.html")
    assert Path("again.html").read_text() == page
    fails("exists", "report", "demo-results/post.zarr", "-o", "again.html")


def test_names_and_titles_stay_text():
    name = r"<b>$\frac{$</b>"
    gold = xmg.datasets.clustered().samples.gold
    gold.where(gold > 0.2).rename(name).mg.to_csv("in.csv")
    Path("job.toml").write_text(
        "title = '<script>x</script>'\nsamples.file = 'in.csv'\ngrid.step = 50.0"
    )
    succeeds("run", "job.toml")
    page = Path("job-results/report.html").read_text()
    assert "<script>" not in page
    assert "<b>" not in page
    assert f"in {name}" in html.unescape(page.partition("<h2>Warnings")[2].partition("<h2>")[0])


def test_a_store_from_python_gets_its_maps():
    xmg.datasets.clustered().truth.mg.to_zarr("truth.zarr")
    succeeds("report", "truth.zarr")
    assert Path("truth.html").read_text().count("<img") == 2
