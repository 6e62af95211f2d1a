"""Which samples inform a cell."""

from dataclasses import dataclass, fields

from xmg.core.checks import MAX_NEIGHBOURS, Lengths, whole
from xmg.core.errors import InputError
from xmg.core.plain_data import Document
from xmg.space.anisotropy import Triple, check_angles, check_lengths, compact


@dataclass(frozen=True, init=False, repr=False)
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
    radius: tuple[float, ...] | None = None
    angles: Triple | None = None
    max_per_octant: int | None = None
    max_per_hole: int | None = None

    def __init__(
        self,
        max_samples: int | None = 40,
        min_samples: int = 0,
        radius: Lengths | None = None,
        angles: Lengths | None = None,
        max_per_octant: int | None = None,
        max_per_hole: int | None = None,
    ) -> None:
        checked = {
            "max_samples": _limit(max_samples, "max_samples"),
            "min_samples": whole(min_samples, "min_samples", 0),
            "radius": None if radius is None else check_lengths(radius, "radius"),
            "angles": None if angles is None else check_angles(angles),
            "max_per_octant": _limit(max_per_octant, "max_per_octant"),
            "max_per_hole": _limit(max_per_hole, "max_per_hole"),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.max_samples is not None and self.min_samples > self.max_samples:
            raise InputError(
                f"min_samples ({self.min_samples}) is above max_samples ({self.max_samples}), "
                "so no cell would be estimated. Lower it."
            )

    def __repr__(self) -> str:
        stated = {k: v for k, v in search_arguments(self).items() if v or k == "max_samples"}
        return f"Search({', '.join(f'{name}={value}' for name, value in stated.items())})"


def _limit(count: int | None, name: str) -> int | None:
    return None if count is None else whole(count, name, 1, MAX_NEIGHBOURS)


def search_arguments(search: Search) -> Document:
    """The arguments that make this search again, as plain data."""
    result = {field.name: getattr(search, field.name) for field in fields(search)}
    for name in ("radius", "angles"):
        result[name] = result[name] and compact(result[name], name == "angles")
    return result
