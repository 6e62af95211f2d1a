"""The automatic model of one variable: the likeliest of a few ever wider families."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from xmg.core.errors import InputError
from xmg.kriging.drift import Drift
from xmg.kriging.likelihood.maximum_likelihood import Fit, Likelihood
from xmg.kriging.likelihood.shrinkage import likeliest_priors, pruned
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
_IDLE = -1.0  # terms that lower the log likelihood by this only slow the search
_MANY = 1000  # samples, beyond which so do terms that add nothing
_ROUNDS = 30
_SHEET = 0.01  # thickness over width, below which samples are a level sheet, as soil profiles are


def likeliest_model(
    samples: SampleSet,
    drift: Drift | None,
    mean: float,
    seed: int,
    structures: str | Sequence[str] | None = None,
    anisotropy: bool | None = None,
) -> Model:
    """The samples hold one variable. With a drift, `mean` is 0, and any priors are only a start."""
    kinds = None if structures is None else tuple(k(1, 1) for k in structure_kinds(structures))
    search = ModelSearch.of(samples, drift, mean, seed)
    fit = search.first_fit()
    search = search.with_likeliest_priors(fit)
    if anisotropy is not False:
        fit = search.oriented(fit)
    likelihood = search.likelihood(fit)
    search = search.with_likeliest_priors(fit, likelihood)
    likelihood = likelihood.of_data(search.observed)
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
class ModelSearch:
    observed: Observations
    drift: Drift | None  # where its coefficients have priors
    family: Family
    seed: int
    rough: bool  # as for `Likelihood.of`

    @classmethod
    def of(
        cls, samples: SampleSet, drift: Drift | None, mean: float, seed: int, rough: bool = False
    ) -> "ModelSearch":
        terms = 0 if samples.design is None else samples.design.shape[1]
        if samples.precisions is None:
            drift = None
        else:
            terms = 1  # all but the constant have a prior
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
        if samples.ndim == 3 and (thickness := float(samples.points[:, 2].std())) > 0:
            family = replace(family, flatness=min(float(np.log(thickness / length / _SHEET)), 0.0))
        start = family.model(family.start(0.3, np.zeros(1)))
        observed = Observations.of(samples, [0], start, np.array([mean]))
        if observed.limited.size:
            observed = replace(observed, model=Model([], variance)).started()
        return cls(observed, drift, family, seed, rough)

    def likelihood(self, fit: Fit) -> Likelihood:
        return Likelihood.of(self.observed, fit.model, self.seed, self.rough)

    def with_likeliest_priors(
        self, fit: Fit, likelihood: Likelihood | None = None
    ) -> "ModelSearch":
        """Of the drift's coefficients, under this model."""
        if self.drift is None:
            return self
        likelihood = likelihood.of_data(self.observed) if likelihood else self.likelihood(fit)
        white = likelihood.whitened(fit.model)[0]
        least = 0.0 if len(white) > _MANY else _IDLE
        priors = pruned(self.drift, white, likeliest_priors(self.drift, white), least)
        precisions = self.drift.precisions(priors)[None]
        return replace(self, observed=replace(self.observed, precisions=precisions))

    def settled(self, fit: Fit, likelihood: Likelihood) -> "ModelSearch":
        """With the pseudo-observations and the priors that suit this model."""
        observed = self.observed
        if observed.limited.size:
            observed = replace(observed, model=fit.model).propagated(sweeps=6)
        return replace(self, observed=observed).with_likeliest_priors(fit, likelihood)

    def first_fit(self, steps: int = 4) -> Fit:
        """Of one structure that is round in plan, from the best of a grid of starts."""
        family = self.family
        likelihood = Likelihood.of(self.observed, Model([], 1.0), self.seed, rough=True)
        starts = [
            Fit(family, family.start(nugget, np.array([length]), vertical))
            for nugget in (0.05, 0.4)
            for length in (-6.0, -4.5, -3.0, -1.5, 0.0, 1.5)
            for vertical in ((0.0, -1.5, -3.0) if family.freedom.vertical else (0.0,))
        ]
        return min(starts, key=lambda fit: fit.cost(likelihood)).improved(likelihood, steps)

    def oriented(self, fit: Fit) -> Fit:
        """Elongated in plan; and in 3D tilted too, if that pays."""
        freedom = fit.family.freedom._replace(plan=True)
        level = Fit(*fit.family.widened(fit.numbers, freedom))
        if not freedom.vertical:  # nothing is compared, and the fit is improved again
            return level.improved(replace(self, rough=True).likelihood(level), steps=3)
        likelihood = self.likelihood(level)
        level = level.improved(likelihood)
        family, numbers = level.family.widened(level.numbers, freedom._replace(tilt=True))
        starts = [Fit(family, tilt) for tilt in family.tilted(numbers)]
        steep = [] if family.flatness else [min(starts[1:], key=lambda s: s.cost(likelihood))]
        trials = [start.improved(likelihood) for start in (starts[0], *steep)]
        tilted = min(trials, key=lambda trial: trial.cost(likelihood))
        return tilted if tilted.cost(likelihood) + _PRICE < level.cost(likelihood) else level

    def with_inequalities(self, fit: Fit, likelihood: Likelihood) -> tuple[Fit, Likelihood]:
        """Stand-ins and model in turn. Once both rest, that is the likelihood's own optimum."""
        search = self
        for _ in range(_ROUNDS):
            search = search.settled(fit, likelihood)
            likelihood = likelihood.of_data(search.observed)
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
    noise = Model([], model.sill)
    if not likelihood.errors.any():
        noise = _likeliest_noise(model.sill, likelihood.active)
    gain = likelihood.terms(noise).cost - likelihood.terms(model).cost
    return noise if gain < _PRICE / 2 else None


def _tidied(model: Model) -> Model:
    least = _NEGLIGIBLE * model.sill
    structures = [structure for structure in model.structures if structure.sill > least]
    structures.sort(key=lambda structure: structure.range[0])
    nugget = round(model.nugget, 4 - int(np.floor(np.log10(model.sill))))
    return rounded(Model(structures, nugget))


def _likeliest_noise(sill: float, likelihood: Likelihood) -> Model:
    """The priors of any drift stay as they are."""
    white = likelihood.whitened(Model([], 1.0))[0]
    products, count = white.T @ white, len(white)

    def cost(log_variance: float) -> float:
        scaled = products * np.exp(-log_variance) + np.diag(np.append(likelihood.precisions, 0))
        *pivots, residual = np.diag(np.linalg.cholesky(scaled))
        return residual**2 / 2 + np.log(pivots).sum() + count * log_variance / 2

    best = minimize_scalar(cost, bounds=np.log(sill) + np.array([-12, 3]), options={"xatol": 1e-7})
    return Model([], float(np.exp(best.x)))
