"""A table's scores as a blend of five rising functions of its rows.

Where a trend shapes the histogram, or few samples do, the samples' own normal scores are not the
scale on which the field is most nearly Gaussian. The value itself, or its logarithm, may be.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from xmg.core.checks import Array, finite
from xmg.core.errors import InputError

FUNCTIONS = ("score", "value", "logarithm", "distance from the lowest", "distance from the highest")
_MARGIN = 0.03  # of the range, which keeps the logarithm of a distance finite
_SCORES = ndtri((np.arange(200) + 0.5) / 200)  # which stand for the weighted samples


def checked_blend(weights: object) -> list[float]:
    blend = finite(weights, "blend")
    if blend.shape != (len(FUNCTIONS),) or (blend < 0).any() or not blend.any():
        raise InputError(
            f"blend takes {len(FUNCTIONS)} weights, none negative and not all 0: those of the "
            f"{', '.join(FUNCTIONS)}."
        )
    return blend.tolist()


class BlendBasis(NamedTuple):
    """The rows of a smoothed table, from its lowest sample to its highest."""

    z: Array
    y: Array
    true_zero: bool

    def functions(self) -> Array:
        """As (row, function), each of mean 0. Along an atom all rise as the score does."""
        z, y, _ = self
        margin = _MARGIN * np.ptp(z)
        distances = np.log(z - z[0] + margin), -np.log(z[-1] - z + margin)
        on_atom = np.diff(z) == 0
        steps = np.diff([y, z, np.log(z + self._shift), *distances]) * ~on_atom
        off_atoms = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
        spreads = np.array([self._at_samples(function).std() for function in off_atoms])
        along_atoms = np.pad(np.cumsum(np.diff(y) * on_atom), (1, 0))
        scaled = off_atoms * (spreads[0] / spreads)[:, None] + along_atoms
        return np.transpose([function - self._at_samples(function).mean() for function in scaled])

    def scores(self, weights: Array) -> Array:
        """Of the rows under that blend, with the mean and the spread that they had."""
        blended = self.functions() @ weights
        before, after = self._at_samples(self.y), self._at_samples(blended)
        return before.mean() + blended * before.std() / after.std()

    def _at_samples(self, column: Array) -> Array:
        return np.interp(_SCORES, self.y, column)

    @property
    def _shift(self) -> float:
        """What is added to the values before their logarithm is taken."""
        z, y, true_zero = self
        if not true_zero or z[0] < 0:
            return np.ptp(z) / 3 - z[0]
        if z[0] > 0:
            return z[0] / 2
        positive = ndtr(-y[z == 0].max())
        return np.interp(-ndtri(0.9 * positive), y, z) or _MARGIN * z[-1]  # their P10
