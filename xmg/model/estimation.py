"""Kriging and simulation of all the domains of a fitted model, onto one block model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import BlockModel
from xmg.core.metadata import ResultRecord
from xmg.core.names import VARIABLE
from xmg.core.types import ChunkSizes
from xmg.kriging.krige import VARIANCE_SCALE, kriging, map_krigers
from xmg.kriging.support import Support
from xmg.model.domain_model import DomainModel
from xmg.post.domains import backtransform
from xmg.search.information import information_attrs
from xmg.simulation.realizations import realizations_of
from xmg.simulation.simulator import Simulator

_SEEDS_A_DOMAIN = 2**32  # so that no two domains draw the same numbers


def _in_target(models: Sequence[DomainModel], blocks: BlockModel) -> dict[str | None, DomainModel]:
    by_domain = {model.domain: model for model in models}
    return {domain: by_domain[domain] for domain in blocks.domain_names}


def krige_domains(
    models: Sequence[DomainModel], blocks: BlockModel, support: Support | None, chunks: ChunkSizes,
    information: bool | None,
) -> xr.Dataset:  # fmt: skip
    by_domain = _in_target(models, blocks)
    krigers = {}
    for domain, model in by_domain.items():
        krigers[domain], samples = model.kriger(blocks.target, support)
    kriged = kriging(krigers, samples, blocks, chunks)
    if not (samples.holes is not None if information is None else information):
        return kriged
    jobs = {domain: model.information() for domain, model in by_domain.items()}
    chunking = kriged.kriging_mean.data.chunks[-len(blocks.target.dims) :]
    arrays = blocks.map("information", jobs, chunking, next(iter(jobs.values())).outputs)
    dims = blocks.target.dims
    return kriged.assign(
        {
            name: (dims, array, information_attrs(name, blocks.source))
            for name, array in arrays.items()
        }
    )


def simulate_domains(
    models: Sequence[DomainModel], blocks: BlockModel, simulator: Simulator, dual: bool
) -> xr.DataArray:
    """In original units.

    A domain's seed follows its place in `models`, whatever the target holds.
    """
    seeds = {
        model.domain: simulator.seed + number * _SEEDS_A_DOMAIN
        for number, model in enumerate(models)
    }
    by_domain = _in_target(models, blocks)
    simulations = {
        domain: model.simulation(replace(simulator, seed=seeds[domain]), dual)
        for domain, model in by_domain.items()
    }
    scores = realizations_of(simulations, blocks)
    record = ResultRecord.of(scores)
    scores.attrs.update(
        replace(record, simulation={**record.simulation, "seed": simulator.seed}).attrs()
    )
    if rescalers := {
        domain: job for domain, model in by_domain.items() if (job := model.rescaler())
    }:
        outputs = dict.fromkeys(
            ("kriging_mean", VARIANCE_SCALE), (VARIABLE,) if VARIABLE in scores.dims else ()
        )
        mean, scale = map_krigers(rescalers, blocks, simulator.chunks[1:], outputs).values()
        change = (scores.data - np.nan_to_num(mean)) * np.nan_to_num(scale**0.5 - 1)
        scores = scores.copy(deep=False, data=scores.data + change)
    if blocks.domains is None:
        return models[0].transform.inverse(scores)
    transforms = {str(domain): model.transform for domain, model in by_domain.items()}
    return backtransform(scores, transforms, blocks.domains)
