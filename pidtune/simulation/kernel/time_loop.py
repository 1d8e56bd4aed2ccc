"""The time loop."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pidtune.arrays import Floats
from pidtune.compiling import clip, entry_point, inlined
from pidtune.controllers import lanes
from pidtune.controllers.chain import STAGES, Stage
from pidtune.controllers.lanes import each_lane
from pidtune.simulation.kernel.motor import advance_motor
from pidtune.simulation.kernel.tallies import (
    load_speed,
    mark_events,
    tally_cost,
    tally_details,
    tally_measure,
    tally_play,
    tally_position,
    tally_tail,
    watch_crossings,
)

DRIVE_SIGNALS = ("speed", "command", "speed_estimate", "current_d", "current_q", "voltage_d", "voltage_q")
_SIGNALS = (*DRIVE_SIGNALS, "slip", "twist", "target_speed", "sensed_angle", "angle")
TRACED = (*_SIGNALS, "setpoint")
_TRACED_ROWS = tuple(getattr(lanes, name.upper()) for name in _SIGNALS)

_Step = Callable[..., None]


def _if_in_chain(stage: Stage) -> _Step:
    step, name = stage.step_lanes, stage.block.name
    has_block, history_start = f"has_{name}", f"{name}_history"

    @inlined
    def step_if_in_chain(s: Floats, history: Floats, sample: int, setpoint: float, p: Any) -> None:
        if p[has_block]:
            step(s, history[int(p[history_start]) :], sample, setpoint, p)

    return step_if_in_chain


def _in_turn(steps: Sequence[_Step]) -> _Step:
    """Combine compiled steps, which all take five arguments, into one. A binary tree of calls compiles fastest."""
    if len(steps) == 1:
        return steps[0]
    first, second = _in_turn(steps[: len(steps) // 2]), _in_turn(steps[len(steps) // 2 :])

    @inlined
    def both(s: Floats, a: Any, b: Any, c: Any, p: Any) -> None:
        first(s, a, b, c, p)
        second(s, a, b, c, p)

    return both


_step_blocks = _in_turn([_if_in_chain(stage) for stage in STAGES])
_step_plain_lane = _in_turn([stage.step_plain_lane for stage in STAGES if stage.step_plain_lane])


@inlined
def _setpoint(sample: int, path: Floats, p: Any) -> float:
    if len(path):
        return float(path[0, sample])
    step = p.set_point - p.start_speed
    return float(p.start_speed + math.copysign(clip((sample + 1.0) * p.ramp_per_sample, abs(step)), step))


@entry_point
def run_samples(
    s: Floats,
    history: Floats,
    constants: Any,
    harmonics: Floats,
    path: Floats,
    trace: Floats,
    details: bool,
    first: int,
    end: int,
) -> Any:
    """Advance one group of candidates from sample `first` up to sample `end`."""
    copied = constants.copy()  # No store to an array can change a copy, so its fields may stay in registers.
    p = copied[0]
    last_setpoint = _setpoint(first - 1, path, p) if first else p.start_speed
    for k in range(first, end):
        sample = float(k)
        setpoint = _setpoint(k, path, p)

        if p.is_fused:  # In one loop, values stay in registers.
            for i in each_lane(s):
                _step_plain_lane(s, i, setpoint, setpoint - last_setpoint, p)
                tally_cost(s, i, load_speed(s, i), setpoint, False, p)
            last_setpoint = setpoint
        else:
            if len(path) > 1:
                s[lanes.TARGET_ANGLE], s[lanes.TARGET_SPEED], s[lanes.FEEDFORWARD] = setpoint, path[1, k], path[2, k]
            _step_blocks(s, history, k, setpoint, p)
            if p.has_angle_feedback:
                setpoint = s[lanes.TARGET_ANGLE]
                tally_position(s, sample, setpoint, p)
            else:
                for i in each_lane(s):
                    tally_cost(s, i, load_speed(s, i), setpoint, p.paper_cost > 0, p)

        watch_crossings(s, sample)
        if p.squares_error or p.times_error:
            tally_measure(s, sample, setpoint, p)
        if p.backlash:
            tally_play(s, sample, p)
        if details:
            tally_details(s, sample, setpoint, p)
        if sample >= p.tail_start:
            tally_tail(s, sample, setpoint, p)
        if len(trace):
            for column in range(len(_TRACED_ROWS)):
                trace[column, k] = s[_TRACED_ROWS[column]]
            trace[-1, k] = setpoint

        load = p.load_torque if p.load_start <= sample < p.load_end else 0.0
        for _ in range(int(p.substeps)):
            advance_motor(s, load, harmonics, p)
        mark_events(s, sample + 1.0, p)
    return copied  # `p` only points into it. Without this use, Numba would free it before the loop.
