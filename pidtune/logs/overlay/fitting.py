"""How far a log may lie from a prediction that is right; and one thing about the drive, fitted to bring them close."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import detrend

from pidtune.arrays import Floats
from pidtune.controllers.sensor import Sensor
from pidtune.logs.identification.screening import noise_level
from pidtune.logs.overlay.replay import Guess, Prediction, Replay, Response, likeliest

MOST_GAP = 0.04  # Of the step, beyond the noise.
OTHER_INERTIA = 1.5  # A log must be able to tell the job's from so many times that.
_SHARE_OF_ITS_EFFECT = 0.4  # The gap may be this much of what that other inertia would change.
_LEAST_SPEED_GAP = 0.005  # Of the step.
_PLAINLY_NEARER = 3
_RMS_OVER_PEAK = 0.4
_PEAK_OVER_NOISE = 3.5
_SWING_SHARE = 0.6  # Of the power that is left once settled, in one frequency.
MOST_UNSEEN_LOAD = 0.15  # Of the drive's torque. Any more would pass for inertia.
_WIDEST_FACTOR = 100.0
_MOST_RUNS = 7
_LEAST_CORRELATION = 0.8

Bounds = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Tolerance:
    """For one step, in the output's unit. Gaps are first averaged over `width` samples."""

    width: int  # A fraction of the rise.
    model: float  # The peak gap that any model may have.
    noise: Floats  # The rms of the averaged noise, at each sample. Uneven time stamps add to it where the output moves.
    raw_noise: float  # The log's own, rms.
    # The rms and the frequency (Hz) of a steady oscillation that is left in the end; or None.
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


def _tolerance(replay: Replay, response: Response, heavier: Response) -> Tolerance:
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
    return Tolerance(width, model, np.hypot(noise, slope * jitter / math.sqrt(width)), raw_noise, swing)


class Judge:
    """Says whether predictions fit one log."""

    def __init__(self, replay: Replay, nominal: Prediction) -> None:
        self.replay = replay
        heavier = replay.predict(replace(nominal.guess, inertia_factor=OTHER_INERTIA))
        self.tolerances = [_tolerance(replay, *pair) for pair in zip(nominal.responses, heavier.responses, strict=True)]

    def used_by(self, prediction: Prediction) -> float:
        """On the step that fits worst."""
        pairs = zip(self.tolerances, prediction.responses, strict=True)
        return max(tolerance.used_by(response.gap) for tolerance, response in pairs)

    def prefers(self, one: Prediction, other: Prediction) -> bool:
        """Whether the two lie well apart, and the log is plainly nearer the one."""
        parts = zip(self.tolerances, one.responses, other.responses, strict=True)
        apart = max(tolerance.used_by(a.predicted - b.predicted) for tolerance, a, b in parts)
        least = min(max(_PLAINLY_NEARER * self.used_by(one), 0.5), 1.0)
        return min(apart, self.used_by(other)) > least

    def fits(self, prediction: Prediction) -> bool:
        return self.used_by(prediction) <= 1


def _descend(predict: Callable[[float], Prediction], second: float, bounds: Bounds, close: float) -> Prediction:
    """By Gauss and Newton's method from 0, with the slope at the best so far. Each run may take seconds."""
    tried = {value: predict(value) for value in (0.0, second)}
    for _ in range(_MOST_RUNS):
        best, *others = sorted(tried, key=lambda value: tried[value].misfit)
        other = min(others, key=lambda value: abs(value - best))
        slope = (tried[other].gap - tried[best].gap) / (other - best)
        move = -float(slope @ tried[best].gap) / max(float(slope @ slope), 1e-300)
        value = float(np.clip(best + np.clip(move, -3 * abs(second), 3 * abs(second)), *bounds))
        if min(abs(value - each) for each in tried) < close:
            break
        tried[value] = predict(value)
    return min(tried.values(), key=lambda each: each.misfit)


def _fitted(
    replay: Replay, guess_at: Callable[[float], Guess], second: float, bounds: Bounds, close: float
) -> Prediction:
    """An estimate's lag can pass for inertia, so each reading of the log gets a search of its own."""
    found = [_descend(lambda value: replay.predict(guess_at(value), True), second, bounds, close)]
    if not all(replay.predict(guess).is_estimate for guess in (guess_at(0.0), found[0].guess)):
        found.append(_descend(lambda value: replay.predict(guess_at(value), False), second, bounds, close))
    return likeliest(found)


