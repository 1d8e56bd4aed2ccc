"""The loop: its filters, its position law and its current loop, checked and completed; and its kind."""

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
from pidtune.firmware import FIRMWARES
from pidtune.gains import FILTERS
from pidtune.job.cases import fastest_on, move_of
from pidtune.job.chain import speed_corners
from pidtune.job.machine import drivetrain_of
from pidtune.job.sections import Drive, Position, Sections
from pidtune.job.transcript import Transcript
from pidtune.loops import STRUCTURES, SpeedLoop
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded
from pidtune.simulation.current_response import unstable_corner, worst_peak

_POSITION_LIMITS = ("max_following_error", "max_deflection", "min_stiffness", "max_hunting")
_SPEED_LIMITS = ("max_speed_ripple", "min_integral_corner")
_BANDWIDTHS = np.geomspace(1 / 5, 1 / 1000, 24)  # Of the sample rate.


def complete_filters(job: Transcript, sections: Sections) -> Sections:
    """Without those on the command that the firmware lacks, or that have nothing to act on."""
    controller, drive = sections.controller, sections.drive
    asked, dropped = [name for name in FILTERS if getattr(controller, name)], list[str]()
    if asked and drive.firmware and not FIRMWARES[drive.firmware].law.has_command_filters:
        job.findings.append(
            warning("filter-left-out", f"controller.{asked[0]}", firmware=drive.firmware, name=asked[0])
        )
        dropped = asked
    elif notches := controller.tuned_notches:
        if not sections.load.stiffness:
            reason = "the load is rigid, so there is nothing to notch: give load.resonance or load.stiffness"
            refuse(f"controller.{notches[0]}", "tune", reason)
        dropped = [] if drivetrain_of(sections).machine.is_elastic else notches
    controller = controller.model_copy(update=dict.fromkeys(dropped))
    for name, parameters in FILTERS.items():
        check_frequency(f"controller.{name}", controller.fixed_filters[parameters[0]], drive.speed_sample_time)
    return replace(sections, controller=controller)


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
        refuse("sensor.sensorless", True, "a position loop needs a sensor, since an observer is blind at rest")
    if cost.kind != "relative":
        refuse("cost.kind", cost.kind, 'a position job needs the "relative" cost')
    for name in (name for name in _SPEED_LIMITS if limits.get(name)):
        refuse(f"limits.{name}", limits[name], "this is for a speed job: remove it")
    for name in ("derivative", "saturation") if not position.is_parallel else ():
        if name in written:
            refuse(f"position.{name}", written[name], 'this needs structure = "parallel"')
    if position.profile == "step" and limits.get("max_following_error"):
        reason = 'on a step it is the step itself: set position.profile = "trapezoid"'
        refuse("limits.max_following_error", limits["max_following_error"], reason)
    for name in ("acceleration", "jerk_time") if position.profile == "step" else ():
        if written.get(name):
            refuse(f"position.{name}", written[name], 'a step has none: set profile = "trapezoid"')
    if position.gravity_feedforward and not (sections.load.gravity_torque or sections.load.arm_torque):
        reason = "there is no weight: give load.gravity_torque or load.arm_torque"
        refuse("position.gravity_feedforward", written["gravity_feedforward"], reason)
    if position.window and position.window >= move / 2:
        refuse("position.window", written["window"], "this is half the move or more: check its unit")


def _with_position_law(sections: Sections) -> Sections:
    """With the keys that say which law it is filled in, and without the parts of the speed loop that it lacks."""
    position, controller, drive = sections.position, sections.controller, sections.drive
    defaults = {"profile": "trapezoid", "structure": "cascade", "feedback": "sensor", "derivative": "speed"}
    shares = {"speed_feedforward": 1.0, "torque_feedforward": float(drive.loop != "voltage")}
    left_out = {**defaults, "saturation": "clamp", **shares}.items()
    position = position.model_copy(update={name: value for name, value in left_out if getattr(position, name) is None})
    if not position.is_parallel:
        return replace(sections, position=position.model_copy(update={"derivative": None, "saturation": None}))
    controller = controller.model_copy(update={"terms": "pi", "setpoint_weight": 1.0})
    if "derivative_filter" not in controller.model_fields_set:
        controller = controller.model_copy(update={"derivative_filter": 0.0})
    if position.differences_angle:
        drive = drive.model_copy(update={"speed_filter": drive.fixed_speed_filter})
    return replace(sections, position=position, controller=controller, drive=drive)


def _speed_to_tune_at(sections: Sections) -> float:
    """The scenarios depend on the current loop, so that is tuned for the speeds that the job itself names, rad/s."""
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
    """With the highest bandwidth that keeps within the job's sensitivity limit, to two digits."""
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
            f"and a delay of {drive.delay}. Lower the {'gains' if drive.current_kp else 'bandwidth'}, or shorten those",
        )


def complete_loop(job: Transcript, sections: Sections) -> Sections:
    """All of it but a position loop's move, which is completed with the cases."""
    if sections.position.move:
        _check_position_job(job.tables, sections, sections.position.move)
        sections = _with_position_law(sections)
    else:
        _check_speed_job(job.tables)
        sections = replace(sections, position=Position())
    if job.value("drive.current_bandwidth") == "tune":
        sections = _with_fastest_current_loop(job, sections)
    _check_current_loop(sections.drive, speed_corners(sections))
    return sections


def loop_of(sections: Sections) -> Loop:
    """Of complete sections. A position loop's own fields are the keys of `[position]` that have their names."""
    position, load = sections.position, sections.load
    if not position.structure:
        return SpeedLoop()
    kind = STRUCTURES[position.structure]
    keys = {field.name: getattr(position, field.name) for field in fields(kind) if field.name not in ("move", "reach")}
    return kind(move=move_of(sections), reach=load.reach, **keys)
