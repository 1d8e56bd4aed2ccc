"""What the user and the job say about a recording and its axis. The job may be incomplete."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pidtune.errors import InputError, message_of, suggestion
from pidtune.firmware import FIRMWARES
from pidtune.job import Job
from pidtune.job.completion import motor_and_drive
from pidtune.job.keys import Period
from pidtune.job.notation import written_load
from pidtune.job.paths import get_value, set_values
from pidtune.job.sections import Motor
from pidtune.job.transcript import Transcript
from pidtune.logs.recordings.column_units import Axis, rated_scale
from pidtune.logs.recordings.log_columns import Choices
from pidtune.messages import Message, flag
from pidtune.quantities.numbers import number_and_unit

_MECHANICS = {"motor.inertia": 1.0, "motor.load_inertia": 0, "motor.friction": 0, "motor.coulomb_friction": 0}
# With a current bandwidth, the winding may be left out as well.
_ANY_DRIVE = {"dc_voltage": 1.0, "max_current": 1.0, "current_bandwidth": "1 Hz"}


def _known_parts(tables: Mapping[str, Any]) -> tuple[Motor, float]:
    """Return the motor without its mechanics, and its top speed at the drive's voltage, or infinity if unknown."""
    known = copy.deepcopy(dict(tables))
    set_values(known, _MECHANICS)
    try:
        motor, drive = motor_and_drive(known)
    except InputError:
        firmware = str(get_value(known, "drive.firmware"))  # The motor's keys may use that firmware's names.
        known["drive"] = _ANY_DRIVE | ({"firmware": firmware} if firmware in FIRMWARES else {})
        return motor_and_drive(known)[0], math.inf
    top_speed = math.inf if drive.field_weakening else drive.max_voltage / motor.parameters.back_emf_constant
    return motor, top_speed


def _counts_per_rev(tables: Mapping[str, Any]) -> int:
    known = copy.deepcopy({name: tables[name] for name in ("motor", "drive", "sensor") if name in tables})
    set_values(known, {"motor.inertia": 1e-3} if get_value(known, "motor.inertia") is None else {})
    try:
        return Job.from_dict(known).sensor.counts_per_rev or 0
    except InputError:
        return 0


def axis_of(tables: Mapping[str, Any]) -> Axis:
    motor, top_speed = _known_parts(tables) if tables.get("motor") else (None, math.inf)
    load = written_load(Transcript(tables))
    firmware = FIRMWARES.get(str(get_value(tables, "drive.firmware")).strip().lower())
    return Axis(
        torque_constant=motor.parameters.torque_constant if motor else 0.0,
        pole_pairs=motor.pole_pairs if motor and not motor.lacks("pole-pairs") else 0,
        counts_per_rev=_counts_per_rev(tables) if tables.get("sensor") else 0,
        reach=(load.reach or 0.0) / load.ratio,
        top_speed=top_speed,
        logger=firmware.logger if firmware else None,
    )


def _rate(given: str | float | None) -> float:
    """Return the sample rate in Hz from a rate or a period, or 0 if neither is given."""
    if given is None or given == "":
        return 0.0
    is_bare = (number_and_unit(given) or (0, "?"))[1] == ""
    try:
        return 1 / Period(most=1e3, least=1e-9).read(f"{given} Hz" if is_bare else str(given))
    except ValueError:
        remedy = 'give the sample rate or the sample period, such as "500 Hz" or "2 ms"'
        raise InputError(Message(flag("rate"), f' "{given}": {remedy}')) from None


def choices_of(
    columns: Mapping[str, str] | None,
    column_units: Mapping[str, str] | None,
    rate: str | float | None,
    roles: Sequence[str],
) -> Choices:
    wanted, given_units = ({k: str(v) for k, v in (each or {}).items() if v} for each in (columns, column_units))
    for role in (*wanted, *given_units):
        if role not in roles:
            raise InputError(f'unknown signal "{role}"; {suggestion(role, roles)}')
    return Choices(wanted, given_units, _rate(rate))


def rated_axis(tables: Mapping[str, Any], rated_torque: str | float | None) -> Axis:
    axis = axis_of(tables)
    try:
        return replace(axis, rated=rated_scale(rated_torque)) if rated_torque else axis
    except ValueError as error:
        raise InputError(Message(flag("rated-torque"), f' "{rated_torque}": ', message_of(error))) from None
