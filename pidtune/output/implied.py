"""Familiar values that follow from a job, such as the top speed, and descriptions of its runs and its current loop.

A user can spot a wrong motor constant from these values.
"""

import copy
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pidtune.constants import HERTZ, RPM
from pidtune.design.loop import Loop, Unit
from pidtune.design.parts import Stimulus
from pidtune.errors import InputError
from pidtune.job import Job, resolve
from pidtune.job.chain import capability
from pidtune.job.completion import load_alone, motor_and_drive
from pidtune.job.keys import says_tune
from pidtune.job.machine import machine_of
from pidtune.job.motor import FLUX_FROM, OTHER_FORMS
from pidtune.job.paths import get_value, set_values, written_scenarios
from pidtune.job.schema import keys_by_path
from pidtune.job.sections import Load
from pidtune.loops import PositionLoop
from pidtune.output.job_values import engineering
from pidtune.output.table import margins_text
from pidtune.quantities import units
from pidtune.simulation.current_response import CurrentLoop, current_loops
from pidtune.simulation.metrics import METRICS

_VRMS_PER_KRPM = 1000 * units.RPM / math.sqrt(2)  # Vrms/krpm in one peak volt per rad/s.


def implied_values(tables: Mapping[str, Any]) -> dict[str, str]:
    """Return Kt, the top speed and other derived values as text, keyed by their labels.

    Only the machine's sections are read, since a wrong constant often makes the rest of the job invalid.

    Raises:
        InputError: If `[motor]` and `[drive]` are incomplete.
    """
    motor, drive = motor_and_drive(tables)
    load = Load()
    with suppress(InputError):  # The window's form reports any error in [load].
        load = load_alone(tables, motor)
    plant = capability(machine_of(motor, load), drive)
    kt, top_speed = plant.motor.torque_constant, plant.fastest(drive.speed_cap)
    values = {
        "Kt": f"{kt:.3g} Nm/Apk, {kt * math.sqrt(2):.3g} Nm/Arms",
        "Top speed": units.show(top_speed, units.SPEED),
    }
    if not motor.has_winding:
        values["Top speed"] = f"under {values['Top speed']}"
    if plant.is_speed_unbounded:
        values["Top speed"] = f"over {values['Top speed']}"
    elif top_speed:
        values["Time to half speed"] = METRICS["rise_time"].show(plant.acceleration_time(top_speed / 2))
    if load.inertia:
        values["Load at the motor"] = f"{load.inertia_at_motor / motor.inertia:.3g} times the rotor's inertia"
    if load.reach:
        values["Top speed"] += f", {top_speed * load.reach / load.ratio:.3g} m/s"
    if load.stiffness:
        hertz = (each / units.HERTZ for each in (plant.motor.resonance, plant.motor.antiresonance))
        values["Resonance"] = "{:.4g} Hz, antiresonance {:.4g} Hz".format(*hertz)
    return values


def motor_in_other_forms(tables: Mapping[str, Any]) -> dict[str, str]:
    """Return the motor's constants in every form that a job accepts, keyed by path. Placeholders are left out.

    Raises:
        InputError: If `[motor]` does not give the constants.
    """
    of_no_account = {"motor.inertia": 1.0, "drive.dc_voltage": 24.0, "drive.max_current": 1.0}
    tables = copy.deepcopy(dict(tables))
    set_values(tables, {path: value for path, value in of_no_account.items() if get_value(tables, path) is None})
    motor = motor_and_drive(tables)[0]
    # Every form except Kv is proportional to its dq value.
    per_unit = {name: convert(1.0, motor.pole_pairs) for name, convert in FLUX_FROM.items()}
    forms = {
        "kt": f"{motor.flux / per_unit['kt']:.3g} Nm/Apk",
        "kv": f"{per_unit['kv'] / motor.flux / units.RPM:.4g} rpm/V",
        **{name: f"{motor.flux / per_unit[name] * _VRMS_PER_KRPM:.3g} Vrms/krpm" for name in ("ke_ll", "ke_phase")},
    }
    if not motor.lacks("pole-pairs"):
        forms["poles"] = f"{2 * motor.pole_pairs}"
        forms["flux_power_invariant"] = engineering(motor.flux / per_unit["flux_power_invariant"], units.FLUX)
    for name, others in OTHER_FORMS.items() if motor.has_winding else ():
        for other, convert in others.items():
            if motor.ld == motor.lq or not other.startswith("inductance"):
                forms[other] = engineering(
                    getattr(motor, name) / convert(1.0), keys_by_path()[f"motor.{other}"].dimension
                )
    return {f"motor.{name}": text for name, text in forms.items()}


