"""The report's tables: each as text for reading, with its results first, and as a file in full."""

import base64
import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from xmg.app.report.figures import each_effect, summaries
from xmg.app.report.pictures import label_of
from xmg.core.headers import with_units
from xmg.core.labels import ALL
from xmg.core.metadata import DOMAIN, VARIABLE, ZONE
from xmg.core.plain_data import Document
from xmg.core.quantities import units_of
from xmg.core.round_numbers import decimals_for, rounded_text, total_text, with_unit
from xmg.io.exports.writers import csv_text
from xmg.resources.reporting_units import in_larger_unit

_PERCENTAGES = re.compile(
    r"metal_lost|chance .*|missing|estimated|in \d+%|logged|share of .*|weighted samples|simulated",
    re.S,
)
_TOTALS = re.compile(r"tonnes|(area|volume|tonnage)( \(\S+\))?|.* metal \(.*\)", re.S)
_END_OF_INTERVAL = re.compile(r"(.+) P([\d.]+)", re.S)


class Cell(NamedTuple):
    text: str
    interval: str = ""
    is_name: bool = False


class Table(NamedTuple):
    heads: list[Cell]
    rows: list[list[Cell]]
    download: str  # an address that holds the CSV file


def recorded(record: Document | None) -> pd.DataFrame:
    if record is None:
        return pd.DataFrame()
    return pd.DataFrame(record["rows"], columns=record["columns"])


def presented(table: pd.DataFrame, shown: pd.DataFrame | None = None) -> Table | None:
    """None if it is empty. `shown` is what the page has in its place, if that differs."""
    if table.empty:
        return None
    shown = _without_repeats(_with_units_in_names(table if shown is None else shown))
    shown = shown.dropna(axis=1, how="all")
    ends: dict[str, dict[float, str]] = {}
    for heading in shown:
        if (parts := _END_OF_INTERVAL.fullmatch(heading)) and parts[1] in shown:
            ends.setdefault(parts[1], {})[float(parts[2])] = heading
    folded = {heading for by_level in ends.values() for heading in by_level.values()}
    columns = [_column(shown, name, ends.get(name, {})) for name in shown if name not in folded]
    # The mark at its start tells a spreadsheet that it is UTF-8.
    data = base64.b64encode(csv_text(table).encode("utf-8-sig")).decode()
    heads, *rows = map(list, zip(*columns))
    return Table(heads, rows, f"data:text/csv;base64,{data}")


def _column(table: pd.DataFrame, heading: str, ends: Mapping[float, str]) -> list[Cell]:
    """Its head and its cells, each with the ends of any interval beneath it."""
    values = table[heading]
    if any(isinstance(value, str) for value in values):
        texts = [heading.replace("_", " "), *values.fillna("")]
        return [Cell(str(text), is_name=heading != "cutoff") for text in texts]
    divisor, label, decimals = 1.0, heading, None
    if _TOTALS.fullmatch(heading):
        largest = values.astype(float).abs().max()
        divisor, label = in_larger_unit(heading, largest)
        decimals = decimals_for(largest / divisor)
    elif heading in ("metal_lost", "capped_mean"):
        label = heading.replace("_", " ")

    def text(value: float | None, digits: int = 4) -> str:
        if value is None or pd.isna(value):
            return ""
        if _PERCENTAGES.fullmatch(heading):
            return f"{value:.1%}"
        if decimals is not None:
            return total_text(value / divisor, decimals)
        return f"{value:,}" if isinstance(value, int) else rounded_text(value, digits)

    levels = sorted({min(ends), max(ends)}) if ends else []
    outer = [table[ends[level]] for level in levels]
    cells = [Cell(label, " to ".join(f"P{level:g}" for level in levels))]
    for value, *bounds in zip(values, *outer):
        low, high = (text(bound, 3) for bound in (bounds[0], bounds[-1])) if bounds else ("", "")
        if bounds and low == high:
            low, high = text(bounds[0]), text(bounds[-1])
        interval = f"{low} to {high}" if low != high else "" if low == text(value) else low
        cells.append(Cell(text(value), interval))
    return cells


def _with_units_in_names(table: pd.DataFrame) -> pd.DataFrame:
    if "units" not in table or VARIABLE not in table:
        return table
    names = list(map(with_units, table[VARIABLE], table["units"].fillna("")))
    return table.assign(**{VARIABLE: names}).drop(columns="units")


def _without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """Totals come first. A lone domain's rows only repeat them, and a lone label says nothing."""
    if DOMAIN in table:
        table = table.sort_values(DOMAIN, key=lambda names: names != ALL, kind="stable")
        if len(set(table[DOMAIN]) - {ALL}) <= 1:
            table = table[table[DOMAIN] == table[DOMAIN].iloc[0]].drop(columns=DOMAIN)
    if "class" in table and set(table["class"]) == {ALL}:
        table = table.drop(columns="class")
    return table


