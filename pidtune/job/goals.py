"""Completing the goals in `[cost]` and `[limits]`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pidtune.constants import SMALLEST
from pidtune.controllers.sensor import Sensor as SensorBlock
from pidtune.design import parts
from pidtune.design.error_measures import ERROR_MEASURES
from pidtune.design.loop import Loop
from pidtune.design.parts import COST_TERMS, OVERSHOOT_WEIGHTS
from pidtune.errors import refuse
from pidtune.job.cases import move_of, usual_final_error
from pidtune.job.machine import machine_of
from pidtune.job.sections import Cost, Limits, Sections
from pidtune.job.transcript import Transcript
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded
from pidtune.simulation.metrics import (
    BARE_ROTOR,
    EXCESS_ERROR,
    METRICS,
    OF_A_CASCADE,
    ON_THE_WAY,
    OVERCURRENT,
    PEAKS_OVER_SPEED,
    fragile_from,
)

FOCUSES = {0.0: "tracking", 0.5: "balanced", 1.0: "load"}  # By position on the slider.
_SHARES, _LOG_WEIGHTS = list(FOCUSES), [math.log(OVERSHOOT_WEIGHTS[focus]) for focus in FOCUSES.values()]


def implied_kind(written: Mapping[str, Any]) -> str:
    """Return the kind of a `[cost]` table that names none. Weights on their own imply the per-unit cost."""
    has_weights = any(name in written for name in COST_TERMS)
    return "per-unit" if has_weights and written.keys().isdisjoint(("focus", "error_measure")) else "relative"


def overshoot_weight_at(share: float) -> float:
    """Return the overshoot weight for a slider position: 0 is tracking, 0.5 is balanced and 1 is load."""
    return rounded(math.exp(np.interp(share, _SHARES, _LOG_WEIGHTS)), 2)


def focus_share(weight: float) -> float:
    """Return the slider position for an overshoot weight. This is the inverse of `overshoot_weight_at`."""
    return float(np.interp(math.log(weight or SMALLEST), _LOG_WEIGHTS[::-1], _SHARES[::-1]))


def has_weights_without_kind(tables: Mapping[str, Any]) -> bool:
    """Return whether a written job has the per-unit cost without naming it."""
    written = tables.get("cost", {})
    return "kind" not in written and implied_kind(written) == "per-unit"


def with_cost_kind(tables: Mapping[str, Any], earlier: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the tables with `cost.kind` written out, so that a weight added later does not change it.

    If the tables are an edited version of `earlier`, they get the kind that `earlier` had.
    """
    cost = tables.get("cost", {})
    kind = implied_kind((tables if earlier is None else earlier).get("cost", {}))
    return {**tables, "cost": cost if "kind" in cost else {**cost, "kind": kind}}


def complete_cost(cost: Cost, written: Mapping[str, Any]) -> Cost:
    """Return the cost with its kind and every weight filled in."""
    kind = cost.kind if "kind" in written else implied_kind(written)
    if kind == "relative":
        defaults = {"rise_time": 0.5, "overshoot": OVERSHOOT_WEIGHTS[cost.focus]}
    else:
        defaults = {"rise_time": 2.0, "overshoot": 200.0}
    weights = {name: weight for name, weight in defaults.items() if name not in written}
    cost = cost.model_copy(update={"kind": kind, **weights})
    for name in ("focus", "error_measure") if kind != "relative" else ():
        if (value := getattr(cost, name)) != Cost.model_fields[name].default:
            refuse(f"cost.{name}", value, f'this needs kind = "relative", and the kind is {kind}')
    if cost.focus != "balanced" and cost.overshoot != defaults["overshoot"]:
        reason = f"this sets the overshoot weight to {defaults['overshoot']:g}, but {cost.overshoot:g} is given"
        refuse("cost.focus", cost.focus, f"{reason}: remove one")
    if not any(getattr(cost, name) for name in COST_TERMS):
        refuse("cost.error", 0, "every weight is zero, so no gains are better than others: raise one")
    return cost


def cost_of(sections: Sections) -> parts.Cost:
    cost = sections.cost
    weights = {name: getattr(cost, name) for name in COST_TERMS}
    return parts.Cost(cost.kind, cost.focus, **weights, measure=ERROR_MEASURES[cost.error_measure])


