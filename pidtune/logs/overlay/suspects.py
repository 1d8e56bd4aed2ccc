"""The search for the drive that best fits a log.

It starts from the job's drive and fits the usual unknowns. It then tries suspects: further differences from the job,
such as a lower limit or backlash.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.position_p import PositionP
from pidtune.gains import Gains
from pidtune.logs.overlay.courses import Guess
from pidtune.logs.overlay.fitting import GAIN, INERTIA, Fit, Fitter, Unknown, factor
from pidtune.logs.overlay.replay import Curves, Reading, Replay
from pidtune.logs.overlay.scatter import OTHER_INERTIA, Scatter
from pidtune.logs.overlay.signals import smoothed

_STARTS_TRIED = 21
_LEAST_CORRELATION = 0.5
_MOST_SUSPECTS = 2
_ENOUGH_EXPLAINED = 0.4  # As a fraction of the allowed model error.
# How far a better fit must lower the cost: absolutely, as a fraction of the cost beyond the noise, and as a fraction of
# the whole cost.
_LEAST_GAIN, _MUST_TAKE_AWAY, _BY_CHANCE = 10.0, 0.3, 0.08
_USUAL_INERTIA = INERTIA._replace(spread=0.08)
_USUAL_OFFSET = 0.2  # An inertia whose logarithm is within this distance of the job's counts as the job's.
_PER_OTHER_FAULT = 1.5  # The factor on the cost for each further fault that a fit needs.
_HOPELESS = 10  # As a multiple of the least cost.
_GREAT_STRAIN, _BENT = 3, 6  # In prior spreads.
_STARTS_READ = 3
ONE_GAIN_IS_OFF = {"ki": 1.5, "position_kp": 1.3}  # A single gain counts as wrong beyond these factors.
_PLAYS_TRIED = (0.01, 0.03, 0.07, 0.15, 0.3, 0.6)  # As fractions of the motor's travel in the largest step's rise.
_LEAST_PLAY = 0.004  # As a fraction of the same travel. With less backlash, the assumed shaft would mimic a resonance.
_USUAL_DAMPING = 6.0  # The damping of gear teeth on impact, as a multiple of the safe value that tuning assumes.
# The friction's own rate times the sample time, rad. A faster rate makes the simulation slow.
_QUICKEST_BREAKAWAY = 1.5


class Suspect(NamedTuple):
    """A possible difference from the job: the unknowns that describe it, and the guesses to start fitting from."""

    unknowns: tuple[Unknown, ...]
    starts: list[Guess]


def aligned(replay: Replay, guess: Guess) -> Reading:
    """Return an ideal logger's reading, with each step starting at the time that best fits this drive."""
    points, plain = replay.points, replay.plain_reading
    tried = np.transpose([np.linspace(step.earliest, step.latest, _STARTS_TRIED) for step in replay.steps])
    gaps = [np.abs(replay.output(guess, replace(plain, starts=each), points) - points.output) for each in tried]
    best = np.argmin([np.bincount(points.step, gap) for gap in gaps], axis=0)
    return replace(plain, starts=tried[best, np.arange(len(best))])


def _effect(replay: Replay, guess: Guess, reading: Reading) -> Floats:
    outputs = (replay.output(replace(guess, inertia=each), reading, replay.points) for each in (1.0, OTHER_INERTIA))
    return next(outputs) - next(outputs)


def first_fitter(replay: Replay, guess: Guess, reading: Reading) -> Fitter:
    """Return a fitter that fits the output alone, without the current."""
    scatter = Scatter(replay, replay.curves(guess, reading), _effect(replay, guess, reading), with_current=False)
    return Fitter(replay, scatter, guess)


