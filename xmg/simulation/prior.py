"""Unconditional values of a field at its own samples."""

import numpy as np
from scipy import sparse

from xmg.core.checks import Array
from xmg.core.once import Once
from xmg.kriging.ordered import Leg, path_weights
from xmg.simulation.field import PATH, PRIOR, Field, stream
from xmg.simulation.path_kernel import follow_path
from xmg.space.search import Search


def _path(field: Field) -> tuple[Array, list[Leg]]:
    order = stream(0, PATH).permutation(len(field.points))
    legs = path_weights(field.points[order], 0, field.model, Search(32), field.resolution)
    return order, list(legs)


class Prior:
    """As the data of a `Field`, it makes that field unconditional and known at the samples."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._path = Once(_path, field)

    def _identity(self) -> object:
        return self._field

    def __call__(self, realizations: range) -> Array:
        order, legs = self._path()
        noise = [self._field.random(PRIOR, k).standard_normal(len(order)) for k in realizations]
        state = np.ascontiguousarray(np.transpose(noise))
        for leg in legs:
            follow_path(leg, state)
        return state[np.argsort(order)]

    def whitening(self) -> sparse.csc_array:
        """The sparse A that turns values into independent standard errors along the path."""
        order, legs = self._path()
        rows, columns, entries = [], [], []
        for leg in legs:
            own = leg.first + np.arange(len(leg.sd))
            node, slot = np.nonzero(np.arange(leg.weights.shape[1]) < leg.counts[:, None])
            rows += [own, own[node]]
            columns += [own, leg.neighbours[node, slot]]
            entries += [1 / leg.sd, -leg.weights[node, slot] / leg.sd[node]]
        places = np.concatenate(rows), order[np.concatenate(columns)]
        return sparse.csc_array((np.concatenate(entries), places), (len(order), len(order)))
