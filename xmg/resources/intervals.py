"""The intervals of a resource table: quantiles of each row's tonnes, grade and metal."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel, TargetLike
from xmg.blockmodel.boundaries import Masks
from xmg.blockmodel.domains import Domains
from xmg.compute import graph
from xmg.core.checks import Array, Lengths, Numbers
from xmg.core.errors import InputError, Message, advice, amended, listing, silenced
from xmg.core.metadata import DOMAIN, RESOLVED, SHARE, VARIABLE, ResultRecord, variable_names
from xmg.geometry.envelope import Envelope
from xmg.post.equivalent import CutoffOn
from xmg.post.multivariate.postmvmg import Cutoffs
from xmg.post.request import RequestedStatistics
from xmg.resources.centring import Draws
from xmg.resources.totals import by_variable, combined_groups, group_labels
from xmg.resources.zone_statistics import drawn_above, drawn_means, drawn_totals
from xmg.resources.zone_sums import ZoneSums, layout_for, sums_by_zone
from xmg.resources.zones import Zones
from xmg.simulation.cell_values import CellValues
from xmg.simulation.drawn_domains import warn_of_undrawn
from xmg.space.targets import Target
from xmg.transforms.contract import FittedModel

_AGREEMENT = 0.005  # between the table's metal and that of the model which draws


class ModelOfTotals(FittedModel):
    """A fitted model that can draw its cells together."""

    @abc.abstractmethod
    def _block_model(self, target: TargetLike, mask: Masks | None) -> BlockModel: ...

    @abc.abstractmethod
    def _values_of(
        self, blocks: BlockModel, block: bool | Lengths | None,
        discretisation: int | Sequence[int] | None, cutoffs: Cutoffs, cutoff_on: CutoffOn | None,
        realizations: int, seed: int,
    ) -> CellValues: ...  # fmt: skip


@dataclass(frozen=True)
class IntervalRequest:
    fitted: ModelOfTotals
    target: TargetLike | None  # that the results were predicted on
    quantiles: Array
    realizations: int
    seed: int

    @classmethod
    def of(
        cls, fitted: ModelOfTotals | None, target: TargetLike | None, quantiles: Numbers,
        realizations: int, seed: int,
    ) -> "IntervalRequest | None":  # fmt: skip
        levels = RequestedStatistics.of(quantiles, (), ()).quantiles
        if not levels.size and fitted is None and target is None:
            return None
        if not isinstance(fitted, ModelOfTotals) or not levels.size:
            raise InputError(
                advice("Intervals need {quantiles} and {fitted}, ", quantiles=[0.1, 0.9]),
                "the MultiGaussian that gave these results. Give both.",
            )
        return cls(fitted, target, levels, realizations, seed)

    def values(self, post: xr.Dataset, blocks: BlockModel) -> CellValues:
        """Of the cells of `post`, each weighted as in the table's block model."""
        record = ResultRecord.of(post)
        if record.post.get("method") == "simulation":
            raise InputError("These are statistics of realizations. Give those to grade_tonnage.")
        estimated = by_variable(post, "local_mean").notnull().any(VARIABLE)
        mask = estimated if blocks.mask is None else blocks.mask * estimated
        support = record.kriging.get("block"), record.kriging.get("discretisation")
        cutoffs = post["cutoff"].values if "prob_above" in post else ()
        selection = cutoffs, record.equivalent or record.cutoff_on
        target, remedy = self.target, ""
        if target is None:
            target, remedy = _cells_of(post), " Give what the results were predicted on as target."
        with silenced(), amended(lambda message: Message(message, remedy)):  # predict has warned
            cells = self.fitted._block_model(target, None)
            _check_cells(cells.source, post)
            carried = Envelope.carried_by(post.coords.get(SHARE))
            envelope = cells.envelope if carried.is_empty else carried
            cells = replace(cells, mask=mask, density=blocks.density, envelope=envelope)
            drawing = self.realizations, self.seed
            values = self.fitted._values_of(cells, *support, *selection, *drawing)
        warn_of_undrawn(cells)
        return values


