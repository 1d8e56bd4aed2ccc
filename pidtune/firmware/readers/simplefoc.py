"""The reader of SimpleFOC sketches."""

import math
import re

from pidtune.constants import TURN
from pidtune.errors import InputError
from pidtune.firmware.readers.c_source import ARGUMENT, CLASS, REPEATED, UNDER_AN_IF, sketch_settings
from pidtune.firmware.readers.reading import Reader, Reading, SavedSettings
from pidtune.firmware.simplefoc import KV_FOR_EITHER, OLD_KV_FACTOR, STOCK_VELOCITY_LIMIT, has_old_kv

_OF_A_MOTOR = re.compile(
    r"(\w+)\.(?:(?:(?:PID|LPF)_(?:velocity|current_[dq])|P_angle)\.\w+|torque_controller|phase_resistance)"
)
_CONSTRUCTOR = ("pole_pairs", "phase_resistance", "KV_rating", "phase_inductance", "axis_inductance.d")
_SETTERS = {
    "updateCurrentLimit": "current_limit",
    "updateVoltageLimit": "voltage_limit",
    "updateVelocityLimit": "velocity_limit",
    "updateTorqueControlType": "torque_controller",
    "updateMotionControlType": "controller",
}
_NEW_IN_2_4 = ("axis_inductance.q", "axis_inductance.d", "tuneCurrentController", *_SETTERS)
_WORDS_NEW_IN_2_4 = {"torque_controller": "estimated_current", "controller": "angle_nocascade"}
_NUMBERS = r"(PID|LPF)_(velocity|current_[dq])\.\w+|(current|voltage|velocity)_limit|voltage_sensor_align|KV_rating"
_NUMBERS += r"|phase_(resistance|inductance)|axis_inductance\.[dq]|motion_downsample|(P|LPF)_angle\.\w+"
_LOOPS = {"voltage": "voltage", "foc_current": "foc", "dc_current": "foc", "estimated_current": "estimated-current"}
_WORDS = {
    "torque_controller": tuple(_LOOPS),
    "controller": ("velocity", "torque", "angle", "angle_nocascade", "velocity_openloop", "angle_openloop", "custom"),
    "foc_modulation": ("SinePWM", "SpaceVectorPWM", "Trapezoid_120", "Trapezoid_150"),
}
_DEFAULTED = {
    "current_limit": "drive.max_current",
    "voltage_limit": "drive.voltage_limit",
    "LPF_velocity.Tf": "drive.speed_filter",
}
_BITS = {"AS5600": 12, "AS5147": 14, "AS5047": 14, "AS5048": 14, "MA730": 14, "MT6701": 14}
_STRUCTURES = {"angle": "cascade", "angle_nocascade": "parallel"}
_SPEED_GAINS = {"kp": ("PID_velocity.P", 0.5), "ki": ("PID_velocity.I", 10.0), "kd": ("PID_velocity.D", 0.0)}
_POSITION_GAINS = {
    "position_kp": ("P_angle.P", 20.0),
    "position_ki": ("P_angle.I", 0.0),
    "position_kd": ("P_angle.D", 0.0),
}
_KV_IS_ASSIGNED = "(KV_rating is assigned)"  # As opposed to being passed to the constructor.
_ASSUMED_PERIOD = 1e-4  # s


def _motors(settings: SavedSettings) -> list[str]:
    declared = [
        name.partition(".")[0] for name, kind in settings.items() if CLASS in name and str(kind).endswith("Motor")
    ]
    return declared or list(dict.fromkeys(found[1] for name in settings if (found := _OF_A_MOTOR.fullmatch(name))))


def _parse(text: str) -> SavedSettings | None:
    settings = sketch_settings(text.replace(KV_FOR_EITHER, ""))  # That line of an export leaves the Kv as it is.
    return settings if _motors(settings) else None


def _linked(drive: Reading, link: str, field: str, kinds: str = "") -> str:
    """Return the object that the motor is linked to, or else the first object that has such a field."""
    owners = (
        name.partition(".")[0]
        for name, value in drive.settings.items()
        if name.endswith(f".{field}") and re.search(kinds, str(value))
    )
    linked = drive.settings.get(link)
    return str(linked if linked not in (None, UNDER_AN_IF) else next(owners, ""))


