"""Log-ratio transforms of compositions."""

from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np
from scipy.linalg import helmert

from xmg.compute.jit import plain
from xmg.core.checks import MAX_VARIABLES, Array, Numbers, Values, positive, whole
from xmg.core.errors import InputError, advice, suggest
from xmg.core.plain_data import Document
from xmg.core.values import Names, label
from xmg.transforms.base import Transform, check_names, numbered
from xmg.transforms.multivariate.mixing_kernel import close, mix
from xmg.transforms.training import Training, complete_rows

_ROUNDING = 1e-3  # how far from the total the parts of a closed composition may sum


class LogRatio(Transform):
    """factors = contrasts @ log(parts). A subclass states the contrasts."""

    def __init__(
        self, parts: Sequence[str] | int, *, total: float = 1.0, remainder: bool | str = False
    ) -> None:
        count = whole(parts if isinstance(parts, int) else len(parts), "parts", 1, MAX_VARIABLES)
        self.variables = None if isinstance(parts, int) else check_names(parts, count)
        self.total = positive(total, "total")
        self.remainder = remainder or False
        size = count + bool(remainder)
        if size < 2:
            remedy = advice("Add one, or pass {remainder}.", remainder=True)
            raise InputError("A composition needs two parts. ", remedy)
        rest = [remainder if isinstance(remainder, str) else "remainder"] if remainder else []
        self._parts = self.variables and check_names([*self.variables, *rest], size)
        self._contrasts, self.factors = self._design(size, self._parts)
        self._undo = plain(np.linalg.pinv(self._contrasts, 1e-10))
        self._counts = (count, len(self._contrasts))
        self._returned = size if isinstance(self.remainder, str) else count

    def _design(self, size: int, names: Names) -> tuple[Array, Names]:
        raise NotImplementedError

    @classmethod
    def fit(
        cls, values: Values, weights: Numbers | None = None, **options: float | str | None
    ) -> Self:
        """Take the parts from some samples, and check them.

        Parameters
        ----------
        values : Dataset, DataArray or array
            The samples. An array has the variables along its last axis.
        weights : array, optional
            One for each sample, usually from `decluster`. The default is equal weights.
        **options : float, str or bool
            Those of the class. Without `total`, it is the sum that all the rows share, or else 1.

        Returns
        -------
        ALR, CLR or ILR
            The fitted step.
        """
        return cls._fit(Training.of(values, weights), **cast(Document, options))

    @classmethod
    def _fit(cls, data: Training, total: float | None = None, **options: Any) -> Self:  # type: ignore[override]
        sums = data.complete(cls.__name__)[0].sum(axis=0)
        if total is None:
            closed = np.ptp(sums) < 2 * _ROUNDING * sums.min() and not options.get("remainder")
            total = float(f"{np.median(sums):.10g}") if closed else 1.0
        step = cls(data.names or len(data.matrix), total=total, **options)
        step._forward(data.matrix, None)
        return step

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        complete_rows(values, self.variables, type(self).__name__)
        if (values <= 0).any():
            row, part = np.argwhere(values.T <= 0)[0]
            raise InputError(
                f"{label(self.variables, part)} is {values[part, row]:g} in row {row + 1}, and a "
                "log-ratio needs positive parts. Replace it, say by half the detection limit."
            )
        rest = self.total - values.sum(axis=0)
        slack = _ROUNDING * self.total
        unclosed = rest <= 0 if self.remainder else np.abs(rest) > slack
        if unclosed.any():
            row = unclosed.argmax()
            remedy = (
                advice("Pass {remainder}", remainder=True) if rest[row] > 0 else "Correct the row"
            )
            raise InputError(
                f"The parts in row {row + 1} sum to {self.total - rest[row]:g}, "
                f"{('below' if rest[row] > 0 else 'at or above')} the total of {self.total:g}. ",
                remedy,
                advice(", or set {total} to match the units."),
            )
        return self._contrasts @ np.log(np.vstack([values, rest]) if self.remainder else values)

    def _inverse(self, factors: Array) -> Array:
        logs = mix(self._undo, np.zeros(len(self._undo)), factors)
        return close(logs, self.total)[: self._returned]

    @property
    def _restored(self) -> Names:
        return self._parts and self._parts[: self._returned]

    def _state(self) -> Document:
        parts = self.variables or self._counts[0]
        return {"parts": parts, "total": self.total, "remainder": self.remainder}


class ALR(LogRatio):
    """Additive log-ratios: the logarithm of each other part over the denominator.

    Parameters
    ----------
    parts : list of str, or int
        Their names, or their number.
    total : float
        What the parts sum to, such as 1 or 100.
    remainder : bool or str
        Add a last part that makes up the total. If it is given a name, `inverse` returns it too.
    denominator : str or int
        A name, or a position from 0. The default is the last part.

    Examples
    --------
    >>> xmg.ALR(["Fe", "SiO2"], total=100, remainder="rest").inverse([0.0, 0.0]).round(1)
    array([33.3, 33.3, 33.3])
    """

    _kind = "alr"

    def __init__(
        self,
        parts: Sequence[str] | int,
        *,
        total: float = 1.0,
        remainder: bool | str = False,
        denominator: int | str = -1,
    ) -> None:
        self.denominator = denominator
        super().__init__(parts, total=total, remainder=remainder)

    def _design(self, size: int, names: Names) -> tuple[Array, Names]:
        which = self.denominator
        if isinstance(which, str):
            if which not in (names or ()):
                raise InputError(
                    f"The denominator {which!r} is no part. {suggest(which, names or ())}"
                )
            which = (names or ()).index(which)
        which = whole(which, "denominator", -size, size - 1) % size
        self.denominator = names[which] if names else which
        contrasts = np.delete(np.eye(size), which, axis=0) - np.eye(size)[which]
        return contrasts, names and names[:which] + names[which + 1 :]

    def _state(self) -> Document:
        return {**super()._state(), "denominator": self.denominator}


class CLR(LogRatio):
    """Centred log-ratios: each part over their geometric mean. The factors sum to 0.

    Parameters
    ----------
    parts : list of str, or int
        Their names, or their number.
    total : float, default 1
        What the parts sum to, such as 1 or 100.
    remainder : bool or str, default False
        Add a last part that makes up the total. If it is given a name, `inverse` returns it too.

    Examples
    --------
    >>> xmg.CLR(2).forward([0.5, 0.5])
    array([0., 0.])
    """

    _kind = "clr"

    def _design(self, size: int, names: Names) -> tuple[Array, Names]:
        return np.eye(size) - 1 / size, names


class ILR(LogRatio):
    """Isometric log-ratios, in Helmert's basis.

    Factor i sets the first i parts against the next.

    Parameters
    ----------
    parts : list of str, or int
        Their names, or their number.
    total : float, default 1
        What the parts sum to, such as 1 or 100.
    remainder : bool or str, default False
        Add a last part that makes up the total. If it is given a name, `inverse` returns it too.

    Examples
    --------
    >>> xmg.ILR(["sand", "silt", "clay"], total=100)
    ILR(sand, silt, clay -> ILR1, ILR2)
    """

    _kind = "ilr"

    def _design(self, size: int, names: Names) -> tuple[Array, Names]:
        return helmert(size), names and numbered("ILR", size - 1)
