"""`tune` and `simulate`."""

from pidtune.job import Job
from pidtune.progress import IsCancelled, Progress, checkpoint_for
from pidtune.simulation.gains import Gains, as_candidate
from pidtune.tuning.advice import advise
from pidtune.tuning.baselines import baselines
from pidtune.tuning.entries import Proposal, assess, given_entry
from pidtune.tuning.minima import other_minima
from pidtune.tuning.result import Result
from pidtune.tuning.search import Searcher, job_searchers, run_together
from pidtune.tuning.space import Space

# A side search with Kd = 0 shows what Kd buys. With one variable fewer, it needs less.
_PI_POPULATION, _PI_BUDGET_SHARE = 20, 0.6


def _pi_searchers(job: Job) -> list[Searcher]:
    if job.controller.terms == "pi":
        return []
    evaluations = max(1, int(_PI_BUDGET_SHARE * job.search.evaluations))
    space, seed = Space(job, with_kd=False), job.search.seed
    return [Searcher("de-eda", space, seed=seed, population=_PI_POPULATION, evaluations=evaluations, options=None)]


def _compared(job: Job) -> list[Proposal]:
    today = job.compare
    if today.kp is None:
        return []
    gains = Gains(today.kp, today.ki or 0.0, today.kd or 0.0, today.setpoint_weight, today.speed_filter)
    return [Proposal("compare", "baseline", as_candidate(job, gains), label=today.name)]


def _other_minima(job: Job, searchers: list[Searcher]) -> list[Proposal]:
    found = [candidate for s in searchers if s.algorithm == "ga" for candidate in other_minima(job, s)]
    return [Proposal(f"ga-{number}", "alternative", candidate) for number, candidate in enumerate(found, 1)]


def tune(job: Job, *, progress: Progress | None = None, cancelled: IsCancelled | None = None) -> Result:
    """Search for gains with each of the job's algorithms, and set the classical baselines beside them.

    Args:
        job: The job.
        progress: Called after each generation with the evaluations done and their total.
        cancelled: Asked often; once it gives true, the search stops.

    Raises:
        Cancelled: If `cancelled` gave true.
        InputError: If the drive cannot be simulated, as when its sample time is far too long for the motor.
    """
    searchers, pi_searchers = job_searchers(job, [job.search.seed]), _pi_searchers(job)
    run_together(job, searchers + pi_searchers, progress, cancelled)
    proposals = [
        *(Proposal(s.algorithm, "algorithm", s.best, s.optimizer.evaluations, tuple(s.history)) for s in searchers),
        *(Proposal(name, "baseline", candidate) for name, candidate in baselines(job).items()),
        *_compared(job),
        *(Proposal("pi", "alternative", searcher.best) for searcher in pi_searchers),
        *_other_minima(job, searchers),
    ]
    assessed = assess(job, proposals, checkpoint_for(cancelled))
    ranked = [(entry, rank) for entry, rank in assessed if entry.kind != "alternative"]
    results = tuple(entry for entry, _ in ranked)
    alternatives = tuple(entry for entry, _ in assessed if entry.kind == "alternative" and entry.feasible)
    leader, _ = min(ranked, key=lambda pair: pair[1])
    edges = [
        (s.space.variables[index].name, side)
        for s in searchers
        if s.algorithm == leader.name
        for index, side in s.space.edges(s.optimizer)
    ]
    return Result(
        job=job,
        results=results,
        best=leader.name if leader.feasible else None,
        nearest_miss=None if leader.feasible else leader.name,
        alternatives=alternatives,
        advice=advise(job, leader, results + alternatives, edges),
    )


def simulate(job: Job, gains: Gains) -> Result:
    """Check given gains on a job, without rounding them. The result has one entry, named "given".

    Args:
        job: The job.
        gains: The gains.
    """
    entry = given_entry(job, gains)
    best, nearest_miss = (entry.name, None) if entry.feasible else (None, entry.name)
    return Result(job, (entry,), best, nearest_miss, advice=advise(job, entry))
