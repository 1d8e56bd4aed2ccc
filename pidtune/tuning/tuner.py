"""`tune` and `simulate`."""

import math
from dataclasses import replace

import numpy as np

from pidtune.firmware import FIRMWARES
from pidtune.job import Job
from pidtune.progress import IsCancelled, Progress
from pidtune.simulation.assessment import rank
from pidtune.simulation.cases import problem_of
from pidtune.simulation.gains import Gains, as_candidate
from pidtune.simulation.supervision import cancellable
from pidtune.tuning.advice import advise_on_given, advise_on_search
from pidtune.tuning.baselines import baselines, textbook
from pidtune.tuning.bottleneck import bottleneck
from pidtune.tuning.doubts import worth_measuring
from pidtune.tuning.entries import Proposal, assess
from pidtune.tuning.minima import other_minima
from pidtune.tuning.recommendation import REFINED, leader_of, overshoots_too_much, with_overshoot_capped
from pidtune.tuning.resonance import what_a_notch_buys
from pidtune.tuning.result import Entry, Result
from pidtune.tuning.ripple import lasting_ripple
from pidtune.tuning.search import Searcher, best_of, job_searchers, run_together
from pidtune.tuning.space import Space
from pidtune.tuning.steering import run_searchers, searcher_round

# A side search with Kd = 0 shows what Kd buys. With one variable fewer, it needs less.
_PI_POPULATION, _PI_BUDGET_FRACTION = 20, 0.6
_FAR_CHEAPER = 0.8  # A factor on the cost.
_EVALUATIONS_NEAR_THE_CHEAPEST = 250  # For each variable.


def _pi_searchers(job: Job) -> list[Searcher]:
    if job.controller.terms == "pi":
        return []
    evaluations = max(1, int(_PI_BUDGET_FRACTION * job.search.evaluations))
    space, seed = Space(job, with_kd=False), job.search.seed
    return [Searcher("de-eda", space, seed=seed, population=_PI_POPULATION, evaluations=evaluations, options=None)]


def _best_pi(job: Job, searchers: list[Searcher], pi_searchers: list[Searcher]) -> list[Proposal]:
    """An algorithm may end on a Kd that does nothing, with a better Kp and Ki than the side search's."""
    if not pi_searchers:
        return []
    candidates = np.concatenate([searcher.best for searcher in (*pi_searchers, *searchers)])
    candidates["kd"] = 0
    return [Proposal("pi", "alternative", candidates[[rank(problem_of(job), candidates).argmin()]])]


def _calmer(job: Job, cheapest: Searcher) -> Proposal:
    capped, search = with_overshoot_capped(job), job.search
    space = Space(job, with_kd=job.controller.terms == "pid")
    searcher = Searcher(
        "de-eda", space, seed=search.seed, population=search.population, evaluations=search.evaluations, options=None
    )
    searchers = [searcher, *_pi_searchers(job)]
    if not search.thorough:  # One search that stops early may stop on a plateau, with the answer beside the cheapest.
        searchers.append(searcher_round(job, cheapest, _EVALUATIONS_NEAR_THE_CHEAPEST))
    searchers += run_searchers(capped, searchers)
    return Proposal("calm", "alternative", best_of(searchers).best)


def _edges(searchers: list[Searcher]) -> list[tuple[str, int]]:
    return [(s.space.variables[index].name, side) for s in searchers for index, side in s.space.edges(s.optimizer)]


def _compared(job: Job) -> list[Proposal]:
    today = job.compare
    if today.kp is None:
        return []
    gains = Gains(today.kp, today.ki or 0.0, today.kd or 0.0, today.setpoint_weight, today.speed_filter)
    gains = replace(gains, position_kp=today.position_kp, position_ki=today.position_ki or None)
    return [Proposal("compare", "baseline", as_candidate(job, gains), label=today.name)]


def _other_minima(job: Job, searchers: list[Searcher]) -> list[Proposal]:
    found = [candidate for s in searchers if s.algorithm == "ga" for candidate in other_minima(problem_of(job), s)]
    return [Proposal(f"ga-{number}", "alternative", candidate) for number, candidate in enumerate(found, 1)]


def tune(job: Job, *, progress: Progress | None = None, cancelled: IsCancelled | None = None) -> Result:
    """Search for gains with each of the job's algorithms, and set the classical baselines beside them.

    Args:
        job: The job.
        progress: Called often with the evaluations done and their total. Those that an algorithm does not need
            count as done, and the total grows if one must search again.
        cancelled: Asked often; once it gives true, the search stops.

    Returns:
        Every entry, with the recommended one named, and advice. Gains are in the units of `Gains`.

    Raises:
        Cancelled: If `cancelled` gave true.
        InputError: If the drive cannot be simulated, as when its sample time is far too long for the motor.

    Example:
        >>> best = pidtune.tune(job).entry()
        >>> round(best.gains.kp, 2), best.feasible
        (0.37, True)
    """
    with cancellable(cancelled):
        return _tuned(job, progress)


