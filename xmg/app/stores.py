"""The commands that start from a store: postmg, postmvmg, info, report and convert."""

import contextlib
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any

from xmg.app import console
from xmg.app.console import say
from xmg.app.outputs import Outputs, carrying
from xmg.app.stages import post_processed
from xmg.core.errors import InputError, listing
from xmg.core.files import Options, refuse_existing, resolve, write_text
from xmg.io.exports.formats import FORMATS
from xmg.io.gslib.grids import spooled_grid
from xmg.io.store.layout import describe
from xmg.io.store.ledger import ledgers, root_attrs
from xmg.io.store.place import Place
from xmg.io.store.reading import attachments, open_zarr
from xmg.io.transforms import load_transform, restore
from xmg.space.grids import grid
from xmg.transforms.chain import as_chain
from xmg.transforms.normal_score import NormalScore


def _carried(saved: Mapping[str, Any], url: str) -> Any:
    if "domains" in saved:
        return {name: restore(data, url) for name, data in saved["domains"].items()}
    return restore(saved["transform"], url) if "transform" in saved else None


def post_process(
    program: str,
    source: str,
    target: str,
    file: str | None,
    options: dict[str, Any],
    outputs: Outputs,
) -> None:
    kriged = open_zarr(source, storage_options=outputs.options)
    transform = (
        load_transform(file, storage_options=outputs.options)
        if file
        else _carried(attachments(source, outputs.options), source)
    )
    if transform is None:
        raise InputError(f"{source} carries no transform. Name its file with --transform.")
    each = dict(transform) if isinstance(transform, Mapping) else {None: transform}
    if program == "postmvmg":
        each = {name: as_chain(one) for name, one in each.items()}
    elif not all(isinstance(one, NormalScore) for one in each.values()):
        raise InputError("The transform is a chain, and postmg takes one table. Use xmg postmvmg.")
    transform = each.get(None, each)
    outputs.store(
        target, post_processed(kriged, transform, options), carrying(transform), own_inputs=False
    )
    say("Dry run: nothing was written." if outputs.dry_run else f"Wrote {target}.")


def info(url: str, options: Options) -> None:
    place = Place.of(url, options)
    jobs = ledgers(place)
    for job in jobs:
        kind = "a replacement" if job.staged else "the job"
        say(
            f"Unfinished: {kind} has {len(job.done())} of {job.blocks} blocks. Run it again to "
            "finish."
        )
        say(job.summary)
    if jobs and root_attrs(place) is None:
        return
    ds = open_zarr(url, storage_options=options)
    say(f"Finished store, {console.size(ds.nbytes)} before compression")
    say(describe(ds))
    if transform := _carried(attachments(url, options), url):
        say(f"Transform: {transform!r}")


def report(url: str, target: str | None, overwrite: bool, options: Options) -> None:
    from xmg.app.report import report_page

    target = target or f"{url.rstrip('/').removesuffix('.zarr')}.html"
    refuse_existing(target, overwrite, options)
    saved = attachments(url, options)
    page = report_page(
        open_zarr(url, storage_options=options), _carried(saved, url), saved.get("study", {})
    )
    write_text(target, page, overwrite, options)
    say(f"Wrote {target}.")


def convert(source: str, target: str, axes: dict[str, Any], outputs: Outputs) -> None:
    system, path = resolve(source, outputs.options)
    ending = PurePosixPath(target).suffix.lower()
    writers = {
        **dict(FORMATS.values()),
        **dict.fromkeys((".dat", ".gslib", ".txt"), FORMATS["geoeas"][1]),
    }
    writers.update({".tiff": writers[".tif"], ".vtu": writers[".vts"]})
    if ending != ".zarr" and ending not in writers:
        raise InputError(
            f"{target} has no ending that names a format. Use {listing(['.zarr', *writers])}."
        )
    if resolve(target, outputs.options)[1] == path:
        raise InputError(f"{target} is the job's own input. Write to another name.")
    if axes and not {"x", "y"} <= set(axes):
        raise InputError("A geometry needs both --x and --y.")
    cells = grid(**axes) if axes else None
    opened = (
        contextlib.nullcontext(open_zarr(source, storage_options=outputs.options))
        if system.isdir(path)
        else spooled_grid(source, cells, outputs.options)
    )
    with opened as ds:
        if ending == ".zarr":
            carried = attachments(source, outputs.options) if system.isdir(path) else {}
            outputs.store(target, ds, carried, own_inputs=False)
        else:
            writers[ending](
                ds, target, overwrite=outputs.overwrite, storage_options=outputs.options
            )
    say(f"Wrote {target}.")
