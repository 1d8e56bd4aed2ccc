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
    free = speed + _acceleration(net_torque, mean_speed, viscous, inertia / step)
    # Coulomb friction can stop the rotor but never reverse it.
    return free - clip(free, step * coulomb / inertia) if coulomb else free


@inlined
def _next_speed(
    speed: float, mean_speed: float, i_d: float, i_q: float, load: float, coulomb: float, p: Setup
) -> float:
    net_torque = _torque(i_d, i_q, p.ld, p.lq, p.flux, p.pole_pairs) - load
    return turn_rotor(speed, mean_speed, net_torque, p.step, p.inertia, p.friction, coulomb)


@inlined
def _advance(s: Floats, load: float, coulomb: float, p: Setup) -> None:
    for i in range(LANES):
        i_d, i_q, speed = s[at.CURRENT_D + i], s[at.CURRENT_Q + i], s[at.SPEED + i]
        induced_d, induced_q = _speed_voltages(i_d, i_q, speed, p.ld, p.lq, p.flux, p.pole_pairs)
        # The voltages across the inductances: the phis hold the 1/L.
        across_d = _current_rate(i_d, s[at.VOLTAGE_D + i] - induced_d, p.resistance, 1.0)
        across_q = _current_rate(i_q, s[at.VOLTAGE_Q + i] - induced_q, p.resistance, 1.0)

        # Predict with the speed voltages held.
        end_d, mean_d = i_d + p.phi1_d * across_d, i_d + p.phi2_d * across_d
        end_q, mean_q = i_q + p.phi1_q * across_q, i_q + p.phi2_q * across_q
        end_speed = _next_speed(speed, speed, mean_d, mean_q, load, coulomb, p)

        # Correct for their drift.
        later_d, later_q = _speed_voltages(end_d, end_q, end_speed, p.ld, p.lq, p.flux, p.pole_pairs)
        drift_d, drift_q = induced_d - later_d, induced_q - later_q
        s[at.CURRENT_D + i] = end_d + p.phi2_d * drift_d
        s[at.CURRENT_Q + i] = end_q + p.phi2_q * drift_q
        mean_d, mean_q = mean_d + p.phi3_d * drift_d, mean_q + p.phi3_q * drift_q
        s[at.SPEED + i] = _next_speed(speed, 0.5 * (speed + end_speed), mean_d, mean_q, load, coulomb, p)


@inlined
def advance_motor(s: Floats, load: float, p: Setup) -> None:
    """The step is one long chain of dependent operations. A literal zero lets the compiler shorten it."""
    if p.coulomb_friction:
        _advance(s, load, p.coulomb_friction, p)
    else:
        _advance(s, load, 0.0, p)
