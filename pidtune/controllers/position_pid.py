"""A parallel PID from the position error to the command. It replaces the two controllers of a cascade."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.compiling import clip, inlined, larger
from pidtune.controllers import lanes
from pidtune.controllers.block import Holding, Signals, States, Tuned, limited
from pidtune.controllers.lanes import (
    COMMAND,
    SENSED_ANGLE,
    SPEED_ESTIMATE,
    TUNED_ROWS,
    RowAllocator,
    copy_row,
    each_lane,
)
from pidtune.controllers.speed_pid import SpeedPid


def parallel_gains(gains: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """Return the Kp, Ki and Kd of the position PID that has the same disturbance response as this cascade."""
    kp, ki, position_kp = gains["kp"], gains["ki"], gains["position_kp"]
    return position_kp * kp + ki, position_kp * ki + gains["position_ki"] * kp, kp


def cascade_gains(kp: float, ki: float, kd: float) -> dict[str, float]:
    """Return the cascade gains for a position PID, inverting `parallel_gains`.

    Only a PID with complex zeros needs a `position_ki`.
    """
    if not kd:
        return {"kp": 0.0, "ki": kp, "position_kp": ki / kp if kp else 0.0, "position_ki": 0.0}
    slower = (kp - math.sqrt(max(kp**2 - 4 * ki * kd, 0.0))) / 2 if ki else 0.0
    rest = ki - slower * (kp - slower) / kd if kp**2 < 4 * ki * kd else 0.0
    return {"kp": kd, "ki": slower, "position_kp": (kp - slower) / kd, "position_ki": rest / kd}


@dataclass(frozen=True)
class PositionPid(SpeedPid):
    """u = clip(Kp·e + I + Kd·D + feed-forward), where the integral I is clamped, and D is filtered.

    D is the target speed minus the speed estimate. With `differences_angle`, D comes from differencing the angle
    instead, or from differencing the error if `derivative_on_error` is also set.
    """

    name = "position_pid"

    speed_feedforward: float = 0.0
    differences_angle: bool = False
    waits_for_change: bool = False  # A change of angle is divided by the time since the previous change.
    integral_has_headroom: bool = False  # The integral is limited to the headroom left by the P term.
    clips_before_derivative: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("target_angle", "target_speed", "feedforward", "sensed_angle", "speed_estimate")

    def derive(self, tuned: Tuned) -> Tuned:
        kp, ki, _ = parallel_gains(tuned)
        return {"parallel_kp": kp, "parallel_ki": ki}

    @property
    def states(self) -> tuple[str, ...]:
        return ("samples_to_wait", "command", "integral", "derivative", "last_target", "last_angle", "periods_still")

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        samples_to_wait, command, integral, derivative, last_target, last_angle, still = states
        if samples_to_wait > 0.5:
            return (samples_to_wait - 1, *states[1:]), (command,)
        target, target_speed, feedforward, angle, estimate = inputs
        h, rate = self.speed_sample_time, self.speed_feedforward * target_speed - estimate
        if self.differences_angle:
            rate = (self.derivative_on_error * (target - last_target) - (angle - last_angle)) / (h * (1 + still))
        still = (still + 1) * (self.waits_for_change and angle == last_angle)
        derivative += h / (self.derivative_filter + h) * (tuned["kp"] * rate - derivative)
        proportional, increment = tuned["parallel_kp"] * (target - angle), tuned["parallel_ki"] * h * (target - angle)
        room = max(self.max_command - self.integral_has_headroom * abs(proportional), 0.0)
        integral = limited(integral + self.integral_now * increment, room)
        first = limited(proportional + integral, self.max_command if self.clips_before_derivative else math.inf)
        command = limited(first + derivative + feedforward, self.max_command)
        integral += (1 - self.integral_now) * increment
        return (self.samples_per_speed_sample - 1, command, integral, derivative, target, angle, still), (command,)

    def position_polynomials(self, tuned: Tuned) -> tuple[Floats, Floats, Floats]:
        denominator, integral, difference = self._terms()
        on_angle = tuned["parallel_kp"][:, None] * denominator + tuned["parallel_ki"][:, None] * integral
        if self.differences_angle:
            return 0 * on_angle, on_angle + tuned["kp"][:, None] * difference, denominator
        return tuned["kp"][:, None] * self.speed_sample_time * np.array([0, 1, 1]), on_angle, denominator

    def droop(self, command: float, tuned: Tuned) -> Floats:
        spring = tuned["parallel_kp"]
        return np.divide(command, spring, out=np.zeros_like(spring), where=(tuned["parallel_ki"] == 0) & (spring > 0))

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        integral = np.where(tuned["parallel_ki"] > 0, held.command - held.feedforward, 0.0)
        return {"integral": integral, "last_angle": -held.droop}

    @property
    def state_rows(self) -> Mapping[str, int]:
        return {"integral": _INTEGRAL, "last_angle": _LAST_ANGLE}

    def for_small_signals(self, speed: float) -> "PositionPid":
        return replace(self, waits_for_change=False)

    @property
    def is_plain(self) -> bool:
        return False


_rows = RowAllocator("position_pid")
_KP, _KI, _KD = TUNED_ROWS["parallel_kp"], TUNED_ROWS["parallel_ki"], TUNED_ROWS["kp"]
_INTEGRAL, _DERIVATIVE, _LAST_ANGLE, _STILL, _HELD_COMMAND = _rows(), _rows(), _rows(), _rows(), _rows()
_LAST_TARGET = _rows()  # One value, for all lanes.
_TARGET, _TARGET_SPEED, _FEEDFORWARD = lanes.TARGET_ANGLE, lanes.TARGET_SPEED, lanes.FEEDFORWARD


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: PositionPid) -> None:
    if sample % int(p.samples_per_speed_sample):
        copy_row(s, _HELD_COMMAND, COMMAND)
        return
    h, target, feedforward = p.speed_sample_time, s[_TARGET], s[_FEEDFORWARD]
    kick, forward = p.derivative_on_error * (target - s[_LAST_TARGET]), p.speed_feedforward * s[_TARGET_SPEED]
    smoothing, first_limit = h / (p.derivative_filter + h), p.max_command if p.clips_before_derivative else math.inf
    s[_LAST_TARGET] = target
    for i in each_lane(s):
        angle, still = s[SENSED_ANGLE + i], s[_STILL + i]
        change, error = angle - s[_LAST_ANGLE + i], target - angle
        rate = (kick - change) / (h * (1.0 + still)) if p.differences_angle else forward - s[SPEED_ESTIMATE + i]
        s[_LAST_ANGLE + i], s[_STILL + i] = angle, (still + 1.0) * p.waits_for_change if change == 0.0 else 0.0
        s[_DERIVATIVE + i] += smoothing * (s[_KD + i] * rate - s[_DERIVATIVE + i])
        proportional, increment = s[_KP + i] * error, s[_KI + i] * h * error
        room = larger(p.max_command - p.integral_has_headroom * abs(proportional), 0.0)
        integral = clip(s[_INTEGRAL + i] + p.integral_now * increment, room)
        wanted = clip(proportional + integral, first_limit) + s[_DERIVATIVE + i] + feedforward
        s[COMMAND + i] = s[_HELD_COMMAND + i] = clip(wanted, p.max_command)
        s[_INTEGRAL + i] = integral + (1.0 - p.integral_now) * increment