def _move_parts(loop: PositionLoop) -> list[str]:
    move = loop.move_values()
    if loop.move.is_step:
        motion = f"a step of {move['move']}" + (f" at up to {move['speed_limit']}" if "speed_limit" in move else "")
    else:
        motion = f"a move of {move['move']} at up to {move['speed']} and {move['acceleration']}"
    parts = [f"with {motion}", f"to a tolerance of ±{move['window']}"]
    if loop.move.jerk_time:
        parts.insert(1, f"rounded over {METRICS['rise_time'].show(loop.move.jerk_time)}")
    return parts


def _step_parts(run: Stimulus) -> list[str]:
    start = f"from rest to {units.show(run.speed, units.SPEED)}"
    parts = [start if run.speed else f"at rest (percentages are of {units.show(run.usual_speed, units.SPEED)})"]
    return parts + ([f"ramped at {units.show(run.ramp, units.ACCELERATION)}"] if run.ramp else [])


def scenario_text(loop: Loop, run: Stimulus) -> str:
    """Describe a scenario in one line."""
    if isinstance(loop, PositionLoop):
        parts, opening = _move_parts(loop), "and a load of"
    else:
        parts, opening = _step_parts(run), "with a brake of" if run.is_brake else "with"
    if run.load_torque:
        until = f" until {run.release_time:g} s" if run.release_time else ""
        parts.append(f"{opening} {loop.show_load(run.load_torque)} from {run.load_time:g} s{until}")
    return f"{run.name}: {run.duration:g} s {', '.join(parts)}"


def with_move_in_load_units(job: Job) -> dict[str, Any]:
    """Return the job's tables for display, with the move's values rounded and in the load's units."""
    tables = job.to_dict()
    if isinstance(loop := resolve(job).loop, PositionLoop):
        tables["position"] |= loop.move_values()
        for table, run in zip(written_scenarios(tables), job.scenarios, strict=True):
            table["speed"] = Unit("rpm", RPM).show(run.speed)
    return tables


def is_of_interest(job: Job) -> bool:
    """Return whether to show the current loop by default: it is tuned or given, or the job is a position job."""
    bandwidth = get_value(job.to_dict(defaults=False), "drive.current_bandwidth")
    return says_tune(bandwidth) or bool(job.position.move or job.drive.current_kp or job.compare.current_kp)


def current_gains_text(loop: CurrentLoop) -> str:
    on_q, on_d = ("Kp = {:.4g} V/A, Ki = {:.5g} V/(A·s)".format(*loop.gains[axis]) for axis in "qd")
    return on_q if on_q == on_d else f"{on_q} on q; {on_d} on d"


def current_margins_text(loop: CurrentLoop) -> str:
    speeds = f"up to {units.show(loop.top_speed, units.SPEED)} of the motor" if loop.top_speed else "at rest"
    if not math.isfinite(loop.max_sensitivity):
        return f"unstable {'at some speed ' if loop.top_speed else ''}{speeds}"
    crossover = loop.bode.gain_crossover / HERTZ
    parts = [f"crossover {crossover:.0f} Hz" if math.isfinite(crossover) else "", margins_text(loop.bode)]
    return ", ".join([*filter(None, parts), f"sensitivity peak {loop.max_sensitivity:.3g} {speeds}"])


def current_step_text(loop: CurrentLoop) -> str:
    """Describe the current loop's step response, or return "" if the loop may be unstable at rest."""
    if not math.isfinite(loop.max_sensitivity):
        return ""
    rise = f"rise time {METRICS['rise_time'].show(loop.rise_time)}, " if math.isfinite(loop.rise_time) else ""
    return f"{rise}{loop.overshoot:.0f}% overshoot"


def current_gains_lines(job: Job) -> list[str]:
    """Return a line with just the gains of the job's current loop, if that loop is shown by default."""
    loops = current_loops(resolve(job))[:1] if is_of_interest(job) else ()
    return [f"{loop.label}: {current_gains_text(loop)}." for loop in loops]


def current_loop_lines(job: Job, *, details: bool = False) -> list[str]:
    """Describe the job's current loop and any existing one, if they are shown by default or `details` is set."""
    parts = (current_gains_text, current_step_text, current_margins_text)
    return [
        f"{loop.label}: {'; '.join(filter(None, (part(loop) for part in parts)))}."
        for loop in (current_loops(resolve(job)) if details or is_of_interest(job) else ())
    ]
