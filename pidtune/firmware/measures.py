"""The size of one unit of a loop's error or output, as a drive file states it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pidtune.constants import LARGEST, SMALLEST
from pidtune.errors import missing, refuse
from pidtune.firmware.values import Scaling
from pidtune.quantities import units
from pidtune.quantities.numbers import plain, split_number

_SQRT_2 = math.sqrt(2)
_INERTIAS = ("times-inertia", "times-rotor-inertia")
_OF_MOTION, _CONVENTIONS = ("electrical", "at-load"), ("peak", "rms", "power-invariant")
QUALIFIERS = (*_OF_MOTION, *_CONVENTIONS, *_INERTIAS)


class Kind(NamedTuple):
    """A kind of signal."""

    role: str  # What the signal is at the motor: "angle", "speed", "current", "voltage" or "torque".
    symbol: str
    expression: str  # The unit as Pint writes it.
    qualifiers: tuple[str, ...]  # The qualifiers that the signal may have.

    @property
    def dimension(self) -> units.Dimension:
        return units.Dimension(self.symbol, self.symbol, self.symbol, (self.expression,), convention="may")

    @property
    def is_linear(self) -> bool:
        return self.symbol in ("m", "m/s", "N")


_KINDS = (
    Kind("angle", "rad", "rad", _OF_MOTION),
    Kind("angle", "m", "m", ("at-load",)),
    Kind("speed", "rad/s", "rad/s", _OF_MOTION),
    Kind("speed", "m/s", "m/s", ("at-load",)),
    Kind("current", "A", "A", _CONVENTIONS),
    Kind("voltage", "V", "V", _CONVENTIONS),
    Kind("torque", "Nm", "N*m", ("at-load",)),
    Kind("torque", "N", "N", ("at-load",)),
    Kind("torque", "rad/s^2", "rad/s**2", _INERTIAS),
)
_EXAMPLES = {
    "angle": 'an angle, such as "1 rad" or "1 rev"',
    "speed": 'a speed, such as "1 rpm" or "1 rad/s"',
    "current": 'a current, such as "1 Arms"',
    "voltage": 'a voltage, such as "1 V"',
    "torque": 'a torque, such as "1 Nm"',
}


def kind_of(unit: str) -> Kind | None:
    return next((kind for kind in _KINDS if unit and units.is_unit_of(unit, kind.dimension)), None)


def is_rms(unit: str) -> bool:
    return "rms" in unit.lower()


def is_peak(unit: str) -> bool:
    return bool(re.search("(?i)pk|peak", unit))


def number_and_unit_of(value: object) -> tuple[float, str]:
    """Split a positive quantity into its number and unit. The number may be a fraction: "500/4095", or "0.01 ms"."""
    number, unit = split_number(str(value))
    if re.match(r"/\s*\d", unit):
        divisor, unit = split_number(unit[1:])
        number = number / divisor if divisor else math.inf
    if isinstance(value, bool) or not SMALLEST <= number <= LARGEST:
        raise ValueError("give a finite number above zero")
    return number, unit


@dataclass(frozen=True)
class Measure:
    """One unit of a loop's error or output."""

    kind: Kind
    size: float  # In the kind's SI unit. For rms values it leaves out the √2.
    qualifiers: frozenset[str]
    label: str  # The unit's name within a gain's unit; empty if it depends on the board.
    times: str = ""  # The name of a board value that multiplies the size.
    over: str = ""  # The name of a board value that divides the size.

    @property
    def board_names(self) -> list[str]:
        return [name for name in (self.times, self.over) if name]

    @property
    def in_si(self) -> "Measure":
        """One SI unit of the same signal."""
        return replace(self, size=1.0)

    @property
    def peak_per_unit(self) -> float:
        """The peak amps or volts in one of the drive's amps or volts."""
        if "power-invariant" in self.qualifiers:
            return math.sqrt(2 / 3)
        return _SQRT_2 if "rms" in self.qualifiers else 1.0

    @property
    def is_at_the_load(self) -> bool:
        return self.kind.is_linear or "at-load" in self.qualifiers

    def at_the_motor(self, scaling: Scaling) -> float:
        """Return the size at the motor in rad, rad/s, peak amps or peak volts. A torque is converted to amps."""
        board, kind, has = dict(scaling.board), self.kind, self.qualifiers.__contains__
        if lacking := [name for name in self.board_names if name not in board]:
            refuse(f"board.{lacking[0]}", None, missing("the drive's gains depend on it"))
        size = self.size * board.get(self.times, 1.0) / board.get(self.over, 1.0)
        if kind.is_linear and not scaling.reach:
            refuse("load.lead", None, missing("the drive's gains are for linear motion: give load.lead or load.radius"))
        per_radian = (scaling.reach or 1.0) if kind.is_linear else 1.0
        turns = scaling.gear_ratio if self.is_at_the_load else 1.0
        if kind.role in ("angle", "speed"):
            return size * turns / per_radian / (scaling.pole_pairs if has("electrical") else 1)
        if kind.role == "torque":
            inertia = scaling.inertia if has(_INERTIAS[0]) else scaling.rotor_inertia if has(_INERTIAS[1]) else 1.0
            return size * inertia * per_radian / turns / scaling.torque_constant
        return size * self.peak_per_unit


