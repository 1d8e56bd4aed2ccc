"""The `[search]` table, completed with ranges that follow from the motor and the drive's lag, and its plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pidtune.analysis.resonance import resonance_as_sampled
from pidtune.controllers.chain import Chain
from pidtune.controllers.command_filter import HIGHEST_FREQUENCY, check_frequency
from pidtune.design.loop import Loop
from pidtune.design.parts import SearchPlan, Variable, slowdown_of
from pidtune.errors import refuse
from pidtune.gains import FILTERS, GAIN_NAMES, PARAMETERS, Parameter
from pidtune.job.chain import speed_corners
from pidtune.job.drive import job_hardware
from pidtune.job.drive_files import firmware_of
from pidtune.job.loop import loop_of
from pidtune.job.sections import Controller, Drive, Search, Sections
from pidtune.optimizers import ALGORITHMS
from pidtune.optimizers.base import Options
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded
from plant_models import MotorParameters
from plant_models.mechanics import Machine

# A fraction of each range. Gains are rounded to three digits and the cost is jagged, so a smaller step finds no slope.
_DIFFERENCE_STEP = 0.01
# With the paper's value of 1, the population converges before it has followed a limit to the optimum.
_FEGEDA_SPREAD = 1.6

_EVALUATIONS_PER_FILTER_VARIABLE = 1000

# Factors on the resonance frequency.
_NOTCH_RANGES = {"notch_frequency": (0.5, 2.5), "notch_width": (0.25, 3.0)}
_DEPTHS = (0.0, 40.0)  # dB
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
    """Return ranges around the PID that cancels the motor's two poles, down to gains that stay within max_current."""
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


def _filter_ranges(
    search: Search, controller: Controller, drive: Drive, machine: Machine, chain: Chain, lag: float
) -> _Ranges:
    """Return the `[search]` ranges of the tuned filters. `lag` is the longest lag that the loop may have, in
    seconds.
    """
    highest, defaults = (
        float(f"{0.995 * (HIGHEST_FREQUENCY / drive.speed_sample_time):.3g}"),
        dict[str, tuple[float, float]](),
    )
    if controller.tuned_notches:
        centre = resonance_as_sampled(machine, chain)
        defaults = {name: (low * centre, high * centre) for name, (low, high) in _NOTCH_RANGES.items()}
        defaults["notch_frequency"] = defaults["notch_frequency"][0], min(defaults["notch_frequency"][1], highest)
        defaults["notch_depth"] = _DEPTHS
    if controller.lowpass == "tune":
        defaults["lowpass"] = min(1 / lag / units.HERTZ, highest / 10), highest
    for name in ("notch_frequency", "lowpass"):
        check_frequency(f"search.{name}", (getattr(search, name) or (0, 0))[1], drive.speed_sample_time)
    return {name: getattr(search, name) or ends for name, ends in defaults.items()}


def _algorithm_options(search: Search, algorithm: str) -> Options:
    """Return the `[search.NAME]` table of an algorithm."""
    return getattr(search, algorithm.replace("-", "_"))


def _check(search: Search, drive: Drive, controller: Controller) -> None:
    if search.torque_filter and controller.torque_filter != "tune":
        refuse("search.torque_filter", list(search.torque_filter), 'this needs controller.torque_filter = "tune"')
    if "ki" in search.model_fields_set and any(search.ki) and not controller.has_integral:
        refuse("search.ki", list(search.ki), f'controller.terms = "{controller.terms}" has no integral: remove one')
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


