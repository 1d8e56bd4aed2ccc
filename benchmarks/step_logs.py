"""Logs of closed loops for testing `overlay`. Their simulation shares no code with pidtune's.

The current follows its command with a first-order lag, so pidtune's model is never exactly right.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pidtune.arrays import Floats

Motion = tuple[float, float, float, float]  # The rotor's speed and angle, the load's speed, and the twist between them.
_ON_THE_ROTOR = 0.6  # The rotor's share of the dry friction, when there is backlash.


def _clip(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


@dataclass(frozen=True)
class Bench:
    """A drive with a speed PID, inside a position P controller if `position_kp` is given. All values are in SI
    units.
    """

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
    breakaway_excess: float = 0.0  # The excess over the dry friction. It fades as a Gaussian of the speed.
    breakaway_speed: float = 1.0
    cogging: float = 0.0
    cogging_order: int = 24
    count: float = 0.0  # The encoder's resolution; 0 for an ideal sensor.
    play: float = 0.0  # The total backlash between the rotor and the load.
    load_share: float = 0.5  # The fraction of the inertia that is behind the backlash.
    load_time: float = 0.0  # The time of the load step.
    # The position loop's period, in speed loop periods. A host's output reaches the drive one such period late.
    host_samples: int = 1

    def _friction(self, speed: float) -> float:
        return self.dry_friction + self.breakaway_excess * math.exp(-((speed / self.breakaway_speed) ** 2))

    def _turned(self, motion: Motion, torque: float, load: float) -> Motion:
        """Return the motion after one period. Teeth that meet stick together, and separate as soon as they would
        pull.
        """
        h, (speed, position, load_speed, twist) = self.period, motion
        before, beyond = speed, self.load_share * self.inertia * bool(self.play)
        torque -= self.viscous_friction * speed + self.cogging * math.sin(self.cogging_order * position + 1)
        speed += h * (torque - load * (not beyond)) / (self.inertia - beyond)
        speed -= _clip(speed, h * self._friction(before) * (_ON_THE_ROTOR if beyond else 1) / (self.inertia - beyond))
        if beyond:
            load_speed -= h * load / beyond
            load_speed -= _clip(load_speed, h * (1 - _ON_THE_ROTOR) * self.dry_friction / beyond)
            twist += h * (speed - load_speed)
            if abs(twist) > self.play / 2:
                speed = load_speed = speed + self.load_share * (load_speed - speed)
                twist = _clip(twist, self.play / 2)
        return speed, position + h * (before + speed) / 2, load_speed, twist

    def run(self, setpoint_at: Callable[[float], float], duration: float) -> dict[str, Floats]:
        """Simulate from rest, and return the time, setpoint, speed, estimate, position and current."""
        h, rows, motion = self.period, [], (0.0, 0.0, 0.0, 0.0)
        estimate = current = integral = derivative = last = wanted_speed = last_read = sent = 0.0
        for sample in range(round(duration / h)):
            setpoint, forward, (speed, position, _, _) = setpoint_at(sample * h), 0.0, motion
            read = self.count * round(position / self.count) if self.count else position
            sensed, last_read = (read - last_read) / h if self.count else speed, read
            estimate += (sensed - estimate) * (1 - math.exp(-h / self.speed_lag))
            if self.host_samples > 1:
                if sample % self.host_samples == 0:
                    wanted_speed, sent = sent, self.position_kp * (setpoint - read)
            elif self.position_kp:
                wanted_speed = self.position_kp * (setpoint - read)
                if self.feedforward:
                    earlier, later = setpoint_at((sample - 1) * h), setpoint_at((sample + 1) * h)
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
            rows.append((sample * h, setpoint, speed, estimate, read, current))
            flowing = current
            current += (command - current) * (1 - math.exp(-h / self.current_lag))
            load = self.load * (sample * h >= self.load_time)
            motion = self._turned(motion, self.torque_constant * (flowing + current) / 2, load)
        return dict(
            zip(("time", "setpoint", "speed", "estimate", "position", "current"), np.array(rows).T, strict=True)
        )


def steps(*changes: tuple[float, float]) -> Callable[[float], float]:
    """Return a set point that starts at 0 and steps to each value at its time."""
    return lambda time: next((value for start, value in reversed(changes) if time >= start), 0.0)


def sampled(
    run: dict[str, Floats], period: float, rng: np.random.Generator, *, start: float = 0.0, jitter: float = 0.0
) -> dict[str, Floats]:
    """Sample a run as a logger would. Each sample is stamped on arrival, which is up to `jitter` periods late."""
    time = np.arange(start, run["time"][-1], period)
    taken = np.searchsorted(run["time"], time + 1e-12, "right") - 1
    stamps = run["time"][taken] + jitter * period * rng.random(len(time))
    return {name: values[taken] for name, values in run.items()} | {"time": stamps}
