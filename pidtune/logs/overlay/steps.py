"""Detection of the set point's changes in a log, from the set point's column or else from the output's steady levels.

The model's response time and ripple set the windows and the thresholds of the search.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from pidtune.arrays import Floats
from pidtune.controllers.position_p import PositionP
from pidtune.controllers.profile import Profile
from pidtune.design import Design
from pidtune.logs.identification.screening import noise_level, runs_of
from pidtune.logs.overlay.signals import detrended, smoothed
from pidtune.logs.recordings.step_log import StepLog
from pidtune.search.entries import Entry
from pidtune.simulation.problem import scenario_cases
from pidtune.simulation.trace import trace_case
from pidtune.tuning.step_test import sensed_output, small_step_of

_STEADY_BAND = 0.02  # As a fraction of the output's span.
_LEAST_FOUND_STEP = 0.15  # As a fraction of the output's span. A smaller change may be due to a load.
_LEAST_STEADY_SAMPLES = 5
_SPAN_OVER_NOISE = 5
_LONGEST_CREST = 2  # In rise times. A staircase climbs for far longer than any one of its steps.
_LEAST_HOLD = 0.5  # The shortest stay at a level, as a fraction of the time taken to reach it.
_CALM = 0.06  # How far a settled output may move in two rise times, as a fraction of the step.
_STIRRED = 4  # The output is disturbed if it moves by this multiple of its least movement in two rise times.
_MOST_SMOOTHED = 200  # The output is averaged down to about this many values, to find its shape.


@dataclass(frozen=True)
class Expectation:
    """The response times and the ripple that the model predicts for the closed loop."""

    design: Design  # The job's design.
    reach_time: float  # The time to reach 90% of a small step, s.
    settling_time: float  # The settling time after a small step, s.
    quick_time: float  # See `SmallStep`.
    ripple: float  # The most that cogging and sensor errors move the speed, rad/s, or the position, rad.

    @property
    def tick(self) -> int:
        """The period of the loop that reads the set point, in samples of the current loop."""
        chain = self.design.chain
        return max(
            self.design.drive.samples_per_speed_sample, chain[PositionP].host_period if PositionP in chain else 0
        )

    def travel_time(self, size: float) -> float:
        """Return the shortest time, s, that the ramp, profile or current limit allows for a step in rad/s or rad."""
        design, plant = self.design, self.design.plant
        acceleration = plant.torque_at(0.0) / plant.motor.inertia
        if not design.move:
            return size / min(design.stimuli[0].ramp or math.inf, acceleration)
        flat_out = 2 * math.sqrt(size / acceleration) + size / design.stimuli[0].usual_speed
        return design.chain[Profile].duration(size) or flat_out


def expectation_of(design: Design, entry: Entry) -> Expectation:
    case, candidate, small = scenario_cases(design, 0)[0], design.candidate(entry.gains), small_step_of(design, entry)
    ripple = 0.0
    if case.has_ripple:
        runs = (trace_case(each, candidate) for each in (case, replace(case, whole=case.setup)))
        whole, smooth = map(sensed_output, runs)
        ripple = float(np.nan_to_num(np.abs(whole - smooth)[: case.timeline.step_end].max(initial=0.0), posinf=0.0))
    return Expectation(design, small.reach_time, small.settling_time, small.quick_time, ripple)


@dataclass(frozen=True, eq=False)
class Step:
    """One change of the set point, which may be a ramp or any other path. Times are the log's, in seconds."""

    earliest: float  # The earliest time at which the change may have begun.
    latest: float  # The latest time at which it may have begun.
    before: float  # The set point before the change.
    path_time: Floats  # The times since the change began. A jump has only one.
    path: Floats  # The set point at those times.
    end: float = math.inf  # When the response is over.
    held_until: float = math.inf  # When the next step begins, or the log ends.
    quiet_until: float = math.inf  # As `held_until`, or earlier if a disturbance such as a load moves the output.
    ripple: float = 0.0  # The rms of any oscillation that persists while the set point is held, such as cogging.
    is_compared: bool = True  # False where the drive may not have been in control, as in a stop.

    @property
    def after(self) -> float:
        return float(self.path[-1])

    @property
    def size(self) -> float:
        return float(np.ptp([self.before, *self.path]))

    @property
    def compared_until(self) -> float:
        return min(self.end, self.quiet_until)

    @property
    def middle(self) -> float:
        return (self.earliest + self.latest) / 2

    @property
    def is_jump(self) -> bool:
        return len(self.path) == 1


