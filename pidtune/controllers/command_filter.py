"""Up to two notches and a low-pass filter on the command. They are biquads at the speed PID's rate, then a clip."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.compiling import clip, inlined
from pidtune.controllers.block import Block, Holding, Signals, States, Tuned, limited
from pidtune.controllers.lanes import COMMAND, LANES, TUNED_ROWS, RowAllocator, copy_row, each_lane
from pidtune.errors import refuse
from pidtune.gains import BIQUAD_COEFFICIENTS, FILTERS

LOWPASS_DAMPING = 0.5**0.5  # Butterworth's.
HIGHEST_FREQUENCY = 0.49  # As a fraction of the speed loop's sample rate.
_POWERS_OF_W = np.array([[1, 2, 1], [1, 0, -1], [1, -2, 1]])  # 1, w and w², each times (z + 1)², as polynomials in z.


def check_frequency(name: str, hertz: float, speed_sample_time: float) -> None:
    """Refuse a filter that is too high for the speed loop's rate."""
    if hertz > (highest := HIGHEST_FREQUENCY / speed_sample_time):
        refuse(
            name,
            hertz,
            f"the speed loop runs at {1 / speed_sample_time:.4g} Hz, so this can be {highest:.4g} Hz at most",
        )


def notch_dampings(frequency: Any, width: Any, depth: Any) -> tuple[Any, Any]:
    """Return the damping ratios of a notch's zeros and poles. Frequency and width are in Hz, and depth in dB."""
    of_poles = width / (2 * frequency)
    return of_poles * 10 ** (-depth / 20), of_poles


def is_on(name: str, tuned: Tuned) -> Floats:
    """Return whether each candidate has this filter."""
    return np.minimum.reduce([tuned[parameter] for parameter in FILTERS[name]]) > 0


def filters_in(tuned: Tuned) -> list[str]:
    """Return the names of the filters that at least one candidate has."""
    given = [name for name, parameters in FILTERS.items() if np.count_nonzero(tuned[parameters[0]])]
    return [name for name in given if is_on(name, tuned).any()]


def filter_lag(values: Mapping[str, float]) -> float:
    """Return the low-frequency lag of the filters that these parameters describe, s."""
    lag = 0.0
    for parameters in FILTERS.values():
        frequency, *shape = (values[name] for name in parameters)
        if frequency and all(shape):
            of_zeros, of_poles = notch_dampings(frequency, *shape) if shape else (0.0, LOWPASS_DAMPING)
            lag += (of_poles - of_zeros) / (math.pi * frequency)
    return lag


