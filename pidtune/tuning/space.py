"""The unit cube that the optimisers search, and the candidates that its points stand for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.job import Job
from pidtune.job.keys import LARGEST, SMALLEST
from pidtune.job.sections import GAIN_NAMES
from pidtune.optimizers import Optimizer
from pidtune.simulation.gains import Gains, as_candidate

_NEAR_EDGE = 0.02  # Of the first range's width.
_WIDENING, _MOST_WIDENING = 4.0, 300.0  # Factors: at a time, and in all.
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # All that a double holds exactly.


def three_digits(values: Floats, rounding: Any = np.rint) -> Floats:
    """Values, not negative, to three significant digits: the very doubles that their printed forms give."""
    shift = 2 - np.floor(np.log10(np.maximum(values, 1e-20))).astype(np.intp)
    up, down = _POWERS_OF_TEN[np.maximum(shift, 0)], _POWERS_OF_TEN[np.maximum(-shift, 0)]
    return rounding(values * up / down) * down / up


@dataclass(frozen=True)
class Variable:
    """One thing that is searched: its name, its column in a candidate, and its range."""

    name: str
    column: int
    low: float
    high: float
    is_logarithmic: bool
    may_widen: bool = False
    may_vanish: bool = False  # Its low edge just means that the term is not needed.


def _variables(job: Job, with_kd: bool) -> list[Variable]:
    search = job.search
    found = []
    for column, name in enumerate(GAIN_NAMES[: 2 + with_kd]):
        low, high = getattr(search, name)
        is_logarithmic = search.scale == "log" and 0 < low < high
        may_vanish = name == "kd" or (name == "kp" and job.drive.loop == "voltage")
        may_widen = is_logarithmic and name in search.widen
        found.append(Variable(name, column, low, high, is_logarithmic, may_widen, may_vanish))
    if job.controller.setpoint_weight == "tune":
        found.append(Variable("setpoint_weight", 3, 0.0, 1.0, is_logarithmic=False))
    if search.speed_filter:
        found.append(Variable("speed_filter", 4, *search.speed_filter, is_logarithmic=True))
    return found


class Space:
    """A job's search variables. Widening lets an optimiser's box grow out of the unit cube."""

    def __init__(self, job: Job, *, with_kd: bool, bounded: bool = True) -> None:
        self.variables = _variables(job, with_kd)
        self.unit_cube = [(0.0, 1.0)] * len(self.variables)
        self._fixed = as_candidate(job, Gains(0))
        self._columns = [variable.column for variable in self.variables]
        self._is_logarithmic = np.array([variable.is_logarithmic for variable in self.variables])
        low, high = np.array([(variable.low, variable.high) for variable in self.variables]).T
        self._origin, self._width = low, np.where(self._is_logarithmic, 0.0, high - low)
        self._log_ratio = np.log(np.divide(high, low, out=np.ones_like(low), where=self._is_logarithmic))

        # Rounding must not carry a candidate out of a range that stays as it is.
        inner_low, inner_high = three_digits(low * (1 - 1e-12), np.ceil), three_digits(high * (1 + 1e-12), np.floor)
        has_round_value = inner_low <= inner_high
        is_open = [v.may_widen or (not bounded and v.name in GAIN_NAMES and v.low < v.high) for v in self.variables]
        self._least = np.where(is_open, SMALLEST * self._is_logarithmic, np.where(has_round_value, inner_low, low))
        self._most = np.where(is_open, LARGEST, np.where(has_round_value, inner_high, high))

    def candidates(self, points: Floats) -> Floats:
        """The rounded candidate of each point."""
        exact = self._origin * np.exp(np.minimum(points * self._log_ratio, 100)) + points * self._width
        values = three_digits(np.minimum(exact, LARGEST))
        candidates = np.empty((len(points), len(self._fixed)))
        candidates[:] = self._fixed
        candidates[:, self._columns] = np.minimum(np.maximum(values, self._least), self._most)
        return candidates

    def edges(self, optimizer: Optimizer[Any]) -> list[tuple[int, int]]:
        """Each edge that holds the best point back: the variable's index, and −1 for low or 1 for high."""
        found = []
        for index, variable in enumerate(self.variables if optimizer.options.bounded else ()):
            place = optimizer.best_point[index]
            if variable.low == variable.high or variable.name == "setpoint_weight":
                continue
            if optimizer.high[index] - place < _NEAR_EDGE:
                found.append((index, 1))
            elif place - optimizer.low[index] < _NEAR_EDGE and not variable.may_vanish:
                found.append((index, -1))
        return found

    def widen(self, optimizer: Optimizer[Any]) -> None:
        """Move out each edge that holds the best point back, where the job allows."""
        for index, side in self.edges(optimizer):
            if self.variables[index].may_widen:
                step, most = np.log([_WIDENING, _MOST_WIDENING]) / self._log_ratio[index]
                box = optimizer.high if side > 0 else optimizer.low
                box[index] = np.clip(box[index] + side * step, -most, 1 + most)
