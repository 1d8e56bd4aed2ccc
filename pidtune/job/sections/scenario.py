"""The keys of `[scenario]`."""

from typing import Annotated

from pidtune.job.keys import (
    DERIVED,
    LARGEST,
    Flag,
    Quantity,
    Ramp,
    Section,
    key,
)
from pidtune.job.sections.shared import NameKey, TimeOrZeroKey, TorqueOrZeroKey
from pidtune.quantities import units as u

_Time = Annotated[float, Quantity(u.TIME)]


class Scenario(Section):
    """A run from rest that the gains are judged on."""

    speed: Annotated[float, Quantity(u.SPEED, least=-LARGEST)] = key(
        "Set speed",
        DERIVED,
        "The set speed; may be negative, or 0 to hold still. Default: half the rated speed, or half the top speed.",
        only="speed",
    )
    duration: _Time = key(
        "Duration", DERIVED, "Default: at least 130 times the drive's lag, and 8 times the acceleration time."
    )
    load_torque: TorqueOrZeroKey = key(
        "Load step, TL",
        DERIVED,
        'Opposes the set direction; 0 for none. It is the motor\'s, unless as in "2 Nm at the load". '
        "Default: a quarter of what the drive can give, or less at a low speed.",
    )
    load_time: TimeOrZeroKey = key(
        "Load comes at", DERIVED, "When the load steps on; 0 for from the start. Default: half time."
    )
    load_release_time: Annotated[float | None, Quantity(u.TIME, optional=True)] = key(
        "Load lets go at", None, "When the load lets go.", rare=True
    )
    brake: Annotated[bool | None, Flag()] = key(
        "Load is a brake",
        None,
        "The load only opposes motion, as a brake or a hand does, and so may stall the rotor.",
        rare=True,
        only="speed",
    )
    reference_speed: Annotated[float | None, Quantity(u.SPEED)] = key(
        "Reference speed at rest",
        None,
        "At a speed of 0, the one that percentages are of. Default: the default speed.",
        rare=True,
        only="speed",
    )
    ramp: Annotated[float | None, Ramp()] = key(
        "Set-point ramp",
        None,
        'The set point\'s rate, "2000 rpm/s", or its time to the set speed, "50 ms". Default: the firmware\'s.',
        rare=True,
        only="speed",
    )
    name: NameKey = key("Scenario's name", None, "A label for tables and plots.", rare=True)

    @property
    def scale(self) -> float:
        """The speed that errors are fractions of, and that the sensor's lag is taken at, rad/s."""
        return abs(self.speed) or self.reference_speed or 0.0
