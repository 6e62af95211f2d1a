import numpy as np
import pandas as pd
from scipy.optimize import brentq

import xmg
from tests.support import close, public, shared


def against_kt3d(found, name, tolerance):
    expected = xmg.read_grid(shared(name), found)
    close(found.kriging_mean, expected.Estimate, tolerance)
    close(found.kriging_variance, expected.EstimationVariance, tolerance)
    return int(found.kriging_mean.isnull().sum())


def test_rainfall():
    scores = public("reference/rain/nscore.out")["Normal Score value"]
    model, search = (
        xmg.Model([xmg.Spherical(0.93, (140, 70), 45)], 0.07),
        xmg.Search(24, 4, (70, 35), 45),
    )
    found = xmg.krige(scores, xmg.grid(x=(85, -160, 4), y=(55, -109.5, 4)), model, search, mean=0)
    assert against_kt3d(found, "reference/rain/kt3d.out", 5.2e-4) == 443  # three decimals


def test_oil_sands():
    values = public("data/oilsands/oilsands.dat", missing=-9).Bitumen.dropna("sample")
    cells = xmg.grid(x=(12, 701.3, 231.7), y=(16, 5103.1, 361.3), z=(8, 151.7, 14.3))
    structures = [
        xmg.Exponential(14, (700, 400, 22), (35, -1, 2)),
        xmg.Spherical(9, (2500, 1400, 45), (120, 0.5, 0)),
    ]
    search = xmg.Search(24, 4, (1500, 900, 40), (35, -1, 2))
    found = xmg.krige(values, cells, xmg.Model(structures, 3), search, method="ordinary")
    assert against_kt3d(found, "reference/oilsands/kt3d.out", 1e-6) == 82


def test_meuse_with_all_samples():
    values, nodes = np.log(public("data/meuse/meuse.csv").zinc), public("data/meuse/meuse_grid.csv")
    model = xmg.Model([xmg.Spherical(0.59060780, 897.0209)], 0.05066243)
    found = xmg.krige(values, nodes, model, xmg.Search(None), method="ordinary").compute()
    lines = shared("data/meuse/gstat_reference.txt").read_text().splitlines()
    for name, start in (("kriging_mean", "var1.pred"), ("kriging_variance", "var1.var")):
        expected = next(line for line in lines if line.startswith(start)).split()[1:7]
        summary = np.insert(np.quantile(found[name], np.linspace(0, 1, 5)), 3, found[name].mean())
        close(summary, np.array(expected, float), 2e-7)


def test_jura_cokriging():
    values = public("data/jura/jura_pred.csv")[["Cd", "Ni", "Zn"]]
    values["Cd"] = values.Cd.where(np.arange(259) % 2 == 0)
    model = xmg.Model(
        [xmg.Spherical([[0.55, 3.4, 12], [3.4, 71, 155], [12, 155, 660]], 1.2)],
        [[0.3, 0.6, 5], [0.6, 11, 20], [5, 20, 220]],
    )
    found = xmg.krige(
        values, public("data/jura/jura_val.csv"), model, xmg.Search(None), mean=[1.3, 20, 75]
    ).compute()
    expected = pd.read_csv(shared("reference/jura/cokriging.csv"))
    for column in expected.columns[2:]:
        first, *rest = column.split(".")
        if first == "cov":
            own = found.kriging_covariance.sel(variable=rest[0], other_variable=rest[1])
        else:
            own = found["kriging_mean" if rest == ["pred"] else "kriging_variance"].sel(
                variable=first
            )
        close(own, expected[column], 0, 1e-8)


def test_meuse_with_a_drift_and_with_a_matern_model():
    samples, nodes = public("data/meuse/meuse.csv"), public("reference/meuse/kriging.csv")
    values = np.log(samples.zinc).assign_coords(root=samples.dist**0.5)
    model = xmg.Model([xmg.Exponential(0.15, 900)], 0.05)
    found = xmg.krige(
        values, nodes.assign(root=nodes.dist**0.5), model, xmg.Search(None), drift=["root"]
    )
    close(found.kriging_mean, nodes.drift_mean, 1e-8)
    close(found.kriging_variance, nodes.drift_variance, 1e-8)
    close(list(found.xmg_kriging["coefficients"].values()), [6.98624, -2.55656], 1e-5)

    practical = 200 * brentq(lambda x: (1 + x) * np.exp(3 - x) - 1, 1, 9, xtol=1e-14)
    model = xmg.Model([xmg.Matern(0.15, practical)], 0.05)
    found = xmg.krige(values, nodes, model, xmg.Search(None), mean=5.9)
    close(found.kriging_mean, nodes.matern_mean, 1e-8)
    close(found.kriging_variance, nodes.matern_variance, 1e-8)
