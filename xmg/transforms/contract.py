"""What other packages may ask of a transform, beside its public methods.

Each step states its own facts; see `Transform`. Here they are put together for a whole chain, so
that no caller looks inside one, or guesses from its class.
"""

import abc
import contextlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xmg.compute.fingerprints import fingerprint
from xmg.compute.jit import plain
from xmg.core.checks import Array
from xmg.core.errors import InputError, advice
from xmg.core.labels import ByDomain
from xmg.core.plain_data import Document, refuse_absurd
from xmg.core.quantities import Quantity
from xmg.core.secrets import plain_url
from xmg.core.values import Names, match
from xmg.core.version import check_format
from xmg.transforms.anamorphosis.blend import BlendBasis
from xmg.transforms.anamorphosis.bounds import GuessedBound
from xmg.transforms.anamorphosis.lookup_kernel import Curve
from xmg.transforms.anamorphosis.marginals import Marginals
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.base import Transform, TransformJob, from_dict
from xmg.transforms.chain import Chain, FittedStep, as_chain
from xmg.transforms.factors import Factors
from xmg.transforms.training import check_rows


class FittedModel(abc.ABC):
    """It stands for its transform wherever one is taken."""

    @property
    @abc.abstractmethod
    def transform(self) -> Transform | Mapping[str, Transform]: ...


Transforms: TypeAlias = Transform | Mapping[str, Transform]  # one, or one for each domain
TableLike: TypeAlias = NormalScore | FittedModel | Mapping[str, NormalScore]
TransformLike: TypeAlias = FittedStep | Sequence[FittedStep] | FittedModel | Mapping[str, Transform]


def transform_of(table: TransformLike) -> Transform | ByDomain[Transform]:
    """One transform, or one for each domain, from anything that stands for them."""
    if isinstance(table, list | tuple) and any(isinstance(item, FittedModel) for item in table):
        raise InputError(
            "This takes one fitted model, not a list. Use each on its own kriging; or for a series "
            "of dates, fit one model with ",
            advice("{time}."),
        )
    transform: Any = table.transform if isinstance(table, FittedModel) else table
    if isinstance(transform, Mapping):
        return ByDomain({name: _as_transform(step) for name, step in transform.items()})
    return _as_transform(transform)


def _as_transform(step: Any) -> Transform:
    if isinstance(step, str | os.PathLike):
        raise InputError(
            f"{plain_url(step)} is a path, not a transform. Read it with load_transform."
        )
    return step if isinstance(step, Transform) else as_chain(step)


def factors_of(transform: Transform) -> Factors:
    return transform._describe(Factors())


def quantities_from(transform: Transform) -> Sequence[Quantity]:
    """The variables that come back through it; none where it knows nothing of them."""
    return transform._quantities


def table_of(transform: object) -> NormalScore | None:
    """The transform as a table, which has no dimension of variables; None for any other."""
    return transform if isinstance(transform, NormalScore) else None


def simplest(chain: Chain) -> Transform:
    """The table itself, where the chain is one variable's normal score and nothing else."""
    first, *others = chain._steps
    univariate = isinstance(first, Marginals) and len(first) == 1 and not others
    return first[0] if univariate else chain  # type: ignore[index]


def marginal_tables(chain: Chain, names: Sequence[str]) -> list[NormalScore]:
    """Of a chain that is one table for each of these variables, in their order."""
    (step,) = chain._steps
    assert isinstance(step, Marginals)
    order = match(names, len(names), step.variables, len(step), "The transform")
    return [step[at] for at in np.argsort(order)]


def middle_scores(table: NormalScore, values: Array) -> Array:
    """With ties at their middle, and no warning: for callers that see to spikes themselves."""
    return table._scores(values)


def score_variances(table: NormalScore, values: Array, deviations: Array) -> Array:
    """From standard deviations of the values, by the table's slope across them."""
    ends = np.clip([values - deviations, values + deviations], table.z[0], table.z[-1])
    low, high = (np.clip(middle_scores(table, end), -3.5, 3.5) for end in ends)
    width = ends[1] - ends[0]
    return np.nan_to_num(deviations * (high - low) / np.where(width > 0, width, np.inf)) ** 2


def blend_basis_of(table: NormalScore) -> BlendBasis | None:
    """None unless the table has just been fitted, and smoothed."""
    return table._blend_basis


def curve_of(table: NormalScore) -> Curve:
    """The table and its tails, as kernels take them."""
    return table._curve


def score_at(table: NormalScore, values: Array, side: str) -> Array:
    """The scores below which the variable is at most ("right") or less than ("left") the values."""
    return table._score_at(values, side)


class LinearGaussianForm(NamedTuple):
    """values = tables(matrix @ factors + offset + noise), which needs no sampling."""

    tables: Sequence[NormalScore]  # empty where the values are themselves Gaussian
    matrix: Array
    offset: Array
    noise: Array  # the covariance that dropped factors add


