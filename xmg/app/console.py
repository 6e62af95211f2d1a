"""What the command line prints: bars on a terminal, and plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from xmg.core import activity
from xmg.core.errors import Message
from xmg.core.secrets import plain_url


def say(text: str = "", error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in plain_url(text))
    encoding = stream.encoding or "utf-8"
    with activity.making_way():
        print(printable.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


@contextlib.contextmanager
def _progress(label: str) -> Iterator[Callable[[int, int], None]]:
    if sys.stdout.isatty():
        from rich import progress

        name = progress.TextColumn("{task.description}", markup=False)
        counts = progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
        status = progress.TextColumn("{task.fields[status]}", markup=False)
        with progress.Progress(name, progress.BarColumn(), *counts, status) as bars:
            task = bars.add_task(f"{label:18}", total=None, status="")
            with activity.shown_by(lambda text: bars.update(task, status=text)):
                yield lambda done, total: bars.update(task, completed=done, total=total)
        return
    logged: int | None = None
    logged_at = 0.0

    def log(done: int, total: int) -> None:
        nonlocal logged, logged_at
        due = logged is None or done == total or time.monotonic() - logged_at > 10
        if due and done != logged:
            logged = done
            logged_at = time.monotonic()
            say(f"{time.strftime('%H:%M:%S')} {label}: {done} of {total} chunks")

    yield log


@dataclass(frozen=True)
class Console:
    """A job's way to the screen. From Python it is quiet."""

    quiet: bool = False
    unsaid: list[str] = field(default_factory=list)  # for the quiet caller to pass on
    warnings: list[str] = field(default_factory=list)  # each once, for the report too

    def warn(self, message: Message) -> None:
        if (text := str(message)) not in self.warnings:
            self.warnings.append(text)
            if not self.quiet:
                say(f"Warning: {text}", error=True)

    def announce(self, text: str) -> None:
        """What the user must be told, though it has no place in the report."""
        if self.quiet:
            self.unsaid.append(text)
        else:
            say(text)

    def say(self, text: str) -> None:
        if not self.quiet:
            say(text)

    def progress(self, label: str) -> AbstractContextManager[Callable[[int, int], None] | None]:
        return contextlib.nullcontext() if self.quiet else _progress(label)
