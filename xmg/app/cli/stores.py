"""The commands that start from a store: postmg, postmvmg, info, report and convert."""

import importlib.util
import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xmg.app.console import say
from xmg.app.pipeline.outputs import Outputs
from xmg.core.errors import InputError, listing, warn
from xmg.core.files import Options, ending_of, refuse_existing, resolve, write_text
from xmg.core.round_numbers import size_text
from xmg.io.exports.gdal_grids import driver_for, write_raster
from xmg.io.exports.writers import FORMATS
from xmg.io.grids import opened_grid
from xmg.io.rasters import open_gridded
from xmg.io.store.contents import FINGERPRINT, root_attrs
from xmg.io.store.layout import describe
from xmg.io.store.ledger import ledgers
from xmg.io.store.paths import StorePath
from xmg.io.store.reading import attachments, open_zarr
from xmg.io.transforms import load_transform
from xmg.post.statistics import has_tables, local_statistics
from xmg.space.grids import grid
from xmg.transforms.chain import Chain, as_chain
from xmg.transforms.contract import Transforms, restored, saved_form

_WRITERS = {
    **dict(FORMATS.values()),
    **dict.fromkeys((".dat", ".gslib", ".txt"), FORMATS["geoeas"][1]),
    ".tiff": FORMATS["geotiff"][1],
    ".vtu": FORMATS["vtk"][1],
}


def _carried(source: str, options: Options) -> dict[str, Any]:
    system, path = resolve(source, options)
    return attachments(source, options) if system.isdir(path) else {}


def _refuse_as_target(source: str, target: str, options: Options) -> None:
    if StorePath.of(target, options) == StorePath.of(source, options):
        raise InputError(f"{target} is the job's own input. Write to another name.")


def post_process_store(
    program: str,
    source: str,
    target: str,
    file: str | None,
    options: dict[str, Any],
    outputs: Outputs,
) -> None:
    kriged = open_gridded(source, outputs.options)
    if kriged is None:
        raise InputError(f"{source} is no store, NetCDF file or GeoTIFF. xmg convert makes one.")
    transform: Transforms | None
    if file:
        transform = load_transform(file, storage_options=outputs.options)
    else:
        transform = restored(_carried(source, outputs.options), source)
    if transform is None:
        raise InputError(f"{source} carries no transform. Name its file with --transform.")
    if program == "postmvmg":
        transform = _as_chains(transform)
    elif not has_tables(transform):
        raise InputError("The transform is a chain, and postmg takes one table. Use xmg postmvmg.")
    post = local_statistics(kriged, transform, **options)
    write = _WRITERS.get(ending_of(target))
    if write is None or outputs.dry_run:
        outputs.store(target, post, saved_form(transform))
    else:
        _refuse_as_target(source, target, outputs.options)
        write(post, target, overwrite=outputs.overwrite, storage_options=outputs.options)
    say("Dry run: nothing was written." if outputs.dry_run else f"Result: {target}")


def _as_chains(transform: Transforms) -> Chain | dict[str, Chain]:
    if isinstance(transform, Mapping):
        return {name: as_chain(step) for name, step in transform.items()}
    return as_chain(transform)


def info(url: str, options: Options) -> None:
    store = StorePath.of(url, options)
    jobs = ledgers(store)
    for job in jobs:
        kind = "a replacement" if job.staged else "the job"
        say(
            f"Unfinished: {kind} has {len(job.done())} of {job.chunk_count} chunks. "
            "Run it again to finish."
        )
        say(job.summary)
    if jobs and root_attrs(store) is None:
        return
    ds = open_zarr(url, storage_options=options)
    say(f"Finished store, {size_text(ds.nbytes)} before compression")
    say(describe(ds))
    if transform := restored(attachments(url, options), url):
        say(f"Transform: {transform!r}")


def report(url: str, target: str | None, overwrite: bool, options: Options) -> None:
    from xmg.app.report.page import report_page

    target = target or f"{url.rstrip('/').removesuffix('.zarr')}.html"
    refuse_existing(target, overwrite, options)
    saved = attachments(url, options)
    result, study = open_zarr(url, storage_options=options), saved.get("study", {})
    kriged = result if "kriging_mean" in result else _kriging_beside(url, study, options)
    write_text(target, report_page(result, kriged, restored(saved, url), study), overwrite, options)
    say(f"Wrote {target}.")


def _kriging_beside(url: str, study: Mapping[str, Any], options: Options) -> xr.Dataset | None:
    """The run's own, which the explorer needs."""
    if "kriged" not in study:
        return None
    folder, slash, _ = url.replace(os.sep, "/").rstrip("/").rpartition("/")
    beside = f"{folder}{slash}kriged.zarr"
    if (root_attrs(StorePath.of(beside, options)) or {}).get(FINGERPRINT) == study["kriged"]:
        return open_zarr(beside, storage_options=options)
    warn("The run's kriged.zarr is not beside this store, so there is no explorer. Put it back.")
    return None


def _is_for_gdal(target: str) -> bool:
    return importlib.util.find_spec("rasterio") is not None and driver_for(target) is not None


def convert(source: str, target: str, axes: dict[str, Any], outputs: Outputs) -> None:
    ending = ending_of(target)
    if ending != ".zarr" and ending not in _WRITERS and not _is_for_gdal(target):
        raise InputError(
            f"{target} has no ending that names a format. Use {listing(['.zarr', *_WRITERS], 20)}."
        )
    _refuse_as_target(source, target, outputs.options)
    if axes and not {"x", "y"} <= set(axes):
        raise InputError("A geometry needs both --x and --y.")
    with opened_grid(source, grid(**axes) if axes else None, outputs.options) as ds:
        if ending == ".zarr":
            outputs.store(target, ds, _carried(source, outputs.options))
        else:
            write = _WRITERS.get(ending, write_raster)
            write(ds, target, overwrite=outputs.overwrite, storage_options=outputs.options)
    say(f"Result: {target}")
