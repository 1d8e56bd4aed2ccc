"""The types of key that several sections have."""

from typing import Annotated

from pidtune.job.keys import (
    Quantity,
    Text,
)
from pidtune.quantities import units as u

INTEGRAL_RULES = ("backward", "forward", "trapezoid")
NameKey = Annotated[str | None, Text()]
MassKey = Annotated[float | None, Quantity(u.MASS)]
DiameterKey = Annotated[float | None, Quantity(u.LENGTH)]
TimeOrZeroKey = Annotated[float, Quantity(u.TIME, least=0)]
TorqueOrZeroKey = Annotated[float, Quantity(u.TORQUE, least=0)]
CurrentKpKey = Annotated[float | None, Quantity(u.CURRENT_KP)]
CurrentKiKey = Annotated[float | None, Quantity(u.CURRENT_KI)]
