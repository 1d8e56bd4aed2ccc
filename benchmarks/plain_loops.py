"""Two conventional simulations of the reference drive, against which the kernel is timed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from pidtune import Gains, Job


def scalar_loop(job: Job, fastmath: bool) -> Callable[[float, float, float], float]:
    """Return a compiled function for a candidate's per-unit cost, with one Runge-Kutta step per sample and no
    limits.
    """
    m, drive, run = job.motor, job.drive, job.scenario
    r, ld, lq, flux, p, inertia, friction = m.resistance, m.ld, m.lq, m.flux, m.pole_pairs, m.inertia, m.friction
    ts, alpha, v_max, u_max = drive.sample_time, drive.current_bandwidth, drive.max_voltage, drive.max_current
    target, load, load_start, samples = run.speed, run.load_torque, round(run.load_time / ts), round(run.duration / ts)
    smoothing, tf = 1 - math.exp(-ts / drive.fixed_speed_filter), job.controller.derivative_filter
    rate_d, rate_q = 1 - math.exp(-r * ts / ld), 1 - math.exp(-r * ts / lq)
    kp_d, kp_q = alpha * r * ts / rate_d, alpha * r * ts / rate_q
    weights = (job.cost.error, job.cost.effort, job.cost.rise_time, job.cost.overshoot)

    @njit(fastmath=fastmath)
    def rates(i_d: float, i_q: float, w: float, v_d: float, v_q: float, torque: float) -> tuple[float, float, float]:
        return (
            (v_d - r * i_d + p * w * lq * i_q) / ld,
            (v_q - r * i_q - p * w * (ld * i_d + flux)) / lq,
            (1.5 * p * (flux + (ld - lq) * i_d) * i_q - friction * w - torque) / inertia,
        )

    @njit(fastmath=fastmath)
    def cost(kp: float, ki: float, kd: float) -> float:
        i_d = i_q = w = seen = integral = derivative = z_d = z_q = v_d = v_q = total = last_y = 0.0
        reached = float(samples)
        for k in range(samples):
            change = smoothing * (w - seen)
            seen += change
            error = target - seen
            derivative = (tf * derivative - kd * change) / (tf + ts)
            wanted = kp * error + integral + ki * ts * error + derivative
            u = min(max(wanted, -u_max), u_max)
            if u == wanted or error * wanted <= 0:
                integral += ki * ts * error
            p_d, p_q = -kp_d * i_d, kp_q * (u - i_q)
            a_d, a_q = p_d + z_d - p * w * lq * i_q, p_q + z_q + p * w * (ld * i_d + flux)
            next_d = min(max(a_d, -v_max), v_max)
            room = math.sqrt(v_max**2 - next_d**2)
            next_q = min(max(a_q, -room), room)
            z_d, z_q = z_d + rate_d * (p_d + next_d - a_d), z_q + rate_q * (p_q + next_q - a_q)
            y = w / target
            total += weights[0] * abs(1 - y) + weights[1] * (u / u_max) ** 2 + weights[3] * max(y - 1, 0.0)
            if y >= 0.95 and reached == samples:
                reached = k - (y - 0.95) / (y - last_y)
            last_y, torque = y, load if k >= load_start else 0.0
            a = rates(i_d, i_q, w, v_d, v_q, torque)
            b = rates(i_d + ts / 2 * a[0], i_q + ts / 2 * a[1], w + ts / 2 * a[2], v_d, v_q, torque)
            c = rates(i_d + ts / 2 * b[0], i_q + ts / 2 * b[1], w + ts / 2 * b[2], v_d, v_q, torque)
            d = rates(i_d + ts * c[0], i_q + ts * c[1], w + ts * c[2], v_d, v_q, torque)
            i_d += ts / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0])
            i_q += ts / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])
            w += ts / 6 * (a[2] + 2 * b[2] + 2 * c[2] + d[2])
            v_d, v_q = next_d, next_q
        return (total + weights[2] * reached) / samples

    return cost


def control_loop(job: Job, gains: Gains, sampled: bool) -> Callable[[], Any]:
    """Return a function that simulates the saturating PID, a first-order current loop and the rotor in python-control.

    In continuous time, SciPy's solver picks the steps. With `sampled`, there is one Euler step per sample.
    """
    import control

    motor, drive, run = job.motor.parameters, job.drive, job.scenario
    ts, limit, tf = drive.sample_time, drive.max_current, job.controller.derivative_filter

    def update(_time: float, state: Any, load: Any, _parameters: Any) -> Any:
        speed, current, seen, integral, lagged = state
        error, slope = run.speed - seen, (seen - lagged) / tf
        wanted = gains.kp * error + integral - gains.kd * slope
        command = min(max(wanted, -limit), limit)
        rates = [
            (motor.torque_constant * current - motor.friction * speed - load[0]) / motor.inertia,
            drive.current_bandwidth * (command - current),
            (speed - seen) / drive.fixed_speed_filter,
            gains.ki * error * (command == wanted),
            slope,
        ]
        return state + ts * np.array(rates) if sampled else rates

    system = control.nlsys(update, None, states=5, inputs=1, dt=ts * sampled)
    time = np.arange(round(run.duration / ts)) * ts
    return lambda: control.input_output_response(system, time, run.load_torque * (time >= run.load_time))
