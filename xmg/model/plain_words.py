"""A fitted model's choices and their reasons, as sentences that need no glossary."""

import math
from collections.abc import Iterable, Mapping, Sequence

from xmg.core.quantities import units_of
from xmg.core.round_numbers import amount_text, rounded_text, with_unit
from xmg.model.description import added_variance, and_list, covariates_text, mean_move_text
from xmg.model.domain_model import DomainModel
from xmg.search.neighbourhood import Search
from xmg.space.frames import length_unit_of
from xmg.transforms.anamorphosis.table_rows import FAR_END
from xmg.transforms.contract import table_of
from xmg.variography.model import Model, is_lmc
from xmg.variography.structures import Structure

_GIVEN = "That was given."
_STEPS = {
    "nscore": "are put on a bell-shaped scale, in the same order",
    "pca": "are mixed into unrelated parts (PCA)",
    "maf": "are mixed into unrelated parts, from the smoothest to the most erratic (MAF)",
    **dict.fromkeys(("alr", "clr", "ilr"), "become logarithms of ratios, which keeps their sum"),
}


def lengths_text(lengths: Iterable[float], unit: str | None, digits: int = 3) -> str:
    """Such as "20 x 20 x 5 m"."""
    return with_unit(" x ".join(rounded_text(length, digits) for length in lengths), unit)


def _why(fit: DomainModel, *arguments: str) -> str:
    reasons = [fit.choices[name].reason for name in arguments if name in fit.choices]
    return " ".join(reasons) or _GIVEN


def boxes_text(cell: Sequence[float] | Mapping[str, Sequence[float]], unit: str | None) -> str:
    """How cell declustering weighs the samples."""
    if isinstance(cell, Mapping):
        sizes = and_list(f"{lengths_text(size, unit)} for {name}" for name, size in cell.items())
    else:
        sizes = lengths_text(cell, unit)
    return f"Crowded samples count less: those in one box of {sizes} share its weight."


def on_weights(fit: DomainModel) -> str:
    if (fit.weights.fillna(1) == 1).all():
        means = and_list(
            f"{name} is {amount_text(fit.means_of(str(name))[0], units_of(column))}"
            for name, column in fit.values.items()
        )
        return f"All the samples count alike. The mean of {means}."
    moves = and_list(mean_move_text(fit, str(name)) for name in fit.values)
    cell = fit.weights.attrs.get("cell")
    how = boxes_text(cell, length_unit_of(fit.values)) if cell else "The samples are weighted."
    return f"{how} That moves the mean of {moves}. {_why(fit, 'weights')}"


def on_transform(fit: DomainModel, steps: list[str]) -> str:
    done = (_STEPS.get(step, f"go through {step.upper()}") for step in steps)
    sentences = [f"For estimating, the values {'; then they '.join(done)}. All is then undone."]
    if (table := table_of(fit.transform)) is not None:
        ends = {"below": table.zmin, "above": table.zmax}
        limits = [
            f"{side} {amount_text(limit, table.units)}"
            for (side, limit), score in zip(ends.items(), table.y[[0, -1]])
            if abs(score) < FAR_END
        ]
        sentences.append(
            f"No estimate lies {' or '.join(limits)}." if limits else "Estimates have no bounds."
        )
    # The reason for the blend is its make-up, which the recipe holds.
    reasons = [fit.choices[name].reason for name in ("smooth", "ties") if name in fit.choices]
    if len(steps) > 1 and "steps" in fit.choices:
        reasons.insert(0, fit.choices["steps"].reason)
    if "blend" in fit.choices:
        reasons.append("The scale is bent as far as that suits the samples.")
    return " ".join([*sentences, *reasons])


def on_mean(fit: DomainModel) -> str:
    if fit.scores.drift:
        what = f"The mean follows {covariates_text(fit)}."
    else:
        what = {
            "universal": "There is one mean for all the cells.",
            "simple": "Far from the samples, estimates return to their weighted mean.",
            "ordinary": "Each cell takes its mean from its own neighbours.",
        }[fit.method]
    return f"{what} {_why(fit, 'method', 'shrinkage')}"


