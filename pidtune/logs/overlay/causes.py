"""The causes of a difference between a fitted drive and the job.

Each has its text, and the fitted values that would correct the job.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pidtune.constants import RPM, TURN
from pidtune.controllers.position_p import PositionP
from pidtune.controllers.position_pid import PositionPid, parallel_gains
from pidtune.design import Design
from pidtune.gains import Gains
from pidtune.logs.identification.screening import noise_level
from pidtune.logs.overlay.courses import Guess
from pidtune.logs.overlay.fitting import CURRENT_SCALE, Fit, Fitter, Interval
from pidtune.logs.overlay.replay import Replay, steps_that_fit
from pidtune.logs.overlay.signals import smoothed
from pidtune.logs.overlay.steps import steps_in
from pidtune.logs.overlay.suspects import (
    ONE_GAIN_IS_OFF,
    aligned,
    as_the_job_has_it,
    current_ratio,
    first_fitter,
    fitted_with,
    is_plainly_better,
    scaled_gains,
)
from pidtune.messages import Mention, Message, listed
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded
from pidtune.search.choice import EXISTING
from pidtune.search.entries import Entry

NEAR_ENOUGH = 1.3  # A loop gain or a current within this factor of the job's counts as matching.
_SAME_FACTOR = 1.12
_SAME_GAINS, _AS_GOOD_AS_NONE = 1.1, 0.1
_SAME_LAG = 0.2  # As a fraction of the drive's total lag.
_MOST_ENTRIES = 3
_ROUGH_FIT = 1.5  # As a multiple of the allowed model error.
_ROUGH_CURRENT = 2.5  # In standard deviations. A current that fits worse than this says little about its scale.
_CHECK_THE_DRIVE = "check which settings the drive has loaded."


class Cause(NamedTuple):
    """One reason why a log differs from its prediction.

    `kind` is one of the values that `Overlay.cause` lists. `fitted` names the fields of `Guess` to copy into the job.
    """

    kind: str
    text: str
    factor: float | None = None
    fitted: tuple[str, ...] = ()
    rival: Fit | None = None  # Another drive that fits equally well, if the log cannot tell the two apart.


def _mix_ups(design: Design) -> dict[float, str]:
    """Return the common unit mix-ups in words, keyed by the factor by which each makes a value too large."""
    pairs = {1 / RPM: ("rpm", "rad/s"), TURN: ("rad/s", "turn/s"), 60.0: ("rpm", "turn/s")}
    if design.move:
        pairs = {math.degrees(1): ("degrees", "radians"), TURN: ("radians", "turns"), 360.0: ("degrees", "turns")}
    pairs.setdefault(float(design.machine.pole_pairs), ("electrical units", "mechanical ones"))
    pairs.setdefault(design.drivetrain.gear_ratio, ("the motor's units", "the load's"))
    pairs.pop(1.0, None)
    found = {factor: f"{small} taken for {large}" for factor, (small, large) in pairs.items()}
    return found | {1 / factor: f"{large} taken for {small}" for factor, (small, large) in pairs.items()}


def is_near(factor: float, other: float = 1.0, within: float = NEAR_ENOUGH) -> bool:
    return 1 / within < factor / other < within


def loop_gain(fit: Fit) -> Interval:
    """Return the ratio of the gains to the inertia, relative to the job's.

    Below the current limit, the output depends on the two only through this ratio.
    """
    return fit.interval({"gain": 1, "inertia": -1})


def _mix_up_of(design: Design, factor: float) -> str:
    """Return a clause that names the unit mix-ups which would give this factor, or "" if none would."""
    sizes = {size: words for size, words in _mix_ups(design).items() if not is_near(size, 1, 3)}
    near = [words for size, words in sizes.items() if is_near(factor, size, _SAME_FACTOR)]
    return f", as with {' or '.join(near)}" if near else ""


def are_alike(one: Gains, other: Gains) -> bool:
    pairs = zip(vars(one).values(), vars(other).values(), strict=True)
    return all(a == b or bool(a and b and is_near(a, b, _SAME_GAINS)) for a, b in pairs)


def wrong_setpoint_unit(replay: Replay) -> Cause | None:
    """Detect a loop that settles away from its set point, by a change of sign or by the ratio of two units."""
    if replay.log.setpoint is None:
        return None
    log, step = replay.log, replay.largest_step
    before, after = log.output[log.time <= step.latest], log.output[log.time < step.compared_until]
    if not len(before) or abs(step.after - step.before) < step.size / 2:
        return None
    tail = max((len(after) - len(before)) // 6, 1)
    factor = float(after[-tail:].mean() - before[-tail:].mean()) / (step.after - step.before)
    if factor < -0.5 and after[-tail:].std() < step.size / 4:
        return Cause("units", "The log moves against its set point: one of the two columns has the wrong sign.", factor)
    if factor > 0 and (words := _mix_up_of(replay.design, factor)):
        text = f"The log moves {factor:.3g} times as far as its set point{words}: check the units of both columns."
        return Cause("units", text, factor)
    return None


def wrong_unit(replay: Replay, nominal: Guess) -> Cause | None:
    """Rescale the log by each unit mix-up that leaves a run the drive could make, and report one that fits."""
    design, fastest = replay.design, replay.furthest_level
    longest = max(step.held_until - step.earliest for step in replay.steps)
    found = []
    for factor, words in _mix_ups(design).items():
        is_too_fast = not design.move and fastest / factor > design.plant.speed_bound
        if is_too_fast or replay.expected.travel_time(replay.sizes.max() / factor) > longest:
            continue
        log = replay.log.scaled(1 / factor)
        if not (steps := steps_in(log, replay.expected)):
            continue
        steps = steps_that_fit(steps, design.drive.sample_time)
        if not steps or not (other := Replay(log, steps, replay.expected)).steps:
            continue
        reading = aligned(other, nominal)
        fit = first_fitter(other, nominal, reading).as_read(nominal, reading)
        if fit.used(_ROUGH_FIT) < 1 and is_near(abs(current_ratio(other, fit.curves) or 1.0)):
            text = f"The log fits if its values are {factor:.3g} times what they should be, as with {words}"
            gap = float(np.abs(fit.curves.output - other.points.output).mean() / other.sizes.max())
            found.append((gap, Cause("units", f"{text}: check the column's unit.", factor)))
    found.sort(key=lambda each: each[0])
    if len(found) > 1 and found[1][0] < 2 * found[0][0]:  # Within its limits, a loop responds alike at any scale.
        return Cause("units", "The log fits if its values are in another unit: check the column's unit.")
    return found[0][1] if found else None


def _current_is_off(fit: Fit) -> bool:
    return fit.has("current_scale") and fit.interval({"current_scale": 1}, with_gain=False).is_off(NEAR_ENOUGH)


def wrong_current(fitter: Fitter, fit: Fit) -> Cause | None:
    """Detect a wrongly scaled current, in a fit whose output matches the job's.

    The current's scale is fitted again with a wide prior, so that it is not held near 1.
    """
    if is_near(fit.reading.current_scale, 1, _SAME_FACTOR):
        return None
    fit = fitter.fit(fit.guess, fit.reading, (*fit.suspects, CURRENT_SCALE._replace(spread=2.0)))
    if not _current_is_off(fit) or fit.current_misfit > _ROUGH_CURRENT:
        return None
    design, ratio = fit.problem.replay.design, fit.reading.current_scale * fit.guess.gain
    if is_near(ratio):
        return None
    text = (
        f"The {design.loop.controls} fits, but the current is {ratio:.3g} times the predicted "
        f"current{_mix_up_of(design, 1 / ratio)}. Check the units of both columns, and whether the amps are rms or "
        "peak. If the units are right, the inertia and the gains are both off by that factor."
    )
    return Cause("units", text, ratio)


def other_entry(fitter: Fitter, fit: Fit, entries: Sequence[Entry]) -> tuple[Fit, Cause] | None:
    """Find another entry of the result whose gains fit the log about as well as `fit`, on the job's own machine."""
    tried, plain = [fit.guess.gains], replace(fit.reading, current_scale=1.0)
    for entry in sorted(entries, key=lambda each: (each.name != EXISTING, not each.feasible)):
        if len(tried) > _MOST_ENTRIES or any(are_alike(entry.gains, gains) for gains in tried):
            continue
        tried.append(entry.gains)
        read = fitter.as_read(replace(as_the_job_has_it(fit.guess), gains=entry.gains), plain)
        if read.used(2 * _ROUGH_FIT) > 1:
            continue
        other = fitter.fit(read.guess, read.reading)
        is_the_jobs = is_near(other.guess.inertia, 1, _SAME_FACTOR) and not _current_is_off(other)
        if other.fits and is_the_jobs and not is_plainly_better(fit, other):
            return other, Cause("gains", f'The log fits the gains "{entry.label}" instead: {_CHECK_THE_DRIVE}')
    return None


