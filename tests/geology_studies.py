"""Deposits with a known truth: a folded vein, a gradual contact, and rock types under cover."""

from typing import NamedTuple

import numpy as np
import xarray as xr

import xmg
from tests import oracles
from tests.support import located, places, public, quiet
from xmg.geometry.meshes.mesh import Mesh


def field(points, ranges, seed, smooth=False):
    """A standard Gaussian one, with an exponential covariance or a Gaussian one."""
    random = np.random.default_rng(seed)
    waves = random.normal(size=(400, 3)) / np.resize(ranges, 3)
    waves = waves * 6**0.5 if smooth else 3 * waves / np.abs(random.normal(size=(400, 1)))
    phases = (points @ waves.T + random.uniform(0, 2 * np.pi, 400)).astype(np.float32)
    return np.cos(phases).sum(axis=-1).astype(float) * np.sqrt(2 / 400)


def drilled(plan, depths):
    """The points of vertical holes, and each one's hole."""
    points = np.column_stack([plan.repeat(len(depths), axis=0), np.tile(depths, len(plan))])
    return points, np.arange(len(plan)).repeat(len(depths))


def pattern(counts, spacing, seed):
    nodes = np.indices(counts).reshape(2, -1).T
    return spacing * (nodes + np.random.default_rng([seed, 1]).uniform(0.3, 0.7, nodes.shape))


class FoldedVein(NamedTuple):
    """Banded and 6 m thick, with holes every 30 m. Its own frame is that of the unfolded vein."""

    seed: int = 0
    dip: float = 0.0
    amplitude: float = 60.0
    holes: tuple = (15, 8)

    def height(self, x):
        return self.amplitude * np.sin(2 * np.pi * x / 300)

    def placed(self, own):
        cos, sin = np.cos(np.radians(self.dip)), np.sin(np.radians(self.dip))
        folded = own + np.outer(self.height(own[:, 0]), [0, 0, 1])
        return folded @ np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]]) + [5e5, 7e6, 300]

    def _grades(self, own, stream, **coords):
        noise = np.random.default_rng([self.seed, stream]).normal(size=len(own))
        scores = 0.9**0.5 * field(own, (150, 150, 6), self.seed) + 0.1**0.5 * noise
        return located(self.placed(own), 10 + scores, "Au", **coords).to_dataset()

    def samples(self):
        own, holes = drilled(pattern(self.holes, 30, self.seed), np.arange(6) - 2.5)
        return self._grades(own, 2, hole=holes)

    def truth(self, count=1500):
        high = [*(30 * np.array(self.holes) - 15), 3]
        return self._grades(
            np.random.default_rng(self.seed).uniform([15, 15, -3], high, (count, 3)), 3
        )

    def mesh(self):
        along = np.linspace(-30, 30 * self.holes[0] + 30, 171)
        ends = (-30, 30 * self.holes[1] + 30)
        vertices = self.placed(np.array([(x, y, 0) for x in along for y in ends]))
        first = 2 * np.arange(len(along) - 1)[:, None]
        return Mesh(vertices, np.vstack([first + np.array([0, 2, 1]), first + np.array([1, 2, 3])]))

    def r_squared(self, follow):
        truth = self.truth()
        with quiet():
            estimate = xmg.MultiGaussian.fit(self.samples(), "Au", follow=follow).predict(truth)
        return float(1 - ((estimate.local_mean - truth.Au) ** 2).mean() / truth.Au.var())


class GradualContact(NamedTuple):
    """In plan. The mean of Cu rises through the contact at x = 200, and that of Au jumps there."""

    seed: int = 0
    count: int = 260

    def grades(self, points, noise=0.0):
        copper = field(points, 150, self.seed) * 0.95**0.5 + noise
        gold = 0.5 * copper + 0.75**0.5 * field(points, 150, self.seed + 1000)
        across = points[..., 0] - 200
        return np.exp(0.5 * copper + 0.3 * np.tanh(across / 40)), np.exp(0.5 * gold + (across > 0))

    def samples(self):
        random = np.random.default_rng([self.seed, 1])
        points = random.uniform(0, [400, 600, 0], (self.count, 3))
        copper, gold = self.grades(points, 0.05**0.5 * random.normal(size=self.count))
        table = located(points[:, :2], copper, "Cu").to_dataset()
        return table.assign(Au=("sample", gold), rock=xr.where(table.x > 200, "east", "west"))

    def blocks(self):
        """Within 20 m of the contact, with their true means."""
        grid = xmg.grid(x=(4, 185, 10), y=(60, 5, 10))
        points = places(grid)[:, None] + oracles.block_points((10, 10), (5, 5))
        true = self.grades(points)[0].mean(axis=1) * np.exp(0.25 * 0.05 / 2)
        rock = xr.where(grid.x > 200, "east", "west")
        return grid.assign(rock=rock, Cu=(("y", "x"), true.reshape(60, 4)))

    def scores(self, soft):
        """The blocks' mean squared error, and the proportion that their 80% intervals hold."""
        blocks = self.blocks()
        with quiet():
            fitted = xmg.MultiGaussian.fit(self.samples(), "Cu", domain="rock", soft=soft)
            post = fitted.predict(blocks, block=True, quantiles=[0.1, 0.9]).compute()
        low, high = post.local_quantile
        is_held = (low < blocks.Cu) & (blocks.Cu < high)
        return float(((post.local_mean - blocks.Cu) ** 2).mean()), float(is_held.mean())


