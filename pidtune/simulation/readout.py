"""A run's time-domain metrics, read from the kernel's tallies for all candidates at once.

The time of an event that never happened, such as the rise time of a motor that never rose, is infinite.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pidtune.arrays import Floats
from pidtune.controllers.block import Tuned
from pidtune.controllers.lanes import LANES
from pidtune.controllers.speed_pid import SpeedPid
from pidtune.simulation.kernel import tallies as at
from pidtune.simulation.kernel.run import run
from pidtune.simulation.kernel.setup import Setup, Timeline
from pidtune.simulation.kernel.tallies import REACHED, RECOVERY_BAND, RISE_END, RISE_START


@dataclass(frozen=True)
class Tail:
    """Each candidate's statistics over the end of a run, or over several stretches with a row for each.

    Errors are fractions of the set point, and the command is a fraction of its limit.
    """

    error: Floats  # The mean error.
    error_size: Floats  # The mean absolute error.
    error_squared: Floats  # The mean squared error.
    command: Floats  # The mean command.
    command_squared: Floats  # The mean squared command.
    highest: Floats  # The extremes of the load's true error, which includes shaft twist and sensor error.
    lowest: Floats
    looseness: Floats  # The fraction of the time in which the gear teeth are apart.
    lost_motion: Floats  # How much of the backlash the load has crossed since the run began, rad at the motor.

    @staticmethod
    def of(setup: Setup, state: Floats) -> "Tail":
        count, limit = setup.timeline.tail_length, setup.chain[SpeedPid].max_command
        error, command = (state[rows // LANES :][:2] / count for rows in (at.TAIL_ERROR, at.TAIL_COMMAND))
        size, highest, lowest = (state[row // LANES] for row in (at.TAIL_ERROR_SIZE, at.TAIL_HIGHEST, at.TAIL_LOWEST))
        loose, behind, ahead = (state[row // LANES] for row in (at.TAIL_LOOSE, at.MOST_BEHIND, at.MOST_AHEAD))
        means = error[0], size / count, error[1], command[0] / limit, command[1] / limit**2
        return Tail(*means, highest, lowest, loose / count, behind + ahead)

    @property
    def ripple(self) -> Floats:
        """The error's rms about its mean."""
        return np.sqrt(np.maximum(self.error_squared - self.error**2, 0))

    @property
    def command_ripple(self) -> Floats:
        """The command's rms about its mean."""
        return np.sqrt(np.maximum(self.command_squared - self.command**2, 0))

    @property
    def swing(self) -> Floats:
        """The peak-to-peak error."""
        return self.highest - self.lowest

    def ripple_band(self, timeline: Timeline) -> Floats:
        """Return the largest error that ripple alone explains. In a move, an offset counts only up to the tolerance."""
        half = self.swing / 2
        if timeline.is_move:
            return half + np.minimum(np.abs(self.error), timeline.settling_band)
        return half + np.minimum(np.abs(self.highest + self.lowest) / 2, half + abs(timeline.rest_error))


