"""Checking and completing the loop: its filters, its position law and its current loop."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pidtune.analysis.resonance import USUAL_PEAK
from pidtune.controllers.command_filter import check_frequency
from pidtune.design.loop import Loop
from pidtune.design.parts import Corner
from pidtune.errors import missing, refuse
from pidtune.findings.finding import note, warning
from pidtune.gains import FILTERS
from pidtune.job.cases import fastest_on, move_of
from pidtune.job.chain import speed_corners
from pidtune.job.described_drive import with_settings_as_held
from pidtune.job.drive_files import firmware_of
from pidtune.job.machine import drivetrain_of
from pidtune.job.sections import Controller, Drive, Position, Sections
from pidtune.job.transcript import Transcript
from pidtune.loops import STRUCTURES, SpeedLoop
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded
from pidtune.simulation.current_response import unstable_corner, worst_peak

_POSITION_LIMITS = ("max_following_error", "max_deflection", "min_stiffness", "max_hunting")
_SPEED_LIMITS = ("max_speed_ripple", "min_integral_corner")
_NEARLY_A_MULTIPLE = 1e-3  # A fraction.
_LONGEST_HOST_PERIOD, _LONGEST_HOST_DELAY = 20_000, 200  # In samples of the current loop, and in the host's periods.
_BANDWIDTHS = np.geomspace(1 / 5, 1 / 1000, 24)  # Fractions of the sample rate.


def complete_filters(job: Transcript, sections: Sections) -> Sections:
    """Drop the command filters that the firmware lacks, and tuned notches that have no resonance to act on."""
    controller, drive = sections.controller, sections.drive
    dropped, firmware = list[str](), firmware_of(drive)
    asked = [name for name in (*FILTERS, "torque_filter") if getattr(controller, name)]
    lacking = [name for name in asked if firmware and name not in firmware.law.command_filters]
    if firmware and firmware.file:  # A drive may have a filter that its file does not describe.
        lacking = [name for name in lacking if getattr(controller, name) == "tune"]
    if firmware and lacking:
        code = "filter-not-described" if firmware.file else "filter-left-out"
        job.findings.append(warning(code, f"controller.{lacking[0]}", firmware=drive.firmware, name=lacking[0]))
        controller = controller.model_copy(update=dict.fromkeys(lacking))
    if notches := controller.tuned_notches:
        if not sections.load.stiffness:
            reason = "the load is rigid, so there is nothing to notch: give load.resonance or load.stiffness"
            refuse(f"controller.{notches[0]}", "tune", reason)
        dropped = [] if drivetrain_of(sections).machine.is_elastic else notches
    controller = controller.model_copy(update=dict.fromkeys(dropped))
    for name, parameters in FILTERS.items():
        check_frequency(f"controller.{name}", controller.fixed_filters[parameters[0]], drive.speed_sample_time)
    return replace(sections, controller=controller)


def _in_a_host(position: Position, drive: Drive, written: Mapping[str, Any]) -> Position:
    """Complete a host's period and delay, rounding both to whole periods of the speed loop."""
    step, given = drive.speed_sample_time, "sample_time" if "sample_time" in written else "delay"
    if position.is_parallel:
        reason = "a host closes a cascade's outer loop. For a PID that commands the torque, set drive.speed_sample_time"
        refuse(f"position.{given}", written.get(given), reason)
    for name in (name for name in ("torque_feedforward", "gravity_feedforward") if getattr(position, name)):
        refuse(f"position.{name}", written.get(name), "a host sends the drive only a speed: set this to 0")
    period = position.sample_time or step
    samples = max(round(period / step), 1)
    if "sample_time" in written and not math.isclose(period, samples * step, rel_tol=_NEARLY_A_MULTIPLE):
        reason = (
            f"this must be a whole multiple of the speed loop's period, {step:g} s: the nearest is {samples * step:.6g}"
        )
        refuse("position.sample_time", written["sample_time"], reason)
    if samples * drive.samples_per_speed_sample > _LONGEST_HOST_PERIOD:
        reason = f"this is over the limit of {_LONGEST_HOST_PERIOD:,} times drive.sample_time: check its unit"
        refuse("position.sample_time", written.get("sample_time"), reason)
    delay = samples * step if position.delay is None else position.delay
    late = round(-delay * samples if delay < 0 else delay / step)
    if late > _LONGEST_HOST_DELAY * samples:
        reason = (
            f"this is over the limit of {_LONGEST_HOST_DELAY} of the host's periods: check it and position.sample_time"
        )
        refuse("position.delay", written.get("delay"), reason)
    return position.model_copy(update={"sample_time": rounded(samples * step, 12), "delay": rounded(late * step, 12)})


