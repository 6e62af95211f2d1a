"""How far a report's answer can be trusted: its findings, the gravest first."""

import math
from collections.abc import Iterator
from enum import IntEnum, auto
from typing import NamedTuple

import xarray as xr

from xmg.app.report.figures import summaries
from xmg.core.errors import listing
from xmg.core.labels import ALL
from xmg.core.plain_data import Document
from xmg.core.quantities import units_of
from xmg.core.round_numbers import amount_text, rounded_text, with_unit
from xmg.post.validation import error_of_their_mean

_INTERVAL = 0.8
_SLACK = 0.05  # in coverage, and in a ratio of means, that nobody would act on
_MUCH = 0.1  # of a grid, to lie far from the samples
_LITTLE = 0.9  # of the error of guessing the mean, above which a map adds little
_FEW = 3  # validations, which get a finding each


class Gravity(IntEnum):
    """How much a finding matters. A wrong level is worse than a wrong interval."""

    GOOD = 0
    WIDE_INTERVALS = auto()
    DOMAINS_DIFFER = auto()
    WARNING = auto()
    UNCHECKED = auto()
    POINTS = auto()
    FAR = auto()
    NARROW_INTERVALS = auto()
    LITTLE_SKILL = auto()
    COVARIATE = auto()
    MEANS_DIFFER = auto()


class Finding(NamedTuple):
    text: str
    gravity: Gravity = Gravity.GOOD

    @property
    def lead(self) -> str:
        return {Gravity.GOOD: "", Gravity.WARNING: "Warning."}.get(self.gravity, "Take care.")


_OUTCOMES = {
    Gravity.LITTLE_SKILL: "a guess of the mean does about as well as the model",
    Gravity.NARROW_INTERVALS: "the uncertainty is understated",
    Gravity.WIDE_INTERVALS: "the uncertainty is overstated",
    Gravity.GOOD: "the model beats a guess of the mean, and its uncertainty is about right",
}


def of_validation(summary: xr.Dataset, name: str) -> list[Finding]:
    """Of one variable, from `validation_summary`."""
    count, rmse, units = summary.n_validated.item(), summary.rmse.item(), units_of(summary.rmse)
    if "baseline" in summary:
        baseline = summary.baseline.item()
    else:  # an older record, which may hold only some of the samples
        rmse = float(((summary.local_mean - summary.observed) ** 2).mean() ** 0.5)
        baseline = error_of_their_mean(summary).item()
    if not baseline:
        return [Finding(f"All the samples of {name} have one value, and so have its cells.")]
    error, guess = (with_unit(rounded_text(value, 3), units) for value in (rmse, baseline))
    error = f"Left out in turn, samples of {name} are estimated with a typical error of {error}"
    if rmse < _LITTLE * baseline:
        skill = Finding(f"{error}, against {guess} for a guess of their mean.")
    else:
        advice = "Read the maps as broad trends; closer samples or a covariate would help."
        text = f"{error}. A guess of their mean does about as well, at {guess}. {advice}"
        skill = Finding(text, Gravity.LITTLE_SKILL)

    coverage = summary.coverage.sel(interval=_INTERVAL).item()
    held = f"The 80% interval holds {coverage:.0%} of them"
    chance = 2 * math.sqrt(_INTERVAL * (1 - _INTERVAL) / count)
    if abs(coverage - _INTERVAL) <= max(chance, _SLACK):
        return [skill, Finding(f"{held}, so the stated uncertainty is about right.")]
    outcome, gravity = "overstated", Gravity.WIDE_INTERVALS
    if coverage < _INTERVAL:
        outcome, gravity = "understated", Gravity.NARROW_INTERVALS
    advice = "Check the variogram's nugget, and look for outliers or mixed domains."
    return [skill, Finding(f"{held}, so the uncertainty is {outcome}. {advice}", gravity)]


def of_validations(parts: list[Document]) -> Iterator[Finding]:
    """One for each variable and domain; or, if they are many, one for each outcome."""
    by_name = {}
    for part, name, summary in summaries(parts):
        where = f"{name} in domain {part['domain']}" if part["domain"] and len(parts) > 1 else name
        by_name[where] = of_validation(summary, where)
    if len(by_name) <= _FEW:
        for both in by_name.values():
            text = " ".join(finding.text for finding in both)
            yield Finding(text, max(finding.gravity for finding in both))
        return
    for gravity, outcome in _OUTCOMES.items():
        has_it = all if gravity == Gravity.GOOD else any
        names = [n for n, both in by_name.items() if has_it(f.gravity == gravity for f in both)]
        if names:
            cases = f"In {len(names)} of {len(by_name)} checks on left-out samples"
            yield Finding(f"{cases}, {outcome}: {listing(names, 8)}. See Validation.", gravity)


