"""The stores of a job: on measured values such as grades, or on categories such as rock types."""

import functools
from dataclasses import dataclass
from typing import TypeVar

import xarray as xr

from xmg.app.pipeline import arguments, completion, notes, study
from xmg.app.pipeline.answers import Answers
from xmg.app.pipeline.evidence import evidence, logged_record
from xmg.app.pipeline.inputs import Inputs
from xmg.app.pipeline.outputs import Outputs
from xmg.app.pipeline.study import Journal, Stored
from xmg.app.pipeline.tables import Totals, composites_table, on_checks, table_records
from xmg.app.recipe.files import joined
from xmg.app.recipe.schema import Recipe, Simulation
from xmg.compute.fingerprints import Untraced, fingerprint
from xmg.core.attributes import labelled
from xmg.core.checks import ChunkSizes
from xmg.core.errors import InputError, silenced
from xmg.core.metadata import CLASS, VARIABLE, ResultRecord
from xmg.core.plain_data import Document, packed, strict_json, unpacked
from xmg.core.values import as_dataset
from xmg.diagnostics.extrapolation import coverage_of
from xmg.diagnostics.headline import category_proportions
from xmg.diagnostics.neighbourhoods import kriging_quality
from xmg.io.store.contents import FINGERPRINT
from xmg.model.choices import category_weights, latent_models
from xmg.model.multigaussian import (
    MultiGaussian,
    domain_models,
    fit_as_data,
    fit_of_data,
    with_domain_order,
)
from xmg.model.variogram_models import check_model_keys
from xmg.post.postsim import postsim
from xmg.post.statistics import local_statistics
from xmg.post.validation import summary_of_domain
from xmg.resources.classes import classify
from xmg.resources.grade_tonnage import tonnage_curves
from xmg.simulation.categories import (
    category_probability,
    simulate_categories,
    simulated_proportions,
)
from xmg.space.frames import length_unit_of
from xmg.transforms.contract import saved_form
from xmg.variography.model import Model


def estimate(recipe: Recipe, inputs: Inputs, outputs: Outputs, journal: Journal) -> Stored:
    samples, domains = inputs.samples, inputs.blocks.domains
    if domains is not None:
        samples = domains.restrict(samples, str(inputs.domain))
    options = arguments.fit_arguments(recipe, inputs)
    fit_data = inputs.stages.result(
        "fit", (samples, options), lambda: fit_as_data(MultiGaussian.fit(samples, **options))
    )
    fitted = fit_of_data(fit_data)
    if domains is not None:
        fitted = with_domain_order(fitted, list(domains.codes))
    fits = domain_models(fitted)
    complete = completion.with_fit(recipe, fits)
    if not recipe.searches:
        journal.add([notes.on_search(fits[0])])
    for fit in fits:
        journal.add(notes.on_domain(complete, fit))
    if recipe.post.cutoffs is None:
        journal.add([notes.on_cutoffs(inputs.samples[inputs.names], complete.post.cutoffs or [])])
    fit_fingerprint = fingerprint(fit_data["model"], [fit.domain for fit in fits])
    return _Estimation(complete, inputs, fitted, fit_fingerprint, outputs, journal).store()


