"""From collar, survey and interval tables to located samples."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from xmg.core.checks import Array, choice, positive
from xmg.core.errors import InputError, suggest, warn
from xmg.core.files import Options
from xmg.core.units import checked_length_unit, length_ratio
from xmg.geometry.drillholes.core_log import Drilling, interval_coords
from xmg.geometry.drillholes.intervals import FROM, HOLE, TO, Spans, is_blank, merged, taken
from xmg.io.drilling.surveys import DIPS, Collars, traces_of
from xmg.io.drilling.tables import DrillTable, Faults, Opener, Source, in_one_unit
from xmg.io.tables.columns import Uses
from xmg.io.tables.table import find_name, tidy
from xmg.io.tables.values import Reading
from xmg.samples.censoring import flag_name

_COORDS = ("x", "y", "z", HOLE, FROM, TO)


def read_drillholes(
    collar: Source,
    survey: Source | None,
    *intervals: Source,
    dip: str = "auto",
    max_dogleg: float = 45.0,
    columns: Mapping[str, str] | None = None,
    use: str | Sequence[str] | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    censored: str | None = None,
    detection_limit: float | Mapping[str, float] | None = None,
    negative_limits: bool = False,
    units: Mapping[str, str] | None = None,
    length_unit: str | None = None,
    decimal: str | None = None,
    text: str | Sequence[str] = (),
    encoding: str | None = None,
    storage_options: Options = None,
) -> xr.Dataset:
    """Read a drilling database, and place each interval's midpoint by minimum curvature.

    All faults in the tables are reported together, by hole and line.

    Parameters
    ----------
    collar, survey, *intervals : path, URL or DataFrame
        In any format of `read_samples`; ``"book.xlsx#Assay"`` names a sheet. A hole with no survey
        has its collar's azimuth and dip, or else is vertical. Several tables of intervals, such as
        assays, lithology and density, are cut at one another's depths.
    dip : {"auto", "positive", "negative", "from_vertical"}
        The sign of a dip that points down; "auto" takes that of most holes. "from_vertical" is
        for inclinations of which 0 is straight down.
    max_dogleg : float
        The sharpest turn that is believed, in degrees over 30 metres or feet.
    columns : mapping, optional
        Names that are not the usual ones, for any of hole, x, y, z, length, depth, azimuth, dip,
        from and to.
    use, missing, censored, detection_limit, negative_limits, decimal, text, encoding : optional
        As for `read_samples`.
    units, length_unit : optional
        Likewise. Heights and depths whose headers state another unit than the collars' x, as
        "From_ft" does, are converted to that one.
    storage_options : mapping, optional
        For fsspec.

    Returns
    -------
    Dataset
        On `sample`, down each hole, with the coordinates `x`, `y`, `z`, `hole`, `depth_from` and
        `depth_to`. Pass it to `composite`.

    Examples
    --------
    >>> tables = xmg.datasets.drilling()
    >>> list(xmg.read_drillholes(tables.collar, tables.survey, tables.assay, tables.lithology))
    ['Cu', 'Au', 'SG', 'LITH']
    """
    choice(dip, "dip", DIPS)
    if not intervals:
        raise InputError(
            "There is no table of intervals. Give collar, survey and assays, in that order, with "
            "None for a survey that does not exist."
        )
    reading = Reading.of(missing, censored, decimal, detection_limit, negative_limits, units)
    words = [text] if isinstance(text, str) else text
    needed = [use] if isinstance(use, str) else use
    uses = Uses(others=needed or (), everything=needed is None)
    opener = Opener(reading, columns or {}, words, uses, encoding, storage_options)
    faults = Faults()
    collar_table = opener.collars(collar)
    surveys = None if survey is None else opener.surveys(survey)
    tables = [opener.intervals(source, number) for number, source in enumerate(intervals, 1)]
    others = [collar_table, *filter(None, [surveys])]
    _check_names(tables, others, words, columns or {})
    for name in reading.units:
        find_name(name, list(dict.fromkeys(n for t in tables for n in t.table.names)), "units")
    given = None if length_unit is None else checked_length_unit(length_unit)
    common, (collar_table, *tables) = in_one_unit([*others, *tables], given)
    surveys = None if surveys is None else tables.pop(0)
    collars = Collars.of(collar_table, faults)
    scale = max(length_ratio(common.unit, "m"), 1)
    traces = traces_of(collars, surveys, dip, positive(max_dogleg, "max_dogleg"), faults, scale)
    checked = [_sorted_spans(table, collars, faults) for table in tables]
    faults.report()

    spans, pieces = merged([intervals for intervals, _ in checked])
    if not len(spans.hole):
        raise InputError("No interval has a length. Check the columns of From and To.")
    variables: dict[str, xr.Variable] = {}
    flags: dict[str, xr.Variable] = {}
    for table, (_, order), piece in zip(tables, checked, pieces):
        rows = np.append(order, -1)[piece]
        assays, own_flags = reading.variables(table.table, table.others, _COORDS, table.spare)
        for name, variable in assays.items():
            flag = own_flags.get(flag_name(name))
            name = _add_column(variables, name, variable, rows, table)
            if flag is not None:
                earlier = flags.get(flag_name(name), False)
                flags[flag_name(name)] = xr.Variable("sample", taken(flag.values, rows)) | earlier

    record = Drilling.around(spans, collars.names, traces, collars.lengths).as_text()
    points = traces.at(spans.hole, spans.middles)
    coords = interval_coords(spans, collars.names, points, record, common.unit)
    coords["x"].attrs.update(common.attrs)
    return xr.Dataset(variables, {**coords, **flags})


def _check_names(
    intervals: list[DrillTable],
    others: list[DrillTable],
    text: Sequence[str],
    columns: Mapping[str, str],
) -> None:
    for option, wanted, tables in (
        ("text", text, intervals),
        ("columns", columns.values(), intervals + others),
    ):
        names = {name.casefold(): name for table in tables for name in table.table.names}
        if unknown := [name for name in wanted if tidy(name).casefold() not in names]:
            advice = suggest(unknown[0], names.values())
            raise InputError(f"There is no column {unknown[0]!r} for {option}. {advice}")


def _sorted_spans(source: DrillTable, collars: Collars, faults: Faults) -> tuple[Spans, Array]:
    """The sound ones, and their rows in the table."""
    spans = Spans(collars.numbers(source, faults), source["from"], source["to"])
    table = source.table

    def interval(row: int) -> str:
        return f"from {spans.top[row]:g} to {spans.bottom[row]:g}"

    deep = (spans.top >= 0) & (spans.bottom >= 0) & np.isfinite(spans.bottom)
    faults.add(source, ~deep, lambda _: "has a blank or negative depth")
    faults.add(
        source, deep & (spans.lengths < 0), lambda r: f"has a reversed interval, {interval(r)}"
    )
    faults.suspect(
        source, spans.lengths == 0, lambda r: f"has no length {interval(r)}: it is left out"
    )
    faults.add(
        source,
        collars.is_beyond(spans.hole, spans.bottom),
        lambda r: f"runs {interval(r)}, beyond its length of {collars.lengths[spans.hole[r]]:g}",
    )
    rows = np.flatnonzero(deep & (spans.lengths > 0) & (spans.hole >= 0))
    rows = rows[spans.take(rows).order]
    later, earlier = spans.take(rows).overlaps()
    other = dict(zip(rows[later], rows[earlier]))

    def overlap(row: int) -> str:
        first = other[row]
        return f"{interval(row)} overlaps {table.unit} {table.lines[first]}, {interval(first)}"

    faults.add(source, rows[later], overlap)
    return spans.take(rows), rows


def _add_column(
    variables: dict[str, xr.Variable],
    name: str,
    column: xr.Variable,
    rows: Array,
    source: DrillTable,
) -> str:
    """Returns its name. It joins an earlier table's of that name, unless both fill one piece."""
    values = taken(column.values, rows)
    spelt = {known.casefold(): known for known in variables}.get(name.casefold())
    if spelt is not None:
        earlier = variables[spelt]
        free = is_blank(earlier.values)
        alike = earlier.dtype == values.dtype and earlier.attrs.get("units") == column.attrs.get(
            "units"
        )
        if alike and (free | is_blank(values) | (earlier.values == values)).all():
            variables[spelt] = earlier.copy(data=np.where(free, values, earlier.values))
            return spelt
        name = next(f"{name}_{n}" for n in range(2, 1000) if f"{name}_{n}" not in variables)
        warn(
            f"{source.table.origin} repeats an earlier table's column {spelt}. It is now {name}. "
            "Rename one of them to choose the name."
        )
    variables[name] = xr.Variable("sample", values, column.attrs)
    return name
