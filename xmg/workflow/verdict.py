"""What a validation and a check of the means amount to, in plain words."""

import math
from typing import NamedTuple

import xarray as xr

from xmg.workflow.sentences import three_figures

_INTERVAL = 0.8
_SLACK = 0.05  # in coverage, and in a ratio of means, that nobody would act on
_MUCH = 0.1  # of a grid, to lie far from the samples
_LITTLE = 0.9  # of the error of guessing the mean, above which a map adds little


class Finding(NamedTuple):
    text: str
    good: bool


def of_validation(summary: xr.Dataset, name: str) -> list[Finding]:
    """Of one variable, from `validation_summary`."""
    count, rmse = summary.n_validated.item(), summary.rmse.item()
    spread = float(summary.observed.std())
    error = f"Left out in turn, samples of {name} are estimated with a typical error of {rmse:.3g}"
    if rmse < _LITTLE * spread:
        skill = Finding(f"{error}, against {spread:.3g} for a guess of their mean.", True)
    else:
        advice = "Read the maps as broad trends; closer samples or a covariate would help."
        text = f"{error}. A guess of their mean does about as well, at {spread:.3g}. {advice}"
        skill = Finding(text, False)

    coverage = summary.coverage.sel(interval=_INTERVAL).item()
    held = f"The 80% interval holds {coverage:.0%} of them"
    chance = 2 * math.sqrt(_INTERVAL * (1 - _INTERVAL) / count)
    if abs(coverage - _INTERVAL) <= max(chance, _SLACK):
        return [skill, Finding(f"{held}, so the stated uncertainty is about right.", True)]
    outcome = "understated" if coverage < _INTERVAL else "overstated"
    advice = "Check the variogram's nugget, and look for outliers or mixed domains."
    return [skill, Finding(f"{held}, so the uncertainty is {outcome}. {advice}", False)]


def of_means(name: str, model: float, nearest: float) -> Finding:
    """From a row of `check_table`."""
    text = f"The model's mean of {name} is {model:.4g}, and the nearest neighbour's {nearest:.4g}"
    if abs(model - nearest) <= _SLACK * abs(nearest):
        return Finding(f"{text}: they agree within {_SLACK:.0%}.", True)
    advice = "See the swaths for where, and mask any cells that lie far from the samples."
    return Finding(f"{text}: they differ by over {_SLACK:.0%}. {advice}", False)


def of_reach(far: float, spacing: float, size: str) -> Finding:
    """`far` is the share of the area or the volume that lies over `spacing` from any sample."""
    distance = three_figures(spacing)
    text = f"{far:.0%} of the {size} is further from any sample than their spacing, {distance}."
    if far < _MUCH:
        return Finding(text, True)
    return Finding(f"{text} Estimates there are extrapolated: mask them, or sample.", False)
