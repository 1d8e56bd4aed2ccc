"""A position job's profile and window, where it leaves them out; and the scenarios that go with those."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pidtune.constants import TURN
from pidtune.controllers.profile import Profile
from pidtune.firmware import FIRMWARES
from pidtune.job.corners import Corner
from pidtune.job.current_loop import unstable_corner
from pidtune.job.position import Move
from pidtune.job.reading import refuse
from pidtune.job.scenario import ScenarioResolver, Setting, rounded_up
from pidtune.job.sections import Load, Position, Scenario
from pidtune.job.transcript import Transcript
from pidtune.quantities import units
from pidtune.quantities.numbers import rounded

_OF_THE_TORQUE, _OF_THE_TOP_SPEED = 0.5, 0.95
_LAGS_TO_ACCELERATE, _LAGS_TO_SETTLE, _LAGS_UNDER_LOAD = 20, 150, 200
_WINDOW, _COUNTS_IN_A_WINDOW = 1e-3, 2
_WIDEST_WINDOW = TURN / 100  # At the motor.
_ROOM_TO_CATCH_UP = 1.2


def _spare_acceleration(setting: Setting, speed: float) -> float:
    return min(corner.plant.torque_at(speed) / corner.plant.motor.inertia for corner in setting.corners)


def _default_speed(resolver: ScenarioResolver, setting: Setting, distance: float, acceleration: float) -> float:
    """Half the move at least is at that speed."""
    speed = resolver.default_speed()
    acceleration = acceleration or _OF_THE_TORQUE * _spare_acceleration(setting, speed)
    speed = min(
        speed, math.sqrt(distance * acceleration / 2), distance / (2 * _LAGS_TO_ACCELERATE * resolver.pace(speed))
    )
    return rounded(speed / units.RPM, 3) * units.RPM


def fastest_on(distance: float, corners: Sequence[Corner]) -> float:
    """How fast a move of so many radians can get at full torque, and still stop, rad/s."""
    return max(math.sqrt(distance * each.plant.torque_at(0) / each.plant.motor.inertia) for each in corners)


def _speed_of_a_step(setting: Setting, distance: float, limit: float) -> float:
    """No profile holds it back: only a cascade's limit, the distance and the voltage."""
    cap = setting.drive.speed_cap or 1.0
    top = min(min(each.plant.top_speed, cap * each.plant.back_emf_speed) for each in setting.corners)
    return min(
        limit, rounded(min(fastest_on(distance, setting.corners), _OF_THE_TOP_SPEED * top) / units.RPM, 3) * units.RPM
    )


def _trapezoid(
    job: Transcript, position: Position, resolver: ScenarioResolver, setting: Setting, speed: float, ratio: float
) -> tuple[float, float, float]:
    """Its speed, acceleration and jerk time, at the motor."""
    distance, acceleration = (position.move or 0.0) * ratio, (position.acceleration or 0.0) * ratio
    spare = _spare_acceleration(setting, min(speed, math.sqrt(distance * acceleration or math.inf)))
    if acceleration > spare:
        most = units.show(spare / ratio, units.ACCELERATION)
        job.note(f"The drive can accelerate the load at only {most}, so the move will lag its profile.", True)
    gentle = speed / (_LAGS_TO_ACCELERATE * resolver.pace(max(speed, resolver.default_speed())))
    acceleration = acceleration or rounded(min(_OF_THE_TORQUE * spare, gentle), 3)
    firmware = FIRMWARES.get(setting.drive.firmware or "")
    if firmware and firmware.ranges.profile:
        return firmware.ranges.profile(distance, speed, acceleration, setting.drive.speed_sample_time)
    return speed, acceleration, position.jerk_time or 0.0


