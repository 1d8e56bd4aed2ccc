"""The metrics on which a verdict rests: those of the search, and those of runs that the search does not see.

A search ranks candidates on one short run, with no cogging and no sensor error other than quantisation. Here the
response is read from the run with all those effects, which is the one that is plotted. The steady-state behaviour is
read from the long hold.
"""

from collections.abc import Collection, Mapping

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.block import Tuned
from pidtune.gains import Candidates
from pidtune.simulation.assessment import (
    Metrics,
    beyond_its_droop,
    current_ripple_of_steps,
    metrics_by_case,
    response_metrics,
    worst_metrics,
)
from pidtune.simulation.hold import Hold, can_stick, held, hold, real_holds, turns_an_arm
from pidtune.simulation.kernel.setup import Setup
from pidtune.simulation.kernel.tallies import RECOVERY_BAND
from pidtune.simulation.metrics import (
    BARE_ROTOR,
    EXCESS_ERROR,
    MARGINS,
    METRICS,
    OFF_TARGET,
    ON_THE_WAY,
    PEAKS_OVER_SPEED,
)
from pidtune.simulation.problem import PreparedCase, Problem
from pidtune.simulation.readout import Run

# With all effects on, the command's ripple includes the loop's response to cogging, which is not noise. It therefore
# counts as noise only when it exceeds the limit by this factor.
BUZZ = 1.1
# The margins are computed only if they are limited.
FOR_A_VERDICT = tuple(name for name in METRICS if name not in MARGINS)
# The speed sweep covers the peaks that are left out here, and the job's own run covers the bare rotor.
FOR_ANOTHER_RUN = tuple(name for name in FOR_A_VERDICT if name not in (*PEAKS_OVER_SPEED, ON_THE_WAY, BARE_ROTOR))
BRIEF = 0.25  # The fraction of the usual hold for a run that only affects the advice.
_PAST_THE_HOLD = 1.05  # The factor by which ripple in the run may exceed that in the hold.
# These come from the ripple-free run, because ripple would count as load error or as a start in the wrong direction.
_BENEATH_THE_RIPPLE = ("load_error", "reversal")
_UNSAFE_ANYWHERE = ("current_ripple", "peak_current", *OFF_TARGET)


def _without_flaws(problem: Problem, case: PreparedCase, smooth: Hold) -> Metrics:
    """Return the worst values of the limited metrics in the long hold of the run that the search used."""
    metrics = dict.fromkeys(("final_error", "end_error"), 100 * smooth.error_size)
    if not case.can_ripple:
        return metrics
    of_the_steps = 100 * smooth.command_ripple
    return metrics | current_ripple_of_steps(problem, case, of_the_steps)


def _with_every_flaw(problem: Problem, case: PreparedCase, setup: Setup, real: Hold) -> Metrics:
    """Return the metrics of a hold with all effects on. Speed ripple about the set point is not a final error."""
    metrics = dict.fromkeys(("final_error", "end_error"), 100 * (real.error_size if case.move else real.offset))
    if case.move:
        metrics["hunting"] = real.hunting(can_stick=can_stick(case.whole)) * case.move.travel
    if not case.can_ripple:
        return metrics
    if case.whole.motor.backlash:
        metrics["lost_motion"] = real.whole.lost_motion / case.gear_ratio
    if not case.move:
        metrics["speed_ripple"] = 100 * real.ripple
    if turns_an_arm(setup):
        return metrics
    if case.whole.motor.backlash:
        metrics["chatter"] = 100 * real.chatter
    lasting = 100 * real.lasting_command_ripple
    metrics["simulated_current_ripple"] = lasting if case.has_ripple else 100 * real.command_ripple
    if "current_ripple" in problem.limits:
        metrics["current_ripple"] = lasting * (lasting > BUZZ * problem.limits["current_ripple"])
    return metrics


def _as_plotted(case: PreparedCase, tuned: Tuned, band: Floats) -> Metrics:
    run = Run(case.whole, tuned, details=True, ripple_band=band)
    metrics = response_metrics(case, run, tuned, METRICS)
    return {name: values for name, values in metrics.items() if name not in _BENEATH_THE_RIPPLE} | {
        "ripple_band": 100 * band
    }


