"""PostMVMG of three variables, against a vectorised NumPy Monte Carlo."""

import numpy as np
import xarray as xr

import xmg
from tests.benchmarks.common import MODEL, cells, one_thread, race, seconds, show

one_thread()
metals = xmg.datasets.drillholes().samples[["Ni", "Fe", "SiO2"]]
random = np.random.default_rng(0)


def undo(step, x):
    """A step's inverse in plain NumPy, on (variable, cell, point)."""
    if isinstance(step, xmg.PCA):
        return np.tensordot(step.matrix.T, x, 1) + step.center[:, None, None]
    if isinstance(step, xmg.ALR):
        parts = np.exp(x)
        return step.total * parts / (1 + parts.sum(axis=0))
    return np.array([np.interp(row, table.y, table.z) for row, table in zip(x, step)])


def with_numpy(kriged, chain, count=1000):
    """Like xmg, it uses the same points in every cell, and so draws them once."""
    mean, sd = kriged.kriging_mean.values, np.sqrt(kriged.kriging_variance.values)
    points, step = random.normal(size=(3, 1, count)), max(20_000 // count, 1)
    means, variances = [], []
    for start in range(0, mean.shape[1], step):
        x = mean[:, start : start + step, None] + sd[:, start : start + step, None] * points
        for each in reversed(chain.steps):
            x = undo(each, x)
        means.append(x.mean(axis=2))
        centred = (x - means[-1][..., None]).transpose(1, 0, 2)
        variances.append(np.einsum("cvv->vc", centred @ centred.transpose(0, 2, 1) / count))
    return np.hstack(means), np.hstack(variances)


def kriged_factors(chain, count):
    factors = chain.forward(metals)
    models = [
        xmg.Model([xmg.Exponential(sill, MODEL.structures[0].range)])
        for sill in factors.var("sample").values
    ]
    kriged = xmg.krige(factors, cells(count), models).compute()
    return xr.Dataset(
        {
            name: (("variable", "cell"), kriged[name].values.reshape(3, -1))
            for name in ("kriging_mean", "kriging_variance")
        }
    )


def compare(steps, count, target):
    chain = xmg.Chain.fit(metals, steps)
    kriged = kriged_factors(chain, count)
    size = kriged.sizes["cell"]
    some = kriged.isel(cell=slice(None, None, size // 2000))
    times = race(lambda: xmg.postmvmg(kriged, chain), lambda: with_numpy(some, chain))
    own, peer = times / [size, some.sizes["cell"]]
    show(
        f"{len(steps)} steps, {size:,} cells: xmg; NumPy (us a cell)",
        f"{own * 1e6:.2f}; {peer * 1e6:.0f}",
    )
    show("times NumPy", f"{peer / own:.1f}", target)
    return chain, some.isel(cell=slice(None, None, 10)), own


compare(["nscore", "pca"], 317, "at least 200")
chain, some, each_cell = compare(
    [("alr", {"total": 100, "remainder": True}), "nscore", "pca", "nscore"], 70, "at least 8"
)
truth = xmg.postmvmg(some, chain, points=2**18, seed=99)


def error(means):
    return (
        np.mean([((mean - truth.local_mean) ** 2 / truth.local_variance).mean() for mean in means])
        ** 0.5
    )


own, peer = (
    error([xmg.postmvmg(some, chain).local_mean]),
    error(with_numpy(some, chain)[0] for _ in range(20)),
)
show("RMS error of the mean, in local sd: xmg; NumPy", f"{own:.5f}; {peer:.3f}")
show("NumPy's error, times xmg's", f"{peer / own:.0f}", "at least 20")


def variance_error(variances):
    return np.mean([((v / truth.local_variance.values - 1) ** 2).mean() for v in variances]) ** 0.5


def numpy_error(count, repeats):
    return variance_error(with_numpy(some, chain, count)[1] for _ in range(repeats))


own = variance_error(xmg.postmvmg(some, chain, seed=k).local_variance.values for k in range(8))
count = round(1000 * (numpy_error(1000, 100) / own) ** 2)  # its error falls as the root
peer = numpy_error(count, 4)
show(f"RMS error of the variance: xmg; NumPy at {count:,} points", f"{own:.3%}; {peer:.3%}")
few = some.isel(cell=slice(20))
ratio = seconds(lambda: with_numpy(few, chain, count), 3) / 20 / each_cell
ratio *= min(peer / own, 1) ** 2  # if it had more points than it needed
show("times NumPy, at equal error in the variance", f"{ratio:.0f}", "at least 50; goal 200")
