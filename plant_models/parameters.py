"""The constants of one motor."""

import math
from dataclasses import asdict, dataclass

_MAY_BE_ZERO = ("friction", "coulomb_friction")


@dataclass(frozen=True)
class MotorParameters:
    """A motor's constants per phase, in the amplitude-invariant dq frame.

    Attributes:
        resistance: Phase resistance, Ω.
        ld: Direct-axis inductance, H.
        lq: Quadrature-axis inductance, H.
        flux: Peak flux linkage of the magnets, Wb.
        pole_pairs: Half the number of poles.
        inertia: Inertia of the rotor and everything that turns with it, kg·m².
        friction: Viscous friction, N·m·s/rad.
        coulomb_friction: Friction that does not depend on speed, N·m.

    Example:
        >>> motor = plant_models.MotorParameters(1.0, 6e-3, 6e-3, flux=0.1, pole_pairs=4, inertia=3e-4)
        >>> round(motor.torque_constant, 3)
        0.6
    """

    resistance: float
    ld: float
    lq: float
    flux: float
    pole_pairs: int
    inertia: float
    friction: float = 0.0
    coulomb_friction: float = 0.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            may_be_zero = name in _MAY_BE_ZERO
            if not math.isfinite(value) or value < 0 or (value == 0 and not may_be_zero):
                wanted = "zero or more" if may_be_zero else "above zero"
                raise ValueError(f"{name} = {value}: must be a finite number, {wanted}")
        if self.pole_pairs != int(self.pole_pairs):
            raise ValueError(f"pole_pairs = {self.pole_pairs}: must be a whole number")

    @property
    def back_emf_constant(self) -> float:
        """Peak phase volts per mechanical rad/s."""
        return self.pole_pairs * self.flux

    @property
    def torque_constant(self) -> float:
        """N·m per peak amp of q-axis current."""
        return 1.5 * self.back_emf_constant
