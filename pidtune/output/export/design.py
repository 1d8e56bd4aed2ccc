"""Gains on their way to a target, with what the targets' modules ask of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pidtune.job import Job, laws
from pidtune.job.firmware import PRESETS
from pidtune.job.firmware_units import GainUnits, Triple, gain_units
from pidtune.job.units import BANDWIDTH, show
from pidtune.simulation.gains import Gains, as_candidate


@dataclass(frozen=True)
class Design:
    """Gains, and the job with the drive that they will run on. Its filter and weight are fixed numbers."""

    job: Job
    gains: Gains

    @property
    def terms(self) -> Triple:
        return self.gains.kp, self.gains.ki, self.gains.kd

    @property
    def setpoint_weight(self) -> float:
        return float(as_candidate(self.job, self.gains)[3])

    @property
    def speed_filter(self) -> float:
        """Seconds."""
        return self.job.drive.fixed_speed_filter

    @property
    def speeds(self) -> list[float]:
        """The size of each scenario's set speed, rad/s."""
        return [abs(scenario.speed) for scenario in self.job.scenarios]

    @property
    def gentlest_ramp(self) -> float | None:
        """In rad/s²; None unless every scenario has a ramp."""
        return min(scenario.ramp or 0.0 for scenario in self.job.scenarios) or None

    @property
    def assumes(self) -> str:
        """What the caller's own code must provide, for a target that is only the speed loop."""
        drive, motor = self.job.drive, self.job.motor.parameters
        parts = [f"a torque constant of {motor.torque_constant:.6g} Nm/A"]
        if drive.loop == "foc":
            parts.append(f"a current loop of {show(drive.current_bandwidth, BANDWIDTH)}")
        return f"The gains assume {' and '.join(parts)}."

    @property
    def linear_gains(self) -> Gains:
        """The gains of a plain two-degree-of-freedom PID that acts as this one does while it is not saturated."""
        drive, gains = self.job.drive, self.gains
        estimator = laws.estimator_coefficients(drive, np.array([self.speed_filter]))
        kp = gains.kp + gains.ki * float(laws.integral_lead(drive, self.job.controller, *estimator)[0])
        return Gains(kp, gains.ki, gains.kd, self.setpoint_weight * (gains.kp / kp if kp else 1))

    def current_gains(self, axis: str) -> tuple[float, float]:
        """The current PI of the "d" or "q" axis, in V/A and V/(A·s)."""
        pi = laws.current_pi(self.job.drive, self.job.motor.parameters, axis)
        return pi.kp, pi.kp * pi.rate / self.job.drive.sample_time

    def units(self, firmware: str) -> GainUnits:
        return gain_units(firmware, self.job.motor.parameters, self.job.drive, self.job.board)

    def in_units(self, firmware: str, rounding: Callable[[float], float]) -> tuple[Triple, Triple]:
        """The firmware's own kp, ki and kd, rounded; and what those come to in SI."""
        kp, ki, kd = map(rounding, self.units(firmware).from_si(self.terms))
        return (kp, ki, kd), self.units(firmware).to_si((kp, ki, kd))

    def with_least_lag(self, firmware: str, sample_time: float, lag: float | None = None) -> dict[str, Any]:
        """A speed filter, the design's by default, made long enough for the firmware's tracking loop."""
        damping = PRESETS[firmware].law.get("drive.estimator_damping", self.job.drive.estimator_damping)
        estimator = {"sample_time": sample_time, "speed_estimator": "pll", "estimator_damping": damping}
        least = self.job.drive.model_copy(update=estimator).least_speed_filter
        return {"drive.speed_filter": max(self.speed_filter if lag is None else lag, least)}

    def at_speed_rate(self, firmware: str, rate: float) -> dict[str, Any]:
        """The speed loop at this rate, Hz, with the nearest current-loop period that divides into it."""
        period = self.job.drive.sample_time
        fitted = 1 / rate / max(1, round(1 / rate / period))
        period = period if math.isclose(period, fitted) else fitted
        rates = {"drive.sample_time": period, "drive.speed_sample_time": 1 / rate}
        return rates | self.with_least_lag(firmware, period)