def _cells_of(post: xr.Dataset) -> xr.Dataset:
    if DOMAIN not in post.variables:
        return post
    return post.assign({DOMAIN: post[DOMAIN].assign_attrs({RESOLVED: "true"}).variable})


def _check_cells(target: xr.Dataset | xr.DataArray, post: xr.Dataset) -> None:
    first, second = Target.as_given(target), Target.as_given(post)
    alike = (first.dims, first.shape, first.ndim) == (second.dims, second.shape, second.ndim)
    if not alike or not np.allclose(np.hstack(first.columns), np.hstack(second.columns), 1e-9):
        raise InputError("target has other cells than the results. Select the same ones of both.")


class Quantiles(NamedTuple):
    """Each is (variable, ..., quantile)."""

    mass: Array
    grade: Array
    metal: Array


@dataclass(frozen=True)
class Intervals:
    levels: Array
    sums: ZoneSums  # each begins with (domain, class)
    variables: list[int]  # those of the table, among those of the sums
    bounds: Array

    @classmethod
    def of(
        cls, request: IntervalRequest, post: xr.Dataset, blocks: BlockModel,
        groupings: Sequence[Domains | None], selections: Sequence[str], metal: Array,
    ) -> "Intervals":  # fmt: skip
        """`metal` is the table's own, as (variable, domain, class)."""
        values = request.values(post, blocks)
        names = variable_names(post) if values.names else []
        if unknown := [name for name in names if name not in (values.names or ())]:
            raise InputError(
                f"The fitted model has no {listing(unknown)}. Give the one of these results."
            )
        variables = [list(values.names or ()).index(name) for name in names] or [0]
        numbers, shape = combined_groups(groupings)
        zones = Zones.numbered(numbers, group_labels(groupings[0]), shape[1])
        layout = layout_for(values, True, selections)
        (columns,) = graph.computed(sums_by_zone(values, zones, layout))
        by_zone = layout.views(columns.T)
        sums = ZoneSums(*(array.reshape(*shape, *array.shape[1:]) for array in by_zone))
        misfit = np.abs(np.moveaxis(sums.metal[..., variables], -1, 0) - metal).sum(axis=(1, 2))
        if (misfit > _AGREEMENT * np.abs(metal).sum(axis=(1, 2))).any():
            raise InputError(
                "The fitted model does not give these results again, so its intervals would not be "
                "theirs. Give the model that they came from, and as target the block model with "
                "its covariates and its solids."
            )
        return cls(request.quantiles, sums, variables, values.bounds)

    def of_group(
        self, domains: slice, classes: slice | list[int], selection: int
    ) -> tuple[Quantiles, Quantiles]:
        """Those of all its material; and those of what is above each cutoff."""
        sums = ZoneSums(*(array[domains][:, classes].sum(axis=(0, 1))[None] for array in self.sums))
        grade = drawn_means(sums, self.bounds).quantiles(self.levels)[0, self.variables]
        whole = Quantiles(np.full(grade.shape, sums.mass[0]), grade, grade * sums.mass[0])
        above, ore, ore_metal = drawn_above(sums), sums.drawn_above, sums.drawn_metal_above
        if sums.draws_domains:
            size, content = (draws.quantiles(self.levels)[0] for draws in drawn_totals(sums))
            whole = Quantiles(np.broadcast_to(size, grade.shape), grade, content[self.variables])
            ore, ore_metal = (draws.values for draws in above)
        reported = 0, selection, self.variables
        mass, metal = (draws.quantiles(self.levels)[reported] for draws in above)
        # A realization with nothing above a cutoff has no grade there.
        ore = ore[reported]
        grades = ore_metal[reported] / np.where(ore > 0, ore, np.nan)
        weights = (ore > 0) / np.maximum((ore > 0).sum(axis=-1, keepdims=True), 1)
        return whole, Quantiles(mass, Draws(grades, weights).quantiles(self.levels), metal)
