"""The attributes of a new result: what each variable is, and its unit."""

from collections.abc import Sequence

import xarray as xr

from xmg.core.metadata import (
    BLOCK,
    CONVENTIONS,
    CUTOFF_ON,
    GRID_MAPPING,
    OUTPUTS,
    SHARE,
    ResultRecord,
)
from xmg.core.plain_data import Document
from xmg.core.quantities import Quantity, unit_attrs


def attrs_for(name: str, quantities: Sequence[Quantity] = ()) -> Document:
    """Of one of xmg's outputs, as a statistic of these variables."""
    statistic, power = OUTPUTS[name]
    units = unit_attrs(quantities, power) if power else {"units": "1"}
    if name in (SHARE, "n_samples", "accepted", "missing", "tonnage", "steps"):
        return {"long_name": statistic, **units}
    return {"long_name": _long_name(statistic, quantities), **units}


def _long_name(statistic: str, quantities: Sequence[Quantity]) -> str:
    """Such as "local mean of air temperature", where there is one variable with a long name."""
    if len(quantities) != 1 or not quantities[0].long_name:
        return statistic
    link = ", for" if " the " in statistic else " of"
    return f"{statistic}{link} {quantities[0].long_name}"


def with_cutoff_units(
    result: xr.Dataset, quantities: Sequence[Quantity], cutoff_on: str | None
) -> xr.Dataset:
    """Those of the variable that the cutoffs apply to, or those that all the variables share."""
    primary = [quantity for quantity in quantities if quantity.name == cutoff_on]
    if "cutoff" not in result.coords:
        return result
    attrs = {"long_name": "cutoff", **unit_attrs(primary or quantities)}
    return result.assign_coords(cutoff=result["cutoff"].assign_attrs(attrs).variable)


def labelled(
    dataset: xr.Dataset, record: ResultRecord, quantities: Sequence[Quantity] = ()
) -> xr.Dataset:
    """Give a new result fresh attributes and encoding."""
    mapping = {"grid_mapping": GRID_MAPPING} if GRID_MAPPING in dataset.coords else {}
    for name, array in dataset.data_vars.items():
        if name in OUTPUTS:
            array.variable.attrs = attrs_for(str(name), quantities)
        array.variable.attrs.update(mapping)
        if record.support == "block" and name in OUTPUTS and name != "n_samples":
            array.variable.attrs[BLOCK] = "block"
        if record.cutoff_on is not None and "cutoff" in array.dims:
            array.variable.attrs["long_name"] += f" in {record.cutoff_on}"
            array.variable.attrs[CUTOFF_ON] = record.cutoff_on
        array.variable.encoding = {}
    dataset.attrs = {**CONVENTIONS, **record.attrs()}
    return with_cutoff_units(dataset, quantities, record.cutoff_on)
