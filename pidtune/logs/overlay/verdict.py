"""Whether a log bears a prediction out. It does so only if it would have told other gains, or another inertia."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from pidtune.controllers.profile import Profile
from pidtune.logs.overlay import causes
from pidtune.logs.overlay.causes import Cause
from pidtune.logs.overlay.fitting import (
    MOST_GAP,
    OTHER_INERTIA,
    Judge,
    current_ratio,
    fitted_inertia,
    logged_load,
    rise_samples,
    with_steady_load,
)
from pidtune.logs.overlay.replay import Guess, Prediction, Replay
from pidtune.quantities import units
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import METRICS

Verdict = Literal["agrees", "disagrees", "cannot tell"]
_SAME_INERTIA = 1.2
_LEAST_RISE_SAMPLES = 3
_OTHER_GAINS = {0.5: "half these gains", 2.0: "twice these gains"}
_LARGEST_SWING = 0.02  # Rms, of the step.


class Ruling(NamedTuple):
    """`prediction` is the job's own, under the steady load; `cause.text` is the reason for any verdict."""

    verdict: Verdict
    cause: Cause
    prediction: Prediction
    judge: Judge
    notes: tuple[str, ...] = ()


def _nominal(replay: Replay, entry: Entry) -> Prediction:
    """With the job's ramp or profile; or without, if the logged set point has its own, or the drive ran none."""
    design, has_paths = replay.design, not all(step.is_jump for step in replay.steps)
    if has_paths and (design.move or not design.stimuli[0].ramp):
        return replay.predict(Guess(entry.gains, is_shaped=False))
    shaped = replay.predict(Guess(entry.gains))
    if shaped.misfit < MOST_GAP or not design.stimuli[0].is_shaped:
        return shaped
    plain = replay.predict(Guess(entry.gains, is_shaped=False))
    if plain.misfit > 1.5 * shaped.misfit:
        return shaped
    # Another inertia or other gains must not pass for a missing ramp.
    with_it, without = (fitted_inertia(replay, each.guess).misfit for each in (shaped, plain))
    return plain if without < with_it / 2 else shaped


def _too_fast(replay: Replay) -> str:
    design, fastest = replay.design, max(max(abs(step.before), abs(step.after)) for step in replay.steps)
    top_speed = design.plant.speed_bound
    if design.move or fastest < 1.3 * top_speed:
        return ""
    speeds = [units.show(speed, units.SPEED) for speed in (fastest, top_speed)]
    return "The log reaches {}, but this drive only {}: check the speed's unit, and the job's flux.".format(*speeds)


def _too_slow(replay: Replay, prediction: Prediction) -> str:
    """A model that is out of voltage throughout has no rise to sample, and that is not the log's fault."""
    design, slowest = replay.design, min(min(abs(step.before), abs(step.after)) for step in replay.steps)
    is_out_of_reach = not design.move and slowest > design.plant.speed_bound
    if is_out_of_reach or (samples := max(map(rise_samples, prediction.responses))) >= _LEAST_RISE_SAMPLES:
        return ""
    period, needed = (METRICS["rise_time"].show(each) for each in (replay.log.period, replay.expected.reach_time / 8))
    return f"With a sample each {period}, only {samples} fall within the rise. Log one each {needed}, or faster."


def _swinging(judge: Judge) -> str:
    for tolerance, step in zip(judge.tolerances, judge.replay.steps, strict=True):
        if tolerance.swing and tolerance.swing[0] > _LARGEST_SWING * step.size + judge.replay.expected.ripple:
            size, hertz = tolerance.swing
            return (
                f"The log keeps swinging, by {100 * size / step.size:.2g}% of the step rms at {hertz:.3g} Hz, and the "
                "model does not. Unless that is ripple from the rotation, the loop is unstable: lower the gains now."
            )
    return ""


def _why_blind(judge: Judge, prediction: Prediction) -> str:
    """What to record instead."""
    pairs = list(zip(judge.tolerances, prediction.responses, strict=True))
    if all(3 * np.median(tolerance.noise) > tolerance.model for tolerance, _ in pairs):
        return "Its noise hides the difference: log a larger step, or at a higher rate."
    if all(response.is_limited.sum() > rise_samples(response) / 2 for _, response in pairs):
        return "The drive is at its limit for most of the rise: log a step small enough to stay under that."
    design = judge.replay.design
    if design.move and design.chain[Profile].command_per_acceleration and design.stimuli[0].is_shaped:
        return "The feed-forward makes the move, and leaves the gains little to do: log a small step with no profile."
    if any(step.end == step.held_until for step in judge.replay.steps):
        return "Hold the set point until the response is over, and log it too."
    return "Log a quicker change of the set point, at a higher rate, with the set point among the columns."


def _rivals(guess: Guess) -> dict[str, Guess]:
    """The drives that a log must rule out, by their words."""
    rivals = {words: replace(guess, gain_factor=factor) for factor, words in _OTHER_GAINS.items()}
    for factor in (OTHER_INERTIA, 1 / OTHER_INERTIA):
        rivals[f"{factor:.2g} times the inertia"] = replace(guess, inertia_factor=factor)
    return rivals


