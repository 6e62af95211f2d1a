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
    """Each guess has its row of `loadings` and `offsets`, which make its score from the factors."""

    guesses: list[tuple[Quantity, GuessedBound]]
    loadings: Array
    offsets: Array

    @classmethod
    def of(
        cls, transform: Transform, factors: Names, count: int, has_drift: bool
    ) -> "PilingCheck | None":
        """Only covariates take a cell well beyond the end of a table."""
        guesses = [pair for pair in guessed_bounds(transform) if has_drift or not pair[1].is_end]
        back = BackTransform(transform)
        form = back.closed_form() if guesses else None
        if form is None:
            return None
        rows = [list(quantities_from(transform)).index(quantity) for quantity, _ in guesses]
        loadings = form.matrix[rows][:, np.argsort(back.order(factors, count))]
        return cls(guesses, loadings, form.offset[rows])

    def __call__(self, means: Array, covariances: Array) -> None:
        """Of the factors, with the cells last. Variances will do for independent ones."""
        count = self.loadings.shape[1]
        factors = means.reshape(count, means.shape[-1])
        for (quantity, guess), loadings, offset in zip(self.guesses, self.loadings, self.offsets):
            is_score = count == 1 and loadings[0] == 1 and offset == 0
            scores = factors[0] if is_score else loadings @ factors + offset
            cells = guess.cells_beyond(scores)
            if not cells.size:
                continue
            pairs = np.outer(loadings, loadings).ravel() if covariances.ndim == 3 else loadings**2
            variances = pairs @ covariances[..., cells].reshape(len(pairs), -1)
            if guess.is_piled_on(scores[cells], variances):
                warn_from_task(guess.message(quantity))

    def on_realizations(self, factors: Array) -> None:
        """As (realization, factor, cell)."""
        if len(factors) >= _FEWEST and factors.shape[1] == self.loadings.shape[1]:
            self(factors.mean(axis=0), factors.var(axis=0))


@dataclass(frozen=True)
class Checked:
    """A job on the kriged means and variances, which looks at them first."""

    job: Callable[..., Mapping[str, Array]]
    check: PilingCheck

    def __call__(self, means: Array, covariances: Array, *others: Array) -> Mapping[str, Array]:
        results = self.job(means, covariances, *others)
        self.check(means, covariances)
        return results
