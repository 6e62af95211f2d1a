"""Sums over the cells of a result, by domain and class, in one pass."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xmg.blockmodel.domains import Domains
from xmg.blockmodel.masks import Mask
from xmg.compute import graph
from xmg.core.checks import Array, positive
from xmg.core.errors import InputError
from xmg.core.names import DOMAIN, FILLED, SHARE, VARIABLE
from xmg.core.types import PerCell
from xmg.core.values import pick
from xmg.resources.grade_tonnage import cell_volumes, densities
from xmg.space.targets import Target

ALL = "all"
Density = float | PerCell | Mapping[str, float]


def by_variable(post: xr.Dataset, name: str) -> xr.Variable:
    """With `variable` first, also where there is only one, and the cells last."""
    array = pick(post, name)
    cells = Target.of(post).dims
    if extra := set(array.dims) - {*cells, VARIABLE, "cutoff"}:
        raise InputError(f"{name} has a dimension {extra.pop()!r}. Select one of its labels.")
    lead = [VARIABLE, "cutoff"] if name.endswith("_above") else [VARIABLE]
    return array.variable.set_dims([*lead, *cells])


def variable_names(post: xr.Dataset) -> list[str]:
    if VARIABLE in post.coords:
        return list(map(str, np.atleast_1d(post[VARIABLE].values)))
    return [post.attrs.get("xmg_post", {}).get("variable") or "value"]


def domains_in(post: xr.Dataset) -> Domains | None:
    return Domains.of_target(post, DOMAIN) if DOMAIN in post.variables else None


def density_by_domain(density: Mapping[str, float], domains: Domains | None) -> xr.DataArray:
    if domains is None:
        raise InputError("density is by domain, and there are no domains. Give one number.")
    given = {str(name): value for name, value in density.items()}
    if lacking := [name for name in domains.codes if name not in given]:
        raise InputError(f"density has no number for the domain {lacking[0]}. Add one.")
    parts = [domains.inside(name) * positive(given[name], "density") for name in domains.codes]
    field = sum(parts[1:], parts[0]).where(domains.field.notnull())
    return xr.DataArray(field)


@dataclass(frozen=True)
class Tally:
    volume: xr.Variable  # of each cell's part that counts, whether it has an estimate or not
    density: xr.Variable | float
    estimated: xr.Variable
    groupings: Sequence[Domains | None]
    chunks: graph.Chunks

    @classmethod
    def of(
        cls,
        post: xr.Dataset,
        density: Density | None,
        mask: PerCell | None,
        groupings: Sequence[Domains | None],
    ) -> "Tally":
        """`mask` takes the place of any share that is larger."""
        means = by_variable(post, "local_mean")
        cells = Target.of(post)
        estimated = means.notnull().any(VARIABLE)
        chunks = estimated.chunks or cells.chunks("auto")
        volume = xr.ones_like(estimated, float) * cell_volumes(post)
        if mask is not None:
            given = Mask.of(mask, post)
            share = xr.Variable(cells.dims, given.wanted) if given.share is None else given.share
            whole = cell_volumes(post.drop_vars([SHARE, FILLED], errors="ignore"))
            volume = np.minimum(volume, share * whole)  # type: ignore[assignment]
        if isinstance(density, Mapping):
            density = density_by_domain(density, domains_in(post))
        own = 1.0 if density is None else densities(density, post)
        return cls(volume, own, estimated, groupings, chunks)

    @property
    def mass(self) -> xr.Variable:
        return self.volume * self.density

    @property
    def labels(self) -> list[list[str]]:
        """Of each grouping's axis in the sums: its names, then the cells in none."""
        return [[*(each.codes if each else ()), ""] for each in self.groupings]

    def sums(self, **quantities: xr.Variable) -> dict[str, Array]:
        """Each with its leading dimensions, then an axis for each grouping. NaN counts as 0."""
        dims = self.estimated.dims
        blank = self.estimated & (self.volume > 0) & self.mass.isnull()
        arrays = {n: q.transpose(..., *dims) for n, q in {**quantities, "": blank}.items()}
        fields = [each.field.transpose(*dims).data for each in self.groupings if each]
        job = _Sums(tuple(tuple(each.codes.values()) for each in self.groupings if each))
        rows = graph.summed("tally", job, self.chunks, *fields, *(a.data for a in arrays.values()))
        if count := int(rows[-1].sum()):
            raise InputError(f"density is blank in {count:,} cells with an estimate. Fill them in.")
        leads = {name: array.shape[: array.ndim - len(dims)] for name, array in arrays.items()}
        parts = np.split(rows, np.cumsum([math.prod(lead) for lead in leads.values()]))
        shape = [len(labels) for labels in self.labels]
        return {n: part.reshape((*leads[n], *shape)) for n, part in zip(quantities, parts)}


@dataclass(frozen=True)
class _Sums:
    codes: tuple[tuple[float, ...], ...]  # of each grouping, whose fields are the first inputs

    def __call__(self, *inputs: Array) -> Array:
        size = inputs[-1].size
        groups = np.zeros(size, int)
        for codes, field in zip(self.codes, inputs):
            place = np.full(size, len(codes))
            for number, code in enumerate(codes):
                place[field.ravel() == code] = number
            groups = groups * (len(codes) + 1) + place
        count = math.prod(len(codes) + 1 for codes in self.codes)
        rows = (row for array in inputs[len(self.codes) :] for row in array.reshape(-1, size))
        return np.array([np.bincount(groups, np.nan_to_num(row), count) for row in rows])
