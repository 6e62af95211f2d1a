"""``xmg postmg`` and ``xmg postmvmg`` on the old programs' parameter files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xmg.app.console import say
from xmg.compute.graph import auto_chunks
from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.core.files import write_text
from xmg.core.metadata import DISPERSION, OTHER, VARIABLE
from xmg.io.gslib import parfile
from xmg.io.gslib.stream import open_geoeas, write_rows
from xmg.post.multivariate.postmvmg import postmvmg
from xmg.post.univariate.postmg import postmg

_ROWS = 2**20  # at a time


def run_parameters(program: str, path: Path, paper: bool, overwrite: bool) -> None:
    single = program == "postmg"
    if not path.exists():
        write_text(path, parfile.template(program), False)
        raise InputError(
            f"{path} did not exist, so a template was written there. Edit it, and run again."
        )
    parameters = (parfile.read_postmg if single else parfile.read_postmvmg)(path)
    if parameters.output.exists() and any(map(parameters.output.samefile, parameters.inputs)):
        raise InputError(f"{parameters.output} is the job's own input. Write to another name.")
    columns = _postmg_columns if single else _postmvmg_columns
    one_row = np.zeros((1, max(parameters.means + parameters.covariances) + 1))
    names = list(columns(parameters, one_row, paper))
    with open_geoeas(parameters.source) as (header, slabs):
        if (highest := max(parameters.means + parameters.covariances)) > len(header.names):
            raise InputError(
                f"{path} names column {highest}, but {parameters.source} has {len(header.names)}."
            )
        if any(name.startswith(DISPERSION) for name in header.names):
            raise InputError(
                f"{parameters.source} holds kriged blocks, and a parameter file is for points. "
                f"Give the store instead: xmg {program} kriged.zarr post.zarr."
            )
        results = (
            np.column_stack(list(columns(parameters, rows, paper).values()))
            for rows in _counted(_trimmed(slabs, parameters), header.geometry, parameters.source)
        )
        title = f"xmg {program} of {parameters.source.name}"
        count = write_rows(
            parameters.output, title, names, results, geometry=header.geometry, overwrite=overwrite
        )
    say(f"Wrote {count:,} rows to {parameters.output}.")


def _trimmed(slabs: Iterator[Array], parameters: parfile.Parameters) -> Iterator[Array]:
    """Long runs of rows, with NaN outside the limits, and a column 0 of zeros."""
    held: list[Array] = []
    low, high = parameters.limits
    for slab in slabs:
        kept = (slab >= low) & (slab < min(high, 1e20)) & (slab != -999)
        held.append(np.column_stack([np.zeros(len(slab)), np.where(kept, slab, np.nan)]))
        if sum(part.size for part in held) >= 3 * _ROWS // len(parameters.means):
            yield np.concatenate(held)
            held = []
    if held:
        yield np.concatenate(held)


def _counted(slabs: Iterator[Array], geometry: list[float], source: Path) -> Iterator[Array]:
    rows = 0
    for slab in slabs:
        rows += len(slab)
        yield slab
    if len(geometry) >= 3 and (cells := int(np.prod(geometry[:3]))) and rows % cells:
        warn(
            f"{source} has {rows:,} rows, but line 2 gives {cells:,} cells. Unless it holds "
            "points, it is cut short."
        )


def _lazy(kriged: xr.Dataset, per_cell: int) -> xr.Dataset:
    """In chunks, so that every core works."""
    return kriged.chunk(row=auto_chunks([kriged.sizes["row"]], per_cell)[0])


def _postmg_columns(parameters: parfile.Parameters, rows: Array, paper: bool) -> dict[str, Any]:
    (mean,), (variance,) = parameters.means, parameters.covariances
    kriged = xr.Dataset(
        {"kriging_mean": ("row", rows[:, mean]), "kriging_variance": ("row", rows[:, variance])}
    )
    method = "quantiles" if paper else "fast"
    lazy_post = postmg(_lazy(kriged, 1), parameters.transform, method=method, **parameters.options)
    post = lazy_post.compute()
    levels = enumerate(parameters.options["quantiles"])
    quantiles = {f"Quantile_{q:.10g}": post.local_quantile[i] for i, q in levels}
    within = f"Probability_within_{100 * post.within.item():.10g}%"
    moments = {"Mean": post.local_mean, "Variance": post.local_variance}
    return {**moments, within: post.prob_within[0], **quantiles}


def _postmvmg_columns(parameters: parfile.Parameters, rows: Array, paper: bool) -> dict[str, Any]:
    count = len(parameters.means)
    upper = np.triu_indices(count)
    columns = np.zeros((count, count), int)
    columns[upper] = columns[upper[::-1]] = parameters.covariances
    mean = ("row", VARIABLE), rows[:, parameters.means]
    covariance = ("row", VARIABLE, OTHER), rows[:, columns]
    kriged = xr.Dataset({"kriging_mean": mean, "kriging_covariance": covariance})
    method = "mc" if paper else "auto"
    post = postmvmg(
        _lazy(kriged, count**2), parameters.transform, method=method, **parameters.options
    ).compute()
    means = {f"Mean_{v + 1}": array for v, array in enumerate(post.local_mean.values)}
    pairs = zip(*np.triu_indices(len(means)))
    covariances = {
        f"Covariance_{a + 1}_{b + 1}": post.local_covariance.values[a, b] for a, b in pairs
    }
    return {**means, **covariances}
