"""The three kinds of cost. Each is the same four weighted terms, on its own scales."""

import math

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.block import Tuned
from pidtune.controllers.position_pid import parallel_gains
from pidtune.design.error_measures import IAE, ErrorMeasure
from pidtune.design.parts import COST_TERMS, Cost
from pidtune.simulation.problem import PreparedCase
from pidtune.simulation.readout import Run

_RUNS_OF_A_LASTING_LOAD = 100  # A short run alone hardly tells a small Ki from none.

# A droop counts as an error of so many lags. With these, a sound P or PD has about the load error of a sound PI or PID.
_LAGS_OF_A_SPEEDS_DROOP, _LAGS_OF_A_POSITIONS_DROOP = 10, 4
_Terms = tuple[Floats, Floats, Floats, Floats]  # In the order of `COST_TERMS`.


def _mean_effort(case: PreparedCase, run: Run) -> Floats:
    timeline = case.timeline
    return run.effort / (timeline.samples * timeline.sample_time * case.max_command**2)


def _paper(case: PreparedCase, run: Run) -> _Terms:
    speed = case.timeline.set_point
    return speed * run.error, run.effort, run.reach_time(case.stimulus.duration), speed * run.excess


def _per_unit(case: PreparedCase, run: Run) -> _Terms:
    run_time, duration = case.timeline.samples * case.timeline.sample_time, case.stimulus.duration
    return run.error / run_time, _mean_effort(case, run), run.reach_time(duration) / duration, run.excess / run_time


def _slow_recovery(case: PreparedCase, tuned: Tuned, load_time: float) -> tuple[Floats, Floats, Floats]:
    """How a loop takes up a load of so many seconds, by its slowest mode.

    Gives its droop in rad/s for each N·m, the rate at which that dies out, and for how long it does.
    """
    loop = case.loop
    damping = np.maximum(tuned["kp"] + loop.command_per_speed, 1e-100)
    slowing_time = 2 * (loop.command_per_acceleration + tuned["kd"]) / damping
    recovery_rate = np.maximum(tuned["ki"] / damping, 1e-100)
    return loop.command_per_torque / damping, recovery_rate, np.maximum(load_time - slowing_time, 0.0)


def _least_load_error(measure: ErrorMeasure, case: PreparedCase, tuned: Tuned, load_time: float) -> Floats:
    """The error that the integral must gather under a load of so many seconds, to take up its part of it.

    The run alone can show less. With a small Ki, what the step wound up is still in the integral when the load
    comes, and carries it for nothing; a load at any other time would get no such help.
    """
    droop, rate, time = _slow_recovery(case, tuned, load_time)
    return measure.of_a_decay(droop * case.scales.load_torque, rate, time, lead=case.scales.lag)


def error_had_the_load_stayed(case: PreparedCase, tuned: Tuned) -> Floats:
    """Percent, at the end of the run. Once a load lets go, the run no longer shows that gains with no Ki droop."""
    droop, rate, time = _slow_recovery(case, tuned, case.stimulus.duration - case.stimulus.load_time)
    usual_load = case.max_command / case.loop.command_per_torque / 4  # It stands in for one that stalls the drive.
    torque = usual_load if case.stalls else case.stimulus.load_torque
    return 100 * droop * torque * np.exp(-rate * time) / case.timeline.set_point


def _errors(measure: ErrorMeasure, case: PreparedCase, run: Run) -> tuple[Floats, Floats]:
    """Before the load step and from it on, with the error in rad/s or in rad."""
    size = case.timeline.set_point**measure.power
    return size * run.measured_step_error, size * (run.measured_error - run.measured_step_error)


def _error_of_the_load_alone(measure: ErrorMeasure, case: PreparedCase, tuned: Tuned) -> Floats:
    """On the linear loop."""
    return case.timeline.set_point**measure.power * Run(case.short_small_load, tuned).measured_error


def _linear_load_error(measure: ErrorMeasure, case: PreparedCase, tuned: Tuned) -> Floats:
    lasting = _least_load_error(measure, case, tuned, _RUNS_OF_A_LASTING_LOAD * case.scales.small_run_time)
    return np.maximum(_error_of_the_load_alone(measure, case, tuned), lasting)


