"""The keys of `[load]`, and of its `[measured]` response."""

import math
from typing import Annotated

from pidtune.analysis.measured import CURRENT_LOOP, ESTIMATOR
from pidtune.job.compound_keys import Ratio, ResponsePoints
from pidtune.job.keys import (
    Choices,
    Quantity,
    Section,
    Text,
    key,
)
from pidtune.job.sections.shared import (
    DiameterKey,
    MassKey,
)
from pidtune.quantities import units as u

_Frequency = Annotated[float | None, Quantity(u.RATE)]


class Load(Section):
    """What the motor drives. Values are at the load, behind the gear. It is rigid unless its stiffness is given."""

    gear_ratio: Annotated[float | None, Ratio(least=1e-4, most=1e6)] = key(
        "Gear ratio, N", None, "Motor turns for one turn of the load. Default: 1."
    )
    inertia: Annotated[float | None, Quantity(u.INERTIA, least=0)] = key(
        "Load inertia", None, "Of what turns with the load."
    )
    mass: MassKey = key("Moving mass", None, "Of what moves in a line, on top of that. It needs radius or lead.")
    radius: DiameterKey = key("Wheel or pulley radius", None, "Of the wheel, pulley or drum.")
    lead: Annotated[float | None, Quantity(u.LEAD)] = key(
        "Screw lead", None, "A screw's travel in one turn.", rare=True
    )
    stiffness: Annotated[float | None, Quantity(u.STIFFNESS)] = key(
        "Stiffness, k", None, "Of the shaft, belt or coupling."
    )
    resonance: _Frequency = key("Resonance", None, "In place of stiffness: where it rings with the drive off.")
    antiresonance: _Frequency = key(
        "Antiresonance", None, "In place of stiffness: where it rings with the rotor held.", rare=True
    )
    damping: Annotated[float | None, Quantity(u.FRICTION, least=0)] = key(
        "Damping, c", None, "Across the stiffness.", rare=True, only="elastic"
    )
    damping_ratio: Annotated[float | None, Quantity(least=1e-4, most=1)] = key(
        "Damping ratio, ζ",
        None,
        "In place of damping: that of the resonance. Default: 0.02.",
        rare=True,
        only="elastic",
    )
    fan_torque: Annotated[float | None, Quantity(u.TORQUE, least=0)] = key(
        "Fan torque", None, "What a fan, propeller or pump takes at fan_speed. It goes as the speed squared.", rare=True
    )
    fan_speed: Annotated[float | None, Quantity(u.SPEED)] = key("Fan speed", None, "See fan_torque.", rare=True)

    @property
    def ratio(self) -> float:
        return self.gear_ratio or 1.0

    @property
    def reach(self) -> float | None:
        """Metres of travel for each radian of the load."""
        return self.radius or (self.lead / math.tau if self.lead else None)

    @property
    def inertia_at_motor(self) -> float:
        """kg·m²"""
        return ((self.inertia or 0.0) + (self.mass or 0.0) * (self.reach or 0.0) ** 2) / self.ratio**2


class Measured(Section):
    """A measured response, from the q-axis current to the motor's speed. The margins must hold on it too."""

    file: Annotated[str | None, Text(4096)] = key(
        "Response file",
        None,
        "Frequency, gain, phase and any coherence, as `identify --out` writes. From the job's folder.",
        rare=True,
    )
    points: Annotated[tuple[tuple[float, float, float], ...] | None, ResponsePoints()] = key(
        "Response points", None, "In place of file: a list of [Hz, dB of (rad/s)/A, degrees].", rare=True
    )
    includes: Annotated[tuple[str, ...] | None, Choices((CURRENT_LOOP, ESTIMATOR))] = key(
        "The response includes",
        None,
        "current-loop, if it is from the current's reference; estimator, if it is to the drive's filtered speed.",
        rare=True,
    )
