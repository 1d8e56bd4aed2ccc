"""A run's time-domain metrics, read from the kernel's tallies for all candidates at once.

A time that never came about, such as the rise time of a motor that never rose, is infinite.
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
    """The end of a run, for each candidate; or several such stretches, with a row for each.

    Errors are fractions of the set point, and the command is a fraction of its limit.
    """

    error: Floats  # The mean, with its sign.
    error_size: Floats  # The mean, without.
    error_squared: Floats  # The mean.
    command: Floats  # The mean.
    command_squared: Floats  # The mean.
    highest: Floats  # Of the load's own error, which has the shaft's twist and the sensor's error in it.
    lowest: Floats
    looseness: Floats  # The share of the time in which a gear's teeth are apart.
    lost_motion: Floats  # How much of the play the load has crossed since the run's start, rad at the motor.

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
        """The same for the command."""
        return np.sqrt(np.maximum(self.command_squared - self.command**2, 0))

    @property
    def swing(self) -> Floats:
        """Peak to peak."""
        return self.highest - self.lowest

    def ripple_band(self, timeline: Timeline) -> Floats:
        """How far from the set point ripple alone takes it. An offset counts only as far as a move's window goes."""
        half = self.swing / 2
        if timeline.is_move:
            return half + np.minimum(np.abs(self.error), timeline.settling_band)
        return half + np.minimum(np.abs(self.highest + self.lowest) / 2, half + abs(timeline.rest_error))


class Run:
    """Some candidates, simulated. Without `details`, only what a cost needs can be read.

    With a `ripple_band` for each, an error within that has recovered from the load, and a speed has settled.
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
        """As `error`, in the cost's own measure."""
        return self._by_measure(at.ERROR_SUM, at.MEASURE_SUM)

    @property
    def measured_step_error(self) -> Floats:
        """The part of that which comes before the load step."""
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
        """Percent."""
        return self._row(at.TAIL_ERROR_SIZE) * (100 / self._timeline.tail_length)

    @property
    def reversal(self) -> Floats:
        """Percent: how far it goes backwards before the load step."""
        return 100 * self._row(at.REVERSAL)

    @property
    def fall_without_load(self) -> Floats:
        """Percent: how far it drops under the set point after reaching that. After a load, it must reach it anew."""
        return 100 * self._row(at.FALL_WITHOUT_LOAD)

    @property
    def fall_under_load(self) -> Floats:
        """Percent: the same while the load is on."""
        return 100 * self._row(at.FALL_UNDER_LOAD)

    @property
    def _error_left_by_step(self) -> Floats:
        """The mean error just before the load step, over the set speed."""
        error_sum = self._row(at.ERROR_SUM_AT_STEP_END) - self._row(at.ERROR_SUM_AT_APPROACH)
        return error_sum / (self._timeline.step_end - self._timeline.approach_start)

    def is_step_over(self, has_early_load: bool) -> NDArray[np.bool_]:
        """Whether the speed has settled as the load steps on. If not, the step is judged on under the load."""
        band = np.maximum(self._timeline.settling_band, self._ripple_band)
        return (self._error_left_by_step <= band) & (not has_early_load)

    def overshoot(self, has_early_load: bool = False) -> Floats:
        """Percent."""
        before, throughout = self._row(at.PEAK_Y_AT_STEP_END), self._row(at.PEAK_Y_AT_LOAD_END)
        return 100 * np.maximum(np.where(self.is_step_over(has_early_load), before, throughout) - 1, 0)

    def _settling_time(self, has_early_load: bool) -> Floats:
        p, is_over = self._timeline, self.is_step_over(has_early_load)
        settled_at = 1 + np.where(is_over, self._row(at.LAST_UNSETTLED_AT_STEP_END), self._row(at.LAST_UNSETTLED))
        return np.where(settled_at < np.where(is_over, p.step_end, p.load_end), settled_at * p.sample_time, np.inf)

    @property
    def shows_the_load(self) -> NDArray[np.bool_]:
        """Whether the error after the load step is the load's doing, and not what the step has left."""
        return self._error_left_by_step <= np.maximum(RECOVERY_BAND * self._row(at.LOAD_PEAK_ERROR), self._ripple_band)

    def load_metrics(self, set_speed: float) -> dict[str, Floats]:
        """`set_speed`, rad/s, is the one that the errors are fractions of."""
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
        """All but the load step's and the ripple. Those that do not apply to this run are left out."""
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
        """Percent: a position's overshoot; or how far it falls back from a peak, if that is more."""
        return np.maximum(self.overshoot(), 100 * self._row(at.SWING_BACK))

    @property
    def following_error(self) -> Floats:
        """The largest before the load step, rad at the motor."""
        return self._row(at.FOLLOWING_ERROR)

    @property
    def deflection(self) -> Floats:
        """How far it gets from where it came to rest, from the load step on; rad at the motor."""
        return self._row(at.DEFLECTION)

    @property
    def is_at_rest_for_the_load(self) -> NDArray[np.bool_]:
        """Whether `deflection` is the load's doing, and not what the move has left."""
        band = np.maximum(RECOVERY_BAND * self.deflection / self._timeline.set_point, self._ripple_band)
        return self._error_left_by_step <= band + abs(self._timeline.rest_error)

    def ripple_metrics(self) -> dict[str, Floats]:
        return {"speed_ripple": 100 * self.tail.ripple, "simulated_current_ripple": 100 * self.tail.command_ripple}
