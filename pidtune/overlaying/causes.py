"""Why a log lies off its prediction: the first change to the drive, or to the log's units, that makes it fit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pidtune.constants import RPM, TURN
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.overlaying.allowance import Judge
from pidtune.overlaying.fitting import current_ratio, fitted_gain, fitted_gains, fitted_inertia, fitted_ramp
from pidtune.overlaying.replay import Prediction, Replay, steps_that_fit
from pidtune.overlaying.steps import steps_in
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry

SAME_CURRENT = 1.3  # As a factor.
_SAME_FACTOR = 1.12
_SAME_GAINS = 1.1
_MOST_ENTRIES = 3
_ROUGH_FIT = 1.5  # Of the allowance.
_GAINS = {"position_kp": "a position gain", "ki": "a Ki", "kp": "a Kp"}
_MOST_OF_THE_MISFIT = 0.33  # What may be left, under a cause that is named as only the nearest.


class Cause(NamedTuple):
    """`kind` is "inertia", "gains", "inertia or gains", "ramp", "units", "oscillation" or empty."""

    kind: str
    text: str
    factor: float | None = None


def _mix_ups(job: Job) -> dict[float, str]:
    """How many times too large a value is, after each."""
    pairs = {1 / RPM: ("rpm", "rad/s"), TURN: ("rad/s", "turn/s"), 60.0: ("rpm", "turn/s")}
    if job.position.move:
        pairs = {math.degrees(1): ("degrees", "radians"), TURN: ("radians", "turns"), 360.0: ("degrees", "turns")}
    pairs.setdefault(float(job.motor.pole_pairs), ("electrical units", "mechanical ones"))
    pairs.setdefault(job.load.ratio, ("the motor's units", "the load's"))
    pairs.pop(1.0, None)
    found = {factor: f"{small} taken for {large}" for factor, (small, large) in pairs.items()}
    return found | {1 / factor: f"{large} taken for {small}" for factor, (small, large) in pairs.items()}


def _is_near(factor: float, other: float, within: float = _SAME_FACTOR) -> bool:
    return 1 / within < factor / other < within


def mix_up_of(job: Job, factor: float) -> str:
    """The end of a sentence, if a factor is that between two units."""
    near = [words for size, words in _mix_ups(job).items() if _is_near(factor, size) and not _is_near(size, 1, 3)]
    return f", as with {' or '.join(near)}" if near else ""


def are_alike(one: Gains, other: Gains) -> bool:
    pairs = zip(vars(one).values(), vars(other).values(), strict=True)
    return all(a == b or bool(a and b and _is_near(a, b, _SAME_GAINS)) for a, b in pairs)


def wrong_setpoint_unit(replay: Replay) -> Cause | None:
    """A loop that ends far from its set point, by the factor between two units."""
    if replay.log.setpoint is None:
        return None
    log, step = replay.log, max(replay.steps, key=lambda each: each.size)
    before, after = log.output[log.time <= step.latest], log.output[log.time < step.end]
    if not len(before) or abs(step.after - step.before) < step.size / 2:
        return None
    tail = max((len(after) - len(before)) // 6, 1)
    factor = float(after[-tail:].mean() - before[-tail:].mean()) / (step.after - step.before)
    if factor < -0.5:
        return Cause("units", "The log moves against its set point: one of the two has the wrong sign.", factor)
    if factor > 0 and (words := mix_up_of(replay.job, factor)):
        text = f"The log moves {factor:.3g} times as far as its set point{words}: check the units of both columns."
        return Cause("units", text, factor)
    return None


def _current_fits(replay: Replay, prediction: Prediction) -> bool:
    return (ratio := current_ratio(replay, prediction)) is None or _is_near(abs(ratio), 1, SAME_CURRENT)


def _inertia(job: Job, factor: float) -> str:
    total = f"{factor * resolve(job).machine.inertia:.3g} kg·m²"
    return f"{factor:.3g} times the job's inertia, which is {total} at the motor"


def inertia_cause(replay: Replay, prediction: Prediction) -> Cause:
    factor = prediction.guess.inertia_factor
    text = f"The log fits {_inertia(replay.job, factor)}; or a torque constant that is as far off the other way."
    return Cause("inertia", f"{text} Correct the job, with `pidtune identify` if need be, and tune again.", factor)


def _gains_cause(job: Job, factor: float) -> Cause:
    text = f"The log fits gains {factor:.3g} times these{mix_up_of(job, factor)}: check what the drive has loaded."
    return Cause("gains", text, factor)


def _other_entries(judge: Judge, nominal: Prediction, entries: Sequence[Entry]) -> Iterator[tuple[Prediction, Cause]]:
    tried = [nominal.guess.gains]
    for entry in sorted(entries, key=lambda each: (each.name != EXISTING, not each.feasible)):
        if len(tried) <= _MOST_ENTRIES and not any(are_alike(entry.gains, gains) for gains in tried):
            tried.append(entry.gains)
            text = f'The log fits the gains "{entry.label}" instead: check what the drive has loaded.'
            yield judge.replay.predict(replace(nominal.guess, gains=entry.gains)), Cause("gains", text)


def _inertia_or_gains(judge: Judge, nominal: Prediction) -> Iterator[tuple[Prediction, Cause]]:
    """Short of the current limit, the output shows only the gains over the inertia. The current tells them apart."""
    replay, job = judge.replay, judge.replay.job
    heavier = fitted_inertia(replay, nominal.guess)
    if judge.fits(heavier):
        factor = heavier.guess.inertia_factor
        weaker = replay.predict(replace(nominal.guess, gain_factor=1 / factor))
        ratios = [current_ratio(replay, each) for each in (heavier, weaker)]
        if judge.fits(weaker) and ratios[0] and ratios[1]:
            if abs(math.log(abs(ratios[1]))) < abs(math.log(abs(ratios[0]))):
                yield weaker, _gains_cause(job, 1 / factor)
        elif judge.fits(weaker):
            text = (
                f"The log fits {_inertia(job, factor)}; or else gains {1 / factor:.3g} times these"
                f"{mix_up_of(job, 1 / factor)}. A log with the current would tell which."
            )
            yield heavier, Cause("inertia or gains", text, factor)
    yield heavier, inertia_cause(replay, heavier)
    scaled = fitted_gains(replay, nominal.guess)
    yield scaled, _gains_cause(job, scaled.guess.gain_factor)


def _one_setting(replay: Replay, nominal: Prediction) -> Iterator[tuple[Prediction, Cause]]:
    guess = nominal.guess
    if not replay.job.position.move and all(step.is_jump for step in replay.steps):
        ramped = fitted_ramp(replay, guess)
        text = f"The log fits a set point ramped at {1 / ramped.guess.ramp_time / RPM:.3g} rpm/s"
        yield ramped, Cause("ramp", f"{text}: give the job that scenario.ramp, or log the ramped set point.")
    for name, words in {} if replay.job.position.is_parallel else _GAINS.items():
        if given := getattr(guess.gains, name):
            changed = fitted_gain(replay, guess, name)
            factor = getattr(changed.guess.gains, name) / given
            text = f"The log fits {words} {factor:.2g} times this one: check what the drive has loaded."
            yield changed, Cause("gains", text, factor)


def wrong_unit(replay: Replay, nominal: Prediction) -> Cause | None:
    """Tries the log in other units, as far as the drive could have run so."""
    job, fastest = replay.job, max(max(abs(step.before), abs(step.after)) for step in replay.steps)
    top_speed = job.drive.max_voltage / resolve(job).machine.back_emf_constant
    longest = max(step.held_until - step.earliest for step in replay.steps)
    found = []
    for factor, words in _mix_ups(job).items():
        size = max(step.size for step in replay.steps) / factor
        if (not job.position.move and fastest / factor > top_speed) or replay.expected.travel_time(size) > longest:
            continue
        log = replay.log.scaled(1 / factor)
        if not (steps := steps_in(log, replay.expected)) or not (steps := steps_that_fit(steps, job.drive.sample_time)):
            continue
        if not (other := Replay(log, steps, replay.expected, replay.checkpoint)).steps:
            continue
        prediction = other.predict(replace(nominal.guess, load=0.0))
        is_near = prediction.misfit < nominal.misfit / 2 or current_ratio(other, prediction)
        if is_near and _current_fits(other, prediction) and Judge(other, prediction).used_by(prediction) < _ROUGH_FIT:
            text = f"The log fits if its values are {factor:.3g} times what they should be, as with {words}"
            found.append(Cause("units", f"{text}: check the column's unit.", factor))
    if len(found) > 1:  # Short of its limits, a loop does the same at any scale.
        return Cause("units", "The log fits if its values are in another unit: check the column's.")
    return found[0] if found else None


def likely_cause(judge: Judge, nominal: Prediction, entries: Sequence[Entry]) -> Cause:
    """The likeliest are tried first, since each takes some runs."""
    replay, near = judge.replay, []

    def first_that_fits(guesses: Iterator[tuple[Prediction, Cause]]) -> Cause | None:
        for prediction, cause in guesses:
            if _current_fits(replay, prediction):
                if judge.fits(prediction):
                    return cause
                near.append((prediction.misfit, cause))
        return None

    if found := (
        first_that_fits(_other_entries(judge, nominal, entries))
        or first_that_fits(_inertia_or_gains(judge, nominal))
        or wrong_unit(replay, nominal)
        or first_that_fits(_one_setting(replay, nominal))
    ):
        return found
    misfit, cause = min(near, key=lambda pair: pair[0], default=(math.inf, Cause("", "")))
    if misfit < _MOST_OF_THE_MISFIT * nominal.misfit:
        return cause._replace(text=cause.text.replace("The log fits", "No one cause fits well. The log is nearest to"))
    unlogged = " If the set point was no plain step, log it too." * (replay.log.setpoint is None)
    return Cause(
        "",
        "No one change of inertia, gains or units explains it. Check each gain, filter and limit in the drive against "
        f"the job; then look for a changing load, backlash or a resonance.{unlogged}",
    )