def resources(table: pd.DataFrame, cutoff_units: Mapping[str, str | None]) -> Table | None:
    """`cutoff_units` are by what a cutoff can apply to, the first of which is the default."""
    if table.empty:
        return None
    first = next(iter(cutoff_units))
    subjects = table.get("cutoff_on", pd.Series(first, table.index)).fillna("")
    is_named = len(cutoff_units) > 1

    def cutoff_text(cutoff: float | None, name: str) -> str:
        if cutoff is None or pd.isna(cutoff):
            return "none"
        amount = with_unit(rounded_text(cutoff, 6), cutoff_units.get(name, cutoff_units[first]))
        return f"{amount} {name}" if is_named else amount

    shown = table.assign(cutoff=list(map(cutoff_text, table["cutoff"], subjects)))
    shown = shown.drop(columns="cutoff_on", errors="ignore")
    if shown["support"].nunique() == 1:
        shown = shown.drop(columns="support")
    if "tonnes" in shown:
        sizes = [name for name in shown if re.fullmatch(r"(area|volume) \(\S+\)", name)]
        shown = shown[[*shown.columns.drop(sizes), *sizes]]
    return presented(table, shown)


def zones(table: pd.DataFrame, size_name: str) -> Table | None:
    """Each variable's mean with its quantiles and its chances, and then the zone's size."""
    if table.empty:
        return None

    def unit_in(heading: str) -> str | None:
        return table[heading].iloc[0] if heading in table else None

    headings = {ZONE: ZONE}
    for mean in (name for name in table if name.startswith("local_mean")):
        suffix = mean.removeprefix("local_mean")
        name, units = suffix.removeprefix("_"), unit_in(f"units{suffix}") or unit_in("units")
        headings[mean] = with_units(f"mean {name}".strip(), units)
        for column in table:
            pattern = rf"(local_quantile|prob_above|prob_within){re.escape(suffix)}_([-+\d.e]+)"
            if parts := re.fullmatch(pattern, column):
                headings[column] = {
                    "local_quantile": f"{headings[mean]} P{100 * float(parts[2]):g}",
                    "prob_above": f"chance {name} above {with_unit(parts[2], units)}",
                    "prob_within": f"chance {name} within {float(parts[2]):.0%}",
                }[parts[1]].replace("  ", " ")
    size = unit_in("tonnage_units")
    sizes = {"tonnage": "tonnes" if size == "t" else with_units(size_name, size)}
    others = {
        name: sizes.get(name, name.replace("_", " "))
        for name in table
        if name not in headings and not re.match("(tonnage_)?units", name)
    }
    names = headings | others
    return presented(table, table[list(names)].rename(columns=names))


def validation(parts: list[Document]) -> Table | None:
    """A bias is shown to the decimals of its RMSE."""
    rows = [
        {
            DOMAIN: part["domain"] or ALL,
            VARIABLE: with_units(name, units_of(one.rmse)),
            **{"RMSE": one.rmse.item(), "in 80%": one.coverage.sel(interval=0.8).item()},
            **{f"in {p:.0%}": one.coverage.sel(interval=p).item() for p in (0.5, 0.9)},
            **{"bias": one.bias.item(), "CRPS": one.crps.item()},
            "samples": int(one.n_validated.item()),
        }
        for part, name, one in summaries(parts)
    ]
    shown = [{**row, "bias": round(row["bias"], decimals_for(row["RMSE"]))} for row in rows]
    return presented(pd.DataFrame(rows), pd.DataFrame(shown))


def effects(study: Document) -> pd.DataFrame:
    """From the least of a number to the most; from the lowest category to the highest."""
    rows = []
    for record, typical, values in each_effect(study):
        categorical = typical.level.dtype == object
        ends = (typical.dropna("level").sortby(typical) if categorical else typical)[[0, -1]]
        covariate = values.coords.get(record["covariate"])
        units = None if covariate is None else units_of(covariate)
        rows.append(
            {
                VARIABLE: label_of(record, with_units(values.name, units_of(values))),
                "covariate": with_units(record["covariate"], units),
                **dict(zip(("its value goes from", "to"), ends.level.values.tolist())),
                **dict(zip(("the typical value starts at", "and ends at"), ends.values.tolist())),
            }
        )
    return pd.DataFrame(rows)


def proportions(study: Document) -> pd.DataFrame:
    columns = ["category", "weighted samples", "simulated"]
    return pd.DataFrame(study.get("proportions", []), columns=columns)
