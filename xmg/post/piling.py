"""Warns of cells whose distribution piles up on a bound that was only guessed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from xmg.compute.workers import warn_from_task
from xmg.core.checks import Array
from xmg.core.quantities import Quantity
from xmg.core.values import Names
from xmg.transforms.anamorphosis.bounds import GuessedBound
from xmg.transforms.base import Transform
from xmg.transforms.contract import BackTransform, guessed_bounds, quantities_from

_FEWEST = 8  # realizations, whose mean and variance say anything


@dataclass(frozen=True)
class PilingCheck:
    guesses: list[tuple[int, Quantity, GuessedBound]]  # with the position of each one's variable
    back: BackTransform
    order: list[int]  # of the chain's factors, among those that are given
    matrix: Array | None  # from the factors to the scores, where that is linear

    @classmethod
    def of(
        cls, transform: Transform, factors: Names, count: int, has_drift: bool
    ) -> "PilingCheck | None":
        """Only covariates take a cell well beyond the end of a table."""
        variables = list(quantities_from(transform))
        guesses = [
            (variables.index(quantity), quantity, guess)
            for quantity, guess in guessed_bounds(transform)
            if has_drift or not guess.is_end
        ]
        if not guesses:
            return None
        back = BackTransform(transform)
        form = back.closed_form()
        return cls(guesses, back, back.order(factors, count), None if form is None else form.matrix)

    def __call__(self, means: Array, covariances: Array) -> None:
        """Of the factors, with the cells last. Variances will do for independent ones."""
        factors = means[None] if means.ndim == 1 else means[self.order]
        scores = self.back.first_scores(factors)
        for position, quantity, guess in self.guesses:
            cells = guess.cells_beyond(scores[position])
            if not cells.size:
                continue
            variances = self._variances(position, covariances[..., cells])
            if guess.is_piled_on(scores[position, cells], variances):
                warn_from_task(guess.message(quantity))

    def _variances(self, position: int, covariances: Array) -> Array:
        """Of one variable's score. Without them, as in a non-linear chain, its middle decides."""
        if self.matrix is None:
            return np.zeros(covariances.shape[-1])
        loadings = self.matrix[position, np.argsort(self.order)]
        pairs = np.outer(loadings, loadings).ravel() if covariances.ndim == 3 else loadings**2
        return pairs @ covariances.reshape(len(pairs), -1)

    def on_realizations(self, factors: Array) -> None:
        """As (realization, factor, cell)."""
        if len(factors) >= _FEWEST and factors.shape[1] == len(self.order):
            self(factors.mean(axis=0), factors.var(axis=0))


@dataclass(frozen=True)
class Checked:
    """A job on the kriged means and variances, which then checks them for a pile on a bound."""

    job: Callable[..., Mapping[str, Array]]
    check: PilingCheck

    def __call__(self, means: Array, covariances: Array, *others: Array) -> Mapping[str, Array]:
        results = self.job(means, covariances, *others)
        self.check(means, covariances)
        return results