@dataclass(frozen=True)
class _Estimation:
    recipe: Recipe  # with the fit's choices written in
    inputs: Inputs
    fitted: MultiGaussian
    fit_fingerprint: str
    outputs: Outputs
    journal: Journal

    def store(self) -> Stored:
        # Everything lazy is built first, so that a bad option stops the job before it starts.
        chunks: ChunkSizes = self.recipe.grid.chunks or "auto"
        options = self.recipe.arguments("krige")
        if self.recipe.classes:
            options.setdefault("information", True)
        kriged = self.fitted.krige(self.inputs.blocks, chunks=chunks, **options)
        self.journal.add(notes.on_support(kriged))
        complete = completion.with_support(self.recipe, ResultRecord.of(kriged))
        self.outputs.check(self._at("kriged.zarr"), kriged)
        planned = self._statistics(kriged)
        self.outputs.check(self._at("post.zarr"), planned)
        totals = Totals(self.recipe, self.inputs)
        by_class = self.recipe.zones is not None and "class" in (self.recipe.zones.by or ())
        zones = None if by_class else self._zones(planned)
        simulation = self.recipe.simulation
        simulated = None if simulation is None else self._realizations(simulation)

        fits = self._validated_domains()
        logged = self._logged_record()
        carried = saved_form(self.fitted.transform)
        kriged = self.outputs.store(self._at("kriged.zarr"), kriged, carried)
        if self.inputs.logged is not None:
            self.outputs.store(self._at("domains.zarr"), self.inputs.logged.result, {})
        blocks = None
        if simulated is not None:
            drawn = self.outputs.store(self._at("realizations.zarr"), as_dataset(simulated), {})
            simulated = drawn.simulated
            statistics = self._simulated_statistics(simulated)
            blocks = self.outputs.store(self._at("postsim.zarr"), statistics, {})
        record = self.journal.record(complete, fits)
        url = self._at("post.zarr")
        post = self.outputs.store(url, self._statistics(kriged), carried, {"study": record})
        self.inputs.stages.save()
        if by_class and not self.outputs.dry_run:
            zones = self._zones(post)
        if zones is not None:
            zones = self.outputs.store(self._at("zones.zarr"), zones, {})
            self.journal.add([notes.on_zones(zones)])
        if self.outputs.dry_run:
            return Stored(post, record)

        cells = self.inputs.blocks.as_stored(post)
        curves = tonnage_curves(post, simulated, cells, self._block)
        coverage = coverage_of(post, self.fitted, cells)
        self.journal.add(totals.notes(coverage))
        tables = totals.tables(post, self.fitted, cells)
        if "checks" in tables:
            self.journal.add(on_checks(tables["checks"]))
        sampling = self.inputs.sampling
        if sampling.capping is not None:
            tables["capping"] = sampling.capping
        record = self.journal.record(complete, fits)
        record["tonnages"] = [study.figures(curve) for curve in curves]
        record["tables"] = table_records(tables, zones)
        record["uncapped"] = study.uncapped_record(sampling)
        record["measure"] = totals.measure(coverage)
        record["kriged"] = kriged.attrs[FINGERPRINT]
        record.update(study.findings(post, simulated, self.fitted, "checks" in tables))
        zone_map = self.inputs.zoning.on_a_map(self.recipe, self.inputs.blocks, post)
        record.update(study.map_marks(post, self.fitted, self.inputs.blocks, zone_map))
        if logged is not None:
            record["logged"] = logged
        if self.recipe.output.report:
            asked = totals.table_options(self.fitted)
            answers = Answers(self.recipe, self.fitted, self.inputs.blocks, cells, asked)
            resources = tables.get("resources")
            work = functools.partial(answers.record, kriged, post, simulated, resources)
            # The totals stand for the density, which no store holds.
            sums = [record[key] for key in ("recipe", "tonnages", "tables")]
            sources = post.attrs[FINGERPRINT], sums
            record.update(self.inputs.stages.result("answers", sources, work))
            report_evidence = self._evidence("checks" in tables)
            all_tables = {**record["tables"], **report_evidence["tables"]}
            record.update({**report_evidence, "tables": all_tables})
        self.outputs.annotate(url, carried, {"study": record})
        if "resources" in tables:
            tables["resources"] = totals.as_asked(tables["resources"])
        if curves:
            tables["tonnage"] = totals.tonnages(post, curves, cells)
        if sampling.compositing is not None:
            tables["composites"] = composites_table(sampling)
        return Stored(post, record, self.fitted, tables, blocks, kriged, zones)

    def _evidence(self, deposit: bool) -> Document:
        inputs, url = self.inputs, self._at("kriged.zarr")
        kriging = self.outputs.fingerprints.get(url, Untraced(url))  # covers cells and support
        settings = inputs.names, inputs.domain, deposit, self.recipe.validation.enabled
        sources = self.fit_fingerprint, kriging, inputs.samples, settings
        work = functools.partial(evidence, self.recipe, inputs, self.fitted, deposit)
        document = inputs.stages.result("evidence", sources, work)
        inputs.stages.save()
        return document

    def _at(self, name: str) -> str:
        return joined(str(self.recipe.output.folder), name)

    @property
    def _block(self) -> int | list[int] | None:
        return self.recipe.simulation.block if self.recipe.simulation else None

    def _statistics(self, kriged: xr.Dataset) -> xr.Dataset:
        post = local_statistics(kriged, self.fitted, **self.recipe.arguments("post"))
        if self.recipe.kriging.quality:
            post = self._with_quality(post)
        if not self.recipe.classes:
            return post
        return post.assign({CLASS: classify(post, self.recipe.classes).variable})

    def _with_quality(self, post: xr.Dataset) -> xr.Dataset:
        support = self.recipe.kriging.given("block", "discretisation")
        chunks = {str(dim): post.chunksizes[dim][0] for dim in self.inputs.blocks.target.dims}
        with silenced():  # the kriging has given them
            quality = kriging_quality(self.fitted, self.inputs.blocks, chunks=chunks, **support)
        if VARIABLE in quality.dims:
            if not set(quality[VARIABLE].values) <= set(post[VARIABLE].values):
                raise InputError(
                    "After these steps [kriging] quality would be that of the factors. Remove it, "
                    "and call xmg.kriging_quality."
                )
            quality = quality.reindex({VARIABLE: post[VARIABLE].values}).chunk({VARIABLE: -1})
        return post.assign({name: array.variable for name, array in quality.items()})

    def _logged_record(self) -> Document | None:
        logged, scores = self.inputs.logged, None
        if logged is None or self.outputs.dry_run:
            return None
        if self.recipe.validation.enabled:
            scores = logged.validation(self.inputs.stages)
            self.journal.add([notes.on_logged(scores)])
        return logged_record(logged.result, self.inputs.blocks, scores)

    def _zones(self, post: xr.Dataset) -> xr.Dataset | None:
        if self.recipe.zones is None:
            return None
        return self.inputs.zoning.totals(self.recipe, self.fitted, self.inputs.blocks, post)

    def _realizations(self, section: Simulation) -> xr.DataArray:
        options = arguments.simulation_options(self.recipe, section)
        options |= section.arguments("simulate values")
        simulated = self.fitted.simulate(self.inputs.blocks, **options)
        self.outputs.check(self._at("realizations.zarr"), as_dataset(simulated))
        self.outputs.check(self._at("postsim.zarr"), self._simulated_statistics(simulated))
        return simulated

    def _simulated_statistics(self, simulated: xr.DataArray) -> xr.Dataset:
        field = self.inputs.density
        density = xr.DataArray(field) if isinstance(field, xr.Variable) else None
        options = arguments.postsim_options(self.recipe.post)
        return postsim(simulated, block=self._block, density=density, **options)

    def _validated_domains(self) -> list[Document]:
        """Each domain's record, with its cross-validation where that is wanted."""
        section = self.recipe.validation
        fits = domain_models(self.fitted)
        if self.outputs.dry_run or not section.enabled:
            return [study.domain_record(fit, None) for fit in fits]
        options = section.arguments("validate")
        sources = self.fit_fingerprint, options
        summary_data = self.inputs.stages.result(
            "validation", sources, lambda: packed(self.fitted.validate(**options))
        )
        summary = unpacked(summary_data)
        records = []
        for fit in fits:
            scores = summary_of_domain(summary, fit.domain)
            self.journal.add(notes.on_validation(section, fit, scores))
            records.append(study.domain_record(fit, scores))
        return records


