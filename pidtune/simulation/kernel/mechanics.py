"""One step of the mechanics: `turn_rotor` for one inertia with its friction, and `moved` for any machine.

`moved` splits the motion into that of the centre of inertia and the shaft's oscillation ("swing") about it. The swing
is integrated exactly, so a stiff shaft does not need a short step. Dry friction and a brake each apply the torque that
would stop their body by the end of the step, up to their limit.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from pidtune.arrays import Floats
from pidtune.compiling import clip, inlined, pick, sine_of_turns
from pidtune.controllers.lanes import SLIP, SPEED, TWIST, RowAllocator, each_lane
from plant_models import dq, mechanics
from plant_models.linear import OperatingPoint
from plant_models.mechanics import Machine

_dry_friction = inlined(mechanics.dry_friction)
_load_drag = inlined(mechanics.load_drag)
_acceleration = inlined(dq.acceleration)


@dataclass(frozen=True)
class ShaftStep(Machine):
    """A machine with the coefficients that advance its slip and twist by one step.

    "Push" is the relative acceleration of the motor and the load that the applied torques cause.
    """

    step: float = 0.0  # s
    load_share: float = 0.0  # The load's fraction of the total inertia.
    per_motor_inertia: float = 0.0
    per_load_inertia: float = 0.0
    slip_by_slip: float = 0.0
    slip_by_twist: float = 0.0
    slip_by_push: float = 0.0
    twist_by_slip: float = 0.0
    twist_by_twist: float = 0.0
    twist_by_push: float = 0.0
    twist_at_start: float = 0.0  # See `first_twist`.


def shaft_constants(machine: Machine, step: float) -> dict[str, float]:
    """Return the shaft's fields of `ShaftStep`. A rigid machine leaves them all at zero."""
    if not machine.is_elastic:
        return {}
    per_motor, per_load = 1 / machine.motor_inertia, 1 / machine.elastic_inertia
    rates = np.zeros((3, 3))
    rates[0], rates[1, 0] = [-(per_motor + per_load) * machine.damping, -(machine.resonance**2), 1], 1
    names = [f"{state}_by_{cause}" for state in ("slip", "twist") for cause in ("slip", "twist", "push")]
    inertias = {"per_motor_inertia": per_motor, "per_load_inertia": per_load}
    swing = dict(zip(names, expm(rates * step)[:2].ravel().tolist(), strict=True))
    share = machine.elastic_inertia / machine.inertia
    return {"load_share": share, "twist_at_start": machine.first_twist, **inertias, **swing}


_rows = RowAllocator("mechanics")
_ANGLE, _COGGING, _ARM = _rows(), _rows(), _rows()


def mechanics_at(machine: Machine, point: OperatingPoint) -> dict[int, float]:
    """Return the rows of a machine in the steady state. The shaft carries the motor's torque minus its friction."""
    m, speed = machine, point.speed
    dry = mechanics.dry_friction(speed, m.coulomb_friction, m.breakaway_excess, m.breakaway_speed)
    on_shaft = point.torque - m.friction * speed - np.sign(speed) * dry
    return {SPEED: speed, _ANGLE: point.angle, TWIST: m.twist_under(on_shaft)}


@inlined
def turn_rotor(
    speed: float, mean_speed: float, net_torque: float, step: float, inertia: float, viscous: float, coulomb: float
) -> float:
    """Return the speed after one step, given the mean speed and the mean of motor torque minus load over the step."""
    free = speed + _acceleration(net_torque, mean_speed, viscous, inertia / step)
    if not coulomb:
        return free
    braking = step * coulomb / inertia
    unbroken = free - math.copysign(braking, speed)
    # If the rotor stops within the step, only the torque in excess of the friction restarts it.
    rest_of_step = unbroken / (unbroken - speed) if speed else 1.0
    restarted = rest_of_step * (free - speed - clip(free - speed, braking))
    return unbroken if unbroken * speed > 0 else restarted


