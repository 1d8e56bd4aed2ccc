"""What a job tells of the axis that a recording was made on. The job may be unfinished."""

import copy
import math
from collections.abc import Mapping
from typing import Any

from pidtune.errors import InputError
from pidtune.firmware import FIRMWARES
from pidtune.job import Job
from pidtune.job.completion import motor_and_drive
from pidtune.job.notation import written_load
from pidtune.job.paths import get_value, set_values
from pidtune.job.sections import Motor
from pidtune.job.transcript import Transcript
from pidtune.recordings.column_units import Axis

_MECHANICS = {"motor.inertia": 1.0, "motor.load_inertia": 0, "motor.friction": 0, "motor.coulomb_friction": 0}
# With a current bandwidth, the winding may be left out as well.
_ANY_DRIVE = {"dc_voltage": 1.0, "max_current": 1.0, "current_bandwidth": "1 Hz"}


def _known_parts(tables: Mapping[str, Any]) -> tuple[Motor, float, float]:
    """The motor without its mechanics; and its current and speed at the drive's limits, if those are given."""
    known = copy.deepcopy(dict(tables))
    set_values(known, _MECHANICS)
    try:
        motor, drive = motor_and_drive(known)
    except InputError:
        firmware = str(get_value(known, "drive.firmware"))  # The motor may have that firmware's names.
        known["drive"] = _ANY_DRIVE | ({"firmware": firmware} if firmware in FIRMWARES else {})
        return motor_and_drive(known)[0], math.inf, math.inf
    return motor, drive.max_current, drive.max_voltage / motor.parameters.back_emf_constant


def _counts_per_rev(tables: Mapping[str, Any]) -> int:
    known = copy.deepcopy({name: tables[name] for name in ("motor", "drive", "sensor") if name in tables})
    set_values(known, {"motor.inertia": 1e-3} if get_value(known, "motor.inertia") is None else {})
    try:
        return Job.from_dict(known).sensor.counts_per_rev or 0
    except InputError:
        return 0


def axis_of(tables: Mapping[str, Any]) -> Axis:
    if not tables.get("motor"):
        motor, max_current, top_speed = None, math.inf, math.inf
    else:
        motor, max_current, top_speed = _known_parts(tables)
    load = written_load(Transcript(tables))
    firmware = FIRMWARES.get(str(get_value(tables, "drive.firmware")).strip().lower())
    return Axis(
        torque_constant=motor.parameters.torque_constant if motor else 0.0,
        pole_pairs=motor.pole_pairs if motor and not motor.lacks("pole-pairs") else 0,
        counts_per_rev=_counts_per_rev(tables) if tables.get("sensor") else 0,
        reach=(load.reach or 0.0) / load.ratio,
        max_current=max_current,
        top_speed=top_speed,
        logger=firmware.logger if firmware else None,
    )
