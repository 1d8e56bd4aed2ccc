"""The reader of moteus's configuration dump, its `conf set` files, and its calibration log."""

import math
import re

from pidtune.firmware.moteus import (
    BOUNDS,
    FIRMWARE,
    LAST_WITH_CURRENT_GAINS,
    LAST_WITH_NATURAL_FREQUENCY,
    STOCK_BOUND,
    TRAJECTORY_LIMITS,
    estimator_lag,
    loop_period,
    most_pll_filter_hz,
)
from pidtune.firmware.readers.reading import Reader, Reading, SavedSettings, as_number, flat_json
from pidtune.firmware.values import Version
from pidtune.quantities.numbers import rounded
from plant_models.datasheet import kt_from_rpm_per_volt

_LINE = re.compile(
    r"(?m)^[ \t]*(?:conf[ \t]+set[ \t]+)?((?:servo|servopos|motor|motor_position|aux\d)\.[\w.]+)"
    r"[ \t]+([^\s=#]+)[ \t]*(?:#.*)?$"
)
_SPI, _HALL, _ON_THE_OUTPUT = 1, 4, 1  # Two values of a source's type, and one of its reference.
_FIRST_ABI_OF_1_0, _LAST_ABI_WITH_NATURAL_FREQUENCY = 0x10E, 0x10B
_KT_PER_V_PER_HZ = 0.78 / math.pi  # The firmware's rule, before it kept a Kv.
_STOCK_SPEED_LIMIT = 500  # rev/s
_STOCK_CURRENT_GAINS = (0.005, 30.0)
_PRINTED_STEP = 1e-6  # A dump has six decimals.


def _parse(text: str) -> SavedSettings | None:
    if "winding_resistance" in (log := flat_json(text)):
        return log
    return {name: as_number(value) for name, value in _LINE.findall(text)} or None


def _version(drive: Reading) -> Version:
    abi, doubt = drive.number("abi_version"), ""
    if "servo.pid_dq_hz" in drive.settings or (abi or 0) >= _FIRST_ABI_OF_1_0:
        drive.give("drive.firmware_version", "1.0", "servo.pid_dq_hz", "abi_version")
        return (1, 0, 0)
    has_old_kv = "motor.v_per_hz" in drive.settings or (not abi and "v_per_hz" in drive.settings)
    if not abi and not has_old_kv and "servo.pid_dq.kp" not in drive.settings:
        return drive.known("version")
    version = LAST_WITH_CURRENT_GAINS
    if has_old_kv or (abi and abi <= _LAST_ABI_WITH_NATURAL_FREQUENCY):
        version = LAST_WITH_NATURAL_FREQUENCY
    elif not abi:
        drive.rests_on.append("drive.firmware_version")
        doubt = "if yours is 0.1-20250430 or earlier, import with that version: its pll_filter_hz is 2.48 times as fast"
    names = ("abi_version", "motor.v_per_hz", "v_per_hz", "servo.pid_dq.kp")
    drive.give("drive.firmware_version", "{}.{}-{}".format(*version), *names, doubt=doubt)
    return drive.known("version")


def _most_exact(drive: Reading, dumped: str, logged: str) -> str:
    """Return the name of the setting to use: the dump's or the calibration log's.

    The dump is what the drive runs, but the log has more digits, so the log is used unless it is from another
    calibration.
    """
    live, measured = drive.positive(dumped), drive.positive(logged)
    if live and measured and abs(live - measured) > max(_PRINTED_STEP, 0.01 * live):
        drive.remarks.append(f"{dumped} is {live:g}, but the log has {measured:g}. The drive's own value was used.")
        return dumped
    return logged if measured else dumped


def _implied_inductance(drive: Reading) -> None:
    """Infer the inductance, which an older dump lacks.

    Calibration sets the current gains to L and R times the same bandwidth.
    """
    names = ("servo.pid_dq.kp", "servo.pid_dq.ki", "motor.resistance_ohm")
    kp, ki, resistance = map(drive.positive, names)
    if kp and ki and resistance and (kp, ki) != _STOCK_CURRENT_GAINS:
        doubt = "it is R·kp/ki, which holds only if calibration set the current loop's gains"
        for axis in "dq":
            drive.give(f"motor.l{axis}", rounded(resistance * kp / ki, 4), *names, doubt=doubt)


