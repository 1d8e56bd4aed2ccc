"""Violated limits in words: the value, the likely reason, and what to change."""

from collections.abc import Iterator

from pidtune.job import Job, resolve
from pidtune.quantities import units
from pidtune.search.entries import Entry
from pidtune.search.verdicts import is_hunting
from pidtune.simulation.current_loop import current_loops
from pidtune.simulation.metrics import METRICS, OFF_TARGET, OVERCURRENT, shown, unit_of
from pidtune.simulation.problem import problem_of
from pidtune.tuning import off_target
from pidtune.tuning.measured import is_stable_only_on_the_model

_RINGING_CURRENT = 15.0  # % of overshoot.
_RIPPLE_FIX = 'Use a finer sensor, or a longer speed_filter; speed_filter = "tune" finds one.'
_FIXES = {
    "max_sensitivity": "Lower gains, or less lag in the drive (speed_filter, sample times), would lower it.",
    "sensitivity_at_rest": "The motor must start, and may run slowly, so the limit holds there too. Lower the gains.",
    "measured_sensitivity": "The machine has a mode or a lag that the model lacks: see the Bode plot. Lower the gains.",
    "final_error": "The error has not died out by the end: it needs more Ki, or a longer scenario.duration.",
    "integral_corner": "Ki is small beside Kp, so the speed is slow to recover from a load.",
    "overshoot": 'A scenario.ramp, or setpoint_weight = "tune", cuts overshoot.',
    "small_step_overshoot": 'Only a set-point weight below 1 takes it away: setpoint_weight = "tune".',
    "settling_time": "Allow longer, move the load step later, or give the drive more current.",
    "recovery_time": "It needs more Ki, which less lag in the drive would allow.",
    "release_overshoot": "The integral still holds the load's torque as that lets go, and the motor races until the "
    "loop has taken it back. Less lag in the drive would shorten that.",
    "peak_current": "A scenario.ramp or a lighter load would draw less.",
    "speed_ripple": "A finer sensor, a cogging table or more speed would lower it, whichever is its cause.",
    "current_ripple": _RIPPLE_FIX,
    "simulated_current_ripple": _RIPPLE_FIX,
}
_STIFFER = "It needs higher gains, which less lag in the drive would allow; no gains take back what a shaft gives."
_FIXES_OF_A_MOVE = {
    "sensitivity_at_speed": "The limit holds at the move's top speed too. Lower the gains, or position.speed.",
    "position_sensitivity": "position_kp is too high for the speed loop under it.",
    "final_error": "The load is not back in position.window by the end: it needs more integral gain, a wider "
    "window, or a longer scenario.duration.",
    "overshoot": "A lower position.acceleration, or feed-forward, cuts the overshoot of a move.",
    "small_step_overshoot": "In a cascade, lower position_kp. A parallel PID overshoots any step: give it a profile.",
    "settling_time": "Allow longer, widen position.window, or make the profile quicker.",
    "peak_current": "A lower position.acceleration or a lighter load would draw less.",
    "following_error": "A lower position.acceleration, or feed-forward, would lower it.",
    "deflection": _STIFFER,
    "stiffness": _STIFFER,
    "hunting": "Friction, cogging or the sensor's steps keep the integral moving. A finer sensor would lower it.",
}
_UNSEEN = {"settling_time": "past the end of the step", "recovery_time": "past the end of the load"}
_VOLTAGE_LOOP_FIX = (
    "Nothing limits the current in the voltage loop, so gains that hold the speed draw too much on the step. "
    'Use a scenario.ramp, setpoint_weight = "tune", or loop = "foc".'
)


def in_case(entry: Entry, name: str) -> str:
    """Where a value is at its worst, to follow it in a sentence; empty if there is only one case."""
    return f" ({entry.worst_case[name]})" if name in entry.worst_case else ""


def describe_violation(job: Job, entry: Entry, name: str) -> str:
    """The value against its limit."""
    if name == "stable":
        if is_stable_only_on_the_model(job, entry):
            return "the loop is unstable on the measured response, though not on the model"
        return f"the loop is unstable{in_case(entry, name)}"
    if name in OFF_TARGET:
        return off_target.what_it_does(job, entry, name, in_case(entry, name))
    if name == "peak_current" and job.limits.max_peak_current is None:
        peak, most = (shown(resolve(job).loop, name, amps) for amps in (entry.metrics[name], job.drive.max_current))
        return f"peak current is {peak}{in_case(entry, name)}, over {OVERCURRENT:g} times drive.max_current, {most}"
    metric, bound, value = METRICS[name], resolve(job).limits[name], entry.metrics[name]
    amount, limit = shown(resolve(job).loop, name, value), shown(resolve(job).loop, name, bound)
    if value is None:
        amount = _UNSEEN.get(name, "unbounded")
    elif amount == limit:
        unit, size = unit_of(resolve(job).loop, name)
        amount = f"{value / size:.6g} {unit}".strip()
    side = "under" if metric.low_is_bad else "over"
    return f"{metric.label} is {amount}{in_case(entry, name)}, {side} its limit of {limit}"


def worth_telling(entry: Entry) -> list[str]:
    """Of the violated limits, those of the whole trace come first. Of an unstable loop there is no more to say."""
    if "stable" in entry.missed:
        return ["stable"]
    names = [name for name in entry.missed if name != "final_error" or "end_error" not in entry.missed]
    return sorted(names, key=lambda name: name not in OFF_TARGET)


def describe_violations(job: Job, entry: Entry) -> str:
    """Every violated limit."""
    return "; ".join(describe_violation(job, entry, name) for name in worth_telling(entry))


