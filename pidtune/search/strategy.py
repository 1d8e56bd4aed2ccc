"""How searchers are run. In a quick search a draft steers them, and the full simulation judges what they find."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.gains import Candidates
from pidtune.optimizers.de_eda import DeEdaOptions
from pidtune.progress import FineProgress, as_part
from pidtune.search.searchers import Objective, Searcher, best_of, run_together
from pidtune.search.space import Space
from pidtune.simulation.assessment import INFEASIBLE, RULED_OUT, Metrics, ranking_values, runs_by_case, worst_metrics
from pidtune.simulation.draft import can_be_drafted, draft_of
from pidtune.simulation.metrics import METRICS
from pidtune.simulation.problem import Problem, problem_of

_WORTH_A_DRAFT = 0.75  # Of the full simulation's steps.
_SCOUTS, _SCOUTING, _BEST_SCOUTS = 32, 384, 8  # A population, its budget, and how many of it choose the cases.
_AS_BAD = 0.99  # Of the worst case: another that comes so near may stand for it.
_MOST_JUDGED = 16  # Of each searcher's history.
# How far the draft's cost may be off: in shape, before an answer is refined; in size, before one is dropped.
_SLIGHTLY_OFF, _FAR_OFF = 0.015, 0.15
_SLOPE_OFF = 0.4  # Where the cost is steep, by what fraction of its slope.
_NEAR_A_LIMIT, _SAME_METRIC = 0.8, 0.003  # Fractions of the limit.
_REFINERS, _REFINING = 8, 150  # For each variable: the population, and the budget.
_NEIGHBOURHOOD, _REFINING_REACH = 0.02, 0.06  # Of each range, on either side.
_FINALISTS = 8  # Of each searcher.
_NOTABLY_BETTER, _FAR_BETTER = 0.998, 0.992  # Factors on the cost.


@dataclass(frozen=True)
class Aim:
    """What a further search has in view."""

    design: Design  # The first search's, or one with other limits or another drive.
    searchers: Sequence[Searcher]  # New ones, which say where it starts and what it may spend.
    uses_draft: bool = True  # Whether a draft may steer them.
    refines: bool = True  # Whether the answer that a draft led to is then refined.
    # What to minimise in place of the cost. The whole budget is then spent, with no draft.
    objective: Objective | None = None
    final_round: Objective | None = None  # What then chooses among the best few, on evidence that they have not seen.


def _closeness(problem: Problem, metrics: Metrics) -> dict[str, Floats]:
    """Each limited metric over its limit, turned so that more than 1 is past it."""
    ratios = {name: metrics[name] / bound for name, bound in problem.limits.items() if name in metrics}
    return {name: 1 / ratio if METRICS[name].low_is_bad else ratio for name, ratio in ratios.items()}


def _deciding_cases(design: Design, draft: Problem, progress: FineProgress) -> Problem:
    """With the runs of only those cases that set the cost or near a limit, for the best that a short search finds."""
    space = Space(design)
    scout = Searcher("de-eda", space, seed=design.search.seed, population=_SCOUTS, evaluations=_SCOUTING)
    run_together(draft, [scout], progress)
    best = scout.optimizer.values.argsort(kind="stable")[:_BEST_SCOUTS]
    if not len(best := best[scout.optimizer.values[best] < INFEASIBLE]):
        return draft
    by_case = runs_by_case(draft, space.candidates(scout.optimizer.members[best]), draft.limits)
    closeness = [_closeness(draft, metrics) for metrics in by_case]
    nothing = np.zeros(len(best))
    ratios = np.array([np.ravel([each.get(name, nothing) for name in draft.limits]) for each in closeness])
    # A row for each case; a column for each candidate's cost, and for each limit that it comes towards.
    values = np.hstack([[metrics["cost"] for metrics in by_case], ratios[:, ratios.max(axis=0) > _NEAR_A_LIMIT / 2]])
    shares = values / values.max(axis=0)
    is_worst, kept = shares >= _AS_BAD, set[int]()
    while is_worst.any():  # The case that is worst in most columns; then in most of the rest.
        kept.add(index := int((is_worst * shares).sum(axis=1).argmax()))
        is_worst &= ~is_worst[index]
    return replace(draft, only_run=tuple(draft.cases[index] for index in sorted(kept)))


def _run_metrics(problem: Problem, candidates: Candidates) -> Metrics:
    return worst_metrics(runs_by_case(problem, candidates, problem.limits))


def _judge(problem: Problem, searchers: Sequence[Searcher]) -> None:
    """Put the full simulation's values in place of the draft's."""
    judged = [searcher.milestones(_MOST_JUDGED) for searcher in searchers]
    parts = [
        s.space.candidates(np.array([each.point for each in own])) for s, own in zip(searchers, judged, strict=True)
    ]
    exact = _run_metrics(problem, candidates := np.concatenate(parts))
    values = ranking_values(exact | {"stable": np.ones(len(candidates))}, problem.limits)
    starts = np.cumsum([len(part) for part in parts])[:-1]
    for searcher, own, own_values in zip(searchers, judged, np.split(values, starts), strict=True):
        searcher.rejudge(own, own_values)


def _is_misled(searcher: Searcher, drafted: float) -> bool:
    """Only what the linear loop rules out is ruled out for certain. `drafted` was its best value on the draft."""
    judged = searcher.optimizer.best_value
    return judged < RULED_OUT and not (judged < INFEASIBLE and abs(drafted / judged - 1) < _FAR_OFF)


def _holds_round(problem: Problem, draft: Problem, searcher: Searcher) -> bool:
    """Whether the draft's cost has the full simulation's shape round the best point, and any limit that is near."""
    steps = _NEIGHBOURHOOD * np.eye(len(searcher.space.variables))
    points = searcher.optimizer.best_point + np.concatenate([0 * steps[:1], steps, -steps])
    exact, drafted = (_run_metrics(each, searcher.space.candidates(points)) for each in (problem, draft))
    closeness = _closeness(draft, drafted)
    for name, ratios in _closeness(problem, exact).items():
        both = np.array([ratios, closeness.get(name, 0 * ratios)])
        is_moved = both[:, 0].max() > _NEAR_A_LIMIT and np.ptp(both[:, 0]) > _SAME_METRIC
        # Some metrics jump, so the draft may have a wall beside the point that does not show there.
        if is_moved or ((both[0] <= 1) & (both[1] > 1)).any():
            return False
    ours, theirs = np.log([exact["cost"] / exact["cost"][0], drafted["cost"] / drafted["cost"][0]])
    allowed = np.maximum(_SLIGHTLY_OFF, _SLOPE_OFF * np.minimum(np.abs(ours), np.abs(theirs)))
    return bool((np.abs(ours - theirs) <= allowed).all())


def searcher_round(design: Design, other: Searcher, evaluations_per_variable: int) -> Searcher:
    """One that starts close round the other's answer, and may go anywhere from there."""
    variables = len(other.space.variables)
    return Searcher(
        "de-eda",
        other.space,
        seed=design.search.seed,
        population=_REFINERS * variables,
        evaluations=evaluations_per_variable * variables,
        options=DeEdaOptions(bounded=False),
        box=other.optimizer.best_point[:, None] + [-_REFINING_REACH, _REFINING_REACH],
    )


