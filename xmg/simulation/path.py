"""The random order in which sequential simulation visits the cells."""

from typing import Any

import numpy as np

from xmg.core.checks import Array

_LEVELS = 5


def multigrid_path(shape: tuple[int, ...], cells: Array, random: Any) -> Array:
    """The cells in random order, but those of coarser grids first, for the sake of long ranges."""
    level = np.zeros(len(cells))
    if len(shape) > 1:
        bits = np.bitwise_or.reduce(np.unravel_index(cells, shape)) | 2**_LEVELS
        level = np.log2(bits & -bits)
    return cells[np.argsort(random.random(len(cells)) - level)]
