"""A further search for gains that pass the long hold, round some that passed only the short run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.gains import Candidates
from pidtune.optimizers.de_eda import DeEdaOptions
from pidtune.search.entries import Entry, hunts
from pidtune.search.searchers import Objective, Searcher
from pidtune.search.space import Space
from pidtune.search.strategy import Aim
from pidtune.simulation.assessment import INFEASIBLE, ranking_values, screened_rank, worst_metrics
from pidtune.simulation.metrics import checked_limits, ranked_limits
from pidtune.simulation.problem import PreparedCase, Problem, problem_of
from pidtune.simulation.scrutiny import FOR_A_VERDICT, scrutinised_by_case

_LASTING = ("final_error", "hunting", "current_ripple", "simulated_current_ripple", "speed_ripple")
_SPARE = 0.85  # Of a limit on those that was missed, so that the answer does not pass by luck.
_LONGER = 3.0  # The finalists' hold, over the one that the search sees.
_BEHIND = 1e3  # Candidates that fail the short run rank so far behind those that fail only the hold.
_CIRCLES = ((0.06, 16), (0.25, 40))  # How far round the start, as a share of each range; and the population there.
_GENERATIONS = 8


def faults_to_cure(design: Design, entry: Entry) -> list[str]:
    """The metrics that fail it, of those that other gains could mend."""
    missed = [name for name in entry.missed if name in ranked_limits(design) and name != "current_sensitivity"]
    return list(dict.fromkeys([*missed, *["hunting"] * hunts(design, entry.metrics)]))


def _held_rank(cases: Sequence[PreparedCase], limits: Mapping[str, float], longer: float) -> Objective:
    def objective(problem: Problem, candidates: Candidates, report: Callable[[float], None]) -> Floats:
        values = screened_rank(problem, candidates, report)
        is_left, held = values < INFEASIBLE, replace(problem, cases=tuple(cases))
        values[~is_left] *= _BEHIND
        if is_left.any():
            worst = worst_metrics(scrutinised_by_case(held, candidates[is_left], FOR_A_VERDICT, longer))
            values[is_left] = ranking_values(worst | {"cost": values[is_left]}, limits)
        return values

    return objective


def steadying(design: Design, entry: Entry) -> Aim:
    """It holds only the cases in which the entry failed. Its finalists are held longer, and in every case."""
    problem, faults = problem_of(design), faults_to_cure(design, entry)
    limits = ({"hunting": 2 * design.move.tolerance} if design.move else {}) | checked_limits(design)
    stricter = limits | {name: _SPARE * limits[name] for name in faults if name in _LASTING}
    failed_in = {entry.worst_case.get(name) for name in faults}
    cases = [case for case in problem.cases if case.name in failed_in] or problem.cases[:1]
    space = Space(design, with_kd=bool(entry.gains.kd))
    start = space.point_of(design.candidate(entry.gains))
    searchers = [
        Searcher(
            "de-eda",
            space,
            seed=design.search.seed,
            population=population,
            evaluations=_GENERATIONS * population,
            options=DeEdaOptions(bounded=False),
            box=start[:, None] + np.array([-reach, reach]),
        )
        for reach, population in _CIRCLES
    ]
    final_round = _held_rank(problem.cases, limits, _LONGER)
    return Aim(design, searchers, objective=_held_rank(cases, stricter, 1.0), final_round=final_round)
