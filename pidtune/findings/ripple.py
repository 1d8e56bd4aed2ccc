"""Findings on lasting speed ripple or hunting: the cause, the remedy, and whether other gains would do better."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.estimator import Estimator
from pidtune.controllers.sensor import Sensor
from pidtune.design import Design
from pidtune.findings.axis import chatters
from pidtune.findings.finding import Finding, Part, part, warning
from pidtune.gains import Candidates
from pidtune.search.entries import Entry, hunts, is_hunting, ripples
from pidtune.search.searchers import Searcher
from pidtune.search.space import Space
from pidtune.search.strategy import Aim, search_again
from pidtune.simulation.assessment import INFEASIBLE, screened_rank
from pidtune.simulation.hold import held, hold, over_whole_cycles, real_runs, unrest_in
from pidtune.simulation.kernel.setup import Setup
from pidtune.simulation.problem import PreparedCase, Problem, problem_of
from pidtune.simulation.readout import Run
from pidtune.simulation.runs import with_machine, without_arm

_POPULATION, _EVALUATIONS = 32, 320
_AT_THE_LIMIT = 1.02  # A factor.
_NOTABLY_SMOOTHER = 0.6  # A factor.
_NOTABLE_BIAS = 0.5  # %


def _without_each_cause(design: Design, setup: Setup) -> dict[str, Setup]:
    machine, sensor, found = setup.motor, setup.chain[Sensor], {}
    if machine.cogging:
        found["cogging"] = with_machine(setup, replace(machine, cogging=()))
    if machine.breakaway_excess:
        found["breakaway"] = with_machine(setup, replace(machine, breakaway_excess=0.0))
    elif machine.coulomb_friction and setup.timeline.is_move:
        found["friction"] = with_machine(setup, replace(machine, coulomb_friction=0.0))
    if machine.backlash:
        found["play"] = with_machine(setup, replace(machine, backlash=0.0))
    if machine.arm and not setup.timeline.is_move:
        found["arm"] = without_arm(setup)
    if sensor.resolution:
        found["steps"] = replace(setup, chain=setup.chain.with_ideal_sensor(Sensor(sensor.sample_time)))
    if sensor.has_flaws:
        found["halls" if design.drive.has_halls else "flaws"] = replace(
            setup, chain=setup.chain.with_block(sensor.flawless)
        )
    if (estimator := setup.chain[Estimator]).awaited_count:
        found["waiting"] = replace(setup, chain=setup.chain.with_block(replace(estimator, awaited_count=0.0)))
    return found


def _main_cause(design: Design, case: PreparedCase, candidate: Candidates) -> Part | None:
    """Return the main cause of the ripple, or None if the job has no source of ripple and the loop itself rings."""
    by_run = {setup: unrest_in(case, setup, candidate) for setup in real_runs(case)}
    setup, ripple = max(by_run.items(), key=lambda pair: pair[1])
    if not (
        left := {cause: unrest_in(case, each, candidate) for cause, each in _without_each_cause(design, setup).items()}
    ):
        return None
    # An ideal sensor also has no errors, so the narrowest cause is the last one whose removal is about as good as any.
    enough = min(left.values()) + 0.2 * (ripple - min(left.values()))
    cause = next((cause for cause in reversed(left) if left[cause] <= enough), next(iter(left)))
    if left[cause] > _NOTABLY_SMOOTHER * ripple:
        return part("no-one-cause", causes=list(left))
    return part("one-cause", cause=cause, without=left[cause], metric=design.loop.unrest_metric)


def _least_ripple(design: Design, setup: Setup) -> float:
    """Return the least speed ripple that a search finds within the limits on robustness and noise."""
    kept = {name: bound for name, bound in design.limits.items() if name not in ("speed_ripple", "final_error")}

    def roughness(problem: Problem, candidates: Candidates, _: object) -> Floats:
        values = screened_rank(replace(problem, limits=kept), candidates)
        if (is_sound := values < INFEASIBLE).any():
            run = Run(setup, setup.chain.tuned(candidates[is_sound]))
            # A stuck rotor has no ripple either, so the error from the set speed also counts.
            values[is_sound] = np.fmin(np.maximum(run.ripple_metrics()["speed_ripple"], run.final_error), INFEASIBLE)
        return values

    searcher = Searcher("de", Space(design), seed=design.search.seed, population=_POPULATION, evaluations=_EVALUATIONS)
    return search_again(Aim(design, [searcher], objective=roughness)).optimizer.best_value


def _worst_case(design: Design, entry: Entry, metric: str) -> PreparedCase:
    cases = problem_of(design).cases
    return next((case for case in cases if case.name == entry.worst_case.get(metric)), cases[0])


def _smoother_gains(design: Design, case: PreparedCase, ripple: float) -> Part:
    least = min(float(_least_ripple(design, over_whole_cycles(case.whole))), ripple)
    if least >= _NOTABLY_SMOOTHER * ripple:
        return part("no-smoother-gains", least=least)
    return part("smoother-gains", least=least, limit=1.2 * least)


def speed_bias(design: Design, entry: Entry) -> float | None:
    """Return how much too fast the motor runs, in %, if the cause is an estimator that waits for a count."""
    if design.move or not design.chain[Estimator].awaited_count or not entry.metrics["stable"]:
        return None
    if (entry.metrics["final_error"] or 0) <= (least := design.limits.get("final_error", _NOTABLE_BIAS)):
        return None
    case = _worst_case(design, entry, "final_error")
    tuned = case.whole.chain.tuned(design.candidate(entry.gains))
    runs = case.whole, _without_each_cause(design, case.whole)["waiting"]
    error, without = (100 * float(hold(held(case, setup), tuned).later.error[0]) for setup in runs)
    return error if abs(error) > least and abs(without) < _NOTABLY_SMOOTHER * abs(error) else None


@np.errstate(all="ignore")
def lasting_unrest(design: Design, entry: Entry, *, was_searched: bool = False) -> Iterator[Finding]:
    """Warn of bias, chatter, hunting and ripple. If `was_searched`, a further search looks for smoother gains."""
    if not entry.metrics["stable"]:
        return
    if bias := speed_bias(design, entry):
        yield warning("estimate-is-biased", "drive.firmware_version", error=abs(bias), is_slow=bias < 0)
    # Sensor noise alone may take gains that are at the ripple limit slightly over it in the long hold.
    if chatters(design, entry, _AT_THE_LIMIT if entry.feasible else 1.0):
        yield warning("chatters", "load.backlash", chatter=entry.metrics["chatter"])
    metric, candidate = design.loop.unrest_metric, design.candidate(entry.gains)
    case, size = _worst_case(design, entry, metric), entry.metrics[metric]
    is_off = "final_error" in entry.missed and is_hunting(design, entry.metrics)
    if design.move and (is_off or hunts(design, entry.metrics)):
        yield warning("hunts", "limits.max_hunting", hunting=size, cause=_main_cause(design, case, candidate))
    elif not design.move and (is_off or ripples(design, entry.metrics)):
        others = _smoother_gains(design, case, size) if was_searched else None
        cause = _main_cause(design, case, candidate)
        yield warning("speed-ripples", "limits.max_speed_ripple", ripple=size, others=others, cause=cause)
