"""Evaluation of given gains on a job: their ranking, their trace, and their drive as a python-control system."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pidtune.arrays import Floats
from pidtune.errors import InputError
from pidtune.gains import GAIN_NAMES, PARAMETER_NAMES, PARAMETERS, Gains, candidates_from
from pidtune.job import Job, resolve
from pidtune.job.job import runnable_design
from pidtune.simulation.assessment import rank
from pidtune.simulation.problem import problem_of, scenario_cases
from pidtune.simulation.trace import Trace, trace_case

if TYPE_CHECKING:
    import control

_RESPONSE_POINTS = 3000


def trace(job: Job, gains: Gains, *, scenario: int = 0, small_step: bool = False) -> Trace:
    """Run the nominal drive, with its sensor, and keep every sample.

    Args:
        job: The job.
        gains: The gains.
        scenario: The scenario's index, counted from 0.
        small_step: If true, return the response to a step too small to saturate the drive, scaled to 1 rad/s.

    Returns:
        Each signal at each sample, in SI.

    Example:
        >>> run = pidtune.trace(job, gains)
        >>> len(run.time), round(float(run.speed[-1]), 1)
        (2000, 104.7)
    """
    return trace_case(
        scenario_cases(runnable_design(job), scenario)[0], resolve(job).candidate(gains), small_step=small_step
    )


def drive_system(job: Job, gains: Gains, *, scenario: int = 0) -> "control.NonlinearIOSystem":
    """Return the whole nominal drive, with its limits and its sensor, as a python-control system.

    Its subsystems are the drive's blocks, by name, and the motor, which SciPy integrates. All states start at zero,
    so any weight starts unsupported.

    Args:
        job: The job.
        gains: The gains.
        scenario: The index, from 0, of the scenario whose ramp (if it has one) limits the set point's rate.

    Returns:
        A discrete system at the job's sample time. Its inputs are `setpoint` (rad/s) and `load_torque` (N·m, which
        brakes a positive speed). Its outputs are `speed`, `command`, `speed_estimate`, `current_d`, `current_q`,
        `voltage_d` and `voltage_q`, as in `Trace`, and `angle` (rad); for an elastic load, `load_speed` and
        `twist` too.

    Example:
        >>> import control, numpy as np
        >>> system = pidtune.drive_system(job, gains)
        >>> response = control.input_output_response(system, np.arange(500) * system.dt, [100, 0])
        >>> round(float(response.outputs["speed"][-1]))
        100
    """
    from pidtune.simulation.python_control import control_system  # python-control is slow to load.

    return control_system(scenario_cases(runnable_design(job), scenario)[0], resolve(job).candidate(gains))


def open_loop(job: Job, gains: Gains, *, scenario: int = 0) -> "control.StateSpace":
    """Return the nominal open loop L, broken at the PID's output, as a linear model.

    For margins, use `open_loop_response`: `control.margin` turns a model into polynomials in z, which lose all their
    precision at a drive's sample rates.

    Args:
        job: The job.
        gains: The gains.
        scenario: The index, from 0, of the scenario at whose speed the loop is linearised.

    Returns:
        A discrete system at the speed loop's sample time, with no unit. The closed loop is L/(1 + L).

    Example:
        >>> import control
        >>> bool(abs(control.feedback(pidtune.open_loop(job, gains)).poles()).max() < 1)
        True
    """
    return scenario_cases(runnable_design(job), scenario)[0].loop.as_control_system(resolve(job).candidate(gains))


def open_loop_response(job: Job, gains: Gains, *, scenario: int = 0) -> "control.FrequencyResponseData":
    """Return the frequency response of `open_loop`, for `control.margin`, `control.bode_plot` and similar functions.

    Args:
        job: The job.
        gains: The gains.
        scenario: The index, from 0, of the scenario at whose speed the loop is linearised.

    Returns:
        L at frequencies in rad/s, from far below the crossover to just under the Nyquist frequency.

    Example:
        >>> import control
        >>> gain_margin, phase_margin, _, _ = control.margin(pidtune.open_loop_response(job, gains))
        >>> f"{control.mag2db(gain_margin):.1f} dB, {phase_margin:.0f} degrees"
        '13.4 dB, 55 degrees'
    """
    import control  # Slow to load.

    loop = scenario_cases(runnable_design(job), scenario)[0].loop
    frequency, response = loop.response(resolve(job).candidate(gains), _RESPONSE_POINTS)
    name = f"{resolve(job).loop.controls}_loop"
    return control.frd(response, frequency, smooth=True, inputs="command", outputs="returned", name=name)


def evaluate(job: Job, gains: ArrayLike) -> Floats:
    """Rank sets of gains on a job. They are not rounded.

    Args:
        job: The job.
        gains: One row per candidate: Kp, Ki and Kd; then, if wanted, the set-point weight; then the speed
            filter in seconds; then the further fields of `Gains`, in their order. For a position job, four
            columns are Kp, Ki, Kd and `position_kp`.

    Returns:
        One value per candidate: its cost if it is feasible. Otherwise 1e40 (1e60 if it is unstable) times
        one plus the sum of |log(metric/limit)| over the limits that it violates.

    Example:
        >>> costs = pidtune.evaluate(job, [[0.37, 47, 3.5e-4], [5, 47, 0]])
        >>> f"{costs[0]:.2f}", bool(costs[1] >= 1e60)
        ('0.70', True)
    """
    try:
        given = np.atleast_2d(np.asarray(gains, dtype=float))
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.ndim != 2 or not len(GAIN_NAMES) <= given.shape[1] <= len(PARAMETERS):
        raise InputError("gains must have one row per candidate: Kp, Ki, Kd, and optionally weight and filters")
    if not len(given):
        return np.empty(0)
    problem = problem_of(runnable_design(job))
    names = problem.loop.searched if given.shape[1] == len(problem.loop.searched) else PARAMETER_NAMES
    columns = dict(zip(names, given.T, strict=False))
    for values in columns.values():
        for row in (values.argmin(), values.argmax()):  # Both argmin and argmax find a NaN.
            try:
                resolve(job).candidate(Gains(**{name: float(column[row]) for name, column in columns.items()}))
            except InputError as error:
                raise error.within(f"gains, row {row}") from None
    return rank(problem, candidates_from({**problem.chain.fixed, **columns}, len(given)))
