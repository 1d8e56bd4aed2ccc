"""The reader of an ST project's headers, and of the motor's JSON, alone or in a Workbench project."""

import math
import re
from dataclasses import replace

from pidtune.controllers.current_reference import id_beside
from pidtune.errors import InputError
from pidtune.firmware.readers.c_source import Constants, read_source
from pidtune.firmware.readers.reading import Reader, Reading, SavedSettings, flat_json
from pidtune.firmware.settings import setting_text
from pidtune.firmware.st_mcsdk import FIRMWARE, POSITION_GAINS, current_gain_unit, current_unit
from plant_models.datasheet import flux_from_ke_ll

_TELLING = (
    "POLE_PAIR_NUM",
    "PID_SPEED_KP_DEFAULT",
    "PID_POSITION_KP_GAIN",
    "PID_TORQUE_KP_DEFAULT",
    "RSHUNT",
    "AMPLIFICATION_GAIN",
)
_FIRST_MOTOR = "hardwares.motor.0."
_JSON_SCALE = 1e-6  # The JSON's inertia and friction are in millionths of their SI units.
_LEAST_WINDING_TIME = 4e-6  # s. An inductance that gives a smaller L/R when read as mH must be in H.
_DEFINES_ONLY_IF_ON = (6,)  # The version from which a feature that is off has no defines.
_GUESSED = "Workbench projects often hold a guess here"
# The moving average of each sensor, and its code in MAIN_SCFG. An observer beside a sensor is the auxiliary one.
_SENSORS = {
    "counted": ("ENC_AVERAGING_FIFO_DEPTH", "ENC"),
    "timed": ("HALL_AVERAGING_FIFO_DEPTH", "HALL"),
    "sensorless": ("STO_FIFO_DEPTH_UNIT", "STO"),
}


def _parse(text: str) -> SavedSettings | None:
    if found := flat_json(text):
        project = {name.removeprefix(_FIRST_MOTOR): value for name, value in found.items()}
        return project if "polePairs" in project else None
    constants = read_source(text).constants
    return constants if any(name in constants for name in _TELLING) else None


def _work_out(settings: SavedSettings) -> SavedSettings:
    """Evaluate the defines with SPEED_UNIT at 0.1 rev/s.

    The gains are written for that unit, and rescale themselves for any other.
    """
    constants = Constants(settings | {"SPEED_UNIT": "10"})
    return {name: text if (value := constants.value(text)) is None else value for name, text in settings.items()}


def _motor_json(drive: Reading) -> None:
    drive.take("motor.pole_pairs", "polePairs")
    resistance = drive.take("motor.resistance", "rs")
    if inductance := drive.positive("ls"):
        is_in_henries = resistance and inductance / 1000 / resistance < _LEAST_WINDING_TIME
        doubt = "it is too small for mH, and was taken as H" if is_in_henries else ""
        drive.give("motor.lq", inductance / (1 if is_in_henries else 1000), "ls", doubt=doubt)
    drive.take("motor.ke_ll", "BEmfConstant", unit="Vrms/krpm")
    drive.take("motor.rated_speed", "maxRatedSpeed", unit="rpm")
    drive.take("drive.max_current", "nominalCurrent")
    for name in ("inertia", "friction"):
        if value := drive.positive(name):
            drive.give(f"motor.{name}", value * _JSON_SCALE, name, doubt=_GUESSED)
    if volts := drive.positive("nominalDCVoltage"):
        drive.give(
            "drive.dc_voltage",
            volts,
            "nominalDCVoltage",
            doubt="it is the motor's rated voltage, and may not be the supply's",
        )
    if re.fullmatch(r"[56]\.\d+(\.\d+)?", version := str(drive.settings.get("workBenchVersion"))):
        drive.give("drive.firmware_version", version, "workBenchVersion")


def _motor(drive: Reading) -> None:
    """Read the motor. The headers are what the drive runs, so they override the JSON."""
    _motor_json(drive)
    drive.take("motor.pole_pairs", "POLE_PAIR_NUM")
    drive.take("motor.resistance", "RS")
    drive.take("motor.lq", "LS")
    if lq := drive.read_keys.get("motor.lq"):
        ratio = drive.first("LD_LQ_RATIO", "magneticStructure.ld_lq_ratio")
        drive.give(
            "motor.ld", lq.value * (drive.positive(ratio) or 1.0), drive.first("LS", "ls"), ratio, doubt=lq.doubt
        )
    drive.take("motor.ke_ll", "MOTOR_VOLTAGE_CONSTANT", unit="Vrms/krpm")
    drive.take("motor.rated_speed", drive.first("MAX_APPLICATION_SPEED_RPM", "MOTOR_MAX_SPEED_RPM"), unit="rpm")


