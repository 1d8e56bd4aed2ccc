"""Warnings of harm that no limit forbids. They go with the gains into every export."""

import math
from collections.abc import Iterator

from pidtune.analysis.position_loop import linear_loop
from pidtune.analysis.resonance import FRAGILE_PEAK, lowest_resonance
from pidtune.constants import HERTZ
from pidtune.controllers.position_pid import parallel_gains
from pidtune.controllers.sensor import Sensor
from pidtune.design import Design
from pidtune.findings.axis import against_the_rating, unmodelled_mtpa
from pidtune.findings.finding import Finding, Part, part, warning
from pidtune.findings.limits import derivative_kick
from pidtune.gains import Gains, values_of
from pidtune.search.choice import overshoots_too_much
from pidtune.search.entries import WILD_OVERSHOOT, Entry, beyond_ripple
from pidtune.simulation.current_response import stable_up_to, unstable_corner, worst_peak
from pidtune.simulation.metrics import EXCESS_ERROR, OFF_TARGET
from pidtune.simulation.problem import problem_of
from pidtune.simulation.trace import trace_case
from plant_models.linear import AT_REST

_MAX_ANGLE_PER_SAMPLE = 0.6  # Electrical radians.
_LARGE_OVERSHOOT = 30.0  # %
_NOTABLE_REACTANCE = 0.3  # Times the resistance. This much raises the current by 4% and lowers the gain by 8%.
_HEAVY_FROM = 2.0  # Times the rotor's inertia.


def _in_the_run(design: Design, entry: Entry) -> Iterator[Finding]:
    limits, max_current = design.limits, design.drive.max_current
    value = {name: amount or 0 for name, amount in entry.metrics.items()}
    if value["dip"] > 100 and any(stimulus.speed and not stimulus.is_brake for stimulus in design.stimuli):
        yield warning("load-reverses-rotor", "scenario.load_torque", dip=value["dip"])
    if value["reversal"] > 1 and "wrong_way" not in entry.missed:
        yield warning("starts-backwards", reversal=value["reversal"], cause=derivative_kick(design, entry.gains))
    small_step = value["small_step_overshoot"]
    # A search replaces such gains, unless it was stopped or found no calmer ones.
    is_past_the_cap = entry.kind in ("algorithm", "alternative") and overshoots_too_much(design, entry)
    if "overshoot" not in limits and beyond_ripple(value, "overshoot") > _LARGE_OVERSHOOT:
        yield warning("large-overshoot", "limits.max_overshoot", overshoot=value["overshoot"])
    elif "small_step_overshoot" not in limits and (small_step > WILD_OVERSHOOT or is_past_the_cap):
        yield warning("large-small-step-overshoot", "limits.max_small_step_overshoot", overshoot=small_step)
    # Only the linear loop could show a recovery that is longer than any run.
    recovery = value["recovery_time"]
    if entry.feasible and recovery and all(recovery > run.duration - run.load_time for run in design.stimuli):
        yield warning("recovery-outlasts-run", "scenario.duration", recovery=recovery)
    if EXCESS_ERROR in limits:
        if "final_error" not in limits and value["final_error"] > OFF_TARGET["end_error"] and not entry.gains.ki:
            yield warning("droops-far", "limits.max_final_error", final_error=value["final_error"])
    elif "final_error" not in limits and value["final_error"] > 5 and "end_error" not in entry.missed:
        yield warning("large-final-error", "limits.max_final_error", final_error=value["final_error"])
    if "max_sensitivity" not in limits and value["max_sensitivity"] > FRAGILE_PEAK:
        yield warning("near-instability", "limits.max_sensitivity", peak=value["max_sensitivity"])
    is_told = "peak_current" in limits or "peak_current" in entry.missed
    if not is_told and value["peak_current"] > 1.2 * max_current:
        yield warning("large-current", "limits.max_peak_current", peak=value["peak_current"], limit=max_current)


def bare_rotor_peak(design: Design, gains: Gains) -> float | None:
    """Return the sensitivity peak with the load removed: infinite if unstable, and None if the job has no load."""
    if not design.drivetrain.load_inertia > 0:
        return None
    rotor = design.machine.bare(design.drivetrain.rotor_inertia)
    loops = [linear_loop(design.chain, rotor, design.usual_speeds[0], point) for point in (None, AT_REST)]
    checks = [loop.check(design.candidate(gains)) for loop in loops]
    return max(float(check["max_sensitivity"][0]) if check["stable"][0] else math.inf for check in checks)


def _of_the_load(design: Design, gains: Gains) -> Iterator[Finding]:
    drivetrain, beyond = design.drivetrain, design.drivetrain.load_inertia
    is_taken_as_rigid = not (drivetrain.is_stiffness_known or drivetrain.measured or design.machine.backlash)
    if is_taken_as_rigid and beyond >= _HEAVY_FROM * drivetrain.rotor_inertia:
        speed, times = max(design.usual_speeds), beyond / drivetrain.rotor_inertia
        if lowest := lowest_resonance(design.chain, design.machine, beyond, speed, design.candidate(gains)):
            yield warning("load-may-resonate", "load.resonance", inertia_ratio=times, resonance_hz=lowest / HERTZ)
    if (peak := bare_rotor_peak(design, gains)) and peak > FRAGILE_PEAK:
        yield warning("bare-rotor-unstable") if math.isinf(peak) else warning("bare-rotor-fragile", peak=peak)


