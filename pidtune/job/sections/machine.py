"""The keys of `[motor]`, of `[load]`, and of the machine's `[measured]` response."""

import math
from typing import Annotated

from pidtune.analysis.measured import CURRENT_LOOP, ESTIMATOR
from pidtune.constants import LARGEST
from pidtune.job.keys import (
    DERIVED,
    Choice,
    Choices,
    Count,
    DiameterKey,
    Harmonic,
    Harmonics,
    MassKey,
    NameKey,
    Phases,
    Quantity,
    Ratio,
    ResponsePoints,
    Section,
    Text,
    TorqueOrZeroKey,
    key,
)
from pidtune.quantities import units as u
from plant_models import MotorParameters
from plant_models.estimates import LOAD_SHAPES, MOTOR_KINDS

_Inductance = Annotated[float, Quantity(u.INDUCTANCE)]
_OtherResistance = Annotated[float | None, Quantity(u.RESISTANCE)]
_OtherInductance = Annotated[float | None, Quantity(u.INDUCTANCE)]
_BackEmf = Annotated[float | None, Quantity(u.BACK_EMF_CONSTANT)]
_Frequency = Annotated[float | None, Quantity(u.RATE)]


class Motor(Section):
    """The motor, in per-phase values (amplitude-invariant dq frame) or as its datasheet gives it."""

    name: NameKey = key("Name", None, rare=True)
    """A label for the motor in plots and exports."""
    resistance: Annotated[float, Quantity(u.RESISTANCE)] = key("Phase resistance, R", DERIVED)
    """The resistance of one phase."""
    ld: _Inductance = key("d-axis inductance, Ld", DERIVED)
    """The d-axis inductance of one phase."""
    lq: _Inductance = key("q-axis inductance, Lq", DERIVED)
    """The q-axis inductance of one phase."""
    flux: Annotated[float, Quantity(u.FLUX)] = key("Flux linkage, ψ", DERIVED)
    """The peak flux linkage of the magnets."""
    pole_pairs: Annotated[int, Count(1, 500, ("pp", "pole pairs"))] = key("Pole pairs, p", DERIVED)
    """Half the number of magnet poles."""
    inertia: Annotated[float, Quantity(u.INERTIA)] = key("Rotor inertia, J", ...)
    """The rotor's inertia, or "estimate" to derive it from motor.kind, mass and diameter."""
    load_inertia: Annotated[float, Quantity(u.INERTIA, least=0)] = key("Load inertia at the shaft", 0.0)
    """The rigid load's inertia at the motor shaft, or a percentage of the rotor's inertia, such as "300 %"."""
    friction: Annotated[float, Quantity(u.FRICTION, least=0)] = key("Viscous friction, B", 0.0)
    """The coefficient of viscous friction."""
    coulomb_friction: TorqueOrZeroKey = key("Coulomb friction", 0.0, rare=True)
    """The friction torque that does not depend on speed."""
    breakaway_friction: Annotated[float | None, Quantity(u.TORQUE, least=0)] = key(
        "Breakaway friction", None, rare=True
    )
    """The total torque needed to start turning (stiction), if it is greater than coulomb_friction."""
    breakaway_speed: Annotated[float | None, Quantity(u.SPEED)] = key("Breakaway speed", None, rare=True)
    """The speed at which the friction has fallen halfway from breakaway_friction to coulomb_friction. Default: 10 rpm.
    """
    cogging: Annotated[tuple[Harmonic, ...] | None, Harmonics()] = key("Cogging torque", None, rare=True)
    """The amplitude of the cogging torque, in Nm, in A, or in % of the drive's maximum torque. Either give one
    amplitude and set motor.slots, or list each order (cycles per revolution) with its amplitude, as in ["72: 8 mNm",
    "18: 2 mNm"].
    """
    slots: Annotated[int | None, Count(1, 1000, ("n", "slots"))] = key("Stator slots", None, rare=True)
    """The number of stator slots. With the number of poles, it gives the order of the cogging torque."""
    rated_speed: Annotated[float | None, Quantity(u.SPEED)] = key("Rated speed", None, rare=True)
    """The motor's rated speed, from which the default set speed is derived."""
    rated_current: Annotated[float | None, Quantity(u.CURRENT)] = key("Rated current", None, rare=True)
    """The motor's continuous current, in peak amps. Most datasheets give an rms value, which you can write as "2.8
    Arms".
    """
    rated_torque: Annotated[float | None, Quantity(u.TORQUE)] = key("Rated torque", None, rare=True)
    """The motor's continuous torque. Give it instead of rated_current."""
    phases: Annotated[int | None, Phases()] = key("Phases", None, rare=True)
    """The number of phases. Only three-phase motors are modelled."""
    resistance_ll: _OtherResistance = key("Line–line resistance", None, rare=True)
    """The resistance between two terminals, for a star or a delta winding. Give it instead of resistance."""
    resistance_delta: _OtherResistance = key("Delta winding resistance", None, rare=True)
    """The resistance of one winding of a delta, measured on its own. Give it instead of resistance."""
    inductance: _OtherInductance = key("Phase inductance, L", None, rare=True)
    """The inductance of one phase, used for both ld and lq, or "estimate" to derive it from motor.kind and the
    resistance.
    """
    inductance_ll: _OtherInductance = key("Line–line inductance", None, rare=True)
    """The inductance between two terminals, used for both axes. Give it instead of ld and lq."""
    ld_ll: _OtherInductance = key("Line–line Ld", None, rare=True)
    """The d-axis inductance between two terminals, which is usually the lowest reading over a turn of the rotor."""
    lq_ll: _OtherInductance = key("Line–line Lq", None, rare=True)
    """The q-axis inductance between two terminals, which is usually the highest reading over a turn of the rotor."""
    poles: Annotated[int | None, Count(2, 1000, ("p", "poles"))] = key("Poles, 2p", None, rare=True)
    """The number of magnet poles, or the slots and poles, such as "12N14P". Give it instead of pole_pairs."""
    kt: Annotated[float | None, Quantity(u.TORQUE_CONSTANT)] = key("Torque constant, Kt", None, rare=True)
    """The torque constant. Give it instead of flux. If it is quoted per DC amp in six-step commutation, write Nm/Adc
    for the mean torque, or Nm/Acrest for the torque at the crest of the ripple.
    """
    kv: Annotated[float | None, Quantity(u.SPEED_CONSTANT)] = key("Speed constant, Kv", None, rare=True)
    """The speed constant, per peak line-to-line volt. Give it instead of flux."""
    ke_ll: _BackEmf = key("Line–line back-EMF, Ke", None, rare=True)
    """The line-to-line back-EMF constant. Give it instead of flux."""
    ke_phase: _BackEmf = key("Phase back-EMF, Ke", None, rare=True)
    """The line-to-neutral back-EMF constant. Give it instead of flux."""
    flux_power_invariant: Annotated[float | None, Quantity(u.FLUX)] = key("Power-invariant flux", None, rare=True)
    """The flux linkage in the power-invariant dq frame. Give it instead of flux."""
    kind: Annotated[str | None, Choice(tuple(MOTOR_KINDS))] = key("Kind of motor", None, rare=True)
    """The motor's construction, which is needed to estimate its inertia or inductance."""
    mass: MassKey = key("Motor mass", None, rare=True)
    """The mass of the whole motor, which is used to estimate the rotor's inertia."""
    diameter: DiameterKey = key("Motor diameter", None, rare=True)
    """The outer diameter of the whole motor, which is used to estimate the rotor's inertia."""
    load_shape: Annotated[str | None, Choice(tuple(LOAD_SHAPES))] = key("Shape of the load", None, rare=True)
    """The shape of a load on the motor shaft. With load_mass and load_diameter, it gives an estimate of load_inertia.
    """
    load_mass: MassKey = key("Mass of that shape", None, rare=True)
    """The mass of the load that load_shape describes."""
    load_diameter: DiameterKey = key("Diameter of that shape", None, rare=True)
    """The diameter of the load that load_shape describes. Measure a propeller from tip to tip."""
    estimated: Annotated[tuple[str, ...] | None, Choices(("inertia", "load-inertia", "inductance"))] = key(
        "Estimated values", None, rare=True, only="never"
    )
    """The motor values that are estimates, so that results can label them. pidtune fills this in."""
    unknown: Annotated[tuple[str, ...] | None, Choices(("resistance", "inductance", "pole-pairs"))] = key(
        "Unknown values", None, rare=True, only="never"
    )
    """The motor values that the job does not give. They get placeholder values, and the current loop is taken to be
    ideal. pidtune fills this in.
    """

    def lacks(self, name: str) -> bool:
        return name in (self.unknown or ())

    @property
    def has_winding(self) -> bool:
        """Whether the resistance and the inductance are known, and are not placeholders."""
        return not self.lacks("resistance") and not self.lacks("inductance")

    @property
    def parameters(self) -> MotorParameters:
        """The motor with its load attached."""
        return MotorParameters(
            resistance=self.resistance,
            ld=self.ld,
            lq=self.lq,
            flux=self.flux,
            pole_pairs=self.pole_pairs,
            inertia=self.inertia + self.load_inertia,
            friction=self.friction,
            coulomb_friction=self.coulomb_friction,
        )


