"""What the explorer shows beside the cells' distributions, and how a fitted model gives it."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.blockmodel.densities import Density, carried_density
from xmg.blockmodel.domains import Domains
from xmg.core.checks import Labelled
from xmg.core.errors import InputError
from xmg.core.labels import with_names
from xmg.core.metadata import CLASS, DOMAIN, TIME, ZONE
from xmg.core.values import as_dataset
from xmg.diagnostics.extrapolation import extrapolated_cells, extrapolated_covariates
from xmg.diagnostics.series import SERIES_SAMPLES, sample_rows
from xmg.model.multigaussian import MultiGaussian, domain_models, series_model
from xmg.post.equivalent import CutoffOn
from xmg.post.statistics import local_statistics
from xmg.resources.between_cutoffs import filled_in
from xmg.resources.fine_curves import FineCurves
from xmg.resources.reporting_units import ReportingUnits
from xmg.resources.zones import Zones, ZonesLike
from xmg.space.targets import Target
from xmg.transforms.contract import TransformLike


class Evidence(NamedTuple):
    """A transform alone says nothing of the samples."""

    samples: xr.Dataset | None = None  # with each one's `domain`, if there are domains
    total: int = 0  # how many there are, where `samples` are some
    far: xr.DataArray | None = None  # as from `extrapolated_cells`
    beyond: xr.DataArray | None = None  # as from `extrapolated_covariates`
    labels: Mapping[str, xr.DataArray] = MappingProxyType({})  # named codes of classes and zones
    curves: Sequence[xr.Dataset] = ()  # as from `filled_in`
    cutoffs: Mapping[str, float] = MappingProxyType({})  # to start with, by variable
    from_degrees: bool = False  # whether the samples came as longitude and latitude


class Request(NamedTuple):
    """The options of ``ds.mg.explore``."""

    target: Labelled | None = None
    density: Density | None = None
    classes: xr.DataArray | None = None
    zones: ZonesLike | None = None
    cutoff_on: CutoffOn | None = None
    totals: bool = False


def joined_samples(by_domain: Mapping[str | None, xr.Dataset]) -> xr.Dataset:
    labelled = [
        samples.assign_coords({DOMAIN: ("sample", [name or ""] * samples.sizes["sample"])})
        for name, samples in by_domain.items()
    ]
    return xr.concat(labelled, "sample")


def evidence_of(kriged: xr.Dataset, fitted: TransformLike, request: Request) -> Evidence:
    cells = kriged.isel({TIME: -1}, missing_dims="ignore")
    labels = {}
    if request.classes is not None:
        by_class = Domains.of_labels(request.classes, cells, CLASS, keep=True)
        codes = (by_class.positions().astype(int) + 1) % (len(by_class.codes) + 1)
        array = xr.DataArray(codes, Target.of(cells).coords(cells))
        labels[CLASS] = with_names(array, list(by_class.codes))
    if request.zones is not None:
        blocks = BlockModel.of_result(cells if request.target is None else request.target)
        labels[ZONE] = Zones.of(request.zones, blocks).on_a_map(blocks)
    evidence = Evidence(labels=labels, curves=_curves(kriged, fitted, request))
    if not isinstance(fitted, MultiGaussian):
        return evidence
    if (series := series_model(fitted)) is not None:
        samples = sample_rows(series, SERIES_SAMPLES, latest=True)
        total = int(series.observed.present.sum())
    else:
        samples = joined_samples({fit.domain: fit.values for fit in domain_models(fitted)})
        total = samples.sizes["sample"]
    return evidence._replace(
        samples=samples,
        total=total,
        far=extrapolated_cells(kriged, fitted),
        beyond=extrapolated_covariates(kriged, fitted, _on_cells_of(cells, request.target)),
        from_degrees="longitude" in samples.coords,
    )


def _on_cells_of(cells: xr.Dataset, target: Labelled | None) -> xr.Dataset:
    if target is None:
        return cells
    try:
        return as_dataset(target).sel({dim: cells[dim].values for dim in Target.of(cells).dims})
    except KeyError:
        raise InputError(
            "target lacks some of the kriged cells. Give what they were kriged onto."
        ) from None


def _curves(kriged: xr.Dataset, fitted: TransformLike, request: Request) -> list[xr.Dataset]:
    density = carried_density(kriged) if request.density is None else request.density
    is_asked = request.totals or request.density is not None or request.cutoff_on is not None
    if not is_asked:
        return []
    if TIME in kriged.dims:
        raise InputError("The explorer has totals of one time only. Select one.")
    options = {} if request.cutoff_on is None else {"cutoff_on": request.cutoff_on}
    post = local_statistics(kriged if kriged.chunks else kriged.chunk(), fitted, **options)
    blocks = BlockModel.of_result(post, None, post.get(DOMAIN)).with_metric_density(density)
    units = ReportingUnits.of(post, blocks, None, None)
    curves = FineCurves(kriged, fitted, post, options, units).of_cells(
        blocks, request.classes, None
    )
    return [filled_in(curve, fitted) for curve in curves]
