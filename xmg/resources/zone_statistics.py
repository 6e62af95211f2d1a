"""The distribution of each zone's mean and of its totals, from its sums."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.compute import graph
from xmg.compute.workers import warn_from_task
from xmg.core.attributes import labelled
from xmg.core.checks import Array, ChunkSizes
from xmg.core.errors import Message, listing
from xmg.core.metadata import EQUIVALENT, VARIABLE, ZONE, ResultRecord
from xmg.core.quantities import Quantity, unit_attrs
from xmg.post.request import RequestedStatistics, with_prob_below
from xmg.resources.centring import Draws
from xmg.resources.zone_sums import SumsLayout, ZoneSums, layout_for, summed_by_zone
from xmg.resources.zones import Zones, label_text, with_percentages
from xmg.simulation.cell_values import CellValues
from xmg.space.frames import length_unit_of

# What a zone and a mask that are cut into cells by different lines can seem to miss of each other.
_UNCERTAIN = 0.005

_KEPT = ("variable", "cutoff_on", EQUIVALENT)  # of the record of the cells' statistics
_TOTALS = ("tonnage", "metal")  # how their names begin
# Each one's dimensions before the zones, in the order of a table's columns.
ZONE_OUTPUTS: dict[str, tuple[str, ...]] = {
    "tonnage": (),
    "tonnage_quantile": ("quantile",),
    "missing": (),
    "local_mean": (VARIABLE,),
    "local_variance": (VARIABLE,),
    "local_quantile": (VARIABLE, "quantile"),
    "prob_above": (VARIABLE, "cutoff"),
    "prob_within": (VARIABLE, "within"),
    "metal": (VARIABLE,),
    "metal_quantile": (VARIABLE, "quantile"),
    "tonnage_above": (VARIABLE, "cutoff"),
    "tonnage_above_quantile": (VARIABLE, "quantile", "cutoff"),
    "metal_above_cutoff": (VARIABLE, "cutoff"),
    "metal_above_cutoff_quantile": (VARIABLE, "quantile", "cutoff"),
    "variance_error": (VARIABLE,),
    "quantile_error": (VARIABLE, "quantile"),
    "probability_error": (VARIABLE, "cutoff"),
}


def _per_tonne(totals: Array, sums: ZoneSums) -> Array:
    """NaN for a zone with no mass."""
    return (totals.T / np.where(sums.mass > 0, sums.mass, np.nan)).T


def _means_as_drawn(sums: ZoneSums) -> Array:
    """As (zone, variable, realization). One that lacks a zone's domain has its expected mean."""
    if not sums.draws_domains:
        return _per_tonne(sums.drawn_metal, sums)
    mass = sums.drawn_mass[:, None]
    means = sums.drawn_metal / np.where(mass > 0, mass, 1)
    return np.where(mass > 0, means, _per_tonne(sums.metal, sums)[..., None])


def drawn_means(sums: ZoneSums, bounds: Array) -> Draws:
    """As (zone, variable)."""
    expected = _per_tonne(sums.metal, sums)
    low, high = bounds.T
    return Draws.centred(_means_as_drawn(sums), expected, low, high, sums.draws_domains)


def drawn_totals(sums: ZoneSums) -> tuple[Draws, Draws]:
    """Where the domains are drawn: each zone's tonnage, and its metal as (zone, variable)."""
    tonnage = Draws.centred(sums.drawn_mass, sums.mass, 0, np.inf, widen=True)
    return tonnage, Draws.centred(sums.drawn_metal, sums.metal, -np.inf, np.inf, widen=True)


def drawn_above(sums: ZoneSums) -> tuple[Draws, Draws]:
    """The tonnage and the metal, as (zone, selection, variable, cutoff)."""
    most, widen = sums.mass, sums.draws_domains
    if widen:
        most = np.maximum(most, drawn_totals(sums)[0].values.max(axis=-1))
    tonnage = Draws.centred(sums.drawn_above, sums.above, 0, most[:, None, None, None], widen)
    return tonnage, Draws.centred(sums.drawn_metal_above, sums.metal_above, -np.inf, np.inf, widen)


