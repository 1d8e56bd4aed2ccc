"""The inverter, averaged over its switching period. It turns the computed voltage into the voltage on the motor."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pidtune.arrays import Floats
from pidtune.compiling import inlined
from pidtune.controllers.block import Block, Holding, Linear, Rows, Signals, States, Tuned, symbols
from pidtune.controllers.lanes import LANES, SPEED, VOLTAGE_D, VOLTAGE_Q, RowAllocator, each_lane
from plant_models.linear import SteadyState


@dataclass(frozen=True)
class Inverter(Block):
    """An inverter that applies the voltage computed `delay` samples ago, and holds it for one sample.

    If the drive does not advance the angle, the rotor turns during the delay, so the voltage lags towards the d axis.
    If the duty cycle assumes a fixed bus voltage, the output scales with the real bus voltage.
    """

    name = "inverter"
    inputs = ("voltage_d", "voltage_q", "speed")
    outputs = ("voltage_d", "voltage_q")

    sample_time: float
    delay: int
    angle_lag: float = 0.0  # Electrical radians per mechanical rad/s.
    bus_gain: float = 1.0

    def _rotation(self, speed: float) -> Floats:
        cosine, sine = math.cos(self.angle_lag * speed), math.sin(self.angle_lag * speed)
        return self.bus_gain * np.array([[cosine, sine], [-sine, cosine]])

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(f"waiting_{axis}_{age}" for age in range(self.delay) for axis in "dq")

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        new_d, new_q, speed = inputs
        *waiting, v_d, v_q = new_d, new_q, *states
        return waiting, (self._rotation(speed) @ (v_d, v_q)).tolist()

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        *states, new_d, new_q, speed = symbols(2 * self.delay + 3)
        *waiting, v_d, v_q = new_d, new_q, *states
        v_d, v_q = self._rotation(point.speed) @ [v_d, v_q]
        turned = self.angle_lag * speed
        return self._linear(waiting, [v_d + point.voltage_q * turned, v_q - point.voltage_d * turned])

    def lag(self, speed: float, tuned: Mapping[str, float]) -> float:
        return (self.delay + 0.5) * self.sample_time

    def computed_voltages(self, point: SteadyState) -> list[float]:
        """Return the vd and vq at the inverter's input that put this steady state's voltages on the motor."""
        return np.linalg.solve(self._rotation(point.speed), (point.voltage_d, point.voltage_q)).tolist()

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        return dict(zip(self.states, self.history_at(held), strict=True))

    def rows_at(self, held: Holding, tuned: Tuned) -> Rows:
        return {_WAITING_D: held.voltage_d, _WAITING_Q: held.voltage_q}

    def history_at(self, held: Holding) -> Sequence[float]:
        return [held.voltage_d, held.voltage_q] * self.delay

    @property
    def history_rows(self) -> int:
        return 2 * self.delay

    @property
    def is_plain(self) -> bool:
        return self.delay == 1 and not self.angle_lag and self.bus_gain == 1


_rows = RowAllocator("inverter")
_WAITING_D, _WAITING_Q = _rows(), _rows()


@inlined
def _rotate(s: Floats, i: int, p: Inverter) -> None:
    """Rotate the voltage by the angle lag, and scale it by the bus gain.

    Sine and cosine do not vectorise. The Padé approximant of tan(angle/2) is within 0.001 rad up to a half turn.
    """
    half = 0.5 * p.angle_lag * s[SPEED + i]
    square = half * half
    rise, run = half * (105.0 - 10.0 * square), 105.0 + square * (square - 45.0)
    scale = p.bus_gain / (run * run + rise * rise)
    cosine, sine = (run * run - rise * rise) * scale, 2.0 * rise * run * scale
    v_d, v_q = s[VOLTAGE_D + i], s[VOLTAGE_Q + i]
    s[VOLTAGE_D + i], s[VOLTAGE_Q + i] = cosine * v_d + sine * v_q, cosine * v_q - sine * v_d


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: Inverter) -> None:
    if p.delay:  # Swap the new voltages for those that were queued in this slot `delay` samples ago.
        slot = sample % int(p.delay)
        waiting = history[2 * LANES * slot :]
        for i in each_lane(s):
            s[VOLTAGE_D + i], waiting[i] = waiting[i], s[VOLTAGE_D + i]
            s[VOLTAGE_Q + i], waiting[LANES + i] = waiting[LANES + i], s[VOLTAGE_Q + i]
    if p.angle_lag or p.bus_gain != 1.0:
        for i in each_lane(s):
            _rotate(s, i, p)


@inlined
def step_plain_lane(s: Floats, i: int, setpoint: float, setpoint_change: float, p: Inverter) -> None:
    s[VOLTAGE_D + i], s[_WAITING_D + i] = s[_WAITING_D + i], s[VOLTAGE_D + i]
    s[VOLTAGE_Q + i], s[_WAITING_Q + i] = s[_WAITING_Q + i], s[VOLTAGE_Q + i]
