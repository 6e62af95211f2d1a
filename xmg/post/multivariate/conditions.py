"""A user's conditions on integration points."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from xmg.core.checks import Array, floats
from xmg.core.errors import InputError, suggest
from xmg.core.types import Limits

# A function of an array of (point, variable), or open ranges by variable.
Rule: TypeAlias = Callable[[np.ndarray], np.ndarray] | Mapping[str, Limits]


def position(name: Any, names: tuple[str, ...] | None, count: int, option: str) -> int:
    """Of a variable given by name, or by its position from 0."""
    if names and name in names:
        return names.index(name)
    if isinstance(name, int) and 0 <= name < count:
        return name
    if not names and name in map(str, range(count)):  # as a command line gives it
        return int(name)
    raise InputError(
        f"{option} names {name!r}, which is no variable. {suggest(name, names or range(count))}"
    )


class _Points(np.ndarray):
    """An array of (point, variable) that also gives a column by name."""

    names: tuple[str, ...] | None = None

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            key = ..., position(key, self.names, self.shape[-1], "The function")
        return np.asarray(self)[key]


@dataclass(frozen=True)
class Condition:
    option: str
    names: tuple[str, ...] | None
    function: Callable[[Any], Any] | None
    limits: Array  # rows of (variable, above, below)

    @classmethod
    def of(
        cls, rule: Any, names: tuple[str, ...] | None, count: int, option: str
    ) -> "Condition | None":
        if rule is None or callable(rule):
            return rule and cls(option, names, rule, np.empty((0, 3)))
        if not isinstance(rule, Mapping) or any(np.shape(pair) != (2,) for pair in rule.values()):
            raise InputError(f"{option} must be a function, or ranges such as {{'Ni': (1, None)}}.")
        rows = [[position(name, names, count, option), *pair] for name, pair in rule.items()]
        limits = floats(rows, option).reshape(-1, 3)
        if (limits[:, 1] >= limits[:, 2]).any():
            raise InputError(f"{option} has an empty range. Give the lower limit first.")
        return cls(option, names, None, limits)

    def __call__(self, values: Array) -> Array:
        """For values of (variable, point)."""
        holds = np.ones(values.shape[1], bool)
        for variable, above, below in self.limits:  # a limit of NaN is none
            holds &= ~((values[int(variable)] <= above) | (values[int(variable)] >= below))
        if self.function is None:
            return holds
        points = values.T.view(_Points)
        points.names, points.flags.writeable = self.names, False
        answers = np.asarray(self.function(points))
        if answers.shape != holds.shape or answers.dtype != bool:
            raise InputError(
                f"{self.option} must return True or False for each point, as "
                "lambda z: (z['Ni'] > 1) & (z['SiO2'] < 40) does."
            )
        return answers
