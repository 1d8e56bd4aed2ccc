"""Cost and time-domain metrics, read from the kernel's tallies for all candidates at once.

A figure that never came about, such as the rise time of a motor that never rose, is infinite.
"""

import numpy as np

from pidtune.arrays import Floats
from pidtune.job.sections import Cost
from pidtune.simulation.kernel import layout as at
from pidtune.simulation.kernel.layout import LANES, Setup
from pidtune.simulation.kernel.tallies import REACHED, RISE_END, RISE_START


def _row(state: Floats, offset: int, next_rows: int = 0) -> Floats:
    return state[offset // LANES + next_rows]


def _crossing_time(state: Floats, rows: int, level: float, p: Setup, never: float) -> Floats:
    sample, before, after = (_row(state, rows, n) for n in range(3))
    interpolated = sample - (after - level) / np.maximum(after - before, 1e-300)
    return np.where(after >= level, interpolated * p.sample_time, never)


def _tail_deviation(state: Floats, rows: int, p: Setup) -> Floats:
    count = p.samples - p.tail_start
    return np.sqrt(np.maximum(_row(state, rows, 1) / count - (_row(state, rows) / count) ** 2, 0))


def cost_figures(state: Floats, p: Setup, weights: Cost, duration: float) -> dict[str, Floats]:
    """The cost, and the metrics that come with it for nothing."""
    reach_time = _crossing_time(state, at.CROSSING_95, REACHED, p, never=duration)
    if p.paper_cost:
        speed_scale, effort_scale, time_scale = p.set_speed * p.sample_time, p.sample_time, 1.0
    else:
        speed_scale, effort_scale, time_scale = (
            1 / p.samples,
            1 / (p.samples * p.max_command**2),
            1 / duration,
        )
    error = _row(state, at.ERROR_SUM)
    return {
        "cost": weights.error * speed_scale * error
        + weights.effort * effort_scale * _row(state, at.EFFORT_SUM)
        + weights.rise_time * time_scale * reach_time
        + weights.overshoot * speed_scale * _row(state, at.EXCESS_SUM),
        "reach_time": reach_time,
        "final_error": (error - _row(state, at.ERROR_SUM_AT_TAIL)) * (100 / (p.samples - p.tail_start)),
    }


def overshoot(state: Floats) -> Floats:
    """Percent, before the load step."""
    return 100 * _row(state, at.STEP_EXCESS)


def detail_figures(state: Floats, p: Setup) -> dict[str, Floats]:
    """The metrics of a run with details. Those that do not apply to it are left out."""
    settled_at = _row(state, at.LAST_UNSETTLED) + 1
    figures = {
        "overshoot": overshoot(state),
        "rise_time": _crossing_time(state, at.CROSSING_90, RISE_END, p, never=np.inf)
        - _crossing_time(state, at.CROSSING_10, RISE_START, p, never=0.0),
        "settling_time": np.where(settled_at < p.step_end, settled_at * p.sample_time, np.inf),
        "reversal": 100 * _row(state, at.REVERSAL),
        "peak_current": np.sqrt(_row(state, at.PEAK_CURRENT_SQUARED)),
        "peak_voltage": np.sqrt(_row(state, at.PEAK_VOLTAGE_SQUARED)),
    }
    if 0 < p.load_start < p.samples:
        figures["dip"] = 100 * _row(state, at.LOAD_SHORTFALL)
    if p.load_end < p.samples:
        figures["release_overshoot"] = 100 * _row(state, at.RELEASE_EXCESS)
    if p.sensor != at.IDEAL_SENSOR:
        figures["speed_ripple"] = 100 * _tail_deviation(state, at.TAIL_ERROR, p)
        figures["simulated_current_ripple"] = 100 / p.max_command * _tail_deviation(state, at.TAIL_COMMAND, p)
    return figures
