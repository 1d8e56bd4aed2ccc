"""A speed that stays uneven: whether other gains would do better, the cause, and what would cure it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.sensor import Sensor
from pidtune.design import Design
from pidtune.findings.finding import Finding, Part, part, warning
from pidtune.gains import Candidates
from pidtune.search.entries import Entry, ripples
from pidtune.search.searchers import Searcher
from pidtune.search.space import Space
from pidtune.search.strategy import Aim, search_again
from pidtune.simulation.assessment import INFEASIBLE, screened_rank
from pidtune.simulation.kernel.setup import Setup
from pidtune.simulation.problem import Problem, problem_of
from pidtune.simulation.readout import Run
from pidtune.simulation.runs import ripple_setup, with_machine

_POPULATION, _EVALUATIONS = 32, 320
_NOTABLY_SMOOTHER = 0.6  # A factor.


def _without_each_cause(design: Design, setup: Setup) -> dict[str, Setup]:
    machine, sensor, found = setup.motor, setup.chain[Sensor], {}
    if machine.cogging:
        found["cogging"] = with_machine(setup, replace(machine, cogging=()))
    if machine.breakaway_excess:
        found["breakaway"] = with_machine(setup, replace(machine, breakaway_excess=0.0))
    if sensor.resolution:
        found["steps"] = replace(setup, chain=setup.chain.with_ideal_sensor(Sensor(sensor.sample_time)))
    if sensor.has_flaws:
        found["halls" if design.drive.has_halls else "flaws"] = replace(
            setup, chain=setup.chain.with_block(sensor.flawless)
        )
    return found


def _main_cause(design: Design, setup: Setup, candidate: Candidates, ripple: float) -> Part:
    left = {
        cause: float(Run(each, each.chain.tuned(candidate)).ripple_metrics()["speed_ripple"][0])
        for cause, each in _without_each_cause(design, setup).items()
    }
    # An ideal sensor has no flaws either, so the last that does about as well as any is the narrowest cause.
    enough = min(left.values()) + 0.2 * (ripple - min(left.values()))
    cause = next((cause for cause in reversed(left) if left[cause] <= enough), next(iter(left)))
    if left[cause] > _NOTABLY_SMOOTHER * ripple:
        return part("no-one-cause", causes=list(left))
    return part("one-cause", cause=cause, without=left[cause])


def _least_ripple(design: Design, setup: Setup) -> float:
    """What a search for the smoothest run finds, within the limits on robustness and noise."""
    kept = {name: bound for name, bound in design.limits.items() if name not in ("speed_ripple", "final_error")}

    def roughness(problem: Problem, candidates: Candidates, _: object) -> Floats:
        values = screened_rank(replace(problem, limits=kept), candidates)
        if (is_sound := values < INFEASIBLE).any():
            run = Run(setup, setup.chain.tuned(candidates[is_sound]))
            # A rotor that sticks is smooth too, so what it lacks of the set speed counts.
            values[is_sound] = np.fmin(np.maximum(run.ripple_metrics()["speed_ripple"], run.final_error), INFEASIBLE)
        return values

    searcher = Searcher("de", Space(design), seed=design.search.seed, population=_POPULATION, evaluations=_EVALUATIONS)
    return search_again(Aim(design, [searcher], objective=roughness)).optimizer.best_value


def lasting_ripple(design: Design, entry: Entry) -> Iterator[Finding]:
    if not entry.metrics["stable"] or not ripples(design, entry.metrics):
        return
    cases, ripple = problem_of(design).cases, entry.metrics["speed_ripple"]
    roughest = next((case for case in cases if case.name == entry.worst_case.get("speed_ripple")), cases[0])
    setup = ripple_setup(roughest.whole)
    least = min(float(_least_ripple(design, setup)), ripple)
    others = part("smoother-gains", least=least, limit=1.2 * least)
    if least >= _NOTABLY_SMOOTHER * ripple:
        others = part("no-smoother-gains", least=least)
    cause = _main_cause(design, setup, design.candidate(entry.gains), ripple)
    yield warning("speed-ripples", "limits.max_speed_ripple", ripple=ripple, others=others, cause=cause)
