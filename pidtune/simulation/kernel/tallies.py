"""Running sums and extremes ("tallies"), from which the cost and the metrics are computed without a trace."""

import math
from typing import Any

from pidtune.arrays import Floats
from pidtune.compiling import clip, inlined, larger, pick
from pidtune.controllers.lanes import (
    ANGLE,
    COMMAND,
    CURRENT_D,
    CURRENT_Q,
    LANES,
    SLIP,
    SPEED,
    TUNED_ROWS,
    TWIST,
    VOLTAGE_D,
    VOLTAGE_Q,
    RowAllocator,
    copy_row,
    each_lane,
)
from pidtune.simulation.kernel.setup import Timeline

RECOVERY_BAND = 0.1  # As a fraction of the largest error under the load.
RISE_START, RISE_END, REACHED = 0.1, 0.9, 0.95

_rows = RowAllocator("tallies")
# y is the load's speed or position over the set point. A crossing has three rows: its sample, and y before and after.
ERROR_SUM, EFFORT_SUM, EXCESS_SUM, PEAK_Y, LAST_Y = _rows(), _rows(), _rows(), _rows(), _rows()
CROSSING_10, CROSSING_90, CROSSING_95 = _rows(3), _rows(3), _rows(3)
_EARLIER_Y, _NEXT_LEVEL = _rows(), _rows()
RELEASE_EXCESS, LOAD_SHORTFALL, REVERSAL = _rows(), _rows(), _rows()
LOAD_PEAK_ERROR, LAST_UNRECOVERED = _rows(), _rows()
FALL_WITHOUT_LOAD, FALL_UNDER_LOAD = _rows(), _rows()  # The largest drop of y below 1, after y has reached `REACHED`.
_HIGHEST_Y = _rows()  # Since the start, or since the load was released.
LAST_UNSETTLED, PEAK_CURRENT_SQUARED, PEAK_VOLTAGE_SQUARED = _rows(), _rows(), _rows()
TAIL_ERROR, TAIL_COMMAND = _rows(2), _rows(2)  # Each a sum, then a sum of squares.
TAIL_ERROR_SIZE = _rows()
TAIL_HIGHEST, TAIL_LOWEST = _rows(), _rows()  # The extremes of the load's own y − 1, excluding backlash.
FOLLOWING_ERROR, DEFLECTION, _LAST_SPEED = _rows(), _rows(), _rows()  # For a position loop, referred to the motor.
_WINDUP = _rows()  # The shaft's twist, excluding backlash and the twist due to the weight alone.
CURRENT_SQUARED_SUM = _rows()
MOST_BEHIND, MOST_AHEAD = _rows(), _rows()  # The load's travel within the backlash, from its start; rad at the motor.
TAIL_LOOSE = _rows()  # Samples in which the teeth are apart.
SWING_BACK = _rows()  # The largest drop of y from its peak so far.
MEASURE_SUM = _rows()  # Like ERROR_SUM, for a cost with another error measure. Times are in samples.
# Copies of some tallies, taken as the run passes an event.
ERROR_SUM_AT_APPROACH, ERROR_SUM_AT_STEP_END, MEASURE_SUM_AT_STEP_END = _rows(), _rows(), _rows()
PEAK_Y_AT_STEP_END, PEAK_Y_AT_LOAD_END, LAST_UNSETTLED_AT_STEP_END = _rows(), _rows(), _rows()
# An input for each lane. An error within this band counts as ripple, not as a response to the step or the load.
_RIPPLE_BAND = TUNED_ROWS["ripple_band"]
_IS_UNLOADED = TUNED_ROWS["is_unloaded"]


@inlined
def _raise(s: Floats, index: int, value: float) -> None:
    s[index] = larger(value, abs(s[index]))  # It is never negative. The abs keeps this from being a slow masked store.


@inlined
def _starts_a_tail(sample: float, p: Timeline) -> bool:
    return int(sample - p.tail_start) % int(p.tail_length) == 0  # The remainder of floats is a slow library call.


@inlined
def mark_events(s: Floats, sample: float, p: Timeline) -> None:
    """Copy the tallies when an event is reached. It is called after each sample, with the next sample's number."""
    if sample == p.approach_start:
        copy_row(s, ERROR_SUM, ERROR_SUM_AT_APPROACH)
    if sample == p.step_end:
        copy_row(s, ERROR_SUM, ERROR_SUM_AT_STEP_END)
        copy_row(s, MEASURE_SUM, MEASURE_SUM_AT_STEP_END)
        copy_row(s, PEAK_Y, PEAK_Y_AT_STEP_END)
        copy_row(s, LAST_UNSETTLED, LAST_UNSETTLED_AT_STEP_END)
    if sample == p.load_end:
        copy_row(s, PEAK_Y, PEAK_Y_AT_LOAD_END)


