"""The one error and the one warning that users meet, and the remedies that they carry.

A message is a run of parts. An `Option` among them names the argument that mends the fault, so
that the command line and recipes can spell it in their own way without touching the rest.
"""

import contextlib
import difflib
import importlib
import string
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from types import FrameType, ModuleType

from xmg.core.activity import making_way
from xmg.core.secrets import plain_url

_PACKAGE = str(Path(__file__).parents[1])


@dataclass(frozen=True)
class Option:
    """An argument that a message advises, perhaps with a value."""

    name: str
    value: object = ...
    verbatim: bool = False  # whether text is shown by `repr`, and not in double quotes
    of_cells: bool = False  # whether it is about how a file of cells is read, and not the samples
    spelling: str | None = None  # where the user does not give it in Python

    @property
    def value_text(self) -> str:
        if self.value is ...:
            return ""
        if isinstance(self.value, float):
            return f"{self.value:g}"
        if isinstance(self.value, str) and not self.verbatim:
            return f'"{self.value}"'
        return repr(self.value)

    def __str__(self) -> str:
        return self.spelling or f"{self.name}={self.value_text}"


class Message:
    """Text and options. Messages and errors among the parts keep their own options."""

    def __init__(self, *parts: object) -> None:
        self.parts: list[str | Option] = []
        for part in parts:
            if isinstance(part, InputError):
                self.parts += part.message.parts
            elif isinstance(part, Message):
                self.parts += part.parts
            else:
                self.parts.append(part if isinstance(part, Option) else plain_url(part))

    @property
    def options(self) -> list[Option]:
        return [part for part in self.parts if isinstance(part, Option)]

    def with_options(self, change: Callable[[Option], Option]) -> "Message":
        return Message(*(change(part) if isinstance(part, Option) else part for part in self.parts))

    def __str__(self) -> str:
        return "".join(map(str, self.parts))


def advice(template: str, **values: object) -> Message:
    """A remedy, as in ``advice("Pass {duplicates} or {z!r}.", duplicates="mean", z=column)``.

    Each name in braces is an option. ``!r`` suits a value that comes from the user's own data.
    """
    parts: list[str | Option] = []
    for text, name, _, conversion in string.Formatter().parse(template):
        parts.append(text)
        if name:
            parts.append(Option(name, values.get(name, ...), verbatim=conversion == "r"))
    return Message(*parts)


class InputError(ValueError):
    """Input that xmg cannot use. The message names the cause, the place and the remedy."""

    def __init__(self, *parts: object) -> None:
        self.message = Message(*parts)
        super().__init__(str(self.message))


class XmgWarning(UserWarning):
    """The work goes on, but the input or the result deserves a look."""


def _warn_in_python(message: Message) -> None:
    """From the first line outside xmg, which is the one the user can change."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    with making_way():
        warnings.warn(str(message), XmgWarning, stacklevel=level)


# It belongs to the call in progress, and follows it into Dask's threads. Other calls never see it.
_listener: ContextVar[Callable[[Message], None]] = ContextVar("listener", default=_warn_in_python)
_FILTERS = threading.RLock()


def warn(*parts: object) -> None:
    """Tell whoever listens to this call; by default, as an `XmgWarning`."""
    _listener.get()(Message(*parts))


@contextlib.contextmanager
def listening(listener: Callable[[Message], None], also: bool = False) -> Iterator[None]:
    """Hand this call's warnings to `listener`: in place of whoever listens now, or `also`."""
    outer = _listener.get()

    def tell_both(message: Message) -> None:
        listener(message)
        outer(message)

    token = _listener.set(tell_both if also else listener)
    try:
        yield
    finally:
        _listener.reset(token)


def silenced() -> AbstractContextManager[None]:
    """For work whose warnings have been given already, or are not the user's concern."""
    return listening(lambda message: None)


@contextlib.contextmanager
def amended(change: Callable[[Message], Message]) -> Iterator[None]:
    """Pass the messages of the errors and warnings within through `change`."""
    outer = _listener.get()
    try:
        with listening(lambda message: outer(change(message))):
            yield
    except InputError as error:
        raise InputError(change(error.message)).with_traceback(error.__traceback__) from None


@contextlib.contextmanager
def about(file: str, others: Iterable[str] = ()) -> Iterator[None]:
    """Add the file's name to an error within that names neither it nor any of the `others`."""
    try:
        yield
    except InputError as error:
        names = (Path(plain_url(name)).name for name in (file, *others))
        if any(name in str(error) for name in names):
            raise
        raise InputError(error, f" (In {file}.)").with_traceback(error.__traceback__) from None


@contextlib.contextmanager
def ignoring(message: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Another library's warnings. Python's filters are shared, so threads take turns."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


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