def _gain_factors(design: Design, guess: Guess) -> dict[str, float]:
    """Return the ratio of each fitted gain to its intended value, keyed by the gain's name in a sentence."""

    def named(gains: Gains) -> dict[str, float]:
        if PositionPid not in design.chain:
            return {"Kp": gains.kp, "Ki": gains.ki, "position gain": gains.position_kp or 0.0}
        values = parallel_gains(vars(gains) | {"position_ki": gains.position_ki or 0.0})
        return dict(zip(("Kp", "Ki", "Kd"), values, strict=True))

    loaded = named(guess.loaded_gains(design))
    return {name: loaded[name] / given for name, given in named(guess.gains).items() if given}


def _gains_in_words(design: Design, guess: Guess) -> tuple[str, float]:
    """Describe how the fitted gains differ from the intended ones. Also return the factor that is furthest from 1."""
    factors = _gain_factors(design, guess)
    if all(is_near(each, guess.gain, _SAME_FACTOR) for each in factors.values()):
        return f"gains {guess.gain:.3g} times the intended ones{_mix_up_of(design, guess.gain)}", guess.gain
    if missing := [f"no {name}" for name, each in factors.items() if not each]:
        return f"gains with {listed(missing)}", 0.0
    furthest = max(factors.values(), key=lambda each: abs(math.log(each)))
    off = {name: each for name, each in factors.items() if each == furthest or not is_near(each)}
    return listed([f"a {name} {each:.2g} times the intended one" for name, each in off.items()]), furthest