def _fields(drive: Reading, motors: list[str], chosen: str) -> dict[str, str]:
    """Return the bare name of each of the chosen motor's settings.

    A motor that is set up through a reference or an array has other names too.
    """
    owners = dict.fromkeys(found[1] for name in drive.settings if (found := _OF_A_MOTOR.fullmatch(name)))
    aliases = [owner for owner in owners if owner not in motors]
    if aliases and len(motors) > 1:
        drive.remarks.append(f"What the sketch sets through {', '.join(aliases)} was taken to be for every motor.")
    fields = {f"{chosen}.{ARGUMENT.format(number)}": field for number, field in enumerate(_CONSTRUCTOR)}
    for name in drive.settings:
        owner, _, field = name.partition(".")
        if owner in (*aliases, chosen) and name not in fields:
            fields[name] = field
    return fields


def _choose_motor(drive: Reading) -> set[str]:
    """Give one motor's fields their bare names. Return the fields that the files set to an unknown value."""
    motors, index = _motors(drive.settings), drive.known("board.axis") or 0
    if index >= len(motors):
        raise InputError(f"board.axis = {index}: the sketch has only one motor")
    if len(motors) > 1:
        drive.remarks.append(
            f"The sketch has several motors, and this job is for {motors[index]}. Choose with board.axis = 0 or 1."
        )
    kind = drive.settings.get(f"{motors[index]}.{CLASS}", "")
    if "Stepper" in kind:
        raise InputError("this sketch is for a stepper motor, which has two phases and is not modelled")
    drive.is_whole, unsettled, repeated = bool(kind), set(), str(drive.settings.get(REPEATED)).split()
    for name, given_as in _fields(drive, motors, motors[index]).items():
        value, field = drive.settings.get(name, "NOT_SET"), _SETTERS.get(given_as, given_as)
        is_read = field in _WORDS or re.fullmatch(f"{_NUMBERS}|pole_pairs", field)
        if value in ("NOT_SET", ""):
            continue
        if is_read and (value not in _WORDS[field] if field in _WORDS else isinstance(value, str)):
            drive.remarks.append(f"The files do not determine {field}, so it was left out: {str(value)[:40]}.")
            unsettled.add(field)
            continue
        for each in (given_as, field):
            drive.settings[each], drive.files[each] = value, drive.files[name]
        if field == "KV_rating":
            drive.settings[_KV_IS_ASSIGNED] = name.endswith(field)
        if is_read and name in repeated:
            drive.remarks.append(f"{field} is set more than once. It was taken as {value}.")
    for field in unsettled:
        drive.settings.pop(field, None)
    return unsettled


def _or_default(drive: Reading, key: str, name: str, default: float) -> None:
    value = drive.number(name)
    drive.give(key, default if value is None else value, name)


def _loop(drive: Reading, unsettled: set[str]) -> str:
    mode, names = drive.settings.get("torque_controller", "voltage"), ("torque_controller", "phase_resistance")
    newer = [name for name in _NEW_IN_2_4 if name in drive.settings]
    if newer := newer or [name for name, word in _WORDS_NEW_IN_2_4.items() if drive.settings.get(name) == word]:
        drive.give("drive.firmware_version", "2.4", *newer)
    is_either = mode == "voltage" and ("phase_resistance" in drive.settings or "phase_resistance" in unsettled)
    if is_either and not drive.known("version"):
        doubt = "with a phase_resistance, the gains are in amps on 2.3 but in volts on 2.4: import with your version"
        drive.give("drive.firmware_version", "2.3", *names, doubt=doubt)
    elif not drive.known("version"):
        drive.remarks.append("A sketch does not show the library's version. Give it as drive.firmware_version.")
    drive.rests_on += ["drive.firmware_version"] * is_either
    loop = "estimated-current" if is_either and drive.known("version") < (2, 4) else _LOOPS[mode]
    drive.give(
        "drive.loop", loop, *names[: 1 + is_either], doubt="the files do not determine it" * (names[0] in unsettled)
    )
    if mode == "dc_current":
        drive.remarks.append("dc_current is not modelled. The job has foc_current, which the export switches to.")
    return loop


