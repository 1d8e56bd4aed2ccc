"""Candidates checked in full, and written up as entries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pidtune.job import Job
from pidtune.job.sections import COST_TERMS
from pidtune.parameters import Candidates
from pidtune.simulation.assessment import INFEASIBLE, Metrics, metrics_by_case, ranking_values, worst_metrics
from pidtune.simulation.cases import problem_of
from pidtune.simulation.gains import Gains, as_candidate, from_candidate
from pidtune.simulation.metrics import METRICS, SENSITIVITY_PEAKS, violation
from pidtune.simulation.whole_trace import OFF_TARGET, checked_limits
from pidtune.tuning.result import Entry, EntryKind, label_of
from pidtune.tuning.verdicts import verdict_of

# For an unstable loop these grow without bound, or mean nothing.
_NEED_STABILITY = (
    *SENSITIVITY_PEAKS,
    *("bandwidth_hz", "current_ripple", "small_step_overshoot"),
    *("dip", "recovery_time", "load_error", "deflection", "stiffness", "following_error", "hunting"),
    *OFF_TARGET,
)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A candidate, and where it came from."""

    name: str
    kind: EntryKind
    candidate: Candidates
    evaluations: int = 0
    history: tuple[tuple[int, float], ...] = ()
    label: str | None = None


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _worst_cases(job: Job, by_case: list[Metrics], worst: Metrics, index: int) -> dict[str, str]:
    if len(by_case) == 1:
        return {}
    found: dict[str, str] = {}
    for case, metrics in zip(problem_of(job).cases, by_case, strict=True):
        for name in ("cost", *METRICS):
            if name in metrics and metrics[name][index] == worst[name][index]:
                found.setdefault(name, case.name)
    return found


def _cost_terms(by_case: list[Metrics], index: int) -> dict[str, float]:
    """Those of the costliest case, so that they add up to the cost."""
    costliest = by_case[int(np.argmax([metrics["cost"][index] for metrics in by_case]))]
    if not math.isfinite(costliest["cost"][index]):
        return {}
    return {name: float(costliest[f"cost.{name}"][index]) for name in COST_TERMS}


def assess(job: Job, proposals: Sequence[Proposal]) -> list[tuple[Entry, float]]:
    """Each proposal's entry, with its ranking value in a search. Only the entry heeds the check of the whole trace."""
    own, limits = problem_of(job).limits, checked_limits(job)
    by_case = metrics_by_case(problem_of(job), np.concatenate([each.candidate for each in proposals]), METRICS)
    worst = worst_metrics(by_case)
    ranks = ranking_values(worst, own)
    misses = {"stable": 1 - worst["stable"]}
    misses |= {name: violation(name, worst[name], limits[name]) for name in METRICS if name in limits and name in worst}
    found = []
    for index, proposal in enumerate(proposals):
        metrics = {name: _finite(worst[name][index]) if name in worst else None for name in METRICS}
        metrics["stable"] = bool(metrics["stable"])
        missed = tuple(name for name, amounts in misses.items() if amounts[index] > 0)
        if "max_sensitivity" in missed:  # One is enough to tell.
            missed = tuple(name for name in missed if name not in ("sensitivity_at_rest", "sensitivity_at_speed"))
        if not metrics["stable"]:
            metrics |= dict.fromkeys(_NEED_STABILITY)
            missed = tuple(name for name in missed if name not in _NEED_STABILITY and name in ("stable", *own))
        entry = Entry(
            name=proposal.name,
            kind=proposal.kind,
            label=proposal.label or label_of(proposal.name),
            gains=from_candidate(job, proposal.candidate),
            cost=_finite(worst["cost"][index]),
            feasible=bool(ranks[index] < INFEASIBLE) and not missed,
            evaluations=proposal.evaluations,
            metrics=metrics,
            missed=missed,
            worst_case=_worst_cases(job, by_case, worst, index),
            history=proposal.history,
            verdict=verdict_of(job, metrics, missed),
            cost_terms=_cost_terms(by_case, index),
        )
        found.append((entry, float(ranks[index])))
    return found


def given_entry(job: Job, gains: Gains, name: str = "given", label: str | None = None) -> Entry:
    """The entry of gains that a user gives. They are not rounded."""
    return assess(job, [Proposal(name, "given", as_candidate(job, gains), label=label)])[0][0]
