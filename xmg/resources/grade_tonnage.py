"""Grade-tonnage curves, by domain, and round cutoffs for them where none are given."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.densities import Density
from xmg.blockmodel.domains import Domains
from xmg.core.attributes import with_cutoff_units
from xmg.core.checks import Labelled, Numbers, PerCell
from xmg.core.errors import InputError, advice
from xmg.core.labels import row_label
from xmg.core.metadata import (
    DENSITY,
    DOMAIN,
    REALIZATION,
    SCORES,
    VARIABLE,
    ResultRecord,
    variable_names,
)
from xmg.core.quantities import Quantity, quantities_of, unit_attrs
from xmg.core.round_numbers import round_step
from xmg.core.values import decoded
from xmg.post.block_average import Block, block_average
from xmg.post.equivalent import CutoffOn, with_equivalent
from xmg.post.postsim import as_realizations, primary_of
from xmg.post.request import levels
from xmg.resources.totals import (
    by_variable,
    cell_sums,
    estimated,
    group_labels,
    groups_and_total,
    tally,
)
from xmg.space.cell_fields import one_array

_NAMES = {
    "tonnage": "tonnage above the cutoff",
    "metal": "metal above the cutoff",
    "grade": "mean grade above the cutoff",
}


def grade_tonnage(
    post: xr.Dataset | xr.DataArray,
    *,
    density: Density = 1.0,
    cutoffs: Numbers | None = None,
    domain: PerCell | None = None,
    cutoff_on: CutoffOn | None = None,
) -> xr.Dataset:
    """Tonnage, metal and grade above each cutoff. Lazy on Dask input.

    Tonnage is cell volume (area in 2D) times density, times any `share` or `filled` of the cell.
    Metal is tonnage times grade. `resource_table` gives both in stated units.

    Parameters
    ----------
    post : Dataset or DataArray
        The result of `postmg`, `postmvmg` or `postsim` with cutoffs; or realizations in original
        units, usually from `block_average`.
    density : float or DataArray
        One number, or one for each cell; or, with `domain`, a mapping by domain. It is a mass in
        a unit of the grid's own volume. `resource_table` takes t/m3 whatever the grid's unit, so
        on a grid in feet a density brings a warning, unless it is an array that states `units`.
    cutoffs : list of float
        For realizations.
    domain : DataArray, optional
        A code for each cell; NaN for none. There is then one curve for each `domain`.
    cutoff_on : str or mapping, optional
        For realizations of several variables: the one that the cutoffs apply to, or the factors of
        an equivalent grade, as for `postmvmg`. For other results, give it to the post-processing.

    Returns
    -------
    Dataset
        The expected `tonnage`, `metal` and `grade`; from realizations also `tonnage_quantile`,
        `metal_quantile` and `grade_quantile` at 0.1, 0.5 and 0.9. The attribute ``support`` is
        "point" or "block": point support overstates what can be selected in mining.

    See Also
    --------
    resource_table : The same sums in stated units, by domain and class.

    Examples
    --------
    >>> truth = xmg.datasets.clustered().truth.gold.expand_dims("realization")
    >>> xmg.grade_tonnage(truth, cutoffs=[0], density=2.5).tonnage.item()
    2000000.0
    """
    above = _above_cutoffs(post, cutoffs, cutoff_on)
    cells = BlockModel.of_result(above.metal, domains=domain)
    is_default = isinstance(density, float) and density == 1
    blocks = cells.with_plain_density(None if is_default else density, "grade_tonnage")
    curve = _curve(above, blocks)
    return curve if domain is None else _with_given_labels(curve, blocks, domain)


def curve_of_blocks(
    post: Labelled,
    blocks: BlockModel,
    cutoffs: Numbers | None = None,
    cutoff_on: CutoffOn | None = None,
) -> xr.Dataset:
    """`grade_tonnage` on a block model that is resolved already; by the names of its domains."""
    curve = _curve(_above_cutoffs(post, cutoffs, cutoff_on), blocks)
    return curve if blocks.domains is None else curve.isel({DOMAIN: slice(-1)})


def _above_cutoffs(
    post: Labelled, cutoffs: Numbers | None, cutoff_on: CutoffOn | None
) -> xr.Dataset:
    """In each cell: the proportion of its `tonnage` that is above each cutoff, and the `metal`."""
    if isinstance(post, xr.Dataset) and REALIZATION not in post.dims:
        if not {"prob_above", "metal_above"} <= set(post) or cutoffs is not None or cutoff_on:
            raise InputError(
                "The curve is at the cutoffs of the post-processing. ",
                advice("Pass {cutoffs} there, and any {cutoff_on} too."),
            )
        post = with_cutoffs(post)
        record = ResultRecord.of(post)
        attrs = {"support": record.support, "cutoff_on": record.cutoff_on}
        return xr.Dataset({"tonnage": post.prob_above, "metal": post.metal_above}, attrs=attrs)
    values = as_realizations(post)
    if SCORES in values.attrs:
        raise InputError("These are normal scores, not grades. Back-transform them first.")
    if not (wanted := levels(cutoffs, "cutoffs")).size:
        raise InputError(advice("Realizations need cutoffs. Pass {cutoffs}."))
    values, selection = with_equivalent(values, cutoff_on)
    name = selection.get("cutoff_on")
    primary = values.variable if name is None else primary_of(values, name).variable
    grades = values.variable if name is None else values.variable.where(primary.notnull())
    above = [primary > cutoff for cutoff in wanted]  # one by one, so that no chunk grows
    tonnage = xr.Variable.concat([flags.where(grades.notnull()) for flags in above], "cutoff")
    metal = xr.Variable.concat([flags * grades for flags in above], "cutoff")
    metal.attrs = values.attrs
    attrs = {"support": ResultRecord.of(values).support, "cutoff_on": name}
    sums_above = {"tonnage": tonnage, "metal": metal}
    return xr.Dataset(sums_above, {**values.coords, "cutoff": wanted}, attrs)


def _curve(above: xr.Dataset, blocks: BlockModel) -> xr.Dataset:
    """With domains, the last one is of the cells in none."""
    return labelled_curve(_sums_above(above, blocks))


def _sums_above(above: xr.Dataset, blocks: BlockModel) -> xr.Dataset:
    """The `tonnage` and `metal` of each realization, if there are any."""
    cell_dims = set(blocks.target.dims)
    lead = [dim for dim in above.tonnage.dims if dim not in cell_dims]
    totals = {}
    for name, quantity in above.items():
        sums = cell_sums(quantity.variable.transpose(*lead, ...), blocks, blocks.domains)
        # A cell with a grade but no density must show, and so must a cutoff that has no cell.
        whole = (sums.without_density == 0) & (sums.cells.sum(-1, keepdims=True) > 0)
        by_domain = xr.Variable((*lead, DOMAIN), np.where(whole, sums.by_mass, np.nan))
        totals[name] = by_domain.transpose(DOMAIN, ...)
    coords = {name: c.variable for name, c in above.coords.items() if not set(c.dims) <= cell_dims}
    labels = {name: coord for name, coord in coords.items() if not cell_dims & set(coord.dims)}
    curve = xr.Dataset(totals, labels)
    if blocks.domains is None:
        curve = curve.squeeze(DOMAIN)
    else:
        curve = curve.assign_coords({DOMAIN: np.array(group_labels(blocks.domains), object)})
    return curve.assign_attrs(above.attrs, quantities=quantities_of(above.metal))


def labelled_curve(sums: xr.Dataset) -> xr.Dataset:
    """With the grade; and in place of any realizations, their mean and their quantiles."""
    attrs = dict(sums.attrs)
    quantities = attrs.pop("quantities")
    curve = _labelled(sums, attrs["support"], quantities)
    curve = with_cutoff_units(curve, quantities, attrs["cutoff_on"])
    stated = {key: value for key, value in attrs.items() if value is not None}
    return curve.assign_attrs(stated)


def _with_given_labels(curve: xr.Dataset, blocks: BlockModel, domain: PerCell) -> xr.Dataset:
    """Numbers of the type that was given; or text, of which "" is one too."""
    assert blocks.domains is not None
    labels = decoded(xr.DataArray(one_array(domain, DOMAIN)))
    if labels.dtype.kind in "biuf":
        codes = np.array(list(blocks.domains.codes.values())).astype(labels.dtype).tolist()
        return curve.isel({DOMAIN: slice(-1)}).assign_coords({DOMAIN: codes})
    names = sorted(group_labels(blocks.domains))[0 if blocks.domains.field.isnull().any() else 1 :]
    return curve.sel({DOMAIN: names}).assign_coords({DOMAIN: names})


def with_cutoffs(post: xr.Dataset) -> xr.Dataset:
    """With `cutoff` as a dimension again, where one was selected."""
    if "cutoff" in post.dims or "prob_above" not in post:
        return post
    if "cutoff" not in post.coords:
        raise InputError("The results have lost their cutoff. Select it without drop=True.")
    above = [name for name in post if str(name).endswith("_above")]
    return post.drop_vars([*above, "cutoff"]).assign(post[above].expand_dims("cutoff").data_vars)


def _labelled(curve: xr.Dataset, support: str, quantities: Sequence[Quantity]) -> xr.Dataset:
    def with_grade(sums: xr.Dataset) -> xr.Dataset:
        return sums.assign(grade=sums.metal / sums.tonnage.where(sums.tonnage > 0))

    if REALIZATION in curve.dims:
        by_realization = with_grade(curve.chunk({REALIZATION: -1}) if curve.chunks else curve)
        # A realization with nothing above a cutoff has no grade there.
        some = by_realization.notnull().any(REALIZATION)
        filled = by_realization.where(some, 0)
        quantiles = filled.quantile([0.1, 0.5, 0.9], REALIZATION, method="hazen").where(some)
        expected = with_grade(curve.mean(REALIZATION, skipna=False))
        curve = expected.assign({f"{n}_quantile": quantiles[n] for n in _NAMES})
    else:
        curve = with_grade(curve)
    for name, array in curve.data_vars.items():
        kind = str(name).removesuffix("_quantile")
        array.variable.attrs = {"long_name": f"{_NAMES[kind]}, at {support} support"}
        array.variable.attrs.update(unit_attrs(quantities) if kind == "grade" else {})
    curve.attrs = {"support": support}
    return curve.transpose(..., "cutoff")


def tonnage_curves(
    post: xr.Dataset, simulated: xr.DataArray | None, blocks: BlockModel, block: Block | None
) -> list[xr.Dataset]:
    """At the cutoffs of `post`: from the kriging, and from the realizations if there are any."""
    if "prob_above" not in post:
        return []
    if blocks.domains is not None:  # only those with samples
        in_order = replace(blocks.domains, codes=Domains.of_result(post).codes)
        blocks = replace(blocks, domains=in_order)
    curves = [curve_of_blocks(post, blocks).compute()]
    if simulated is not None:
        record = ResultRecord.of(post)
        selection = post.cutoff.values.tolist(), record.equivalent or record.cutoff_on
        if block:
            drawn = labelled_curve(sums_of_blocks(simulated, blocks, block, *selection)).compute()
        else:
            drawn = curve_of_blocks(simulated, blocks, *selection).compute()
        # Each variable keeps its own cutoffs only.
        curves.append(
            drawn.where(curves[0].tonnage.notnull().variable) if VARIABLE in drawn.dims else drawn
        )
    if blocks.domains is None:
        return curves
    labels = np.array(list(map(row_label, blocks.domains.codes)), object)
    return [curve.assign_coords({DOMAIN: labels}) for curve in curves]


def sums_of_blocks(
    values: xr.DataArray,
    cells: BlockModel,
    block: Block,
    cutoffs: list[float],
    cutoff_on: CutoffOn | None,
) -> xr.Dataset:
    """Each realization's `tonnage` and `metal`, for `labelled_curve`.

    A block that domains share is averaged for each of them apart.
    """
    if cells.domains is not None:
        alone = replace(cells, domains=None)
        inside = (values.where(cells.domains.inside(name)) for name in cells.domains.codes)
        curves = [sums_of_blocks(part, alone, block, cutoffs, cutoff_on) for part in inside]
        return xr.concat(curves, DOMAIN)
    density = cells.density
    by_cell = isinstance(density, xr.Variable)
    averaged = block_average(values, block, density=xr.DataArray(density) if by_cell else None)
    by_block = averaged[DENSITY].variable if by_cell else density
    blocks = replace(BlockModel.of_result(averaged), density=by_block)
    return _sums_above(_above_cutoffs(averaged, cutoffs, cutoff_on), blocks)


def all_material(post: xr.Dataset, blocks: BlockModel) -> xr.Dataset:
    """Tonnage, metal and grade with no cutoff: by variable, and by domain with their total."""
    means = by_variable(post, "local_mean")
    sums = tally(blocks, [blocks.domains], tonnage=estimated(means), metal=means)
    groups = dict(groups_and_total(blocks.domains, DOMAIN, "none"))
    variables = {
        name: ((DOMAIN, VARIABLE), [total.by_mass[:, part].sum(axis=1) for part in groups.values()])
        for name, total in sums.items()
    }
    whole = xr.Dataset(variables, {DOMAIN: list(groups), VARIABLE: variable_names(post)})
    whole = whole.isel({DOMAIN: (whole.tonnage > 0).any(VARIABLE)})
    return whole.assign(grade=whole.metal / whole.tonnage)


def automatic_cutoffs(values: xr.DataArray, weights: xr.DataArray) -> list[float]:
    """About six round numbers across the bulk of the distribution."""
    known = values.notnull().values
    low, high = np.quantile(
        values.values[known], [0.1, 0.95], weights=weights.values[known], method="inverted_cdf"
    )
    if high <= low:
        return [float(low)]
    step = round_step((high - low) / 6)
    multiples = range(int(np.ceil(low / step)), int(high / step) + 1)
    return [float(f"{multiple * step:.12g}") for multiple in multiples]
