"""What could do harm, though no limit forbids it. These warnings go with the gains into every export."""

import math
from collections.abc import Iterator
from dataclasses import replace

from pidtune.analysis.margins import bode
from pidtune.analysis.position_loop import linear_loop
from pidtune.controllers.position_pid import parallel_gains
from pidtune.gains import Gains, values_of
from pidtune.job import Job, resolve
from pidtune.quantities import units
from pidtune.search.entries import Entry
from pidtune.search.verdicts import FRAGILE_PEAK, WILD_OVERSHOOT, hunts
from pidtune.simulation.current_loop import stable_up_to, unstable_corner
from pidtune.simulation.metrics import shown
from pidtune.simulation.problem import problem_of
from pidtune.simulation.trace import trace_case
from pidtune.tuning.off_target import cause_of_a_backward_start
from pidtune.tuning.resonance import unmodelled_resonance
from pidtune.tuning.result import Advice
from plant_models.linear import AT_REST

_MAX_ANGLE_PER_SAMPLE = 0.6  # Electrical radians.
_LARGE_OVERSHOOT = 30.0  # %
_NOTABLE_FRACTION = 0.02  # Of the lowest set speed.
_NOTABLE_REACTANCE = 0.3  # Over the resistance. It raises the current by 4%, and lowers the gain by 8%.


def _recovery_past_the_end(job: Job, entry: Entry) -> float | None:
    """A recovery time that only the linear loop could show, since no run lasts that long."""
    recovery = entry.metrics["recovery_time"]
    return recovery if recovery and all(recovery > run.duration - run.load_time for run in job.scenarios) else None


def _in_the_run(job: Job, entry: Entry) -> Iterator[str]:
    metrics, limits, drive = entry.metrics, job.limits, job.drive
    if (metrics["dip"] or 0) > 100 and any(scenario.speed and not scenario.brake for scenario in job.scenarios):
        yield f"The load reverses the rotor: the speed dips by {metrics['dip']:.0f}% of its set value."
    if (metrics["reversal"] or 0) > 1 and "wrong_way" not in entry.missed:
        cause = cause_of_a_backward_start(job, entry.gains)
        yield f"The motor first runs backwards, to {metrics['reversal']:.0f}% of the set speed. {cause}".rstrip()
    if limits.max_overshoot is None and (metrics["overshoot"] or 0) > _LARGE_OVERSHOOT:
        opening = f"The {resolve(job).loop.controls} overshoots by {metrics['overshoot']:.0f}%"
        yield f"{opening}. To bound that, set limits.max_overshoot."
    elif limits.max_small_step_overshoot is None and (metrics["small_step_overshoot"] or 0) > WILD_OVERSHOOT:
        yield (
            f"A step too small to saturate overshoots by {metrics['small_step_overshoot']:.0f}%. "
            "To bound that, set limits.max_small_step_overshoot."
        )
    if entry.feasible and (recovery := _recovery_past_the_end(job, entry)):
        yield (
            f"The run is too short for this loop, which needs {recovery:.3g} s to recover from the load. "
            f"The {resolve(job).loop.controls} may only be passing through its set value at the end: lengthen scenario.duration."
        )
    if entry.feasible and hunts(resolve(job), metrics):
        yield (
            f"At rest the load hunts by {shown(resolve(job).loop, 'hunting', metrics['hunting'])}, which is wider than its window. "
            "To bound that, set limits.max_hunting."
        )
    if limits.max_final_error is None and (metrics["final_error"] or 0) > 5 and "end_error" not in entry.missed:
        yield f"These gains do not hold the set {resolve(job).loop.controls}: the final error is {metrics['final_error']:.0f}%."
    if limits.max_sensitivity is None and (metrics["max_sensitivity"] or 0) > FRAGILE_PEAK:
        yield f"The sensitivity peak is {metrics['max_sensitivity']:.3g}: the loop is close to instability."
    is_told = limits.max_peak_current is not None or "peak_current" in entry.missed
    if not is_told and (metrics["peak_current"] or 0) > 1.2 * drive.max_current:
        yield f"The current peaks at {metrics['peak_current']:.3g} A, well over max_current, {drive.max_current:g} A."


def slowest_stable_speed(job: Job, gains: Gains) -> float:
    """In rad/s: where the wait between timed edges has used up the phase margin, in the worst case."""
    slowest = 0.0
    for case in problem_of(resolve(job)).cases:
        plot, speed = bode(case.loop, resolve(job).candidate(gains)), case.stimulus.usual_speed
        if plot.phase_margin_deg > 0 and plot.gain_crossover > 0:  # Neither is NaN.
            spare, wait = (
                math.radians(plot.phase_margin_deg) / plot.gain_crossover,
                resolve(job).chain.lags(speed)["sensor"],
            )
            angle_waited = job.sensor.resolution * ((job.sensor.edge_average or 1) + 1) / 2
            slowest = max(slowest, angle_waited / (wait + spare))
    return slowest


def has_load(job: Job) -> bool:
    return resolve(job).machine.inertia > job.motor.inertia


def bare_rotor_peak(job: Job, gains: Gains) -> float:
    """The sensitivity peak with the load taken off the shaft; infinite if the loop is then unstable."""
    rotor, chain = replace(resolve(job).machine.rigid, inertia=job.motor.inertia, fan=0.0), resolve(job).chain
    loops = [linear_loop(chain, rotor, job.scenario.scale, point) for point in (None, AT_REST)]
    checks = [loop.check(resolve(job).candidate(gains)) for loop in loops]
    return max(float(check["max_sensitivity"][0]) if check["stable"][0] else math.inf for check in checks)