def _motion_control(drive: Reading, unsettled: set[str]) -> None:
    mode = drive.settings.get("controller")
    drive.choose_loop(mode and mode in _STRUCTURES, "controller")
    if mode and mode not in (_STRUCTURES if drive.controls_position else ["velocity"]):
        exported = "angle" if drive.controls_position else "velocity"
        drive.remarks.append(f"The sketch runs {mode} control. The export switches it to {exported}.")
    if not drive.controls_position:
        return
    if mode in _STRUCTURES:
        drive.give("position.structure", _STRUCTURES[mode], "controller")
    if drive.known("position.structure") != "parallel" and "velocity_limit" not in unsettled:
        drive.give_motion(
            "speed_limit", (drive.positive("velocity_limit") or STOCK_VELOCITY_LIMIT) / TURN, "velocity_limit"
        )
    for name in ("LPF_angle.Tf", "P_angle.output_ramp"):
        if drive.positive(name):
            drive.remarks.append(f"{name} is not simulated, and the export turns it off.")


def _todays_gains(drive: Reading) -> dict[str, tuple[str, float]]:
    """Return the name and the default of each existing gain, by its key of `[compare]`."""
    if not drive.controls_position:
        return _SPEED_GAINS
    is_parallel = drive.settings.get("controller") == "angle_nocascade"
    if is_parallel != (drive.known("position.structure") == "parallel"):
        drive.remarks.append(
            "The existing gains are for a different structure than the job's, so they are not compared."
        )
        return {}
    if is_parallel:
        return _POSITION_GAINS
    if others := [name for name in ("P_angle.I", "P_angle.D") if drive.positive(name)]:
        drive.give("compare.name", f"Existing, without {' and '.join(others)}", *others)
        drive.remarks.append(
            "A cascade's outer loop is simulated with a P term only. The existing gains are shown without "
            f"{' and '.join(others)}, which the export sets to 0."
        )
    return _SPEED_GAINS | {"position_kp": _POSITION_GAINS["position_kp"]}


def _motor(drive: Reading) -> None:
    drive.take("motor.pole_pairs", "pole_pairs")
    drive.take("motor.resistance", "phase_resistance")
    rating = drive.take("motor.kv", "KV_rating", unit="rpm/V")
    if rating and drive.settings[_KV_IS_ASSIGNED] and has_old_kv(drive.known("version")):
        doubt = f"2.3.0 to 2.3.2 need {OLD_KV_FACTOR:.4g} times the Kv in that field: check this against the datasheet"
        drive.give("motor.kv", rating / OLD_KV_FACTOR, "KV_rating", unit="rpm/V", doubt=doubt)
    quadrature = drive.first("axis_inductance.q", "phase_inductance")
    if drive.take("motor.lq", quadrature):
        drive.take("motor.ld", drive.first("axis_inductance.d", quadrature))


def _supply(drive: Reading, loop: str) -> None:
    driver = _linked(drive, "linkDriver", "voltage_power_supply")
    supply, rail = (f"{driver}.{name}" for name in ("voltage_power_supply", "voltage_limit"))
    if not isinstance(drive.settings.get(supply), str):
        drive.take("drive.dc_voltage", supply)
    modulation = drive.settings.get("foc_modulation", "SinePWM")
    if modulation not in ("SinePWM", "SpaceVectorPWM"):
        raise InputError(f"foc_modulation is {modulation}: only SinePWM and SpaceVectorPWM are modelled")
    drive.give("drive.modulation", "sine" if modulation == "SinePWM" else "space-vector", "foc_modulation")
    limits = {"voltage_limit": drive.positive("voltage_limit") or 12.0}
    if isinstance(volts := drive.settings.get(rail), int | float) and volts > 0:
        limits[rail] = volts / (2 if modulation == "SinePWM" else math.sqrt(3))
    lowest = min(limits, key=limits.__getitem__)
    drive.give("drive.voltage_limit", limits[lowest], lowest)
    if loop == "voltage":
        drive.take("drive.max_current", "current_limit")
    else:
        _or_default(drive, "drive.max_current", "current_limit", 2.0)