@inlined
def load_speed(s: Floats, i: int) -> float:
    return s[SPEED + i] - s[SLIP + i]


@inlined
def tally_position(s: Floats, sample: float, target: float, p: Any) -> None:
    """Update the tallies of a position loop. `p` has the fields of the timeline and the motor.

    y is the load's position, excluding what no gains can correct: backlash, and the twist due to a weight. For the same
    reason, y is the motor's position from the load step on.
    """
    half_play, wound = 0.5 * p.backlash, p.twist_at_start - clip(p.twist_at_start, 0.5 * p.backlash)
    if p.arm and p.stiffness:
        wound += p.arm * (math.sin(p.arm_start + p.arm_per_radian * target) - math.sin(p.arm_start)) / p.stiffness
    loaded, moving = 1.0 * (sample >= p.load_start), 1.0 * (sample < p.step_end)
    at_rest = target + p.rest_error * p.set_point  # The sensor's own error does not count as deflection.
    for i in each_lane(s):
        s[ANGLE + i] += 0.5 * p.sample_time * (s[SPEED + i] + s[_LAST_SPEED + i])
        s[_LAST_SPEED + i] = s[SPEED + i]
        position = s[ANGLE + i] - s[TWIST + i] + p.twist_at_start
        windup = s[_WINDUP + i] = s[TWIST + i] - clip(s[TWIST + i], half_play) - wound
        tally_cost(s, i, s[ANGLE + i] - windup + loaded * (1.0 - s[_IS_UNLOADED + i]) * windup, target, False, p)
        _raise(s, SWING_BACK + i, s[PEAK_Y + i] - s[LAST_Y + i])
        _raise(s, FOLLOWING_ERROR + i, moving * abs(target - position))
        _raise(s, DEFLECTION + i, (1.0 - moving) * abs(at_rest - position))


@inlined
def tally_play(s: Floats, sample: float, p: Any) -> None:
    """Update the tallies of backlash. `p` has the fields of the timeline and the motor."""
    half_play = 0.5 * p.backlash
    at_start, kept = clip(p.twist_at_start, half_play), 1.0 - _starts_a_tail(sample, p)
    for i in each_lane(s):
        behind = clip(s[TWIST + i], half_play) - at_start
        _raise(s, MOST_BEHIND + i, behind)
        _raise(s, MOST_AHEAD + i, -behind)
        s[TAIL_LOOSE + i] = kept * s[TAIL_LOOSE + i] + pick(abs(s[TWIST + i]) < half_play, 1.0, 0.0)


@inlined
def tally_cost(s: Floats, i: int, value: float, setpoint: float, paper_cost: bool, p: Timeline) -> None:
    per_unit = 1.0 / p.set_point
    y = value * per_unit
    s[ERROR_SUM + i] += abs(setpoint * per_unit - y)
    s[EFFORT_SUM + i] += s[COMMAND + i] * s[COMMAND + i]
    excess = abs(y - s[LAST_Y + i]) if paper_cost else y - 1.0
    s[EXCESS_SUM + i] += pick(y > 1.0, excess, 0.0)
    _raise(s, PEAK_Y + i, y)
    s[_EARLIER_Y + i], s[LAST_Y + i] = s[LAST_Y + i], y


@inlined
def tally_measure(s: Floats, sample: float, setpoint: float, p: Timeline) -> None:
    """Add to the cost's error measure, after `tally_cost`. Time restarts when the load is applied or released."""
    last_event = p.load_end if sample >= p.load_end else p.load_start if sample >= p.load_start else 0.0
    weight, target = sample - last_event if p.times_error else 1.0, setpoint / p.set_point
    squared, plain = 1.0 * p.squares_error, 1.0 - p.squares_error  # Using factors instead of branches keeps one loop.
    for i in each_lane(s):
        error = abs(target - s[LAST_Y + i])
        s[MEASURE_SUM + i] += weight * error * (squared * error + plain)


