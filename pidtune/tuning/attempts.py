"""A job's search, repeated without the optional constraints if they prevent it from meeting the job's limits."""

import math
from dataclasses import replace
from typing import NamedTuple

from pidtune.design import Design
from pidtune.findings.axis import peak_in_the_play
from pidtune.findings.finding import Finding, warning
from pidtune.job import Job
from pidtune.job.existing_gains import existing_gains
from pidtune.job.paths import written_scenarios
from pidtune.progress import Progress, estimating
from pidtune.search.baselines import baselines
from pidtune.search.choice import CONCERNS, EXISTING, FirstSearch, Standings
from pidtune.search.entries import Entry, Proposal
from pidtune.search.own_optimizers import OwnOptimizers
from pidtune.search.strategy import search_again
from pidtune.simulation.metrics import BARE_ROTOR, METRICS, ON_THE_WAY
from pidtune.simulation.problem import problem_of


class Attempt(NamedTuple):
    first: FirstSearch
    standings: Standings
    risk: Finding | None = None  # The warning on the leader, if the limit on the bare rotor had to be dropped.


def baseline_proposals(job: Job, design: Design) -> list[Proposal]:
    """Return the gains of the classical rules, followed by the existing gains."""
    found = [Proposal(name, "baseline", candidate) for name, candidate in baselines(design).items()]
    if existing := existing_gains(job.compare):
        found.append(Proposal(EXISTING, "baseline", design.candidate(existing), label=job.compare.name))
    return found


def _attempt(job: Job, design: Design, optimizers: OwnOptimizers, progress: Progress | None) -> Attempt:
    first = FirstSearch(design, estimating(progress) if progress else None, optimizers)
    standings = Standings(design).with_entries(
        [*first.answers(), *baseline_proposals(job, design), *first.alternatives()]
    )
    for name, concern in CONCERNS.items():
        if aim := concern(first, standings):
            standings = standings.with_entries([Proposal(name, "alternative", search_again(aim).best)])
    return Attempt(first, standings)


def _holding_on_the_way(job: Job, design: Design, optimizers: OwnOptimizers, progress: Progress | None) -> Attempt:
    """Search with the sensitivity limit applied throughout field weakening, or without that if it is infeasible."""
    limit = design.limits.get("max_sensitivity")
    if limit and any(case.loops_on_the_way for case in problem_of(design).cases):
        attempt = _attempt(job, replace(design, limits={**design.limits, ON_THE_WAY: limit}), optimizers, progress)
        if attempt.standings.leader.feasible:
            return attempt
    return _attempt(job, design, optimizers, progress)


def _own_limits_missed(job: Job, entry: Entry) -> list[str]:
    """Return the user-written keys that the entry violates. A written duration acts as a limit on the settling time."""
    written = job.to_dict(defaults=False)
    keys = [f"limits.{key}" for name in entry.missed if (key := METRICS[name].limit) in written.get("limits", {})]
    is_cut_short = "final_error" in entry.missed and any("duration" in run for run in written_scenarios(written))
    return list(dict.fromkeys(keys or ["scenario.duration"] * is_cut_short))


def best_attempt(job: Job, design: Design, optimizers: OwnOptimizers, progress: Progress | None) -> Attempt:
    """Search for gains that stay robust within the gear's backlash.

    If only other gains meet the user's own limits, return those, with a warning that they need a tight gear.
    """
    calm = _holding_on_the_way(job, design, optimizers, progress)
    if BARE_ROTOR not in design.limits or not (limits := _own_limits_missed(job, calm.standings.leader)):
        return calm
    first, standings, _ = _holding_on_the_way(job, design.without_bare_rotor, optimizers, progress)
    if not (leader := standings.leader).feasible:
        return calm
    peak = peak_in_the_play(design, leader.gains)
    shown = peak if math.isfinite(peak) else None
    standings = standings.with_changed(replace(leader, metrics={**leader.metrics, BARE_ROTOR: shown}))
    risk = warning("needs-tight-gear", "load.backlash", peak=shown, limits=limits)
    return Attempt(first, standings, risk if peak > design.limits[BARE_ROTOR] else None)
