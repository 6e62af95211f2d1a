"""The names of dimensions, variables and attributes, declared once."""

import re

VARIABLE = "variable"
OTHER = "other_variable"
REALIZATION = "realization"
DOMAIN = "domain"
SUMMARY = "xmg_score_summary"  # by which scores that were changed since can be told
RAW = "xmg_raw_values"  # on kriging whose samples were plainly not centred scores
LOG_VARIANCE_SD = "log_variance_sd"  # in `xmg_kriging`: how uncertain a locally scaled variance is
DISPERSION = "dispersion_variance"  # only the results of block kriging have it
DISPERSIONS = "dispersion_covariance"
SPREAD_OF_MEANS = "spread_of_means"  # the part of the dispersion that is no error; never stored
BLOCK = "xmg_support"  # "block", on the variables of such results
BLOCK_CELLS = "xmg_block"  # on blocks that were averaged: the cells in one
RESOLVED = "xmg_block_model"  # on the `share` and `domain` that `block_model` gave a target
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


def bare_name(name: str) -> str:
    """A column's name without case, punctuation, or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.split(r"[(\[]", name.casefold())[0])


EMPTY_CODES = "xmg_empty_codes"  # like `CODES`, for the domains that have no samples


REPEATS = "xmg_repeats"  # on x: the advice, for arrays that lack the column which shows the cause
