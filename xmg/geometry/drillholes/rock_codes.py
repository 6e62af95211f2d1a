"""Logged codes as domains: grouped, and with core loss given the rock beside it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, choice, instance, positive
from xmg.core.errors import InputError, listing, suggest, warn
from xmg.core.labels import cell_text, domain_names
from xmg.geometry.drillholes.intervals import FROM, HOLE, TO

Code = str | float


def group_codes(
    samples: xr.Dataset,
    column: str,
    groups: Mapping[str, Sequence[Code]] | None = None,
    *,
    core_loss: Code | Sequence[Code] = (),
    max_gap: float = 20.0,
) -> xr.Dataset:
    """Group the codes of a log, and give core loss the rock of its neighbours down the hole.

    Parameters
    ----------
    samples : Dataset
        From `read_drillholes`, before compositing; or any samples.
    column : str
        That of the codes.
    groups : mapping, optional
        The codes of each group, as in ``{"cover": ["SOIL", "SAPR"]}``. Other codes stay.
    core_loss : str or list, optional
        Codes that say nothing of the rock. They count as blank.
    max_gap : float, default 20
        In drill holes, a blank interval takes the rock of the nearest logged one, unless it lies
        in a blank stretch that is longer than this, in the unit of the depths.

    Returns
    -------
    Dataset
        A copy, in which that column is text.

    Examples
    --------
    >>> import pandas as pd
    >>> collar = pd.DataFrame({"hole": ["A"], "x": [0], "y": [0], "z": [100]})
    >>> log = pd.DataFrame({"hole": "A", "from": [0, 2, 3], "to": [2, 3, 9]})
    >>> holes = xmg.read_drillholes(collar, None, log.assign(rock=["SOIL", "LOSS", "SAPR"]))
    >>> xmg.group_codes(holes, "rock", {"cover": ["SOIL", "SAPR"]}, core_loss="LOSS").rock.values
    array(['cover', 'cover', 'cover'], dtype=object)
    """
    instance(samples, xr.Dataset, "samples")
    logged = samples[choice(column, "column", list(map(str, samples.variables)))]
    labels = domain_names(logged)
    lost = [core_loss] if isinstance(core_loss, str | float | int) else core_loss
    names = _names_by_code({**_checked(groups), "": lost}, set(labels) - {""}, column)
    labels = np.array([names.get(label, label) for label in labels], object)
    if {HOLE, FROM, TO} <= set(map(str, samples.coords)):
        labels = _from_neighbours(labels, samples, positive(max_gap, "max_gap"))
    attrs = {key: entry for key, entry in logged.attrs.items() if key == "long_name"}
    return samples.assign({column: (logged.dims, labels, attrs)})


def _checked(groups: Mapping[str, Sequence[Code]] | None) -> Mapping[str, Sequence[Code]]:
    if groups is not None and not (
        isinstance(groups, Mapping)
        and all(
            cell_text(name) and isinstance(codes, list | tuple) for name, codes in groups.items()
        )
    ):
        raise InputError('Give groups by name, as in {"cover": ["SOIL", "SAPR"]}.')
    return groups or {}


def _names_by_code(
    groups: Mapping[str, Sequence[Code]], present: set[str], column: str
) -> dict[str, str]:
    names: dict[str, str] = {}
    for name, codes in groups.items():
        for code in map(cell_text, codes):
            if names.setdefault(code, cell_text(name)) != cell_text(name):
                raise InputError(
                    f"The code {code} is in two groups, or is core loss too. Keep one."
                )
    if absent := [code for code in names if code not in present]:
        warn(
            f"No row of {column} has the code {listing(absent)}, which is to be grouped. "
            f"{suggest(absent[0], sorted(present))}"
        )
    return names


def _from_neighbours(labels: Array, samples: xr.Dataset, max_gap: float) -> Array:
    """Each half of a blank stretch goes to the rock on its side. Of equals, the upper counts."""
    rows = pd.DataFrame({name: samples[name].values for name in (HOLE, FROM, TO)})
    rows = rows.assign(rock=pd.Series(labels, dtype=object).where(labels != "")).sort_values(
        [HOLE, FROM]
    )
    by_hole = rows.where(rows["rock"].notna()).groupby(rows[HOLE])
    above, below = by_hole[["rock", TO]].ffill(), by_hole[["rock", FROM]].bfill()
    top = above[TO].fillna(rows.groupby(HOLE)[FROM].transform("min"))
    bottom = below[FROM].fillna(rows.groupby(HOLE)[TO].transform("max"))
    is_upper = rows[FROM] + rows[TO] <= top + bottom
    nearest = above["rock"].where(is_upper).fillna(below["rock"]).fillna(above["rock"])
    filled = rows["rock"].fillna(nearest.where(bottom - top <= max_gap))
    return filled.sort_index().fillna("").to_numpy(object)
