"""The types of arguments that several public functions take."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

Labelled: TypeAlias = xr.Dataset | xr.DataArray
Numbers: TypeAlias = Sequence[float] | np.ndarray | xr.DataArray
Matrix: TypeAlias = Sequence[Sequence[float]] | np.ndarray
# The values of one variable, or rows of several.
Values: TypeAlias = Labelled | Numbers | Matrix | float
# One number for all axes, or one an axis.
Lengths: TypeAlias = float | Sequence[float]
# One number for all variables, or one each: in their order, or by name.
PerVariable: TypeAlias = float | Numbers | Mapping[str, float] | xr.Dataset
# One number for all samples, one each, or the name of a coordinate that holds them.
ErrorVariance: TypeAlias = float | Numbers | Labelled | str
# One value for each cell of a target.
PerCell: TypeAlias = xr.DataArray | np.ndarray
ChunkSizes: TypeAlias = Literal["auto"] | int | Mapping[str, int]
# The count, the first centre and the step.
Axis: TypeAlias = Sequence[float]
# A minimum and a maximum, with None for no limit.
Limits: TypeAlias = Sequence[float | None]
TailModel: TypeAlias = Literal["linear"] | tuple[str, float]