def _board(drive: Reading) -> int | None:
    """Read the board. Return the ADC counts per amp, or None if they are unknown."""
    drive.take("drive.dc_voltage", "NOMINAL_BUS_VOLTAGE_V")
    drive.take("board.shunt", "RSHUNT")
    drive.take("board.amplifier_gain", "AMPLIFICATION_GAIN")
    drive.take("board.adc_reference", "ADC_REFERENCE_VOLTAGE")
    if "AMPLIFICATION_GAIN" in drive.settings and "RSHUNT" not in drive.settings:
        drive.give("board.shunt", 1, "AMPLIFICATION_GAIN", doubt="with isolated sensors, the gain is in V/A")
    board = {name: drive.known(f"board.{name}") for name in ("shunt", "amplifier_gain", "adc_reference")}
    try:
        return current_unit(board | {"adc_reference": board["adc_reference"] or 3.3})
    except InputError:
        drive.remarks.append(
            "ST's gains and older limits are in ADC counts. Add power_stage_parameters.h, or give board.shunt and "
            "board.amplifier_gain."
        )
        return None


def _current_limit(drive: Reading, counts_per_amp: int | None) -> None:
    of_speed, of_position = ("IQMAX_A", "IQMAX"), ("NOMINAL_CURRENT_A", "NOMINAL_CURRENT")
    name = drive.first(*of_position, *of_speed) if drive.controls_position else drive.first(*of_speed, *of_position)
    if not (limit := drive.positive(name)):
        return
    is_in_amps = name.endswith("_A")
    if "drive.firmware_version" not in drive.read_keys:
        drive.give("drive.firmware_version", "6.2" if is_in_amps else "5.4", name)
    if is_in_amps or counts_per_amp:
        drive.give("drive.max_current", limit if is_in_amps else limit / (counts_per_amp or 1), name)
        if drive.controls_position and name in of_speed:
            drive.remarks.append(
                f"{name} was used in place of the position loop's limit, which is in pmsm_motor_parameters.h."
            )


def _sensor(drive: Reading) -> None:
    present = [kind for kind, (average, _) in _SENSORS.items() if average in drive.settings]
    main = [kind for kind in present if _SENSORS[kind][1] in str(drive.settings.get("MAIN_SCFG"))]
    doubt = "the project has several sensors, and only parameters_conversion.h may say which is the main one"
    doubt *= len(main or present) > 1
    drive.rests_on += ["sensor.hall", "sensor.sensorless"] if doubt else []
    if kind := next(iter(main or present), None):
        average = _SENSORS[kind][0]
        if kind != "counted":
            drive.give("sensor.hall" if kind == "timed" else "sensor.sensorless", True, average, doubt=doubt)
        elif lines := drive.positive("M1_ENCODER_PPR"):
            drive.give("sensor.counts_per_rev", 4 * lines, "M1_ENCODER_PPR", average, doubt=doubt)
    elif any(name.startswith("hallSensor.") for name in drive.settings):
        drive.give("sensor.hall", True, "hallSensor.sensorsDisplacement", doubt="the project may not use its Halls")
    kind = "counted" if drive.known("sensor") == "ideal" else drive.known("sensor")
    if not (depth := drive.positive(average := _SENSORS[kind][0])):
        return
    if kind == "timed":
        drive.take("sensor.edge_average", average)
    elif kind == "sensorless":
        drive.give("drive.speed_filter", depth / 2 * (drive.known("drive.sample_time") or 1 / 16000), average)
        drive.take("sensor.min_speed", "OBS_MINIMUM_SPEED_RPM", unit="rpm")
    else:
        drive.give("drive.speed_filter", depth / 2 * (drive.known("drive.speed_sample_time") or 1e-3), average)


def _loops(drive: Reading, counts_per_amp: int | None) -> None:
    pwm, speed_rate = (
        drive.positive("PWM_FREQUENCY"),
        drive.first("POSITION_LOOP_FREQUENCY_HZ", "SPEED_LOOP_FREQUENCY_HZ"),
    )
    rate = pwm and pwm / (drive.positive("REGULATION_EXECUTION_RATE") or 1)
    drive.give_rates(rate, drive.positive(speed_rate), "PWM_FREQUENCY", "REGULATION_EXECUTION_RATE", speed_rate)
    names = ("PID_TORQUE_KP_DEFAULT", "TF_KPDIV", "PID_TORQUE_KI_DEFAULT", "TF_KIDIV")
    kp, kp_divisor, ki, ki_divisor = map(drive.positive, names)
    if kp and kp_divisor and counts_per_amp and (bus := drive.known("drive.dc_voltage")):
        unit, period = current_gain_unit(bus, counts_per_amp), 1 / rate if rate else drive.known("drive.sample_time")
        integral = ki / ki_divisor / unit / period if ki and ki_divisor and period else None
        d_kp = (drive.positive("PID_FLUX_KP_DEFAULT") or kp) / kp_divisor / unit
        drive.give_current_loop(kp / kp_divisor / unit, integral, *names, d_kp=d_kp)
    elif kp:
        drive.remarks.append("The current loop's gains need the board and the bus voltage, and were not read.")


