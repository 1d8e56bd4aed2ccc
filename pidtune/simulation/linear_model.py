"""The sampled q axis with id = 0 and no limits, in state space: from the PID's command to its estimate."""

import math
from typing import NamedTuple

import numpy as np

from pidtune.arrays import Floats, expm
from pidtune.job import Job, laws
from plant_models import MotorParameters
from plant_models.linear import linear_matrices

# It follows a pure delay to 0.1° up to a phase of 5 rad, well past any usable crossover.
_PADE_ORDER = 6


class Sampled(NamedTuple):
    """x' = a·x + b·u and y = c·x. Each may have a leading axis, for a batch of models."""

    a: Floats
    b: Floats
    c: Floats


def _held(a: Floats, b: Floats, period: float) -> Floats:
    """[Ad Bd] of a continuous system whose input is held for a period."""
    size = len(a)
    return expm(np.block([[a, b], [np.zeros((1, size + 1))]]) * period)[:size]


def _closed_current_loop(job: Job, winding: Floats) -> Sampled:
    """From the command to the speed. `winding` is [Ad Bd] from vq to (current, speed)."""
    drive, nominal = job.drive, job.motor.parameters
    has_loop, has_filter = drive.loop == "foc", drive.loop == "foc" and drive.current_filter > 0
    # Each signal is a row of coefficients over the states and then the command.
    *states, command = np.eye(2 + has_loop + has_filter + drive.delay + 1)
    current, speed, *controller_states = states
    voltage, following = command, []
    if has_loop:
        pi, integral, measured = laws.current_pi(drive, nominal, "q"), controller_states[0], current
        if has_filter:
            last = controller_states[1]
            measured = last + laws.smoothing(drive.sample_time, drive.current_filter) * (current - last)
        term = pi.kp * (command - measured)
        voltage = (1 + pi.now * pi.rate) * term + integral
        voltage += drive.back_emf_feedforward * nominal.back_emf_constant * speed
        voltage += drive.resistance_feedforward * nominal.resistance * command
        following = [integral + pi.rate * term, measured][: 1 + has_filter]
    *queued, applied = voltage, *controller_states[len(following) :]
    step = np.vstack([winding @ [current, speed, applied], *following, *queued])
    return Sampled(step[:, :-1], step[:, -1], speed[:-1])


def _in_series(first: Sampled, a: Floats, b: Floats, c: Floats, d: Floats | float) -> Sampled:
    """`first`, then the system (a, b, c, d), which may be a batch."""
    batch, old, new = b.shape[:-1], len(first.b), b.shape[-1]
    joined = Sampled(np.zeros((*batch, old + new, old + new)), *np.zeros((2, *batch, old + new)))
    joined.a[..., :old, :old], joined.a[..., old:, old:] = first.a, a
    joined.a[..., old:, :old] = b[..., None] * first.c
    joined.b[..., :old] = first.b
    joined.c[..., :old], joined.c[..., old:] = np.multiply.outer(d, first.c), c
    return joined


def _delayed(model: Sampled, samples: float) -> Sampled:
    """The model, then a delay: interpolated up to one sample, and beyond that as Padé's all-pass."""
    if samples <= 1:
        return _in_series(model, np.zeros((1, 1)), np.ones(1), np.array([samples]), 1 - samples)
    n = _PADE_ORDER
    # A cascade of second-order sections stays well conditioned for a delay of thousands of samples.
    poles = np.roots([math.factorial(2 * n - k) * math.comb(n, k) for k in range(n, -1, -1)]) / samples
    for pole in poles[poles.imag > 0]:
        damping, natural = -2 * pole.real, abs(pole)
        a, b, c = (
            np.array([[0, natural], [-natural, -damping]]),
            np.array([0, 1.0]),
            np.array([0, -2 * damping]),
        )
        implicit = np.linalg.inv(np.eye(2) - a / 2)  # Tustin's method, with a period of one sample.
        model = _in_series(model, implicit @ (np.eye(2) + a / 2), implicit @ b, c @ implicit, 1 + c @ implicit @ b / 2)
    return model


def command_to_sensor(job: Job, motor: MotorParameters, sensor_delay: float) -> Sampled:
    """From the command to the sensed speed, at the current loop's rate. The delay is in seconds."""
    a, b = linear_matrices(motor)
    model = _closed_current_loop(job, _held(a, b[:, :1], job.drive.sample_time))
    return _delayed(model, sensor_delay / job.drive.sample_time) if sensor_delay else model


def command_to_estimate(job: Job, to_sensor: Sampled, filters: Floats) -> Sampled:
    """One model for each speed filter, lifted to the speed loop's rate."""
    gain, memory = laws.estimator_coefficients(job.drive, filters)
    order = 2 if job.drive.speed_estimator == "pll" else 1
    # The states are the last estimate and, if it has a memory, the tracking error.
    a = np.moveaxis(np.array([[1 - gain, gain], [-memory, memory]]), -1, 0)[:, :order, :order]
    model = _in_series(to_sensor, a, np.array([gain, memory]).T[:, :order], a[:, 0], gain)
    size = model.b.shape[-1]
    with_held_command = np.zeros((len(filters), size + 1, size + 1))
    with_held_command[:, :size, :size], with_held_command[:, :size, size] = model.a, model.b
    with_held_command[:, size, size] = 1
    lifted = np.linalg.matrix_power(with_held_command, job.drive.samples_per_speed_sample)
    return Sampled(lifted[:, :size, :size], lifted[:, :size, size], model.c)
