"""The tables of a run: tonnages, resources and checks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from xmg.app.pipeline.inputs import Inputs
from xmg.app.pipeline.notes import Note
from xmg.app.pipeline.sampling import Sampling, spelt_keys
from xmg.app.recipe.schema import Recipe, Resources
from xmg.blockmodel.block_model import BlockModel
from xmg.core.checks import choice
from xmg.core.dates import date_texts
from xmg.core.errors import InputError, warn
from xmg.core.labels import ALL
from xmg.core.metadata import DOMAIN, TIME, VARIABLE, ZONE, ResultRecord
from xmg.core.quantities import quantities_of
from xmg.core.round_numbers import amount_text, larger_unit, rounded_text, with_unit
from xmg.core.units import TONNES
from xmg.diagnostics.extrapolation import Coverage
from xmg.diagnostics.means import compare_means
from xmg.io.exports.zone_tables import zone_table
from xmg.io.tables.entries import is_number
from xmg.model.multigaussian import MultiGaussian
from xmg.post.request import RequestedStatistics
from xmg.resources.classes import UNCLASSIFIED, checked_groups
from xmg.resources.grade_tonnage import all_material
from xmg.resources.intervals import IntervalRequest
from xmg.resources.resource_table import TableOptions, resources_of_blocks
from xmg.resources.selection import ESTIMATE, PERFECT, selections_of
from xmg.resources.totals import warn_if_partial
from xmg.resources.zones import label_text
from xmg.simulation.cell_values import realizations_and_seed
from xmg.space.areas import is_distorted
from xmg.space.frames import length_unit_of

_OF_ZONES = (
    "tonnage",
    "missing",
    "local_mean",
    "local_quantile",
    "prob_above",
    "prob_within",
    "steps_above",
)
_ZONES_SHOWN = 200


@dataclass(frozen=True)
class Totals:
    recipe: Recipe
    inputs: Inputs

    def __post_init__(self) -> None:
        for unit in self._metal_units.values():
            choice(unit, "[post] metal_units", TONNES)
        section = self._section
        selections_of(section.selection)
        if section.groups:
            checked_groups(section.groups, [*self.recipe.classes, UNCLASSIFIED])
        RequestedStatistics.of(section.quantiles or (), (), ())
        realizations_and_seed(section.realizations, section.seed)
        if self.recipe.post.keep and (self.recipe.zones or section.quantiles):
            raise InputError(
                "The realizations behind zones and intervals cannot honour [post] keep. Remove one."
            )
        if section.quantiles and self.recipe.post.method in ("quantiles", "mc"):
            raise InputError(
                "[resources] quantiles lie around exact means, which [post] method = "
                f'"{self.recipe.post.method}" does not give. Remove one.'
            )

    @property
    def _section(self) -> Resources:
        return self.recipe.resources or Resources()

    @property
    def _metal_units(self) -> dict[str, str]:
        units = self.recipe.post.metal_units
        return spelt_keys(units, self.inputs.samples, self.inputs.names, "[post] metal_units")

    @property
    def _units(self) -> dict[str, str]:
        columns = self.inputs.samples[self.inputs.names].items()
        return {str(name): array.units for name, array in columns if "units" in array.attrs}

    @property
    def _ndim(self) -> int:
        return len(self.inputs.layout.axes)

    @property
    def _unit(self) -> str | None:
        return length_unit_of(self.inputs.blocks.source)

    @property
    def _size_unit(self) -> str:
        return f"{self._unit}{self._ndim}" if self._unit else self._size_name

    @property
    def _size_name(self) -> str:
        return "volume" if self._ndim == 3 else "area"

    def tables(
        self, post: xr.Dataset, fitted: MultiGaussian, blocks: BlockModel
    ) -> dict[str, pd.DataFrame]:
        """Those of a deposit: a job in 3D, or one with a density, classes or [resources].

        The resources are under both selections.
        """
        recipe = self.recipe
        if (
            self._ndim < 3
            and self.inputs.density is None
            and not (recipe.classes or recipe.resources)
        ):
            return {}
        resources = resources_of_blocks(post, blocks, None, self.table_options(fitted))
        return {"resources": resources, "checks": compare_means(post, fitted, blocks)}

    def table_options(self, fitted: MultiGaussian) -> TableOptions:
        section, inputs = self._section, self.inputs
        # A heading repeats no unit that the name itself states, unless the recipe gives it.
        units = spelt_keys(self.recipe.samples.units, inputs.samples, inputs.names, "units")
        intervals = None
        if section.quantiles:
            drawing = section.quantiles, section.realizations, section.seed
            intervals = IntervalRequest.of(fitted, inputs.blocks, *drawing)
        return TableOptions(
            units, self._metal_units, [PERFECT, ESTIMATE], section.groups, intervals
        )

    def as_asked(self, resources: pd.DataFrame) -> pd.DataFrame:
        """For resources.csv."""
        return resources[resources["selection"].isin(selections_of(self._section.selection))]

    def notes(self, coverage: Coverage) -> Iterator[Note]:
        """What the totals are totals of."""
        if self.inputs.blocks.mask is not None or self.inputs.domain is None:
            warn_if_partial(coverage.wanted, coverage.volume)
        unit = f" {self._size_unit}" if self._unit else ""
        bounded = self.inputs.blocks.mask is not None or self.inputs.domain is not None
        bounded |= not math.isclose(coverage.wanted, coverage.volume)
        where = "" if bounded else ", the grid's whole box, since there is no mask"
        on_ground = ""
        if is_distorted(self.inputs.blocks.source):
            on_ground = " on the ground, which the grid's map distorts"
        size = f"{self._size_name} is {_figure(coverage.volume)}{unit}{on_ground}"
        spacing = _figure(coverage.spacing, 3)
        extrapolated = f"{coverage.extrapolated:.0%} of it lies far from any sample: over {spacing}"
        units = "" if self._unit else ", in the units of the coordinates"
        text = f"the {size}{where}. {extrapolated}, which is their spacing"
        divisor, larger = larger_unit(self._unit and self._size_unit, coverage.volume)
        rounded = with_unit(rounded_text(coverage.volume / divisor), larger)
        prose = f"The {self._size_name} is {rounded}{on_ground}{units}{where.replace(',', ':', 1)}."
        yield Note("Totals", text, prose)
        tonnage = self._tonnage_text()
        yield Note("Tonnage", tonnage, f"It {tonnage}." * (self.inputs.density is not None))

    def measure(self, coverage: Coverage) -> dict[str, Any]:
        """What the tonnages are, for the report."""
        tonnes = self.inputs.density is not None
        unit = self._unit and self._size_unit
        size = {"name": self._size_name, "unit": unit, "total": coverage.volume}
        return {"tonnes": tonnes, **size, "far": coverage.extrapolated}

    def _tonnage_text(self) -> str:
        if self.inputs.density is None:
            return f"is {self._size_name}, not tonnes, since there is no [post] density"
        if self._unit is None:
            return "is in tonnes if lengths are metres; otherwise give [samples] length_unit"
        if self.inputs.metric:
            units = self.recipe.post.density_units or f"t/m{self._ndim}"
            return f"is in tonnes, from lengths in {self._unit} and a density in {units}"
        warn(
            f"The grid is in {self._unit}, so the density is taken as tonnes a {self._size_unit}. "
            f'If it is in t/m{self._ndim}, give [samples] length_unit = "{self._unit}".'
        )
        return f"is in tonnes, from a density in t/{self._size_unit}"

    def tonnages(
        self, post: xr.Dataset, curves: Sequence[xr.Dataset], blocks: BlockModel
    ) -> pd.DataFrame:
        """The kriged curve; in 3D, then all the material; then any simulated curve."""
        kriged, *simulated = map(_tonnage_rows, curves)
        whole = [self._whole_rows(post, kriged, blocks)] if self._ndim == 3 else []
        table = pd.concat([kriged, *whole, *simulated])
        unit = self._size_unit if self.inputs.density is None else "t"
        names = table.get(VARIABLE, [self.inputs.names[0]] * len(table))
        units = {quantity.name: quantity.units for quantity in quantities_of(post.local_mean)}
        grades = [self._units.get(name) or units.get(name) or "grade" for name in names]
        metal_units = [f"{unit} x {grade}" for grade in grades]
        return table.assign(tonnage_units=unit, metal_units=metal_units)

    def _whole_rows(
        self, post: xr.Dataset, kriged: pd.DataFrame, blocks: BlockModel
    ) -> pd.DataFrame:
        whole = all_material(post, blocks).to_dataframe().reset_index()
        if DOMAIN in kriged and all(map(is_number, kriged[DOMAIN])):
            whole[DOMAIN] = whole[DOMAIN].replace(ALL, "")  # so that the column stays numeric
        whole = whole.assign(support=ResultRecord.of(post).support, source="kriging")
        return whole[whole.columns.intersection(kriged.columns)]


def _tonnage_rows(curve: xr.Dataset) -> pd.DataFrame:
    """A row for each cutoff, with a column for each quantile over the realizations."""
    bands = {}
    for name, array in curve.items():
        if "quantile" not in array.dims:
            continue
        for level in array["quantile"].values:
            column = f"{str(name).removesuffix('_quantile')}_p{100 * level:.0f}"
            bands[column] = array.sel(quantile=level, drop=True)
    flat = curve.drop_dims("quantile", errors="ignore").assign(bands).reset_coords(drop=True)
    rows = flat.to_dataframe().dropna(subset="tonnage").reset_index()
    source = "realizations" if bands else "kriging"
    primary = {key: value for key, value in curve.attrs.items() if key == "cutoff_on"}
    return rows.assign(support=curve.attrs["support"], source=source, **primary)


def on_checks(checks: pd.DataFrame) -> Iterator[Note]:
    """Of each domain, if there are several, and of them all."""
    several = checks["domain"].nunique() > 2
    for _, row in checks[(checks["domain"] == ALL) | several].iterrows():
        where = "" if row["domain"] == ALL else f" in {row['domain']}"
        others = f"{row['declustered']:.4g} declustered, {row['nearest neighbour']:.4g} by nearest"
        model = amount_text(row["model"], row.get("units"))
        text = f"{row['variable']}{where} averages {model}; {others} neighbour"
        yield Note("Check", text, "")


def composites_table(sampling: Sampling) -> pd.DataFrame:
    """With each capped grade as it was too, in the last columns."""
    composites = sampling.samples
    first = ["hole", "depth_from", "depth_to", "length", "x", "y", "z"]
    table = composites.to_dataframe()[[*first, *composites]]
    capped = [] if sampling.capping is None else sampling.capping["variable"].unique()
    return table.assign(**{f"{name}_uncapped": sampling.uncapped[name].values for name in capped})


def table_records(tables: Mapping[str, pd.DataFrame], zones: xr.Dataset | None) -> dict[str, Any]:
    """For the report: each selection's resources apart, and the main figures of the first zones."""
    shown = dict(tables)
    if "resources" in shown:
        by_selection = shown["resources"].set_index("selection")
        shown["resources"] = by_selection.loc[[PERFECT]]
        shown["estimates"] = by_selection.loc[[ESTIMATE]].dropna(subset="cutoff")
    if zones is not None:
        first = zones[[name for name in _OF_ZONES if name in zones]].isel(
            {ZONE: slice(_ZONES_SHOWN)}
        )
        first = first.isel({TIME: -1}, missing_dims="ignore")
        table = zone_table(first.reset_coords(drop=True)).dropna(axis=1, how="all")
        shown["zones"] = table.set_axis(list(map(label_text, first[ZONE].values))).reset_index(
            names=ZONE
        )
    records = {name: table_record(table) for name, table in shown.items() if len(table)}
    if zones is not None:
        records["zones"]["count"] = zones.sizes[ZONE]
        if TIME in zones.dims:
            records["zones"][TIME] = date_texts(zones[TIME].values)[-1]
    return records


def table_record(table: pd.DataFrame) -> dict[str, Any]:
    """As strict JSON."""
    finite = table.notna() & ~table.isin([-math.inf, math.inf])
    cells = table.astype(object).where(finite, None)
    return {"columns": list(table.columns), "rows": cells.to_numpy().tolist()}


def _figure(number: float, digits: int = 4) -> str:
    return f"{number:,.0f}" if number >= 999.5 else f"{number:.{digits}g}"
