"""Map projections: from one coordinate system to another, and which map suits some places."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice, warn
from xmg.space.crs import WGS84, in_plan, parsed, pyproj_module, title_of

DISTORTION = 0.01  # of distances or areas, from which a map is not taken at its word
SEMI_MAJOR = 6_378_137.0  # of WGS 84, in metres


@functools.lru_cache(maxsize=64)
def _transformer(source: str, target: str, guessing: bool = True) -> Any:
    """Without `guessing`, None where PROJ knows no shift between their datums."""
    pyproj = pyproj_module()
    systems = parsed(in_plan(source)), parsed(in_plan(target))
    try:
        return pyproj.Transformer.from_crs(*systems, always_xy=True, allow_ballpark=guessing)
    except pyproj.exceptions.ProjError:
        if not guessing:
            return None
        raise InputError(
            f"There is no way from {title_of(source)} to {title_of(target)}. Check both "
            "coordinate systems."
        ) from None


@functools.lru_cache(maxsize=64)
def _has_old_datum(system: str) -> bool:
    """Modern ones agree to a metre or two, and by custom a model's sphere counts as one."""
    ellipsoid = parsed(system).ellipsoid
    if ellipsoid is None or ellipsoid.semi_major_metre == ellipsoid.semi_minor_metre:
        return False
    return bool(abs(ellipsoid.semi_major_metre - SEMI_MAJOR) > 1)


@functools.lru_cache(maxsize=64)
def _shifts_datum(source: str, target: str) -> bool:
    if not (_has_old_datum(source) or _has_old_datum(target)):
        return False
    return bool(parsed(source).geodetic_crs.datum != parsed(target).geodetic_crs.datum)


def _known_route(source: str, target: str) -> list[Any]:
    """Through WGS 84, to which nearly every datum has a shift. Empty if there is none."""
    legs = [_transformer(source, WGS84, False), _transformer(WGS84, target, False)]
    if None not in legs:
        return legs
    direct = _transformer(source, target, False)
    return [] if direct is None else [direct]


@dataclass(frozen=True)
class Projection:
    source: str
    target: str

    @classmethod
    def between(cls, source: str | None, target: str | None) -> "Projection | None":
        """None where they are one system in plan, or either is unknown."""
        if source is None or target is None or source == target or _is_one_map(source, target):
            return None
        return cls(source, target)

    @property
    def inverse(self) -> "Projection":
        return Projection(self.target, self.source)

    def warn_of_guess(self) -> None:
        if _shifts_datum(self.source, self.target) and not _known_route(self.source, self.target):
            warn(
                f"PROJ knows no shift between the datums of {title_of(self.source)} and "
                f"{title_of(self.target)}, so places may be hundreds of metres out. Give systems "
                "by their codes or with +towgs84, or install PROJ's grids with `pyproj sync`."
            )

    def __call__(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Infinite where a place is not on the target's map."""
        x, y = np.broadcast_arrays(x, y)
        places = np.array([x.ravel(), y.ravel()], float)
        moved = np.array(_transformer(self.source, self.target).transform(*places))
        if _shifts_datum(self.source, self.target):
            # Beyond the area of each shift that it knows, PROJ leaves the datum as it is.
            strict = _transformer(self.source, self.target, False)
            guessed = np.ones(x.size, bool)
            if strict is not None:
                guessed = (np.array(strict.transform(*places)) != moved).any(axis=0)
            if guessed.any() and (route := _known_route(self.source, self.target)):
                some = places[:, guessed]
                for leg in route:
                    some = np.array(leg.transform(*some))
                moved[:, guessed] = some
        return moved[0].reshape(x.shape), moved[1].reshape(x.shape)


@functools.lru_cache(maxsize=64)
def _is_one_map(first: str, second: str) -> bool:
    return bool(parsed(in_plan(first)).equals(parsed(in_plan(second)), ignore_axis_order=True))


@functools.lru_cache(maxsize=32)
def degrees_of(system: str) -> str:
    """Longitude and latitude on its own datum."""
    geodetic = parsed(system).geodetic_crs
    return WGS84 if geodetic is None else in_plan(geodetic.to_wkt())


def local_system(longitudes: Array, latitudes: Array) -> str:
    """UTM where one zone holds them, give or take a degree; else equal-area about their middle."""
    mean = np.angle(np.exp(1j * np.radians(longitudes)).mean(), deg=True)
    around = mean + (longitudes - mean + 180) % 360 - 180  # in one piece across the date line
    longitude = (around.min() + around.max()) / 2
    latitude = (latitudes.min() + latitudes.max()) / 2
    zone = (longitude + 180) // 6
    if np.abs(around - (6 * zone - 177)).max() <= 4 and np.abs(latitudes).max() <= 80:
        return f"EPSG:{(32601 if latitude >= 0 else 32701) + int(zone % 60)}"
    if np.ptp(around) > 180 and np.abs(latitudes).min() > 45 and np.ptp(latitudes) < 45:
        latitude = np.copysign(90, latitude)
    longitude = (longitude + 180) % 360 - 180
    return f"+proj=laea +lat_0={latitude:.1f} +lon_0={longitude:.1f} +datum=WGS84 +units=m"


def distortion_of(system: str, x: Array, y: Array) -> float:
    """The most that the map stretches or shrinks a distance at these places; infinite if off it."""
    some = slice(None, None, -(-len(x) // 2000))
    projection = pyproj_module().Proj(parsed(system))
    factors = projection.get_factors(*projection(x[some], y[some], inverse=True))
    worst = np.abs(np.array([factors.tissot_semimajor, factors.tissot_semiminor]) - 1).max()
    return float(worst) if np.isfinite(worst) else np.inf


def warn_of_distortion(system: str, distortion: float, source_name: str) -> None:
    if distortion == np.inf:
        warn(
            f"{source_name}: some samples lie off the map of {title_of(system)}. Check that it "
            "is theirs."
        )
    elif distortion > DISTORTION:
        warn(
            f"{source_name}: {title_of(system)} distorts distances among these samples by up to "
            f"{distortion:.0%}. ",
            advice(
                "Choose another map with {to_crs}. If the area is too large for any, read the "
                "samples in degrees without it; or in 3D, split the area."
            ),
        )


def nearest_turn(longitudes: Array, axis: Array) -> Array:
    """Each give or take whole turns, so that it lies nearest to the middle of an axis of them."""
    middle = (np.min(axis) + np.max(axis)) / 2
    return longitudes + 360 * np.round((middle - longitudes) / 360)


def central_meridian(system: str) -> float:
    operation = parsed(in_plan(system)).coordinate_operation
    parameters = [] if operation is None else operation.params
    longitudes = (p.value for p in parameters if p.name.startswith("Longitude"))
    return float(next(longitudes, 0))
