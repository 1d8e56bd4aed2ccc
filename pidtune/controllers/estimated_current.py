"""Open-loop current control for a board with no current sensing: the voltage is computed from the command."""

from collections.abc import Mapping
from dataclasses import dataclass

from pidtune.arrays import Floats
from pidtune.compiling import clip, inlined
from pidtune.controllers.block import Block, Holding, Linear, Signals, States, Tuned, limited, symbols
from pidtune.controllers.lanes import COMMAND, SPEED_ESTIMATE, VOLTAGE_D, VOLTAGE_Q, RowAllocator, each_lane
from plant_models.linear import SteadyState


@dataclass(frozen=True)
class EstimatedCurrent(Block):
    """vq = R·(the filtered command) + Ke·m and vd = −p·Lq·m·command, for the speed estimate m. Each is clipped."""

    name = "estimated_current"
    inputs = ("command", "speed_estimate")
    outputs = ("voltage_d", "voltage_q")

    max_voltage: float  # Peak phase volts.
    reference_smoothing: float  # The `smoothing` of the filter on the command; 1 for no filter.
    settling_lag: float  # That filter's time constant plus the winding's L/R, s.
    assumed_resistance: float
    assumed_back_emf: float  # V per rad/s
    assumed_reactance: float  # Ω per rad/s; 0 if it is not fed forward.

    @property
    def states(self) -> tuple[str, ...]:
        return ("reference",)

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        command, speed = inputs
        reference = states[0] + self.reference_smoothing * (command - states[0])
        v_d = -self.assumed_reactance * speed * command
        v_q = self.assumed_resistance * reference + self.assumed_back_emf * speed
        return (reference,), (limited(v_d, self.max_voltage), limited(v_q, self.max_voltage))

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        reference, command, speed = symbols(3)
        reference = reference + self.reference_smoothing * (command - reference)
        v_d = -self.assumed_reactance * (point.speed * command + point.current_q * speed)
        return self._linear([reference], [v_d, self.assumed_resistance * reference + self.assumed_back_emf * speed])

    def lag(self, speed: float, tuned: Mapping[str, float]) -> float:
        return self.settling_lag

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        return {"reference": held.command}

    @property
    def state_rows(self) -> Mapping[str, int]:
        return {"reference": _REFERENCE}


_rows = RowAllocator("estimated_current")
_REFERENCE = _rows()


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: EstimatedCurrent) -> None:
    for i in each_lane(s):
        command, speed = s[COMMAND + i], s[SPEED_ESTIMATE + i]
        s[_REFERENCE + i] += p.reference_smoothing * (command - s[_REFERENCE + i])
        s[VOLTAGE_D + i] = clip(-p.assumed_reactance * speed * command, p.max_voltage)
        s[VOLTAGE_Q + i] = clip(p.assumed_resistance * s[_REFERENCE + i] + p.assumed_back_emf * speed, p.max_voltage)
