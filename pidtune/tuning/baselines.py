"""Classical tuning rules, as yardsticks for the search."""

import math

import numpy as np

from pidtune.analysis.margins import bode
from pidtune.analysis.resonance import usual_notches
from pidtune.arrays import Floats
from pidtune.controllers.command_filter import filter_lag
from pidtune.job import Job
from pidtune.job.filters import tuned_notches
from pidtune.job.job import job_chain, job_machine
from pidtune.parameters import FILTERS, Candidates, candidates_from
from pidtune.simulation.assessment import rank
from pidtune.simulation.cases import problem_of
from pidtune.simulation.gains import Gains, as_candidate
from pidtune.simulation.supervision import checking_in
from pidtune.tuning.rounding import holding, three_digits

SYMMETRIC_OPTIMUM, ZIEGLER_NICHOLS = "symmetric-optimum", "ziegler-nichols"
TEXTBOOK_CASCADE = "textbook-cascade"
_TEXTBOOK_SPACING, _CASCADE_SPACING = 2.0, 4.0


def _rounded_candidates(
    job: Job, kp: Floats, ki: Floats, kd: Floats | float = 0.0, **others: Floats | float
) -> Candidates:
    gains = {"kp": three_digits(kp), "ki": three_digits(ki), "kd": three_digits(np.asarray(kd))}
    return holding(job)(candidates_from({**job_chain(job).fixed, **others, **gains}, len(kp)))


def _small_lags(job: Job) -> float:
    """σ, s. The closed current loop's lag is 1/α, whatever the delay inside it."""
    lags = job_chain(job).lags(min(scenario.scale for scenario in job.scenarios))
    return sum(seconds for name, seconds in lags.items() if name != "inverter")


def _spaced_optimum(job: Job, filters: dict[str, float]) -> Candidates:
    problem, motor, limit = problem_of(job), job_machine(job), job.limits.max_sensitivity
    lag = _small_lags(job) + filter_lag({**problem.chain.fixed, **filters})

    def candidates_at(spacings: Floats) -> Candidates:
        kp = motor.inertia / (spacings * motor.torque_constant * lag)
        outer = {"position_kp": three_digits(1 / (4 * spacings * lag))} if job.position.move else {}
        return _rounded_candidates(job, kp, kp / (spacings**2 * lag), **filters, **outer)

    if job.position.move and (limit is None or not motor.is_elastic):
        return candidates_at(np.array([_CASCADE_SPACING]))
    if limit is None:
        return candidates_at(np.array([_TEXTBOOK_SPACING]))
    low, high = _CASCADE_SPACING if job.position.move else 1.05, 1000.0 if motor.is_elastic else 100.0
    for _ in range(2):  # A coarse sweep, then a fine one below what it found.
        spacings = np.geomspace(low, high, 64)
        candidates = candidates_at(spacings)
        controllers = problem.cases[0].loop.controllers(candidates)
        checks = [loop.check_controllers(controllers) for case in checking_in(problem.cases) for loop in case.loops]
        peaks = np.max([np.where(check["stable"], check["max_sensitivity"], np.inf) for check in checks], axis=0)
        for stays_stable, peak in (
            case.measured_loop.check(candidates) for case in problem.cases if case.measured_loop
        ):
            peaks = np.maximum(peaks, np.where(stays_stable, peak, np.inf))
        chosen = int(np.argmax(peaks <= limit) if (peaks <= limit).any() else peaks.argmin())
        low, high = spacings[max(chosen - 1, 0)], spacings[chosen]
    return candidates[[chosen]]


def symmetric_optimum(job: Job) -> Candidates:
    """The PI with Kp = J/(a·Kt·σ) and Ti = a²·σ, at the least spacing a that meets the sensitivity limit.

    σ is the sum of the small lags. If the job tunes a notch, this has one on the resonance, of whichever usual width
    and depth does best. A position job's is the textbook cascade: a is 4, unless an elastic load needs more, and the
    position gain is a quarter of the crossover.
    """
    if not (tuned := tuned_notches(job.controller)):
        return _spaced_optimum(job, {})
    notches = (
        dict(zip(FILTERS[tuned[0]], each, strict=True)) for each in usual_notches(job_machine(job), job_chain(job))
    )
    candidates = np.concatenate([_spaced_optimum(job, notch) for notch in notches])
    return candidates[[rank(problem_of(job), candidates).argmin()]]


def ziegler_nichols(job: Job) -> Candidates | None:
    """The ultimate-gain rule on the nominal linear loop; None if no gain makes that loop oscillate."""
    problem = problem_of(job)
    loop = problem.cases[0].loops[-1]  # At rest, if that differs, since the gain is highest there.
    response = bode(loop, as_candidate(job, Gains(loop.typical_gain)))
    if math.isnan(response.gain_margin_db):
        return None
    ultimate_gain = np.array([loop.typical_gain * 10 ** (response.gain_margin_db / 20)])
    period = 2 * math.pi / response.phase_crossover
    if job.controller.terms == "pi":
        return _rounded_candidates(job, 0.45 * ultimate_gain, 0.54 * ultimate_gain / period)
    return _rounded_candidates(job, 0.6 * ultimate_gain, 1.2 * ultimate_gain / period, 0.075 * ultimate_gain * period)


def textbook(job: Job) -> dict[str, Candidates]:
    """The one that gains are judged against, by its name; none without a current loop."""
    if job.drive.loop != "foc":
        return {}
    return {TEXTBOOK_CASCADE if job.position.move else SYMMETRIC_OPTIMUM: symmetric_optimum(job)}


def baselines(job: Job) -> dict[str, Candidates]:
    """The candidate of each rule that applies to the job."""
    found, classic = textbook(job), None if job.position.move else ziegler_nichols(job)
    return found if classic is None else found | {ZIEGLER_NICHOLS: classic}
