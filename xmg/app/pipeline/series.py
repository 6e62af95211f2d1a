"""The stores of a job along time. Run again on a longer file, it extends them.

The folder keeps the model in fitted.json. Beside it a hidden file has what the first run was asked,
and the grid and the cutoffs that it chose, so that more samples change none of those.
"""

import json
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xmg.app.pipeline import arguments, completion, notes, study
from xmg.app.pipeline.answers import headline_record
from xmg.app.pipeline.inputs import Inputs
from xmg.app.pipeline.outputs import Outputs
from xmg.app.pipeline.study import Journal, Stored
from xmg.app.pipeline.tables import table_records
from xmg.app.recipe.files import joined, validated
from xmg.app.recipe.schema import Recipe, Series
from xmg.compute.fingerprints import fingerprint
from xmg.core.errors import InputError, advice, silenced
from xmg.core.metadata import ResultRecord
from xmg.core.plain_data import Document, strict_json
from xmg.core.values import as_dataset
from xmg.core.version import FORMAT, check_format
from xmg.diagnostics.headline import headline_of_series
from xmg.diagnostics.series import sample_rows
from xmg.io.store.contents import FINGERPRINT, read_json
from xmg.io.store.paths import StorePath
from xmg.model.multigaussian import MultiGaussian, series_model
from xmg.model.series.series_model import SeriesModel
from xmg.post.postsim import postsim
from xmg.post.statistics import local_statistics
from xmg.resources.grade_tonnage import automatic_cutoffs
from xmg.transforms.contract import saved_form

FITTED = "fitted.json"
_FIRST_RUN = ".xmg-series"
_OF_FIT = ("samples", "capping", "decluster", "transform", "variogram", "model", "models", "search")


def check_sections(recipe: Recipe) -> None:
    if recipe.samples.time is None:
        if recipe.series is not None:
            raise InputError(
                advice("[series] is for samples with {time}. Give that, or remove it.")
            )
        return
    simulation = recipe.simulation
    unfit = {
        "[drillholes]": recipe.drillholes,
        "[domains]": recipe.domains,
        "[classes]": recipe.classes,
        "[searches]": recipe.searches,
        "[kriging] follow": recipe.kriging.follow,
        "[kriging] quality": recipe.kriging.quality,
        '[grid] below = "collars"': recipe.grid.below == "collars",
        "column as [post] density": isinstance(recipe.post.density, str),
        "[resources]": recipe.resources,
        "[simulation] tree": simulation and simulation.tree,
        "[simulation] block": simulation and simulation.block,
    }
    if names := [name for name, section in unfit.items() if section]:
        raise InputError(f"Along time, a recipe takes no {names[0]}. Remove it, or run one time.")


def _asked(recipe: Recipe) -> str:
    """A fingerprint of what decides the model and the grid. The files may have other names."""
    data = recipe.model_dump(exclude_none=True, exclude_defaults=True)
    decisive = {name: data.get(name, {}) for name in (*_OF_FIT, "kriging")}
    decisive["samples"] = {k: v for k, v in data["samples"].items() if k != "file"}
    grid = recipe.grid.given("x", "y", "z", "step", "azimuth", "crs")
    return fingerprint(decisive, grid, [(c.name, c.categorical) for c in recipe.covariates])


def _in_folder(recipe: Recipe, name: str) -> StorePath:
    return StorePath.of(joined(str(recipe.output.folder), name), recipe.storage_options)


