"""A motor with its load: an elastic shaft with backlash, a weight, a fan, breakaway friction, and cogging.

Everything is referred to the motor's shaft. The small functions are plain arithmetic, as in `dq.py`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from plant_models import dq
from plant_models.parameters import MotorParameters

Cogging = tuple[tuple[int, float], ...]  # Pairs of cycles per revolution and amplitude in N·m.


def dry_friction(speed: float, coulomb: float, breakaway_excess: float, breakaway_speed: float) -> float:
    """Return the magnitude of the dry friction, N·m: Coulomb plus an excess that halves at the breakaway speed."""
    return coulomb + breakaway_excess * breakaway_speed**2 / (breakaway_speed**2 + speed * speed)


def load_drag(load_speed: float, fan: float, load_friction: float) -> float:
    """Return the drag torque of a fan or pump plus the load's viscous friction, N·m."""
    return (fan * abs(load_speed) + load_friction) * load_speed


def _contact_torque(twist: float, slip: float, backlash: float, stiffness: float, damping: float) -> float:
    """Return the torque through a shaft with backlash, N·m. It is zero inside the backlash, and teeth cannot pull."""
    side = math.copysign(1.0, twist)
    pressed = abs(twist) - 0.5 * backlash
    return side * max(stiffness * pressed + side * damping * slip, 0.0) if pressed > 0 else 0.0


@dataclass(frozen=True)
class Machine(MotorParameters):
    """A motor with its load. `inertia` is the total, including the elastic part.

    Attributes:
        elastic_inertia: The inertia beyond the elastic shaft, kg·m²; 0 for a rigid machine.
        stiffness: The shaft's stiffness, N·m/rad.
        damping: The shaft's damping, N·m·s/rad.
        fan: The load's torque over its speed squared, N·m·s²/rad².
        load_friction: Viscous friction on the load, N·m·s/rad. A linearised fan becomes this.
        breakaway_excess: The static friction in excess of the Coulomb friction, N·m.
        breakaway_speed: The speed at which that excess has halved, rad/s.
        cogging: The cogging harmonics. The rotor starts in a detent of each.
        backlash: The total backlash in the elastic shaft, rad.
        gravity: A weight's constant torque on the load, against a positive speed, N·m.
        arm: Gravity's peak torque on an arm, N·m. It is multiplied by the sine of the arm's angle from hanging.
        arm_start: The arm's angle at the start of a run, rad.
        arm_per_radian: How far the arm turns for each radian of the motor.
        arm_sweep: The arm's total travel, rad.
    """

    elastic_inertia: float = 0.0
    stiffness: float = 0.0
    damping: float = 0.0
    fan: float = 0.0
    load_friction: float = 0.0
    breakaway_excess: float = 0.0
    breakaway_speed: float = 1.0
    cogging: Cogging = ()
    backlash: float = 0.0
    gravity: float = 0.0
    arm: float = 0.0
    arm_start: float = 0.0
    arm_per_radian: float = 0.0
    arm_sweep: float = math.tau

    def __post_init__(self) -> None:
        """Skip the checks: the job has made them, and a linearised friction may be negative."""

    @staticmethod
    def of(motor: MotorParameters) -> "Machine":
        return motor if isinstance(motor, Machine) else Machine(**vars(motor))

    @property
    def is_elastic(self) -> bool:
        return self.elastic_inertia > 0

    @property
    def motor_inertia(self) -> float:
        """The inertia of the rotor and everything rigidly attached to it, kg·m²."""
        return self.inertia - self.elastic_inertia

    @property
    def antiresonance(self) -> float:
        """The frequency at which the load oscillates against a locked rotor, rad/s."""
        return math.sqrt(self.stiffness / self.elastic_inertia)

    @property
    def resonance(self) -> float:
        """The frequency at which the rotor and the load oscillate against each other, rad/s."""
        return self.antiresonance * math.sqrt(self.inertia / self.motor_inertia)

    @property
    def damping_ratio(self) -> float:
        """The damping ratio of the resonance."""
        return self.damping * self.resonance / (2 * self.stiffness)

    @cached_property
    def rigid(self) -> "Machine":
        return replace(self, elastic_inertia=0.0, stiffness=0.0, damping=0.0, backlash=0.0) if self.is_elastic else self

    def bare(self, inertia: float) -> "Machine":
        """Return the motor without its load, with this inertia in kg·m²."""
        return replace(self.rigid.weightless, inertia=inertia, fan=0.0)

    @property
    def weightless(self) -> "Machine":
        return replace(self, gravity=0.0, arm=0.0)

    @property
    def mirrored(self) -> "Machine":
        """The same machine with the positive direction reversed."""
        return replace(self, gravity=-self.gravity, arm_start=-self.arm_start)

    def weight_at(self, angle: float) -> float:
        """Return gravity's torque when the load is `angle` motor radians from the start, N·m."""
        return self.gravity + self.arm * math.sin(self.arm_start + self.arm_per_radian * angle)

    @cached_property
    def weights(self) -> tuple[float, float]:
        """The least and the greatest torque of gravity over the arm's sweep, N·m."""
        first, last = self.arm_start, self.arm_start + self.arm_sweep
        levels = (math.pi * (math.ceil(first / math.pi - 0.5) + each) for each in (0.5, 1.5))
        found = [self.gravity + self.arm * math.sin(min(angle, last)) for angle in (first, last, *levels)]
        return min(found), max(found)

    @property
    def most_weight(self) -> float:
        """The magnitude of gravity's torque at the worst angle, N·m."""
        return max(map(abs, self.weights))

    @property
    def sticking_torque(self) -> float:
        """The largest torque that dry friction and cogging can resist at rest, N·m."""
        return self.coulomb_friction + self.breakaway_excess + sum(amplitude for _, amplitude in self.cogging)

    def twist_under(self, torque: float) -> float:
        """Return the shaft's twist under this steady torque, rad. At zero torque it is centred in the backlash."""
        if not (self.is_elastic and torque):
            return 0.0
        return torque / self.stiffness + math.copysign(self.backlash / 2, torque)

    @property
    def first_twist(self) -> float:
        """The twist under the weight at the start of a run, rad. The load's position is measured from there."""
        return self.twist_under(self.weight_at(0.0))

    def play_at(self, angle: float) -> float:
        """Return how far backlash can shift the load at rest at this angle, relative to its starting offset, rad."""
        first, last = (int(np.sign(round(self.weight_at(at) / (self.most_weight or 1.0), 6))) for at in (0.0, angle))
        return 0.5 * self.backlash * (abs(last - first) + (not last))

    def with_shaft(self, elastic_inertia: float, resonance: float, damping_ratio: float) -> "Machine":
        """Return the machine with `elastic_inertia` of its inertia beyond a shaft with this resonance, in rad/s."""
        stiffness = resonance**2 * elastic_inertia * (1 - elastic_inertia / self.inertia)
        damping = 2 * damping_ratio * stiffness / resonance
        return replace(self, elastic_inertia=elastic_inertia, stiffness=stiffness, damping=damping)

    def heavier(self, factor: float) -> "Machine":
        """Return the machine with both inertias multiplied by a factor."""
        return replace(self, inertia=factor * self.inertia, elastic_inertia=factor * self.elastic_inertia)

    def drag(self, speed: float) -> float:
        """Return the total friction and drag at a steady speed (rad/s, not negative), N·m."""
        dry = dry_friction(speed, self.coulomb_friction, self.breakaway_excess, self.breakaway_speed)
        return self.friction * speed + dry + load_drag(speed, self.fan, self.load_friction)

    def linearised(self, speed: float) -> "Machine":
        """Return the small-signal machine about a speed (rad/s, not negative).

        Each friction is replaced by its slope at that speed, and the gear teeth stay in contact.

        The slopes of cogging and of an arm's weight average to zero over a turn, so both are treated as disturbances.
        """
        spread = self.breakaway_speed**2 + speed**2
        friction = self.friction - 2 * speed * self.breakaway_excess * self.breakaway_speed**2 / spread**2
        on_load = self.load_friction + 2 * self.fan * speed
        if not self.is_elastic:
            friction, on_load = friction + on_load, 0.0
        smooth = replace(self.weightless, coulomb_friction=0.0, breakaway_excess=0.0, fan=0.0, cogging=(), backlash=0.0)
        return replace(smooth, friction=friction, load_friction=on_load)


