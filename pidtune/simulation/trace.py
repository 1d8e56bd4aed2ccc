"""One candidate's run, sample by sample."""

from dataclasses import dataclass

import numpy as np

from pidtune.arrays import Floats
from pidtune.job import Job
from pidtune.simulation.cases import Case
from pidtune.simulation.gains import Gains, as_candidate
from pidtune.simulation.kernel.layout import TRACE_ROWS
from pidtune.simulation.kernel.run import run
from pidtune.simulation.setup import kernel_candidates


@dataclass(frozen=True, eq=False)
class Trace:
    """One value a sample, in SI. Speeds are mechanical; the voltages are those on the motor.

    The command is in peak amps, or in volts in the voltage loop.
    """

    time: Floats
    speed: Floats
    command: Floats
    speed_estimate: Floats
    current_d: Floats
    current_q: Floats
    voltage_d: Floats
    voltage_q: Floats
    setpoint: Floats


def trace_case(job: Job, case: Case, gains: Gains, *, small_step: bool = False) -> Trace:
    """The case's run; or, scaled to 1 rad/s, its response to a step too small to meet a limit."""
    setup = case.small_step if small_step else case.setup
    samples = int(setup.samples)
    signals = np.empty((len(TRACE_ROWS) + 1, samples))
    run(setup, kernel_candidates(job, as_candidate(job, gains)[None]), details=False, trace=signals)
    trace = Trace(np.arange(samples, dtype=np.float64) * setup.sample_time, *signals)
    if small_step:
        signals /= setup.set_speed
    elif case.scenario.speed < 0:
        # The kernel runs forwards. In the mirror image every signal but the d axis's changes sign.
        for signal in (
            trace.speed,
            trace.command,
            trace.speed_estimate,
            trace.current_q,
            trace.voltage_q,
            trace.setpoint,
        ):
            np.subtract(0.0, signal, out=signal)
    return trace