def _slow_parts(replay: Replay, values: Floats, derivatives: int = 0) -> Floats:
    """Return each step's signal, smoothed and with its mean removed.

    Loggers average the current or miss its peaks, so only its slow part can be relied on.
    """
    parts = []
    for number, block in enumerate(replay.blocks):
        width = max(round(replay.expected.reach_time / (block * replay.log.period)), 3)
        part = smoothed(values[replay.points.step == number], width)
        for _ in range(derivatives):
            part = np.gradient(part)
        parts.append(part - part.mean())
    return np.concatenate(parts)


def current_ratio(replay: Replay, curves: Curves) -> float | None:
    """Estimate the ratio of the logged current to the model's.

    Return None if the logged current resembles neither the model's current nor the logged acceleration.
    """
    if replay.points.current is None:
        return None
    logged, model = (_slow_parts(replay, each) for each in (replay.points.current, curves.current))
    acceleration = _slow_parts(replay, replay.points.output, 2 if replay.design.move else 1)
    size, *sizes = (float(np.linalg.norm(each)) for each in (logged, model, acceleration))
    if not size * sizes[0] * sizes[1]:
        return None
    likeness = max(logged @ model / sizes[0], logged @ acceleration / sizes[1], key=abs) / size
    return math.copysign(size / sizes[0], likeness) if abs(likeness) > _LEAST_CORRELATION else None


def _first_fit(replay: Replay, guess: Guess) -> Fit:
    reading = aligned(replay, guess)
    return first_fitter(replay, guess, reading).fit(guess, reading)


def _is_the_jobs(fit: Fit) -> bool:
    """Return whether a fit leaves nothing to explain.

    A wrong inertia still needs explaining, since it may only be mimicking a likelier cause.
    """
    if fit.suspects:
        return fit.is_plain or fit.used(_ENOUGH_EXPLAINED) < 1
    return fit.is_plain and abs(math.log(fit.guess.inertia)) < _USUAL_OFFSET


def _shapings(replay: Replay) -> list[bool]:
    """Return the values of `Guess.is_shaped` to try. A logged path may already be the ramp's or profile's output."""
    if not replay.design.stimuli[0].is_shaped:
        return [replay.are_jumps]
    return [True, False] if replay.are_jumps else [False, True][: 2 - bool(replay.design.move)]


def _usual_fits(replay: Replay, gains: Gains) -> tuple[Fitter, list[Fit]]:
    """Fit the usual unknowns for each way of shaping the set point, until a fit leaves nothing to explain."""
    firsts: list[Fit] = []
    for is_shaped in _shapings(replay):
        firsts.append(_first_fit(replay, Guess(gains, is_shaped)))
        if _is_the_jobs(firsts[-1]):
            firsts = firsts[-1:]
            break
    near = min(firsts, key=lambda each: float(np.abs(each.curves.output - replay.points.output).mean()))
    nominal, curves, ratio = Guess(gains, near.guess.is_shaped), near.curves, current_ratio(replay, near.curves)
    if ratio and ratio < 0:
        replay.reverse_current()
    scale = abs(ratio or 1.0)
    effect = _effect(replay, nominal, near.reading)
    fitter = Fitter(
        replay, Scatter(replay, Curves(curves.output, scale * curves.current), effect, bool(ratio)), nominal
    )
    return fitter, [fitter.fit(each.guess, replace(each.reading, current_scale=scale)) for each in firsts]


def as_the_job_has_it(guess: Guess) -> Guess:
    """Return the job's own drive, keeping only the fitted friction and load."""
    return Guess(
        guess.gains, guess.is_shaped, coulomb_friction=guess.coulomb_friction, friction=guess.friction, load=guess.load
    )


def with_load_as_friction(fit: Fit) -> Guess:
    """Return the fit's guess, with the load counted as friction if the log has stiction and runs only one way.

    Once stiction holds the rotor at rest, such a log cannot tell a steady load from friction.
    """
    replay, guess = fit.problem.replay, fit.guess
    ways = {np.sign(step.after - step.before * bool(replay.design.move)) for step in replay.steps} - {0}
    if len(ways) != 1 or not fit.has("breakaway_excess"):
        return guess
    return replace(guess, load=0.0, coulomb_friction=guess.coulomb_friction + float(ways.pop()) * guess.load)


