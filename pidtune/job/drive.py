"""Completing the drive: its firmware's preset, its sample rates and its sensor.

Sensor errors that the job does not give take typical values, whose sources are in `docs/machine.md`.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from pidtune.controllers.estimator import pll_damping
from pidtune.controllers.sensor import OPTICAL_ECCENTRICITY
from pidtune.errors import missing, refuse
from pidtune.findings.finding import Finding, note
from pidtune.firmware.speed_mode import in_speed_mode
from pidtune.firmware.values import Hardware, Scaling, Version
from pidtune.job.drive_files import firmware_of, written_firmware
from pidtune.job.keys import says_tune
from pidtune.job.paths import get_value, twins_of
from pidtune.job.sections import Board, Drive, Load, Motor, Position, Sections, Sensor
from pidtune.job.sections.drive import WEAKENING_KEYS
from pidtune.quantities import units

_MOST_MAGNETIC_BITS = 16
_TYPICAL_FLAWS = {
    "magnetic": {
        "noise": math.radians(0.03),
        "eccentricity": math.radians(0.1),
        "eccentricity_twice": math.radians(0.1),
    },
    "optical": {"noise": 0.0, "eccentricity": OPTICAL_ECCENTRICITY, "eccentricity_twice": 0.0},
    "hall": {"hall_error": math.radians(3.0)},
}
FLAWS = ("noise", "eccentricity", "eccentricity_twice", "hall_error")
MAX_SAMPLES_PER_SPEED_SAMPLE = 1000
_HALL_EDGES_PER_POLE_PAIR = 6
_OBSERVER_LAG = 2e-3  # s, the lag of ST's observer.
_OBSERVED_FROM = 0.05  # An assumed fraction of the top speed.
_WEAKENING_VOLTAGE = 0.95  # A fraction of the voltage limit.
_MOST_WEAKENING_STEP = 0.3  # The weakening bandwidth times the sample time.
_MOST_PLL_STEP = 0.8  # kp·Ts; see `least_pll_lag`.


def _kind(written: Sensor) -> str:
    if written.hall:
        return "hall"
    return written.encoder or ("magnetic" if written.bits and written.bits <= _MOST_MAGNETIC_BITS else "optical")


def with_flaws(sensor: Sensor, written: Sensor) -> Sensor:
    """Fill in the noise and angle errors of an otherwise complete `sensor`. `written` is the sensor as written."""
    typical = dict(_TYPICAL_FLAWS[_kind(written)]) if sensor.counts_per_rev else {}
    if sensor.edge_timing:
        typical.pop("noise", None)
    for name in FLAWS:
        if (size := getattr(written, name)) and name not in typical:
            needs = "hall = true" if name == "hall_error" else "an encoder"
            needs += " without edge_timing" if name == "noise" else ""
            refuse(f"sensor.{name}", units.show(size, units.ANGLE), f"this needs {needs}")
    given = {name: getattr(written, name) for name in typical}
    values = {name: typical[name] if size is None else size for name, size in given.items()}
    return sensor.model_copy(update=values | {"noise_seed": written.noise_seed})


def assumed_flaws(sensor: Sensor, written: Sensor) -> Iterator[Finding]:
    """Yield a note if any of the sensor's errors is a typical value rather than a given one."""
    if flaws := {name: size for name in FLAWS if getattr(written, name) is None and (size := getattr(sensor, name))}:
        yield note("typical-sensor-flaws", sensor=_kind(written), flaws=flaws)