def _after_a_stall(job: Job) -> str:
    """The anti-windup is named only where it winds up, and is the user's to change."""
    if job.controller.anti_windup == "clamp" and job.controller.form == "position" and not job.drive.firmware:
        return 'The integral winds up to its clamp in the stall: anti_windup = "conditional" stops that.'
    return (
        "After a stall the motor starts again as on a step, with what the integral has gathered. Less lag in the "
        "drive would cut that, and so would lowering the set point while the rotor is held."
    )


def fix(job: Job, entry: Entry, name: str) -> str:
    """What would bring a metric within its limit."""
    if name == "stable":
        return "Lower the gains."
    if name in OFF_TARGET:
        return off_target.remedy(job, entry, name)
    text = (_FIXES | _FIXES_OF_A_MOVE if job.position.move else _FIXES)[name]
    if name == "peak_current" and job.drive.loop == "voltage" and not job.position.move:
        text = _VOLTAGE_LOOP_FIX
    if name == "peak_current" and (loops := current_loops(resolve(job))) and loops[0].overshoot > _RINGING_CURRENT:
        text = f'The current loop overshoots by {loops[0].overshoot:.0f}%: try drive.current_bandwidth = "tune".'
    if name == "peak_current" and job.drive.loop != "foc" and not job.drive.ignore_id:
        text += " Nothing controls id either, which grows with the speed."
    if name == "release_overshoot" and any(case.stalls for case in problem_of(resolve(job)).cases):
        text = _after_a_stall(job)
    if name in ("max_sensitivity", "sensitivity_at_rest", "sensitivity_at_speed") and resolve(job).machine.is_elastic:
        text = "The load's resonance may be the cause: see the Bode plot. Lower gains, or a notch, would lower it."
    if name == "final_error" and is_hunting(resolve(job), entry.metrics):
        text = f"It is mostly ripple. {_RIPPLE_FIX}"
        if job.position.move:
            text = f"The load hunts. {_FIXES_OF_A_MOVE['hunting']}"
    if name in ("final_error", "settling_time") and off_target.held_by_friction(resolve(job), entry):
        text = off_target.MORE_KI
    return f"{text} Or relax limits.{METRICS[name].limit}." if name in resolve(job).limits else text


def _causes_in_a_move(job: Job, entry: Entry) -> Iterator[str]:
    case, window = problem_of(resolve(job)).cases[0], job.position.window or 0.0
    count, run = job.sensor.resolution / job.load.ratio, case.stimulus
    if count > window:
        step, within = shown(resolve(job).loop, "hunting", count), shown(resolve(job).loop, "hunting", window)
        yield f"The sensor's steps, of {step} at the load, are wider than position.window, {within}."
    elif count and any("ripple" in name for name in entry.missed):
        yield f"The sensor's {job.sensor.counts_per_rev} counts per revolution are too few under these limits."
    machine = resolve(job).machine
    if machine.is_elastic and {"deflection", "stiffness"} & set(entry.missed):
        twist = run.load_torque / (machine.stiffness * job.load.ratio)
        yield f"The shaft alone gives {shown(resolve(job).loop, 'deflection', twist)} under the load."
    if (held := run.duration - run.load_time) < 100 * case.scales.lag:
        lag = f"The drive's lag is {1000 * case.scales.lag:.3g} ms"
        yield f"{lag}, and the {held:.3g} s after the load step are short for that: lengthen scenario.duration."


def _causes_at_a_speed(job: Job, entry: Entry) -> list[str]:
    causes = []
    for scenario in job.scenarios:
        speed = scenario.scale
        at = units.show(speed, units.SPEED)
        lag, between_counts = resolve(job).chain.lag(speed), resolve(job).chain.lags(speed)["sensor"]
        acceleration_time = max(corner.plant.acceleration_time(abs(scenario.speed)) for corner in resolve(job).corners)
        is_noisy = any("ripple" in name for name in entry.missed)
        if job.sensor.counts_per_rev and (between_counts > lag / 2 or is_noisy):
            causes.append(
                f"The sensor is too coarse for {at} under these limits: its {job.sensor.counts_per_rev} counts "
                f"per revolution come {1000 * job.sensor.resolution / speed:.3g} ms apart."
            )
        if acceleration_time > scenario.duration / 2:
            causes.append(
                f"Even at full torque, accelerating to {at} takes {acceleration_time:.3g} s "
                f"of a {scenario.duration:g} s run."
            )
        elif scenario.duration < 100 * lag:
            causes.append(
                f"The drive's lag at {at} is {1000 * lag:.3g} ms, and a run of {scenario.duration:g} s is short "
                f"for that: try scenario.duration = {200 * lag:.2g}."
            )
    return causes


def likely_causes(job: Job, entry: Entry) -> list[str]:
    """What in the job itself stands in the way of feasible gains."""
    causes = list(_causes_in_a_move(job, entry) if job.position.move else _causes_at_a_speed(job, entry))
    lag = resolve(job).chain.lag(job.scenarios[-1].scale)
    if len(resolve(job).corners) > 1:
        causes.append("One set of gains must serve every corner: narrower tolerances would leave more room.")
    if job.search.evaluations < 20 * job.search.population:
        causes.append(f"The search was short: raise search.evaluations from {job.search.evaluations}.")
    if job.drive.current_slew and (swing := job.drive.max_current / job.drive.current_slew) > 4 * lag:
        causes.append(f"drive.current_slew lets the current reach its limit only in {1000 * swing:.3g} ms.")
    return causes
