"""Independent answers: the documented drive in plain Python with solve_ivp, and in python-control.

Nothing here calls the kernel, `plant_models`' equations or the product's linear model.
"""

import math

import control
import numpy as np
from scipy.integrate import solve_ivp


def clip(value, limit):
    return max(-limit, min(limit, value))


class DocumentedPid:
    """The speed PID with every option at its default."""

    def __init__(self, job, gains):
        self.job, self.gains = job, gains
        self.integral = self.derivative = self.command = self.last_x = self.last_p = 0.0

    def __call__(self, setpoint, estimate):
        law, gains, h = self.job.controller, self.gains, self.job.drive.speed_sample_time
        limit = self.job.drive.max_command
        error = setpoint - estimate
        x = error if law.derivative_on == "error" else -estimate
        derivative = (law.derivative_filter * self.derivative + gains.kd * (x - self.last_x)) / (
            law.derivative_filter + h
        )
        weighted = (1 if gains.setpoint_weight is None else gains.setpoint_weight) * setpoint - estimate
        if law.form == "position":
            integral = self.integral + gains.ki * h * error
            wanted = gains.kp * weighted + integral + derivative
            self.command = clip(wanted, limit)
            if not (self.command != wanted and error * wanted > 0):
                self.integral = integral
        else:
            change = gains.kp * (weighted - self.last_p) + gains.ki * h * error + derivative - self.derivative
            self.command = clip(self.command + change, limit)
        self.derivative, self.last_x, self.last_p = derivative, x, weighted
        return self.command


class Lowpass:
    def __init__(self, period, lag):
        self.share, self.value = 1 - math.exp(-period / lag) if lag else 1.0, 0.0

    def __call__(self, sample):
        self.value += self.share * (sample - self.value)
        return self.value


def current_kp(drive, resistance, inductance):
    """Return the matched PI's gain, which makes the open current loop α·Ts/(z − 1) on the sampled winding."""
    if drive.current_integral != "matched":
        return drive.current_bandwidth * inductance
    winding = control.tf(1, [inductance, resistance]).sample(drive.sample_time)
    return drive.current_bandwidth * drive.sample_time / winding.num[0][0][-1]


def simulate(job, gains, pid=None, estimator=None, motor=None):
    """Return the columns speed, command, id and iq. `motor` is the real motor, if the controller assumes another."""
    m, drive, run = motor or job.motor.parameters, job.drive, job.scenario
    known, ts, v_max = job.motor.parameters, drive.sample_time, drive.max_voltage
    kp_d, kp_q = (current_kp(drive, known.resistance, inductance) for inductance in (known.ld, known.lq))
    pid, estimator = pid or DocumentedPid(job, gains), estimator or Lowpass(ts, drive.speed_filter)
    p, direction = m.pole_pairs, math.copysign(1, run.speed)

    def rates(_, x, vd, vq, load):
        i_d, i_q, w, _ = x
        torque = 1.5 * p * (m.flux + (m.ld - m.lq) * i_d) * i_q - m.friction * w - load
        return [
            (vd - m.resistance * i_d + p * w * m.lq * i_q) / m.ld if drive.loop == "foc" or not drive.ignore_id else 0,
            (vq - m.resistance * i_q - p * w * (m.ld * i_d + m.flux)) / m.lq,
            (torque - m.coulomb_friction * math.tanh(w / 1e-3)) / m.inertia,
            w,
        ]

    x, zd, zq, u, count = np.zeros(4), 0.0, 0.0, 0.0, 0
    queue, rows = [(0.0, 0.0)] * drive.delay, []
    for k in range(round(run.duration / ts)):
        i_d, i_q, w, angle = x
        sensed = w
        if job.sensor.counts_per_rev:
            last, count = count, round(angle / (2 * math.pi) * job.sensor.counts_per_rev)
            sensed = (count - last) * 2 * math.pi / job.sensor.counts_per_rev / ts
        estimate = estimator(sensed)
        if k % round(drive.speed_sample_time / ts) == 0:
            u = pid(direction * min(abs(run.speed), (run.ramp or math.inf) * (k + 1) * ts), estimate)
        vd, vq = 0.0, u
        if drive.loop == "foc":
            pd, pq = kp_d * -i_d, kp_q * (u - i_q)
            ad, aq = pd + zd - p * w * known.lq * i_q, pq + zq + p * w * (known.ld * i_d + known.flux)
            vd = clip(ad, v_max)
            vq = clip(aq, math.sqrt(v_max**2 - vd**2))
            zd += (1 - math.exp(-known.resistance * ts / known.ld)) * (pd + vd - ad)
            zq += (1 - math.exp(-known.resistance * ts / known.lq)) * (pq + vq - aq)
        rows.append((w, u, i_d, i_q))
        queue.append((vd, vq))
        is_loaded = round(run.load_time / ts) <= k < round((run.load_release_time or run.duration) / ts)
        inputs = (*queue.pop(0), direction * run.load_torque * is_loaded)
        method = "LSODA" if m.coulomb_friction else "DOP853"
        x = solve_ivp(rates, (0, ts), x, method=method, args=inputs, rtol=1e-9, atol=1e-11).y[:, -1]
    return np.array(rows).T


