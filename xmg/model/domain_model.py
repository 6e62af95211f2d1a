"""The fit to one domain, and kriging and simulation with those of all the domains."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.compute import graph
from xmg.core.checks import Array, ChunkSizes, choice
from xmg.core.errors import InputError, advice, silenced, warn
from xmg.core.metadata import VARIABLE, ResultRecord
from xmg.core.values import as_array
from xmg.geometry.flattening import Flattening, unflattened
from xmg.kriging.conditioning_data import ConditioningData
from xmg.kriging.dual import has_dense_holes
from xmg.kriging.krige import Kriger, as_jobs, kriging, map_krigers, outputs_of, supports_of
from xmg.kriging.local_scale import MEAN_SHIFT, VARIANCE_SCALE, VarianceScaling
from xmg.kriging.plan import KrigingPlan
from xmg.kriging.support import Support, range_metrics
from xmg.kriging.system import uses_all
from xmg.kriging.validation import left_out
from xmg.model.choices import Choice
from xmg.model.constant_variables import unvarying_columns
from xmg.model.local_variance import LocalVariance, pinned_samples
from xmg.model.neutral_shifts import neutral_shifts
from xmg.model.scores import Scores
from xmg.model.soft_contacts import Borrowed, groups_of_borrowed
from xmg.model.variogram_models import direct_model_by_factor
from xmg.post.equivalent import CutoffOn, EquivalentGrade
from xmg.post.kriged import Preparation, StatisticsJob, backtransform, prepared
from xmg.post.piling import PilingCheck
from xmg.post.validation import validation_summary
from xmg.resources.grade_tonnage import automatic_cutoffs
from xmg.samples.censoring import HIGH, LOW
from xmg.samples.sample_set import BORROWED, SampleSet
from xmg.samples.spacing import sample_spacing, some_rows
from xmg.search.finder import search_matrix
from xmg.search.information import Information, information_attrs
from xmg.search.neighbourhood import Search
from xmg.simulation.cell_values import CellValues, DomainValues, LocalDraws, value_bounds
from xmg.simulation.drawn_domains import drawable, with_drawn_domains
from xmg.simulation.simulate import Simulation, realizations_of
from xmg.simulation.simulator import Simulator
from xmg.simulation.variance_ratios import VarianceRatios, rescaled_scores
from xmg.space.targets import Target, locations
from xmg.transforms.base import Transform
from xmg.transforms.contract import BackTransform, mark_of_transforms, table_of
from xmg.variography.model import Model, is_lmc, main_anisotropy

T = TypeVar("T")

VALIDATED_SAMPLES = 10_000
_PATCH = 2.0  # spacings of the samples: about as far as the errors that scale a variance lie


@dataclass(frozen=True)
class DomainModel:
    """The fit to one domain: samples, declustering weights, transform, variogram models and search.

    It holds one variable as it holds several. Only what it hands out lacks their dimension.
    """

    domain: str | None
    values: xr.Dataset
    weights: xr.DataArray  # along `variable` too, where the variables are sampled differently
    transform: Transform
    scores: Scores
    variograms: dict[str, xr.Dataset]  # by factor
    models: dict[str, Model]  # by factor; under cokriging all are the one LMC
    local: LocalVariance
    search: Search
    method: str
    choices: dict[str, Choice]
    rows: Array | None = None  # where its samples were in the user's table, if that is known
    deviations: Array | None = None  # (sample, variable): the errors of measurement, as given
    flattening: Flattening | None = None  # of `scores`; `values` keep their true coordinates
    borrowed: Borrowed | None = None

    @property
    def several(self) -> bool:
        """Whether its results have a dimension of variables."""
        return table_of(self.transform) is None

    @property
    def is_constant(self) -> bool:
        """Whether none of its variables varies, as in barren rock."""
        samples = SampleSet.of(self.values)
        return self.domain is not None and bool(unvarying_columns(samples).all())

    def for_users(self, by_factor: dict[str, T]) -> dict[str, T] | T | None:
        """As users get it: by name for several variables, and bare for one."""
        return by_factor if self.several else next(iter(by_factor.values()), None)

    @property
    def model(self) -> Model | dict[str, Model]:
        """As `krige` takes it."""
        first = next(iter(self.models.values()))
        return dict(self.models) if self.several and not is_lmc(first) else first

    @property
    def direct_models(self) -> dict[str, Model]:
        return direct_model_by_factor(self.models)

    @property
    def prefers_dual_kriging(self) -> bool:
        """Whether its realizations take their mean from thousands of samples, unless told."""
        return "search" in self.choices and has_dense_holes(SampleSet.of(self.scores.array))

    def weights_of(self, name: str) -> xr.DataArray:
        if VARIABLE in self.weights.dims:
            return self.weights.sel({VARIABLE: name}, drop=True)
        return self.weights

    def means_of(self, name: str) -> tuple[float, float]:
        """The samples' plain mean, and their declustered one."""
        values = self.values[name]
        return float(values.mean()), float(values.weighted(self.weights_of(name).fillna(0)).mean())

    def _labelled(self, array: xr.DataArray) -> xr.DataArray:
        if self.several:
            return array
        return array.squeeze(VARIABLE, drop=True).rename(next(iter(self.values)))

    @property
    def plain_scores(self) -> xr.DataArray:
        """Without the coordinates that only xmg reads."""
        array = self._labelled(self.scores.array)
        return array.drop_vars([n for n in array.coords if str(n).startswith("xmg_")]).copy()

    @functools.cached_property
    def conditioning_scores(self) -> Scores:
        """Its own, and then any that it borrows."""
        if self.borrowed is None:
            return self.scores
        return self.borrowed.after(self.scores, self.values, self.transform, self.flattening)

    @property
    def range_metrics(self) -> list[Array]:
        """Those of its models, for offsets in true coordinates."""
        metrics = range_metrics(self.models.values())
        if self.flattening is None:
            return metrics
        points = locations(self.values)[0]
        return [self.flattening.metric_in_world(metric, points) for metric in metrics]

    def _in_world(self, conditioning: SampleSet) -> SampleSet:
        return conditioning if self.flattening is None else SampleSet.of(self.values)

    def _conditioning(self) -> ConditioningData:
        scores = self.conditioning_scores
        errors = None if scores.errors is None else self._labelled(scores.errors)
        drift = scores.drift if self.method == "universal" else None
        array = self._labelled(scores.array)
        return ConditioningData.of(
            array, drift, errors, known=scores.pseudo_observations, shrinkage=scores.shrinkage
        )

    def conditioning_samples(self) -> SampleSet:
        """As its kriging sees them: flattened, and with any that it borrows."""
        return self._conditioning().samples

    @property
    def _means(self) -> list[float] | None:
        return None if self.method == "universal" else self.scores.means

    def _plan(self, data: ConditioningData, groups: Array | None = None) -> KrigingPlan:
        method, means = ("ordinary", None) if self.method == "ordinary" else ("simple", self._means)
        plan = KrigingPlan.of(data, self.model, self.search, method, means, groups)
        return self.local.recorded_in(plan)

    def _scaling(self, pinning: bool = True, groups: Array | None = None) -> VarianceScaling | None:
        pinned = pinned_samples(self.scores, self.values) & pinning
        return self._scaling_with(pinned, groups)

    def _scaling_with(self, pinned: Array, groups: Array | None = None) -> VarianceScaling | None:
        scaling = self.local.scaling(self.scores, self.direct_models, pinned, groups)
        if scaling is None or self.local.tail_weight is None:
            return scaling
        sills = {factor: model.sill for factor, model in self.direct_models.items()}
        shifts = neutral_shifts(self.transform, sills, self.local.mixture, scaling.inflation)
        return replace(scaling, shifts=shifts)

    def kriger(self, target: Target, support: Support | None) -> tuple[Kriger, SampleSet]:
        """With the samples that it uses."""
        data = self._conditioning()
        located = self._in_world(data.samples)
        located.check_coverage(target, support.sizes if support else ())
        plan = self._plan(data)
        if support is not None:
            support.check(located, self.range_metrics, self.search)
        scaling = self._scaling(pinning=support is None)
        return Kriger(plan, support, scaling, flattening=self.flattening), data.samples

    def information(self) -> Information:
        """The holes are those of the first factor's search."""
        samples = SampleSet.of(self.values)
        search = None if uses_all(self.search, len(samples.rows)) else self.search
        matrix = search_matrix(self.search, *main_anisotropy(next(iter(self.models.values()))))
        return Information.of(samples, search, matrix, self.flattening)

    def simulation(self, simulator: Simulator, dual: bool) -> Simulation:
        if BackTransform(self.transform).dropped_factors:
            warn(
                "The realizations lack the variance of the factors that PCA dropped. Keep them all."
            )
        data = self._conditioning()
        self._in_world(data.samples).check_coverage(simulator.target)
        with_search = replace(simulator.following(self.flattening), search=self.search)
        simulation = Simulation.conditional(with_search, data, self.model, self._means, dual)
        factors = tuple(self.scores.factors) if self.several else None
        piling = PilingCheck.of(self.transform, factors, simulation.count, bool(self.scores.drift))
        return replace(simulation, piling=piling)

    def rescaler(self) -> Kriger | None:
        """For the mean around which a local variance scales realizations; None without one.

        Its scale is 0 on each sample that has limits, where a realization has to stay as drawn.
        """
        if self.local.is_plain:
            return None
        with silenced():  # the simulation has given them
            search = replace(self.search, min_samples=0)
            plan = KrigingPlan.of(self._conditioning(), self.model, search, "simple", self._means)
        scaling = self._scaling_with(self.scores.limited)
        return Kriger(plan, scaling=scaling, flattening=self.flattening)

    def variance_ratios(self, seed: int) -> VarianceRatios | None:
        """What gives its realizations the tails of its mixture; None if that is one normal."""
        if self.local.is_plain:
            return None
        samples = SampleSet.of(self.values)
        length = _PATCH * sample_spacing(samples)[0]
        return VarianceRatios(self.local.mixture, samples.centre, length, seed)

    def validate(self, groups: Array, seed: int, most: int = VALIDATED_SAMPLES) -> xr.Dataset:
        """`groups` has a number from 0 for each of its samples. About `most` of them are scored."""
        data = self._conditioning()
        scaling = self._scaling(pinning=False, groups=groups)
        if self.borrowed is not None:
            groups = np.append(
                groups, groups_of_borrowed(self.borrowed.values, self.values, groups)
            )
        groups = groups[data.samples.rows]
        kriged = left_out(data, self._plan(data, groups), groups, scaling)
        kriged = kriged.isel(sample=slice(self.values.sizes["sample"]))
        kriged = kriged.drop_vars([LOW, HIGH, BORROWED], errors="ignore")
        if self.flattening is not None:
            kriged = unflattened(kriged, self.values)
        some = some_rows(self.scores.array, most, seed)
        observed = self.observed.isel(sample=some)
        return validation_summary(kriged.isel(sample=some), self.transform, observed=observed)

    @property
    def observed(self) -> xr.DataArray:
        """Its values, as validation compares them."""
        return self._labelled(self.values.to_dataarray(VARIABLE).drop_attrs(deep=False))