def _gains(design: Design, guess: Guess) -> Cause:
    words, factor = _gains_in_words(design, guess)
    return Cause("gains", f"The log fits {words}: {_CHECK_THE_DRIVE}", factor)


def _inertia_in_words(design: Design, factor: float) -> str:
    return f"{factor:.3g} times the job's inertia, which is {factor * design.machine.inertia:.3g} kg·m² at the motor"


def _inertia(design: Design, guess: Guess) -> Cause:
    words = _inertia_in_words(design, guess.inertia)
    text = f"The log fits {words}. A torque constant that is off by the inverse factor would fit too."
    return Cause("inertia", text, guess.inertia, ("inertia",))


def inertia_or_gains(fitter: Fitter, fit: Fit) -> tuple[Fit, Cause]:
    """Decide whether a wrong loop gain is due to the inertia or to the gains.

    A logged current tells the two apart, and so does a response that reaches a limit.
    """
    design = fitter.replay.design
    if fit.has("gain") and not is_near(fit.guess.gain, 1, _SAME_FACTOR):
        return fit, _gains(design, fit.guess)
    other = fitted_with(fitter, fit, scaled_gains(fit))
    may_be_gains = other.fits and is_near(other.guess.inertia) and not _current_is_off(other)
    may_be_inertia = not _current_is_off(fit)
    if fit.has("current_scale") and may_be_gains and may_be_inertia:
        may_be_gains, may_be_inertia = not is_plainly_better(fit, other), not is_plainly_better(other, fit)
    # One wrong gain is likelier than an inertia and another gain that are both wrong by the same factor.
    if may_be_gains and (not may_be_inertia or (fit.has("ki") and is_near(other.guess.gain * other.guess.ki))):
        return other, _gains(design, other.guess)
    if may_be_inertia and not may_be_gains:
        return fit, _inertia(design, fit.guess)
    factor, scale = fit.guess.inertia, fit.reading.current_scale
    if not may_be_inertia:
        text = (
            f"The log fits {_inertia_in_words(design, factor)}, but only if the logged current is {scale:.3g} times "
            "the true current. Check that column's unit. If the unit is right, the gains are off too."
        )
        return fit, Cause("inertia or gains", text, factor)
    text = f"The log fits {_inertia_in_words(design, factor)}. It also fits {_gains_in_words(design, other.guess)[0]}."
    advice = "A larger step" if fit.has("current_scale") else "A log with the current"
    return fit, Cause(
        "inertia or gains",
        f"{text} {advice} would tell which is right. A corrected job assumes that the inertia is the cause.",
        factor,
        ("inertia",),
        other,
    )