def command_to_speed(job, inertia_factor=1.0, speed=None, shaft=None, output="w", source="u"):
    """The current loop and the unloaded motor at a speed, by default the set one, wired up by python-control.

    `shaft` is the load's inertia, the stiffness and the damping. The load's speed is then the output "load".
    The outputs may include "angle", and the sources "torque", which brakes the load.
    """
    m, drive = job.motor.parameters, job.drive
    ts, ke, inertia, p = drive.sample_time, m.pole_pairs * m.flux, m.inertia * inertia_factor, m.pole_pairs
    speed = 0 if drive.loop == "voltage" else abs(job.scenario.speed) if speed is None else speed
    reactance_d, reactance_q = p * speed * m.ld, p * speed * m.lq
    a = np.array([[-m.resistance, reactance_q, 0], [-reactance_d, -m.resistance, -ke], [0, 1.5 * ke, -m.friction]])
    per = np.diag([1 / m.ld, 1 / m.lq, 1 / inertia])
    if shaft:
        load, k, c = shaft
        a, per = np.pad(a, (0, 2)), np.diag([*per.diagonal(), 1 / load, 1])
        a[2:, 2:] += [[-c, c, -k], [c, -c, k], [1, -1, 0]]
    signals = ["i_d", "i_q", "w", "load", "twist"][: len(a)]
    if "angle" in output:
        a, per, signals = np.pad(a, (0, 1)), np.diag([*per.diagonal(), 1]), [*signals, "angle"]
        a[-1, 2] = 1
    b = np.column_stack([per[:, :2], -per[:, 3 if shaft else 2]])
    motor = control.ss(per @ a, b, np.eye(len(a)), 0).sample(ts)
    delay = control.ss(control.tf(1, [1] + [0] * drive.delay, ts))
    if drive.loop == "voltage":
        return motor[2, 1] * delay
    lag = 0 if drive.angle_advance else p * (drive.delay + 0.5) * ts
    cosine, sine = math.cos(lag * speed), math.sin(lag * speed)

    def pi(inductance):
        z, alpha, kp = control.tf([1, 0], 1, ts), drive.current_bandwidth, current_kp(drive, m.resistance, inductance)
        return (
            kp
            + {
                "matched": kp * (1 - math.exp(-m.resistance * ts / inductance)) / (z - 1),
                "forward": alpha * m.resistance * ts / (z - 1),
                "backward": alpha * m.resistance * ts * z / (z - 1),
                "trapezoid": alpha * m.resistance * ts * (z + 1) / (2 * (z - 1)),
            }[drive.current_integral]
        )

    def mixer(output, **weights):
        return control.ss([], [], [], [list(weights.values())], ts, inputs=list(weights), outputs=output)

    feedforward = {"w": ke * drive.back_emf_feedforward, "u": m.resistance * drive.resistance_feedforward}
    blocks = [
        control.ss(motor, inputs=["v_d", "v_q", "torque"], outputs=signals),
        mixer("error_d", seen_d=-1),
        mixer("error_q", u=1, seen_q=-1),
        mixer("wanted_d", pi_d=1, seen_q=-reactance_q * drive.decoupling),
        mixer("wanted_q", pi_q=1, seen_d=reactance_d * drive.decoupling, **feedforward),
        mixer("v_d", late_d=cosine, late_q=sine, w=lag * ke * speed),
        mixer("v_q", late_d=-sine, late_q=cosine),
    ]
    for axis, inductance in (("d", m.lq if drive.shared_current_gains else m.ld), ("q", m.lq)):
        blocks += [
            control.ss(lowpass(ts, drive.current_filter), inputs=f"i_{axis}", outputs=f"seen_{axis}"),
            control.ss(pi(inductance), inputs=f"error_{axis}", outputs=f"pi_{axis}"),
            control.ss(delay, inputs=f"wanted_{axis}", outputs=f"late_{axis}"),
        ]
    named = [control.ss(block, name=f"block{number}") for number, block in enumerate(blocks)]
    return control.interconnect(named, inputs=source, outputs=output, check_unused=False)