def fitted_cutoffs(fits: Sequence[DomainModel], cutoff_on: CutoffOn) -> list[float]:
    """For one variable or an equivalent grade, over all the domains."""
    samples = xr.concat([fit.values for fit in fits], "sample")
    names = tuple(map(str, samples))
    if (equivalent := EquivalentGrade.of(cutoff_on, names)) is None:
        name = choice(cutoff_on, "cutoff_on", names)
        values = samples[name]
    else:
        name, values = next(iter(equivalent.by_name)), equivalent.of_values(as_array(samples))
    if values.isnull().all():
        raise InputError(advice("No sample has all that is in the equivalent. Give {cutoffs}."))
    return automatic_cutoffs(values, xr.concat([fit.weights_of(name) for fit in fits], "sample"))


_SEEDS_A_DOMAIN = 2**32  # so that no two domains draw the same numbers


def _in_target(models: Sequence[DomainModel], blocks: BlockModel) -> dict[str | None, DomainModel]:
    by_domain = {model.domain: model for model in models}
    return {domain: by_domain[domain] for domain in blocks.domain_names}


def _seeds(models: Sequence[DomainModel], seed: int) -> dict[str | None, int]:
    """A domain's follows its place in `models`, whatever the target holds."""
    return {model.domain: seed + number * _SEEDS_A_DOMAIN for number, model in enumerate(models)}


