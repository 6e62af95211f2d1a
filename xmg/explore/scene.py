"""All that the explorer shows, as plain data of a bounded size."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import matplotlib
import numpy as np
import xarray as xr

from xmg.blockmodel.domains import Domains
from xmg.core.checks import Array
from xmg.core.dates import date_texts, holds_dates
from xmg.core.errors import InputError, listing
from xmg.core.headers import with_units
from xmg.core.labels import domain_names, names_of_codes
from xmg.core.metadata import CLASS, DOMAIN, TIME, VARIABLE, ZONE
from xmg.core.plain_data import Document, with_records
from xmg.core.quantities import units_of
from xmg.explore.evidence import Evidence
from xmg.explore.layers import graticule_data, hatching_text, layer
from xmg.explore.samples import samples_data
from xmg.explore.totals import totals_data
from xmg.explore.variables import (
    LEVELS,
    cells_of_domains,
    encoded,
    has_marginal_tables,
    variables_data,
)
from xmg.plot.maps import LIKELIEST
from xmg.plot.style import COLOUR_MAPS, located
from xmg.post.kriged import is_blocks
from xmg.space.axes import AZIMUTH, axis_names, in_degrees
from xmg.space.frames import length_unit_of
from xmg.space.grids import MARKED_CELLS, marks_on, thinned_grid
from xmg.space.targets import Target
from xmg.transforms.contract import Transforms

_BYTES = 5_900_000  # for the cells and the totals; as text they take a third more
_SPARSE = 4  # cells that are read for each that there is room for, since many may be empty
_SAMPLED_CELLS = 20_000  # whose quantiles are sampled while the page is made
_LABELS = 8  # bytes a cell, for its table, domain, class and zone
_MOST_TIMES = 366
_TITLES = {CLASS: "Class", ZONE: "Zone"}


def can_explore(kriged: xr.Dataset) -> bool:
    if not {"kriging_mean", "prob_category"} & set(kriged) or not axis_names(kriged):
        return False
    cells = Target.of(kriged)
    return cells.is_grid and sum(size > 1 for size in cells.shape) > 1


def has_dates(kriged: xr.Dataset) -> bool:
    """Whether it is a flat grid along dates, which then take the place of levels."""
    is_flat = Target.of(kriged).ndim == 2
    return TIME in kriged.dims and holds_dates(kriged[TIME].values) and is_flat


class _Shown(NamedTuple):
    """The cells that a page holds."""

    whole: xr.Dataset
    grid: xr.Dataset  # thinned, and in memory
    axes: list[str]  # the slowest first
    known: Array  # whether each cell has an estimate
    cells: xr.Dataset  # those that have, along `cell`

    @classmethod
    def of(cls, result: xr.Dataset, most: int) -> "_Shown":
        whole = located(with_records(result))
        grid = _thinned(whole, most)
        axes = [TIME] * has_dates(grid) + [name for name in "zyx" if name in grid.coords]
        dims = [name for name in axes if name in grid.dims]
        known = _estimated(grid).transpose(*dims).values.ravel()
        cells = grid.reset_coords(drop=True).stack(cell=dims, create_index=False).drop_vars(dims)
        return cls(whole, grid, axes, known, cells.isel(cell=known))

    def marks_of(self, marks: xr.DataArray | None) -> Array:
        """In every cell, from those on another thinning of the grid."""
        if marks is None:
            return np.zeros(len(self.known), int)
        sizes = {name: self.grid.sizes[name] for name in self.axes if name in self.grid.dims}
        return marks_on(self.grid, marks).set_dims(sizes).values.ravel()


def scene_of(kriged: xr.Dataset, transform: Transforms, evidence: Evidence) -> Document | None:
    """None if no cell has an estimate."""
    tabled = has_marginal_tables(transform)
    totals = totals_data(evidence.curves)
    totals_bytes = len(json.dumps(totals)) * 3 // 4
    cell_budget = max(_BYTES - totals_bytes, _BYTES // 5)
    shown = _Shown.of(kriged, _most_cells(kriged, tabled, cell_budget))
    _check_domains(shown.cells, transform)
    parts = [part for part in cells_of_domains(shown.cells, transform) if len(part.cells)]
    if not parts:
        return None
    size = shown.cells.sizes["cell"]
    part_of = np.zeros(size)
    for number, part in enumerate(parts):
        part_of[part.cells] = number
    variables = variables_data(parts, size, tabled)
    for variable in variables:
        if evidence.samples is not None and variable["name"] in evidence.samples:
            column = evidence.samples[variable["name"]]
            variable["units"] = column.attrs.get("units", variable["units"])
        variable["label"] = with_units(variable["name"], variable["units"])
        variable["cutoff"] = evidence.cutoffs.get(variable["name"], variable["cutoff"])
    layers = []
    if parts[0].name is not None:
        layers.append(layer(DOMAIN, "Domain", [str(part.name) for part in parts], part_of + 1))
    for key, codes in evidence.labels.items():
        names = list(names_of_codes(codes).values())
        layers.append(layer(key, _TITLES[key], names, shown.marks_of(located(codes))[shown.known]))
    scene = _scene(shown, variables, layers, evidence)
    if not tabled:
        scene["notes"].append(
            f"No single table holds these distributions, so each is drawn through {len(LEVELS)} "
            "sampled quantiles, and is approximate."
        )
    if left_out := evidence.curves[len(totals) :]:
        curve_names = listing(f"{curve.cutoff_text} in {curve.support}s" for curve in left_out)
        scene["notes"].append(
            f"With so many domains and classes, there is no room for totals of {curve_names}."
        )
    return {**scene, "totals": totals, "domain": encoded(part_of, "u2")}


def scene_of_categories(result: xr.Dataset, evidence: Evidence) -> Document | None:
    """Of `prob_category`. Each category stands in the place of a variable."""
    names = domain_names(result.category).tolist()
    shown = _Shown.of(result[["prob_category"]], _BYTES // (4 * len(names) + _LABELS + _SPARSE))
    chances = shown.cells.prob_category.transpose("category", "cell").values
    if not chances.size:
        return None
    variables = [
        {"name": name, "label": f"category {name}", "chance": encoded(row)}
        for name, row in zip(names, chances)
    ]
    likeliest = layer(LIKELIEST, "Likeliest category", names, chances.argmax(axis=0) + 1)
    scene = _scene(shown, variables, [likeliest], evidence)
    return {**scene, "categorical": True, "totals": [], "domain": encoded(0 * chances[0], "u2")}


def _scene(
    shown: _Shown, variables: list[Document], layers: list[Document], evidence: Evidence
) -> Document:
    """Each of its `marks` adds 1 for an estimate, 2 if that is far from the samples, and 4 if a
    covariate is outside their range. The other arrays of cells leave out the empty ones.
    """
    grid, names = shown.grid, [variable["name"] for variable in variables]
    samples = samples_data(grid, evidence.samples, shown.axes, names, layers)
    marks = 1 + 2 * shown.marks_of(evidence.far) + 4 * shown.marks_of(evidence.beyond)
    has_graticule = evidence.from_degrees or in_degrees(grid)
    return {
        "axes": {name: _axis(grid, name) for name in shown.axes},
        "squeeze": math.cos(math.radians(float(grid.y.mean()))) if in_degrees(grid) else 1.0,
        "degrees": in_degrees(grid),
        "graticule": graticule_data(grid) if has_graticule else [],
        "marks": encoded(shown.known * marks, "u1"),
        "hatching": hatching_text(grid, evidence.far, evidence.beyond),
        "variables": variables,
        "layers": layers,
        "samples": samples,
        "spacing": None if evidence.far is None else evidence.far.spacing,
        "palettes": {kind: _palette(name) for kind, name in COLOUR_MAPS.items()},
        "notes": list(_notes(shown.whole, grid, samples, evidence)),
    }


def _check_domains(cells: xr.Dataset, transform: Transforms) -> None:
    if not isinstance(transform, Mapping):
        return
    if lacking := [name for name in Domains.of_result(cells).codes if name not in transform]:
        raise InputError(
            f"There is no transform for the domain {listing(lacking)}. "
            "Use the fitted model that gave these results."
        )


def _most_cells(kriged: xr.Dataset, tabled: bool, budget: int) -> int:
    """How many fit in a budget of so many bytes."""
    numbers = 4 + is_blocks(kriged) if tabled else 2 + len(LEVELS)
    variables = kriged.sizes.get(VARIABLE, 1) + (not tabled)  # a composition gains its rest
    most = budget // (4 * numbers * variables + _LABELS + _SPARSE)
    return most if tabled else min(most, _SAMPLED_CELLS)


def _estimated(grid: xr.Dataset) -> xr.DataArray:
    known = grid["prob_category" if "prob_category" in grid else "kriging_mean"].notnull()
    return known.all([dim for dim in known.dims if dim not in (*"xyz", TIME)])


def _thinned(whole: xr.Dataset, most: int) -> xr.Dataset:
    """In memory, and with at most so many estimates. No more than a few times that is loaded."""
    whole = whole.reset_coords([DOMAIN] if DOMAIN in whole.coords else [])
    beginnings = "kriging_", "dispersion_", "prob_category", DOMAIN
    used = [name for name in whole if str(name).startswith(beginnings)]
    if TIME in whole.dims:
        whole = whole.sortby(TIME).isel({TIME: slice(-_MOST_TIMES, None)})
    times = whole.sizes.get(TIME, 1)
    shown = loaded = thinned_grid(whole[used], _SPARSE * most // times).compute()
    while (known := _estimated(shown)).sum() > most:
        shown = thinned_grid(loaded, known.size // times - 1)
    return shown


def _axis(grid: xr.Dataset, name: str) -> Document:
    coord = grid[name]
    if name == TIME:
        positions = encoded(np.arange(coord.size), "f8")
        return {"centres": positions, "label": TIME, "dates": date_texts(coord.values)}
    units, in_plan = units_of(coord), None if in_degrees(grid) else length_unit_of(grid)
    units = (units or in_plan) if name == "z" else (in_plan or units)
    return {
        "centres": encoded(np.atleast_1d(coord.values), "f8"),
        "label": with_units(name, units),
        "units": None if name != "z" and in_degrees(grid) else units,
        "down": coord.attrs.get("positive") == "down",
        "is_flat": coord.size == 1,
    }


def _palette(name: str) -> list[str]:
    colours = matplotlib.colormaps[name](np.linspace(0, 1, 128))
    return list(map(matplotlib.colors.to_hex, colours))


def shape_text(grid: xr.Dataset) -> str:
    return " x ".join(f"{grid.sizes[name]:,}" for name in "xyz" if name in grid.dims)


def _notes(
    whole: xr.Dataset, shown: xr.Dataset, samples: Document | None, evidence: Evidence
) -> Iterator[str]:
    if is_blocks(whole):
        yield "Each distribution is that of a block's mean value."
    elif any(curve.support == "block" for curve in evidence.curves):
        yield "The map and each distribution are of points, where the totals are of blocks."
    if shape_text(shown) != shape_text(whole):
        yield (
            f"The grid is thinned: this page holds {shape_text(shown)} "
            f"of its {shape_text(whole)} cells, each with its own values."
        )
    if shown.sizes.get(TIME) != whole.sizes.get(TIME):
        yield f"It holds the last {shown.sizes[TIME]} of the {whole.sizes[TIME]:,} times."
    if ZONE in evidence.labels and math.prod(Target.of(whole).shape) > MARKED_CELLS:
        yield "Zones are mapped on fewer cells than the grid has, so their edges are rough."
    if AZIMUTH in whole.x.attrs:
        yield f"x and y are the grid's own axes, which are turned by {whole.x.attrs[AZIMUTH]:g}°."
    if samples is not None and samples["count"] < evidence.total:
        along = ", evenly along each hole" if "hole" in samples else ""
        yield f"{samples['count']:,} of the {evidence.total:,} samples are drawn{along}."
