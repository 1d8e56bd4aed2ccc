"""The reader of VESC Tool's motor configuration."""

import math
import re
from xml.etree import ElementTree

from pidtune.errors import InputError
from pidtune.firmware.readers.reading import STOCK, Reader, Reading, SavedSettings, as_number
from pidtune.firmware.vesc import (
    FIRMWARE,
    KD_ON_ERROR,
    LEAST_FADING_ANGLE,
    LOOP_RATES,
    POSITION_GAIN_NAMES,
    STOCK_PLL_KI,
    STOCK_PLL_KP,
    current_share,
    derivative_filter,
)

_FOC = 2  # A value of motor_type.
_SENSORLESS, _HALL, _ENCODERS = 0, 2, (1, 9)  # Values of foc_sensor_mode. 9 is an encoder with no index pulse.
_INJECTING = range(3, 9)  # The modes that inject a high frequency.
_QUADRATURE, _BITS = 1, {2: 14, 7: 14, 8: 14}  # By m_sensor_port_mode: AS5047, MT6816 and AS5x47U.
_VERSIONS = {2: "6.00", 3: "6.05", 4: "6.06"}  # The first version that has each ConfigVersion.
_FAST_SMOOTHING = {1: 0.01, 2: 0.2}  # By s_pid_speed_source.
_MTPA_BY_MEASURED_IQ = 2  # A value of foc_mtpa_mode.
_STOCK_WEAKENING_START, _NO_WEAKENING_FROM = 0.9, 0.99  # Values of foc_fw_duty_start.
_SHORTEST_LAG = 2e-3  # s. This is the shortest lag that foc_pll_ki's field allows.
_STOCK_R, _STOCK_L, _STOCK_FLUX, _STOCK_POLES, _NO_SPEED_LIMIT = 0.015, 7e-6, 0.00245, 14, 100_000


def _parse(text: str) -> SavedSettings | None:
    if not text.lstrip().startswith("<"):
        return None
    if re.search("<!(DOCTYPE|ENTITY)", text):
        raise InputError("this XML has a document type, which VESC Tool never writes")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {error}. It may have been cut short: save it again") from None
    if root.tag == "APPConfiguration":
        raise InputError("this is VESC's app configuration: save the motor configuration instead")
    if root.tag != "MCConfiguration":
        return None
    return {element.tag: as_number((element.text or "").strip()) for element in root}


def _version(drive: Reading) -> None:
    if version := _VERSIONS.get(int(drive.number("ConfigVersion") or 0)):
        drive.give("drive.firmware_version", version, "ConfigVersion")
    elif "foc_f_sw" in drive.settings:
        drive.remarks.append(
            "This file is from firmware 5.02 or earlier, whose speed loop differs a little from the simulated one of "
            "6.00 and later. Its R and L are two thirds of the phase values, and were corrected."
        )
    else:
        drive.remarks.append(
            "The file does not show its version. If that is 6.00 or later, give it as drive.firmware_version."
        )


def _motor(drive: Reading) -> None:
    scale = 1.5 if "foc_f_sw" in drive.settings else 1.0
    if resistance := drive.positive("foc_motor_r"):
        drive.give("motor.resistance", scale * resistance, "foc_motor_r", doubt=STOCK * (resistance == _STOCK_R))
    if mean := drive.positive("foc_motor_l"):
        half_gap = (drive.number("foc_motor_ld_lq_diff") or 0.0) / 2
        for key, henries in (("motor.ld", mean - half_gap), ("motor.lq", mean + half_gap)):
            drive.give(key, scale * henries, "foc_motor_l", "foc_motor_ld_lq_diff", doubt=STOCK * (mean == _STOCK_L))
    drive.take("motor.flux", "foc_motor_flux_linkage", stock=_STOCK_FLUX)
    if drive.number("foc_sensor_mode") in _ENCODERS and (ratio := drive.positive("foc_encoder_ratio")):
        drive.give("motor.pole_pairs", ratio, "foc_encoder_ratio")
        if drive.positive("si_motor_poles") not in (None, _STOCK_POLES, 2 * ratio):
            drive.remarks.append(
                "si_motor_poles is not twice foc_encoder_ratio. The encoder is assumed to be on the rotor."
            )
    elif poles := drive.positive("si_motor_poles"):
        doubt = "VESC uses it only for display, so it is often left at this default. Count the magnets"
        drive.give("motor.poles", poles, "si_motor_poles", doubt=doubt * (poles == _STOCK_POLES))
    if (drive.positive("l_max_erpm") or math.inf) < _NO_SPEED_LIMIT:
        drive.take("motor.rated_speed", "l_max_erpm", unit="erpm")