def with_preset(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the job's tables, with the firmware's values for the keys that the user left out."""
    tables = {name: dict(table) if isinstance(table, dict) else table for name, table in given.items()}
    if not (preset := written_firmware(given)):
        return tables
    position = table if isinstance(table := given.get("position"), dict) else {}
    preset = in_speed_mode(preset) if position.keys() & {"sample_time", "delay"} else preset
    values = {**preset.law.defaults, **preset.law.fixed}
    if position.get("move"):
        values |= {**preset.law.position_defaults, **preset.law.of_position(position.get("structure"))}
    for path, value in values.items():
        section, name = path.split(".")
        if isinstance(tables.setdefault(section, {}), dict) and not (preset.file and _has_a_twin(given, path)):
            tables[section].setdefault(name, value)
    return tables


def _has_a_twin(tables: Mapping[str, Any], path: str) -> bool:
    section = path.partition(".")[0]
    return any(get_value(tables, twin) is not None for twin in twins_of(path) if twin.startswith(section))


def _sample_times(drive: Drive, written: Mapping[str, Any]) -> tuple[float, float]:
    """Return the periods of the current loop and the speed loop, s, with one a whole multiple of the other.

    A period from a preset is adjusted to suit the user's period, and pidtune's default to suit a drive file's.
    """
    inner, outer = drive.sample_time, drive.speed_sample_time
    if "speed_sample_time" not in drive.model_fields_set:
        return inner, inner
    ratio = max(1, round(outer / inner))
    if ratio > MAX_SAMPLES_PER_SPEED_SAMPLE:
        reason = f"this is over the limit of {MAX_SAMPLES_PER_SPEED_SAMPLE} times sample_time, {inner:g} s"
        refuse("drive.speed_sample_time", outer, reason)
    if math.isclose(outer, ratio * inner, rel_tol=1e-4):
        return inner, outer
    is_described = bool((firmware := firmware_of(drive)) and firmware.file)
    if "speed_sample_time" not in written and ("sample_time" in written or not is_described):
        return inner, ratio * inner
    if drive.firmware and "sample_time" not in written:
        return outer / ratio, outer
    reason = f"this must be a whole multiple of sample_time, {inner:g} s: the nearest is {ratio * inner:.6g}"
    refuse("drive.speed_sample_time", written["speed_sample_time"], reason)


def version_of(drive: Drive) -> Version:
    """Return the firmware's version, which is empty if the job does not give it."""
    if not drive.firmware_version:
        return ()
    if not (firmware := firmware_of(drive)):
        refuse("drive.firmware_version", drive.firmware_version, "a version needs a firmware: set drive.firmware")
    try:
        return firmware.version_of(drive.firmware_version)
    except ValueError as error:
        refuse("drive.firmware_version", drive.firmware_version, str(error))


def _scaling(motor: Motor, drive: Drive, board: Board, load: Load, position: Position) -> Scaling:
    scaling = Scaling(
        torque_constant=motor.parameters.torque_constant,
        pole_pairs=motor.pole_pairs,
        inertia=motor.parameters.inertia + load.inertia_at_motor,
        rotor_inertia=motor.inertia,
        gear_ratio=load.ratio,
        reach=load.reach,
        current_period=drive.sample_time,
        speed_period=drive.speed_sample_time,
        position_period=position.sample_time or drive.speed_sample_time,
        board=tuple((board.model_extra or {}).items()),
    )
    return scaling if drive.inertia_ratio is None else scaling.with_inertia_ratio(drive.inertia_ratio / 100)


def hardware_of(motor: Motor, drive: Drive, sensor: Sensor, board: Board, rest: Sections | None = None) -> Hardware:
    """Return the plain values that a firmware's module takes. Without the `rest` of the job, there is no `[load]`."""
    load, position = (rest.load, rest.position) if rest else (Load(), Position())
    return Hardware(
        motor=motor.parameters,
        has_winding=motor.has_winding,
        torque_constant=None,
        saved=dict(rest.saved.settings or ()) if rest else {},
        max_current=drive.max_current,
        dc_voltage=drive.dc_voltage,
        loop=drive.loop,
        sample_time=drive.sample_time,
        speed_sample_time=drive.speed_sample_time,
        estimator_damping=drive.estimator_damping,
        sensor=sensor.kind,
        has_halls=bool(sensor.hall),
        counts_per_rev=sensor.counts_per_rev,
        board=dict(board),
        version=version_of(drive),
        scaling=_scaling(motor, drive, board, load, position),
    )


def _derived_by_firmware(section: str, hardware: Hardware, drive: Drive, written: Any) -> dict[str, Any]:
    """Return the preset's derived values for the keys of a section that the user left out."""
    derived = firmware.law.derived(hardware) if (firmware := firmware_of(drive)) else {}
    names = {path.removeprefix(f"{section}."): value for path, value in derived.items() if path.startswith(section)}
    return {name: value for name, value in names.items() if name not in written}


def _check_loop(drive: Drive, sensor: Sensor) -> None:
    if not (firmware := firmware_of(drive)):
        return
    if drive.loop not in firmware.law.loops:
        refuse("drive.loop", drive.loop, f"{drive.firmware} has no such loop: use {' or '.join(firmware.law.loops)}")
    if sensor.sensorless and not firmware.law.runs_sensorless:
        refuse("sensor.sensorless", True, f"{drive.firmware} needs a position sensor")


def _check_has_current_loop(drive: Drive, motor: Motor, name: str, written: Mapping[str, Any]) -> None:
    if drive.loop != "foc":
        refuse(f"drive.{name}", written[name], 'this needs loop = "foc"')
    if not motor.has_winding:
        refuse(f"drive.{name}", written[name], "this needs the motor's resistance and inductance")


def _with_current_gains(drive: Drive, motor: Motor, written: Mapping[str, Any]) -> Drive:
    """Check any given current gains, and set the current bandwidth to Kp/Lq from them."""
    asks = [name for name in ("current_kp", "current_ki") if name in written]
    asks += ["current_bandwidth"] * says_tune(written.get("current_bandwidth"))
    if asks:
        _check_has_current_loop(drive, motor, asks[0], written)
    if not drive.current_kp and not drive.current_ki:
        return drive
    if not drive.current_kp or not drive.current_ki:
        refuse(f"drive.current_k{'i' if drive.current_kp else 'p'}", None, missing("give both gains of the current PI"))
    bandwidth = drive.current_kp / motor.parameters.lq
    if "current_bandwidth" in written and not math.isclose(drive.current_bandwidth, bandwidth, rel_tol=0.01):
        reason = f"current_kp makes this {units.show(bandwidth, units.BANDWIDTH)}: remove one"
        refuse("drive.current_bandwidth", written["current_bandwidth"], reason)
    return drive.model_copy(update={"current_bandwidth": bandwidth})


def _with_weakening(drive: Drive, motor: Motor, written: Mapping[str, Any]) -> Drive:
    """Check and complete MTPA and field weakening. Field weakening removes a firmware's speed cap."""
    for name in ["mtpa"] * drive.has_mtpa + ["field_weakening"] * bool(drive.field_weakening):
        _check_has_current_loop(drive, motor, name, written)
    if not drive.field_weakening:
        for name in (name for name in WEAKENING_KEYS if name in written):
            refuse(f"drive.{name}", written[name], "this needs field_weakening = true")
        return drive
    if (drive.weakening_bandwidth or 0.0) * drive.sample_time > _MOST_WEAKENING_STEP:
        most = units.show(_MOST_WEAKENING_STEP / drive.sample_time, units.BANDWIDTH)
        refuse("drive.weakening_bandwidth", written["weakening_bandwidth"], f"this can be {most} at most")
    values = {"weakening_voltage": drive.weakening_voltage or _WEAKENING_VOLTAGE}
    return drive.model_copy(update=values if "speed_cap" in written else values | {"speed_cap": None})


def _with_estimator(drive: Drive, written: Mapping[str, Any]) -> Drive:
    if "estimator_damping" in written and "estimator_kp" not in written:
        drive = drive.model_copy(update={"estimator_kp": None})
    elif drive.estimator_kp and drive.speed_filter != "tune":
        damping = pll_damping(drive.estimator_damping, drive.estimator_kp, drive.fixed_speed_filter)
        drive = drive.model_copy(update={"estimator_damping": float(damping)})
    if (
        drive.estimator_kp
        and drive.speed_estimator == "pll"
        and drive.estimator_kp * drive.sample_time > _MOST_PLL_STEP
    ):
        refuse(
            "drive.estimator_kp", drive.estimator_kp, f"this can be {_MOST_PLL_STEP / drive.sample_time:.3g} at most"
        )
    if drive.fixed_speed_filter < drive.least_speed_filter:
        reason = f"a pll estimator needs a lag of {drive.least_speed_filter:.3g} s or more at this sample_time"
        refuse("drive.speed_filter", written.get("speed_filter", drive.speed_filter), reason)
    return drive


def complete_drive(
    drive: Drive, sensor: Sensor, motor: Motor, board: Board, tables: Mapping[str, Any]
) -> tuple[Drive, Sensor]:
    """Return the drive and its sensor with their derived defaults. `tables` is the job as it was written."""
    written, sensor = tables["drive"], with_flaws(_complete_sensor(sensor, motor.pole_pairs), sensor)
    _check_loop(drive, sensor)
    inner, outer = _sample_times(drive, written)
    values = {"sample_time": inner, "speed_sample_time": outer}
    if "current_bandwidth" not in drive.model_fields_set or says_tune(drive.current_bandwidth):
        values["current_bandwidth"] = units.HERTZ / inner / 20
    if sensor.sensorless and "speed_filter" not in drive.model_fields_set:
        values["speed_filter"] = _OBSERVER_LAG
    drive = drive.model_copy(update=values)

    hardware = hardware_of(motor, drive, sensor, board)
    drive = drive.model_copy(update=_derived_by_firmware("drive", hardware, drive, written))
    drive = _with_weakening(_with_current_gains(drive, motor, written), motor, written)
    if drive.voltage_limit:
        use = drive.voltage_use * min(drive.voltage_limit / drive.max_voltage, 1)
        drive = drive.model_copy(update={"voltage_use": use, "voltage_limit": None})
    of_sensor = _derived_by_firmware("sensor", hardware, drive, tables.get("sensor", {}))
    if sensor.sensorless and sensor.min_speed is None:
        rpm = _OBSERVED_FROM * drive.max_voltage / motor.parameters.back_emf_constant / units.RPM
        of_sensor["min_speed"] = float(f"{rpm:.2g}") * units.RPM
    return _with_estimator(drive, written), sensor.model_copy(update=of_sensor)


def _complete_sensor(sensor: Sensor, pole_pairs: int) -> Sensor:
    """Return the sensor with its counts per revolution filled in, however they were given."""
    amounts = {
        "counts_per_rev": sensor.counts_per_rev,
        "bits": 2**sensor.bits if sensor.bits else None,
        "hall": _HALL_EDGES_PER_POLE_PAIR * pole_pairs if sensor.hall else None,
    }
    counts = {name: amount for name, amount in amounts.items() if amount}
    if sensor.min_speed and not sensor.sensorless:
        refuse("sensor.min_speed", units.show(sensor.min_speed, units.SPEED), "this needs sensorless = true")
    if not counts:
        return Sensor().model_copy(update={"sensorless": sensor.sensorless or None, "min_speed": sensor.min_speed})
    (first_name, first), *others = counts.items()
    if sensor.sensorless:
        refuse("sensor.sensorless", True, f"{first_name} is given too: remove one")
    for name, amount in others:
        if amount != first:
            reason = f"this means {amount} counts per revolution, but {first_name} means {first}: remove one"
            refuse(f"sensor.{name}", getattr(sensor, name), reason)
    edge_timing = bool(sensor.hall) if sensor.edge_timing is None else sensor.edge_timing
    if sensor.edge_average and not edge_timing:
        refuse("sensor.edge_average", sensor.edge_average, "this needs edge_timing = true")
    counted = Sensor(counts_per_rev=first, hall=bool(sensor.hall), edge_timing=edge_timing)
    return counted.model_copy(update={"edge_average": sensor.edge_average})


def job_hardware(sections: Sections) -> Hardware:
    return hardware_of(sections.motor, sections.drive, sections.sensor, sections.board, sections)
