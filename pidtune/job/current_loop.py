"""Whether the current loop is stable by itself. If it is not, no speed gains can mend that.

The speed loop's margins come from the q axis alone. At speed the two axes couple, and the delayed
feed-forward that should cancel this can make the currents oscillate while the speed looks calm.
"""

from collections.abc import Sequence

import numpy as np

from pidtune.arrays import expm
from pidtune.job import laws, units
from pidtune.job.corners import Corner
from pidtune.job.reading import refuse
from pidtune.job.sections import Drive
from plant_models import MotorParameters
from plant_models.dq import speed_voltages


def _coupling(motor: MotorParameters, speed: float) -> np.ndarray:
    """The volts that each axis's current induces in the other."""
    constants = (speed, motor.ld, motor.lq, 0.0, motor.pole_pairs)
    return np.transpose([speed_voltages(1, 0, *constants), speed_voltages(0, 1, *constants)])


def _is_stable(drive: Drive, nominal: MotorParameters, motor: MotorParameters, speed: float) -> bool:
    """With the rotor held at this speed. The controller knows only the nominal motor."""
    per_henry, rates = np.diag([1 / motor.ld, 1 / motor.lq]), np.zeros((4, 4))
    rates[:2, :2], rates[:2, 2:] = -per_henry @ (motor.resistance * np.eye(2) + _coupling(motor, speed)), per_henry
    winding = expm(rates * drive.sample_time)[:2]
    # Each signal is a pair of rows, d and q, of coefficients over the states.
    current, integral, last, *queue = np.eye(2 * (3 + drive.delay)).reshape(3 + drive.delay, 2, -1)
    kp, rate, now = np.array([(pi.kp, pi.rate, pi.now) for pi in (laws.current_pi(drive, nominal, a) for a in "dq")]).T[
        ..., None
    ]
    measured = last + laws.smoothing(drive.sample_time, drive.current_filter) * (current - last)
    voltage = -(1 + now * rate) * kp * measured + integral + drive.decoupling * _coupling(nominal, speed) @ measured
    *queued, applied = voltage, *queue
    step = np.vstack([winding @ np.vstack([current, applied]), integral - rate * kp * measured, measured, *queued])
    return bool(np.isfinite(step).all() and np.abs(np.linalg.eigvals(step)).max() < 1 + 1e-9)


def unstable_corner(drive: Drive, corners: Sequence[Corner], speed: float) -> Corner | None:
    """The first corner, if any, at which the current loop is unstable at this speed, in rad/s."""
    nominal, tried = corners[0].plant.motor, set()
    for corner in corners if drive.loop == "foc" else ():
        motor = corner.plant.motor
        winding = (motor.resistance, motor.ld, motor.lq)  # Many corners share one.
        if winding not in tried and not _is_stable(drive, nominal, motor, speed):
            return corner
        tried.add(winding)
    return None


def stable_up_to(drive: Drive, corners: Sequence[Corner], speed: float) -> float:
    """This speed, rad/s; or the lower one at which the current loop turns unstable."""
    low, high = 0.0, speed
    for _ in range(14 if unstable_corner(drive, corners, speed) else 0):
        middle = (low + high) / 2
        low, high = (low, middle) if unstable_corner(drive, corners, middle) else (middle, high)
    return high


def check_at_rest(drive: Drive, corners: Sequence[Corner]) -> None:
    if corner := unstable_corner(drive, corners, 0.0):
        refuse(
            "drive.current_bandwidth",
            units.show(drive.current_bandwidth, units.BANDWIDTH),
            f"the current loop is unstable{corner.where}, with a sample_time of {drive.sample_time:.3g} s "
            f"and a delay of {drive.delay}. Lower the bandwidth, or shorten those",
        )
