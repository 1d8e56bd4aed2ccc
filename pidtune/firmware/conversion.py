"""Conversion between pidtune's gains and filters and a drive's settings.

Every setting has the same form: a simple combination of pidtune's values, times a factor, rounded to a grid.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from pidtune.constants import HERTZ
from pidtune.firmware.settings import six_digits

# The values of one loop or filter in pidtune's units: numbers, or arrays with a number for each candidate.
Values = Mapping[str, Any]

# A value on the grid must stay there when it is rounded down again, even if it has lost its last digits.
_ON_A_STEP = 1 + 1e-6
_BUTTERWORTH = math.sqrt(2)  # A second-order Butterworth filter's lag times its cut-off in rad/s.
FULL_DEPTH = 60.0  # The depth, in dB, of a notch that has no setting for its depth.


def _over(above: Any, below: Any) -> Any:
    """Divide, giving infinity for a zero divisor, except that 0/0 is 0."""
    with np.errstate(all="ignore"):
        return np.where(np.asarray(above) == 0, 0.0, np.divide(above, below))


class Meaning(NamedTuple):
    """The quantity that a setting holds, and its conversions. Frequencies are in rad/s."""

    sets: str  # The name of the pidtune value that the setting determines.
    of: Callable[[Values], Any]  # Computes the quantity from pidtune's values.
    back: Callable[[Values, Any], Any]  # Recovers the pidtune value, given the values that were recovered before it.


def _plain(name: str, factor: float = 1.0) -> Meaning:
    return Meaning(name, lambda values: factor * values[name], lambda _, held: held / factor)


def _inverse(name: str, product: float) -> Meaning:
    return Meaning(name, lambda values: _over(product, values[name]), lambda _, held: _over(product, held))


def _depth(ratio: Any) -> Any:
    return np.maximum(20 * np.log10(np.clip(ratio, 1e-5, 1e5)), 0.0)


_OF_A_PID = {
    **{name: _plain(name) for name in ("kp", "ki", "kd")},
    "ki/kp": Meaning("ki", lambda v: _over(v["ki"], v["kp"]), lambda v, held: held * v["kp"]),
    "kp/ki": Meaning("ki", lambda v: _over(v["kp"], v["ki"]), lambda v, held: np.where(held, _over(v["kp"], held), 0)),
    "kd/kp": Meaning("kd", lambda v: _over(v["kd"], v["kp"]), lambda v, held: held * v["kp"]),
}
_OF_A_NOTCH = {
    "frequency": _plain("frequency", HERTZ),
    "width": _plain("width", HERTZ),
    "pole-q": Meaning("width", lambda v: _over(v["frequency"], v["width"]), lambda v, q: _over(v["frequency"], q)),
    "width/frequency": Meaning("width", lambda v: _over(v["width"], v["frequency"]), lambda v, x: x * v["frequency"]),
    "zero-q": Meaning(
        "depth",
        lambda v: 10 ** (v["depth"] / 20) * _over(v["frequency"], v["width"]),
        lambda v, q: _depth(q * _over(v["width"], v["frequency"])),
    ),
    "depth-db": _plain("depth"),
    "depth-ratio": Meaning("depth", lambda v: 10 ** (-v["depth"] / 20), lambda _, passed: _depth(_over(1, passed))),
}
_OF_A_LAG = {"time-constant": _plain("lag"), "frequency": _inverse("lag", 1.0)}
# The meanings for each part of a drive, in the order in which they are read back.
MEANINGS: dict[str, dict[str, Meaning]] = {
    **dict.fromkeys(("position", "parallel", "speed", "current_d", "current_q"), _OF_A_PID),
    "inertia": {"inertia-ratio": _plain("ratio")},
    "feedforward": {"speed-feedforward": _plain("share")},
    **dict.fromkeys(("notch", "notch2"), _OF_A_NOTCH),
    "lowpass": {"frequency": _plain("frequency", HERTZ), "time-constant": _inverse("frequency", 1 / HERTZ)},
    **dict.fromkeys(("torque_filter", "speed_filter"), _OF_A_LAG),
    "second_order_speed_filter": {
        "time-constant": _plain("lag", 1 / _BUTTERWORTH),
        "frequency": _inverse("lag", _BUTTERWORTH),
    },
}
GAIN_PARTS = ("position", "parallel", "speed")


@dataclass(frozen=True)
class Grid:
    """The numbers that a setting can take. By default, it is any float that is not negative."""

    low: float = 0.0
    high: float = math.inf
    resolution: float = 0.0
    rounds_down: bool = False
    # The least and greatest shift, if the value is a mantissa divided by 2 to the power of the shift.
    shifts: tuple[int, int] | None = None
    listed: tuple[float, ...] = ()  # The value that each code stands for, starting at the code `low`.

    def shift(self, value: Any) -> Any:
        """Return the largest shift at which the mantissa fits."""
        assert self.shifts
        return np.clip(np.floor(np.log2(self.high * _ON_A_STEP / np.clip(value, 1e-30, 1e30))), *self.shifts)

    def number(self, value: Any) -> Any:
        """Return the number to write: a code, a mantissa, or the value itself. Rounding never turns it into zero."""
        if self.listed:
            distances = np.abs(np.subtract.outer(np.minimum(value, max(self.listed)), self.listed))
            return self.low + distances.argmin(axis=-1)
        if self.shifts:
            value = value * 2.0 ** self.shift(value)
        if self.resolution:
            steps = value / self.resolution
            steps = np.floor(steps * _ON_A_STEP) if self.rounds_down else np.rint(steps)
            ends = np.ceil(self.low / self.resolution / _ON_A_STEP), np.floor(self.high / self.resolution * _ON_A_STEP)
            return np.clip(np.maximum(steps, np.asarray(value) > 0), *ends) * self.resolution
        return np.clip(value, self.low, self.high)

    def nearest(self, value: Any) -> Any:
        number = self.number(value)
        if self.listed:
            return np.array(self.listed)[np.rint(number - self.low).astype(int)]
        return number / 2.0 ** self.shift(value) if self.shifts else number

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value that the setting can represent."""
        if self.listed:
            return min(self.listed), max(self.listed)
        least, most = self.shifts or (0, 0)
        return self.low / 2**most, self.high / 2**least

    @property
    def is_whole(self) -> bool:
        return bool(self.resolution) and float(self.resolution).is_integer()

    @property
    def has_odd_steps(self) -> bool:
        """Whether the resolution is not a round decimal, as when a host packs a gain into a code."""
        return float(f"{self.resolution:.3g}") != self.resolution


