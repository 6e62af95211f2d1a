"""Classes of cells, by how well they are informed; and the groups that are reported together."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from xmg.blockmodel.domains import Domains
from xmg.core.checks import choice, number
from xmg.core.errors import InputError, Option, advice, listing
from xmg.core.labels import ALL, cell_text, names_of_codes, with_names
from xmg.core.metadata import (
    CLASS,
    DISTANCE,
    HOLES,
    SPACING,
    VARIABLE,
    ResultRecord,
    variable_names,
)
from xmg.resources.totals import by_variable, groups_and_total
from xmg.space.targets import Target

UNCLASSIFIED = "unclassified"
ClassGroups: TypeAlias = Mapping[str, Sequence[str | float]]

_AT_MOST = (DISTANCE, SPACING)
_KEYS = (*_AT_MOST, HOLES, "prob_within", "within")


def classify(post: xr.Dataset, classes: Mapping[str, Mapping[str, float]]) -> xr.DataArray:
    """Give each estimated cell the first class whose thresholds it meets, lazily.

    Parameters
    ----------
    post : Dataset
        From `MultiGaussian.predict`.
    classes : mapping
        Thresholds by the name of the class: at most a `sample_distance` or a `drill_spacing`, and
        at least `n_holes` or a `prob_within`. If `post` has several shares, `within` names one.
        Of several variables it is that of the cutoffs, or else the first.

    Returns
    -------
    DataArray
        Codes from 1, in the order given, and one more for the rest, which are "unclassified".
        `resource_table` and CSV exports give their names.

    Examples
    --------
    >>> post = xr.Dataset(
    ...     {"local_mean": ("x", [1.0, 1.0]), "sample_distance": ("x", [5.0, 50.0])},
    ...     {"x": [0, 1], "y": 0},
    ... )
    >>> xmg.classify(post, {"Indicated": {"sample_distance": 25}}).values
    array([1., 2.])
    """
    if not isinstance(classes, Mapping) or not classes:
        raise InputError('Give classes by name, as in {"Indicated": {"drill_spacing": 50}}.')
    names = list(map(str, classes))
    if taken := {ALL, UNCLASSIFIED, ""} & set(names):
        raise InputError(f"A class cannot be named {taken.pop()!r}. Choose another name.")
    estimated = by_variable(post, "local_mean").notnull().any(VARIABLE)
    codes = xr.full_like(estimated, len(names) + 1, float)
    for code, (name, limits) in reversed(list(enumerate(classes.items(), 1))):
        met = estimated
        for key in limits:
            met = met & _meets(post, name, choice(key, f"A threshold of {name}", _KEYS), limits)
        codes = codes.where(~met, code)
    coords = Target.of(post).coords(post)
    result = xr.DataArray(codes.where(estimated).data, coords, estimated.dims, CLASS)
    return with_names(result.assign_attrs(long_name="class"), [*names, UNCLASSIFIED])


def classes_and_rows(
    post: xr.Dataset, classes: xr.DataArray | None, groups: ClassGroups | None
) -> tuple[Domains | None, list[tuple[str, slice | list[int]]]]:
    """Each cell's class, by default that in `post`; and the rows that they get in a table."""
    labels = post.get(CLASS) if classes is None else classes
    by_class = None if labels is None else Domains.of_labels(labels, post, CLASS, keep=True)
    known = names_of_codes(labels).values() if isinstance(labels, xr.DataArray) else ()
    return by_class, _class_rows(by_class, known, groups)


def _class_rows(
    by_class: Domains | None, known: Collection[str], groups: ClassGroups | None
) -> list[tuple[str, slice | list[int]]]:
    """The label of each row of a table, and its classes, as in `groups_and_total`.

    Each group follows the last of its classes, and groups take the place of the total. `known` are
    the names of all the classes, also of any that no cell has.
    """
    rows: list[tuple[str, slice | list[int]]] = [*groups_and_total(by_class, "class", UNCLASSIFIED)]
    if not groups:
        return rows
    if by_class is None:
        raise InputError(advice("There are no classes to group. Give {classes}, or no groups."))
    labels = [label for label, _ in rows[:-1]]
    positions = {name: at for at, name in enumerate(by_class.codes)}
    placed = [(float(at), row) for at, row in enumerate(rows[:-1])]
    for name, members in checked_groups(groups, {*known, *positions}).items():
        if name in labels:
            raise InputError(f"The group {name} is named like a class. Choose another name.")
        present = sorted(positions[member] for member in members if member in positions)
        placed.append((max(present, default=0) + 0.5, (name, present)))
    return [row for _, row in sorted(placed, key=lambda item: item[0])]


def leading_class(rows: Collection[str], groups: ClassGroups | None) -> str:
    """Among a table's labels: the first group, or the total, or with neither the first class."""
    labels = list(rows)
    return next((name for name in (*(groups or ()), ALL) if name in labels), labels[0])


def checked_groups(groups: ClassGroups, classes: Collection[str]) -> dict[str, set[str]]:
    if not isinstance(groups, Mapping) or not all(
        isinstance(members, list | tuple) and members for members in groups.values()
    ):
        raise InputError('Give groups by name, as in {"M + I": ["Measured", "Indicated"]}.')
    return {
        str(name): {
            choice(cell_text(one), f"A class of {name}", sorted(classes)) for one in members
        }
        for name, members in groups.items()
    }


def _meets(
    post: xr.Dataset, name: str, key: str, limits: Mapping[str, float]
) -> xr.Variable | bool:
    limit = number(limits[key], f"{key} of {name}")
    if key == "within":
        if "prob_within" not in limits:
            raise InputError(f"The class {name} has within, and no prob_within. Give both.")
        return True
    if key not in post:
        information = Option("information", True)
        remedy = {
            "prob_within": (advice("Ask for it with {within}.", within=[0.15]),),
            DISTANCE: ("Predict with ", information, "."),
        }.get(key, ("It needs ", information, ", and samples that name their holes."))
        raise InputError(f"The class {name} needs {key}, which the results lack. ", *remedy)
    if key != "prob_within":
        return post[key].variable <= limit if key in _AT_MOST else post[key].variable >= limit
    if not 0 <= limit <= 1:
        raise InputError(f"prob_within of {name} is {limit:g}. Give a probability, from 0 to 1.")
    return _probability(post, name, limits.get("within")) >= limit


def _probability(post: xr.Dataset, name: str, tolerance: float | None) -> xr.Variable:
    probability = post["prob_within"].variable
    tolerances = np.atleast_1d(post["within"].values)
    fitting = np.arange(len(tolerances))
    if tolerance is not None:
        fitting = np.flatnonzero(np.isclose(tolerances, tolerance))
    if len(fitting) != 1:
        raise InputError(f"Give the class {name} a within, from {listing(tolerances.tolist())}.")
    names = variable_names(post)
    primary = ResultRecord.of(post).cutoff_on
    chosen = {"within": fitting[0], VARIABLE: names.index(primary) if primary in names else 0}
    return probability.isel(chosen, missing_dims="ignore")
