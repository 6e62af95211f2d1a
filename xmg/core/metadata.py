"""The names of dimensions, variables and attributes; and the record of what a result is."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from xmg.core.checks import Labelled
from xmg.core.plain_data import Document, records
from xmg.core.version import FORMAT

VARIABLE = "variable"
OTHER = "other_variable"
REALIZATION = "realization"
DOMAIN = "domain"
ZONE = "zone"
TIME = "time"
SOURCE = "source_id"  # along `time`: tells the model and the samples that each time came from
SIMULATED = "simulated value"  # the long name of realizations
SUMMARY = "xmg_score_summary"  # by which scores that were changed since can be told
RAW = "xmg_raw_values"  # on kriging whose samples were plainly not centred scores
LOG_VARIANCE_SD = "log_variance_sd"  # in `xmg_kriging`: how uncertain a locally scaled variance is
TAIL_WEIGHT = "tail_weight"  # likewise: that of a far wider normal, for rare surprises
DISPERSION = "dispersion_variance"  # only the results of block kriging have it
DISPERSIONS = "dispersion_covariance"
SPREAD_OF_MEANS = "spread_of_means"  # the part of the dispersion that is no error; never stored
BLOCK = "xmg_support"  # "block", on the variables of such results
CUTOFF_ON = "xmg_cutoff_on"  # on a variable along `cutoff`: the one that the cutoffs apply to
BLOCK_CELLS = "xmg_block"  # on blocks that were averaged: the cells in one
RESOLVED = "xmg_block_model"  # on the variables that `block_model` gave a target
GRID_MAPPING = "spatial_ref"
CONVENTIONS = {"Conventions": "CF-1.11"}
SHARE = "share"  # a coordinate: how much of each cell is in the mask
FILLED = "filled"  # a coordinate: how much of each block has values
DENSITY = "density"  # of a block model; and a coordinate of blocks that were averaged by mass
CODES = "xmg_codes"  # on a variable of codes: each name's code, as JSON text
DISTANCE = "sample_distance"
HOLES = "n_holes"
SPACING = "drill_spacing"
INFORMATION = (DISTANCE, HOLES, SPACING)  # how well each cell is informed
CLASS = "resource_class"
SLOPE = "slope_of_regression"
EFFICIENCY = "kriging_efficiency"
EQUIVALENT = "equivalent"  # the label of an equivalent grade, among the variables

# Marks values that a transform produced: CENTRED where their mean is 0, otherwise UNCENTRED.
SCORES = "xmg_scores"
CENTRED = "centred"
UNCENTRED = "uncentred"


def bare_name(name: str) -> str:
    """A column's name without case, punctuation, or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.split(r"[(\[]", name.casefold())[0])


EMPTY_CODES = "xmg_empty_codes"  # like `CODES`, for the domains that have no samples


CONVERTED = "xmg_converted"  # on x: the columns of lengths that a reader converted
REPEATS = "xmg_repeats"  # on x: the advice, for arrays that lack the column which shows the cause


# Each name has its long name and the power of the value's units that it carries.
OUTPUTS = {
    "kriging_mean": ("kriging mean", 1),
    "kriging_variance": ("kriging variance", 2),
    "kriging_covariance": ("kriging covariance", 2),
    DISPERSION: ("variance of the points within a block", 2),
    DISPERSIONS: ("covariance of the points within a block", 2),
    SLOPE: ("slope of regression, of ordinary kriging", 0),
    EFFICIENCY: ("kriging efficiency, of ordinary kriging", 0),
    "n_samples": ("number of samples used", 0),
    SHARE: ("share of the cell that is in the mask", 0),
    "observed": ("observed value", 1),
    "local_mean": ("local mean", 1),
    "local_variance": ("local variance", 2),
    "local_covariance": ("local covariance", 2),
    "local_quantile": ("local quantile", 1),
    "prob_above": ("probability above the cutoff", 0),
    "prob_below": ("probability at or below the cutoff", 0),
    "metal_above": ("metal above the cutoff", 1),
    "mean_above": ("mean above the cutoff", 1),
    "prob_within": ("probability within a share of the local mean", 0),
    "prob_joint": ("probability that the condition holds", 0),
    "prob_category": ("probability of the category", 0),
    "accepted": ("share of the integration points accepted", 0),
    "variance_error": ("standard error of the local variance", 2),
    "standard_error": ("standard error of the local mean", 1),
    "quantile_error": ("standard error of the local quantile", 1),
    "probability_error": ("standard error of the probability above the cutoff", 0),
    "missing": ("share of the zone that is in no total", 0),
    "steps": ("number of times in the period", 0),
    "steps_above": ("number of times above the cutoff", 0),
    "steps_above_quantile": ("quantile of the number of times above the cutoff", 0),
    # The units of totals depend on the density.
    "tonnage": ("tonnage of the zone", 0),
    "tonnage_quantile": ("quantile of the tonnage of the zone", 0),
    "tonnage_above": ("tonnage above the cutoff", 0),
    "tonnage_above_quantile": ("quantile of the tonnage above the cutoff", 0),
    "metal": ("metal, as the tonnage times the grade", 0),
    "metal_quantile": ("quantile of the metal", 0),
    "metal_above_cutoff": ("total of the metal above the cutoff", 0),
    "metal_above_cutoff_quantile": ("quantile of the metal above the cutoff", 0),
}


