"""`tune` and `simulate`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain

from pidtune.design import Design
from pidtune.findings.finding import Finding, note
from pidtune.findings.rank import ranked, with_topics
from pidtune.findings.review import review_given, review_search
from pidtune.findings.rivals import existing_entry
from pidtune.gains import Gains
from pidtune.job import Job
from pidtune.job.goals import has_weights_without_kind
from pidtune.job.job import runnable_design
from pidtune.progress import IsCancelled, Progress, cancellable
from pidtune.search.baselines import textbook
from pidtune.search.choice import BEST_PI, Standings
from pidtune.search.entries import Entry, Proposal, assess, check_that_some_pass
from pidtune.search.own_optimizers import OwnOptimizers, checked_optimizers
from pidtune.simulation.own_cost import name_of, with_own_cost
from pidtune.simulation.trace import Trace
from pidtune.tuning.attempts import best_attempt
from pidtune.tuning.ranges import with_ranges
from pidtune.tuning.result import Advice, Result, advice_on
from pidtune.tuning.trials import (
    assumptions,
    cost_of_the_play,
    estimates_in_doubt,
    existing_without_feedforward,
    trials,
)


def _with_ranges(job: Job, standings: Standings) -> tuple[Standings, list[Finding]]:
    """Add the speed and move ranges to the leader and to the existing gains, and return the findings about them."""
    findings, leader, existing = list[Finding](), standings.leader, existing_entry(standings.results)
    for entry in (leader, existing) if existing and existing is not leader else (leader,):
        ranged, found = with_ranges(job, entry, is_the_answer=entry is leader)
        standings, findings = standings.with_changed(ranged), findings + found
    return standings, findings


def _advice(job: Job, design: Design, findings: Sequence[Finding], entry: Entry) -> tuple[Advice, ...]:
    """Return the findings about this entry as ranked advice."""
    if design.cost.own is None and has_weights_without_kind(job.to_dict(defaults=False)):
        findings = [*findings, note("per-unit-cost", "cost.kind")]
    told = with_topics(ranked(findings, entry))
    return tuple(advice_on(finding, topic, design.loop) for finding, topic in told)


def _best_or_nearest_miss(leader: Entry) -> tuple[str | None, str | None]:
    return (leader.name, None) if leader.feasible else (None, leader.name)


def result_of_search(
    job: Job, design: Design, standings: Standings, edges: Sequence[tuple[str, int]], further: Iterable[Finding]
) -> Result:
    """Return the standings as a result, with the leader's ranges, the usual findings and these further ones."""
    standings, ranges = _with_ranges(job, standings)
    leader, existing = standings.leader, existing_entry(standings.results)
    findings = [
        *ranges,
        *review_search(standings, edges),
        *assumptions(job, leader),
        *further,
        *existing_without_feedforward(job, existing),
        *estimates_in_doubt(job, existing),
    ]
    advice = _advice(job, design, findings, leader)
    return Result(job, standings.results, *_best_or_nearest_miss(leader), standings.alternatives, advice)


def tune(
    job: Job,
    *,
    cost: Callable[[Trace], float] | None = None,
    optimizers: OwnOptimizers | None = None,
    progress: Progress | None = None,
    cancelled: IsCancelled | None = None,
) -> Result:
    """Search for gains with each of the job's algorithms, and compare them with the classical baselines.

    Args:
        job: The job.
        cost: Your own cost function, which replaces the job's cost. It takes the `Trace` of stable gains and returns a
            number, 0 or more. Infinity rules the gains out. The worst value over the scenarios and tolerance corners
            counts, and the job's limits still apply.
        optimizers: Your own optimisers, keyed by name, to run beside the job's algorithms. Each is called as
            `search(objective, bounds, evaluations, seed)`. `objective` takes one point within `bounds`, or an array
            with one point per row, and returns values as `evaluate` does. The best point is kept, and the search is
            stopped once its budget is spent.
        progress: Called often with the evaluations done and their total. Evaluations that an algorithm does not need
            count as done, and the total grows if a search must be repeated.
        cancelled: Called often. Once it returns true, the search stops.

    Returns:
        Every entry, with the recommended one named, and advice. Gains are in the units of `Gains`.

    Raises:
        Cancelled: If `cancelled` returned true.
        InputError: If the drive cannot be simulated, as when its sample time is far too long for the motor;
            if one of your functions raises an exception; or if your cost is not a number.

    Example:
        >>> best = pidtune.tune(job).entry()
        >>> round(best.gains.kp, 2), best.feasible
        (0.37, True)
    """
    with cancellable(cancelled):
        design, optimizers = with_own_cost(runnable_design(job), cost), checked_optimizers(optimizers)
        first, standings, risk = best_attempt(job, design, optimizers, progress)
        check_that_some_pass(design, [leader := standings.leader])
        further = [risk] if risk else chain(cost_of_the_play(job, cost, leader), trials(job, cost, leader))
        return replace(result_of_search(job, design, standings, first.edges(leader), further), own_cost=name_of(cost))


def simulate(job: Job, gains: Gains) -> Result:
    """Check given gains on a job, without rounding them. The result has one entry, named "given".

    Args:
        job: The job.
        gains: The gains.

    Returns:
        A result whose entry has the metrics, the verdict and the range over which the gains hold.

    Example:
        >>> pidtune.simulate(job, pidtune.Gains(0.9, 13)).entry().verdict
        'fragile'
    """
    design = runnable_design(job)
    proposals = [Proposal("given", "given", design.candidate(gains))]
    proposals += [Proposal(name, "baseline", candidate) for name, candidate in textbook(design).items()]
    if gains.kd and design.drive.firmware and not design.drive.firmware.law.has_derivative:
        proposals.append(Proposal(BEST_PI, "given", design.candidate(replace(gains, kd=0.0))))
    entries = {entry.name: entry for entry, _ in assess(design, proposals)}
    entry, ranges = with_ranges(job, entries["given"])
    rule = next((each for each in entries.values() if each.kind == "baseline" and each.metrics["stable"]), None)
    findings = [*ranges, *review_given(design, entry, rule, entries.get(BEST_PI)), *assumptions(job, entry)]
    return Result(job, (entry,), *_best_or_nearest_miss(entry), (), _advice(job, design, findings, entry))