def complete_search(sections: Sections) -> Search:
    """Return the `[search]` table with every range and option filled in."""
    search, drive, controller, hardware = sections.search, sections.drive, sections.controller, job_hardware(sections)
    _check(search, drive, controller)
    loop, corners, speeds = loop_of(sections), speed_corners(sections), [run.scale for run in sections.scenarios]
    machine = corners[0].plant.motor
    chain = loop.chain(corners[0].chain, machine)
    values: dict[str, Any] = {}
    if "thorough" not in search.model_fields_set:
        values["thorough"] = "evaluations" in search.model_fields_set
    filters: Sequence[float] = [drive.fixed_speed_filter]
    if drive.speed_filter == "tune":
        shortest = max(drive.sample_time, drive.least_speed_filter)
        longest = max(20e-3, 10 * shortest, 4 * chain.lag(min(speeds), speed_filter=0.0))
        if firmware := firmware_of(drive):
            shortest, longest = firmware.ranges.speed_filters(hardware, np.array([shortest, longest])).tolist()
        filters = values["speed_filter"] = search.speed_filter or (shortest, longest)
    # The slowest scenario has the longest lag, and the same gains must serve it.
    lags = [chain.lag(min(speeds), speed_filter=speed_filter) for speed_filter in filters]
    lags.append(max(lags) * slowdown_of(chain, corners, min(speeds)))
    ranges = _default_ranges(machine, drive, lags, max(speeds))
    if not controller.has_integral:
        ranges["ki"] = 0.0, 0.0
    if controller.torque_filter == "tune":
        values["torque_filter"] = search.torque_filter or (drive.sample_time / 10, rounded(4 * max(lags), 3))
    if "position_kp" in loop.searched:
        ranges["position_kp"] = 1 / (100 * max(lags)), 1 / (2 * min(lags))
    elif search.position_kp:
        refuse("search.position_kp", list(search.position_kp), "this is for a position job: give position.move")
    values |= _filter_ranges(search, controller, drive, machine, chain, max(lags))
    outer_gains = len(loop.searched) - len(GAIN_NAMES)
    if added := sum(len(FILTERS[name]) for name in controller.tuned_filters) + outer_gains:
        budget = {
            "evaluations": search.evaluations + _EVALUATIONS_PER_FILTER_VARIABLE * added,
            "population": search.population + 2 * added,
        }
        search = search.model_copy(update={k: v for k, v in budget.items() if k not in search.model_fields_set})
    left_out = tuple(name for name in loop.searched if name not in search.model_fields_set)
    values |= {name: ranges[name] for name in left_out}
    if "widen" not in search.model_fields_set:
        values["widen"] = left_out
    for algorithm in ALGORITHMS:
        try:
            options = _algorithm_options(search, algorithm).for_population(search.population)
        except ValueError as error:
            refuse(f"search.{algorithm}", None, str(error))
        values[algorithm.replace("-", "_")] = options
    if search.glide.difference_step is None:
        values["glide"] = search.glide.model_copy(update={"difference_step": _DIFFERENCE_STEP})
    if search.fegeda.spread is None:
        values["fegeda"] = values["fegeda"].model_copy(update={"spread": _FEGEDA_SPREAD})
    return search.model_copy(update=values)


def _is_tuned(sections: Sections, loop: Loop, parameter: Parameter) -> bool:
    if parameter.section in (None, "position"):
        has_derivative = "d" in sections.controller.terms and not sections.position.is_parallel
        return parameter.name in loop.searched and (parameter.name != "kd" or has_derivative)
    return bool(getattr(getattr(sections, str(parameter.section)), parameter.filter or parameter.name) == "tune")


def _variable(sections: Sections, parameter: Parameter) -> Variable:
    search, name = sections.search, parameter.name
    if parameter.most is not None:
        return Variable(name, 0.0, parameter.most, parameter.is_logarithmic, is_whole_range=True)
    low, high = getattr(search, name.replace("notch2", "notch"))  # The two notches share their ranges.
    if parameter.section not in (None, "position"):
        return Variable(name, low, high, parameter.is_logarithmic, is_whole_range=bool(parameter.filter))
    is_logarithmic = search.scale == "log" and 0 < low < high
    may_vanish = name == "kd" or (name == "kp" and sections.drive.loop == "voltage")
    return Variable(name, low, high, is_logarithmic, is_logarithmic and name in search.widen, may_vanish)


def plan_of(sections: Sections, loop: Loop) -> SearchPlan:
    search = sections.search
    return SearchPlan(
        variables=tuple(_variable(sections, each) for each in PARAMETERS if _is_tuned(sections, loop, each)),
        algorithms={name: _algorithm_options(search, name) for name in search.algorithms},
        population=search.population,
        evaluations=search.evaluations,
        seed=search.seed,
        is_thorough=search.thorough,
        highest_filter=max(ends[1] if ends else 0.0 for ends in (search.notch_frequency, search.lowpass)),
    )
