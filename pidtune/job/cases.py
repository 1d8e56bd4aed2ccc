"""Completion of a job's scenarios and of a position job's move and tolerance, and the stimuli that they define."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pidtune.constants import TURN
from pidtune.design.parts import OF_THE_WRAP, Corner, Move, Stimulus
from pidtune.errors import refuse
from pidtune.findings.finding import warning
from pidtune.job.chain import speed_corners
from pidtune.job.drive import job_hardware
from pidtune.job.drive_files import firmware_in
from pidtune.job.scenario import ScenarioDefaults, Setting, rounded_up, scenario_tables
from pidtune.job.sections import Limits, Load, Position, Scenario, Sections
from pidtune.job.transcript import Transcript
from pidtune.loops import STRUCTURES
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded
from pidtune.simulation.current_response import unstable_corner
from plant_models.mechanics import Machine

_OF_THE_TORQUE, _OF_THE_TOP_SPEED = 0.5, 0.95
_LAGS_TO_ACCELERATE, _LAGS_TO_SETTLE, _LAGS_UNDER_LOAD = 20, 150, 200
_WINDOW, _COUNTS_IN_A_WINDOW = 1e-3, 2
_WIDEST_WINDOW = TURN / 100  # The largest default position tolerance, rad at the motor.
_ROOM_TO_CATCH_UP = 1.2


def _spare_acceleration(setting: Setting, speed: float) -> float:
    """Return the acceleration available in the worse direction, since a weight that helps a start opposes the stop."""
    plants = (replace(corner.plant, directions=(-1, 1)) for corner in setting.corners)
    return min(plant.torque_at(speed) / plant.motor.inertia for plant in plants)


def _default_speed(defaults: ScenarioDefaults, setting: Setting, distance: float, acceleration: float) -> float:
    """Return a default cruise speed that is low enough to be held for at least half the move."""
    speed = defaults.default_speed()
    acceleration = acceleration or _OF_THE_TORQUE * _spare_acceleration(setting, speed)
    speed = min(
        speed, math.sqrt(distance * acceleration / 2), distance / (2 * _LAGS_TO_ACCELERATE * defaults.pace(speed))
    )
    return rounded(speed / units.RPM, 3) * units.RPM


def fastest_on(distance: float, corners: Sequence[Corner]) -> float:
    """Return the peak speed (rad/s) of a move of `distance` radians that accelerates and stops at full torque."""
    return max(math.sqrt(distance * each.plant.torque_at(0) / each.plant.motor.inertia) for each in corners)


def _speed_of_a_step(setting: Setting, distance: float, limit: float) -> float:
    """Return the peak speed of a position step, which only a cascade's limit, the distance and the voltage bound."""
    top = min(each.plant.fastest(setting.drive.speed_cap) for each in setting.corners)
    return min(
        limit, rounded(min(fastest_on(distance, setting.corners), _OF_THE_TOP_SPEED * top) / units.RPM, 3) * units.RPM
    )


def _trapezoid(
    job: Transcript, position: Position, defaults: ScenarioDefaults, setting: Setting, speed: float, ratio: float
) -> tuple[float, float, float]:
    """Return the speed, acceleration and jerk time of a trapezoidal profile, at the motor."""
    distance, acceleration = (position.move or 0.0) * ratio, (position.acceleration or 0.0) * ratio
    spare = _spare_acceleration(setting, min(speed, math.sqrt(distance * acceleration or math.inf)))
    if acceleration > spare:
        job.findings.append(warning("profile-too-steep", "position.acceleration", most=spare / ratio))
    gentle = speed / (_LAGS_TO_ACCELERATE * defaults.pace(max(speed, defaults.default_speed())))
    acceleration = acceleration or rounded(min(_OF_THE_TORQUE * spare, gentle), 3)
    firmware = job.firmware
    if firmware and firmware.ranges.profile and not position.is_in_a_host:
        return firmware.ranges.profile(distance, speed, acceleration, setting.drive.speed_sample_time)
    return speed, acceleration, position.jerk_time or 0.0


