"""What to advise where samples share a location: averaging is not always right."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.text import cell_text
from xmg.core.types import Labelled
from xmg.space.axes import axis

REPEATS = "xmg_repeats"  # on x: the advice, for arrays that lack the column which shows the cause
FOR_INTERVALS = (
    "These are intervals of drill holes: read them with read_drillholes, or [drillholes] in a "
    "recipe, or select one depth."
)
MERGE = 'Pass duplicates="mean" to merge them.'

_WHEN = re.compile(
    r"(^|[\W_]|sampl(e|ing))(date|datetime|time|timestamp|year|month|day|season|period|campaign)"
    r"($|[\W_]|time)|date$",
    re.I,
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[/.-]\d\d?[/.-]\d{4}")


def _dates(source: Labelled) -> dict[Hashable, Array]:
    variables = source.variables if isinstance(source, xr.Dataset) else source.coords.variables
    rows = axis(source, "x").dims
    return {n: own.values for n, own in variables.items() if own.dims == rows and _is_date(n, own)}


def may_repeat(source: Labelled) -> bool:
    """Whether the advice could be other than to merge."""
    return REPEATS in axis(source, "x").attrs or bool(_dates(source))


def advice_on_repeats(source: Labelled, first: Array) -> str:
    """`first` is, for each row, the first at its location."""
    dated = _dates(source)
    for name, values in dated.items():
        if len(values) != len(first):
            continue
        plain = values.astype("M8[s]").astype(str) if values.dtype.kind == "M" else values
        texts = np.array(list(map(cell_text, plain.tolist())), object)
        if (texts != texts[first]).any():
            example = texts[0].removesuffix("T00:00:00").removesuffix(" 00:00:00")
            return (
                f"They differ in {name}, and a map is of one time. Choose one, as with "
                f"where={{{name!r}: {example!r}}} in read_samples."
            )
    marked = axis(source, "x").attrs.get(REPEATS, MERGE)
    return MERGE if dated and marked != FOR_INTERVALS else marked


def _is_date(name: object, column: xr.Variable) -> bool:
    if column.dtype.kind == "M" or _WHEN.search(str(name)):
        return True
    return column.dtype.kind in "OUT" and bool(column.size and _DATE.match(str(column.values[0])))