def _jump(earliest: float, latest: float, before: float, after: float) -> Step:
    return Step(earliest, latest, before, np.zeros(1), np.array([after]))


def _opening_step(log: StepLog, setpoint: Floats, until: int, slack: float, is_move: bool) -> list[Step]:
    """Return the step, if any, of a log that begins at a standstill just after its set point has jumped.

    The set point is constant up to the sample `until`.
    """
    output, before = log.output[:until], float(log.output[0]) * is_move
    size = setpoint[0] - before
    if until < 2 * _LEAST_STEADY_SAMPLES or abs(size) <= max(10 * noise_level(output), 0.05 * np.ptp(log.output)):
        return []
    moves = np.abs(np.diff(output))
    is_still = moves[0] < 0.3 * moves.max() if is_move else abs(output[0]) < 0.03 * abs(size)
    arrives = (np.median(output[-until // 4 :]) - before) / size > 0.5
    first = float(log.time[0])
    return [_jump(first - log.period - slack, first + slack, before, setpoint[0])] * bool(is_still and arrives)


def _logged_steps(log: StepLog, setpoint: Floats, expected: Expectation) -> list[Step]:
    time, period = log.time, log.period
    changed = np.flatnonzero(np.abs(np.diff(setpoint)) > 1e-7 * np.ptp(setpoint)) + 1
    is_apart = np.diff(time[changed]) > max(3.5 * period, expected.reach_time)
    slack = period / 2 + expected.tick * expected.design.drive.sample_time  # A logger reads its signals in turn.
    steps = _opening_step(log, setpoint, changed[0] if len(changed) else len(time), slack, bool(expected.design.move))
    for group in np.split(changed, np.flatnonzero(is_apart) + 1) if len(changed) else ():
        first, last = group[0] - 1, group[-1]
        if len(group) == 1:
            steps.append(_jump(time[first] - slack, time[last] + slack, setpoint[first], setpoint[last]))
        else:
            path_time, path = time[first : last + 1] - time[first], setpoint[first : last + 1]
            steps.append(Step(time[first] - slack, time[first] + slack, setpoint[first], path_time, path))
    return steps


def _shape(log: StepLog, expected: Expectation) -> tuple[Floats, float]:
    """Return the smoothed output, and the band within which it counts as steady."""
    width = max(1, round(expected.reach_time / log.period / 3), len(log.time) // (10 * _MOST_SMOOTHED))
    shape = smoothed(log.output, width)
    noise = max(
        noise_level(log.output) / math.sqrt(width), noise_level(shape[::width]) if len(shape) > 9 * width else 0
    )
    return shape, max(_STEADY_BAND * float(np.ptp(shape)), _SPAN_OVER_NOISE * noise)


class _Level(NamedTuple):
    """A run of samples in which the output is steady, and the output's final value there."""

    start: int
    stop: int
    value: float
    is_drifted_to: bool


def _is_a_crest(before: _Level, level: _Level, after: float) -> bool:
    """Return whether a level is only the crest of an overshoot."""
    is_brief = level.stop - level.start < 1.5 * (level.start - before.stop)
    return is_brief and 0.5 < (after - before.value) / (level.value - before.value) < 1


def _flats(shape: Floats, first: int, last: int, band: float) -> list[tuple[int, int]]:
    """Return the truly steady parts of a slowly changing stretch. A coasting rotor changes slowly, but drifts far."""
    if np.ptp(shape[first:last]) < max(2 * _LEAST_FOUND_STEP * float(np.ptp(shape)), 5 * band):
        return [(first, last)]
    edges = [first]
    while edges[-1] < last:
        rest = shape[edges[-1] : last]
        edges.append(edges[-1] + int(((np.maximum.accumulate(rest) - np.minimum.accumulate(rest)) < band).sum()))
    least = 4 * np.median(np.diff(edges))
    flats = [(start, stop) for start, stop in pairwise(edges) if stop - start > least]
    return [*flats, (last - 3, last)] if flats and flats[-1][1] < last else flats


def _levels(log: StepLog, shape: Floats, band: float, expected: Expectation) -> list[_Level]:
    span, stride = float(np.ptp(shape)), max(1, len(shape) // (10 * _MOST_SMOOTHED))
    while stride < len(shape) // 4 and np.abs(shape[stride:] - shape[:-stride]).max() < span / 3:
        stride *= 2
    climb = np.abs(shape[stride:] - shape[:-stride]).max()
    width = max(_LEAST_STEADY_SAMPLES, round(0.7 * stride * span / climb)) | 1  # Wider than an overshoot's crest.
    width = min(width, max(_LEAST_STEADY_SAMPLES, round(_LONGEST_CREST * expected.reach_time / log.period)) | 1)
    is_centre = maximum_filter1d(shape, width) - minimum_filter1d(shape, width) < band
    is_centre[: width // 2] = is_centre[-(width // 2) :] = False
    is_steady = maximum_filter1d(is_centre, width)
    if (head := int(np.argmax(np.abs(shape - shape[0]) > band))) >= 3 and np.ptp(shape[: head // 2 + 1]) < band / 4:
        is_steady[:head] = True  # A triggered log has little before its step.
    levels: list[_Level] = []
    for steady in runs_of(is_steady):
        for number, (start, stop) in enumerate(_flats(shape, steady.start, steady.stop, band)):
            level = float(np.median(log.output[stop - max((stop - start) // 2, 3) : stop]))
            is_drifted_to = number > 0
            if len(levels) > 1 and _is_a_crest(levels[-2], levels[-1], level):
                levels.pop()
            if levels and abs(level - levels[-1].value) < _LEAST_FOUND_STEP * span:
                start, _, _, is_drifted_to = levels.pop()
            levels.append(_Level(start, stop, level, is_drifted_to))
    return levels


def _found_steps(log: StepLog, expected: Expectation) -> list[Step]:
    shape, band = _shape(log, expected)
    if np.ptp(shape) <= 2 * band:
        return []
    steps, brief = list[Step](), 0
    for first, second in pairwise(_levels(log, shape, band, expected)):
        start, arrived, before, after = first.start, second.start, first.value, second.value
        if not expected.design.move:
            before, after = (0.0 if abs(level) < band / 4 else level for level in (before, after))
        beyond = math.copysign(1, after - before) * (shape[start : arrived + 1] - before)
        waiting = np.flatnonzero(beyond < max(band, 0.05 * abs(after - before)))
        left = float(log.time[start + waiting[-1]])
        halfway = float(log.time[start + np.flatnonzero(beyond < abs(after - before) / 2)[-1]])
        slack = 0.6 * expected.reach_time + halfway - left
        if steps:  # The step cannot have begun while the previous one was still under way.
            slack = min(slack, (left - float(log.time[start])) / 2)
        step = _jump(left - slack - log.period, left + log.period, before, after)
        brief += second.stop - arrived < _LEAST_HOLD * (arrived - first.stop)
        steps.append(replace(step, is_compared=not second.is_drifted_to))
    # The crests of a slowly oscillating set point look steady too, but only briefly.
    return [] if brief > 1 and 2 * brief >= len(steps) else steps


def _travel_time(step: Step, expected: Expectation) -> float:
    """Return the shortest time that the drive, or the set point's own path, allows for the step, s."""
    return max(expected.travel_time(step.size), float(step.path_time[-1]))


def _standing_ripple(log: StepLog, step: Step, expected: Expectation) -> float:
    """Return the rms of the ripple that persists after the response, which may be far slower than the response.

    A load step does not count, since it does not persist throughout.
    """
    begun = step.latest + _travel_time(step, expected) + expected.settling_time
    held = log.output[slice(*np.searchsorted(log.time, [begun, step.held_until]))]
    if len(held) < 6 * _LEAST_STEADY_SAMPLES:
        return 0.0
    width = max(round(expected.reach_time / log.period / 3), 1)
    least = min(float(detrended(part).var()) for part in np.array_split(smoothed(held, width), 3))
    return math.sqrt(max(least - 1.5 * noise_level(held) ** 2 / width, 0.0))


def _quiet_until(log: StepLog, step: Step, expected: Expectation) -> float:
    """Return the time at which a settled output is disturbed again. An undisturbed response only ever decays."""
    begun = step.latest + _travel_time(step, expected) + expected.reach_time / 2
    part = slice(*np.searchsorted(log.time, [begun, step.held_until]))
    width = max(round(2 * expected.reach_time / log.period), _LEAST_STEADY_SAMPLES) | 1
    if part.stop - part.start < 2 * width:
        return step.held_until
    averaged = max(width // 10, 1)
    shape = smoothed(log.output[part], averaged)
    stir = (maximum_filter1d(shape, width) - minimum_filter1d(shape, width))[width // 2 : -(width // 2)]
    error = np.abs(shape - step.after)
    has_arrived = error[width // 2 : -(width // 2)] < step.size / 2
    # An output that returns from the crest of its overshoot is still settling, and is not disturbed.
    strays = maximum_filter1d(error, width)[width // 2 : -(width // 2)] - error[: len(stir)] > stir / 2
    noise = _SPAN_OVER_NOISE * noise_level(log.output[part]) / math.sqrt(averaged)
    calmest = np.minimum.accumulate(np.where(has_arrived & (stir < _CALM * step.size + noise), stir, np.inf))
    least = max(noise, 4 * step.ripple, expected.ripple, (1e-4 if expected.design.move else _STEADY_BAND) * step.size)
    if not (stirred := np.flatnonzero(strays & (stir > _STIRRED * calmest + least))).size:
        return step.held_until
    last_calm = np.flatnonzero(stir[: stirred[0]] <= 1.5 * calmest[: stirred[0]] + least / 4)[-1]
    return float(log.time[part][last_calm + width * 3 // 4])


def _end(log: StepLog, step: Step, expected: Expectation) -> float:
    """Return the time by which the predicted response is over and the log has been steady for a while."""
    travel = _travel_time(step, expected)
    predicted = step.latest + 1.2 * travel + 1.5 * expected.settling_time
    part = slice(*np.searchsorted(log.time, [step.latest, step.quiet_until]))
    time, output = log.time[part], log.output[part]
    if len(time) < 2 * _LEAST_STEADY_SAMPLES or not step.is_compared:
        return predicted
    band = _STEADY_BAND * step.size + 3 * noise_level(output)
    for steady in runs_of(np.abs(output - np.median(output[-len(output) // 4 :])) < band):
        start, stop = steady.start, steady.stop
        if time[stop - 1] - time[start] > expected.settling_time or stop == len(time):
            return max(predicted, min(time[start] + 0.3 * (time[start] - step.latest), 5 * predicted - 4 * step.latest))
    return predicted


def steps_in(log: StepLog, expected: Expectation) -> list[Step]:
    steps = _found_steps(log, expected) if log.setpoint is None else _logged_steps(log, log.setpoint, expected)
    if not expected.design.move and any(step.after for step in steps):  # At zero, a drive may switch off and coast.
        steps = [replace(step, is_compared=step.is_compared and bool(step.after)) for step in steps]
    ends = [*(step.earliest for step in steps[1:]), float(log.time[-1]) + log.period / 2]
    steps = [replace(step, held_until=end) for step, end in zip(steps, ends, strict=False)]
    compared = [index for index, step in enumerate(steps) if step.is_compared]
    steps = steps[compared[0] : compared[-1] + 1] if compared else []
    steps = [replace(step, ripple=_standing_ripple(log, step, expected)) for step in steps]
    steps = [replace(step, quiet_until=_quiet_until(log, step, expected)) for step in steps]
    return [replace(step, end=min(step.held_until, _end(log, step, expected))) for step in steps]