def _leaves_its_window(case: PreparedCase, unloaded: Hold) -> np.ndarray:
    return np.maximum(unloaded.whole.highest, -unloaded.whole.lowest) > case.whole.timeline.settling_band


def _scrutinised(problem: Problem, case: PreparedCase, tuned: Tuned, short: Metrics, longer: float) -> Metrics:
    """Return one case's metrics, given the metrics `short` of its short run."""
    by_run = real_holds(case, tuned, longer)
    holds = list(by_run.values())
    smooth = hold(held(case, case.setup, longer), tuned) if case.has_ripple else holds[0]
    real = (_with_every_flaw(problem, case, *each) for each in by_run.items())
    lasting = [_without_flaws(problem, case, smooth), *real]
    for each in lasting if case.allows_droop else ():
        each[EXCESS_ERROR] = each["end_error"] = beyond_its_droop(case, each["final_error"], tuned)
    # The long hold gives better values for these metrics.
    left_out = ("hunting", *(("simulated_current_ripple", "speed_ripple") if case.has_ripple else ()))
    short = {name: values for name, values in short.items() if name not in left_out}
    metrics = worst_metrics([short, *lasting])
    if case.can_ripple:
        band = _PAST_THE_HOLD * np.max([each.later.ripple_band(case.whole.timeline) for each in holds], axis=0)
        plotted = _as_plotted(case, tuned, band := np.nan_to_num(band, posinf=0.0))
        if "dip" in plotted:  # Ripple adds to an error that has only just recovered, so the band is widened.
            is_defeated = np.isinf(plotted["recovery_time"]) & np.isfinite(short["recovery_time"])
            if is_defeated.any():
                plotted = _as_plotted(
                    case, tuned, band + np.where(is_defeated, RECOVERY_BAND * plotted["dip"] / 100, 0)
                )
        metrics |= plotted
    if case.move and (len(holds) > 1 or not case.stimulus.load_torque):
        metrics["settling_time"] = np.where(_leaves_its_window(case, holds[-1]), np.inf, metrics["settling_time"])
    return metrics


@np.errstate(all="ignore")
def scrutinised_by_case(
    problem: Problem, candidates: Candidates, wanted: Collection[str] = METRICS, longer: float = 1.0
) -> list[Metrics]:
    """Return each case's metrics, including its long hold, lengthened by `longer`. An unstable loop is not held."""
    by_case = metrics_by_case(problem, candidates, wanted)
    if not (is_stable := worst_metrics(by_case)["stable"] > 0).any():
        return by_case
    tuned = problem.cases[0].setup.chain.tuned(candidates[is_stable])
    for case, metrics in zip(problem.cases, by_case, strict=True):
        short = {name: np.broadcast_to(values, len(candidates))[is_stable] for name, values in metrics.items()}
        for name, values in _scrutinised(problem, case, tuned, short, longer).items():
            metrics[name] = np.array(np.broadcast_to(metrics.get(name, np.nan), len(candidates)), dtype=float)
            metrics[name][is_stable] = values
    return by_case


def with_checks(problem: Problem, candidates: Candidates, worst: Metrics, limits: Mapping[str, float]) -> Metrics:
    """Return the worst metrics, updated with any unsafe value at a speed in the user's range.

    The speed at which that value occurs is stored under "speed_of.NAME".
    """
    worst = dict(worst)
    for speed, other in problem.checks:
        there = worst_metrics(scrutinised_by_case(other, candidates, FOR_ANOTHER_RUN, BRIEF))
        for name in (name for name in _UNSAFE_ANYWHERE if name in there and name in limits):
            here = worst.get(name, np.full(len(candidates), np.nan))
            is_worse = (there["stable"] > 0) & (there[name] > np.fmax(here, limits[name]))
            worst[name] = np.where(is_worse, there[name], here)
            worst[f"speed_of.{name}"] = np.where(is_worse, speed, worst.get(f"speed_of.{name}", 0.0))
    return worst
