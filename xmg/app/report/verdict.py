"""The opening of a report: what was estimated, and how well."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from xmg.app.report.figures import summaries
from xmg.core.errors import listing
from xmg.explore.scene import shape_text
from xmg.plot.style import with_units
from xmg.post.tally import ALL
from xmg.workflow.verdict import Finding, of_means, of_reach, of_validation


def sample_count(parts: list[Any]) -> int:
    """0 for a record of format 1, which holds some samples and does not say of how many."""
    return sum(part.get("count", 0) for part in parts)


def drawn_count(part: Mapping[str, Any]) -> int:
    return part["samples"]["dims"]["sample"]


def what_was_estimated(result: xr.Dataset, study: Mapping[str, Any]) -> str:
    parts = study.get("parts", [])
    sizes = shape_text(result)
    if not parts:
        return f"These are stored results{f' on {sizes} cells' if sizes else ''}, with no study."
    columns = parts[0]["samples"]["data_vars"].items()
    names = listing(with_units(name, own["attrs"].get("units")) for name, own in columns)
    blocks = result.attrs.get("xmg_post", {}).get("support") == "block"
    if "prob_category" in result:
        what = f"the chance of each category of {names} in each of {sizes} cells"
    elif blocks:
        what = f"the distribution of the mean of {names} in each of {sizes} blocks"
    else:
        what = f"the distribution of {names} at the centre of each of {sizes} cells"
    count = sample_count(parts)
    source = f", from {count:,} samples" if count else ""
    domains = f" in {len(parts)} domains" if len(parts) > 1 else ""
    totals = [text for topic, text in study.get("choices", []) if topic == "Totals"]
    return " ".join([f"This study estimates {what}{source}{domains}.", *totals])


def findings(study: Mapping[str, Any]) -> Iterator[Finding]:
    parts = study.get("parts", [])
    if parts and not any("validation" in part for part in parts):
        modelled = "models" in parts[0]
        advice = "Set [validation] enabled = true" if modelled else "Compare its proportions, below"
        yield Finding(f"It was not cross-validated. {advice}.", False)
    for part, name, summary in summaries(parts):
        where = f" in {part['domain']}" if part["domain"] else ""
        both = of_validation(summary, f"{name}{where}")
        yield Finding(" ".join(each.text for each in both), all(each.good for each in both))
    checks = study.get("tables", {}).get("checks", {"rows": []})
    for cells in checks["rows"]:
        row = dict(zip(checks["columns"], cells))
        if row["domain"] == ALL:
            yield of_means(row["variable"], row["model"], row["nearest neighbour"])
    if "far" in study and study["measure"]["far"] >= 0.005:
        yield of_reach(study["measure"]["far"], study["far"]["spacing"], study["measure"]["name"])
