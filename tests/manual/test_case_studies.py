"""The case studies run as written, and meet their truth or their peers."""

import pandas as pd
import pytest

from docs.tools.examples import DOCS
from tests.manual.reader import follow
from tests.support import close

pytestmark = pytest.mark.slow


def study(name):
    return follow(DOCS / f"case-studies/{name}.md")


def test_none_is_left_out():
    names = {page.stem.replace("-", "_") for page in DOCS.glob("case-studies/*.md")}
    assert {name for name in names if f"test_{name}" not in globals()} == {"index"}


def test_swiss_rainfall():
    variables = study("swiss-rainfall")
    assert variables["rmse"] < 1.03 * 5.55  # gstat's
    assert 0.73 <= variables["inside"] <= 0.87


def test_walker_lake():
    variables = study("walker-lake")
    coverage, area = variables["coverage"], variables["area"] / 100
    assert 0.7 <= coverage["simulated"] <= 0.9
    assert 0.76 <= coverage["kriged"] <= 0.86
    close(area.simulated, area.true, 0.08)
    close(area.kriged, area.simulated, 0.02)
    assert variables["held"].sum() >= 16
    yields = variables["yields"]
    assert yields["true metal"].between(yields["metal P5"], yields["metal P95"]).sum() >= 5


@pytest.mark.thorough
def test_satellite():
    *errors, coverage = study("satellite")["scores"].values()
    best_published = 1.10, 1.53, 0.83, 7.44
    assert all(error < best for error, best in zip(errors, best_published, strict=True))
    close(coverage, 0.95, 0.02)


def test_scotland():
    post = study("scotland")["post"]
    coldest = post.local_mean == post.local_mean.min()
    assert post.local_mean.min() < -1
    assert post.local_variance.where(coldest).max() > post.local_variance.quantile(0.99)


@pytest.mark.thorough
def test_babbitt():
    table = study("babbitt")["resources"].query("domain == 'all'")
    whole = table[table.cutoff.isna()].set_index("class")
    assert {"Measured", "Indicated", "Inferred"} < set(whole.index)
    assert set(table.support) == {"block"}
    close(whole["volume (ft3)"]["all"], 6.262e10, 0, 0.001)
    close(whole.tonnes.drop("all").sum(), whole.tonnes["all"], 0, 1e-7)
    checks = pd.read_csv("babbitt-results/checks.csv").iloc[0]
    close(checks["nearest neighbour"], 0.207, 0.006)  # PyGSLIB's
    close(whole["CU (%)"]["all"], checks["nearest neighbour"], 0, 0.05)
    assert (table.query("cutoff == 0.4")["NI (%)"] > 2 * whole["NI (%)"]["all"]).all()


@pytest.mark.thorough
def test_wolfpass():
    variables = study("wolfpass")
    copper, ore = variables["checks"].loc["all"], variables["ore"]
    close(copper["model"], copper["nearest neighbour"], 0, 0.05)
    assert ore.tonnes.between(ore["tonnes P10"], ore["tonnes P90"]).all()