def _krigers(
    by_domain: Mapping[str | None, DomainModel], blocks: BlockModel, support: Support | None
) -> tuple[dict[str | None, Kriger], SampleSet]:
    """With any domain's samples, for the variables' names."""
    krigers = {}
    for domain, own_support in supports_of(support, blocks).items():
        krigers[domain], samples = by_domain[domain].kriger(blocks.target, own_support)
    return krigers, samples


def krige_domains(
    models: Sequence[DomainModel], blocks: BlockModel, support: Support | None, chunks: ChunkSizes,
    information: bool | None,
) -> xr.Dataset:  # fmt: skip
    by_domain = _in_target(models, blocks)
    krigers, samples = _krigers(by_domain, blocks, support)
    table = mark_of_transforms([model.transform for model in models])
    kriged = kriging(krigers, samples, blocks, chunks, table)
    if not (samples.holes is not None if information is None else information):
        return kriged
    jobs = {domain: model.information() for domain, model in by_domain.items()}
    chunking = kriged.kriging_mean.data.chunks[-len(blocks.target.dims) :]
    arrays = blocks.map("information", jobs, chunking, next(iter(jobs.values())).outputs)
    dims = blocks.target.dims
    attrs = {name: information_attrs(name, blocks.source) for name in arrays}
    return kriged.assign({name: (dims, array, attrs[name]) for name, array in arrays.items()})


