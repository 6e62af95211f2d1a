"""A recipe from its samples to its report, for ``xmg run`` and `xmg.run`."""

import functools
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xmg.app.console import Console
from xmg.app.pipeline import completion, notes
from xmg.app.pipeline.estimation import estimate, simulate_tree
from xmg.app.pipeline.folder import Folder
from xmg.app.pipeline.inputs import Inputs
from xmg.app.pipeline.outputs import Outputs
from xmg.app.pipeline.series import FITTED, check_sections, continued, estimate_series
from xmg.app.pipeline.study import Journal, Stored
from xmg.app.recipe.files import input_files, joined, load_recipe, recipe_of_mapping, with_folder
from xmg.app.recipe.remedies import Remedies
from xmg.app.recipe.schema import Recipe
from xmg.core.errors import InputError, amended, listening, listing, warn
from xmg.core.files import Url, secrets_hidden
from xmg.core.labels import code_order
from xmg.io.exports.gdal_grids import raster_files, write_raster
from xmg.io.exports.writers import FORMATS, MAP_FORMATS, csv_text
from xmg.io.exports.zone_tables import write_geopackage
from xmg.io.store.contents import FINGERPRINT
from xmg.io.store.paths import StorePath
from xmg.model.domain_model import DomainModel
from xmg.model.multigaussian import domain_models, series_model

_LONGEST_NAME = 175  # bytes, which leaves room for the endings of marks and of partial files


def run(recipe: Url | Mapping[str, object], *, overwrite: bool = False) -> xr.Dataset:
    """Do what ``xmg run`` does, without printing. Call it again to resume.

    Parameters
    ----------
    recipe : path, URL or mapping
        A TOML file, or its tables as a mapping, whose paths are relative to the working folder.
    overwrite : bool
        Replace the results of another job.

    Returns
    -------
    Dataset
        The local statistics, opened lazily from ``post.zarr`` in the recipe's output folder.

    Examples
    --------
    >>> recipe = {"samples": {"example": "clustered", "value": "gold"}, "grid": {"step": 100}}
    >>> xmg.run({**recipe, "output": {"folder": "gold", "report": False}}).local_mean.shape
    (8, 10)
    """
    if isinstance(recipe, Mapping):
        source = None
        read = recipe_of_mapping(recipe)
    elif isinstance(recipe, str | os.PathLike):
        source = os.fspath(recipe)
        read = load_recipe(source)
    else:
        raise InputError(
            f"recipe is a {type(recipe).__name__}. Give the path of a TOML file, or a mapping."
        )
    read = with_folder(read, source or read.source)
    console = Console(quiet=True)
    try:
        with listening(console.warn), amended(Remedies(recipe=True, written=True)):
            return run_recipe(read, source, console, overwrite=overwrite)
    finally:
        for message in (*console.warnings, *console.unsaid):
            warn(message)


def run_recipe(
    recipe: Recipe, source: str | None, console: Console, *, overwrite: bool, dry_run: bool = False
) -> xr.Dataset:
    """`source` is the recipe's own file, which is never written over."""
    with secrets_hidden([*input_files(recipe), recipe.output.folder], recipe.storage_options):
        return _run(recipe, source, Journal(console), overwrite, dry_run)


def _run(
    recipe: Recipe, source: str | None, journal: Journal, overwrite: bool, dry_run: bool
) -> xr.Dataset:
    section = recipe.output
    console = journal.console
    check_sections(recipe)
    asked, recipe = recipe, continued(recipe, overwrite)
    kept_in = None if dry_run else StorePath.of(str(section.folder), recipe.storage_options)
    inputs = Inputs.of(recipe, kept_in)
    journal.add(notes.on_inputs(recipe, inputs))
    maps = [name for name in section.exports if name in MAP_FORMATS]
    if maps and "z" in inputs.blocks.source.dims:
        form = "A GeoTIFF" if maps == ["geotiff"] else "A raster"
        raise InputError(
            f"{form} is a map, and this grid is 3D. Take {listing(maps)} out of exports."
        )
    _refuse_inputs_as_outputs(recipe)
    options = recipe.storage_options
    outputs = Outputs(
        overwrite, dry_run, options, section.dtype, section.shards, console, reuse=True
    )
    job: Any = simulate_tree if recipe.categorical else estimate
    if recipe.samples.time is not None:
        job = functools.partial(estimate_series, asked)
    stored = job(completion.with_inputs(recipe, inputs), inputs, outputs, journal)
    if dry_run:
        console.say("Dry run: nothing was written.")
        return stored.post

    folder = Folder(str(section.folder), options, overwrite, console)
    result = stored.post.attrs[FINGERPRINT]
    for url in outputs.stores:
        folder.add_store(os.path.basename(url), result)
    if source and StorePath.of(source, options) == StorePath.of(folder.at("recipe.toml"), options):
        folder.add_own_recipe("recipe.toml", stored.record["recipe"])
    else:
        folder.add_text("recipe.toml", stored.record["recipe"])
    _add_files(folder, recipe, inputs, stored)
    folder.close(result, _input_paths(recipe))
    console.say("\nResults:")
    for name in folder.results:
        console.say(f"  {folder.at(name)}")
    return stored.post


