"""What was chosen from the data, and why."""

from typing import Any, NamedTuple


class Choice(NamedTuple):
    """`value`, given as the argument of the same name, repeats the choice."""

    value: Any
    reason: str
