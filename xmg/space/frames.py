"""What the numbers of some coordinates mean: their system, their units, and which way z points.

A unit on an axis goes before that of the system, as in CF. An axis that states none has that of
the system, or else that of x.
"""

from dataclasses import dataclass, replace

import numpy as np

from xmg.core.checks import Array, Labelled
from xmg.core.errors import InputError
from xmg.core.headers import length_in
from xmg.core.units import (
    is_length,
    is_same_length,
    length_ratio,
    length_symbol,
    rough_length_ratio,
    stated,
    unit_of,
)
from xmg.space.axes import Located, axes_of, in_degrees
from xmg.space.crs import axis_units, axis_units_if_known, system_of
from xmg.space.projections import Projection

SEEN_IN = "xmg_seen_in"  # on a target's x, in memory: the `Frame` of the samples
GLOBE = "xmg_globe"  # on the x of samples whose distances are chords through the globe
AS_FITTED = "xmg_as_fitted"  # on the z of an older model's samples, which was never converted


@dataclass(frozen=True)
class PlanConversion:
    """Of x and y: to the unit of their system, to another system, and to another unit."""

    before: float
    projection: Projection | None = None
    after: float = 1.0

    @property
    def inverse(self) -> "PlanConversion":
        projection = self.projection and self.projection.inverse
        return PlanConversion(1 / self.after, projection, 1 / self.before)

    def __call__(self, x: Array, y: Array) -> tuple[Array, Array]:
        x, y = np.broadcast_arrays(x * self.before, y * self.before)
        if self.projection is not None:
            x, y = self.projection(x, y)
        return x * self.after, y * self.after


@dataclass(frozen=True)
class Frame:
    """None stands for what is not stated."""

    system: str | None = None
    unit: str | None = None  # of x and y, unless they are degrees
    z_unit: str | None = None
    down: bool | None = None  # whether z is a depth
    degrees: bool = False
    globe: bool = False
    as_fitted: bool = False

    @classmethod
    def of(cls, source: Labelled) -> "Frame":
        x, y, *z = (coord.attrs for coord in axes_of(source))
        system, degrees = system_of(source), in_degrees(source)
        of_system = axis_units_if_known(system)
        unit = None if degrees else _plan_unit(x.get("units"), y.get("units"), of_system.plan)
        if unit is None and not degrees and SEEN_IN in x:
            unit = x[SEEN_IN].unit
        frame = cls(system, unit, degrees=degrees, globe=GLOBE in x and system is not None)
        if not z:
            return frame
        positive = str(z[0].get("positive")).casefold()
        return replace(
            frame,
            z_unit=_stated_length(z[0].get("units")) or of_system.vertical,
            down={"down": True, "up": False}.get(positive, of_system.down),
            as_fitted=AS_FITTED in z[0],
        )

    @classmethod
    def of_system(cls, system: str | None) -> "Frame":
        """In its own units."""
        if system is None:
            return cls()
        plan, vertical, down = axis_units(system)
        return cls(system, plan, vertical, down, degrees=plan is None)

    @classmethod
    def for_distances(cls, source: Labelled) -> "Frame":
        """That of the samples that a target is seen from; or else its own, levelled."""
        return axes_of(source)[0].attrs.get(SEEN_IN) or cls.of(source).levelled

    @property
    def levelled(self) -> "Frame":
        """With z up, and in the unit of x and y."""
        if self.as_fitted:
            return self
        if self.unit is None and not self.degrees:
            return replace(self, down=False)
        return replace(self, z_unit=self.unit or "m", down=False)

    @property
    def length_unit(self) -> str | None:
        """Of sizes: metres on a grid in degrees, and that of z where x and y state none."""
        return "m" if self.degrees else self.unit or self.z_unit

    @property
    def z_to_height(self) -> float:
        """The factor from z to a height in the unit of x and y."""
        return self.z_onto(self.levelled)

    def with_z_direction_from(self, other: "Frame") -> "Frame":
        """Where it does not state whether z is a depth, it follows the other."""
        return self if self.down is not None else replace(self, down=other.down)

    def completed_by(self, other: "Frame") -> "Frame":
        """What states no system, or no unit, is taken to share the other's."""
        if self.system is not None:
            return self
        if self.unit is None:
            z_unit = self.z_unit or other.z_unit
            return replace(other, z_unit=z_unit, down=self.down, globe=False, as_fitted=False)
        if other.degrees:
            return self
        unit = _plan_unit(self.unit, None, axis_units_if_known(other.system).plan)
        return replace(self, system=other.system, unit=unit)

    def onto(self, other: "Frame") -> PlanConversion | None:
        """None where x and y stay as they are."""
        projection = Projection.between(self.system, other.system)
        if projection is None:
            ratio = length_ratio(self.unit, other.unit)
            return None if ratio == 1 else PlanConversion(ratio)
        before = length_ratio(self.unit, axis_units(projection.source).plan)
        after = length_ratio(axis_units(projection.target).plan, other.unit)
        return PlanConversion(before, projection, after)

    def z_onto(self, other: "Frame") -> float:
        """The factor on z, which is negative between a height and a depth."""
        ratio = rough_length_ratio(self.z_unit or self.unit, other.z_unit or other.length_unit)
        return -ratio if bool(self.down) != bool(other.down) else ratio


def _stated_length(units: object) -> str | None:
    """Also from words such as "m asl". One that is not known stays, to be refused when needed."""
    text = None if str(units) == "1" else stated(units)
    return text if text is None or unit_of(text) else length_in(text) or text


def _plan_unit(of_x: object, of_y: object, of_system: str | None) -> str | None:
    x, y = _stated_length(of_x), _stated_length(of_y)
    if x and y and is_length(x) and is_length(y) and not is_same_length(x, y):
        raise InputError(f"x is in {x}, and y in {y}. Convert one, and set its attribute `units`.")
    unit = x or y
    return of_system or unit if is_same_length(unit, of_system) else unit


def length_unit_of(source: Labelled) -> str | None:
    """Of its sizes, as headings give it; None where nothing states it."""
    frame = Frame.of(source)
    of_x = None if frame.degrees else _stated_length(axes_of(source)[0].attrs.get("units"))
    unit = of_x or frame.length_unit
    return unit and length_symbol(unit)


def with_length_unit(source: Located, unit: str) -> Located:
    """With x and y said to be in it, whatever they state; and z too, unless it differs from x."""
    result = source.copy(deep=False)
    axes = [coord.attrs for coord in axes_of(result)]
    if in_degrees(source):
        relabelled = [attrs for attrs in axes[2:] if "units" not in attrs]
    else:
        relabelled = axes[:2] + [z for z in axes[2:] if z.get("units") == axes[0].get("units")]
    for attrs in relabelled:
        attrs["units"] = unit
    return result