def continued(recipe: Recipe, overwrite: bool) -> Recipe:
    """With the model, the grid and the cutoffs of the first run into its folder, if any."""
    if recipe.samples.time is None or overwrite or (recipe.series and recipe.series.fitted):
        return recipe
    first_run = read_json(_in_folder(recipe, _FIRST_RUN))
    if first_run is None:
        return recipe
    check_format(first_run.get("format"), str(recipe.output.folder))
    if first_run["asked"] != _asked(recipe):
        raise InputError(
            f"{recipe.output.folder} holds a series whose model or grid came from other options. "
            "Give those again to extend it, choose another folder, or pass ",
            advice("{overwrite}.", overwrite=True),
        )
    chosen = validated({"samples": {}, "grid": first_run["grid"]}, _FIRST_RUN).grid
    placed = chosen.model_dump(include={"x", "y", "z", "azimuth", "crs"})
    copy = recipe.model_copy(deep=True)
    if chosen.x is not None:
        copy.grid = copy.grid.model_copy(update={**placed, "step": None, "like": None})
    copy.samples.to_crs = first_run["to_crs"]
    copy.post.cutoffs = first_run["cutoffs"] if recipe.post.cutoffs is None else recipe.post.cutoffs
    fitted = joined(str(recipe.output.folder), FITTED)
    copy.series = (copy.series or Series()).model_copy(update={"fitted": fitted})
    return copy


def estimate_series(
    asked: Recipe, recipe: Recipe, inputs: Inputs, outputs: Outputs, journal: Journal
) -> Stored:
    """`asked` is the recipe before any choice was written in."""
    section = recipe.series or Series()
    fitted = _fitted(recipe, inputs, section)
    fit = series_model(fitted)
    assert fit is not None
    complete = recipe.model_copy(deep=True)
    own = joined(str(recipe.output.folder), FITTED)
    complete.series = section.model_copy(update={"fitted": own})
    complete.search.max_samples = fit.search.max_samples or "all"
    journal.add(notes.on_series(fit, section.fitted))
    if recipe.post.cutoffs is None:
        rows = sample_rows(fit, 20_000)
        complete.post.cutoffs = automatic_cutoffs(rows[fit.columns.value], rows.xmg_weight)
        journal.add([notes.on_cutoffs(inputs.samples[inputs.names], complete.post.cutoffs)])
    job = _SeriesJob(complete, inputs, fitted, fit, outputs, journal)
    results = job.planned()
    if not outputs.dry_run:
        job.check_folder(is_first=section.fitted is None)
        if section.fitted is None:
            job.begin(_asked(asked))
    return job.store(results)


def _fitted(recipe: Recipe, inputs: Inputs, section: Series) -> MultiGaussian:
    if section.fitted is None:
        options = {**arguments.fit_arguments(recipe, inputs), **recipe.samples.given("duplicates")}
        options["covariates"] = {name: inputs.cubes.get(name) for name in inputs.covariates}
        return MultiGaussian.fit(inputs.samples, time=inputs.sampling.time, **options)
    fitted = MultiGaussian.load(section.fitted, storage_options=recipe.storage_options)
    fit = series_model(fitted)
    if fit is None or [fit.columns.value] != inputs.names:
        raise InputError(
            f"{section.fitted} is no model of {inputs.names[0]} along time. Name another, or "
            "remove [series] fitted."
        )
    return fitted.update(inputs.samples, covariates=inputs.cubes)


