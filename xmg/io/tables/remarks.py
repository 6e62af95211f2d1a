"""The rows of a table that are no samples: comments, statistics, notes and a lab's header."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from xmg.core.labels import cell_text
from xmg.io.tables.columns import rough_numbers
from xmg.io.tables.entries import is_blank, is_number

Row = tuple[int, Sequence[Any]]  # its line, and its cells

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
_LOWER_LIMIT = re.compile(r"(?!upper|u[dr]?l)(.*(det|limit|report).*|[lm]?[dr]l|l[lo][dqr])", re.I)


def filled(cells: Sequence[Any]) -> int:
    return sum(cell is not None and cell != "" and bool(cell_text(cell)) for cell in cells)


def looks_like_data(cells: Sequence[Any]) -> bool:
    return sum(map(is_number, cells)) >= 2


def first_word(cells: Sequence[Any]) -> str:
    return next(filter(None, map(cell_text, cells)), "")


def comments(body: Sequence[Row], widths: range) -> list[Row]:
    """Those that start with # or //, and do not fit the table. A sample may be named #2."""
    starts = {cell for cell in {row[1][0] for row in body} if str(cell).startswith(("#", "//"))}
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
    return (
        list(body[start:]) if apart or ending or not re.fullmatch(r"[\w.-]+( \w+)?", text) else []
    )


def _is_prose(cells: Sequence[Any], width: int, spaced: bool) -> bool:
    numbers = sum(map(is_number, cells))
    if spaced:
        return (
            not is_number(cells[0])
            and 3 * numbers < len(cells)
            and (numbers < 2 or len(cells) != width)
        )
    if numbers == 1 and len(cells) < width:
        return bool(re.search(r": | \S+ ", cell_text(cells[0])))
    return numbers == 0 and (filled(cells) <= max(width // 2, 1) or len(cells) != width)


def headings(body: Sequence[Row]) -> list[Row]:
    """The rows under the names that give each column's unit, method or limit."""
    count = 0
    while count < len(body) - 1 and _HEADING.fullmatch(first_word(body[count][1]).strip(" :")):
        count += 1
    return list(body[:count])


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
