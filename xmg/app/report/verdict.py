"""The opening of a report: what was estimated, and how well."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from xmg.app.report.figures import summaries
from xmg.core.dates import span_text
from xmg.core.errors import listing
from xmg.core.headers import with_units
from xmg.core.labels import ALL
from xmg.core.metadata import TIME, ResultRecord
from xmg.core.plain_data import Document
from xmg.core.quantities import units_of
from xmg.core.round_numbers import amount_text
from xmg.explore.scene import shape_text
from xmg.model.description import three_figures


def sample_count(parts: list[Document]) -> int:
    """0 for a record of format 1, which holds some samples and does not say of how many."""
    return sum(part.get("count", 0) for part in parts)


def drawn_count(part: Document) -> int:
    return part["samples"]["dims"]["sample"]


def what_was_estimated(result: xr.Dataset, study: Document) -> str:
    parts = study.get("parts", [])
    sizes = shape_text(result)
    if not parts:
        return f"These are stored results{f' on {sizes} cells' if sizes else ''}, with no study."
    columns = parts[0]["samples"]["data_vars"].items()
    names = listing(with_units(name, column["attrs"].get("units")) for name, column in columns)
    blocks = ResultRecord.of(result).support == "block"
    if "prob_category" in result:
        what = f"the chance of each category of {names} in each of {sizes} cells"
    elif blocks:
        what = f"the distribution of the mean of {names} in each of {sizes} blocks"
    else:
        what = f"the distribution of {names} at the centre of each of {sizes} cells"
    count = sample_count(parts)
    source = f", from {count:,} samples" if count else ""
    if "series" in study:
        times = result[TIME].values
        what += f" at {len(times):,} times, {span_text(times)}"
        source += f" at {study['series']['stations']:,} stations"
    domains = f" in {len(parts)} domains" if len(parts) > 1 else ""
    totals = [text for topic, text in study.get("choices", []) if topic == "Totals"]
    return " ".join([f"This study estimates {what}{source}{domains}.", *totals])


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
    error = f"Left out in turn, samples of {name} are estimated with a typical error of "
    error += amount_text(rmse, units_of(summary.rmse), 3)
    if not spread:
        return [Finding(f"All the samples of {name} have one value, and so have its cells.", True)]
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


def of_means(name: str, model: float, nearest: float, units: str | None = None) -> Finding:
    """From a row of `check_table`."""
    text = f"The model's mean of {name} is {amount_text(model, units)}, and the nearest "
    text += f"neighbour's {nearest:.4g}"
    if abs(model - nearest) <= _SLACK * abs(nearest):
        return Finding(f"{text}: they agree within {_SLACK:.0%}.", True)
    advice = "See the swaths for where, and mask any cells that lie far from the samples."
    return Finding(f"{text}: they differ by over {_SLACK:.0%}. {advice}", False)


def of_domains(rows: list[Document]) -> Finding:
    """From each domain's rows of `check_table`. Their errors may cancel in the total."""
    gaps = [
        f"{row['variable']} in {row['domain']} by {ratio - 1:+.0%}"
        for row in rows
        if (ratio := row["model over nearest neighbour"]) is not None and abs(ratio - 1) > _SLACK
    ]
    if not gaps:
        return Finding(f"In each domain too, the means agree within {_SLACK:.0%}.", True)
    text = f"Within domains, the model differs from the nearest neighbour: {listing(gaps, 12)}."
    return Finding(f"{text} See the swaths for where. A small domain can do so by chance.", False)


def of_logged(record: Document) -> Finding:
    text = (
        f"The domains are predicted from the logs. Left out in turn, {record['accuracy']:.0%} of "
        "the samples get their own as the likeliest."
    )
    if record["brier"] < _LITTLE * record["brier_of_proportions"]:
        return Finding(text, True)
    return Finding(f"{text} A guess from their proportions does about as well. Group them.", False)


def of_extrapolation(extrapolated: float, spacing: float, size: str) -> Finding:
    """`extrapolated` is the proportion that lies over `spacing` from any sample."""
    distance = three_figures(spacing)
    text = f"{extrapolated:.0%} of the {size} is further "
    text += f"from any sample than their spacing, {distance}."
    if extrapolated < _MUCH:
        return Finding(text, True)
    return Finding(f"{text} Estimates there are extrapolated: mask them, or sample.", False)


def findings(study: Document) -> Iterator[Finding]:
    parts = study.get("parts", [])
    if parts and not any("validation" in part for part in parts):
        modelled = "models" in parts[0]
        advice = "Set [validation] enabled = true" if modelled else "Compare its proportions, below"
        yield Finding(f"It was not cross-validated. {advice}.", False)
    for part, name, summary in summaries(parts):
        where = f" in {part['domain']}" if part["domain"] else ""
        both = of_validation(summary, f"{name}{where}")
        text = " ".join(finding.text for finding in both)
        yield Finding(text, all(finding.good for finding in both))
    checks = study.get("tables", {}).get("checks", {"rows": []})
    rows = [dict(zip(checks["columns"], cells)) for cells in checks["rows"]]
    for row in rows:
        if row["domain"] == ALL:
            yield of_means(
                row["variable"], row["model"], row["nearest neighbour"], row.get("units")
            )
    if len({row["domain"] for row in rows}) > 2:
        yield of_domains([row for row in rows if row["domain"] != ALL])
    if "accuracy" in study.get("logged", {}):
        yield of_logged(study["logged"])
    if "far" in study and study.get("measure", {}).get("far", 0) >= 0.005:
        yield of_extrapolation(
            study["measure"]["far"], study["far"]["spacing"], study["measure"]["name"]
        )
