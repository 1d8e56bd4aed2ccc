"""What a drive can do in a scenario. The relative cost divides each term by that, so that none drowns the others."""

import math
from dataclasses import dataclass

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.chain import Chain
from pidtune.controllers.current_pi import CurrentPi
from pidtune.job.corners import Corner
from pidtune.job.position import Move
from pidtune.job.sections import Position, Scenario
from plant_models.capability import Capability

_LAGS_OF_A_STEP = 4  # The error that a sound loop adds to the acceleration's, over r·τ.
_LAGS_SQUARED_OF_A_LOAD = 20  # A sound loop's load error, over τ²·T_L/J.
_LAGS_TO_SETTLE = 10
_LAGS_OF_A_SMALL_RUN = 40
# The same for a position loop, whose load error is over τ³·T_L/J.
LAGS_OF_A_POSITION_STEP, _LAGS_CUBED_OF_A_LOAD, _LAGS_TO_STOP, _LAGS_OF_A_SMALL_MOVE = 8, 150, 30, 100
_LEFT_BY_FEEDFORWARD = 0.2


@dataclass(frozen=True)
class Scales:
    """For one plant in one scenario. In a position job, the errors are of position, in rad·s.

    Attributes:
        step_error: The error of a good step, rad.
        load_error: The error that a good loop lets `load_torque` cause, rad.
        linear_load_error: The same for that load's first step alone, with no limit on the current, rad.
        reach_time: The time of a good step, s.
        load_torque: The scenario's, or a stand-in if it has none, N·m.
        step_time: By when a good step is over, s.
        small_run_time: How long a small step or a small load must run to show its peak and its error, s.
        lag: τ, s.
    """

    step_error: float
    load_error: float
    linear_load_error: float
    reach_time: float
    load_torque: float
    step_time: float
    small_run_time: float
    lag: float


def attainable_lag(chain: Chain, quiet: Floats, speed: float, filters: Floats) -> float:
    """τ, s: the drive's lag; or, where a ripple limit caps Kp below what that allows, each filter's quiet lag.

    The best of the speed filters counts, so that no candidate can cheapen itself with a longer one.
    """
    lags = np.array([chain.lag(speed, speed_filter=speed_filter) for speed_filter in filters])
    if CurrentPi in chain and (pi := chain[CurrentPi]).feedforward_resistance:
        # With R·i fed forward, the current follows at the winding's own pace, on top of the loop's.
        lags += 1 / (pi.current_bandwidth + pi.winding_rate) - 1 / pi.current_bandwidth
    return float(np.maximum(lags, quiet).min())


def _stall_error(plant: Capability, scenario: Scenario) -> float:
    """Rad. No gains can prevent what a load beyond the drive's torque takes, nor win it back at once."""
    most = plant.torque_at(abs(scenario.speed))
    if scenario.load_release_time is None or scenario.load_torque <= most:
        return 0.0
    held_for = scenario.load_release_time - scenario.load_time
    lost_speed = (scenario.load_torque - most) / plant.motor.inertia * held_for
    if scenario.brake and lost_speed > (speed := abs(scenario.speed)):  # It stops, and then stands.
        return speed * (held_for * (1 - speed / lost_speed / 2) + speed * plant.motor.inertia / most / 2)
    return lost_speed * (held_for + lost_speed * plant.motor.inertia / most) / 2


def scales_of(plant: Capability, scenario: Scenario, lag: float, least_inertia: float, is_voltage: bool) -> Scales:
    """`lag` is τ in seconds. The same gains must serve `least_inertia`, the lightest plant's, which caps them."""
    motor, speed = plant.motor, abs(scenario.speed)
    acceleration_time = motor.inertia * speed / (motor.torque_constant * plant.max_current)
    ramp_time = speed / scenario.ramp if scenario.ramp else 0.0
    if is_voltage:
        # Only low gains keep the current within its limit, so the back-EMF does much of the work.
        mechanical = motor.resistance * motor.inertia / (motor.torque_constant * motor.back_emf_constant)
        held_back = max(acceleration_time - ramp_time, 0.0)
        lag = math.sqrt(lag**2 + held_back * min(mechanical, 5 * held_back) / _LAGS_SQUARED_OF_A_LOAD)

    load_torque = scenario.load_torque or least_inertia * scenario.scale / lag
    error_per_acceleration = _LAGS_SQUARED_OF_A_LOAD * lag**2
    linear_load_error = error_per_acceleration * load_torque / least_inertia
    load_events = 2 if scenario.load_release_time else 1
    # A ramp's start and end each act as a load does, unless it is so short that they merge into a step.
    step_lag = _LAGS_OF_A_STEP * lag
    following_time = 1 / (1 / step_lag + ramp_time / (2 * error_per_acceleration))
    return Scales(
        step_error=scenario.scale * (max(acceleration_time - ramp_time, 0.0) / 2 + following_time),
        load_error=load_events * linear_load_error + _stall_error(plant, scenario),
        linear_load_error=linear_load_error,
        reach_time=max(acceleration_time, ramp_time) + step_lag,
        load_torque=load_torque,
        step_time=max(plant.acceleration_time(speed), ramp_time) + _LAGS_TO_SETTLE * lag,
        small_run_time=_LAGS_OF_A_SMALL_RUN * lag,
        lag=lag,
    )


def scales_of_a_move(
    corner: Corner, scenario: Scenario, move: Move, position: Position, lag: float, least_inertia: float
) -> Scales:
    """`reach_time` is that of a small step."""
    error_per_acceleration, step_lag = _LAGS_CUBED_OF_A_LOAD * lag**3, LAGS_OF_A_POSITION_STEP * lag
    load_torque = scenario.load_torque or corner.plant.torque_at(0) / 4
    load_error = error_per_acceleration * load_torque / least_inertia
    step_error = move.distance * (move.duration / 2 + step_lag)
    if position.acceleration:  # Each of the trapezoid's four corners acts as a load does.
        unfed = max(abs(1 - (position.torque_feedforward or 0.0)), _LEFT_BY_FEEDFORWARD)
        step_error = 4 * unfed * error_per_acceleration * position.acceleration * move.ratio
        lagging = move.distance if position.structure == "cascade" else 2 * scenario.scale * step_lag
        if position.derivative != "error":
            step_error += abs(1 - (position.speed_feedforward or 0.0)) * lagging * step_lag
    # An error that is well inside the window is not worth chasing.
    step_error += move.window * (move.duration + _LAGS_TO_STOP * lag) / 4
    return Scales(
        step_error=step_error,
        load_error=(2 if scenario.load_release_time else 1) * load_error,
        linear_load_error=load_error,
        reach_time=3 * step_lag,
        load_torque=load_torque,
        step_time=move.duration + _LAGS_TO_STOP * lag,
        small_run_time=_LAGS_OF_A_SMALL_MOVE * lag,
        lag=lag,
    )
