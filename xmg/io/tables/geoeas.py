"""The GeoEAS format of GSLIB: a title, a count, the names, and rows of numbers."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from xmg.core.errors import InputError
from xmg.io.tables.entries import fortran_number, is_number, starts_comment
from xmg.io.tables.rows import Row
from xmg.io.tables.table import MAX_COLUMNS, Table, checked_line, unique_names


def _words(line: str) -> list[str]:
    return [word for word in re.split(r"[\s,;]+", line.replace('"', "")) if word]


def _is_name(line: str) -> bool:
    words = _words(line)
    numbers = sum(map(is_number, words))
    return numbers < 2 or (not is_number(words[0]) and 2 * numbers <= len(words))


@dataclass(frozen=True)
class Header:
    names: list[str]
    units: dict[int, str]
    geometry: list[float]  # after the count: nx ny nz, perhaps first centres, steps, realizations
    length: int  # in lines

    @classmethod
    def read(cls, lines: Iterable[str], origin: str) -> "Header | None":
        """None if this is no GeoEAS file. It takes no more lines than the header has."""
        numbered = ((n, line) for n, line in enumerate(lines, 1) if n == 1 or _words(line))
        rows = ((n, checked_line(line, n, origin)) for n, line in numbered)
        title = next(rows, (0, ""))
        _, line = next(rows, (0, ""))
        if not _words(title[1]) and not "".join(_words(line)[:1]).isdigit():
            line = next(rows, (0, ""))[1]  # blank lines before the title
        words = _words(line)
        geometry = []
        if words == ["grid"]:  # then counts, first centres and steps, a line each
            geometry = [word for _ in range(3) for word in _words(next(rows, (0, ""))[1])]
            words = _words(next(rows, (0, ""))[1])
        # An open quote is a CSV row whose text runs on, however much it looks like a count.
        if not words or not re.fullmatch("[0-9]{1,18}", words[0]) or line.count('"') % 2:
            return None
        numbers = [fortran_number(word) for word in geometry or words[1:]]
        numbers = numbers[: numbers.index(None)] if None in numbers else numbers
        count = int(words[0])
        names = []
        length = 0
        first = next(rows, None)
        if first is None or not _is_name(first[1]) or len(numbers) in (1, 2) or not count:
            return None
        if count > MAX_COLUMNS:
            raise InputError(
                f"{origin} claims {count:,} columns, and the limit is {MAX_COLUMNS:,}. "
                "Check line 2."
            )
        for index in range(count):
            length, line = next(rows, (0, "")) if index else first
            if not length or not _is_name(line):
                raise InputError(
                    f"{origin} claims {count} columns on line 2, but names only {index}. "
                    "Correct one."
                )
            names.append(line.strip(' \t\n,;"').partition("\t"))
        units = {i: " ".join(name[2].split()) for i, name in enumerate(names) if name[2].strip()}
        return cls(unique_names([name[0] for name in names], origin), units, numbers, length)  # type: ignore[arg-type]


class Records:
    """Cuts lines into rows of a fixed width. A row may wrap, if every row wraps alike."""

    def __init__(self, width: int, origin: str) -> None:
        self._width, self._origin = width, origin
        self._pattern: list[int] | None = None
        self._counts: list[int] = []
        self._cells: list[str] = []
        self._start = 0

    @property
    def unwrapped(self) -> bool:
        return not self._cells and self._pattern in (None, [self._width])

    def _split(self, line: str) -> list[str]:
        words = line.split()
        if ";" not in line and (
            "," not in line
            or (
                len(words) == self._width
                and not re.search(r",(\s|$)", line)
                and line.count(",") <= len(words)
            )
        ):
            return [word.strip('"') for word in words]
        cells = [cell.strip(' \t"') for cell in line.split(";" if ";" in line else ",")]
        while cells and not cells[-1] and len(self._cells) + len(cells) != self._width:
            cells.pop()
        return cells

    def feed(self, lines: Iterable[str], first: int) -> Iterator[Row]:
        for number, line in enumerate(lines, first):
            if not line.strip(" \t,;\x1a") or starts_comment(line):
                continue
            cells = self._split(checked_line(line, number, self._origin).rstrip("\x1a"))
            self._start = self._start if self._cells else number
            self._cells += cells
            self._counts.append(len(cells))
            if len(self._cells) > self._width or (
                self._pattern and self._counts != self._pattern[: len(self._counts)]
            ):
                self.finish()
            if len(self._cells) == self._width:
                yield self._start, self._cells
                self._pattern, self._counts, self._cells = self._counts, [], []

    def finish(self) -> None:
        if self._cells:
            count = self._counts[0] if self._pattern is None else len(self._cells)
            raise InputError(
                f"{self._origin}, line {self._start}: {count} values, where the header names "
                f"{self._width}. The row is cut short, ragged, or has numbers that run together."
            )


def read_geoeas(lines: list[str], header: Header, origin: str) -> Table:
    records = Records(len(header.names), origin)
    rows: list[Any] = list(records.feed(lines[header.length :], header.length + 1))
    records.finish()
    if not rows:
        raise InputError(f"{origin} has no rows of data. Check that it is the right file.")
    numbers, cells = zip(*rows)
    return Table(origin, header.names, list(zip(*cells)), numbers, header.units, " ")