def _limit(replay: Replay, fit: Fit) -> Iterator[Suspect]:
    drive, plain = replay.design.drive, as_the_job_has_it(fit.guess)
    if drive.command_unit != "A":
        return
    asked = np.abs(replay.read(plain, "command", fit.reading, replay.points)).max() / drive.max_command
    limits = [share * asked for share in (0.7, 0.45, 0.25, 0.12)] + [1.6, 3.0, 10.0] * bool(asked > 0.95)
    if replay.points.current is not None:
        limits.append(np.abs(smoothed(replay.points.current, 1)).max() / drive.max_current)
    yield Suspect(
        (factor("limit", 2.0, 0.005, 30.0),), [replace(plain, limit=max(float(each), 0.01)) for each in limits]
    )


def _speed_limit(replay: Replay, fit: Fit) -> Iterator[Suspect]:
    chain, points = replay.design.chain, replay.points
    if PositionP in chain and math.isfinite(limit := chain[PositionP].speed_limit):
        fastest = float(np.abs(smoothed(np.diff(points.output) / np.diff(points.time), 3)).max()) / limit
        starts = [replace(as_the_job_has_it(fit.guess), speed_limit=times * fastest) for times in (0.8, 1.0, 3.0)]
        yield Suspect((factor("speed_limit", 2.0, fastest / 3, 10 * fastest),), starts)


def _ramp(replay: Replay, fit: Fit) -> Iterator[Suspect]:
    """Suspect a ramp on the set point. The starting rates are based on how long the log's largest step takes."""
    if replay.design.move or not replay.are_jumps:
        return
    log, step = replay.log, replay.largest_step
    time, output = log.time[log.time > step.earliest], log.output[log.time > step.earliest]
    rate = step.size / max(
        float(time[np.argmax(np.abs(output - step.before) > 0.9 * step.size)] - step.middle), log.period
    )
    starts = [replace(as_the_job_has_it(fit.guess), ramp=times * rate) for times in (0.9, 1.2, 2.0)]
    yield Suspect((factor("ramp", 2.0, rate / 5, 10 * rate, rate),), starts)


def _stiction(replay: Replay, fit: Fit) -> Iterator[Suspect]:
    design, points, least_step = replay.design, replay.points, float(replay.sizes.min())
    keeps_turning = all(step.before * step.after > 0 for step in replay.steps)
    if not design.move and keeps_turning and np.abs(points.output).min() > 0.05 * least_step:
        return
    machine, torque = fit.guess.machine(design), design.plant.torque_at(0.0)
    usual = max(machine.coulomb_friction, 0.01 * torque)
    slowest = usual * design.drive.sample_time / (_QUICKEST_BREAKAWAY * machine.motor_inertia)
    speed = max(0.03 * least_step / (replay.expected.reach_time if design.move else 1), 2 * slowest)
    excess = Unknown(
        "breakaway_excess", usual, -design.machine.breakaway_excess, min(15 * usual, torque), is_rough=True
    )
    starts = [
        replace(each, breakaway_excess=times * usual, breakaway_speed=speed)
        for times in (0.3, 0.7, 1.5, 3, 6, 12)
        for each in (fit.guess, as_the_job_has_it(fit.guess))
    ]
    yield Suspect((excess, factor("breakaway_speed", 1.0, slowest, 8 * speed, speed)), starts)


