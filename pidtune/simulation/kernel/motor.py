"""One step of the motor, by a second-order exponential Runge-Kutta method (ETD2RK).

Each winding's own decay, −R/L, is integrated exactly, so the step is stable however short L/R is.
The speed voltage is taken as linear in time over the step, and the torque comes from the exact
mean of the current that results.
"""

import math
from dataclasses import dataclass, fields
from typing import Any

from pidtune.arrays import Floats
from pidtune.compiling import inlined
from pidtune.controllers.lanes import CURRENT_D, CURRENT_Q, SLIP, SPEED, TUNED_ROWS, VOLTAGE_D, VOLTAGE_Q, each_lane
from pidtune.simulation.kernel.mechanics import (
    ShaftStep,
    Swing,
    find_arm_torque,
    find_cogging,
    keep,
    moved,
    shaft_constants,
    swing_with_play,
    tight_swing,
    turn_rotor,
)
from plant_models import dq
from plant_models.mechanics import Machine

_speed_voltages = inlined(dq.speed_voltages)
_current_rate = inlined(dq.current_rate)
_torque = inlined(dq.torque)
_IS_UNLOADED = TUNED_ROWS["is_unloaded"]


@dataclass(frozen=True)
class MotorStep(ShaftStep):
    """A motor with the constants of its integration. The phis are (step/L)·φn(−R·step/L) for each axis."""

    substeps: int = 1  # The number of integration steps in each sample.
    is_brake: bool = False  # The load torque only opposes motion.
    is_simple: bool = True  # One inertia, with viscous and Coulomb friction and a constant weight.
    phi1_d: float = 0.0
    phi2_d: float = 0.0
    phi3_d: float = 0.0
    phi1_q: float = 0.0
    phi2_q: float = 0.0
    phi3_q: float = 0.0


def _phis(step: float, decay: float) -> tuple[float, float, float]:
    """Return step·φn(−decay) for n = 1, 2, 3, where φ0 is exp and φn+1(z) = (φn(z) − 1/n!)/z."""
    if decay < 0.5:  # The recurrence cancels badly here, and the series converges quickly.
        phi1, phi2, phi3 = (sum((-decay) ** k / math.factorial(k + n) for k in range(16)) for n in (1, 2, 3))
    else:
        phi1 = -math.expm1(-decay) / decay
        phi2 = (1 - phi1) / decay
        phi3 = (0.5 - phi2) / decay
    return step * phi1, step * phi2, step * phi3


def motor_step(motor: Machine, sample_time: float, substeps: int, holds_id: bool, is_brake: bool = False) -> MotorStep:
    """Return the motor with its integration constants. With `holds_id`, the d-axis phis are zero, so id stays 0."""
    step = sample_time / substeps
    axes = {"q": motor.lq} if holds_id else {"d": motor.ld, "q": motor.lq}
    phis: dict[str, Any] = {
        f"phi{n}_{axis}": phi / inductance
        for axis, inductance in axes.items()
        for n, phi in enumerate(_phis(step, step * motor.resistance / inductance), 1)
    }
    values: dict[str, Any] = {field.name: getattr(motor, field.name) for field in fields(Machine)}
    values |= phis | shaft_constants(motor, step)
    is_simple = not (motor.is_elastic or motor.fan or motor.breakaway_excess or motor.cogging or motor.arm or is_brake)
    return MotorStep(**values, substeps=substeps, step=step, is_brake=is_brake, is_simple=is_simple)


_Currents = tuple[float, float, float, float]  # id and iq at the step's end, and then their means over it.