def _number_text(value: float) -> str:
    """Format a number without an exponent, which many drives' tools do not accept."""
    return f"{Decimal(repr(float(value))).normalize():f}"


@dataclass(frozen=True)
class Setting:
    """One of a drive's settings, or a gain in the units that a user chose."""

    name: str
    part: str  # A key of `MEANINGS`.
    holds: str  # One of that part's meanings.
    factor: float  # Converts the quantity that it holds to the drive's number.
    unit: str = ""
    step: float = 1.0  # How many of `unit` a written 1 is worth.
    grid: Grid = Grid()
    shift_name: str = ""
    digits: int = 6  # The significant digits to which a float is written.

    @property
    def meaning(self) -> Meaning:
        return MEANINGS[self.part][self.holds]

    @property
    def written_unit(self) -> str:
        """The unit to show after the setting's number."""
        return self.unit if self.step == 1 else f"× {self.step:g} {self.unit}".strip()

    def exact(self, values: Values) -> Any:
        return self.factor * self.meaning.of(values)

    def fits(self, value: float) -> bool:
        """Return whether the setting can hold this value, apart from rounding."""
        (low, high), slack = self.grid.ends, self.grid.resolution / 2
        return low / _ON_A_STEP - slack <= value <= high * _ON_A_STEP + slack * (not self.grid.shifts)

    def written(self, value: float) -> dict[str, float]:
        """Return the number to write and any shift, keyed by their names. A whole number is an int."""
        grid, number = self.grid, float(self.grid.number(value))
        if grid.listed or grid.is_whole:
            return {self.name: round(number)} | ({self.shift_name: int(grid.shift(value))} if grid.shifts else {})
        if grid.has_odd_steps and grid.rounds_down:  # A host that truncates must arrive at the same step.
            return {self.name: min(float(f"{number + grid.resolution / 100:.7g}"), grid.high) if number else 0.0}
        return {self.name: float(f"{number:.{10 if grid.resolution else self.digits}g}")}

    def value_of(self, number: float, shift: float = 0.0) -> float:
        """Return the value that a written number stands for. Raise ValueError if the drive cannot hold the number."""
        grid = self.grid
        if grid.shifts and not (float(shift).is_integer() and grid.shifts[0] <= shift <= grid.shifts[1]):
            raise ValueError("its shift must be a whole number from {} to {}".format(*grid.shifts))
        if grid.is_whole and not float(number).is_integer():
            raise ValueError(f"the drive takes a whole number here, in steps of {self.step:g} {self.unit}".strip())
        if grid.shifts and number > grid.high:
            raise ValueError(f"the drive holds only up to {grid.high:g} here")
        if not grid.listed:
            return number / 2**shift
        if not (float(number).is_integer() and 0 <= number - self.grid.low < len(self.grid.listed)):
            raise ValueError(f"give a code from {self.grid.low:g} to {self.grid.low + len(self.grid.listed) - 1:g}")
        return self.grid.listed[round(number - self.grid.low)]

    def text(self, value: float) -> str:
        """Format a value for a table of gains. A value that the drive cannot hold is shown unrounded."""
        return " Q".join(self.texts(value).values())

    def texts(self, value: float) -> dict[str, str]:
        """Format a value as `text` does, but keyed by name and with any shift as a separate item."""
        if not math.isfinite(value):
            return {self.name: "–"}
        is_held = math.isclose(self.grid.nearest(value), value, rel_tol=1e-5) or (self.grid.shifts and self.fits(value))
        numbers = self.written(value) if is_held else {self.name: float(f"{value:.{min(self.digits, 5)}g}")}
        return {name: _number_text(number) for name, number in numbers.items()}

    def in_words(self, value: float) -> str:
        """Describe what the written number stands for, or return "" if the number speaks for itself."""
        held = float(self.grid.nearest(value))
        if self.grid.has_odd_steps:
            return f"code {round(held / self.grid.resolution)}"
        is_plain = self.step == 1 and not (self.grid.shifts or self.grid.listed)
        return "" if is_plain else f"{_number_text(six_digits(held * self.step))} {self.unit}".strip()


