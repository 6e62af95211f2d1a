"""Transforms one after another."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Protocol, TypeAlias

import numpy as np

from xmg.compute.jit import plain
from xmg.core.checks import Array, Numbers, Values, choice
from xmg.core.errors import InputError, advice
from xmg.core.plain_data import Document
from xmg.core.quantities import Quantity, shared_units
from xmg.core.values import Names, match
from xmg.transforms.anamorphosis.marginals import Marginals
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.base import KINDS, Transform, from_dict
from xmg.transforms.factors import Factors
from xmg.transforms.multivariate import ace, conditional, log_ratio, ppmt  # noqa: F401  (for KINDS)
from xmg.transforms.multivariate.linear import Linear, check_bounds
from xmg.transforms.training import Training, check_rows, warn_if_skewed


class OwnStep(Protocol):
    """A user's step, which takes and returns arrays of (row, variable)."""

    def forward(self, values: Array, /) -> Array: ...

    def inverse(self, factors: Array, /) -> Array: ...


FittedStep: TypeAlias = Transform | Sequence[NormalScore] | OwnStep
# A step to fit is its name, or its name and its options.
Step: TypeAlias = str | tuple[str, Mapping[str, object]] | FittedStep


class _Foreign(Transform):
    """An `OwnStep`, in the terms of the other steps."""

    _keeps_names = True

    def __init__(self, step: Any) -> None:
        if not all(callable(getattr(step, name, None)) for name in ("forward", "inverse")):
            raise InputError(f"{step!r:.60} is no step: it needs the methods forward and inverse.")
        self.step = step
        if getattr(step, "bounds", None) is not None:
            self._bounds = check_bounds(step.bounds, len(np.atleast_2d(step.bounds)))

    def _call(self, method: Any, values: Array) -> Array:
        # The user's code never sees a missing row. With no other, a row of 1s shows the size.
        known: Any = ~np.isnan(values).all(axis=0)
        rows = values.T[known] if known.any() else np.ones((1, len(values)))
        with np.errstate(all=None if known.any() else "ignore"):
            output = np.asarray(method(rows), float)
        if output.ndim != 2 or len(output) != len(rows):
            raise InputError(
                f"{type(self.step).__name__} returned shape {output.shape} for {rows.shape}. "
                "A step must take and return an array of (row, variable)."
            )
        result = np.full((output.shape[1], len(known)), np.nan)
        result[:, known] = output.T[:, : known.sum()]
        return result

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        return self._call(self.step.forward, values)

    def _inverse(self, factors: Array) -> Array:
        return self._call(self.step.inverse, factors)

    def _identity(self) -> object:
        return self.step

    def _to_dict(self) -> Document:
        raise InputError(
            f"{type(self.step).__name__} is your own code, which a file cannot hold. Save the "
            "other steps, and put it back with Chain([...])."
        )

    def __repr__(self) -> str:
        return type(self.step).__name__


def _as_steps(step: Any) -> list[Transform]:
    if isinstance(step, Chain):
        return list(step._steps)
    if isinstance(step, NormalScore):
        return [Marginals([step])]
    if isinstance(step, list | tuple):
        return [Marginals(step)]
    return [step if isinstance(step, Transform) else _Foreign(step)]


