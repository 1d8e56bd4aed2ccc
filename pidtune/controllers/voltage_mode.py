"""Voltage mode, in which the command sets the voltage and there is no current loop."""

from collections.abc import Mapping
from dataclasses import dataclass

from pidtune.arrays import Floats
from pidtune.compiling import inlined
from pidtune.controllers.block import Block, Linear, Signals, Tuned, symbols
from pidtune.controllers.lanes import COMMAND, VOLTAGE_D, VOLTAGE_Q, each_lane
from plant_models.linear import SteadyState


@dataclass(frozen=True)
class VoltageMode(Block):
    """vd = 0 and vq = the command."""

    name = "voltage_mode"
    inputs = ("command",)
    outputs = ("voltage_d", "voltage_q")

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        return (), (0.0, inputs[0])

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        (command,) = symbols(1)
        return self._linear([], [0 * command, command])


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: VoltageMode) -> None:
    for i in each_lane(s):
        s[VOLTAGE_D + i], s[VOLTAGE_Q + i] = 0.0, s[COMMAND + i]
