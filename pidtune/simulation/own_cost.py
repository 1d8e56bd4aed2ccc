"""A user-written cost function of a trace, which replaces the job's cost."""

import math
from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.design.parts import OwnCost
from pidtune.errors import Cancelled, InputError, raised
from pidtune.gains import Candidates
from pidtune.simulation.problem import PreparedCase, Problem
from pidtune.simulation.trace import trace_case

_LARGEST = 1e30  # Ranking values that are far above this stand for violated limits.


class OwnCostError(InputError):
    """An error caused by the user's cost function rather than by the job."""


def with_own_cost(design: Design, function: OwnCost | None) -> Design:
    """Return the design with `function` as its cost, or unchanged if `function` is None."""
    if function is None:
        return design
    if not callable(function):
        raise InputError(f"cost = {function!r:.60}: give a function that takes a Trace and returns a number")
    return replace(design, cost=replace(design.cost, own=function))


def name_of(function: OwnCost | None) -> str | None:
    """Return the name under which a result records the function."""
    while isinstance(function, partial):
        function = function.func
    return None if function is None else str(getattr(function, "__name__", type(function).__name__))


def _fault(value: object) -> str:
    """Describe what is wrong with a value that the function returned, or return an empty string if it is valid."""
    if not isinstance(value, Real) or isinstance(value, bool):
        shown = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else f"{value!r:.60}"
        return f"returned {shown}, but it must return one number"
    if math.isnan(value):
        return "returned NaN. To rule gains out, return infinity"
    if value < 0:
        return f"returned {float(value):g}. Costs are compared by their ratios, so it must return 0 or more"
    return f"returned {float(value):g}, but the limit is {_LARGEST:g}" if _LARGEST < float(value) < math.inf else ""


def _cost_of(problem: Problem, case: PreparedCase, candidate: Candidates) -> float:
    assert problem.cost.own is not None
    run, cause = trace_case(case, candidate), None
    try:
        value = problem.cost.own(run)
        value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        fault = _fault(value)
    except Cancelled:
        raise
    except Exception as error:
        fault, cause = raised(error), error
    if not fault:
        return float(value)
    gains = ", ".join(f"{name}={candidate[name][0]:.6g}" for name in problem.loop.searched)
    where = f" in the case {case.name}" if len(problem.cases) > 1 else ""
    raise OwnCostError(f"On the run of Gains({gains}){where}, your cost function {fault}") from cause


def own_costs(problem: Problem, case: PreparedCase, candidates: Candidates, are_run: NDArray[np.bool_]) -> Floats:
    """Return the user's cost of each candidate in one case. The cost is infinite where `are_run` is false."""
    costs = np.full(len(candidates), np.inf)
    for index in np.flatnonzero(are_run):
        costs[index] = _cost_of(problem, case, candidates[index : index + 1])
    return costs
