"""`tune` and `simulate`."""

from dataclasses import replace

from pidtune.firmware import FIRMWARES
from pidtune.gains import Gains
from pidtune.job import Job, resolve
from pidtune.job.compare import existing_gains
from pidtune.job.resolution import runnable_design
from pidtune.progress import IsCancelled, Progress, estimating
from pidtune.search.baselines import baselines, textbook
from pidtune.search.choice import CONCERNS, EXISTING, FirstSearch, Standings
from pidtune.search.entries import Entry, Proposal, assess
from pidtune.search.strategy import search_again
from pidtune.simulation.supervision import cancellable
from pidtune.tuning.advice import advise_on_given, advise_on_search
from pidtune.tuning.bottleneck import bottleneck
from pidtune.tuning.doubts import worth_measuring
from pidtune.tuning.resonance import what_a_notch_buys
from pidtune.tuning.result import Advice, Result
from pidtune.tuning.ripple import lasting_ripple


def _baselines(job: Job) -> list[Proposal]:
    """The classical rules' gains, and then the existing ones."""
    design = resolve(job)
    found = [Proposal(name, "baseline", candidate) for name, candidate in baselines(design).items()]
    if existing := existing_gains(job.compare):
        found.append(Proposal(EXISTING, "baseline", design.candidate(existing), label=job.compare.name))
    return found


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
        design = runnable_design(job)
        first = FirstSearch(design, estimating(progress) if progress else None)
        standings = Standings(design).with_entries([*first.answers(), *_baselines(job), *first.alternatives()])
        for name, concern in CONCERNS.items():
            if aim := concern(first, standings):
                standings = standings.with_entries([Proposal(name, "alternative", search_again(aim).best)])
        leader, results, alternatives = standings.leader, standings.results, standings.alternatives
        findings = [*worth_measuring(job, leader), *bottleneck(job, leader)]
        findings += [*what_a_notch_buys(job, leader), *lasting_ripple(job, leader)]
        advice = advise_on_search(job, leader, results + alternatives, first.edges(leader), findings)
        return _result(job, leader, results, alternatives, advice)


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
    proposals = [Proposal("given", "given", resolve(job).candidate(gains))]
    proposals += [Proposal(name, "baseline", candidate) for name, candidate in textbook(runnable_design(job)).items()]
    if gains.kd and job.drive.firmware and not FIRMWARES[job.drive.firmware].law.has_derivative:
        proposals.append(Proposal("pi", "given", resolve(job).candidate(replace(gains, kd=0.0))))
    entries = {entry.name: entry for entry, _ in assess(resolve(job), proposals)}
    entry = entries["given"]
    rule = next((each for each in entries.values() if each.kind == "baseline" and each.metrics["stable"]), None)
    best, nearest_miss = (entry.name, None) if entry.feasible else (None, entry.name)
    return Result(job, (entry,), best, nearest_miss, advice=advise_on_given(job, entry, rule, entries.get("pi")))
