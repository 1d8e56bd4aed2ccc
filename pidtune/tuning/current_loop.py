"""The current loop that a result rests on: its gains, step response and margins."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from pidtune.analysis.current_loop import open_loop, sensitivity, step_response
from pidtune.analysis.margins import Bode, bode_of
from pidtune.arrays import Floats
from pidtune.constants import HERTZ
from pidtune.controllers.current_pi import CurrentPi
from pidtune.job import Job
from pidtune.job.corners import corners
from pidtune.job.current_loop import worst_peak
from pidtune.job.job import job_corners
from pidtune.job.sections import Drive
from pidtune.quantities.numbers import rounded

_LAGS_SHOWN, _MOST_SAMPLES = 12, 5000


def _to_json(value: float) -> float | None:
    return rounded(value, 6) if math.isfinite(value) else None


@dataclass(frozen=True, eq=False)
class CurrentLoop:
    """On the nominal motor, unless said otherwise.

    Attributes:
        label: Whose it is.
        gains: Kp in V/A and Ki in V/(A·s), for the "d" and "q" axes.
        top_speed: The job's, rad/s.
        max_sensitivity: At rest or at that speed, at any corner; infinite if it is unstable at one.
        bode: Of the q axis, at rest.
        at_speed: The sensitivity of both axes together at the top speed, at the frequencies of `bode`.
        time: s.
        steps: iq after a small step of 1, at rest and at the top speed.
    """

    label: str
    gains: dict[str, tuple[float, float]]
    top_speed: float
    max_sensitivity: float
    bode: Bode = field(repr=False)
    at_speed: Floats = field(repr=False)
    time: Floats = field(repr=False)
    steps: tuple[Floats, Floats] = field(repr=False)

    @property
    def overshoot(self) -> float:
        """Percent, at rest."""
        return 100 * max(float(self.steps[0].max()) - 1, 0.0)

    @property
    def rise_time(self) -> float:
        """From 10% to 90%, at rest, s."""
        highest = np.maximum.accumulate(self.steps[0])
        return float(np.ptp(np.interp([0.1, 0.9], highest, self.time))) if highest[-1] >= 0.9 else math.inf

    def to_dict(self) -> dict[str, Any]:
        """Its place in `result.json`."""
        values = {
            **{
                f"{name}_{axis}": gain
                for axis in "qd"
                for name, gain in zip(("kp", "ki"), self.gains[axis], strict=True)
            },
            **{"overshoot": self.overshoot, "rise_time": self.rise_time, "max_sensitivity": self.max_sensitivity},
            **{"gain_margin_db": self.bode.gain_margin_db, "phase_margin_deg": self.bode.phase_margin_deg},
            **{"crossover_hz": self.bode.gain_crossover / HERTZ, "top_speed": self.top_speed},
        }
        return {"label": self.label, **{name: _to_json(value) for name, value in values.items()}}


def _loop(job: Job, label: str, drive: Drive, samples: int) -> CurrentLoop:
    plants = job_corners(job)
    if drive is not job.drive:
        plants = corners(job.motor, job.load, drive, job.sensor, job.controller, job.tolerance, job.position)
    chain, motor, speed = plants[0].chain, plants[0].plant.motor, max(abs(run.speed) for run in job.scenarios)
    frequency, at_rest = open_loop(chain, motor, 0.0)
    return CurrentLoop(
        label=label,
        gains=chain[CurrentPi].parallel_gains(drive.sample_time),
        top_speed=speed,
        max_sensitivity=worst_peak(plants, speed),
        bode=bode_of(frequency, at_rest[:, 1, 1]),
        at_speed=sensitivity(open_loop(chain, motor, speed)[1]),
        time=drive.sample_time * np.arange(samples, dtype=float),
        steps=(step_response(chain, motor, 0.0, samples), step_response(chain, motor, speed, samples)),
    )


def has_current_loop(job: Job) -> bool:
    """Whether it has one that can be modelled."""
    return job.drive.loop == "foc" and job.motor.has_winding


@lru_cache(maxsize=8)
@np.errstate(all="ignore")  # Today's may be unstable.
def current_loops(job: Job) -> tuple[CurrentLoop, ...]:
    """The job's, and then today's if it has those gains; none without a current loop or a known winding."""
    drive, today = job.drive, job.compare
    if not has_current_loop(job):
        return ()
    drives = {"Current loop": drive}
    if today.current_kp:
        gains = {"current_kp": today.current_kp, "current_ki": today.current_ki}
        bandwidth = today.current_kp / job.motor.parameters.lq
        drives["Today's current loop"] = drive.model_copy(update=gains | {"current_bandwidth": bandwidth})
    slowest = min(each.current_bandwidth for each in drives.values())
    samples = int(np.clip(_LAGS_SHOWN / (slowest * drive.sample_time), 30, _MOST_SAMPLES))
    return tuple(_loop(job, label, each, samples) for label, each in drives.items())