def _complete_move(job: Transcript, position: Position, setting: Setting, load: Load, given_speed: float) -> Position:
    """Fill in the `[position]` table. `given_speed` is the first scenario's speed at the motor, or 0 if it has none."""
    assert position.move
    ratio, defaults = load.ratio, ScenarioDefaults(setting, "position", job.table("position"))
    distance, acceleration = position.move * ratio, (position.acceleration or 0.0) * ratio
    room = _ROOM_TO_CATCH_UP if position.profile == "trapezoid" else 1.0
    allowed = (position.speed_limit or math.inf) * ratio / room
    speed = (position.speed or 0.0) * ratio or given_speed
    speed = speed or min(_default_speed(defaults, setting, distance, acceleration), allowed)
    set_by = "speed"
    if position.profile == "step" and position.is_parallel:
        # The gains may keep the move below this speed, so a warning is given only if the run itself is too fast.
        speed = _speed_of_a_step(setting, distance, math.inf)
        if unstable_corner(setting.corners, speed):
            speed = defaults.default_speed()
    elif position.profile == "step" and position.speed_limit:
        speed, set_by = _speed_of_a_step(setting, distance, allowed), "speed_limit"
    defaults.check_speed(min(speed, math.sqrt(distance * acceleration or math.inf)), set_by)
    values: dict[str, Any] = {"acceleration": None, "jerk_time": None, "speed_limit": None}
    if position.profile == "trapezoid":
        speed, acceleration, values["jerk_time"] = _trapezoid(job, position, defaults, setting, speed, ratio)
        values["acceleration"] = rounded(acceleration / ratio, 12)
    if not position.is_parallel:
        values["speed_limit"] = position.speed_limit or room * speed / ratio
    counts = _COUNTS_IN_A_WINDOW * setting.sensor.resolution / ratio
    if not position.window and counts >= position.move / 2:
        reason = f"this is only {distance / setting.sensor.resolution:.2g} counts of the sensor: move further"
        refuse("position.move", job.table("position")["move"], reason)
    play, usual = load.backlash or 0.0, min(_WINDOW * position.move, _WIDEST_WINDOW / ratio)
    values["window"] = position.window or max(usual, counts, min(play, position.move / 4))
    if values["window"] < play:
        job.findings.append(warning("window-within-play", "position.window", window=values["window"], play=play))
    return position.model_copy(update=values | {"speed": rounded(speed / ratio, 12)})


def _after(event: float, wait: float) -> float:
    """Return when a phase of the run ends, in seconds. Its last tenth is judged, so must come well after the event."""
    return rounded_up(max(event + wait, (event + 0.7 * wait) / 0.9))


def _move_scenarios(
    setting: Setting, move: Move, runs: Sequence[Scenario], tables: Mapping[str, Any]
) -> tuple[Scenario, ...]:
    """Complete the scenarios, which all make the same move. `tables` holds each one as written, keyed by its path."""
    found, speed, arrival = [], move.top_speed, move.duration
    if move.is_step:  # A step's duration excludes the time to accelerate.
        arrival += max(each.plant.acceleration_time(speed) for each in setting.corners)
    for (path, written), run in zip(tables.items(), runs, strict=True):
        defaults = ScenarioDefaults(setting, path, written)
        for name in (name for name in ("ramp", "brake", "reference_speed") if getattr(run, name)):
            refuse(f"{path}.{name}", written[name], "this is for a speed job: remove it")
        pace = defaults.pace(speed, setting.tunes_notch) * defaults.inertia_spread
        load_time = run.load_time if "load_time" in written else _after(arrival, _LAGS_TO_SETTLE * pace)
        duration = _after(max(load_time, arrival, run.load_release_time or 0.0), _LAGS_UNDER_LOAD * pace)
        if "duration" in written:
            duration = run.duration
            load_time = load_time if "load_time" in written else rounded((move.duration + duration) / 2, 3)
        if move.duration >= 0.9 * duration:
            reason = f"the move takes {move.duration:.3g} s: lengthen the run, or omit its duration"
            refuse(f"{path}.duration", written.get("duration"), reason)
        load = run.load_torque if "load_torque" in written else defaults.default_load(speed)
        values = {"speed": speed, "duration": duration, "load_time": load_time, "load_torque": load}
        found.append(defaults.checked(run.model_copy(update=values), holds_still=True))
    return tuple(found)


def move_of(sections: Sections) -> Move:
    """Return the move that a completed `[position]` table describes."""
    position, drive = sections.position, sections.drive
    assert position.move and position.window and position.speed
    jerk_time, ratio = position.jerk_time or 0.0, sections.load.ratio
    move = Move(position.move, position.window, position.speed, position.acceleration, jerk_time, ratio)
    if move.is_step or not (firmware := firmware_in(sections)):
        return move
    return replace(move, drift=firmware.law.profile_drift(move.duration, drive.speed_sample_time))


