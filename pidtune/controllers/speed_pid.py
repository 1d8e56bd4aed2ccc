"""The speed PID, in positional or velocity form. It runs once per speed sample and holds its output in between."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.compiling import clip, inlined, pick
from pidtune.controllers.block import Block, Holding, Signals, States, Tuned, limited
from pidtune.controllers.lanes import (
    COMMAND,
    FEEDFORWARD,
    SPEED_ESTIMATE,
    SPEED_SETPOINT,
    TUNED_ROWS,
    RowAllocator,
    copy_row,
    each_lane,
)

# The fraction of this sample's error that is already in this sample's integral.
INTEGRAL_NOW = {"backward": 1.0, "trapezoid": 0.5, "forward": 0.0}
INTEGRAL_DECAY = 0.99  # The factor applied to a decaying integral in each saturated sample.


@dataclass(frozen=True)
class SpeedPid(Block):
    """u = clip(Kp·(b·r − m) + Ki·∫(r − m)dt + Kd·s/(Tf·s + 1)·(c·r − m)), for the set point r and the estimate m.

    Anti-windup is conditional integration, unless the integral is clamped, decays or is back-calculated. The velocity
    form needs none.
    """

    name = "speed_pid"
    outputs = ("command",)

    speed_sample_time: float
    samples_per_speed_sample: int
    max_command: float  # A, or V in the voltage loop.
    is_velocity_form: bool
    derivative_on_error: bool  # If true, c is 1, and otherwise 0.
    derivative_filter: float  # Tf, s
    integral_now: float  # See `INTEGRAL_NOW`.
    integral_on_angle: bool  # The integral acts on the angle, which avoids the estimator's lag.
    clamps_integral: bool
    decays_integral: bool
    integral_decay: float = INTEGRAL_DECAY
    back_calculation: float = 0.0  # The fraction of the clipped command that is taken off the integral in each sample.
    is_in_cascade: bool = False  # The position loop supplies the set point, and the profile supplies feed-forward.
    least_setpoint: float = 0.0  # Below this set point (rad/s), the command and the integral are set to zero.

    @property
    def inputs(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("setpoint", "speed_estimate", *["feedforward"] * self.is_in_cascade)

    def derive(self, tuned: Tuned) -> Tuned:
        """Return the extra gain on the speed estimate that results from integrating the angle."""
        return {"angle_gain": tuned["ki"] * (tuned["estimator_lead"] * self.integral_on_angle)}

    @property
    def states(self) -> tuple[str, ...]:
        return ("samples_to_wait", "command", "integral", "derivative", "last_setpoint", "last_estimate")

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        samples_to_wait, command, integral, last_derivative, last_setpoint, last_estimate = states
        if samples_to_wait > 0.5:
            return (samples_to_wait - 1, *states[1:]), (command,)
        setpoint, estimate, feedforward = (*inputs, 0.0)[:3]
        if abs(setpoint) < self.least_setpoint:
            return (self.samples_per_speed_sample - 1, 0.0, 0.0, last_derivative, setpoint, estimate), (0.0,)
        error, change, setpoint_change = setpoint - estimate, estimate - last_estimate, setpoint - last_setpoint
        kick = tuned["kd"] * (self.derivative_on_error * setpoint_change - change)
        derivative = (self.derivative_filter * last_derivative + kick) / (
            self.derivative_filter + self.speed_sample_time
        )
        increment = tuned["ki"] * self.speed_sample_time * error
        now = self.integral_now * increment - tuned["angle_gain"] * change
        later = (1 - self.integral_now) * increment

        if self.is_velocity_form:  # Its integral state holds only what the next sample must add.
            proportional = tuned["kp"] * (tuned["setpoint_weight"] * setpoint_change - change)
            wanted = command + proportional + integral + now + derivative - last_derivative + feedforward
            command, integral = limited(wanted, self.max_command), later - feedforward
        else:
            advanced = limited(integral + now, self.max_command if self.clamps_integral else math.inf)
            wanted = (
                tuned["kp"] * (tuned["setpoint_weight"] * setpoint - estimate) + advanced + derivative + feedforward
            )
            command = limited(wanted, self.max_command)
            if command == wanted or self.clamps_integral or self.back_calculation:
                integral = advanced + later - self.back_calculation * (wanted - command)
            elif self.decays_integral:
                integral *= self.integral_decay
            elif error * wanted <= 0:  # The error leads back out of saturation.
                integral = advanced + later
        return (self.samples_per_speed_sample - 1, command, integral, derivative, setpoint, estimate), (command,)

    def polynomials(self, tuned: Tuned) -> tuple[Floats, Floats]:
        """Return the linear model from −m to u, in rising powers of w = (z − 1)/(z + 1) at the PID's own rate.

        There is a numerator for each candidate, and a common denominator. Loops are broken at this block's output,
        so it has these polynomials in place of `linear`.
        """
        denominator, integral, difference = self._terms()
        numerator = (tuned["kp"] + tuned["angle_gain"])[:, None] * denominator + tuned["ki"][:, None] * integral
        numerator[:, 2] += difference[2] * tuned["kd"]
        return numerator, denominator

    def _terms(self) -> tuple[Floats, Floats, Floats]:
        """Return the common denominator, and the numerators of the integral and of the filtered derivative."""
        h = self.speed_sample_time
        rule, pole = (h / 2, h * (self.integral_now - 0.5)), (h, 2 * self.derivative_filter + h)
        integral = np.array([rule[0] * pole[0], rule[0] * pole[1] + rule[1] * pole[0], rule[1] * pole[1]])
        return np.array([0, *pole]), integral, np.array([0, 0, 2.0])

    def position_polynomials(self, tuned: Tuned) -> tuple[Floats, Floats, Floats]:
        """Return the position controller's numerators on −m and on −θ, and their common denominator."""
        denominator, integral, difference = self._terms()
        on_setpoint = (tuned["kp"] * tuned["setpoint_weight"])[:, None] * denominator + tuned["ki"][:, None] * integral
        on_setpoint += self.derivative_on_error * tuned["kd"][:, None] * difference
        return self.polynomials(tuned)[0], tuned["position_kp"][:, None] * on_setpoint, denominator

    def lag(self, speed: float, tuned: Mapping[str, float]) -> float:
        return self.speed_sample_time / 2

    def for_small_signals(self, speed: float) -> "SpeedPid":
        return replace(self, least_setpoint=0.0) if self.least_setpoint else self

    def droop(self, command: float, tuned: Tuned) -> Floats:
        """Return the steady position error needed to produce this command, rad. It is 0 with integral action."""
        spring = tuned["position_kp"] * tuned["kp"] * tuned["setpoint_weight"]
        return np.divide(command, spring, out=np.zeros_like(spring), where=(tuned["ki"] == 0) & (spring > 0))

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        """Return the steady states. With Ki = 0 no integral holds the command, so the speed will droop."""
        needed = held.command - held.feedforward + tuned["kp"] * (1 - tuned["setpoint_weight"]) * held.speed
        integral = -held.feedforward if self.is_velocity_form else np.where(tuned["ki"] > 0, needed, 0.0)
        setpoint = held.speed + tuned["position_kp"] * held.droop
        return {"integral": integral, "command": held.command, "last_setpoint": setpoint, "last_estimate": held.speed}

    @property
    def state_rows(self) -> Mapping[str, int]:
        last = {"last_setpoint": _LAST_SETPOINT, "last_estimate": _LAST_ESTIMATE}
        return {"integral": _INTEGRAL, "command": _HELD_COMMAND, **last}

    @property
    def is_plain(self) -> bool:
        has_options = self.is_velocity_form or self.integral_on_angle or self.clamps_integral or self.decays_integral
        has_options = has_options or bool(self.least_setpoint or self.back_calculation)
        return not has_options and self.integral_now == 1 and self.samples_per_speed_sample == 1


