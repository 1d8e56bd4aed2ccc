"""One thing about the drive, changed until its prediction is nearest the log."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from pidtune.overlaying.allowance import OTHER_INERTIA, Judge, rise_samples
from pidtune.overlaying.drive import Guess
from pidtune.overlaying.replay import Prediction, Replay, likeliest

MOST_UNSEEN_LOAD = 0.15  # Of the drive's torque. Any more would pass for inertia.
_WIDEST_FACTOR = 100.0
_MOST_RUNS = 7
_LEAST_CORRELATION = 0.8

Bounds = tuple[float, float]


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
