"""Covariance structures.

At distance h, in units of the practical range, a correlation is a polynomial in min(h, 1), or
exp(-a h - b h^2), or a polynomial times that, or else a table. A class states which, and the
kernels need no change for a new one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import spherical_jn

from xmg.core.checks import MAX_VARIABLES, Array, Lengths, Matrix, finite, number
from xmg.core.errors import InputError
from xmg.core.plain_data import Document
from xmg.space.anisotropy import Triple, check_angles, check_lengths, compact, describe, scaling
from xmg.variography import matern


def check_sill(value: Any, name: str) -> Any:
    """A number, or a positive semi-definite matrix as nested tuples."""
    sill = finite(value, name)
    if sill.ndim == 0:
        if sill < 0:
            raise InputError(f"The {name} is {sill:g}. A variance cannot be negative.")
        return float(sill)
    if sill.ndim != 2 or not 0 < sill.shape[0] == sill.shape[1] <= MAX_VARIABLES:
        raise InputError(f"The {name} has shape {sill.shape}. Give a number or a square matrix.")
    scale = np.sqrt(np.abs(np.diag(sill))) + 1e-100
    unit = sill / scale / scale[:, None]
    if np.abs(unit - unit.T).max() > 1e-9:
        raise InputError(f"The {name} matrix is not symmetric. Mirror it about its diagonal.")
    if np.linalg.eigvalsh(unit)[0] < -1e-9:
        raise InputError(
            f"The {name} matrix is not positive semi-definite, so it gives negative variances. "
            "Lower its cross terms, or fit it with fit_model."
        )
    return tuple(map(tuple, ((sill + sill.T) / 2).tolist()))


def describe_sill(sill: Any) -> str:
    if np.ndim(sill) == 0:
        return f"{sill:.6g}"
    return f"[{', '.join(map(describe_sill, sill))}]"


@dataclass(frozen=True, init=False, repr=False)
class Structure:
    sill: Any  # a number, or a matrix as nested tuples
    range: tuple[float, ...]
    angles: Triple = (0.0, 0.0, 0.0)

    _polynomial: ClassVar[tuple[float, ...]] = ()  # from the constant term up
    _decay: ClassVar[tuple[float, float]] = (0.0, 0.0)
    _smooth: ClassVar[bool] = False  # parabolic at the origin, and so prone to ill-conditioning
    _gslib: ClassVar[int | None] = None
    _table: ClassVar[Array | None] = None  # as in `matern.table`

    def __init__(self, sill: float | Matrix, range: Lengths, angles: Lengths = 0.0) -> None:
        object.__setattr__(self, "sill", check_sill(sill, "sill"))
        object.__setattr__(self, "range", check_lengths(range, "range"))
        object.__setattr__(self, "angles", check_angles(angles))

    def _correlation(self, h: Array) -> Array:
        if self._polynomial:
            return np.polyval(self._polynomial[::-1], np.minimum(h, 1))
        return np.exp(-h * (self._decay[0] + self._decay[1] * h))

    @staticmethod
    def _spectrum(w: Array) -> Array:
        """The density of the length w of a 3D frequency, to a constant, for a range of 1."""
        raise NotImplementedError

    @property
    def _matrix(self) -> Array:
        return scaling(self.range, self.angles)

    def _to_dict(self) -> Document:
        return {
            "type": type(self).__name__.lower(),
            "sill": np.asarray(self.sill).tolist(),
            "range": compact(self.range),
            "angles": compact(self.angles, True),
        }

    def __repr__(self) -> str:
        angles = f", angles={describe(self.angles, True)}" if any(self.angles) else ""
        sill = describe_sill(self.sill)
        return f"{type(self).__name__}(sill={sill}, range={describe(self.range)}{angles})"


def structure_types() -> dict[str, type[Structure]]:
    return {kind.__name__.lower(): kind for kind in Structure.__subclasses__()}


class Spherical(Structure):
    """Correlation 1 - 1.5 h + 0.5 h³, and 0 beyond the range.

    Parameters
    ----------
    sill : float or matrix
        This structure's share of the variance; a matrix in a model of coregionalization.
    range : float or tuple
        The practical range, or one along each of the major, minor and vertical axes.
    angles : float or tuple
        The azimuth of the major axis, or azimuth, dip and the turn about that axis, in degrees.

    Examples
    --------
    >>> xmg.Spherical(0.9, (140, 70), angles=45)
    Spherical(sill=0.9, range=(140, 70), angles=45)
    """

    _polynomial = (1.0, -1.5, 0.0, 0.5)
    _gslib = 1

    @staticmethod
    def _spectrum(w: Array) -> Array:
        return spherical_jn(1, w / 2) ** 2


class Exponential(Structure):
    """Correlation exp(-3 h).

    Parameters
    ----------
    sill : float or matrix
        This structure's part of the variance; a matrix in a model of coregionalization.
    range : float or tuple
        The practical range in units of the coordinates, or one along each of the major, minor and
        vertical axes.
    angles : float or tuple, default 0
        The azimuth of the major axis, or azimuth, dip and the turn about that axis, in degrees.

    Examples
    --------
    >>> xmg.Exponential(1, 200)
    Exponential(sill=1, range=200)
    """

    _decay = (3.0, 0.0)
    _gslib = 2

    @staticmethod
    def _spectrum(w: Array) -> Array:
        return (w / (9 + w**2)) ** 2


class Gaussian(Structure):
    """Correlation exp(-3 h²); best used with a nugget.

    Parameters
    ----------
    sill : float or matrix
        This structure's part of the variance; a matrix in a model of coregionalization.
    range : float or tuple
        The practical range in units of the coordinates, or one along each of the major, minor and
        vertical axes.
    angles : float or tuple, default 0
        The azimuth of the major axis, or azimuth, dip and the turn about that axis, in degrees.

    Examples
    --------
    >>> xmg.Gaussian(0.95, 80)
    Gaussian(sill=0.95, range=80)
    """

    _decay = (0.0, 3.0)
    _smooth = True
    _gslib = 3

    @staticmethod
    def _spectrum(w: Array) -> Array:
        return w**2 * np.exp(-(w**2) / 12)


class Cubic(Structure):
    """Correlation 1 - 7 h² + 8.75 h³ - 3.5 h⁵ + 0.75 h⁷, and 0 beyond the range.

    Parameters
    ----------
    sill : float or matrix
        This structure's part of the variance; a matrix in a model of coregionalization.
    range : float or tuple
        The practical range in units of the coordinates, or one along each of the major, minor and
        vertical axes.
    angles : float or tuple, default 0
        The azimuth of the major axis, or azimuth, dip and the turn about that axis, in degrees.

    Examples
    --------
    >>> xmg.Cubic(1, 50)
    Cubic(sill=1, range=50)
    """

    _polynomial = (1.0, 0.0, -7.0, 8.75, 0.0, -3.5, 0.0, 0.75)
    _smooth = True

    @staticmethod
    def _spectrum(w: Array) -> Array:
        return (spherical_jn(2, w / 2) / w) ** 2


@dataclass(frozen=True, init=False, repr=False)
class Matern(Structure):
    """The Matérn correlation, which is exp(-3) at the range.

    Parameters
    ----------
    sill : float or matrix
        This structure's part of the variance; a matrix in a model of coregionalization.
    range : float or tuple
        The practical range in units of the coordinates, or one along each of the major, minor and
        vertical axes.
    angles : float or tuple, default 0
        The azimuth of the major axis, or azimuth, dip and the turn about that axis, in degrees.
    smoothness : float, default 1.5
        From 0.25 to 10. At 0.5 this is `Exponential`, and it nears `Gaussian` as the smoothness
        grows; 1.5 and 2.5 are the fastest.

    Examples
    --------
    >>> xmg.Matern(1, 200, smoothness=2.5)
    Matern(sill=1, range=200, smoothness=2.5)
    """

    smoothness: float = 1.5

    def __init__(
        self, sill: float | Matrix, range: Lengths, angles: Lengths = 0.0, smoothness: float = 1.5
    ) -> None:
        super().__init__(sill, range, angles)
        object.__setattr__(self, "smoothness", number(smoothness, "smoothness"))
        if not 0.25 <= self.smoothness <= 10:
            raise InputError(f"smoothness is {self.smoothness:g}. Give a number from 0.25 to 10.")

    @property
    def _polynomial(self) -> tuple[float, ...]:  # type: ignore[override]
        return matern.polynomial(self.smoothness)

    @property
    def _decay(self) -> tuple[float, float]:  # type: ignore[override]
        return matern.rate(self.smoothness), 0.0

    @property
    def _table(self) -> Array | None:  # type: ignore[override]
        return None if self._polynomial else matern.table(self.smoothness)

    @property
    def _smooth(self) -> bool:  # type: ignore[override]
        return self.smoothness > 1

    @property
    def _spectrum(self) -> Callable[[Array], Array]:  # type: ignore[override]
        return matern.spectrum(self.smoothness)

    def _correlation(self, h: Array) -> Array:
        if self._polynomial:
            return np.polyval(self._polynomial[::-1], h) * np.exp(-self._decay[0] * h)
        return matern.correlation(h, self.smoothness)

    def _to_dict(self) -> Document:
        return {**super()._to_dict(), "smoothness": self.smoothness}

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, smoothness={self.smoothness:g})"
