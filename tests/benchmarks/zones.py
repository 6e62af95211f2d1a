"""Totals by zone: accuracy, speed and memory (Linux). The first case takes a quarter of an hour."""

import numpy as np
import pandas as pd
import shapely

import xmg
from tests import zone_studies
from tests.benchmarks.common import one_thread, race, show
from tests.benchmarks.scaling import peak
from tests.support import located
from tests.veins import Vein

SIDE = 10_000.0
MODEL = xmg.Model([xmg.Spherical(0.85, 1200)], 0.15)
ASKED = {"quantiles": [0.05, 0.5, 0.95], "cutoffs": [1, 2]}


def soil():
    random = np.random.default_rng(0)
    samples = located(random.uniform(0, SIDE, (2000, 2)), random.lognormal(size=2000))
    return xmg.MultiGaussian.fit(samples.to_dataset(), "v", model=MODEL, method="universal")


def cells(count):
    axis = count, SIDE / count / 2, SIDE / count
    return xmg.grid(x=axis, y=axis)


def parcels(count):
    field = shapely.box(0, 0, SIDE, SIDE)
    centres = shapely.multipoints(np.random.default_rng(1).uniform(0, SIDE, (count, 2)))
    return dict(
        enumerate(shapely.get_parts(shapely.voronoi_polygons(centres, extend_to=field)) & field)
    )


def accuracy():
    show("against closed forms, 1,000 realizations, 10 seeds:", "worst mean; sd: RMS; in 5%")
    runs = [(name, case, None) for name, case in zone_studies.CASES.items()]
    for name, case, block in [*runs, ("blocks", runs[0][1], True)]:
        errors = pd.concat([case.errors(seed=seed, block=block) for seed in range(10)])
        rms, close = (errors.sd**2).mean() ** 0.5, (errors.sd.abs() < 0.05).mean()
        show(name, f"{errors['mean'].abs().max():.3f}; {rms:.1%}; {close:.0%}")
    for samples in (120, 40):
        held = np.array([zone_studies.parcels_held(seed, samples) for seed in range(50)])
        found = f"{held[:, :-1].mean():.1%}; {held[:, -1].mean():.0%}"
        show(f"{samples} samples: 90% holds of 1,000 parcels; of 50 fields", found, "85% to 95%")


def veins():
    worst, held = np.zeros(2), []
    for seed, dip in enumerate([0, 15, 30, 45, 60, 75, 85] * 2):
        vein, asked = Vein(dip, seed), {"quantiles": [0.1, 0.9], "cutoffs": [0, 1]}
        large, small = (vein.estimate(vein.grid(step), **asked) for step in (10, 2))
        ratios = xmg.grade_tonnage(large).metal / xmg.grade_tonnage(small).metal
        worst = np.maximum(worst, abs(ratios.values - 1))
        true, (low, high) = vein.true_means(vein.grid(10)), large.local_quantile.values
        held += ((low < true) & (true < high))[np.isfinite(true + low)].tolist()
    show(
        "a 2 m vein in 10 m and 2 m cells: metal; that above 1",
        "{:.1%}; {:.1%}".format(*worst),
        "3%",
    )
    show(
        f"the 80% interval holds, of {len(held):,} partial cells",
        f"{np.mean(held):.1%}",
        "75% to 86%",
    )


def speed():
    fitted, grid, many = soil(), cells(400), parcels(500)
    whole = {"all": shapely.box(0, 0, SIDE, SIDE)}

    def by_hand():
        drawn = fitted.simulate(grid, realizations=200, seed=0, method="spectral")
        return drawn.mean(["x", "y"]).compute()

    one, several, blocks, peer = race(
        lambda: fitted.aggregate(grid, whole, **ASKED).compute(),
        lambda: fitted.aggregate(grid, many, **ASKED).compute(),
        lambda: fitted.aggregate(grid, whole, block=True, **ASKED).compute(),
        by_hand,
        repeats=3,
    )
    show("160,000 cells, 200 realizations: one zone; 500 (s)", f"{one:.1f}; {several:.1f}")
    show("500 zones, times one", f"{several / one:.2f}", "at most 1.5")
    show("blocks, times points", f"{blocks / one:.2f}")
    show("one zone, times the mean of spectral realizations", f"{one / peer:.2f}")


def memory():
    fitted, zones = soil(), parcels(5000)
    most, took = peak(lambda: fitted.aggregate(cells(3163), zones, **ASKED).compute())
    show(
        "5,000 parcels on ten million cells: seconds; a worker's MB",
        f"{took:.0f}; {most:.0f}",
        "under 1000",
    )


if __name__ == "__main__":
    memory()
    one_thread()
    speed()
    accuracy()
    veins()