def _opposed(torque: float, speed: float, friction: float) -> float:
    """Return the net torque after dry friction, which holds a body at rest if it can."""
    return torque - (math.copysign(friction, speed) if speed else max(-friction, min(torque, friction)))


def machine_derivatives(
    machine: Machine, state: Sequence[float], inputs: Sequence[float], is_brake: bool = False
) -> tuple[float, ...]:
    """Return the rates of change of the machine's state.

    Args:
        machine: The machine.
        state: id and iq in A, the speed in rad/s and the angle in rad; then, if it is elastic, the load's speed
            and the shaft's twist.
        inputs: vd and vq in V, and the load torque in N·m.
        is_brake: Whether that torque only opposes the load's motion.
    """
    m, (i_d, i_q, speed, angle, *beyond), (v_d, v_q, load) = machine, state, inputs
    currents = dq.dq_derivatives(m, (i_d, i_q, speed), v_d, v_q)[:2]
    on_rotor = dq.torque(i_d, i_q, m.ld, m.lq, m.flux, m.pole_pairs) - m.friction * speed
    on_rotor -= sum(amplitude * math.sin(order * angle) for order, amplitude in m.cogging)
    dry = dry_friction(speed, m.coulomb_friction, m.breakaway_excess, m.breakaway_speed)
    brake, load = (abs(load), 0.0) if is_brake else (0.0, load)
    if not m.is_elastic:
        net_torque = on_rotor - load - m.weight_at(angle) - load_drag(speed, m.fan, m.load_friction)
        return *currents, _opposed(net_torque, speed, dry + brake) / m.inertia, speed
    load_speed, twist = beyond
    shaft = m.stiffness * twist + m.damping * (speed - load_speed)
    if m.backlash:
        shaft = _contact_torque(twist, speed - load_speed, m.backlash, m.stiffness, m.damping)
    if m.most_weight:
        load += m.weight_at(angle - twist + m.first_twist)
    on_load = _opposed(shaft - load - load_drag(load_speed, m.fan, m.load_friction), load_speed, brake)
    acceleration = _opposed(on_rotor - shaft, speed, dry) / m.motor_inertia
    return *currents, acceleration, speed, on_load / m.elastic_inertia, speed - load_speed
