"""The outer loop of a cascade: a proportional controller, whose output is the speed PID's set point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pidtune.arrays import Floats
from pidtune.compiling import clip, inlined
from pidtune.controllers.block import Block, Holding, Signals, States, Tuned, limited
from pidtune.controllers.lanes import (
    LANES,
    SENSED_ANGLE,
    SPEED_SETPOINT,
    TARGET_ANGLE,
    TARGET_SPEED,
    TUNED_ROWS,
    each_lane,
)


@dataclass(frozen=True)
class PositionP(Block):
    """r = clip(position_kp·(θ* − θ) + speed_feedforward·ω*). Its linear model is `SpeedPid.position_polynomials`.

    On a host computer, it runs every `host_period` samples, and each r reaches the drive `host_delay` samples later.
    """

    name = "position_p"
    inputs = ("target_angle", "target_speed", "sensed_angle")
    outputs = ("setpoint",)

    speed_feedforward: float
    speed_limit: float  # rad/s
    host_period: int = 0  # 0 if the loop runs in the drive.
    host_delay: int = 0

    @property
    def history_rows(self) -> int:
        """The number of rows for set points in transit from the host."""
        return self.host_delay // self.host_period + 1 if self.host_period else 0

    @property
    def states(self) -> tuple[str, ...]:
        sent = [f"sent_{slot}" for slot in range(self.history_rows)]
        return ("sample", "setpoint", *sent) if sent else ()

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        target, target_speed, angle = inputs
        wanted = tuned["position_kp"] * (target - angle) + self.speed_feedforward * target_speed
        if not self.host_period:
            return (), (limited(wanted, self.speed_limit),)
        sample, setpoint, sent = round(states[0]), states[1], list(states[2:])
        if sample % self.host_period == 0:
            sent[sample // self.host_period % len(sent)] = limited(wanted, self.speed_limit)
        if (sent_at := sample - self.host_delay) >= 0 and sent_at % self.host_period == 0:
            setpoint = sent[sent_at // self.host_period % len(sent)]
        return (sample + 1, setpoint, *sent), (setpoint,)

    def states_at(self, held: Holding, tuned: Tuned) -> States:
        return {"setpoint": tuned["position_kp"] * held.droop} if self.host_period else {}

    @property
    def state_rows(self) -> Mapping[str, int]:
        return {"setpoint": SPEED_SETPOINT} if self.host_period else {}

    def history_at(self, held: Holding) -> Sequence[float]:
        return [0.0] * self.history_rows


_POSITION_KP = TUNED_ROWS["position_kp"]


@inlined
def _wanted(s: Floats, i: int, target: float, forward: float, p: PositionP) -> float:
    return clip(s[_POSITION_KP + i] * (target - s[SENSED_ANGLE + i]) + forward, p.speed_limit)


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: PositionP) -> None:
    target, forward = s[TARGET_ANGLE], p.speed_feedforward * s[TARGET_SPEED]
    if not p.host_period:
        for i in each_lane(s):
            s[SPEED_SETPOINT + i] = _wanted(s, i, target, forward, p)
        return
    period, sent_at = int(p.host_period), sample - int(p.host_delay)
    slots = int(p.host_delay) // period + 1
    if sample % period == 0:
        sent = history[LANES * (sample // period % slots) :]
        for i in each_lane(s):
            sent[i] = _wanted(s, i, target, forward, p)
    if sent_at >= 0 and sent_at % period == 0:
        arrived = history[LANES * (sent_at // period % slots) :]
        for i in each_lane(s):
            s[SPEED_SETPOINT + i] = arrived[i]
