"""Completing `[load]`, the cogging and the breakaway friction, and building the drivetrain from them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pidtune.analysis.resonance import USUAL_DAMPING_RATIO
from pidtune.controllers.current_reference import CurrentReference
from pidtune.design.parts import Drivetrain
from pidtune.errors import missing, refuse
from pidtune.findings.finding import note, warning
from pidtune.job.keys import Harmonic
from pidtune.job.measured import complete_measured, points_of
from pidtune.job.motor import MAX_DISAGREEMENT
from pidtune.job.sections import Drive, Load, Motor, Sections, Tolerance
from pidtune.job.transcript import Transcript
from pidtune.quantities import units
from plant_models.mechanics import Machine

STIFFNESS_TOLERANCE = (0.8, 1.25)
_BREAKAWAY_SPEED = 10 * units.RPM  # An assumed value.
_MOST_COGGING = 0.5  # A fraction of the drive's maximum torque.
_SPRINGS = ("stiffness", "resonance", "antiresonance")
_LEAST_DAMPING_RATIO = 1e-4
_ASSUMED_RESONANCE, _ASSUMED_DAMPING_RATIO = 600.0, 0.1  # Hz and a ratio, for backlash with no given stiffness.
_MOST_BACKLASH = math.radians(45)  # For a rotating load.


def machine_of(motor: Motor, load: Load, move: float | None = None) -> Machine:
    """Return the machine referred to the motor shaft, from complete sections.

    `move` is in radians at the load. Without a move, an arm turns full circles.
    """
    rotor, ratio, beyond = motor.parameters, load.ratio, load.inertia_at_motor
    machine = replace(
        Machine.of(rotor),
        inertia=rotor.inertia + beyond,
        elastic_inertia=beyond if load.stiffness else 0.0,
        stiffness=(load.stiffness or 0.0) / ratio**2,
        damping=(load.damping or 0.0) / ratio**2,
        fan=load.fan_torque / (load.fan_speed**2 * ratio**3) if load.fan_torque and load.fan_speed else 0.0,
        breakaway_excess=max((motor.breakaway_friction or 0.0) - motor.coulomb_friction, 0.0),
        breakaway_speed=motor.breakaway_speed or _BREAKAWAY_SPEED,
        cogging=tuple((each.order or 0, each.amplitude) for each in motor.cogging or ()),
        backlash=(load.backlash or 0.0) * ratio,
        gravity=(load.gravity_torque or 0.0) / ratio,
        arm=(load.arm_torque or 0.0) / ratio,
        arm_start=load.arm_angle or 0.0,
        arm_per_radian=1 / ratio if load.arm_torque else 0.0,
        arm_sweep=move if move and load.arm_torque else math.tau,
    )
    if load.backlash and not load.stiffness:
        return with_a_gears_shaft(machine, beyond)
    return machine


def with_a_gears_shaft(machine: Machine, beyond: float) -> Machine:
    """Add the shaft that is assumed for a gear of unknown stiffness. `beyond` is the inertia behind it, kg·m²."""
    return machine.with_shaft(beyond, _ASSUMED_RESONANCE * units.HERTZ, _ASSUMED_DAMPING_RATIO)


def _cogging(motor: Motor, drive: Drive, written: Any) -> tuple[Harmonic, ...] | None:
    if not motor.cogging:
        return None
    if motor.cogging[0].order is None and (not motor.slots or motor.lacks("pole-pairs")):
        reason = 'its order is not known: give motor.slots and the poles, or write the order first, "84: 5 mNm"'
        refuse("motor.cogging", written, reason)
    kt = motor.parameters.torque_constant
    per_unit = {"Nm": 1.0, "A": kt, "%": kt * drive.max_current / 100}
    usual_order = math.lcm(motor.slots or 1, 2 * motor.pole_pairs)
    found = tuple(Harmonic(order or usual_order, size * per_unit[unit], "Nm") for order, size, unit in motor.cogging)
    if (total := sum(each.amplitude for each in found)) > _MOST_COGGING * kt * drive.max_current:
        shown = (units.show(torque, units.TORQUE) for torque in (total, kt * drive.max_current))
        refuse("motor.cogging", written, "the total is {}, but the drive gives only {}: check its unit".format(*shown))
    return found


def with_rotor_torques(motor: Motor, drive: Drive, written: Mapping[str, Any]) -> Motor:
    """Convert the cogging to N·m at known orders, and fill in the speed of the breakaway friction."""
    if motor.breakaway_friction is not None and motor.breakaway_friction < motor.coulomb_friction:
        least = units.show(motor.coulomb_friction, units.TORQUE)
        reason = f"this is the total torque needed to start, so it cannot be less than coulomb_friction, {least}"
        refuse("motor.breakaway_friction", written["breakaway_friction"], reason)
    if motor.breakaway_speed and motor.breakaway_friction is None:
        refuse("motor.breakaway_speed", written["breakaway_speed"], "this needs breakaway_friction")
    speed = motor.breakaway_speed or (_BREAKAWAY_SPEED if motor.breakaway_friction else None)
    return motor.model_copy(
        update={"cogging": _cogging(motor, drive, written.get("cogging")), "breakaway_speed": speed}
    )


def _check(load: Load, written: Mapping[str, Any]) -> None:
    for first, second in (("radius", "lead"), ("damping", "damping_ratio")):
        if first in written and second in written:
            refuse(f"load.{second}", written[second], f"{first} is given too: remove one")
    if load.mass and not load.reach:
        reason = missing("a mass needs the radius of the wheel, pulley or drum that moves it, or a screw's lead")
        refuse("load.radius", None, reason)
    for name, other in (("fan_torque", "fan_speed"), ("fan_speed", "fan_torque")):
        if name in written and other not in written:
            refuse(f"load.{other}", None, missing(f"{name} needs it"))
    if not any(name in written for name in _SPRINGS):
        for name in {"damping", "damping_ratio"} & set(written):
            refuse(f"load.{name}", written[name], "a rigid load has no damping: give its stiffness or resonance too")
    if load.arm_angle and not load.arm_torque:
        refuse("load.arm_angle", written["arm_angle"], "this needs arm_torque")
    if (load.backlash or 0.0) > _MOST_BACKLASH and not load.reach:
        refuse("load.backlash", written["backlash"], "this is over 45°: check its unit")
    if load.resonance and load.antiresonance and load.resonance <= load.antiresonance:
        refuse("load.resonance", written["resonance"], "this must be above antiresonance: they may be swapped")


def _shaft(load: Load, motor_inertia: float, written: Mapping[str, Any]) -> dict[str, float]:
    """Return the inertia, stiffness and damping at the load."""
    rotor, inertia = motor_inertia * load.ratio**2, load.inertia_at_motor * load.ratio**2
    if not inertia and load.resonance and load.antiresonance:
        inertia = rotor * ((load.resonance / load.antiresonance) ** 2 - 1)
    if not inertia:
        reason = missing("an elastic load needs its inertia or mass here, as motor.load_inertia is fixed to the rotor")
        refuse("load.inertia", None, reason)
    swinging = {"resonance": rotor * inertia / (rotor + inertia), "antiresonance": inertia}
    (first, stiffness), *others = (
        (name, value if name == "stiffness" else (units.HERTZ * value) ** 2 * swinging[name])
        for name in _SPRINGS
        if (value := getattr(load, name))
    )
    for name, other in others:
        if abs(math.sqrt(other / stiffness) - 1) > MAX_DISAGREEMENT:
            hertz = math.sqrt(stiffness / swinging[name]) / units.HERTZ
            reason = f"{first} and the inertias make this {hertz:.4g} Hz. Correct one of them, or remove one"
            refuse(f"load.{name}", written[name], reason)
    critical = 2 * math.sqrt(stiffness * swinging["resonance"])
    damping = (load.damping_ratio or USUAL_DAMPING_RATIO) * critical if load.damping is None else load.damping
    if not 0.999 * _LEAST_DAMPING_RATIO <= damping / critical <= 1.001:
        reason = f"this is a damping ratio of {damping / critical:.3g}: give one from {_LEAST_DAMPING_RATIO:g} to 1"
        refuse("load.damping", written["damping"], reason)
    return {"inertia": inertia, "stiffness": stiffness, "damping": damping}


def with_shaft(load: Load, motor: Motor, written: Mapping[str, Any]) -> Load:
    """Fill in the load's total inertia and any stiffness and damping, and clear the keys that they came from."""
    _check(load, written)
    values: dict[str, Any] = dict.fromkeys(("mass", "resonance", "antiresonance", "damping_ratio"))
    if any(name in written for name in _SPRINGS):
        values |= _shaft(load, motor.parameters.inertia, written)
    if load.mass or "inertia" not in written:
        values["inertia"] = values.get("inertia") or load.inertia_at_motor * load.ratio**2 or None
    else:
        values["inertia"] = load.inertia or values.get("inertia")
    if load.backlash and not values["inertia"]:
        reason = "backlash needs the inertia or mass beyond the gear, as motor.load_inertia is fixed to the rotor"
        refuse("load.inertia", None, missing(reason))
    return load.model_copy(update=values)