def _wrong_current(replay: Replay, fitting: Prediction) -> Cause | None:
    ratio = abs(current_ratio(replay, fitting) or 1.0)
    if 1 / causes.SAME_CURRENT < ratio < causes.SAME_CURRENT:
        return None
    text = (
        f"The {replay.design.loop.controls} fits, but the current is {ratio:.3g} times the predicted one"
        f"{causes.mix_up_of(replay.design, 1 / ratio)}. Check the units of both columns, and rms against peak amps. "
        "If those are right, the inertia and the gains are both off by that factor."
    )
    return Cause("units", text, ratio)


def _is_near_enough(prediction: Prediction) -> bool:
    return 1 / _SAME_INERTIA < prediction.guess.inertia_factor < _SAME_INERTIA


def _at_its_best(judge: Judge, rival: Guess, fitting: Prediction) -> Prediction:
    """Under a load of its own, where the log does not show the load and that could make up for the difference."""
    replay, prediction = judge.replay, judge.replay.predict(rival)
    may_matter = replay.design.move or any(
        response.step.before * response.step.after <= 0 or response.is_limited.any() for response in fitting.responses
    )
    if not may_matter or logged_load(replay, fitting) is not None:
        return prediction
    loaded = with_steady_load(judge, replay.predict(replace(rival, load=0.0)))
    return min(prediction, loaded, key=lambda each: each.misfit)


def _of_a_fit(judge: Judge, nominal: Prediction, fitting: Prediction, entries: Sequence[Entry]) -> Ruling:
    replay = judge.replay
    if cause := _wrong_current(replay, fitting):
        return Ruling("disagrees", cause, nominal, judge)
    for words, guess in _rivals(fitting.guess).items():
        if judge.prefers(rival := _at_its_best(judge, guess, fitting), fitting) and judge.fits(rival):
            kind = "gains" if words in _OTHER_GAINS.values() else "inertia"
            return Ruling("disagrees", Cause(kind, f"It lies near, but far nearer with {words}."), nominal, judge)
        if not judge.prefers(fitting, rival):
            reason = f"It fits the prediction, but {words} would fit too. {_why_blind(judge, fitting)}"
            return Ruling("cannot tell", Cause("", reason), nominal, judge)
    today = next((entry for entry in entries if entry.name == EXISTING), None)
    notes: tuple[str, ...] = ()
    if today and not causes.are_alike(today.gains, fitting.guess.gains):
        as_before = replay.predict(replace(fitting.guess, gains=today.gains))
        if judge.fits(as_before) and as_before.misfit < fitting.misfit:
            reason = f'It fits the prediction, but the gains "{today.label}" fit better. {_why_blind(judge, fitting)}'
            return Ruling("cannot tell", Cause("", reason), nominal, judge)
        if not judge.prefers(fitting, as_before):
            notes = (f'The gains "{today.label}" would have given nearly the same log.',)
    factor = fitting.guess.inertia_factor
    reason = "" if factor == 1 else f"{factor:.3g} times the job's inertia accounts for the gap, which is near enough."
    return Ruling("agrees", Cause("", reason), nominal, judge, notes)


def ruling_on(replay: Replay, entry: Entry, entries: Sequence[Entry]) -> Ruling:
    """`entries` are the result's, any of which the drive might have run by mistake."""
    nominal = _nominal(replay, entry)
    judge = Judge(replay, nominal)
    if cause := causes.wrong_setpoint_unit(replay):
        return Ruling("disagrees", cause, nominal, judge)
    if reason := _too_fast(replay):
        return Ruling("disagrees", causes.wrong_unit(replay, nominal) or Cause("units", reason), nominal, judge)
    if reason := _swinging(judge):
        return Ruling("disagrees", Cause("oscillation", reason), nominal, judge)
    if reason := _too_slow(replay, nominal):
        return Ruling("cannot tell", Cause("", reason), nominal, judge)
    is_load_known = logged_load(replay, nominal) is not None
    if is_load_known:
        nominal = with_steady_load(judge, nominal)
    if judge.fits(nominal):
        return _of_a_fit(judge, nominal, nominal, entries)
    heavier = fitted_inertia(replay, nominal.guess)
    if not is_load_known:
        loaded = with_steady_load(judge, nominal)
        # A load that is only guessed at must not hide an inertia that fits better.
        if judge.fits(loaded) and (loaded.misfit <= heavier.misfit or _is_near_enough(heavier)):
            return _of_a_fit(judge, loaded, loaded, entries)
        if not judge.fits(heavier) and heavier.misfit < nominal.misfit / 2:
            both = fitted_inertia(replay, replace(with_steady_load(judge, heavier).guess, inertia_factor=1.0))
            if judge.fits(both):
                nominal, heavier = replay.predict(replace(both.guess, inertia_factor=1.0)), both
    if judge.fits(heavier) and _is_near_enough(heavier):
        return _of_a_fit(judge, nominal, heavier, entries)
    cause = causes.likely_cause(judge, nominal, entries)
    if cause.kind == "ramp" and replay.log.setpoint is None:  # That may be just what the drive was told.
        return Ruling("cannot tell", Cause("", cause.text), nominal, judge)
    return Ruling("disagrees", cause, nominal, judge)
