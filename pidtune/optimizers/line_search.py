"""Minimisation along a line: bracketing, then Brent's method.

SciPy's versions call the function themselves. These ask for each value in turn, so that several
searches can share one batch of evaluations, and stop wherever the budget does.
"""

import math
from collections.abc import Generator

# A routine that yields places on a line, is sent their values, and ends with the best place and its value.
Probes = Generator[float, float, tuple[float, float]]

_GOLDEN = (1 + math.sqrt(5)) / 2
_GOLDEN_SECTION = 2 - _GOLDEN
_RELATIVE_TOLERANCE = 2e-4
_MAX_PROBES = 100


def minimize_along(start_value: float, first_step: float, least_step: float) -> Probes:
    """The line starts at 0 and leads downhill. Places closer than `least_step` are not told apart."""
    low, middle, middle_value = 0.0, first_step, (yield first_step)
    if not middle_value < start_value:
        # The minimum is nearer than the first step, so close in until something is lower.
        while not middle_value < start_value:
            if middle < least_step:
                return 0.0, start_value
            high, middle = middle, middle / 8
            middle_value = yield middle
        return (yield from _brent(low, middle, high, middle_value, least_step))
    for _ in range(_MAX_PROBES):
        high = middle + _GOLDEN * (middle - low)
        high_value = yield high
        if not high_value < middle_value:
            return (yield from _brent(low, middle, high, middle_value, least_step))
        low, middle, middle_value = middle, high, high_value
    return middle, middle_value


def _brent(low: float, best: float, high: float, best_value: float, least_step: float) -> Probes:
    """Parabolas through the three best places; golden sections when those do not close in quickly."""
    second, third, second_value, third_value = best, best, best_value, best_value
    step = step_before = 0.0
    for _ in range(_MAX_PROBES):
        tolerance = _RELATIVE_TOLERANCE * best + least_step
        if max(best - low, high - best) <= 2 * tolerance:
            break
        wider_side = (high if high - best > best - low else low) - best
        r, q = (best - second) * (best_value - third_value), (best - third) * (best_value - second_value)
        vertex = ((best - second) * r - (best - third) * q) / (2 * (q - r)) if q != r else math.nan
        if abs(vertex) < abs(step_before) / 2 and low < best + vertex < high:
            is_at_an_end = min(best + vertex - low, high - best - vertex) < 2 * tolerance
            step_before, step = step, math.copysign(tolerance, wider_side) if is_at_an_end else vertex
        else:
            step_before, step = wider_side, _GOLDEN_SECTION * wider_side
        trial = best + math.copysign(max(abs(step), tolerance), step)
        value = yield trial
        if value < best_value:
            low, high = (best, high) if trial > best else (low, best)
            third, third_value, second, second_value = second, second_value, best, best_value
            best, best_value = trial, value
            continue
        low, high = (low, trial) if trial > best else (trial, high)
        if value <= second_value or second == best:
            third, third_value, second, second_value = second, second_value, trial, value
        elif value <= third_value or third in (best, second):
            third, third_value = trial, value
    return best, best_value