def _input_paths(recipe: Recipe) -> list[StorePath]:
    return [StorePath.of(file, recipe.storage_options) for file in input_files(recipe)]


def _refuse_inputs_as_outputs(recipe: Recipe) -> None:
    section = recipe.output
    names = ["post.zarr", "tonnage.csv", *(f"post{FORMATS[name][0]}" for name in section.exports)]
    if not recipe.categorical:
        names.append("kriged.zarr")
    if recipe.simulation:
        names += ["realizations.zarr", "postsim.zarr"]
        names += [f"postsim{FORMATS[name][0]}" for name in section.exports]
    names += ["resources.csv", "checks.csv", *["composites.csv"] * bool(recipe.drillholes)]
    names += ["capping.csv"] * bool(recipe.capping)
    names += ["repairs.csv"] * bool(recipe.drillholes)
    names += ["zones.zarr", "zones.csv", "zones.gpkg"] * bool(recipe.zones)
    names += ["domains.zarr"] * bool(recipe.domains and recipe.domains.is_predicted)
    if recipe.series and recipe.series.over:
        names += ["periods.zarr", *(f"periods{FORMATS[name][0]}" for name in section.exports)]
    inputs = _input_paths(recipe)
    for name in names:
        store = StorePath.of(joined(str(section.folder), name), recipe.storage_options)
        if store in inputs:
            raise InputError(f"{store} is this job's own input. Write to another folder.")


def _add_files(folder: Folder, recipe: Recipe, inputs: Inputs, stored: Stored) -> None:
    result = stored.post.attrs[FINGERPRINT]
    fits: tuple[DomainModel, ...] = ()
    if (series := series_model(stored.fitted)) is not None:
        folder.results.append(FITTED)
        folder.add_file("transform.json", series.transform, series.transform.save)
    elif stored.fitted is not None:
        fits = domain_models(stored.fitted)
    for number, fit in enumerate(sorted(fits, key=lambda fit: code_order(str(fit.domain))), 1):
        folder.add_file(_transform_file(number, fit.domain), fit.transform, fit.transform.save)
    for name, table in stored.tables.items():
        folder.add_text(f"{name}.csv", csv_text(table))
    if (repairs := inputs.sampling.repairs) is not None:
        folder.add_text("repairs.csv", csv_text(repairs.table))
    if stored.zones is not None:
        table = inputs.zoning.table(stored.zones)
        text = csv_text(table.reset_index())
        folder.add_text("zones.csv", text)
        if (polygons := inputs.zoning.polygons) is not None and table.index.nlevels == 1:
            origin = stored.zones.attrs[FINGERPRINT], text
            folder.add_file(
                "zones.gpkg", origin, functools.partial(write_geopackage, table, polygons)
            )
    _add_exports(folder, recipe, inputs, stored)
    if recipe.output.report:
        folder.add_file("report.html", (result, stored.record), functools.partial(_report, stored))


def _add_exports(folder: Folder, recipe: Recipe, inputs: Inputs, stored: Stored) -> None:
    """The density is not in the store, so that a new one needs no new kriging."""
    post, density = stored.post, None
    if inputs.blocks.density is not None and "resources" in stored.tables:
        post = inputs.blocks.with_density_as_variable(post)
        density = csv_text(stored.tables["resources"])  # which changes with it
    for name in recipe.output.exports:
        ending, write = FORMATS[name]
        options = recipe.output.given("skip_empty") if name == "csv" else {}
        others = [("postsim", stored.postsim, None), ("periods", stored.periods, None)]
        for stem, result, weights in (("post", post, density), *others):
            if result is None:
                continue
            origin = result.attrs[FINGERPRINT]
            origin = (origin, weights, options) if weights or options else origin
            if write is write_raster:
                with raster_files(result, f"{stem}{ending}") as files:
                    for file in files:
                        folder.add_file(file.name, origin, functools.partial(shutil.copyfile, file))
            else:
                folder.add_file(
                    f"{stem}{ending}", origin, functools.partial(write, result, **options)
                )


def _report(stored: Stored, file: Path) -> None:
    from xmg.app.report.page import report_page

    transform = None if stored.fitted is None else stored.fitted.transform
    file.write_bytes(report_page(stored.post, stored.kriged, transform, stored.record).encode())


def _transform_file(number: int, domain: str | None) -> str:
    if domain is None:
        return "transform.json"
    name = re.sub(r"[^\w-]", "_", f"transform-{number}-{domain}")
    return name.encode()[:_LONGEST_NAME].decode(errors="ignore") + ".json"
