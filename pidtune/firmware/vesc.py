"""VESC in FOC mode. The export is a partial motor configuration for VESC Tool."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.constants import RPM, TURN
from pidtune.controllers.estimator import pll_gains
from pidtune.firmware.cautions import (
    KEEPS_CURRENT_LOOP,
    STEEPENS_RAMP,
    Caution,
    Replacement,
    no_trajectory,
    raises_limit,
)
from pidtune.firmware.description import Firmware, Logger, OwnName, Ranges, Units, Writer, own_gains
from pidtune.firmware.law import AS_FIRMWARE_RUNS, NO_FEEDFORWARD, Law, drive_keys, pid_keys, pll_filters, position_keys
from pidtune.firmware.settings import WITH, Configuration, NamedGain, Settings, in_six_digits, six_digits
from pidtune.firmware.values import GainUnits, Hardware, Motion, Tuning, Version

LOOP_RATES = (25, 50, 100, 250, 500, 1000, 2500, 5000, 10000)  # Hz; sp_pid_loop_rate is the index.
_GAIN_NAMES = ("s_pid_kp", "s_pid_ki", "s_pid_kd")
POSITION_GAIN_NAMES = ("p_pid_kp", "p_pid_ki", "p_pid_kd_proc")
LEAST_FADING_ANGLE = 0.1  # Up to this, p_pid_gain_dec_angle is off.
KD_ON_ERROR = (
    "p_pid_kd was added to p_pid_kd_proc. This gives the same disturbance response, but leaves out the derivative "
    "kick on a change of the set point."
)
STOCK_PLL_KP, STOCK_PLL_KI = 2000, 30000
# The limits of VESC Tool's fields.
_MOST_PLL_KI, _STEEPEST_RAMP, _CURRENT_KP_DECIMALS = 1e6, 1e5, 4
_HIDDEN_DIVISOR = 20  # VESC's speed controller divides all three gains by this.
_DEFAULT_MIN_ERPM, _DEFAULT_RAMP = 900, 25000  # ERPM, and ERPM/s


def _gain_units(hardware: Hardware) -> GainUnits:
    factor = _HIDDEN_DIVISOR * RPM / (hardware.motor.pole_pairs * hardware.max_current)
    return GainUnits((factor, factor, factor))


def _degrees_per_radian(hardware: Hardware) -> float:
    """Return VESC's degrees in one radian of the motor. Without an encoder, VESC uses the electrical angle."""
    return math.degrees(hardware.motor.pole_pairs if hardware.has_halls else 1) / _division(hardware)


def _division(hardware: Hardware) -> float:
    return hardware.board["angle_division"] or 1.0


def _parallel_units(hardware: Hardware) -> GainUnits:
    """Return the position gains' units. Unlike the speed gains, these are not divided by 20."""
    factor = 1 / (hardware.max_current * _degrees_per_radian(hardware))
    return GainUnits((factor, factor, factor))


def _scale(hardware: Hardware) -> float:
    return hardware.board["current_scale"] or 1.0


def current_share(scale: float, controls_position: bool) -> float:
    """Return the fraction of l_current_max that a loop can command. The speed loop applies the scale twice."""
    return scale if controls_position else scale**2


def _estimator_settings(damping: float, lag: float) -> dict[str, float]:
    kp, ki = pll_gains(damping, lag)
    return {"foc_pll_kp": float(kp), "foc_pll_ki": float(ki)}


def _rate_index(tuning: Tuning) -> int:
    period = tuning.speed_sample_time
    return min(range(len(LOOP_RATES)), key=lambda index: abs(math.log(LOOP_RATES[index] * period)))


def _derived_defaults(hardware: Hardware) -> dict[str, Any]:
    """Keep foc_pll_kp at its stock value, so that foc_pll_ki sets the lag and the stock lag gives the stock PLL."""
    return drive_keys(estimator_kp=min(STOCK_PLL_KP, 0.5 / hardware.sample_time))


def _stock_ramp(hardware: Hardware) -> float | None:
    ramp = hardware.saved_number("s_pid_ramp_erpms_s", _DEFAULT_RAMP)
    return ramp * RPM / hardware.motor.pole_pairs if ramp > 0 else None


def _steepest_ramp(hardware: Hardware) -> float:
    return _STEEPEST_RAMP * RPM / hardware.motor.pole_pairs


