"""The density of each cell, kriged from its measurements."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel, TargetLike
from xmg.blockmodel.boundaries import Masks
from xmg.core.checks import Array, ChunkSizes, instance
from xmg.core.errors import InputError, advice, listing, silenced, warn
from xmg.core.labels import ByDomain
from xmg.core.metadata import DENSITY
from xmg.core.plain_data import Record
from xmg.geometry.flattening import flattened
from xmg.geometry.followed_surfaces import Follow, Followed, flattening_of, followed_by_domain
from xmg.kriging.conditioning_data import ConditioningData
from xmg.kriging.krige import Kriger, as_jobs, output_dims
from xmg.kriging.plan import KrigingPlan
from xmg.model.selection import likeliest_model
from xmg.model.variogram_models import OTHERS
from xmg.samples.columns import sample_set, sample_table
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import thinned
from xmg.search.neighbourhood import Search
from xmg.space.targets import Cells
from xmg.variography.model import Model

_FEWEST = 20  # measurements, below which a domain gets their mean
_MODELLED = 1500  # that a model is fitted to
_NEIGHBOURS = 24
_PER_HOLE = 8
_STRAY = 3.0  # a ratio to the median, beyond which a density is probably a mistake


def estimate_density(
    samples: xr.Dataset,
    value: str,
    target: TargetLike,
    *,
    domain: str | None = None,
    follow: Follow | None = None,
    mask: Masks | None = None,
    model: Model | Mapping[str, Model] | None = None,
    chunks: ChunkSizes = "auto",
) -> xr.DataArray:
    """The density at each cell's centre, lazily, by kriging its measurements in each domain.

    Far from them it returns to the domain's mean, and it never leaves their range. A domain with
    under 20 measurements gets their mean, and one with none that of all, with a warning.

    Parameters
    ----------
    samples : Dataset
        Rows with no measurement are passed over.
    value : str
        The column of densities, such as "SG".
    target : Dataset, DataArray or GeoDataFrame
        A grid or points, with any domains.
    domain : str, optional
        The samples' column of domains, as for `MultiGaussian.fit`.
    follow : mesh, DataArray, "intercepts", or a mapping of them by domain, optional
        Likewise.
    mask : array, mesh or polygons, or a list of them, optional
        The cells to estimate; the others are NaN.
    model : Model, or a mapping of them by domain, optional
        The variogram model. By default it is the likeliest, and is then in the result's attribute
        ``xmg_model``, by domain.
    chunks : "auto", int or mapping, default "auto"
        The cells in a chunk along each dimension. Results do not depend on it.

    Returns
    -------
    DataArray
        In the unit of the measurements: the `density` of `block_model`, `resource_table` and
        `MultiGaussian.aggregate`. Totals take it as known.

    Examples
    --------
    >>> samples = xmg.datasets.clustered().samples
    >>> samples["SG"] = 2.6 + samples.x / 5000
    >>> density = xmg.estimate_density(samples, "SG", xmg.grid_around(samples, 100))
    >>> round(float(density.mean()), 1)
    2.7
    """
    instance(value, str, "value")
    measured = sample_set(samples, [value], None, domain, None).merged("mean")
    _check(measured.values[:, 0], value)
    blocks = BlockModel.of(target, samples, mask, domain)
    measured.check_coverage(blocks.target)
    with silenced():  # of samples with no domain, which the fit of the grades gives
        by_domain = measured.by_domain()
    followed = followed_by_domain(follow, [*blocks.domain_names, *by_domain])
    given = ByDomain(model if isinstance(model, Mapping) else {OTHERS: model} if model else {})
    if lacking := [name for name in blocks.domain_names if name not in by_domain]:
        warn(
            f"{value} was not measured in the domain {listing(lacking)}, which gets the mean of "
            f"all the others, {measured.values.mean():.4g}. Measure it, or give each domain's."
        )
    jobs, models = {}, {}
    for name in blocks.domain_names:
        own = by_domain.get(name, measured)
        jobs[name] = _Density.constant(own)
        if name in by_domain and len(own.rows) >= _FEWEST and np.ptp(own.values):
            chosen = given.get(name or OTHERS, given.get(OTHERS))
            kriger = _kriger(own, followed.get(name), chosen, blocks)
            jobs[name] = replace(jobs[name], kriger=kriger)
            models[name or OTHERS] = kriger.plan.models[0].to_dict()
    lazy = blocks.map(DENSITY, jobs, blocks.target.chunks(chunks), {DENSITY: ((), float)})[DENSITY]
    attrs = {"long_name": DENSITY, "xmg_model": Record(models)}
    attrs |= {key: entry for key, entry in samples[value].attrs.items() if key == "units"}
    return xr.DataArray(
        lazy, blocks.target.coords(blocks.source), blocks.target.dims, DENSITY, attrs
    )


def _check(densities: Array, name: str) -> None:
    if (least := float(densities.min())) <= 0:
        remedy = advice("Blank it, or read the table with {missing}.", missing={name: least})
        raise InputError(f"{name} holds {least:g}, which is no density. ", remedy)
    median = np.median(densities)
    if (strays := densities[np.abs(np.log(densities / median)) > np.log(_STRAY)]).size:
        warn(
            f"{name} is typically {median:.3g}, but also holds {listing(strays.tolist(), 3)}, "
            "which changes the tonnage around it. Check for a code or a wrong unit."
        )


def _kriger(
    samples: SampleSet, followed: Followed | None, model: Model | None, blocks: BlockModel
) -> Kriger:
    flattening = flattening_of(followed, samples)
    (values,) = flattened(sample_table(samples), flattening).values()
    if model is None:
        some = ConditioningData.of(thinned(values, _MODELLED), [], None)
        model = likeliest_model(some.samples, some.drift, 0.0, 0, structures=["exponential"])
    search = Search(_NEIGHBOURS, max_per_hole=None if samples.holes is None else _PER_HOLE)
    plan = KrigingPlan.of(ConditioningData.of(values, [], None), model, search, "simple", None)
    kriger = Kriger(plan, flattening=flattening)
    return as_jobs({None: kriger}, replace(blocks, domains=None), output_dims(False, False))[0][
        None
    ]


@dataclass(frozen=True)
class _Density:
    """A job, for one domain."""

    mean: float
    bounds: tuple[float, float]
    kriger: Kriger | None = None

    @classmethod
    def constant(cls, samples: SampleSet) -> "_Density":
        values = samples.values
        return cls(float(values.mean()), (float(values.min()), float(values.max())))

    def __call__(self, cells: Cells) -> dict[str, Array]:
        if self.kriger is None:
            return {DENSITY: np.full(cells.count, self.mean)}
        return {DENSITY: np.clip(self.kriger(cells)["kriging_mean"], *self.bounds)}
