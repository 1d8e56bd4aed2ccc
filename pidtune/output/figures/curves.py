"""Traces reduced to the points that a plot can show."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from pidtune.arrays import Floats
from pidtune.design import Design
from pidtune.gains import Gains
from pidtune.loops import PositionLoop
from pidtune.quantities import units
from pidtune.simulation.problem import PreparedCase, scenario_cases
from pidtune.simulation.trace import Trace, trace_case

_MAX_POINTS = 6000

Curve = tuple[Floats, Floats]
# One run's signals in a plot's units: "output", "setpoint" and "command", and others for a move. With an elastic load,
# each signal is the load's, and the prefix "motor_" selects the motor's.
Response = Mapping[str, Curve]


def thinned(x: Floats, y: Floats, points: int = _MAX_POINTS) -> Curve:
    """Reduce a curve to about `points` points. Each interval keeps its extremes, so no peak or ripple is lost."""
    if len(x) <= points:
        return x, y
    width = -(-2 * len(x) // points)
    starts = np.arange(0, len(x) - width + 1, width)
    stretches = y[: len(starts) * width].reshape(-1, width)
    kept = np.unique(np.concatenate([[0, len(x) - 1], starts + stretches.argmin(1), starts + stretches.argmax(1)]))
    return x[kept], y[kept]


def time_unit(duration: float) -> tuple[str, float]:
    """Return the time unit for a run of this duration in seconds, and the number of those units in a second."""
    return ("ms", 1000.0) if duration <= 2 else ("s", 1.0)


def _of_a_step(run: Trace, scale: float) -> dict[str, Floats]:
    """Return a step's signals. The output is the position if there is one, or else the speed times the gear ratio."""
    output, setpoint, at_motor = run.position, run.position_setpoint, run.motor_position
    if output is None or setpoint is None:
        output, setpoint, at_motor = run.load_speed, run.setpoint, None if run.load_speed is run.speed else run.speed
    signals = {"output": scale * output, "setpoint": scale * setpoint, "command": run.command}
    return signals if at_motor is None else signals | {"motor_output": scale * at_motor}


def _of_a_move(loop: PositionLoop, run: Trace) -> dict[str, Floats]:
    """Return a move's signals. The output is the following error, and iq replaces the command, which may be volts."""
    assert run.position is not None and run.position_setpoint is not None
    error, travel, speed = loop.error_unit.size, loop.output_unit.size, loop.speed_unit.size
    signals = {
        "output": (run.position_setpoint - run.position) / error,
        "position": run.position / travel,
        "setpoint": run.position_setpoint / travel,
        "speed": run.load_speed / speed,
        "speed_setpoint": run.setpoint / speed,
        "command": run.current_q,
    }
    if run.motor_position is None:
        return signals
    return signals | {
        "motor_output": (run.position_setpoint - run.motor_position) / error,
        "motor_position": run.motor_position / travel,
        "motor_speed": run.speed / speed,
    }


def _signals(design: Design, case: PreparedCase, gains: Gains, small_step: bool) -> tuple[Floats, dict[str, Floats]]:
    """Return the time and the signals, in rpm, in percent of a small step, or in the load's units for a move."""
    run = trace_case(case, design.candidate(gains), small_step=small_step)
    time = run.time * time_unit(case.stimulus.duration)[1]
    if isinstance(design.loop, PositionLoop) and not small_step:
        return time, _of_a_move(design.loop, run)
    return time, _of_a_step(run, 100.0 if small_step else 1 / units.RPM)


@lru_cache(maxsize=64)
def response(design: Design, gains: Gains, scenario: int, small_step: bool) -> Response:
    """Return the response of the nominal plant."""
    time, signals = _signals(design, scenario_cases(design, scenario)[0], gains, small_step)
    return {name: thinned(time, values) for name, values in signals.items()}


@lru_cache(maxsize=64)
def envelope(design: Design, gains: Gains, scenario: int, small_step: bool) -> tuple[Floats, Floats, Floats] | None:
    """Return the time and the lowest and highest output over the tolerance corners, or None without tolerances."""
    corners = scenario_cases(design, scenario)
    if len(corners) == 1:
        return None
    lows, highs = [], []
    for case in corners:
        time, signals = _signals(design, case, gains, small_step)
        starts = np.arange(0, len(time), -(-len(time) // (_MAX_POINTS // 3)))
        lows.append(np.minimum.reduceat(signals["output"], starts))
        highs.append(np.maximum.reduceat(signals["output"], starts))
    return time[starts], np.min(lows, axis=0), np.max(highs, axis=0)
