"""Back-transforms the cells of each domain through that domain's own transform."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from xmg.blockmodel.domains import Domains
from xmg.core.errors import InputError, listing
from xmg.core.names import DOMAIN, INFORMATION
from xmg.core.records import with_records
from xmg.core.types import Labelled
from xmg.core.values import as_dataset
from xmg.transforms.base import Transform
from xmg.transforms.contract import TransformLike, transform_of


def _domains_in(result: Labelled, transforms: Mapping[str, Transform]) -> Domains:
    domains = Domains.of_result(result)
    if lacking := [name for name in domains.codes if name not in transforms]:
        raise InputError(
            f"There is no transform for the domain {listing(lacking)}, only for "
            f"{listing(transforms)}. Use the fitted model that gave these results."
        )
    return domains


def by_domain(
    statistics: Callable[[xr.Dataset, Any], xr.Dataset], kriged: xr.Dataset, given: TransformLike
) -> xr.Dataset:
    """``statistics(kriged, transform)``: for all the cells, or for each domain in turn."""
    transform = transform_of(given)
    kriged = with_records(as_dataset(kriged) if isinstance(kriged, xr.Dataset) else kriged)
    if not isinstance(transform, Mapping):
        return statistics(kriged, transform).assign(_information(kriged))
    domains = _domains_in(kriged, transform)
    inputs = kriged.drop_vars([DOMAIN, "n_samples", *INFORMATION], errors="ignore")
    results = {
        name: statistics(domains.part_of(inputs, name), transform[name]) for name in domains.codes
    }
    return domains.labelled(domains.joined(results)).assign(_information(kriged))


def _information(kriged: xr.Dataset) -> dict[str, xr.Variable]:
    present = [name for name in INFORMATION if name in kriged.data_vars]
    return {name: kriged[name].variable.drop_encoding() for name in present}


def backtransform(scores: xr.DataArray, given: TransformLike) -> xr.DataArray:
    """Scores to values. With domains, the scores need their `domain` as a coordinate."""
    transform = transform_of(given)
    if not isinstance(transform, Mapping):
        return transform.inverse(scores)
    domains = _domains_in(scores, transform)
    return domains.joined(
        {
            name: transform[name].inverse(scores.where(domains.inside(name)))
            for name in domains.codes
        }
    )
