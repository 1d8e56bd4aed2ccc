"""Why a log lies off its prediction: the first change to the drive, or to the log's units, that makes it fit."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from pidtune.constants import RPM, TURN
from pidtune.controllers.position_pid import PositionPid
from pidtune.design import Design
from pidtune.gains import Gains
from pidtune.logs.overlay.fitting import Judge, current_ratio, fitted_gain, fitted_gains, fitted_inertia, fitted_ramp
from pidtune.logs.overlay.replay import Prediction, Replay, steps_that_fit
from pidtune.logs.overlay.steps import steps_in
from pidtune.messages import IDENTIFY, Message
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry

SAME_CURRENT = 1.3  # As a factor.
_SAME_FACTOR = 1.12
_SAME_GAINS = 1.1
_MOST_ENTRIES = 3
_ROUGH_FIT = 1.5  # Of the tolerance.
_GAINS = {"position_kp": "a position gain", "ki": "a Ki", "kp": "a Kp"}
_MOST_OF_THE_MISFIT = 0.33  # What may be left, under a cause that is named as only the nearest.


class Cause(NamedTuple):
    """`kind` is "inertia", "gains", "inertia or gains", "ramp", "units", "oscillation" or empty."""

    kind: str
    text: str
    factor: float | None = None


class _Suspect(NamedTuple):
    """Another drive than the job's. `words` follow "The log fits"."""

    prediction: Prediction
    kind: str
    words: str
    factor: float | None = None

    def cause(self, opening: str) -> Cause:
        return Cause(self.kind, Message(f"{opening} ", self.words), self.factor)


def _mix_ups(design: Design) -> dict[float, str]:
    """How many times too large a value is, after each."""
    pairs = {1 / RPM: ("rpm", "rad/s"), TURN: ("rad/s", "turn/s"), 60.0: ("rpm", "turn/s")}
    if design.move:
        pairs = {math.degrees(1): ("degrees", "radians"), TURN: ("radians", "turns"), 360.0: ("degrees", "turns")}
    pairs.setdefault(float(design.machine.pole_pairs), ("electrical units", "mechanical ones"))
    pairs.setdefault(design.drivetrain.gear_ratio, ("the motor's units", "the load's"))
    pairs.pop(1.0, None)
    found = {factor: f"{small} taken for {large}" for factor, (small, large) in pairs.items()}
    return found | {1 / factor: f"{large} taken for {small}" for factor, (small, large) in pairs.items()}


def _is_near(factor: float, other: float, within: float = _SAME_FACTOR) -> bool:
    return 1 / within < factor / other < within


def mix_up_of(design: Design, factor: float) -> str:
    """The end of a sentence, if a factor is that between two units."""
    near = [words for size, words in _mix_ups(design).items() if _is_near(factor, size) and not _is_near(size, 1, 3)]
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
    if factor > 0 and (words := mix_up_of(replay.design, factor)):
        text = f"The log moves {factor:.3g} times as far as its set point{words}: check the units of both columns."
        return Cause("units", text, factor)
    return None


def _current_fits(replay: Replay, prediction: Prediction) -> bool:
    return (ratio := current_ratio(replay, prediction)) is None or _is_near(abs(ratio), 1, SAME_CURRENT)


def _inertia(design: Design, factor: float) -> str:
    total = f"{factor * design.machine.inertia:.3g} kg·m²"
    return f"{factor:.3g} times the job's inertia, which is {total} at the motor"


def _heavier(design: Design, prediction: Prediction) -> _Suspect:
    factor = prediction.guess.inertia_factor
    words = f"{_inertia(design, factor)}; or a torque constant that is as far off the other way. Correct the job, with "
    return _Suspect(prediction, "inertia", Message(words, IDENTIFY, " if need be, and tune again."), factor)


def _scaled_gains(design: Design, prediction: Prediction) -> _Suspect:
    factor = prediction.guess.gain_factor
    words = f"gains {factor:.3g} times these{mix_up_of(design, factor)}: check what the drive has loaded."
    return _Suspect(prediction, "gains", words, factor)


def _other_entries(judge: Judge, nominal: Prediction, entries: Sequence[Entry]) -> Iterator[_Suspect]:
    tried = [nominal.guess.gains]
    for entry in sorted(entries, key=lambda each: (each.name != EXISTING, not each.feasible)):
        if len(tried) <= _MOST_ENTRIES and not any(are_alike(entry.gains, gains) for gains in tried):
            tried.append(entry.gains)
            words = f'the gains "{entry.label}" instead: check what the drive has loaded.'
            yield _Suspect(judge.replay.predict(replace(nominal.guess, gains=entry.gains)), "gains", words)


