"""Polak–Ribière conjugate gradient inside a box, with forward differences and Brent's line search."""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from pidtune.arrays import Floats
from pidtune.optimizers.base import Steps

# A generator that yields positions on a line, is sent their values, and returns the best position and its value.
Probes = Generator[float, float, tuple[float, float]]

_GOLDEN = (1 + math.sqrt(5)) / 2
_GOLDEN_SECTION = 2 - _GOLDEN
_RELATIVE_TOLERANCE = 2e-4
_MAX_PROBES = 100
_RELATIVE_STEP = 1.5e-8  # About the square root of a double's precision, which minimises a forward difference's error.
_FIRST_STEP = 0.01  # As a fraction of the box's diagonal.
_NO_PROGRESS = 1e-10  # As a fraction of the value.


def minimize_along(start_value: float, first_step: float, least_step: float) -> Probes:
    """Search a line that starts at 0 and leads downhill, to a resolution of `least_step`."""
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
    """Refine a bracketed minimum by Brent's method: parabolic steps, or golden sections when those converge slowly."""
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


@dataclass(frozen=True, eq=False)
class ConjugateGradient:
    """A local search. `low` and `high` confine it, and may be infinite; `scale` is the box's diagonal."""

    low: Floats
    high: Floats
    scale: float
    iterations: int
    difference_step: float | None

    def descend(self, point: Floats, value: float) -> Steps[tuple[Floats, float]]:
        """Descend from a point with a known value, and return a point that is no worse, with its value."""
        if not math.isfinite(value):
            return point, value
        length = _FIRST_STEP * self.scale
        direction = last_downhill = np.zeros_like(point)
        for _ in range(self.iterations):
            downhill = yield from self._downhill(point, value)
            with np.errstate(all="ignore"):
                fraction = (downhill - last_downhill) @ downhill / (last_downhill @ last_downhill)
                direction = downhill + (fraction * direction if 0 < fraction < math.inf else 0)
                if not direction @ downhill > 0:
                    direction = downhill
                norm = math.sqrt(direction @ direction)
            if not 0 < norm < math.inf:
                break
            before, last_downhill = value, downhill
            point, value, length = yield from self._along(point, value, direction / norm, length)
            if not before - value > _NO_PROGRESS * abs(before):
                break
        return point, value

    def _downhill(self, point: Floats, value: float) -> Steps[Floats]:
        """Return the negative gradient, without the components that point out of the box at a bound."""
        steps = self.difference_step or _RELATIVE_STEP * np.maximum(1, np.abs(point))
        moved = np.where(point + steps <= self.high, point + steps, np.maximum(point - steps, self.low))
        values = yield np.where(np.eye(len(point), dtype=bool), moved, point)
        with np.errstate(all="ignore"):
            downhill = (value - values) / (moved - point)
        is_blocked = np.where(downhill > 0, point >= self.high, point <= self.low)
        return np.where(np.isfinite(downhill) & ~is_blocked, downhill, 0.0)

    def _along(
        self, point: Floats, value: float, direction: Floats, length: float
    ) -> Steps[tuple[Floats, float, float]]:
        def at(distance: float) -> Floats:
            return np.minimum(np.maximum(point + distance * direction, self.low), self.high)

        least = max((self.difference_step or 0) / 4, 1e-12 * self.scale)
        search = minimize_along(value, max(length, least), least)
        distance = next(search)
        try:
            while True:
                distance = search.send(float((yield at(distance)[None])[0]))
        except StopIteration as end:
            distance, value = end.value
        return at(distance), value, distance
