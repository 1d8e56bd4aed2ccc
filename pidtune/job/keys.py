"""The kinds of value that a job key can take. Each reads what users write, and writes it back exactly."""

import difflib
import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import CoreSchema, core_schema

from pidtune.analysis.measured import MAX_POINTS, MIN_POINTS
from pidtune.constants import LARGEST, SMALLEST
from pidtune.errors import message_of
from pidtune.messages import Message
from pidtune.quantities import units
from pidtune.quantities import units as u
from pidtune.quantities.numbers import number_and_unit, plain, split_number

# The placeholder for a default that is derived from other keys when the job is completed.
DERIVED: Any = math.nan

MAX_TEXT = 200
MAX_ASSIGNMENTS = 200
_LONGEST_PATH, _MOST_DESCRIPTIONS = 4096, 8

# The traits that make a key relevant to a job. `schema.Relevance` works out which traits a job has.
Trait = Literal[
    "speed", "position", "cascade", "parallel", "trapezoid", "speed-pid", "derivative", "tuned-filter", "relative",
    "foc", "amps", "volts", "pll", "firmware", "its-firmware", "elastic", "weakening", "weight",
    "host", "back-calculation",
    "counts", "encoder", "hall", "timed", "sensorless", "never",
]  # fmt: skip
MAX_HARMONICS, MAX_ORDER, DEEPEST_NOTCH = 16, 2000, 100


class Section(BaseModel):
    """One table of a job. The docstring under each key is its help, in the window, the template and the docs."""

    model_config = ConfigDict(frozen=True, extra="forbid")


def key(label: str, default: Any, *, rare: bool = False, only: Trait | None = None) -> Any:
    """Declare a key; `...` as its default makes it required.

    The window folds `rare` keys away, and shows a key with `only` just for jobs that have that trait.
    """
    return Field(default, title=label, json_schema_extra={"rare": rare, "only": only})


class Kind:
    """Base of the annotations that tell pydantic how a key is read and written."""

    def read(self, value: Any) -> Any:
        raise NotImplementedError

    def write(self, value: Any) -> Any:
        return value

    def in_a_line(self, table: dict[str, Any]) -> str:
        """Return a table value as one line for a form's field, or an empty string if it has no such form."""
        return ""

    def __get_pydantic_core_schema__(self, source: Any, handler: Callable[..., Any]) -> CoreSchema:
        writer = core_schema.plain_serializer_function_ser_schema(self.write)
        return core_schema.no_info_plain_validator_function(self.read, serialization=writer)


def _word(value: Any) -> str:
    return plain(str(value)).lower()


def says_tune(value: Any) -> bool:
    """Return whether a written value asks for its key to be tuned."""
    return _word(value) == "tune"


def _is_rate(unit: str) -> bool:
    return unit.lower() in ("hz", "khz")