class Intrusion(NamedTuple):
    """A rich porphyry in lean rock, with thin dykes, under 12 m of cover that follows the hills."""

    seed: int = 0
    holes: tuple = (6, 6)

    @staticmethod
    def height(x, y):
        return 150 + 25 * np.sin(x / 60) + 0.05 * y

    def rock(self, points):
        names = np.where(field(points, 220, self.seed, smooth=True) > 0.3, "porphyry", "host")
        is_dyke = np.abs(field(points, (150, 600, 600), self.seed + 1, smooth=True)) < 0.08
        is_cover = self.height(*points.T[:2]) - points[:, 2] < 12
        return np.where(is_cover, "cover", np.where(is_dyke, "dyke", names)).astype(object)

    def grades(self, points):
        rock, grades = self.rock(points), np.empty(len(points))
        for number, (name, median) in enumerate(
            {"cover": 0.1, "dyke": 0.05, "host": 0.3, "porphyry": 1.2}.items()
        ):
            scores = field(points[rock == name], 60, [self.seed, number])
            grades[rock == name] = median * np.exp(0.4 * scores)
        return grades

    def samples(self):
        points, holes = drilled(pattern(self.holes, 50, self.seed), -np.arange(3, 120, 6.0))
        points[:, 2] += self.height(*points.T[:2])
        table = located(points, self.grades(points), "Cu", hole=holes).to_dataset()
        return table.assign(rock=("sample", self.rock(points)))

    def ground(self):
        plan = xmg.grid(x=(10 * self.holes[0] + 1, 0, 5), y=(10 * self.holes[1] + 1, 0, 5))
        return self.height(plan.x, plan.y).transpose("y", "x").drop_attrs(deep=False)

    def grid(self, step=(20, 20, 8)):
        sides = (*(50 * np.array(self.holes)), 144)
        first = np.divide(step, 2) + np.array([0, 0, 48])
        return xmg.grid(**{n: (int(s // d), f, d) for n, s, f, d in zip("xyz", sides, first, step)})

    def categories(self, grid, **options):
        """Under the ground, with the depth as a covariate."""
        rock, depth = self.samples().rock, xmg.depth_below(self.ground(), grid)
        rock = rock.assign_coords(depth=xmg.depth_below(self.ground(), rock))
        mask = ((depth > 0) & (depth < 120)).compute()
        cells = grid.assign(depth=depth)
        return xmg.predict_categories(rock, cells, covariates=["depth"], mask=mask, **options)

    def totals_held(self, realizations=100):
        """Whether 80% intervals hold the metal of nine panels, with drawn domains and without; and
        the volume of each domain.
        """
        grid = self.grid()
        with quiet():
            cells = self.categories(grid).compute()
            model = xmg.Model([xmg.Exponential(1, 60)])
            options = {"model": model, "method": "universal", "search": xmg.Search(16)}
            fitted = xmg.MultiGaussian.fit(self.samples(), "Cu", domain="rock", **options)
            fixed = cells[["domain"]].copy(deep=True)
            del fixed.domain.attrs["xmg_logged"]
            panels = (grid.x // 100 * 3 + grid.y // 100).rename("panel")
            true = cells.domain.copy(data=self.grades(places(grid)).reshape(cells.domain.shape))
            true = true.where(cells.domain.notnull()).sum("z").groupby(panels).sum() * 20 * 20 * 8
            held = []
            for target in (cells, fixed):
                totals = fitted.aggregate(
                    target, panels, quantiles=[0.1, 0.9], realizations=realizations
                )
                low, high = totals.metal_quantile.values
                held.append((low < true.values) & (true.values < high))
            volumes = fitted.aggregate(
                cells, "domain", quantiles=[0.1, 0.9], realizations=realizations
            )
            low, high = volumes.tonnage_quantile.values
        rock = self.rock(places(grid))[cells.domain.notnull().values.ravel()]
        true = (rock == volumes.zone.values[:, None]).sum(axis=1) * 20 * 20 * 8
        return [*map(np.mean, held), np.mean((low < true) & (true < high))]


def wolfpass_rock():
    """The logged composites, with their depths below the collars; and those."""
    samples = public("data/wolfpass/rock_composites.csv")
    collars = public("data/wolfpass/Wolfpass_collar.csv")
    ground = xr.Dataset(coords={name: collars[name] for name in "xyz"})
    depth = xmg.depth_below(ground, samples)
    return samples.rock.assign_coords(depth=depth, fold=samples.fold), ground