def _ranges_text(structure: Structure, unit: str | None) -> str:
    major, *others = (lengths_text([length], unit) for length in structure.range)
    azimuth, dip, rake = (round(angle) for angle in structure.angles)
    if set(others) <= {major}:
        return major
    bearing = f"{major} on a bearing of {azimuth}°"
    if dip or rake:
        return f"{bearing} and a dip of {dip}°, and {and_list(others)} across that"
    vertical = [f"{length} vertically" for length in others[1:]]
    if others[0] == major:
        return and_list([f"{major} in plan", *vertical])
    return and_list([bearing, f"{others[0]} across that", *vertical])


def _fraction(sill: float, model: Model) -> str:
    fraction = sill / model.sill
    return f"{fraction:.0%}" if fraction >= 0.005 else "under 1%" if fraction else "none"


def model_sentence(model: Model, unit: str | None, name: str | None = None) -> str:
    """`unit` is that of lengths."""
    terms = [
        f"{_fraction(part.sill, model)} is shared by places up to {_ranges_text(part, unit)} apart"
        if len(set(part.range)) == 1
        else f"{_fraction(part.sill, model)} is shared over {_ranges_text(part, unit)}"
        for part in model.structures
    ]
    terms.append(f"{_fraction(model.nugget, model)} differs even between neighbours")
    return f"Of the variation{f' of {name}' if name else ''}, {'; '.join(terms)}."


def on_models(fit: DomainModel) -> str:
    direct, first = fit.direct_models, next(iter(fit.models.values()))
    unit = length_unit_of(fit.values)
    if len(direct) > 1 and is_lmc(first):
        nuggets = and_list(
            f"{_fraction(model.nugget, model)} for {name}" for name, model in direct.items()
        )
        ranges = "; and over ".join(_ranges_text(part, unit) for part in first.structures)
        what = [
            "Each variable helps to estimate the others.",
            f"They vary together over {ranges}." if ranges else "Nearness says nothing of them.",
            f"The variation that differs even between neighbours is {nuggets}.",
        ]
    else:
        what = [
            model_sentence(model, unit, name if fit.several else None)
            for name, model in direct.items()
        ]
    return " ".join([*what, _why(fit, "model")])


def on_variance(fit: DomainModel) -> str:
    sentences = ["The uncertainty follows from that pattern everywhere."]
    if fit.local.prior_weight < math.inf:
        sentences = ["The uncertainty differs from place to place.", _why(fit, "local_variance")]
    elif "local_variance" in fit.choices:
        sentences.append("The errors at left-out samples show no need to vary it by place.")
    if fit.local.tail_weight is not None:
        added = added_variance(fit)
        raised = f", and the variance is raised by {added:.0%}" if added >= 0.005 else ""
        sentences += [f"Extreme values get more room{raised}.", _why(fit, "heavy_tails")]
    return " ".join(sentences)


def search_sentence(search: Search, unit: str | None) -> str:
    most = f"its {search.max_samples} nearest samples" if search.max_samples else "all the samples"
    if search.radius:
        radii = search.radius if isinstance(search.radius, Sequence) else [search.radius]
        most += f" within {lengths_text(radii, unit)}"
    limits = {"from any one direction": search.max_per_octant, "from a hole": search.max_per_hole}
    if rules := [f"{count} {where}" for where, count in limits.items() if count]:
        most += f", and at most {and_list(rules)}"
    least = f" With fewer than {search.min_samples} it stays empty." if search.min_samples else ""
    return f"Each cell uses {most}.{least}"


def on_search(fit: DomainModel) -> str:
    return f"{search_sentence(fit.search, length_unit_of(fit.values))} {_why(fit, 'search')}"
