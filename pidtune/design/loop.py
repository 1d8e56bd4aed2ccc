"""What a kind of loop must say of itself. The kinds are in `pidtune/loops`."""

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
    """One that people read a value in. `size` is one of it in the value's own unit."""

    symbol: str
    size: float

    def show(self, value: float, digits: int = 4) -> str:
        number = f"{rounded(value / self.size, digits):.10g}"
        return number + ("" if self.symbol == "°" else " ") + self.symbol


class ShownGain(NamedTuple):
    """A gain as people see and give it."""

    name: str
    label: str
    unit: str


@dataclass(frozen=True)
class Scales:
    """What a drive can do in one case. The relative cost divides each term by that, so that none drowns the others.

    The area of an error is in rad; or for a position loop, whose errors are of position, in rad·s.
    """

    step_error: tuple[Pulse, ...]  # The error of a good step or move.
    load_error: tuple[Pulse, ...]  # The error that a good loop lets `load_torque` cause.
    linear_load_error: tuple[Pulse, ...]  # The same for that load's first step alone, with no limit on the current.
    reach_time: float  # The time of a good step, s.
    load_torque: float  # The case's, or a stand-in if it has none, N·m.
    step_time: float  # By when a good step is over, s.
    small_run_time: float  # How long a small step or a small load must run to show its peak and its error, s.
    lag: float  # τ, s.
    small_step_error: tuple[Pulse, ...]  # The error of a good small step, over its size.
    overshoot: float  # One that is notable in the run, %.
    small_step_overshoot: float  # The same on a small step.


class Loop(ABC):
    """A kind of loop round a drive. By default, the PID that gives the command is the speed PID."""

    controls: ClassVar[str]  # What its outermost loop holds: "speed" or "position".
    structure: ClassVar[str | None]  # Its name in `position.structure`; None for a speed loop.
    title: ClassVar[str]  # What people call its loop, cut at the command.
    plot_title: ClassVar[str]  # The same, over its Bode plot.
    has_outer_loop: ClassVar[bool] = False  # Whether a second loop, cut at the position error, has margins of its own.
    searched: ClassVar[tuple[str, ...]]  # The gains that a search varies.
    textbook: ClassVar[str]  # The name of its baseline, against which gains are judged.
    has_ziegler_nichols: ClassVar[bool]  # Whether that rule applies too.
    leading_metrics: ClassVar[tuple[str, ...]]  # What people judge it by, in the order shown.
    compared_metrics: ClassVar[tuple[str, ...]]  # Those that stand beside the existing gains'.
    giving_way: ClassVar[str]  # The metric that says how far the load step pushes it.
    unrest_metric: ClassVar[str]  # The one that says how much it still moves in the end.
    other_peak: ClassVar[str]  # The metric of the sensitivity peak at `other_point`.
    unused_metrics: ClassVar[tuple[str, ...]]  # Those that it does not have, though their limit is on.
    metric_labels: ClassVar[Mapping[str, str]] = {}  # Its own words for any metrics.
    per_error: ClassVar[str]  # What a command's unit is followed by, for each unit of its error.
    shaper: ClassVar[str]  # What eases its set point.
    law_name: ClassVar[str]  # Its law in words.
    error_units: ClassVar[str]  # Those of its errors, in words.

    # Its blocks.

    @abstractmethod
    def chain(self, speed_loop: Chain, machine: Machine) -> Chain:
        """A drive's blocks under this loop, from those under speed control and the nominal machine."""

    @abstractmethod
    def other_point(self, case: Case, machine: Machine) -> OperatingPoint | None:
        """A second point at which the case's margins must hold; None if it would be no different."""

    @abstractmethod
    def law_details(self, of_the_speed_pid: Sequence[str]) -> list[str]:
        """What follows `law_name`, given the words for the speed PID's form."""

    # Its gains.

    @abstractmethod
    def shown_gains(self, command_unit: str) -> list[ShownGain]:
        """The outermost first."""

    @abstractmethod
    def check_gains(self, gains: Gains) -> None:
        """Refuse gains that lack a term of this loop, or have one that it lacks."""

    @property
    def no_gains(self) -> Gains:
        """For a run in which only the set point matters."""
        return Gains(**dict.fromkeys(self.searched, 0.0))

    def gain(self, gains: Gains, name: str) -> float | None:
        """One of `shown_gains`, or any field of the gains."""
        return getattr(gains, name)

    def with_gain(self, gains: Gains, name: str, value: float) -> Gains:
        """With one value changed, and all the others that are shown left as they are."""
        return replace(gains, **{name: value})

    def pid_gains(self, values: Mapping[str, float]) -> Triple:
        """Kp, Ki and Kd of the PID that gives the command, from a candidate's parameters."""
        return values["kp"], values["ki"], values["kd"]

    def with_pid_gains(self, gains: Gains, kp: float, ki: float, kd: float) -> Gains:
        """The reverse."""
        return replace(gains, kp=kp, ki=ki, kd=kd)

    def hold(self, candidates: Candidates, firmware: Firmware, drive: Drive) -> None:
        """Move that PID's gains, in place, to the nearest that the firmware can store."""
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
        """The least and the most spacing a of the symmetric optimum.

        That depends on whether a shaft, a gear or MTPA holds the gain back, and whether the sensitivity is limited.
        """

    def textbook_outer_gains(self, spacings: Floats, lag: float) -> dict[str, Floats]:
        """What the textbook puts round a speed loop of each spacing, by name. `lag` is the sum of the small lags, s."""
        return {}

    @abstractmethod
    def scales(self, case: Case, lag: float, least_inertia: float) -> Scales:
        """`lag` is τ in seconds. The same gains must serve `least_inertia`, the lightest plant's, which caps them."""

    # Its metrics and their units.

    @abstractmethod
    def unrest(self, metrics: Mapping[str, Any]) -> float:
        """How much it still moves at the end of the run, in percent of the set point."""

    @property
    @abstractmethod
    def output_unit(self) -> Unit:
        """Of what it holds, as a trace has that."""

    @abstractmethod
    def show_load(self, torque: float) -> str:
        """A load step of so many N·m at the motor, in the unit that suits this loop."""

    def show_travel(self, travel: float) -> str:
        """So many radians of the load, as its moves are told."""
        return f"{travel:g} rad"

    def metric_unit(self, name: str) -> Unit | None:
        """The unit in which people read a metric, if that is not the metric's own."""
        return None


def speed_gains(command_unit: str, prefix: str = "") -> list[ShownGain]:
    """The speed PID's, with a prefix on each label."""
    gains = (parameter for parameter in PARAMETERS if parameter.name in GAIN_NAMES)
    return [ShownGain(gain.name, prefix + gain.label, gain.unit.format(output=command_unit)) for gain in gains]
