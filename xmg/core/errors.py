"""The one error and the one warning that users meet."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType, ModuleType

from xmg.core.secrets import redact

_PACKAGE = str(Path(__file__).parents[1])


class InputError(ValueError):
    """Input that xmg cannot use. The message names the cause, the place and the remedy."""

    def __init__(self, *message: object) -> None:
        super().__init__(*map(redact, message))


class XmgWarning(UserWarning):
    """The work goes on, but the input or the result deserves a look."""


def warn(message: str) -> None:
    """Warn from the first line outside xmg, which is the one the user can change."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(redact(message), XmgWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items as a phrase: "1, 2 and 3"."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    if len(words) < 2:
        return "".join(words) or "none"
    return f"{', '.join(words[:-1])} and {words[-1]}"


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest valid name, or else all of them."""
    known = {str(choice).casefold(): str(choice) for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), known, n=1)
    if close:
        return f"Did you mean {known[close[0]]!r}?"
    return f"Choose from {listing(map(repr, known.values()), 20)}."


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module}. Install xmg with its '{extra}' extra: "
            f'pip install ".[{extra}]" in the xmg folder.'
        ) from error
