"""``xmg run``: a recipe from its samples to its report."""

import functools
import os
import re
from typing import Any

import pandas as pd
import xarray as xr

from xmg.app import stages
from xmg.app.console import say
from xmg.app.outputs import Outputs, carrying
from xmg.app.recipe import Recipe
from xmg.app.recipe_file import joined, recipe_text
from xmg.app.record import packed, study_record
from xmg.app.study import Study
from xmg.core.errors import InputError
from xmg.core.names import labelled, provenance
from xmg.io.exports.csv import inert
from xmg.io.exports.formats import FORMATS
from xmg.io.store.writing import annotate
from xmg.simulation.categories import category_probability


def run(
    recipe: Recipe, source: str | None, overwrite: bool, dry_run: bool, warnings: list[str]
) -> None:
    """`source` is the recipe's own file, which is never written over."""
    study, section = Study.of(recipe), recipe.output
    folder = str(section.folder)
    if "geotiff" in section.exports and "z" in study.cells.dims:
        raise InputError("A GeoTIFF is a map, and this grid is 3D. Take geotiff out of exports.")
    at = functools.partial(joined, folder)
    outputs = Outputs(overwrite, dry_run, recipe.storage_options, section.dtype, section.shards)
    transform = {part.domain: part.transform for part in study.parts}
    transform = transform.get(None, transform)

    def record() -> dict[str, Any]:
        return study_record(study, recipe_text(study.recipe, folder), warnings)

    curves: list[xr.Dataset] = []
    if study.categorical:
        drawn = outputs.store(at("realizations.zarr"), stages.categories(study), {})
        chances = labelled(
            category_probability(drawn).to_dataset(name="prob_category"), **provenance(drawn)
        )
        notes = record()
        post = outputs.store(at("post.zarr"), chances, {}, {"study": notes})
    else:
        # Everything lazy is built first, so that a bad option stops the job before it starts.
        kriged, options, simulated = (
            stages.kriged(study),
            stages.post_options(study.recipe.post),
            None,
        )
        stages.post_processed(kriged, transform, options)
        if recipe.simulation:
            drawn = stages.realizations(study)
            stages.simulated_statistics(study, drawn.simulated)
        if not dry_run:
            study.validate()
        kriged = outputs.store(at("kriged.zarr"), kriged, carrying(transform))
        if recipe.simulation:
            simulated = outputs.store(at("realizations.zarr"), drawn, {}).simulated
            outputs.store(at("postsim.zarr"), stages.simulated_statistics(study, simulated), {})
        notes, post = record(), stages.post_processed(kriged, transform, options)
        post = outputs.store(at("post.zarr"), post, carrying(transform), {"study": notes})
        if not dry_run:
            curves = stages.tonnages(study, post, simulated)
            notes["tonnages"] = list(map(packed, curves))
            annotate(at("post.zarr"), {"study": notes}, recipe.storage_options)
    if dry_run:
        say("Dry run: nothing was written.")
        return

    if source is None or os.path.realpath(source) != os.path.realpath(at("recipe.toml")):
        outputs.text(at("recipe.toml"), lambda: notes["recipe"])
    saving = {"overwrite": overwrite, "storage_options": recipe.storage_options}
    for number, part in enumerate(study.parts, 1):
        name = (
            "transform"
            if part.domain is None
            else re.sub(r"[^\w-]", "_", f"transform-{number}-{part.domain}")
        )
        outputs.file(
            at(f"{name}.json"), functools.partial(part.transform.save, at(f"{name}.json"), **saving)
        )
    if curves:
        outputs.text(at("tonnage.csv"), lambda: _tonnage_table(curves))
    for ending, write in (FORMATS[name] for name in section.exports):
        outputs.file(
            at(f"post{ending}"), functools.partial(write, post, at(f"post{ending}"), **saving)
        )
    if section.report:
        from xmg.app.report import report_page

        outputs.text(at("report.html"), lambda: report_page(post, transform, notes))
    say("\nResults:")
    for url in outputs.written:
        say(f"  {url}")


def _tonnage_table(curves: list[xr.Dataset]) -> str:
    frames = []
    for curve in curves:
        spread = {
            f"{str(name).removesuffix('_quantile')}_p{100 * q:.0f}": array.sel(
                quantile=q, drop=True
            )
            for name, array in curve.items()
            for q in (array["quantile"].values if "quantile" in array.dims else ())
        }
        flat = curve.drop_dims("quantile", errors="ignore").assign(spread).reset_coords(drop=True)
        frame = flat.to_dataframe().dropna(subset="tonnage").reset_index()
        frames.append(
            frame.assign(
                support=curve.attrs["support"], source="realizations" if spread else "kriging"
            )
        )
    return (
        pd.concat(frames).map(inert).to_csv(index=False, float_format="%.8g", lineterminator="\n")
    )