def _amount(text: str, board: Mapping[str, str]) -> tuple[float, str, str, str]:
    """Return the number, the unit, and the names of any board values that multiply and divide them."""
    names = {name.lower(): name for name in board}
    first, _, last = (each.strip() for each in text.rpartition("/"))
    over = names.get(last.lower(), "") if first else ""
    if over and board[over]:
        raise ValueError(f"only a plain number can divide it, and {over} is in {board[over]}")
    text = first if over else text
    first, _, last = (each.strip() for each in text.partition("/"))
    if times := names.get(first.lower(), ""):
        divisor, unit = number_and_unit_of(last) if last else (1.0, "")
        if unit:
            raise ValueError(f"only a plain number can divide {times}")
        return 1 / divisor, board[times], times, over
    if not re.match(r"[-+.,]?\d", text):
        known = f"; [board] has {', '.join(board)}" if board else ""
        raise ValueError(f'start with a quantity, such as "1 rpm", or with a name from [board]{known}')
    return (*number_and_unit_of(text), "", over)


def _checked_qualifiers(words: Sequence[str], kind: Kind, unit: str) -> frozenset[str]:
    given = {word.lower().replace("_", "-").replace(" ", "-") for word in words}
    if unknown := sorted(given - set(QUALIFIERS)):
        raise ValueError(f'"{unknown[0]}" is not a qualifier: choose from {", ".join(QUALIFIERS)}')
    if misplaced := sorted(given - set(kind.qualifiers)):
        raise ValueError(f'"{misplaced[0]}" does not go with {unit}, which takes {" or ".join(kind.qualifiers)}')
    given |= {"rms"} if is_rms(unit) else {"peak"} if is_peak(unit) else set()
    if len(given) > 1:
        raise ValueError(f"it cannot be both {' and '.join(sorted(given))}")
    if kind.qualifiers == _INERTIAS and not given:
        raise ValueError(f"say which inertia turns this into a torque: add {' or '.join(_INERTIAS)}")
    return frozenset(given)


def read_measure(items: Sequence[str], board: Mapping[str, str], roles: Sequence[str]) -> Measure:
    """Read a quantity or a board value's name, with its qualifiers. Raise ValueError unless it has one of `roles`."""
    text, *words = map(plain, items or [""])
    number, unit, times, over = _amount(text, board)
    if not (kind := kind_of(unit)) or kind.role not in roles:
        hint = ', and for ERPM add "electrical"' * ("erpm" in unit.lower())
        raise ValueError(f"this must be {'; or '.join(_EXAMPLES[role] for role in roles)}{hint}")
    qualifiers = _checked_qualifiers(words, kind, unit)
    size = number * units.si_factor(unit, kind.dimension) / (_SQRT_2 if is_rms(unit) else 1.0)
    label = unit + "rms" * ("rms" in qualifiers and not is_rms(unit))
    label = f"{f'{number:g} ' * (number != 1)}{'electrical ' * ('electrical' in qualifiers)}{label}"
    return Measure(kind, size, qualifiers, "" if times or over else label, times, over)