def of_means(name: str, model: float, nearest: float, units: str | None = None) -> Finding:
    """From a row of `check_table`."""
    text = f"The model's mean of {name} is {amount_text(model, units)}, and the nearest "
    text += f"neighbour's {amount_text(nearest, units)}"
    if abs(model - nearest) <= _SLACK * abs(nearest):
        return Finding(f"{text}: they agree within {_SLACK:.0%}.")
    advice = "See the swaths for where, and mask any cells that lie far from the samples."
    return Finding(f"{text}: they differ by over {_SLACK:.0%}. {advice}", Gravity.MEANS_DIFFER)


def of_domains(rows: list[Document]) -> Finding:
    """From each domain's rows of `check_table`. Their errors may cancel in the total."""
    gaps = [
        f"{row['variable']} in {row['domain']} by {ratio - 1:+.0%}"
        for row in rows
        if (ratio := row["model over nearest neighbour"]) is not None and abs(ratio - 1) > _SLACK
    ]
    if not gaps:
        return Finding(f"In each domain too, the means agree within {_SLACK:.0%}.")
    text = f"Within domains, the model differs from the nearest neighbour: {listing(gaps, 12)}."
    advice = "See the swaths for where. A small domain can do so by chance."
    return Finding(f"{text} {advice}", Gravity.DOMAINS_DIFFER)


def of_logged(record: Document) -> Finding:
    text = (
        f"The domains are predicted from the logs. Left out in turn, {record['accuracy']:.0%} of "
        "the samples get their own as the likeliest."
    )
    if record["brier"] < _LITTLE * record["brier_of_proportions"]:
        return Finding(text)
    advice = "A guess from their proportions does about as well. Group them."
    return Finding(f"{text} {advice}", Gravity.LITTLE_SKILL)


def of_extrapolation(extrapolated: float, spacing: str, size: str) -> Finding:
    """`extrapolated` is the proportion that lies over `spacing` from any sample."""
    text = f"{extrapolated:.0%} of the {size} is further "
    text += f"from any sample than their spacing, {spacing}."
    if extrapolated < _MUCH:
        return Finding(text)
    return Finding(f"{text} Estimates there are extrapolated: mask them, or sample.", Gravity.FAR)


def of_covariates(beyond: Document) -> Finding:
    """From `extrapolated_covariates`."""
    proportion = beyond["proportion"]
    cells = f"{proportion:.0%}" if proportion >= 0.01 else "under 1%"
    text = f"In {cells} of the cells, {' or '.join(beyond['names'])} is outside its range at the "
    text += "samples, so its effect there is extrapolated. The maps hatch them."
    return Finding(
        text, Gravity.COVARIATE if beyond["is_far"] or proportion >= _MUCH else Gravity.GOOD
    )


def _of_checks(study: Document) -> Iterator[Finding]:
    checks = study.get("tables", {}).get("checks", {"rows": []})
    rows = [dict(zip(checks["columns"], cells)) for cells in checks["rows"]]
    for row in rows:
        if row["domain"] == ALL:
            yield of_means(
                row["variable"], row["model"], row["nearest neighbour"], row.get("units")
            )
    if len({row["domain"] for row in rows}) > 2:
        yield of_domains([row for row in rows if row["domain"] != ALL])


def _unranked(study: Document, length_unit: str | None) -> Iterator[Finding]:
    parts, headline = study.get("parts", []), study.get("headline", {})
    if parts and not any("validation" in part for part in parts):
        modelled = "models" in parts[0]
        advice = "Set [validation] enabled = true" if modelled else "Compare its proportions, below"
        yield Finding(f"It was not cross-validated. {advice}.", Gravity.UNCHECKED)
    yield from of_validations(parts)
    yield from _of_checks(study)
    if "accuracy" in study.get("logged", {}):
        yield of_logged(study["logged"])
    if "far" in study and study.get("measure", {}).get("far", 0) >= 0.005:
        spacing = with_unit(rounded_text(study["far"]["spacing"], 3), length_unit)
        yield of_extrapolation(study["measure"]["far"], spacing, study["measure"]["name"])
    if "beyond" in study:
        yield of_covariates(study["beyond"])
    if headline.get("metal_unit") and headline["above"] and headline["support"] == "point":
        text = "The tonnes are of points, which no mine can select: blocks would give other tonnes "
        yield Finding(f"{text}and a lower grade. Krige or simulate blocks.", Gravity.POINTS)
    yield from (Finding(warning, Gravity.WARNING) for warning in study.get("warnings", []))


def findings(study: Document, length_unit: str | None) -> list[Finding]:
    return sorted(_unranked(study, length_unit), key=lambda finding: -finding.gravity)
