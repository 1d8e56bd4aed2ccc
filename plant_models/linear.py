"""The motor, linearised at an operating point."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from plant_models.dq import speed_voltages, torque
from plant_models.mechanics import Machine, machine_derivatives
from plant_models.parameters import MotorParameters

if TYPE_CHECKING:
    import control

STATES = ("current_d", "current_q", "speed")
ELASTIC_STATES = ("load_speed", "twist")
INPUTS = ("voltage_d", "voltage_q", "load_torque")


class OperatingPoint(NamedTuple):
    """An operating point: the motor's speed in mechanical rad/s, its torque in N·m, and its angle in rad."""

    speed: float = 0.0
    torque: float = 0.0
    angle: float = 0.0


class SteadyState(NamedTuple):
    """A steady state: currents in peak amps, speed in mechanical rad/s, and the motor's voltages in peak volts."""

    current_d: float = 0.0
    current_q: float = 0.0
    speed: float = 0.0
    voltage_d: float = 0.0
    voltage_q: float = 0.0

    @property
    def current(self) -> float:
        return math.hypot(self.current_d, self.current_q)


AT_REST = OperatingPoint()


def with_id_held(motor: MotorParameters, point: OperatingPoint) -> SteadyState:
    """Return the steady state in which id is zero."""
    return with_currents(motor, 0.0, point.torque / motor.torque_constant, point.speed)


def with_id_free(motor: MotorParameters, point: OperatingPoint, voltage_lag: float, is_decoupled: bool) -> SteadyState:
    """Return the steady state in which id is uncontrolled and the voltage lags by `voltage_lag` electrical radians.

    With `is_decoupled`, the voltage that iq induces is fed forward to vd. It raises ValueError if the torque is past
    the pull-out torque.
    """
    m, speed, slope = motor, point.speed, math.tan(voltage_lag)  # The slope is vd/vq.
    back_emf, reactance = m.back_emf_constant * speed, m.pole_pairs * m.ld * speed
    if abs(voltage_lag) >= math.pi / 2 or slope * reactance >= m.resistance:
        return with_id_held(motor, point)  # There is no such state.
    coupling = 0.0 if is_decoupled else m.pole_pairs * m.lq * speed
    unloaded_id = slope * back_emf / (m.resistance - slope * reactance)
    id_per_iq = (slope * m.resistance + coupling) / (m.resistance - slope * reactance)
    # The reluctance torque makes it quadratic in iq.
    linear = torque(unloaded_id, 1.0, m.ld, m.lq, m.flux, m.pole_pairs)
    quadratic = torque(id_per_iq, 1.0, m.ld, m.lq, 0.0, m.pole_pairs)
    if (discriminant := linear**2 + 4 * quadratic * point.torque) < 0:
        raise ValueError(f"{point.torque:.3g} Nm is past the motor's pull-out torque at {speed:.3g} rad/s")
    i_q = point.torque and 2 * point.torque / (linear + math.sqrt(discriminant))
    return with_currents(motor, unloaded_id + id_per_iq * i_q, i_q, speed)


def with_currents(motor: MotorParameters, i_d: float, i_q: float, speed: float) -> SteadyState:
    """Return the steady state with these currents."""
    induced_d, induced_q = speed_voltages(i_d, i_q, speed, motor.ld, motor.lq, motor.flux, motor.pole_pairs)
    return SteadyState(i_d, i_q, speed, motor.resistance * i_d + induced_d, motor.resistance * i_q + induced_q)


def jacobian(function: Callable[..., Sequence[float]], at: Sequence[float], fineness: int = 10) -> NDArray[np.float64]:
    """Return the Jacobian by central differences, with a row for each output and a column for each argument.

    Central differences are exact for products of two arguments, as in the dq equations. The steps are powers of two,
    which add no rounding, so an absent term gives exactly zero. Each step is about 2^−`fineness` times its argument.
    """
    columns = []
    for index, value in enumerate(at):
        step = 2.0 ** (np.ceil(np.log2(max(abs(value), 1.0))) - fineness)
        above = function(*at[:index], value + step, *at[index + 1 :])
        below = function(*at[:index], value - step, *at[index + 1 :])
        columns.append(np.subtract(above, below) / (2 * step))
    return np.array(columns).T


def states_of(motor: MotorParameters) -> tuple[str, ...]:
    return STATES + ELASTIC_STATES if Machine.of(motor).is_elastic else STATES


def linearise(motor: MotorParameters, point: SteadyState) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the matrices A and B, for the states in `states_of(motor)` and the inputs in `INPUTS`."""
    machine, order = Machine.of(motor).linearised(abs(point.speed)), len(states_of(motor))

    def rates(*x: float) -> Sequence[float]:
        found = machine_derivatives(machine, (*x[:3], 0.0, *x[3:order]), x[order:])
        return found[:3] + found[4:]  # Without cogging, nothing depends on the angle.

    beyond = (point.speed, 0.0) if machine.is_elastic else ()
    matrix = jacobian(rates, (*point[:3], *beyond, *point[3:], 0.0))
    return matrix[:, :order], matrix[:, order:]


def shaft_response(machine: Machine, speed: float, frequency: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Return the frequency response from iq to speed, in rad/s per A, with rows for the motor and the load.

    The machine is linearised about `speed`. The speed and the frequencies are in rad/s.
    """
    a, _ = linearise(machine, SteadyState(speed=speed))
    mechanics, by_current = a[2:, 2:], a[2:, 1:2]
    states = np.linalg.solve(1j * frequency[:, None, None] * np.eye(len(mechanics)) - mechanics, by_current)
    return states[:, [0, 1 if machine.is_elastic else 0], 0].T.astype(complex)


def state_space(motor: MotorParameters) -> "control.StateSpace":
    """Return the linear model from `vq` (V) and `load_torque` (N·m) to `iq` (A) and `speed` (mechanical rad/s).

    Returns:
        A continuous system with id = 0 and no Coulomb friction: the model of Xu et al. (2014).

    Example:
        >>> model = plant_models.state_space(plant_models.find_motor("paper").parameters)
        >>> round(float(model["speed", "vq"].dcgain()), 2)
        2.66
    """
    import control  # Slow to load, and few callers need it.

    a, b = (matrix[1:, 1:] for matrix in linearise(motor, SteadyState()))  # At rest the d axis is decoupled.
    signals = ["iq", "speed"]
    return control.ss(a, b, np.eye(2), 0, inputs=["vq", "load_torque"], outputs=signals, states=signals)
