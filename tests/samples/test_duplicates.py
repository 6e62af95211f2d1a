"""Samples at one location are merged by one rule, whichever way they come in."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmg
from tests.support import close, refused, same, warned

MODEL = xmg.Model([xmg.Spherical(0.9, 250)], 0.1)
ONCE = xmg.datasets.clustered().samples[["gold"]].isel(sample=slice(0, 320, 5))
GRID = xmg.grid_around(ONCE, 100)


def fit(samples, value="gold", **options):
    return xmg.MultiGaussian.fit(samples, value, model=MODEL, weights=None, **options)


def test_errors_combine_as_those_of_a_mean_in_python_and_in_a_recipe():
    readings = [
        ONCE.assign(gold=ONCE.gold * f, sd=0 * ONCE.gold + sd) for f, sd in ((0.9, 0.3), (1.1, 0.4))
    ]
    twice = xr.concat(readings, "sample")
    expected = fit(ONCE.assign(sd=0 * ONCE.gold + 0.25), error="sd").krige(GRID).kriging_variance
    same(fit(twice, error="sd", duplicates="mean").krige(GRID).kriging_variance, expected)
    twice.to_dataframe().to_csv("s.csv", index=False)
    xmg.run({
        "samples": {"file": "s.csv", "value": "gold", "error": "sd", "duplicates": "mean"},
        "model": MODEL,
        "decluster": {"cell": False},
        "grid": {"step": 100},
        "output": {"folder": "out", "report": False},
    })  # fmt: skip
    close(xmg.open_zarr("out/kriged.zarr").kriging_variance, expected)


def test_samples_of_different_domains_are_no_duplicates():
    days = [ONCE.assign(gold=ONCE.gold * day, day=0 * ONCE.gold + day) for day in (1, 2)]
    for rule in ("error", "mean"):
        fitted = fit(xr.concat(days, "sample"), domain="day", duplicates=rule)
        close(fitted.transform[2].z, 2 * fit(ONCE).transform.z)
    with refused("rows 65 and 129 share"):
        fit(xr.concat([*days, days[1].isel(sample=[0])], "sample"), domain="day")


def test_rows_that_hold_different_variables_are_joined():
    both = ONCE.assign(silver=ONCE.gold**0.5 * (2 + np.sin(ONCE.x)))
    apart = xr.concat(
        [both.assign(gold=np.nan * both.gold), both.assign(silver=np.nan * both.gold)], "sample"
    )
    models = {"model": None, "weights": None}
    joined, expected = (
        xmg.MultiGaussian.fit(s, ["gold", "silver"], **models) for s in (apart, both)
    )
    same(joined.predict(GRID), expected.predict(GRID))


TABLE = pd.DataFrame(
    {"x": [0, 0, 10, 20, 30, 7], "y": [0, 0, 5, 9, 1, 2], "zn": [120, 145, 80, 95, 310, 61]}
)


def test_a_code_is_not_averaged_and_whole_grades_are():
    with warned("differ in rock. Codes do not average"):
        merged = xmg.read_samples(TABLE.assign(rock=[1, 2, 1, 2, 2, 1]), duplicates="mean")
    assert (merged.rock[0], merged.zn[0]) == (1, 132.5)


def test_numbers_that_may_be_codes_name_both_readings():
    table = TABLE.assign(geo=[1, 2, 1, 2, 2, 1])
    with warned("geo holds a few whole numbers, which were averaged.*text='geo'"):
        assert xmg.read_samples(table, duplicates="mean").geo[0] == 1.5
    assert xmg.read_samples(table, duplicates="mean", text="geo").geo[0] == "1"


@pytest.mark.parametrize("door", ["krige", "fit"])
def test_a_categorical_covariate_keeps_its_first_code(door):
    samples = ONCE.assign_coords(cover=xr.where(ONCE.y > 400, "wood", "field"))
    samples["gold"] = samples.gold * xr.where(samples.y > 400, 30, 1)
    odd = samples.isel(sample=[0]).assign_coords(cover=("sample", ["bog"]))
    grid = GRID.assign(cover=xr.where(GRID.y + 0 * GRID.x > 400, "wood", "field"))

    def krige(data, **options):
        if door == "fit":
            return fit(data, covariates=["cover"], **options).krige(grid)
        return xmg.krige(data.gold, grid, MODEL, drift=["cover"], **options)

    with warned("differ in cover"):
        same(krige(xr.concat([samples, odd], "sample"), duplicates="mean"), krige(samples))
