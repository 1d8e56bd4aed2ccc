"""A first-order filter on the command, as servo drives have before their current loop."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pidtune.arrays import Floats
from pidtune.compiling import inlined
from pidtune.controllers.block import Block, Holding, Linear, Signals, States, Tuned, symbols
from pidtune.controllers.lanes import COMMAND, TUNED_ROWS, RowAllocator, each_lane
from plant_models.linear import SteadyState


@dataclass(frozen=True)
class TorqueFilter(Block):
    """The filter 1/(T·s + 1). Backward Euler gives it a low-frequency lag of exactly T at any sample time."""

    name = "torque_filter"
    inputs = outputs = ("command",)

    sample_time: float

    def derive(self, tuned: Tuned) -> Tuned:
        return {"torque_smoothing": self.sample_time / (self.sample_time + tuned["torque_filter"])}

    @property
    def states(self) -> tuple[str, ...]:
        return ("filtered",)

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        filtered = states[0] + tuned["torque_smoothing"] * (inputs[0] - states[0])
        return (filtered,), (filtered,)

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        last, command = symbols(2)
        filtered = last + tuned["torque_smoothing"][:, None] * (command - last)
        return self._linear([filtered], [filtered])

    def response(self, frequency: Floats, tuned: Tuned) -> np.ndarray:
        """Return the frequency response at each frequency in rad/s, with a row for each candidate."""
        smoothing = tuned["torque_smoothing"][:, None]
        return smoothing / (1 - (1 - smoothing) * np.exp(-1j * frequency * self.sample_time))

    def lag(self, speed: float, tuned: Mapping[str, float]) -> float:
        return tuned["torque_filter"]

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        return {"filtered": held.command}

    @property
    def state_rows(self) -> Mapping[str, int]:
        return {"filtered": _FILTERED}


_FILTERED, _SMOOTHING = RowAllocator("torque_filter")(), TUNED_ROWS["torque_smoothing"]


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: TorqueFilter) -> None:
    for i in each_lane(s):
        s[_FILTERED + i] += s[_SMOOTHING + i] * (s[COMMAND + i] - s[_FILTERED + i])
        s[COMMAND + i] = s[_FILTERED + i]
