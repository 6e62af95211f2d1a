"""Collars and directions that leave doubt, coordinate systems, and soil profiles."""

import numpy as np
import pandas as pd
import pyproj
import pytest

import xmg
from tests.geometry.shapes import UTM, collars, table
from tests.support import close, places, refused, warned

ASSAY = table("BHID FROM TO Cu", ("A", 0, 99, 1.0), ("A", 99, 101, 2.0))
NAMES = [f"H{number}" for number in range(12)]
ASSAYS = pd.DataFrame({"Hole": NAMES, "From": 0, "To": 2, "Cu": 1.0})


def toe(collar, survey=None, **options):
    return places(xmg.read_drillholes(collar, survey, ASSAY, **options))[-1]


def field():
    x, y, z = (np.random.default_rng(0).uniform([0, 0, 395], [300, 300, 405], (12, 3)) + UTM).T
    return pd.DataFrame({"Hole": NAMES, "X": x, "Y": y, "Z": z})


@pytest.mark.parametrize("name", ["Start_Dip", "DIP_COLLAR", "Planned Dip (deg)"])
def test_a_dip_is_known_by_the_word_in_its_name(name):
    collar = collars("A").assign(Start_Azimuth=90, **{name: -60})
    close(toe(collar), [50, 0, 100 - 50 * 3**0.5])


def test_an_azimuth_with_no_known_dip_is_asked_about():
    collar = collars("A").assign(Azimuth=90, Buzamiento=-60)
    with refused("no column that is known for the dip.*'dip': 'Buzamiento'.*'dip': False"):
        toe(collar)
    close(toe(collar, columns={"dip": "Buzamiento"})[0], 50)
    close(toe(collar, columns={"dip": False}), [0, 0, 0])
    with warned("It may be Buzamiento"):
        toe(collar.rename(columns={"Azimuth": "Rumbo"}))
    for without in (collar.drop(columns="Buzamiento"), collars("A").assign(Azimuth=90, Dip=np.nan)):
        with warned("hole A has an azimuth and no dip"):
            toe(without)


@pytest.mark.parametrize(("name", "landing"), [("INC", 90), ("Dip", 90), ("Inclination", 93)])
def test_a_horizontal_well_is_asked_about(name, landing):
    depths = np.arange(0, 3001, 30.0)
    angles = np.clip((depths - 600) / 8, 0, landing)
    survey = pd.DataFrame({"BHID": "A", "MD": depths, name: angles, "AZI": 90.0})
    with refused('starts near 0 and builds.*dip="from_vertical"'):
        toe(collars("A"), survey)
    close(toe(collars("A"), survey, dip="from_vertical"), [0, 0, 0])


@pytest.mark.parametrize("count", [4, 12])
def test_a_coded_or_swapped_collar_is_named(count):
    coded, swapped = field()[:count], field()[:count]
    coded.loc[2, "Z"] = -999
    with warned(r"row 3: hole H2 is at .*-999\), far from the rest; if that is a code"):
        xmg.read_drillholes(coded, None, ASSAYS[:count])
    with refused("hole H2 lacks a coordinate"):
        xmg.read_drillholes(coded, None, ASSAYS[:count], missing={"Z": -999})
    swapped.loc[1, ["X", "Y"]] = swapped.Y[1], swapped.X[1]
    with warned("hole H1 .*its x and y may be swapped"):
        xmg.read_drillholes(swapped, None, ASSAYS[:count])


def test_collars_in_degrees_are_projected_and_their_holes_keep_true_north():
    collar = table("BHID Lon Lat Z AZ DIP", ("A", "119°30'E", "60°S", 400, 40, 0))
    with refused('angles, not distances.*to_crs="auto"'):
        toe(collar)
    end = pyproj.Geod(ellps="WGS84").fwd(119.5, -60, 40, 100)[:2]
    expected = pyproj.Transformer.from_crs(4326, 32750, always_xy=True).transform(*end)
    close(toe(collar, to_crs="auto"), [*expected, 400], 0.03)  # the map's scale is not quite 1
    composites = xmg.composite(xmg.read_drillholes(collar, None, ASSAY, to_crs=32750), 10)
    assert pyproj.CRS(composites.spatial_ref.attrs["crs_wkt"]).to_epsg() == 32750


