"""Gains that do not get to the set point, or do not stay there: what they do, why, and what to change."""

from pidtune.controllers.position_pid import parallel_gains
from pidtune.design import Design
from pidtune.gains import Gains, values_of
from pidtune.job import Job, resolve
from pidtune.search.entries import Entry
from pidtune.simulation.metrics import shown
from pidtune.simulation.problem import PreparedCase, problem_of
from pidtune.simulation.trace import trace_case

MORE_KI = "It needs a Ki above 0, or a far higher Kp."
_STILL = 0.02  # Of the error that is left: a load that moves less in the last tenth of the time has stopped.
_SPRING_MARGIN = 1.1  # The current loop and the sensor's steps add a little to what friction alone holds.
_KICK = "The velocity form takes a clipped derivative kick back in full: use a PI, or a ramp."
_AT_THE_VOLTAGE_LIMIT = "The drive runs out of voltage and loses hold of the current. Use a ramp, or a lower speed."
_NEARLY_ALL = 0.98


def _shortfall(case: PreparedCase, design: Design, gains: Gains, spring: float) -> float:
    """In rad at the motor: how far from its target the load has stuck before any load torque comes, or else 0."""
    motor, end = case.whole.motor, case.timeline.step_end
    trace = trace_case(case, design.candidate(gains))
    assert trace.position is not None and trace.position_setpoint is not None
    errors = (trace.position_setpoint[end - 1] - trace.position)[int(0.9 * end) : end]
    error = abs(float(errors[-1]))
    holding = motor.coulomb_friction + motor.breakaway_excess + sum(amplitude for _, amplitude in motor.cogging)
    holding += abs(case.stimulus.load_torque) * (case.timeline.load_start < end)
    is_held = spring * error <= _SPRING_MARGIN * holding * case.loop.command_per_torque
    return error if is_held and errors.max() - errors.min() <= _STILL * error else 0.0


def held_by_friction(design: Design, entry: Entry) -> str:
    """In words, if a load with no integral to push it on has stuck outside its window; else empty."""
    if not design.move or not entry.metrics["stable"] or entry.metrics["settling_time"] is not None:
        return ""
    spring, integral, _ = (float(gain[0]) for gain in parallel_gains(values_of(design.candidate(entry.gains))))
    rubbing = [case for case in problem_of(design).cases if case.whole.motor.coulomb_friction and not integral]
    short = max((_shortfall(case, design, entry.gains, spring) for case in rubbing), default=0.0) / design.move.ratio
    if short <= design.move.tolerance:
        return ""
    return f"Ki is 0, and friction holds the load {shown(design.loop, 'deflection', short)} from its target"


def what_it_does(job: Job, entry: Entry, name: str, where: str) -> str:
    """To follow "the". `name` is one of `OFF_TARGET`, and `where` names its worst case."""
    value, whole = entry.metrics[name], "move" if job.position.move else "set speed"
    amount = "without bound" if value is None else f"by {shown(resolve(job).loop, name, value)} of the {whole}"
    if name == "wrong_way":
        return f"motor runs backwards {amount}{where}"
    if name == "collapse":
        return f"{resolve(job).loop.controls} reaches its set point and then falls away {amount}{where}, with no load to cause it"
    return f"{resolve(job).loop.controls} misses its set point {amount} at the end{where}"


def cause_of_a_backward_start(job: Job, gains: Gains) -> str:
    """Empty if it is not known."""
    is_kick = job.controller.form == "velocity" and job.controller.derivative_on == "error" and gains.kd
    return _KICK if is_kick else ""


def remedy(job: Job, entry: Entry, name: str) -> str:
    """For one of `OFF_TARGET`."""
    if name == "wrong_way":
        return cause_of_a_backward_start(job, entry.gains) or "Lower the gains, or use a ramp."
    if name == "collapse":
        is_out_of_voltage = (entry.metrics["peak_voltage"] or 0) >= _NEARLY_ALL * job.drive.max_voltage
        return _AT_THE_VOLTAGE_LIMIT if is_out_of_voltage and job.drive.loop == "foc" else "Lower Ki, or use a ramp."
    text = MORE_KI if held_by_friction(resolve(job), entry) else "It needs more Ki, or a longer scenario.duration."
    is_unbounded = job.limits.max_final_error is None and entry.kind != "given"
    return f"{text} To hold the search to that, set limits.max_final_error." if is_unbounded else text
