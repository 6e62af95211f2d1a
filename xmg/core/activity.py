"""A line that shows that long work is going on, in a terminal or a notebook, and then vanishes.

Logs and pipes never get it. Nor does anything if the environment has ``XMG_PROGRESS=0``.
"""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

Display: TypeAlias = Callable[[str], object]  # shows the text in place of the last; "" clears it

_DELAY = 1.0  # seconds, within which work needs no sign
_TICK = 0.25


class _TerminalLine:
    def __init__(self) -> None:
        self._stream, self._width = sys.stderr, 0

    def __call__(self, text: str) -> None:
        self._stream.write(f"\r{text:{self._width}}\r")
        self._stream.flush()
        self._width = len(text)


class _NotebookLine:
    def __init__(self) -> None:
        self._handle: Any = None

    def __call__(self, text: str) -> None:
        if self._handle is None:
            display = sys.modules["IPython.display"].display
            self._handle = display({"text/plain": text}, raw=True, display_id=True)
        else:
            self._handle.update({"text/plain": text}, raw=True)


@dataclass
class _Status:
    """One for the process, since it has one screen."""

    labels: list[str] = field(default_factory=list)  # of the work in progress, the latest last
    displays: list[Display] = field(default_factory=list)  # that were offered, the latest last
    showing: Display | None = None  # the one that has a text now
    finished: threading.Event = field(default_factory=threading.Event)
    lock: threading.RLock = field(default_factory=threading.RLock)

    def clear(self) -> None:
        with self.lock, contextlib.suppress(OSError, ValueError):  # the screen may have closed
            display, self.showing = self.showing, None
            if display is not None:
                display("")

    def tick(self, display: Display, finished: threading.Event) -> None:
        start, pause = time.monotonic(), _DELAY
        with contextlib.suppress(OSError, ValueError):
            while not finished.wait(pause):
                with self.lock:
                    if not finished.is_set():
                        self.showing, pause = display, _TICK
                        display(f"{self.labels[-1]} ({time.monotonic() - start:.0f} s)")


_status = _Status()
if hasattr(os, "register_at_fork"):  # a child has none of the threads
    os.register_at_fork(after_in_child=_status.__init__)  # type: ignore[misc]


def _display() -> Display | None:
    if os.environ.get("XMG_PROGRESS") == "0":
        return None
    if _status.displays:
        return _status.displays[-1]
    if "IPython.display" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _NotebookLine()
    with contextlib.suppress(AttributeError, ValueError):
        return _TerminalLine() if sys.stderr.isatty() else None
    return None


@contextlib.contextmanager
def working(label: str) -> Iterator[None]:
    """Around work that may take long; also as a decorator. Work within it shows its own label."""
    with _status.lock:
        _status.labels.append(label)
        if len(_status.labels) == 1 and (display := _display()) is not None:
            _status.finished = threading.Event()
            arguments = display, _status.finished
            threading.Thread(target=_status.tick, args=arguments, daemon=True).start()
    try:
        yield
    finally:
        with _status.lock:
            if label in _status.labels:
                _status.labels.remove(label)
            if not _status.labels:
                _status.finished.set()
                _status.clear()


@contextlib.contextmanager
def making_way() -> Iterator[None]:
    """For other text on the screen. The line returns below it."""
    with _status.lock:
        _status.clear()
        yield


@contextlib.contextmanager
def shown_by(display: Display) -> Iterator[None]:
    """While something else, such as a progress bar, holds the screen."""
    _status.displays.append(display)
    try:
        yield
    finally:
        _status.displays.remove(display)