def _limit_in_amps(fit: Fit) -> float:
    """Return the drive's current limit, A. A logged current shows the limit directly, whatever the inertia."""
    replay, reading = fit.problem.replay, fit.reading
    if not fit.has("current_scale") or _current_is_off(fit):
        return fit.guess.limit * replay.design.drive.max_current
    return float(np.abs(replay.current(fit.guess, replace(reading, current_smoothing=0.0), replay.every_sample)).max())


def limit_not_in_force(fit: Fit) -> Cause | None:
    """Detect a logged current that has the model's scale, but clearly exceeds the job's limit."""
    replay = fit.problem.replay
    if replay.points.current is None or replay.design.drive.command_unit != "A" or _current_is_off(fit):
        return None
    limit, reached = replay.design.drive.max_current, float(np.abs(smoothed(replay.points.current, 1)).max())
    allowed = NEAR_ENOUGH * max(
        limit, float(np.abs(replay.curves(as_the_job_has_it(fit.guess), fit.reading).current).max())
    )
    if reached < allowed + 3 * noise_level(replay.points.current):
        return None
    text = f"The current reaches {reached:.2g} A, so the limit of {limit:.3g} A is not in force: {_CHECK_THE_DRIVE}"
    return Cause("current limit", text, reached / limit)


def wrong_settings(fit: Fit) -> Iterator[Cause]:
    """Yield a cause for each limit, ramp or single gain that differs from the job's."""
    design, guess = fit.problem.replay.design, fit.guess
    is_limited = fit.has("limit") and fit.interval({"limit": 1}, with_gain=False).is_off(_SAME_FACTOR)
    if fit.has("limit") and guess.limit > 1 and fit.needs(0.6, limit=1.0):  # The true limit may not have been reached.
        text = (
            f"The drive gave more torque than its limit of {design.drive.max_current:.3g} A allows: {_CHECK_THE_DRIVE}"
        )
        yield limit_not_in_force(fit) or Cause("current limit", text)
    elif is_limited and fit.needs(1.0, limit=1.0):
        amps, limit, option = _limit_in_amps(fit), design.drive.max_current, Mention("trial", "--trial-current")
        text = (
            f"The current was limited to about {amps:.2g} A, and not to {limit:.3g} A. If the drive ran a trial "
            "export, "
        )
        yield Cause("current limit", Message(text, "give its current with ", option, "."), amps / limit, ("limit",))
    elif cause := limit_not_in_force(fit):
        yield cause
    if fit.has("speed_limit") and fit.needs(0.5, speed_limit=1.0):
        is_lower = guess.speed_limit < 1
        speed = units.show(guess.speed_limit * design.chain[PositionP].speed_limit, units.SPEED)
        text = f"was held to {speed}, under" if is_lower else "ran faster than"
        fitted = ("speed_limit",) * is_lower  # The log cannot show a limit that was never reached.
        yield Cause("speed limit", f"The motor {text} the job's position.speed_limit.", None, fitted)
    if fit.has("ramp") and fit.needs(0.5, ramp=0.0):
        text = f"The log fits a set point ramped at about {rounded(guess.ramp / RPM, 2):g} rpm/s"
        yield Cause("ramp", f"{text}: set scenario.ramp to that rate, or log the ramped set point.", None, ("ramp",))
    for name, within in ONE_GAIN_IS_OFF.items():
        is_gone = getattr(guess, name) < _AS_GOOD_AS_NONE  # Near zero, the logarithm's interval is unbounded.
        if fit.has(name) and (is_gone or fit.interval({name: 1}).is_off(within)) and fit.needs(0.6, **{name: 1.0}):
            yield _gains(design, guess)
            break


