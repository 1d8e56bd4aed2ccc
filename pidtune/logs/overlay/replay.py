"""Simulation of a log's steps, one after another, sampled as the logger would have sampled them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats
from pidtune.logs.overlay.courses import COURSES, Guess, Run
from pidtune.logs.overlay.steps import Expectation, Step
from pidtune.logs.recordings.step_log import StepLog

MAX_SAMPLES, MAX_SAMPLES_OF_ONE_STEP = 60_000, 1_000_000  # In samples of the simulated current loop.
LEAST_SAMPLES = 12  # The fewest logged samples that a response needs in order to be compared.
_MOST_STEPS = 8
_SHOWN_BEFORE = 0.1  # How much of the log before a step is included, as a fraction of the response's duration.
_POINTS_IN_A_RISE, _MOST_POINTS_OF_A_STEP = 12, 600  # A faster log is averaged down to these for the fit.
_RUNS_KEPT = 14  # A fit has a run for each unknown, and a few more.
# A first-order filter is approximated by eight equally weighted means of the past signal. These are the edges of their
# windows, in time constants.
_FILTER_EDGES = np.array([0.0, 0.134, 0.288, 0.47, 0.693, 0.981, 1.386, 2.079, 4.06])


@dataclass(frozen=True, eq=False)
class Reading:
    """The logger's unknown timing, offsets and filters. The arrays have a value for each step."""

    starts: Floats  # When each step begins in the output, by the log's clock, s.
    heads: Floats  # The offset of the logged output from the model's before the step, in the output's unit.
    tails: Floats  # That offset after the step.
    current_offsets: Floats  # A
    smoothing: float = 0.0  # The time constant of the logger's own filter, s.
    estimate_share: float = 1.0  # 1 if the output is the drive's estimate, and 0 if it is the rotor's true motion.
    current_delay: float = 0.0  # The delay of the logged current behind the logged output, s.
    current_smoothing: float = 0.0  # s
    current_scale: float = 1.0  # The ratio of the logged current to the model's.


class Points(NamedTuple):
    """Samples of the log, or means of several samples."""

    step: NDArray[np.intp]  # The index of the step that each point belongs to.
    time: Floats  # s
    span: Floats  # The duration over which each point is averaged, s.
    output: Floats
    current: Floats | None  # A


class Curves(NamedTuple):
    """The model's output and current at some points."""

    output: Floats
    current: Floats


class _Signal:
    """A simulated signal whose mean between any two times can be read in constant time."""

    def __init__(self, values: Floats, period: float) -> None:
        self._values, self._period = np.nan_to_num(values, posinf=0.0, neginf=0.0), period

    @cached_property
    def _sums(self) -> Floats:
        return np.cumsum(self._values) - self._values

    def means(self, starts: Floats, ends: Floats, first: NDArray[np.intp], last: NDArray[np.intp]) -> Floats:
        """Return the mean over each interval. The signal is taken as constant before `first` and after `last`."""
        places = np.array([starts, ends]) / self._period + 0.5
        samples = np.clip(places, first, last).astype(np.intp)
        sums = self._sums[samples] + (places - samples) * self._values[samples]
        return (sums[1] - sums[0]) / (places[1] - places[0])


def steps_that_fit(steps: Sequence[Step], sample_time: float) -> list[Step]:
    """Return as many of the first steps as can be simulated in a few seconds."""
    samples = np.cumsum([(step.end - step.earliest) / sample_time for step in steps[:_MOST_STEPS]])
    return list(steps[: max(int((samples <= MAX_SAMPLES).sum()), int(samples[0] <= MAX_SAMPLES_OF_ONE_STEP))])


def block_means(values: Floats, size: int) -> Floats:
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)


