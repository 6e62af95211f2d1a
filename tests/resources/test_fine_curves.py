"""Curves that are read between their cutoffs, against the statistics at just those cutoffs."""

import functools

import numpy as np
import pytest
import xarray as xr

import xmg
from tests.support import close, quiet
from xmg.blockmodel.block_model import BlockModel
from xmg.post.statistics import local_statistics
from xmg.resources.between_cutoffs import filled_in
from xmg.resources.fine_curves import FineCurves
from xmg.resources.reporting_units import ReportingUnits

pytestmark = pytest.mark.slow

MODEL = xmg.Model([xmg.Exponential(0.9, 250)], 0.1)
GRID = xmg.grid(x=(25, 20, 40), y=(20, 20, 40))


@functools.cache
def samples():
    gold = xmg.datasets.clustered().samples.gold
    noise = np.random.default_rng(0).normal(size=gold.size)
    rock = xr.where(gold.x > 700, "rich", "poor")
    return xr.Dataset({"gold": gold, "silver": 8 * gold**0.5 * np.exp(noise / 3), "rock": rock})


def fit(value="gold", data=None, **options):
    return xmg.MultiGaussian.fit(samples() if data is None else data, value, **options)


def in_domains():
    """One is small, and twenty times as rich."""
    data = samples().assign(gold=samples().gold * xr.where(samples().rock == "rich", 20, 1))
    rock = xr.where(GRID.x > 900, "rich", "poor").where(GRID.y > 100, "")
    return fit(data=data, domain="rock", model=MODEL).krige, {"target": GRID.assign(rock=rock)}


def with_values(change):
    return fit(data=samples().assign(gold=change(samples().gold)), model=MODEL).krige, {}


CASES = {
    "blocks": lambda: (fit(model=MODEL).krige, {"block": True}),
    "domains": in_domains,
    "zeros and a cap": lambda: with_values(lambda gold: (gold - 0.5).clip(0, 4)),
    "a narrow range": lambda: with_values(lambda gold: 1000 + np.log(gold)),
    "several": lambda: (fit(["gold", "silver"], model=MODEL).krige, {}),
}


def between(curve, fitted, cutoffs):
    """Each group's tonnage and metal, as (group, variable, cutoff)."""
    dense = filled_in(curve, fitted)[["tonnage", "metal"]].reset_coords(drop=True)
    return dense.interp(cutoff=cutoffs)


@pytest.mark.parametrize(
    ("case", "cutoff_on"),
    [
        *((case, None) for case in CASES),
        ("several", "silver"),
        ("several", {"gold": 1, "silver": 0.1}),
    ],
)
def test_any_cutoff_is_within_half_a_percent(case, cutoff_on):
    with quiet():
        krige, options = CASES[case]()
        fitted = krige.__self__
        kriged = krige(options.pop("target", GRID), chunks=10, **options).compute().chunk(x=10)
    how = {} if cutoff_on is None else {"cutoff_on": cutoff_on}
    post = local_statistics(kriged, fitted, **how)
    classes = xr.where(GRID.y > 400, "north", "south").broadcast_like(GRID)
    density = (2 + GRID.x / 1000).broadcast_like(GRID)
    blocks = BlockModel.of_result(post, None, post.get("domain")).with_metric_density(density)
    units = ReportingUnits.of(post, blocks, None, None)
    curves = FineCurves(kriged, fitted, post, how, units).of_cells(blocks, classes, None)
    assert len(curves) == (2 if case == "several" and cutoff_on is None else 1)

    curve = curves[-1]
    positions = np.random.default_rng(1).uniform(0, curve.sizes["cutoff"] - 1, 24)
    cutoffs = np.interp(positions, range(curve.sizes["cutoff"]), curve.cutoff)
    cutoffs = np.unique([float(f"{cutoff:.6g}") for cutoff in cutoffs]).clip(
        *curve.cutoff[[0, -1]].values
    )
    exact = local_statistics(kriged.compute(), fitted, cutoffs=np.unique(cutoffs), **how)
    if "variable" in exact.dims:
        exact = exact.sel(variable=curve["variable"].values)
    read, checked = between(curve, fitted, exact.cutoff.values), 0
    for row in range(curve.sizes["row"]):
        domain, name = curve.domain.item(row), curve.resource_class.item(row)
        mass = 1600 * density * ((classes == name) | (name == "all"))
        if domain != "all":
            mass = mass * (kriged.domain == kriged.xmg_domains[domain]["code"])
        tonnes, metal = (
            (mass * exact[key])
            .sum(["x", "y"])
            .transpose(..., "cutoff")
            .values.reshape(-1, exact.cutoff.size)
            for key in ("prob_above", "metal_above")
        )
        sums = read.isel(group=curve.members.values[row]).sum("group")
        is_much = tonnes[0] > 0.02 * float(
            mass.where(exact.local_mean.notnull()).sum(["x", "y"]).max()
        )
        close(sums.tonnage.values[:, is_much], tonnes[:, is_much], 0, 0.005)
        grades = (sums.metal / sums.tonnage).values
        close(grades[:, is_much], metal[:, is_much] / tonnes[:, is_much], 0, 0.005)
        checked += is_much.sum()
    assert checked > 30
