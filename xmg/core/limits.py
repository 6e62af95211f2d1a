"""Stops a job that cannot be meant, before it allocates. docs/files.md lists the limits."""

import math
from collections.abc import Sequence

from xmg.core.errors import InputError

MAX_CELLS = 10**11
MAX_BLOCKS = 10**6
_MANY_BLOCKS, _FEW_CELLS = 10**5, 1000
_MANY_A_CELL, _MANY_IN_ALL = 10**5, 10**7


def check_cells(shape: Sequence[int], steps: Sequence[float] = ()) -> None:
    if math.prod(shape) > MAX_CELLS:
        sized = f" with a step of {' x '.join(f'{abs(step):g}' for step in steps)}" if steps else ""
        raise InputError(
            f"The grid has {math.prod(shape):.2g} cells{sized}, and the limit is {MAX_CELLS:.0g}. "
            "Check the step, and its units against those of the coordinates."
        )


def check_chunks(shape: Sequence[int], sizes: Sequence[int]) -> None:
    blocks = math.prod(math.ceil(length / size) for length, size in zip(shape, sizes))
    tiny = blocks > _MANY_BLOCKS and math.prod(shape) < _FEW_CELLS * blocks
    if tiny or blocks > MAX_BLOCKS:
        raise InputError(
            f"chunks of {' x '.join(map(str, sizes))} cells make {blocks:,} blocks, which is more "
            "than a scheduler can handle. Give larger chunks, or leave them out."
        )


def check_count(count: int, cells: int, name: str) -> None:
    """Of realizations, quantiles and the like, of which each cell has `count`."""
    if count > _MANY_A_CELL and count * cells > _MANY_IN_ALL:
        raise InputError(
            f"{count:,} {name} for each of {cells:,} cells make {count * cells:.2g} values. "
            f"The limit is {_MANY_A_CELL:,} {name}, and a few hundred usually serve."
        )