def _relative_errors(measure: ErrorMeasure, case: PreparedCase, run: Run, tuned: Tuned) -> tuple[Floats, Floats]:
    """Of the step and of the load."""
    scales, (step_error, load_error) = case.scales, _errors(measure, case, run)
    step_scale, load_scale = measure.scale(scales.step_error), measure.scale(scales.load_error)
    if case.allows_droop:  # A droop does not change with time, so a timed measure is no different.
        droop = _slow_recovery(case, tuned, 0.0)[0] * scales.load_torque
        load = droop * _LAGS_OF_A_SPEEDS_DROOP * scales.lag / IAE.scale(scales.linear_load_error)
        return step_error / step_scale, load**measure.power
    if case.has_load_step and not case.has_early_load:
        load_time = (case.timeline.load_end - case.timeline.load_start) * case.timeline.sample_time
        load_error = np.maximum(load_error, _least_load_error(measure, case, tuned, load_time))
        step, load = step_error / step_scale, load_error / load_scale
    else:  # The run cannot tell the two apart, or has no load.
        both = step_scale + (load_scale if case.stimulus.load_torque else 0.0)
        step, load = (step_error + load_error) / both, _linear_load_error(measure, case, tuned) / load_scale
    if case.stalls:  # No gains help there, so the stall alone would let Ki vanish.
        load = (load + _linear_load_error(measure, case, tuned) / measure.scale(scales.linear_load_error)) / 2
    return step, load


def _holding(measure: ErrorMeasure, case: PreparedCase, run: Run, small_step: Run, tuned: Tuned) -> _Terms:
    """At a speed of 0, a small step stands in for the run's own."""
    scales = case.scales
    step = case.timeline.set_point**measure.power * small_step.measured_error / measure.scale(scales.step_error)
    return (
        (step + _relative_errors(measure, case, run, tuned)[1]) / 2,
        _mean_effort(case, run),
        small_step.reach_time(scales.small_run_time) / scales.reach_time,
        (small_step.overshoot() / scales.small_step_overshoot) ** 2 / 2,
    )


def _relative(measure: ErrorMeasure, case: PreparedCase, run: Run, small_step: Run, tuned: Tuned) -> _Terms:
    step, load = _relative_errors(measure, case, run, tuned)
    overshoot = run.overshoot(case.has_early_load) / case.scales.overshoot
    small_step_overshoot = small_step.overshoot() / case.scales.small_step_overshoot
    return (
        (step + load) / 2,
        _mean_effort(case, run),
        run.reach_time(case.stimulus.duration) / case.scales.reach_time,
        (overshoot**2 + small_step_overshoot**2) / 2,
    )


def _relative_held_error(measure: ErrorMeasure, case: PreparedCase, run: Run, tuned: Tuned) -> Floats:
    """Under the load, in a position job. The integral must gather its share in the end, however short the run."""
    scales, (spring, integral, _) = case.scales, parallel_gains(tuned)
    spring = np.maximum(spring, 1e-100)
    droop = case.loop.command_per_torque * scales.load_torque / spring
    if case.allows_droop:
        return (droop * _LAGS_OF_A_POSITIONS_DROOP * scales.lag / IAE.scale(scales.load_error)) ** measure.power
    rate = integral / spring + 1 / (_RUNS_OF_A_LASTING_LOAD * scales.small_run_time)
    if case.has_load_step and not case.has_early_load and not case.stalls:
        error = _errors(measure, case, run)[1]
    else:
        error = _error_of_the_load_alone(measure, case, tuned)
    least = measure.of_a_decay(droop, rate, math.inf, lead=scales.lag)
    return np.maximum(error, least) / measure.scale(scales.load_error)


def _moving(measure: ErrorMeasure, case: PreparedCase, run: Run, small_step: Run, tuned: Tuned) -> _Terms:
    """Feed-forward can hide the gains from the move, so a small step stands beside it.

    That is judged by its swing, since a cascade can ring hard and yet stay under its target.
    """
    scales = case.scales
    move = _errors(measure, case, run)[0] / measure.scale(scales.step_error)
    step = small_step.measured_error / measure.scale(scales.small_step_error)
    overshoot = run.overshoot(case.has_early_load) / scales.overshoot
    return (
        (move + step) / 4 + _relative_held_error(measure, case, run, tuned) / 2,
        _mean_effort(case, run),
        small_step.reach_time(scales.small_run_time) / scales.reach_time,
        (overshoot**2 + (small_step.swing / scales.small_step_overshoot) ** 2) / 2,
    )


def cost_terms(cost: Cost, case: PreparedCase, run: Run, small_step: Run | None, tuned: Tuned) -> dict[str, Floats]:
    """What each term adds to the cost of these candidates. The relative cost needs their short `small_step` too."""
    if small_step:
        terms_of = _moving if case.move else _relative if case.has_step else _holding
        terms = terms_of(cost.measure, case, run, small_step, tuned)
    else:
        terms = _paper(case, run) if cost.kind == "paper" else _per_unit(case, run)
    return {name: getattr(cost, name) * term for name, term in zip(COST_TERMS, terms, strict=True)}