def _backlash(replay: Replay, fit: Fit) -> Iterator[Suspect]:
    design, guess = replay.design, fit.guess
    travel = float(replay.sizes.max()) * (1 if design.move else replay.expected.reach_time)
    unknowns = [
        factor("backlash", 2.0, _LEAST_PLAY * travel, 3 * travel, 0.05 * travel)._replace(is_rough=True),
        Unknown("rubbing_share", 0.3, 0, 0.9, 0.4, is_rough=True),
    ]
    pushed = int(np.sign(replay.steps[0].before)) * (not design.move)
    # A steady load would decide which flank is in contact, so the fitted load is taken as friction.
    friction = guess.coulomb_friction + pushed * guess.load
    start = Guess(guess.gains, guess.is_shaped, coulomb_friction=friction, rubbing_share=0.4)
    if not design.machine.is_elastic:
        known = design.drivetrain.load_inertia / design.machine.inertia
        share, spread = (min(known, 0.95), 0.05) if known > 0.1 else (0.6, 0.3)
        unknowns += [Unknown("load_share", spread, 0.1, 0.97, share), factor("damping", 1.0, 0.5, 20.0, _USUAL_DAMPING)]
        start = replace(start, load_share=share, damping=_USUAL_DAMPING)
    flanks = (pushed,) if pushed else (0, 1, -1)
    starts = [replace(start, backlash=size * travel, flank=each) for size in _PLAYS_TRIED for each in flanks]
    yield Suspect(tuple(unknowns), starts)


def _torque_lag(replay: Replay, fit: Fit) -> Iterator[Suspect]:
    lag = max(replay.design.chain.lag(replay.design.usual_speeds[0]), 0.1 * replay.expected.quick_time)
    starts = [replace(as_the_job_has_it(fit.guess), torque_lag=times * lag) for times in (0.3, 0.8, 2)]
    yield Suspect((Unknown("torque_lag", lag, 0.01 * lag, 10 * lag),), starts)


def _one_gain(replay: Replay, fit: Fit) -> Iterator[Suspect]:
    for name in ONE_GAIN_IS_OFF:
        if getattr(fit.guess.gains, name):
            changes: list[dict[str, Any]] = [{name: times} for times in (0.005, 0.1, 0.4, 2.5)]
            starts = [replace(as_the_job_has_it(fit.guess), **each) for each in changes]
            yield Suspect((factor(name, 2.0, 1e-3, 100.0),), [fit.guess, *starts])


def scaled_gains(fit: Fit) -> Suspect:
    """Suspect the gains in place of the inertia.

    Below the current limit, the two have the same effect on the output.
    """
    guess, times = fit.guess, fit.guess.gain / fit.guess.inertia
    torques: dict[str, Any] = {
        name: times * getattr(guess, name) for name in ("coulomb_friction", "friction", "load", "breakaway_excess")
    }
    starts = [replace(guess, inertia=1.0, gain=times, **torques)]
    starts += [replace(as_the_job_has_it(guess), gain=each) for each in (0.4, 2.5)]
    return Suspect((GAIN._replace(spread=2.0), _USUAL_INERTIA), starts)


def _readings(fitter: Fitter, fit: Fit, guess: Guess) -> Iterator[tuple[Guess, Reading]]:
    """Yield the readings to try with a guess: the fit's and an ideal one, each also with the current rescaled."""
    replay, plain = fitter.replay, aligned(fitter.replay, guess)
    scales = [abs(current_ratio(replay, replay.curves(guess, plain)) or 1.0)] if fit.has("current_scale") else []
    for reading in (fit.reading, plain):
        yield guess, reading
        yield from ((guess, replace(reading, current_scale=scale)) for scale in scales)


def fitted_with(fitter: Fitter, fit: Fit, suspect: Suspect) -> Fit:
    """Fit a suspect, from whichever of its starts lies nearest to the log.

    The fit so far may have distorted the logger and the friction to mimic the suspect, so undistorted starts are tried
    too.
    """
    earlier = {each.name: getattr(fit.guess, each.name) for each in fit.suspects}
    is_bent, tried = max(fit.strains().values()) > _BENT, []
    for start in (replace(guess, **earlier) for guess in suspect.starts):
        unbent = replace(start, coulomb_friction=0.0, friction=0.0, load=0.0)
        guesses = [unbent, replace(start, friction=0.0) if is_bent else start]
        nearest = (each for guess in guesses for each in _readings(fitter, fit, guess))
        tried.append(min(nearest, key=lambda each: fitter.distance(*each)))
    tried.sort(key=lambda each: fitter.distance(*each))
    best = min((fitter.as_read(*each) for each in tried[:_STARTS_READ]), key=lambda each: each.cost)
    return fitter.fit(best.guess, best.reading, (*fit.suspects, *suspect.unknowns))


