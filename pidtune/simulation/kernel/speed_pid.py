"""The speed PID, in its two forms. Each runs once a speed sample."""

from pidtune.arrays import Floats
from pidtune.simulation.compiling import clip, inlined
from pidtune.simulation.kernel import layout as at
from pidtune.simulation.kernel.layout import LANES, Setup


@inlined
def _differentiate(s: Floats, i: int, setpoint_change: float, p: Setup) -> float:
    """Update the filtered derivative term. Gives the estimate's change since the last speed sample."""
    change = s[at.ESTIMATE + i] - s[at.LAST_ESTIMATE + i]
    s[at.LAST_ESTIMATE + i] = s[at.ESTIMATE + i]
    kick = s[at.KD + i] * (p.derivative_on_error * setpoint_change - change)
    per_second = 1.0 / (p.derivative_filter + p.speed_sample_time)
    s[at.DERIVATIVE + i] = (p.derivative_filter * s[at.DERIVATIVE + i] + kick) * per_second
    return change


@inlined
def position_form(s: Floats, i: int, setpoint: float, setpoint_change: float, has_options: bool, p: Setup) -> None:
    """Without options, the integral is backward Euler on the estimated speed, and stops in saturation."""
    change = _differentiate(s, i, setpoint_change, p)
    estimate, before = s[at.ESTIMATE + i], s[at.INTEGRAL + i]
    error = setpoint - estimate
    increment = s[at.KI + i] * p.speed_sample_time * error
    integral = advanced = before + increment
    decayed = before
    if has_options:
        integral = clip(before + p.integral_now * increment - s[at.INTEGRAL_LEAD + i] * change, p.integral_limit)
        decayed, advanced = p.frozen_decay * before, integral + (1.0 - p.integral_now) * increment
    wanted = s[at.KP + i] * (s[at.SETPOINT_WEIGHT + i] * setpoint - estimate) + integral + s[at.DERIVATIVE + i]
    command = clip(wanted, p.max_command)
    frozen = (command != wanted) & (error * wanted > p.freeze_above)
    s[at.INTEGRAL + i] = decayed if frozen else advanced
    s[at.COMMAND + i] = command


@inlined
def velocity_form(s: Floats, setpoint: float, setpoint_change: float, p: Setup) -> None:
    """The INTEGRAL row holds what the integral rule leaves for the next sample."""
    for i in range(LANES):
        last_derivative = s[at.DERIVATIVE + i]
        change = _differentiate(s, i, setpoint_change, p)
        increment = s[at.KI + i] * p.speed_sample_time * (setpoint - s[at.ESTIMATE + i])
        proportional = s[at.KP + i] * (s[at.SETPOINT_WEIGHT + i] * setpoint_change - change)
        integral = s[at.INTEGRAL + i] + p.integral_now * increment - s[at.INTEGRAL_LEAD + i] * change
        derivative = s[at.DERIVATIVE + i] - last_derivative
        s[at.COMMAND + i] = clip(s[at.COMMAND + i] + proportional + integral + derivative, p.max_command)
        s[at.INTEGRAL + i] = (1.0 - p.integral_now) * increment