def of_part(settings: Iterable[Setting], part: str) -> list[Setting]:
    """Return one part's settings, in the order in which they are read back."""
    order = list(MEANINGS[part])
    return sorted((each for each in settings if each.part == part), key=lambda each: order.index(each.holds))


def read_back(settings: Sequence[Setting], numbers: Sequence[Any]) -> dict[str, Any]:
    """Return pidtune's values from the numbers of one part's settings, which must be in the order of `of_part`.

    A term with no setting is zero.
    """
    is_a_notch = any(each.part.startswith("notch") for each in settings)
    values: dict[str, Any] = {"depth": FULL_DEPTH} if is_a_notch else {}
    values |= dict.fromkeys(("kp", "ki", "kd"), 0.0) if MEANINGS[settings[0].part] is _OF_A_PID else {}
    for setting, number in zip(settings, numbers, strict=True):
        values[setting.meaning.sets] = setting.meaning.back(values, number / setting.factor)
    return values


def on_their_grids(settings: Sequence[Setting], values: Values) -> list[Any]:
    """Return the nearest value on the grid for each of one part's settings.

    Two settings that hold the same quantity get the same value.
    """
    held = {setting.holds: setting.meaning.of(values) for setting in settings}
    for setting in settings:
        held[setting.holds] = setting.grid.nearest(setting.factor * held[setting.holds]) / setting.factor
    return [setting.factor * held[setting.holds] for setting in settings]


def held_by(settings: Sequence[Setting], values: Values) -> dict[str, Any]:
    """Return pidtune's values, rounded to what one part's settings can hold."""
    return read_back(settings, on_their_grids(settings, values))