class Replay:
    """A log's steps, set up for simulation. The long steady periods between the steps are left out.

    Attributes:
        steps: The steps that are compared.
        samples: The slice of the log's samples that belongs to each step.
        blocks: How many samples are averaged into one point, for each step.
        points: The points that are fitted.
    """

    def __init__(self, log: StepLog, steps: Sequence[Step], expected: Expectation) -> None:
        self.log, self.expected, self.design = log, expected, expected.design
        parts = self._setpoints(steps)
        course = COURSES[self.design.loop.controls]
        self._course = course(self.design, steps[0].before, np.concatenate(parts), expected.settling_time)
        self._signals = lru_cache(_RUNS_KEPT)(self._simulated)
        edges = np.cumsum([len(part) for part in parts])
        spans = [self._samples_of(step, last) for step, last in zip(steps, [None, *steps], strict=False)]
        kept = [index for index, span in enumerate(spans) if span.stop - span.start >= LEAST_SAMPLES]
        kept = [index for index in kept if steps[index].is_compared]
        is_cut = [step.end < step.held_until for step in steps]
        self._starts = self.design.drive.sample_time * edges[kept]
        self._firsts = np.where([True, *is_cut[:-1]], edges[:-1] - 1, 0)[kept]
        self._lasts = np.where(is_cut, edges[1:] - 1, edges[-1] - 1)[kept]
        self.steps, self.samples = [steps[index] for index in kept], [spans[index] for index in kept]
        quickest = int(expected.quick_time / _POINTS_IN_A_RISE / log.period)
        counts = [span.stop - span.start for span in self.samples]
        self.blocks = [max(min(quickest, n // LEAST_SAMPLES), n // _MOST_POINTS_OF_A_STEP, 1) for n in counts]

    def _setpoints(self, steps: Sequence[Step]) -> list[Floats]:
        """Return the set point for one tick at the first level, and then for each step.

        Each step starts on a tick of the loop that reads the set point.
        """
        drive, tick = self.design.drive, self.expected.tick
        parts = [np.full(tick, steps[0].before)]
        for step, following in zip(steps, [*steps[1:], None], strict=True):
            duration = step.end - step.earliest
            if following and step.end == step.held_until:
                duration = following.middle - step.middle
            samples = max(math.ceil(duration / (tick * drive.sample_time)), 1) * tick
            parts.append(self._setpoint(step, np.arange(samples, dtype=np.float64) * drive.sample_time))
        return parts

    def _setpoint(self, step: Step, time: Floats) -> Floats:
        if not self.design.move or step.is_jump:
            return np.interp(time, step.path_time, step.path)
        from scipy.interpolate import Akima1DInterpolator  # Few logs need it.

        # A position's slope is fed forward, so it must have no corners.
        period, last = self.log.period, step.path_time[-1]
        times = [-2 * period, -period, *step.path_time, last + period, last + 2 * period]
        return Akima1DInterpolator(times, np.pad(step.path, 2, "edge"), method="makima")(np.minimum(time, last))

    def _samples_of(self, step: Step, last: Step | None) -> slice:
        first = max(step.earliest - _SHOWN_BEFORE * (step.end - step.earliest), last.end if last else -math.inf)
        return slice(*np.searchsorted(self.log.time, [first, step.compared_until]).tolist())

    def _points(self, blocks: Sequence[int]) -> Points:
        log, parts = self.log, list(zip(self.samples, blocks, strict=True))

        def gathered(values: Floats) -> Floats:
            return np.concatenate([block_means(values[samples], block) for samples, block in parts])

        step = np.repeat(np.arange(len(parts)), [(samples.stop - samples.start) // block for samples, block in parts])
        current = None if log.torque is None else gathered(log.torque) / self.design.machine.torque_constant
        span = np.array([block * log.period * (block > 1) for block in blocks])[step]
        return Points(step, gathered(log.time), span, gathered(log.output), current)

    @cached_property
    def points(self) -> Points:
        return self._points(self.blocks)

    @cached_property
    def every_sample(self) -> Points:
        return self._points([1] * len(self.steps))

    def reverse_current(self) -> None:
        """Reverse the current's sign, for a log that uses the opposite convention."""
        assert self.log.torque is not None
        self.log = replace(self.log, torque=-self.log.torque)
        self.points = self._points(self.blocks)

    @cached_property
    def sizes(self) -> Floats:
        return np.array([step.size for step in self.steps])

    @property
    def largest_step(self) -> Step:
        return max(self.steps, key=lambda step: step.size)

    @property
    def furthest_level(self) -> float:
        """The largest magnitude of the set point before or after any step. In a speed job, the highest speed."""
        return max(max(abs(step.before), abs(step.after)) for step in self.steps)

    @property
    def are_jumps(self) -> bool:
        """Whether every step is a plain jump, rather than a ramp or another path."""
        return all(step.is_jump for step in self.steps)

    @cached_property
    def _levels(self) -> Floats:
        """Two rows: the level before each step, and the reciprocal of the step, which is 0 for a round trip."""
        moves = [(step.before, step.after - step.before, step.size) for step in self.steps]
        return np.transpose([(before, 1 / move if abs(move) > size / 2 else 0.0) for before, move, size in moves])

    @cached_property
    def plain_reading(self) -> Reading:
        """The reading of an ideal logger."""
        nothing = np.zeros(len(self.steps))
        return Reading(np.array([step.middle for step in self.steps]), nothing, nothing, nothing)

    def _simulated(self, guess: Guess) -> dict[str, _Signal]:
        run = self._course.run(guess)
        return {name: _Signal(getattr(run, name), self.design.drive.sample_time) for name in Run._fields}

    def read(
        self, guess: Guess, name: str, reading: Reading, points: Points, delay: float = 0.0, smoothing: float = 0.0
    ) -> Floats:
        """Return one of `Run`'s signals at these points, after a `delay` and a first-order `smoothing`, both in s."""
        time, span = points.time + (self._starts - reading.starts - delay)[points.step], points.span
        if self.log.is_differenced and name == "rotor":
            time, span = time - self.log.period / 2, np.maximum(span, self.log.period)
        half = np.maximum(span, self.design.drive.sample_time) / 2
        past = smoothing * _FILTER_EDGES[: None if smoothing else 2, None]
        bounds = self._firsts[points.step], self._lasts[points.step]
        return self._signals(guess)[name].means(time - past[1:] - half, time - past[:-1] + half, *bounds).mean(axis=0)

    def output(self, guess: Guess, reading: Reading, points: Points) -> Floats:
        share = 0.0 if self.log.is_differenced else reading.estimate_share
        parts = (("estimate", share), ("rotor", 1 - share))
        output = sum(part * self.read(guess, name, reading, points, 0.0, reading.smoothing) for name, part in parts)
        before, per_unit = self._levels[:, points.step]
        progress = np.clip((output - before) * per_unit, 0, 1)
        return output + reading.heads[points.step] * (1 - progress) + reading.tails[points.step] * progress

    def current(self, guess: Guess, reading: Reading, points: Points) -> Floats:
        current = self.read(guess, "current", reading, points, reading.current_delay, reading.current_smoothing)
        return reading.current_scale * current + reading.current_offsets[points.step]

    def curves(self, guess: Guess, reading: Reading) -> Curves:
        return Curves(self.output(guess, reading, self.points), self.current(guess, reading, self.points))