def test_collars_that_look_like_degrees_are_warned_of():
    collar = field().assign(X=lambda c: 117 + (c.X - UTM[0]) / 1e5, Y=lambda c: c.Y / 1e5 - 99)
    with warned('look like degrees.*crs="EPSG:4326"'):
        xmg.read_drillholes(collar, None, ASSAYS)
    assert xmg.read_drillholes(collar, None, ASSAYS, crs=4326).x.min() > 1e5


def test_depths_follow_the_collars_from_feet_to_metres():
    collar = table("BHID X Y Z", ("A", 6e6, 2e6, 1000.0))
    expected = pyproj.Transformer.from_crs(2227, 26910, always_xy=True).transform(6e6, 2e6)
    close(toe(collar, crs=2227, to_crs=26910), [*expected, 900 * 0.3048], 1e-3)
    close(toe(collar, crs=2227), [6e6, 2e6, 900])


def test_advice_offers_a_column_that_could_be_the_height():
    collar = collars("A").rename(columns={"Z": "GroundLevel"})
    with refused("'z': 'GroundLevel'.*'z': False"):
        toe(collar)


PITS = table(
    "Profile X Y upper_depth_cm lower_depth_cm Clay",
    ("P1", 0, 0, 0, 10, 20.0),
    ("P1", 0, 0, 10, 40, 30.0),
    ("P2", 50, 9, 0, 30, 25.0),
    ("P2", 50, 9, 30, 60, 35.0),
)
BELOW_GROUND = [(0, 0, -0.05), (0, 0, -0.25), (50, 9, -0.15), (50, 9, -0.45)]


def test_soil_profiles_have_depths_and_no_height():
    close(places(xmg.read_drillholes(PITS, None, PITS, columns={"z": False})), BELOW_GROUND)
    with warned("no heights, so z is minus the depth"):
        horizons = xmg.read_drillholes(PITS[["Profile", "X", "Y"]][::2], None, PITS)
    close(xmg.composite(horizons, 0.2).Clay, [25, 30, 25, 30, 35])


def test_one_table_of_profiles_gives_samples_at_their_depths():
    depth = ["upper_depth_cm", "lower_depth_cm"]
    with refused("For soil profiles, name the columns of depth="):
        xmg.read_samples(PITS, duplicates="error")
    samples = xmg.read_samples(PITS.assign(Elevation=100), depth=depth, duplicates="error")
    close(places(samples), BELOW_GROUND)
    assert samples.hole.values.tolist() == ["1", "1", "2", "2"]
    close(xmg.read_samples(PITS.rename(columns=str.upper), depth=depth).z, samples.z)
    in_feet = PITS.assign(Ground_ft=100).rename(columns={"X": "X_ft", "Y": "Y_ft"})
    samples = xmg.read_samples(in_feet, depth="lower_depth_cm", z="Ground_ft")
    close(samples.z, 100 - PITS.lower_depth_cm / 30.48)


def test_the_default_model_of_profiles_finds_their_short_vertical_range():
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 1000, (2, 60)).repeat(3, axis=1)
    depth = np.tile([5, 20, 45], 60)
    truth = np.exp(np.sin(x / 200) - depth / 30)
    measured = truth * random.lognormal(0, 0.1, 180)
    pits = pd.DataFrame({"X": x, "Y": y, "Depth_cm": depth, "C": measured})
    left_out = xmg.MultiGaussian.fit(xmg.read_samples(pits, depth="Depth_cm"), "C").validate()
    assert np.std(left_out.local_mean - truth) < 0.15 * truth.std()
