"""Costly values that each process builds once and never sends to another."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Once(Generic[T]):
    """``build(*arguments)``, evaluated by the first thread that asks for it."""

    def __init__(self, build: Callable[..., T], *arguments: Any) -> None:
        self._build = build
        self._arguments = arguments
        self._lock = threading.Lock()
        self._values: list[T] = []

    def __call__(self) -> T:
        with self._lock:
            if not self._values:
                self._values.append(self._build(*self._arguments))
        return self._values[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Once, (self._build, *self._arguments)

    def _identity(self) -> tuple[Any, ...]:
        return self._build.__qualname__, self._arguments
