"""How far a log may lie from a correct model, because of noise, ripple, timing jitter and model error."""

import math
from dataclasses import dataclass

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.sensor import Sensor
from pidtune.logs.identification.screening import noise_level
from pidtune.logs.overlay.replay import Curves, Replay, block_means
from pidtune.logs.overlay.signals import detrended, smoothed

OTHER_INERTIA = 1.5  # The allowed model error is scaled by how much this factor on the inertia would change the output.
_USUAL_ERROR, _MOST_ERROR = 0.04, 0.5  # As fractions of that change.
_MOST_GAP, _LEAST_SPEED_GAP = 0.07, 0.01  # As fractions of the step.
_RMS_OVER_PEAK = 0.4
_PEAK_OVER_NOISE = 3.5
_LEAST_JITTER = 0.03  # As a fraction of the log's sample period.
_MISSED_BEND = 0.5  # As a fraction of a path's largest second difference.
_CURRENT_ERROR = 0.04  # As a fraction of the current's range.
_MISTIMED = 0.25  # As a fraction of the current's change from one point to the next.


@dataclass(frozen=True, eq=False)
class Tolerance:
    """The gap that is allowed in one step, in the output's unit. Gaps are first averaged over `width` points."""

    points: slice  # The replay's points that belong to this step.
    width: int  # It spans a fraction of the rise time.
    model: float  # The allowed model error: the peak gap that a correct model may still have.
    noise: Floats  # The rms of the averaged noise at each point. Timing jitter adds to it where the output moves.
    deviation: Floats  # The standard deviation by which a fit weights each point.

    def used_by(self, gap: Floats, share: float) -> float:
        """Return the gap over its tolerance, which is the noise plus `share` of the allowed model error."""
        smooth, model = np.abs(smoothed(gap[self.points], self.width)), share * self.model
        peak = (smooth / (model + _PEAK_OVER_NOISE * self.noise)).max()
        beyond_noise = math.sqrt(max(float(np.mean(smooth**2) - 2 * np.mean(self.noise**2)), 0.0))
        return max(float(peak), beyond_noise / (_RMS_OVER_PEAK * model + 0.5 * float(self.noise.mean())))


def _quiet_parts(replay: Replay, number: int, logged: Floats, gap: Floats, time: Floats) -> list[Floats]:
    """Return the detrended residuals before the step and after the response, since ripple may show only at speed."""
    step, samples, block = replay.steps[number], replay.samples[number], replay.blocks[number]
    held = block_means(logged[samples.stop : np.searchsorted(replay.log.time, step.quiet_until)], block)[: len(gap)]
    tail = gap[-(len(gap) // 4) :]
    parts = (gap[time < step.earliest], held if len(held) > len(tail) else tail)
    return [detrended(part) for part in parts if len(part) > 5]


def _tolerance(replay: Replay, number: int, own: slice, gap: Floats, effect: Floats) -> Tolerance:
    log, step, block, expected = replay.log, replay.steps[number], replay.blocks[number], replay.expected
    time, period = replay.points.time[own], block * log.period
    width = max(1, min(round(expected.reach_time / period / 3), len(time) // 12)) | 1
    quiet, white = _quiet_parts(replay, number, log.output, gap[own], time), noise_level(gap[own])
    raw_noise = max([white, step.ripple, *(float(part.std()) for part in quiet)])
    noise = max([white / math.sqrt(width), step.ripple, *(float(smoothed(part, width).std()) for part in quiet)])
    jitter = float(np.median(np.abs(np.diff(log.time[replay.samples[number]]) - log.period)))
    jitter = max(jitter, _LEAST_JITTER * log.period) / math.sqrt(block)
    mistimed = jitter * np.abs(np.gradient(smoothed(replay.points.output[own], 1))) / period
    if replay.design.move and len(step.path) > 2:  # A path's samples do not show exactly when its acceleration changed.
        mistimed = np.hypot(mistimed, _MISSED_BEND * np.abs(np.diff(step.path, 2)).max())
    least = _LEAST_SPEED_GAP * step.size
    if replay.design.move:
        least = max(2 * replay.design.chain[Sensor].resolution, 1e-5 * step.size)
    change = max(float(np.abs(smoothed(effect[own], width)).max()), least / _MOST_ERROR)
    model = min(_MOST_ERROR * change + expected.ripple, _MOST_GAP * step.size)
    deviation = np.sqrt(raw_noise**2 + mistimed**2 + (_USUAL_ERROR * change) ** 2)
    return Tolerance(own, width, model, np.hypot(noise, mistimed / math.sqrt(width)), deviation)


def _current_deviation(replay: Replay, number: int, own: slice, predicted: Floats) -> Floats:
    """Return the standard deviation of the current at each point.

    It is large at a jump in the current, since a sample may fall on either side of the jump.
    """
    assert replay.log.torque is not None and replay.points.current is not None
    logged, amps = replay.points.current[own], replay.log.torque / replay.design.machine.torque_constant
    quiet = _quiet_parts(replay, number, amps, logged - predicted[own], replay.points.time[own])
    noise = max([noise_level(logged), *(float(smoothed(part, 1).std()) for part in quiet)])
    changes = np.abs(np.diff([logged, predicted[own]])).max(axis=0)
    jumps = np.maximum(np.maximum(np.append(changes, 0), np.insert(changes, 0, 0)) - 3 * noise, 0)
    swing = max(float(np.ptp(smoothed(logged, 1))), 1e-3 * float(np.abs(logged).max()), 1e-12)
    return np.sqrt(noise**2 + (_MISTIMED * jumps) ** 2 + (_CURRENT_ERROR * swing) ** 2)


class Scatter:
    """The tolerances and the weights for one log.

    `near` is a prediction that lies near the log. `effect` is the change that `OTHER_INERTIA` makes to the output.

    Attributes:
        tolerances: The tolerance for each step.
        output: The standard deviation of the output at each point.
        current: The standard deviation of the current at each point; None if the current is not to be fitted.
    """

    def __init__(self, replay: Replay, near: Curves, effect: Floats, with_current: bool) -> None:
        edges = np.searchsorted(replay.points.step, np.arange(len(replay.steps) + 1)).tolist()
        parts, gap = list(enumerate(map(slice, edges, edges[1:]))), replay.points.output - near.output
        self.tolerances = [_tolerance(replay, number, own, gap, effect) for number, own in parts]
        self.output = np.concatenate([tolerance.deviation for tolerance in self.tolerances])
        self.current: Floats | None = None
        if with_current:
            self.current = np.concatenate([_current_deviation(replay, *part, near.current) for part in parts])

    def used_by(self, gap: Floats, share: float = 1.0) -> float:
        """Return the gap over its tolerance, for the step that fits worst."""
        return max(tolerance.used_by(gap, share) for tolerance in self.tolerances)
