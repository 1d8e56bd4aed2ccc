"""Logs of closed loops, to test `overlay` on. Their simulation shares no code with the product's.

The current follows its command with one lag, as in a textbook, so the model is never exactly right.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pidtune.arrays import Floats


def _clip(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


@dataclass(frozen=True)
class Bench:
    """A drive with a PID on speed, and a P on position round it if `position_kp` is given. All is in SI."""

    inertia: float
    torque_constant: float
    max_current: float
    kp: float
    ki: float
    kd: float = 0.0
    position_kp: float = 0.0
    period: float = 1e-4
    current_lag: float = 3e-4
    speed_lag: float = 5e-4
    derivative_filter: float = 0.0
    derivative_on_error: bool = False
    ramp: float = math.inf
    viscous_friction: float = 0.0
    dry_friction: float = 0.0
    load: float = 0.0
    feedforward: float = 0.0  # Amps for each rad/s² of the position's set point.

    def run(self, setpoint_at: Callable[[float], float], duration: float) -> dict[str, Floats]:
        """From rest: the time, setpoint, speed, estimate, position and current."""
        h, rows = self.period, []
        speed = estimate = position = current = integral = derivative = last = wanted_speed = 0.0
        for sample in range(round(duration / h)):
            setpoint, forward = setpoint_at(sample * h), 0.0
            estimate += (speed - estimate) * (1 - math.exp(-h / self.speed_lag))
            if self.position_kp:
                earlier, later = setpoint_at((sample - 1) * h), setpoint_at((sample + 1) * h)
                wanted_speed = self.position_kp * (setpoint - position)
                if self.feedforward:
                    wanted_speed += (later - earlier) / (2 * h)
                    forward = self.feedforward * (later - 2 * setpoint + earlier) / h**2
            else:
                wanted_speed += _clip(setpoint - wanted_speed, self.ramp * h)
            error = wanted_speed - estimate
            differenced = error if self.derivative_on_error else -estimate
            derivative += (self.kd * (differenced - last) - h * derivative) / (self.derivative_filter + h)
            wanted, last = self.kp * error + integral + self.ki * h * error + derivative + forward, differenced
            command = _clip(wanted, self.max_current)
            integral += self.ki * h * error * (command == wanted or error * wanted < 0)
            rows.append((sample * h, setpoint, speed, estimate, position, current))
            before, flowing = speed, current
            current += (command - current) * (1 - math.exp(-h / self.current_lag))
            torque = self.torque_constant * (flowing + current) / 2 - self.viscous_friction * speed - self.load
            speed += h * torque / self.inertia
            speed -= _clip(speed, h * self.dry_friction / self.inertia)
            position += h * (before + speed) / 2
        return dict(
            zip(("time", "setpoint", "speed", "estimate", "position", "current"), np.array(rows).T, strict=True)
        )


def steps(*changes: tuple[float, float]) -> Callable[[float], float]:
    """A set point that is 0, and then each value from its time on."""
    return lambda time: next((value for start, value in reversed(changes) if time >= start), 0.0)


def sampled(
    run: dict[str, Floats], period: float, rng: np.random.Generator, *, start: float = 0.0, jitter: float = 0.0
) -> dict[str, Floats]:
    """As a logger takes it. It stamps each sample when it arrives, which is late by up to `jitter` periods."""
    time = np.arange(start, run["time"][-1], period)
    taken = np.searchsorted(run["time"], time + 1e-12, "right") - 1
    stamps = run["time"][taken] + jitter * period * rng.random(len(time))
    return {name: values[taken] for name, values in run.items()} | {"time": stamps}