def _variance_and_error(sums: ZoneSums) -> tuple[Array, Array]:
    """Of each zone's mean, as (zone, variable).

    The cells' own variances are known exactly. Realizations that overstate those overstate a small
    zone's too, so they serve as a control variate. That removes most of the error of skewed values.
    """
    count = sums.drawn_metal.shape[-1]
    means = _means_as_drawn(sums)
    squares = (means - means.mean(axis=-1, keepdims=True)) ** 2 * count / (count - 1)
    if sums.draws_domains:
        squares = (means - _per_tonne(sums.metal, sums)[..., None]) ** 2
    with np.errstate(all="ignore"):
        relative, control = (
            np.nan_to_num(drawn / drawn.mean(axis=-1, keepdims=True) - 1)
            for drawn in (squares, sums.drawn_variance)
        )
        slope = np.clip(np.nan_to_num((relative * control).sum(-1) / (control**2).sum(-1)), 0, 1)
        ratio = sums.variance / sums.drawn_variance.mean(axis=-1)
    variance = squares.mean(axis=-1) * np.where(np.isfinite(ratio), ratio, 1) ** slope
    return variance, variance * (relative - slope[..., None] * control).std(axis=-1) / count**0.5


@dataclass(frozen=True)
class ZoneStatistics:
    """From the sums of some zones to their results, which have the zones last."""

    request: RequestedStatistics
    primary: int | None
    bounds: Array
    labels: Array
    on_grid: Array

    @classmethod
    def of(
        cls, request: RequestedStatistics, primary: int | None, bounds: Array, zones: Zones | None
    ) -> "ZoneStatistics":
        """Without zones it serves only for `of_means`."""
        labels = np.empty(0) if zones is None else zones.labels
        on_grid = np.ones(len(labels)) if zones is None or zones.on_grid is None else zones.on_grid
        return cls(request, primary, bounds, labels, on_grid)

    def __call__(self, rows: slice, sums: ZoneSums) -> dict[str, Array]:
        results = {
            **self.of_means(sums),
            "tonnage": sums.mass,
            "missing": self._missing(rows, sums),
            "metal": sums.metal,
            "tonnage_above": sums.above[:, 0],
            "metal_above_cutoff": sums.metal_above[:, 0],
        }
        metal = results["local_quantile"] * sums.mass[:, None, None]
        results["metal_quantile"] = np.nan_to_num(metal)
        if sums.draws_domains:
            for name, draws in zip(("tonnage", "metal"), drawn_totals(sums)):
                results[f"{name}_quantile"] = draws.quantiles(self.request.quantiles)
        if sums.drawn_above.size:
            for name, draws in zip(("tonnage_above", "metal_above_cutoff"), drawn_above(sums)):
                quantiles = draws.quantiles(self.request.quantiles)[:, 0]
                results[f"{name}_quantile"] = quantiles.swapaxes(-1, -2)
        return {name: np.moveaxis(array, 0, -1) for name, array in results.items()}

    def of_means(self, sums: ZoneSums) -> dict[str, Array]:
        request, draws = self.request, drawn_means(sums, self.bounds)
        mean, values = _per_tonne(sums.metal, sums), draws.values[:, :, None]
        variance, variance_error = _variance_and_error(sums)
        is_above = values > request.cutoffs[:, None]
        graded = slice(None) if self.primary is None else [self.primary]
        blank = 0 * sums.above[:, 0]  # NaN at another variable's cutoff
        tolerances = np.abs(mean[..., None] * request.within)[..., None]
        return {
            "local_mean": mean,
            "local_variance": variance,
            "local_quantile": draws.quantiles(request.quantiles),
            "prob_above": draws.chance(is_above)[:, graded] + blank,
            "prob_within": draws.chance(np.abs(values - mean[..., None, None]) <= tolerances),
            "variance_error": variance_error,
            "quantile_error": draws.quantile_error(request.quantiles),
            "probability_error": draws.chance_error(is_above)[:, graded] + blank,
        }

    def _missing(self, rows: slice, sums: ZoneSums) -> Array:
        """The proportion of each zone that is in no total. Warns of all but that off the grid."""
        labels, on_grid = self.labels[rows], self.on_grid[rows]
        size = np.where(sums.size > 0, sums.size, np.inf)
        masked = 1 - sums.wanted / size
        masked[masked < _UNCERTAIN] = 0
        unestimated = ((sums.wanted - sums.volume) / size).round(9)
        missing = np.where(sums.volume > 0, 1 - on_grid * (1 - masked - unestimated), 1)
        if (is_empty := (sums.volume == 0) & (on_grid > 0)).any():
            warn_from_task(
                Message(
                    "Some zones are empty, with no cell that has an estimate, so 100% of each is "
                    f"missing: {listing(map(label_text, labels[is_empty]))}. Check the mask, the "
                    "domains and the covariates there."
                )
            )
        is_partial = (sums.volume > 0) & (masked + unestimated > 0)
        if partial := with_percentages(labels, missing * is_partial, 0):
            warn_from_task(
                Message(
                    f"Some zones lie partly outside the mask, or have no estimate in part. This "
                    f"much is missing from their results: {partial}. Check the mask, the domains, "
                    "the covariates and the search there."
                )
            )
        return np.clip(missing, 0, 1).round(9)


