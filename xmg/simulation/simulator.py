"""Checks a request for simulation, and makes the job of each Gaussian field."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from xmg.compute import graph
from xmg.core import checks
from xmg.core.checks import MAX_CHUNKS, MAX_NEIGHBOURS, Array, ChunkSizes
from xmg.core.errors import InputError, advice
from xmg.core.metadata import ResultRecord
from xmg.kriging.conditioning_data import stabilised
from xmg.kriging.system import check_size
from xmg.samples.duplicates import resolution
from xmg.samples.sample_set import SampleSet
from xmg.search.finder import check_search
from xmg.search.neighbourhood import Search, search_arguments
from xmg.simulation.field import Field, FieldJob, Fixed
from xmg.simulation.sequential import Sequential, batch_size
from xmg.simulation.spectral import MOST_AT_ONCE, Spectral, with_long_rows
from xmg.space.targets import Target, Warp
from xmg.variography.model import Model, check_model_dimension


@dataclass(frozen=True)
class Simulator:
    target: Target
    search: Search
    seed: int
    method: str
    shared_path: bool
    chunks: graph.Chunks  # realizations first

    @classmethod
    def of(
        cls, cells: Target, search: Search | None, realizations: int, seed: int | None, method: str,
        shared_path: bool, chunks: ChunkSizes,
    ) -> "Simulator":  # fmt: skip
        if seed is None:
            remedy = advice("Pass {seed}, say.", seed=1)
            raise InputError("Simulation needs a seed, so that it can be repeated. ", remedy)
        count = checks.whole(realizations, "realizations", 1, 10**6)
        checks.instance(search := Search() if search is None else search, Search, "search")
        size = math.prod(cells.shape)
        checks.check_count(count, size, "realizations")
        if checks.choice(method, "method", ("sgs", "spectral")) == "sgs":
            if chunks != "auto":
                raise InputError(
                    'A sequential realization is one chunk. Drop chunks, or use "spectral".'
                )
            batch = batch_size(size, shared_path)
            chunking = graph.regular(cells.shape, cells.shape)
        else:
            chunking = cells.chunks(chunks, min(count, 8))
            if chunks == "auto" and cells.is_straight:
                chunking = with_long_rows(chunking)
            batch = int(np.clip(2**21 // math.prod(map(max, chunking)), 1, MOST_AT_ONCE))
        tasks = math.ceil(count / batch) * math.prod(map(len, chunking))
        if tasks > MAX_CHUNKS:
            raise InputError(
                f"{count:,} realizations of {size:,} cells make {tasks:,} chunks, and the limit is "
                f"{MAX_CHUNKS:,}. Ask for fewer realizations, or give a larger step or chunks."
            )
        chunking = graph.regular([batch], [count]) + chunking
        return cls(
            cells, search, checks.whole(seed, "seed", 0), method, bool(shared_path), chunking
        )

    def field(self, samples: SampleSet | None, model: Model, mean: float, stream: int) -> Field:
        """Of one variable, conditioned on its samples if there are any."""
        check_model_dimension(model, self.target.ndim)
        check_search(self.search, self.target.ndim, samples is None or samples.holes is not None)
        corner = self.target.points(tuple(slice(0, min(size, 8)) for size in self.target.shape))
        if samples is None:
            points = np.empty((0, 3))
            values = np.empty(0)
            holes = None
            centre = np.zeros(3)
        else:
            points, values = samples.points, samples.values[:, 0] - mean
            holes, centre = samples.holes if self.search.max_per_hole else None, samples.centre
        known = np.vstack([points, corner]) if self.method == "sgs" else points
        model = stabilised(model, np.unique(known, axis=0) - centre, self.search.max_samples)
        if self.method == "spectral":
            check_size(np.ones((len(points), 1), bool), self.search)
        elif (
            not (self.search.max_samples or self.search.radius)
            and len(points) + math.prod(self.target.shape) > MAX_NEIGHBOURS
        ):
            raise InputError("Sequential simulation of so many cells needs max_samples. Set it.")
        fine = resolution(points if len(points) > 1 else np.vstack([points, self.target.bounds()]))
        search = self.search if holes is not None else replace(self.search, max_per_hole=None)
        spacing = _spacing(self.target, points) if self.method == "spectral" else math.inf
        data = points - centre, holes, Fixed(values)
        return Field(*data, model, search, mean, centre, fine, spacing, self.seed, stream)

    def following(self, flattening: Warp | None) -> "Simulator":
        """For samples that have been flattened."""
        return replace(self, target=replace(self.target, flattening=flattening))

    @property
    def batches(self) -> list[range]:
        """The realizations of each chunk."""
        return [range(part.start, part.stop) for _, (part,) in graph.chunk_regions(self.chunks[:1])]

    def job(self, field: Field) -> FieldJob:
        if self.method == "sgs":
            return Sequential(field, self.shared_path)
        return Spectral(field, self.batches)

    def record(self, used: Sequence[Model]) -> ResultRecord:
        models = [model.to_dict() for model in used]
        return ResultRecord(
            model=models[0] if len(models) == 1 else models,
            search=search_arguments(self.search),
            simulation={"method": self.method, "seed": self.seed, "shared_path": self.shared_path},
        )


def _spacing(target: Target, samples: Array) -> float:
    """A grid's smallest step; for points, the distance within which a tenth have a neighbour."""
    spacings = [math.inf]
    clouds = [samples]
    if target.is_straight:
        axes = [*target.columns[:2], *(z * target.z_scale for z in target.columns[2:])]
        spacings += [np.diff(np.unique(axis)).min(initial=math.inf) for axis in axes]
    elif target.is_grid:
        corner = tuple(slice(0, min(size, 32)) for size in target.shape)
        clouds.append(np.unique(target.points(corner), axis=0))
    else:
        clouds.append(np.unique(target.points(target.everything), axis=0))
    for points in clouds:
        if len(points) > 1:
            probes = points[:: -(-len(points) // 10_000)]
            spacings.append(np.quantile(cKDTree(points).query(probes, [2])[0], 0.1))
    return float(min(spacings))
