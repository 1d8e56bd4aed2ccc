"""A further search for gains that pass the long hold, near gains that passed only the short run."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.sensor import Sensor
from pidtune.design import Design
from pidtune.gains import Candidates
from pidtune.optimizers.de_eda import DeEdaOptions
from pidtune.search.entries import Entry, hunts, is_hunting
from pidtune.search.searchers import Objective, Searcher
from pidtune.search.space import Space
from pidtune.search.strategy import Aim
from pidtune.simulation.assessment import INFEASIBLE, ranking_values, screened_rank, worst_metrics
from pidtune.simulation.metrics import checked_limits, ranked_limits
from pidtune.simulation.problem import PreparedCase, Problem, problem_of
from pidtune.simulation.scrutiny import FOR_A_VERDICT, scrutinised_by_case, with_checks

_BY_CHANCE = ("final_error", "excess_error", "hunting")
_LASTING = (*_BY_CHANCE, "current_ripple", "simulated_current_ripple", "speed_ripple", "peak_current")
_SPARE = 0.85  # The fraction of a violated limit to aim for, so that the answer does not pass by chance.
_SPARE_CURRENT = 0.97  # The fraction for the peak current, which different noise could raise slightly.
_LONGER = 3.0  # The finalists' hold is this many times as long as the search's hold.
_BEHIND = 1e3  # The factor between the ranks of candidates that barely pass, that fail the hold, and that fail earlier.
# Each search's radius around the start, as a fraction of each range, and its population.
_CIRCLES = ((0.06, 16), (0.25, 40))
_GENERATIONS = 8


def _limits(design: Design) -> dict[str, float]:
    """Return the limits of a "safe" verdict. By default, hunting must stay within the position tolerance."""
    return ({"hunting": 2 * design.move.tolerance} if design.move else {}) | checked_limits(design)


def _with_spare(name: str, limit: float) -> float:
    return (_SPARE_CURRENT if name == "peak_current" else _SPARE) * limit


def _close_calls(design: Design, entry: Entry) -> list[str]:
    """Return the metrics that barely pass. Quantisation and noise never repeat exactly, so a longer hold peaks
    higher.
    """
    sensor, limits = design.chain[Sensor], _limits(design)
    names = [*_BY_CHANCE] if sensor.resolution and is_hunting(design, entry.metrics) else []
    names += ["peak_current"] if sensor.angle_noise and "peak_current" in design.limits else []
    return [name for name in names if (entry.metrics[name] or 0) > _with_spare(name, limits.get(name, math.inf))]


def faults_to_cure(design: Design, entry: Entry) -> list[str]:
    """Return the metrics that the entry fails or barely passes, and that other gains could improve."""
    limits = checked_limits(design) if design.checks else ranked_limits(design)
    missed = [name for name in entry.missed if name in limits and name != "current_sensitivity"]
    return list(dict.fromkeys([*missed, *["hunting"] * hunts(design, entry.metrics), *_close_calls(design, entry)]))


def _held_rank(
    cases: Sequence[PreparedCase], limits: Mapping[str, float], spared: Collection[str], longer: float
) -> Objective:
    """Return an objective that includes the long hold, and prefers candidates well within the `spared` limits."""
    stricter = {**limits, **{name: _with_spare(name, limits[name]) for name in spared}}

    def objective(problem: Problem, candidates: Candidates, report: Callable[[float], None]) -> Floats:
        values = screened_rank(problem, candidates, report)
        is_left, held = values < INFEASIBLE, replace(problem, cases=tuple(cases))
        values[~is_left] *= _BEHIND
        if is_left.any():
            worst = worst_metrics(scrutinised_by_case(held, candidates[is_left], FOR_A_VERDICT, longer))
            worst = with_checks(problem, candidates[is_left], worst, stricter)
            passing, sparing = (ranking_values(worst | {"cost": values[is_left]}, each) for each in (limits, stricter))
            values[is_left] = np.where((passing < INFEASIBLE) & (sparing >= INFEASIBLE), sparing / _BEHIND, passing)
        return values

    return objective


def steadying(design: Design, entry: Entry) -> Aim:
    """Plan a search that holds only the cases that the entry failed. Its finalists are held longer, in every case."""
    problem, faults = problem_of(design), faults_to_cure(design, entry)
    limits = _limits(design)
    spared = [name for name in limits if name in _LASTING and (name in faults or name in _BY_CHANCE)]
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
    final_round = _held_rank(problem.cases, limits, spared, _LONGER)
    return Aim(design, searchers, objective=_held_rank(cases, limits, spared, 1.0), final_round=final_round)
