"""The one thing that holds a loop back, if there is one, and what a quick trial without it gives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from pidtune.controllers.estimator import pll_damping
from pidtune.firmware import FIRMWARES
from pidtune.job import Job, resolve
from pidtune.job.drive import job_hardware
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import METRICS
from pidtune.tuning.result import Advice
from pidtune.tuning.trials import is_worth_a_trial, what_it_buys

_DOMINANT_FRACTION = 0.75  # Of the drive's lag.
_DEEPEST_CUT = 10  # A factor. A longer step is more than the rest of the model can vouch for.
_RIPPLE_ACTIVE_FROM = 0.95  # Of its limit.
_FINER, _COMMON_COUNTS = 4, 4096
_PARTS = {
    "estimator": "The speed estimator",
    "sensor": "The wait for the sensor's counts",
    "speed_pid": "The speed loop's period",
    "current_pi": "The current loop",
}

_time = METRICS["recovery_time"].show


@dataclass(frozen=True)
class _Change:
    """What holds the loop back and why, in words; the fix in words; and the fix as keys of the job."""

    cause: str
    fix: str
    values: dict[str, Any]


def _two_digits(value: float) -> float:
    return rounded(value, 2)


def _quicker_estimator(job: Job, cause: str, lag: float) -> _Change:
    drive, firmware = job.drive, FIRMWARES.get(job.drive.firmware or "")
    values: dict[str, Any] = {}
    lag = _two_digits(lag)
    if drive.estimator_kp:  # Its damping follows its lag.
        values["drive.estimator_damping"] = None
        drive = drive.model_copy(update={"estimator_damping": 1.0})
    lag = max(lag, _two_digits(1.05 * drive.least_speed_filter))
    if firmware:
        hardware = replace(job_hardware(job), estimator_damping=drive.estimator_damping)
        lag = firmware.ranges.nearest_speed_filter(hardware, lag)
    values["drive.speed_filter"], fix = lag, f"drive.speed_filter = {lag:g}"
    if firmware and firmware.units.estimator_settings:
        damping = float(pll_damping(drive.estimator_damping, drive.estimator_kp or 0.0, lag))
        settings = firmware.units.estimator_settings(damping, lag)
        fix += f" ({', '.join(f'{name} = {_two_digits(value):.0f}' for name, value in settings.items())})"
    return _Change(cause, fix, values)


def _finer_sensor(job: Job, cause: str) -> _Change:
    counts = min(max(_FINER * (job.sensor.counts_per_rev or 0), _COMMON_COUNTS), 2**32)
    return _Change(
        cause,
        f"an {'optical ' if job.sensor.noise else ''}encoder of {counts:,} counts",
        {"sensor.counts_per_rev": counts},
    )


def _change(job: Job, entry: Entry) -> _Change | None:
    drive, ripple_limit = job.drive, job.limits.max_current_ripple
    if ripple_limit and (entry.metrics["current_ripple"] or 0) >= _RIPPLE_ACTIVE_FROM * ripple_limit:
        return _finer_sensor(job, "The sensor's noise holds this loop back, through the limit on ripple")
    speed = min(scenario.scale for scenario in job.scenarios)
    lags = resolve(job).chain.lags(speed, speed_filter=entry.gains.speed_filter or drive.fixed_speed_filter)
    part, whole = max(lags, key=lags.__getitem__), sum(lags.values())
    is_tuned = part == "estimator" and drive.speed_filter == "tune"
    if part not in _PARTS or is_tuned or lags[part] < _DOMINANT_FRACTION * whole:
        return None
    cause = f"{_PARTS[part]} holds this loop back: it is {lags[part] / whole:.0%} of the drive's lag of {_time(whole)}"
    shorter = max(lags[part] / _DEEPEST_CUT, whole - lags[part])
    if part == "estimator":
        return _quicker_estimator(job, cause, shorter)
    if part == "speed_pid":
        period = max(round(2 * shorter / drive.sample_time), 1) * drive.sample_time
        return _Change(cause, f"drive.speed_sample_time = {period:g}", {"drive.speed_sample_time": period})
    if part == "current_pi":
        hertz = _two_digits(min(1 / shorter / units.HERTZ, 1 / (20 * drive.sample_time)))
        return _Change(cause, f'drive.current_bandwidth = "{hertz:g} Hz"', {"drive.current_bandwidth": f"{hertz} Hz"})
    return _finer_sensor(job, cause)


def bottleneck(job: Job, entry: Entry) -> Iterator[Advice]:
    """A note, if one part holds back the best gains that a search found, and fixing it would pay."""
    if not is_worth_a_trial(job, entry) or not (change := _change(job, entry)):
        return
    if gain := what_it_buys(job, entry, change.values):
        proviso = "" if job.sensor.counts_per_rev else " That takes a speed signal quiet enough for it."
        yield Advice("note", f"{change.cause}. With {change.fix}, a quick trial {gain}.{proviso}", "bottleneck")
