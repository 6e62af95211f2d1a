"""A drift's coefficients by generalised least squares, estimated once from all the samples."""

from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError
from xmg.kriging.system import singular_error

_COLLINEAR = 1e-10


class Trend(NamedTuple):
    coefficients: Array  # (term, column of data)
    root: Array  # (term, term): times its transpose, the coefficients' covariance

    @classmethod
    def of(cls, design: Array, data: Array, prior: Array | None = None) -> "Trend":
        """From whitened terms and data. `prior` is each coefficient's precision around 0."""
        if not (np.isfinite(design).all() and np.isfinite(data).all()):
            raise singular_error()
        information = design.T @ design
        if prior is not None:
            information += np.diag(prior)
        if is_collinear(information):
            raise InputError(
                "The terms of the drift fix one another at the samples, or outnumber them. "
                "Leave one covariate out."
            )
        root = np.linalg.inv(np.linalg.cholesky(information)).T
        return cls(root @ (root.T @ (design.T @ data)), root)


def is_collinear(information: Array) -> bool:
    size = np.sqrt(np.diag(information))
    if not size.all():
        return True
    return bool(np.linalg.eigvalsh(information / size / size[:, None])[0] < _COLLINEAR)
