"""The resource table: tonnes, grade and metal by domain, class and cutoff."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmg.blockmodel.domains import Domains
from xmg.core.checks import Array
from xmg.core.errors import InputError, warn
from xmg.core.names import BLOCK, CLASS, FILLED, SHARE, VARIABLE
from xmg.core.records import with_records
from xmg.core.types import PerCell
from xmg.core.units import METRES, Metal, by_name, metal_of
from xmg.resources.classes import UNCLASSIFIED
from xmg.resources.grade_tonnage import with_cutoffs
from xmg.resources.totals import ALL, Density, Tally, by_variable, domains_in, variable_names
from xmg.space.crs import length_unit_of
from xmg.space.targets import Target

_HEAVIEST = 25  # t/m3, above that of any rock or metal


def resource_table(
    post: xr.Dataset,
    *,
    density: Density | None = None,
    classes: xr.DataArray | None = None,
    mask: PerCell | None = None,
    units: str | Mapping[str, str] | None = None,
    metal_units: str | Mapping[str, str] | None = None,
    length_unit: str | None = None,
) -> pd.DataFrame:
    """Expected volume, tonnes, grade and metal above each cutoff, by domain and class.

    Parameters
    ----------
    post : Dataset
        Local statistics on a grid, usually with cutoffs. With `cutoff_on`, the other variables
        are by-products. Each cell counts by its `share`.
    density : float, DataArray, or a mapping by domain, optional
        In tonnes a cubic metre, also on a grid in feet; in 2D, a square metre. Without it the
        table has no tonnes and no metal.
    classes : DataArray, optional
        From `classify`, or your own names or codes. The default is the `resource_class` of `post`.
    mask : DataArray, optional
        Report only these cells or shares, such as those in a pit.
    units : str, or a mapping by variable, optional
        Of the grades, where `post` lacks them: "%", "ppm", "ppb", "g/t", "oz/tonne" or "oz/ton".
    metal_units : {"t", "kg", "g", "oz", "lb"}, or a mapping by variable, optional
        The default is troy ounces for g/t and ounces, kg for ppb, and otherwise tonnes.
    length_unit : {"m", "ft", "us-ft", "km"}, optional
        The default is that of the grid's axes, or else metres.

    Returns
    -------
    DataFrame
        Its headings state the units. The domain and the class "all" are totals, and a row with no
        cutoff is all the material.

    Examples
    --------
    >>> samples = xmg.datasets.clustered().samples
    >>> post = xmg.MultiGaussian.fit(samples, "gold").predict(xmg.grid_around(samples, 100))
    >>> xmg.resource_table(post, density=27).loc[0, ["area (m2)", "tonnes"]].tolist()
    [800000.0, 21600000.0]
    """
    if not isinstance(post, xr.Dataset):
        raise InputError(f"post is a {type(post).__name__}. Give the Dataset of local statistics.")
    post = with_cutoffs(with_records(post))
    names = variable_names(post)
    labels = post.get(CLASS) if classes is None else classes
    groupings = [
        domains_in(post),
        None if labels is None else Domains.of_labels(labels, post, CLASS),
    ]
    tally = Tally.of(post, density, mask, groupings)
    sums = _sums(post, tally)
    if mask is not None or {SHARE, FILLED} & set(post.coords):
        warn_if_partial(sums["room"].sum(), sums["volume"].max(axis=0).sum())

    known = post.local_mean.attrs.get("units")
    grade_units = {**by_name(known, names, "units"), **by_name(units, names, "units")}
    wanted = by_name(metal_units, names, "metal_units")
    unit = length_unit_of(post, length_unit) or (None if density is None else "m")
    ndim = Target.of(post).ndim
    metals = None
    if density is not None:
        metals = [metal_of(grade_units.get(name), wanted.get(name)) for name in names]
        if ndim == 3 and sums["mass"].sum() > _HEAVIEST * sums["volume"].sum():
            warn(
                "The density is above that of any rock. It is taken in t/m3, as in 2.7. "
                "Check its units."
            )
    layout = _Layout(
        grades=[_heading(name, grade_units.get(name)) for name in names],
        names=names,
        metals=metals,
        size=_heading("volume" if ndim == 3 else "area", unit and f"{unit}{ndim}"),
        cubic_metres=METRES[unit or "m"] ** ndim,
        support=post.local_mean.attrs.get(BLOCK, "point"),
    )
    return pd.DataFrame(list(_rows(post, tally, sums, layout)))


def _heading(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def _sums(post: xr.Dataset, tally: Tally) -> dict[str, Array]:
    means = by_variable(post, "local_mean")
    quantities = {
        "room": tally.volume,
        "volume": means.notnull() * tally.volume,
        "mass": means.notnull() * tally.mass,
        "metal": means * tally.mass,
    }
    if "prob_above" in post:
        above = by_variable(post, "prob_above")
        quantities.update(
            cells_above=above.notnull(),
            volume_above=above * tally.volume,
            mass_above=above * tally.mass,
            metal_above=by_variable(post, "metal_above") * tally.mass,
        )
    return tally.sums(**quantities)


def warn_if_partial(room: float, estimated: float) -> None:
    if estimated < (1 - 1e-9) * room:
        warn(
            f"{100 * (1 - estimated / room):.3g}% of the volume that is wanted has no estimate, "
            "and is in no total. Mask those cells, or give them what they lack: a domain with "
            "samples, their covariates, or a wider search."
        )


@dataclass(frozen=True)
class _Layout:
    names: list[str]
    grades: list[str]  # their headings
    metals: list[Metal] | None
    size: str
    cubic_metres: float  # in a unit of volume
    support: str

    def figures(self, volume: float, masses: Array, metals: Array) -> dict[str, Any]:
        """`masses` and `metals` are by variable, and NaN for one that the row is not about."""
        row = {"support": self.support, self.size: volume}
        if self.metals is not None:
            row["tonnes"] = np.nanmax(masses) * self.cubic_metres
        for index, (mass, metal) in enumerate(zip(masses, metals)):
            row[self.grades[index]] = metal / mass if mass > 0 else np.nan
            if self.metals is not None:
                factor, unit = self.metals[index]
                row[f"{self.names[index]} metal ({unit})"] = metal * self.cubic_metres * factor
        return row


def _groups(labels: list[str], otherwise: str) -> list[tuple[str, slice]]:
    """Each group, if there are any, and then their total."""
    own = [(label or otherwise, slice(i, i + 1)) for i, label in enumerate(labels)]
    return [*(own if len(own) > 1 else ()), (ALL, slice(None))]


def _rows(
    post: xr.Dataset, tally: Tally, sums: dict[str, Array], layout: _Layout
) -> Iterator[dict[str, Any]]:
    if not sums["volume"].any():
        raise InputError("No cell has an estimate, so there is no total. Check the mask.")
    primary = post.attrs.get("xmg_post", {}).get("cutoff_on")
    cutoffs = np.atleast_1d(post["cutoff"].values) if "prob_above" in post else np.empty(0)
    domains, classes = tally.labels
    groups = itertools.product(_groups(domains, "none"), _groups(classes, UNCLASSIFIED))
    for (domain, in_domain), (name, in_class) in groups:
        own = {key: each[..., in_domain, in_class].sum(axis=(-2, -1)) for key, each in sums.items()}
        if not own["volume"].any():
            continue
        group: dict[str, Any] = {"domain": domain, "class": name}
        if primary or VARIABLE in post.dims:
            group["cutoff_on"] = ""
        whole = layout.figures(own["volume"].max(), own["mass"], own["metal"])
        yield {**group, "cutoff": np.nan, **whole}
        for index in [0] if primary else range(len(layout.names)):
            reported = np.where((np.arange(len(layout.names)) == index) | bool(primary), 1, np.nan)
            if "cutoff_on" in group:
                group["cutoff_on"] = primary or layout.names[index]
            for level, cutoff in enumerate(cutoffs):
                if own["cells_above"][index, level]:
                    masses = own["mass_above"][:, level] * reported
                    metals = own["metal_above"][:, level] * reported
                    figures = layout.figures(own["volume_above"][index, level], masses, metals)
                    yield {**group, "cutoff": cutoff, **figures}
