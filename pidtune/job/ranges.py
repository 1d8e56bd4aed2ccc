"""The `[search]` section, completed with ranges that follow from the motor and the drive's lag."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pidtune.analysis.resonance import slowdown
from pidtune.firmware import FIRMWARES
from pidtune.firmware.values import Hardware
from pidtune.job.corners import Corner
from pidtune.job.filters import filter_ranges
from pidtune.job.reading import refuse
from pidtune.job.sections import Controller, Drive, Scenario, Search
from pidtune.optimizers import ALGORITHMS
from pidtune.optimizers.base import Options
from pidtune.parameters import FILTERS, GAIN_NAMES
from plant_models import MotorParameters

# Of each range. Gains are rounded to three digits and the cost is a sawtooth, so a small step sees no slope.
_DIFFERENCE_STEP = 0.01
# With the paper's 1, the population closes in before it has followed a limit to the optimum.
_FEGEDA_SPREAD = 1.6

_EVALUATIONS_PER_FILTER_VARIABLE = 1000

_Ranges = dict[str, tuple[float, float]]


def _foc_ranges(motor: MotorParameters, lag: float) -> _Ranges:
    crossover = 1 / (2 * lag)
    gain = motor.inertia * crossover / motor.torque_constant
    return {
        "kp": (gain / 30, 4 * gain),
        "ki": (gain * crossover / 3000, gain * crossover),
        "kd": (gain * lag / 300, 3 * gain * lag),
    }


def _voltage_ranges(motor: MotorParameters, lag: float, max_current: float, speed: float) -> _Ranges:
    """Around the PID that cancels the motor's two poles, and down to where a step keeps within max_current."""
    m, crossover = motor, 1 / (2 * lag)
    # The terms of the motor's volts per rad/s, which is constant + linear·s + quadratic·s².
    constant = m.resistance * m.friction / m.torque_constant + m.back_emf_constant
    linear = (m.resistance * m.inertia + m.lq * m.friction) / m.torque_constant
    quadratic = m.lq * m.inertia / m.torque_constant
    slowest = min(crossover, m.torque_constant * max_current / (m.inertia * speed))
    highest_kp = 4 * crossover * (linear + constant * lag + quadratic * crossover)
    return {
        "kp": (slowest * linear / 100, highest_kp),
        "ki": (slowest * constant / 30, crossover * (4 * constant + linear * crossover)),
        "kd": (slowest * quadratic / 300, 4 * crossover * (quadratic + linear * lag + constant * lag**2)),
    }


def _default_ranges(motor: MotorParameters, drive: Drive, lags: Sequence[float], speed: float) -> _Ranges:
    each = [
        _voltage_ranges(motor, lag, drive.max_current, speed) if drive.loop == "voltage" else _foc_ranges(motor, lag)
        for lag in lags
    ]
    return {
        name: (max(min(r[name][0] for r in each), 1e-15), min(max(r[name][1] for r in each), 1e12))
        for name in GAIN_NAMES
    }


def algorithm_options(search: Search, algorithm: str) -> Options:
    """The `[search.NAME]` table of an algorithm."""
    return getattr(search, algorithm.replace("-", "_"))


def _check(search: Search, drive: Drive) -> None:
    if not search.algorithms:
        refuse("search.algorithms", [], f"name at least one of {', '.join(ALGORITHMS)}")
    for name in search.model_fields_set.intersection(GAIN_NAMES):
        low, high = getattr(search, name)
        if search.scale == "log" and low == 0 < high:
            reason = 'a logarithmic range cannot start at 0: raise it, or set scale = "linear"'
            refuse(f"search.{name}", [low, high], reason)
    if search.speed_filter and drive.speed_filter != "tune":
        refuse("search.speed_filter", list(search.speed_filter), 'this needs drive.speed_filter = "tune"')
    if search.speed_filter and search.speed_filter[0] < drive.least_speed_filter:
        reason = f"a pll estimator needs a lag of {drive.least_speed_filter:.3g} s or more at this sample_time"
        refuse("search.speed_filter", list(search.speed_filter), reason)


def resolve_search(
    search: Search,
    hardware: Hardware,
    drive: Drive,
    controller: Controller,
    corners: Sequence[Corner],
    scenarios: Sequence[Scenario],
) -> Search:
    """The search with every range and option filled in."""
    _check(search, drive)
    speeds, chain, machine = [scenario.scale for scenario in scenarios], corners[0].chain, corners[0].plant.motor
    values: dict[str, Any] = {}
    if "thorough" not in search.model_fields_set:
        values["thorough"] = "evaluations" in search.model_fields_set
    filters: Sequence[float] = [drive.fixed_speed_filter]
    if drive.speed_filter == "tune":
        shortest = max(drive.sample_time, drive.least_speed_filter)
        longest = max(20e-3, 10 * shortest, 4 * chain.lag(min(speeds), speed_filter=0.0))
        if drive.firmware:
            shortest, longest = (
                FIRMWARES[drive.firmware].ranges.speed_filters(hardware, np.array([shortest, longest])).tolist()
            )
        filters = values["speed_filter"] = search.speed_filter or (shortest, longest)
    # The slowest scenario has the longest lag, and the same gains must serve it.
    lags = [chain.lag(min(speeds), speed_filter=speed_filter) for speed_filter in filters]
    if machine.is_elastic:
        lags.append(max(lags) * slowdown(chain, [corner.plant.motor for corner in corners], min(speeds)))
    ranges: Mapping[str, Any] = _default_ranges(machine, drive, lags, max(speeds))
    gain_names: tuple[str, ...] = GAIN_NAMES
    if chain.controls_position:
        gain_names += ("position_kp",)
        ranges = {**ranges, "position_kp": (1 / (100 * max(lags)), 1 / (2 * min(lags)))}
    elif search.position_kp:
        refuse("search.position_kp", list(search.position_kp), "this is for a position job: give position.move")
    values |= filter_ranges(search, controller, drive, machine, chain, max(lags))
    if added := sum(len(FILTERS[name]) for name in controller.tuned_filters) + chain.controls_position:
        budget = {
            "evaluations": search.evaluations + _EVALUATIONS_PER_FILTER_VARIABLE * added,
            "population": search.population + 2 * added,
        }
        search = search.model_copy(update={k: v for k, v in budget.items() if k not in search.model_fields_set})
    left_out = tuple(name for name in gain_names if name not in search.model_fields_set)
    values |= {name: ranges[name] for name in left_out}
    if "widen" not in search.model_fields_set:
        values["widen"] = left_out
    for algorithm in ALGORITHMS:
        try:
            options = algorithm_options(search, algorithm).for_population(search.population)
        except ValueError as error:
            refuse(f"search.{algorithm}", None, str(error))
        values[algorithm.replace("-", "_")] = options
    if search.glide.difference_step is None:
        values["glide"] = search.glide.model_copy(update={"difference_step": _DIFFERENCE_STEP})
    if search.fegeda.spread is None:
        values["fegeda"] = values["fegeda"].model_copy(update={"spread": _FEGEDA_SPREAD})
    return search.model_copy(update=values)