def resolve_move(job: Transcript, position: Position, setting: Setting, load: Load, given_speed: float) -> Position:
    """`given_speed` is the first scenario's, at the motor; 0 if it gives none."""
    assert position.move
    ratio, resolver = load.ratio, ScenarioResolver(setting, "position", job.table("position"))
    distance, acceleration = position.move * ratio, (position.acceleration or 0.0) * ratio
    room = _ROOM_TO_CATCH_UP if position.profile == "trapezoid" else 1.0
    allowed = (position.speed_limit or math.inf) * ratio / room
    speed = (position.speed or 0.0) * ratio or given_speed
    speed = speed or min(_default_speed(resolver, setting, distance, acceleration), allowed)
    set_by = "speed"
    if position.profile == "step" and position.is_parallel:
        # Its gains may keep it slower than it could be, so only a run that is too fast is warned of.
        speed = _speed_of_a_step(setting, distance, math.inf)
        if unstable_corner(setting.corners, speed):
            speed = resolver.default_speed()
    elif position.profile == "step" and position.speed_limit:
        speed, set_by = _speed_of_a_step(setting, distance, allowed), "speed_limit"
    resolver.check_speed(min(speed, math.sqrt(distance * acceleration or math.inf)), set_by)
    values: dict[str, Any] = {"acceleration": None, "jerk_time": None, "speed_limit": None}
    if position.profile == "trapezoid":
        speed, acceleration, values["jerk_time"] = _trapezoid(job, position, resolver, setting, speed, ratio)
        values["acceleration"] = rounded(acceleration / ratio, 12)
    if position.structure == "cascade":
        values["speed_limit"] = position.speed_limit or room * speed / ratio
    counts = _COUNTS_IN_A_WINDOW * setting.sensor.resolution / ratio
    if not position.window and counts >= position.move / 2:
        reason = f"this is only {distance / setting.sensor.resolution:.2g} counts of the sensor: move further"
        refuse("position.move", job.table("position")["move"], reason)
    values["window"] = position.window or max(min(_WINDOW * position.move, _WIDEST_WINDOW / ratio), counts)
    return position.model_copy(update=values | {"speed": rounded(speed / ratio, 12)})


def _after(event: float, wait: float) -> float:
    """When a stretch of the run ends, s. It is judged by its last tenth, which must come well after the event."""
    return rounded_up(max(event + wait, (event + 0.7 * wait) / 0.9))


def move_scenarios(
    setting: Setting, move: Move, speed: float, runs: Mapping[str, Scenario], tables: Mapping[str, Any]
) -> Sequence[Scenario]:
    """Each makes the same move, at this top speed of the motor's. `tables` holds each one as written, by its path."""
    found, arrival = [], move.duration
    if setting.corners[0].chain[Profile].is_step:  # Its duration leaves out the time to speed up.
        arrival += max(each.plant.acceleration_time(speed) for each in setting.corners)
    for path, run in runs.items():
        written, resolver = tables[path], ScenarioResolver(setting, path, tables[path])
        for name in (name for name in ("ramp", "brake", "reference_speed") if getattr(run, name)):
            refuse(f"{path}.{name}", written[name], "this is for a speed job: remove it")
        pace = resolver.pace(speed, setting.tunes_notch) * resolver.inertia_spread
        load_time = run.load_time if "load_time" in written else _after(arrival, _LAGS_TO_SETTLE * pace)
        duration = _after(max(load_time, arrival, run.load_release_time or 0.0), _LAGS_UNDER_LOAD * pace)
        if "duration" in written:
            duration = run.duration
            load_time = load_time if "load_time" in written else rounded((move.duration + duration) / 2, 3)
        if move.duration >= 0.9 * duration:
            reason = f"the move takes {move.duration:.3g} s: lengthen the run, or leave its times out"
            refuse(f"{path}.duration", written.get("duration"), reason)
        load = run.load_torque if "load_torque" in written else resolver.default_load(speed)
        values = {"speed": speed, "duration": duration, "load_time": load_time, "load_torque": load}
        found.append(resolver.checked(run.model_copy(update=values), holds_still=True))
    return found
