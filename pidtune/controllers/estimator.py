"""The speed estimator: a low-pass filter, or a PLL observer. Its lag is the parameter `speed_filter`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.compiling import inlined, pick
from pidtune.controllers.block import Block, Holding, Linear, Rows, Signals, Tuned, symbols
from pidtune.controllers.lanes import SENSED_SPEED, SPEED_ESTIMATE, TUNED_ROWS, RowAllocator, each_lane
from plant_models.linear import SteadyState


def pll_damping(least_damping: float, least_kp: float, lag: Floats | float) -> Floats:
    """Return the damping ratio of a PLL observer with this lag (s), whose kp is at least `least_kp` (1/s)."""
    return np.maximum(least_damping, np.sqrt(least_kp * lag / 4))


def pll_gains(damping: Floats | float, lag: Floats | float) -> tuple[Floats, Floats]:
    """Return kp (1/s) and ki (1/s²) of the PLL observer ki/(s² + kp·s + ki) that has this lag, in seconds."""
    natural_frequency = 2 * damping / np.asarray(lag)
    return 2 * damping * natural_frequency, natural_frequency**2


def least_pll_lag(damping: float, sample_time: float) -> float:
    """Return the shortest lag, in seconds, at which a PLL observer is still well damped at this sample time."""
    return 5 * max(damping, 1) ** 2 * sample_time


@dataclass(frozen=True)
class Estimator(Block):
    """The estimator error = memory·error + sensed speed − estimate; estimate += gain·error.

    With no memory, this is a first-order low-pass filter. If it runs only once in several samples, its input is the
    mean speed since its last run (the differenced angle), or the latest speed with edge timing.

    An estimator that waits for a count keeps its last raw speed while the count is unchanged, and then divides the
    change by the whole elapsed time. Its speeds then do not integrate to the angle.
    """

    name = "estimator"
    inputs = ("sensed_speed",)
    outputs = ("speed_estimate",)

    sample_time: float
    pll_damping: float = 0.0  # 0 selects a low-pass filter.
    is_backward_euler: bool = False  # If false, the low-pass filter is discretised exactly.
    least_pll_kp: float = 0.0  # 1/s. A longer lag then comes from a lower ki alone, and has more damping.
    samples_per_estimate: int = 1
    takes_mean: bool = True
    awaited_count: float = 0.0  # The size of the count that it waits for, rad; 0 if it does not wait.

    @property
    def period(self) -> float:
        """The time between estimates, in seconds."""
        return self.samples_per_estimate * self.sample_time

    def derive(self, tuned: Tuned) -> Tuned:
        """Return the coefficients. The estimated angle is the estimated speed's integral plus the lead (s) times it."""
        lag, period = tuned["speed_filter"], self.period
        memory = np.zeros_like(lag)
        if self.pll_damping:
            kp, ki = pll_gains(pll_damping(self.pll_damping, self.least_pll_kp, lag), lag)
            gain, memory = ki * period**2, 1 - kp * period
        elif self.is_backward_euler:
            gain = period / (lag + period)
        else:
            gain = -np.expm1(-period / np.maximum(lag, 1e-200))
        return self.coefficients(gain, memory)

    def coefficients(self, gain: Floats, memory: Floats) -> Tuned:
        lead = self.period * ((1 - memory) / gain - 1)
        return {"estimator_gain": gain, "estimator_memory": memory, "estimator_lead": lead}

    @property
    def states(self) -> tuple[str, ...]:
        return ("estimate", "remembered_error", "gathered_speed", "samples_to_wait", "raw_speed", "periods_still")

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        (estimate, remembered_error, gathered, samples_to_wait, raw, still), (sensed_speed,) = states, inputs
        gathered = self._gathered(gathered, sensed_speed)
        if samples_to_wait > 0.5:
            return (estimate, remembered_error, gathered, samples_to_wait - 1, raw, still), (estimate,)
        is_still = abs(gathered) * self.period < self.awaited_count / 2
        raw, still = (raw, still + 1) if is_still else (gathered / (1 + still), 0.0)
        error = raw - estimate + remembered_error
        estimate += tuned["estimator_gain"] * error
        return (estimate, tuned["estimator_memory"] * error, 0.0, self.samples_per_estimate - 1, raw, still), (
            estimate,
        )

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        """Return the linear model for a sample in which the estimator runs."""
        estimate, remembered_error, gathered, sensed_speed = symbols(4)
        error = self._gathered(gathered, sensed_speed) - estimate + remembered_error
        estimate = estimate + tuned["estimator_gain"][:, None] * error
        return self._linear([estimate, tuned["estimator_memory"][:, None] * error, 0 * gathered], [estimate])

    def linear_between_runs(self) -> Linear:
        estimate, remembered_error, gathered, sensed_speed = symbols(4)
        return self._linear([estimate, remembered_error, self._gathered(gathered, sensed_speed)], [estimate])

    def _gathered(self, gathered: Any, sensed_speed: Any) -> Any:
        return gathered + sensed_speed / self.samples_per_estimate if self.takes_mean else sensed_speed

    def response(self, back: np.ndarray, tuned: Tuned) -> np.ndarray:
        """Return the transfer function at each 1/z, with one row for each candidate."""
        gain, memory = tuned["estimator_gain"][:, None], tuned["estimator_memory"][:, None]
        return gain / ((1 - memory * back) * (1 - back) + gain * back)

    def lag(self, speed: float, tuned: Mapping[str, float]) -> float:
        gathering = (self.period - self.sample_time) / 2 if self.takes_mean else 0.0
        return tuned["speed_filter"] + gathering

    def for_small_signals(self, speed: float) -> "Estimator":
        return replace(self, awaited_count=0.0) if self.awaited_count else self

    def rows_at(self, held: Holding, tuned: Tuned) -> Rows:
        gathered = held.speed * (1 - 1 / self.samples_per_estimate)
        return {SPEED_ESTIMATE: held.speed, _GATHERED: gathered, _RAW_SPEED: held.speed}

    @property
    def is_plain(self) -> bool:
        return not self.pll_damping and self.samples_per_estimate == 1 and not self.awaited_count