def _with_stiffness_tolerance(tolerance: Tolerance, load: Load) -> Tolerance:
    """Give an elastic load a default tolerance on its stiffness, which is rarely known accurately."""
    if tolerance.stiffness and not load.stiffness:
        refuse("tolerance.stiffness", list(tolerance.stiffness), "the load is rigid: give load.stiffness")
    if tolerance.load and not (load.inertia or load.gravity_torque or load.arm_torque):
        refuse("tolerance.load", list(tolerance.load), "this needs an inertia, a mass or a weight in [load]")
    return tolerance.model_copy(update={"stiffness": tolerance.stiffness or (load.stiffness and STIFFNESS_TOLERANCE)})


def as_simulated(machine: Machine, drive: Drive) -> Machine:
    """Return the machine with its shaft made rigid if even the antiresonance is above the Nyquist frequency.

    A gear with backlash cannot be rigid, so it is softened until its antiresonance is at the Nyquist frequency.
    """
    if not machine.is_elastic or (excess := machine.antiresonance * drive.sample_time / math.pi) <= 1:
        return machine
    if machine.backlash:
        return machine.with_shaft(machine.elastic_inertia, machine.resonance / excess, machine.damping_ratio)
    return machine.rigid


def complete_load(job: Transcript, sections: Sections) -> Sections:
    """Complete the load and the sections that depend on it."""
    motor, drive = sections.motor, sections.drive
    load = with_shaft(sections.load, motor, job.table("load"))
    if load.stiffness and not as_simulated(machine_of(motor, load), drive).is_elastic:
        job.findings.append(note("shaft-taken-as-rigid", "load.stiffness"))
    if load.backlash and not load.stiffness:
        hertz, stiffness = _ASSUMED_RESONANCE, machine_of(motor, load).stiffness * load.ratio**2
        job.findings.append(note("stiffness-assumed", "load.stiffness", resonance_hz=hertz, stiffness=stiffness))
    if load.ratio != 1 and not load.inertia and not load.fan_torque:
        job.findings.append(warning("gear-without-load", "load.gear_ratio"))
    tolerance = _with_stiffness_tolerance(sections.tolerance, load)
    resonances = (machine_of(motor, load).resonance,) if load.stiffness else ()
    measured = complete_measured(job, sections.measured, motor, load, drive, resonances)
    return replace(sections, load=load, tolerance=tolerance, measured=measured)


def _rated_current(motor: Motor) -> float | None:
    """Return the rated current in peak amps.

    A salient motor's rated torque lies on its MTPA curve, as makers quote it.
    """
    if motor.rated_current or not motor.rated_torque:
        return motor.rated_current
    nominal = motor.parameters
    without_mtpa = motor.rated_torque / nominal.torque_constant
    if nominal.ld == nominal.lq:
        return without_mtpa
    return CurrentReference.of(nominal, nominal, "current", without_mtpa, math.inf).command_for(motor.rated_torque, 0.0)


def drivetrain_of(sections: Sections) -> Drivetrain:
    motor, load, measured = sections.motor, sections.load, sections.measured
    return Drivetrain(
        machine=as_simulated(machine_of(motor, load, sections.position.move), sections.drive),
        rotor_inertia=motor.inertia,
        gear_ratio=load.ratio,
        reach=load.reach,
        is_stiffness_known=bool(load.stiffness),
        rated_speed=motor.rated_speed,
        rated_current=_rated_current(motor),
        is_inertia_bounded=bool(sections.tolerance.inertia),
        measured=points_of(measured) if measured.points else None,
        measured_includes=measured.includes or (),
    )
