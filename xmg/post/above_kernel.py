"""The three statistics above a cutoff, from its chance and the expected excess."""

import math

from xmg.core.checks import Array
from xmg.core.jit import kernel


@kernel
def fill_above(
    cutoff: float, base: float, top: float, variances: Array, means: Array, chances: Array,
    excess: Array, prob: Array, metal: Array, above: Array,
) -> None:  # fmt: skip
    """Values above the cutoff lie from `base` to `top`. A cell of no variance has its mean."""
    for i in range(len(means)):
        chance, grade = chances[i], base + excess[i] / chances[i]
        grade = base if grade < base else top if grade > top else grade
        if variances[i] == 0:
            chance, grade = 1.0 * (means[i] > cutoff), means[i]
        prob[i] = 1.0 if chance > 1 else chance
        above[i] = grade if chance > 0 else math.nan
        metal[i] = prob[i] * grade if chance > 0 else chance
