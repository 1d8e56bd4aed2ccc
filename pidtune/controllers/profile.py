"""The motion profile, which turns a target angle into references for angle, speed and acceleration."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from pidtune.arrays import Floats
from pidtune.compiling import in_both_engines, inlined
from pidtune.controllers.block import Block, Signals
from pidtune.controllers.lanes import FEEDFORWARD, TARGET_ANGLE, TARGET_SPEED


def _timing(distance: float, speed: float, acceleration: float) -> tuple[float, float]:
    """Return the times at which acceleration ends and deceleration starts, s. A short move is triangular."""
    top = min(speed, math.sqrt(distance * acceleration))
    return top / acceleration, distance / top


def trapezoid_time(distance: float, speed: float, acceleration: float, jerk_time: float) -> float:
    """Return the duration of a move of `distance` radians, s. It is 0 for a step, whose acceleration is infinite."""
    return 0.0 if math.isinf(acceleration) else sum(_timing(distance, speed, acceleration)) + jerk_time


def _parabola(time: float, jerk_time: float) -> tuple[float, float]:
    """Return the angle and speed under a unit acceleration that builds up over `jerk_time`."""
    if time <= 0:
        return 0.0, 0.0
    if time < jerk_time:
        return time**3 / (6 * jerk_time), time**2 / (2 * jerk_time)
    return (time - jerk_time / 2) ** 2 / 2 + jerk_time**2 / 24, time - jerk_time / 2


_compiled_timing, _compiled_parabola = inlined(_timing), inlined(_parabola)


@in_both_engines
def _command_for_gravity(angle: float, p: "Profile") -> float:
    if not p.arm_command:
        return p.gravity_command
    return p.gravity_command + p.arm_command * math.sin(p.arm_start + p.arm_per_radian * angle)


@dataclass(frozen=True)
class Profile(Block):
    """A trapezoidal speed profile with optional rounded corners, or a step. A new target starts a new move from rest.

    The acceleration is the mean over the coming period of the position loop.
    """

    name = "profile"
    inputs = ("setpoint",)
    outputs = ("target_angle", "target_speed", "feedforward")

    sample_time: float
    speed_sample_time: float
    profile_speed: float  # rad/s
    profile_acceleration: float  # rad/s²; infinite for a step.
    jerk_time: float  # s
    command_per_acceleration: float  # The gain of the acceleration feed-forward.
    # A profile that is integrated step by step overruns by this fraction of the move, and jumps back at the end.
    profile_drift: float = 0.0
    # The gravity feed-forward is a constant plus an amplitude times the sine of the arm's angle at the target.
    gravity_command: float = 0.0
    arm_command: float = 0.0
    arm_start: float = 0.0  # The arm's angle at position zero, rad.
    arm_per_radian: float = 0.0  # The arm's rotation per radian of the motor.

    @property
    def is_step(self) -> bool:
        return math.isinf(self.profile_acceleration)

    @property
    def feeds_gravity(self) -> bool:
        return bool(self.gravity_command or self.arm_command)

    def duration(self, distance: float) -> float:
        """Return the duration of a move of `distance` radians, s."""
        return trapezoid_time(distance, self.profile_speed, self.profile_acceleration, self.jerk_time)

    def command_for_gravity(self, angle: float) -> float:
        """Return the gravity feed-forward at this motor angle."""
        return _command_for_gravity(angle, self)

    def _at(self, distance: float, time: float) -> tuple[float, float]:
        if not distance or time >= self.duration(distance):
            return distance, 0.0
        rising, falling = _timing(distance, self.profile_speed, self.profile_acceleration)
        corners = ((1, 0.0), (-1, rising), (-1, falling), (1, rising + falling))
        parts = [(sign, *_parabola(time - start, self.jerk_time)) for sign, start in corners]
        acceleration = self.profile_acceleration * (1 + self.profile_drift)
        angle, speed = (acceleration * sum(part[0] * part[n] for part in parts) for n in (1, 2))
        return angle, speed

    @property
    def states(self) -> tuple[str, ...]:
        return ("start", "end", "samples", "angle")

    def step(self, states: Signals, inputs: Signals, tuned: Mapping[str, float]) -> tuple[Signals, Signals]:
        (start, end, samples, angle), (target,) = states, inputs
        if target != end:
            start, samples = angle, 0
        distance, sign, time = abs(target - start), math.copysign(1, target - start), samples * self.sample_time
        (moved, speed), (_, later) = self._at(distance, time), self._at(distance, time + self.speed_sample_time)
        feedforward = self.command_per_acceleration * (later - speed) / self.speed_sample_time
        angle = start + sign * moved
        feedforward = sign * feedforward + self.command_for_gravity(angle)
        return (start, target, samples + 1, angle), (angle, sign * speed, feedforward)

    def for_small_signals(self, speed: float) -> "Profile":
        return replace(self, profile_acceleration=math.inf, gravity_command=0.0, arm_command=0.0)


@inlined
def _place(distance: float, time: float, p: Profile) -> tuple[float, float]:
    rising, falling = _compiled_timing(distance, p.profile_speed, p.profile_acceleration)
    if time >= rising + falling + p.jerk_time:
        return distance, 0.0
    a, b = _compiled_parabola(time, p.jerk_time), _compiled_parabola(time - rising, p.jerk_time)
    c, d = _compiled_parabola(time - falling, p.jerk_time), _compiled_parabola(time - rising - falling, p.jerk_time)
    acceleration = p.profile_acceleration * (1.0 + p.profile_drift)
    return acceleration * (a[0] - b[0] - c[0] + d[0]), acceleration * (a[1] - b[1] - c[1] + d[1])


@inlined
def step_lanes(s: Floats, history: Floats, sample: int, setpoint: float, p: Profile) -> None:
    angle, speed, later = setpoint, 0.0, 0.0
    if setpoint and p.profile_acceleration < math.inf:
        angle, speed = _place(setpoint, sample * p.sample_time, p)
        later = _place(setpoint, sample * p.sample_time + p.speed_sample_time, p)[1]
    s[TARGET_ANGLE], s[TARGET_SPEED] = angle, speed
    s[FEEDFORWARD] = p.command_per_acceleration * (later - speed) / p.speed_sample_time + _command_for_gravity(angle, p)
