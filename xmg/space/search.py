"""Which samples inform a cell."""

from dataclasses import dataclass, fields
from typing import Any

from xmg.core.checks import MAX_NEIGHBOURS, whole
from xmg.core.errors import InputError
from xmg.space.anisotropy import check_angles, check_lengths, compact


@dataclass(frozen=True, repr=False)
class Search:
    """The kriging neighbourhood.

    Samples are taken nearest first, by distance in the search ellipsoid, passing over any whose
    octant or hole is full. Of equally distant samples the one with the lowest (z, y, x) is first.

    Parameters
    ----------
    max_samples : int or None
        The most samples for a cell. None takes all that are in reach.
    min_samples : int
        A cell with fewer is NaN.
    radius : float or tuple, optional
        One radius, or one an axis. Without it the reach is unlimited, and distance follows the
        anisotropy of the model's largest structure.
    angles : float or tuple, optional
        The azimuth of the ellipsoid, or all three angles. With a `radius` the default is 0.
    max_per_octant, max_per_hole : int, optional
        Limits for each octant of the x, y and z axes (quadrant in 2D), and for each drill hole.

    Examples
    --------
    >>> xmg.Search(24, radius=(70, 35), angles=45)
    Search(max_samples=24, radius=[70.0, 35.0], angles=45.0)
    """

    max_samples: int | None = 40
    min_samples: int = 0
    radius: Any = None
    angles: Any = None
    max_per_octant: int | None = None
    max_per_hole: int | None = None

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {"min_samples": whole(self.min_samples, "min_samples", 0)}
        for name in ("max_samples", "max_per_octant", "max_per_hole"):
            if getattr(self, name) is not None:
                clean[name] = whole(getattr(self, name), name, 1, MAX_NEIGHBOURS)
        if self.radius is not None:
            clean["radius"] = check_lengths(self.radius, "radius")
        if self.angles is not None:
            clean["angles"] = check_angles(self.angles)
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        if self.max_samples is not None and self.min_samples > self.max_samples:
            raise InputError(
                f"min_samples ({self.min_samples}) is above max_samples ({self.max_samples}), "
                "so no cell would be estimated. Lower it."
            )

    def _to_dict(self) -> dict[str, Any]:
        """The arguments that make this search again, as plain data."""
        result = {field.name: getattr(self, field.name) for field in fields(self)}
        for name in ("radius", "angles"):
            result[name] = result[name] and compact(result[name], name == "angles")
        return result

    def __repr__(self) -> str:
        given = {k: v for k, v in self._to_dict().items() if v or k == "max_samples"}
        return f"Search({', '.join(f'{name}={value}' for name, value in given.items())})"
