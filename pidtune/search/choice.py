"""The entries of a search, the reasons to search again, and the choice of the entry to recommend."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pidtune.design import Design
from pidtune.design.parts import OVERSHOOT_WEIGHTS
from pidtune.progress import FineProgress, as_part, holding
from pidtune.search.entries import UNSAFE, Entry, Proposal, Ranked, assess, beyond_ripple, hunts
from pidtune.search.own_optimizers import OwnOptimizers, OwnSearcher, own_searchers, run_in_turn
from pidtune.search.searchers import Searcher, best_of, other_minima, planned_searchers
from pidtune.search.space import Space
from pidtune.search.steadying import faults_to_cure, steadying
from pidtune.search.strategy import Aim, run_searchers, searcher_round
from pidtune.simulation.assessment import INFEASIBLE, rank
from pidtune.simulation.metrics import EXCESS_ERROR, METRICS, ranked_limits
from pidtune.simulation.problem import problem_of

MOST_OVERSHOOT = 35.0  # %. More is recommended only if the design asks for it, or if no gains with less are found.
REFINED = "refined"  # The entry from a local search around the draft's best gains. It is shown only if it leads.
CALM, LONG_HOLD, BEST_PI, EXISTING = "calm", "long-hold", "pi", "compare"  # Other entries' names.
# Costs within this factor count as equal. This leaves the search another 0.5% from the best known cost.
_NEAR_EQUAL = 1.005
_FAR_CHEAPER, _WORTH_A_SEARCH = 0.8, 0.95  # Factors on the cost.
# A side search with Kd = 0 shows the benefit of Kd. It has one variable fewer, so it needs a smaller budget.
_PI_POPULATION, _PI_BUDGET_FRACTION = 20, 0.6
_EVALUATIONS_NEAR_THE_CHEAPEST = 250  # For each variable.

# A follower is called after each generation, with a function that returns each algorithm's best gains so far.
Follower = Callable[[Callable[[], list[Proposal]]], None]
_follower: ContextVar[Follower | None] = ContextVar("follower", default=None)
_standings_follower: ContextVar[Callable[["Standings"], None] | None] = ContextVar("standings", default=None)


def followed_by(follower: Follower) -> AbstractContextManager[None]:
    """Return a context in which `follower` watches a job's first search. While a draft steers, it sees draft costs."""
    return holding(_follower, follower)


def standings_followed_by(follower: Callable[["Standings"], None]) -> AbstractContextManager[None]:
    """Return a context in which `follower` is given the standings whenever a search adds checked entries to them."""
    return holding(_standings_follower, follower)


def _capped_overshoots(design: Design) -> list[str]:
    """Return the overshoot metrics to cap: those on which the user set no limit, focus, weight or kind of cost."""
    cost = design.cost
    if cost.own is None:
        is_lifted = cost.kind != "relative" or cost.overshoot < OVERSHOOT_WEIGHTS["balanced"]
    else:  # With a user's cost, the job's kind of cost and its weights are ignored.
        is_lifted = cost.focus == "load"
    if is_lifted:
        return []
    return [name for name in ("overshoot", "small_step_overshoot") if name not in design.limits]


def _capped(design: Design) -> Design:
    limits = {**design.limits, **dict.fromkeys(_capped_overshoots(design), MOST_OVERSHOOT)}
    return replace(design, limits={name: limits[name] for name in METRICS if name in limits})


def overshoots_too_much(design: Design, entry: Entry) -> bool:
    return any(beyond_ripple(entry.metrics, name) > MOST_OVERSHOOT for name in _capped_overshoots(design))


def _is_from_a_side_search(entry: Entry) -> bool:
    return entry.kind == "alternative" and entry.name != REFINED


def is_unsafe_within_limits(design: Design, entry: Entry) -> bool:
    """Return whether the entry is unsafe yet meets every ranked limit, as can happen when limits are turned off."""
    return entry.verdict in UNSAFE and not any(name in ("stable", *ranked_limits(design)) for name in entry.missed)


def _speed_gains(entry: Entry) -> tuple[float, float, float]:
    return entry.gains.kp, entry.gains.ki, entry.gains.kd


