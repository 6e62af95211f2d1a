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
from xmg.core.checks import Array, Labelled, Numbers, choice
from xmg.core.errors import InputError, advice, warn
from xmg.core.headers import with_units
from xmg.core.labels import names_of_codes
from xmg.core.metadata import CLASS, DOMAIN, VARIABLE, ResultRecord, variable_names
from xmg.core.quantities import quantities_of
from xmg.core.units import RATIO, TONNES, checked_length_unit, grade_of, metres_in, unit_of
from xmg.resources import totals
from xmg.resources.classes import ClassGroups, class_rows
from xmg.resources.grade_tonnage import with_cutoffs
from xmg.resources.intervals import IntervalRequest, Intervals, ModelOfTotals, Quantiles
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

    units: str | Mapping[str, str] | None
    metal_units: str | Mapping[str, str] | None
    selections: Sequence[str]
    groups: ClassGroups | None
    intervals: IntervalRequest | None


def resources_of_blocks(
    post: xr.Dataset, blocks: BlockModel, classes: xr.DataArray | None, options: TableOptions
) -> pd.DataFrame:
    """`resource_table` on a block model that is resolved already."""
    post = with_cutoffs(post)
    labels = post.get(CLASS) if classes is None else classes
    by_class = None if labels is None else Domains.of_labels(labels, post, CLASS, keep=True)
    known = names_of_codes(labels).values() if isinstance(labels, xr.DataArray) else ()
    class_labels = class_rows(by_class, known, options.groups)
    groupings = (blocks.domains, by_class)
    sums = _sums(post, blocks, groupings, options.selections)
    columns = _Columns.of(post, blocks, options, sums["material"])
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


def _heading(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


class _Metal(NamedTuple):
    factor: float  # on tonnes times grade
    unit: str


@dataclass(frozen=True)
class _Columns:
    names: list[str]
    grades: list[str]  # their headings
    metals: list[_Metal] | None
    size: str
    record: ResultRecord
    levels: Array  # of the quantiles

    @classmethod
    def of(
        cls, post: xr.Dataset, blocks: BlockModel, options: TableOptions, material: Sums
    ) -> "_Columns":
        names, ndim = variable_names(post), blocks.target.ndim
        length_unit = length_unit_of(blocks.source)
        stated = {
            name: quantity.units for name, quantity in zip(names, quantities_of(post.local_mean))
        }
        given_units = _by_variable(options.units, names, "units")
        grade_units = {**stated, **given_units}
        headings = {name: with_units(name, stated[name]) for name in names}
        headings.update({name: _heading(name, unit) for name, unit in given_units.items()})
        wanted_units = _by_variable(options.metal_units, names, "metal_units")
        metals = None
        if blocks.density is not None:
            length_unit = length_unit or "m"
            metals = [_metal_of(grade_units.get(name), wanted_units.get(name)) for name in names]
            cubic_metres = metres_in(length_unit) ** 3 * material.by_volume.sum()
            if ndim == 3 and material.by_mass.sum() > _HEAVIEST * cubic_metres:
                warn(
                    "The density is above that of any rock. It is taken in t/m3, as in 2.7. Check "
                    "its units."
                )
        size = _heading("volume" if ndim == 3 else "area", length_unit and f"{length_unit}{ndim}")
        levels = np.empty(0) if options.intervals is None else options.intervals.quantiles
        return cls(names, list(headings.values()), metals, size, ResultRecord.of(post), levels)

    def figures(self, masses: Array, grades: Array, metals: Array) -> dict[str, float]:
        """Each is by variable, and NaN for one that the row is not about."""
        row = {self.size if self.metals is None else "tonnes": np.nanmax(masses)}
        for index, (grade, metal) in enumerate(zip(grades, metals)):
            row[self.grades[index]] = grade
            if self.metals is not None:
                factor, unit = self.metals[index]
                row[f"{self.names[index]} metal ({unit})"] = metal * factor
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
        row = {"support": self.record.support, self.size: volume, **figures, "selection": selection}
        if quantiles is not None:
            by_level = [
                self.figures(*at)
                for at in np.moveaxis(np.add(quantiles, 0 * masses[:, None]), -1, 0)
            ]
            for heading, (level, at_level) in itertools.product(
                figures, zip(self.levels, by_level)
            ):
                row[f"{heading} P{100 * level:.6g}"] = at_level[heading]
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
    ore, metal, count = sums[f"{selection} ore"], sums[f"{selection} metal"], len(columns.names)
    for index in [0] if primary else range(count):
        reported = np.where((np.arange(count) == index) | bool(primary), 1, np.nan)
        for level, cutoff in enumerate(post["cutoff"].values):
            if ore.cells[index, level]:
                masses, metals = (total.by_mass[:, level] * reported for total in (ore, metal))
                at_cutoff = of_ore and Quantiles(*(array[:, level] for array in of_ore))
                row = columns.row(ore.by_volume[index, level], masses, metals, selection, at_cutoff)
                yield {**cutoff_on(primary or columns.names[index]), "cutoff": cutoff, **row}


def _metal_of(grade_unit: str | None, wanted: str | None) -> _Metal:
    known = grade_of(grade_unit) or _mass_fraction(grade_unit)
    if known is None:
        if wanted is not None:
            remedy = advice('Give {units}, such as "%" or "g/t".')
            warn(f"Metal in {wanted} needs the unit of the grade. ", remedy)
        return _Metal(1.0, f"t x {grade_unit or 'grade'}")
    if "".join(str(grade_unit).casefold().split()) == "oz/t":
        warn(
            'oz/t is taken as per tonne. Give "oz/tonne" to confirm it, or "oz/ton" for short tons.'
        )
    mass_fraction, usual = known
    unit = choice(wanted or usual, "metal_units", TONNES)
    return _Metal(mass_fraction / TONNES[unit], unit)


def _mass_fraction(text: str | None) -> tuple[float, str] | None:
    """In a spelling other than an assayer's, such as CF's "mg kg-1"."""
    unit = unit_of(text) if text and "g" in text else None
    return (unit.size, "t") if unit and unit.dimension == RATIO else None


def _by_variable(
    units: str | Mapping[str, str] | None, names: list[str], option: str
) -> dict[str, str]:
    """One for all the variables, or a mapping for some."""
    if isinstance(units, Mapping):
        return {choice(name, f"A key of {option}", names): unit for name, unit in units.items()}
    return {} if units is None else dict.fromkeys(names, units)
