"""The fit to a series of stations: one table, one model of space and time, and all the times."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.densities import with_density_of
from xmg.compute import graph
from xmg.compute.graph import Once
from xmg.core.attributes import attrs_for, labelled
from xmg.core.checks import Array, ChunkSizes, Lengths
from xmg.core.errors import InputError
from xmg.core.metadata import REALIZATION, SIMULATED, SOURCE, TIME, ZONE, ResultRecord
from xmg.core.plain_data import Document
from xmg.core.quantities import Quantity, value_attrs
from xmg.core.sources import source_ids
from xmg.kriging.krige import supports_of
from xmg.kriging.support import Support, range_metrics
from xmg.model.choices import Choice
from xmg.model.series.fitting import ANOMALY, SEASON, SITE
from xmg.post.request import RequestedStatistics
from xmg.post.univariate.conditional import ConditionalDistribution
from xmg.resources.zone_statistics import ZoneStatistics, labelled_totals
from xmg.resources.zones import Zones, ZonesLike
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import sample_spacing
from xmg.search.neighbourhood import Search, search_arguments
from xmg.series import cubes
from xmg.series.clock import Clock
from xmg.series.draws import SeriesDraws
from xmg.series.kriging import Patches, SeriesKriger, neighbours_in_time
from xmg.series.local_variance import SeriesVariance
from xmg.series.observations import Observations
from xmg.series.periods import Periods, by_cell, by_zone, period_outputs
from xmg.series.space_time import SpaceTimeModel
from xmg.series.stations import Columns
from xmg.series.targets import TimedTarget
from xmg.simulation.shared_waves import RUN
from xmg.simulation.variance_ratios import VarianceRatios
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.contract import quantities_from
from xmg.variography.model import Model

_PATCH = 2.0  # spacings of the stations, over which a realization's variance changes


@dataclass(frozen=True)
class SeriesModel:
    columns: Columns
    stations: xr.Dataset  # along `sample`, with the fitted ones first
    clock: Clock
    transform: NormalScore
    weights: xr.DataArray  # of the fitted stations, in the table
    space_time: SpaceTimeModel
    variance: SeriesVariance
    search: Search
    observed: Observations
    variogram: xr.Dataset | None  # of the anomalies
    choices: dict[str, Choice]
    identity: int  # the same for the same fit, whatever times are added to it
    rasters: Mapping[str, xr.DataArray]  # of the covariates that came as maps or cubes
    row_stations: Array | None = None  # of the table that it was fitted to; they are not saved

    @property
    def model(self) -> dict[str, Model]:
        effects = zip((SITE, SEASON), self.space_time.lasting)
        return {
            **{name: effect.model for name, effect in effects},
            ANOMALY: self.space_time.anomaly,
        }

    @property
    def quantities(self) -> Sequence[Quantity]:
        return quantities_from(self.transform)

    @property
    def dates(self) -> Array:
        return self.clock.dates(self.observed.ticks)

    @property
    def fitted_stations(self) -> xr.Dataset:
        return self.stations.isel(sample=slice(len(self.space_time.points)))

    @functools.cached_property
    def station_set(self) -> SampleSet:
        """The fitted stations, for what depends only on where they are."""
        return SampleSet.of(self.fitted_stations.x.rename("The stations"))

    def timed(self, blocks: BlockModel) -> TimedTarget:
        known, time = self.observed.ticks, self.columns.time
        return TimedTarget.of(blocks, self.space_time, self.clock, known, time, self.rasters)

    def kriger(
        self, target: TimedTarget, block: bool | Lengths | None,
        discretisation: int | Sequence[int] | None,
    ) -> SeriesKriger:  # fmt: skip
        model, blocks, models = self.space_time, target.blocks, list(self.model.values())
        support = Support.of(block, discretisation, blocks.source, range_metrics(models))
        self.station_set.check_coverage(blocks.target, support.sizes if support else ())
        if (support := supports_of(support, blocks)[None]) is not None:
            support.check(self.station_set, range_metrics([model.anomaly]), Search(None))
        observed = self.observed
        if (unknown := np.setdiff1d(target.ticks, observed.ticks, assume_unique=True)).size:
            observed = observed.joined(observed.blank(unknown, self.clock))
        times = np.searchsorted(observed.ticks, target.ticks)
        patches = Once(Patches, model, self.search.max_samples)
        return SeriesKriger(
            model, self.variance, patches, self.variance.local_scale(model), support, observed,
            times, neighbours_in_time(model, observed, times),
        )  # fmt: skip

    def _record(self, kriger: SeriesKriger, target: TimedTarget) -> ResultRecord:
        entries: Document = {"method": "universal", "drift": self.space_time.drift.names}
        entries |= {"series": self.identity, **self.variance.record}
        if (cells := target.identity) is not None:
            entries["cells"] = cells
        support = {} if kriger.support is None else kriger.support.record
        return ResultRecord(
            model=self.space_time.anomaly.to_dict(),
            search=search_arguments(self.search),
            kriging={**entries, **support},
            support="block" if support else "point",
        )

    def _sources(self, kriger: SeriesKriger) -> Array:
        return source_ids(self.identity, kriger.observed.digests[kriger.times])

    def _recent(self, target: TimedTarget) -> int:
        """How many of its times follow the last fitted one."""
        return int((target.ticks > self.observed.ticks[self.observed.is_fitted][-1]).sum())

    def krige(self, target: TimedTarget, kriger: SeriesKriger, chunks: ChunkSizes) -> xr.Dataset:
        blocks, chunking = target.blocks, target.chunks(chunks, self._recent(target))
        variables = cubes.mapped("krige", kriger, target, chunking, kriger.outputs)
        dates = self.clock.dates(target.ticks)
        kriged = cubes.at_asked_times(variables, target, dates, self._sources(kriger))
        kriged = labelled(kriged, self._record(kriger, target))
        return blocks.with_proportions(with_density_of(blocks.source, kriged), chunking[1:])

    def _draws(
        self, kriger: SeriesKriger, cutoffs: Array, realizations: int, seed: int
    ) -> SeriesDraws:
        mixture, ratios = self.variance.mixture, None
        if len(mixture.weights) > 1:
            length = _PATCH * sample_spacing(self.station_set)[0]
            ratios = VarianceRatios(mixture, self.space_time.centre, length, seed)
        request = RequestedStatistics.of((), cutoffs, ())
        statistics = ConditionalDistribution(self.transform, request, "fast", mixture)
        return SeriesDraws(kriger, statistics, ratios, seed, range(realizations))

    def simulate(
        self, target: TimedTarget, kriger: SeriesKriger, realizations: int, seed: int,
        chunks: ChunkSizes,
    ) -> xr.DataArray:  # fmt: skip
        batch = min(RUN, realizations)
        times, *cells = target.chunks(chunks, self._recent(target), max(batch // 4, 1))
        chunking = (times, graph.regular([batch], [realizations])[0], *cells)
        job = cubes.Realizations(self._draws(kriger, np.empty(0), realizations, seed))
        variables = cubes.mapped("simulate", job, target, chunking, {cubes.VALUES: float})
        dates = self.clock.dates(target.ticks)
        drawn = cubes.at_asked_times(variables, target, dates, self._sources(kriger))
        drawing = {"method": "spectral", "seed": seed}
        record = replace(self._record(kriger, target), simulation=drawing)
        drawn = labelled(drawn.assign_coords({REALIZATION: np.arange(realizations)}), record)
        attrs = {"long_name": SIMULATED, **value_attrs(self.quantities), **record.attrs()}
        values = drawn[cubes.VALUES].rename("simulated").assign_attrs(attrs)
        return target.blocks.with_proportions(values, tuple(cells))

    def aggregate(
        self, target: TimedTarget, kriger: SeriesKriger, by: ZonesLike | None,
        over: str | EllipsisType | None, request: RequestedStatistics, realizations: int,
        seed: int, chunks: ChunkSizes,
    ) -> xr.Dataset:  # fmt: skip
        blocks, ticks = target.blocks, target.ticks
        if target.has_own_times:
            raise InputError(
                "These points have one time each, so there is no period or map to sum. Give each "
                "place once, without its time."
            )
        zones = None if by is None else Zones.of(by, blocks)
        periods = Periods((1,) * len(ticks), self.clock.dates(ticks))
        if over is not None:
            periods = Periods.of(over, ticks, self.clock)
        draws = self._draws(kriger, request.cutoffs, realizations, seed)
        bounds = np.array([[self.transform.zmin, self.transform.zmax]])
        statistics = ZoneStatistics.of(request, None, bounds, zones)
        totals = zones is not None and blocks.has_volume
        dims = period_outputs(request, zones is not None, totals, over is not None)
        outputs: graph.Outputs = {
            name: (tuple(len(request.coords[dim]) for dim in lead), float)
            for name, lead in dims.items()
        }
        if isinstance(chunks, Mapping):
            chunks = {dim: size for dim, size in chunks.items() if dim != TIME}
        coords: dict = {dim: request.coords[dim] for lead in dims.values() for dim in lead}
        if zones is None:
            arrays = by_cell(draws, target, periods, statistics, outputs, chunks)
            places, coords = blocks.target.dims, {**coords, **blocks.target.coords(blocks.source)}
        else:
            arrays = by_zone(draws, target, zones, periods, statistics, outputs, chunks)
            taken = {*coords, *dims, TIME}
            places = (ZONE,)
            coords |= {name: labels for name, labels in zones.coords.items() if name not in taken}
        variables = {name: ((*dims[name], TIME, *places), a) for name, a in arrays.items()}
        result = xr.Dataset(variables, coords)
        if over is None:
            result.coords[SOURCE] = cubes.source_coordinate(self._sources(kriger))
        else:
            result.coords["steps"] = TIME, np.array(periods.sizes), attrs_for("steps")
        if periods.labels is None:
            result = result.squeeze(TIME)
        else:
            result.coords[TIME] = cubes.time_coordinate(periods.labels)
        entries = {"variable": self.transform.name, "realizations": realizations, "seed": seed}
        entries |= {} if over is None else {"over": "all" if over is ... else over}
        record = self._record(kriger, target).post_processed("aggregate", **entries)
        result = labelled_totals(result, record, self.quantities, blocks)
        if zones is not None:
            return result
        return blocks.with_proportions(result, arrays["local_mean"].chunks[1:])
