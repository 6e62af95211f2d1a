"""Finds the header, the units and the data among rows of cells, and the rows that are remarks."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmg.core.checks import whole
from xmg.core.errors import InputError, advice, listing, warn
from xmg.core.labels import cell_text
from xmg.io.tables.column_names import plan_pairs
from xmg.io.tables.columns import rough_numbers
from xmg.io.tables.entries import is_blank, is_datum, is_number, starts_comment
from xmg.io.tables.table import MAX_COLUMNS, NoRows, Table, tidy, unique_names

Row = tuple[int, Sequence[Any]]  # its line, and its cells


@dataclass(frozen=True)
class Hints:
    """What the user says of a table's header."""

    names: Sequence[object] = ()  # that it holds
    line: int | None = None  # on which it stands, from 1; False if there is none

    def __post_init__(self) -> None:
        if self.line is not None and self.line is not False:
            whole(self.line, "header, the number of a line,")


_TOTAL = re.compile(r"((grand |sub-?)?totals?|sum|average|mean):?", re.I)
_STATISTIC = re.compile(
    r"((arithmetic|geometric|weighted|overall) ?)?(mean|average|geomean)( value)?"
    r"|m(in|ax)imum|median|variance|st(andar)?d?[. _]*(dev(iation)?|err(or)?)\.?|skewness|kurtosis"
    r"|[0-9.]+(st|nd|rd|th)? ?percentile|(no\.?|number) of \w+",
    re.I,
)
# These are also the names of sites, rocks and states.
_SHORT = re.compile(r"(min|max|avg|sd|std|cv|var|n|count|range|mode|q[1-3])\.?|[0-9]+%", re.I)
_HEADING = re.compile(
    r"(lower |upper )?(det(ection)?\.?|reporting)( limits?)?|[lmu]?[dr]l|lo[dqr]|ll[dq]|limits?"
    r"|units?|(analysis |analytical )?(method|scheme|technique)( code)?|analytes?|description",
    re.I,
)
_TYPE = re.compile(
    r"(u?int(eger)?|float|double|real|short|long|byte|bool(ean)?|str(ing)?|text|name|alpha"
    r"|(var)?char(acter)?|numeric|number|decimal|date(time)?|category)[0-9(), ]*",
    re.I,
)
_LOWER_LIMIT = re.compile(r"(?!upper|u[dr]?l)(.*(det|limit|report).*|[lm]?[dr]l|l[lo][dqr])", re.I)


def filled(cells: Sequence[object]) -> int:
    return sum(cell is not None and cell != "" and bool(cell_text(cell)) for cell in cells)


def looks_like_data(cells: Sequence[object]) -> bool:
    return sum(map(is_datum, cells)) >= 2


def first_word(cells: Sequence[object]) -> str:
    return next(filter(None, map(cell_text, cells)), "")


def comments(body: Sequence[Row], widths: range) -> list[Row]:
    """Those that start with # or //, and do not fit the table. A sample may be named #2."""
    firsts = {row[1][0] for row in body}
    starts = {cell for cell in firsts if starts_comment(str(cell)) or str(cell).startswith("//")}
    marked = [row for row in body if row[1][0] in starts] if starts else []
    return [row for row in marked if len(row[1]) not in widths or not looks_like_data(row[1])]


def statistics(body: Sequence[Row]) -> list[Row]:
    """A short label must not be repeated, and needs another statistic beside it, or a proof."""
    words = [cells[0] or first_word(cells) for _, cells in body]
    for at in reversed(range(1, len(body))):
        label = _closing_label(body, at)
        if label is None:
            break
        words[at] = label
    counts = Counter(words)
    labels = {word: word.strip(" :") for word in counts if isinstance(word, str) and len(word) < 30}
    sure = {w for w, text in labels.items() if _TOTAL.fullmatch(text) or _STATISTIC.fullmatch(text)}
    short = {word for word, text in labels.items() if counts[word] == 1 and _SHORT.fullmatch(text)}
    if words and words[-1] in short and _sums_up(body):
        sure.add(words[-1])
    if not sure and not short:
        return []
    positions = {at for at, word in enumerate(words) if word in sure or word in short}
    return [
        body[at] for at in sorted(positions) if words[at] in sure or {at - 1, at + 1} & positions
    ]


