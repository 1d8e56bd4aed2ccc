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
SETTLING_BAND = 0.02  # A fraction of the set speed.
OF_THE_WRAP = 0.9  # The default limit on a move's error, as a fraction of the error at which the firmware wraps round.
NEARLY_FULL_TORQUE = 0.999  # At the limit itself the torque has no slope, and so the loop has no margins.
MAX_SAMPLES = 5_000_000  # In one run.
COST_TERMS = ("error", "effort", "rise_time", "overshoot")
OVERSHOOT_WEIGHTS = {"load": 0.05, "balanced": 0.25, "tracking": 2.0}  # By the cost's focus.
OwnCost = Callable[[Any], float]  # Its argument is a `Trace`.


@dataclass(frozen=True, eq=False)
class Drivetrain:
    """The motor and all that it drives."""

    machine: Machine  # The nominal machine as it is simulated, referred to the motor shaft.
    rotor_inertia: float  # The bare rotor's inertia, kg·m².
    gear_ratio: float  # Motor turns for one turn of the load.
    reach: float | None  # Metres of travel for each radian of the load; None if it only turns.
    is_stiffness_known: bool  # Whether a stiffness was given, though it may be too stiff to simulate.
    rated_speed: float | None  # rad/s, if it was given.
    rated_current: float | None  # In peak amps, if the rated current or torque was given.
    is_inertia_bounded: bool  # Whether the corners cover an error in the total inertia.
    measured: Points | None  # Its measured response, if there is one.
    measured_includes: tuple[str, ...]  # The parts of the drive that the response includes.

    @property
    def load_inertia(self) -> float:
        """The load's inertia at the motor shaft, kg·m²."""
        return self.machine.inertia - self.rotor_inertia


@dataclass(frozen=True)
class Drive(Hardware):
    """The drive's limits and settings. Its dynamics are in each corner's chain of blocks."""

    firmware: Firmware | None  # The source of its control law, units and ranges, if any.
    max_voltage: float  # Peak phase volts.
    max_command: float  # The limit of the PID's output, in `command_unit`.
    command_unit: str
    least_speed_filter: float  # The shortest lag that its estimator can have, s.
    current_bandwidth: float  # rad/s
    current_ki: float | None  # V/(A·s), if the current loop's gains were given.
    mtpa: str | None  # What the command stands for under MTPA, or "off"; None if the job does not say.
    current_slew: float | None  # A/s; None for no limit.
    advances_angle: bool  # Whether the voltage's angle is advanced to compensate for the delay.
    ignores_id: bool  # Whether a voltage loop is simulated with no d-axis current.
    speed_cap: float | None  # The highest set speed, divided by the speed where the back-EMF equals the voltage limit.
    least_observed_speed: float | None  # A sensorless observer's lowest speed, rad/s; None with a sensor.
    # The existing current loop, if its gains were given for comparison.
    existing_current_pi: CurrentPi | None

    @property
    def samples_per_speed_sample(self) -> int:
        return round(self.speed_sample_time / self.sample_time)

    @property
    def has_current_loop(self) -> bool:
        """Whether the drive has a current loop, and the winding is known well enough to model it."""
        return self.loop == "foc" and self.has_winding


@dataclass(frozen=True)
class Corner:
    """The plant at one tolerance corner, with its supply and the chain of blocks that drives it."""

    name: str
    plant: Capability
    chain: Chain
    bare_rotor: Machine | None = None  # What the motor drives inside the backlash; None if there is no backlash.

    @property
    def where(self) -> str:
        """The phrase that names this corner in a message; empty for the nominal plant."""
        return "" if self.name == NOMINAL else f" at the corner {self.name}"

    def loaded(self, speed: float, load: float) -> OperatingPoint:
        """Return the operating point with the drag, the weight and as much of `load`, N·m, as the drive can hold."""
        machine, most = self.plant.motor, self.plant.most_torque(speed)
        if self.chain.reference:
            most *= NEARLY_FULL_TORQUE
        carried = machine.drag(speed) + self.plant.opposing_weight
        return OperatingPoint(speed, carried + min(load, max(most - carried, 0.0)))


def slowdown_of(chain: Chain, corners: Sequence[Corner], speed: float, *, with_notch: bool = False) -> float:
    """Return the factor by which a shaft, backlash, MTPA or the job lengthens the drive's lag on these plants."""
    machines = tuple(each.plant.motor for each in corners)
    bare = tuple(dict.fromkeys(each.bare_rotor for each in corners if each.bare_rotor))
    steepest = chain.reference.torque_slope if chain.reference else 1.0
    imposed = chain.imposed_lag and chain.imposed_lag / chain.lag(speed)
    return max(steepest, imposed, slowdown(chain, machines, speed, with_notch=with_notch, bare_rotors=bare))


