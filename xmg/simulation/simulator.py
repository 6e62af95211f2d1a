"""Checks a request for simulation, and makes the lazy realizations of each field."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from xmg.blockmodel.masks import Mask
from xmg.compute import graph
from xmg.core.checks import MAX_CHUNKS, MAX_NEIGHBOURS, Array, check_count, choice, instance, whole
from xmg.core.errors import InputError
from xmg.core.names import REALIZATION
from xmg.kriging.stability import stabilised
from xmg.kriging.system import check_size
from xmg.samples.duplicates import resolution
from xmg.samples.sample_set import SampleSet
from xmg.search.finder import check_search
from xmg.search.neighbourhood import Search, search_arguments
from xmg.simulation.field import Field, Fixed
from xmg.simulation.sequential import Sequential, batch_size
from xmg.simulation.spectral import MOST_AT_ONCE, Spectral, with_long_rows
from xmg.space.targets import Target
from xmg.variography.algebra import check_model_dimension
from xmg.variography.model import Model


@dataclass(frozen=True)
class Simulator:
    target: Target
    search: Search
    seed: int
    method: str
    shared_path: bool
    chunks: graph.Chunks  # realizations first
    mask: Any

    @classmethod
    def of(
        cls, target: Any, search: Search | None, realizations: Any, seed: Any, method: str,
        shared_path: bool, mask: Mask, chunks: Any,
    ) -> "Simulator":  # fmt: skip
        if seed is None:
            raise InputError(
                "Simulation needs a seed, so that it can be repeated. Pass seed=1, say."
            )
        count = whole(realizations, "realizations", 1, 10**6)
        cells = Target.in_lengths(target)
        instance(search := Search() if search is None else search, Search, "search")
        size = math.prod(cells.shape)
        check_count(count, size, "realizations")
        if choice(method, "method", ("sgs", "spectral")) == "sgs":
            if chunks != "auto":
                raise InputError(
                    'A sequential realization is one chunk. Drop chunks, or use "spectral".'
                )
            batch = batch_size(size, shared_path)
            blocks = graph.regular(cells.shape, cells.shape)
        else:
            blocks = cells.chunks(chunks, min(count, 8))
            if chunks == "auto" and cells.is_straight:
                blocks = with_long_rows(blocks)
            batch = int(np.clip(2**21 // math.prod(map(max, blocks)), 1, MOST_AT_ONCE))
        tasks = math.ceil(count / batch) * math.prod(map(len, blocks))
        if tasks > MAX_CHUNKS:
            raise InputError(
                f"{count:,} realizations of {size:,} cells make {tasks:,} blocks, and the limit is "
                f"{MAX_CHUNKS:,}. Ask for fewer realizations, or give a larger step or chunks."
            )
        blocks = graph.regular([batch], [count]) + blocks
        return cls(
            cells, search, whole(seed, "seed", 0), method, bool(shared_path), blocks, mask.wanted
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
        return Field(
            points - centre,
            holes,
            Fixed(values),
            model,
            search,
            mean,
            centre,
            fine,
            _spacing(self.target, points) if self.method == "spectral" else math.inf,
            self.seed,
            stream,
        )

    def realize(self, field: Field) -> Any:
        """A Dask array of (realization, *cells)."""
        job: Callable[..., dict[str, Array]]
        if self.method == "sgs":
            job = Sequential(field, self.target, self.shared_path)
        else:
            job = Spectral(field, self.target, self.chunks[0])
        masks = [] if self.mask is None else [self.repeated(self.mask)]
        return self.mapped("simulate", job, *masks)

    def mapped(self, label: str, job: Callable[..., dict[str, Array]], *inputs: Any) -> Any:
        """The "values" that a job gives for each block of (realization, *cells)."""
        return graph.map_chunks(label, job, self.chunks, {"values": ((), float)}, *inputs)["values"]

    def repeated(self, per_cell: Any) -> Any:
        """For each realization, without taking any room."""
        shape = (sum(self.chunks[0]), *self.target.shape)
        return np.broadcast_to(graph.as_lazy(per_cell, self.chunks[1:]), shape)

    def labelled(self, values: Any, source: Any) -> xr.DataArray:
        coords = {REALIZATION: np.arange(sum(self.chunks[0])), **self.target.coords(source)}
        return xr.DataArray(values, coords, (REALIZATION, *self.target.dims))

    def attrs(self, used: list[Model]) -> dict[str, Any]:
        models = [model.to_dict() for model in used]
        return {
            "xmg_model": models[0] if len(models) == 1 else models,
            "xmg_search": search_arguments(self.search),
            "xmg_simulation": {
                "method": self.method,
                "seed": self.seed,
                "shared_path": self.shared_path,
            },
        }


def _spacing(target: Target, samples: Array) -> float:
    """A grid's smallest step; for points, the distance within which a tenth have a neighbour."""
    spacings = [math.inf]
    clouds = [samples]
    if target.is_straight:
        spacings += [np.diff(np.unique(axis)).min(initial=math.inf) for axis in target.columns]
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
