"""A drilling database with faults: what each rule changes, and that every change is listed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import xmg
from tests.geometry.shapes import collars, table
from tests.support import close, quiet, refused, same, seeds, shared, succeeds, warned
from xmg.app.recipe.files import recipe_of_mapping


def assays(*rows):
    return table("BHID FROM TO Cu", *rows)


def repaired(collar, survey, *intervals, **options):
    holes = xmg.read_drillholes(collar, survey, *intervals, repairs="repairs.csv", **options)
    return holes, pd.read_csv("repairs.csv")


def test_refusal_stays_the_default_and_offers_the_rules():
    rows = assays(("A", 0, 2.02, 1.0), ("A", 2, 4, 2.0))
    with refused('faults="drop_rows".*faults="drop_holes".*snap= .*the least is 0.02'):
        xmg.read_drillholes(collars("A"), None, rows)
    with refused("1 fault"):
        xmg.read_drillholes(collars("A"), None, rows, snap=0.01)
    with warned("repaired: 1 overlap snapped"):
        xmg.read_drillholes(collars("A"), None, rows, snap=0.02)
    holes, changes = repaired(collars("A"), None, rows, snap=0.02)
    close(holes.depth_from, [0, 2.02])
    assert changes.values.tolist() == [
        ["The interval table", 2, "A", "overlaps row 1 by 0.02", "from 2 moved to 2.02"]
    ]


def test_one_mistyped_depth_costs_one_row_a_pair_both_and_a_copy_none():
    long = [("A", 0, 20, 9.0), ("A", 2, 4, 1.0), ("A", 4, 6, 1.0)]
    pair = [("B", 0, 3, 9.0), ("B", 2, 4, 9.0), ("B", 4, 6, 1.0), ("B", 4, 6, 1.0)]
    rows = assays(*long, *pair)
    holes, changes = repaired(collars("A", "B"), None, rows, faults="drop_rows")
    assert sorted(changes.line) == [1, 4, 5, 7]
    close(holes.Cu.dropna("sample"), [1, 1, 1])


@pytest.mark.parametrize("faulty", [(4, 2), (2, np.nan), (np.nan, 4)])
def test_core_that_is_left_out_is_never_taken_for_barren(faulty):
    rows = assays(("A", 0, 2, 1.0), ("A", *faulty, 7.0), ("A", 4, 6, 3.0), ("A", 8, 10, 5.0))
    logs = table("BHID FROM TO Lith", ("A", 0, 10, "ore"))
    for others in ([], [logs]):
        holes, _ = repaired(collars("A"), None, rows, *others, faults="drop_rows")
        composites = xmg.composite(holes, 2, unassayed="zero")
        close(composites.depth_from, [0, 4, 6, 8])
        close(composites.Cu, [1, 3, 0, 5])


@pytest.mark.parametrize(
    ("azimuths", "lines"),
    [([90, 270, 90, 90], [2]), ([270, 90, 90, 90], [1]), ([90, 90, 270, 270], None)],
)
def test_a_stray_station_goes_and_a_hole_that_may_go_either_way_goes_whole(azimuths, lines):
    stations = [("A", 30 * at, azimuth, -45) for at, azimuth in enumerate(azimuths)]
    survey = table("BHID AT AZ DIP", *stations, ("B", 0, 0, -90))
    rows = assays(("A", 99, 101, 1.0), ("B", 0, 2, 2.0))
    holes, changes = repaired(collars("A", "B"), survey, rows, faults="drop_rows")
    if lines is None:
        assert holes.hole.values.tolist() == ["B"]
        assert changes.change.tolist() == ["hole left out"] * 6
    else:
        assert changes.line.tolist() == lines
        close(holes.x[0], 100 / 2**0.5)


def test_a_hole_that_loses_its_only_station_is_not_made_vertical():
    survey = table("BHID AT AZ DIP", ("A", 0, 999, -45), ("B", 0, 0, -90))
    rows = assays(("A", 0, 2, 1.0), ("B", 0, 2, 2.0))
    holes, _ = repaired(collars("A", "B"), survey, rows, faults="drop_rows")
    assert holes.hole.values.tolist() == ["B"]


@given(seeds)
@settings(max_examples=15)
def test_the_list_is_all_that_changes(seed):
    """The tables without the listed rows need no rule, and give the same assays."""
    random = np.random.default_rng(seed)
    collar = collars(*"ABCDEFGH").iloc[random.permutation(np.r_[0:7, random.integers(7)])]
    collar = collar.reset_index(drop=True).assign(Z=lambda c: c.Z + (random.random(8) < 0.3))
    survey = table("BHID AT AZ DIP", *((h, at, 90.0, -60) for h in "ABCDEFG" for at in (0, 9, 18)))
    rows = assays(
        *((h, at, at + 2.0, random.random()) for h in "ABCDEFGH" for at in range(0, 20, 2))
    )
    survey.loc[random.integers(21), "AZ"] = random.choice([270, 999, np.nan])
    rows.loc[random.integers(80, size=4), "TO"] = random.choice([0, 7, 40, np.nan], 4)
    for rule in ("drop_rows", "drop_holes"):
        with quiet():
            holes, changes = repaired(collar, survey, rows, faults=rule)
            tables = {"collar": collar, "survey": survey, "interval": rows}
            rest = [
                rows.drop(changes.line[changes.table == f"The {kind} table"] - 1)
                for kind, rows in tables.items()
            ]
            expected = xmg.read_drillholes(*rest)
        same(holes.dropna("sample").drop_vars("left_out", errors="ignore"), expected)
        assert not changes.duplicated(["table", "line"]).any()
    assert not set(changes.hole[changes.change == "hole left out"]) & set(holes.hole.values)


def test_the_list_replaces_only_an_earlier_list():
    rows = assays(("A", 0, 2, 1.0))
    for _ in range(2):
        assert repaired(collars("A"), None, rows)[1].empty
    Path("repairs.csv").write_text("my own notes\n")
    with refused("is no list of repairs"):
        repaired(collars("A"), None, rows)


def test_a_rule_for_unassayed_core_leaves_densities_blank():
    rows = assays(("A", 0, 1, 2.0), ("A", 1, 2, np.nan)).assign(
        SG=[3, np.nan], Core_Recovery=[90, None]
    )
    holes = xmg.read_drillholes(collars("A"), None, rows)
    composites = xmg.composite(holes, 2, unassayed="zero", density=False)
    close(composites.to_dataarray().squeeze(), [1, 3, 90])
    close(xmg.composite(holes, 2, unassayed=dict.fromkeys(holes, 0), density=False).SG, 1.5)


def test_the_advice_on_a_density_of_zero_keeps_true_zeros():
    rows = assays(("A", 0, 1, 0.0), ("A", 1, 2, 2.0)).assign(SG=[2.7, 0])
    with refused(r"missing=\{'SG': 0.0\}"):
        xmg.composite(xmg.read_drillholes(collars("A"), None, rows), 2)
    close(xmg.composite(xmg.read_drillholes(collars("A"), None, rows, missing={"SG": 0}), 2).Cu, 1)


@pytest.mark.parametrize("missing", [0, 0.0, False])
def test_a_recipes_missing_code_of_zero_is_not_false(missing):
    recipe = recipe_of_mapping({"samples": {"missing": {"SG": missing}}})
    assert (recipe.samples.missing["SG"] is False) == (missing is False)
    assert (recipe_of_mapping({"samples": {"missing": missing}}).samples.missing is False) == (
        missing is False
    )


WOLFPASS = """
samples = { value = "CU_pct", censored = "half", negative_limits = true, missing = { DENSITY = 0, "*" = "NS" } }
capping.CU_pct.at = 3
model = { nugget = 0.2, structures = [{ type = "spherical", sill = 0.8, range = 200 }] }
grid.step = 200
validation.enabled = false

