"""All that the explorer shows, as plain data of a bounded size."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr

from xmg.blockmodel.domains import Domains
from xmg.core.dates import date_texts, holds_dates
from xmg.core.errors import InputError, listing
from xmg.core.headers import with_units
from xmg.core.metadata import DOMAIN, TIME, VARIABLE
from xmg.core.plain_data import Document, with_records
from xmg.core.quantities import units_of
from xmg.diagnostics.series import SERIES_SAMPLES
from xmg.explore.variables import (
    LEVELS,
    cells_of_domains,
    encoded,
    has_marginal_tables,
    variables_data,
)
from xmg.plot.style import COLOUR_MAPS, located
from xmg.post.kriged import is_blocks
from xmg.space.axes import AZIMUTH, axis_names, in_degrees
from xmg.space.grids import marks_on, thinned_grid
from xmg.space.reprojection import on_axes_of
from xmg.space.targets import Target
from xmg.transforms.contract import Transforms

_BYTES = 4_800_000  # for the cells; as text they take a third more
_SPARSE = 4  # cells that are read for each that there is room for, since many may be empty
_SAMPLED_CELLS = 20_000  # whose quantiles are sampled while the page is made
_MOST_SAMPLE_VALUES = 120_000
_MOST_TIMES = 366


class Evidence(NamedTuple):
    """What is known of the samples. A transform alone brings none of it."""

    samples: xr.Dataset | None = None
    total: int = 0  # how many there are, where `samples` are some
    far: xr.DataArray | None = None  # as from `extrapolated_cells`


def can_explore(kriged: xr.Dataset) -> bool:
    if "kriging_mean" not in kriged or not axis_names(kriged):
        return False
    cells = Target.of(kriged)
    return cells.is_grid and sum(size > 1 for size in cells.shape) > 1


def has_dates(kriged: xr.Dataset) -> bool:
    """Whether it is a flat grid along dates, which then take the place of levels."""
    is_flat = Target.of(kriged).ndim == 2
    return TIME in kriged.dims and holds_dates(kriged[TIME].values) and is_flat


def scene_of(kriged: xr.Dataset, transform: Transforms, evidence: Evidence) -> Document | None:
    """None if no cell has an estimate.

    Its `marks` are 0 for an empty cell, 1 for an estimated one, and 2 if that is far from the
    samples. The other arrays of cells leave out the empty ones.
    """
    whole = located(with_records(kriged))
    tabled = has_marginal_tables(transform)
    shown = _shown(whole, _most_cells(whole, tabled))
    axes = [TIME] * has_dates(shown) + [name for name in "zyx" if name in shown.coords]
    dims = [name for name in axes if name in shown.dims]
    known = _estimated(shown).transpose(*dims).values.ravel()
    cells = shown.reset_coords(drop=True).stack(cell=dims, create_index=False).drop_vars(dims)
    cells = cells.isel(cell=known)
    _check_domains(cells, transform)
    parts = [part for part in cells_of_domains(cells, transform) if len(part.cells)]
    if not parts:
        return None
    size = cells.sizes["cell"]
    part_of = np.zeros(size)
    for number, part in enumerate(parts):
        part_of[part.cells] = number
    variables = variables_data(parts, size, tabled)
    for variable in variables:
        if evidence.samples is not None and variable["name"] in evidence.samples:
            column = evidence.samples[variable["name"]]
            variable["units"] = column.attrs.get("units", variable["units"])
        variable["label"] = with_units(variable["name"], variable["units"])
    samples = _samples(shown, evidence.samples, axes, [variable["name"] for variable in variables])
    squeeze = math.cos(math.radians(float(shown.y.mean()))) if in_degrees(shown) else 1.0
    return {
        "axes": {name: _axis(shown[name]) for name in axes},
        "squeeze": squeeze,
        "degrees": in_degrees(shown),
        "domains": [part.name for part in parts],
        "marks": encoded(known * (1 + _far(shown, evidence.far, dims)), "u1"),
        "domain": encoded(part_of, "u2"),
        "variables": variables,
        "samples": samples,
        "spacing": None if evidence.far is None else evidence.far.spacing,
        "palettes": {kind: _palette(name) for kind, name in COLOUR_MAPS.items()},
        "notes": list(_notes(whole, shown, tabled, samples, evidence)),
    }


def _check_domains(cells: xr.Dataset, transform: Transforms) -> None:
    if not isinstance(transform, Mapping):
        return
    if lacking := [name for name in Domains.of_result(cells).codes if name not in transform]:
        raise InputError(
            f"There is no transform for the domain {listing(lacking)}. "
            "Use the fitted model that gave these results."
        )


def _most_cells(kriged: xr.Dataset, tabled: bool) -> int:
    numbers = 4 + is_blocks(kriged) if tabled else 2 + len(LEVELS)
    variables = kriged.sizes.get(VARIABLE, 1) + (not tabled)  # a composition gains its rest
    most = _BYTES // (4 * numbers * variables + 2 + _SPARSE)
    return most if tabled else min(most, _SAMPLED_CELLS)


def _estimated(grid: xr.Dataset) -> xr.DataArray:
    known = grid.kriging_mean.notnull()
    return known.all([dim for dim in known.dims if dim not in (*"xyz", TIME)])


def _shown(whole: xr.Dataset, most: int) -> xr.Dataset:
    """In memory, and with at most so many estimates. No more than a few times that is loaded."""
    whole = whole.reset_coords([DOMAIN] if DOMAIN in whole.coords else [])
    used = [name for name in whole if str(name).startswith(("kriging_", "dispersion_", DOMAIN))]
    if TIME in whole.dims:
        whole = whole.sortby(TIME).isel({TIME: slice(-_MOST_TIMES, None)})
    times = whole.sizes.get(TIME, 1)
    shown = loaded = thinned_grid(whole[used], _SPARSE * most // times).compute()
    while (known := _estimated(shown)).sum() > most:
        shown = thinned_grid(loaded, known.size // times - 1)
    return shown


def _axis(coord: xr.DataArray) -> Document:
    if coord.name == TIME:
        positions = encoded(np.arange(coord.size), "f8")
        return {"centres": positions, "label": TIME, "dates": date_texts(coord.values)}
    centres = np.atleast_1d(coord.values)
    return {"centres": encoded(centres, "f8"), "label": with_units(coord.name, units_of(coord))}


def _samples(
    grid: xr.Dataset, samples: xr.Dataset | None, axes: list[str], names: list[str]
) -> Document | None:
    if samples is None or not set(axes) - {TIME} <= set(samples.coords):
        return None
    most = _MOST_SAMPLE_VALUES // (2 * len(axes) + len(names))
    if TIME in samples.coords and TIME in grid.coords and samples[TIME].dtype == object:
        dates = pd.Index(date_texts(grid[TIME].values))
        times = dates.get_indexer(samples[TIME].values)
        samples = samples.assign_coords({TIME: ("sample", times)}).isel(sample=times >= 0)
        most = SERIES_SAMPLES
    elif TIME in axes:  # the samples of one map, beside maps that were joined
        return None
    if not samples.sizes["sample"]:
        return None
    rows = np.sort(np.random.default_rng(0).permutation(samples.sizes["sample"])[:most])
    samples = on_axes_of(grid, samples.isel(sample=rows))
    blank = np.full(len(rows), np.nan)
    return {
        "count": len(rows),
        "places": {name: encoded(samples[name].values, "f8") for name in axes},
        "values": [encoded(samples.get(name, blank)) for name in names],
    }


def _far(grid: xr.Dataset, extrapolated: xr.DataArray | None, dims: list[str]) -> Any:
    if extrapolated is None:
        return 0
    return (
        marks_on(grid, extrapolated).set_dims({dim: grid.sizes[dim] for dim in dims}).values.ravel()
    )


def _palette(name: str) -> list[str]:
    colours = matplotlib.colormaps[name](np.linspace(0, 1, 128))
    return list(map(matplotlib.colors.to_hex, colours))


def shape_text(grid: xr.Dataset) -> str:
    return " x ".join(f"{grid.sizes[name]:,}" for name in "xyz" if name in grid.dims)


def _notes(
    whole: xr.Dataset, shown: xr.Dataset, tabled: bool, samples: Document | None, evidence: Evidence
) -> Iterator[str]:
    if is_blocks(whole):
        yield "Each distribution is that of a block's mean value."
    if shape_text(shown) != shape_text(whole):
        yield (
            f"The grid is thinned: this page holds {shape_text(shown)} "
            f"of its {shape_text(whole)} cells, each with its own values."
        )
    if shown.sizes.get(TIME) != whole.sizes.get(TIME):
        yield f"It holds the last {shown.sizes[TIME]} of the {whole.sizes[TIME]:,} times."
    if not tabled:
        yield (
            f"No single table holds these distributions, so each is drawn through {len(LEVELS)} "
            "sampled quantiles, and is approximate."
        )
    if AZIMUTH in whole.x.attrs:
        yield f"x and y are the grid's own axes, which are turned by {whole.x.attrs[AZIMUTH]:g}°."
    if samples is not None and samples["count"] < evidence.total:
        yield f"{samples['count']:,} of the {evidence.total:,} samples are drawn."
