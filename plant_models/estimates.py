"""Rules of thumb for constants that a listing leaves out. `docs/job.md` gives their sources and their scatter."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A value in SI, good to within a factor of `scatter` either way."""

    value: float
    scatter: float

    @property
    def low(self) -> float:
        return self.value / self.scatter

    @property
    def high(self) -> float:
        return self.value * self.scatter


@dataclass(frozen=True)
class MotorKind:
    """A type of motor construction.

    Attributes:
        inertia_ratio: The rotor's inertia over m·D², for the whole motor's mass and outer diameter; None if the
            rule takes the mass alone.
        time_constant: A typical L/R, s.
    """

    inertia_ratio: float | None
    time_constant: float


MOTOR_KINDS = {
    "outrunner": MotorKind(0.042, 0.39e-3),
    "gimbal": MotorKind(None, 0.24e-3),
    "housed-gimbal": MotorKind(None, 0.65e-3),
    "geared-module": MotorKind(0.019, 0.39e-3),  # Its rotor is an outrunner.
    "slotless": MotorKind(0.010, 0.085e-3),
    "slotted": MotorKind(0.0053, 1.3e-3),
}
# The inertia over m·D², with its scatter. A propeller lies between a uniform rod, 1/12, and a third of that.
LOAD_SHAPES = {
    "disc": Estimate(1 / 8, 1.2),
    "cylinder": Estimate(1 / 8, 1.2),
    "ring": Estimate(1 / 4, 1.2),
    "propeller": Estimate(1 / 21, 1.75),
}
_GIMBAL_INERTIA = 1.7e-4  # kg·m², at a mass of 1 kg. The inertia of similar shapes scales with mass^(5/3).
_SCATTER = 3.0  # This factor covers every motor that the rules were fitted to.


def rotor_inertia(kind: str, mass: float, diameter: float | None) -> Estimate | None:
    """Estimate the rotor's inertia in kg·m² from kg and m. Return None if the rule needs a missing diameter."""
    ratio = MOTOR_KINDS[kind].inertia_ratio
    if ratio is None:
        return Estimate(_GIMBAL_INERTIA * mass ** (5 / 3), _SCATTER)
    return Estimate(ratio * mass * diameter**2, _SCATTER) if diameter else None


def inductance(kind: str, resistance: float) -> Estimate:
    """Estimate the inductance in H from the resistance in Ω."""
    return Estimate(MOTOR_KINDS[kind].time_constant * resistance, _SCATTER)


def load_inertia(shape: str, mass: float, diameter: float) -> Estimate:
    """Estimate a load's inertia in kg·m² from its mass in kg and its diameter in m."""
    return Estimate(LOAD_SHAPES[shape].value * mass * diameter**2, LOAD_SHAPES[shape].scatter)
