"""The best gains of a search that is still running, and the result that they make if it is stopped."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pidtune.findings.finding import warning
from pidtune.job import Job, resolve
from pidtune.job.job import runnable_design
from pidtune.search.choice import Standings
from pidtune.search.entries import UNSAFE, Entry, Proposal, label_of
from pidtune.simulation.metrics import METRICS
from pidtune.tuning.attempts import baseline_proposals
from pidtune.tuning.result import Result
from pidtune.tuning.tuner import result_of_search

_ONLY_AT_AN_OPTIMUM = ("active-limits", "no-active-limit")  # Remarks that assume a search has converged.


@dataclass(frozen=True)
class BestSoFar:
    """What a search has found up to some moment."""

    job: Job
    leader: Entry  # Until the search has checked it, it has only a name and gains.
    is_failing: bool  # Whether the leader has been checked, and violates a limit or is unsafe.
    proposals: tuple[Proposal, ...]

    def as_unchecked_result(self) -> Result:
        """Return a result that serves only to convert the leader's gains to the drive's units."""
        return Result(self.job, (self.leader,), None, self.leader.name)


class Tracker:
    """It keeps track of one call of `tune`, as the follower of `followed_by` and of `standings_followed_by`.

    Use it only on the thread that tunes.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        self._answers: Callable[[], list[Proposal]] = list
        self._latest: BestSoFar | None = None

    def follow_search(self, answers: Callable[[], list[Proposal]]) -> None:
        self._answers = answers

    def follow_standings(self, standings: Standings) -> None:
        entries, leader = [entry for entry, _ in standings.ranked], standings.leader
        proposals = tuple(
            Proposal(
                each.name, each.kind, standings.design.candidate(each.gains), each.evaluations, each.history, each.label
            )
            for each in entries
        )
        self._answers = list
        self._latest = BestSoFar(self._job, leader, not leader.feasible or leader.verdict in UNSAFE, proposals)

    def best_so_far(self) -> BestSoFar | None:
        """Return None until there are gains. While a search starts over, its earlier gains stand."""
        if feasible := tuple(each for each in self._answers() if each.history):
            best = min(feasible, key=lambda each: each.history[-1][1])
            unchecked = Entry(
                name=best.name,
                kind=best.kind,
                label=label_of(best.name),
                gains=resolve(self._job).gains_of(best.candidate),
                cost=None,
                feasible=False,
                evaluations=0,
                metrics=dict.fromkeys(METRICS) | {"stable": True},
                missed=(),
                worst_case={},
                history=(),
            )
            self._latest = BestSoFar(self._job, unchecked, False, feasible)
        return self._latest


def unfinished_result(so_far: BestSoFar) -> Result:
    """Check the gains so far in full, beside the baselines, and return a result that is marked as unfinished.

    The leader is chosen as a finished search's is, so gains that fail the check give place to any that pass it.
    """
    job, names = so_far.job, [each.name for each in so_far.proposals]
    design = runnable_design(job)
    baselines = (each for each in baseline_proposals(job, design) if each.name not in names)
    standings = Standings(design).with_entries([*so_far.proposals, *baselines])
    result = result_of_search(job, design, standings, (), [warning("unfinished-search")])
    return replace(result, advice=tuple(each for each in result.advice if each.code not in _ONLY_AT_AN_OPTIMUM))
