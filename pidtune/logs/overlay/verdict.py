"""The verdict on a log: whether the fitted drive is the job's, and whether the gains keep their margins on it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from pidtune.analysis.position_loop import linear_loop
from pidtune.analysis.resonance import FRAGILE_PEAK, USUAL_PEAK
from pidtune.controllers.profile import Profile
from pidtune.logs.overlay import causes
from pidtune.logs.overlay.causes import NEAR_ENOUGH, Cause, is_near, loop_gain
from pidtune.logs.overlay.courses import Guess
from pidtune.logs.overlay.fitting import Fit, Fitter, Interval
from pidtune.logs.overlay.replay import Replay
from pidtune.logs.overlay.suspects import (
    aligned,
    as_the_job_has_it,
    best_fit,
    first_fitter,
    is_plainly_better,
    with_gains_times,
)
from pidtune.quantities import units
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import METRICS, ROOM_IN_THE_PLAY
from pidtune.tuning.step_test import SAMPLES_IN_A_RISE
from plant_models.linear import OperatingPoint

Verdict = Literal["agrees", "disagrees", "cannot tell"]
MUST_RULE_OUT = 1.7  # To agree, a log must show that the loop gain is within this factor of the job's.
_ROOM_OVER_THE_PEAK = FRAGILE_PEAK / USUAL_PEAK
_LEAST_RISE_SAMPLES, _ENOUGH_RISE_SAMPLES = 2, 4
_MOST_RIPPLE = 0.15  # The rms ripple, as a fraction of the step.
# The unknowns that can mimic different gains, each with the number of prior spreads beyond which it does.
_STAND_INS = (
    ("friction", 8, "far more viscous friction than the job has"),
    ("smoothing", 4, "a heavy filter in the logger"),
)
_AMBIGUOUS = "Other gains or another inertia would fit the log too."
# A cause that fits only roughly is named if it leaves less than this fraction of the misfit.
_MOST_OF_THE_MISFIT = 0.33


class Margins(NamedTuple):
    """Sensitivity peaks, which are infinite for an unstable loop."""

    fitted: float  # On the drive that fits the log.
    predicted: float  # On the job's drive.
    in_the_play: float = 0.0  # On the rotor without its load, if the log shows backlash.

    @property
    def are_kept_in_contact(self) -> bool:
        return self.fitted <= max(_ROOM_OVER_THE_PEAK * self.predicted, USUAL_PEAK)

    @property
    def are_kept(self) -> bool:
        return self.are_kept_in_contact and self.in_the_play <= ROOM_IN_THE_PLAY * FRAGILE_PEAK


class Ruling(NamedTuple):
    """A verdict with its evidence.

    The main cause comes first in `causes`, and a cause with no kind is only an explanation. A field is None if the log
    cannot show it.
    """

    verdict: Verdict
    causes: tuple[Cause, ...]
    fit: Fit  # The best-fitting drive that was found.
    margins: Margins | None = None
    loop_gain: Interval | None = None
    notes: tuple[str, ...] = ()


def _peak(replay: Replay, guess: Guess, *, is_bare: bool = False) -> float:
    """Return the sensitivity peak at the log's highest speed, or at rest in a position job."""
    design, corner = replay.design, guess.corner(replay.design)
    speed = 0.0 if design.move else replay.furthest_level
    speed, machine = min(speed, design.plant.top_speed), replace(corner.plant.motor, breakaway_excess=0.0)
    machine = machine.bare(machine.motor_inertia) if is_bare else machine
    loop = linear_loop(corner.chain, machine, speed or design.usual_speeds[0], OperatingPoint(speed))
    check = loop.check(guess.candidate(design))
    peaks = (float(check[name][0]) for name in ("max_sensitivity", "position_sensitivity") if name in check)
    return max(peaks) if check["stable"][0] else math.inf


