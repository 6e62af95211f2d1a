"""Composites, against sums by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests.geometry.shapes import babbitt, box, collars, mesh, one_hole, table
from tests.support import close, places, refused, same, seeds, warned


def ends(composites):
    return np.transpose([composites.depth_from, composites.depth_to]).tolist()


def test_grades_are_weighted_by_length_and_density():
    intervals = one_hole("Cu SG LITH", (0, 1, 4.0, 4.0, 7), (1, 4, 1.0, 2.0, 9))
    found = xmg.composite(intervals, 4)
    close([found.Cu, found.SG, found.LITH, found.z], [[2.2], [2.5], [9], [98]])
    close(xmg.composite(intervals, 4, density=False).Cu, 1.75)
    with refused("Hole A: SG is 0 at a depth of 1"):
        xmg.composite(one_hole("Cu SG", (0, 1, 4.0, 4.0), (1, 4, 1.0, 0.0)), 4)


def test_composites_break_at_domains_and_a_short_end_joins_the_last():
    intervals = one_hole("Cu Zone", (0, 4.5, 1.0, "ox"), (4.5, 8, 2.0, "fr"))
    found = xmg.composite(intervals, 2, by="Zone")
    assert ends(found) == [[0, 2], [2, 4.5], [4.5, 6.5], [6.5, 8]]
    close(found.Cu, [1, 1, 2, 2])
    assert xmg.composite(intervals, 2).Zone.values.tolist() == ["ox", "ox", "fr", "fr"]


def test_composites_break_at_solids():
    intervals = one_hole("Cu", (0, 10, 0.0), (10, 13, 5.0), (13, 17, 1.0))
    found = xmg.composite(intervals, 4, by={"ore": mesh(*box((-1, -1, 87), (1, 1, 90)))})
    assert found.domain.values.tolist() == ["", "", "", "ore", ""]
    close(found.Cu, [0, 0, 0, 5, 1])


@pytest.mark.parametrize("blank", [[(2, 3, np.nan)], []], ids=["a blank row", "no row"])
def test_unassayed_core_needs_a_rule(blank):
    intervals = one_hole("Cu", (0, 2, 3.0), *blank, (3, 4, 6.0))
    with refused('25% for Cu.*unassayed="zero"'):
        xmg.composite(intervals, 4)
    for rule, grade in (("zero", 3), ("missing", 4), (2, 3.5), ({"Cu": "zero"}, 3)):
        close(xmg.composite(intervals, 4, unassayed=rule).Cu, [grade])


def test_the_ends_of_a_hole_are_unassayed_too_but_dropped_rows_are_not():
    assay = table("BHID FROM TO Cu", *(("A", top, top + 2, 1.0) for top in (2, 4, 6)))
    intervals = xmg.read_drillholes(collars("A").assign(EOH=10), None, assay)
    filled = xmg.composite(intervals, 2, unassayed="zero")
    close(filled.Cu, [0, 1, 1, 1, 0])
    same(xmg.composite(filled, 2, unassayed="zero"), filled)
    with warned("40% of the core"):
        close(xmg.composite(intervals, 2).Cu, [1, 1, 1])
    close(xmg.composite(intervals.isel(sample=[0, 2]), 2, unassayed="zero").Cu, [0, 1, 1, 0])


def test_a_short_composite_is_left_out_with_its_metal_stated():
    intervals = one_hole("Cu", (0, 4, 1.0), (4, 5, 4.0), (5, 8, np.nan))
    with warned("1 of Cu, with 50% of its metal"):
        close(xmg.composite(intervals, 4, unassayed="missing").Cu, [1])
    close(xmg.composite(intervals, 4, unassayed="missing", min_share=0).length, [4, 1])


def test_a_composite_is_below_a_limit_only_if_all_its_assays_are():
    assay = table(
        "BHID FROM TO Cu", *(("A", i, i + 1, v) for i, v in enumerate(["<1"] * 3 + ["3"]))
    )
    found = xmg.composite(xmg.read_drillholes(collars("A"), None, assay, censored="below"), 2)
    assert found.Cu_below.values.tolist() == [True, False]


@given(seeds, st.floats(0.3, 20), st.sampled_from(["zero", "missing"]), st.booleans())
def test_metal_is_kept(seed, length, rule, by_domain):
    random = np.random.default_rng(seed)
    depths = np.cumsum(random.uniform(0.1, 5, (3, 31)), axis=1)
    assay = pd.DataFrame({
        "BHID": np.repeat([*"ABC"], 30),
        "FROM": depths[:, :-1].ravel(),
        "TO": depths[:, 1:].ravel(),
        "Cu": np.where(random.random(90) < 0.2, np.nan, random.lognormal(size=90)),
        "Zone": random.choice(["ox", "fr"], 90),
        "SG": random.uniform(2, 4, 90) if rule == "zero" else 3.0,
    }).sample(90 if rule == "zero" else 70, random_state=seed % 99)  # fmt: skip
    intervals = xmg.read_drillholes(collars(*"ABC"), None, assay)
    if rule == "zero":  # so that no core without a density is added above the first row
        intervals.hole.attrs.clear()
    by = "Zone" if by_domain else None
    found = xmg.composite(intervals, length, by=by, unassayed=rule, min_share=0)
    metal = (found.Cu * found.SG * found.length).sum()
    close(metal, (assay.Cu * assay.SG * (assay.TO - assay.FROM)).sum(), 0, 1e-9)


def test_babbitt_keeps_its_copper():
    intervals = babbitt()
    metal = intervals.CU.fillna(0)
    expected = (metal * (intervals.depth_to - intervals.depth_from)).sum()
    close(expected, 76_059.76, 0.005)
    zero = xmg.composite(intervals, 20, unassayed="zero")
    close((zero.CU * (zero.depth_to - zero.depth_from)).sum(), expected, 0, 1e-9)
    assayed = xmg.composite(intervals, 20, unassayed="missing", min_share=0)
    close((assayed.CU * assayed.CU_length).sum(), expected, 0, 1e-9)


def test_composites_lie_on_the_trace_also_after_a_store_or_a_shift():
    stations = table("BHID AT AZ DIP", ("A", 0, 0, 80), ("A", 50, 40, 70), ("A", 100, 60, 60))
    tops = np.arange(0.0, 100, 10)
    short = pd.DataFrame({"BHID": "A", "FROM": tops, "TO": tops + 10, "Cu": 1.0})
    expected = xmg.read_drillholes(collars("A"), stations, short)
    long = xmg.read_drillholes(collars("A"), stations, short[:1].assign(TO=100))
    long.mg.to_zarr("long.zarr")
    close(places(xmg.composite(xmg.open_zarr("long.zarr"), 10)), places(expected))
    moved = xmg.composite(expected.assign_coords(x=expected.x + 1000), 20)
    close(places(moved) - [1000, 0, 0], places(xmg.composite(long, 20)), 0.1)