_rows = RowAllocator("speed_pid")
_KP, _KI, _KD = TUNED_ROWS["kp"], TUNED_ROWS["ki"], TUNED_ROWS["kd"]
_SETPOINT_WEIGHT, _ANGLE_GAIN = TUNED_ROWS["setpoint_weight"], TUNED_ROWS["angle_gain"]
_INTEGRAL, _DERIVATIVE, _LAST_ESTIMATE = _rows(), _rows(), _rows()
_HELD_COMMAND = _rows()
_LAST_SETPOINT = _rows()


@inlined
def _differentiate(s: Floats, i: int, setpoint_change: float, p: SpeedPid) -> float:
    """Update the filtered derivative term, and return the estimate's change since the last speed sample."""
    change = s[SPEED_ESTIMATE + i] - s[_LAST_ESTIMATE + i]
    s[_LAST_ESTIMATE + i] = s[SPEED_ESTIMATE + i]
    kick = s[_KD + i] * (p.derivative_on_error * setpoint_change - change)
    per_second = 1.0 / (p.derivative_filter + p.speed_sample_time)
    s[_DERIVATIVE + i] = (p.derivative_filter * s[_DERIVATIVE + i] + kick) * per_second
    return change


@inlined
def _setpoint(s: Floats, i: int, given: float) -> tuple[float, float]:
    """Return this lane's set point and its change since the last speed sample."""
    setpoint, before = given + s[SPEED_SETPOINT + i], s[_LAST_SETPOINT + i]
    s[_LAST_SETPOINT + i] = setpoint
    return setpoint, setpoint - before


