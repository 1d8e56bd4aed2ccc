"""The same drive and machine at another speed, or on another move, as a job that the user could have written."""

from collections.abc import Mapping
from typing import Any

from pidtune.design import Design
from pidtune.job.sections import Scenario
from pidtune.simulation.speed_sweep import span_of, top_speed

Tables = dict[str, Any]

_FACTORS = (0.5, 0.2, 0.1, 2.0, 4.0, 10.0)  # Factors on the set speed.
_OF_THE_TOP_SPEED = 0.9  # A faster step would have no torque to spare, and would never arrive.
_SAME_SPEED = 0.01  # The relative tolerance within which two speeds count as equal.
_KEPT_LIMITS = ("max_sensitivity", "max_current_ripple", "max_peak_current", "max_hunting", "max_bandwidth")


def with_no_pace(tables: Mapping[str, Any]) -> Tables:
    """Return a job's complete tables without the limits on its response, which were meant for its own run only."""
    limits = {name: value for name, value in tables["limits"].items() if name in _KEPT_LIMITS}
    kept = {name: table for name, table in tables.items() if name != "compare"}
    return kept | {"limits": limits | {"min_integral_corner": False}}


def at_speed(tables: Mapping[str, Any], run: Scenario, design: Design, speed: float) -> Tables:
    """Return the job's tables at another speed (rad/s). A slower run gets a lighter load, to avoid reversing the
    rotor.
    """
    spare = min(corner.plant.torque_at(speed) for corner in design.corners)
    load = max(min(run.load_torque * min(speed / run.scale, 1), spare / 2), 0.0)
    ramp = f"{run.ramp!r} rad/s^2" if run.ramp else False
    scenario = {"speed": f"{speed!r} rad/s", "load_torque": load, "ramp": ramp, "brake": run.brake}
    return with_no_pace(tables) | {"scenario": scenario}


def speeds_to_run(design: Design, end: float, *, on_the_way: bool = True) -> list[float]:
    """Return the speeds to simulate from the set speed to `end`, in rad/s.

    They include the ends of the user's speed range where those lie in between, and exclude the job's own speeds.
    """
    start = span_of(design).set_speed
    if end > start:
        top = min(top_speed(design), *(corner.plant.top_speed for corner in design.corners))
        end = max(min(end, _OF_THE_TOP_SPEED * top), start)
    stops = [*(factor * start for factor in _FACTORS if on_the_way), *(design.asked_speeds or ())]
    speeds = sorted(
        {*(speed for speed in stops if min(start, end) < speed < max(start, end)), end}, reverse=end < start
    )
    return [
        speed for speed in speeds if all(abs(speed - own) > _SAME_SPEED * own for own in (start, *design.set_speeds))
    ]


def speeds_asked_for(design: Design) -> list[float]:
    """Return the speeds within `limits.speed_range` at which a speed job is simulated."""
    if design.move or not design.asked_speeds:
        return []
    low, high = max(design.asked_speeds[0], span_of(design).lowest), design.asked_speeds[1]
    return [speed for end in (low, high) for speed in speeds_to_run(design, end) if low <= speed <= high]