def values_of_domains(
    models: Sequence[DomainModel], blocks: BlockModel, support: Support | None,
    prepare: Preparation, realizations: int, seed: int,
) -> CellValues:  # fmt: skip
    """For totals: the jobs that give the cells' expected values, and joint draws of them."""
    krigers, samples = _krigers(_in_target(models, blocks), blocks, support)
    chances = drawable(blocks, [model.domain for model in models])
    if blocks.domains is not None and set(chances) - set(krigers):
        blocks = replace(blocks, domains=blocks.domains.including(chances))
        with silenced():  # a domain that no cell has may well lie far off
            krigers, samples = _krigers(_in_target(models, blocks), blocks, support)
    by_domain, seeds = _in_target(models, blocks), _seeds(models, seed)
    kriged = kriging(krigers, samples, blocks, "auto")  # never computed
    transforms = {str(model.domain): model.transform for model in models}
    steps, _ = prepared(prepare, kriged, transforms if blocks.domains else models[0].transform)
    first = steps[0]
    record = replace(ResultRecord.of(kriged), post=first.record.post, raw_values=False)
    names = tuple(map(str, first.coords[VARIABLE])) if VARIABLE in first.coords else None
    equivalent = EquivalentGrade.of(record.equivalent, names and names[:-1])
    with silenced():  # planning the kriging has given them
        krigers, covariates = as_jobs(krigers, blocks, outputs_of(krigers, samples))
    jobs = {}
    for (domain, kriger), step in zip(krigers.items(), steps):
        model, own_seed = by_domain[domain], seeds[domain]
        ratios = model.variance_ratios(own_seed)
        draws = LocalDraws.of(
            kriger, model.transform, samples.names, ratios, own_seed, realizations, len(models)
        )
        jobs[domain] = DomainValues(kriger, StatisticsJob.of(step), draws, equivalent)
    bounds = value_bounds(list(transforms.values()), len(names or [None]))
    values = CellValues(
        blocks, jobs, covariates, record, names, first.quantities, first.coords["cutoff"], bounds,
        realizations,
    )  # fmt: skip
    if not chances:
        return values
    logged = xr.concat([model.values.x for model in models], "sample").rename("The samples")
    own_seed = seed + len(models) * _SEEDS_A_DOMAIN
    return with_drawn_domains(values, [jobs[name] for name in chances], chances, logged, own_seed)


def simulate_domains(
    models: Sequence[DomainModel], blocks: BlockModel, simulator: Simulator, dual: bool
) -> xr.DataArray:
    """In original units."""
    seeds = _seeds(models, simulator.seed)
    by_domain = _in_target(models, blocks)
    simulations = {
        domain: model.simulation(replace(simulator, seed=seeds[domain]), dual)
        for domain, model in by_domain.items()
    }
    scores = realizations_of(simulations, blocks)
    record = ResultRecord.of(scores)
    seeded = replace(record, simulation={**record.simulation, "seed": simulator.seed}).attrs()
    scores.attrs.update(seeded)
    scores = _rescaled(scores, by_domain, seeds, blocks, simulator.chunks)
    if blocks.domains is None:
        return models[0].transform.inverse(scores)
    transforms = {str(domain): model.transform for domain, model in by_domain.items()}
    return backtransform(scores, transforms, blocks.domains)


def _rescaled(
    scores: xr.DataArray, by_domain: Mapping[str | None, DomainModel],
    seeds: Mapping[str | None, int], blocks: BlockModel, chunks: graph.Chunks,
) -> xr.DataArray:  # fmt: skip
    """Realizations scaled around the kriged mean, to the local variance and its heavy tails."""
    rescalers = {
        domain: kriger for domain, model in by_domain.items() if (kriger := model.rescaler())
    }
    if not rescalers:
        return scores
    lead = (VARIABLE,) if VARIABLE in scores.dims else ()
    outputs = dict.fromkeys(("kriging_mean", MEAN_SHIFT, VARIANCE_SCALE), lead)
    fields = list(map_krigers(rescalers, blocks, chunks[1:], outputs).values())
    heavy = {
        domain: job
        for domain, model in by_domain.items()
        if model.local.tail_weight is not None and (job := model.variance_ratios(seeds[domain]))
    }
    score_chunks = scores.data.chunks
    if heavy:
        ratios = blocks.map("ratios", heavy, chunks, {"values": ((), float)})["values"]
        fields.append(graph.repeated(ratios, score_chunks) if lead else ratios)
    jobs = dict.fromkeys(by_domain, rescaled_scores)
    values = blocks.map(
        "rescale", jobs, score_chunks, {"values": ((), float)}, scores.data, *fields
    )
    return scores.copy(deep=False, data=values["values"])
