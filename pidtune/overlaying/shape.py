"""A response's overshoot, rise and settling, from samples that may be noisy."""

from typing import NamedTuple

import numpy as np

from pidtune.arrays import Floats


class Shape(NamedTuple):
    """`overshoot` is in percent of the step, and the times are in seconds; None if it never came about."""

    overshoot: float | None = None
    rise_time: float | None = None
    settling_time: float | None = None


def _crossing(time: Floats, progress: Floats, level: float) -> float | None:
    if not (after := int(np.argmax(progress >= level))):
        return None
    return float(np.interp(level, progress[after - 1 : after + 1], time[after - 1 : after + 1]))


def shape_of(time: Floats, progress: Floats, band: float) -> Shape:
    """`time` counts from the step, `progress` goes from 0 to 1, and `band` is the half-width for settling."""
    low, high = (_crossing(time, progress, level) for level in (0.1, 0.9))
    error = np.abs(progress - 1)
    last = int(np.flatnonzero(error > band)[-1:].sum())
    settled = None
    if last < len(time) - 1:
        settled = float(np.interp(band, error[[last + 1, last]], time[[last + 1, last]]))
    return Shape(
        100 * max(float(progress.max()) - 1, 0.0), None if low is None or high is None else high - low, settled
    )