def is_plainly_better(one: Fit, other: Fit) -> bool:
    beyond_noise = other.cost - min(one.noise_cost, other.noise_cost)
    return other.cost - one.cost > max(_LEAST_GAIN, _MUST_TAKE_AWAY * beyond_noise, _BY_CHANCE * other.cost)


def _unlikeliness(fit: Fit) -> float:
    """Return the cost, penalised for a wrong inertia or current scale that the fit needs beside its suspect."""
    others = (fit.guess.inertia, fit.reading.current_scale)
    return (fit.cost + _LEAST_GAIN) * _PER_OTHER_FAULT ** sum(abs(math.log(each)) > _USUAL_OFFSET for each in others)


def _wants_another_gain(fit: Fit) -> bool:
    names = [name for name in ONE_GAIN_IS_OFF if getattr(fit.guess.gains, name)]
    return any(fit.if_freed(factor(name, 1.0, 0, math.inf)).is_off(ONE_GAIN_IS_OFF[name]) for name in names)


def _suspects(replay: Replay, fit: Fit) -> list[Suspect]:
    """Return the suspects worth trying.

    Most settings are not suspected if the log lies close to the job's drive and needs no large load.
    """
    if _is_the_jobs(fit):
        return [*_one_gain(replay, fit)] if not fit.suspects and _wants_another_gain(fit) else []
    found = [*_stiction(replay, fit), *_backlash(replay, fit), *_one_gain(replay, fit)]
    load = max(fit.strains()[name] for name in ("coulomb_friction", "load"))
    if not (fit.is_close and load < _GREAT_STRAIN and abs(math.log(fit.guess.inertia)) < _USUAL_OFFSET):
        found += [each for kind in (_limit, _speed_limit, _ramp, _torque_lag) for each in kind(replay, fit)]
        found.append(scaled_gains(fit))
    return [each for each in found if not fit.has(each.unknowns[0].name)]


def _with_suspects(fitter: Fitter, fit: Fit) -> Fit:
    """Add suspects one at a time, while the residual is more than noise and a suspect clearly reduces it."""
    for _ in range(_MOST_SUSPECTS):
        tried = (fitted_with(fitter, fit, each) for each in _suspects(fitter.replay, fit))
        if not is_plainly_better(best := min(tried, key=_unlikeliness, default=fit), fit):
            break
        fit = best
    return fit


def best_fit(replay: Replay, gains: Gains) -> tuple[Fitter, Fit]:
    """Return a fitter for this log, and the fit of the likeliest drive."""
    fitter, fits = _usual_fits(replay, gains)
    least = min(map(_unlikeliness, fits))
    fits = [_with_suspects(fitter, fit) for fit in fits if _unlikeliness(fit) < _HOPELESS * least]
    return fitter, min(fits, key=lambda fit: _unlikeliness(fit) * _PER_OTHER_FAULT ** bool(fit.suspects))


def with_gains_times(fitter: Fitter, fit: Fit, times: float) -> Fit:
    """Fit the nearest drive whose gains are `times` the intended ones, and whose inertia is about the job's."""
    held = factor("gain", 0.05, times / 1.1, 1.1 * times, times), INERTIA._replace(low=1 / 1.15, high=1.15)
    plain = replace(fit.guess, gain=times, inertia=1.0, lag=0.0)
    return fitted_with(fitter, fit, Suspect(held, [plain]))