def _references(drive: Reading) -> None:
    """Read MTPA and field weakening.

    Older headers have the weakening's defines whether it is on or not, but have the MTPA table only if MTPA is on.
    """
    has_mtpa = "MTPA_ENABLING" in drive.settings or bool(drive.positive("SEGDIV"))
    if has_mtpa:
        drive.give_mtpa(FIRMWARE.law, True, "MTPA_ENABLING", "SEGDIV")
        _limit_under_mtpa(drive)
    has_gain = bool(drive.positive("FW_KI_GAIN") or drive.positive("FW_KP_GAIN"))
    is_on = "FLUX_WEAKENING_ENABLING" in drive.settings or (has_gain and drive.known("version") >= _DEFINES_ONLY_IF_ON)
    if drive.give_weakening(FIRMWARE.law, is_on, "FW_VOLTAGE_REF", "FW_KI_GAIN"):
        drive.give_weakening_voltage((drive.positive("FW_VOLTAGE_REF") or 0) / 1000, "FW_VOLTAGE_REF")
    elif has_gain and not is_on:
        drive.remarks.append(
            "The headers have gains for flux weakening, but do not show whether it is on. If it is, set "
            "drive.field_weakening = true."
        )


def _limit_under_mtpa(drive: Reading) -> None:
    """Convert the current limit under MTPA. IQMAX then bounds only iq, but the job's limit is on the whole current."""
    if drive.known("drive.mtpa") != "iq":
        return
    drive.remarks.append("ST approximates the MTPA curve by straight segments, and the model follows the exact curve.")
    limit, ke, pairs = (
        drive.read_keys.get("drive.max_current"),
        drive.known("motor.ke_ll"),
        drive.known("motor.pole_pairs"),
    )
    if limit and ke and pairs and (drive.controls_position or limit.source.startswith("IQMAX")):
        i_d = id_beside(limit.value, (drive.known("motor.lq") - drive.known("motor.ld")) / flux_from_ke_ll(ke, pairs))
        whole = float(f"{math.hypot(i_d, limit.value):.6g}")
        drive.read_keys[limit.key] = replace(limit, value=whole, source=f"{limit.source}, with the id of MTPA")


def _follow_the_shifts(drive: Reading) -> None:
    """Correct each divisor from its `_LOG` twin, which holds its own copy of the number and is what the code uses."""
    for name in ("SP_KPDIV", "SP_KIDIV", "TF_KPDIV", "TF_KIDIV", *POSITION_GAINS.values()):
        shift, divisor = drive.settings.get(f"{name}_LOG", -1), drive.positive(name)
        if divisor and shift in range(16) and 2**shift != divisor:
            drive.remarks.append(f"{name} is {divisor:g}, but the code divides by {2**shift:g}, from {name}_LOG.")
            drive.settings[name] = 2**shift


def _position_gains(drive: Reading) -> None:
    if lacking := [name for pair in POSITION_GAINS.items() for name in pair if drive.number(name) is None]:
        drive.remarks.append(f"The files do not have {lacking[0]}, so the existing gains are not compared.")
        return
    drive.give("compare.units", "st-mcsdk", *POSITION_GAINS)
    for term, names in zip(("kp", "ki", "kd"), POSITION_GAINS.items(), strict=True):
        drive.give(f"compare.position_{term}", "/".join(setting_text(drive.number(name)) for name in names), *names)


def _read(drive: Reading) -> None:
    signs = ("POSITION_LOOP_FREQUENCY_HZ", "PID_POSITION_KP_GAIN")
    is_for_position = any(name in drive.settings for name in signs)
    drive.choose_loop(is_for_position if is_for_position or "PID_SPEED_KP_DEFAULT" in drive.settings else None, *signs)
    _follow_the_shifts(drive)
    _motor(drive)
    counts_per_amp = _board(drive)
    _current_limit(drive, counts_per_amp)
    _loops(drive, counts_per_amp)
    _references(drive)
    _sensor(drive)
    if drive.controls_position:
        _position_gains(drive)
    elif drive.give_gains("st-mcsdk", {"kp": "PID_SPEED_KP_DEFAULT", "ki": "PID_SPEED_KI_DEFAULT"}):
        drive.take("compare.kp_divisor", "SP_KPDIV")
        drive.take("compare.ki_divisor", "SP_KIDIV")
    elif "PID_SPEED_KP_DEFAULT" not in drive.settings:
        drive.remarks.append("For the existing gains, the rates and the sensor, add drive_parameters.h.")


READER = Reader(
    firmware="st-mcsdk",
    title="ST's headers, motor JSON or Workbench project",
    parse=_parse,
    work_out=_work_out,
    read=_read,
    kept=r"(SPEED|POSITION)_LOOP_FREQUENCY_HZ|PID_POSITION_K[PID](_GAIN|DIV(_LOG)?)|NOMINAL_CURRENT(_A)?"
    r"|PID_(SPEED|TORQUE|FLUX)_K[PI]_DEFAULT|(SP|TF)_K[PI]DIV(_LOG)?|IQMAX(_A)?"
    r"|(ENC|HALL)_AVERAGING_FIFO_DEPTH|STO_FIFO_DEPTH_UNIT",
)