def lowpass(period, lag):
    keep = math.exp(-period / lag) if lag else 0.0
    return control.ss(control.tf([1 - keep, 0], [1, -keep], period))


def pid_terms(job, gains):
    """Return P, I and D as transfer functions at the speed loop's rate."""
    h, tf = job.drive.speed_sample_time, job.controller.derivative_filter
    rule = {"backward": [h, 0], "forward": [0, h], "trapezoid": [h / 2, h / 2]}[job.controller.integral_rule]
    return (
        control.tf(gains.kp, 1, h),
        gains.ki * control.tf(rule, [1, -1], h),
        gains.kd * control.tf([1, -1], [tf + h, -tf], h),
    )


def open_loop(job, gains, inertia_factor=1.0, estimator=None, delay_samples=0, speed=None, shaft=None):
    drive = job.drive
    ts, ratio = drive.sample_time, round(drive.speed_sample_time / drive.sample_time)
    fast = (estimator or lowpass(ts, drive.speed_filter)) * command_to_speed(job, inertia_factor, speed, shaft)
    if delay_samples:
        fast = control.ss(control.tf(1, [1] + [0] * delay_samples, ts)) * fast
    powers = [np.linalg.matrix_power(fast.A, n) for n in range(ratio + 1)]
    slow = control.ss(powers[-1], sum(powers[:-1]) @ fast.B, fast.C, fast.D, drive.speed_sample_time)
    return control.ss(sum(term for term in pid_terms(job, gains) if term.num[0][0].any())) * slow


def frequencies(loop, points=4000):
    return np.geomspace(1e-5, 1, points) * math.pi / loop.dt * 0.99999


def sensitivity_peak(loop):
    omega = frequencies(loop, 1500)
    for _ in range(3):
        sensitivity = 1 / np.abs(1 + loop(np.exp(1j * omega * loop.dt)))
        peak = sensitivity.argmax()
        omega = np.linspace(omega[max(peak - 1, 0)], omega[min(peak + 1, len(omega) - 1)], 200)
    return sensitivity.max()


def is_stable(loop):
    return bool(np.abs(control.feedback(loop).poles()).max() < 1)


def filters(gains, period):
    """Return each filter's prototype, discretised by python-control with Tustin's rule prewarped at its frequency."""
    found = control.ss([], [], [], 1, period)
    for name in ("notch", "notch2", "lowpass"):
        if hertz := getattr(gains, name if name == "lowpass" else f"{name}_frequency"):
            w = 2 * math.pi * hertz
            prototype = control.tf(w**2, [1, math.sqrt(2) * w, w**2])
            if name != "lowpass":
                width = 2 * math.pi * getattr(gains, f"{name}_width")
                prototype = control.tf(
                    [1, width / 10 ** (getattr(gains, f"{name}_depth") / 20), w**2], [1, width, w**2]
                )
            found = found * control.ss(prototype).sample(period, "tustin", prewarp_frequency=w)
    return found