@inlined
def watch_crossings(s: Floats, sample: float) -> None:
    """Record level crossings, after `tally_cost`. They are rare, so a quick check of all lanes comes first."""
    has_crossed = False
    for i in each_lane(s):
        has_crossed |= s[LAST_Y + i] >= s[_NEXT_LEVEL + i]
    if not has_crossed:
        return
    for i in each_lane(s):
        s[_NEXT_LEVEL + i] = math.inf
        for first, level in ((CROSSING_95, REACHED), (CROSSING_90, RISE_END), (CROSSING_10, RISE_START)):
            when, before, after = first + i, first + LANES + i, first + 2 * LANES + i
            if s[after] < level <= s[LAST_Y + i]:
                s[when], s[before], s[after] = sample, s[_EARLIER_Y + i], s[LAST_Y + i]
            if s[after] < level:
                s[_NEXT_LEVEL + i] = level


@inlined
def tally_details(s: Floats, sample: float, setpoint: float, p: Timeline) -> None:
    """Update the tallies that the cost does not need. It runs after `tally_cost`, which leaves y in LAST_Y."""
    # Using factors instead of branches keeps the extremes in one loop. Shorter loops are unrolled, not vectorised.
    stepping, released = 1.0 * (sample < p.step_end), 1.0 * (sample >= p.load_end)
    loaded, target = 1.0 - stepping - released, setpoint / p.set_point
    under_load, remembering = (1.0 - released) * (sample >= p.load_start), 1.0 * (sample != p.load_end)
    is_speed = 1.0 - p.is_move  # The user sets the position tolerance, so ripple does not widen it.
    for i in each_lane(s):
        y, ripple = s[LAST_Y + i], s[_RIPPLE_BAND + i]
        s[_HIGHEST_Y + i] = larger(y, remembering * s[_HIGHEST_Y + i])
        fall = pick(s[_HIGHEST_Y + i] >= REACHED, 1.0 - y, 0.0)
        _raise(s, FALL_WITHOUT_LOAD + i, (1.0 - under_load) * fall)
        _raise(s, FALL_UNDER_LOAD + i, under_load * fall)
        current_squared = s[CURRENT_D + i] ** 2 + s[CURRENT_Q + i] ** 2
        s[CURRENT_SQUARED_SUM + i] += current_squared
        _raise(s, PEAK_CURRENT_SQUARED + i, current_squared)
        _raise(s, PEAK_VOLTAGE_SQUARED + i, s[VOLTAGE_D + i] ** 2 + s[VOLTAGE_Q + i] ** 2)
        _raise(s, REVERSAL + i, stepping * -y)
        is_settled = abs(y - 1.0) <= larger(p.settling_band, is_speed * ripple)
        _raise(s, LAST_UNSETTLED + i, pick(is_settled, 0.0, (1.0 - released) * sample))
        _raise(s, LOAD_SHORTFALL + i, (1.0 - stepping) * (target - y))
        load_error = loaded * abs(target + p.is_move * p.rest_error - y)  # A move recovers to where it came to rest.
        _raise(s, LOAD_PEAK_ERROR + i, load_error)
        is_out = load_error > larger(RECOVERY_BAND * s[LOAD_PEAK_ERROR + i], ripple)
        _raise(s, LAST_UNRECOVERED + i, pick(is_out, sample, 0.0))
        _raise(s, RELEASE_EXCESS + i, released * (y - target))


@inlined
def tally_tail(s: Floats, sample: float, setpoint: float, p: Timeline) -> None:
    """Update the tallies of the run's tail, after `tally_cost`."""
    if _starts_a_tail(sample, p):
        for i in each_lane(s):
            s[TAIL_ERROR + i] = s[TAIL_ERROR + LANES + i] = s[TAIL_ERROR_SIZE + i] = 0.0
            s[TAIL_COMMAND + i] = s[TAIL_COMMAND + LANES + i] = 0.0
            s[TAIL_HIGHEST + i], s[TAIL_LOWEST + i] = -math.inf, math.inf
    target = setpoint / p.set_point + p.rest_error
    per_twist = p.is_move * (sample >= p.load_start) / p.set_point  # From the load step on, y is the motor's position.
    for i in each_lane(s):
        error, command = s[LAST_Y + i] - target, s[COMMAND + i]
        s[TAIL_ERROR + i] += error
        s[TAIL_ERROR + LANES + i] += error * error
        s[TAIL_ERROR_SIZE + i] += abs(error)
        s[TAIL_COMMAND + i] += command
        s[TAIL_COMMAND + LANES + i] += command * command
        beyond = s[LAST_Y + i] - 1.0 - per_twist * (1.0 - s[_IS_UNLOADED + i]) * s[_WINDUP + i]
        s[TAIL_HIGHEST + i] = larger(beyond, s[TAIL_HIGHEST + i])
        s[TAIL_LOWEST + i] = -larger(-beyond, -s[TAIL_LOWEST + i])