def other_lag(fit: Fit, *, bears_on_margins: bool = False) -> Cause | None:
    """Detect a loop lag that differs significantly from the job's.

    The difference must change the response by more than the allowed model error, or reduce the margins.
    """
    design, lag = fit.problem.replay.design, fit.interval({"lag": 1, "torque_lag": 1})
    if abs(lag.value) < max(lag.margin, _SAME_LAG * design.chain.lag(design.usual_speeds[0])):
        return None
    if not (fit.needs(_ROUGH_FIT, lag=0.0, torque_lag=0.0) or (bears_on_margins and lag.value > 0)):
        return None
    more = f"{1000 * abs(lag.value):.2g} ms {'more' if lag.value > 0 else 'less'}"
    text = f"The loop lags by {more} than the job's does: check the drive's filters and its current loop."
    return Cause("lag", text, None, ("lag",))


def steady_load(fit: Fit) -> Interval:
    """Return the torque that opposes the motion at the end of the largest step, beyond the job's friction, N·m."""
    step = fit.problem.replay.largest_step
    speed = 0.0 if fit.problem.replay.design.move else step.after or step.before
    weights = {
        "coulomb_friction": 1.0,
        "friction": abs(speed),
        "load": float(np.sign(speed or step.after - step.before)),
    }
    return fit.interval(weights)


def of_the_mechanics(fit: Fit) -> Iterator[Cause]:
    """Yield any backlash or stiction that the job lacks. The gains may be right in spite of either."""
    design, guess = fit.problem.replay.design, fit.guess
    is_other_play = fit.has("backlash") and not is_near(design.machine.backlash, guess.backlash, 1.5)
    if is_other_play and fit.needs(0.3, backlash=0.0, rubbing_share=0.0):
        play, reach = guess.backlash / design.drivetrain.gear_ratio, design.drivetrain.reach
        size = f"{1000 * play * reach:.2g} mm" if reach else f"{math.degrees(play):.2g}°"
        text = f"The motor runs free briefly when its torque reverses, as with a backlash of {size} at the load."
        yield Cause("backlash", text, None, ("backlash",))
    if fit.has("breakaway_excess") and guess.breakaway_excess > 0 and fit.needs(0.1, breakaway_excess=0.0):
        more = f"{guess.machine(design).breakaway_excess:.2g} Nm"
        text = (
            f"The motor starts late or stops short, as with stiction: it takes {more} more to start than to keep "
            "turning."
        )
        yield Cause("stiction", text, None, ("breakaway_excess",))


def unexplained(replay: Replay) -> Cause:
    unlogged = " If the set point was not a plain step, log it too." * (replay.log.setpoint is None)
    arm = " The arm is assumed to start at load.arm_angle: check that first." * bool(replay.design.machine.arm)
    return Cause(
        "",
        "No change of the inertia, the gains, the friction or the units explains the log. Check each gain, filter "
        f"and limit in the drive against the job, and then look for a changing load or a resonance.{arm}{unlogged}",
    )
