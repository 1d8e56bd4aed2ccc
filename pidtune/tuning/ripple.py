"""Advice on ripple: gains that are noisier than today's, and an uneven speed that no gains can smooth."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pidtune.controllers.sensor import Sensor
from pidtune.gains import Candidates
from pidtune.job import Job, resolve
from pidtune.search.entries import Entry
from pidtune.search.searchers import Searcher
from pidtune.search.space import Space
from pidtune.search.verdicts import ripples
from pidtune.simulation.assessment import INFEASIBLE, screened_rank
from pidtune.simulation.kernel.constants import Setup
from pidtune.simulation.metrics import METRICS
from pidtune.simulation.problem import PreparedCase, problem_of
from pidtune.simulation.readout import Run
from pidtune.simulation.runs import ripple_setup, with_machine
from pidtune.tuning.result import Advice

_NOTABLY_NOISIER, _AUDIBLE_RIPPLE = 1.25, 0.05  # A factor; and % of the command's limit.
_POPULATION, _EVALUATIONS = 32, 320
_CRAWL = 0.03  # Of the top speed.
_NOTABLY_SMOOTHER = 0.6  # A factor.

_percent = METRICS["speed_ripple"].show


def noisier_than_today(entry: Entry, others: Sequence[Entry]) -> Iterator[Advice]:
    """A warning, if `[compare]` is among the others and puts less noise into the command."""
    today = next((other.metrics["current_ripple"] for other in others if other.name == "compare"), None)
    ours = entry.metrics["current_ripple"]
    if today is not None and ours and ours > max(_NOTABLY_NOISIER * today, _AUDIBLE_RIPPLE):
        yield Advice(
            "warning",
            f"These gains are noisier than today's: the current ripple is {_percent(ours)} of the limit, against "
            f"{_percent(today)}. If the motor buzzes or runs warm today, it will be worse. To be as quiet, set "
            f'limits.max_current_ripple = "{max(today, 0.01):.2g} %".',
        )


def cogging_left_out(job: Job) -> Iterator[Advice]:
    slowest = min((abs(scenario.speed) for scenario in job.scenarios if scenario.speed), default=math.inf)
    if not job.motor.cogging and not job.position.move and slowest < _CRAWL * resolve(job).plant.back_emf_speed:
        text = "At so low a speed, cogging may make it far less even than shown. Give it as motor.cogging."
        yield Advice("note", text)


def _speed_ripple(setup: Setup, candidates: Candidates) -> np.ndarray:
    return Run(setup, setup.chain.tuned(candidates)).ripple_metrics()["speed_ripple"]


def _without_each_cause(job: Job, setup: Setup) -> dict[tuple[str, str], Setup]:
    """By the cause and its cure, in words."""
    machine, sensor, found = setup.motor, setup.chain[Sensor], {}
    if machine.cogging:
        found["cogging", "a cogging table in the drive, or more speed"] = with_machine(
            setup, replace(machine, cogging=())
        )
    if machine.breakaway_excess:
        smooth = with_machine(setup, replace(machine, breakaway_excess=0.0))
        found["the breakaway friction", "more speed, or freer bearings and seals"] = smooth
    if sensor.resolution:
        ideal = replace(setup, chain=setup.chain.with_block(Sensor(sensor.sample_time)))
        found["the sensor's steps", "a finer sensor, or more speed"] = ideal
    if sensor.has_flaws:
        cause, cure = (
            ("the Halls' misplacement", "an encoder")
            if job.sensor.hall
            else ("the sensor's flaws", "a better or calibrated one")
        )
        found[cause, cure] = replace(setup, chain=setup.chain.with_block(sensor.flawless))
    return found


def _main_cause(job: Job, setup: Setup, candidate: Candidates, ripple: float) -> str:
    left = {words: float(_speed_ripple(each, candidate)[0]) for words, each in _without_each_cause(job, setup).items()}
    # An ideal sensor has no flaws either, so the last that does about as well as any is the narrowest cause.
    enough = min(left.values()) + 0.2 * (ripple - min(left.values()))
    (cause, cure), rest = next((item for item in reversed(left.items()) if item[1] <= enough), next(iter(left.items())))
    if rest > _NOTABLY_SMOOTHER * ripple:
        return f"It has no one cause. It would take {'; or '.join(cure for _, cure in left)}."
    return f"The cause is {cause}, without which it is {_percent(rest)}. It would take {cure}."


@np.errstate(all="ignore")
def _least_ripple(job: Job, setup: Setup) -> float:
    """What a search for the smoothest run finds, within the limits on robustness and noise."""
    problem = problem_of(resolve(job))
    kept = {name: bound for name, bound in problem.limits.items() if name not in ("speed_ripple", "final_error")}
    problem, space = replace(problem, limits=kept), Space(resolve(job))
    searcher = Searcher(
        "de", space, seed=job.search.seed, population=_POPULATION, evaluations=_EVALUATIONS, options=None
    )
    while not searcher.optimizer.done:
        candidates = space.candidates(searcher.optimizer.ask())
        values = screened_rank(problem, candidates)
        if (is_sound := values < INFEASIBLE).any():
            run = Run(setup, setup.chain.tuned(candidates[is_sound]))
            # A rotor that sticks is smooth too, so what it lacks of the set speed counts.
            values[is_sound] = np.fmin(np.maximum(run.ripple_metrics()["speed_ripple"], run.final_error), INFEASIBLE)
        searcher.tell(values)
    return searcher.optimizer.best_value


def _roughest_case(job: Job, entry: Entry) -> PreparedCase:
    cases = problem_of(resolve(job)).cases
    return next((case for case in cases if case.name == entry.worst_case.get("speed_ripple")), cases[0])


def lasting_ripple(job: Job, entry: Entry) -> Iterator[Advice]:
    """If the speed ripples: whether other gains would do better, the cause, and what would cure it."""
    if not entry.metrics["stable"] or not ripples(resolve(job), entry.metrics):
        return
    ripple = entry.metrics["speed_ripple"]
    setup = ripple_setup(_roughest_case(job, entry).whole)
    least = min(_least_ripple(job, setup), ripple)
    if least < _NOTABLY_SMOOTHER * ripple:
        setting = f'limits.max_speed_ripple = "{1.2 * least:.2g} %"'
        others = f"Other gains get it down to {_percent(least)}: for those, set {setting}."
    else:
        others = f"No gains can remove that: within the limits, a search for the smoothest found {_percent(least)}."
    cause = _main_cause(job, setup, resolve(job).candidate(entry.gains), ripple)
    yield Advice("warning", f"The speed ripples by {_percent(ripple)} rms. {others} {cause}")