@dataclass(frozen=True)
class Quantity(Kind):
    """A number in SI, or a string with a unit. It must be above zero, unless `least` says otherwise."""

    dimension: units.Dimension = units.NUMBER
    least: float | None = None
    most: float = LARGEST
    tunable: bool = False  # Whether the value may be "tune".
    optional: bool = False  # Whether the value may be false, which is stored as None.
    bare_fraction_below: float = 0.5  # A bare percentage this large is refused, as it is probably not a fraction.

    def read(self, value: Any) -> Any:
        if self.tunable and says_tune(value):
            return "tune"
        if self.optional and _word(value) in ("false", "off"):
            return None
        number = self._in_si(value)
        if self.least is None and number <= 0:
            raise ValueError("this must be above zero")
        if self.least is not None and number < self.least:
            raise ValueError(f"this must be {units.show(self.least, self.dimension)} or more")
        if number > self.most:
            raise ValueError(f"this must be {units.show(self.most, self.dimension)} or less")
        if 0 < abs(number) < SMALLEST:
            raise ValueError("this is too small for any real drive: check its unit")
        return number

    def _in_si(self, value: Any) -> float:
        dimension = self.dimension
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError(f"give {dimension.name}" + (", or false to turn this off" if self.optional else ""))
        # By way of text, an integer too large for a float is infinite rather than an OverflowError.
        number, unit = self._split(value) if isinstance(value, str) else (float(str(value)), "")
        if not math.isfinite(number):
            raise ValueError("give a finite number")
        if dimension is units.SPEED and re.match(r"\s*[-+]?[1-9]\d{0,2}\.\d\d0\s*(rpm|r/|u/|1/|min)", _word(value)):
            raise ValueError(f"the point may be a thousands separator: write either {1000 * number:g} or {number:g}")
        if unit:
            return self._converted(number, unit)
        if dimension.if_bare and number != 0:
            raise ValueError(f"add a unit ({dimension.examples}), since {dimension.if_bare}")
        if dimension is units.PERCENT:
            if number >= self.bare_fraction_below:
                raise ValueError(f'a bare number is a fraction, so this is {100 * number:g} %: write "{number:g} %"')
            return 100.0 * number
        return float(number)

    def _split(self, text: str) -> tuple[float, str]:
        """Split text into its number and unit.

        Only a plain number or the reciprocal of a rate may be written as a fraction, since "24/48 V" is two voltages.
        """
        number, rest = split_number(text)
        if not re.match(r"/\s*\d", rest):
            return number, rest
        divisor, unit = split_number(rest[1:])
        if not divisor or not (self.dimension is units.NUMBER or (self.dimension is units.TIME and number == 1)):
            raise ValueError("give one value")
        return divisor if _is_rate(unit) else number / divisor, unit  # 1/(20 kHz) is that rate's period.

    def _converted(self, number: float, unit: str) -> float:
        dimension = self.dimension
        if dimension is units.VOLTAGE and re.fullmatch(r"(?i)v\s*(ac|~)", unit):
            raise ValueError(f'give the DC bus voltage, which is √2 times the AC voltage: "{number * 2**0.5:.0f} V"')
        if dimension is units.TIME and _is_rate(unit) and number > 0:
            lag = 1000 / (units.HERTZ * number * units.si_factor(unit, units.RATE))
            raise ValueError(f'give a time: a first-order filter with this cut-off lags by "{lag:.3g} ms"')
        if dimension is units.INERTIA and units.is_unit_of(unit, units.MASS):
            raise ValueError("this is a mass: give it in [load], as mass, with a wheel's radius or a screw's lead")
        factor = units.si_factor(unit, dimension)
        # Rounding off the last bit makes "100 µs" exactly equal to 1e-4.
        return number * factor if factor == 1 or dimension.shown_in else float(f"{number * factor:.15g}")

    def write(self, value: Any) -> Any:
        dimension = self.dimension
        if value is None:
            return False if self.optional else None
        if value == "tune" or not (dimension.if_bare or dimension is units.PERCENT):
            return value
        short = units.show(value, dimension)
        return short if self._in_si(short) == value else f"{value!r} {dimension.symbol}"


@dataclass(frozen=True)
class Period(Quantity):
    """A period, which may be given as a time or as a rate."""

    dimension: units.Dimension = units.TIME

    def _converted(self, number: float, unit: str) -> float:
        if not _is_rate(unit):
            return super()._converted(number, unit)
        return 1 / (number * units.si_factor(unit, units.RATE)) if number else 0.0


@dataclass(frozen=True)
class Ramp(Quantity):
    """An acceleration or a ramp time. A time is stored negated until the set speed converts it to an acceleration."""

    dimension: units.Dimension = units.ACCELERATION
    optional: bool = True

    def read(self, value: Any) -> Any:
        try:
            number, unit = split_number(str(value))
        except ValueError:
            return super().read(value)
        if number == 0:
            return None
        if not unit:
            raise ValueError('add a unit: a rate such as "2000 rpm/s", or the time to the set speed, "50 ms"')
        try:
            units.si_factor(unit, units.TIME)
        except ValueError:
            return super().read(value)
        return -Quantity(units.TIME).read(value)


@dataclass(frozen=True)
class Share(Quantity):
    """The fraction of a signal that is fed forward. True means 1, and false means 0."""

    least: float | None = 0.0
    most: float = 2.0

    def read(self, value: Any) -> Any:
        return float(Flag().read(value)) if _word(value) in Flag.TRUE + Flag.FALSE else super().read(value)


@dataclass(frozen=True)
class Count(Kind):
    """A whole number, optionally followed by one of `words`."""

    least: int
    most: int
    words: tuple[str, ...] = ()

    def read(self, value: Any) -> int:
        number, rest = split_number(value) if isinstance(value, str) else (value, "")
        is_number = isinstance(number, Real) and not isinstance(number, bool) and rest.lower() in ("", *self.words)
        if not is_number or not self.least <= number <= self.most or number != int(number):
            hint = (
                "; a quadrature encoder gives four counts per line" if rest.lower() in ("ppr", "lines", "p/r") else ""
            )
            raise ValueError(f"give a whole number from {self.least:,} to {self.most:,}{hint}")
        return int(number)