def _of_the_voltage_loop(design: Design) -> Iterator[Finding]:
    drive, motor = design.drive, design.machine
    ratio = max(design.usual_speeds) * motor.pole_pairs * motor.lq / motor.resistance
    if drive.ignores_id and ratio > _NOTABLE_REACTANCE:
        yield warning("id-is-not-zero", "drive.ignore_id", ratio=ratio)
    if not drive.ignores_id and (stall := drive.max_voltage / motor.resistance) > 2 * drive.max_current:
        yield warning("stall-current", "drive.voltage_use", current=stall, limit=drive.max_current)


def _kick_of_an_edge(design: Design, gains: Gains) -> float:
    """Estimate how far one sensor edge moves a position loop's command, through the angle and the speed estimate."""
    values = values_of(design.candidate(gains))
    (spring,), _, (damping,) = parallel_gains(values)
    lag = design.chain.lags(design.usual_speeds[0], speed_filter=float(values["speed_filter"][0]))
    rate = 1 / (lag["estimator"] + design.drive.speed_sample_time)
    return min(float(design.chain[Sensor].resolution * (spring + damping * rate)), design.drive.max_command)


def _of_the_sensor(design: Design, entry: Entry) -> Iterator[Finding]:
    sensor = design.chain[Sensor]
    if design.move and (sensor.times_edges or design.drive.has_halls):
        kick, unit = _kick_of_an_edge(design, entry.gains), design.drive.command_unit
        yield warning("no-edges-at-rest", step=sensor.resolution / design.move.ratio, kick=kick, unit=unit)
    elif sensor.times_edges and not min(design.set_speeds):
        yield warning("hunts-at-rest")
    if observed_from := design.drive.least_observed_speed:
        if min(design.usual_speeds) * (1 - (entry.metrics["dip"] or 0) / 100) < observed_from:
            yield warning("observer-may-lose-rotor", "sensor.min_speed", speed=observed_from)
        yield warning("sensorless-start", "sensor.sensorless", speed=observed_from)


def _of_the_rotation(design: Design, gains: Gains) -> Iterator[Finding]:
    angle = design.machine.pole_pairs * max(design.set_speeds) * design.drive.sample_time
    if angle > _MAX_ANGLE_PER_SAMPLE:
        treatment = part("angle-advanced" if design.drive.advances_angle else "angle-not-advanced")
        yield warning("turns-far-per-sample", "drive.sample_time", angle_deg=math.degrees(angle), treatment=treatment)
    # At rest, the slope of the cogging torque acts as a negative spring, which the gain on the angle must overcome.
    nominal, candidate = problem_of(design).cases[0], design.candidate(gains)
    pushing = sum(order * amplitude for order, amplitude in design.machine.cogging)
    holding = float(parallel_gains(values_of(candidate))[0][0]) / nominal.loop.command_per_torque
    if pushing > holding and not all(stimulus.final_speed for stimulus in design.stimuli):
        yield warning("slips-into-detent", "motor.cogging", cogging_stiffness=pushing, stiffness=holding)
    if design.move:  # A position loop sets its own speed, on a step or while it catches up with the profile.
        reached = float(abs(trace_case(nominal, candidate).speed).max())
        if reached > nominal.stimulus.speed and unstable_corner(design.corners, reached):
            yield warning("faster-than-checked", speed=reached, stable_up_to=stable_up_to(design.corners, reached))


def hazards(design: Design, entry: Entry) -> list[Finding]:
    """Return the hazards of stable gains. The verdict is the only finding that an unstable loop needs."""
    if not entry.metrics["stable"]:
        return []
    return [
        *_in_the_run(design, entry),
        *_of_the_load(design, entry.gains),
        *(finding for finding in unmodelled_mtpa(design, entry.gains) if finding.level == "warning"),
        *against_the_rating(design, entry),
        *(_of_the_voltage_loop(design) if design.drive.loop == "voltage" else ()),
        *_of_the_sensor(design, entry),
        *_of_the_rotation(design, entry.gains),
    ]


def current_loop_fault(peak: float, speed: float) -> Part | None:
    """Return the fault, if any, of a current loop with this sensitivity peak between rest and `speed` (rad/s)."""
    if math.isinf(peak):
        return part("is-unstable-up-to", speed=speed)
    return part("is-fragile-up-to", peak=peak, speed=speed) if peak > FRAGILE_PEAK else None


def fragile_current_loop(design: Design) -> Iterator[Finding]:
    """Warn of a fragile current loop, unless the design's own sensitivity limit allows its peak."""
    if not design.drive.has_current_loop:
        return
    speed = max(design.set_speeds)
    peak = worst_peak(design.corners, speed)
    if peak > design.limits.get("max_sensitivity", 0) and (fault := current_loop_fault(peak, speed)):
        yield warning("fragile-current-loop", "drive.current_bandwidth", fault=fault)
