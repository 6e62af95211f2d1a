"""How well the search informs each block, and a comparison of searches."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xmg.blockmodel.block_model import BlockModel, TargetLike
from xmg.blockmodel.boundaries import Masks
from xmg.compute import graph
from xmg.core.attributes import labelled
from xmg.core.checks import Array, ChunkSizes, Lengths, instance
from xmg.core.errors import InputError, silenced
from xmg.core.labels import ALL
from xmg.core.metadata import EFFICIENCY, SLOPE, VARIABLE, ResultRecord
from xmg.kriging.krige import supports_of
from xmg.kriging.quality import KrigingQuality
from xmg.kriging.support import Support
from xmg.model.cross_validation import groups_of, labels_in
from xmg.model.domain_model import DomainModel
from xmg.model.multigaussian import MultiGaussian, cells_and_support, domain_models
from xmg.samples.sample_set import SampleSet
from xmg.search.finder import check_search
from xmg.search.neighbourhood import Search
from xmg.space.cell_fields import on_every_cell
from xmg.space.targets import Cells
from xmg.transforms.contract import BackTransform
from xmg.variography.model import Model, is_lmc

_CELLS = 500  # of each domain, in which searches are compared
_SAMPLES = 1000  # likewise
_CANDIDATES = 2_000_000  # cells, among which those are drawn


def kriging_quality(
    fitted: MultiGaussian,
    target: TargetLike,
    *,
    mask: Masks | None = None,
    block: bool | Lengths | None = None,
    discretisation: int | Sequence[int] | None = None,
    chunks: ChunkSizes = "auto",
) -> xr.Dataset:
    """Each block's slope of regression and kriging efficiency, lazily.

    They are those of ordinary kriging of each variable's normal scores from its own samples, under
    the model's variograms and search, as technical reports quote them (Krige, 1996). They depend
    on where the samples lie, and not on their values.

    Parameters
    ----------
    fitted : MultiGaussian
        The model.
    target : Dataset, DataArray or GeoDataFrame
        A grid or points, with any domains.
    mask : array, mesh or polygons, or a list of them, optional
        As for `MultiGaussian.predict`.
    block : True, float or tuple, optional
        Likewise. The default is points.
    discretisation : int or tuple, optional
        Likewise.
    chunks : "auto", int or mapping, default "auto"
        The cells in a chunk along each dimension. Results do not depend on it.

    Returns
    -------
    Dataset
        `slope_of_regression` of the true value on the estimate, which is 1 without conditional
        bias; and `kriging_efficiency`, the proportion of the blocks' variance that is explained,
        which is negative where the mean would do better. `variable` comes first if there are
        several. After steps such as PPMT those are the factors.

    See Also
    --------
    compare_searches : Their means under several searches.

    Examples
    --------
    >>> samples = xmg.datasets.clustered().samples
    >>> fitted = xmg.MultiGaussian.fit(samples, "gold")
    >>> list(xmg.kriging_quality(fitted, xmg.grid_around(samples, 50), block=True))
    ['slope_of_regression', 'kriging_efficiency']
    """
    instance(fitted, MultiGaussian, "fitted")
    fits = {fit.domain: fit for fit in domain_models(fitted)}
    blocks, support = cells_and_support(fitted, target, mask, block, discretisation)
    first = next(iter(fits.values()))
    SampleSet.of(first.values).check_dimension(blocks.target)
    jobs = {name: _job(fits[name], own) for name, own in supports_of(support, blocks).items()}
    names = list(_models_of_scores(first))
    outputs = dict.fromkeys((SLOPE, EFFICIENCY), ((len(names),), float))
    arrays = blocks.map("quality", jobs, blocks.target.chunks(chunks, len(names)), outputs)
    variables = {name: ((VARIABLE, *blocks.target.dims), array) for name, array in arrays.items()}
    coords = {**blocks.target.coords(blocks.source), VARIABLE: np.array(names, object)}
    result = xr.Dataset(variables, coords)
    result = result if first.several else result.squeeze(VARIABLE, drop=True)
    return labelled(result, ResultRecord(support="point" if support is None else "block"))


def _job(fit: DomainModel, support: Support | None) -> KrigingQuality:
    models = list(_models_of_scores(fit).values())
    samples = fit.conditioning_samples()
    if samples.count != len(models):  # factors were dropped, and every sample has all the rest
        samples = replace(samples, values=np.zeros((len(samples.rows), len(models))))
    samples = replace(samples, limits=None, design=None, precisions=None)
    return KrigingQuality.of(samples, models, fit.search, support, fit.flattening)


def _models_of_scores(fit: DomainModel) -> dict[str, Model]:
    """Each variable's own, which independent factors give as a weighted sum of theirs."""
    direct, names = fit.direct_models, list(map(str, fit.values))
    if not fit.several or list(direct) == names or any(map(is_lmc, fit.models.values())):
        return direct
    form = BackTransform(fit.transform).closed_form()
    if form is None or len(form.matrix) != len(names):
        return direct
    models = {}
    for name, loadings, noise in zip(names, form.matrix**2, np.diag(form.noise)):
        parts = [
            (model, weight) for model, weight in zip(direct.values(), loadings) if weight > 1e-9
        ]
        structures = [
            replace(structure, sill=weight * structure.sill)
            for model, weight in parts
            for structure in model.structures
        ]
        models[name] = Model(structures, noise + sum(w * model.nugget for model, w in parts))
    return models