def _closing_label(body: Sequence[Row], at: int) -> str | None:
    """The name of a statistic in any column, if the other rows' words there are all different."""
    for index, cell in enumerate(body[at][1]):
        text = cell.strip(" :") if isinstance(cell, str) else ""
        if any(pattern.fullmatch(text) for pattern in (_TOTAL, _STATISTIC, _SHORT)):
            words = [row[1][index] for row in body if len(row[1]) > index and row[1][index]]
            return cell if len(set(words)) == len(words) and not text.endswith("%") else None
    return None


def _sums_up(body: Sequence[Row]) -> bool:
    """Whether the last row lacks most numbers, or is the least or the most in every column."""
    if len(body) < 3 or len({len(cells) for _, cells in body}) > 1:
        return False
    numbers = np.array([rough_numbers(cells) for _, cells in body])
    numbers = numbers[:, np.isfinite(numbers[:-1]).any(axis=0)]
    known = np.isfinite(numbers[-1])
    if known.sum() <= len(known) - 2:
        return True
    ends = (extreme(numbers[:-1, known], axis=0) for extreme in (np.nanmin, np.nanmax))
    return any((numbers[-1, known] == end).all() for end in ends)


def footnotes(body: Sequence[Row], width: int, spaced: bool) -> list[Row]:
    """Closing lines of prose. `spaced` says that each word is a cell."""
    start = len(body)
    while start > 1 and _is_prose(body[start - 1][1], width, spaced):
        start -= 1
    if start == len(body):
        return []
    apart = body[start][0] > body[start - 1][0] + 1
    text = " ".join(map(cell_text, body[-1][1])).strip()
    ending = text.casefold() in ("end", "eof")
    if apart or ending or not re.fullmatch(r"[\w.-]+( \w+)?", text):
        return list(body[start:])
    return []


