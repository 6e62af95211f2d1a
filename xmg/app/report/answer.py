"""The first sentences of a report: the answer, and what it is the answer to."""

import math
from collections.abc import Iterator

import xarray as xr

from xmg.app.pipeline.answers import headline_in
from xmg.core.dates import span_text
from xmg.core.errors import listing
from xmg.core.headers import with_units
from xmg.core.labels import ALL
from xmg.core.metadata import TIME, ResultRecord
from xmg.core.plain_data import Document
from xmg.core.round_numbers import larger_unit, rounded_text, with_unit
from xmg.diagnostics.headline import Amounts, Estimate, Headline
from xmg.explore.scene import shape_text

_MOST_CATEGORIES = 6


def sample_count(parts: list[Document]) -> int:
    """0 for a record of format 1, which holds some samples and does not say of how many."""
    return sum(part.get("count", 0) for part in parts)


def _figure(estimate: Estimate, unit: str | None, divisor: float = 1.0) -> str:
    """Such as "12.3 Mt (11.8 to 13.0)": with three digits, or more if the ends would look alike."""
    expected, low, high = (value / divisor for value in estimate)
    if not high - low > 1e-9 * abs(expected):
        return with_unit(rounded_text(expected, 3), unit)
    scale = max(abs(low), abs(high))
    decimals = max(2 - math.floor(math.log10(scale)), -math.floor(math.log10(high - low)))
    first, second, third = (
        f"{round(v, decimals):,.{max(decimals, 0)}f}" for v in (expected, low, high)
    )
    return f"{with_unit(first, unit)} ({second} to {third})"


def _total(estimate: Estimate, unit: str | None) -> str:
    divisor, larger = larger_unit(unit, abs(estimate.expected))
    return _figure(estimate, larger, divisor)


def _contents(headline: Headline, amounts: Amounts) -> str:
    assert amounts.metal is not None
    tonnes, metal = _total(amounts.tonnage, "t"), _total(amounts.metal, headline.metal_unit)
    return f"{tonnes} at {_figure(amounts.grade, headline.units)}, holding {metal} of metal"


def _of_totals(headline: Headline, size_name: str) -> Iterator[str]:
    name, whole, above = headline.variable, headline.whole, headline.above
    cutoff = with_unit(rounded_text(headline.cutoff or 0, 6), headline.units)
    classes = {None: "", ALL: ", in all classes together,"}
    where = classes.get(headline.classes, f", in {headline.classes},")
    has_ore = above is not None and above.tonnage.expected > 0
    if whole.metal is not None:
        if above is not None:
            ore = _contents(headline, above) if has_ore else "no tonnes"
            yield f"Above {cutoff} of {name}{where} there are {ore}."
        of_name = "" if above else f" on {name}{where}"
        yield f"With no cutoff{of_name} there are {_contents(headline, whole)}."
        return
    size = _total(whole.tonnage, headline.tonnage_unit)
    if headline.tonnage_unit is None:
        size = f"the whole {size_name}"
    yield f"Over {size}{where.rstrip(',')}, {name} averages {_figure(whole.grade, headline.units)}."
    if above is not None and math.isfinite(above.tonnage.expected):
        proportion = _figure(above.tonnage, "%", whole.tonnage.expected / 100)
        yield f"It is above {cutoff} in {proportion} of that {size_name}."


def _of_series(headline: Headline) -> Iterator[str]:
    name, units = headline.variable, headline.units
    mean = _figure(headline.whole.grade, units)
    yield f"At the last time, {headline.time}, {name} averages {mean} over the grid."
    if headline.mean_of_all_times is not None:
        overall = _figure(Estimate(headline.mean_of_all_times), units)
        yield f"Over all the times it averages {overall}."


def answer(study: Document) -> tuple[str, str]:
    """Its figures, and how to read them. A record without a headline has neither."""
    if "categories" in study:
        ranked = sorted(study["categories"].items(), key=lambda item: -(item[1][0] or 0))
        clauses = [
            f"{_figure(Estimate(*figures), '%', 0.01)} in category {name}"
            for name, figures in ranked[:_MOST_CATEGORIES]
            if None not in figures
        ]
        reading = "In brackets are P10 and P90 of the realizations."
        return f"Of the cells, there are {listing(clauses)}.", reading
    if (headline := headline_in(study)) is None:
        return "", ""
    if headline.time is not None:
        sentences = _of_series(headline)
    else:
        sentences = _of_totals(headline, study["measure"]["name"])
    low, high = headline.levels
    reading = f"In brackets are P{100 * low:g} and P{100 * high:g}: "
    reading += f"under the model, the truth has a chance of {high - low:.0%} to lie between them."
    if headline.is_thinned:
        reading += " They come from some of the cells, and so err on the wide side."
    if math.isnan(headline.whole.grade.low):
        reading = "These options allow no interval."
    if headline.whole.metal is not None and headline.above is not None:
        reading += f" The figures are of {headline.support}s, each taken by its true grade."
    return " ".join(sentences), reading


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
