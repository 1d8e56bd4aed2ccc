"""The test to run on the real drive: a step that does not saturate it, and how to log that step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.constants import HERTZ
from pidtune.controllers.position_p import PositionP
from pidtune.controllers.sensor import Sensor
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.design import Design
from pidtune.design.parts import SETTLING_BAND
from pidtune.gains import to_digits
from pidtune.search.entries import UNSAFE, Entry
from pidtune.simulation.problem import scenario_cases
from pidtune.simulation.trace import Trace, trace_case

# The fast transient in radians at the bandwidth, and the largest ratio of the rise time to it.
_QUICK_RADIANS, _MOST_OVERDAMPED = 4, 8
_OF_THE_LIMIT = 0.8  # The rest is headroom for noise and modelling error.
_SIZES_TRIED = np.geomspace(1, 1e-4, 120)  # Fractions of the largest step that the job's own run allows.
SAMPLES_IN_A_RISE, _SETTLING_TIMES_HELD = 6, 2.5
_PLAIN_COUNTS, _PLAIN_SHARE = 60, 0.05  # A clearly visible step, in sensor counts or as a fraction of the speed.
_ROUND_VALUES = (1, 2, 5, 10)


class SmallStep(NamedTuple):
    """A loop's response to an unsaturated step, scaled to 1 rad/s or 1 rad, with its times in seconds."""

    run: Trace
    reach_time: float  # The time to reach 90%.
    settling_time: float
    quick_time: float  # The transient that reveals the inertia and the lag. An overdamped rise takes far longer.


def sensed_output(run: Trace) -> Floats:
    """Return the controlled position or speed, at the motor."""
    return next(each for each in (run.motor_position, run.position, run.speed) if each is not None)


def small_step_of(design: Design, entry: Entry) -> SmallStep:
    """Return the small-step response of an entry, whose gains must be stable."""
    run = trace_case(scenario_cases(design, 0)[0], design.candidate(entry.gains), small_step=True)
    error = np.nan_to_num(1 - sensed_output(run), nan=1.0)
    reached, unsettled = np.flatnonzero(error < 0.1), np.flatnonzero(np.abs(error) > SETTLING_BAND)
    reach = float(run.time[reached[0] if len(reached) else -1])
    overdamped = HERTZ * (entry.metrics["bandwidth_hz"] or 0.0) * reach / _QUICK_RADIANS
    quick = reach / min(max(overdamped, 1), _MOST_OVERDAMPED)
    return SmallStep(run, reach, max(float(run.time[unsettled[-1]]), 3 * reach), quick)


@dataclass(frozen=True)
class StepTest:
    """A step to run on the real drive. Values are in SI units, at the motor."""

    before: float  # The speed to start from; 0 for a position, which may start anywhere.
    after: float
    rate: float  # The lowest adequate logging rate, Hz.
    hold: float  # How long to log after the step, s. A fifth of that is enough before it.
    signals: Mapping[str, str]  # The drive's own name for "setpoint", "output" and "current", where it is known.
    larger: float | None  # The size of a second, saturating step, if noise may hide the first.

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"signals": dict(self.signals)}


def _rounded_up(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return float(f"{next(each for each in _ROUND_VALUES if each * decade >= value) * decade:.1g}")


def _peak(per_unit: Floats, size: float, ramp: float | None, sample_time: float) -> float:
    """Return a signal's peak in a step of this size. A ramp is treated as the moving average of a step."""
    samples = max(round(size / ramp / sample_time), 1) if ramp else 1
    sums = np.cumsum(per_unit)
    means = (sums - np.concatenate([np.zeros(min(samples, len(sums))), sums[:-samples]])) / samples
    return size * float(np.abs(means).max())


def _is_under_the_limits(design: Design, run: Trace, before: float, size: float) -> bool:
    corner, drive, speed = design.corners[0], design.drive, 0.0 if design.move else before + size
    held = design.chain.holding(design.machine, corner.loaded(speed, 0.0))
    ramp = None if design.move else design.stimuli[0].ramp
    used = [(abs(held.command) + _peak(run.command, size, ramp, drive.sample_time)) / drive.max_command]
    if drive.has_current_loop:
        used.append((abs(held.voltage_q) + _peak(run.voltage_q, size, ramp, drive.sample_time)) / drive.max_voltage)
    if design.move:
        used.append(size * float(np.abs(run.speed).max()) / design.plant.top_speed)
    return max(used) <= _OF_THE_LIMIT


def _first_speed(design: Design, entry: Entry) -> float:
    """Return a starting speed at which the gains hold, clear of stiction and of the drive's open-loop start."""
    speed = design.usual_speeds[0]
    least = max(design.chain[SpeedPid].least_setpoint, design.drive.least_observed_speed or 0.0)
    return max(speed / 2, 1.2 * least, 1.1 * (entry.speed_range or (0.0,))[0])


def step_test(design: Design, entry: Entry) -> StepTest | None:
    """Return the test for an entry, or None if its gains are unsafe or the drive has no headroom for a step."""
    if entry.verdict in UNSAFE or not entry.metrics["stable"]:
        return None
    small, unit = small_step_of(design, entry), design.loop.output_unit.size

    def in_round_numbers(value: float) -> float:
        return unit * float(to_digits(np.array([value / unit]), 2, np.floor)[0])

    if design.move:
        before, most = 0.0, design.move.distance
        if PositionP in design.chain and entry.gains.position_kp:
            most = min(most, _OF_THE_LIMIT * design.chain[PositionP].speed_limit / entry.gains.position_kp)
    else:
        before = in_round_numbers(_first_speed(design, entry))
        most = min(max(design.usual_speeds[0] - before, _PLAIN_SHARE * before), before)
    sizes = (most * share for share in _SIZES_TRIED.tolist())
    if not (size := next((each for each in sizes if _is_under_the_limits(design, small.run, before, each)), 0.0)):
        return None
    size, ramp = in_round_numbers(size), None if design.move else design.stimuli[0].ramp
    own, controls = design.drive.firmware.signals if design.drive.firmware else {}, design.loop.controls
    names = {"setpoint": f"{controls}_setpoint", "output": controls, "current": "current"}
    plain = min(_PLAIN_COUNTS * design.chain[Sensor].resolution if design.move else _PLAIN_SHARE * before, most)
    larger = in_round_numbers(plain) if size < plain / 2 else None
    acceleration = min(ramp or math.inf, design.plant.torque_at(before) / design.machine.inertia)
    travel = 0.0 if design.move else (larger or size) / acceleration
    logged_lag = 0.0 if design.move else float(design.candidate(entry.gains)["speed_filter"][0])
    return StepTest(
        before=before,
        after=before + size,
        rate=min(
            _rounded_up(SAMPLES_IN_A_RISE / max(small.quick_time, logged_lag)), 1 / design.drive.speed_sample_time
        ),
        hold=_rounded_up(travel + _SETTLING_TIMES_HELD * small.settling_time),
        signals={role: own[name] for role, name in names.items() if name in own},
        larger=larger,
    )