def _lowest_speed(hardware: Hardware) -> tuple[float, str]:
    return hardware.saved_number(
        "s_pid_min_erpm", _DEFAULT_MIN_ERPM
    ) * RPM / hardware.motor.pole_pairs, "s_pid_min_erpm"


def _held_gains(hardware: Hardware, native: Floats) -> Floats:
    """Round the gains to the decimals of VESC Tool's fields."""
    kd_decimals = 5 if hardware.version and hardware.version < (6, 2) else 6
    return np.array([gains.round(decimals) for gains, decimals in zip(native, (5, 5, kd_decimals), strict=True)])


def _held_parallel_gains(hardware: Hardware, native: Floats) -> Floats:
    return native.round(5)


def _held_filters(hardware: Hardware, lags: Floats) -> Floats:
    return np.maximum(pll_filters(hardware, lags), 2 * hardware.estimator_damping / math.sqrt(_MOST_PLL_KI))


def _nearest_settings(tuning: Tuning) -> dict[str, Any]:
    settings = tuning.at_speed_rate(LOOP_RATES[_rate_index(tuning)])
    kp = tuning.current_bandwidth * tuning.motor.lq
    if (
        tuning.has_winding
        and abs((held := max(round(kp, _CURRENT_KP_DECIMALS), 10**-_CURRENT_KP_DECIMALS)) - kp) > 0.01 * kp
    ):
        bandwidth = {"drive.current_bandwidth": f"{held / tuning.motor.lq!r} rad/s"}
        settings |= {"drive.current_kp": held} if tuning.current_kp else bandwidth
    return settings


def _config_version(version: Version) -> int:
    return 4 if not version or version >= (6, 6) else 3 if version >= (6, 5) else 2


def _speed_warnings(tuning: Tuning, settings: dict[str, float]) -> Iterator[Caution]:
    yield (
        f"These settings are left as they are. The gains assume l_current_max_scale = {_scale(tuning):g}, since the "
        "loop gain follows its square. The simulation brakes with s_pid_allow_braking = 1 and l_current_min = "
        f"-{tuning.max_current:g}."
    )
    least, whose = tuning.saved_number("s_pid_min_erpm", _DEFAULT_MIN_ERPM), tuning.origin_of("s_pid_min_erpm")
    yield f"Below s_pid_min_erpm, {least:g} ERPM {whose}, VESC turns the speed loop off."
    if tuning.gentlest_ramp:
        yield Replacement("s_pid_ramp_erpms_s", f"{settings['s_pid_ramp_erpms_s']:.0f}", STEEPENS_RAMP)


def _position_warnings(tuning: Tuning, motion: Motion) -> Iterator[Caution]:
    angle = "electrical angle, as it has no encoder" if tuning.has_halls else "encoder's angle"
    yield (
        f"These settings are left as they are. The gains assume l_current_max_scale = {_scale(tuning):g}, and "
        f"p_pid_ang_div = {_division(tuning):g} on the {angle}: a turn of the motor is "
        f"{TURN * _degrees_per_radian(tuning):g} of VESC's degrees. The simulation brakes with l_current_min = "
        f"-{tuning.max_current:g}."
    )
    name = "p_pid_gain_dec_angle"
    if name not in tuning.saved or tuning.saved_number(name, 0) > LEAST_FADING_ANGLE:
        yours = f"is {tuning.saved[name]}, and " if name in tuning.saved else ""
        yield (
            f"{name} {yours}is left as it is. Unless it is 0, it fades all gains near the target, which was not "
            "simulated."
        )
    if not motion.is_step:
        yield no_trajectory("VESC", motion, "deg", _degrees_per_radian(tuning))
    yield "VESC takes the short way round, so a set point over 180 of its degrees away turns the motor the wrong way."


def _wrapped_error(tuning: Tuning) -> str:
    error = _degrees_per_radian(tuning) * tuning.motion.largest_error if tuning.motion else 0.0
    if error < 180 - 1e-6:
        return ""
    return (
        "vesc cannot make this move: its error wraps at 180 of its degrees, and the simulated error reaches "
        f"{error:.0f}. Use a gentler trapezoid or a shorter step, or raise p_pid_ang_div and give it as "
        "board.angle_division"
    )


