"""From collar, survey and interval tables to located samples."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from xmg.core.checks import Array, choice, number, positive
from xmg.core.errors import InputError, suggest, warn
from xmg.core.files import Options, Url
from xmg.core.units import checked_length_unit, length_ratio
from xmg.geometry.drillholes.core_log import LEFT_OUT, Drilling, interval_coords
from xmg.geometry.drillholes.intervals import FROM, HOLE, TO, Spans, is_blank, merged, taken
from xmg.geometry.drillholes.traces import Traces
from xmg.io.drilling.collars import Collars, on_map
from xmg.io.drilling.faults import Faults
from xmg.io.drilling.intervals import sorted_spans
from xmg.io.drilling.repairs import RULES, Repairs
from xmg.io.drilling.surveys import DIPS, Angles, traces_of
from xmg.io.drilling.tables import Database, DrillTable, Opener, Source, in_one_unit
from xmg.io.tables.columns import Uses
from xmg.io.tables.missing import MissingLike
from xmg.io.tables.table import tidy
from xmg.io.tables.values import Reading
from xmg.samples.censoring import flag_name
from xmg.space.crs import Crs, with_system

_COORDS = ("x", "y", "z", HOLE, FROM, TO)


def read_drillholes(
    collar: Source,
    survey: Source | None,
    *intervals: Source,
    dip: str = "auto",
    max_dogleg: float = 45.0,
    snap: float = 0.0,
    faults: str = "error",
    repairs: Url | None = None,
    columns: Mapping[str, str | Literal[False]] | None = None,
    crs: Crs | None = None,
    to_crs: Crs | None = None,
    use: str | Sequence[str] | None = None,
    missing: MissingLike = None,
    censored: str | None = None,
    detection_limit: float | Mapping[str, float] | None = None,
    negative_limits: bool = False,
    units: Mapping[str, str] | None = None,
    length_unit: str | None = None,
    decimal: str | None = None,
    text: str | Sequence[str] = (),
    header: int | Mapping[str, int] | None = None,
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
    snap : float, default 0
        The longest overlap of two intervals that is mended: the lower then starts where the upper
        ends.
    faults : {"error", "drop_rows", "drop_holes"}
        Refuse a database with faults; or leave out the faulty rows, and the holes that cannot be
        placed; or leave out every hole that has a fault. Core that is left out is never taken for
        barren.
    repairs : path or URL, optional
        A CSV file to write, with a line for every row that was changed or left out. It replaces
        only an earlier such file. Without it, a warning counts them.
    columns : mapping, optional
        Names that are not the usual ones, for any of hole, x, y, z, length, depth, azimuth, dip,
        from and to. False says that the collars have no z, length or dip. With no z, as for soil
        profiles, the ground is at 0.
    crs, to_crs : optional
        The collars' coordinate system, and another to project them to, as for `read_samples`.
        Azimuths count from the north of `crs`, and are turned with the map.
    header : int, or a mapping by "collar", "survey" and "intervals", optional
        The line that has the columns' names, from 1. By default it is found.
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
    holes, changes = drilling_of(
        collar, survey, intervals, dip=dip, max_dogleg=max_dogleg, snap=snap, faults=faults,
        columns=columns, crs=crs, to_crs=to_crs, use=use, length_unit=length_unit, text=text,
        header=header, encoding=encoding, storage_options=storage_options, listed=bool(repairs),
        missing=missing, censored=censored, decimal=decimal, detection_limit=detection_limit,
        negative_limits=negative_limits, units=units,
    )  # fmt: skip
    changes.report(repairs, storage_options)
    return holes


def drilling_of(
    collar: Source, survey: Source | None, intervals: Sequence[Source], *, dip: str = "auto",
    max_dogleg: float = 45.0, snap: float = 0.0, faults: str = "error", listed: bool = False,
    columns: Mapping[str, str | Literal[False]] | None = None, crs: Crs | None = None,
    to_crs: Crs | None = None, use: str | Sequence[str] | None = None,
    length_unit: str | None = None, text: str | Sequence[str] = (),
    header: int | Mapping[str, int] | None = None, encoding: str | None = None,
    storage_options: Options = None, **meanings: Any,
) -> tuple[xr.Dataset, Repairs]:  # fmt: skip
    """`read_drillholes`, with its repairs. `listed` says that those are wanted in any case."""
    choice(dip, "dip", DIPS)
    choice(faults, "faults", RULES)
    if number(snap, "snap") < 0:
        raise InputError(f"snap is {snap:g}. Give a length, or 0.")
    if not intervals:
        raise InputError(
            "There is no table of intervals. Give collar, survey and assays, in that order, with "
            "None for a survey that does not exist."
        )
    reading, columns = Reading.of(**meanings), columns or {}
    words = [text] if isinstance(text, str) else text
    needed = [use] if isinstance(use, str) else use
    uses = Uses(others=needed or (), everything=needed is None)
    opener = Opener(reading, columns, words, uses, header, encoding, storage_options)
    collars, crs = opener.collars(collar, crs, to_crs)
    surveys = None if survey is None else opener.surveys(survey)
    logs = tuple(opener.intervals(source, number) for number, source in enumerate(intervals, 1))
    database = Database(collars, surveys, logs)
    _check_names(database, words, columns, reading)

    given = None if length_unit is None else checked_length_unit(length_unit)
    common, database = in_one_unit(database, given, crs)
    database, (frame, turns) = on_map(database, crs, to_crs, common.unit)
    scale = max(length_ratio(frame.unit, "m"), 1)
    upright = columns.get("dip") is False
    angles = Angles(dip, positive(max_dogleg, "max_dogleg"), scale, turns, upright)
    repairs = Repairs()
    if listed or snap or faults != "error":
        database = repairs.mend(database, snap, faults, lambda d: _Holes.of(d, angles).faults)
    holes = _Holes.of(database, angles)
    holes.faults.report()

    located = _located(holes, database.intervals, reading, repairs, frame.unit)
    located.x.attrs.update(common.attrs)
    return located if frame.system is None else with_system(located, frame.system), repairs


class _Holes(NamedTuple):
    """A database as checked."""

    collars: Collars
    traces: Traces
    spans: list[Spans]  # of each table's sound intervals, in order
    rows: list[Array]  # and where those are in it
    faults: Faults

    @classmethod
    def of(cls, database: Database, angles: Angles) -> "_Holes":
        faults = Faults()
        collars = Collars.of(database.collars, faults)
        traces = traces_of(collars, database.surveys, angles, faults)
        spans, rows = zip(*(sorted_spans(table, collars, faults) for table in database.intervals))
        return cls(collars, traces, list(spans), list(rows), faults)

    def voids(self, tables: Sequence[DrillTable], repairs: Repairs) -> list[Spans]:
        """For each table of assays, the core whose rows were left out."""
        depths = np.zeros(len(self.collars.rows))
        for spans in self.spans:
            np.maximum.at(depths, spans.hole, spans.bottom)
        depths = np.fmax(depths, self.collars.lengths)
        voids = [
            repairs.void_spans(at, self.spans[at], self.collars.names, depths)
            for at, table in enumerate(tables)
            if repairs.voids.get(at) and table.has_numbers
        ]
        return [spans for spans in voids if len(spans.hole)]


def _located(
    holes: _Holes, tables: Sequence[DrillTable], reading: Reading, repairs: Repairs,
    unit: str | None,
) -> xr.Dataset:  # fmt: skip
    """The tables cut at one another's depths, with each piece at its midpoint."""
    voids = holes.voids(tables, repairs)
    spans, pieces = merged([*holes.spans, *voids])
    if not len(spans.hole):
        raise InputError("No interval has a length. Check the columns of From and To.")
    variables: dict[str, xr.Variable] = {}
    flags: dict[str, xr.Variable] = {}
    for table, order, piece in zip(tables, holes.rows, pieces):
        rows = np.append(order, -1)[piece]
        assays, own_flags = reading.variables(table.table, table.others, _COORDS, table.spare)
        for name, variable in assays.items():
            flag = own_flags.get(flag_name(name))
            name = _add_column(variables, name, variable, rows, table)
            if flag is not None:
                earlier = flags.get(flag_name(name), False)
                flags[flag_name(name)] = xr.Variable("sample", taken(flag.values, rows)) | earlier
    if voids:
        flags[LEFT_OUT] = xr.Variable("sample", np.max(pieces[len(tables) :], axis=0) >= 0)

    names = holes.collars.names
    record = Drilling.around(spans, names, holes.traces, holes.collars.lengths).as_text()
    points = holes.traces.at(spans.hole, spans.middles)
    return xr.Dataset(variables, {**interval_coords(spans, names, points, record, unit), **flags})


def _check_names(
    database: Database, text: Sequence[str], columns: Mapping[str, str | Literal[False]],
    reading: Reading,
) -> None:  # fmt: skip
    every = list(dict.fromkeys(name for table in database.tables for name in table.table.names))
    names = {name.casefold(): name for name in every}
    for option, wanted in (("text", text), ("columns", filter(None, columns.values()))):
        if unknown := [name for name in wanted if tidy(name).casefold() not in names]:
            advice = suggest(unknown[0], names.values())
            raise InputError(f"There is no column {unknown[0]!r} for {option}. {advice}")
    logged = list(dict.fromkeys(name for table in database.intervals for name in table.table.names))
    reading.check_names(logged, every)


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
