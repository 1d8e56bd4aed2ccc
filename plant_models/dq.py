"""The nonlinear motor in the rotor's dq frame.

The four small functions are plain arithmetic on scalars, so that a simulator can compile
them as they stand. Constants come first in each product, so that the compiler can multiply them
once. Everything is in SI, and `speed` is mechanical.
"""

from collections.abc import Sequence

from plant_models.parameters import MotorParameters


def speed_voltages(
    i_d: float, i_q: float, speed: float, ld: float, lq: float, flux: float, pole_pairs: float
) -> tuple[float, float]:
    """Return the d and q voltages that rotation induces (cross-coupling and back-EMF), V."""
    return -pole_pairs * lq * i_q * speed, (pole_pairs * ld * i_d + pole_pairs * flux) * speed


def current_rate(current: float, voltage: float, resistance: float, inductance: float) -> float:
    """Return di/dt of one axis, A/s. `voltage` is the applied voltage minus the speed voltage."""
    return (voltage - resistance * current) * (1.0 / inductance)


def torque(i_d: float, i_q: float, ld: float, lq: float, flux: float, pole_pairs: float) -> float:
    """Return the sum of the magnet torque and the reluctance torque, N·m."""
    return (1.5 * pole_pairs * flux + 1.5 * pole_pairs * (ld - lq) * i_d) * i_q


def acceleration(net_torque: float, speed: float, friction: float, inertia: float) -> float:
    """Return dω/dt, rad/s². `net_torque` is the motor's torque minus the load torque."""
    return (net_torque - friction * speed) * (1.0 / inertia)


def dq_derivatives(
    motor: MotorParameters, state: Sequence[float], v_d: float, v_q: float, load_torque: float = 0.0
) -> tuple[float, float, float]:
    """Return the rates of change of the motor's state.

    Args:
        motor: The motor.
        state: id and iq in A, and the mechanical speed in rad/s.
        v_d: Applied d-axis voltage, V.
        v_q: Applied q-axis voltage, V.
        load_torque: Load torque, N·m. A positive torque opposes a positive speed.

    Returns:
        did/dt and diq/dt in A/s, and the acceleration in rad/s².

    Example:
        >>> motor = plant_models.find_motor("paper").parameters
        >>> [round(rate) for rate in plant_models.dq_derivatives(motor, (0, 0, 0), 0, 6.21)]
        [0, 1000, 0]
    """
    i_d, i_q, speed = state
    magnetics = (motor.ld, motor.lq, motor.flux, motor.pole_pairs)
    induced_d, induced_q = speed_voltages(i_d, i_q, speed, *magnetics)
    net_torque = torque(i_d, i_q, *magnetics) - load_torque
    if speed == 0:
        net_torque -= min(max(net_torque, -motor.coulomb_friction), motor.coulomb_friction)
    else:
        net_torque -= motor.coulomb_friction if speed > 0 else -motor.coulomb_friction
    return (
        current_rate(i_d, v_d - induced_d, motor.resistance, motor.ld),
        current_rate(i_q, v_q - induced_q, motor.resistance, motor.lq),
        acceleration(net_torque, speed, motor.friction, motor.inertia),
    )
