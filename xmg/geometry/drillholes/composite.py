"""Composites of equal length down drill holes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xmg.core.checks import Array, choice, number, positive
from xmg.core.errors import InputError, advice, warn
from xmg.core.metadata import DOMAIN
from xmg.core.values import mapping_names
from xmg.geometry.drillholes import core_log
from xmg.geometry.drillholes.core_log import RECORD, CoreLog, Unassayed
from xmg.geometry.drillholes.intervals import HOLE, Spans, counting, is_blank, is_longer, taken
from xmg.geometry.meshes.mesh import Mesh
from xmg.geometry.proportions import solid_names
from xmg.samples.censoring import flag_name

LENGTH = "length"

_MOST = 10**8  # composites


def composite(
    intervals: xr.Dataset,
    length: float,
    *,
    by: str | Mapping[str, Mesh] | None = None,
    unassayed: Unassayed | None = None,
    min_share: float = 0.5,
    density: str | bool | None = None,
) -> xr.Dataset:
    """Average intervals to one length, weighted by length and by density.

    Parameters
    ----------
    intervals : Dataset
        From `read_drillholes`.
    length : float
        Composites start at the top of each hole or domain.
    by : str, or a mapping of solids by name, optional
        A column of domains, at whose contacts the composites break. Solids give the column
        `domain`, which is empty outside them.
    unassayed : {"zero", "missing"}, float, or a mapping of them by column
        The grade of blank assays, and of core that has no row. It must be given if there is any.
        A rule for all columns leaves densities, recoveries and the like blank.
    min_share : float
        Of `length`. A shorter remainder joins the composite above it. A composite that still has
        less assayed core is left out, with a warning.
    density : str or False, optional
        The column to weight by. By default it is found by its usual names, such as SG.

    Returns
    -------
    Dataset
        Samples at the composites' midpoints. Text, and codes under names such as LITH, take the
        category with the most core. The coordinate `length` is the core that was averaged, and
        ``NAME_length`` that of a column which has less.

    Examples
    --------
    >>> import pandas as pd
    >>> collar = pd.DataFrame({"hole": ["A"], "x": [0], "y": [0], "z": [100]})
    >>> assay = pd.DataFrame({"hole": "A", "from": [0, 1], "to": [1, 4], "Cu": [3.0, 1.0]})
    >>> xmg.composite(xmg.read_drillholes(collar, None, assay), 2).Cu.values
    array([2., 1.])
    """
    length = positive(length, "length")
    if not 0 <= number(min_share, "min_share") <= 1:
        raise InputError(f"min_share is {min_share:g}. Give a share of the length, from 0 to 1.")
    log = CoreLog.of(intervals)
    weight = core_log.density_column(intervals, density)
    if by is not None and not isinstance(by, Mapping):
        choice(by, "by", list(log.columns))
    categories = [
        name for name in log.columns if name == by or core_log.is_category(intervals[name])
    ]
    assays = [name for name in log.columns if name not in (*categories, weight, LENGTH)]
    properties = [name for name in assays if core_log.is_property(intervals[name])]
    log = log.filled(assays, unassayed, properties)
    if log.spans.lengths.sum() > _MOST * length:
        raise InputError(f"A length of {length:g} gives over {_MOST:,} composites. Check it.")
    if isinstance(by, Mapping):
        log = _in_solids(log, by, length)
        by = DOMAIN
        categories = [*categories, DOMAIN]

    labels = None if by is None else log.columns[by]
    windows = _windows(_runs(log.spans, labels), length, min_share)
    pieces = _Pieces.of(log.spans, windows)
    columns = {name: pieces.main_category(log.columns[name]) for name in categories}
    masses = pieces.lengths
    if weight is not None:
        columns[weight], masses = _by_mass(log, weight, pieces)
    columns.update({name: pieces.mean(log.columns[name], masses) for name in assays})
    cores = {name: pieces.length_of(~np.isnan(log.columns[name])) for name in assays}
    assayed = [~np.isnan(log.columns[name]) for name in assays] or [log.spans.lengths > 0]
    core = pieces.length_of(np.any(assayed, axis=0))

    least = min_share * length * (1 - 1e-9)
    columns.update(_without_short({name: columns[name] for name in assays}, cores, least))
    coords = {LENGTH: core}
    coords |= {f"{name}_{LENGTH}": part for name, part in cores.items() if (part < core).any()}
    for name in assays:
        if (flag := flag_name(name)) in log.flags:  # a mean is below a limit if all its values are
            detected = pieces.length_of(~log.flags[flag] & ~np.isnan(log.columns[name]))
            coords[flag] = (detected == 0) & ~np.isnan(columns[name])
    kept = (core >= least) & (core > 0)
    if not kept.any():
        raise InputError(
            f"No composite has {min_share:.0%} of {length:g} in assayed core. "
            "Give a shorter length, or a lower min_share."
        )
    return _labelled(intervals, log, windows, columns, coords).isel(sample=kept)


def usual_length(intervals: xr.Dataset, name: str) -> float:
    """The commonest length of the intervals that have a value."""
    lengths = (intervals.depth_to - intervals.depth_from).values
    known = ~is_blank(intervals[name].values)
    distinct, counts = np.unique(lengths[known | ~known.any()].round(3), return_counts=True)
    return float(distinct[counts == counts.max()][-1])


def _in_solids(log: CoreLog, solids: Mapping[str, Mesh], length: float) -> CoreLog:
    """An assay goes by its midpoint. A long stretch, as of unassayed core, goes piece by piece."""
    log = log.cut(length)
    names = solid_names(solids, log.paths.at(log.spans.hole, log.spans.middles))
    return replace(log, columns={**log.columns, DOMAIN: names})


def _runs(spans: Spans, labels: Array | None) -> Spans:
    """Unbroken stretches of one hole and one domain."""
    apart = is_longer(spans.top[1:] - spans.bottom[:-1], spans.top[1:])
    breaks = (np.diff(spans.hole) != 0) | apart
    if labels is not None:
        breaks |= np.diff(pd.factorize(labels)[0]) != 0
    first = np.flatnonzero(np.append(True, breaks))
    last = np.flatnonzero(np.append(breaks, True))
    return Spans(spans.hole[first], spans.top[first], spans.bottom[last])


def _windows(runs: Spans, length: float, min_share: float) -> Spans:
    whole, remainder = np.divmod(runs.lengths / length + 1e-9, 1)
    counts = np.maximum(whole + (remainder >= max(min_share, 1e-6)), 1).astype(int)
    run, index = counting(counts)
    hole, top, bottom = runs.take(run)
    ends = np.where(index == counts[run] - 1, bottom, top + (index + 1) * length)
    return Spans(hole, top + index * length, ends)


@dataclass(frozen=True)
class _Pieces:
    """The parts that the rows of a log and the composites have in common."""

    rows: Array
    windows: Array
    lengths: Array

    @classmethod
    def of(cls, spans: Spans, windows: Spans) -> "_Pieces":
        # A row that overlaps a contact by rounding alone stays wholly on its own side.
        margin = 1e-9 * spans.lengths
        starts = windows.hole + 1j * windows.top
        ends = windows.hole + 1j * windows.bottom
        first = np.searchsorted(starts, spans.hole + 1j * (spans.top + margin)) - 1
        last = np.searchsorted(ends, spans.hole + 1j * (spans.bottom - margin))
        last = np.maximum(last, first)
        rows, index = counting(last - first + 1)
        window = first[rows] + index
        top = np.where(index == 0, spans.top[rows], windows.top[window])
        bottom = np.where(window == last[rows], spans.bottom[rows], windows.bottom[window])
        return cls(rows, window, bottom - top)

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.windows, values)

    def length_of(self, chosen: Array) -> Array:
        return self._sums(self.lengths * chosen[self.rows])

    def mean(self, column: Array, weights: Array) -> Array:
        values = column[self.rows]
        weights = weights * ~np.isnan(values)
        total = self._sums(weights)
        return self._sums(weights * np.nan_to_num(values)) / np.where(total > 0, total, np.nan)

    def main_category(self, column: Array) -> Array:
        """Of equal lengths, the one that comes first in the composite."""
        codes = pd.factorize(column)[0][self.rows]
        known = np.flatnonzero(~is_blank(column)[self.rows])
        pairs = self.windows[known] * (len(column) + 1) + codes[known]
        _, first, pair = np.unique(pairs, return_index=True, return_inverse=True)
        lengths = np.bincount(pair, self.lengths[known]).round(9)
        rising = known[first[np.lexsort((-first, lengths))]]
        main = np.full(self.windows[-1] + 1, -1)
        main[self.windows[rising]] = self.rows[rising]  # the last of each composite stays
        return taken(column, main)


def _by_mass(log: CoreLog, name: str, pieces: _Pieces) -> tuple[Array, Array]:
    """The composites' densities, and the pieces' masses. A blank takes its composite's density."""
    column = log.columns[name]
    if (wrong := np.flatnonzero(column <= 0)).size:
        hole, top, _ = log.spans.take(wrong[0])
        code = float(column[wrong[0]])
        raise InputError(
            f"Hole {log.names[hole]}: {name} is {column[wrong[0]]:g} at a depth of {top:g}, "
            "which is no density. ",
            advice("Blank it, or read the tables with {missing}.", missing={name: code}),
        )
    means = pieces.mean(column, pieces.lengths)
    values = column[pieces.rows]
    densities = np.where(np.isnan(values), np.nan_to_num(means, nan=1)[pieces.windows], values)
    return means, pieces.lengths * densities


