"""The parts of a design: the machine, the drive, the runs, the cost and the search."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pidtune.analysis.measured import Points
from pidtune.analysis.resonance import slowdown
from pidtune.arrays import Floats
from pidtune.controllers.chain import Chain
from pidtune.controllers.current_pi import CurrentPi
from pidtune.controllers.profile import trapezoid_time
from pidtune.design.error_measures import ErrorMeasure
from pidtune.firmware import Firmware
from pidtune.firmware.values import Hardware
from pidtune.gains import FILTERS, GAIN_NAMES, NOTCHES
from pidtune.optimizers.base import Options
from pidtune.quantities.numbers import rounded
from plant_models.capability import Capability
from plant_models.linear import OperatingPoint
from plant_models.mechanics import Machine

NOMINAL = "nominal"
SETTLING_BAND = 0.02  # Of the set speed.
OF_THE_WRAP = 0.9  # By default, a move's error keeps within this share of that at which its firmware's wraps round.
NEARLY_FULL_TORQUE = 0.999  # At the limit itself the torque has no slope, and so the loop has no margins.
MAX_SAMPLES = 5_000_000  # Of one run.
COST_TERMS = ("error", "effort", "rise_time", "overshoot")
OVERSHOOT_WEIGHTS = {"load": 0.05, "balanced": 0.25, "tracking": 2.0}  # By the cost's focus.
OwnCost = Callable[[Any], float]  # It is given a `Trace`.


@dataclass(frozen=True, eq=False)
class Drivetrain:
    """The motor and all that it drives."""

    machine: Machine  # The nominal one, at the motor's shaft, as it is simulated.
    rotor_inertia: float  # Of the bare rotor, kg·m².
    gear_ratio: float  # Motor turns for one turn of the load.
    reach: float | None  # Metres of travel for each radian of the load; None if it only turns.
    is_stiffness_known: bool  # Whether the shaft was given, though it may be too stiff to simulate.
    rated_speed: float | None  # The motor's, rad/s, if it was given.
    rated_current: float | None  # The motor's, in peak amps, if that or its rated torque was given.
    is_inertia_bounded: bool  # Whether the corners cover an error in the total inertia.
    measured: Points | None  # Its measured response, if there is one.
    measured_includes: tuple[str, ...]  # What of the drive that response includes.

    @property
    def load_inertia(self) -> float:
        """At the motor's shaft, kg·m²."""
        return self.machine.inertia - self.rotor_inertia


@dataclass(frozen=True)
class Drive(Hardware):
    """The drive's limits and settings. Its dynamics are in each corner's chain of blocks."""

    firmware: Firmware | None  # Whose law, units and ranges it has, if any.
    max_voltage: float  # Peak phase volts.
    max_command: float  # The limit of the PID's output, in `command_unit`.
    command_unit: str
    least_speed_filter: float  # The shortest lag that its estimator can have, s.
    current_bandwidth: float  # rad/s
    current_ki: float | None  # V/(A·s), if the current loop's gains were given.
    mtpa: str | None  # What the command stands for under MTPA, or "off"; None if the job does not say.
    current_slew: float | None  # A/s; None for no limit.
    advances_angle: bool  # Whether the voltage's angle makes up for the rotor's turning in the delay.
    ignores_id: bool  # Whether a voltage loop is simulated with no d-axis current.
    speed_cap: float | None  # Its highest set speed, over that at which the back-EMF takes all the voltage.
    least_observed_speed: float | None  # From which a sensorless observer follows, rad/s; None with a sensor.
    # The current loop that the user runs today, if its gains were given to compare with.
    existing_current_pi: CurrentPi | None

    @property
    def samples_per_speed_sample(self) -> int:
        return round(self.speed_sample_time / self.sample_time)

    @property
    def has_current_loop(self) -> bool:
        """Whether it has one that can be modelled."""
        return self.loop == "foc" and self.has_winding


@dataclass(frozen=True)
class Corner:
    """One real motor on its real supply, and the chain of blocks that drives it."""

    name: str
    plant: Capability
    chain: Chain
    bare_rotor: Machine | None = None  # What the motor drives inside a gear's play; None if there can be none.

    @property
    def where(self) -> str:
        """To follow a statement in a message; empty for the nominal plant."""
        return "" if self.name == NOMINAL else f" at the corner {self.name}"

    def loaded(self, speed: float, load: float) -> OperatingPoint:
        """With its drag, its weight, and as much of a load in N·m as the drive can hold at this speed."""
        machine, most = self.plant.motor, self.plant.most_torque(speed)
        if self.chain.reference:
            most *= NEARLY_FULL_TORQUE
        carried = machine.drag(speed) + self.plant.opposing_weight
        return OperatingPoint(speed, carried + min(load, max(most - carried, 0.0)))


def slowdown_of(chain: Chain, corners: Sequence[Corner], speed: float, *, with_notch: bool = False) -> float:
    """By what factor a shaft, a gear's play, MTPA or the job lengthens the lag of this drive on these plants."""
    machines, bare = [each.plant.motor for each in corners], {each.bare_rotor for each in corners if each.bare_rotor}
    steepest = chain.reference.torque_slope if chain.reference else 1.0
    imposed = chain.imposed_lag and chain.imposed_lag / chain.lag(speed)
    return max(steepest, imposed, slowdown(chain, machines, speed, with_notch=with_notch, bare_rotors=bare))


