"""The three kinds of cost. Each has the same four weighted terms, with different scaling."""

import math

import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers.block import Tuned
from pidtune.controllers.position_pid import parallel_gains
from pidtune.design.error_measures import IAE, ErrorMeasure
from pidtune.design.parts import COST_TERMS, Cost
from pidtune.simulation.problem import PreparedCase
from pidtune.simulation.readout import Run

# The length of a sustained load, in runs. One short run barely separates a small Ki from zero.
_RUNS_OF_A_LASTING_LOAD = 100

# A droop is costed as an error that lasts this many lags. These values give a well-tuned P or PD controller about the
# same load error as a well-tuned PI or PID controller.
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
    """Approximate the recovery from a load that lasts `load_time` seconds by the loop's slowest mode.

    Return the droop in rad/s per N·m, its decay rate in 1/s, and the time in seconds for which it decays.
    """
    loop = case.loop
    damping = np.maximum(tuned["kp"] + loop.command_per_speed, 1e-100)
    slowing_time = 2 * (loop.command_per_acceleration + tuned["kd"]) / damping
    recovery_rate = np.maximum(tuned["ki"] / damping, 1e-100)
    return loop.command_per_torque / damping, recovery_rate, np.maximum(load_time - slowing_time, 0.0)


def _least_load_error(measure: ErrorMeasure, case: PreparedCase, tuned: Tuned, load_time: float) -> Floats:
    """Return the least error that the integrator must accumulate to take over a load that lasts `load_time` seconds.

    The run can show a smaller error. With a small Ki, the integrator is still wound up from the step when the load
    arrives, and carries the load for free. A load at any other time would not get that help.
    """
    droop, rate, time = _slow_recovery(case, tuned, load_time)
    return measure.of_a_decay(droop * case.scales.load_torque, rate, time, lead=case.scales.lag)


def error_had_the_load_stayed(case: PreparedCase, tuned: Tuned) -> Floats:
    """Return the final error (%) if the load had not been released. A release hides the droop of gains with no Ki."""
    droop, rate, time = _slow_recovery(case, tuned, case.stimulus.duration - case.stimulus.load_time)
    usual_load = case.max_command / case.loop.command_per_torque / 4  # This replaces a load that stalls the drive.
    torque = usual_load if case.stalls else case.stimulus.load_torque
    return 100 * droop * torque * np.exp(-rate * time) / case.timeline.set_point


def _errors(measure: ErrorMeasure, case: PreparedCase, run: Run) -> tuple[Floats, Floats]:
    """Return the error integrals before and after the load step, with the error in rad/s or rad."""
    size = case.timeline.set_point**measure.power
    return size * run.measured_step_error, size * (run.measured_error - run.measured_step_error)


def _error_of_the_load_alone(measure: ErrorMeasure, case: PreparedCase, tuned: Tuned) -> Floats:
    """Return the error integral of a load step alone, on the linear loop."""
    return case.timeline.set_point**measure.power * Run(case.short_small_load, tuned).measured_error


def _linear_load_error(measure: ErrorMeasure, case: PreparedCase, tuned: Tuned) -> Floats:
    lasting = _least_load_error(measure, case, tuned, _RUNS_OF_A_LASTING_LOAD * case.scales.small_run_time)
    return np.maximum(_error_of_the_load_alone(measure, case, tuned), lasting)


def _relative_errors(measure: ErrorMeasure, case: PreparedCase, run: Run, tuned: Tuned) -> tuple[Floats, Floats]:
    """Return the scaled errors of the step and of the load."""
    scales, (step_error, load_error) = case.scales, _errors(measure, case, run)
    step_scale, load_scale = measure.scale(scales.step_error), measure.scale(scales.load_error)
    if case.allows_droop:  # A droop is constant, so a time-weighted measure gives the same result.
        droop = _slow_recovery(case, tuned, 0.0)[0] * scales.load_torque
        load = droop * _LAGS_OF_A_SPEEDS_DROOP * scales.lag / IAE.scale(scales.linear_load_error)
        return step_error / step_scale, load**measure.power
    if case.has_load_step and not case.has_early_load:
        load_time = (case.timeline.load_end - case.timeline.load_start) * case.timeline.sample_time
        load_error = np.maximum(load_error, _least_load_error(measure, case, tuned, load_time))
        step, load = step_error / step_scale, load_error / load_scale
    else:  # The run has no load step, or cannot separate its error from that of the speed step.
        both = step_scale + (load_scale if case.stimulus.load_torque else 0.0)
        step, load = (step_error + load_error) / both, _linear_load_error(measure, case, tuned) / load_scale
    if case.stalls:  # No gains can prevent a stall, so the stall alone would let Ki go to zero.
        load = (load + _linear_load_error(measure, case, tuned) / measure.scale(scales.linear_load_error)) / 2
    return step, load


def _holding(measure: ErrorMeasure, case: PreparedCase, run: Run, small_step: Run, tuned: Tuned) -> _Terms:
    """Return the cost terms for a set speed of 0, where a small step replaces the run's own step."""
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
    """Return a position job's scaled load error, including what the integrator must accumulate after the run ends."""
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
    """Return the cost terms of a position job.

    Feed-forward can make the move insensitive to the gains, so a small step is costed too. That step is judged by its
    swing, because a cascade can ring strongly without overshooting its target.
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
    """Return each weighted term of the candidates' cost. The relative cost also needs their short `small_step` run."""
    if small_step:
        terms_of = _moving if case.move else _relative if case.has_step else _holding
        terms = terms_of(cost.measure, case, run, small_step, tuned)
    else:
        terms = _paper(case, run) if cost.kind == "paper" else _per_unit(case, run)
    return {name: getattr(cost, name) * term for name, term in zip(COST_TERMS, terms, strict=True)}