def _limits(drive: Reading) -> None:
    scale = drive.needed("l_current_max_scale") or 1.0
    if scale != 1 and not drive.known("version") and not drive.controls_position:
        raise InputError(
            f"{drive.files['l_current_max_scale']}: l_current_max_scale is {scale:g}, which the speed loop applies "
            "once before 6.00 and twice from 6.00 on. Give drive.firmware_version or, before 6.00, set the scale to 1"
        )
    drive.give_unless(scale == 1, "board.current_scale", scale, "l_current_max_scale")
    if most := drive.positive("l_current_max"):
        most *= current_share(drive.known("board.current_scale") or 1, drive.controls_position)
        drive.give("drive.max_current", most, "l_current_max", "l_current_max_scale")
        if (braking := drive.number("l_current_min")) is not None and abs(braking) < most:
            drive.remarks.append(
                f"The drive brakes with only {abs(braking):g} A, l_current_min. The simulation brakes with {most:g} A."
            )
        if (battery := drive.positive("l_in_current_max") or math.inf) < most:
            drive.remarks.append(
                f"The battery's limit of {battery:g} A, l_in_current_max, is left out. To simulate it, give that "
                "current times the bus voltage as drive.max_power."
            )
    if drive.number("s_pid_allow_braking") == 0 and not drive.controls_position:
        drive.remarks.append(
            "s_pid_allow_braking is off, but the simulation brakes. Without braking, an overshoot lasts longer."
        )
    if drive.needed("l_max_duty"):
        drive.take("drive.voltage_use", "l_max_duty")
    if (cells := drive.positive("si_battery_cells") or 0) > 3:  # It ships as 3.
        drive.hints["drive.dc_voltage"] = f'si_battery_cells, which is only for display, suggests "{cells:g}S"'


def _sensor(drive: Reading) -> None:
    mode, port = drive.number("foc_sensor_mode"), drive.number("m_sensor_port_mode")
    if mode == _HALL:
        drive.give("sensor.hall", True, "foc_sensor_mode")
    elif mode in _ENCODERS and port in _BITS:
        drive.give("sensor.bits", _BITS[int(port or 0)], "m_sensor_port_mode")
    elif mode in _ENCODERS and port in (None, _QUADRATURE):
        drive.take("sensor.counts_per_rev", "m_encoder_counts")
    elif mode in _ENCODERS:
        drive.remarks.append("The file does not show the encoder's resolution. Give it as sensor.bits.")
    elif mode in (_SENSORLESS, *_INJECTING):
        drive.give("sensor.sensorless", True, "foc_sensor_mode")
        if mode == _SENSORLESS and drive.known("sensor.sensorless"):
            drive.take("sensor.min_speed", "foc_openloop_rpm", unit="erpm")
    elif mode is not None:
        drive.remarks.append(f"foc_sensor_mode is {mode:g}, which pidtune does not know. Give the [sensor] yourself.")
    if mode in (_HALL, *_ENCODERS) and (handover := drive.positive("foc_sl_erpm")):
        drive.remarks.append(
            f"Above {handover:g} ERPM, foc_sl_erpm, the observer takes over. The simulation keeps using the sensor."
        )


def _loops(drive: Reading) -> None:
    switching, index = drive.first("foc_f_zv", "foc_f_sw"), drive.number("sp_pid_loop_rate")
    is_every_half = drive.number(drive.first("foc_control_sample_mode", "foc_sample_v0_v7")) == 1
    rate = drive.needed(switching)
    if index is not None and index not in range(len(LOOP_RATES)):
        drive.remarks.append(f"sp_pid_loop_rate is {index:g}, which pidtune does not know, so 1 kHz was taken.")
    speed_rate = float(LOOP_RATES[int(index or 0)]) if index in range(len(LOOP_RATES)) else rate and 1000.0
    drive.give_rates(rate and rate / (1 if is_every_half else 2), speed_rate, switching, "sp_pid_loop_rate")
    names = ("foc_current_kp", "foc_current_ki")
    drive.give_current_loop(drive.needed(names[0]), drive.number(names[1]), *names)
    for key, bit in (("drive.decoupling", 1), ("drive.back_emf_feedforward", 2)):
        drive.give_unless(not int(drive.number("foc_cc_decoupling") or 0) & bit, key, True, "foc_cc_decoupling")
    if fraction := drive.positive(name := "p_pid_kd_filter" if drive.controls_position else "s_pid_kd_filter"):
        lag = derivative_filter(min(fraction, 1), 1 / (speed_rate or 1000))
        drive.give("controller.derivative_filter", float(lag), name)


