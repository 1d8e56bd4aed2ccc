"""The interface that every kind of loop implements. The implementations are in `pidtune/loops`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.chain import Chain
from pidtune.design.error_measures import Pulse
from pidtune.design.parts import Case, Drive
from pidtune.firmware import Firmware
from pidtune.firmware.values import Triple
from pidtune.gains import GAIN_NAMES, PARAMETERS, Candidates, Gains, to_digits
from pidtune.quantities.numbers import rounded
from plant_models.linear import OperatingPoint
from plant_models.mechanics import Machine


class Unit(NamedTuple):
    """A display unit. `size` is its size in the unit that the value is stored in."""

    symbol: str
    size: float

    def show(self, value: float, digits: int = 4) -> str:
        number = f"{rounded(value / self.size, digits):.10g}"
        return number + ("" if self.symbol == "°" else " ") + self.symbol


class ShownGain(NamedTuple):
    """A gain as users see and enter it."""

    name: str
    label: str
    unit: str


@dataclass(frozen=True)
class Scales:
    """The performance that a drive can achieve in one case.

    The relative cost divides each term by its scale, so that no term dominates.

    The area of an error is in rad for a speed loop, and in rad·s for a position loop.
    """

    step_error: tuple[Pulse, ...]  # The error of a good step or move.
    load_error: tuple[Pulse, ...]  # The error that `load_torque` causes in a good loop.
    linear_load_error: tuple[Pulse, ...]  # The error from the load's first step alone, with no current limit.
    reach_time: float  # The time of a good step, s.
    load_torque: float  # The case's load step, or a substitute if it has none, N·m.
    step_time: float  # The time by which a good step has settled, s.
    small_run_time: float  # How long a small step or a small load must run to show its peak and its error, s.
    lag: float  # The drive's total lag τ, s.
    small_step_error: tuple[Pulse, ...]  # The error of a good small step, divided by the step's size.
    overshoot: float  # The overshoot that counts as significant in the run, %.
    small_step_overshoot: float  # The overshoot that counts as significant on a small step, %.


class Loop(ABC):
    """A kind of control loop around a drive. The default methods assume that the speed PID produces the command."""

    controls: ClassVar[str]  # What its outermost loop controls: "speed" or "position".
    structure: ClassVar[str | None]  # Its name in `position.structure`; None for a speed loop.
    title: ClassVar[str]  # The displayed name of the loop that is cut at the command.
    plot_title: ClassVar[str]  # The title of that loop's Bode plot.
    has_outer_loop: ClassVar[bool] = False  # Whether a second loop, cut at the position error, has margins of its own.
    searched: ClassVar[tuple[str, ...]]  # The gains that a search varies.
    textbook: ClassVar[str]  # The name of its baseline, against which gains are judged.
    has_ziegler_nichols: ClassVar[bool]  # Whether Ziegler–Nichols is a second baseline.
    leading_metrics: ClassVar[tuple[str, ...]]  # The main metrics, in the order shown.
    compared_metrics: ClassVar[tuple[str, ...]]  # The metrics that are compared with the existing gains.
    giving_way: ClassVar[str]  # The metric of the peak error under the load step.
    unrest_metric: ClassVar[str]  # The metric of the residual motion at the end of a run.
    other_peak: ClassVar[str]  # The metric of the sensitivity peak at `other_point`.
    unused_metrics: ClassVar[tuple[str, ...]]  # The metrics that do not apply, even if their limit is on.
    metric_labels: ClassVar[Mapping[str, str]] = {}  # Labels that replace the metrics' usual ones.
    per_error: ClassVar[str]  # The suffix that turns the command's unit into command per unit of error.
    shaper: ClassVar[str]  # What shapes its set point: "ramp" or "profile".
    law_name: ClassVar[str]  # Its law in words.
    error_units: ClassVar[str]  # The units of its errors, in words.

    # Its blocks.

    @abstractmethod
    def chain(self, speed_loop: Chain, machine: Machine) -> Chain:
        """Return the drive's blocks under this loop, given its blocks under speed control and the nominal machine."""

    @abstractmethod
    def other_point(self, case: Case, machine: Machine) -> OperatingPoint | None:
        """Return a second operating point at which the margins must hold, or None if they would be the same."""

    @abstractmethod
    def law_details(self, of_the_speed_pid: Sequence[str]) -> list[str]:
        """Return the phrases that follow `law_name`, given the phrases that describe the speed PID."""

    # Its gains.

    @abstractmethod
    def shown_gains(self, command_unit: str) -> list[ShownGain]:
        """Return the gains that users see, with the outermost loop's first."""

    @abstractmethod
    def check_gains(self, gains: Gains) -> None:
        """Refuse gains that lack a term of this loop, or have one that it lacks."""

    @property
    def no_gains(self) -> Gains:
        """Zero gains, for a run in which only the set point matters."""
        return Gains(**dict.fromkeys(self.searched, 0.0))

    def gain(self, gains: Gains, name: str) -> float | None:
        """Return one of `shown_gains`, or any field of the gains, by name."""
        return getattr(gains, name)

    def with_gain(self, gains: Gains, name: str, value: float) -> Gains:
        """Return the gains with one value changed and the other shown gains unchanged."""
        return replace(gains, **{name: value})

    def pid_gains(self, values: Mapping[str, float]) -> Triple:
        """Return Kp, Ki and Kd of the PID that produces the command, from a candidate's parameters."""
        return values["kp"], values["ki"], values["kd"]

    def with_pid_gains(self, gains: Gains, kp: float, ki: float, kd: float) -> Gains:
        """Return the gains with that PID's Kp, Ki and Kd replaced. This is the inverse of `pid_gains`."""
        return replace(gains, kp=kp, ki=ki, kd=kd)

    def hold(self, candidates: Candidates, firmware: Firmware, drive: Drive) -> None:
        """Round the candidates' PID gains, in place, to the nearest values that the firmware can store."""
        if not firmware.ranges.speed_gains:
            return
        units, native = firmware.units.speed(drive), np.zeros((len(GAIN_NAMES), len(candidates)))
        terms = [term for term in zip(GAIN_NAMES, units.places, units.factors, strict=True) if term[2]]
        for name, place, factor in terms:
            native[place] = candidates[name] * factor
        native = firmware.ranges.speed_gains(drive, native)
        for name, place, factor in terms:
            candidates[name] = to_digits(native[place] / factor, 7)

    # Its baseline and its cost.

    @abstractmethod
    def textbook_spacings(self, is_held_back: bool, has_limit: bool) -> tuple[float, float]:
        """Return the smallest and largest spacing a of the symmetric optimum.

        `is_held_back` says whether a shaft, a gear or MTPA restricts the gain, and `has_limit` whether the sensitivity
        peak is limited.
        """

    def textbook_outer_gains(self, spacings: Floats, lag: float) -> dict[str, Floats]:
        """Return the textbook's outer-loop gains for each spacing, by name. `lag` is the sum of the small lags, s."""
        return {}

    @abstractmethod
    def scales(self, case: Case, lag: float, least_inertia: float) -> Scales:
        """Return the scales of the relative cost in one case.

        `lag` is τ in seconds. `least_inertia` is the lightest plant's inertia, which caps the gains of every case.
        """

    # Its metrics and their units.

    @abstractmethod
    def unrest(self, metrics: Mapping[str, Any]) -> float:
        """Return the residual motion at the end of the run, in percent of the set point."""

    @property
    @abstractmethod
    def output_unit(self) -> Unit:
        """The display unit of the controlled variable in a trace."""

    @abstractmethod
    def show_load(self, torque: float) -> str:
        """Format a load step, given in N·m at the motor, in the unit that suits this loop."""

    def show_travel(self, travel: float) -> str:
        """Format a travel, given in radians at the load, in the unit of this loop's moves."""
        return f"{travel:g} rad"

    def metric_unit(self, name: str) -> Unit | None:
        """Return a metric's display unit, or None if the metric is shown in its own unit."""
        return None


def speed_gains(command_unit: str, prefix: str = "") -> list[ShownGain]:
    """Return the speed PID's shown gains, with a prefix on each label."""
    gains = (parameter for parameter in PARAMETERS if parameter.name in GAIN_NAMES)
    return [ShownGain(gain.name, prefix + gain.label, gain.unit.format(output=command_unit)) for gain in gains]
