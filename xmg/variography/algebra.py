"""What other packages may ask of a model, beside its public methods."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.space.anisotropy import Triple, check_dimension
from xmg.variography.model import Model
from xmg.variography.structures import Structure


class Correlogram(NamedTuple):
    """A structure without its sill, in the terms of `structures.py`."""

    scaling: Array  # takes a separation to units of the range
    polynomial: tuple[float, ...]
    decay: tuple[float, float]
    table: Array | None
    smooth: bool
    spectrum: Callable[[Array], Array]


def correlogram(structure: Structure) -> Correlogram:
    return Correlogram(
        structure._matrix,
        structure._polynomial,
        structure._decay,
        structure._table,
        structure._smooth,
        structure._spectrum,
    )


def is_lmc(model: Model) -> bool:
    """Whether it is a linear model of coregionalization, whose sills are matrices."""
    return np.ndim(model.nugget) == 2


def covariance_at(model: Model, lags: Array, resolution: float = 0.0) -> Array:
    """At separations of (..., 3). The nugget counts within `resolution`."""
    return model._covariance(lags, resolution)


def main_anisotropy(model: Model) -> tuple[tuple[float, ...], Triple]:
    """The ranges and angles of the structure with the largest sill."""
    if not model.structures:
        return (1.0,), (0.0, 0.0, 0.0)
    total = np.diag(np.atleast_2d(model.sill))
    main = max(model.structures, key=lambda s: (np.diag(np.atleast_2d(s.sill)) / total).sum())
    return main.range, main.angles


def check_model_dimension(model: Model, ndim: int) -> None:
    for structure in model.structures:
        check_dimension(structure.range, ndim, f"The range of {structure}")


def with_sills(
    model: Model, change: Callable[[Array], Any], variables: Sequence[str] | None = None
) -> Model:
    """The same structures, with `change` applied to the nugget and to each sill."""
    structures = [replace(s, sill=change(np.asarray(s.sill))) for s in model.structures]
    return Model(structures, change(np.asarray(model.nugget)), variables=variables)


def direct_model(model: Model, name: str, position: int) -> Model:
    """One variable's own model. An LMC without names has that variable at `position`."""
    if not is_lmc(model):
        return model
    row = model.variables.index(name) if model.variables else position
    return with_sills(model, lambda sill: sill[row, row])


def direct_models(model: Model) -> list[Model]:
    """Each variable's own, in the order of the rows."""
    if not is_lmc(model):
        return [model]
    return [with_sills(model, lambda sill, v=v: sill[v, v]) for v in range(len(model.nugget))]  # type: ignore[misc]


def rounded(model: Model) -> Model:
    """To four figures: easier to read, and the same job on a machine that rounds otherwise.

    The matrices of an LMC stay whole, or they might not stay valid.
    """

    def short(value: float) -> float:
        return float(f"{value:.4g}")

    structures = [
        replace(
            s,
            sill=s.sill if is_lmc(model) else short(s.sill),
            range=tuple(short(length) for length in s.range),
            angles=(short(s.angles[0]), short(s.angles[1]), short(s.angles[2])),
        )
        for s in model.structures
    ]
    if is_lmc(model):
        return Model(structures, model.nugget, variables=model.variables)
    nugget = short(model.nugget) if model.nugget > 1e-6 * model.sill else 0.0
    return Model(structures, nugget, variables=model.variables)