@dataclass(frozen=True)
class Phases(Count):
    """A motor's number of phases, which must be three."""

    least: int = 1
    most: int = 100
    words: tuple[str, ...] = ("phase", "phases", "-phase", "ph")

    def read(self, value: Any) -> int:
        if (count := super().read(value)) == 3:
            return count
        kind = "a two-phase motor, such as a stepper," if count == 2 else f"a {count}-phase motor"
        raise ValueError(f"{kind} is not modelled: its torque and voltage limit differ from a three-phase motor's")


@dataclass(frozen=True)
class Choice(Kind):
    """One of a set of words, in any letter case."""

    words: tuple[str, ...]

    def read(self, value: Any) -> str:
        for word in self.words:
            if word.replace("_", "-") == _word(value).replace("_", "-"):
                return word
        raise ValueError(f"choose from {', '.join(self.words)}")


@dataclass(frozen=True)
class DriveName(Choice):
    """The name of a drive, or the path of a drive file."""

    @staticmethod
    def is_a_path(value: Any) -> bool:
        return isinstance(value, str) and _word(value).endswith(".toml")

    def read(self, value: Any) -> str:
        if self.is_a_path(value):
            return Text(_LONGEST_PATH).read(value).strip()
        try:
            return super().read(value)
        except ValueError:
            near = [word for word in self.words if _word(value) and _word(value) in word]
            near = near or difflib.get_close_matches(_word(value), self.words, n=1)
            hint = f"did you mean {' or '.join(near)}?" if near else f"choose from {', '.join(self.words)}."
            raise ValueError(f"{hint} Or give the path of a drive's .toml file") from None


@dataclass(frozen=True)
class Descriptions(Kind):
    """A list of [name, text], one for each drive's file."""

    def read(self, value: Any) -> tuple[tuple[str, str], ...]:
        pairs: Any = value if isinstance(value, list | tuple) else [None]
        is_sound = all(isinstance(each, list | tuple) and list(map(type, each)) == [str, str] for each in pairs)
        if not is_sound or len(pairs) > _MOST_DESCRIPTIONS:
            raise ValueError("pidtune fills this in: remove it")
        return tuple((name, text) for name, text in pairs)

    def write(self, value: Any) -> list[list[str]] | None:
        return value and [list(each) for each in value]


@dataclass(frozen=True)
class ChoiceOrOff(Choice):
    """A choice that includes "off", which may also be written as false."""

    def read(self, value: Any) -> str:
        return "off" if _word(value) in Flag.FALSE else super().read(value)


@dataclass(frozen=True)
class Choices(Choice):
    """A list of words from a set, without repeats."""

    def read(self, value: Any) -> Any:
        items = value if isinstance(value, list | tuple) else list_items(value)
        return tuple(dict.fromkeys(Choice.read(self, item) for item in items))

    def write(self, value: Any) -> list[str] | None:
        return None if value is None else list(value)


@dataclass(frozen=True)
class Flag(Kind):
    """True or false."""

    TRUE, FALSE = ("true", "yes", "on", "1"), ("false", "no", "off", "0")

    def read(self, value: Any) -> bool:
        if _word(value) not in self.TRUE + self.FALSE:
            raise ValueError("give true or false")
        return _word(value) in self.TRUE


@dataclass(frozen=True)
class Text(Kind):
    """Free text."""

    longest: int = MAX_TEXT

    def read(self, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | Real) or len(str(value)) > self.longest:
            raise ValueError(f"give text in quotes, of {self.longest} characters at most")
        return str(value)


@dataclass(frozen=True)
class Assignments(Kind):
    """A list of "name = value" lines, which are stored as pairs."""

    LINE = re.compile(r"\s*([\w.]{1,100})\s*=\s*([\w.:/+ -]{1,100})", re.ASCII)

    def read(self, value: Any) -> tuple[tuple[str, str], ...]:
        lines = value if isinstance(value, list | tuple) else [value]
        found = [self.LINE.fullmatch(str(line)) for line in lines]
        if len(found) > MAX_ASSIGNMENTS or not all(found):
            raise ValueError(f'give a list of {MAX_ASSIGNMENTS} lines at most, each like "name = 0.5"')
        return tuple((line[1], line[2].strip()) for line in found if line)

    def write(self, value: Any) -> list[str] | None:
        return None if value is None else [f"{name} = {text}" for name, text in value]


