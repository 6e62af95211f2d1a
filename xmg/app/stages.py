"""The lazy results of a study. Each domain is worked alone, and all land in one grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmg.app import defaults
from xmg.app.modelling import check_model_keys
from xmg.app.recipe import Post
from xmg.app.study import Study
from xmg.core.errors import InputError, warn
from xmg.core.names import VARIABLE
from xmg.core.values import as_dataset
from xmg.kriging.krige import krige
from xmg.post.blocks import block_average
from xmg.post.postmg import postmg
from xmg.post.postmvmg import postmvmg
from xmg.post.postsim import postsim
from xmg.post.sampled import dropped_factors
from xmg.post.tonnage import grade_tonnage
from xmg.simulation.categories import simulate_categories
from xmg.simulation.simulate import simulate
from xmg.transforms.chain import as_chain
from xmg.transforms.normal_score import NormalScore
from xmg.variography.model import Model

DOMAINS = "xmg_domains"


def _masks(study: Study) -> list[Any]:
    if study.domain is None:
        return [study.mask]
    masks = [study.domain == study.codes[str(part.domain)] for part in study.parts]
    return masks if study.mask is None else [mask & study.mask for mask in masks]


def _joined(results: list[Any], domain: xr.DataArray, codes: Mapping[str, float]) -> Any:
    """Each result is empty outside its domain."""
    joined = results[0]
    for result, code in zip(results[1:], list(codes.values())[1:]):
        joined = joined.where(domain.variable != code, result)
    shared = {k: v for k, v in results[0].attrs.items() if k != "xmg_model"}
    models = {
        name: {"code": code, "model": r.attrs.get("xmg_model")}
        for (name, code), r in zip(codes.items(), results)
    }
    joined.attrs = {**shared, DOMAINS: results[0].attrs.get(DOMAINS, models)}
    return joined


def _with_domain(result: xr.Dataset, domain: xr.DataArray) -> xr.Dataset:
    return result.assign(domain=xr.Variable(domain.dims, domain.data, {"long_name": "domain code"}))


def kriged(study: Study) -> xr.Dataset:
    chunks = study.recipe.grid.chunks or "auto"
    results = [
        krige(
            part.scores,
            study.cells,
            part.model,
            study.search,
            mask=mask,
            chunks=chunks,
            **part.kriging,
        )
        for part, mask in zip(study.parts, _masks(study))
    ]
    if study.domain is None:
        return results[0]
    if len({tuple(part.models) for part in study.parts}) > 1:
        raise InputError(
            "The domains' transforms give different factors. Fix their number in the steps."
        )
    return _with_domain(_joined(results, study.domain, study.codes), study.domain)


def post_processed(source: xr.Dataset, transform: Any, options: dict[str, Any]) -> xr.Dataset:
    """`transform` is one for all cells, or a mapping by domain."""
    if isinstance(transform, Mapping):
        codes = {name: entry["code"] for name, entry in source.attrs[DOMAINS].items()}
        inputs = source.drop_vars(["domain", "n_samples"], errors="ignore")
        results = [
            post_processed(inputs.where(source.domain == code), transform[name], options)
            for name, code in codes.items()
        ]
        return _with_domain(_joined(results, source.domain, codes), source.domain)
    single = isinstance(transform, NormalScore)
    for key in set(options) & (
        {"replicates", "seed", "condition", "keep"} if single else {"positions"}
    ):
        raise InputError(
            f"{key} does not apply to {'one variable' if single else 'several variables'}. Remove "
            "it."
        )
    if single and isinstance(options.get("cutoffs"), Mapping):
        raise InputError("With one variable, cutoffs is a plain list. Drop the name.")
    return (postmg if single else postmvmg)(source, transform, **options)


def post_options(section: Post) -> dict[str, Any]:
    return section.given(*(name for name in Post.model_fields if name != "density"))


def _simulation_options(study: Study) -> dict[str, Any]:
    section = study.recipe.simulation
    assert section is not None
    chunks = study.recipe.grid.chunks if section.method == "spectral" else None
    return {**section.given("realizations", "seed", "method"), "chunks": chunks or "auto"}


def realizations(study: Study) -> xr.Dataset:
    """In original units."""
    options, results = _simulation_options(study), []
    options["shared_path"] = study.recipe.simulation and study.recipe.simulation.shared_path
    for number, (part, mask) in enumerate(zip(study.parts, _masks(study))):
        if dropped_factors(as_chain(part.transform)):
            warn(
                "The realizations lack the variance of the factors that PCA dropped. Keep them all."
            )
        own = {
            **options,
            "seed": options["seed"] + number * 2**32,
            "mean": part.kriging.get("mean"),
        }
        results.append(
            part.transform.inverse(
                simulate(part.scores, study.cells, part.model, study.search, mask=mask, **own)
            )
        )
    joined = results[0] if study.domain is None else _joined(results, study.domain, study.codes)
    return as_dataset(joined.rename("simulated"))


def categories(study: Study) -> xr.Dataset:
    recipe, values = study.recipe, study.samples[study.names[0]]
    assert recipe.simulation is not None
    arguments = values, study.cells, recipe.simulation.tree
    options = {
        **_simulation_options(study),
        "weights": study.weights(study.samples),
        "mask": study.mask,
    }
    if not recipe.models and not recipe.model:
        fitted = simulate_categories(*arguments, None, study.search, **options).attrs["xmg_model"]
        for number, data in enumerate(fitted if isinstance(fitted, list) else [fitted], 1):
            recipe.models[f"latent{number}"] = defaults.rounded(Model.from_dict(data)).to_dict()
    keys = [f"latent{number + 1}" for number in range(len(recipe.models))]
    check_model_keys(recipe, set(keys))
    models = [Model.from_dict(recipe.models[key]) for key in keys] or Model.from_dict(
        recipe.model or {}
    )
    result = simulate_categories(*arguments, models, study.search, **options)
    for number, model in enumerate(models if isinstance(models, list) else [models], 1):
        study.note("Model", f"latent{number} {model!r}")
    shares = zip(result.category.values, result.proportion.values)
    study.note("Proportions", ", ".join(f"{name}: {share:.1%}" for name, share in shares))
    return result.drop_vars("prob_category")


def _cutoffs(section: Post) -> list[float]:
    named = section.cutoffs
    return (
        sorted({c for each in named.values() for c in each})
        if isinstance(named, dict)
        else named or []
    )


def simulated_statistics(study: Study, simulated: xr.DataArray) -> xr.Dataset:
    section, block = study.recipe.post, study.recipe.simulation and study.recipe.simulation.block
    return postsim(
        simulated,
        quantiles=section.quantiles,
        cutoffs=_cutoffs(section),
        within=section.within,
        block=block,
    )


def tonnages(study: Study, post: xr.Dataset, simulated: xr.DataArray | None) -> list[xr.Dataset]:
    """At point support, and from the realizations if there are any."""
    if "prob_above" not in post:
        return []
    curves = [grade_tonnage(post, density=study.density, domain=study.domain)]
    if study.domain is not None:
        curves[0] = curves[0].sel(domain=list(study.codes.values()))
    if simulated is not None and study.recipe.simulation:
        block, each = study.recipe.simulation.block, []
        for mask in _masks(study) if study.domain is not None else [None]:
            values, density = (
                simulated if mask is None else simulated.where(mask.variable),
                study.density,
            )
            if block and np.ndim(density):
                inside = values.isel(
                    {d: 0 for d in values.dims if d not in density.dims}, drop=True
                ).notnull()
                density = block_average(density.where(inside.variable), block)
            values = block_average(values, block) if block else values
            each.append(grade_tonnage(values, density=density, cutoffs=_cutoffs(study.recipe.post)))
        curve = each[0] if study.domain is None else xr.concat(each, "domain")
        curves.append(
            curve.where(curves[0].tonnage.notnull().variable) if VARIABLE in curve.dims else curve
        )
    names = {"domain": np.array(list(study.codes), object)} if study.codes else {}
    return [curve.assign_coords(names).compute() for curve in curves]
