"""The automatic model of one variable: the likeliest of a few ever wider families."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xmg.core.errors import InputError
from xmg.kriging.likelihood.maximum_likelihood import Fit, Likelihood
from xmg.kriging.observations import Observations
from xmg.samples.sample_set import SampleSet
from xmg.variography.family import Family
from xmg.variography.fitting import structure_kinds
from xmg.variography.least_squares import Freedom
from xmg.variography.model import Model, rounded
from xmg.variography.structures import Exponential, Matern, Structure

_PLAIN = (Exponential(1, 1),)
_NESTED = (Matern(1, 1), Exponential(1, 1))
_PRICE = 3.0  # what a tilt, a second structure or any structure at all must add to the likelihood
_NEGLIGIBLE = 1e-3  # a share of the sill
_ENOUGH = 50  # samples, from which no sign of structure means that there is none
_ROUNDS = 30


def likeliest_model(
    samples: SampleSet,
    mean: float,
    seed: int,
    structures: str | Sequence[str] | None = None,
    anisotropy: bool | None = None,
) -> Model:
    """The samples hold one variable. With a drift among them, `mean` is 0."""
    kinds = None if structures is None else tuple(k(1, 1) for k in structure_kinds(structures))
    search = _Search.of(samples, mean, seed)
    fit = search.first_fit()
    if anisotropy is not False:
        fit = search.oriented(fit)
    likelihood = search.likelihood(fit)
    if search.observed.limited.size:
        fit, likelihood = search.with_inequalities(_of_kinds(fit, kinds), likelihood)
    elif kinds is not None:
        fit = _best_range(_of_kinds(fit, kinds), likelihood)
    else:
        fit = fit.improved(likelihood)
        nested = _of_kinds(fit, _NESTED).improved(likelihood)
        fit = nested if nested.cost(likelihood) + _PRICE < fit.cost(likelihood) else fit
    model = fit.converged(likelihood).model
    if kinds is None and len(samples.rows) >= _ENOUGH:
        model = _pure_nugget(model, likelihood) or model
    return _tidied(model)


@dataclass(frozen=True)
class _Search:
    observed: Observations
    family: Family
    seed: int

    @classmethod
    def of(cls, samples: SampleSet, mean: float, seed: int) -> "_Search":
        terms = 0 if samples.design is None else samples.design.shape[1]
        if len(samples.rows) < terms + 3:
            raise InputError(
                f"{samples.label} has too few samples to fit a model to: {len(samples.rows)}. "
                "Give the model, or fewer covariates."
            )
        censored = samples.limits is not None and not np.isnan(samples.limits).all()
        variance = 1.0 if censored else float(samples.values.var())  # limits are on normal scores
        length = float(np.linalg.norm(samples.points.std(axis=0)))
        freedom = Freedom(vertical=samples.ndim == 3)
        family = Family(_PLAIN, freedom, samples.ndim, variance, length, censored and not terms)
        start = family.model(family.start(0.3, np.zeros(1)))
        observed = Observations.of(samples, [0], start, np.array([mean]))
        if observed.limited.size:
            observed = replace(observed, model=Model([], variance)).started()
        return cls(observed, family, seed)

    def likelihood(self, fit: Fit) -> Likelihood:
        return Likelihood.of(self.observed, fit.model, self.seed)

    def first_fit(self) -> Fit:
        """Of one structure that is round in plan, from the best of a grid of starts."""
        family = self.family
        likelihood = Likelihood.of(self.observed, Model([], 1.0), self.seed)
        starts = [
            Fit(family, family.start(nugget, np.array([length]), vertical))
            for nugget in (0.05, 0.4)
            for length in (-6.0, -4.5, -3.0, -1.5, 0.0, 1.5)
            for vertical in ((0.0, -1.5, -3.0) if family.freedom.vertical else (0.0,))
        ]
        return min(starts, key=lambda fit: fit.cost(likelihood)).improved(likelihood)

    def oriented(self, fit: Fit) -> Fit:
        """Elongated in plan; and in 3D tilted too, if that pays."""
        freedom = fit.family.freedom._replace(plan=True)
        level = Fit(*fit.family.widened(fit.numbers, freedom))
        likelihood = self.likelihood(level)
        level = level.improved(likelihood)
        if not freedom.vertical:
            return level
        family, numbers = level.family.widened(level.numbers, freedom._replace(tilt=True))
        starts = [Fit(family, tilt) for tilt in family.tilted(numbers)]
        others = min(starts[1:], key=lambda start: start.cost(likelihood))
        trials = [start.improved(likelihood) for start in (starts[0], others)]
        tilted = min(trials, key=lambda trial: trial.cost(likelihood))
        return tilted if tilted.cost(likelihood) + _PRICE < level.cost(likelihood) else level

    def with_inequalities(self, fit: Fit, likelihood: Likelihood) -> tuple[Fit, Likelihood]:
        """Stand-ins and model in turn. Once both rest, that is the likelihood's own optimum."""
        observed = self.observed
        for _ in range(_ROUNDS):
            observed = replace(observed, model=fit.model).propagated(sweeps=6)
            likelihood = likelihood.of_data(observed)
            before, fit = fit, fit.improved(likelihood, steps=3)
            if np.abs(fit.numbers - before.numbers).max() < 0.01:
                break
        return fit, likelihood


def _of_kinds(fit: Fit, kinds: tuple[Structure, ...] | None) -> Fit:
    return fit if kinds is None else Fit(*fit.family.with_kinds(fit.numbers, kinds))


def _best_range(fit: Fit, likelihood: Likelihood) -> Fit:
    """Under a structure that reaches its sill, the likelihood may have several peaks."""
    starts = [Fit(fit.family, fit.family.scaled(fit.numbers, by)) for by in np.linspace(-2, 1, 13)]
    return min(starts, key=lambda start: start.cost(likelihood)).improved(likelihood)


def _pure_nugget(model: Model, likelihood: Likelihood) -> Model | None:
    """The likeliest one, if it does about as well as the model."""
    if not likelihood.errors.any():
        white = likelihood.whitened(Model([], 1.0))[0]
        terms, values = white[:, :-1], white[:, -1]
        rest = values - terms @ np.linalg.lstsq(terms, values)[0]
        noise = Model([], float(rest @ rest / (len(rest) - terms.shape[1])))
    else:
        noise = Model([], model.sill)
    gain = likelihood.terms(noise).cost - likelihood.terms(model).cost
    return noise if gain < _PRICE / 2 else None


def _tidied(model: Model) -> Model:
    least = _NEGLIGIBLE * model.sill
    structures = [structure for structure in model.structures if structure.sill > least]
    structures.sort(key=lambda structure: structure.range[0])
    nugget = round(model.nugget, 4 - int(np.floor(np.log10(model.sill))))
    return rounded(Model(structures, nugget))
