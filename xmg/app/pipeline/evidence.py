"""The evidence that a technical report needs, as the plain data that a store carries."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from xmg.app.pipeline.inputs import Inputs
from xmg.app.pipeline.study import VARIABLES, figures
from xmg.app.pipeline.tables import table_record
from xmg.app.recipe.schema import Recipe
from xmg.blockmodel.block_model import BlockModel
from xmg.core.labels import domain_names
from xmg.core.plain_data import Document
from xmg.diagnostics.anisotropy import anisotropies
from xmg.diagnostics.domain_statistics import contact_means, statistics_table
from xmg.diagnostics.neighbourhoods import compare_searches
from xmg.model.multigaussian import MultiGaussian, domain_models
from xmg.resources.totals import category_volumes
from xmg.samples.columns import sample_set

_CONTACTS = 6  # the most that get figures
_FACTORS = 2  # likewise, in each domain


def evidence(recipe: Recipe, inputs: Inputs, fitted: MultiGaussian, deposit: bool) -> Document:
    """Its `tables` join the study's. A deposit gets all; any other job that of its domains."""
    fits = domain_models(fitted)
    record: Document = {"tables": {}}
    if deposit or inputs.domain is not None:
        statistics = statistics_table({fit.domain: (fit.values, fit.weights) for fit in fits})
        record["tables"]["statistics"] = table_record(statistics)
    if inputs.domain is not None:
        samples = sample_set(inputs.samples, inputs.names[:VARIABLES], None, inputs.domain, None)
        if (profile := contact_means(samples)) is not None:
            record["contacts"] = figures(profile.isel(contact=slice(_CONTACTS)))
    if deposit:
        record["anisotropy"] = [
            {
                "domain": fit.domain,
                "factor": factor,
                **{key: figures(gamma) for key, gamma in zip(("map", "axes"), both) if gamma},
            }
            for fit in fits
            for factor, *both in anisotropies(fit, _FACTORS)
        ]
    if deposit and recipe.validation.enabled:
        support = recipe.kriging.given("block", "discretisation")
        record["tables"]["searches"] = table_record(
            compare_searches(fitted, inputs.blocks, **support)
        )
    return record


def logged_record(result: xr.Dataset, blocks: BlockModel, scores: xr.Dataset | None) -> Document:
    """Of domains from the logs: each one's proportions, and any scores of their validation."""
    expected, assigned = category_volumes(result, replace(blocks, domains=None))
    columns = {"domain": domain_names(result.category)}
    if scores is not None:
        columns |= {"logged": scores.logged.values, "share of predictions": scores.expected.values}
    columns |= {
        "share of expected volume": expected / expected.sum(),
        "share of cells": assigned / assigned.sum(),
    }
    names = () if scores is None else ("accuracy", "brier", "brier_of_proportions")
    summary = {name: scores[name].item() for name in names if scores is not None}
    return {"table": table_record(pd.DataFrame(columns)), **summary}