def _without_short(
    means: dict[str, Array], cores: dict[str, Array], least: float
) -> dict[str, Array]:
    losses = []
    kept = {}
    for name, mean in means.items():
        short = (cores[name] < least) & (cores[name] > 0)
        kept[name] = np.where(short, np.nan, mean)
        metal = np.abs(np.nan_to_num(mean)) * cores[name]
        if short.any():
            fraction = metal[short].sum() / (metal.sum() or 1)
            losses.append(f"{short.sum():,} of {name}, with {100 * fraction:.2g}% of its metal")
    if losses:
        warn(
            f"Composites with under {least:.6g} of assayed core are left out: "
            f"{'; '.join(losses)}. ",
            advice("Pass {min_share} to keep them.", min_share=0),
        )
    return kept


def _labelled(
    source: xr.Dataset,
    log: CoreLog,
    windows: Spans,
    columns: dict[str, Array],
    extra: dict[str, Array],
) -> xr.Dataset:
    points = log.paths.at(windows.hole, windows.middles)
    record = source[HOLE].attrs.get(RECORD)
    coords = core_log.interval_coords(
        windows, log.names, points, record, source.x.attrs.get("units")
    )
    coords.update({name: xr.Variable("sample", column) for name, column in extra.items()})
    variables = {
        name: ("sample", columns[name], source[name].attrs if name in source else {})
        for name in log.columns
        if name in columns and name not in coords
    }
    coords.update({str(name): source[name].variable for name in mapping_names(source)})
    return xr.Dataset(variables, coords)