@dataclass(frozen=True)
class CommandFilter(Block):
    """A notch is (s² + 2·ζn·w·s + w²)/(s² + 2·ζd·w·s + w²), and the low-pass w²/(s² + √2·w·s + w²).

    Each is discretised by Tustin's rule, prewarped at its own frequency. A chain has this block only when a candidate
    needs it. Linear loops treat it as part of the controller, so it has `polynomials` in place of `linear`.
    """

    name = "command_filter"
    inputs = outputs = ("command",)

    speed_sample_time: float
    samples_per_speed_sample: int
    max_command: float

    def polynomials(self, name: str, tuned: Tuned) -> tuple[Floats, Floats]:
        """Return a filter's numerator and denominator for each candidate, in rising powers of w = (z − 1)/(z + 1)."""
        on = is_on(name, tuned)
        frequency, *shape = (
            np.where(on, tuned[parameter], 0.25 / self.speed_sample_time) for parameter in FILTERS[name]
        )
        ones, warped = np.ones(len(on)), np.tan(np.pi * frequency * self.speed_sample_time)
        of_zeros, of_poles = notch_dampings(frequency, *shape) if shape else (0.0, LOWPASS_DAMPING)
        numerator = np.column_stack([ones, 2 * of_zeros / warped, bool(shape) / warped**2])
        denominator = np.column_stack([ones, 2 * of_poles / warped, 1 / warped**2])
        return np.where(on[:, None], numerator, denominator), denominator

    def biquad(self, name: str, tuned: Tuned) -> Floats:
        """Return a filter's `BIQUAD_COEFFICIENTS`, with a row for each candidate."""
        passing = np.eye(len(BIQUAD_COEFFICIENTS))[0]
        if not (on := is_on(name, tuned)).any():
            return np.tile(passing, (len(on), 1))
        numerator, denominator = (each @ _POWERS_OF_W for each in self.polynomials(name, tuned))
        found = np.hstack([numerator, denominator[:, 1:]]) / denominator[:, :1]
        return np.where(on[:, None], found, passing)

    def derive(self, tuned: Tuned) -> Tuned:
        return {
            f"{name}_{coefficient}": values
            for name in FILTERS
            for coefficient, values in zip(BIQUAD_COEFFICIENTS, self.biquad(name, tuned).T, strict=True)
        }

    @property
    def states(self) -> tuple[str, ...]:
        return ("samples_to_wait", "command", *(f"{name}_{place}" for name in FILTERS for place in (1, 2)))

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        """Advance the biquads by one sample, in transposed direct form II."""
        samples_to_wait, command, *memory = states
        if samples_to_wait > 0.5:
            return (samples_to_wait - 1, command, *memory), (command,)
        (value,), next_memory = inputs, list[float]()
        for name, first, second in zip(FILTERS, memory[::2], memory[1::2], strict=True):
            b0, b1, b2, a1, a2 = (tuned[f"{name}_{coefficient}"] for coefficient in BIQUAD_COEFFICIENTS)
            filtered = b0 * value + first
            next_memory += [b1 * value - a1 * filtered + second, b2 * value - a2 * filtered]
            value = filtered
        command = limited(value, self.max_command)
        return (self.samples_per_speed_sample - 1, command, *next_memory), (command,)

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        states = {}
        for name in FILTERS:
            states[f"{name}_1"] = (1 - tuned[f"{name}_b0"]) * held.command
            states[f"{name}_2"] = (tuned[f"{name}_b2"] - tuned[f"{name}_a2"]) * held.command
        return states

    @property
    def state_rows(self) -> Mapping[str, int]:
        memories = zip(FILTERS, (_NOTCH_MEMORY, _NOTCH2_MEMORY, _LOWPASS_MEMORY), strict=True)
        return {f"{name}_{place + 1}": first + place * LANES for name, first in memories for place in (0, 1)}


_rows = RowAllocator("command_filter")
# For each filter, the first rows of its coefficients and of its two states.
_NOTCH, _NOTCH2, _LOWPASS = (TUNED_ROWS[f"{name}_b0"] for name in FILTERS)
_NOTCH_MEMORY, _NOTCH2_MEMORY, _LOWPASS_MEMORY = _rows(2), _rows(2), _rows(2)
_HELD_COMMAND = _rows()


@inlined
def _filtered(s: Floats, at: int, memory: int, value: float) -> float:
    b0, b1, b2, a1, a2 = s[at], s[at + LANES], s[at + 2 * LANES], s[at + 3 * LANES], s[at + 4 * LANES]
    filtered = b0 * value + s[memory]
    s[memory] = b1 * value - a1 * filtered + s[memory + LANES]
    s[memory + LANES] = b2 * value - a2 * filtered
    return filtered


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: CommandFilter) -> None:
    if sample % int(p.samples_per_speed_sample) == 0:
        for i in each_lane(s):
            notched = _filtered(s, _NOTCH + i, _NOTCH_MEMORY + i, s[COMMAND + i])
            notched = _filtered(s, _NOTCH2 + i, _NOTCH2_MEMORY + i, notched)
            s[_HELD_COMMAND + i] = clip(_filtered(s, _LOWPASS + i, _LOWPASS_MEMORY + i, notched), p.max_command)
    copy_row(s, _HELD_COMMAND, COMMAND)