@dataclass(frozen=True)
class Range(Kind):
    """A range, written as [low, high]."""

    end: Quantity
    optional: bool = False  # Whether the value may be false, which is stored as None.

    def read(self, value: Any) -> Any:
        if self.optional and _word(value) in ("false", "off"):
            return None
        ends = list_items(value) if isinstance(value, str) else value
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ValueError("give two values, as [low, high]")
        if self.end.dimension.if_bare and isinstance(value, str) and not split_number(ends[0])[1]:
            ends = [f"{ends[0]} {split_number(ends[1])[1]}", ends[1]]  # As in "300 to 3000 rpm".
        low, high = map(self.end.read, ends)
        if low > high:
            raise ValueError("the low end must come first")
        return low, high

    def write(self, value: Any) -> list[Any] | None:
        return None if value is None else [self.end.write(end) for end in value]


@dataclass(frozen=True)
class GainRange(Range):
    """The range of a gain, or a single value that fixes the gain."""

    @staticmethod
    def ends_of(value: Any) -> list[Any]:
        """Return the ends as written. A comma inside one number, with no space after it, is a decimal mark."""
        is_one_number = isinstance(value, str) and re.fullmatch(r"\s*\d+,\d+\s*[^\d\s,\]][^,;]*", value)
        if isinstance(value, str) and not is_one_number:
            return list_items(value)
        return list(value) if isinstance(value, list | tuple) else [value]

    def read(self, value: Any) -> Any:
        ends = self.ends_of(value)
        return super().read(ends * 2 if len(ends) == 1 and not isinstance(value, list | tuple) else ends)


@dataclass(frozen=True)
class HostDelay(Quantity):
    """A time or a count of the host's periods. A count is stored negated until the period converts it to a time."""

    dimension: units.Dimension = units.TIME
    least: float | None = 0.0

    def read(self, value: Any) -> Any:
        number, unit = number_and_unit(value) or (0.0, "?")
        is_a_count = re.fullmatch("(cycle|period|sample)s?", unit.lower()) or (not unit and number >= 1)
        return -Quantity(least=0).read(number) + 0.0 if is_a_count else super().read(value)

    def write(self, value: Any) -> Any:
        return f"{value!r} s" if value and value >= 1 else value


@dataclass(frozen=True)
class Factors(Range):
    """[low, high] factors on a nominal value."""

    def read(self, value: Any) -> tuple[float, float]:
        low, high = super().read(value)
        if low > 5:
            raise ValueError("these are factors on the nominal value, not percent or values: write [0.8, 1.2] for ±20%")
        return low, high


def list_items(text: Any) -> list[str]:
    """Split a list that was typed as text. A bare comma is the last separator tried, as it may be a decimal mark."""
    inner = str(text).strip().strip("[]")
    separator = next((mark for mark in (";", "..", " to ", ", ") if mark in inner), ",")
    return [item.strip(" \"'") for item in inner.split(separator) if item.strip()]


@dataclass(frozen=True)
class Ratio(Quantity):
    """A number, or "10:1"."""

    def read(self, value: Any) -> Any:
        if not isinstance(value, str) or ":" not in value:
            return super().read(value)
        first, second = (Quantity.read(self, part) for part in value.split(":", 1))
        if first < second:  # Makers write a reduction both ways round.
            raise ValueError(
                f"write {second / first:g} if the motor turns faster than the load, and otherwise {first / second:g}"
            )
        return first / second


class Notch(NamedTuple):
    frequency: float  # Hz
    width: float  # Hz
    depth: float  # dB


@dataclass(frozen=True)
class NotchOrTune(Kind):
    """A notch's frequency, width and depth, as a table or on one line. It may also be "tune" or false."""

    PARTS = (Quantity(units.RATE), Quantity(units.RATE), Quantity(units.DECIBELS, -DEEPEST_NOTCH, DEEPEST_NOTCH))

    def read(self, value: Any) -> Any:
        if (word := plain(str(value)).lower()) in ("tune", "false", "off"):
            return "tune" if word == "tune" else None
        if isinstance(value, Mapping):
            parts = [value[name] for name in Notch._fields] if set(value) == set(Notch._fields) else []
        else:
            parts = list(value) if isinstance(value, list | tuple) else list_items(value)
        if len(parts) != len(self.PARTS):
            raise ValueError('give its frequency, width and depth, as in "300 Hz, 150 Hz, 20 dB"; or "tune"')
        found = []
        for name, kind, part in zip(Notch._fields, self.PARTS, parts, strict=True):
            try:
                found.append(abs(kind.read(part)))  # Some drives give a depth as a negative gain.
            except ValueError as error:
                raise ValueError(Message(f"its {name}: ", message_of(error))) from None
        return Notch(*found) if all(found) else None

    def write(self, value: Any) -> Any:
        return value._asdict() if isinstance(value, Notch) else value

    def in_a_line(self, table: dict[str, Any]) -> str:
        parts = zip((table.get(name, "") for name in Notch._fields), self.PARTS, strict=True)
        return ", ".join(part if isinstance(part, str) else f"{part} {kind.dimension.symbol}" for part, kind in parts)