class Load(Section):
    """The driven load. Values are on the load side of the gear. The load is rigid unless you give its stiffness."""

    gear_ratio: Annotated[float | None, Ratio(least=1e-4, most=1e6)] = key("Gear ratio, N", None)
    """The number of motor turns for one turn of the load. Default: 1."""
    inertia: Annotated[float | None, Quantity(u.INERTIA, least=0)] = key("Load inertia", None)
    """The inertia of the load's rotating parts."""
    mass: MassKey = key("Moving mass", None)
    """The mass that moves in a straight line, in addition to the rotating inertia. It needs radius or lead."""
    radius: DiameterKey = key("Wheel or pulley radius", None)
    """The radius of the wheel, pulley or drum."""
    lead: Annotated[float | None, Quantity(u.LEAD)] = key("Screw lead", None, rare=True)
    """The travel of a screw in one turn."""
    stiffness: Annotated[float | None, Quantity(u.STIFFNESS)] = key("Stiffness, k", None)
    """The stiffness of the shaft, belt or coupling between the motor and the load."""
    resonance: _Frequency = key("Resonance", None)
    """The frequency at which the motor and the load oscillate with the drive off. Give it instead of stiffness."""
    antiresonance: _Frequency = key("Antiresonance", None, rare=True)
    """The frequency at which the load oscillates with the rotor locked. Give it instead of stiffness."""
    damping: Annotated[float | None, Quantity(u.FRICTION, least=0)] = key("Damping, c", None, rare=True, only="elastic")
    """The viscous damping of the shaft, belt or coupling."""
    damping_ratio: Annotated[float | None, Quantity(least=1e-4, most=1)] = key(
        "Damping ratio, ζ", None, rare=True, only="elastic"
    )
    """The damping ratio of the resonance. Give it instead of damping. Default: 0.02."""
    fan_torque: Annotated[float | None, Quantity(u.TORQUE, least=0)] = key("Fan torque", None, rare=True)
    """The torque of a fan, propeller or pump at fan_speed. It grows with the square of the speed."""
    fan_speed: Annotated[float | None, Quantity(u.SPEED)] = key("Fan speed", None, rare=True)
    """The speed at which the fan, propeller or pump takes fan_torque."""
    backlash: Annotated[float | None, Quantity(u.PLAY, least=0)] = key("Backlash", None)
    """The total backlash of the gear, such as "10 arcmin", or 0 for none. If you leave it out, the gains still allow
    for backlash in any gear.
    """
    gravity_torque: Annotated[float | None, Quantity(u.TORQUE, least=-LARGEST)] = key(
        "Constant weight", None, rare=True
    )
    """The constant torque or force of a weight on a screw or a drum. A positive value opposes a positive speed or move.
    """
    arm_torque: Annotated[float | None, Quantity(u.TORQUE, least=0)] = key("Arm's weight, level", None, rare=True)
    """The torque of an arm's weight when the arm is horizontal. The torque varies with the sine of the angle from
    hanging straight down.
    """
    arm_angle: Annotated[float | None, Quantity(u.ANGLE, least=-math.tau, most=math.tau)] = key(
        "Arm's angle at the start", None, rare=True
    )
    """The arm's starting angle, measured from hanging straight down, in the direction of the move. Default: 0."""

    @property
    def ratio(self) -> float:
        return self.gear_ratio or 1.0

    @property
    def reach(self) -> float | None:
        """Metres of travel for each radian of the load."""
        return self.radius or (self.lead / math.tau if self.lead else None)

    @property
    def may_have_play(self) -> bool:
        """Whether there may be backlash between the motor and its load. A gear has some unless the job says 0."""
        return bool(self.inertia_at_motor and (self.ratio != 1 if self.backlash is None else self.backlash))

    @property
    def inertia_at_motor(self) -> float:
        """The load's inertia and mass, referred to the motor shaft, kg·m²."""
        return ((self.inertia or 0.0) + (self.mass or 0.0) * (self.reach or 0.0) ** 2) / self.ratio**2


class Measured(Section):
    """A measured frequency response from q-axis current to motor speed. The margins must also hold on it."""

    file: Annotated[str | None, Text(4096)] = key("Response file", None, rare=True)
    """The path of a file with frequency, gain, phase and optionally coherence, such as `pidtune identify --out` writes.
    A relative path starts from the job's folder.
    """
    points: Annotated[tuple[tuple[float, float, float], ...] | None, ResponsePoints()] = key(
        "Response points", None, rare=True
    )
    """The response as a list of [frequency in Hz, gain in dB of (rad/s)/A, phase in degrees]. Give it instead of file.
    """
    includes: Annotated[tuple[str, ...] | None, Choices((CURRENT_LOOP, ESTIMATOR))] = key(
        "The response includes", None, rare=True
    )
    """The parts of the drive that the measurement includes. List "current-loop" if the input was the current reference,
    and "estimator" if the output was the drive's filtered speed.
    """
