"""A variable's unit and long name: where they come from, and where they reach."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmg
from tests.support import close, refused, same, succeeds, warned
from xmg.core.headers import header_of
from xmg.core.units import factor_and_offset, unit_of

RANDOM = np.random.default_rng(0)
PLACES = pd.DataFrame(RANDOM.uniform(0, 1000, (60, 2)), columns=["X", "Y"])
VALUES = np.exp(np.sin(PLACES.X / 200) + 0.3 * RANDOM.normal(size=60)).round(3)
MICRO = np.arange(60) % 3 == 0
LAB = PLACES.assign(Result=np.where(MICRO, 1000, 1) * VALUES, Units=np.where(MICRO, "µg/l", "MG/L"))
MODEL = xmg.Model([xmg.Spherical(0.8, 400)], nugget=0.2)
GRID = xmg.grid(x=(5, 100, 200), y=(5, 100, 200))


@pytest.mark.parametrize(
    ("source", "target", "factor", "offset"),
    [
        ("ug/L", "mg l-1", 1e-3, 0),
        ("Mg/L", "g.m-3", 1, 0),
        ("ppb", "g/t", 1e-3, 0),
        ("oz/ton", "ppm", 34.2857143, 0),
        ("°F", "degrees_Celsius", 5 / 9, -160 / 9),
        ("K", "C", 1, -273.15),
        ("fraction", "%", 100, 0),
        ("1000 metre", "yd", 1093.6132983, 0),
    ],
)
def test_units_convert_in_any_usual_spelling(source, target, factor, offset):
    close(factor_and_offset(source, target), (factor, offset), 1e-9, 1e-8)


def test_what_is_ambiguous_or_is_arithmetic_is_no_unit():
    assert [unit_of(text) for text in ("ppt", "pH", "dB", "m**9**9**9", "9**9**9")] == [None] * 5
    assert factor_and_offset("mg/L", "mg/kg") is None


def test_headers_state_units_and_methods_are_none():
    expected = {
        "Sand (%)": "%", "Au_ppm": "ppm", "Cu%": "%", "Au_gpt": "g/t", "Zn_mg_kg": "mg/kg",
        "Zn [mg/kg dry]": "mg/kg", "Temp (°C)": "degC", "air_temperature_c": "degC",
        "P (hPa)": "hPa", "Au (FA)": None, "Cu (min)": None, "Cu_t": None, "Exch_Mg": None,
        "log_Au_ppm": None, "Ratio (Cu/Zn)": None, "vitamin_c": None,
        "Temp\uff08°C\uff09": "degC",
    }  # fmt: skip
    assert {name: header_of(name).units for name in expected} == expected


def test_rows_in_several_units_are_converted_with_their_limits():
    read = xmg.read_samples(LAB.assign(MDL=np.where(MICRO, 10, 0.01), Depth=3.0))
    close([read.Result, read.MDL, read.Depth], [VALUES, [0.01] * 60, [3] * 60], 1e-12)
    assert (read.Result.units, set(read.Units.values)) == ("mg/L", {"mg/L"})
    close(xmg.read_samples(LAB, units={"Result": "ug/L"}).Result, 1000 * VALUES, 1e-9)
    limited = LAB.astype({"Result": object})
    limited.loc[[0, 3], "Result"] = "<20", "bdl"
    read = xmg.read_samples(limited, censored="below", detection_limit=0.05)
    close(read.Result[[0, 3]], [0.02, 0.05])
    with refused("row 4: Result is below a limit that is not stated"), warned("only one"):
        xmg.read_samples(limited, censored="below")


@pytest.mark.parametrize(
    ("unit", "fault"), [("mg/kg", "cannot be converted"), ("NTU", "cannot be"), ("", "is blank")]
)
def test_a_row_that_cannot_be_converted_is_refused_if_it_is_used(unit, fault):
    table = LAB.assign(Units=LAB.Units.mask(LAB.index == 7, unit), Cu_ppm=1.0)
    with refused(f"row 8: Units .*{fault}"):
        xmg.read_samples(table)
    assert xmg.read_samples(table, use="Cu_ppm").Cu_ppm.units == "ppm"


def test_units_of_rock_and_of_other_analytes_convert_nothing():
    rock = xmg.read_samples(PLACES.assign(Cu=VALUES, Unit=np.where(MICRO, "Km", "Qal")))
    assert rock.Cu.attrs == {}
    with warned("taken as those of Zn, and not of Cu"):
        xmg.read_samples(PLACES.assign(Cu=LAB.Result, Zn=1.0, Units=LAB.Units))
    long = LAB.assign(Analyte=np.where(MICRO, "Hg", "Cu"))
    with warned("several Analytes.*where="):
        close(xmg.read_samples(long).Result, LAB.Result)
    assert xmg.read_samples(long, where={"Analyte": "Hg"}).Result.units == "µg/L"
    two = PLACES.assign(Cu=LAB.Result, Cu_unit=LAB.Units, Zn=VALUES, Zn_unit="%")
    read = xmg.read_samples(two)
    assert (read.Cu.units, read.Zn.units) == ("mg/L", "%")
    close(read.Cu, read.Zn, 1e-12)


def test_the_unit_and_the_long_name_reach_results_and_saved_models():
    samples = xmg.read_samples(PLACES.assign(**{"Dissolved zinc (mg/L)": VALUES}))
    xmg.MultiGaussian.fit(samples, "Dissolved zinc (mg/L)", model=MODEL).save("model.json")
    fitted = xmg.MultiGaussian.load("model.json")
    drawn = fitted.simulate(GRID, realizations=3, seed=1)
    for post in (fitted.predict(GRID, cutoffs=[1]), xmg.postsim(drawn, cutoffs=[1])):
        assert post.local_mean.long_name == "local mean of Dissolved zinc"
        names = "local_mean", "local_variance", "cutoff", "prob_above"
        assert [post[name].units for name in names] == ["mg/L", "(mg/L)^2", "mg/L", "1"]
        curve = xmg.grade_tonnage(post)
        assert curve.cutoff.units == curve.grade.units == "mg/L"
    post = fitted.predict(GRID)
    assert "Dissolved zinc (mg/L)" in xmg.resource_table(post)
    assert fitted.validate().rmse.units == xmg.check_table(post, fitted).units[0] == "mg/L"


@pytest.mark.parametrize("steps", [None, ["pca"]])
def test_several_variables_each_keep_their_own_unit(steps):
    scores = np.array([np.sin(PLACES.X / 200), np.cos(PLACES.Y / 200)]) + np.random.default_rng(
        1
    ).normal(0, 0.4, (2, 60))
    samples = xmg.read_samples(PLACES.assign(Cu_pct=5 + scores[0], Au_gpt=9 + scores[1]))
    fitted = xmg.MultiGaussian.fit(samples, ["Cu_pct", "Au_gpt"], steps=steps)
    fitted.save("model.json")
    post = xmg.MultiGaussian.load("model.json").predict(GRID, cutoffs=[9], cutoff_on="Au_gpt")
    post.mg.to_zarr("post.zarr")
    post = xmg.open_zarr("post.zarr")
    assert post.cutoff.units == "g/t"
    row = xmg.resource_table(post, density=1).iloc[0]
    close(row["Cu_pct metal (t)"], 1e6 * row.Cu_pct / 100, 0, 1e-9)
    close(row["Au_gpt metal (oz)"], 1e6 * row.Au_gpt / 31.1034768, 0, 1e-9)
    for name in ("local_mean", "sd"):
        ax = xmg.plot.grid_map(post, name, variable="Au_gpt")
        assert ax.child_axes[0].get_ylabel() == "g/t"


def test_values_errors_and_truths_in_another_unit_are_converted():
    samples = xmg.read_samples(PLACES.assign(Zn_ppm=VALUES, sd_ppm=0.2, sd_ppb=200, sd_pct=5))
    in_ppb = (1000 * samples.Zn_ppm).assign_attrs(units="ppb")
    table = xmg.NormalScore.fit(samples.Zn_ppm, smooth=True)
    close(table.forward(in_ppb), table.forward(samples.Zn_ppm), 1e-6)
    first, second = (
        xmg.MultiGaussian.fit(samples, "Zn_ppm", model=MODEL, error=name).krige(samples)
        for name in ("sd_ppm", "sd_ppb")
    )
    same(first, second)
    close(
        *(xmg.validation_summary(first, table, observed=v).rmse for v in (in_ppb, samples.Zn_ppm))
    )
    with refused("may be relative"):
        xmg.MultiGaussian.fit(samples, "Zn_ppm", error="sd_pct")
    with warned("Zn_ppm is in mg/L, and is needed in ppm"):
        table.forward(samples.Zn_ppm.assign_attrs(units="mg/L"))


@pytest.mark.slow
def test_the_flag_and_the_recipe_name_the_unit():
    LAB.to_csv("lab.csv", index=False)
    printed = succeeds("run", "lab.csv", "--value", "Result", "--units", "ug/L", "-o", "out")
    assert "Result is in ug/L" in printed
    assert "Result (ug/L) above" in printed
    assert "typical error of" in (page := Path("out/report.html").read_text())
    assert page.count("ug/L") > 8
    close(xr.open_zarr("out/post.zarr").local_mean.mean(), 1000 * VALUES.mean(), 0, 0.1)
    succeeds("init", "lab.csv", "--value", "Result", "--units", "Result=mg/L")
    recipe = Path("lab.toml").read_text().replace("[samples]", '[samples]\nlong_name = "zinc"')
    Path("lab.toml").write_text(recipe)
    assert xmg.run("lab.toml").local_mean.attrs.items() >= {
        ("long_name", "local mean of zinc"),
        ("units", "mg/L"),
    }
    with warned("says that it is in ppm, and is taken as %"):
        xmg.read_samples(PLACES.assign(Cu_ppm=VALUES), units={"Cu_ppm": "%"})
