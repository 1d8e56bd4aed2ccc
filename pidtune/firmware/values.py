"""The plain values that a firmware's module is given, in SI."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from plant_models import MotorParameters

Triple = tuple[float, float, float]
Version = tuple[int, ...]


@dataclass(frozen=True)
class GainUnits:
    """How a firmware's (kp, ki, kd) are converted from pidtune's."""

    factors: Triple  # The factors on pidtune's Kp, Ki and Kd; 0 for a term that the firmware lacks.
    places: tuple[int, int, int] = (0, 1, 2)  # Which of the firmware's kp, ki and kd each of pidtune's gains becomes.

    def from_si(self, gains: Triple) -> Triple:
        kp, ki, kd = (gains[term] * self.factors[term] for term in map(self.places.index, range(3)))
        return kp, ki, kd

    def to_si(self, native: Triple) -> Triple:
        terms = zip(self.places, self.factors, strict=True)
        kp, ki, kd = (native[place] / factor if factor else 0.0 for place, factor in terms)
        return kp, ki, kd

    def rounded(self, gains: Triple, rounding: Callable[[float], float]) -> tuple[Triple, Triple]:
        """Return the firmware's own kp, ki and kd after rounding, and the SI gains that they amount to."""
        kp, ki, kd = map(rounding, self.from_si(gains))
        return (kp, ki, kd), self.to_si((kp, ki, kd))


@dataclass(frozen=True)
class Scaling:
    """The values on which a conversion of gains from SI to a drive's units may depend."""

    torque_constant: float  # N·m per peak amp.
    pole_pairs: int
    inertia: float  # The total inertia of the rotor and its load, as entered on the drive, kg·m².
    rotor_inertia: float
    gear_ratio: float  # Motor turns for one turn of the load.
    reach: float | None  # Metres of travel for each radian of the load; None if it only turns.
    current_period: float  # s
    speed_period: float
    position_period: float
    # The board values that a drive file needs, each in the unit that it names.
    board: tuple[tuple[str, float], ...] = ()

    @property
    def inertia_ratio(self) -> float:
        """The ratio of the load's inertia to the rotor's."""
        return self.inertia / self.rotor_inertia - 1

    def with_inertia_ratio(self, ratio: float) -> "Scaling":
        return replace(self, inertia=self.rotor_inertia * (1 + ratio))


@dataclass(frozen=True)
class Hardware:
    """A drive, as far as a firmware's units and defaults depend on it.

    A field with no comment is the key of `[drive]` that has its name.
    """

    motor: MotorParameters  # The motor with its load.
    has_winding: bool  # Whether the resistance and the inductance are known, and are not placeholders.
    # The torque constant that is set on the drive, N·m/A, if it is known to differ from the motor's.
    torque_constant: float | None
    saved: Mapping[str, str]  # The drive's settings when it was imported, by their own names.
    max_current: float  # The limit that is set on the drive, peak A.
    dc_voltage: float
    loop: str
    sample_time: float
    speed_sample_time: float
    estimator_damping: float
    sensor: str  # "ideal", "counted", "timed" or "sensorless".
    has_halls: bool  # Whether the sensor is a set of Halls.
    counts_per_rev: int | None  # None for a sensor with no counts.
    board: Mapping[str, Any]  # The keys of `[board]`.
    version: Version  # The firmware's version; empty if it is not given.
    scaling: Scaling

    def saved_number(self, name: str, default: float) -> float:
        """Return a setting's imported value, or else `default`."""
        try:
            return float(self.saved[name])
        except (KeyError, ValueError):
            return default

    def origin_of(self, name: str) -> str:
        """Return the words that say, in a message, where the value of `saved_number` came from."""
        return "on your drive" if name in self.saved else "by default"


@dataclass(frozen=True)
class SpeedTrip:
    """An overspeed trip: the firmware faults once its speed estimate exceeds `tolerance` times `limit`."""

    limit: float | None  # In `unit`; None if no import shows it.
    setting: str  # The firmware's name for the limit.
    tolerance: float
    tolerance_setting: str
    unit: str
    per_radian: float  # One radian of the motor, in the angle of `unit`.