def _sensor(drive: Reading) -> None:
    sensor = _linked(drive, "linkSensor", CLASS, "Sensor|Encoder")
    declaration = f"{sensor}.{CLASS}"
    kind, first, second, third = (
        drive.settings.get(f"{sensor}.{name}") for name in (CLASS, *map(ARGUMENT.format, range(3)))
    )
    chip = next((bits for name, bits in _BITS.items() if name in f"{kind} {first}"), None)
    lines = first if kind == "STM32HWEncoder" else third if kind in ("Encoder", "ESP32HWEncoder") else None
    if kind == "HallSensor":
        drive.give("sensor.hall", True, declaration)
    elif isinstance(lines, int | float):
        drive.give(
            "sensor.counts_per_rev",
            float(lines if drive.settings.get(f"{sensor}.quadrature") == "OFF" else 4 * lines),
            declaration,
        )
    elif chip or (kind in ("MagneticSensorSPI", "MagneticSensorI2C") and second in range(8, 33)):
        drive.give("sensor.bits", chip or second, declaration)
    elif drive.known("sensor") == "ideal":
        drive.remarks.append("The sketch does not show the sensor's resolution. Give it in [sensor].")


def _timing(drive: Reading, loop: str) -> None:
    period = drive.known("drive.sample_time")
    if not period:
        drive.remarks.append("A sketch does not show its loop's rate. Time loop(), and give it as drive.sample_time.")
    if skipped := drive.positive("motion_downsample"):
        drive.give("drive.motion_downsample", skipped, "motion_downsample")  # It stays true at any rate.
    else:
        drive.clear("drive.speed_sample_time", "motion_downsample")
    _or_default(drive, "drive.speed_filter", "LPF_velocity.Tf", 5e-3)
    if loop != "voltage" and (lag := drive.number("LPF_current_q.Tf")) is not None:
        period = period or _ASSUMED_PERIOD
        drive.give("drive.current_filter", lag and period / math.log1p(period / abs(lag)), "LPF_current_q.Tf")
    if loop != "foc":
        return
    if "tuneCurrentController" in drive.settings and not isinstance(drive.settings["tuneCurrentController"], str):
        drive.take("drive.current_bandwidth", "tuneCurrentController", unit="Hz")
    elif kp := drive.positive("PID_current_q.P"):
        names = ("PID_current_q.P", "PID_current_q.I")
        drive.give_current_loop(kp, drive.number(names[1]), *names, d_kp=drive.positive("PID_current_d.P"))
    else:
        drive.remarks.append(
            "The sketch has the stock current loop. All gains are simulated on the exported current loop."
        )


def _read(drive: Reading) -> None:
    unsettled = _choose_motor(drive)
    loop = _loop(drive, unsettled)
    _motion_control(drive, unsettled)
    _motor(drive)
    _supply(drive, loop)
    _sensor(drive)
    _timing(drive, loop)
    for field, key in _DEFAULTED.items():
        if field in unsettled:  # The sketch sets the field, so the default is unlikely to be right.
            drive.read_keys.pop(key, None)
    if not (gains := _todays_gains(drive)):
        return
    names = [name for name, _ in gains.values()]
    if unsettled & {*names, "LPF_velocity.Tf", "torque_controller"}:
        drive.remarks.append("Without that value, the existing gains are not compared. Add any header that defines it.")
        return
    drive.give("compare.units", "simplefoc", *names)
    for key, (name, default) in gains.items():
        _or_default(drive, f"compare.{key}", name, default)
    if drive.positive("PID_velocity.output_ramp"):
        drive.remarks.append("PID_velocity.output_ramp is not simulated, and the export turns it off.")


READER = Reader(
    firmware="simplefoc",
    title="a SimpleFOC sketch",
    parse=_parse,
    includes_headers=True,
    read=_read,
    kept=f"{_NUMBERS}|(torque_)?controller|foc_modulation",
)
