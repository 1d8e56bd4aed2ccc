"""Conversion of identified values to a job's keys."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pidtune.analysis.loop import mean_over
from pidtune.analysis.measured import CURRENT_LOOP, ESTIMATOR
from pidtune.design import Design
from pidtune.design.parts import Drive
from pidtune.errors import InputError
from pidtune.files import PathLike, write_atomically
from pidtune.job import Job, resolve
from pidtune.job.completion import load_alone, motor_and_drive
from pidtune.job.measured import as_points
from pidtune.job.notation import written_load
from pidtune.job.paths import get_value, set_values
from pidtune.job.sections import Load, Motor
from pidtune.job.transcript import Transcript
from pidtune.logs.axis import axis_of
from pidtune.logs.identification.estimates import Identification
from pidtune.logs.recordings.response import DOUBTFUL_COHERENCE, Response, csv_lines

_LEAST_TOLERANCE = 0.1  # The least tolerance on the stiffness, which changes with temperature and the load's position.
_LEAST_DAMPING_RATIO = 0.002
_SAME_LAG = 0.8
_BEFORE_THE_CURRENT = ("sensor", "estimator", "speed_pid", "command_filter")


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def _known_mechanics(tables: Mapping[str, Any]) -> tuple[Motor | None, Load]:
    """Return the job's motor and load. The motor is None if its inertia is not given."""
    try:
        motor, _ = motor_and_drive(tables)
        return motor, load_alone(tables, motor)
    except InputError:
        return None, written_load(Transcript(tables))


def known_rotor_inertia(tables: Mapping[str, Any]) -> float:
    """Return the rotor's inertia in kg·m², or 0 if the job gives none or only estimates it."""
    motor = _known_mechanics(tables)[0]
    return motor.inertia if motor and "inertia" not in (motor.estimated or ()) else 0.0