def _motor(drive: Reading) -> None:
    drive.take("motor.resistance", _most_exact(drive, "motor.resistance_ohm", "winding_resistance"))
    for axis in "dq":
        dumped = drive.first(f"motor.inductance_{axis}_H", "motor.inductance_H")
        logged = f"inductance_{axis}" if drive.positive(f"inductance_{axis}") else "inductance"
        drive.take(f"motor.l{axis}", _most_exact(drive, dumped, logged))
    if not drive.known("motor.lq"):
        _implied_inductance(drive)
    drive.take("motor.poles", drive.first("motor.poles", "calibration.poles"))
    old = drive.first("motor.v_per_hz", "v_per_hz")
    if "motor.Kv" not in drive.settings and (v_per_hz := drive.positive(old)):
        kv = kt_from_rpm_per_volt(1) / (_KT_PER_V_PER_HZ * v_per_hz)
        drive.give(
            "motor.kv",
            kv,
            old,
            unit="rpm/V",
            doubt="it comes from the old firmware's rough rule: give the motor's own Kv",
        )
        drive.give("board.calibrated_kv", kv, old)
    elif drive.take("motor.kv", name := _most_exact(drive, "motor.Kv", "kv"), unit="rpm/V"):
        drive.take("board.calibrated_kv", name)
    ratio = drive.first(
        "motor_position.rotor_to_output_ratio", "motor.unwrapped_position_scale", "unwrapped_position_scale"
    )
    if scale := drive.number(ratio):
        drive.give("board.rotor_to_output_ratio", abs(scale), ratio)


def _drive(drive: Reading) -> None:
    mode = drive.first("servo.voltage_mode_control", "voltage_mode_control")
    if (is_voltage := drive.number(mode)) is not None:
        drive.give("drive.loop", "voltage" if is_voltage else "foc", mode)
    most = drive.take("drive.max_current", "servo.max_current_A")
    if is_voltage and most and (resistance := drive.known("motor.resistance")):
        drive.give("drive.voltage_limit", most * resistance, "servo.max_current_A")
    elif is_voltage == 0:
        drive.clear("drive.voltage_limit", mode)
    drive.clear("drive.max_power", "servo.max_power_W")
    drive.take("drive.max_power", "servo.max_power_W")
    drive.take("drive.current_slew", "servo.max_current_desired_rate")
    if rate := drive.positive("servo.pwm_rate_hz"):
        drive.give("drive.sample_time", 1 / loop_period(rate), "servo.pwm_rate_hz", unit="Hz")
    for key, name in (("resistance", "servo.current_feedforward"), ("back_emf", "servo.bemf_feedforward")):
        if (share := drive.number(drive.first(name, "servo.feedforward_scale"))) is not None:
            drive.give(f"drive.{key}_feedforward", share >= 0.5, name, "servo.feedforward_scale")
    if "servo.pid_dq.kp" in drive.settings:
        names = ("servo.pid_dq.kp", "servo.pid_dq.ki")
        drive.give_current_loop(drive.positive(names[0]), drive.number(names[1]), *names)
    else:
        drive.take("drive.current_bandwidth", drive.first("servo.pid_dq_hz", "torque_bw_hz"), unit="Hz")
    if (limit := drive.positive(name := "servo.max_velocity")) and limit != _STOCK_SPEED_LIMIT:
        drive.give("motor.rated_speed", limit / (drive.known("board.rotor_to_output_ratio") or 1), name, unit="rev/s")


def _weakening(drive: Reading) -> None:
    if not drive.give_weakening(FIRMWARE.law, bool(drive.number("servo.fw.enable")), "servo.fw.enable"):
        return
    if (margin := drive.number(name := "servo.fw.modulation_margin")) is not None:
        drive.give_weakening_voltage(1 - margin, name)
    if (share := drive.positive(name := "servo.fw.max_current_ratio")) and (most := drive.known("drive.max_current")):
        drive.give("drive.max_weakening_current", share * most, name, "servo.max_current_A")
    drive.take("drive.weakening_bandwidth", "servo.fw.bandwidth_hz", unit="Hz")


def _sensor(drive: Reading, version: Version) -> None:
    index = drive.number("motor_position.output.source")
    drive.give_unless(not index, "board.encoder_source", index, "motor_position.output.source")
    index = round(drive.known("board.encoder_source") or 0)
    source = f"motor_position.sources.{index}."
    if drive.number(f"{source}type") == _HALL:
        drive.give("sensor.hall", True, f"{source}type")
    elif counts := drive.positive(f"{source}cpr"):
        if drive.number(f"{source}reference") == _ON_THE_OUTPUT:
            counts *= drive.known("board.rotor_to_output_ratio") or 1
        drive.give("sensor.counts_per_rev", round(counts), f"{source}cpr", f"{source}reference")
        if drive.number(f"{source}type") == _SPI:  # The sensor on the board is an SPI one.
            drive.give("sensor.encoder", "magnetic", f"{source}type")
    elif drive.known("sensor") == "ideal":
        drive.remarks.append("The files do not show the sensor. For the one on the board, give sensor.bits = 14.")
    if hertz := drive.positive(name := f"{source}pll_filter_hz"):
        most = most_pll_filter_hz(lambda each, default: drive.number(each) or default, index)
        drive.give("drive.speed_filter", estimator_lag(min(hertz, most), version), name)
        if hertz > most:
            drive.remarks.append(
                f"The sensor is polled so slowly that moteus lowers {name} to {most:.4g}. The job does the same."
            )
    elif (kp := drive.positive("encoder_filter_kp")) and (ki := drive.positive("encoder_filter_ki")):
        drive.give("drive.speed_filter", kp / ki, "encoder_filter_kp", "encoder_filter_ki")
    elif hertz := drive.positive("encoder_filter_bw_hz"):
        drive.give("drive.speed_filter", estimator_lag(hertz, version), "encoder_filter_bw_hz")