def _is_prose(cells: Sequence[object], width: int, spaced: bool) -> bool:
    numbers = sum(map(is_number, cells))
    if spaced:
        mostly_words = not is_number(cells[0]) and 3 * numbers < len(cells)
        return mostly_words and (numbers < 2 or len(cells) != width)
    if numbers == 1 and len(cells) < width:
        return bool(re.search(r": | \S+ ", cell_text(cells[0])))
    return numbers == 0 and (filled(cells) <= max(width // 2, 1) or len(cells) != width)


def headings(body: Sequence[Row]) -> list[Row]:
    """The rows under the names that give each column's unit, method or limit."""
    count = 0
    while count < len(body) - 1 and _HEADING.fullmatch(first_word(body[count][1]).strip(" :")):
        count += 1
    return list(body[:count])


def declarations(body: Sequence[Row]) -> list[Row]:
    """The rows under the names in which a program gives each column's type, meaning or default."""
    count = last = 0
    while count < min(len(body) - 1, 10):
        cells, below = body[count][1], body[-1][1]
        words = [text for text in map(cell_text, cells) if text]
        label = cell_text(cells[0])
        is_labelled = label.endswith(":") and is_number(below[0])
        if is_labelled and _HEADING.fullmatch(label.strip(" :")) and not last:
            break
        if not is_labelled and any(map(is_datum, words)):
            break
        count += 1
        if is_labelled or (len(words) > 2 and all(map(_TYPE.fullmatch, words[1:]))):
            last = count
    return list(body[: count if last else 0])


def _row_of_units(rows: Sequence[Row]) -> dict[int, str]:
    by_row = [{i: tidy(cell) for i, cell in enumerate(cells) if tidy(cell)} for _, cells in rows]
    return next((row for row in by_row if any(map(_UNIT.fullmatch, row.values()))), {})


def heading_named(rows: Sequence[Row], kind: str) -> dict[int, str]:
    """The cells of the row of "units" or of "limits", after its label."""
    for _, cells in rows:
        label = first_word(cells).strip(" :")
        if (
            label.casefold().startswith("unit")
            if kind == "units"
            else _LOWER_LIMIT.fullmatch(label)
        ):
            texts = {i: text for i, text in enumerate(map(cell_text, cells)) if not is_blank(text)}
            return dict(list(texts.items())[1:])
    return {}


ROW_NAMES = "row name"
HEAD = 200  # rows that are looked at to find the layout

_UNIT = re.compile(
    r"[(\[]?((wt ?)?%|pct|pp[mbt]|gpt|[mµμun]?g ?/ ?(k?g|t|l|m3)|oz/t\w*|m|ft)[)\]]?", re.I
)


def find_header(rows: Sequence[Row], hints: Hints) -> int | None:
    """The row with the coordinates' names; or else the fullest of those just above the data."""
    if hints.line is not None:
        return next((at for at, (line, _) in enumerate(rows) if line == hints.line), None)
    wanted = {tidy(hint).casefold() for hint in hints.names if isinstance(hint, str)}
    named = []
    for index, (_, cells) in enumerate(rows[:HEAD]):
        names = [tidy(cell) for cell in cells[:MAX_COLUMNS]]
        pairs = [pair for pair in plan_pairs(names) if not is_number(names[pair[0]])]
        if pairs and any(map(is_number, names)):  # E001 and N may as well be data
            pairs = [pair for pair in pairs if _has_numbers(rows[index + 1 : index + HEAD], pair)]
        if pairs or (wanted and wanted <= {name.casefold() for name in names}):
            named.append(index)
        elif named and looks_like_data(cells):
            break
    first = next((i for i, row in enumerate(rows[:HEAD]) if looks_like_data(row[1])), None)
    if named or first is None:
        return max(named or [0], key=lambda i: filled(rows[i][1]))
    above = range(max(first - 2, 0), first)
    best = max(above, key=lambda i: filled(rows[i][1]), default=None)
    if best is not None and filled(rows[best][1]) >= filled(rows[first][1]) / 2:
        return best
    return None


def _has_numbers(rows: Sequence[Row], columns: Sequence[int]) -> bool:
    """Whether any row has a number, or degrees, in one of those columns."""
    cells = ([row[index] for index in columns if index < len(row)] for _, row in rows)
    return any(any(map(is_datum, pair)) for pair in cells)


def table_from_rows(
    rows: list[Row], origin: str, hints: Hints, delimiter: str = "", unit: str = "line"
) -> Table:
    """`rows` has no blank ones."""
    if not rows:
        raise InputError(f"{origin} is empty. Check that it is the right file.")
    at = find_header(rows, hints)
    if at is None and hints.line:
        fault = f"{origin} has nothing on {unit} {hints.line}. "
        raise InputError(fault, advice("Give the number of the one with the names as {header}."))
    if at is None:
        rows = rows[next((i for i, row in enumerate(rows) if looks_like_data(row[1])), 0) :]
    header: Sequence[object] = [""] * len(rows[0][1]) if at is None else rows[at][1]
    body = rows[0 if at is None else at + 1 :]
    if len(header) > 2 * MAX_COLUMNS:
        unique_names(header, origin)
    if header and isinstance(header[0], str) and header[0].lstrip().startswith("#"):
        header = [header[0].lstrip("# "), *header[1:]]
        header = header[1:] if delimiter == " " and not header[0] else header
    repeated = list(header)
    header, units = _names_above_units(header, rows[: at or 0])
    while body and not any(cell_text(cell).strip("-=_ ") for cell in body[0][1]):
        body = body[1:]  # a rule under the header
    declared = declarations(body)
    body = body[len(declared) :]
    units = heading_named(declared, "units") or _row_of_units(declared) or units
    if body and _holds_units(body[0][1]) and not headings(body):
        if len(body[0][1]) == len(header) or delimiter != " ":
            units = dict(enumerate(body[0][1]))
        body = body[1:]
    described = headings(body)
    units = heading_named(described, "units") or units
    limits = heading_named(described, "limits")
    body = [row for row in body[len(described) :] if row[1] != repeated]
    if _has_row_names(header, body, delimiter):
        header = [ROW_NAMES, *header]
    width = max((i + 1 for i, name in enumerate(header) if tidy(name)), default=len(header))
    widths = range(width, len(header) + 1)
    body = _samples_among(body, widths, f"{origin}, {unit}", delimiter == " ")
    if not body:
        raise NoRows(f"{origin} has no rows of data. Check that it is the right file.")
    _refuse_ragged(body, width, len(header), f"{origin}, {unit}")

    padded = itertools.zip_longest(header, *(cells for _, cells in body), fillvalue="")
    columns = {i: cells[1:] for i, cells in zip(range(len(header)), padded)}
    kept = [i for i, cells in columns.items() if tidy(header[i]) or filled(cells)]
    units = {k: tidy(units.get(i)).strip("()[]") for k, i in enumerate(kept)}
    numbers = {k: rough_numbers([limits.get(i, "").lstrip("< ")])[0] for k, i in enumerate(kept)}
    return Table(
        origin,
        unique_names([header[i] for i in kept], origin),
        [columns[i] for i in kept],
        [line for line, _ in body],
        {k: unit for k, unit in units.items() if not is_blank(unit)},
        delimiter,
        unit,
        {k: float(number) for k, number in numbers.items() if number > 0},
    )


def _names_above_units(
    header: Sequence[object], above: Sequence[Row]
) -> tuple[Sequence[object], dict[int, Any]]:
    """Where the header has units in the place of names, those are above it; or the reverse."""
    units = {i: cell for i, cell in enumerate(header) if _UNIT.fullmatch(tidy(cell))}
    candidates = [
        [tidy(cells[i]) for i in units]
        for _, cells in above[-4:]
        if units and len(cells) > max(units) and all(tidy(cells[i]) for i in units)
    ]
    candidates = [names for names in candidates if not any(map(is_number, names))]
    if not candidates or max(units) == 0:
        over = {i: tidy(cell) for i, cell in enumerate(above[-1][1]) if tidy(cell)} if above else {}
        return header, over if all(map(_UNIT.fullmatch, over.values())) else {}
    # A row of methods repeats itself, and has longer words than one of elements.
    names = dict(zip(units, min(candidates, key=lambda row: (-len(set(row)), len("".join(row))))))
    return [names.get(i, cell) for i, cell in enumerate(header)], units


def _holds_units(cells: Sequence[object]) -> bool:
    words = [text for text in map(cell_text, cells) if not is_blank(text)]
    numeric = any(is_number(w) and w != "1" for w in words) or looks_like_data(words)
    numeric |= sum(bool(re.match(r"([NSEW] ?|-)?[0-9]+[^0-9/][0-9]+[^0-9]", w)) for w in words) > 1
    return len(words) > (cell_text(cells[0]) in words) and not numeric


def _has_row_names(header: Sequence[object], body: Sequence[Row], delimiter: str) -> bool:
    """R writes each row's name first, and none in the header."""
    if not body or not delimiter or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    names = [cell_text(cells[0]) for _, cells in body]
    if len(set(names)) < len(names) or not any(filled(cells[-1:]) for _, cells in body):
        return False
    if not any(map(is_number, names)):
        pairs = plan_pairs(list(map(tidy, header)))
        return bool(pairs) and not all(is_number(body[0][1][index]) for index in pairs[0])
    # Under commas, one more field in every row may be a decimal comma.
    pointed = delimiter != "," or any("." in cell for cell in body[0][1])
    return pointed and all(map(str.isdecimal, names)) and min(map(int, names)) <= len(names)


def _samples_among(body: list[Row], widths: range, origin: str, spaced: bool) -> list[Row]:
    def without(rows: list[Row], others: list[Row], what: str = "") -> list[Row]:
        lines = {line for line, _ in others}
        if what and lines:
            warn(
                f"{origin} {listing(sorted(lines))}: {what}, which was left out. "
                "If it is a sample, mend the line."
            )
        return [row for row in rows if row[0] not in lines] if lines else rows

    remarks = comments(body, widths)
    numeric = [row for row in remarks if looks_like_data(row[1]) and not spaced]
    body = without(without(body, numeric, "a comment that holds numbers"), remarks)
    body = without(body, footnotes(body, widths.start, spaced), "a closing note")
    return without(body, statistics(body), "a total or other statistic")


def _refuse_ragged(body: Sequence[Row], width: int, most: int, origin: str) -> None:
    for line, cells in body:
        if len(cells) < width or (len(cells) > most and filled(cells[most:])):
            cause = "is cut short" if len(cells) < width else "may have a stray separator"
            raise InputError(
                f"{origin} {line}: {len(cells)} fields, where the header has {width}. "
                f"It {cause}: correct it, with an empty field or NA for a missing value."
            )
