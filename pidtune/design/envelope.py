"""What a drive with MTPA or field weakening can do in the steady state."""

import math
from dataclasses import dataclass, field, replace

from pidtune.controllers.current_reference import CurrentReference
from plant_models.capability import Capability, Limit

# Where the current can cancel the magnets' flux, there is no top speed in theory. Iron losses and the rotor's strength
# then limit the speed, but neither is modelled, so the limit is taken as this multiple of the back-EMF's speed.
_MOST_WEAKENING = 5.0


@dataclass(frozen=True)
class ReferenceCapability(Capability):
    """A capability whose currents are the steady state of the `reference` block."""

    reference: CurrentReference = field(kw_only=True)

    @property
    def weakens_field(self) -> bool:
        return bool(self.reference.weakening_voltage)

    @property
    def speed_bound(self) -> float:
        return self.back_emf_speed * (_MOST_WEAKENING if self.weakens_field else 1.0)

    def within(self, current: float) -> "ReferenceCapability":
        weakening = min(self.reference.max_weakening_current, current)
        block = replace(self.reference, max_current=current, max_weakening_current=weakening)
        return replace(self, max_current=current, reference=block)

    def currents_at(self, speed: float) -> tuple[float, float]:
        """Return id and iq at full command, without using the voltage that field weakening keeps in reserve."""
        block = self.reference
        if self.weakens_field:
            return replace(block, guard_voltage=block.weakening_voltage).settled(block.full_command, speed)
        return block.settled(block.command_within(self.max_voltage, speed), speed)

    def limit_at(self, speed: float) -> Limit:
        block, (i_d, i_q) = self.reference, self.currents_at(speed)
        if self.weakens_field and i_d <= -0.999 * block.max_weakening_current > -0.999 * block.max_current:
            return "weakening"
        if block.voltage_of(i_d, i_q, speed) >= 0.999 * (block.weakening_voltage or self.max_voltage):
            return "voltage"
        return "current" if math.hypot(i_d, i_q) >= 0.999 * self.max_current else "power"
