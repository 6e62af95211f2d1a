"""The automatic choices of declustering, transform and ties, and of the models of categories."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmg.blockmodel.block_model import TargetLike
from xmg.core.checks import Array, Labelled, choice
from xmg.core.errors import InputError, listing, silenced
from xmg.core.metadata import VARIABLE
from xmg.core.plain_data import Record
from xmg.core.quantities import Quantity
from xmg.model.constant_variables import constant_columns
from xmg.samples.decluster import decluster
from xmg.samples.sample_set import SampleSet
from xmg.samples.spacing import nearest_gap
from xmg.simulation.categories import Branches, simulate_categories
from xmg.space.targets import locations
from xmg.transforms.anamorphosis.marginals import Marginals
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.anamorphosis.table_rows import on_atom
from xmg.transforms.chain import Chain, Step
from xmg.variography.model import Model, rounded


class Choice(NamedTuple):
    """`value`, given as the argument of the same name, repeats the choice."""

    value: Any
    reason: str


INEQUALITY = "inequality"
_LARGE_ATOM = 0.1
_WITH_TIES = ("nscore", "ppmt", "stepwise")


def has_large_atom(values: Array) -> bool:
    known = values[~np.isnan(values)]
    counts = np.unique(known[on_atom(known)], return_counts=True)[1]
    return bool(counts.max(initial=0) >= max(_LARGE_ATOM * len(known), 10))


def has_varying_atom(samples: SampleSet) -> bool:
    """In any variable that is not constant there."""
    return any(has_large_atom(column) for column in samples.values.T[~constant_columns(samples)])


def automatic_ties(has_atom: bool, separate: bool, model_given: bool) -> Choice:
    """`separate` says that the scores themselves can be kriged, around one mean."""
    if separate and (has_atom or not model_given):
        return Choice(INEQUALITY, "Samples that share one value are left in no order.")
    if model_given and not has_atom:
        return Choice("spatial", "Samples that share one value are ordered as their surroundings.")
    return Choice("random", "Samples that share one value are put in a random order.")


def automatic_steps(count: int, cokriging: bool, incomplete: bool) -> Choice | None:
    """None where the scores are to be decorrelated."""
    if count == 1:
        return Choice(["nscore"], "A normal score makes one variable Gaussian.")
    if cokriging:
        return Choice(["nscore"], "Cokriging models the correlation between the scores itself.")
    if incomplete:
        return Choice(["nscore"], "Some values are blank or inexact, which MAF cannot take.")
    return None


def decorrelating_steps(modelled: Collection[str], domains: Sequence[xr.Dataset]) -> Choice:
    """`modelled` are the names that models were given for. Such models are for PCA's factors."""
    steps: list[Step] = ["nscore", ("maf", closest_pairs(domains))]
    names_maf = any(re.fullmatch(r"MAF\d+", name) for name in modelled)
    if names_maf or (not modelled and all(_can_fit(values, steps) for values in domains)):
        reason = "Each part can then be estimated alone, with its own smoothness."
        return Choice(steps, reason)
    return Choice(["nscore", "pca"], "PCA gives unrelated parts, which can be estimated alone.")


def closest_pairs(domains: Iterable[Labelled]) -> dict[str, float]:
    """MAF's options for the pairs up to 2.5 times as far apart as nearest neighbours usually are.

    Its own default passes over the closest, and on sparse samples only those show any structure.
    """
    gap = max(nearest_gap(locations(values)[0]) for values in domains)
    return dict.fromkeys(("lag", "tolerance"), float(f"{1.25 * gap:.3g}"))


def _can_fit(values: xr.Dataset, steps: Sequence[Step]) -> bool:
    """MAF needs pairs at its lag, and variables that do not fix one another."""
    try:
        with silenced():
            Chain.fit(values, steps)
    except InputError:
        return False
    return True


def listed_steps(steps: Step | Sequence[Step]) -> list[Any]:
    return list(steps) if isinstance(steps, Sequence) and not isinstance(steps, str) else [steps]


def is_tables(steps: Step | Sequence[Step]) -> bool:
    """Whether the steps are one normal score for each variable, and nothing else."""
    listed = listed_steps(steps)
    return len(listed) == 1 and (_named(listed[0])[0] == "nscore" or bool(_tables(listed[0])))


def starts_with_nscore(steps: Step | Sequence[Step]) -> bool:
    return any(_named(step)[0] == "nscore" for step in listed_steps(steps)[:1])


def ends_linearly(steps: Step | Sequence[Step]) -> bool:
    """Whether all that follows the first step is linear."""
    return all(_named(step)[0] in ("pca", "maf", "linear") for step in listed_steps(steps)[1:])


