"""A value for each domain."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

from xmg.core.text import cell_text

T = TypeVar("T")


class ByDomain(Mapping[str, T]):
    """Read-only, by the domains' names. A code is a name too: 2, 2.0 and "2" are one key."""

    def __init__(self, items: Mapping[str, T]) -> None:
        self._items = {cell_text(name): item for name, item in items.items()}

    def __getitem__(self, name: str | float) -> T:
        return self._items[cell_text(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)