def _signs_of_position(drive: Reading) -> list[str]:
    """Return the settings that suggest position control, since moteus has one mode for both position and speed.

    Changed bounds, or a trajectory limit with no slip limit, are useful only in position control.
    """
    bounds = [drive.number(name) for name in BOUNDS]
    if None not in bounds and any(abs(bound or 0) > 1.01 * STOCK_BOUND for bound in bounds):
        return list(BOUNDS)
    has_slip = drive.positive("servo.max_position_slip")
    return [TRAJECTORY_LIMITS[0]] if drive.positive(TRAJECTORY_LIMITS[0]) and not has_slip else []


def _position_loop(drive: Reading) -> None:
    signs, ratio = _signs_of_position(drive), drive.known("board.rotor_to_output_ratio") or 1
    will_be = drive.known("move") == "given" or (signs and drive.known("move") != "declined")
    if will_be and ratio != 1 and not drive.known("load.gear_ratio"):
        drive.give("load.gear_ratio", 1 / ratio, "motor_position.rotor_to_output_ratio", "unwrapped_position_scale")
        drive.remarks.append("The drive's output was taken as the load, so [position] and [load] are behind its gear.")
    drive.choose_loop(True if signs else None, *signs)
    drive.offer_position("moteus")
    if not drive.controls_position or drive.known("profile") == "step":
        return
    limits = [drive.positive(name) for name in TRAJECTORY_LIMITS]
    for key, name, limit in zip(("speed", "acceleration"), TRAJECTORY_LIMITS, limits, strict=True):
        if limit:
            drive.give_motion(key, limit / ratio, name)
    if None in limits:
        drive.remarks.append(
            "The files do not give both trajectory limits, so the job has a trapezoid of its own, which the export "
            "sets. If your commands carry their own limits, give those as position.speed and position.acceleration."
        )


def _gains(drive: Reading) -> None:
    terms = ("kp", "ki", "kd", "ilimit") if drive.controls_position else ("kp", "kd")
    gains = {term: f"servo.pid_position.{term}" for term in terms}
    if not drive.give_gains("moteus", gains, {"kp": 4.0, "ki": 1.0, "kd": 0.05}):
        drive.remarks.append("For the existing gains and limits, add the output of `moteus_tool --dump-config`.")
    elif drive.controls_position:
        if drive.known("compare.ki"):
            effect = (
                "is simulated as if it allowed the full torque"
                if drive.known("compare.ilimit")
                else "is 0, so ki has no effect"
            )
            drive.remarks.append(f"The existing servo.pid_position.ilimit {effect}.")
    elif drive.positive("servo.pid_position.ki") and drive.positive("servo.pid_position.ilimit"):
        drive.give("compare.name", "Existing, without ki", "servo.pid_position.ki")
        drive.remarks.append(
            "servo.pid_position.ki is active, as a second integral of the speed error. The existing gains are shown "
            "without it, so they look safer than they are. The export turns it off."
        )


def _read(drive: Reading) -> None:
    version = _version(drive)
    _motor(drive)
    _drive(drive)
    _weakening(drive)
    _sensor(drive, version)
    _position_loop(drive)
    _gains(drive)


READER = Reader(
    firmware="moteus",
    title="moteus's dump, conf set file or calibration log",
    parse=_parse,
    read=_read,
    kept=r"servo\.(pid_position\.(k[pid]|i(rate)?limit)|pid_dq(_hz|\.k[pi])|max_(position_slip|current_A))"
    r"|servo\.(voltage_mode_control|default_(accel|velocity)_limit|inertia_feedforward)|servopos\.position_m(in|ax)"
    r"|motor_position\.sources\.\d\.(pll_filter_hz|type|aux_number|i2c_device)|aux\d\.[\w.]+\.poll_rate_us",
)