class Harmonic(NamedTuple):
    order: int | None  # Cycles in a revolution; None until the slots and poles give it.
    amplitude: float
    unit: str  # "Nm", "A" or "%"; the last two only until the job is resolved.


@dataclass(frozen=True)
class Harmonics(Kind):
    """One amplitude, or several with their orders, as in "72: 8 mNm". A table or a list of pairs is also accepted."""

    def read(self, value: Any) -> tuple[Harmonic, ...] | None:
        if isinstance(value, Mapping):
            items: list[Any] = [value] if "order" in value else list(value.items())
        elif isinstance(value, list | tuple):
            items = list(value)
        else:
            items = re.split(r"[;,]\s+(?=\d+\s*:)|;", value.strip("[] ")) if isinstance(value, str) else [value]
        if len(items) > MAX_HARMONICS:
            raise ValueError(f"give {MAX_HARMONICS} orders at most")
        found = [self._harmonic(item) for item in items]
        orders = [harmonic.order for harmonic in found]
        if len(set(orders)) < len(orders) or (None in orders and len(orders) > 1):
            raise ValueError('give each amplitude its own order, as in ["72: 8 mNm", "18: 2 mNm"]')
        return tuple(harmonic for harmonic in found if harmonic.amplitude) or None

    def _harmonic(self, item: Any) -> Harmonic:
        if isinstance(item, Mapping):
            item = [item.get("order"), item.get("amplitude")] if len(item) == 2 else []
        parts = (
            item
            if isinstance(item, list | tuple)
            else item.strip(" \"'").split(":")
            if isinstance(item, str)
            else [item]
        )
        if len(parts) not in (1, 2):
            raise ValueError('give each harmonic as its order and amplitude, as in "72: 8 mNm"')
        order = Count(1, MAX_ORDER).read(parts[0]) if len(parts) == 2 else None
        unit = (number_and_unit(str(parts[-1])) or (0, ""))[1]
        for dimension in (units.PERCENT, units.CURRENT):
            if unit and units.is_unit_of(unit, dimension):
                return Harmonic(order, Quantity(dimension, least=0).read(parts[-1]), dimension.symbol)
        return Harmonic(order, Quantity(units.TORQUE, least=0).read(parts[-1]), units.TORQUE.symbol)

    def in_a_line(self, table: dict[str, Any]) -> str:
        return "; ".join(f"{order}: {amplitude}" for order, amplitude in table.items())

    def write(self, value: Any) -> list[str] | None:
        return value and [f"{order}: {amplitude!r} {unit}" for order, amplitude, unit in value]


@dataclass(frozen=True)
class ResponsePoints(Kind):
    """A list of [Hz, dB, degrees]."""

    def read(self, value: Any) -> tuple[tuple[float, float, float], ...]:
        try:
            rows = json.loads(value) if isinstance(value, str) else value
            points = sorted((float(hertz), float(gain), float(phase)) for hertz, gain, phase in rows)
        except (TypeError, ValueError, OverflowError, RecursionError):
            raise ValueError("give a list of [Hz, dB, degrees]") from None
        if not MIN_POINTS <= len({point[0] for point in points}) == len(points) <= MAX_POINTS:
            raise ValueError(f"give from {MIN_POINTS} to {MAX_POINTS} points, each at a different frequency")
        if not all(1e-4 <= hertz <= 1e6 and abs(gain) <= 300 and abs(phase) <= 1e5 for hertz, gain, phase in points):
            raise ValueError("a frequency, gain or phase is out of range for any real drive: check the units")
        return tuple(points)

    def write(self, value: Any) -> list[list[float]] | None:
        return None if value is None else [list(point) for point in value]


INTEGRAL_RULES = ("backward", "forward", "trapezoid")
NameKey = Annotated[str | None, Text()]
MassKey = Annotated[float | None, Quantity(u.MASS)]
DiameterKey = Annotated[float | None, Quantity(u.LENGTH)]
TimeOrZeroKey = Annotated[float, Quantity(u.TIME, least=0)]
TorqueOrZeroKey = Annotated[float, Quantity(u.TORQUE, least=0)]
CurrentKpKey = Annotated[float | None, Quantity(u.CURRENT_KP)]
CurrentKiKey = Annotated[float | None, Quantity(u.CURRENT_KI)]