def _warnings(tuning: Tuning, settings: dict[str, float], held: dict[str, float]) -> Iterator[Caution]:
    more = ". The loop gain is proportional to this limit, so export again if you change it"
    yield raises_limit("l_current_max", settings["l_current_max"], more)
    yield from _position_warnings(tuning, tuning.motion) if tuning.motion else _speed_warnings(tuning, settings)
    for name, stored in held.items():
        if abs(stored - settings[name]) > 0.01 * settings[name]:
            yield f"VESC Tool's field rounds {name} from {settings[name]:g} to {stored:g}."
    if not tuning.version:
        yield "This is for 6.06 to 7.01. On 6.00 to 6.05 its ConfigVersion raises a dialog: give the version."


def _loop_settings(tuning: Tuning) -> dict[str, float]:
    """Return the loop's settings other than its gains.

    The position loop differences the angle itself, so it needs no settings for the estimator.
    """
    period = tuning.speed_sample_time
    smoothing, rate = period / (period + tuning.derivative_filter), {"sp_pid_loop_rate": _rate_index(tuning)}
    if tuning.motion:
        return {"p_pid_kd": 0, "p_pid_kd_filter": smoothing, **rate}
    return {"s_pid_kd_filter": smoothing, **rate, **_estimator_settings(tuning.estimator_damping, tuning.speed_filter)}


def _about(tuning: Tuning) -> str:
    per, others = "ERPM, times 20", "the estimator's foc_pll_kp and foc_pll_ki"
    if tuning.motion:
        per, others = "degree", "p_pid_kd and its filter"
    current = (
        "The detected foc_current_kp and foc_current_ki are replaced too." if tuning.has_winding else KEEPS_CURRENT_LOOP
    )
    return (
        f"Gains are in fractions of the current limit per {per}. In VESC Tool, read the motor configuration, load this "
        f"XML over it, and write the configuration. It also replaces sp_pid_loop_rate, and {others}. {current}"
    )


def _configure(tuning: Tuning) -> Configuration:
    if tuning.motion:
        units, names, hold = _parallel_units(tuning), POSITION_GAIN_NAMES, _held_parallel_gains
    else:
        units, names, hold = _gain_units(tuning), _GAIN_NAMES, _held_gains
    native, run = units.rounded(tuning.gains, six_digits)
    settings: dict[str, float] = {
        "ConfigVersion": _config_version(tuning.version),
        **dict(zip(names, native, strict=True)),
        **_loop_settings(tuning),
        **dict(zip(("foc_current_kp", "foc_current_ki"), tuning.current_gains.get("q", ()), strict=False)),
        "l_current_max": tuning.max_current / current_share(_scale(tuning), bool(tuning.motion)),
    }
    if settings["ConfigVersion"] > 2 and not tuning.motion:
        settings["s_pid_speed_source"] = 0
    if tuning.gentlest_ramp:
        settings["s_pid_ramp_erpms_s"] = min(tuning.gentlest_ramp * tuning.motor.pole_pairs / RPM, _STEEPEST_RAMP)
    kp, ki, kd = hold(tuning, np.array(native)).tolist()
    rounded = {"": run, " once VESC Tool has rounded them": units.to_si((kp, ki, kd))}
    gains = (
        *(NamedGain(name, f"{settings[name]:g}", "", _OWN_NAMES[name].key.removeprefix("compare.")) for name in names),
        NamedGain(
            "l_current_max", f"{settings['l_current_max']:g}", "A", "current_limit" * (_scale(tuning) == 1), WITH
        ),
    )
    warnings = tuple(_warnings(tuning, settings, dict(zip(names, (kp, ki, kd), strict=True))))
    return Configuration(_about(tuning), in_six_digits(settings), warnings, rounded, gains, _wrapped_error(tuning))


def _text(tuning: Tuning, settings: Settings) -> str:
    lines = "".join(f"    <{name}>{value:.6g}</{name}>\n" for name, value in settings.items())
    return f"<MCConfiguration>\n{lines}</MCConfiguration>\n"


def _comment(text: str) -> str:
    """Return an XML comment.

    It may not hold two dashes in a row, and angle brackets are replaced so that not even a careless parser sees a tag.
    """
    return f"<!-- {re.sub('-(?=-)', '- ', text).replace('<', '‹').replace('>', '›')} -->"


def derivative_filter(fraction: float, period: float) -> float:
    """Return the time constant, s, of a backward-Euler filter that closes this fraction of its gap in each period."""
    return period * (1 / fraction - 1)


