"""What a job finds out about its stored results, as plain data for its report."""

import base64
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmg.core.names import DOMAIN
from xmg.core.plain_data import packed
from xmg.space.domains import Domains
from xmg.workflow.checks import nearest_swaths
from xmg.workflow.effects import covariate_effects
from xmg.workflow.multigaussian import MultiGaussian, parts_of
from xmg.workflow.reach import far_cells
from xmg.workflow.reproduction import reproduction

SWATH_CELLS = 250_000
VARIABLES = 8  # the most that get figures


def findings(
    post: xr.Dataset, simulated: xr.DataArray | None, fitted: MultiGaussian, deposit: bool
) -> dict[str, Any]:
    record = {
        "far": _packed_marks(far_cells(post, fitted)),
        "effects": [
            {
                "domain": part.domain,
                "covariate": name,
                "data": packed(own.to_dataset(name="typical")),
            }
            for part in parts_of(fitted)
            for name, own in covariate_effects(part).items()
        ],
        "reproduction": [] if simulated is None else list(_reproduced(post, simulated, fitted)),
    }
    if deposit:
        record["nearest"] = packed(nearest_swaths(post, fitted, SWATH_CELLS))
    return record


def _reproduced(
    post: xr.Dataset, simulated: xr.DataArray, fitted: MultiGaussian
) -> Iterator[dict[str, Any]]:
    domains = Domains.of_result(post) if DOMAIN in post else None
    for part in parts_of(fitted):
        own = simulated if domains is None else simulated.where(domains.inside(str(part.domain)))
        for name in list(map(str, part.values))[:VARIABLES]:
            if (found := reproduction(own, part, name)) is not None:
                yield {"domain": part.domain, "variable": name, "data": packed(found)}


def _packed_marks(marks: xr.DataArray) -> dict[str, Any]:
    bits = zlib.compress(np.packbits(marks.values).tobytes())
    axes = [[dim, marks[dim].values.tolist()] for dim in marks.dims]
    return {"axes": axes, "bits": base64.b64encode(bits).decode(), "spacing": marks.spacing}


def far_marks(study: Mapping[str, Any]) -> xr.DataArray | None:
    """What `far_cells` gave, if the record has it."""
    if "far" not in study:
        return None
    record = study["far"]
    axes = dict(record["axes"])
    shape = tuple(map(len, axes.values()))
    bits = np.frombuffer(zlib.decompress(base64.b64decode(record["bits"])), np.uint8)
    marks = np.unpackbits(bits, count=int(np.prod(shape))).reshape(shape).astype(bool)
    return xr.DataArray(marks, axes, list(axes), attrs={"spacing": record["spacing"]})