class Run:
    """A simulation of some candidates. Without `details`, only what a cost needs can be read.

    If `ripple_band` is given for each candidate, an error within that band counts as recovered from the load and, in a
    speed job, as settled.
    """

    def __init__(self, setup: Setup, tuned: Tuned, *, details: bool = False, ripple_band: Floats | None = None) -> None:
        self._setup, self._timeline = setup, setup.timeline
        self._ripple_band = 0.0 if ripple_band is None else ripple_band
        self._state = run(
            setup, tuned if ripple_band is None else {**tuned, "ripple_band": ripple_band}, details=details
        )

    @cached_property
    def tail(self) -> Tail:
        return Tail.of(self._setup, self._state)

    def _row(self, offset: int, next_rows: int = 0) -> Floats:
        return self._state[offset // LANES + next_rows]

    def _crossing_time(self, rows: int, level: float, never: float) -> Floats:
        sample, before, after = (self._row(rows, n) for n in range(3))
        interpolated = sample - (after - level) / np.maximum(after - before, 1e-300)
        return np.where(after >= level, interpolated * self._timeline.sample_time, never)

    @property
    def error(self) -> Floats:
        """∫|r − ω|dt over the set speed, s."""
        return self._row(at.ERROR_SUM) * self._timeline.sample_time

    @property
    def step_error(self) -> Floats:
        """The part of `error` that comes before the load step."""
        return self._row(at.ERROR_SUM_AT_STEP_END) * self._timeline.sample_time

    def _by_measure(self, absolute: int, other: int) -> Floats:
        p = self._timeline
        row = self._row(other if p.squares_error or p.times_error else absolute)
        return row * p.sample_time ** (1 + p.times_error)

    @property
    def measured_error(self) -> Floats:
        """The integral of the error in the cost's own error measure."""
        return self._by_measure(at.ERROR_SUM, at.MEASURE_SUM)

    @property
    def measured_step_error(self) -> Floats:
        """The part of `measured_error` that comes before the load step."""
        return self._by_measure(at.ERROR_SUM_AT_STEP_END, at.MEASURE_SUM_AT_STEP_END)

    @property
    def effort(self) -> Floats:
        """∫u²dt, in the command's unit squared, times seconds."""
        return self._row(at.EFFORT_SUM) * self._timeline.sample_time

    @property
    def excess(self) -> Floats:
        """∫max(ω − r, 0)dt over the set speed, s; for the paper's cost, with |Δω| in place of ω − r."""
        return self._row(at.EXCESS_SUM) * self._timeline.sample_time

    def reach_time(self, never: float) -> Floats:
        return self._crossing_time(at.CROSSING_95, REACHED, never)

    @property
    def final_error(self) -> Floats:
        """The mean absolute error over the tail of the run, in percent."""
        return self._row(at.TAIL_ERROR_SIZE) * (100 / self._timeline.tail_length)

    @property
    def reversal(self) -> Floats:
        """The largest backward excursion before the load step, in percent."""
        return 100 * self._row(at.REVERSAL)

    @property
    def fall_without_load(self) -> Floats:
        """The largest drop below the set point after reaching it, in percent. After a load, it must be reached
        again.
        """
        return 100 * self._row(at.FALL_WITHOUT_LOAD)

    @property
    def fall_under_load(self) -> Floats:
        """The largest drop below the set point while the load is on, in percent."""
        return 100 * self._row(at.FALL_UNDER_LOAD)

    @property
    def _error_left_by_step(self) -> Floats:
        """The mean error just before the load step, over the set speed."""
        error_sum = self._row(at.ERROR_SUM_AT_STEP_END) - self._row(at.ERROR_SUM_AT_APPROACH)
        return error_sum / (self._timeline.step_end - self._timeline.approach_start)

    def is_step_over(self, has_early_load: bool) -> NDArray[np.bool_]:
        """Return whether the speed has settled before the load step. If not, the step is also judged under the load."""
        band = np.maximum(self._timeline.settling_band, self._ripple_band)
        return (self._error_left_by_step <= band) & (not has_early_load)

    def overshoot(self, has_early_load: bool = False) -> Floats:
        """Return the overshoot, in percent."""
        before, throughout = self._row(at.PEAK_Y_AT_STEP_END), self._row(at.PEAK_Y_AT_LOAD_END)
        return 100 * np.maximum(np.where(self.is_step_over(has_early_load), before, throughout) - 1, 0)

    def _settling_time(self, has_early_load: bool) -> Floats:
        p, is_over = self._timeline, self.is_step_over(has_early_load)
        settled_at = 1 + np.where(is_over, self._row(at.LAST_UNSETTLED_AT_STEP_END), self._row(at.LAST_UNSETTLED))
        return np.where(settled_at < np.where(is_over, p.step_end, p.load_end), settled_at * p.sample_time, np.inf)

    @property
    def shows_the_load(self) -> NDArray[np.bool_]:
        """Whether the error after the load step is due to the load, rather than left over from the speed step."""
        return self._error_left_by_step <= np.maximum(RECOVERY_BAND * self._row(at.LOAD_PEAK_ERROR), self._ripple_band)

    def load_metrics(self, set_speed: float) -> dict[str, Floats]:
        """Return the metrics of the load step. The errors are fractions of `set_speed`, in rad/s."""
        p = self._timeline
        unrecovered_for = np.maximum(1 + self._row(at.LAST_UNRECOVERED) - p.load_start, 0)
        # An error that is still out of its band so late may only be passing through it when the run ends.
        has_recovered = unrecovered_for < 0.9 * (p.load_end - p.load_start)
        return {
            "dip": 100 * self._row(at.LOAD_SHORTFALL),
            "recovery_time": np.where(has_recovered, unrecovered_for * p.sample_time, np.inf),
            "load_error": set_speed * (self.error - self.step_error),
        }

    def detail_metrics(self, has_early_load: bool) -> dict[str, Floats]:
        """Return the detailed metrics that apply to this run, except those of the load step and the ripple."""
        p = self._timeline
        rise_end = self._crossing_time(at.CROSSING_90, RISE_END, never=np.inf)
        metrics = {
            "rise_time": rise_end - self._crossing_time(at.CROSSING_10, RISE_START, never=0.0),
            "settling_time": self._settling_time(has_early_load),
            "reversal": self.reversal,
            "peak_current": np.sqrt(self._row(at.PEAK_CURRENT_SQUARED)),
            "rms_current": np.sqrt(self._row(at.CURRENT_SQUARED_SUM) / p.samples),
            "peak_voltage": np.sqrt(self._row(at.PEAK_VOLTAGE_SQUARED)),
        }
        if p.load_end < p.samples:
            metrics["release_overshoot"] = 100 * self._row(at.RELEASE_EXCESS)
        return metrics

    @property
    def hunting(self) -> Floats:
        """How far the load moves in the last tenth of a position run, rad at the motor."""
        return self.tail.swing * self._timeline.set_point

    @property
    def swing(self) -> Floats:
        """A position's overshoot, or its fall back from a peak if that is larger, in percent."""
        return np.maximum(self.overshoot(), 100 * self._row(at.SWING_BACK))

    @property
    def following_error(self) -> Floats:
        """The largest following error before the load step, in rad at the motor."""
        return self._row(at.FOLLOWING_ERROR)

    @property
    def deflection(self) -> Floats:
        """The largest deflection from the rest position after the load step, in rad at the motor."""
        return self._row(at.DEFLECTION)

    @property
    def is_at_rest_for_the_load(self) -> NDArray[np.bool_]:
        """Whether `deflection` is due to the load, rather than left over from the move."""
        band = np.maximum(RECOVERY_BAND * self.deflection / self._timeline.set_point, self._ripple_band)
        return self._error_left_by_step <= band + abs(self._timeline.rest_error)

    def ripple_metrics(self) -> dict[str, Floats]:
        return {"speed_ripple": 100 * self.tail.ripple, "simulated_current_ripple": 100 * self.tail.command_ripple}
