"""Names and attributes of output variables, declared once."""

import re
from typing import Any

import xarray as xr

from xmg.core.records import records

VARIABLE = "variable"
OTHER = "other_variable"
REALIZATION = "realization"
DOMAIN = "domain"
DOMAINS = "xmg_domains"  # the attribute with each domain's code and model
SUMMARY = "xmg_score_summary"  # by which scores that were changed since can be told
RAW = "xmg_raw_values"  # on kriging whose samples were plainly not centred scores
LOG_VARIANCE_SD = "log_variance_sd"  # in `xmg_kriging`: how uncertain a locally scaled variance is
DISPERSION = "dispersion_variance"  # only the results of block kriging have it
DISPERSIONS = "dispersion_covariance"
BLOCK = "xmg_support"  # "block", on the variables of such results
GRID_MAPPING = "spatial_ref"
SHARE = "share"  # a coordinate: how much of each cell is in the mask
FILLED = "filled"  # a coordinate: how much of each block has values
DENSITY = "density"  # a coordinate of blocks that were averaged by mass
CODES = "xmg_codes"  # on a variable of codes: each name's code, as JSON text
DISTANCE = "sample_distance"
HOLES = "n_holes"
SPACING = "drill_spacing"
INFORMATION = (DISTANCE, HOLES, SPACING)  # how well each cell is informed
CLASS = "resource_class"

# Marks values that a transform produced: CENTRED where their mean is 0, otherwise UNCENTRED.
SCORES = "xmg_scores"
CENTRED = "centred"
UNCENTRED = "uncentred"

# Each name has its long name and the power of the value's units that it carries.
_OUTPUTS = {
    "kriging_mean": ("kriging mean", 1),
    "kriging_variance": ("kriging variance", 2),
    "kriging_covariance": ("kriging covariance", 2),
    DISPERSION: ("variance of the points within a block", 2),
    DISPERSIONS: ("covariance of the points within a block", 2),
    "n_samples": ("number of samples used", 0),
    SHARE: ("share of the cell that is in the mask", 0),
    "observed": ("observed value", 1),
    "local_mean": ("local mean", 1),
    "local_variance": ("local variance", 2),
    "local_covariance": ("local covariance", 2),
    "local_quantile": ("local quantile", 1),
    "prob_above": ("probability above the cutoff", 0),
    "metal_above": ("metal above the cutoff", 1),
    "mean_above": ("mean above the cutoff", 1),
    "prob_within": ("probability within a share of the local mean", 0),
    "prob_joint": ("probability that the condition holds", 0),
    "prob_category": ("probability of the category", 0),
    "accepted": ("share of the integration points accepted", 0),
    "variance_error": ("standard error of the local variance", 2),
    "standard_error": ("standard error of the local mean", 1),
}


def attrs_for(name: str, units: str | None = None) -> dict[str, Any]:
    long_name, power = _OUTPUTS[name]
    if power == 0:
        return {"long_name": long_name, "units": "1"}
    if not units:
        return {"long_name": long_name}
    return {"long_name": long_name, "units": units if power == 1 else f"({units})^2"}


def labelled(dataset: xr.Dataset, units: str | None = None, **attrs: Any) -> xr.Dataset:
    """Give a new result fresh attributes and encoding."""
    mapping = {"grid_mapping": GRID_MAPPING} if GRID_MAPPING in dataset.coords else {}
    record = attrs.get("xmg_post", {})
    blocks = DISPERSION in dataset or record.get("support") == "block"
    for name, array in dataset.data_vars.items():
        if name in _OUTPUTS:
            array.variable.attrs = attrs_for(str(name), units)
        array.variable.attrs.update(mapping)
        if blocks and name in _OUTPUTS and name != "n_samples":
            array.variable.attrs[BLOCK] = "block"
        if "cutoff_on" in record and "cutoff" in array.dims:
            array.variable.attrs["long_name"] += f" in {record['cutoff_on']}"
        array.variable.encoding = {}
    dataset.attrs = records(attrs)
    return dataset


def provenance(source: xr.Dataset | xr.DataArray) -> dict[str, Any]:
    """The attributes that say how a result was made, and so carry over to what is made from it."""
    keys = ("xmg_model", "xmg_search", "xmg_kriging", "xmg_simulation", DOMAINS)
    return records({key: source.attrs[key] for key in keys if key in source.attrs})


def bare_name(name: str) -> str:
    """A column's name without case, punctuation, or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.split(r"[(\[]", name.casefold())[0])


EMPTY_CODES = "xmg_empty_codes"  # like `CODES`, for the domains that have no samples


REPEATS = "xmg_repeats"  # on x: the advice, for arrays that lack the column which shows the cause
