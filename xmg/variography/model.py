"""The variogram model, and what other packages may ask of it beside its public methods."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xmg.core.checks import Array, Matrix, Numbers, choice, floats, whole
from xmg.core.errors import InputError, suggest
from xmg.core.gslib_parameters import Lines
from xmg.core.plain_data import Document, records
from xmg.core.version import FORMAT, check_format
from xmg.space.anisotropy import Triple, check_dimension
from xmg.variography.structures import Matern, Structure, check_sill, describe_sill, structure_types


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """A nugget and nested structures.

    Parameters
    ----------
    structures : Structure, or a list of them
        The nested structures, such as `Spherical`. An empty list is a pure nugget.
    nugget : float or matrix
        It counts at zero distance only. Matrices here and as sills make a linear model of
        coregionalization (LMC), with which `krige` cokriges.
    variables : list of str, optional
        The names of an LMC's rows. Without them variables are matched by position.

    Examples
    --------
    >>> model = xmg.Model([xmg.Spherical(0.8, 100)], nugget=0.2)
    >>> model.semivariance([0, 50, 200])
    array([0.  , 0.75, 1.  ])
    """

    structures: tuple[Structure, ...]
    nugget: Any = 0.0  # a number, or a matrix as nested tuples
    variables: tuple[str, ...] | None = None

    def __init__(
        self,
        structures: Structure | Sequence[Structure],
        nugget: float | Matrix = 0.0,
        *,
        variables: Sequence[str] | None = None,
    ) -> None:
        structures = tuple(structures) if isinstance(structures, Sequence) else (structures,)
        if not all(isinstance(structure, Structure) for structure in structures):
            raise InputError("structures must be a list such as [xmg.Spherical(1.0, 100.0)].")
        nugget = check_sill(nugget, "nugget")
        if structures and np.ndim(nugget) == 0 and nugget == 0:
            nugget = check_sill(np.zeros(np.shape(structures[0].sill)), "nugget")
        if any(np.shape(structure.sill) != np.shape(nugget) for structure in structures):
            raise InputError(
                "The nugget and the sills must all be numbers, or matrices of one size."
            )
        object.__setattr__(self, "structures", structures)
        object.__setattr__(self, "nugget", nugget)
        if (np.diag(np.atleast_2d(self.sill)) <= 0).any():
            raise InputError("The total sill is 0. Give the model a structure or a nugget.")
        names = None if variables is None else tuple(map(str, variables))
        if names is not None and not len(set(names)) == len(names) == len(np.atleast_2d(nugget)):
            raise InputError(f"variables is {names}. Give one name for each row of the sills.")
        object.__setattr__(self, "variables", names)

    @property
    def sill(self) -> Any:
        """The total sill, nugget included."""
        total = np.sum([self.nugget, *(s.sill for s in self.structures)], axis=0)
        return total if total.ndim else float(total)

    def semivariance(
        self, distance: float | Numbers, azimuth: float = 0.0, dip: float = 0.0
    ) -> Array:
        """The variogram at distances along a direction.

        Parameters
        ----------
        distance : float or array
            In units of the coordinates.
        azimuth : float, default 0
            In degrees, clockwise from north.
        dip : float, default 0
            In degrees, negative downward.

        Returns
        -------
        ndarray
            In the shape of `distance`; an LMC adds two last dimensions.
        """
        azimuth, dip = np.radians([azimuth, dip])
        unit = [np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)]
        return self.sill - self._covariance(floats(distance, "distance")[..., None] * unit)

    def _covariance(self, lags: Array, resolution: float = 0.0) -> Array:
        """The covariance at (..., 3) separations."""
        result = np.multiply.outer(np.linalg.norm(lags, axis=-1) <= resolution, self.nugget)
        for structure in self.structures:
            h = np.linalg.norm(lags @ structure._matrix.T, axis=-1)
            result = result + np.multiply.outer(structure._correlation(h), structure.sill)
        return result

    def to_dict(self) -> Document:
        """The model as plain data. Nothing is lost.

        Returns
        -------
        dict
            In the form of a recipe's ``[model]`` table.
        """
        names = {} if self.variables is None else {"variables": list(self.variables)}
        nugget = np.asarray(self.nugget).tolist()
        structures = [structure._to_dict() for structure in self.structures]
        return {"format": FORMAT, **names, "nugget": nugget, "structures": structures}

    @classmethod
    def from_dict(cls, data: object) -> "Model":
        """The inverse of `to_dict`.

        Parameters
        ----------
        data : mapping
            A recipe's ``[model]`` table, or a store's ``xmg_model``.

        Returns
        -------
        Model
            The same model again.
        """
        data = records({"xmg_model": data})["xmg_model"]  # NetCDF gives it back as text
        _check_keys(data, ("format", "variables", "nugget", "structures"), "The model")
        check_format(data.get("format", FORMAT), "The model")
        types = structure_types()
        structures = []
        for entry in data.get("structures", ()):
            _check_keys(entry, ("type", "sill", "range", "angles", "smoothness"), "A structure")
            if not {"type", "sill", "range"} <= set(entry):
                raise InputError(f"The structure {entry} needs a type, a sill and a range.")
            kind = types[choice(str(entry["type"]).lower(), "A structure's type", types)]
            if "smoothness" in entry and kind is not Matern:
                raise InputError('Only the type "matern" has a smoothness. Remove it.')
            structures.append(kind(**{key: value for key, value in entry.items() if key != "type"}))
        return cls(structures, data.get("nugget", 0.0), variables=data.get("variables"))

    def to_gslib(self) -> str:
        """The variogram block of a GSLIB parameter file.

        GSLIB has no cubic or Matérn structure. The major range stands for a missing vertical one.

        Returns
        -------
        str
            The line of nst and the nugget, then two lines for each structure.
        """
        if np.ndim(self.nugget) or not all(structure._gslib for structure in self.structures):
            raise InputError(
                "GSLIB's block holds one variable, and no cubic or Matern structure. Use to_dict."
            )
        rows: list[tuple[tuple[object, ...], str]] = [
            ((len(self.structures), self.nugget), "nst, nugget effect")
        ]
        for s in self.structures:
            rows.append(((s._gslib, s.sill, *s.angles), "it, cc, ang1, ang2, ang3"))
            rows.append((tuple(np.resize(s.range, 3).tolist()), "a_hmax, a_hmin, a_vert"))
        return "".join(f"{' '.join(map(repr, numbers)):40} -{words}\n" for numbers, words in rows)

    @classmethod
    def from_gslib(cls, text: str) -> "Model":
        """The inverse of `to_gslib`.

        Parameters
        ----------
        text : str
            The variogram block of a parameter file, from the line of nst and the nugget.

        Returns
        -------
        Model
            Of one variable.
        """
        lines = Lines(text, "The variogram block")
        structures = []
        types = {kind._gslib: kind for kind in structure_types().values()}
        count, nugget = lines.numbers(2, "nst and the nugget")
        for _ in range(whole(count, "nst", 0, 100)):
            kind, sill, *angles = lines.numbers(5, "it, cc and three angles")
            if kind not in types:
                raise lines.error(f"type {kind:g} is not supported. Use 1, 2 or 3.")
            structures.append(types[int(kind)](sill, lines.numbers(3, "three ranges"), angles))
        return cls(structures, nugget)

    def __repr__(self) -> str:
        names = f", variables={list(self.variables)}" if self.variables else ""
        return f"Model({list(self.structures)}, nugget={describe_sill(self.nugget)}{names})"


def _check_keys(data: object, allowed: tuple[str, ...], what: str) -> None:
    if not isinstance(data, Mapping):
        raise InputError(f"{what} must be a table with the keys {allowed}.")
    if unknown := [key for key in data if key not in allowed]:
        raise InputError(f"{what} has no key {unknown[0]!r}. {suggest(unknown[0], allowed)}")


# One model for all the variables, or one each: in their order, or by name.
Models: TypeAlias = Model | Sequence[Model] | Mapping[str, Model]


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