def _of_rows(
    statistics: ZoneStatistics, layout: SumsLayout, zones: slice, rows: Array
) -> dict[str, Array]:
    return statistics(zones, layout.views(rows))


def zone_outputs(
    request: RequestedStatistics, totals: bool, drawn_sizes: bool = False
) -> dict[str, tuple[str, ...]]:
    """`drawn_sizes` is for zones that are drawn domains."""
    absent = {dim for dim, labels in request.coords.items() if not labels.size}
    return {
        name: dims
        for name, dims in ZONE_OUTPUTS.items()
        if not absent & set(dims) and (totals or not name.startswith(_TOTALS))
        if drawn_sizes or name != "tonnage_quantile"
    }


def zone_statistics(
    values: CellValues, zones: Zones, request: RequestedStatistics, chunks: ChunkSizes, seed: int
) -> xr.Dataset:
    """The lazy result of `MultiGaussian.aggregate`."""
    blocks = values.blocks
    drawn_sizes = zones.by_domain(values.drawn_domains) is not None
    dims = zone_outputs(request, blocks.has_volume, drawn_sizes)
    coords = {**request.coords, VARIABLE: np.array(values.names or [""], object)}
    outputs: graph.Outputs = {
        name: (tuple(len(coords[dim]) for dim in lead), float) for name, lead in dims.items()
    }
    statistics = ZoneStatistics.of(request, values.primary, values.bounds, zones)
    layout = layout_for(values, draws_above="tonnage_above_quantile" in dims)
    finish = functools.partial(_of_rows, statistics, layout)
    arrays = summed_by_zone(values, zones, layout, chunks, finish, outputs)
    used = {dim: coords[dim] for lead in dims.values() for dim in lead}
    crossed = {n: labels for n, labels in zones.coords.items() if n not in (*used, *dims)}
    variables = {name: ((*dims[name], ZONE), array) for name, array in arrays.items()}
    result = xr.Dataset(variables, {**used, **crossed})
    if values.names is None:
        result = result.squeeze(VARIABLE, drop=True)
    selection = {key: entry for key, entry in values.record.post.items() if key in _KEPT}
    drawing = {"realizations": values.realizations, "seed": seed}
    if values.drawn_domains:
        drawing["drawn_domains"] = True
    record = values.record.post_processed("aggregate", **selection, **drawing)
    return labelled_totals(result, record, values.quantities, blocks)


def labelled_totals(
    result: xr.Dataset, record: ResultRecord, quantities: Sequence[Quantity], blocks: BlockModel
) -> xr.Dataset:
    """Without a density a tonnage is a volume or an area, whose unit the grid may not state."""
    result = labelled(with_prob_below(result), record, quantities)
    length, ndim = length_unit_of(blocks.source), blocks.target.ndim
    unit = "t" if blocks.density is not None else length and f"{length}{ndim}"
    of_metals = [
        Quantity(quantity.name, units=unit and quantity.units and f"{unit} * {quantity.units}")
        for quantity in quantities
    ]
    for name, array in result.data_vars.items():
        if str(name).startswith(_TOTALS):
            is_metal = str(name).startswith("metal")
            array.variable.attrs.pop("units", None)
            array.variable.attrs.update(
                unit_attrs(of_metals if is_metal else [Quantity(units=unit)])
            )
            if blocks.density is None:
                size = "volume" if ndim == 3 else "area"
                array.variable.attrs["long_name"] = array.long_name.replace("tonnage", size)
    return result
