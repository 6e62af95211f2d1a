"""The resource table: tonnes, grade and metal by domain, class and cutoff."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.boundaries import Masks
from xmg.blockmodel.densities import Density
from xmg.blockmodel.domains import Domains
from xmg.core.checks import Array, Labelled, Numbers
from xmg.core.errors import InputError, warn
from xmg.core.metadata import DOMAIN, VARIABLE, ResultRecord, variable_names
from xmg.core.units import checked_length_unit, metres_in
from xmg.resources import totals
from xmg.resources.classes import ClassGroups, classes_and_rows
from xmg.resources.grade_tonnage import with_cutoffs
from xmg.resources.intervals import IntervalRequest, Intervals, ModelOfTotals, Quantiles
from xmg.resources.reporting_units import ReportingUnits, Units
from xmg.resources.selection import selected, selections_of
from xmg.resources.totals import Sums
from xmg.space.axes import with_depth_as_z
from xmg.space.frames import length_unit_of, with_length_unit

_HEAVIEST = 25  # t/m3, above that of any rock or metal


def resource_table(
    post: xr.Dataset,
    *,
    density: Density | None = None,
    classes: xr.DataArray | None = None,
    mask: Masks | None = None,
    units: str | Mapping[str, str] | None = None,
    metal_units: str | Mapping[str, str] | None = None,
    length_unit: str | None = None,
    selection: str | Sequence[str] = "perfect",
    groups: ClassGroups | None = None,
    quantiles: Numbers = (),
    fitted: ModelOfTotals | None = None,
    target: Labelled | None = None,
    realizations: int = 200,
    seed: int = 0,
) -> pd.DataFrame:
    """Expected volume, tonnes, grade and metal above each cutoff, by domain and class.

    Parameters
    ----------
    post : Dataset
        Local statistics on a grid, usually with cutoffs. With `cutoff_on`, the other variables
        are by-products. Each cell counts by its `share`.
    density : float, DataArray, or a mapping by domain, optional
        In tonnes a cubic metre, also on a grid in feet; in 2D, a square metre. An array may state
        other `units`, such as "kg/m3". Without it the table has no tonnes and no metal.
    classes : DataArray, optional
        From `classify`, or your own names or codes. The default is the `resource_class` of `post`.
    mask : array, mesh or polygons, or a list of them, optional
        Report only these cells or shares, such as those in a pit.
    units : str, or a mapping by variable, optional
        Of the grades, where `post` lacks them: "%", "ppm", "ppb", "g/t", "oz/tonne" or "oz/ton".
    metal_units : {"t", "kg", "g", "oz", "lb"}, or a mapping by variable, optional
        The default is troy ounces for g/t and ounces, kg for ppb, and otherwise tonnes.
    length_unit : str, optional
        Of x and y, such as "m", "ft", "us-ft" or "km". The default is what the grid's axes or its
        coordinate system state, or else metres.
    selection : {"perfect", "estimate"}, or a list of both
        "perfect" counts a block as ore if its true grade is above the cutoff, as though grade
        control will tell that. "estimate" does so if its `local_mean` is, which is what mining on
        today's samples would yield.
    groups : mapping, optional
        Classes that get a row together, as in ``{"Measured + Indicated": ["Measured",
        "Indicated"]}``. There is then no total of all the classes, so Inferred is added to nothing.
    quantiles : list of float, optional
        Such as 0.1 and 0.9, for an interval on every row, drawn as by `MultiGaussian.aggregate`.
    fitted : MultiGaussian, optional
        The model that gave `post`, which `quantiles` need.
    target : Dataset, optional
        What `post` was predicted on, if that has covariates, or shapes that a store has lost.
    realizations : int, default 200
        For `quantiles`.
    seed : int, default 0
        Of those realizations.

    Returns
    -------
    DataFrame
        Its headings state the units. The domain and the class "all" are totals, and a row with no
        cutoff is all the material. `selection` labels each row, and each quantile has columns
        such as "tonnes P10".

    See Also
    --------
    grade_tonnage : The same sums as a lazy curve, also from realizations.
    check_table : The means beside those of the samples.

    Examples
    --------
    >>> samples = xmg.datasets.clustered().samples
    >>> post = xmg.MultiGaussian.fit(samples, "gold").predict(xmg.grid_around(samples, 100))
    >>> xmg.resource_table(post, density=27).loc[0, ["area (m2)", "tonnes"]].tolist()
    [800000.0, 21600000.0]
    """
    if not isinstance(post, xr.Dataset):
        raise InputError(f"post is a {type(post).__name__}. Give the Dataset of local statistics.")
    post = with_depth_as_z(post)
    intervals = IntervalRequest.of(fitted, target, quantiles, realizations, seed)
    in_units = (
        post if length_unit is None else with_length_unit(post, checked_length_unit(length_unit))
    )
    blocks = BlockModel.of_result(in_units, mask, post.get(DOMAIN)).with_metric_density(density)
    options = TableOptions(units, metal_units, selections_of(selection), groups, intervals)
    return resources_of_blocks(post, blocks, classes, options)


class TableOptions(NamedTuple):
    """As for `resource_table`."""

    units: Units
    metal_units: Units
    selections: Sequence[str]
    groups: ClassGroups | None
    intervals: IntervalRequest | None


def resources_of_blocks(
    post: xr.Dataset, blocks: BlockModel, classes: xr.DataArray | None, options: TableOptions
) -> pd.DataFrame:
    """`resource_table` on a block model that is resolved already."""
    post = with_cutoffs(post)
    by_class, class_labels = classes_and_rows(post, classes, options.groups)
    groupings = (blocks.domains, by_class)
    sums = _sums(post, blocks, groupings, options.selections)
    units = ReportingUnits.of(post, blocks, options.units, options.metal_units)
    _warn_of_density(blocks, sums["material"])
    levels = np.empty(0) if options.intervals is None else options.intervals.quantiles
    columns = _Columns(units, ResultRecord.of(post), levels)
    intervals = None
    if options.intervals is not None:
        metal = sums["metal"].by_mass
        intervals = Intervals.of(
            options.intervals, post, blocks, groupings, options.selections, metal
        )

    rows: list[dict[str, object]] = []
    domain_labels = totals.groups_and_total(blocks.domains, DOMAIN, "none")
    for (number, selection), (domain, in_domain), (name, in_class) in itertools.product(
        enumerate(options.selections), domain_labels, class_labels
    ):
        group = {
            key: Sums(*(array[..., in_domain, in_class].sum(axis=(-2, -1)) for array in total))
            for key, total in sums.items()
        }
        if group["material"].by_volume.any():
            quantiles = (
                intervals.of_group(in_domain, in_class, number) if intervals else (None, None)
            )
            by_cutoff = _rows(post, group, selection, columns, quantiles)
            rows += ({"domain": domain, "class": name, **row} for row in by_cutoff)
    return pd.DataFrame(rows)


def _sums(
    post: xr.Dataset, blocks: BlockModel, groupings: Sequence[Domains | None],
    selections: Sequence[str],
) -> dict[str, Sums]:  # fmt: skip
    means = totals.by_variable(post, "local_mean")
    quantities = {
        "material": totals.estimated(means),
        "metal": means,
        "wanted": xr.ones_like(means[0]),
    }
    for selection in selections if "prob_above" in post else ():
        ore, metal = selected(post, selection)
        quantities.update({f"{selection} ore": ore, f"{selection} metal": metal})
    sums = totals.tally(blocks, groupings, **quantities)
    material = sums["material"]
    if blocks.mask is not None:
        totals.warn_if_partial(sums["wanted"].by_volume.sum(), material.by_volume.max(axis=0).sum())
    if not material.by_volume.any():
        raise InputError("No cell has an estimate, so there is no total. Check the mask.")
    return sums


def _warn_of_density(blocks: BlockModel, material: Sums) -> None:
    if blocks.density is None or blocks.target.ndim < 3:
        return
    cubic_metres = metres_in(length_unit_of(blocks.source) or "m") ** 3 * material.by_volume.sum()
    if material.by_mass.sum() > _HEAVIEST * cubic_metres:
        warn(
            "The density is above that of any rock. It is taken in t/m3, as in 2.7. Check "
            "its units."
        )


def quantile_heading(heading: str, level: float) -> str:
    return f"{heading} P{100 * level:.6g}"


@dataclass(frozen=True)
class _Columns:
    units: ReportingUnits
    record: ResultRecord
    levels: Array  # of the quantiles

    def figures(self, masses: Array, grades: Array, metals: Array) -> dict[str, float]:
        """Each is by variable, and NaN for one that the row is not about."""
        row = {self.units.tonnage_heading: np.nanmax(masses)}
        for variable, grade, metal in zip(self.units.variables, grades, metals):
            row[variable.heading] = grade
            if variable.metal is not None:
                row[str(variable.metal_heading)] = metal * variable.metal.factor
        return row

    def row(
        self,
        volume: float,
        masses: Array,
        metals: Array,
        selection: str,
        quantiles: Quantiles | None,
    ) -> dict[str, object]:
        figures = self.figures(masses, metals / np.where(masses > 0, masses, np.nan), metals)
        row = {"support": self.record.support, self.units.size_heading: volume, **figures}
        row["selection"] = selection
        if quantiles is not None:
            by_level = [
                self.figures(*at)
                for at in np.moveaxis(np.add(quantiles, 0 * masses[:, None]), -1, 0)
            ]
            for heading, (level, at_level) in itertools.product(
                figures, zip(self.levels, by_level)
            ):
                row[quantile_heading(heading, level)] = at_level[heading]
        return row


def _rows(
    post: xr.Dataset, sums: Mapping[str, Sums], selection: str, columns: _Columns,
    quantiles: tuple[Quantiles | None, Quantiles | None],
) -> Iterator[dict[str, object]]:  # fmt: skip
    """Of one domain and class: all its material, and then what is above each cutoff."""
    primary = columns.record.cutoff_text

    def cutoff_on(name: str) -> dict[str, str]:
        return {"cutoff_on": name} if primary or VARIABLE in post.dims else {}

    material, (of_all, of_ore) = sums["material"], quantiles
    amounts = material.by_volume.max(), material.by_mass, sums["metal"].by_mass
    yield {**cutoff_on(""), "cutoff": np.nan, **columns.row(*amounts, selection, of_all)}
    if "prob_above" not in post:
        return
    names = variable_names(post)
    ore, metal, count = sums[f"{selection} ore"], sums[f"{selection} metal"], len(names)
    for index in [0] if primary else range(count):
        reported = np.where((np.arange(count) == index) | bool(primary), 1, np.nan)
        for level, cutoff in enumerate(post["cutoff"].values):
            if ore.cells[index, level]:
                masses, metals = (total.by_mass[:, level] * reported for total in (ore, metal))
                at_cutoff = of_ore and Quantiles(*(array[:, level] for array in of_ore))
                row = columns.row(ore.by_volume[index, level], masses, metals, selection, at_cutoff)
                yield {**cutoff_on(primary or names[index]), "cutoff": cutoff, **row}
