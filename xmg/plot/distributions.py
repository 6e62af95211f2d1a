"""Figures of distributions: of the samples, of one cell, and of tonnage."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.special import ndtri

from xmg.blockmodel.domains import Domains
from xmg.core.checks import Numbers, weights_at, weights_for
from xmg.core.errors import InputError, listing
from xmg.core.headers import with_units
from xmg.core.metadata import ResultRecord
from xmg.core.quantities import units_of
from xmg.core.values import as_array, pick
from xmg.plot import style
from xmg.post.univariate.postmg import postmg
from xmg.space.alignment import aligned
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.contract import TableLike, table_of, transform_of

_FEW_CUTOFFS, _MANY_CUTOFFS = 4, 15


def histogram(
    values: xr.DataArray, weights: Numbers | None = None, *, ax: Axes | None = None
) -> Axes:
    """The samples' histogram, and the declustered one. An arrow stands for any long top 1%.

    Parameters
    ----------
    values : DataArray or array
        The samples of one variable.
    weights : array, optional
        One for each sample, usually from `decluster`. The default is equal weights.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    return histogram_with_means(values, weights, (), ax=ax)


def histogram_with_means(
    values: xr.DataArray, weights: Numbers | None, means: Sequence[float], ax: Axes | None = None
) -> Axes:
    """Where these are only some of the samples, `means` are the plain and weighted ones of all."""
    values = as_array(values)
    weights = aligned(weights, values, "weights")
    known = values.notnull().values
    if not known.any():
        raise InputError(f"{values.name} has no values to draw. Check the selection.")
    ax = style.axes(ax)
    legend = {}
    data = values.values[known]
    top = np.quantile(data, 0.99)
    has_long_tail = data.max() - top > 0.25 * (top - data.min()) > 0
    edges = np.histogram_bin_edges(data, 25, (data.min(), top) if has_long_tail else None)
    kinds = {"as sampled": (np.ones(len(data)), {"fill": True, "color": "#c4c4c4"})}
    if weights is not None:
        kinds["declustered"] = (np.asarray(weights)[known], {"color": style.BLUE, "linewidth": 1.8})
    means = means or [np.average(data, weights=counts_by) for counts_by, _ in kinds.values()]
    for (name, (kind_weights, look)), mean in zip(kinds.items(), means):
        shares = kind_weights / kind_weights.sum()
        frequencies = np.histogram(data, edges, weights=shares)[0]
        is_zero = abs(mean) < 1e-12 * np.abs(data).max()  # but for rounding, as that of scores is
        legend[f"{name}, mean {0 if is_zero else mean:.4g}"] = ax.stairs(frequencies, edges, **look)
    if has_long_tail:
        (arrow,) = ax.plot(
            1.5 * edges[-1] - 0.5 * edges[-2], 0, ">", color=style.RED, clip_on=False
        )
        legend[f"{(data > top).mean():.1%} lie beyond, up to {data.max():.4g}"] = arrow
    ax.margins(y=0.25)  # room for the legend
    return style.finish(ax, style.caption(values), "share of the samples", "Histogram", legend)