def _terms_on_the_drive(sections: Sections, written: Mapping[str, Any]) -> Controller:
    """Check the controller against the drive. A described drive has only the terms and loops that its file lists."""
    controller, position, firmware = sections.controller, sections.position, firmware_of(sections.drive)
    if firmware and controller.terms == "pd" and not position.is_parallel and not firmware.law.has_derivative:
        controller = controller.model_copy(update={"terms": "p"})
    if not firmware or not (file := firmware.file):
        return controller
    name, part = firmware.name, "parallel" if position.is_parallel else "speed"
    if not position.move and not file.of("speed"):
        refuse("position.move", None, missing(f"{name} has only a position loop, so say how far the load moves"))
    if position.is_parallel and not file.of("parallel"):
        refuse("position.structure", "parallel", f"{name} has a cascade, and no parallel PID")
    if not file.of(part) and not file.of("position"):
        key = "position.sample_time" if position.is_in_a_host else "position.structure"
        refuse(key, None, f"{name} has no speed loop, only a single PID on position")
    terms = controller.terms.replace("d", "") if position.is_parallel else controller.terms
    if file.of(part) and (lacking := sorted(set(terms) - set(file.terms(part)))):
        refuse("controller.terms", written.get("terms"), f"{name} has no setting for K{lacking[0]}")
    times = [each.setting for each in file.of(part) if each.setting.holds == "kp/ki"]
    if times and not controller.has_integral:
        refuse("controller.terms", written.get("terms"), f"{name}'s {times[0].name} cannot turn the integral off")
    return controller


def complete_structure(job: Transcript, sections: Sections) -> Sections:
    """Decide which loops the job has, where each runs and which terms it has. The units of gains depend on this."""
    position, controller = sections.position, sections.controller
    if position.move and not position.structure:
        is_one_pd = controller.terms == "pd" and not position.is_in_a_host
        position = position.model_copy(update={"structure": "parallel" if is_one_pd else "cascade"})
    if position.move and position.is_in_a_host:
        position = _in_a_host(position, sections.drive, job.table("position"))
    if not position.move:
        _check_speed_job(job.tables)
    if controller.back_calculation and controller.anti_windup != "back-calculation":
        if "back_calculation" in job.table("controller"):
            refuse(
                "controller.back_calculation",
                controller.back_calculation,
                'this needs anti_windup = "back-calculation"',
            )
        controller = controller.model_copy(update={"back_calculation": None})
    if sections.drive.loop == "voltage" and controller.show_in not in (None, "si", "series"):
        refuse("controller.show_in", controller.show_in, "these gains command volts, not torque: use si or series")
    sections = replace(sections, position=position, controller=controller)
    return replace(sections, controller=_terms_on_the_drive(sections, job.table("controller")))


def _check_speed_job(tables: Mapping[str, Any]) -> None:
    limits = tables.get("limits", {})
    if tables.get("position"):
        refuse("position.move", None, missing('say how far the load moves, such as "2 rev"'))
    for name in (name for name in _POSITION_LIMITS if limits.get(name)):
        refuse(f"limits.{name}", limits[name], "this is for a position job: give position.move")


def _check_position_job(tables: Mapping[str, Any], sections: Sections, move: float) -> None:
    position, sensor, cost = sections.position, sections.sensor, sections.cost
    written, limits = tables.get("position", {}), tables.get("limits", {})
    if sensor.sensorless:
        refuse(
            "sensor.sensorless", True, "a position loop needs a sensor, since an observer cannot find the angle at rest"
        )
    if cost.kind != "relative":
        refuse("cost.kind", cost.kind, 'a position job needs the "relative" cost')
    for name in (name for name in _SPEED_LIMITS if limits.get(name)):
        refuse(f"limits.{name}", limits[name], "this is for a speed job: remove it")
    for name in ("derivative", "saturation") if not position.is_parallel else ():
        if name in written:
            refuse(f"position.{name}", written[name], 'this needs structure = "parallel"')
    if position.profile == "step" and limits.get("max_following_error"):
        reason = 'the following error of a step is the whole move: set position.profile = "trapezoid"'
        refuse("limits.max_following_error", limits["max_following_error"], reason)
    for name in ("acceleration", "jerk_time") if position.profile == "step" else ():
        if written.get(name):
            refuse(f"position.{name}", written[name], 'this does not apply to a step: set profile = "trapezoid"')
    if position.gravity_feedforward and not (sections.load.gravity_torque or sections.load.arm_torque):
        reason = "there is no weight: give load.gravity_torque or load.arm_torque"
        refuse("position.gravity_feedforward", written["gravity_feedforward"], reason)
    if position.window and position.window >= move / 2:
        refuse("position.window", written["window"], "this is half the move or more: check its unit")