class BackTransform:
    """The way from factors back to values, on arrays of (variable, point)."""

    def __init__(self, transform: Transform) -> None:
        self._chain = as_chain(transform)

    def _identity(self) -> object:
        return self._chain

    @property
    def dropped_factors(self) -> int:
        """How many factors were dropped. They are standard, and independent of the others."""
        steps = self._chain._steps
        return sum(step._dropped.shape[1] for step in steps if step._dropped is not None)

    @property
    def bounded(self) -> bool:
        """Whether a step leaves out the points beyond some bounds."""
        return any(step._bounds is not None for step in self._chain._steps)

    def order(self, names: Names, count: int) -> list[int]:
        """Where each of the chain's factors is, among `count` with the names `names`."""
        chain = self._chain
        return match(names, count, chain.factors, chain._counts[1] or count, "The chain")

    def job(self, names: Names, count: int) -> TransformJob:
        """From such factors, as (factor, cell), to their "values"."""
        return TransformJob(self._chain, True, self.order(names, count), None)

    def variables(self, names: Names, count: int) -> tuple[Names, int]:
        """The names and the number of the variables that come back from such factors."""
        size = len(self._chain._inverse(np.full((count, 1), np.nan)))
        return self._chain._relabel(names, size, inverse=True), size

    def closed_form(self) -> LinearGaussianForm | None:
        """For unbounded linear steps after at most one normal score; None for any other chain."""
        steps = self._chain._steps
        tables: Sequence[NormalScore] = ()
        if isinstance(steps[0], Marginals):
            tables = tuple(steps[0])
            steps = steps[1:]
        size = self._chain._counts[1] or 0
        matrix = np.eye(size)
        offset = np.zeros(size)
        noise = np.zeros((size, size))
        for step in reversed(steps):
            if step._affine is None or step._bounds is not None:
                return None
            undo, centre = step._affine
            matrix = undo @ matrix
            offset = undo @ offset + centre
            noise = undo @ noise @ undo.T
            if step._dropped is not None:
                noise += step._dropped @ step._dropped.T
        return LinearGaussianForm(tables, matrix, offset, noise)

    def first_scores(self, factors: Array) -> Array:
        """What the chain's first step made of the values: back through all the others."""
        for step in reversed(self._chain._steps[1:]):
            factors = step._inverse(plain(factors))
        return factors

    def values(self, factors: Array, dropped: Array) -> tuple[Array, Array | None]:
        """The values of some points, and which lie within the bounds, if there are any.

        `dropped` holds one cell's points for the dropped factors. Every cell repeats them.
        """
        values = factors
        cells = factors.shape[1] // dropped.shape[1]
        inside = np.ones(factors.shape[1], bool) if self.bounded else None
        for step in reversed(self._chain._steps):
            check_rows(values, step._counts[1])
            values = plain(step._inverse(values))
            if step._dropped is not None:
                of_step, dropped = np.split(dropped, [step._dropped.shape[1]])
                values += np.tile(step._dropped @ of_step, cells)
            if step._bounds is not None and inside is not None:
                low, high = step._bounds.T[..., None]
                inside &= ((values >= low) & (values <= high)).all(axis=0)
        return values, inside


FITTED_KIND = "multigaussian"  # the "type" of a saved model, which holds a `saved_form`


def saved_form(transform: Transform | Mapping[str, Transform]) -> Document:
    if isinstance(transform, Mapping):
        return {"domains": {name: step._saved() for name, step in transform.items()}}
    return {"transform": transform._saved()}


def mark_of_transforms(transforms: Sequence[Transform]) -> str:
    """Tells them from any that give other values. It is the same after they are saved."""
    forms = [BackTransform(transform).closed_form() for transform in transforms]
    tables = [table for transform in transforms for table in _first_tables(transform)]
    values = [
        [f"{value:.6g}" for value in table.inverse(np.linspace(-3, 3, 13))] for table in tables
    ]
    return fingerprint(values, [form and form.matrix.round(4) + 0 for form in forms])[:8]


def restored(saved: Mapping[str, Any], origin: str) -> Transform | ByDomain[Transform] | None:
    """The inverse of `saved_form`; None where there is no transform."""

    def one(data: Mapping[str, Any]) -> Transform:
        check_format(data.get("format"), origin)
        return from_dict(data)

    with whole_or_refused(origin, "transform"):
        if "domains" in saved:
            return ByDomain({name: one(data) for name, data in saved["domains"].items()})
        return one(saved["transform"]) if "transform" in saved else None


def read_document(text: str, origin: str, what: str) -> Document:
    """JSON with a format version that this release reads."""
    with whole_or_refused(origin, what):
        document = json.loads(text)
        refuse_absurd(document, origin)
        check_format(document.get("format"), origin)
    return document


@contextlib.contextmanager
def whole_or_refused(origin: str, what: str) -> Iterator[None]:
    """Report a document that was cut short, or edited, as bad input."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{origin} is not a whole {what} ({error!r:.80}). Save it again."
        ) from None


def guessed_bounds(transform: Transform) -> list[tuple[Quantity, GuessedBound]]:
    """Of the tables that it starts with."""
    tables = _first_tables(transform)
    return [(table._quantities[0], guess) for table in tables for guess in table._guesses]


def _first_tables(transform: Transform) -> Sequence[NormalScore]:
    first = as_chain(transform)._steps[0]
    return tuple(first) if isinstance(first, Marginals) else ()
