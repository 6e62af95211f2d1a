"""Moves Gaussian values at the samples about within their limits.

It uses one sparse precision matrix, so that it converges: a sampler that kriged each sample from a
moving neighbourhood would have no joint distribution to converge to. Along a closely sampled hole
it moves the level only slowly, so it has to start from a draw whose level is right.
"""

import numpy as np

from xmg.core.checks import Array
from xmg.core.jit import plain
from xmg.core.once import Once
from xmg.simulation.path_kernel import gibbs_sweeps
from xmg.simulation.prior import Prior

_AT_ONCE = 10


class Gibbs:
    def __init__(self, prior: Prior, sweeps: int) -> None:
        self._prior, self._sweeps = prior, sweeps
        self._matrix = Once(Prior.whitening, prior)

    def _identity(self) -> object:
        return self._prior, self._sweeps

    def __call__(
        self, start: Array, free: Array, limits: Array, random: np.random.Generator
    ) -> Array:
        matrix = self._matrix()
        arrays = plain(matrix.indptr, np.int64), plain(matrix.indices, np.int64), matrix.data
        values = start.copy()
        residuals = matrix @ values
        for _ in range(self._sweeps // _AT_ONCE):
            uniforms = random.random((_AT_ONCE, len(free)))
            gibbs_sweeps(*arrays, free, plain(limits), uniforms, values, residuals)
        return values
