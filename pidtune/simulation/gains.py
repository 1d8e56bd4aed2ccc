"""One controller's gains."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from pidtune.arrays import Floats
from pidtune.job import Job
from pidtune.job.keys import LARGEST
from pidtune.job.reading import refuse


@dataclass(frozen=True)
class Gains:
    """Parallel form, on the error in mechanical rad/s. The output is peak amps, or volts in the voltage loop.

    Attributes:
        kp: Output per rad/s.
        ki: Output per rad.
        kd: Output per rad/s².
        setpoint_weight: From 0 to 1. None stands for the job's.
        speed_filter: The speed estimate's lag, s. None stands for the job's.
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    setpoint_weight: float | None = None
    speed_filter: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            most = 1 if name == "setpoint_weight" else LARGEST
            if value is None and name in ("setpoint_weight", "speed_filter"):
                continue
            if not isinstance(value, Real) or not math.isfinite(value) or not 0 <= float(value) <= most:
                refuse(name, value, f"give a number from 0 to {most:g}")
            object.__setattr__(self, name, float(value))


def as_candidate(job: Job, gains: Gains) -> Floats:
    """(Kp, Ki, Kd, set-point weight, speed filter), with the job's values for those that the gains lack."""
    weight = job.controller.fixed_setpoint_weight if gains.setpoint_weight is None else gains.setpoint_weight
    lag = job.drive.fixed_speed_filter if gains.speed_filter is None else gains.speed_filter
    if lag < job.drive.least_speed_filter:
        refuse(
            "speed_filter",
            lag,
            f"a pll estimator needs a lag of {job.drive.least_speed_filter:.3g} s or more",
        )
    return np.array([gains.kp, gains.ki, gains.kd, weight, lag])


def from_candidate(job: Job, candidate: Floats) -> Gains:
    """The gains of a candidate. They carry a speed filter only where it is not simply the job's."""
    kp, ki, kd, weight, lag = candidate.tolist()
    return Gains(kp, ki, kd, weight, None if lag == job.drive.speed_filter else lag)