@dataclass(frozen=True)
class Motion:
    """A position loop and the move that it was tuned for. Angles are the motor's, in radians."""

    host: tuple[float, float] | None  # The period and the delay of a loop in a host, s; None if it is in the drive.
    is_parallel: bool  # Whether it is a single PID on position, rather than a cascade.
    position_kp: float  # A cascade's position gain, 1/s.
    gear_ratio: float  # Motor turns for one of the load.
    distance: float  # The length of the move.
    duration: float  # The profile's duration, s; 0 for a step.
    speed: float  # The profile's speed limit, rad/s.
    acceleration: float  # The profile's acceleration limit, rad/s²; infinite for a step.
    jerk_time: float  # s
    speed_limit: float  # The limit on a cascade's speed set point, rad/s.
    speed_feedforward: float  # The share of the profile's speed that is fed forward.
    command_per_acceleration: float  # The command that is fed forward for each rad/s².
    largest_error: float  # The largest following error in the nominal runs.

    @property
    def is_step(self) -> bool:
        return math.isinf(self.acceleration)


@dataclass(frozen=True)
class Biquad:
    """One second-order filter."""

    name: str  # Its key in the job.
    # b0, b1, b2, a1 and a2 of (b0 + b1/z + b2/z²)/(1 + a1/z + a2/z²), at the speed loop's rate.
    coefficients: tuple[float, ...]
    # Its frequency in Hz and `denominator_q`. A notch has its width in Hz, depth in dB and `numerator_q` too.
    terms: Mapping[str, float]

    def in_words(self, *, with_roots: bool = True) -> str:
        """Describe the filter. A notch is described by its shape and then, if `with_roots`, by its zeros and poles."""
        t = self.terms
        poles = f"poles at {t['frequency']:g} Hz with Q {t['denominator_q']:.4g}"
        if "depth" not in t:
            return f"{self.name}: second order, {poles}"
        zeros = f"zeros at {t['frequency']:g} Hz with Q {t['numerator_q']:.4g}"
        shape = f"{self.name}: {t['frequency']:g} Hz, {t['width']:g} Hz wide, {t['depth']:g} dB deep"
        return f"{shape}; or {zeros} over {poles}" if with_roots else shape


@dataclass(frozen=True)
class Tuning(Hardware):
    """Gains, with every setting that they were tuned with. A field with the name of a job's key holds that key."""

    gains: Triple  # Kp, Ki and Kd: the speed PID's, or those of a parallel PID on position.
    motion: Motion | None  # None for a speed loop.
    filters: tuple[Biquad, ...]  # The filters on the command, in order.
    speed_filter: float
    torque_filter: float
    derivative_filter: float
    edge_average: int
    max_voltage: float  # Peak phase volts.
    max_command: float  # The limit of the PID's output, in `command_unit`.
    command_unit: str
    modulation: str
    current_bandwidth: float
    current_kp: float | None
    current_filter: float
    max_power: float | None
    # Kp in V/A and Ki in V/(A·s), for the "d" and "q" axes; empty in the voltage loop, and where the winding is
    # unknown.
    current_gains: Mapping[str, tuple[float, float]]
    speeds: tuple[float, ...]  # The size of each scenario's set speed, rad/s.
    gentlest_ramp: float | None  # In rad/s²; None unless every scenario has a ramp.
    assumes: str  # What the caller's own code must provide, for a target that is only the speed loop.

    def at_speed_rate(self, rate: float) -> dict[str, Any]:
        """Return the sample times for a speed loop at this rate, Hz.

        The current loop gets the nearest period that divides into the speed loop's.
        """
        fitted = 1 / rate / max(1, round(1 / rate / self.sample_time))
        period = self.sample_time if math.isclose(self.sample_time, fitted) else fitted
        return {"drive.sample_time": period, "drive.speed_sample_time": 1 / rate}