def _with_no_sensor(job: Job, entry: Entry) -> Iterator[str]:
    if not (least := job.sensor.min_speed):
        return
    shown = units.show(least, units.SPEED)
    if min(scenario.scale for scenario in job.scenarios) * (1 - (entry.metrics["dip"] or 0) / 100) < least:
        yield f"The load may pull the speed under sensor.min_speed, {shown}, where the observer loses the rotor."
    yield (
        f"Sensorless start-up is not simulated. The run takes the observer as locked from rest, but these gains act "
        f"only above about {shown}, and the hand-over may jolt."
    )


def _in_the_voltage_loop(job: Job) -> Iterator[str]:
    drive, motor = job.drive, job.motor
    speed = max(scenario.scale for scenario in job.scenarios)
    if drive.ignore_id and (ratio := speed * motor.pole_pairs * motor.lq / motor.resistance) > _NOTABLE_REACTANCE:
        yield (
            f"This model holds id at 0, which is untrue here: ω·p·L/R is {ratio:.2g}, so on a real drive id is that "
            "many times iq. Set drive.ignore_id = false, or name a firmware."
        )
    if not drive.ignore_id and (stall := drive.max_voltage / motor.resistance) > 2 * drive.max_current:
        yield (
            f"Nothing limits the current in the voltage loop: a stalled motor draws {stall:.3g} A, against a "
            f"max_current of {drive.max_current:g} A. A lower drive.voltage_use lowers that."
        )


def _in_the_drive(job: Job, gains: Gains) -> Iterator[str]:
    speeds = [abs(scenario.speed) for scenario in job.scenarios]
    if has_load(job) and (peak := bare_rotor_peak(job, gains)) > FRAGILE_PEAK:
        state = "unstable" if math.isinf(peak) else f"close to instability, with a sensitivity peak of {peak:.3g}"
        yield f"Do not run these gains without the load: on the bare rotor the loop is {state}."
    if job.drive.loop == "voltage":
        yield from _in_the_voltage_loop(job)
    if (job.sensor.edge_timing or job.sensor.hall) and job.position.move:
        step = shown(resolve(job).loop, "hunting", job.sensor.resolution / job.load.ratio)
        yield (
            f"The sensor's edges are {step} apart at the load, and none come at rest, so the margins and the stiffness "
            "shown hold only in motion. Expect the load to hunt from edge to edge. Holding still takes an encoder."
        )
    elif job.sensor.edge_timing and (least := slowest_stable_speed(job, gains)) > _NOTABLE_FRACTION * min(speeds):
        remedy = "If the motor must run slowly, add its lowest speed as a scenario."
        if not min(speeds):
            remedy = "So at rest the rotor hunts from edge to edge, whatever the gains. Holding still takes an encoder."
        yield (
            f"Below about {least / units.RPM:.3g} rpm the sensor's edges come so rarely that these gains turn "
            f"unstable. {remedy}"
        )
    angle = job.motor.pole_pairs * max(speeds) * job.drive.sample_time
    if angle > _MAX_ANGLE_PER_SAMPLE:
        treatment = "takes that as compensated" if job.drive.angle_advance else "has only the mean lag from that"
        yield (
            f"The rotor turns {math.degrees(angle):.0f} electrical degrees per sample. The model {treatment}; "
            "a real drive may need a shorter sample_time."
        )


def _between_detents(job: Job, gains: Gains) -> Iterator[str]:
    """At rest, cogging's slope is a spring that may push away, and the gain on the angle is the spring that holds."""
    pushing = sum(order * amplitude for order, amplitude in resolve(job).machine.cogging)
    spring = parallel_gains(values_of(resolve(job).candidate(gains)))[0][0]  # With no position loop, it is Ki.
    holding, held_by = (
        spring / problem_of(resolve(job)).cases[0].loop.command_per_torque,
        "the loop" if job.position.move else "Ki",
    )
    if pushing > holding and (job.position.move or not all(scenario.speed for scenario in job.scenarios)):
        yield (
            f"At rest the rotor will slip into a detent: the cogging is as stiff as {pushing:.3g} Nm/rad, and "
            f"{held_by} holds with {holding:.3g}. It would take a cogging table in the drive."
        )


def _faster_than_checked(job: Job, gains: Gains) -> Iterator[str]:
    """A position loop sets its own speed, on a step or where it catches up."""
    if not job.position.move:
        return
    reached = float(abs(trace_case(problem_of(resolve(job)).cases[0], resolve(job).candidate(gains)).speed).max())
    if reached > job.scenario.speed and unstable_corner(resolve(job).corners, reached):
        most = units.show(stable_up_to(resolve(job).corners, reached), units.SPEED)
        yield (
            f"The motor reaches {units.show(reached, units.SPEED)}, and the current loop is unstable above {most}. "
            "Use a trapezoid with a lower speed, or a shorter move."
        )


def hazards(job: Job, entry: Entry) -> list[Advice]:
    """None for an unstable loop, of which there is no more to say."""
    if not entry.metrics["stable"]:
        return []
    texts = [*_faster_than_checked(job, entry.gains), *_in_the_run(job, entry), *unmodelled_resonance(job, entry.gains)]
    texts += [*_in_the_drive(job, entry.gains), *_between_detents(job, entry.gains), *_with_no_sensor(job, entry)]
    return [Advice("warning", text) for text in texts]