@dataclass(frozen=True)
class Move:
    """A position loop's move. Its fields are at the load, and its properties at the motor."""

    travel: float  # How far, rad.
    tolerance: float  # The error that counts as in position, rad.
    speed: float  # The profile's limit, rad/s.
    acceleration: float | None  # The same, rad/s²; None for a step.
    jerk_time: float  # s
    ratio: float  # The gear's.
    drift: float = 0.0  # How far past the target the firmware's own profile ends, as a fraction of the move.

    @property
    def is_step(self) -> bool:
        return self.acceleration is None

    @property
    def distance(self) -> float:
        """rad"""
        return self.travel * self.ratio

    @property
    def window(self) -> float:
        """rad"""
        return self.tolerance * self.ratio

    @property
    def profile(self) -> tuple[float, float, float]:
        """The speed, the acceleration and the jerk time. A step's acceleration is infinite."""
        return self.speed * self.ratio, (self.acceleration or math.inf) * self.ratio, self.jerk_time

    @property
    def duration(self) -> float:
        """The least time that it takes, s."""
        return trapezoid_time(self.distance, *self.profile) or self.travel / self.speed

    @property
    def top_speed(self) -> float:
        """Rad/s. A short move does not reach the profile's speed."""
        reached = math.sqrt(self.travel * (self.acceleration or math.inf))
        return rounded(min(self.speed, reached) * self.ratio, 12)


@dataclass(frozen=True, eq=False)
class Path:
    """Any set point, with a value for each sample of the current loop."""

    setpoint: Floats  # The speed, rad/s; or the angle from the start, rad.
    speed: Floats | None = None  # That angle's, rad/s.
    feedforward: Floats | None = None  # The command that a position loop adds for it.

    @property
    def rows(self) -> Floats:
        return np.array([each for each in (self.setpoint, self.speed, self.feedforward) if each is not None])


@dataclass(frozen=True)
class Stimulus:
    """The set point and the load over time. Times are in seconds."""

    name: str  # What tables and plots call it.
    duration: float  # Of the run.
    speed: float  # The set speed, which may be negative or 0; or the top speed of the move. It is in rad/s.
    usual_speed: float  # Its size, or a stand-in for 0. The sensor's lag is taken at it.
    ramp: float | None = None  # The set speed's rate, rad/s²; None for a step.
    move: Move | None = None  # What a position loop is asked for, in place of a speed.
    load_torque: float = 0.0  # Against the set direction, N·m.
    load_time: float = 0.0  # When that comes.
    release_time: float | None = None  # When it lets go, if it does.
    is_brake: bool = False  # Whether it only opposes motion.
    # A set point for each sample, in place of the step, the ramp or the profile. `speed` is then its largest.
    path: Path | None = None

    @property
    def scale(self) -> float:
        """What errors are fractions of: rad/s, or rad of a move."""
        return self.move.distance if self.move else self.usual_speed

    @property
    def settling_band(self) -> float:
        """Of the scale."""
        return self.move.window / self.move.distance if self.move else SETTLING_BAND

    @property
    def is_shaped(self) -> bool:
        """Whether a ramp or a profile eases the set point."""
        return bool(self.ramp or (self.move and not self.move.is_step))

    @property
    def final_speed(self) -> float:
        """The size of the speed that is held as the load comes, rad/s."""
        return 0.0 if self.move else abs(self.speed)


@dataclass(frozen=True)
class Case:
    """One stimulus on one plant."""

    name: str  # What tables call it.
    scenario_index: int  # Which of the design's stimuli it has, counted from 0.
    corner: Corner  # The plant.
    point: OperatingPoint  # Where its linear loop is taken.
    stimulus: Stimulus


@dataclass(frozen=True)
class Cost:
    """What is minimised: its kind and focus, and the weight of each of `COST_TERMS`."""

    kind: str
    focus: str
    error: float
    effort: float
    rise_time: float
    overshoot: float
    measure: ErrorMeasure  # Of the relative cost's error.
    own: OwnCost | None = None  # The user's, which then takes the place of all the terms.

    @property
    def is_relative(self) -> bool:
        """Whether the relative cost is what is minimised."""
        return self.kind == "relative" and self.own is None


@dataclass(frozen=True)
class Variable:
    """One parameter that is searched, with its range."""

    name: str
    low: float
    high: float
    is_logarithmic: bool
    may_widen: bool = False
    may_vanish: bool = False  # Its low edge just means that the term is not needed.
    is_whole_range: bool = False  # There is nothing beyond its edges.


@dataclass(frozen=True)
class SearchPlan:
    """Who searches, where, and for how long."""

    variables: tuple[Variable, ...]  # In the order of the table of parameters.
    algorithms: Mapping[str, Options]  # Each with its options.
    population: int
    evaluations: int  # The budget of each.
    seed: int
    is_thorough: bool  # Whether all of that is spent, on the full simulation.
    highest_filter: float  # The top of any range for a filter on the command, Hz; 0 if there is none.

    def range_of(self, name: str) -> tuple[float, float] | None:
        """None for a parameter that is not searched."""
        return next(((each.low, each.high) for each in self.variables if each.name == name), None)

    def varies(self, name: str) -> bool:
        return self.range_of(name) is not None

    @property
    def fixed_speed_gains(self) -> dict[str, float]:
        """Kp, Ki and Kd, if none of them is free to change; else empty."""
        ranges = {name: self.range_of(name) or (0.0, 0.0) for name in GAIN_NAMES}
        is_fixed = all(low == high for low, high in ranges.values())
        return {name: low for name, (low, _) in ranges.items()} if is_fixed else {}

    @property
    def tuned_notches(self) -> list[str]:
        return [name for name in NOTCHES if self.varies(FILTERS[name][0])]
