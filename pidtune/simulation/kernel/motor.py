"""One step of the motor, by a second-order exponential Runge-Kutta method (ETD2RK).

Each winding's own decay, −R/L, is integrated exactly, so the step is stable however short L/R is.
The speed voltage is taken as linear in time over the step, and the torque comes from the exact
mean of the current that results.
"""

from pidtune.arrays import Floats
from pidtune.simulation.compiling import clip, inlined
from pidtune.simulation.kernel import layout as at
from pidtune.simulation.kernel.layout import LANES, Setup
from plant_models import dq

_speed_voltages = inlined(dq.speed_voltages)
_current_rate = inlined(dq.current_rate)
_torque = inlined(dq.torque)
_acceleration = inlined(dq.acceleration)


@inlined
def turn_rotor(
    speed: float, mean_speed: float, net_torque: float, step: float, inertia: float, viscous: float, coulomb: float
) -> float:
    """The speed after a step of time, given the means over it of the speed and the torque less the load."""
    free = speed + step * _acceleration(net_torque, mean_speed, viscous, inertia)
    return free - clip(free, step * coulomb / inertia)  # Coulomb friction can stop the rotor but never reverse it.


@inlined
def _next_speed(speed: float, mean_speed: float, mean_d: float, mean_q: float, load: float, p: Setup) -> float:
    net_torque = _torque(mean_d, mean_q, p.ld, p.lq, p.flux, p.pole_pairs) - load
    return turn_rotor(speed, mean_speed, net_torque, p.step, p.inertia, p.friction, p.coulomb_friction)


@inlined
def advance_motor(s: Floats, load: float, p: Setup) -> None:
    for i in range(LANES):
        i_d, i_q, speed = s[at.CURRENT_D + i], s[at.CURRENT_Q + i], s[at.SPEED + i]
        induced_d, induced_q = _speed_voltages(i_d, i_q, speed, p.ld, p.lq, p.flux, p.pole_pairs)
        rate_d = _current_rate(i_d, s[at.VOLTAGE_D + i] - induced_d, p.resistance, p.ld)
        rate_q = _current_rate(i_q, s[at.VOLTAGE_Q + i] - induced_q, p.resistance, p.lq)

        # Predict with the speed voltages held.
        end_d, mean_d = i_d + p.phi1_d * rate_d, i_d + p.phi2_d * rate_d
        end_q, mean_q = i_q + p.phi1_q * rate_q, i_q + p.phi2_q * rate_q
        end_speed = _next_speed(speed, speed, mean_d, mean_q, load, p)

        # Correct for their drift.
        later_d, later_q = _speed_voltages(end_d, end_q, end_speed, p.ld, p.lq, p.flux, p.pole_pairs)
        drift_d, drift_q = (induced_d - later_d) * (1.0 / p.ld), (induced_q - later_q) * (1.0 / p.lq)
        s[at.CURRENT_D + i] = end_d + p.phi2_d * drift_d
        s[at.CURRENT_Q + i] = end_q + p.phi2_q * drift_q
        mean_d, mean_q = mean_d + p.phi3_d * drift_d, mean_q + p.phi3_q * drift_q
        s[at.SPEED + i] = _next_speed(speed, 0.5 * (speed + end_speed), mean_d, mean_q, load, p)