def leader_of(design: Design, ranked: Sequence[tuple[Entry, float]]) -> Entry:
    """Return the feasible entry with the lowest cost, or an equally good PI. If none is feasible, the nearest miss.

    Gains that hunt, or fail the check of their whole trace, are passed over for safe gains with a higher cost.
    """
    if design.search.range_of("ki") == (0, 0):  # The job asks for no integral term, but a baseline may still have one.
        ranked = [(entry, rank) for entry, rank in ranked if not entry.gains.ki]
    # The existing gains may have a different speed loop from the fixed one.
    if design.move and design.search.fixed_speed_gains:
        kept = _speed_gains(ranked[0][0])
        ranked = [(entry, rank) for entry, rank in ranked if np.allclose(_speed_gains(entry), kept, rtol=1e-4, atol=0)]
    feasible = [(entry, rank) for entry, rank in ranked if entry.feasible]
    first = min(ranked, key=lambda pair: pair[1])[0]
    if not first.feasible:
        feasible = [(entry, rank) for entry, rank in feasible if entry.verdict not in UNSAFE]
    if not feasible:
        return first
    if faults_to_cure(design, min(feasible, key=lambda pair: pair[1])[0]):
        sound = [(entry, rank) for entry, rank in feasible if entry.verdict not in UNSAFE]
        still = [(entry, rank) for entry, rank in sound if not hunts(design, entry.metrics)]
        feasible = [(entry, rank) for entry, rank in still if not faults_to_cure(design, entry)] or still or feasible
    calm = [(entry, rank) for entry, rank in feasible if not overshoots_too_much(design, entry)]
    pool = calm if any(entry.name in (CALM, LONG_HOLD) for entry, _ in calm) else feasible
    least = min(rank for _, rank in pool)
    near_equals = [(entry, rank) for entry, rank in pool if rank <= _NEAR_EQUAL * least]
    return min(near_equals, key=lambda pair: (pair[0].gains.kd > 0, _is_from_a_side_search(pair[0]), pair[1]))[0]


def _pi_searchers(design: Design) -> list[Searcher]:
    if not design.search.varies("kd") or design.search.fixed_speed_gains or EXCESS_ERROR in design.limits:
        return []
    evaluations = max(1, int(_PI_BUDGET_FRACTION * design.search.evaluations))
    space, seed = Space(design, with_kd=False), design.search.seed
    return [Searcher("de-eda", space, seed=seed, population=_PI_POPULATION, evaluations=evaluations)]


class FirstSearch:
    """The design's algorithms, run together with a search for the best PI, followed by the user's optimisers."""

    def __init__(self, design: Design, progress: FineProgress | None, optimizers: OwnOptimizers) -> None:
        self.design, plan = design, design.search
        self.algorithms, self._for_a_pi = planned_searchers(design, [plan.seed]), _pi_searchers(design)
        self._own, follower, spent = own_searchers(design, optimizers, plan.seed), _follower.get(), 0

        def report(done: float, total: int) -> None:
            nonlocal spent
            spent = total
            as_part(progress, 0, len(self._own) * plan.evaluations)(done, total)
            if follower:
                follower(lambda: [each.answer for each in self.algorithms])

        self.refiners = run_searchers(design, self.algorithms + self._for_a_pi, report)
        run_in_turn(self._own, plan.evaluations, as_part(progress, spent))
        self._with_answers: list[Searcher | OwnSearcher] = [*self.algorithms, *self._own]

    def answers(self) -> list[Proposal]:
        """Return each algorithm's best gains."""
        return [each.answer for each in self._with_answers]

    def alternatives(self) -> Iterator[Proposal]:
        """Yield the best PI, any refined answer, and the other local minima in a GA's final population."""
        problem, pi_spaces = problem_of(self.design), [searcher.space for searcher in self._for_a_pi]
        # An algorithm may end with a negligible Kd, and with a better Kp and Ki than the PI search found.
        if self._for_a_pi:
            searchers: list[Searcher | OwnSearcher] = [*self._for_a_pi, *self._with_answers, *self.refiners]
            candidates = np.concatenate([each.best for each in searchers])
            candidates["kd"] = 0
            yield Proposal(BEST_PI, "alternative", candidates[[rank(problem, candidates).argmin()]])
        yield from (
            Proposal(REFINED, "alternative", each.best) for each in self.refiners if each.space not in pi_spaces
        )
        minima = [found for each in self.algorithms if each.algorithm == "ga" for found in other_minima(problem, each)]
        yield from (Proposal(f"ga-{number}", "alternative", found) for number, found in enumerate(minima, 1))

    def edges(self, entry: Entry) -> list[tuple[str, int]]:
        """Return the range ends that constrained this entry's search, as (variable, −1 for low or 1 for high)."""
        behind: dict[str, Sequence[Searcher | OwnSearcher]]
        behind = {each.algorithm: [each] for each in self._with_answers}
        behind |= {BEST_PI: self._for_a_pi, REFINED: [best_of(self.algorithms)]}
        return [
            (searcher.space.variables[index].name, side)
            for searcher in behind.get(entry.name, [])
            for index, side in searcher.edges
        ]