def _rigid_with_the_rotor(inertia: float, motor: Motor | None, tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys for an inertia that is rigidly coupled to the rotor.

    A known rotor keeps its inertia and the rest becomes load, since the warnings about a heavy load depend on that
    split.
    """
    if motor and inertia > motor.inertia:
        # Left as an estimate, the rotor's inertia would widen the tolerance on a total that has been measured.
        rotor = {"motor.inertia": _rounded(motor.inertia)} if "inertia" in (motor.estimated or ()) else {}
        return rotor | {"motor.load_inertia": _rounded(inertia - motor.inertia)}
    has_load = any(get_value(tables, f"motor.{name}") is not None for name in ("load_inertia", "load_shape"))
    return {"motor.inertia": _rounded(inertia)} | ({"motor.load_inertia": 0} if has_load else {})


def _beyond_the_rotor(inertia: float, load: Load) -> dict[str, Any]:
    return {"load.inertia": _rounded(inertia * load.ratio**2), "load.mass": None}


def inertia_values(total: float, tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys that give a job this total inertia, in kg·m² at the motor, without counting `[load]` twice."""
    motor, load = _known_mechanics(tables)
    if load.inertia_at_motor and motor and total > motor.parameters.inertia:
        own = _rigid_with_the_rotor(motor.parameters.inertia, motor, tables) if motor.estimated else {}
        return own | _beyond_the_rotor(total - motor.parameters.inertia, load)
    if total <= load.inertia_at_motor:
        raise InputError(
            f"the log shows {total:.3g} kg m^2 in all, less than [load] alone has at the motor: check [load]"
        )
    return _rigid_with_the_rotor(total - load.inertia_at_motor, motor, tables)


def split_inertia_values(at_the_motor: float, beyond: float, tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys for the inertias on the two sides of a shaft, both in kg·m² at the motor."""
    motor, load = _known_mechanics(tables)
    return _rigid_with_the_rotor(at_the_motor, motor, tables) | _beyond_the_rotor(beyond, load)


def _elastic_load(found: Identification, tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys for an elastic load. The two frequencies split the inertia, whatever split the job had."""
    assert found.resonance_hz and found.antiresonance_hz
    total, resonance = found.inertia.value, found.resonance_hz
    at_the_motor = total * (found.antiresonance_hz.value / resonance.value) ** 2
    margin = max(_LEAST_TOLERANCE, (resonance.high / resonance.value) ** 2 - 1)
    values = split_inertia_values(at_the_motor, total - at_the_motor, tables) | {
        "load.resonance": f"{resonance.value:.4g} Hz",
        "load.antiresonance": None,
        "tolerance.stiffness": [_rounded(1 / (1 + margin), 3), _rounded(1 + margin, 3)],
    }
    if found.damping_ratio:  # Otherwise the job's damping ratio stands, or else the default.
        values["load.damping_ratio"] = _rounded(max(found.damping_ratio.value, _LEAST_DAMPING_RATIO), 2)
    return values


def _frictions(found: Identification, tables: Mapping[str, Any]) -> dict[str, Any]:
    if written_load(Transcript(tables)).fan_torque:  # The fitted friction includes the fan's torque.
        return {}
    estimates = {name: getattr(found, name) for name in ("friction", "coulomb_friction", "breakaway_friction")}
    if not found.coulomb_friction:  # The job's Coulomb friction might then exceed the breakaway friction.
        del estimates["breakaway_friction"]
    values: dict[str, Any] = {f"motor.{name}": _rounded(each.value) for name, each in estimates.items() if each}
    motor = _known_mechanics(tables)[0]
    if motor and 0 < (motor.breakaway_friction or 0) < values.get("motor.coulomb_friction", 0):
        return {"motor.breakaway_friction": None, "motor.breakaway_speed": None} | values
    return values


def _mechanics(found: Identification, tables: Mapping[str, Any]) -> dict[str, Any]:
    inertias = _elastic_load(found, tables) if found.resonance_hz else inertia_values(found.inertia.value, tables)
    return inertias | _frictions(found, tables)


def current_loop_lag(design: Design) -> float:
    """Return the lag from the command to the current, s."""
    lags = design.chain.lags(design.usual_speeds[0])
    return sum(lag for name, lag in lags.items() if name not in _BEFORE_THE_CURRENT)


def _held_samples(found: Identification, drive: Drive) -> int:
    """Return the number of current-loop samples for which a logged reference was held, unseen by the log."""
    step = found.response.sample_time if found.response else float(np.median(np.diff(found.time)))
    return drive.samples_per_speed_sample if step > 0.9 * drive.speed_sample_time else 1


def holding_lag(found: Identification, drive: Drive) -> float:
    """Return the lag that holding the reference between logged samples adds, s."""
    return (_held_samples(found, drive) - 1) * drive.sample_time / 2


def _lags(found: Identification, job: Job) -> dict[str, Any]:
    """Return the keys for the identified lag.

    The lag is adopted only if it exceeds the job's, since the logged speed may be less filtered than the loop's
    feedback.
    """
    values: dict[str, Any] = {}
    own, before = job.drive.speed_filter, 0.0
    if found.is_from_reference:
        before = current_loop_lag(resolve(job)) + holding_lag(found, resolve(job).drive)
    lag = found.speed_lag.value - before
    if own != "tune" and found.speed_lag.low - before > own:
        values["drive.speed_filter"] = own = _rounded(lag, 3)
    if found.response:
        includes = [CURRENT_LOOP] * (found.response.reference_lag is not None and job.drive.loop != "voltage")
        if own != "tune" and own and lag >= _SAME_LAG * own:
            includes.append(ESTIMATOR)
        values["measured.includes"] = includes or None
    return values


def _response_of(found: Identification, job: Job | None) -> Response:
    """Return the response's points that are not mostly noise.

    The speed loop's zero-order hold is divided out, since the job's model of the loop already includes it.
    """
    assert found.response
    frequency, value = found.response.frequency, found.response.measured
    if job and found.response.reference_lag is not None:
        value = value / mean_over(
            _held_samples(found, resolve(job).drive), np.exp(-1j * frequency * job.drive.sample_time)
        )
    return Response(frequency, value, found.response.coherence).where(found.response.coherence >= DOUBTFUL_COHERENCE)


def _changed_job(tables: Mapping[str, Any], values: Mapping[str, Any]) -> Job | None:
    changed = copy.deepcopy({name: table for name, table in tables.items() if name != "measured"})
    set_values(changed, values)
    try:
        return Job.from_dict(changed)
    except InputError:
        return None


def identified_values(
    found: Identification, tables: Mapping[str, Any], response_file: PathLike | None = None
) -> dict[str, Any]:
    """Return the keys to change in a job with these tables. A value of None removes its key.

    A frequency response is written to `response_file`. If no file is given, the response goes into the job itself.
    """
    if found.is_linear:
        raise InputError("this axis moves in a line: give the job load.radius or load.lead, and fit again")
    values = _mechanics(found, tables)
    job = _changed_job(tables, values)
    if found.response:
        response, torque_constant = _response_of(found, job), axis_of(tables).torque_constant
        if response_file:
            write_atomically(response_file, csv_lines(response, torque_constant))
            values["measured.file"] = str(Path(response_file).resolve())
        else:
            values["measured.points"] = as_points(
                response.coherent.frequency, response.coherent.value * torque_constant
            )
        values["measured.includes"] = [CURRENT_LOOP] if found.response.reference_lag is not None else None
    return values | (_lags(found, job) if job else {})


def changed_keys(values: Mapping[str, Any]) -> str:
    return ", ".join(path for path, value in values.items() if value is not None)
