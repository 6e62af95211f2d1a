"""Values of cells whose domains are in doubt: each realization draws the domains, and then those.

A cell takes the domain with the largest sum of its log probability and a Gumbel variable, which
gives each its probability exactly. The Gumbel variables come from standardised errors of kriging,
so that they agree between nearby cells, and less so where drilling lies between them.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

from xmg.blockmodel.block_model import BlockModel
from xmg.core.checks import Array
from xmg.core.errors import listing, warn
from xmg.geometry.cell_parts import CellParts
from xmg.kriging.categories.logs import left_out_together
from xmg.kriging.conditioning_data import ConditioningData
from xmg.kriging.plan import KrigingPlan
from xmg.kriging.support import Placement, Support
from xmg.samples.sample_set import SampleSet
from xmg.search.neighbourhood import Search
from xmg.simulation.cell_values import CellValues, DomainValues, Slab, ValuesJob
from xmg.simulation.field import TREND, stream
from xmg.simulation.kriging_errors import KrigingErrors, stratified
from xmg.space.targets import Cells
from xmg.variography.model import Model, main_anisotropy
from xmg.variography.structures import Matern

_NEIGHBOURS = 16
_PER_HOLE = 4
# Over the number of holes: the part of the errors that all cells share, since their probabilities
# were calibrated on those holes.
_CALIBRATION = 4.0


@dataclass(frozen=True)
class DomainDraws:
    plan: KrigingPlan
    errors: KrigingErrors
    shared: float  # the correlation between any two cells
    shifts: Array  # (domain, realization): standard normals, which all the cells share

    @classmethod
    def of(
        cls, logged: xr.DataArray, names: Sequence[str], model: Model, seed: int, realizations: int
    ) -> "DomainDraws":
        """Only the locations and the holes of `logged` count. `model` is the indicators'."""
        samples = SampleSet.of(logged).merged("mean")
        zeros = np.zeros((len(samples.rows), len(names)))
        samples = replace(samples, values=zeros, names=tuple(names), limits=None)
        search = Search(_NEIGHBOURS, max_per_hole=None if samples.holes is None else _PER_HOLE)
        plan = KrigingPlan.of(
            ConditioningData(samples, None, {}), _latent(model), search, "simple", 0.0
        )
        errors = KrigingErrors(plan, tuple(names), seed, realizations)
        shared = min(_CALIBRATION / (left_out_together(samples).max() + 1), 0.5)
        shifts = stratified(stream(seed, TREND), (len(names), realizations))
        return cls(plan, errors, shared, shifts[np.argsort(np.argsort(names))])

    def __call__(self, locations: Array, chances: Array) -> Array:
        """From probabilities as (domain, cell), each one's position as (cell, realization)."""
        centres = locations - self.plan.centre
        sd = np.sqrt(self.plan.krige(centres, small=True)["kriging_variance"])
        errors = self.errors(Placement(np.arange(len(centres)), centres), None)
        local = errors / np.where(sd > 0, sd, np.inf)[..., None]
        standard = (1 - self.shared) ** 0.5 * local + self.shared**0.5 * self.shifts[:, None]
        gumbel = -np.log(-log_ndtr(np.clip(standard, -8, 8)))
        return (np.log(np.nan_to_num(chances) + 1e-300)[..., None] + gumbel).argmax(axis=0)


def _latent(indicators: Model) -> Model:
    """Contacts are surfaces only where what is truncated is smooth, and so of a shorter range."""
    if not indicators.structures:
        return Model([], 1.0)
    ranges, angles = main_anisotropy(indicators)
    return Model([Matern(1.0, [length / 2 for length in ranges], angles)], 1e-3)


@dataclass(frozen=True)
class DrawnDomainValues:
    """A job for the cells that the block model gives to one domain, whose estimates they keep.

    It is called with the covariates, and then with each domain's probability.
    """

    jobs: list[DomainValues]
    assigned: int
    draws: DomainDraws

    @property
    def support(self) -> Support | None:
        return self.jobs[self.assigned].support

    def cut_to(self, parts: CellParts) -> "DrawnDomainValues":
        return replace(self, jobs=[job.cut_to(parts) for job in self.jobs])

    def __call__(self, cells: Cells, covariates: Sequence[Array]) -> Iterator[Slab]:
        count = len(self.jobs)
        covariates, chances = covariates[:-count], np.array(covariates[-count:])
        index = np.arange(cells.count) if cells.index is None else cells.index
        for slab in self.jobs[self.assigned](cells, covariates):
            locations = replace(cells, index=index[slab.cells]).locations()
            domains = self.draws(locations, chances[:, slab.cells])
            domains[~(chances[:, slab.cells].sum(axis=0) > 0)] = self.assigned
            draws, drawn = slab.draws.copy(), np.full(domains.shape, self.assigned)
            for position, job in enumerate(self.jobs):
                rows = np.flatnonzero((domains == position).any(axis=1))
                if position == self.assigned or not rows.size:
                    continue
                rows = rows[np.argsort(slab.cells[rows])]
                wanted = slab.cells[rows]
                own_fields = [values[..., wanted] for values in covariates]
                for other in job(replace(cells, index=index[wanted]), own_fields):
                    at = rows[other.cells]
                    is_drawn = domains[at] == position
                    draws[:, at] = np.where(is_drawn, other.draws, draws[:, at])
                    drawn[at] = np.where(is_drawn, position, drawn[at])
            yield Slab(slab.cells, slab.expected, draws, drawn)


def drawable(blocks: BlockModel, fitted: Sequence[str | None]) -> dict[str, xr.Variable]:
    """The probabilities of those of the fitted domains that are to be drawn; or none."""
    logged = blocks.domains and blocks.domains.logged
    if not logged or logged.probabilities is None:
        return {}
    by_name = logged.on_cells(blocks.source)
    chances = {name: by_name[name] for name in map(str, fitted) if name in by_name}
    return chances if set(blocks.domain_names) <= set(chances) else {}


def with_drawn_domains(
    values: CellValues, jobs: list[DomainValues], chances: Mapping[str, xr.Variable],
    samples: xr.DataArray, seed: int,
) -> CellValues:  # fmt: skip
    """`jobs` are those of the domains in `chances`. Only the samples' locations count."""
    domains, names = values.blocks.domains, tuple(chances)
    assert domains is not None and domains.logged is not None
    model = Model.from_dict(json.loads(domains.logged.model))
    draws = DomainDraws.of(samples, names, model, seed, values.realizations)
    drawing: dict[str | None, ValuesJob] = {
        name: DrawnDomainValues(jobs, at, draws) for at, name in enumerate(names)
    }
    fields = [*values.covariates, *(field.data for field in chances.values())]
    return replace(values, jobs=drawing, covariates=fields, drawn_domains=names)


def warn_of_undrawn(blocks: BlockModel) -> None:
    if blocks.domains is None or blocks.domains.logged is None:
        return
    if blocks.domains.logged.probabilities is None:
        warn(
            "The domains were predicted from logs, but their probabilities are not at hand, so the "
            "intervals leave out the doubt about the geology. Give the whole result of "
            "predict_categories as the target."
        )
    elif empty := blocks.domains.empty:
        warn(
            f"The domain {listing(empty)} has no samples, so it is never drawn, and the intervals "
            "leave out the doubt about where it lies. Merge it with another, or give it grades."
        )