# The entries of the kriging's section that differ from domain to domain.
_BY_DOMAIN = ("coefficients", LOG_VARIANCE_SD, TAIL_WEIGHT)
_SECTIONS = ("model", "search", "kriging", "simulation", "domains", "post")
_ATTRIBUTES = {name: f"xmg_{name}" for name in _SECTIONS}


@dataclass(frozen=True)
class ResultRecord:
    """What a result is. `of` reads it, `attrs` writes it, and the manual has the stored form."""

    model: Document | Sequence[Document] | None = None
    search: Document = field(default_factory=dict)
    kriging: Document = field(default_factory=dict)
    simulation: Document = field(default_factory=dict)
    domains: Document = field(default_factory=dict)
    post: Document = field(default_factory=dict)
    support: str = "point"
    raw_values: bool = False  # whether what was kriged had plainly not been transformed to scores

    @classmethod
    def of(cls, result: Labelled) -> "ResultRecord":
        """A result may have lost attributes, so any one mark shows that it is blocks."""
        attrs = records(result.attrs)
        stored = {name: attrs.get(key) for name, key in _ATTRIBUTES.items()}
        sections: Document = {n: v for n, v in stored.items() if isinstance(v, Mapping | list)}
        record = cls(**sections, raw_values=RAW in attrs)
        arrays = result.data_vars if isinstance(result, xr.Dataset) else {result.name: result}
        marked = any(BLOCK in array.attrs for name, array in arrays.items() if name in OUTPUTS)
        recorded = record.post.get("support") == "block" or "block" in record.kriging
        blocks = marked or recorded or BLOCK_CELLS in attrs or DISPERSION in arrays
        return replace(record, support="block") if blocks else record

    @classmethod
    def of_domains(
        cls, by_domain: Mapping[str | None, "ResultRecord"], codes: Mapping[str, float] | None
    ) -> "ResultRecord":
        """Of one result that holds all these domains."""
        if codes is None:
            return by_domain[None]
        domains = {}
        for name, record in by_domain.items():
            entries = {key: value for key, value in record.kriging.items() if key in _BY_DOMAIN}
            domains[str(name)] = {"code": codes[str(name)], "model": record.model, **entries}
        first = next(iter(by_domain.values()))
        shared = {key: value for key, value in first.kriging.items() if key not in _BY_DOMAIN}
        return replace(first, model=None, kriging=shared, domains=domains)

    def in_domain(self, name: str) -> "ResultRecord":
        entries = {k: v for k, v in self.domains.get(name, {}).items() if k in _BY_DOMAIN}
        return replace(self, kriging={**self.kriging, **entries})

    def post_processed(self, method: str, **entries: object) -> "ResultRecord":
        """Of the local statistics that are made from this result."""
        post = {"method": method, "support": self.support, **entries}
        return replace(self, post=post, raw_values=False)

    @property
    def cutoff_on(self) -> str | None:
        return self.post.get("cutoff_on")

    @property
    def equivalent(self) -> dict[str, float] | None:
        """The factors of an equivalent grade, by variable."""
        return dict(self.post[EQUIVALENT]) if EQUIVALENT in self.post else None

    @property
    def cutoff_text(self) -> str | None:
        """What the cutoffs apply to, such as "Cu + 0.7 Au"."""
        if self.equivalent is None:
            return self.cutoff_on
        terms = (f"{factor:.10g} {name}" for name, factor in self.equivalent.items())
        return " + ".join(term.removeprefix("1 ") for term in terms).replace("+ -", "- ")

    @property
    def log_variance_sd(self) -> float:
        """How uncertain a locally scaled variance is."""
        return self.kriging.get(LOG_VARIANCE_SD, 0.0)

    def attrs(self) -> Document:
        attrs = {key: value for name, key in _ATTRIBUTES.items() if (value := getattr(self, name))}
        if self.raw_values:
            attrs[RAW] = "true"
        if "block" in self.kriging and not self.post:
            attrs["xmg_format"] = FORMAT  # so that a release that knows no blocks refuses them
        return records(attrs)


def variable_names(post: xr.Dataset) -> list[str]:
    """Of the variables that some local statistics describe."""
    if VARIABLE in post.coords:
        return list(map(str, np.atleast_1d(post[VARIABLE].values)))
    return [ResultRecord.of(post).post.get("variable") or "value"]