def _inertia_or_gains(judge: Judge, nominal: Prediction) -> Iterator[_Suspect]:
    """Short of the current limit, the output shows only the gains over the inertia. The current tells them apart."""
    replay, design = judge.replay, judge.replay.design
    heavier = fitted_inertia(replay, nominal.guess)
    if judge.fits(heavier):
        factor = heavier.guess.inertia_factor
        weaker = replay.predict(replace(nominal.guess, gain_factor=1 / factor))
        ratios = [current_ratio(replay, each) for each in (heavier, weaker)]
        if judge.fits(weaker) and ratios[0] and ratios[1]:
            if abs(math.log(abs(ratios[1]))) < abs(math.log(abs(ratios[0]))):
                yield _scaled_gains(design, weaker)
        elif judge.fits(weaker):
            words = (
                f"{_inertia(design, factor)}; or else gains {1 / factor:.3g} times these"
                f"{mix_up_of(design, 1 / factor)}. A log with the current would tell which."
            )
            yield _Suspect(heavier, "inertia or gains", words, factor)
    yield _heavier(design, heavier)
    yield _scaled_gains(design, fitted_gains(replay, nominal.guess))


def _one_setting(replay: Replay, nominal: Prediction) -> Iterator[_Suspect]:
    guess = nominal.guess
    if not replay.design.move and all(step.is_jump for step in replay.steps):
        ramped = fitted_ramp(replay, guess)
        words = f"a set point ramped at {1 / ramped.guess.ramp_time / RPM:.3g} rpm/s"
        yield _Suspect(ramped, "ramp", f"{words}: give the job that scenario.ramp, or log the ramped set point.")
    for name, gain in {} if PositionPid in replay.design.chain else _GAINS.items():
        if given := getattr(guess.gains, name):
            changed = fitted_gain(replay, guess, name)
            factor = getattr(changed.guess.gains, name) / given
            words = f"{gain} {factor:.2g} times this one: check what the drive has loaded."
            yield _Suspect(changed, "gains", words, factor)


def wrong_unit(replay: Replay, nominal: Prediction) -> Cause | None:
    """Tries the log in other units, as far as the drive could have run so."""
    design, fastest = replay.design, max(max(abs(step.before), abs(step.after)) for step in replay.steps)
    top_speed = design.plant.speed_bound
    longest = max(step.held_until - step.earliest for step in replay.steps)
    found = []
    for factor, words in _mix_ups(design).items():
        size = max(step.size for step in replay.steps) / factor
        if (not design.move and fastest / factor > top_speed) or replay.expected.travel_time(size) > longest:
            continue
        log = replay.log.scaled(1 / factor)
        if not (steps := steps_in(log, replay.expected)) or not (
            steps := steps_that_fit(steps, design.drive.sample_time)
        ):
            continue
        if not (other := Replay(log, steps, replay.expected)).steps:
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
    replay, near = judge.replay, list[_Suspect]()

    def first_that_fits(suspects: Iterator[_Suspect]) -> Cause | None:
        for suspect in suspects:
            if _current_fits(replay, suspect.prediction):
                if judge.fits(suspect.prediction):
                    return suspect.cause("The log fits")
                near.append(suspect)
        return None

    if found := (
        first_that_fits(_other_entries(judge, nominal, entries))
        or first_that_fits(_inertia_or_gains(judge, nominal))
        or wrong_unit(replay, nominal)
        or first_that_fits(_one_setting(replay, nominal))
    ):
        return found
    nearest = min(near, key=lambda suspect: suspect.prediction.misfit, default=None)
    if nearest and nearest.prediction.misfit < _MOST_OF_THE_MISFIT * nominal.misfit:
        return nearest.cause("No one cause fits well. The log is nearest to")
    unlogged = " If the set point was no plain step, log it too." * (replay.log.setpoint is None)
    arm = " The arm is taken to start at load.arm_angle: check that first." * bool(replay.design.machine.arm)
    return Cause(
        "",
        "No one change of inertia, gains or units explains it. Check each gain, filter and limit in the drive against "
        f"the job; then look for a changing load, backlash or a resonance.{arm}{unlogged}",
    )