def _refined(design: Design, draft: Problem, searchers: Sequence[Searcher], progress: FineProgress) -> list[Searcher]:
    """A search on the full simulation that does better than these did; or none, if the draft was right."""
    problem, steered = problem_of(design), best_of(searchers)
    if not steered.was_steered or (not steered.was_overruled and _holds_round(problem, draft, steered)):
        return []
    to_beat = steered.optimizer.best_value
    best = search_again(Aim(design, [searcher_round(design, steered, _REFINING)], uses_draft=False))
    if best.optimizer.best_value < _FAR_BETTER * to_beat:  # Then the draft may have hidden more, further off.
        twins = [searcher.twin() for searcher in searchers if searcher.was_steered]
        best = best_of([best, search_again(Aim(design, twins, uses_draft=False), progress)])
    return [best] if best.optimizer.best_value < _NOTABLY_BETTER * to_beat else []


@np.errstate(all="ignore")
def run_searchers(
    design: Design, searchers: Sequence[Searcher], progress: FineProgress | None = None, *, refines: bool = True
) -> list[Searcher]:
    """Run them as the design asks. Each ends with a best value and a history that are the full simulation's.

    Returns:
        A further searcher, if one was needed to refine the best answer, and did.
    """
    report = progress or (lambda *_: None)
    report(0, budget := sum(searcher.optimizer.max_evaluations for searcher in searchers))
    problem = problem_of(design)
    if design.search.is_thorough or not can_be_drafted(design):
        run_together(problem, searchers, report, until_converged=not design.search.is_thorough)
        return []
    draft, scouting = draft_of(design), _SCOUTING * (len(problem.cases) > 1)
    if scouting:
        draft = _deciding_cases(design, draft, as_part(report, 0, budget))
    if draft.steps > _WORTH_A_DRAFT * problem.steps:
        run_together(problem, searchers, as_part(report, scouting), until_converged=True)
        return []
    run_together(draft, searchers, as_part(report, scouting), until_converged=True)
    drafted = [searcher.optimizer.best_value for searcher in searchers]
    if feasible := [searcher for searcher in searchers if searcher.history]:
        _judge(problem, feasible)
    misled = [searcher for searcher, value in zip(searchers, drafted, strict=True) if _is_misled(searcher, value)]
    for searcher in misled:
        searcher.restart()
    run_together(problem, misled, as_part(report, scouting + budget), until_converged=True)
    spent = scouting + budget + sum(searcher.optimizer.max_evaluations for searcher in misled)
    return _refined(design, draft, searchers, as_part(report, spent)) if refines else []


def _hold_final_round(problem: Problem, searchers: Sequence[Searcher], objective: Objective) -> None:
    finalists = [searcher.best_few(_FINALISTS) for searcher in searchers]
    parts = [searcher.space.candidates(points) for searcher, points in zip(searchers, finalists, strict=True)]
    values = np.split(objective(problem, np.concatenate(parts), lambda _: None), len(searchers))
    for searcher, points, own in zip(searchers, finalists, values, strict=True):
        searcher.optimizer.best_point, searcher.optimizer.best_value = points[own.argmin()], float(own.min())


@np.errstate(all="ignore")
def search_again(aim: Aim, progress: FineProgress | None = None) -> Searcher:
    """The one way to make a further search. It gives the searcher that did best."""
    searchers = list(aim.searchers)
    if aim.objective:
        run_together(problem_of(aim.design), searchers, progress, objective=aim.objective)
    elif aim.uses_draft:
        searchers += run_searchers(aim.design, searchers, progress, refines=aim.refines)
    else:
        run_together(problem_of(aim.design), searchers, progress, until_converged=True)
    if aim.final_round:
        _hold_final_round(problem_of(aim.design), searchers, aim.final_round)
    return best_of(searchers)
