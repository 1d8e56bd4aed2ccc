"""The `[position]` section, checked; and the blocks of its loop."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

from pidtune.controllers.angle_feedback import AngleFeedback
from pidtune.controllers.block import Block
from pidtune.controllers.chain import Chain
from pidtune.controllers.position_p import PositionP
from pidtune.controllers.position_pid import PositionPid
from pidtune.controllers.profile import Profile
from pidtune.controllers.sensor import Sensor as SensorBlock
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.job.reading import refuse
from pidtune.job.sections import Controller, Cost, Drive, Limits, Load, Position, Sensor
from pidtune.quantities.numbers import rounded
from plant_models.mechanics import Machine

_LIMITS = ("max_following_error", "max_deflection", "min_stiffness", "max_hunting")
_NOT_IN_POSITION = ("max_speed_ripple", "min_integral_corner")
_MOST_SMALL_OVERSHOOT = 10.0  # %


class Move(NamedTuple):
    """At the motor, in radians. `ratio` is the gear's, and `duration` the least time that it takes, s."""

    distance: float
    window: float
    ratio: float
    duration: float


def move_of(position: Position, load: Load, chain: Chain) -> Move | None:
    """None for a speed job."""
    if not (position.move and position.window and position.speed):
        return None
    distance, profile = position.move * load.ratio, chain[Profile]
    duration = profile.duration(distance) or position.move / position.speed
    return Move(distance, position.window * load.ratio, load.ratio, duration)


def top_speed_of(position: Position, load: Load) -> float:
    """The motor's, in the move, rad/s. A short move does not reach the profile's speed."""
    reached = math.sqrt((position.move or 0.0) * (position.acceleration or math.inf))
    return rounded(min(position.speed or 0.0, reached) * load.ratio, 12)


def _controllers(pid: SpeedPid, position: Position, ratio: float) -> tuple[Block, ...]:
    forward = position.speed_feedforward or 0.0
    if position.structure == "cascade":
        return PositionP(forward, (position.speed_limit or math.inf) * ratio), replace(pid, is_in_cascade=True)
    law = {field.name: getattr(pid, field.name) for field in fields(SpeedPid)}
    parallel = PositionPid(
        **law | {"derivative_on_error": position.derivative == "error"},
        speed_feedforward=forward,
        differences_angle=position.derivative != "speed",
        waits_for_change=position.derivative == "angle",
        integral_has_headroom=position.saturation == "headroom",
        clips_before_derivative=position.saturation == "before-derivative",
    )
    return (parallel,)


def with_position_loop(chain: Chain, position: Position, load: Load, nominal: Machine) -> Chain:
    """The chain of a speed loop, with the blocks of a resolved `[position]`."""
    if not position.speed:
        return chain
    pid, sensor, ratio = chain[SpeedPid], chain[SensorBlock], load.ratio
    per_torque = (nominal.resistance if chain.commands_voltage else 1.0) / nominal.torque_constant
    # A speed from timed edges does not add up to the angle, so there the loop is given the edges' own.
    is_counted, edge = bool(sensor.resolution) and not sensor.times_edges, sensor.resolution * sensor.times_edges
    is_estimated = position.feedback == "estimator" and not edge
    feedback = AngleFeedback(chain.sample_time, is_estimated, is_counted, edge)
    profile = Profile(
        sample_time=chain.sample_time,
        speed_sample_time=pid.speed_sample_time,
        profile_speed=position.speed * ratio,
        profile_acceleration=(position.acceleration or math.inf) * ratio,
        jerk_time=position.jerk_time or 0.0,
        command_per_acceleration=(position.torque_feedforward or 0.0) * per_torque * nominal.inertia,
    )
    place, outer = chain.blocks.index(pid), (feedback, profile, *_controllers(pid, position, ratio))
    return replace(chain, blocks=(*chain.blocks[:place], *outer, *chain.blocks[place + 1 :]))


def check_position(position: Position, tables: Mapping[str, Any], sensor: Sensor, cost: Cost) -> None:
    """`tables` are as the user wrote them."""
    written, limits = tables.get("position", {}), tables.get("limits", {})
    if not position.move:
        if written:
            refuse("position.move", None, 'missing: say how far the load moves, such as "2 rev"')
        for name in (name for name in _LIMITS if limits.get(name)):
            refuse(f"limits.{name}", limits[name], "this is for a position job: give position.move")
        return
    if sensor.sensorless:
        refuse("sensor.sensorless", True, "a position loop needs a sensor, since an observer is blind at rest")
    if cost.kind != "relative":
        refuse("cost.kind", cost.kind, 'a position job needs the "relative" cost')
    for name in (name for name in _NOT_IN_POSITION if limits.get(name)):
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
    if position.window and position.window >= position.move / 2:
        refuse("position.window", written["window"], "this is half the move or more: check its unit")


def with_law(position: Position, controller: Controller, drive: Drive) -> tuple[Position, Controller, Drive]:
    """With the keys that say which law it is filled in, and without the parts of the speed loop that it lacks."""
    is_parallel = position.is_parallel
    defaults: dict[str, Any] = {"profile": "trapezoid", "structure": "cascade", "feedback": "sensor"}
    defaults |= {"speed_feedforward": 1.0, "torque_feedforward": float(drive.loop != "voltage")}
    defaults |= {"derivative": "speed", "saturation": "clamp"} if is_parallel else {}
    position = position.model_copy(update={k: v for k, v in defaults.items() if getattr(position, k) is None})
    if not is_parallel:
        return position.model_copy(update={"derivative": None, "saturation": None}), controller, drive
    law: dict[str, Any] = {"terms": "pi", "setpoint_weight": 1.0}
    law |= {} if "derivative_filter" in controller.model_fields_set else {"derivative_filter": 0.0}
    if position.derivative != "speed":
        drive = drive.model_copy(update={"speed_filter": drive.fixed_speed_filter})
    return position, controller.model_copy(update=law), drive


def position_limits(
    limits: Limits, written: Mapping[str, Any], position: Position, may_hunt: bool, widest_errors: Mapping[str, float]
) -> Limits:
    """With the defaults of a position job. A parallel PID overshoots a step whatever its gains."""
    assert position.move and position.window
    defaults = {
        "max_final_error": rounded(50 * position.window / position.move, 6),  # A mean, so half the window.
        "max_small_step_overshoot": _MOST_SMALL_OVERSHOOT if position.structure == "cascade" else None,
        "max_hunting": 2 * position.window if may_hunt else None,
        **{name: widest for name, widest in widest_errors.items() if math.isfinite(widest)},
    }
    return limits.model_copy(update={k: v for k, v in defaults.items() if k not in written})