@inlined
def find_cogging(s: Floats, harmonics: Floats, p: ShaftStep) -> None:
    """Store the cogging torque midway through the next step. `harmonics` alternates orders and amplitudes."""
    for k in range(len(harmonics) // 2):
        turns_per_radian, amplitude, kept = harmonics[2 * k] / math.tau, harmonics[2 * k + 1], 1.0 * (k > 0)
        for i in each_lane(s):
            angle = s[_ANGLE + i] + 0.5 * p.step * s[SPEED + i]
            s[_COGGING + i] = kept * s[_COGGING + i] - amplitude * sine_of_turns(turns_per_radian * angle)


@inlined
def find_arm_torque(s: Floats, p: ShaftStep) -> None:
    """Store gravity's torque on the arm midway through the next step."""
    for i in each_lane(s):
        angle = s[_ANGLE + i] - s[TWIST + i] + p.twist_at_start + 0.5 * p.step * (s[SPEED + i] - s[SLIP + i])
        s[_ARM + i] = p.arm * sine_of_turns((p.arm_start + p.arm_per_radian * angle) * (1 / math.tau))


# The twist at which the spring is slack, followed by the six coefficients of `ShaftStep` in order.
Swing = tuple[float, float, float, float, float, float, float]


@inlined
def tight_swing(p: ShaftStep) -> Swing:
    return 0.0, p.slip_by_slip, p.slip_by_twist, p.slip_by_push, p.twist_by_slip, p.twist_by_twist, p.twist_by_push


@inlined
def swing_with_play(s: Floats, i: int, p: ShaftStep) -> Swing:
    """Return the swing of a shaft with backlash.

    It blends the spring on the nearer flank with two free bodies, by the fraction of the step spent in contact.
    """
    slip = s[SLIP + i]
    twist = s[TWIST + i] + 0.5 * p.step * slip
    side, pressed = math.copysign(1.0, twist), abs(twist) - 0.5 * p.backlash
    share = 0.5 + clip(pressed / (abs(slip) * p.step + 1e-300), 0.5)
    touching = pick(p.stiffness * pressed + side * p.damping * slip > 0, share, 0.0)  # Teeth cannot pull.
    apart = 1.0 - touching
    return (
        side * 0.5 * p.backlash,
        touching * p.slip_by_slip + apart,
        touching * p.slip_by_twist,
        touching * p.slip_by_push + apart * p.step,
        touching * p.twist_by_slip + apart * p.step,
        touching * p.twist_by_twist + apart,
        touching * p.twist_by_push + apart * 0.5 * p.step * p.step,
    )


@inlined
def moved(
    s: Floats, i: int, means: tuple[float, float, float], load: float, brake: float, swing: Swing, p: ShaftStep
) -> tuple[float, float, float]:
    """Return the speed, slip and twist after one step, given the means of the motor's torque, speed and slip."""
    torque, mean_speed, mean_slip = means
    slack, slip_by_slip, slip_by_twist, slip_by_push, twist_by_slip, twist_by_twist, twist_by_push = swing
    speed, slip, twist = s[SPEED + i], s[SLIP + i], s[TWIST + i] - slack
    per_torque, motor_share = p.step / p.inertia, 1.0 - p.load_share
    on_rotor = torque + s[_COGGING + i] - p.friction * mean_speed
    on_load = load + s[_ARM + i] + _load_drag(mean_speed - mean_slip, p.fan, p.load_friction)
    centre = speed - p.load_share * slip + per_torque * (on_rotor - on_load)
    push = p.per_motor_inertia * on_rotor + p.per_load_inertia * on_load
    next_slip = slip_by_slip * slip + slip_by_twist * twist + slip_by_push * push

    # Each is the change of a body's speed for one N·m on it.
    rotor_yield = per_torque + p.load_share * slip_by_push * p.per_motor_inertia
    load_yield = per_torque + motor_share * slip_by_push * p.per_load_inertia
    cross_yield = per_torque - p.load_share * slip_by_push * p.per_load_inertia
    next_speed, load_speed = centre + p.load_share * next_slip, centre - motor_share * next_slip
    most = _dry_friction(mean_speed, p.coulomb_friction, p.breakaway_excess, p.breakaway_speed)
    rubbing = clip(next_speed * (1.0 / rotor_yield), most)
    braking = clip((load_speed - cross_yield * rubbing) * (1.0 / load_yield), brake)
    dry_push = p.per_load_inertia * braking - p.per_motor_inertia * rubbing
    return (
        next_speed - rotor_yield * rubbing - cross_yield * braking,
        next_slip + slip_by_push * dry_push,
        slack + twist_by_slip * slip + twist_by_twist * twist + twist_by_push * (push + dry_push),
    )


@inlined
def keep(s: Floats, i: int, motion: tuple[float, float, float], p: ShaftStep) -> None:
    s[_ANGLE + i] += 0.5 * p.step * (s[SPEED + i] + motion[0])
    s[SPEED + i], s[SLIP + i], s[TWIST + i] = motion
