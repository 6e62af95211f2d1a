"""PostMVMG: local statistics of several variables, through any chain of transforms."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xmg.core import graph
from xmg.core.checks import Array, choice, whole
from xmg.core.errors import InputError, warn
from xmg.core.names import OTHER, VARIABLE, labelled, provenance
from xmg.core.once import Once
from xmg.core.values import match, names_of, pick
from xmg.post.conditions import Condition, position
from xmg.post.covariances import checked
from xmg.post.inputs import check_scores, warn_of_kriging
from xmg.post.point_sets import point_set
from xmg.post.request import ABOVE, Request, levels
from xmg.post.sampled import Sampled, dropped_factors
from xmg.post.unsampled import Unsampled, needs_no_sampling
from xmg.transforms.base import label
from xmg.transforms.chain import as_chain
from xmg.transforms.marginals import Marginals

_ENTRIES = 2**17  # of covariance matrices, at a time


def postmvmg(
    kriged: xr.Dataset,
    chain: Any,
    *,
    quantiles: Any = (),
    cutoffs: Any = None,
    within: Any = (),
    method: str = "auto",
    points: int = 1024,
    replicates: int = 1,
    seed: int = 0,
    keep: Any = None,
    condition: Any = None,
) -> xr.Dataset:
    """Back-transform each cell's joint distribution: lazily on Dask input, else at once.

    Parameters
    ----------
    kriged : Dataset
        `kriging_mean` along `variable`, with `kriging_covariance` or else `kriging_variance`.
    chain : Chain, or one transform
    quantiles, within : list of float
        As for `postmg`, for every variable.
    cutoffs : mapping or list, optional
        Such as ``{"Ni": [1.0]}``. The `cutoff` dimension holds them all, and a variable is NaN at
        those of the others. A list is for every variable.
    method : {"auto", "qmc", "mc", "gauss-hermite"}
        "auto" needs no sampling for linear steps after at most one normal score, unless there are
        bounds or `keep`. Otherwise it is "qmc": whitened Sobol points. "mc" is plain random points.
    points : int
        In each replicate. Gauss-Hermite takes the largest product rule with no more.
    replicates : int
        Above 1, sampled results include the `standard_error` of the mean.
    seed : int
    keep : callable or mapping, optional
        Points that it refuses are left out, as are those beyond a step's bounds. A function gets
        an array of (point, variable) in original units, which also gives columns by name:
        ``lambda z: z["Ni"] + z["Fe"] < 60``. A mapping holds open ranges: ``{"Ni": (1, None)}``.
    condition : callable or mapping, optional
        In the same form. Its probability is `prob_joint`, which is always sampled.

    Returns
    -------
    Dataset
        What `postmg` gives, along `variable`; `local_covariance`; and, where points can be left
        out, the share `accepted`. A cell with none is NaN.

    Examples
    --------
    >>> kriged = xr.Dataset({"kriging_mean": ("variable", [4, 2])})
    >>> kriged["kriging_variance"] = "variable", [1, 3]
    >>> xmg.postmvmg(kriged, xmg.Linear([[1, 1], [1, -1]])).local_covariance.values
    array([[ 1. , -0.5],
           [-0.5,  1. ]])
    """
    chain = as_chain(chain)
    means, spread = _inputs(kriged)
    given, factors = names_of(means), means.sizes[VARIABLE]
    order = match(given, factors, chain.factors, chain._counts[1] or factors, "The chain")
    count = len(chain._inverse(np.full((factors, 1), np.nan)))
    names = chain._relabel(given, count, inverse=True)
    own = _cutoffs(cutoffs, names, count)
    request = Request.of(quantiles, list(dict.fromkeys(np.concatenate(own).tolist())), within)
    if isinstance(cutoffs, Mapping):
        request = replace(request, cutoffs=np.sort(request.cutoffs))
    requests = [replace(request, cutoffs=each) for each in own]
    keep, condition = (
        Condition.of(c, names, count, n) for c, n in ((keep, "keep"), (condition, "condition"))
    )
    numbers = whole(points, "points", 2), whole(replicates, "replicates"), whole(seed, "seed", 0)
    direct = choice(method, "method", ("auto", "qmc", "mc", "gauss-hermite")) == "auto"
    method, direct = (
        "qmc" if direct else method,
        direct and keep is None and needs_no_sampling(chain),
    )
    warn_of_kriging(kriged.attrs, unit_sill=isinstance(chain._steps[-1], Marginals))

    outputs = {name: (VARIABLE, *dims) for name, dims in request.outputs.items()}
    outputs["local_covariance"] = (VARIABLE, OTHER)
    routes: list[Any] = [Unsampled(chain, requests)] if direct else []
    if not direct or condition:
        chosen = point_set(method, factors + dropped_factors(chain), *numbers)
        asked = [Request.of((), (), ())] * count if direct else requests
        routes.insert(0, Sampled(chain, asked, *chosen, replicates, keep, condition))
        outputs.update({"prob_joint": ()} if condition else {})
        outputs.update({"accepted": ()} if routes[0].rejects else {})
        outputs.update({"standard_error": (VARIABLE,)} if replicates > 1 and not direct else {})

    labels = np.array(names, object) if names else np.arange(count)
    coords = {**request.coords, VARIABLE: labels, OTHER: labels}
    shapes = {name: tuple(len(coords[dim]) for dim in dims) for name, dims in outputs.items()}
    slots = [[request.cutoffs.tolist().index(cutoff) for cutoff in each] for each in own]
    called = [label(given, index) for index in order]
    job = _Job(routes, order, called, isinstance(chain._steps[-1], Marginals), shapes, slots)
    whole_dims = [dim for dim in (VARIABLE, OTHER) if dim in spread.dims]
    result = graph.map_cells(
        "postmvmg", job, [(means, [VARIABLE]), (spread, whole_dims)], outputs, coords
    )
    if not names:
        result = result.drop_vars([VARIABLE, OTHER])
    record = {"method": "unsampled" if direct else method, "support": "point"}
    return labelled(result, chain._units, **provenance(kriged), xmg_post=record)


def _inputs(kriged: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    means = pick(kriged, "kriging_mean")
    spread = pick(
        kriged, "kriging_covariance" if "kriging_covariance" in kriged else "kriging_variance"
    )
    if VARIABLE not in means.dims:
        return means.expand_dims(VARIABLE), spread.expand_dims(VARIABLE)
    if "kriging_covariance" in kriged:
        if spread.sizes.get(OTHER) != means.sizes[VARIABLE]:
            raise InputError(
                f"kriging_covariance needs {OTHER} to match {VARIABLE}. Select both alike."
            )
        others = tuple(map(str, spread[OTHER].values)) if OTHER in spread.coords else None
        size = means.sizes[VARIABLE]
        order = match(others, size, names_of(means), size, "kriging_mean")
        spread = spread if order == sorted(order) else spread.isel({OTHER: order})
    return means, spread


def _cutoffs(cutoffs: Any, names: tuple[str, ...] | None, count: int) -> list[Array]:
    if not isinstance(cutoffs, Mapping):
        return [levels(cutoffs, "cutoffs")] * count
    own = {position(name, names, count, "cutoffs"): each for name, each in cutoffs.items()}
    return [levels(own.get(v), "cutoffs") for v in range(count)]


def _lock() -> threading.Lock:
    return threading.Lock()


@dataclass(frozen=True)
class _Job:
    routes: list[Any]  # a later one overrules an earlier one
    order: list[int]
    names: list[str]
    scores: bool
    shapes: dict[str, tuple[int, ...]]
    slots: list[list[int]]  # where each variable's cutoffs go
    warned: Once[threading.Lock] = field(default_factory=lambda: Once(_lock), compare=False)

    def __call__(self, means: Array, spread: Array) -> dict[str, Array]:
        results = {
            name: np.full((*shape, means.shape[1]), np.nan) for name, shape in self.shapes.items()
        }
        step = max(_ENTRIES // len(self.slots) ** 2, 64)
        for start in range(0, means.shape[1], step):
            cells: Any = slice(start, start + step)
            m = means[:, cells][self.order].astype(float, copy=False)
            s = spread[..., cells][np.ix_(*[self.order] * (spread.ndim - 1))].astype(
                float, copy=False
            )
            known = ~(np.isnan(m).any(axis=0) | np.isnan(s).reshape(-1, m.shape[1]).any(axis=0))
            if not known.all():
                cells, m, s = start + np.flatnonzero(known), m[:, known], s[..., known]
            if known.any():
                self._fill(results, cells, m, checked(s, self.names))
        if (
            "accepted" in results
            and (results["accepted"] == 0).any()
            and self.warned().acquire(False)
        ):
            warn(
                "Some cells have no accepted point, and are NaN. Widen the bounds, or loosen keep."
            )
        return results

    def _fill(self, results: dict[str, Array], cells: Any, means: Array, covariance: Array) -> None:
        if self.scores:
            check_scores(means)
        for route in self.routes:
            each, joint = route(means, covariance)
            for name in joint.keys() & results.keys():
                results[name][..., cells] = joint[name]
            for v, found in enumerate(each):
                for name, array in found.items():
                    if name in ABOVE:
                        for slot, row in zip(self.slots[v], array):
                            results[name][v, slot, cells] = row
                    else:
                        results[name][v][..., cells] = array