def _margins(fit: Fit, nominal: Guess) -> Margins:
    """Return the sensitivity peaks of the fitted drive and the job's.

    If the log shows backlash that the job lacks, the gear's stiffness is only assumed. Both extremes are therefore
    judged: with the teeth in contact, and with them apart.
    """
    replay, guess = fit.problem.replay, fit.guess
    margins = Margins(_peak(replay, replace(guess, backlash=0.0, damping=1.0)), _peak(replay, nominal))
    has_play = any(each.kind == "backlash" for each in causes.of_the_mechanics(fit))
    if has_play and not replay.design.machine.backlash:  # Otherwise the gains were tuned for the backlash.
        return margins._replace(in_the_play=_peak(replay, guess, is_bare=True))
    return margins


def _too_fast(replay: Replay) -> str:
    design, fastest = replay.design, replay.furthest_level
    top_speed = design.plant.speed_bound
    if design.move or fastest < 1.3 * top_speed:
        return ""
    speeds = [units.show(speed, units.SPEED) for speed in (fastest, top_speed)]
    return "The log reaches {}, but this drive can reach only {}: check the speed's unit, and the job's flux.".format(
        *speeds
    )


def _too_much_ripple(replay: Replay) -> str:
    step = min(replay.steps, key=lambda each: each.ripple / each.size)
    if step.ripple < _MOST_RIPPLE * step.size:
        return ""
    return (
        f"The output keeps oscillating by {100 * step.ripple / step.size:.0f}% of the step (rms). The cause may be "
        "cogging, an oscillating load, hunting, or a loop at the edge of stability. Log a larger step, or at another "
        "speed. If the oscillation grows with the gains, lower them."
    )


def _rises(fit: Fit) -> list[np.ndarray]:
    """Return, for each step, the samples in which the fitted drive is between 10% and 90% of its excursion."""
    replay = fit.problem.replay
    output, found = replay.output(fit.guess, fit.reading, replay.every_sample), []
    for number, step in enumerate(replay.steps):
        own = np.flatnonzero(replay.every_sample.step == number)
        moved = np.maximum.accumulate(np.abs(output[own] - output[own[0]])) / step.size
        found.append(own[(moved > 0.1 * min(moved[-1], 1)) & (moved < 0.9 * min(moved[-1], 1))])
    return found


def _why_blind(fit: Fit) -> str:
    """Explain why the log is inconclusive, and say what to record instead."""
    replay, design, rises = fit.problem.replay, fit.problem.replay.design, _rises(fit)
    if (samples := max(map(len, rises))) < _ENOUGH_RISE_SAMPLES:
        needed = min(replay.expected.reach_time / SAMPLES_IN_A_RISE, replay.log.period / 2)
        period, less = (METRICS["rise_time"].show(each) for each in (replay.log.period, needed))
        return (
            f"With a sample every {period}, only {samples} fall within the rise. Log a sample every {less}, or faster."
        )
    command = np.abs(replay.read(fit.guess, "command", fit.reading, replay.every_sample))
    if all(2 * (command[rise] > 0.99 * fit.guess.limit * design.drive.max_command).sum() > len(rise) for rise in rises):
        return "The drive is at its limit for most of the rise: log a step that is small enough to avoid saturation."
    is_profiled = design.stimuli[0].is_shaped and (fit.guess.is_shaped or not replay.are_jumps)
    if design.move and design.chain[Profile].command_per_acceleration and is_profiled:
        return "The feed-forward makes the move, and leaves the gains little to do: log a small step with no profile."
    if samples * replay.log.period > 3 * replay.expected.reach_time:
        return "The set point changes too gently to reveal the gains: log a step."
    if all(3 * np.median(each.noise) > each.model / 2 for each in fit.problem.scatter.tolerances):
        return "The log's noise hides the difference: log a larger step, or at a higher rate."
    if any(step.end == step.held_until for step in replay.steps):
        return "Hold the set point until the response is over, and log the set point and the current too."
    return "Log several larger steps, at a higher rate, with the set point and the current among the columns."