def usual_final_error(move: Move) -> float:
    """Return the default final error limit, in percent of the move. It bounds a mean, so it is half the tolerance."""
    return rounded(50 * move.tolerance / move.travel, 6)


def _limits_of_a_move(job: Transcript, sections: Sections, move: Move, machine: Machine) -> Limits:
    """Return the limits with the defaults of a position job filled in."""
    # Hunting is limited only where it is likely, as it may need a second run. Elsewhere the final error limit is
    # enough.
    may_hunt = sections.sensor.edge_timing or machine.breakaway_excess
    defaults = {
        "max_final_error": usual_final_error(move) if sections.controller.has_integral else None,
        "max_small_step_overshoot": STRUCTURES[str(sections.position.structure)].most_small_overshoot,
        "max_hunting": 2 * move.tolerance if may_hunt else None,
    }
    firmware = firmware_in(sections)
    wrap = firmware.ranges.widest_error(job_hardware(sections)) if firmware else math.inf
    # These limits keep a search away from the firmware's error wraparound, which is not simulated.
    if math.isfinite(wrap) and not move.is_step:
        defaults["max_following_error"] = OF_THE_WRAP * wrap / move.ratio
    if math.isfinite(wrap) and any(run.load_torque and run.load_time for run in sections.scenarios):
        defaults["max_deflection"] = OF_THE_WRAP * wrap / move.ratio
    written = job.tables.get("limits", {})
    return sections.limits.model_copy(update={name: value for name, value in defaults.items() if name not in written})


def _setting(sections: Sections) -> Setting:
    corners, firmware = speed_corners(sections), firmware_in(sections)
    chain = corners[0].chain
    return Setting(
        motor=sections.motor,
        drive=sections.drive,
        sensor=sections.sensor,
        corners=corners,
        chain=chain.differencing_the_angle() if sections.position.differences_angle else chain,
        ripple_limit=sections.limits.max_current_ripple,
        stock_ramp=firmware.law.stock_ramp(job_hardware(sections)) if firmware else None,
        tunes_notch=bool(sections.controller.tuned_notches),
    )


def _check_speed_range(setting: Setting, speeds: tuple[float, float], limits: Mapping[str, Any]) -> None:
    """Check that the nominal plant can reach the speed range. A slower corner is checked only up to its top speed."""
    if not speeds[1]:
        refuse("limits.speed_range", limits["speed_range"], "the high end must be above zero")
    defaults = ScenarioDefaults(replace(setting, corners=setting.corners[:1]), "limits", limits)
    for speed in speeds:
        defaults.check_reach(speed, "speed_range")


def complete_cases(job: Transcript, sections: Sections) -> Sections:
    """Complete the scenarios and, in a position job, the move and the limits that follow from it."""
    setting, tables, first = _setting(sections), scenario_tables(job.tables), sections.scenarios[0]
    if sections.limits.speed_range:
        _check_speed_range(setting, sections.limits.speed_range, job.table("limits"))
    if not sections.position.move:
        runs = zip(tables.items(), sections.scenarios, strict=True)
        scenarios = tuple(ScenarioDefaults(setting, path, written).completed(run) for (path, written), run in runs)
        return replace(sections, scenarios=scenarios)
    given_speed = abs(first.speed) if "speed" in first.model_fields_set else 0.0
    position = _complete_move(job, sections.position, setting, sections.load, given_speed)
    move = move_of(sections := replace(sections, position=position))
    sections = replace(sections, scenarios=_move_scenarios(setting, move, sections.scenarios, tables))
    return replace(sections, limits=_limits_of_a_move(job, sections, move, setting.corners[0].plant.motor))


def stimuli_of(sections: Sections) -> tuple[Stimulus, ...]:
    move = move_of(sections) if sections.position.move else None
    return tuple(
        Stimulus(
            name=run.name or f"scenario {number}",
            duration=run.duration,
            speed=run.speed,
            usual_speed=run.scale,
            ramp=run.ramp,
            move=move,
            load_torque=run.load_torque,
            load_time=run.load_time,
            release_time=run.load_release_time,
            is_brake=bool(run.brake),
        )
        for number, run in enumerate(sections.scenarios, 1)
    )
