"""The unit cube that the optimisers search, and the candidates that its points stand for."""

from contextlib import suppress
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.constants import LARGEST, SMALLEST
from pidtune.design import Design
from pidtune.errors import InputError
from pidtune.gains import CANDIDATE, PARAMETER_NAMES, PARAMETERS, Candidates, three_digits, values_of
from pidtune.optimizers import Optimizer

_NEAR_EDGE = 0.02  # A fraction of the initial range's width.
_WIDENING, _MOST_WIDENING = 4.0, 300.0  # The factor by which a range widens in one step, and in total.


def as_held(design: Design, candidates: Candidates) -> Candidates:
    """Round the candidates, in place, to values that the firmware can store, so the checked gains are the loaded
    ones.
    """
    if firmware := design.drive.firmware:
        if design.search.varies("speed_filter"):
            candidates["speed_filter"] = firmware.ranges.speed_filters(design.drive, candidates["speed_filter"])
        # Without the board's values the firmware's units are unknown, so the export checks the rounding instead.
        with suppress(InputError):
            design.loop.hold(candidates, firmware, design.drive)
        for name, values in firmware.ranges.others(design.drive, values_of(candidates)).items():
            candidates[name] = values
    return candidates


class Space:
    """A design's search variables. Widening lets an optimiser's box grow out of the unit cube."""

    def __init__(self, design: Design, *, with_kd: bool = True, bounded: bool = True) -> None:
        self._design = design
        self.variables = [variable for variable in design.search.variables if with_kd or variable.name != "kd"]
        self.unit_cube = [(0.0, 1.0)] * len(self.variables)
        self._fixed = [design.chain.fixed[parameter.name] for parameter in PARAMETERS]
        self._columns = [PARAMETER_NAMES.index(variable.name) for variable in self.variables]
        self._is_logarithmic = np.array([variable.is_logarithmic for variable in self.variables])
        low, high = np.array([(variable.low, variable.high) for variable in self.variables]).T
        self._origin, self._width = low, np.where(self._is_logarithmic, 0.0, high - low)
        self._log_ratio = np.log(np.divide(high, low, out=np.ones_like(low), where=self._is_logarithmic))

        # Rounding must not move a candidate out of a range that cannot widen.
        inner_low, inner_high = three_digits(low * (1 - 1e-12), np.ceil), three_digits(high * (1 + 1e-12), np.floor)
        has_round_value = inner_low <= inner_high
        is_open = [
            v.may_widen or (not bounded and v.name in design.loop.searched and v.low < v.high) for v in self.variables
        ]
        self._least = np.where(is_open, SMALLEST * self._is_logarithmic, np.where(has_round_value, inner_low, low))
        self._most = np.where(is_open, LARGEST, np.where(has_round_value, inner_high, high))

    def candidates(self, points: Floats) -> Candidates:
        """Return the rounded candidate for each point."""
        exact = self._origin * np.exp(np.minimum(points * self._log_ratio, 100)) + points * self._width
        values = three_digits(np.minimum(exact, LARGEST))
        candidates = np.empty((len(points), len(self._fixed)))
        candidates[:] = self._fixed
        candidates[:, self._columns] = np.minimum(np.maximum(values, self._least), self._most)
        return as_held(self._design, candidates.view(CANDIDATE).ravel())

    def point_of(self, candidate: Candidates) -> Floats:
        """Return the point that corresponds to one candidate."""
        values = np.array([float(candidate[variable.name][0]) for variable in self.variables])
        with np.errstate(all="ignore"):  # A range may have no width, and a gain may be zero.
            on_a_log_scale = np.log(values / self._origin) / self._log_ratio
            point = np.where(self._is_logarithmic, on_a_log_scale, (values - self._origin) / self._width)
        return np.nan_to_num(point, posinf=0.0, neginf=0.0)

    def edges(self, optimizer: Optimizer[Any]) -> list[tuple[int, int]]:
        """Return each edge that constrains the best point, as (variable index, −1 for low or 1 for high)."""
        return self.edges_at(optimizer.best_point, optimizer.low, optimizer.high) if optimizer.options.bounded else []

    def edges_at(self, point: Floats, low: Floats, high: Floats) -> list[tuple[int, int]]:
        """Return each edge of the box from `low` to `high` that constrains `point`, as in `edges`."""
        found = []
        for index, (variable, place) in enumerate(zip(self.variables, point, strict=True)):
            if variable.low == variable.high or variable.is_whole_range:
                continue
            if high[index] - place < _NEAR_EDGE:
                found.append((index, 1))
            elif place - low[index] < _NEAR_EDGE and not variable.may_vanish:
                found.append((index, -1))
        return found

    def widen(self, optimizer: Optimizer[Any]) -> None:
        """Move each edge that constrains the best point outwards, where the design allows."""
        for index, side in self.edges(optimizer):
            if self.variables[index].may_widen:
                step, most = np.log([_WIDENING, _MOST_WIDENING]) / self._log_ratio[index]
                box = optimizer.high if side > 0 else optimizer.low
                box[index] = np.clip(box[index] + side * step, -most, 1 + most)
