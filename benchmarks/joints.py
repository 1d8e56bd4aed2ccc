"""Whether recommended gains chatter in a gear's backlash, on a model that shares no code with the kernel.

    python -m benchmarks.joints [JOINTS]

Each random joint is tuned with its backlash unspecified, and again with `backlash = 0`. Both sets of gains then hold
the unloaded joint after a step of 1°, with 5 arcmin of backlash.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import pidtune
from benchmarks.timing import print_heading, print_row
from pidtune.job.template import catalogue_tables
from plant_models import find_motor

RESONANCES = (300, 600, 1500)  # Hz
_PLAY, _STEP, _DAMPING_RATIO = math.radians(5 / 60), math.radians(1), 0.1
_TURN_PER_STEP = 0.05  # The resonance's phase advance in one integration step, rad.
_NOISY = 5.0  # Percent of the current limit.


def chatter(job: pidtune.Job, gains: tuple[float, float, float], resonance: float, seconds: float = 1.0) -> float:
    """Return the rms current in the second half of a run, in percent of its limit.

    The gains are those of a parallel PID, in A/rad at the motor.
    """
    motor, drive, ratio, period = job.motor, job.drive, job.load.ratio, job.drive.sample_time
    kt, rotor, load = 1.5 * motor.pole_pairs * motor.flux, motor.inertia, job.load.inertia_at_motor
    swinging, natural = rotor * load / (rotor + load), 2 * math.pi * resonance
    spring, damper, half = swinging * natural**2, 2 * _DAMPING_RATIO * swinging * natural, ratio * _PLAY / 2
    steps = math.ceil(max(natural, motor.resistance / motor.lq) * period / _TURN_PER_STEP)
    dt, count, lag = period / steps, job.sensor.resolution, drive.fixed_speed_filter
    angle = speed = load_angle = load_speed = current = voltage = 0.0
    estimate = tracked = last_read = integral = current_integral = 0.0
    currents = []
    for _ in range(round(seconds / period)):
        read = count * round(angle / count) if count else angle
        if drive.speed_estimator == "pll":  # Critically damped.
            tracked += period * estimate
            estimate += period * (2 / lag) ** 2 * (read - tracked)
            tracked += period * 4 / lag * (read - tracked)
        else:
            estimate += (1 - math.exp(-period / lag)) * (((read - last_read) / period if count else speed) - estimate)
        error, last_read = ratio * _STEP - (tracked if job.position.feedback == "estimator" else read), read
        integral = max(-drive.max_current, min(integral + gains[1] * period * error, drive.max_current))
        command = max(-drive.max_current, min(gains[0] * error + integral - gains[2] * estimate, drive.max_current))
        wanted = drive.current_bandwidth * motor.lq * (command - current) + current_integral
        wanted += (
            drive.resistance_feedforward * motor.resistance * command + drive.back_emf_feedforward * kt / 1.5 * speed
        )
        applied, voltage = voltage, max(-drive.max_voltage, min(wanted, drive.max_voltage))
        current_integral += (
            (voltage == wanted) * drive.current_bandwidth * motor.resistance * period * (command - current)
        )
        for _ in range(steps):
            twist, contact = angle - load_angle, 0.0
            if twist > half:
                contact = max(spring * (twist - half) + damper * (speed - load_speed), 0.0)
            elif twist < -half:
                contact = min(spring * (twist + half) + damper * (speed - load_speed), 0.0)
            current += dt * (applied - motor.resistance * current - kt / 1.5 * speed) / motor.lq
            speed, load_speed = speed + dt * (kt * current - contact) / rotor, load_speed + dt * contact / load
            angle, load_angle = angle + dt * speed, load_angle + dt * load_speed
        currents.append(current)
    return 100 * float(np.sqrt(np.mean(np.square(currents[len(currents) // 2 :])))) / drive.max_current


def parallel_gains(gains: pidtune.Gains) -> tuple[float, float, float]:
    """Return the parallel PID that is equivalent, at rest, to a cascade of a P and a PI controller."""
    outer = gains.position_kp or 0.0
    return outer * gains.kp + gains.ki, outer * gains.ki + (gains.position_ki or 0.0) * gains.kp, gains.kp


def _random_joint(seed: int) -> pidtune.Job:
    random = np.random.default_rng(seed)

    def one_of(*choices: Any) -> Any:
        return choices[random.integers(len(choices))]

    motor, ratio = find_motor(one_of("cheetah", "be8108", "mj5208", "mn4004", "odrive")), one_of(6, 9, 20, 50)
    tables, firmware = catalogue_tables(motor), one_of("moteus", "odrive", None)
    times = float(f"{3 * 15 ** random.random():.2g}")
    tables["drive"] |= {"firmware": firmware} if firmware else {"sample_time": "20 kHz"}
    tables |= {"load": {"gear_ratio": ratio, "inertia": times * ratio**2 * motor.parameters.inertia}}
    tables |= {"position": {"move": "45 deg"}, "controller": {"terms": "pi"}}
    tables |= {"sensor": {"bits": 14}} if firmware or random.random() < 0.5 else {}
    name = f"{motor.key} on {firmware or 'no preset'}, {ratio}:1, {times:g} times the rotor"
    return pidtune.Job.from_dict(tables | {"name": name})


def _outcome(seed: int) -> tuple[str, list[float]]:
    """Return the worst chatter of each set of gains, with NaN where none are recommended."""
    job, worst = _random_joint(seed), []
    for each in (job, job.with_values({"load.backlash": 0})):
        result = pidtune.tune(each)
        found = [chatter(job, parallel_gains(result.entry().gains), at) for at in RESONANCES] if result.best else []
        worst.append(max(found, default=math.nan))
    return job.title, worst


def main() -> None:
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(_outcome, range(int(sys.argv[1]) if len(sys.argv) > 1 else 16)))
    print_heading("Joint", "Current, rms, %", "With backlash = 0")
    for name, worst in outcomes:
        print_row(name, *(f"{each:.2f}" for each in worst))
    print_row(f"Over {_NOISY:g}%", *(np.array([worst for _, worst in outcomes]) > _NOISY).sum(axis=0))


if __name__ == "__main__":
    main()