def fitted_inertia(replay: Replay, guess: Guess) -> Prediction:
    def guess_at(value: float) -> Guess:
        return replace(guess, inertia_factor=OTHER_INERTIA**value)

    widest = math.log(_WIDEST_FACTOR, OTHER_INERTIA)
    return _fitted(replay, guess_at, 1.0, (-widest / 2, widest), 0.03)


def fitted_gains(replay: Replay, guess: Guess) -> Prediction:
    widest = math.log2(_WIDEST_FACTOR)
    return _fitted(replay, lambda value: replace(guess, gain_factor=2**value), -1.0, (-widest, widest / 2), 0.04)


def fitted_gain(replay: Replay, guess: Guess, name: str) -> Prediction:
    """With one gain changed alone."""

    def guess_at(value: float) -> Guess:
        return replace(guess, gains=replace(guess.gains, **{name: 2**value * getattr(guess.gains, name)}))

    return _fitted(replay, guess_at, -1.0, (-10.0, 6.0), 0.05)


def fitted_ramp(replay: Replay, guess: Guess) -> Prediction:
    """Of a speed loop's set point. The first try takes as long as the log's largest step does."""
    log, step = replay.log, max(replay.steps, key=lambda each: each.size)
    time, output = log.time[log.time > step.earliest], log.output[log.time > step.earliest]
    first = max(float(time[np.argmax(np.abs(output - step.before) > 0.9 * step.size)] - step.middle), log.period)
    return _fitted(replay, lambda value: replace(guess, ramp_time=2**value * first / step.size), -0.3, (-3, 2), 0.01)


def logged_load(replay: Replay, prediction: Prediction) -> float | None:
    """The torque that the log takes beyond the prediction's at steady speeds, N·m; None if it does not show."""
    torque, constant = replay.log.torque, replay.design.machine.torque_constant
    if torque is None or replay.design.move:
        return None
    found = []
    for response in prediction.responses:
        step, tail = response.step, max(len(response.gap) // 6, 1)
        logged, predicted = torque[response.samples], constant * response.current
        if step.after:
            found.append(abs(float(logged[-tail:].mean())) - abs(float(predicted[-tail:].mean())))
        elif (waiting := int((replay.log.time[response.samples] < step.earliest).sum())) > 2:
            found.append(abs(float(logged[:waiting].mean())) - abs(float(predicted[:waiting].mean())))
    return float(np.median(found)) if found else None


def with_steady_load(judge: Judge, unloaded: Prediction) -> Prediction:
    """Under the load that the logged current shows; or else under the small one that fits best."""
    replay, guess = judge.replay, unloaded.guess
    most = replay.design.plant.torque_at(0.0)
    if (load := logged_load(replay, unloaded)) is None:
        size = MOST_UNSEEN_LOAD * most
        least = -replay.design.machine.coulomb_friction / size
        return _fitted(replay, lambda value: replace(guess, load=value * size), 0.3, (least, 1.0), 0.01)
    if abs(load) < 0.002 * most:
        return unloaded
    rubbing = replay.predict(replace(guess, load=load))
    if load < 0 or judge.fits(rubbing):
        return rubbing
    direction = math.copysign(1, replay.steps[0].after or replay.steps[0].before)
    pulling = replay.predict(replace(guess, load=direction * load, is_friction=False))
    return min(rubbing, pulling, key=lambda each: each.misfit)


def current_ratio(replay: Replay, prediction: Prediction) -> float | None:
    """How many times the predicted change of the current the logged one is; None if they are not alike in shape.

    It is negative if the log counts the current the other way round.
    """
    if replay.log.torque is None:
        return None
    parts = []
    for response in prediction.responses:
        pair = np.array([replay.log.torque[response.samples], response.current])
        moving = replay.log.time[response.samples] >= response.step.earliest
        # Loggers average the current, or miss its peaks. Its integral is what they keep.
        pair = uniform_filter1d(pair, max(rise_samples(response), 3), axis=1, mode="nearest")[:, moving]
        parts.append(pair - pair.mean(axis=1, keepdims=True))
    torque, current = np.concatenate(parts, axis=1)
    sizes, product = float(np.linalg.norm(torque) * np.linalg.norm(current)), float(torque @ current)
    if abs(product) <= _LEAST_CORRELATION * sizes:
        return None
    return product / float(current @ current) / replay.design.machine.torque_constant
