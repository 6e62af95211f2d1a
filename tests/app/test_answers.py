"""What a report leads with, against the run's own files and the library."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests.app.reports import downloaded, reported, rows, words
from tests.browser import number_in
from tests.support import close, quiet, succeeds
from xmg.app.report import verdict
from xmg.core.round_numbers import larger_unit, rounded_text, total_text
from xmg.io.store.reading import attachments

pytestmark = [pytest.mark.slow, pytest.mark.answers]

GOLD = "samples = { example = 'clustered', value = 'gold' }\n"
GOLD += "grid = { x = [25, 20, 40], y = [20, 20, 40] }\n"


def answer_in(report):
    """Its first sentence, and each of its figures with the ends of its interval."""
    text = re.search('class="answer">(.*?)</p>', report["Verdict"])[1]
    figures = re.findall(r"([-\d,.]+)(?: [a-zA-Z/]+|%) \(([-\d,.]+) to ([-\d,.]+)\)", text)
    return text, np.array([list(map(number_in, figure)) for figure in figures])


def record():
    return attachments("job-results/post.zarr", None)["study"]


BLOCKS = f"{GOLD}kriging.block = true\npost = {{ cutoffs = [1.5, 0.5], density = 27 }}"


def test_the_answer_is_the_tables_total_within_the_librarys_interval():
    text, figures = answer_in(reported(BLOCKS))
    assert re.match(r"Above 1.5 g/t of gold there are [\d.]+ Mt .* g/t .* koz", text)
    fitted = xmg.MultiGaussian.fit(xmg.datasets.clustered().samples, "gold")
    post = xmg.open_zarr("job-results/post.zarr")
    table = xmg.resource_table(post, density=27, quantiles=[0.1, 0.9], fitted=fitted, seed=5)
    ore = table.query("cutoff == 1.5").iloc[0]
    for figure, heading, scale in zip(
        figures, ("tonnes", "gold (g/t)", "gold metal (oz)"), (1e6, 1, 1e3)
    ):
        close(figure[0], ore[heading] / scale, 0, 0.005)
        close(
            figure[1:] - figure[0],
            (ore[[f"{heading} P10", f"{heading} P90"]].astype(float) - ore[heading]) / scale,
            0,
            0.35,
        )


@pytest.mark.thorough
def test_an_interval_from_some_of_the_cells_errs_on_the_wide_side(monkeypatch):
    _, figures = answer_in(reported(BLOCKS))
    monkeypatch.setattr("xmg.diagnostics.headline._DRAWN_CELLS", 250)
    Path("job-results").rename("all-drawn")
    report = reported(BLOCKS)
    _, of_some = answer_in(report)
    close(of_some[:, 0], figures[:, 0], 0, 0.005)
    widths = np.diff(of_some[:, 1:]) / np.diff(figures[:, 1:])
    assert (widths > 0.8).all()
    assert "err on the wide side" in report["Verdict"]


def test_with_groups_of_classes_the_answer_is_that_of_the_first():
    report = reported(
        f"{GOLD}post = {{ cutoffs = [1], density = 27 }}\n"
        "classes = { Near = { sample_distance = 15 }, Far = { sample_distance = 200 } }\n"
        "resources.groups = { Sure = ['Near'] }"
    )
    text, figures = answer_in(report)
    ore = pd.read_csv("job-results/resources.csv").query("cutoff == 1").set_index("class")
    assert text.startswith("Above 1 g/t of gold, in Sure, there are")
    close(figures[0, 0], ore.tonnes["Sure"] / 1e6, 0, 0.005)
    assert "The tonnes are of points" in report["Verdict"].partition("Contents")[0]


def test_simulated_blocks_lead_and_their_metal_is_in_its_unit():
    report = reported(
        f"{GOLD}simulation = {{ realizations = 8, seed = 1, block = [5, 5] }}\n"
        "post = { cutoffs = [2], density = 27 }"
    )
    assert list(report)[2:4] == ["Tonnages", "Kriged points, for comparison"]
    drawn = xmg.open_zarr("job-results/realizations.zarr").simulated
    blocks = drawn.coarsen(x=5, y=5).mean().compute()
    tonnes = 27 * 200**2 * (blocks > 2).sum(["x", "y"])
    ounces = 27 * 200**2 * blocks.where(blocks > 2).sum(["x", "y"]).mean() / 31.1035
    _, figures = answer_in(report)
    close(figures[[0, 2], 0], [tonnes.mean() / 1e6, ounces / 1e3], 0, 0.005)
    close(figures[0, 1:], np.quantile(tonnes / 1e6, [0.1, 0.9], method="hazen"), 0.006)
    table = downloaded(report["Tonnages"]).iloc[0]
    close([table.tonnes, table["gold metal (oz)"]], [tonnes.mean(), ounces], 0, 1e-5)
    assert rows(report["Tonnages"])[0][0] == "2 g/t"
    (curve,) = record()["curves"]
    at = curve["coords"]["cutoff"]["data"].index(2)
    close(curve["data_vars"]["tonnage"]["data"][0][0][at], tonnes.mean(), 0, 1e-6)


def test_an_extrapolated_covariate_is_marked_and_comes_before_other_warnings():
    samples, grid = xmg.datasets.clustered().samples, xmg.grid(x=(25, 20, 40), y=(20, 20, 40))
    height = (grid.x + 0 * grid.y).where(grid.y < 600, 3000)
    grid.assign(height=height).mg.to_zarr("dem.zarr")
    rain = (100 + samples.x / 5 + 5 * np.log(samples.gold)).where(samples.x > 200)
    xr.Dataset({"rain": rain, "height": ("sample", samples.x.values)}).mg.to_csv("in.csv")
    report = reported(
        "samples = { file = 'in.csv', value = 'rain', units = 'mm', length_unit = 'm' }\n"
        "covariates = [{ name = 'height', file = 'dem.zarr' }]\n"
        "grid = { x = [25, 20, 40], y = [20, 20, 40] }"
    )
    heights = samples.x[samples.x > 200]
    outside = (height < heights.min()) | (height > heights.max())
    opening, _, rest = words(report["Verdict"]).partition("Contents")
    assert f"Take care. In {float(outside.mean()):.0%} of the cells, height is outside" in opening
    assert "Warning." in rest
    assert "Warning." not in opening
    assert "In cells hatched" in Path("job-results/report.html").read_text("utf-8")


def test_the_baseline_is_of_all_the_samples_that_the_error_is_of(monkeypatch):
    monkeypatch.setattr("xmg.app.pipeline.study._SAMPLES", 30)
    report, gold = reported(GOLD), xmg.datasets.clustered().samples.gold
    assert f"against {rounded_text(float(gold.std()), 3)} g/t for a guess" in report["Verdict"]


def test_an_older_record_compares_the_error_and_the_baseline_of_the_samples_that_it_holds():
    held = {"observed": ("sample", [0.0, 4, 9]), "local_mean": ("sample", [1, 3, np.nan])}
    summary = xr.Dataset({**held, "rmse": 7.0, "n_validated": 900})
    summary["coverage"] = xr.DataArray([0.8], {"interval": [0.8]})
    skill, _ = verdict.of_validation(summary, "gold")
    assert "error of 1, against 2 for" in skill.text


def test_categories_lead_with_their_proportions():
    report = reported(
        "samples = { example = 'clustered', value = 'rock' }\ngrid.step = 50.0\n"
        "simulation = { realizations = 6, seed = 1, tree = [1, 2, 3] }"
    )
    chances = xmg.open_zarr("job-results/post.zarr").prob_category.mean(["x", "y"])
    _, figures = answer_in(report)
    close(figures[:, 0], 100 * np.sort(chances)[::-1], 0.051)
    assert "Explore" in report


def test_a_series_leads_with_its_last_time():
    stations = xmg.datasets.stations().samples.isel(time=slice(20))
    stations[["dust"]].to_dataframe().dropna().reset_index().to_csv("in.csv", index=False)
    report = reported(
        "samples = { file = 'in.csv', value = 'dust', time = 'time', units = 'ppm' }\n"
        "grid.step = 10000\nvalidation.enabled = false"
    )
    text, ((mean, low, high),) = answer_in(report)
    assert text.startswith("At the last time, 2023-01-20, dust averages")
    close(mean, xmg.open_zarr("job-results/post.zarr").local_mean[-1].mean(), 0, 0.005)
    assert 0.7 * mean < low < mean < high < 1.3 * mean


def test_a_new_density_in_the_same_file_gives_a_new_answer():
    grid, tonnes = xmg.grid(x=(25, 20, 40), y=(20, 20, 40)), []
    Path("job.toml").write_text(f"{GOLD}post = {{ cutoffs = [1], density.file = 'sg.zarr' }}")
    for density in (10, 20):
        with quiet():
            grid.assign(sg=density + 0 * grid.y * grid.x).mg.to_zarr("sg.zarr", overwrite=True)
        succeeds("run", "job.toml", "--overwrite")
        tonnes.append(record()["headline"]["whole"][0][0])
    close(tonnes, [8e6, 16e6], 0, 1e-9)


@given(value=st.floats(-1e14, 1e14).filter(lambda v: abs(v) > 1e-5), digits=st.integers(1, 6))
def test_a_rounded_number_reads_back_with_no_exponent(value, digits):
    text = rounded_text(value, digits)
    assert "e" not in text
    assert float(text.replace(",", "")) == float(f"{value:.{digits}g}")


def test_totals_take_units_and_digits_that_suit_them():
    sizes = [("t", 2e9), ("oz", 5e4), ("m2", 3e7), ("ft3", 6e10), ("kg", 5e4), (None, 2e6)]
    units = ["Mt", "koz", "km²", "million ft³", "kg", "million"]
    assert [larger_unit(*size)[1] for size in sizes] == units
    texts = [total_text(value, 0) for value in (12345.6, 1434.2, 29.34, 0.03, 0.001, 0)]
    assert texts == ["12,350", "1,434", "29.3", "0.03", "<0.01", "0"]
