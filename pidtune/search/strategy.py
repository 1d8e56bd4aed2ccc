"""How the searchers are run. In a quick search a draft steers them, and the full simulation judges what they find."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.gains import Candidates
from pidtune.optimizers.de_eda import DeEdaOptions
from pidtune.progress import FineProgress, as_part
from pidtune.search.searchers import Objective, Searcher, best_of, run_together
from pidtune.search.space import Space
from pidtune.simulation.assessment import (
    INFEASIBLE,
    RULED_OUT,
    Metrics,
    ranking_values,
    runs_by_case,
    screened_rank,
    worst_metrics,
)
from pidtune.simulation.draft import draft_of, is_only_rough
from pidtune.simulation.metrics import METRICS
from pidtune.simulation.problem import Problem, problem_of

_WORTH_A_DRAFT = 0.75  # A draft must take at most this fraction of the full simulation's steps.
_SCOUTS, _SCOUTING, _BEST_SCOUTS = 32, 384, 8  # The scout's population and budget; how many members pick the cases.
_AS_BAD = 0.99  # A case that reaches this fraction of the worst case may stand for it.
_MOST_JUDGED = 16  # How many of each searcher's successive best points the full simulation runs.
# The error in the draft's cost: in its shape, above which an answer is refined; in its size, above which it misled.
_SLIGHTLY_OFF, _FAR_OFF = 0.015, 0.15
_SLOPE_OFF = 0.4  # Where the cost is steep, the error in shape may be this fraction of the slope.
_NEAR_A_LIMIT, _SAME_METRIC = 0.8, 0.003  # Fractions of the limit.
_REFINERS, _REFINING = 8, 400  # For each variable: the population, and the budget.
_NEIGHBOURHOOD, _REFINING_REACH = 0.02, 0.06  # Fractions of each range, on either side of a point.
_FINALISTS = 8  # How many of each searcher's members enter a final round.
_NOTABLY_BETTER = 0.998  # A factor on the cost.
_STEPS_OF_A_LONG_SEARCH = 25_000_000  # Integration steps in one algorithm's budget; about a third of a second.


@dataclass(frozen=True)
class Aim:
    """The plan of a further search."""

    design: Design  # The first search's design, or one with other limits or another drive.
    searchers: Sequence[Searcher]  # New searchers, which set the starting region and the budget.
    uses_draft: bool = True  # Whether a draft may steer them.
    refines: bool = True  # Whether the answer that a draft led to is then refined.
    # What to minimise in place of the cost. The whole budget is then spent, with no draft.
    objective: Objective | None = None
    final_round: Objective | None = None  # It then chooses among the best few, by a test that they have not met.


def _closeness(problem: Problem, metrics: Metrics) -> dict[str, Floats]:
    """Return the ratio of each limited metric to its limit, such that a ratio above 1 violates the limit."""
    ratios = {name: metrics[name] / bound for name, bound in problem.limits.items() if name in metrics}
    return {name: 1 / ratio if METRICS[name].low_is_bad else ratio for name, ratio in ratios.items()}


def _deciding_cases(design: Design, draft: Problem, progress: FineProgress) -> Problem:
    """Return the draft with only the cases that determine the cost or nearly violate a limit, by a short search."""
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
    """Return whether the full simulation contradicts `drafted`, which is the searcher's best value on the draft.

    The linear checks are exact in a draft, so a searcher whose points all fail those was not misled.
    """
    judged = searcher.optimizer.best_value
    return judged < RULED_OUT and not (judged < INFEASIBLE and abs(drafted / judged - 1) < _FAR_OFF)


def _holds_round(problem: Problem, draft: Problem, searcher: Searcher) -> bool:
    """Return whether the draft has the true shape of the cost round the best point, and the true nearby limits."""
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
    """Return a searcher that starts close to the other's answer, and may go anywhere from there."""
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


def _losers_cut_short(draft: Problem, searchers: Sequence[Searcher]) -> Objective:
    """Return an objective that runs the draft's deciding cases first, and the others only for a possible new best.

    The cost is the worst over the cases, so a candidate that has lost in one case cannot win in another. A loser's
    value is too low if another case would have decided, so once that happens to any candidate, all run every case.
    """
    deciding = {case.name for case in draft.run_cases}

    def objective(problem: Problem, candidates: Candidates, report: Callable[[float], None]) -> Floats:
        first = tuple(case for case in problem.cases if case.name in deciding)
        others = tuple(case for case in problem.cases if case.name not in deciding)
        values = screened_rank(replace(problem, only_run=first), candidates, report)
        may_win = values < min(max(searcher.optimizer.best_value for searcher in searchers), RULED_OUT)
        if others and may_win.any():
            rest = screened_rank(replace(problem, only_run=others), candidates[may_win])
            if (rest * _AS_BAD > values[may_win]).any():
                deciding.update(case.name for case in others)
                return objective(problem, candidates, report)
            values[may_win] = np.maximum(values[may_win], rest)
        return values

    return objective


