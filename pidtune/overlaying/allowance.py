"""How far a log may lie from a prediction that is right: its noise, and a little for any model."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import detrend

from pidtune.arrays import Floats
from pidtune.controllers.sensor import Sensor
from pidtune.identification.signals import noise_level
from pidtune.overlaying.replay import Prediction, Replay, Response

MOST_GAP = 0.04  # Of the step, beyond the noise.
OTHER_INERTIA = 1.5  # A log must be able to tell the job's from so many times that.
_SHARE_OF_ITS_EFFECT = 0.4  # The gap may be this much of what that other inertia would change.
_LEAST_SPEED_GAP = 0.005  # Of the step.
_PLAINLY_NEARER = 3
_RMS_OVER_PEAK = 0.4
_PEAK_OVER_NOISE = 3.5
_SWING_SHARE = 0.6  # Of the power that is left once settled, in one frequency.


@dataclass(frozen=True, eq=False)
class Allowance:
    """For one step, in the output's unit. Gaps are first averaged over `width` samples.

    Attributes:
        width: A fraction of the rise.
        model: The peak gap that any model may have.
        noise: The rms of the averaged noise, at each sample. Uneven time stamps add to it where the output moves.
        raw_noise: The log's own, rms.
        swing: The rms and the frequency (Hz) of a steady oscillation that is left in the end; or None.
    """

    width: int
    model: float
    noise: Floats
    raw_noise: float
    swing: tuple[float, float] | None

    def used_by(self, gap: Floats) -> float:
        """Over 1, the gap is too wide."""
        smooth = np.abs(smoothed(gap, self.width))
        peak = (smooth / (self.model + _PEAK_OVER_NOISE * self.noise)).max()
        beyond_noise = math.sqrt(max(float(np.mean(smooth**2) - 2 * np.mean(self.noise**2)), 0.0))
        return max(float(peak), beyond_noise / (_RMS_OVER_PEAK * self.model + 0.5 * float(self.noise.mean())))


def smoothed(values: Floats, width: int) -> Floats:
    """Without lone wild samples, too."""
    return uniform_filter1d(median_filter(values, 3, mode="mirror"), width, mode="mirror")


def rise_samples(response: Response) -> int:
    """How many of the log's fall between 10% and 90% of the predicted response; or off its ends, on a round trip."""
    step = response.step
    moved = np.maximum.accumulate(np.abs(response.predicted - step.before)) / step.size
    return int(((moved > 0.1) & (moved < 0.9 * min(moved[-1], 1))).sum())


def _swing(rest: Floats, period: float) -> tuple[float, float] | None:
    power = np.abs(np.fft.rfft(rest * np.hanning(len(rest)))) ** 2
    line = int(power.argmax())
    if len(rest) < 20 or line < 2 or power[line - 2 : line + 3].sum() <= _SWING_SHARE * power.sum():
        return None
    return float(rest.std()), line / (len(rest) * period)


def _allowance(replay: Replay, response: Response, heavier: Response) -> Allowance:
    log, step, expected = replay.log, response.step, replay.expected
    time, logged = log.time[response.samples], log.output[response.samples]
    width = max(1, min(round(expected.reach_time / log.period / 2), len(time) // 12)) | 1
    # Ripple may come only at speed, so the noise is taken both before the step and once it is over.
    held = log.output[response.samples.stop : np.searchsorted(log.time, step.held_until)][: len(time)]
    tail = response.gap[-(len(time) // 4) :]
    quiet = [
        each for each in (response.gap[time < step.earliest], held if len(held) > len(tail) else tail) if len(each) > 5
    ]
    rests = [detrend(each) for each in quiet]
    raw_noise = max([noise_level(response.gap), *(float(rest.std()) for rest in rests)])
    noise = max([noise_level(response.gap) / math.sqrt(width), *(float(smoothed(rest, width).std()) for rest in rests)])
    jitter = float(np.median(np.abs(np.diff(time) - log.period)))
    slope = np.abs(np.gradient(smoothed(logged, width))) / log.period
    effect = float(np.abs(smoothed(response.predicted - heavier.predicted, width)).max())
    least = _LEAST_SPEED_GAP * step.size
    if replay.design.move:
        least = max(replay.design.chain[Sensor].resolution, 1e-5 * step.size)
    model = min(max(_SHARE_OF_ITS_EFFECT * effect, least) + expected.ripple, MOST_GAP * step.size)
    swing = _swing(rests[-1], log.period) if rests else None
    return Allowance(width, model, np.hypot(noise, slope * jitter / math.sqrt(width)), raw_noise, swing)


class Judge:
    """Says whether predictions fit one log."""

    def __init__(self, replay: Replay, nominal: Prediction) -> None:
        self.replay = replay
        heavier = replay.predict(replace(nominal.guess, inertia_factor=OTHER_INERTIA))
        self.allowances = [_allowance(replay, *pair) for pair in zip(nominal.responses, heavier.responses, strict=True)]

    def used_by(self, prediction: Prediction) -> float:
        """On the step that fits worst."""
        pairs = zip(self.allowances, prediction.responses, strict=True)
        return max(allowance.used_by(response.gap) for allowance, response in pairs)

    def prefers(self, one: Prediction, other: Prediction) -> bool:
        """Whether the two lie well apart, and the log is plainly nearer the one."""
        parts = zip(self.allowances, one.responses, other.responses, strict=True)
        apart = max(allowance.used_by(a.predicted - b.predicted) for allowance, a, b in parts)
        least = min(max(_PLAINLY_NEARER * self.used_by(one), 0.5), 1.0)
        return min(apart, self.used_by(other)) > least

    def fits(self, prediction: Prediction) -> bool:
        return self.used_by(prediction) <= 1