[drillholes]
collar = "FOLDER/Wolfpass_collar.csv"
survey = "FOLDER/Wolfpass_survey.csv"
intervals = ["FOLDER/Wolfpass_WP_assay.csv", "FOLDER/Wolfpass_WP_lith.csv"]
faults = "drop_rows"
composite = 6
unassayed = "missing"
min_share = 0
density = false
"""  # noqa: E501


@pytest.mark.slow
def test_wolfpass_goes_to_composites_by_one_recipe():
    folder = shared("data/wolfpass")
    Path("wolfpass.toml").write_text(WOLFPASS.replace("FOLDER", folder.as_posix()))
    assert "1 row left out" in succeeds("run", "wolfpass.toml", "-o", "out")
    assert pd.read_csv("out/repairs.csv").hole.tolist() == ["WP041"]
    assert "1 row left out" in Path("out/report.html").read_text("utf-8")
    raw = pd.read_csv(folder / "Wolfpass_WP_assay.csv", dtype={"CU_pct": str})
    grades = pd.to_numeric(raw.CU_pct.str.replace("<", "-"), errors="coerce")
    metal = (np.where(grades < 0, -grades / 2, grades) * (raw.TO - raw.FROM)).sum()
    composites = pd.read_csv("out/composites.csv")
    close((composites.CU_pct_uncapped * composites.length).sum(), metal, 0, 1e-6)
    assert composites.CU_pct.max() == 3 < composites.CU_pct_uncapped.max()