def _contenders(searchers: Sequence[Searcher]) -> list[Searcher]:
    """Return the best searcher of a PID and the best of a PI, unless one of the two is far behind."""
    sizes = sorted({len(searcher.space.variables) for searcher in searchers})
    leaders = [best_of([each for each in searchers if len(each.space.variables) == size]) for size in sizes]
    least = best_of(leaders).optimizer.best_value
    return [leader for leader in leaders if leader.optimizer.best_value <= (1 + _FAR_OFF) * least]


def _refined(design: Design, draft: Problem, searchers: Sequence[Searcher], progress: FineProgress) -> list[Searcher]:
    """Search on the full simulation once, on behalf of all the algorithms. Return the searchers that did better."""
    leaders = _contenders(searchers)

    def run(successors: list[Searcher], report: FineProgress | None) -> list[Searcher]:
        objective = _losers_cut_short(draft, successors)
        run_together(problem_of(design), successors, report, until_converged=True, objective=objective)
        return successors

    successors = run([searcher_round(design, leader, _REFINING) for leader in leaders], progress)
    if best_of([*leaders, *successors]).optimizer.best_value >= INFEASIBLE:  # Feasible gains may lie further off.
        anew = run([leader.twin() for leader in leaders], None)
        successors = [best_of(pair) for pair in zip(successors, anew, strict=True)]
    return [
        successor
        for successor, leader in zip(successors, leaders, strict=True)
        if successor.optimizer.best_value < _NOTABLY_BETTER * leader.optimizer.best_value
    ]


def _is_in_doubt(design: Design, draft: Problem, best: Searcher) -> bool:
    """Return whether the draft may have led this searcher away from the full simulation's optimum."""
    return best.was_steered and (
        best.was_overruled or is_only_rough(design) or not _holds_round(problem_of(design), draft, best)
    )


@np.errstate(all="ignore")
def run_searchers(
    design: Design, searchers: Sequence[Searcher], progress: FineProgress | None = None, *, refines: bool = True
) -> list[Searcher]:
    """Run the searchers as the design asks. Each ends with a best value and a history from the full simulation.

    Returns:
        The further searchers that improved on the answers which a draft led to; often none.
    """
    report = progress or (lambda *_: None)
    report(0, budget := sum(searcher.optimizer.max_evaluations for searcher in searchers))
    problem = problem_of(design)
    has_long_runs = problem.steps * design.search.evaluations > _STEPS_OF_A_LONG_SEARCH
    # A user's own cost may depend on the sample time in any way.
    if design.search.is_thorough or design.cost.own is not None or (is_only_rough(design) and not has_long_runs):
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
    # Where runs are long, the one refining search stands in for a new start by each algorithm that the draft steered.
    restarted = [each for each in misled if not (refines and has_long_runs and each.was_steered)]
    for searcher in restarted:
        searcher.restart()
    run_together(problem, restarted, as_part(report, scouting + budget), until_converged=True)
    if not (refines and (restarted != misled or _is_in_doubt(design, draft, best_of(searchers)))):
        return []
    spent = scouting + budget + sum(searcher.optimizer.max_evaluations for searcher in restarted)
    return _refined(design, draft, searchers, as_part(report, spent))


def _hold_final_round(problem: Problem, searchers: Sequence[Searcher], objective: Objective) -> None:
    finalists = [searcher.best_few(_FINALISTS) for searcher in searchers]
    parts = [searcher.space.candidates(points) for searcher, points in zip(searchers, finalists, strict=True)]
    values = np.split(objective(problem, np.concatenate(parts), lambda _: None), len(searchers))
    for searcher, points, own in zip(searchers, finalists, values, strict=True):
        searcher.optimizer.best_point, searcher.optimizer.best_value = points[own.argmin()], float(own.min())


@np.errstate(all="ignore")
def search_again(aim: Aim, progress: FineProgress | None = None) -> Searcher:
    """Run a further search, and return the searcher that did best. Every further search goes through here."""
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
