"""Reading and desurveying, against closed forms and PyGSLIB."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests.geometry.shapes import collars, table
from tests.support import close, fails, places, quiet, refused, same, seeds, shared, warned

ASSAY = table("BHID FROM TO Cu", ("A", 0, 20, 1.0), ("A", 20, 60, 2.0))


def survey(*rows):
    return table("BHID AT AZ DIP", *rows)


@pytest.mark.slow
def test_the_vein_matches_pygslib():
    tables = (shared(f"data/vein/{name}.csv") for name in ("collar", "survey", "assay"))
    found = xmg.read_drillholes(*tables)
    expected = pd.read_csv(shared("reference/vein/midpoints.csv"), dtype={"hole": str})
    assert found.hole.values.tolist() == expected.hole.tolist()
    close(places(found), expected[["x", "y", "z"]], 0.01)
    solid = xmg.read_mesh(shared("data/vein/dom1.vtp"))
    assert (xmg.inside(solid, found).values == expected.inside).all()


def test_a_hole_follows_a_circle_and_then_its_tangent():
    radius = 400
    end = radius * np.pi / 6
    tops = np.arange(0, 300.0, 10)
    assay = pd.DataFrame({"BHID": "A", "FROM": tops, "TO": tops + 10, "Cu": 1.0})
    found = xmg.read_drillholes(collars("A"), survey(("A", 0, 90, 90), ("A", end, 90, 60)), assay)
    angle = np.minimum(tops + 5, end) / radius
    beyond = np.maximum(tops + 5 - end, 0)
    close(found.x, radius * (1 - np.cos(angle)) + beyond * np.sin(angle))
    close(found.z, 100 - radius * np.sin(angle) - beyond * np.cos(angle))
    close(found.y, 0)


@given(seeds, st.sampled_from([1, -1]))
def test_any_order_of_rows_and_either_sign_of_dip_give_the_textbook_path(seed, sign):
    random = np.random.default_rng(seed)
    depths = np.cumsum([0, *random.uniform(20, 60, 5)])
    azimuth = (355 + np.cumsum(random.normal(0, 3, 6))) % 360
    dip = 60 + np.cumsum(random.normal(0, 2, 6))
    stations = pd.DataFrame({"BHID": "A", "AT": depths, "AZ": azimuth, "DIP": sign * dip})
    assay = pd.DataFrame({"BHID": "A", "FROM": depths[1:] - 1, "TO": depths[1:] + 1, "Cu": 1.0})
    shuffled = (each.sample(frac=1, random_state=seed % 99) for each in (stations, assay))
    with quiet():
        found = xmg.read_drillholes(collars("A"), *shuffled)
    a, d = np.radians([azimuth, dip])
    along = np.transpose([np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), -np.sin(d)])
    turn = np.arccos((along[1:] * along[:-1]).sum(axis=1))
    steps = (along[1:] + along[:-1]) * (np.diff(depths) / turn * np.tan(turn / 2))[:, None]
    close(places(found), np.cumsum(steps, axis=0) + np.array([0, 0, 100]), 1e-7)


def test_without_a_survey_a_hole_has_its_collars_angles_or_is_vertical():
    close(places(xmg.read_drillholes(collars("A"), None, ASSAY)), [[0, 0, 90], [0, 0, 60]])
    angled = collars("A").assign(Azimuth=0, Dip=-30, Comment="<1?")
    close(xmg.read_drillholes(angled, None, ASSAY).z, [95, 80])
    with warned("survey table has no rows"):
        close(xmg.read_drillholes(collars("A"), survey(), ASSAY).z, [90, 60])
    with warned("row 1: hole A has no survey"):
        close(xmg.read_drillholes(collars("A", "B"), survey(("B", 0, 0, 45)), ASSAY).z, [90, 60])


def test_dips_that_leave_doubt_need_a_word():
    mixed = survey(("A", 0, 0, 30), ("B", 0, 0, -30))
    with refused('dip="positive" or dip="negative"'):
        xmg.read_drillholes(collars("A", "B"), mixed, ASSAY)
    close(xmg.read_drillholes(collars("A", "B"), mixed, ASSAY, dip="negative").z, [105, 120])
    most = survey(("A", 0, 0, 30), *((name, 0, 0, -60) for name in "BCD"))
    with warned("these holes go up: A"):
        xmg.read_drillholes(collars(*"ABCD"), most, ASSAY)
    well = table("WELL MD AZI INC", ("A", 0, 0, 0))
    with refused("from_vertical"):
        xmg.read_drillholes(collars("A"), well, ASSAY)
    close(xmg.read_drillholes(collars("A"), well, ASSAY, dip="from_vertical").z, [90, 60])


def test_tables_are_cut_at_one_anothers_depths():
    rock = table("HoleID mFrom mTo Rock", ("A", 10, 30, "ox"), ("A", 70, 80, "fr"))
    later = table("BHID FROM TO CU", ("A", 70, 75, 3.0))
    found = xmg.read_drillholes(collars("A"), None, ASSAY, rock, later)
    assert found.depth_from.values.tolist() == [0, 10, 20, 30, 70, 75]
    assert found.Rock.values.tolist() == ["", "ox", "ox", "", "fr", "fr"]
    close(found.Cu, [1, 1, 2, 2, 3, np.nan])
    with warned("It is now Cu_2"):
        close(xmg.read_drillholes(collars("A"), None, ASSAY, ASSAY.assign(Cu=5)).Cu_2, 5)


def test_exported_tables_are_read_as_samples_are():
    Path("c.csv").write_text("Pit 3\nHole_ID;East;North;RL;Max_Depth\n007;1,5;2;100;60\n")
    Path("s.txt").write_text("Hole\tDepth (m)\tAzimuth\tDip\n007\t0\t\t-90\n007\t9000\t0\t-90\n")
    Path("a.csv").write_text("DHID,From,To,Cu\n,m,m,%\n007,0,20,<0.1\n007,20,60,-999\n")
    found = xmg.read_drillholes("c.csv", "s.txt", "a.csv", censored="below")
    close(places(found), [[1.5, 2, 90], [1.5, 2, 60]])
    close(found.Cu, [0.1, np.nan])
    assert (found.Cu.units, found.hole[0], found.Cu_below[0]) == ("%", "007", True)

    odd = ASSAY.rename(columns={"FROM": "De", "TO": "A"})
    with pd.ExcelWriter("book.xlsx") as book:
        collars("A").to_excel(book, sheet_name="Collar", index=False)
        odd.to_excel(book, sheet_name="Assay", index=False)
    with refused("no column for 'from'.*columns="):
        xmg.read_drillholes("book.xlsx#Collar", None, "book.xlsx#Assay")
    named = {"from": "De", "to": "A"}
    found = xmg.read_drillholes("book.xlsx#Collar", None, "book.xlsx#Assay", columns=named)
    same(found, xmg.read_drillholes(collars("A"), None, ASSAY))


def test_all_faults_are_reported_together_by_hole_and_line():
    collars("A", "B", "A").assign(Depth=50).to_csv("c.csv", index=False)
    stations = [("A", 0, 0, 60), ("A", 20, 180, 60), ("B", 0, 400, 60), ("B", 9, 0, 95)]
    survey(*stations).to_csv("s.csv", index=False)
    rows = [("A", 0, 30), ("A", 5, 6), ("A", 10, 12), ("A", 40, 35), ("B", 45, 58), ("b", 0, 1)]
    table("BHID FROM TO", *rows, ("B", None, 3)).assign(Cu=1).to_csv("a.csv", index=False)
    with refused("10 faults") as caught:
        xmg.read_drillholes("c.csv", "s.csv", "a.csv")
    for line in (
        "c.csv, line 4: hole A repeats the collar of line 2",
        "s.csv, line 3: hole A has a dogleg of 60 degrees",
        "s.csv, line 4: hole B has an impossible azimuth of 400",
        "s.csv, line 5: hole B has an impossible dip of 95",
        "a.csv, line 3: hole A from 5 to 6 overlaps line 2",
        "a.csv, line 4: hole A from 10 to 12 overlaps line 2",
        "a.csv, line 5: hole A has a reversed interval",
        "a.csv, line 6: hole B runs from 45 to 58, beyond its length of 50",
        "a.csv, line 7: hole b has no collar, though B has one",
        "a.csv, line 8: hole B has a blank or negative depth",
    ):
        assert line in str(caught.value)


def test_a_true_sharp_turn_can_be_allowed():
    turning = survey(("A", 0, 0, 90), ("A", 10, 0, 60))
    with refused("raise max_dogleg"):
        xmg.read_drillholes(collars("A"), turning, ASSAY)
    found = xmg.read_drillholes(collars("A"), turning, ASSAY, max_dogleg=300)
    close(found.z[0], 100 - 30 / np.pi)


@pytest.mark.parametrize("step", ["read", "krige", "fit", "run"])
def test_intervals_at_their_collars_point_to_read_drillholes(step):
    ASSAY.merge(collars("A")).to_csv("flat.csv", index=False)
    pointing = "^(?!.*duplicates=).*read_drillholes"
    with warned(pointing):
        samples = xmg.read_samples("flat.csv")
    if step == "run":
        fails("Error: (?!.*duplicates=).*read_drillholes", "run", "flat.csv", "--value", "Cu")
        return
    with refused(pointing):
        {
            "read": lambda: xmg.read_samples(ASSAY),
            "krige": lambda: xmg.krige(samples.Cu, samples, xmg.Model([], nugget=1), mean=0),
            "fit": lambda: xmg.MultiGaussian.fit(samples, "Cu"),
        }[step]()