def complete_limits(job: Transcript, sections: Sections) -> Sections:
    """Fill in the limits whose defaults depend on the drive, and refuse ripple limits that cannot apply."""
    limits, drive, sensor = sections.limits, sections.drive, sections.sensor
    is_noisy = sensor.counts_per_rev or sections.load.backlash
    peak_currents = {"voltage": drive.max_current, "estimated-current": OVERCURRENT * drive.max_current}
    defaults = {
        "min_integral_corner": None if sections.cost.kind == "relative" else 0.05,
        "max_small_step_overshoot": 2.0 if sections.controller.setpoint_weight == "tune" else None,
        "max_peak_current": peak_currents.get(drive.loop),
        "max_current_ripple": 5.0 if is_noisy else None,
    }
    if not sections.controller.has_integral:
        defaults |= dict.fromkeys(("min_integral_corner", "max_final_error"))
    limits = limits.model_copy(update={k: v for k, v in defaults.items() if k not in limits.model_fields_set})
    if limits.max_current_ripple is not None and not is_noisy:
        shown = units.show(limits.max_current_ripple, units.PERCENT)
        refuse("limits.max_current_ripple", shown, "an ideal sensor makes no ripple: add a [sensor]")
    machine = machine_of(sections.motor, sections.load)
    can_ripple = is_noisy or machine.cogging or machine.breakaway_excess or machine.arm
    if limits.max_speed_ripple is not None and not can_ripple:
        reason = "nothing in the job makes ripple: add a [sensor], motor.cogging or motor.breakaway_friction"
        refuse("limits.max_speed_ripple", job.tables["limits"]["max_speed_ripple"], reason)
    return replace(sections, limits=limits)


def check_limited_events(job: Transcript, sections: Sections) -> None:
    """Refuse a limit on an event that no scenario has, since it would pass without testing anything."""
    limits, written, scenarios = sections.limits, job.tables.get("limits", {}), sections.scenarios
    if sections.cost.kind != "relative" and not all(scenario.speed for scenario in scenarios):
        refuse("cost.kind", sections.cost.kind, 'a scenario at a speed of 0 needs the "relative" cost')
    if limits.max_release_overshoot is not None and not any(each.load_release_time for each in scenarios):
        reason = "no load is released: set scenario.load_release_time"
        refuse("limits.max_release_overshoot", written["max_release_overshoot"], reason)
    for name in () if any(each.speed for each in scenarios) else ("max_overshoot", "max_settling_time"):
        if getattr(limits, name) is not None:
            refuse(f"limits.{name}", written[name], "there is no step: add a scenario whose speed is not 0")
    may_droop = sections.load.gravity_torque or sections.load.arm_torque or any(each.load_torque for each in scenarios)
    for name in ("max_recovery_time", "min_stiffness", *["max_deflection"] * (not may_droop)):
        if getattr(limits, name) is not None and not any(each.load_torque and each.load_time for each in scenarios):
            reason = "there is no load step: set scenario.load_torque and scenario.load_time above 0"
            refuse(f"limits.{name}", written[name], reason)


def limits_of(sections: Sections, loop: Loop, sensor: SensorBlock) -> dict[str, float]:
    """Return the active limits, by the metric that each bounds."""
    unused = [*loop.unused_metrics, ON_THE_WAY]
    if sensor.times_edges or sensor.has_flaws:
        unused.append("simulated_current_ripple")  # current_ripple then includes the run's quantisation ripple.
    if not sections.measured.points:
        unused.append("measured_sensitivity")
    if not (sections.drive.has_mtpa or sections.drive.field_weakening):
        unused.append("torque_sensitivity")
    bounds = {name: getattr(sections.limits, metric.limit) for name, metric in METRICS.items() if metric.limit}
    if sections.limits.speed_range:
        bounds |= dict.fromkeys(PEAKS_OVER_SPEED, fragile_from(sections.limits.max_sensitivity))
    if sections.load.may_have_play:
        bounds[BARE_ROTOR] = fragile_from(sections.limits.max_sensitivity)
    if not sections.controller.has_integral:
        usual = Limits.model_fields["max_final_error"].default
        bounds[EXCESS_ERROR] = usual_final_error(move_of(sections)) if sections.position.move else usual
    unused += () if loop.has_outer_loop else OF_A_CASCADE
    for name, bound in bounds.items():
        if bound and name.endswith(("_deg", "_hz")):
            bounds[name] = rounded(math.degrees(bound) if name.endswith("_deg") else bound / units.HERTZ, 12)
    return {name: bound for name, bound in bounds.items() if bound is not None and name not in unused}
