"""Logs for testing identification. Their simulation shares no code with pidtune's, and takes smaller steps."""

import math
from pathlib import Path

import numpy as np

from pidtune.arrays import Floats
from plant_models import MotorParameters

SUBSTEPS = 10


def simulated_log(
    motor: MotorParameters,
    max_current: float,
    top_speed: float,
    rng: np.random.Generator,
    *,
    closed: bool = False,
    lag_samples: float = 3,
    samples: int = 1200,
    both_ways: bool = True,
    load: float = 0.0,
) -> Floats:
    """Return time, speed and current, with noise of 1% and 2% of their peaks. An acceleration takes 40 samples."""
    kt, inertia, peak = motor.torque_constant, motor.inertia, 0.5 * max_current
    period = inertia * top_speed / (kt * peak) / 40
    step, kp = period / SUBSTEPS, inertia / kt / (12 * period)
    targets = np.array([1, 0.3, 0.8, -0.5, -1, 0.5] if both_ways else [1, 0.3, 0.8, 0.15, 0.6, 0.9]) * top_speed
    speed_noise, current_noise = rng.standard_normal((2, samples)) * [[0.01 * top_speed], [0.02 * peak]]
    speed = seen = current = integral = 0.0
    rows, direction, last_target = [], 0.0, None
    for k in range(samples):
        target, measured = targets[k // 200 % len(targets)], seen + speed_noise[k]
        rows.append((k * period, measured, current + current_noise[k]))
        if closed:
            wanted = kp * (target - measured) + integral
            command = max(-peak, min(peak, wanted))
            integral += kp * (target - measured) / 40 * (command == wanted)
        else:  # A current pulse reaches each speed, and the motor then coasts.
            if target != last_target:
                direction, last_target = math.copysign(1, target - speed), target
            direction *= direction * (target - speed) > 0
            command = direction * peak
        for _ in range(SUBSTEPS):
            before, flowing = speed, current
            current += (command - current) * (1 - math.exp(-step / period))
            torque = kt * (flowing + current) / 2 - motor.friction * speed - load * (k > samples // 2)
            if speed or abs(torque) > motor.coulomb_friction:
                speed += step * (torque - math.copysign(motor.coulomb_friction, speed or torque)) / inertia
                speed *= before * speed >= 0 or abs(torque) > motor.coulomb_friction
            seen += ((before + speed) / 2 - seen) * (1 - math.exp(-step / (lag_samples * period)))
    return np.array(rows).T


def write_log(path: Path, columns: Floats, header: str = "time (s),speed (rad/s),iq (A)") -> Path:
    np.savetxt(path, np.transpose(columns), "%.9g", ",", header=header, comments="", encoding="utf-8")
    return path
