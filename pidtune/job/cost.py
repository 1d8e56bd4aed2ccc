"""The `[cost]` section, completed: its kind, and the weights that go with that."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pidtune.job.keys import SMALLEST
from pidtune.job.reading import refuse
from pidtune.job.sections import COST_TERMS, OVERSHOOT_WEIGHTS, Cost
from pidtune.quantities.numbers import rounded

FOCUSES = {0.0: "tracking", 0.5: "balanced", 1.0: "load"}  # By their places on a slider.
_SHARES, _LOG_WEIGHTS = list(FOCUSES), [math.log(OVERSHOOT_WEIGHTS[focus]) for focus in FOCUSES.values()]
PER_UNIT_NOTICE = (
    'The job gives weights of the cost but no cost.kind, so they are read as those of the "per-unit" cost, which '
    'recovers slowly from a load. For the "relative" cost, take the weights out or set that kind.'
)


def implied_kind(written: Mapping[str, Any]) -> str:
    """The kind of a `[cost]` table that names none. Weights alone were written for the per-unit cost."""
    has_weights = any(name in written for name in COST_TERMS)
    return "per-unit" if has_weights and "focus" not in written else "relative"


def overshoot_weight_at(share: float) -> float:
    """From the focus on tracking, at 0, through the balanced one to that on the load, at 1."""
    return rounded(math.exp(np.interp(share, _SHARES, _LOG_WEIGHTS)), 2)


def focus_share(weight: float) -> float:
    """The reverse."""
    return float(np.interp(math.log(weight or SMALLEST), _LOG_WEIGHTS[::-1], _SHARES[::-1]))


def has_weights_without_kind(tables: Mapping[str, Any]) -> bool:
    """Whether a job, as it was written, has the per-unit cost without asking for it by name."""
    written = tables.get("cost", {})
    return "kind" not in written and implied_kind(written) == "per-unit"


def with_cost_kind(tables: Mapping[str, Any], earlier: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The tables with `cost.kind` written out, so that a weight added later does not change it.

    If they are an edit of `earlier` ones, the kind is that which those had.
    """
    cost = tables.get("cost", {})
    kind = implied_kind((tables if earlier is None else earlier).get("cost", {}))
    return {**tables, "cost": cost if "kind" in cost else {**cost, "kind": kind}}


def resolve_cost(cost: Cost, written: Mapping[str, Any]) -> Cost:
    """The cost with its kind and every weight filled in."""
    kind = cost.kind if "kind" in written else implied_kind(written)
    if kind == "relative":
        defaults = {"rise_time": 0.5, "overshoot": OVERSHOOT_WEIGHTS[cost.focus]}
    else:
        defaults = {"rise_time": 2.0, "overshoot": 200.0}
    weights = {name: weight for name, weight in defaults.items() if name not in written}
    cost = cost.model_copy(update={"kind": kind, **weights})
    if cost.focus != "balanced" and kind != "relative":
        refuse("cost.focus", cost.focus, f'this needs kind = "relative", and the kind is {kind}')
    if cost.focus != "balanced" and cost.overshoot != defaults["overshoot"]:
        reason = f"this sets the overshoot weight to {defaults['overshoot']:g}, but {cost.overshoot:g} is given"
        refuse("cost.focus", cost.focus, f"{reason}: remove one")
    if not any(getattr(cost, name) for name in COST_TERMS):
        refuse("cost.error", 0, "every weight is zero, so no gains are better than others: raise one")
    return cost