@dataclass(frozen=True)
class Move:
    """A position loop's move. Its fields are at the load, and its properties at the motor."""

    travel: float  # The distance, rad.
    tolerance: float  # The position tolerance, rad.
    speed: float  # The profile's speed limit, rad/s.
    acceleration: float | None  # The profile's acceleration, rad/s²; None for a step.
    jerk_time: float  # s
    ratio: float  # The gear ratio.
    drift: float = 0.0  # How far past the target the firmware's own profile ends, as a fraction of the move.

    @property
    def is_step(self) -> bool:
        return self.acceleration is None

    @property
    def distance(self) -> float:
        """The distance at the motor, rad."""
        return self.travel * self.ratio

    @property
    def window(self) -> float:
        """The position tolerance at the motor, rad."""
        return self.tolerance * self.ratio

    @property
    def profile(self) -> tuple[float, float, float]:
        """The speed, the acceleration and the jerk time. A step's acceleration is infinite."""
        return self.speed * self.ratio, (self.acceleration or math.inf) * self.ratio, self.jerk_time

    @property
    def duration(self) -> float:
        """The shortest time that the move can take, s."""
        return trapezoid_time(self.distance, *self.profile) or self.travel / self.speed

    @property
    def top_speed(self) -> float:
        """The highest speed at the motor, rad/s. A short move does not reach the profile's speed limit."""
        reached = math.sqrt(self.travel * (self.acceleration or math.inf))
        return rounded(min(self.speed, reached) * self.ratio, 12)


@dataclass(frozen=True, eq=False)
class Path:
    """An arbitrary set point, with a value for each sample of the current loop."""

    setpoint: Floats  # The speed, rad/s, or the angle from the start, rad.
    speed: Floats | None = None  # The rate of change of an angle set point, rad/s.
    feedforward: Floats | None = None  # The feed-forward that a position loop adds to the command.

    @property
    def rows(self) -> Floats:
        return np.array([each for each in (self.setpoint, self.speed, self.feedforward) if each is not None])


@dataclass(frozen=True)
class Stimulus:
    """The set point and the load over time. Times are in seconds."""

    name: str  # What tables and plots call it.
    duration: float  # The length of the run.
    speed: float  # The set speed, which may be negative or 0, or the top speed of the move, rad/s.
    usual_speed: float  # The magnitude of `speed`, or a substitute if it is 0. The sensor's lag is taken at this speed.
    ramp: float | None = None  # The set speed's rate, rad/s²; None for a step.
    move: Move | None = None  # A position loop's move, which replaces the set speed.
    load_torque: float = 0.0  # Against the set direction, N·m.
    load_time: float = 0.0  # When the load is applied.
    release_time: float | None = None  # When the load is released, if it is.
    is_brake: bool = False  # Whether the load only resists motion.
    # A set point for each sample, in place of the step, the ramp or the profile. `speed` is then its peak speed.
    path: Path | None = None

    @property
    def scale(self) -> float:
        """The value that errors are relative to: the speed in rad/s, or a move's distance in rad."""
        return self.move.distance if self.move else self.usual_speed

    @property
    def settling_band(self) -> float:
        """The settling band, as a fraction of `scale`."""
        return self.move.window / self.move.distance if self.move else SETTLING_BAND

    @property
    def is_shaped(self) -> bool:
        """Whether the set point follows a ramp or a profile."""
        return bool(self.ramp or (self.move and not self.move.is_step))

    @property
    def final_speed(self) -> float:
        """The magnitude of the speed that is held when the load is applied, rad/s."""
        return 0.0 if self.move else abs(self.speed)


@dataclass(frozen=True)
class Case:
    """One stimulus on one plant."""

    name: str  # What tables call it.
    scenario_index: int  # Which of the design's stimuli it has, counted from 0.
    corner: Corner  # The plant.
    point: OperatingPoint  # The point at which its loop is linearised.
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
    measure: ErrorMeasure  # The error measure of the relative cost.
    own: OwnCost | None = None  # The user's cost function, which replaces all the terms.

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
    may_vanish: bool = False  # Whether a value at the low edge just means that the term is not needed.
    is_whole_range: bool = False  # Whether the range covers every useful value.


@dataclass(frozen=True)
class SearchPlan:
    """The variables to search, the algorithms and their budget."""

    variables: tuple[Variable, ...]  # In the order of the table of parameters.
    algorithms: Mapping[str, Options]  # Each with its options.
    population: int
    evaluations: int  # The budget of each algorithm.
    seed: int
    is_thorough: bool  # Whether the whole budget is spent on the full simulation.
    highest_filter: float  # The top of any range for a filter on the command, Hz; 0 if there is none.

    def range_of(self, name: str) -> tuple[float, float] | None:
        """Return a parameter's range, or None if it is not searched."""
        return next(((each.low, each.high) for each in self.variables if each.name == name), None)

    def varies(self, name: str) -> bool:
        return self.range_of(name) is not None

    @property
    def fixed_speed_gains(self) -> dict[str, float]:
        """Kp, Ki and Kd by name, if all three are fixed; otherwise empty."""
        ranges = {name: self.range_of(name) or (0.0, 0.0) for name in GAIN_NAMES}
        is_fixed = all(low == high for low, high in ranges.values())
        return {name: low for name, (low, _) in ranges.items()} if is_fixed else {}

    @property
    def tuned_notches(self) -> list[str]:
        return [name for name in NOTCHES if self.varies(FILTERS[name][0])]