def _references(drive: Reading) -> None:
    mode = drive.number("foc_mtpa_mode")
    drive.give_mtpa(FIRMWARE.law, bool(mode), "foc_mtpa_mode")
    if mode == _MTPA_BY_MEASURED_IQ and drive.known("drive.mtpa") == "current":
        drive.remarks.append(
            "foc_mtpa_mode takes id from the measured iq, whereas the model takes it from the command. The drive's id "
            "is therefore a little smaller, and comes later."
        )
    start, most = drive.number("foc_fw_duty_start"), drive.positive("foc_fw_current_max")
    start = _STOCK_WEAKENING_START if start is None else start
    is_on = bool(most) and start < _NO_WEAKENING_FROM and not drive.controls_position
    if drive.give_weakening(FIRMWARE.law, is_on, "foc_fw_current_max"):
        drive.take("drive.max_weakening_current", "foc_fw_current_max")
        drive.give_weakening_voltage((1 + start) / 2, "foc_fw_duty_start")  # The middle of its ramp.


def _estimator(drive: Reading) -> None:
    if smoothing := _FAST_SMOOTHING.get(int(drive.number("s_pid_speed_source") or 0)):
        lag = derivative_filter(smoothing, drive.known("drive.sample_time") or 1 / 12000)
        drive.give("drive.speed_filter", max(lag, _SHORTEST_LAG), "s_pid_speed_source")
        for key in ("drive.estimator_kp", "drive.estimator_damping"):
            drive.clear(key, "s_pid_speed_source")
        drive.remarks.append(
            f"s_pid_speed_source picks a fast estimate, with a lag of {1000 * lag:.2g} ms. All gains are simulated on "
            "the PLL, set as near to that lag as it allows, and the export switches to the PLL."
        )
    elif "foc_pll_kp" in drive.settings or "foc_pll_ki" in drive.settings:
        kp, ki = drive.needed("foc_pll_kp") or STOCK_PLL_KP, drive.needed("foc_pll_ki") or STOCK_PLL_KI
        drive.give("drive.speed_filter", kp / ki, "foc_pll_kp", "foc_pll_ki")
        damping = kp / (2 * math.sqrt(ki))
        drive.give_unless(kp == STOCK_PLL_KP, "drive.estimator_kp", float(kp), "foc_pll_kp")
        drive.give_unless(damping > 0.999, "drive.estimator_damping", damping, "foc_pll_kp", "foc_pll_ki")


def _position_gains(drive: Reading) -> bool:
    """Read the existing position gains, and return whether the files have them."""
    division = drive.needed("p_pid_ang_div") or 1.0
    # The firmware ignores a division this close to 1.
    drive.give_unless(abs(division - 1) < 0.02, "board.angle_division", division, "p_pid_ang_div")
    gains = {f"position_{term}": name for term, name in zip(("kp", "ki", "kd"), POSITION_GAIN_NAMES, strict=True)}
    if not drive.give_gains("vesc", gains, {"position_kp": 0.025, "position_kd": 0.00035}):
        return False
    if on_error := drive.positive("p_pid_kd"):
        drive.give("compare.position_kd", on_error + (drive.number("p_pid_kd_proc") or 0), "p_pid_kd_proc", "p_pid_kd")
        drive.remarks.append(KD_ON_ERROR)
    if (drive.number("p_pid_gain_dec_angle") or 0) > LEAST_FADING_ANGLE:
        drive.remarks.append(
            "p_pid_gain_dec_angle fades the gains near the target. The simulation uses the full gains."
        )
    return True


def _speed_gains(drive: Reading) -> bool:
    gains = {term: f"s_pid_{term}" for term in ("kp", "ki", "kd")}
    return drive.give_gains("vesc", gains, {"kp": 0.004, "ki": 0.004, "kd": 0.0001})


def _read(drive: Reading) -> None:
    if drive.number("motor_type") not in (None, _FOC):
        raise InputError(
            f"{drive.files['motor_type']}: motor_type is not FOC. The other modes have a different speed loop"
        )
    has_position, has_speed = (name in drive.settings for name in ("p_pid_kp", "s_pid_kp"))  # An export has only one.
    drive.choose_loop(None if has_position == has_speed else has_position, "p_pid_kp")
    for part in (_version, _motor, _limits, _sensor, _loops, _references):
        part(drive)
    if not drive.controls_position:
        _estimator(drive)
    if has_position and not drive.known("sensor.sensorless"):
        drive.offer_position("VESC")
    limit = drive.read_keys.get("drive.max_current")
    if (_position_gains(drive) if drive.controls_position else _speed_gains(drive)) and limit:
        drive.give("compare.current_limit", limit.value, "l_current_max", "l_current_max_scale")


READER = Reader(
    firmware="vesc",
    title="VESC Tool's motor XML",
    parse=_parse,
    read=_read,
    kept=r"ConfigVersion|l_(abs_)?current_max|sp_pid_loop_rate|s_pid_(?!allow)\w+|p_pid_\w+|foc_(pll|current)_k[pi]",
)
