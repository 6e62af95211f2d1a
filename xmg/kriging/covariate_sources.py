"""Where covariates come from: a column of the samples and a variable of the target, or a raster."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import xarray as xr

from xmg.core.checks import Labelled
from xmg.core.values import as_dataset
from xmg.kriging.drift import drift_names
from xmg.space.rasters import checked_raster, read_raster

Covariates: TypeAlias = Sequence[str] | Mapping[str, xr.DataArray | None]


def covariate_rasters(
    covariates: object, time: str | None = None
) -> dict[str, xr.DataArray | None]:
    """Each covariate's raster; None for a column."""
    if not isinstance(covariates, Mapping):
        return dict.fromkeys(drift_names(covariates, "covariates"))
    return {
        name: None if covariates[name] is None else checked_raster(covariates[name], name, time)
        for name in drift_names(list(covariates), "covariates")
    }


def with_rasters(target: Labelled, rasters: Mapping[str, xr.DataArray | None]) -> Labelled:
    """With each one read in its cells, as a variable."""
    read = {
        name: read_raster(raster, target) for name, raster in rasters.items() if raster is not None
    }
    if not read:
        return target
    cells = target if isinstance(target, xr.Dataset) else as_dataset(target)
    return cells.drop_vars(list(read), errors="ignore").assign(read)