_rows = RowAllocator("estimator")
_GAIN, _MEMORY = TUNED_ROWS["estimator_gain"], TUNED_ROWS["estimator_memory"]
_REMEMBERED_ERROR, _GATHERED = _rows(), _rows()
_RAW_SPEED, _PERIODS_STILL = _rows(), _rows()


@inlined
def _estimate(s: Floats, i: int, speed: float) -> None:
    error = speed - s[SPEED_ESTIMATE + i] + s[_REMEMBERED_ERROR + i]
    s[_REMEMBERED_ERROR + i] = s[_MEMORY + i] * error
    s[SPEED_ESTIMATE + i] += s[_GAIN + i] * error


@inlined
def _wait_for_a_count(s: Floats, p: Estimator) -> None:
    """Replace the accumulated speed with the raw speed."""
    half_a_count = 0.5 * p.awaited_count / (p.samples_per_estimate * p.sample_time)
    for i in each_lane(s):
        gathered, periods = s[_GATHERED + i], s[_PERIODS_STILL + i] + 1.0
        is_still = abs(gathered) < half_a_count
        s[_GATHERED + i] = s[_RAW_SPEED + i] = pick(is_still, s[_RAW_SPEED + i], gathered / periods)
        s[_PERIODS_STILL + i] = pick(is_still, periods, 0.0)


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: Estimator) -> None:
    if p.samples_per_estimate == 1 and not p.awaited_count:
        for i in each_lane(s):
            _estimate(s, i, s[SENSED_SPEED + i])
        return
    kept, weight = (1.0, 1.0 / p.samples_per_estimate) if p.takes_mean else (0.0, 1.0)
    for i in each_lane(s):
        s[_GATHERED + i] = kept * s[_GATHERED + i] + weight * s[SENSED_SPEED + i]
    if sample % int(p.samples_per_estimate) == 0:
        if p.awaited_count:
            _wait_for_a_count(s, p)
        for i in each_lane(s):
            _estimate(s, i, s[_GATHERED + i])
            s[_GATHERED + i] = 0.0


@inlined
def step_plain_lane(s: Floats, i: int, setpoint: float, setpoint_change: float, p: Estimator) -> None:
    s[SPEED_ESTIMATE + i] += s[_GAIN + i] * (s[SENSED_SPEED + i] - s[SPEED_ESTIMATE + i])
