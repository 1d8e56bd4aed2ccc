"""What all position loops share: the move, the angle's feedback, the cost's scales, and the load's own units."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from pidtune.arrays import Floats
from pidtune.constants import RPM, TURN
from pidtune.controllers.angle_feedback import AngleFeedback
from pidtune.controllers.block import Block
from pidtune.controllers.chain import Chain
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.design.error_measures import Pulse
from pidtune.design.loop import Loop, Scales, Unit
from pidtune.design.parts import Case, Move, Stimulus
from pidtune.errors import missing, refuse
from pidtune.gains import GAIN_NAMES, Gains
from pidtune.messages import listed
from plant_models.linear import OperatingPoint
from plant_models.mechanics import Machine

_LAGS_OF_A_STEP, _LAGS_TO_STOP, _LAGS_OF_A_SMALL_RUN = 8, 30, 100
_LAGS_CUBED_OF_A_LOAD = 150  # A good loop's integrated load error, in units of τ³·T_L/J.
_LAGS_OF_A_LOAD = 32  # How long that error lasts, in units of τ.
_LEFT_BY_FEEDFORWARD = 0.2
_NOTABLE_ON_A_PROFILE = 2.0  # % of overshoot.
_TEXTBOOK_SPACING = 4.0


@dataclass(frozen=True)
class PositionLoop(Loop):
    """A position loop. A field that is named after a key of `[position]` holds that key's value, at the load."""

    controls = "position"
    searched = (*GAIN_NAMES, "position_kp")
    textbook = "textbook-cascade"
    has_ziegler_nichols = False
    leading_metrics = (
        *("overshoot", "settling_time", "following_error", "deflection", "droop", "stiffness", "hunting"),
        *("max_sensitivity", "torque_sensitivity", "bare_rotor_sensitivity", "current_ripple", "chatter"),
    )
    compared_metrics = ("overshoot", "settling_time", "following_error", "deflection", "max_sensitivity")
    giving_way = "deflection"
    unrest_metric = "hunting"
    other_peak = "sensitivity_at_speed"
    # In motion control a settling time is counted from the end of the profile, but this one is counted from its start.
    metric_labels: ClassVar = {"settling_time": "in position after"}
    per_error = "/rad"
    shaper = "profile"
    notable_overshoot: ClassVar[float]  # The overshoot that counts as significant on a position step, %.
    most_small_overshoot: ClassVar[float | None]  # The default limit on the small step's overshoot, if any.

    move: Move
    reach: float | None  # Metres of travel for each radian of the load; None if it only turns.
    feedback: str
    speed_feedforward: float
    torque_feedforward: float
    gravity_feedforward: float | None

    @abstractmethod
    def controllers(self, pid: SpeedPid) -> tuple[Block, ...]:
        """Return the blocks from the profile to the command, which replace the drive's speed PID."""

    @abstractmethod
    def unfed_lag(self, stimulus: Stimulus, step_lag: float) -> float:
        """Return the move's error from incomplete speed feed-forward, rad·s.

        `step_lag` is a good small step's lag, s.
        """

    def chain(self, speed_loop: Chain, machine: Machine) -> Chain:
        pid, sensor, period = speed_loop[SpeedPid], speed_loop[Sensor], speed_loop.sample_time
        # A speed from timed edges does not integrate to the angle, so the loop then uses the angle of the edges.
        is_counted, edge = bool(sensor.resolution) and not sensor.times_edges, sensor.resolution * sensor.times_edges
        feedback = AngleFeedback(period, self.feedback == "estimator" and not edge, is_counted, edge)
        to_accelerate = OperatingPoint(torque=machine.inertia * (self.move.acceleration or 0.0) * self.move.ratio)
        fed_forward = self.torque_feedforward * speed_loop.command_per_torque(machine, to_accelerate) * machine.inertia
        per_weight = speed_loop.command_per_torque(machine, OperatingPoint(torque=machine.most_weight))
        for_gravity = [(self.gravity_feedforward or 0.0) * per_weight * each for each in (machine.gravity, machine.arm)]
        profile = replace(
            Profile(period, pid.speed_sample_time, *self.move.profile, fed_forward, self.move.drift),
            gravity_command=for_gravity[0],
            arm_command=for_gravity[1],
            arm_start=machine.arm_start,
            arm_per_radian=machine.arm_per_radian,
        )
        blocks, place = speed_loop.blocks, speed_loop.blocks.index(pid)
        return replace(
            speed_loop, blocks=(*blocks[:place], feedback, profile, *self.controllers(pid), *blocks[place + 1 :])
        )

    def other_point(self, case: Case, machine: Machine) -> OperatingPoint | None:
        """Return the operating point at the move's top speed."""
        return OperatingPoint(case.stimulus.usual_speed)

    def _feedforward_in_words(self, *, of_speed: bool = True) -> str:
        shares = {"speed": self.speed_feedforward * of_speed, "torque": self.torque_feedforward}
        shares = ({} if self.move.is_step else shares) | {"weight": self.gravity_feedforward or 0.0}
        fed = [name if share == 1 else f"{share:.0%} of the {name}" for name, share in shares.items() if share]
        return f"{listed(fed)} fed forward" if fed else "no feed-forward"

    def check_gains(self, gains: Gains) -> None:
        if gains.position_kp is None:
            refuse("position_kp", None, missing("the job has a position loop"))

    def textbook_spacings(self, is_held_back: bool, has_limit: bool) -> tuple[float, float]:
        return _TEXTBOOK_SPACING, 1000.0 if is_held_back and has_limit else _TEXTBOOK_SPACING

    def textbook_outer_gains(self, spacings: Floats, lag: float) -> dict[str, Floats]:
        """Return a position gain of a quarter of the speed loop's crossover frequency."""
        return {"position_kp": 1 / (4 * spacings * lag)}

    def scales(self, case: Case, lag: float, least_inertia: float) -> Scales:
        """Return the cost's scales, in which `reach_time` refers to a small step."""
        move, stimulus = self.move, case.stimulus
        error_per_acceleration, step_lag = _LAGS_CUBED_OF_A_LOAD * lag**3, _LAGS_OF_A_STEP * lag
        load_torque = stimulus.load_torque or case.corner.plant.torque_at(0) / 4
        load_error = (Pulse(error_per_acceleration * load_torque / least_inertia, _LAGS_OF_A_LOAD * lag),)
        step_error = move.distance * (move.duration / 2 + step_lag)
        step_length, step_start = move.duration + 2 * step_lag, 0.0
        if move.acceleration:  # Each of the trapezoid's four corners acts like a load step.
            unfed = max(abs(1 - self.torque_feedforward), _LEFT_BY_FEEDFORWARD)
            step_error = 4 * unfed * error_per_acceleration * move.acceleration * move.ratio
            step_error += self.unfed_lag(stimulus, step_lag)
            step_length, step_start = move.duration + _LAGS_OF_A_LOAD * lag, move.duration / 4
        # An error that is well inside the position tolerance is not worth reducing.
        step_error += move.window * (move.duration + _LAGS_TO_STOP * lag) / 4
        return Scales(
            step_error=(Pulse(step_error, step_length, step_start),),
            load_error=(2 if stimulus.release_time else 1) * load_error,
            linear_load_error=load_error,
            reach_time=3 * step_lag,
            load_torque=load_torque,
            step_time=move.duration + _LAGS_TO_STOP * lag,
            small_run_time=_LAGS_OF_A_SMALL_RUN * lag,
            lag=lag,
            small_step_error=(Pulse(step_lag, 2 * step_lag),),
            overshoot=self.notable_overshoot if move.is_step else _NOTABLE_ON_A_PROFILE,
            small_step_overshoot=self.notable_overshoot,
        )

    def unrest(self, metrics: Mapping[str, Any]) -> float:
        return 100 * (metrics.get("hunting") or 0.0) / self.move.travel

    def metric_unit(self, name: str) -> Unit | None:
        """Return millimetres and newtons for a linear axis, and degrees for a rotary one."""
        if name == "stiffness" and self.reach:
            return Unit("N/mm", 1000 * self.reach**2)
        is_a_distance = name in ("following_error", "deflection", "droop", "hunting", "lost_motion")
        return self._distance_unit if is_a_distance else None

    @property
    def _distance_unit(self) -> Unit:
        """The unit of distance at the load, for metrics. The units below are sized at the motor, for traces."""
        return Unit("mm", 1e-3 / self.reach) if self.reach else Unit("°", math.pi / 180)

    @property
    def error_unit(self) -> Unit:
        """The display unit of a following error, which matches the tables."""
        return Unit(self._distance_unit.symbol, self._distance_unit.size * self.move.ratio)

    @property
    def output_unit(self) -> Unit:
        in_turns = not self.reach and self.move.travel > TURN
        return Unit("rev", TURN * self.move.ratio) if in_turns else self.error_unit

    @property
    def speed_unit(self) -> Unit:
        return Unit("mm/s", self.error_unit.size) if self.reach else Unit("rpm", RPM * self.move.ratio)

    @property
    def effort_unit(self) -> Unit:
        """The display unit of the load step."""
        return Unit("N" if self.reach else "Nm", (self.reach or 1.0) / self.move.ratio)

    def show_load(self, torque: float) -> str:
        return self.effort_unit.show(torque)

    def show_travel(self, travel: float) -> str:
        return self.output_unit.show(travel * self.move.ratio)

    def move_values(self) -> dict[str, str]:
        """Return the move's distances and rates as text, by their keys in `[position]`."""
        move, (speed, acceleration, _) = self.move, self.move.profile
        values = {
            "move": self.output_unit.show(move.distance),
            "window": self.error_unit.show(move.window),
            "speed": self.speed_unit.show(speed),
        }
        if not move.is_step:
            values["acceleration"] = Unit("mm/s²" if self.reach else "rpm/s", self.speed_unit.size).show(acceleration)
        return values
