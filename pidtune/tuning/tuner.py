"""`tune` and `simulate`."""

from collections.abc import Sequence
from dataclasses import replace

from pidtune.findings.finding import Finding, note
from pidtune.findings.rank import ranked, with_topics
from pidtune.findings.review import review_given, review_search
from pidtune.findings.rivals import existing_entry
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.job.goals import has_weights_without_kind
from pidtune.job.job import runnable_design
from pidtune.progress import IsCancelled, Progress, cancellable
from pidtune.search.baselines import textbook
from pidtune.search.choice import BEST_PI, Standings
from pidtune.search.entries import Entry, Proposal, assess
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
    """Those of the leader and of the existing gains."""
    findings, leader, existing = list[Finding](), standings.leader, existing_entry(standings.results)
    for entry in (leader, existing) if existing and existing is not leader else (leader,):
        ranged, found = with_ranges(job, entry, is_the_answer=entry is leader)
        standings, findings = standings.with_changed(ranged), findings + found
    return standings, findings


def _advice(job: Job, findings: Sequence[Finding], entry: Entry) -> tuple[Advice, ...]:
    """The findings on this entry, ranked and worded."""
    loop = resolve(job).loop
    if has_weights_without_kind(job.to_dict(defaults=False)):
        findings = [*findings, note("per-unit-cost", "cost.kind")]
    told = with_topics(ranked(findings, entry))
    return tuple(advice_on(finding, topic, loop) for finding, topic in told)


def _result(
    job: Job, leader: Entry, results: tuple[Entry, ...], alternatives: tuple[Entry, ...], advice: tuple[Advice, ...]
) -> Result:
    best, nearest_miss = (leader.name, None) if leader.feasible else (None, leader.name)
    return Result(job, results, best, nearest_miss, alternatives, advice)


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
        first, standings, risk = best_attempt(job, progress)
        standings, ranges = _with_ranges(job, standings)
        leader, existing = standings.leader, existing_entry(standings.results)
        findings = [
            *ranges,
            *review_search(standings, first.edges(leader)),
            *assumptions(job, leader),
            *([risk] if risk else [*cost_of_the_play(job, leader), *trials(job, leader)]),
            *existing_without_feedforward(job, existing),
            *estimates_in_doubt(job, existing),
        ]
        return _result(job, leader, standings.results, standings.alternatives, _advice(job, findings, leader))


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
    return _result(job, entry, (entry,), (), _advice(job, findings, entry))