def _was_misled(searchers: list[Searcher], entries: list[Entry]) -> bool:
    """Whether a baseline beats every search by far. Then the draft may have hidden the good gains."""
    baselines = [entry.cost or 0.0 for entry in entries if entry.feasible and entry.kind == "baseline"]
    best = best_of(searchers)
    return best.was_steered and min(baselines, default=math.inf) < _FAR_CHEAPER * best.optimizer.best_value


def _without_the_draft(job: Job, searchers: list[Searcher]) -> Proposal:
    """The algorithms' own answers stay, so that each is the same whatever runs beside it."""
    twins = [searcher.twin() for searcher in searchers]
    run_together(problem_of(job), twins, until_converged=True)
    return Proposal(REFINED, "alternative", best_of(twins).best)


def _tuned(job: Job, progress: Progress | None) -> Result:
    searchers, pi_searchers = job_searchers(job, [job.search.seed]), _pi_searchers(job)
    refiners = run_searchers(job, searchers + pi_searchers, progress)
    pi_spaces = [searcher.space for searcher in pi_searchers]  # A refined PI is told of as the best PI.
    proposals = [
        *(Proposal(s.algorithm, "algorithm", s.best, s.optimizer.evaluations, tuple(s.history)) for s in searchers),
        *(Proposal(name, "baseline", candidate) for name, candidate in baselines(job).items()),
        *_compared(job),
        *_best_pi(job, searchers + refiners, pi_searchers),
        *(Proposal(REFINED, "alternative", each.best) for each in refiners if each.space not in pi_spaces),
        *_other_minima(job, searchers),
    ]
    ranked = assess(job, proposals)
    if _was_misled(searchers + refiners, [entry for entry, _ in ranked]):
        ranked = [pair for pair in ranked if pair[0].name != REFINED] + assess(
            job, [_without_the_draft(job, searchers)]
        )
    leader = leader_of(job, ranked)
    if leader.feasible and overshoots_too_much(job, leader):
        ranked += assess(job, [_calmer(job, best_of(searchers))])
        leader = leader_of(job, ranked)
    entries = [entry for entry, _ in ranked]
    results = tuple(entry for entry in entries if entry.kind != "alternative" or entry is leader)
    others = (entry for entry in entries if entry is not leader and entry.name != REFINED)
    alternatives = tuple(entry for entry in others if entry.kind == "alternative" and entry.feasible)
    behind = {s.algorithm: [s] for s in searchers} | {"pi": pi_searchers, REFINED: [best_of(searchers)]}
    edges = _edges(behind.get(leader.name, []))
    findings = [*worth_measuring(job, leader), *bottleneck(job, leader)]
    findings += [*what_a_notch_buys(job, leader), *lasting_ripple(job, leader)]
    return Result(
        job=job,
        results=results,
        best=leader.name if leader.feasible else None,
        nearest_miss=None if leader.feasible else leader.name,
        alternatives=alternatives,
        advice=advise_on_search(job, leader, results + alternatives, edges, findings),
    )


def simulate(job: Job, gains: Gains) -> Result:
    """Check given gains on a job, without rounding them. The result has one entry, named "given".

    Args:
        job: The job.
        gains: The gains.

    Returns:
        A result whose entry has the metrics and the verdict.

    Example:
        >>> pidtune.simulate(job, pidtune.Gains(0.9, 13)).entry().verdict
        'fragile'
    """
    proposals = [Proposal("given", "given", as_candidate(job, gains))]
    proposals += [Proposal(name, "baseline", candidate) for name, candidate in textbook(job).items()]
    if gains.kd and job.drive.firmware and not FIRMWARES[job.drive.firmware].law.has_derivative:
        proposals.append(Proposal("pi", "given", as_candidate(job, replace(gains, kd=0.0))))
    entries = {entry.name: entry for entry, _ in assess(job, proposals)}
    entry = entries["given"]
    rule = next((each for each in entries.values() if each.kind == "baseline" and each.metrics["stable"]), None)
    best, nearest_miss = (entry.name, None) if entry.feasible else (None, entry.name)
    return Result(job, (entry,), best, nearest_miss, advice=advise_on_given(job, entry, rule, entries.get("pi")))