def compare_searches(
    fitted: MultiGaussian,
    target: TargetLike,
    searches: Mapping[str, Search] | None = None,
    *,
    mask: Masks | None = None,
    block: bool | Lengths | None = None,
    discretisation: int | Sequence[int] | None = None,
) -> pd.DataFrame:
    """A table of what other searches would do, by domain and variable. Nothing is fitted again.

    Parameters
    ----------
    fitted : MultiGaussian
        The model. Its own search is the first, and is named "used".
    target : Dataset, DataArray or GeoDataFrame
        A grid or points, with any domains. A fair share of 500 cells a domain is taken.
    searches : mapping, optional
        Each `Search` by name. The default is the model's own, with a quarter and with twice the
        samples.
    mask : array, mesh or polygons, or a list of them, optional
        As for `MultiGaussian.predict`.
    block : True, float or tuple, optional
        Likewise. The default is points.
    discretisation : int or tuple, optional
        Likewise.

    Returns
    -------
    DataFrame
        The proportion of the cells that get an estimate, and their mean slope of regression and
        kriging efficiency, as in `kriging_quality`. Then the RMSE, and the proportion in the 80%
        interval, of about 1,000 samples in cross-validation.

    Examples
    --------
    >>> samples = xmg.datasets.clustered().samples
    >>> fitted = xmg.MultiGaussian.fit(samples, "gold")
    >>> table = xmg.compare_searches(fitted, xmg.grid_around(samples, 50), {"few": xmg.Search(4)})
    >>> table["search"].tolist(), bool(table["slope"][0] > table["slope"][1])
    (['used', 'few'], True)
    """
    instance(fitted, MultiGaussian, "fitted")
    if searches is not None and not isinstance(searches, Mapping):
        raise InputError('Give searches by name, as in {"small": xmg.Search(12)}.')
    fits = {fit.domain: fit for fit in domain_models(fitted)}
    blocks, support = cells_and_support(fitted, target, mask, block, discretisation)
    rows = []
    with silenced():  # predict gives them
        supports = supports_of(support, blocks)
    for domain, index in _some_cells(blocks).items():
        fit, cells = fits[domain], Cells(blocks.target, blocks.target.everything, index)
        SampleSet.of(fit.values).check_dimension(blocks.target)
        tried = {"used": fit.search, **(_variants(fit.search) if searches is None else searches)}
        for label, search in tried.items():
            instance(search, Search, "Each of searches")
            check_search(search, blocks.target.ndim, "hole" in fit.values.coords)
            heading = {"domain": domain or ALL, "search": label, "max samples": search.max_samples}
            scored = _scores(replace(fit, search=search), supports[domain], cells)
            rows += [{**heading, **row} for row in scored]
    first = ["domain", "variable", "search"]
    table = pd.DataFrame(rows)
    order = table.groupby(first[:2], sort=False).ngroup().argsort(kind="stable")
    return table.iloc[order][[*first, *table.columns.drop(first)]].reset_index(drop=True)


def _variants(search: Search) -> dict[str, Search]:
    most = search.max_samples or 80
    counts = {"fewer": max(most // 4, search.min_samples, 1), "more": min(2 * most, 160)}
    return {label: replace(search, max_samples=count) for label, count in counts.items()}


def _some_cells(blocks: BlockModel) -> dict[str | None, Array]:
    """The flat indices of a fair share of each domain's, ascending."""
    shape = blocks.target.shape
    stride = math.ceil((math.prod(shape) / _CANDIDATES) ** (1 / len(shape)))
    thinning = dict.fromkeys(blocks.target.dims, slice(None, None, stride))
    placed = xr.Variable((), True) if blocks.placed is None else blocks.placed
    codes = xr.Variable((), 0.0) if blocks.domains is None else blocks.domains.field
    fields = (on_every_cell(field, blocks.target).isel(thinning).data for field in (placed, codes))
    is_placed, code = graph.computed(*fields)
    by_domain = {}
    for name in blocks.domain_names:
        wanted = 0.0 if blocks.domains is None else blocks.domains.codes[str(name)]
        positions = np.array(np.nonzero(is_placed & (code == wanted))) * stride
        if positions.size:
            index = np.ravel_multi_index(tuple(positions), shape)
            by_domain[name] = np.sort(np.random.default_rng(0).permutation(index)[:_CELLS])
    if not by_domain:
        raise InputError("No cell is in the mask. Check that it and the grid share coordinates.")
    return by_domain


def _scores(fit: DomainModel, support: Support | None, cells: Cells) -> list[dict[str, object]]:
    """A row for each variable."""
    groups = groups_of(fit, labels_in(fit, fit.choices["by"].value, None), None, None, 0)
    with silenced():
        quality = _job(fit, support)(cells)
        try:
            summary = fit.validate(groups, 0, _SAMPLES)
        except InputError:  # the search reaches no left-out sample
            summary = None
    rows: dict[str, dict[str, object]] = {}
    for number, name in enumerate(_models_of_scores(fit)):
        slope, efficiency = (pd.Series(quality[key][number]) for key in (SLOPE, EFFICIENCY))
        measures = {"slope": slope.mean(), "efficiency": efficiency.mean()}
        rows[name] = {"estimated": efficiency.notna().mean(), **measures}
    for name in map(str, fit.values if summary is not None else ()):
        assert summary is not None
        one = summary.sel({VARIABLE: name}) if VARIABLE in summary.dims else summary
        held = one.coverage.sel(interval=0.8).item()
        rows.setdefault(name, {}).update({"RMSE": one.rmse.item(), "in 80%": held})
    return [{"variable": name, **row} for name, row in rows.items()]
