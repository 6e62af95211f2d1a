"""Ellipsoids in GSLIB's convention."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from xmg.core.checks import Array, Lengths, finite
from xmg.core.errors import InputError

Triple: TypeAlias = tuple[float, float, float]


def axes(angles: Sequence[float]) -> Array:
    """The major, minor and vertical unit vectors, as rows."""
    a, b, t = np.radians([90 - angles[0], -angles[1], angles[2]])
    major = np.array([np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), -np.sin(b)])
    level = np.array([-np.sin(a), np.cos(a), 0])
    up = np.array([np.sin(b) * np.cos(a), np.sin(b) * np.sin(a), np.cos(b)])
    return np.array([major, np.cos(t) * level + np.sin(t) * up, np.cos(t) * up - np.sin(t) * level])


def angles_of(major: Array, minor: Array) -> Triple:
    """The inverse of `axes`, for two unit vectors at right angles."""
    azimuth = np.degrees(np.arctan2(major[0], major[1]))
    if azimuth < 0:
        major, azimuth = -major, azimuth + 180
    dip = np.degrees(np.arcsin(np.clip(major[2], -1, 1)))
    _, level, up = axes((azimuth, dip, 0.0))
    turn = (np.degrees(np.arctan2(minor @ up, minor @ level)) + 90) % 180 - 90
    return float(azimuth), float(dip), float(turn)


def scaling(lengths: Lengths, angles: Sequence[float]) -> Array:
    """The matrix that turns the ellipsoid into the unit sphere."""
    return axes(angles) / np.resize(np.asarray(lengths, float), 3)[:, None]


def check_lengths(value: Lengths, name: str) -> tuple[float, ...]:
    lengths = finite(value, name).ravel()
    if not 1 <= lengths.size <= 3 or (lengths <= 0).any():
        raise InputError(f"{name} is {value!r}. Give one positive length, or one for each axis.")
    return tuple(lengths.tolist())


def check_angles(value: Lengths) -> Triple:
    angles = finite(value, "angles").ravel().tolist()
    if len(angles) not in (1, 3):
        raise InputError(f"angles is {value!r}. Give an azimuth, or all three angles.")
    azimuth, dip, turn = [*angles, 0.0, 0.0][:3]
    return azimuth, dip, turn


def check_dimension(lengths: tuple[float, ...], ndim: int, name: str) -> None:
    if len(lengths) == 2 and ndim == 3:
        raise InputError(f"{name} has two lengths, but the data are 3D. Add the vertical one.")


def compact(values: tuple[float, ...], angles: bool = False) -> float | list[float]:
    """The shortest form that the constructors read back."""
    single = not any(values[1:]) if angles else len(values) == 1
    return values[0] if single else list(values)


def describe(values: tuple[float, ...], angles: bool = False) -> str:
    short = compact(values, angles)
    if isinstance(short, list):
        return f"({', '.join(f'{value:.6g}' for value in short)})"
    return f"{short:.6g}"
