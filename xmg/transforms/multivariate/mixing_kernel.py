"""Compiled inverses of linear and log-ratio steps, on arrays of (variable, row)."""

import numpy as np

from xmg.compute.jit import kernel, plain
from xmg.compute.simd import LANES, address, decay, load, minimum, splat, store
from xmg.core.checks import Array
from xmg.transforms.training import check_rows

_RUN = 512  # rows at a time, so that they stay in the first-level cache


@kernel
def _mix(matrix: Array, offset: Array, source: Array, result: Array) -> None:
    source_at, out, rows = address(source), address(result), source.shape[1]
    for start in range(0, rows, _RUN):
        stop = min(start + _RUN, rows)
        for i in range(len(matrix)):
            for r in range(start, stop - LANES + 1, LANES):
                value = splat(offset[i])
                for j in range(matrix.shape[1]):
                    value += splat(matrix[i, j]) * load(source_at, j * rows + r)
                store(out, i * rows + r, value)
            for r in range(stop - stop % LANES, stop):
                out[i * rows + r] = offset[i]
                for j in range(matrix.shape[1]):
                    out[i * rows + r] += matrix[i, j] * source_at[j * rows + r]


def mix(matrix: Array, offset: Array, source: Array) -> Array:
    """matrix @ source + offset. BLAS is slow on so few variables, and brings its own threads."""
    check_rows(source, matrix.shape[1])
    result = np.empty((len(matrix), source.shape[1]))
    _mix(plain(matrix), plain(offset), plain(source), result)
    return result


@kernel
def _close(logs: Array, total: float) -> None:
    out, (parts, rows) = address(logs), logs.shape
    for r in range(0, rows, LANES):
        least = poison = splat(0.0) - load(out, r)
        for i in range(1, parts):
            least = minimum(least, splat(0.0) - load(out, i * rows + r))
            poison += load(out, i * rows + r)
        whole = poison - poison  # 0, or NaN if any part is
        for i in range(parts):
            part = decay(splat(0.0) - least - load(out, i * rows + r))
            store(out, i * rows + r, part)
            whole += part
        scale = splat(total) / whole
        for i in range(parts):
            store(out, i * rows + r, load(out, i * rows + r) * scale)


def close(logs: Array, total: float) -> Array:
    """Parts that sum to the total, from their logarithms. It may reuse the array."""
    rows = logs.shape[1]
    if rows % LANES:
        logs = np.pad(logs, ((0, 0), (0, -rows % LANES)))
    _close(logs, total)
    return plain(logs[:, :rows])