def with_options(
    steps: Step | Sequence[Step], ties: str, seed: int, tables: Mapping[str, Any]
) -> list[Step]:
    """The steps, with `ties` and `seed` for each that takes scores and has none of its own.

    The options of the `tables` are in original units, so they belong to a first step only.
    """
    if tables and not starts_with_nscore(steps):
        raise InputError(
            f"The options {listing(tables)} are for a first step that fits a normal score, "
            "and there is none. Put them in the options of a step."
        )
    rule = {"ties": "middle" if ties == INEQUALITY else ties, "seed": seed}
    completed: list[Step] = []
    for step in listed_steps(steps):
        name, options = _named(step)
        if name in _WITH_TIES:
            step = name, {**rule, **({} if completed else tables), **options}
        elif fitted := _tables(step):
            step = Marginals(fitted, **rule)  # type: ignore[arg-type]
        completed.append(step)
    return completed


def _named(step: object) -> tuple[str | None, Mapping[str, Any]]:
    """The name and the options of a step that is still to be fitted."""
    match step:
        case str(name):
            return name.lower(), {}
        case [str(name), Mapping() as options]:
            return name.lower(), options
    return None, {}


def _tables(step: Any) -> list[NormalScore]:
    listed = list(step) if isinstance(step, list | tuple) else [step]
    return listed if all(isinstance(table, NormalScore) for table in listed) else []


def has_blanks(values: xr.Dataset) -> bool:
    return any(column.isnull().any() for column in values.values())


def resolve_declustering(
    values: xr.Dataset, options: Mapping[str, Any]
) -> tuple[dict[str, Any], Choice | None]:
    """The options of `decluster` with a size for `cell`; and the choice, if one was needed.

    Variables that are sampled differently each get their own size, by name.
    """
    for key in options:
        choice(key, "An option of weights", ("cell", "offsets", "anisotropy"))
    rule = options.get("cell")
    if isinstance(rule, Mapping) and set(rule) != set(values):
        raise InputError(
            f"Give the declustering cell of each of {listing(values)}, or one for all."
        )
    if rule is not None and not isinstance(rule, str):
        return dict(options), None

    def size(column: xr.DataArray) -> list[float]:
        return decluster(column if rule else _ones(column), **options).attrs["cell"]

    first = next(iter(values.values()))
    several = len(values) > 1 and has_blanks(values)
    sizes = {str(n): size(column) for n, column in values.items()} if several else size(first)
    declustering = {"cell": sizes}
    if "offsets" in options:
        declustering["offsets"] = options["offsets"]
    if rule:
        primary = "each variable" if several else first.name
        return declustering, Choice(declustering, f"That size gives the {rule} mean of {primary}.")
    chosen = Choice(declustering, "That size matches the spacing in the sparsely sampled areas.")
    return declustering, chosen


def sample_weights(values: xr.Dataset, declustering: Mapping[str, Any] | None) -> xr.DataArray:
    """By declustering; or equal, without its options. Along `variable` too, if those differ."""
    everywhere = _ones(values.x)
    if declustering is None:
        return everywhere
    cell = declustering["cell"]
    if not isinstance(cell, Mapping) and (len(values) == 1 or not has_blanks(values)):
        return decluster(everywhere, **declustering)
    cells = cell if isinstance(cell, Mapping) else dict.fromkeys(values, cell)
    by_variable = [
        decluster(_ones(column), **{**declustering, "cell": cells[n]})
        for n, column in values.items()
    ]
    sizes = {str(name): weights.attrs["cell"] for name, weights in zip(values, by_variable)}
    coords = {**everywhere.coords, VARIABLE: np.array(list(values), object)}
    return xr.DataArray(
        np.transpose(by_variable), coords, ("sample", VARIABLE), "weight", {"cell": Record(sizes)}
    )


def _ones(values: xr.DataArray) -> xr.DataArray:
    """NaN where there is no value."""
    ones = xr.ones_like(values, float).where(values.notnull())
    return ones.drop_attrs(deep=False).rename("weight")


def latent_models(
    values: xr.DataArray, target: TargetLike, tree: Branches, **options: Any
) -> list[Model]:
    """Those that `simulate_categories` fits with these arguments, rounded for a recipe."""
    fitted = simulate_categories(values, target, tree, **options).attrs["xmg_model"]
    saved_models = fitted if isinstance(fitted, list) else [fitted]
    return [rounded(Model.from_dict(data)) for data in saved_models]


def category_weights(
    values: xr.DataArray, weights: xr.DataArray | Mapping[str, Any] | None
) -> xr.DataArray:
    """From the weights themselves, or the options of `decluster`, or None for equal ones."""
    if isinstance(weights, xr.DataArray):
        return weights
    table = values.to_dataset()
    declustering = None if weights is None else resolve_declustering(table, weights)[0]
    return sample_weights(table, declustering)


def harmless_floors(samples: xr.Dataset, names: Sequence[str], has_drift: bool) -> dict[str, float]:
    """A `zmin` of 0 for each temperature or height that lies far above it.

    Formats 1 and 2 gave every positive variable that floor. It shapes the whole smoothed table a
    little, so their recipes keep it where it made no number wrong. A drift reaches further.
    """
    deviations = 6 if has_drift else 2
    unbounded = [name for name in names if Quantity.of(samples[name]).bounds.low == -np.inf]
    far = [name for name in unbounded if samples[name].min() > deviations * samples[name].std()]
    return dict.fromkeys(far, 0.0)
