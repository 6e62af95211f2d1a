"""Values that a table spreads over several columns, or writes as text; and where its header is."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xmg
from tests.support import close, fails, refused, succeeds, warned


def angles(**columns):
    samples = xmg.read_samples(pd.DataFrame({**columns, "Rain": 1.5}), to_crs="auto")
    return np.column_stack([samples.longitude, samples.latitude])


def from_text(text, **options):
    Path("s.csv").write_text(text, encoding="utf-8")
    return xmg.read_samples("s.csv", **options)


@pytest.mark.parametrize(
    "form",
    [
        "{d}°{m}'{s}\"{side}",
        "{side} {d}º {m}\u2032 {s}\u2033",
        "{sign}{d}:{m}:{s}",
        "{d} {m} {s} {side}",
        "{d}d{m}m{s}s{side}",
        "{sign}{d}d{m}m{s}s",
        "{d}-{m}-{s}{side}",
        "{d}° {minutes}' {side}",
        "{degrees}°{side}",
        "{degrees} {side}",
    ],
)
def test_degrees_as_text(form):
    def written(d, m, s, side):
        sign = "-" * (side in "SW")
        parts = {"minutes": m + s / 60, "degrees": d + m / 60 + s / 3600}
        return form.format(d=d, m=m, s=s, side=side, sign=sign, **parts)

    longitudes = [written(0, 30, 4.5, "W"), written(1, 0, 0.0, "E")]
    latitudes = [written(0, 12, 9.0, "S"), written(2, 59, 59.5, "N")]
    expected = [(-0.50125, -0.2025), (1, 3 - 0.5 / 3600)]
    close(angles(Longitude=longitudes, Latitude=latitudes), expected)
    rows = "".join(f"{x},{y},wet\n" for x, y in zip(longitudes, latitudes))
    samples = from_text("Longitude,Latitude,Day\n" + rows, to_crs="auto")
    close(np.transpose([samples.longitude, samples.latitude]), expected)


def test_marks_of_degrees_say_what_x_and_y_are():
    close(angles(X=["70,5°W", "71°W"], Y=["33,2°S", "33°S"]), [(-70.5, -33.2), (-71, -33)])
    with refused("X holds '33°S', which is a latitude"):
        angles(X=["33°S"], Y=["70°W"])
    with refused("X holds '250E', which is no number"):
        angles(X=["250E"], Y=["50N"])


@pytest.mark.parametrize("text", ["33°75'S", "33.5°10'S", "S33°N", "33°O"])
def test_what_is_no_angle_is_named(text):
    with refused("row 2: Lat holds .* no angle"):
        angles(Lon=[70, 71], Lat=["33°S", text])


@pytest.mark.parametrize(
    "header",
    [
        "Lat_Deg Lat_Min Lat_Sec Lat_Hem Lon_Deg Lon_Min Lon_Sec Lon_Hem",
        "LatD LatM LatS NS LonD LonM LonS EW",
        "Latitude minutes seconds direction Longitude minutes2 seconds2 direction2",
    ],
)
@given(st.integers(0, 1), st.integers(0, 59), st.floats(0, 59.9))
@pytest.mark.slow
def test_degrees_minutes_seconds_and_hemisphere_in_columns(header, degrees, minutes, seconds):
    rows = [(degrees, minutes, seconds, "S", 70, 30, 0, "W"), (1, 6, 0, "N", 71, 0, 36, "W")]
    read = angles(**pd.DataFrame(rows, columns=header.split()))
    close(read, [(-70.5, -(degrees + minutes / 60 + seconds / 3600)), (-71.01, 1.1)])


def test_parts_may_have_their_units():
    read = angles(Lon=["70°"], Lon_Min=["30'"], Lat=["33°"], Lat_Min=["12 min"])
    close(read, [(70.5, 33.2)])
    with refused("Lat_Min holds 'twelve'"):
        angles(Lon=[70], Lat=[33], Lat_Min=["twelve"])


def test_columns_that_only_look_like_parts_are_left_alone():
    plain = {"Lon": [70, 71], "Lat": [33, 34]}
    close(angles(**plain, Lat_Min=[30, 31], Lat_Max=[35, 36]), [(70, 33), (71, 34)])
    close(angles(**plain, Slope=2.0, Aspect="S"), [(70, 33), (71, 34)])
    with warned("Aspect may be the hemisphere of Lat"):
        close(angles(**plain, Aspect="S"), [(70, 33), (71, 34)])
    with refused("row 2: Lat_Hem is blank"):
        angles(**plain, Lat_Hem=["S", ""])


def in_two_zones(name, labels):
    longitudes = np.array([119.8, 119.9, 119.95, 120.1, 120.2])
    latitudes = -30 + longitudes - 120
    maps = [pyproj.Proj(f"EPSG:{code}")(longitudes, latitudes) for code in (32750, 32751)]
    east, north = np.where(longitudes < 120, *maps)
    zones = np.where(longitudes < 120, *labels)
    return pd.DataFrame({name: zones, "Easting": east, "Northing": north, "Cu": 1.0}), maps


def test_two_utm_zones_come_on_one_map():
    survey, maps = in_two_zones("UTM_Zone", ["50J", "51J"])
    with warned("zones 50 and 51, whose rows are all projected to .*50S"):
        samples = xmg.read_samples(survey)
    close([samples.x, samples.y], maps[0], 1e-4)
    samples = xmg.read_samples(survey, crs=32751)
    close([samples.x, samples.y], maps[1], 1e-4)
    with warned("says zone 50, and the rows are taken as"):
        xmg.read_samples(survey[:3], crs=32751)


@pytest.mark.parametrize(("name", "labels"), [("Zone", [50, 51]), ("UTM zone", ["50S", "51S"])])
def test_zones_in_either_hemisphere_are_asked_about(name, labels):
    survey, maps = in_two_zones(name, labels)
    with refused('crs="EPSG:32650" or crs="EPSG:32750"'):
        xmg.read_samples(survey)
    close(xmg.read_samples(survey, crs=32750).x, maps[0][0], 1e-4)
    close(xmg.read_samples(survey, text=name).x, survey.Easting)


def test_zones_of_ore_are_no_utm_zones():
    mine = pd.DataFrame({"X": 5e5 + np.arange(4), "Y": 7e6, "Zone": [1, 1, 2, 2], "Cu": 1.0})
    close(xmg.read_samples(mine).x, mine.X)


PLACES = {"X": [0, 1, 2], "Y": [0, 5, 1]}


@pytest.mark.parametrize(
    "columns",
    [
        {"Result": [0.8, 2, 3], "Result_Qualifier": ["<", "", "="]},
        {"Sign": ["<", "", ">"], "Result": [0.8, 2, 3], "RL": 0.8},
        {"Result": [0.8, 2, 3], "Lab Qualifier": ["UJ", "J", ""]},
        {"Result": [None, 2, 3], "Detect_Flag": ["N", "Y", "Y"], "MDL": 0.8},
        {"Pb": 9.0, "Result": [0.8, 2, 3], "Result_censored": [True, False, False]},
    ],
)
def test_a_column_of_qualifiers_marks_its_results(columns):
    results = pd.DataFrame({**PLACES, **columns})
    close(xmg.read_samples(results, use="Result", censored="half", z=False).Result, [0.4, 2, 3])
    marked = xmg.read_samples(results, use="Result", censored="below", z=False)
    assert marked.Result_below.values.tolist() == [True, False, False]
    with warned("marks [12] results in Result as limits, and they count as measured"):
        xmg.read_samples(results.fillna(0.8), use="Result", z=False)


def test_each_qualifier_goes_with_its_own_element_or_is_warned_of():
    signs = ["<", "", ""]
    assays = pd.DataFrame({**PLACES, "Au_ppm": 2.0, "Au_Q": signs, "Cu": 4.0, "Cu_Q": signs[::-1]})
    samples = xmg.read_samples(assays, censored="half")
    close([samples.Au_ppm, samples.Cu], [[1, 2, 2], [4, 4, 2]])
    with warned("op marks limits, which may be those of Cu and Au"):
        xmg.read_samples(pd.DataFrame({**PLACES, "Au": 2, "op": signs, "Cu": 4}), censored="half")
    weathered = pd.DataFrame({**PLACES, "Cu": 4.0, "Weathering_flag": ["U", "W", "U"]})
    close(xmg.read_samples(weathered, censored="half").Cu, 4)


def test_qualifiers_count_in_drill_tables_too():
    collar = pd.DataFrame({"Hole": ["A"], "X": 0, "Y": 0, "Z": 0})
    assay = pd.DataFrame({"Hole": "A", "From": [0, 1], "To": [1, 2], "Q": ["<", ""], "Au": 0.2})
    close(xmg.read_drillholes(collar, None, assay, censored="half").Au, [0.1, 0.2])


def test_missing_by_column():
    text = "x,y,Au,SG,Note\n0,0,0,0,1\n1,0,lost it,2.5,-1\n2,5,-1,-1,2\n"
    with warned("missing values"):
        samples = from_text(text, missing={"sg": [0, -1], "*": "lost it"}, use=["SG"])
    close([samples.Au, samples.SG], [[0, np.nan, -1], [np.nan, 2.5, np.nan]])
    with refused("no column 'Cu' for missing"):
        from_text(text, missing={"Cu": 0})
    succeeds("init", "s.csv", "--value", "SG", "--missing", "SG=0", "--missing", "SG=-1")
    assert 'missing = { SG = ["0", "-1"] }' in next(Path().glob("*.toml")).read_text()


def test_advice_on_a_code_spares_the_columns_where_it_is_a_value():
    rows = "".join(f"{i},{i % 3},{i or -9},{i - 10}\n" for i in range(14))
    with warned(r"Au is -9 in 1 rows.*missing=\{'Au': -9.0\}"):
        from_text("x,y,Au,Temp\n" + rows)


def test_a_row_of_data_is_no_header_for_holding_e001_and_n():
    Path("assay.csv").write_text("Hole,From,To,Au,Repeated\nE001,0,1,0.5,N\nE001,1,2,0.7,N\n")
    collar = pd.DataFrame({"Hole": ["E001"], "X": 0, "Y": 0, "Z": 0})
    close(xmg.read_drillholes(collar, None, "assay.csv").Au, [0.5, 0.7])
    close(xmg.read_drillholes(collar, None, "assay.csv", header={"intervals": 1}).Au, [0.5, 0.7])
    assert list(from_text("x,y,2001,2002\n0,0,1,2\n5,5,3,4\n")) == ["2001", "2002"]


def test_the_header_can_be_named():
    text = 'x,y,of the "origin\n100,200,0\n\neast;north;Au\n1;2;3\n4;5;6\n'
    close(from_text(text, header=4).Au, [3, 6])
    with refused("nothing on line 3"):
        from_text(text, header=3)
    close(from_text("E1,1,2,N\nE2,3,4,N\n", header=False, x=2, y=3).x, [1, 3])
    fails("--header", "run", "s.csv")
