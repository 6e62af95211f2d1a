"""What the command line prints: bars on a terminal, and plain lines in a log."""

import contextlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from xmg.core.errors import XmgWarning
from xmg.core.files import redact


def say(text: str = "", error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in redact(text))
    encoding = stream.encoding or "utf-8"
    print(printable.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Print each of xmg's warnings once, as it comes, and keep them."""
    seen: list[str] = []
    with warnings.catch_warnings():
        others = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
            if not issubclass(category, XmgWarning):
                others(message, category, *rest, **options)
            elif redact(message) not in seen:
                seen.append(redact(message))
                say(f"Warning: {message}", error=True)

        warnings.simplefilter("always", XmgWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield seen


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    if sys.stdout.isatty():
        from rich.progress import (
            BarColumn,
            MofNCompleteColumn,
            Progress,
            TextColumn,
            TimeElapsedColumn,
        )

        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
        )
        with Progress(*columns) as bars:
            task = bars.add_task(f"{label:18}", total=None)
            yield lambda done, total: bars.update(task, completed=done, total=total)
        return
    last = [-1.0, -1]

    def log(done: int, total: int) -> None:
        if done != last[1] and (last[1] < 0 or done == total or time.monotonic() - last[0] > 10):
            last[:] = time.monotonic(), done
            say(f"{time.strftime('%H:%M:%S')} {label}: {done} of {total} blocks")

    yield log


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
