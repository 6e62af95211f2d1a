"""The benchmark case in the compiled peers of the `bench` extra, each on one thread.

They get z times 10, which makes the model isotropic, and a tree is part of each one's time.
"""

import importlib.util

import numpy as np

from tests.benchmarks.common import show

STRETCH = np.array([1, 1, 10])


def installed(*names):
    for name in names:
        if importlib.util.find_spec(name) is None:
            show(f"{name} is not installed (the bench extra)", "skipped")
        else:
            yield name


def sample_points(values):
    return np.transpose([values.x, values.y, values.z]) * STRETCH


def cell_points(grid):
    z, y, x = np.meshgrid(grid.z, grid.y, grid.x, indexing="ij")
    return np.column_stack([x.ravel(), y.ravel(), z.ravel()]) * STRETCH


def _boitata_model(neighbours):
    import boitata

    search = boitata.Search(1e5, max_samples=neighbours)
    return boitata.Variogram([("exponential", 1.0, 200.0)]), search


def _boitata(points, values, cells):
    import boitata

    fitted = boitata.SimpleKriging(*_boitata_model(40)).fit(points, values)
    return fitted.predict(cells, return_variance=True)


def _krigekit(points, values, cells):
    import krigekit

    job = krigekit.Kriging(ndim=3, unbias=0)
    job.set_obs(1, points, values)
    job.set_grid(cells)
    job.set_vgm(1, 1, "exp", sill=1.0, a_major=200.0)
    job.set_search(1, nmax=40)
    job.solve(nthread=1)
    return job.get_results()


def _pyinterp(points, values, cells):
    """It gives no variance."""
    import pyinterp

    tree = pyinterp.RTree3D()
    tree.packing(points, values)
    model = {"covariance_model": "matern_12", "sigma": 1.0, "lambda_": 200 / 3}
    return pyinterp.kriging(tree, cells, k=40, num_threads=1, **model)[:1]


KRIGING = {"boitata": _boitata, "krigekit": _krigekit, "pyinterp": _pyinterp}


def boitata_simulation(values, grid, quantiles, cutoffs):
    import boitata

    counts = [grid.sizes[axis] for axis in "xyz"]
    steps = [float(grid[axis][1] - grid[axis][0]) for axis in "xyz"] * STRETCH
    blocks = boitata.BlockModel((0, 0, 0), steps, counts)
    fitted = boitata.SGS(*_boitata_model(24)).fit(sample_points(values), values.values)
    return fitted.simulate(blocks, n=100, quantiles=quantiles, cutoffs=cutoffs, path="shared")
