"""The units of a recording's columns: rotary or linear, in counts, or in fractions of a rated value."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from pidtune.constants import TURN
from pidtune.firmware.description import Logger
from pidtune.messages import Mention, Message, with_flag
from pidtune.quantities import units
from pidtune.quantities.numbers import number_and_unit

USUAL_UNITS = {
    "time": ("s", "ms", "µs"),
    "speed": ("rpm", "rad/s", "turn/s", "deg/s", "ERPM", "m/s", "mm/s"),
    "position": ("rad", "deg", "turn", "counts", "m", "mm"),
    "current": ("A", "mA", "Arms"),
    "torque": ("Nm", "mNm", "%", "‰", "N"),
}
_TURNING = {
    "time": units.TIME,
    "speed": units.SPEED,
    "position": units.ANGLE,
    "current": units.CURRENT,
    "torque": units.TORQUE,
}
_IN_A_LINE = {
    "speed": units.Dimension("a speed", "m/s", "m/s", ("m/s",)),
    "position": units.LENGTH,
    "torque": units.Dimension("a force", "N", "N", ("N",)),
}
_COUNTS = re.compile(r"(?i)^(counts?|cnts?|cts|ticks?|pulses?|inc|increments?|qc)\b")
_ELECTRICAL = re.compile(r"(?i)e[ _-]?(rpm)|elec(?:trical)?\.? +(.*)")


class Scale(NamedTuple):
    """A unit's size in `base`, which is s, rad/s, rad, A or Nm; or m/s, m or N on a linear axis."""

    factor: float
    base: str

    @property
    def is_linear(self) -> bool:
        return any(self.base == dimension.symbol for dimension in _IN_A_LINE.values())


def si_scale(role: str) -> Scale:
    return Scale(1.0, _TURNING[role].symbol)


@dataclass(frozen=True)
class Axis:
    """What is known about the axis apart from the recording. A value is 0 or None if it is unknown."""

    torque_constant: float = 0.0  # N·m per peak amp.
    pole_pairs: int = 0  # For electrical speeds.
    counts_per_rev: int = 0  # For positions in counts.
    reach: float = 0.0  # Metres of travel for each radian of the motor.
    rated: Scale | None = None  # What 100% stands for.
    top_speed: float = math.inf  # At the drive's voltage, rad/s.
    logger: Logger | None = None  # The logging tool of the job's firmware.


def rated_scale(text: str | float) -> Scale:
    """Read a rated value such as "2.4 Nm", "150 N" or "6 Arms", or raise ValueError. A bare number is in N·m."""
    number, unit = number_and_unit(str(text)) or (0.0, "")
    if not 0 < number < math.inf:
        raise ValueError('give what 100% stands for, such as "2.4 Nm"')
    scale = scale_of("current" if unit and units.is_unit_of(unit, units.CURRENT) else "torque", unit or "Nm", Axis())
    return Scale(number * scale.factor, scale.base)


def scale_of(role: str, unit: str, axis: Axis) -> Scale:
    """Return the scale of a unit, which may start with a number, as in "0.1 rpm".

    Raise ValueError if the unit does not suit this role, or if `axis` lacks a value that the unit needs.
    """
    unit = unit.strip()
    if (scaled := re.fullmatch(r"(\d*[.,]?\d+(?:e-?\d+)?)\s*([^\d\s/].*)", unit)) and float(
        scaled[1].replace(",", ".")
    ):
        scale = scale_of(role, scaled[2], axis)
        return Scale(float(scaled[1].replace(",", ".")) * scale.factor, scale.base)
    if role in ("speed", "position") and (electrical := _ELECTRICAL.fullmatch(unit)):
        if not axis.pole_pairs:
            raise ValueError(f"an electrical {role} needs the job's motor.poles")
        scale = scale_of(role, electrical[1] or electrical[2], axis)
        return Scale(scale.factor / axis.pole_pairs, scale.base)
    if role in ("speed", "position") and _COUNTS.match(unit):
        if not axis.counts_per_rev:
            raise ValueError("counts need the job's sensor.counts_per_rev")
        scale = scale_of(role, _COUNTS.sub("rad", unit), axis)
        return Scale(scale.factor * TURN / axis.counts_per_rev, scale.base)
    if role in ("current", "torque") and units.is_unit_of(unit, units.PERCENT):
        if not axis.rated:
            raise ValueError(Message("say what 100% stands for ", with_flag("rated-torque"), ', such as "2.4 Nm"'))
        return Scale(units.si_factor(unit, units.PERCENT) / 100 * axis.rated.factor, axis.rated.base)
    is_linear = role in _IN_A_LINE and units.is_unit_of(unit, _IN_A_LINE[role])
    dimension = _IN_A_LINE[role] if is_linear else _TURNING[role]
    factor = units.si_factor(unit, dimension)
    if not 0 < factor < math.inf:
        raise ValueError(f'"{unit}" is not a unit of {role}')
    return Scale(factor, dimension.symbol)


def at_the_motor(motion: Scale, effort: Scale, axis: Axis) -> tuple[float, float, bool]:
    """Return the factors from the two base units to rad (or rad/s) and N·m, and whether the axis stays linear.

    If it stays linear, the factors give metres and newtons. Raise ValueError if `axis` lacks a value that the
    conversion needs.
    """
    if effort.base == units.CURRENT.symbol and not axis.torque_constant:
        remedy = Mention("job", "give a job with --job")
        raise ValueError(Message("a current needs the motor's torque constant: ", remedy))
    if not axis.reach and motion.is_linear != effort.is_linear:
        raise ValueError(f"combining {motion.base} with {effort.base} needs the job's load.radius or load.lead")
    reach = axis.reach or 1.0
    to_torque = axis.torque_constant if effort.base == units.CURRENT.symbol else reach if effort.is_linear else 1.0
    return 1 / reach if motion.is_linear else 1.0, to_torque, motion.is_linear and not axis.reach
