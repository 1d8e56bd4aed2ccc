"""What a motor can do in the steady state, on a supply of limited voltage, current and power."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from plant_models.dq import speed_voltages, torque
from plant_models.mechanics import Machine

Limit = Literal["current", "power", "voltage", "weakening"]


@dataclass(frozen=True)
class Capability:
    """A motor on a supply that gives `max_voltage` peak phase volts, `max_current` peak amps and `max_power` watts.

    id is zero, unless `id_flows_freely`, when vd is zero. `directions` has the signs of the speeds that it must run at.
    """

    motor: Machine
    max_voltage: float
    max_current: float
    max_power: float = math.inf
    id_flows_freely: bool = False
    directions: tuple[int, ...] = (1,)

    @property
    def back_emf_speed(self) -> float:
        """The speed at which the back-EMF alone equals the voltage limit, rad/s."""
        return self.max_voltage / self.motor.back_emf_constant

    @property
    def weakens_field(self) -> bool:
        return False

    @property
    def speed_bound(self) -> float:
        """An upper bound on the top speed, rad/s."""
        return self.back_emf_speed

    def within(self, current: float) -> "Capability":
        """Return the capability with another current limit, in A."""
        return replace(self, max_current=current)

    def currents_at(self, speed: float) -> tuple[float, float]:
        """Return the id and iq that give the most torque at this speed (rad/s, not negative), A."""
        i_q = self._most_iq(speed)
        return self._id_per_iq(speed) * i_q, i_q

    def limit_at(self, speed: float) -> Limit:
        """Return the limit that restricts the torque at this speed."""
        if (i_q := self._most_iq(speed)) >= self.max_current:
            return "current"
        return "power" if i_q < replace(self, max_power=math.inf)._most_iq(speed) else "voltage"

    def _most_iq(self, speed: float) -> float:
        m = self.motor
        reactance, back_emf = speed_voltages(0, 1, speed, m.ld, m.lq, m.flux, m.pole_pairs)
        if back_emf >= self.max_voltage:
            return 0.0
        if self.id_flows_freely:
            return self._current_with_free_id(speed)
        # The roots of (X·i)² + (R·i + E)² = V², and of 1.5·(R·i + E)·i = P.
        impedance_squared = reactance**2 + m.resistance**2
        root = math.sqrt(impedance_squared * self.max_voltage**2 - (reactance * back_emf) ** 2)
        by_power = (math.sqrt(back_emf**2 + 4 * m.resistance * self.max_power / 1.5) - back_emf) / (2 * m.resistance)
        return min((root - m.resistance * back_emf) / impedance_squared, by_power, self.max_current)

    def _id_per_iq(self, speed: float) -> float:
        m = self.motor
        return m.pole_pairs * speed * m.lq / m.resistance if self.id_flows_freely else 0.0

    def _current_with_free_id(self, speed: float) -> float:
        m, ratio = self.motor, self._id_per_iq(speed)
        spare_voltage = self.max_voltage - m.back_emf_constant * speed
        by_voltage = spare_voltage / (m.resistance + m.pole_pairs * speed * m.ld * ratio)
        # On a salient rotor that id works against the magnets, so past some current the torque falls.
        pull_out = m.flux / (2 * (m.lq - m.ld) * ratio) if m.lq > m.ld and ratio else math.inf
        return min(by_voltage, self.max_current / math.hypot(1, ratio), pull_out)

    def most_torque(self, speed: float) -> float:
        """Return the largest torque that the motor can produce at this speed, N·m."""
        m = self.motor
        return torque(*self.currents_at(speed), m.ld, m.lq, m.flux, m.pole_pairs)

    def torque_at(self, speed: float) -> float:
        """Return the torque available for a load at this speed, after friction, any fan and any weight, N·m.

        A weight that assists the motion adds to it. The result is negative if the motor cannot hold that weight back.
        """
        most, drag = self.most_torque(speed), self.motor.drag(speed)
        helping = -min(self._weights)
        return most + drag - helping if helping > max(most + drag, 0.0) else most - drag - self.opposing_weight

    @cached_property
    def _weights(self) -> list[float]:
        return [sign * weight for sign in self.directions for weight in self.motor.weights]

    @property
    def opposing_weight(self) -> float:
        """The largest torque of gravity against the motion, N·m. It is negative if gravity always assists."""
        return max(self._weights)

    @cached_property
    def top_speed(self) -> float:
        """The speed at which the available torque falls to zero, rad/s."""
        return self._last_speed(lambda speed: self.torque_at(speed) > 0)

    @cached_property
    def base_speed(self) -> float:
        """The speed above which the voltage limits the torque, rad/s."""
        return self._last_speed(lambda speed: self.limit_at(speed) in ("current", "power"))

    def _last_speed(self, holds_at: Callable[[float], bool]) -> float:
        low, high = 0.0, self.speed_bound
        for _ in range(60):  # Every job needs this, and loading scipy.optimize takes twice as long as tuning.
            middle = (low + high) / 2
            low, high = (middle, high) if holds_at(middle) else (low, middle)
        return low

    @property
    def is_speed_unbounded(self) -> bool:
        """Whether torque is still available at `speed_bound`, so that `top_speed` is only that bound."""
        return self.weakens_field and self.torque_at(self.speed_bound) > 0

    def fastest(self, speed_cap: float | None) -> float:
        """Return the lower of the top speed and a firmware's cap, which is a fraction of `back_emf_speed`."""
        return min(self.top_speed, (speed_cap or math.inf) * self.back_emf_speed)

    def could_weaken_at(self, speed: float, speed_cap: float | None) -> bool:
        """Return whether field weakening is off and the voltage, or a cap based on it, is the limit at this speed."""
        is_capped = speed > (speed_cap or math.inf) * self.back_emf_speed
        return bool(speed) and not self.weakens_field and (is_capped or self.limit_at(speed) == "voltage")

    def acceleration_time(self, speed: float) -> float:
        """Return the time from rest to a speed below `top_speed`, at full torque and with no load, s."""
        slices = 16
        torques = (self.torque_at(speed * (k + 0.5) / slices) for k in range(slices))
        return sum(self.motor.inertia * speed / slices / spare for spare in torques)
