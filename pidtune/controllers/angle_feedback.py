"""The angle feedback of the position loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pidtune.arrays import Floats
from pidtune.compiling import inlined
from pidtune.controllers.block import Block, Holding, Linear, Signals, States, Tuned, symbols
from pidtune.controllers.lanes import (
    SENSED_ANGLE,
    SENSED_SPEED,
    SPEED,
    SPEED_ESTIMATE,
    TUNED_ROWS,
    RowAllocator,
    each_lane,
)
from plant_models.linear import SteadyState


@dataclass(frozen=True)
class AngleFeedback(Block):
    """The motor angle that the position loop sees.

    It comes from the estimator, from the sum of the sensor's differenced counts, or else from the rotor itself. The
    linear model outputs the change of angle over the last sample, and the loop adds the integrator.
    """

    name = "angle_feedback"
    inputs = ("speed", "sensed_speed", "speed_estimate")
    outputs = ("sensed_angle",)

    sample_time: float
    from_estimate: bool
    from_counts: bool
    angle_step: float = 0.0  # The angle between timed edges, rad.

    @property
    def states(self) -> tuple[str, ...]:
        return ("angle", "last_speed")

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        (angle, last_speed), (speed, sensed_speed, estimate) = states, inputs
        if self.from_estimate:
            angle += self.sample_time * estimate
            return (angle, speed), (angle + tuned["estimator_lead"] * estimate,)
        angle += self.sample_time * (sensed_speed if self.from_counts else (speed + last_speed) / 2)
        return (angle, speed), (
            self.angle_step * math.floor(angle / self.angle_step + 0.5) if self.angle_step else angle,
        )

    def linear(self, point: SteadyState, tuned: Tuned) -> Linear:
        last, speed, sensed_speed, estimate = symbols(4)
        if self.from_estimate:
            gained = self.sample_time * estimate + tuned["estimator_lead"][:, None] * (estimate - last)
            return self._linear([estimate], [gained])
        return self._linear([speed], [self.sample_time * (sensed_speed if self.from_counts else (speed + last) / 2)])

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        return {"angle": -held.droop}

    @property
    def state_rows(self) -> Mapping[str, int]:
        return {"angle": _ANGLE}

    def for_small_signals(self, speed: float) -> "AngleFeedback":
        return replace(self, angle_step=0.0)


_rows = RowAllocator("angle_feedback")
_LEAD = TUNED_ROWS["estimator_lead"]
_ANGLE, _LAST_SPEED = _rows(), _rows()


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: AngleFeedback) -> None:
    of_estimate, of_counts = p.from_estimate, p.from_counts * (1.0 - p.from_estimate)
    of_rotor = 0.5 * (1.0 - of_estimate - of_counts)
    for i in each_lane(s):
        rate = of_estimate * s[SPEED_ESTIMATE + i] + of_counts * s[SENSED_SPEED + i]
        s[_ANGLE + i] += p.sample_time * (rate + of_rotor * (s[SPEED + i] + s[_LAST_SPEED + i]))
        s[_LAST_SPEED + i] = s[SPEED + i]
        s[SENSED_ANGLE + i] = s[_ANGLE + i] + of_estimate * s[_LEAD + i] * s[SPEED_ESTIMATE + i]
    if p.angle_step:
        for i in each_lane(s):
            s[SENSED_ANGLE + i] = p.angle_step * np.floor(s[SENSED_ANGLE + i] / p.angle_step + 0.5)