def log_probability(
    values: xr.DataArray,
    weights: Numbers | None = None,
    *,
    cap: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The samples' cumulative probabilities against their logarithms, for choosing a cap.

    Lognormal values lie on a line here, and a break at its top suggests a cap. Values
    of 0 or less count in the probabilities, but cannot be drawn.

    Parameters
    ----------
    values : DataArray or array
        The samples of one variable.
    weights : array, optional
        One for each sample, usually from `decluster`. The default is equal weights.
    cap : float, optional
        A cap to mark, in the units of the values.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    weights = aligned(weights, values, "weights")
    data = as_array(values).values.ravel()
    known = ~np.isnan(data)
    if not (data > 0).any():
        raise InputError(f"{values.name} has no value above 0, which a log scale needs.")
    order = np.argsort(data[known])
    probabilities = weights_at(weights_for(weights, len(data)), known)[order]
    scores = ndtri(np.cumsum(probabilities) - probabilities / 2)
    drawn = (data[known][order] > 0) & (probabilities > 0)
    ax = style.axes(ax)
    ax.semilogx(data[known][order][drawn], scores[drawn], ".", color=style.BLUE, markersize=3)
    legend = {} if cap is None else {f"cap {cap:.4g}": ax.axvline(cap, color=style.RED)}
    levels = np.array([0.01, 0.1, 1, 10, 50, 90, 99, 99.9, 99.99])
    ticks = ndtri(levels / 100)
    within = (ticks > ax.get_ylim()[0]) & (ticks < ax.get_ylim()[1])
    ax.set_yticks(ticks[within], [f"{level:g}" for level in levels[within]])
    ax.grid(alpha=0.3)
    return style.finish(
        ax, style.caption(values), "cumulative probability (%)", "Log-probability plot", legend
    )


def _table(table_like: TableLike, domain: str | float | None) -> NormalScore:
    transforms = transform_of(table_like)
    if isinstance(transforms, Mapping):
        if domain is None or domain not in transforms:
            raise InputError(
                f"There is a table for each domain. Choose from {listing(transforms)}."
            )
        transforms = transforms[domain]
    table = table_of(transforms)
    if table is None:
        raise InputError("This figure is of one variable's table. Fit that variable alone.")
    return table


def transform(
    table: TableLike, *, domain: str | float | None = None, ax: Axes | None = None
) -> Axes:
    """The value against its normal score, with the tails.

    Parameters
    ----------
    table : NormalScore or MultiGaussian
        The normal-score table.
    domain : str, optional
        Which one, where there are domains.
    ax : Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    table = _table(table, domain)
    ax = style.axes(ax)
    scores = np.union1d(np.linspace(table.y[0] - 0.7, table.y[-1] + 0.7, 200), table.y)
    scores = scores[np.abs(scores) <= 4.5]  # a smoothed table goes on where no value will
    ax.plot(scores, table.inverse(scores), color=style.BLUE)
    value = with_units(table.name or "value", table.units)
    return style.finish(ax, "normal score", value, "Normal-score transform")


def _domain_of(cell: xr.Dataset) -> str:
    domains = Domains.of_result(cell)
    for name in domains.codes:
        if domains.inside(name).all():
            return name
    raise InputError("This cell lies in no domain that has samples. Select another.")


def distribution(
    kriged: xr.Dataset, table: TableLike, *, ax: Axes | None = None, **cell: str | float
) -> Axes:
    """One cell's cumulative distribution beside the global one.

    Parameters
    ----------
    kriged : Dataset
        Kriged normal scores.
    table : NormalScore or MultiGaussian
        The normal-score table.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    **cell : float
        The coordinates of the cell, as in ``x=505, y=405``.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    one = style.select(kriged, cell).compute()
    if pick(one, "kriging_mean").size != 1:
        raise InputError(f"Select one cell, along {', '.join(map(str, one.kriging_mean.dims))}.")
    domain = _domain_of(one) if isinstance(transform_of(table), Mapping) else None
    if domain is not None:
        one = one.assign_attrs(ResultRecord.of(one).in_domain(domain).attrs())
    table = _table(table, domain)
    levels = np.linspace(0.005, 0.995, 199)
    local = postmg(one.squeeze(), table, quantiles=levels)
    ax = style.axes(ax)
    mean = local.local_mean.item()
    median = local.local_quantile[99].item()
    blocks = ResultRecord.of(local).support == "block"
    overall, local_label = (
        ("global, of points", "this block") if blocks else ("global", "this cell")
    )
    legend = {
        overall: ax.plot(table.inverse(ndtri(levels)), levels, color=style.GREY)[0],
        local_label: ax.plot(local.local_quantile, levels, color=style.BLUE, linewidth=2)[0],
        f"mean {mean:.4g}": ax.axvline(mean, color=style.RED),
        f"median {median:.4g}": ax.axvline(median, color=style.RED, linestyle=":"),
    }
    low, high = local.local_quantile.values[[0, -1]]
    if high > low:  # the global curve may be many times as wide
        ax.set_xlim(low - 0.2 * (high - low), max(high, mean) + 0.5 * (high - low))
    name = with_units(table.name or "value", table.units)
    title = style.selected(one.kriging_mean)
    return style.finish(ax, name, "cumulative probability", f"Local distribution: {title}", legend)


def grade_tonnage(curve: xr.Dataset, *, ax: Axes | None = None, **selection: str | float) -> Axes:
    """Tonnage and, on a second axis, grade; with P10 to P90 as bands where there are any.

    Parameters
    ----------
    curve : Dataset
        From `xmg.grade_tonnage`.
    ax : Axes, optional
        Where to draw. The default is a new figure.
    **selection : str or float
        Labels along further dimensions, such as ``variable="Ni"`` or ``z=100``.

    Returns
    -------
    Axes
        Those that were drawn on.
    """
    curve = style.first_of_others(style.select(curve, selection), ("cutoff", "quantile")).compute()
    return tonnage_and_grade(curve, "tonnage above the cutoff", style.axes(ax))


def along_cutoffs(
    ax: Axes, curve: xr.Dataset, name: str, colour: str, marker: str
) -> tuple[Artist, Artist | None]:
    """Its line, and any band of its quantiles. A few cutoffs are not joined: no curve is known."""
    cutoffs = curve["cutoff"].values
    is_joined, is_marked = len(cutoffs) >= _FEW_CUTOFFS, len(cutoffs) <= _MANY_CUTOFFS
    look = {"linestyle": "-" if is_joined else "", "marker": marker if is_marked else ""}
    (line,) = ax.plot(cutoffs, curve[name], color=colour, markersize=4, **look)
    if (band := curve.get(f"{name}_quantile")) is None:
        return line, None
    low, high = band.transpose("quantile", ...).values[[0, -1]]
    if is_joined:
        return line, ax.fill_between(cutoffs, low, high, color=colour, alpha=0.2, linewidth=0)
    return line, ax.vlines(cutoffs, low, high, colour, alpha=0.4, linewidth=3)


def tonnage_and_grade(curve: xr.Dataset, tonnage_label: str, ax: Axes) -> Axes:
    """Of one curve in memory."""
    curve = curve.sortby("cutoff").dropna("cutoff", subset=["tonnage"])
    legend = {}
    twin = ax.twinx()
    units = units_of(curve.grade)
    for name, side, colour, marker in (
        ("tonnage", ax, style.BLUE, "o"),
        ("grade", twin, style.RED, "s"),
    ):
        legend[name], _ = along_cutoffs(side, curve, name, colour, marker)
    twin.set_ylabel(style.literal(with_units("mean grade above the cutoff", units)))
    title = style.titled(f"{curve.attrs['support'].capitalize()} support", curve.tonnage)
    ax.set_ylim(bottom=0)
    primary = curve.attrs.get("cutoff_on")
    cutoff = (
        with_units(f"cutoff on {primary}", units_of(curve.cutoff))
        if primary
        else with_units("cutoff", units)
    )
    style.finish(ax, cutoff, tonnage_label, title)
    ax.ticklabel_format(axis="y", scilimits=(-3, 5), useMathText=True)
    twin.legend(legend.values(), legend, loc="upper center", fontsize="small", frameon=False)
    return ax
