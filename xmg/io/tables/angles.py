"""Longitudes and latitudes that are written as text, or spread over several columns."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, warn
from xmg.core.metadata import bare_name
from xmg.io.tables.column_names import in_degrees, plan_pairs
from xmg.io.tables.columns import rough_numbers, text_column
from xmg.io.tables.entries import is_blank, is_number
from xmg.io.tables.table import Table

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-+\u2212])? ?(?P<degrees>{_NUMBER})"
    rf"(?:(?: ?(?:[°º˚:*-]|d(?:eg)?) ?| )(?:(?P<minutes>{_NUMBER})"
    rf"(?:(?: ?(?:['\u2032\u2019\u00b4:-]|m(?:in)?) ?| )(?:(?P<seconds>{_NUMBER})"
    r"""(?: ?(?:["\u2033\u201d]|['\u2032\u2019\u00b4]{2}|sec))?)?)?)?)?"""
    r" ?(?P<after>[NSEW])?",
    re.I,
)
_UNIT = re.compile(r"""(?<=[0-9]) ?(['"\u2032\u2033]+|(min|sec)[a-z]*|[ms])$""", re.I)
_SECONDS_AS_S = re.compile(r"(?<=m)( ?[0-9.,]+) ?s")
_SIDES = ({"e": 1, "east": 1, "w": -1, "west": -1}, {"n": 1, "north": 1, "s": -1, "south": -1})
_AXIS_WORDS = ("longitude|longitud|long|lon|lng|x", "latitude|latitud|lat|y")
_PARTS = (("m|min|mins|minutes?", 60), ("s|sec|secs|seconds?", 3600))
_HEMISPHERE = re.compile(r".*hem.*|ns|ew|sn|we|column[0-9]+")


def with_whole_angles(table: Table, plan: Sequence[int]) -> tuple[Table, set[int]]:
    """With its columns of x and y as signed decimal degrees, where they are degrees at all.

    Also returns the columns of minutes and seconds, which those now hold.
    """
    parts: set[int] = set()
    for axis, index in enumerate(plan):
        degrees = _from_text(table, index, axis)
        if degrees is None and not in_degrees(table.names[index]):
            continue
        columns = _part_columns(table, index, axis)
        side = _hemisphere_column(table, max([index, *columns]), index, axis)
        if degrees is None and not columns and side is None:
            continue
        degrees = _numbers(table, index) if degrees is None else degrees
        if not np.nanmedian(np.abs(degrees)) <= 360:
            continue
        if columns and not (np.nan_to_num(degrees) % 1).any():
            degrees = _with_parts(table, degrees, columns)
            parts |= set(columns)
        if side is not None:
            degrees = _on_its_side(table, degrees, side, axis)
        cells = [degrees if at == index else column for at, column in enumerate(table.columns)]
        table = replace(table, columns=cells, units={**table.units, index: "degrees"})
    return table, parts


def is_part_of_angle(name: str, names: Sequence[str]) -> bool:
    """As LatM is beside LatD, though alone it may be in metres."""
    stem = bare_name(name).removesuffix("m")
    others = set(map(bare_name, names)) - {bare_name(name)}
    return (
        in_degrees(name) and stem != bare_name(name) and bool({f"{stem}d", f"{stem}deg"} & others)
    )


def _numbers(table: Table, index: int) -> Array:
    """Each may have its unit. Any other word is refused, and not taken for a blank."""
    if isinstance(table.columns[index], np.ndarray):
        return rough_numbers(table.columns[index])
    texts = text_column(table.columns[index])
    numbers = rough_numbers([_UNIT.sub("", text) for text in texts])
    for row in np.flatnonzero(np.isnan(numbers)).tolist():
        if not is_blank(texts[row]):
            raise _no_angle(table, index, row, texts[row])
    return numbers


def _no_angle(table: Table, index: int, row: int, text: str) -> InputError:
    return InputError(
        f"{table.at(row)}: {table.names[index]} holds {text[:40]!r}, which is no number, and no "
        "angle such as 33°12'05\"S. Correct it."
    )


def _from_text(table: Table, index: int, axis: int) -> Array | None:
    """None for plain numbers; and for such as 250E, where the name does not say degrees."""
    cells = table.columns[index]
    if isinstance(cells, np.ndarray):
        return None
    texts = text_column(cells)
    is_angular = in_degrees(table.names[index])
    if not re.search(r"(?<![0-9])[eE]|[eE](?![-+0-9])|[0-9][ -][0-9]|[^0-9.,+eE\n -]"
                     if is_angular else r"[°º˚]", "\n".join(texts)):  # fmt: skip
        return None
    words = [text for text in texts if not is_blank(text) and not is_number(text)]
    if not any(map(_parsed, words)):
        return None
    degrees = rough_numbers(cells)
    for row, text in enumerate(texts):
        if is_blank(text) or is_number(text):
            continue
        if (parsed := _parsed(text)) is None:
            raise _no_angle(table, index, row, text)
        angle, side = parsed
        if side and side not in _SIDES[axis]:
            raise InputError(
                f"{table.at(row)}: {table.names[index]} holds {text!r}, which is a "
                f"{('latitude', 'longitude')[axis]}. ",
                advice("Name the longitude as {x}, and the latitude as {y}."),
            )
        degrees[row] = -abs(angle) if _SIDES[axis].get(side) == -1 else angle
    return degrees


def _parsed(text: str) -> tuple[float, str] | None:
    """The angle, and the letter of its hemisphere."""
    match = _ANGLE.fullmatch(_SECONDS_AS_S.sub(r"\1", " ".join(text.split())))
    if match is None or (match["before"] and match["after"]):
        return None
    parts = [float(p.replace(",", ".")) for p in match.group("degrees", "minutes", "seconds") if p]
    if any(part > 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        return None
    angle = sum(part / 60**place for place, part in enumerate(parts))
    side = (match["before"] or match["after"] or "").lower()
    return (angle if match["sign"] in (None, "+") else -angle), side


def _beside_axis(name: str, axis: int) -> str | None:
    """What a name holds beside the word for this axis; None if it has no such word."""
    letters = re.sub(r"[\W_]", "", name.casefold())
    match = re.fullmatch(rf"(?:{_AXIS_WORDS[axis]})(.*)|(.*?)(?:{_AXIS_WORDS[axis]})", letters)
    return match and (match[1] or match[2] or "")


def _part_columns(table: Table, index: int, axis: int) -> list[int]:
    """Of minutes and then seconds: named after the axis, or else next in line."""
    remainders = [_beside_axis(name, axis) for name in table.names]
    if "max" in remainders:  # so its "min" is a minimum
        return []
    columns = [index]
    for pattern, _ in _PARTS:
        named = [at for at, rest in enumerate(remainders) if re.fullmatch(pattern, rest or "")]
        following = bare_name("".join(table.names[columns[-1] + 1 :][:1])).rstrip("0123456789")
        if not named and len(following) > 1 and re.fullmatch(pattern, following):
            named = [columns[-1] + 1]
        named = [at for at in named if at != index]
        if not named or all(map(is_blank, text_column(table.columns[named[0]]))):
            break
        columns.append(named[0])
    return columns[1:]


def _with_parts(table: Table, degrees: Array, columns: list[int]) -> Array:
    """A minus on any part is that of the whole, as in 0 and -30."""
    size, negative = np.abs(degrees), np.signbit(degrees)
    for index, (_, per_degree) in zip(columns, _PARTS):
        part = _numbers(table, index)
        if per_degree == 3600:
            part = np.nan_to_num(part)
        if (wrong := np.abs(part) > 60).any():
            row = int(wrong.argmax())
            raise InputError(
                f"{table.at(row)}: {table.names[index]} is {part[row]:g}, and minutes and seconds "
                "end at 60. Correct it; or rename the column, if it is no part of an angle."
            )
        size, negative = size + np.abs(part) / per_degree, negative | (part < 0)
    return np.where(negative, -size, size)


def _hemisphere_column(table: Table, last: int, first: int, axis: int) -> int | None:
    """One of nothing but N and S, or E and W, whose name says so. Another may be an aspect."""
    paired = {index for pair in plan_pairs(table.names) for index in pair}
    for index, (name, cells) in enumerate(zip(table.names, table.columns)):
        is_named = _beside_axis(name, axis) is not None or _HEMISPHERE.fullmatch(bare_name(name))
        is_next = index in (last + 1, first - 1)
        if not (is_named or is_next) or index in paired or isinstance(cells, np.ndarray):
            continue
        words = {text.casefold() for text in set(text_column(cells)) if not is_blank(text)}
        if not words or not words <= set(_SIDES[axis]):
            continue
        if is_named or re.fullmatch(r"(dir(ection)?|sign|side)[0-9]*", bare_name(name)):
            return index
        is_unsigned = not (rough_numbers(table.columns[first]) < 0).any()
        if is_unsigned and any(_SIDES[axis][word] < 0 for word in words):
            warn(
                f"{table.origin}: {name} may be the hemisphere of {table.names[first]}, and is not "
                f"taken as that. If it is, rename it {table.names[first]}_hemisphere."
            )
    return None


def _on_its_side(table: Table, degrees: Array, index: int, axis: int) -> Array:
    signs = np.array([_SIDES[axis].get(t.casefold(), 0) for t in text_column(table.columns[index])])
    if (signs < 0).any() and (unsaid := (signs == 0) & (degrees > 0)).any():
        raise InputError(
            f"{table.at(int(unsaid.argmax()))}: {table.names[index]} is blank, so the hemisphere "
            "is unknown. Fill it in."
        )
    return np.where(signs < 0, -np.abs(degrees), degrees)