@inlined
def _predicted(s: Floats, i: int, p: MotorStep) -> _Currents:
    """Predict the currents with the speed voltages held constant."""
    i_d, i_q = s[CURRENT_D + i], s[CURRENT_Q + i]
    induced_d, induced_q = _speed_voltages(i_d, i_q, s[SPEED + i], p.ld, p.lq, p.flux, p.pole_pairs)
    # These are the voltages across the inductances, since the phis include the factor 1/L.
    across_d = _current_rate(i_d, s[VOLTAGE_D + i] - induced_d, p.resistance, 1.0)
    across_q = _current_rate(i_q, s[VOLTAGE_Q + i] - induced_q, p.resistance, 1.0)
    return i_d + p.phi1_d * across_d, i_q + p.phi1_q * across_q, i_d + p.phi2_d * across_d, i_q + p.phi2_q * across_q


@inlined
def _correct(s: Floats, i: int, predicted: _Currents, end_speed: float, p: MotorStep) -> float:
    """Advance the currents, corrected for the change in the speed voltages, and return the mean torque."""
    end_d, end_q, mean_d, mean_q = predicted
    magnetics = p.ld, p.lq, p.flux, p.pole_pairs
    induced_d, induced_q = _speed_voltages(s[CURRENT_D + i], s[CURRENT_Q + i], s[SPEED + i], *magnetics)
    later_d, later_q = _speed_voltages(end_d, end_q, end_speed, *magnetics)
    drift_d, drift_q = induced_d - later_d, induced_q - later_q
    s[CURRENT_D + i], s[CURRENT_Q + i] = end_d + p.phi2_d * drift_d, end_q + p.phi2_q * drift_q
    return _torque(mean_d + p.phi3_d * drift_d, mean_q + p.phi3_q * drift_q, *magnetics)


@inlined
def _loads(s: Floats, i: int, step_torque: float, p: MotorStep) -> tuple[float, float]:
    """Return this lane's load torque, with the constant weight, and its braking torque."""
    torque = step_torque * (1.0 - s[_IS_UNLOADED + i])
    return torque * (1.0 - p.is_brake) + p.gravity, torque * p.is_brake


@inlined
def _advance_rotor(s: Floats, step_torque: float, coulomb: float, p: MotorStep) -> None:
    for i in each_lane(s):
        load, _ = _loads(s, i, step_torque, p)
        speed, currents = s[SPEED + i], _predicted(s, i, p)
        torque = _torque(currents[2], currents[3], p.ld, p.lq, p.flux, p.pole_pairs)
        end_speed = turn_rotor(speed, speed, torque - load, p.step, p.inertia, p.friction, coulomb)
        torque, mean_speed = _correct(s, i, currents, end_speed, p), 0.5 * (speed + end_speed)
        s[SPEED + i] = turn_rotor(speed, mean_speed, torque - load, p.step, p.inertia, p.friction, coulomb)


@inlined
def _advance_machine(s: Floats, i: int, step_torque: float, swing: Swing, p: MotorStep) -> None:
    load, brake = _loads(s, i, step_torque, p)
    speed, slip, currents = s[SPEED + i], s[SLIP + i], _predicted(s, i, p)
    torque = _torque(currents[2], currents[3], p.ld, p.lq, p.flux, p.pole_pairs)
    end_speed, end_slip, _ = moved(s, i, (torque, speed, slip), load, brake, swing, p)
    means = _correct(s, i, currents, end_speed, p), 0.5 * (speed + end_speed), 0.5 * (slip + end_slip)
    keep(s, i, moved(s, i, means, load, brake, swing, p), p)


@inlined
def advance_motor(s: Floats, load: float, harmonics: Floats, p: MotorStep) -> None:
    """Advance the motor by one step.

    The step is one long chain of dependent operations. Passing a literal zero lets the compiler shorten it.
    """
    if not p.is_simple:
        find_cogging(s, harmonics, p)
        if p.arm:
            find_arm_torque(s, p)
        if p.backlash:
            for i in each_lane(s):
                _advance_machine(s, i, load, swing_with_play(s, i, p), p)
        else:
            for i in each_lane(s):
                _advance_machine(s, i, load, tight_swing(p), p)
    elif p.coulomb_friction:
        _advance_rotor(s, load, p.coulomb_friction, p)
    else:
        _advance_rotor(s, load, 0.0, p)
