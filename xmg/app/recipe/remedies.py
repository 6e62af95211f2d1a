"""Rewords the library's advice, which names arguments, for a command's flags or a recipe's keys."""

import contextlib
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from xmg.core.errors import InputError

# The table of a recipe that holds each argument.
TABLES = {
    **dict.fromkeys(
        (
            "x", "y", "z", "hole", "value", "crs", "to_crs", "where", "unlocated", "missing",
            "censored", "detection_limit", "negative_limits", "decimal", "text", "encoding",
            "sheet", "duplicates", "error",
        ),
        "samples",
    ),
    **dict.fromkeys(("dip", "columns", "unassayed", "min_share", "density"), "drillholes"),
    **dict.fromkeys(("ties", "zmin", "zmax", "lower_tail", "upper_tail"), "transform"),
    **dict.fromkeys(("block", "information"), "kriging"),
    **dict.fromkeys(("cutoffs", "cutoff_on", "within", "keep"), "post"),
    "directions": "variogram",
    "seed": "simulation",
}  # fmt: skip
_METHODS = {"spectral": "simulation", "sgs": "simulation", "quantiles": "post"}
_BESIDE_FILE = ("variable", "layer")
_OF_CELLS = ("x", "y", "z", "crs", "missing", "decimal", "text", "encoding", "sheet")

_QUOTED = r"""(?:"[^"]*"|'[^']*')"""
_VALUE = rf"{_QUOTED}|\{{[^}}]*\}}|\[[^\]]*\]|True|False|-?[0-9.]*[0-9](?:e[-+]?[0-9]+)?"
# Text in quotes is the user's own, and what stands in a call is Python's.
ARGUMENT = re.compile(rf"\w\([^()]*\)|(?<![\w=])'[^'\n]*'|(?<![\w+./?&-])([a-z_]+)=({_VALUE})?")


@dataclass(frozen=True)
class Remedies:
    """What the user can type where they are."""

    flags: Collection[str] = ()  # as the arguments that they stand for
    recipe: bool = False  # whether a recipe can hold the rest
    written: bool = False  # whether they have one already
    cell_files: Collection[str] = field(default_factory=tuple)

    def reworded(self, message: str) -> str:
        if not self.flags and not self.recipe:
            return message
        if "overwrite" in self.flags:
            message = message.replace("overwrite=True (--overwrite)", "--overwrite")
        message = message.replace(" in read_samples", "")
        of_cells = message.startswith(tuple(self.cell_files))
        own = (*_BESIDE_FILE, *(_OF_CELLS if of_cells else ())) if self.recipe else ()
        text = ARGUMENT.sub(lambda found: self._argument(found, own), message)
        if any(found[1] in own for found in ARGUMENT.finditer(message)):
            return f"{text} In a recipe, such keys go beside that file."
        return text

    def _argument(self, found: re.Match[str], beside_file: Collection[str]) -> str:
        name, value = found.groups()
        if name is None:
            return found[0]
        setting = name if value is None else f"{name} = {_as_toml(name, value)}"
        if name in beside_file:
            return setting
        table = TABLES.get(name)
        if name == "method":
            table = _METHODS.get((value or "").strip("\"'"), "kriging")
        if name in self.flags and (name != "method" or table == "post"):
            return _as_flag(name, value)
        if table is None:
            return found[0] if name == "overwrite" else f"{found[0]} (in Python)"
        return f"[{table}] {setting}" + ("" if self.written else " in a recipe")


def _as_flag(name: str, value: str | None) -> str:
    flag = f"--{name.replace('_', '-')}"
    if value in (None, "True"):
        return flag
    words = re.findall(r"""["']([^"']*)["']|([-\w.]+)""", str(value).replace("False", "false"))
    plain = ("=" if str(value).startswith("{") else " ").join(a or b for a, b in words)
    return f'{flag} "{plain}"' if re.search(r"[ <>|&;]", plain) else f"{flag} {plain}"


def _as_toml(name: str, value: str) -> str:
    if value in ("True", "False"):
        return value.lower()
    if value.startswith("{"):
        return re.sub(r"""(["']): """, r"\1 = ", value)
    return f"[{value}]" if name == "text" and not value.startswith("[") else value


_CURRENT: list[Remedies] = []  # of the jobs in progress; workers' threads warn too


def reworded(message: object) -> str:
    return _CURRENT[-1].reworded(str(message)) if _CURRENT else str(message)


@contextlib.contextmanager
def advising(remedies: Remedies) -> Iterator[None]:
    """An error leaves reworded, once. `reworded` does the same for a warning."""
    _CURRENT.append(remedies)
    try:
        yield
    except InputError as error:
        if not getattr(error, "reworded", False):
            error.args = (remedies.reworded(str(error)),)
            error.reworded = True  # type: ignore[attr-defined]
        raise
    finally:
        _CURRENT.remove(remedies)