T = TypeVar("T")


def simulate_tree(recipe: Recipe, inputs: Inputs, outputs: Outputs, journal: Journal) -> Stored:
    section = recipe.simulation
    if section is None or section.tree is None or len(inputs.names) > 1 or recipe.domains:
        raise InputError("A tree of categories takes one value, and no [domains].")
    if recipe.samples.error or recipe.kriging.block or recipe.kriging.follow or recipe.searches:
        raise InputError(
            "A tree of categories takes no error, block, follow or [searches]. Remove them."
        )
    if recipe.zones or recipe.resources:
        raise InputError("A tree of categories has no [zones] or [resources]. Remove them.")
    values = inputs.samples.set_coords(inputs.covariates)[inputs.names[0]]
    weights = category_weights(values, arguments.weights_of(recipe, inputs.samples))
    options = arguments.simulation_options(recipe, section)
    options.update(
        search=arguments.search_of(recipe.search), weights=weights, covariates=inputs.covariates
    )
    models = _given_models(recipe) or latent_models(values, inputs.blocks, section.tree, **options)
    drawn = simulate_categories(values, inputs.blocks, section.tree, models, **options)
    named = _by_latent_variable(models if isinstance(models, list) else [models])
    unit = length_unit_of(values)
    journal.add([notes.on_search_for_categories(recipe, unit), *notes.on_models(named, unit)])
    journal.add([notes.on_proportions(drawn)])

    folder = str(recipe.output.folder)
    drawn = outputs.store(joined(folder, "realizations.zarr"), drawn.drop_vars("prob_category"), {})
    chances = category_probability(drawn).to_dataset(name="prob_category")
    chances = labelled(chances, ResultRecord.of(drawn))
    complete = completion.with_categories(recipe, weights.attrs.get("cell"), named)
    record = journal.record(complete, [study.samples_record(inputs.samples[inputs.names])])
    url = joined(folder, "post.zarr")
    post = outputs.store(url, chances, {}, {"study": record})
    simulated = simulated_proportions(post.prob_category)
    names = map(str, drawn.category.values)
    proportions = zip(names, drawn.proportion.values.tolist(), simulated.tolist())
    record["proportions"] = strict_json(list(proportions))
    if not outputs.dry_run:
        record["categories"] = strict_json(category_proportions(drawn))
    outputs.annotate(url, {}, {"study": record})
    return Stored(post, record)


def _given_models(recipe: Recipe) -> Model | list[Model] | None:
    if not recipe.models:
        return Model.from_dict(recipe.model) if recipe.model else None
    keys = list(_by_latent_variable(list(recipe.models)))
    check_model_keys(recipe.models, keys)
    return [Model.from_dict(recipe.models[key]) for key in keys]


def _by_latent_variable(items: list[T]) -> dict[str, T]:
    return {f"latent{number}": item for number, item in enumerate(items, 1)}
