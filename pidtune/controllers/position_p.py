"""The outer loop of a cascade: a proportional controller, whose output is the speed PID's set point."""

from collections.abc import Mapping
from dataclasses import dataclass

from pidtune.arrays import Floats
from pidtune.compiling import clip, inlined
from pidtune.controllers.block import Block, Signals, limited
from pidtune.controllers.lanes import SENSED_ANGLE, SPEED_SETPOINT, TARGET_ANGLE, TARGET_SPEED, TUNED_ROWS, each_lane


@dataclass(frozen=True)
class PositionP(Block):
    """r = clip(position_kp·(θ* − θ) + speed_feedforward·ω*). Its linear model is `SpeedPid.position_polynomials`."""

    name = "position_p"
    inputs = ("target_angle", "target_speed", "sensed_angle")
    outputs = ("setpoint",)

    speed_feedforward: float
    speed_limit: float  # rad/s

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        target, target_speed, angle = inputs
        wanted = tuned["position_kp"] * (target - angle) + self.speed_feedforward * target_speed
        return (), (limited(wanted, self.speed_limit),)


_POSITION_KP = TUNED_ROWS["position_kp"]


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: PositionP) -> None:
    target, forward = s[TARGET_ANGLE], p.speed_feedforward * s[TARGET_SPEED]
    for i in each_lane(s):
        s[SPEED_SETPOINT + i] = clip(s[_POSITION_KP + i] * (target - s[SENSED_ANGLE + i]) + forward, p.speed_limit)
