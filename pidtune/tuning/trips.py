"""Where a firmware would trip on a run. Each trip is tested on the signal that the firmware tests."""

import math
from collections.abc import Iterator

import numpy as np

from pidtune.firmware.description import Firmware
from pidtune.firmware.values import SpeedTrip
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.job.drive import job_hardware
from pidtune.search.entries import Entry
from pidtune.simulation.problem import problem_of
from pidtune.simulation.supervision import checking_in
from pidtune.simulation.trace import trace_case

# One count lifts our estimate by 1/e counts in a time constant. A PLL that compares whole counts makes that √6 − 2.
_WHOLE_COUNT_EXCESS = math.sqrt(6) - 2 - 1 / math.e
_NEARLY = 0.999  # An import rounds what it reads.
_NOTABLY_ROUGH = 1.1  # The estimate's peak over the true one.


def speed_peaks(job: Job, gains: Gains) -> tuple[float, float]:
    """The most of the motor's speed, and of the firmware's estimate of it, in any case and with every flaw; rad/s."""
    true = estimated = 0.0
    for case in checking_in(problem_of(resolve(job)).cases):
        run = trace_case(case, resolve(job).candidate(gains))
        true, estimated = max(true, np.abs(run.speed).max()), max(estimated, np.abs(run.speed_estimate).max())
    lag = job.drive.fixed_speed_filter if gains.speed_filter is None else gains.speed_filter
    return float(true), float(estimated + _WHOLE_COUNT_EXCESS * job.sensor.resolution * 2 / lag)


def _rounded_up(value: float) -> float:
    return math.ceil(100 * value) / 100


def _overspeed(job: Job, gains: Gains, trip: SpeedTrip, is_exported: bool) -> Iterator[str]:
    """A drive's limit that is too low for the run is to be raised. A position job's export says to what."""
    clamp = trip.per_radian * (job.position.speed_limit or 0.0) * job.load.ratio
    needed = clamp or trip.per_radian * max(scenario.scale for scenario in job.scenarios)
    limit = trip.limit if trip.limit and trip.limit >= _NEARLY * needed else clamp
    if not limit and not is_exported:
        return
    true, estimated = (trip.per_radian * peak for peak in speed_peaks(job, gains))
    peak, rule = f"its speed estimate peaks at {estimated:.3g} {trip.unit}", f"{trip.tolerance:g} times {trip.setting}"
    if not limit:
        least = _rounded_up(max(needed, estimated / trip.tolerance))
        yield f"The drive trips at {rule}, and {peak}. Set that limit above {least:g} {trip.unit}."
    elif estimated > trip.tolerance * limit:
        remedy = "Use a trapezoid that stays under the limit" if job.position.move else "Ramp the set point"
        if estimated > _NOTABLY_ROUGH * true:
            peak += f", though the motor turns at {true:.3g} at most"
            remedy = "Tune with a longer drive.speed_filter"
        yield (
            f"The drive will trip on overspeed: {peak}, and {rule} is {trip.tolerance * limit:.3g} {trip.unit}. "
            f"{remedy}; or raise {trip.tolerance_setting} above {_rounded_up(estimated / limit):g}."
        )


def trips(job: Job, entry: Entry, firmware: Firmware, *, is_exported: bool = False) -> Iterator[str]:
    """A limit that nobody has chosen yet is only told of with an export."""
    hardware = job_hardware(job)
    if trip := firmware.ranges.speed_trip(hardware):
        yield from _overspeed(job, entry.gains, trip, is_exported)
    (most, setting), peak = firmware.ranges.current_trip(hardware), entry.metrics["peak_current"] or 0.0
    if peak > most:
        yield f"The drive will trip on overcurrent: the current peaks at {peak:.3g} A, and {setting} is {most:.3g} A."
