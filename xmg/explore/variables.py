"""Each variable's distributions in the cells that a page holds."""

import base64
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from xmg.blockmodel.domains import Domains
from xmg.core.checks import Array, Numbers
from xmg.core.metadata import VARIABLE, ResultRecord, variable_names
from xmg.core.plain_data import Document
from xmg.core.quantities import units_of
from xmg.post.kriged import is_blocks
from xmg.post.multivariate.joint import MarginalScore, marginal_scores
from xmg.post.statistics import local_statistics, transforms_by_domain
from xmg.post.univariate.conditional import Mixture
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.anamorphosis.table_rows import telling_rows
from xmg.transforms.base import Transform
from xmg.transforms.contract import BackTransform, Transforms, curve_of

# How far beyond the end of a table its tail is sampled. A power tail may start upright.
_TAIL = np.append(np.geomspace(1e-6, 0.018, 25), np.linspace(0.14, 3, 260) ** 2)


def encoded(array: ArrayLike, dtype: str = "f4") -> dict[str, str]:
    data = np.ascontiguousarray(array, f"<{dtype}").tobytes()
    return {"type": dtype, "base64": base64.b64encode(data).decode()}


def table_data(table: NormalScore, mixture: Mixture, rows: int) -> Document:
    """Straight lines through about so many rows at most, and then through points on the tails."""
    scores, values = curve_of(table).rows[:-1, :2].T
    kept = telling_rows(scores, values, rows)
    low, high = scores[0] - _TAIL[::-1], scores[-1] + _TAIL
    knots = np.concatenate([low, scores[kept], high])
    at_knots = np.concatenate([table.inverse(low), values[kept], table.inverse(high)])
    curve = {"scores": encoded(knots, "f8"), "values": encoded(at_knots, "f8")}
    return {**curve, "shares": mixture.weights, "ratios": mixture.ratios}


LEVELS = np.linspace(-3, 3, 25)  # as scores: the quantiles that stand in where no table serves
_ROWS = 100_000  # of all the tables together
_ROWS_EACH = 12_000
_FOR_SCALES = 1000  # cells of a domain


class DomainCells(NamedTuple):
    """The cells of one domain, or all of them."""

    name: str | None
    cells: Array  # their numbers
    kriged: xr.Dataset  # along `cell`
    transform: Transform


def cells_of_domains(kriged: xr.Dataset, transform: Transforms) -> Iterator[DomainCells]:
    """Of estimated cells in memory, along `cell`."""
    if not isinstance(transform, Mapping):
        yield DomainCells(None, np.arange(kriged.sizes["cell"]), kriged, transform)
        return
    domains = Domains.of_result(kriged)
    for name in domains.codes:
        inside = domains.inside(name).values
        record = ResultRecord.of(kriged).in_domain(name).attrs()
        in_domain = kriged.isel(cell=inside).assign_attrs(record)
        yield DomainCells(name, np.flatnonzero(inside), in_domain, transform[name])


def has_marginal_tables(transform: Transforms) -> bool:
    forms = (BackTransform(step).closed_form() for step in transforms_by_domain(transform))
    return all(form is not None and form.tables for form in forms)


def variables_data(parts: list[DomainCells], size: int, tabled: bool) -> list[Document]:
    """For `size` cells. With tables a cell needs its score; without, a row of quantiles."""
    posts = [_statistics(part, () if tabled else ndtr(LEVELS)) for part in parts]
    scores = [marginal_scores(part.kriged, part.transform) or [] for part in parts if tabled]
    some = [_statistics(_some_cells(part), [0.1, 0.5, 0.9]) for part in parts]
    names = _names(posts[0])
    rows = min(_ROWS // (len(parts) * len(names)), _ROWS_EACH)

    def joined(pieces: list[Array]) -> Array:
        whole = np.full((size, *pieces[0].shape[1:]), np.nan)
        for part, piece in zip(parts, pieces):
            whole[part.cells] = piece
        return whole

    variables = []
    for index, name in enumerate(names):
        of_domains = [post.isel({VARIABLE: index}) for post in posts]
        mean = joined([post.local_mean.values for post in of_domains])
        sd = joined([post.local_variance.values for post in of_domains]) ** 0.5
        low, median, high = np.hstack([post.local_quantile.values[index] for post in some])
        scales = {"mean": _span(mean, mean), "sd": _span(sd, sd), "quantile": _span(low, high)}
        variable: Document = {"name": name, "units": units_of(of_domains[0].local_mean)}
        variable.update(mean=encoded(mean), sd=encoded(sd), scales=scales)
        variable["cutoff"] = float(f"{np.median(median):.2g}")
        if not tabled:
            quantiles = joined([post.local_quantile.values.T for post in of_domains])
            sampled = {**variable, "levels": LEVELS.tolist(), "quantiles": encoded(quantiles)}
            variables.append(sampled)
            continue
        of_variable = [domain_scores[index] for domain_scores in scores]
        variable["tables"] = [_table(*pair, rows) for pair in zip(parts, of_variable)]
        variable["score"] = encoded(joined([score.mean for score in of_variable]))
        variable["spread"] = encoded(joined([score.variance**0.5 for score in of_variable]))
        if is_blocks(parts[0].kriged):
            variable["blur"] = encoded(joined([score.dispersion**0.5 for score in of_variable]))
        variables.append(variable)
    return variables


def _table(part: DomainCells, score: MarginalScore, rows: int) -> Document:
    return table_data(score.table, Mixture.of_record(ResultRecord.of(part.kriged)), rows)


def _some_cells(part: DomainCells) -> DomainCells:
    chosen = np.random.default_rng(0).permutation(len(part.cells))[:_FOR_SCALES]
    return part._replace(kriged=part.kriged.isel(cell=chosen))


def _statistics(part: DomainCells, quantiles: Numbers) -> xr.Dataset:
    post = local_statistics(part.kriged, part.transform, quantiles=quantiles)
    if VARIABLE not in post.dims:
        post = post.expand_dims({VARIABLE: variable_names(post)})
    return post.transpose(VARIABLE, ..., "cell")


def _names(post: xr.Dataset) -> list[str]:
    return list(map(str, post[VARIABLE].values))


def _span(lows: Array, highs: Array) -> list[float]:
    """For colours, which a few extremes must not use up."""
    low, high = float(np.nanquantile(lows, 0.01)), float(np.nanquantile(highs, 0.99))
    return [low, high if high > low else low + (abs(low) or 1)]