_OWN_NAMES = own_gains(*_GAIN_NAMES) | {
    **own_gains("p_pid_kp", "p_pid_ki", of="compare.position_"),
    "p_pid_kd_proc": OwnName("compare.position_kd", "", lambda kd, beside: kd + beside.get("p_pid_kd", 0)),
    "p_pid_kd": OwnName(
        "compare.position_kd", "", lambda kd, beside: kd + beside.get("p_pid_kd_proc", 0), remark=KD_ON_ERROR
    ),
    **dict.fromkeys(
        ("s_pid_kd_filter", "p_pid_kd_filter"),
        OwnName(
            "controller.derivative_filter",
            "",
            lambda part, beside: derivative_filter(part, beside["speed_sample_time"]),
        ),
    ),
    **own_gains("foc_current_kp", "foc_current_ki", of="drive.current_"),
    "foc_pll_kp": OwnName("drive.estimator_kp", brings=("foc_pll_ki", STOCK_PLL_KI)),
    "foc_pll_ki": OwnName("drive.speed_filter", "", lambda ki, beside: beside.get("foc_pll_kp", STOCK_PLL_KP) / ki),
    "l_current_max": OwnName("drive.max_current"),
    "l_max_duty": OwnName("drive.voltage_use"),
    "m_encoder_counts": OwnName("sensor.counts_per_rev"),
    "foc_motor_r": OwnName("motor.resistance"),
    "foc_motor_l": OwnName("motor.inductance"),
    "foc_motor_flux_linkage": OwnName("motor.flux"),
    "si_motor_poles": OwnName("motor.poles"),
}

FIRMWARE = Firmware(
    name="vesc",
    title="VESC in FOC mode",
    signals={"speed": "erpm", "current": "q_axis_current"},
    versions=((6,), (8,)),
    known_versions="6.00 to 7.01. Earlier versions have a different speed loop",
    units=Units(
        speed=_gain_units,
        parallel=_parallel_units,
        count_in_erpm=True,
        own_names=_OWN_NAMES,
        compare_keys=("current_limit",),
        board_keys=("current_scale",),
        position_board_keys=("angle_division",),
        estimator_settings=_estimator_settings,
    ),
    ranges=Ranges(
        speed_gains=_held_gains,
        parallel_gains=_held_parallel_gains,
        speed_filters=_held_filters,
        steepest_ramp=_steepest_ramp,
        lowest_speed=_lowest_speed,
        widest_error=lambda hardware: 180 / _degrees_per_radian(hardware),
        current_trip=lambda hardware: (hardware.saved_number("l_abs_current_max", math.inf), "l_abs_current_max"),
    ),
    law=Law(
        fixed=pid_keys("forward", "clamp", derivative_on="error")
        | drive_keys(speed_estimator="pll", current_integral="backward", shared_current_gains=True)
        | drive_keys(current_filter=0.0, resistance_feedforward=False)
        | AS_FIRMWARE_RUNS,
        # The real current loop runs at 12.5 kHz; 12 kHz divides into the speed loop's period.
        defaults=NO_FEEDFORWARD
        | drive_keys(sample_time=1 / 12000, speed_sample_time=1e-3, current_bandwidth="1000 rad/s")
        | drive_keys(speed_filter=STOCK_PLL_KP / STOCK_PLL_KI, voltage_use=0.95)
        | {"controller.derivative_filter": 4e-3},
        derived_defaults=_derived_defaults,
        nearest_settings=_nearest_settings,
        position=position_keys("parallel", derivative="angle", saturation="headroom")
        | {
            "position.speed_feedforward": 0.0,
            "position.torque_feedforward": 0.0,
            "controller.integral_rule": "backward",
            "drive.field_weakening": False,
        },
        mtpa_commands=("current",),
        mtpa_setting="foc_mtpa_mode",
        weakening_setting="foc_fw_current_max",
        weakening_law="VESC weakens the field in proportion to the duty cycle beyond foc_fw_duty_start, whereas the "
        "model holds one voltage. So the drive starts weakening sooner, and uses a different id at the same speed.",
        loops=("foc",),
        stock_ramp=_stock_ramp,
        ramp_setting="s_pid_ramp_erpms_s",
    ),
    writer=Writer(
        configure=_configure,
        text=_text,
        file_name="pidtune_vesc.xml",
        comment=_comment,
        preamble='<?xml version="1.0" encoding="UTF-8"?>\n',
    ),
    logger=Logger(
        title="VESC Tool",
        units={"current": "A", "position": "deg"},
        headings=r"ms_today .*erpm.*",
        why_rpm_is_electrical='a VESC calls its electrical speed "rpm"',
    ),
)