def _misfit(fit: Fit, guess: Guess) -> float:
    replay = fit.problem.replay
    return float(np.abs(replay.output(guess, fit.reading, replay.points) - replay.points.output).mean())


def _faults(fitter: Fitter, fit: Fit) -> tuple[Fit, list[Cause]]:
    """Return the best fit, and the ways in which its settings, inertia or logged current differ from the job's."""
    if not loop_gain(fit).is_off(NEAR_ENOUGH):
        found = [*causes.wrong_settings(fit)]
        return fit, found or [*filter(None, [causes.wrong_current(fitter, fit)])]
    fit, cause = causes.inertia_or_gains(fitter, fit)
    others = [each for each in causes.wrong_settings(fit) if each.kind != cause.kind]
    return fit, [*others, cause]


def _is_allowed_for(fit: Fit, faults: Sequence[Cause]) -> bool:
    """Return whether the only fault is an inertia that the job's tolerances cover."""
    design = fit.problem.replay.design
    inertias = [corner.plant.motor.inertia / design.machine.inertia for corner in design.corners]
    return [each.kind for each in faults] == ["inertia"] and min(inertias) <= fit.guess.inertia <= max(inertias)


def _of_a_misfit(fitter: Fitter, fit: Fit, nominal: Guess) -> Ruling:
    mechanics, nearest = list(causes.of_the_mechanics(fit)), list[Cause]()
    if not mechanics and (cause := causes.wrong_unit(fitter.replay, nominal)):
        return Ruling("disagrees", (cause,), fit)
    if _misfit(fit, fit.guess) < _MOST_OF_THE_MISFIT * _misfit(fit, as_the_job_has_it(fit.guess)):
        fit, faults = _faults(fitter, fit)
        nearest = [
            each._replace(fitted=()) for each in (*faults, causes.other_lag(fit)) if each and each.kind != "units"
        ]
    if found := (*nearest[:1], *mechanics):
        return Ruling(
            "disagrees", (*found, Cause("", "This explains only part of the gap, so the estimate is rough.")), fit
        )
    return Ruling("disagrees", (causes.unexplained(fitter.replay),), fit)


def _against_today(fitter: Fitter, fit: Fit, entries: Sequence[Entry]) -> tuple[str, ...]:
    today = next((entry for entry in entries if entry.name == EXISTING), None)
    if not today or causes.are_alike(today.gains, fit.guess.gains):
        return ()
    as_before = fitter.as_read(replace(fit.guess, gains=today.gains), fit.reading)
    is_alike = as_before.fits and not is_plainly_better(fit, as_before)
    return (f'The gains "{today.label}" would have given nearly the same log.',) * is_alike


def _shown_margins(fit: Fit, faults: Sequence[Cause], nominal: Guess) -> Margins | None:
    """Return the margins, or None if the log cannot show them.

    Where two drives fit, the worse margins are used. Less evidence is needed to say that a drive with a fault loses its
    margins.
    """
    fits = [fit, *(each.rival for each in faults if each.rival)]
    margins = max((_margins(each, nominal) for each in fits), key=lambda each: (not each.are_kept, each.fitted))
    return margins if loop_gain(fit).margin < math.log(MUST_RULE_OUT) or (faults and not margins.are_kept) else None


def _rules_out_other_gains(fitter: Fitter, fit: Fit) -> bool:
    """Return whether the log rules out gains that are much higher or lower than the intended ones.

    The interval is valid only for small changes, so half and twice the gains are also fitted, unless a plain step
    leaves no doubt.
    """
    gain = loop_gain(fit)
    reach = abs(math.log(gain.value)) + gain.margin
    if not is_near(gain.value) or reach > math.log(MUST_RULE_OUT):
        return False
    if reach < math.log(NEAR_ENOUGH) and fitter.replay.are_jumps:
        return True
    rivals = (with_gains_times(fitter, fit, times) for times in (2.0, 0.5))
    return all(is_plainly_better(fit, each) or not is_near(each.reading.current_scale) for each in rivals)