def _with_position_law(sections: Sections) -> Sections:
    """Fill in the defaults of the position law, and remove the parts of the speed loop that it does not use."""
    position, controller, drive = sections.position, sections.controller, sections.drive
    defaults = {"profile": "trapezoid", "feedback": "sensor", "derivative": "speed"}
    feeds_torque = drive.loop != "voltage" and not position.is_in_a_host
    shares = {"speed_feedforward": 1.0, "torque_feedforward": float(feeds_torque)}
    left_out = {**defaults, "saturation": "clamp", **shares}.items()
    position = position.model_copy(update={name: value for name, value in left_out if getattr(position, name) is None})
    if not position.is_parallel:
        return replace(sections, position=position.model_copy(update={"derivative": None, "saturation": None}))
    controller = controller.model_copy(
        update={"terms": "pi" if controller.has_integral else "pd", "setpoint_weight": 1.0}
    )
    if "derivative_filter" not in controller.model_fields_set:
        controller = controller.model_copy(update={"derivative_filter": 0.0})
    if position.differences_angle:
        drive = drive.model_copy(update={"speed_filter": drive.fixed_speed_filter})
    return replace(sections, position=position, controller=controller, drive=drive)


def _speed_to_tune_at(sections: Sections) -> float:
    """Return the speed at which to tune the current loop, rad/s.

    The scenarios' defaults depend on the current loop, so this uses the speeds that the job itself gives.
    """
    position, ratio, corners = sections.position, sections.load.ratio, speed_corners(sections)
    speeds = [abs(run.speed) for run in sections.scenarios if "speed" in run.model_fields_set]
    usual = min(sections.motor.rated_speed or math.inf, *(corner.plant.back_emf_speed for corner in corners)) / 2
    if not position.move:
        return max(speeds, default=usual)
    named = position.speed
    if position.profile == "step":
        named = math.inf if position.is_parallel else position.speed_limit or named
    attainable = min(fastest_on(position.move * ratio, corners), max(each.plant.top_speed for each in corners))
    return min(named * ratio if named else max(speeds, default=usual), attainable)


def _with_fastest_current_loop(job: Transcript, sections: Sections) -> Sections:
    """Set the highest current bandwidth, to two digits, that meets the job's limit on the sensitivity peak."""
    drive, limit, speed = sections.drive, sections.limits.max_sensitivity or USUAL_PEAK, _speed_to_tune_at(sections)

    def at(hertz: float) -> Sections:
        return replace(sections, drive=drive.model_copy(update={"current_bandwidth": hertz * units.HERTZ}))

    def first_within(tried: Sequence[float]) -> float | None:
        distinct = dict.fromkeys(rounded(hertz, 2) for hertz in tried)
        return next((each for each in distinct if worst_peak(speed_corners(at(each)), speed) <= limit), None)

    if not (coarse := first_within((_BANDWIDTHS / drive.sample_time).tolist())):
        where = f"a sensitivity peak of {limit:g} up to {units.show(speed, units.SPEED)}"
        reason = f"no bandwidth keeps within {where}: shorten drive.sample_time, or lower the speed"
        refuse("drive.current_bandwidth", "tune", reason)
    hertz = first_within(np.geomspace(coarse * _BANDWIDTHS[0] / _BANDWIDTHS[1], coarse, 20).tolist()) or coarse
    job.findings.append(
        note("current-loop-tuned", "drive.current_bandwidth", bandwidth_hz=hertz, limit=limit, speed=speed)
    )
    return at(hertz)


def _check_current_loop(drive: Drive, corners: Sequence[Corner]) -> None:
    if corner := unstable_corner(corners, 0.0):
        name, value = "current_bandwidth", units.show(drive.current_bandwidth, units.BANDWIDTH)
        if drive.current_kp:
            name, value = "current_kp", units.show(drive.current_kp, units.CURRENT_KP)
        refuse(
            f"drive.{name}",
            value,
            f"the current loop is unstable{corner.where}, with a sample_time of {drive.sample_time:.3g} s "
            f"and a delay of {drive.delay}. Lower the {'gains' if drive.current_kp else 'bandwidth'}, "
            "or shorten the sample time or the delay",
        )


def complete_loop(job: Transcript, sections: Sections) -> Sections:
    """Complete the loop, except for a position loop's move, which is completed with the cases."""
    if sections.position.move:
        _check_position_job(job.tables, sections, sections.position.move)
        sections = _with_position_law(sections)
    else:
        sections = replace(sections, position=Position())
    if job.value("drive.current_bandwidth") == "tune":
        sections = _with_fastest_current_loop(job, sections)
    sections = with_settings_as_held(job, sections)
    _check_current_loop(sections.drive, speed_corners(sections))
    return sections


def loop_of(sections: Sections) -> Loop:
    """Build the loop from complete sections. A position loop's fields come from the `[position]` keys so named."""
    position, load = sections.position, sections.load
    if not position.structure:
        return SpeedLoop()
    kind = STRUCTURES[position.structure]
    keys = {field.name: getattr(position, field.name) for field in fields(kind) if field.name not in ("move", "reach")}
    return kind(move=move_of(sections), reach=load.reach, **keys)