@dataclass(frozen=True)
class Standings:
    """All the entries so far, each with its ranking value."""

    design: Design
    ranked: tuple[Ranked, ...] = ()

    def with_entries(self, proposals: Sequence[Proposal]) -> "Standings":
        """Return the standings with these proposals added. Each is fully checked, and replaces any entry of its
        name.
        """
        names = [proposal.name for proposal in proposals]
        kept = (pair for pair in self.ranked if pair[0].name not in names)
        standings = Standings(self.design, (*kept, *assess(self.design, proposals)))
        if follower := _standings_follower.get():
            follower(standings)
        return standings

    def with_changed(self, changed: Entry) -> "Standings":
        """Return the standings with `changed` in place of the entry of the same name, at the same rank."""
        ranked = (each._replace(entry=changed) if each.entry.name == changed.name else each for each in self.ranked)
        return Standings(self.design, tuple(ranked))

    @cached_property
    def leader(self) -> Entry:
        return leader_of(self.design, self.ranked)

    @property
    def results(self) -> tuple[Entry, ...]:
        """The entries of the algorithms and the baselines, followed by an alternative if one leads."""
        return tuple(entry for entry, _ in self.ranked if entry.kind != "alternative" or entry is self.leader)

    @property
    def alternatives(self) -> tuple[Entry, ...]:
        """The feasible alternatives that are shown beside the leader."""
        others = (entry for entry, _ in self.ranked if entry is not self.leader and entry.name != REFINED)
        return tuple(entry for entry in others if entry.kind == "alternative" and entry.feasible)


def _past_the_draft(first: FirstSearch, standings: Standings) -> Aim | None:
    """Plan a search without the draft if a baseline is far better than every search, as the draft may be at fault.

    The algorithms' own answers are kept, so that each is independent of what runs beside it.
    """
    costs = [entry.cost or 0.0 for entry, _ in standings.ranked if entry.feasible and entry.kind == "baseline"]
    best = best_of(first.algorithms + first.refiners)
    if not (best.was_steered and min(costs, default=math.inf) < _FAR_CHEAPER * best.optimizer.best_value):
        return None
    return Aim(first.design, [searcher.twin() for searcher in first.algorithms], uses_draft=False)


def _for_less_overshoot(first: FirstSearch, standings: Standings) -> Aim | None:
    """Plan a search with a cap on the overshoot, if the leader overshoots too much."""
    design, plan = first.design, first.design.search
    if not (standings.leader.feasible and overshoots_too_much(design, standings.leader)):
        return None
    searchers = [
        Searcher("de-eda", Space(design), seed=plan.seed, population=plan.population, evaluations=plan.evaluations),
        *_pi_searchers(design),
    ]
    if not plan.is_thorough:  # A quick search may stop early on a plateau, so also search around the lowest-cost gains.
        searchers.append(searcher_round(design, best_of(first.algorithms), _EVALUATIONS_NEAR_THE_CHEAPEST))
    return Aim(_capped(design), searchers)


def _for_the_hold(first: FirstSearch, standings: Standings) -> Aim | None:
    """Plan a search if gains that pass the short run fail the full checks, and no sound gains cost nearly as little."""
    design, leader = first.design, standings.leader
    to_beat = leader.cost if leader.feasible and leader.cost and not faults_to_cure(design, leader) else math.inf
    found = [entry for entry, _ in standings.ranked if entry.kind != "baseline" and entry.metrics["stable"]]
    failed = [
        entry for entry in found if faults_to_cure(design, entry) and (entry.cost or 0) < _WORTH_A_SEARCH * to_beat
    ]
    if not failed:
        return None
    ranks = rank(problem_of(design), np.concatenate([design.candidate(entry.gains) for entry in failed]))
    if not (failed := [entry for entry, value in zip(failed, ranks, strict=True) if value < INFEASIBLE]):
        return None
    start = min(failed, key=lambda entry: (overshoots_too_much(design, entry), entry.cost))
    if overshoots_too_much(design, start):
        return None if to_beat < math.inf and not overshoots_too_much(design, leader) else steadying(design, start)
    return steadying(_capped(design), start)


# The reasons to search again, in the order in which they are checked, keyed by the name of the resulting entry.
CONCERNS: dict[str, Callable[[FirstSearch, Standings], Aim | None]] = {
    REFINED: _past_the_draft,
    CALM: _for_less_overshoot,
    LONG_HOLD: _for_the_hold,
}