class Chain(Transform):
    """Transforms in the order applied.

    Parameters
    ----------
    steps : list
        Fitted transforms. A list of `NormalScore`, one a variable, is one step. So is any object
        whose `forward` and `inverse` take and return arrays of (row, variable).

    Examples
    --------
    >>> metals = xmg.datasets.drillholes().samples[["Ni", "Fe", "SiO2"]]
    >>> xmg.Chain.fit(metals, ["nscore", "pca"])
    Chain(NormalScore(Ni, Fe, SiO2), PCA(Ni, Fe, SiO2 -> PC1, PC2, PC3))
    """

    _kind = "chain"
    _described: Sequence[Quantity] = ()  # the values, where the first step is no table

    def __init__(self, steps: Sequence[FittedStep]) -> None:
        if not isinstance(steps, Sequence) or not steps:
            raise InputError("A chain needs a list of at least one step.")
        self.steps: tuple[Any, ...] = tuple(steps)
        self._steps: list[Transform] = []
        names, count = None, None
        for number, step in enumerate((s for requested in steps for s in _as_steps(requested)), 1):
            if count and step._counts[0]:
                order = match(names, count, step.variables, step._counts[0], f"Step {number}")
                if order != sorted(order):
                    shuffle = np.eye(count)[order]
                    self._steps.append(Linear(shuffle, variables=names, factors=step.variables))
            if self._steps and isinstance(getattr(step, "remainder", None), str):
                remedy = advice("Use {remainder}.", remainder=True)
                raise InputError("Only the first step can name its remainder. ", remedy)
            self._steps.append(step)
            count = step._counts[1]
            names = step.factors or (names if step._keeps_names else None)
        # The names of the first step that has any reach back through steps that keep them.
        self._first = next((s for s in self._steps if s.variables or not s._keeps_names), step)
        self.variables, self.factors = self._first.variables, names
        self._counts = (self._steps[0]._counts[0], count)
        self._keeps_names = all(step._keeps_names for step in self._steps)
        self._marginal = all(step._marginal for step in self._steps)

    @classmethod
    def fit(cls, values: Values, steps: Sequence[Step], weights: Numbers | None = None) -> "Chain":
        """Fit each step to the output of the one before.

        Parameters
        ----------
        values : Dataset, DataArray or array
            The samples. An array has the variables along its last axis.
        steps : list
            Each is a name, a pair of a name and the options of that transform's `fit`, or a
            fitted step. The names are "nscore", "linear", "pca", "maf", "alr", "clr", "ilr",
            "stepwise", "standardize", "ace" and "ppmt". "nscore" also takes `ties` and `seed`, and
            each of its other options may be a mapping by variable. Factors that come out far from
            Gaussian get a warning.
        weights : array, optional
            One a row. With a `variable` dimension, a first normal score takes each variable's own.

        Returns
        -------
        Chain
            The steps, each fitted to the factors of the one before.
        """
        data = Training.of(values, weights)
        quantities = data.quantities
        fitted = []
        listed: Sequence[Any] = [steps] if isinstance(steps, str) else steps
        for number, step in enumerate(listed, 1):
            if isinstance(step, str):
                step = _fit_step(data, step, {})
            elif isinstance(step, list | tuple) and len(step) == 2 and isinstance(step[0], str):
                step = _fit_step(data, *step)
            fitted.append(step)
            if number == len(listed) and cls(fitted)._ends_gaussian:
                return cls(fitted)._describing(quantities)
            for part in _as_steps(step):
                data = part._pass_on(data)
        chain = cls(fitted)._describing(quantities)
        warn_if_skewed(data)
        return chain

    def _describing(self, quantities: Sequence[Quantity]) -> "Chain":
        """Each variable that comes back, in its order; the rest of a composition has its parts'
        unit.
        """
        if self._steps[0]._quantities or not any(quantity.attrs for quantity in quantities):
            return self
        by_name = {quantity.name: quantity for quantity in quantities}
        units = shared_units(quantities)
        restored = [by_name.get(name, Quantity(name, units=units)) for name in self._restored or ()]
        self._described = restored or quantities
        return self

    @property
    def _ends_gaussian(self) -> bool:
        return self._steps[-1]._describe(Factors()).gaussian

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        for step in self._steps:
            check_rows(values, step._counts[0])
            values = step._forward(values, coordinates)
        return values

    def _inverse(self, factors: Array) -> Array:
        for step in reversed(self._steps):
            check_rows(factors, step._counts[1])
            factors = step._inverse(plain(factors))
        return factors

    def _describe(self, values: Factors) -> Factors:
        for step in self._steps:
            values = step._describe(values)
        return values

    @property
    def _restored(self) -> Names:
        return self._first._restored

    @property
    def _quantities(self) -> Sequence[Quantity]:
        return self._steps[0]._quantities or self._described

    def _identity(self) -> object:
        return self._steps, self._described

    def _state(self) -> Document:
        described = {"quantities": list(map(asdict, self._described))} if self._described else {}
        return {"steps": [step._to_dict() for step in self._steps], **described}

    @classmethod
    def _from_state(cls, **state: Any) -> "Chain":
        chain = cls([from_dict(step) for step in state["steps"]])
        chain._described = [Quantity(**fields) for fields in state.get("quantities", ())]
        return chain

    def __repr__(self) -> str:
        return f"Chain({', '.join(map(repr, self._steps))})"


def _fit_step(data: Training, name: str, options: Any) -> Transform:
    kind = KINDS[choice(name.lower(), "A step", sorted(set(KINDS) - {"chain", "table"}))]
    if not isinstance(options, Mapping):
        raise InputError(f"The options of {name} must be a mapping, such as {{'lag': 30}}.")
    known = dict(inspect.signature(kind._fit).parameters)
    if "options" in known:
        known.update(inspect.signature(kind).parameters)
    if "tails" not in known:  # a normal score checks its own options
        for key in options:
            choice(key, f"An option of {name}", sorted(set(known) - {"data", "options", "parts"}))
    return kind._fit(data, **options)


def as_chain(transform: Any) -> Chain:
    """A chain from a chain, one step, a list of tables or a list of steps."""
    if isinstance(transform, Chain):
        return transform
    listed = isinstance(transform, list | tuple)
    tables = listed and all(isinstance(item, NormalScore) for item in transform)
    return Chain(transform if listed and not tables else [transform])