@dataclass(frozen=True)
class _SeriesJob:
    recipe: Recipe  # with the choices written in
    inputs: Inputs
    fitted: MultiGaussian
    fit: SeriesModel
    outputs: Outputs
    journal: Journal

    def _at(self, name: str) -> str:
        return joined(str(self.recipe.output.folder), name)

    def planned(self) -> dict[str, xr.Dataset]:
        """All that is lazy, by the name of its store, so that a bad option stops the job now."""
        recipe, fitted, blocks = self.recipe, self.fitted, self.inputs.blocks
        chunks: Any = recipe.grid.chunks or "auto"
        kriged = fitted.krige(blocks, chunks=chunks, **recipe.arguments("krige"))
        self.journal.add(notes.on_support(kriged))
        results = {
            "kriged": kriged,
            "post": local_statistics(kriged, fitted, **recipe.arguments("post")),
        }
        if recipe.simulation is not None:
            drawing = recipe.simulation.given("realizations", "seed") | recipe.kriging.given(
                "block"
            )
            simulated = fitted.simulate(blocks, chunks=chunks, **drawing)
            results["realizations"] = as_dataset(simulated)
            results["postsim"] = postsim(simulated, **arguments.postsim_options(recipe.post))
        periods = recipe.series.arguments("periods") if recipe.series else {}
        over = {"all": ...}.get(periods.get("over", ""), periods.get("over"))
        if over is not None:
            options = recipe.post.given("quantiles", "cutoffs", "within")
            options |= recipe.kriging.given("block", "discretisation")
            results["periods"] = fitted.aggregate(blocks, **{**periods, "over": over}, **options)
        if recipe.zones is not None:
            results["zones"] = self.inputs.zoning.totals(recipe, fitted, blocks, kriged, over)
        for name, result in results.items():
            self.outputs.check(self._at(f"{name}.zarr"), result)
        return results

    def check_folder(self, is_first: bool) -> None:
        """Its fitted.json is about to be written, so any that is there must be this job's."""
        names = [FITTED, *["kriged.zarr"] * is_first]
        taken = [name for name in names if name in _in_folder(self.recipe, ".").entries()]
        if taken and not self.outputs.overwrite and not self._is_saved_already():
            raise InputError(
                f"{self._at(taken[0])} is from another job. Choose another folder, or pass ",
                advice("{overwrite}.", overwrite=True),
            )

    def begin(self, asked: str) -> None:
        """Keep the model before any store, so that a longer file can finish what this began."""
        self._save()
        grid = self.recipe.grid.given("x", "y", "z", "azimuth", "crs")
        chosen = {"to_crs": self.recipe.samples.to_crs, "cutoffs": self.recipe.post.cutoffs}
        record = {"format": FORMAT, "asked": asked, "grid": grid, **chosen}
        _in_folder(self.recipe, _FIRST_RUN).write(json.dumps(strict_json(record)).encode())

    def _is_saved_already(self) -> bool:
        """Whether the folder has the same fit, with whatever times."""
        try:
            saved = MultiGaussian.load(self._at(FITTED), storage_options=self.outputs.options)
        except (InputError, OSError):
            return False
        return getattr(series_model(saved), "identity", None) == self.fit.identity

    def _save(self) -> None:
        with silenced():  # of a cube that is too large, which the recipe names anyway
            self.fitted.save(self._at(FITTED), overwrite=True, storage_options=self.outputs.options)

    def store(self, results: dict[str, xr.Dataset]) -> Stored:
        outputs, journal = self.outputs, self.journal
        complete = completion.with_support(self.recipe, ResultRecord.of(results["kriged"]))
        part = study.series_record(self.fit, self._validation())
        carried = saved_form(self.fitted.transform)
        stored: dict[str, xr.Dataset] = {}
        for name, result in results.items():
            url, own = self._at(f"{name}.zarr"), carried if name in ("kriged", "post") else {}
            if "steps" in result.coords:  # the last period changes with each new time
                stored[name] = replace(outputs, overwrite=True).store(url, result, own)
            else:
                stored[name] = outputs.extend(url, result, own)
        post, zones = stored["post"], stored.get("zones")
        if zones is not None:
            journal.add([notes.on_zones(zones)])
        record: Document = journal.record(complete, [part])
        if outputs.dry_run:
            return Stored(post, record)
        self._save()
        record["tables"] = table_records({}, zones)
        record["kriged"] = stored["kriged"].attrs[FINGERPRINT]
        blocks = self.inputs.blocks
        record |= study.series_findings(self.fit)
        zone_map = self.inputs.zoning.on_a_map(self.recipe, blocks, post)
        record |= study.map_marks(post, self.fitted, blocks, zone_map)
        if self.recipe.output.report:
            record["headline"] = headline_record(headline_of_series(post, self.fitted, blocks))
        outputs.annotate(self._at("post.zarr"), carried, {"study": record})
        files = {name: stored.get(name) for name in ("postsim", "kriged", "zones", "periods")}
        return Stored(post, record, self.fitted, {}, **files)

    def _validation(self) -> xr.Dataset | None:
        section = self.recipe.validation
        if self.outputs.dry_run or not section.enabled:
            return None
        summary = self.fitted.validate(**section.arguments("validate"))
        self.journal.add([notes.on_scores(section, summary.by, self.fit.columns.value, summary)])
        return summary