def _of_a_fit(fitter: Fitter, fit: Fit, nominal: Guess, entries: Sequence[Entry]) -> Ruling:
    fit, faults = _faults(fitter, fit)
    # An output in the wrong unit looks like a different limit and a different current.
    if faults and fit.has("limit") and (unit := causes.wrong_unit(fitter.replay, nominal)):
        if fit.has("current_scale"):
            return Ruling("disagrees", (unit,), fit)
        faults.append(Cause("", f"Or else: {unit.text}"))
    if faults and faults[0].kind == "ramp" and fitter.replay.log.setpoint is None:
        return Ruling("cannot tell", (faults[0]._replace(kind=""),), fit)  # The real set point may have been a ramp.
    mechanics = tuple(causes.of_the_mechanics(fit))

    def untold(reason: str) -> Ruling:
        return Ruling("cannot tell", (Cause("", f"{reason} {_why_blind(fit)}"), *mechanics), fit)

    if max(map(len, _rises(fit))) < _LEAST_RISE_SAMPLES:
        return untold(_AMBIGUOUS)
    margins = _shown_margins(fit, faults, nominal)
    if _is_allowed_for(fit, faults) and margins and margins.are_kept:
        return Ruling(
            "agrees",
            (Cause("", "The job's tolerances cover the difference in inertia."), *mechanics),
            fit,
            margins,
            loop_gain(fit),
        )
    if margins and (lag := causes.other_lag(fit, bears_on_margins=not (faults or margins.are_kept_in_contact))):
        faults.append(lag)
    if faults or (margins and margins.are_kept_in_contact and not margins.are_kept):
        return Ruling("disagrees", (*faults, *mechanics), fit, margins)
    if not margins or not _rules_out_other_gains(fitter, fit):
        return untold(_AMBIGUOUS)
    for name, most_strain, stand_in in _STAND_INS:
        if fit.strains()[name] > most_strain:
            reason = f"It fits only with {stand_in}, which can mimic other gains. {_why_blind(fit)}"
            return Ruling("cannot tell", (Cause("", reason),), fit)  # Any stiction or backlash is doubtful too.
    gain = loop_gain(fit)
    if margins.are_kept:
        return Ruling("agrees", mechanics, fit, margins, gain, _against_today(fitter, fit, entries))
    if abs(math.log(gain.value)) < gain.margin:
        return untold("It rings more than the prediction, but does not show why.")
    fit, cause = causes.inertia_or_gains(fitter, fit)
    return Ruling("disagrees", (cause, *mechanics), fit, margins)


def as_predicted(replay: Replay, entry: Entry) -> Fit:
    """Fit only the logger, for a log that is judged without fitting the drive."""
    nominal = Guess(entry.gains)
    reading = aligned(replay, nominal)
    return first_fitter(replay, nominal, reading).as_read(nominal, reading)


def ruling_on(replay: Replay, entry: Entry, entries: Sequence[Entry]) -> Ruling:
    """Judge a log against the prediction for `entry`.

    `entries` are all the result's entries, any of which the drive might have run by mistake.
    """
    cause = causes.wrong_setpoint_unit(replay)
    if not cause and (reason := _too_fast(replay)):
        cause = causes.wrong_unit(replay, Guess(entry.gains)) or Cause("units", reason)
    if cause:
        return Ruling("disagrees", (cause,), as_predicted(replay, entry))
    if reason := _too_much_ripple(replay):
        return Ruling("cannot tell", (Cause("", reason),), as_predicted(replay, entry))
    fitter, fit = best_fit(replay, entry.gains)
    nominal = Guess(entry.gains, fit.guess.is_shaped)
    ruling = _of_a_fit(fitter, fit, nominal, entries) if fit.fits else _of_a_misfit(fitter, fit, nominal)
    if ruling.verdict == "disagrees" and (other := causes.other_entry(fitter, fit, entries)):
        return Ruling("disagrees", (other[1],), other[0])
    return ruling
