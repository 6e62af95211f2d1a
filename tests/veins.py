"""A thin, dipping vein with a known truth, to estimate in cells of any size."""

from typing import NamedTuple

import numpy as np

import xmg
from tests.geometry.shapes import box
from tests.support import located
from xmg.geometry.meshes.mesh import Mesh

SIDE, THICKNESS = 120.0, 2.0
RANGES, NUGGET, SIGMA = (80.0, 80.0, 6.0), 0.1, 1.0


class Vein(NamedTuple):
    """It strikes north. Its own frame runs down the dip, along the strike, and across it."""

    dip: float
    seed: int = 0

    @property
    def axes(self):
        cos, sin = np.cos(np.radians(self.dip)), np.sin(np.radians(self.dip))
        return np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])

    @property
    def solid(self):
        vertices, faces = box((0, 0, 0), (SIDE, SIDE, THICKNESS))
        return Mesh(vertices @ self.axes, faces)

    @property
    def model(self):
        return xmg.Model([xmg.Exponential(1 - NUGGET, RANGES, (90, -self.dip, 0))], NUGGET)

    def scores(self, inside):
        """Without the nugget, at points in its own frame."""
        random = np.random.default_rng(self.seed)
        waves = 3 * random.normal(size=(600, 3)) / np.abs(random.normal(size=(600, 1))) / RANGES
        phases = random.uniform(0, 2 * np.pi, 600)
        cosines = np.cos((inside @ waves.T + phases).astype(np.float32))
        return cosines.sum(axis=1) * np.sqrt(2 * (1 - NUGGET) / 600)

    def samples(self):
        """The scores of four samples in each hole of a pattern of 15 m."""
        random = np.random.default_rng([self.seed, 1])
        holes = 15 * (np.indices((8, 8)).reshape(2, -1).T + random.uniform(0.2, 0.8, (64, 2)))
        inside = np.column_stack([holes.repeat(4, axis=0), np.tile([0.25, 0.75, 1.25, 1.75], 64)])
        scores = self.scores(inside) + NUGGET**0.5 * random.normal(size=len(inside))
        return located(inside @ self.axes, scores, "Au")

    def grid(self, step):
        low, high = self.solid.bounds
        first = 10 * np.floor(low / 10)
        counts = np.ceil((high - first) / step).astype(int)
        return xmg.grid(**dict(zip("xyz", zip(counts, first + step / 2, [step] * 3))))

    def true_means(self, grid, count=60_000):
        """Of the vein's own part of each cell, from random points in it."""
        inside = np.random.default_rng(2).uniform(0, (SIDE, SIDE, THICKNESS), (count, 3))
        grades = np.exp(SIGMA * self.scores(inside) + SIGMA**2 * NUGGET / 2)
        step = float(grid.y[1] - grid.y[0])
        edges = [np.append(grid[n] - step / 2, grid[n][-1] + step / 2) for n in "zyx"]
        points = (inside @ self.axes)[:, ::-1]
        metal, counts = (np.histogramdd(points, edges, weights=w)[0] for w in (grades, None))
        return metal / np.where(counts >= 20, counts, np.nan)

    def estimate(self, grid, **asked):
        """With the true model and the true table."""
        scores = np.linspace(-6, 6, 601)
        table = xmg.NormalScore(np.exp(SIGMA * scores), scores, zmin=0)
        kriged = xmg.krige(self.samples(), grid, self.model, mean=0, mask=self.solid, block=True)
        return xmg.postmg(kriged, table, **asked).compute()
