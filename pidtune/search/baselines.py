"""Classical tuning rules, which serve as baselines for the search."""

import math

import numpy as np

from pidtune.analysis.margins import bode
from pidtune.analysis.resonance import usual_notches
from pidtune.arrays import Floats
from pidtune.controllers.command_filter import filter_lag
from pidtune.design import Design
from pidtune.gains import FILTERS, Candidates, Gains, candidates_from, three_digits
from pidtune.progress import checking_in
from pidtune.search.space import as_held
from pidtune.simulation.assessment import margin_metrics, rank
from pidtune.simulation.metrics import BARE_ROTOR, EXCESS_ERROR, MARGINS, violation
from pidtune.simulation.problem import problem_of
from pidtune.simulation.speed_sweep import peaks_of

ZIEGLER_NICHOLS = "ziegler-nichols"


def _rounded_candidates(
    design: Design, kp: Floats, ki: Floats, kd: Floats | float = 0.0, **others: Floats | float
) -> Candidates:
    gains = {"kp": three_digits(kp), "ki": three_digits(ki), "kd": three_digits(np.asarray(kd))}
    if EXCESS_ERROR in design.limits:
        gains["ki"] = 0 * kp
    if design.move:
        gains |= {name: np.full_like(kp, gain) for name, gain in design.search.fixed_speed_gains.items()}
    return as_held(design, candidates_from({**design.chain.fixed, **others, **gains}, len(kp)))


def _small_lags(design: Design) -> float:
    """Return σ, the sum of the small lags, in seconds. The closed current loop's lag 1/α already covers its delay."""
    lags = design.chain.lags(min(design.usual_speeds))
    return sum(seconds for name, seconds in lags.items() if name != "inverter")


def _spaced_optimum(design: Design, filters: dict[str, float]) -> Candidates:
    problem, motor, limit = problem_of(design), design.machine, design.limits.get("max_sensitivity")
    lag = _small_lags(design) + filter_lag({**problem.chain.fixed, **filters})
    goals = {name: bound for name, bound in design.limits.items() if name in MARGINS}

    def candidates_at(spacings: Floats) -> Candidates:
        kp = motor.inertia / (spacings * motor.torque_constant * lag)
        outer = {name: three_digits(gain) for name, gain in design.loop.textbook_outer_gains(spacings, lag).items()}
        return _rounded_candidates(design, kp, kp / (spacings**2 * lag), **filters, **outer)

    is_held_back = motor.is_elastic or bool(design.chain.reference or goals) or BARE_ROTOR in design.limits
    low, high = design.loop.textbook_spacings(is_held_back, limit is not None)
    # The crossover of the fixed speed loop sets the outer gain.
    if design.move and (kp := design.search.fixed_speed_gains.get("kp")):
        low = high = motor.inertia / (kp * motor.torque_constant * lag)
    if limit is None or low == high:
        return candidates_at(np.array([low]))
    for _ in range(2):  # A coarse sweep is followed by a fine sweep just below its result.
        spacings = np.geomspace(low, high, 64)
        candidates = candidates_at(spacings)
        controllers = problem.cases[0].loop.controllers(candidates)
        loops = [loop for case in problem.cases for loop in (*case.loops, *case.torque_loops)]
        checks = [loop.check_controllers(controllers) for loop in checking_in(loops)]
        peaks = np.max([np.where(check["stable"], check["max_sensitivity"], np.inf) for check in checks], axis=0)
        for stays_stable, peak in (
            case.measured_loop.check(candidates) for case in problem.cases if case.measured_loop
        ):
            peaks = np.maximum(peaks, np.where(stays_stable, peak, np.inf))
        for loop in (loop for case in problem.cases for loop in case.bare_loops):
            peaks = np.maximum(peaks, peaks_of(loop, controllers) * limit / design.limits[BARE_ROTOR])
        for margins in (margin_metrics(case.loop, controllers) for case in problem.cases if goals):
            with np.errstate(all="ignore"):
                missed = sum(violation(name, margins[name], bound) for name, bound in goals.items())
            peaks = np.where(missed, np.maximum(peaks, limit * (1.001 + missed)), peaks)
        chosen = int(np.argmax(peaks <= limit) if (peaks <= limit).any() else peaks.argmin())
        low, high = spacings[max(chosen - 1, 0)], spacings[chosen]
    return candidates[[chosen]]


def symmetric_optimum(design: Design) -> Candidates:
    """Return the PI with Kp = J/(a·Kt·σ) and Ti = a²·σ, at the smallest spacing a that meets the sensitivity limit.

    σ is the sum of the small lags. If the job tunes a notch, one is placed on the resonance, with the best of the usual
    widths and depths. The kind of loop sets the allowed spacings and the outer gains.
    """
    if not (tuned := design.search.tuned_notches):
        return _spaced_optimum(design, {})
    notches = (dict(zip(FILTERS[tuned[0]], each, strict=True)) for each in usual_notches(design.machine, design.chain))
    candidates = np.concatenate([_spaced_optimum(design, notch) for notch in notches])
    return candidates[[rank(problem_of(design), candidates).argmin()]]


def ziegler_nichols(design: Design) -> Candidates | None:
    """Apply the ultimate-gain rule to the nominal linear loop. Return None if no gain makes that loop oscillate."""
    problem = problem_of(design)
    loop = problem.cases[0].loops[-1]  # Use the loop at rest if there is one, since its gain is the highest.
    response = bode(loop, design.candidate(Gains(loop.typical_gain)))
    if math.isnan(response.gain_margin_db):
        return None
    ultimate_gain = np.array([loop.typical_gain * 10 ** (response.gain_margin_db / 20)])
    period = 2 * math.pi / response.phase_crossover
    if not design.search.varies("kd"):
        return _rounded_candidates(design, 0.45 * ultimate_gain, 0.54 * ultimate_gain / period)
    return _rounded_candidates(
        design, 0.6 * ultimate_gain, 1.2 * ultimate_gain / period, 0.075 * ultimate_gain * period
    )


def textbook(design: Design) -> dict[str, Candidates]:
    """Return the baseline that gains are judged against, keyed by its name. There is none without a current loop."""
    if design.drive.loop != "foc":
        return {}
    return {design.loop.textbook: symmetric_optimum(design)}


def baselines(design: Design) -> dict[str, Candidates]:
    """Return the candidate of each rule that applies to the design."""
    applies = design.loop.has_ziegler_nichols and EXCESS_ERROR not in design.limits
    found, classic = textbook(design), ziegler_nichols(design) if applies else None
    return found if classic is None else found | {ZIEGLER_NICHOLS: classic}