@inlined
def _positional_form(s: Floats, given: float, feedforward: float, p: SpeedPid) -> None:
    # In saturation, the integral stops where error times output is above a threshold.
    threshold = math.inf if p.clamps_integral or p.back_calculation else -math.inf if p.decays_integral else 0.0
    decay = p.integral_decay if p.decays_integral else 1.0
    integral_limit = p.max_command if p.clamps_integral else math.inf
    for i in each_lane(s):
        setpoint, setpoint_change = _setpoint(s, i, given)
        change = _differentiate(s, i, setpoint_change, p)
        estimate, before = s[SPEED_ESTIMATE + i], s[_INTEGRAL + i]
        error = setpoint - estimate
        increment = s[_KI + i] * p.speed_sample_time * error
        integral = clip(before + p.integral_now * increment - s[_ANGLE_GAIN + i] * change, integral_limit)
        wanted = s[_KP + i] * (s[_SETPOINT_WEIGHT + i] * setpoint - estimate) + integral + s[_DERIVATIVE + i]
        wanted += feedforward
        command = clip(wanted, p.max_command)
        stops = (command != wanted) & (error * wanted > threshold)
        integral += (1.0 - p.integral_now) * increment - p.back_calculation * (wanted - command)
        s[_INTEGRAL + i] = pick(stops, decay * before, integral)
        s[COMMAND + i] = s[_HELD_COMMAND + i] = command


@inlined
def _velocity_form(s: Floats, given: float, feedforward: float, p: SpeedPid) -> None:
    for i in each_lane(s):
        (setpoint, setpoint_change), last_derivative = _setpoint(s, i, given), s[_DERIVATIVE + i]
        change = _differentiate(s, i, setpoint_change, p)
        increment = s[_KI + i] * p.speed_sample_time * (setpoint - s[SPEED_ESTIMATE + i])
        proportional = s[_KP + i] * (s[_SETPOINT_WEIGHT + i] * setpoint_change - change)
        integral = s[_INTEGRAL + i] + p.integral_now * increment - s[_ANGLE_GAIN + i] * change
        derivative = s[_DERIVATIVE + i] - last_derivative
        command = clip(s[_HELD_COMMAND + i] + proportional + integral + derivative + feedforward, p.max_command)
        s[COMMAND + i] = s[_HELD_COMMAND + i] = command
        s[_INTEGRAL + i] = (1.0 - p.integral_now) * increment - feedforward


@inlined
def _let_go(s: Floats, setpoint: float) -> None:
    for i in each_lane(s):
        s[_LAST_SETPOINT + i], s[_LAST_ESTIMATE + i] = setpoint, s[SPEED_ESTIMATE + i]
        s[COMMAND + i] = s[_HELD_COMMAND + i] = s[_INTEGRAL + i] = 0.0


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: SpeedPid) -> None:
    if sample % int(p.samples_per_speed_sample) == 0:
        given = 0.0 if p.is_in_cascade else setpoint
        if abs(given) < p.least_setpoint:
            _let_go(s, given)
        elif p.is_velocity_form:
            _velocity_form(s, given, s[FEEDFORWARD], p)
        else:
            _positional_form(s, given, s[FEEDFORWARD], p)
    else:
        copy_row(s, _HELD_COMMAND, COMMAND)  # A later block may have changed it in place.


@inlined
def step_plain_lane(s: Floats, i: int, setpoint: float, setpoint_change: float, p: SpeedPid) -> None:
    _differentiate(s, i, setpoint_change, p)
    estimate, before = s[SPEED_ESTIMATE + i], s[_INTEGRAL + i]
    error = setpoint - estimate
    increment = s[_KI + i] * p.speed_sample_time * error
    wanted = s[_KP + i] * (s[_SETPOINT_WEIGHT + i] * setpoint - estimate) + (before + increment) + s[_DERIVATIVE + i]
    command = clip(wanted, p.max_command)
    s[_INTEGRAL + i] = before + pick((command != wanted) & (error * wanted > 0.0), 0.0, increment)
    s[COMMAND + i] = command
