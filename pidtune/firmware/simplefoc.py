"""SimpleFOC. The export is a list of assignments for a sketch."""

import math
from collections.abc import Iterator
from typing import Any

from pidtune.constants import HERTZ
from pidtune.controllers.block import smoothing
from pidtune.errors import InputError
from pidtune.firmware.cautions import (
    KEEPS_CURRENT_LOOP,
    Caution,
    Replacement,
    no_trajectory,
    quickens_moves,
    raises_limit,
)
from pidtune.firmware.description import Firmware, Logger, OwnName, Units, Writer, own_gains
from pidtune.firmware.law import AS_FIRMWARE_RUNS, Law, drive_keys, pid_keys, position_keys
from pidtune.firmware.settings import WITH, Configuration, NamedGain, Settings, c_comment, c_float, six_digits
from pidtune.firmware.values import GainUnits, Hardware, Motion, Triple, Tuning, Version
from plant_models.datasheet import rpm_per_volt

_MODES = {"foc": "foc_current", "voltage": "voltage", "estimated-current": "estimated_current"}
_ENUMS = {
    "controller": "MotionControlType",
    "torque_controller": "TorqueControlType",
    "foc_modulation": "FOCModulationType",
}
_STOCK_ALIGN_VOLTAGE = 3.0
STOCK_VELOCITY_LIMIT = 20.0  # rad/s
_BANDWIDTH, _SAMPLES_PER_BANDWIDTH = 150, 40  # Hz, or on a slow board the loop's rate divided by the second value.
OLD_KV_FACTOR = math.sqrt(3)
# For a 2.3 whose patch number is unknown. Only the releases that need the factor multiply by √2 in the constructor.
KV_FOR_EITHER = f"if (BLDCMotor(1, 1, 1).KV_rating > 1.2f) motor.KV_rating *= {OLD_KV_FACTOR:.6g}f;"


def has_old_kv(version: Version) -> bool:
    """Return whether this is 2.3.0 to 2.3.2, whose back-EMF is rpm/KV_rating. Later versions divide that by √3."""
    return (2, 3, 0) <= version <= (2, 3, 2)


def _gain_units(hardware: Hardware) -> GainUnits:
    return GainUnits((1.0, 1.0, 1.0))


def _is_before_2_4(hardware: Hardware) -> bool:
    return bool(hardware.version) and hardware.version < (2, 4)


def _derived_defaults(hardware: Hardware) -> dict[str, Any]:
    return drive_keys(current_bandwidth=HERTZ * min(_BANDWIDTH, 1 / hardware.sample_time / _SAMPLES_PER_BANDWIDTH))


def _version_law(hardware: Hardware) -> dict[str, Any]:
    if not _is_before_2_4(hardware):
        return {}
    return drive_keys(current_filter=0.0) if hardware.loop == "estimated-current" else drive_keys(decoupling=False)


def _current_filter(tuning: Tuning) -> float:
    """Return Tf for the current filter, s. SimpleFOC's filter uses backward Euler."""
    return tuning.sample_time * (1 / smoothing(tuning.sample_time, tuning.current_filter) - 1)


def _voltages(tuning: Tuning) -> dict[str, float]:
    if not tuning.has_winding:
        return {}
    voltages = {"voltage_limit": tuning.max_voltage}
    align = min(tuning.saved_number("voltage_sensor_align", _STOCK_ALIGN_VOLTAGE), tuning.max_voltage)
    if (gentle := tuning.motor.resistance * tuning.max_current) < align:
        voltages["voltage_sensor_align"] = gentle
    return voltages


def _current_loop(tuning: Tuning) -> dict[str, float]:
    settings = {"current_limit": tuning.max_current}
    for axis, inductance in (("q", tuning.motor.lq), ("d", tuning.motor.ld)) if tuning.has_winding else ():
        kp, ki = tuning.current_gains[axis]
        if not _is_before_2_4(tuning):
            settings[f"axis_inductance.{axis}"] = inductance  # This turns the decoupling on.
        settings |= {
            f"PID_current_{axis}.P": kp,
            f"PID_current_{axis}.I": ki,
            f"PID_current_{axis}.D": 0,
            f"PID_current_{axis}.output_ramp": 0,
            f"LPF_current_{axis}.Tf": _current_filter(tuning),
        }
    return settings


def _estimated_current(tuning: Tuning) -> dict[str, float]:
    motor = tuning.motor
    settings = {
        "current_limit": tuning.max_current,
        "phase_resistance": motor.resistance,
        "KV_rating": rpm_per_volt(motor) * (OLD_KV_FACTOR if has_old_kv(tuning.version) else 1),
    }
    if _is_before_2_4(tuning):
        return settings | {"phase_inductance": motor.lq}
    return settings | {"axis_inductance.q": motor.lq, "LPF_current_q.Tf": _current_filter(tuning)}


def _pid(name: str, gains: Triple) -> dict[str, float]:
    return {f"{name}.{term}": value for term, value in zip(("P", "I", "D", "output_ramp"), (*gains, 0), strict=True)}


def _motion_control(tuning: Tuning, gains: Triple) -> tuple[str, dict[str, float]]:
    """Return the MotionControlType and its settings."""
    motion = tuning.motion
    if not motion:
        return "velocity", _pid("PID_velocity", gains)
    if not motion.is_parallel:
        outer = _pid("P_angle", (motion.position_kp, 0, 0)) | {"LPF_angle.Tf": 0, "velocity_limit": motion.speed_limit}
        return "angle", outer | _pid("PID_velocity", gains)
    if _is_before_2_4(tuning):
        raise InputError('a parallel PID needs angle_nocascade, which is new in 2.4: tune with structure = "cascade"')
    return "angle_nocascade", _pid("P_angle", gains) | {"LPF_angle.Tf": 0}


def _position_warnings(motion: Motion) -> Iterator[Caution]:
    if motion.is_parallel:
        yield "angle_nocascade has no speed limit: velocity_limit does nothing, and only the current bounds a move."
    else:
        more = ". It caps every later move too, so for longer moves give position.speed_limit"
        yield quickens_moves(
            "velocity_limit", motion.speed_limit, f"it ships as {STOCK_VELOCITY_LIMIT:g} rad/s; ", more
        )
    if not motion.is_step:
        share = "" if motion.speed_feedforward == 1 else f"{motion.speed_feedforward:g} times "
        is_fed = motion.speed_feedforward and not motion.is_parallel
        feeding = f" Keep motor.feed_forward_velocity at {share}the trapezoid's speed." if is_fed else ""
        yield no_trajectory("SimpleFOC", motion, "rad") + feeding


def _named_gains(tuning: Tuning, gains: Triple) -> tuple[NamedGain, ...]:
    def terms(pid: str, units: tuple[str, str, str]) -> list[NamedGain]:
        return [
            NamedGain(f"{pid}.{term}", f"{gain:g}", tuning.command_unit + unit, f"k{term.lower()}")
            for term, gain, unit in zip("PID", gains, units, strict=True)
        ]

    if (motion := tuning.motion) and motion.is_parallel:
        mode = NamedGain("controller", "angle_nocascade", joint=WITH)
        return *terms("P_angle", ("/rad", "/(rad·s)", "·s/rad")), mode
    outer = [NamedGain("P_angle.P", f"{motion.position_kp:g}", "1/s", "position_kp")] if motion else []
    lag = NamedGain("LPF_velocity.Tf", f"{tuning.speed_filter:g}", "", "speed_filter", WITH)
    return *outer, *terms("PID_velocity", ("·s/rad", "/rad", "·s²/rad")), lag


def _warnings(tuning: Tuning, numbers: dict[str, float]) -> Iterator[Caution]:
    stall = tuning.max_voltage / tuning.motor.resistance
    if tuning.loop == "voltage":
        yield Replacement(
            "voltage_limit", tuning.max_voltage, f"nothing limits the current, and a stall draws {stall:.3g} A"
        )
    elif not tuning.has_winding:
        yield raises_limit("current_limit", tuning.max_current)
        yield f"{KEEPS_CURRENT_LOOP} voltage_limit is left as it is too."
    else:
        yield raises_limit("current_limit", tuning.max_current)
        yield Replacement(
            "voltage_limit", tuning.max_voltage, f"if current control fails, that voltage can drive {stall:.3g} A"
        )
    if tuning.loop == "foc":
        yield "foc_current needs a board with current sensing, linked to the motor. Without it the motor never moves."
    if tuning.loop == "estimated-current":
        constants = f"{numbers['phase_resistance']:.4g} and KV_rating = {numbers['KV_rating']:.4g}"
        yield Replacement(
            "phase_resistance", constants, "if either is wrong, the current can exceed its limit undetected"
        )
        if has_old_kv(tuning.version):
            yield (
                f"KV_rating is {OLD_KV_FACTOR:.4g} times the motor's Kv, as 2.3.0 to 2.3.2 need it. Export again "
                "before you update the library, since later versions read it differently."
            )
        elif _is_before_2_4(tuning) and tuning.version > (2, 3):
            yield "This is for 2.3.3 to 2.3.5. On 2.3.0 to 2.3.2 the current would exceed its limit: give the version."
    if tuning.motion:
        yield from _position_warnings(tuning.motion)
    if "voltage_sensor_align" in numbers:
        risk = "more would exceed the current limit, so if alignment fails, raise it with care"
        yield Replacement("voltage_sensor_align", numbers["voltage_sensor_align"], risk)
    if tuning.loop == "voltage" and (not tuning.version or _is_before_2_4(tuning)):
        yield "Before 2.4.0, setting phase_resistance turns this loop's output into amps: leave it unset."
    elif not tuning.version:
        yield (
            "This is for SimpleFOC 2.4. It does not compile on 2.3, so give 2.3 as the firmware version if you use "
            "that."
        )


def _configure(tuning: Tuning) -> Configuration:
    kp, ki, kd = map(six_digits, tuning.gains)
    controller, numbers = _motion_control(tuning, (kp, ki, kd))
    numbers |= {"LPF_velocity.Tf": tuning.speed_filter, **_voltages(tuning)}
    mode = _MODES[tuning.loop]
    if tuning.loop == "foc":
        numbers |= _current_loop(tuning)
    elif tuning.loop == "estimated-current":
        numbers |= _estimated_current(tuning)
        mode = "voltage" if _is_before_2_4(tuning) else mode  # Before 2.4, phase_resistance selects estimated current.
    settings: Settings = {
        "controller": controller,
        "torque_controller": mode,
        "foc_modulation": "SinePWM" if tuning.modulation == "sine" else "SpaceVectorPWM",
        "motion_downsample": round(tuning.speed_sample_time / tuning.sample_time) - 1,
        **{name: six_digits(value) for name, value in numbers.items()},
    }
    about = (
        f"Paste this into setup(), before motor.init(). Speeds are in mechanical rad/s. The gains are for a loop at "
        f"{1 / tuning.sample_time:.6g} Hz, and driver.voltage_power_supply = {tuning.dc_voltage:g}. It also replaces "
        "the torque mode, the modulation, motion_downsample and the filters, and turns each output_ramp off."
    )
    if tuning.motion:
        about += " The target is the motor's angle, in radians."
    cautions, gains = tuple(_warnings(tuning, numbers)), _named_gains(tuning, (kp, ki, kd))
    return Configuration(about, settings, cautions, {"": (kp, ki, kd)}, gains)


def _literal(name: str, value: float | str) -> str:
    if isinstance(value, str):
        return f"{_ENUMS[name]}::{value}"
    return str(value) if isinstance(value, int) else c_float(value)


def _text(tuning: Tuning, settings: Settings) -> str:
    body = "".join(f"motor.{name} = {_literal(name, value)};\n" for name, value in settings.items())
    if "KV_rating" in settings and tuning.version == (2, 3):
        body += f"{c_comment('2.3.0 to 2.3.2 read KV_rating differently. This line detects them.')}\n{KV_FOR_EITHER}\n"
    return body


_OWN_NAMES = {
    **own_gains("P", "I", "D"),
    **own_gains("PID_velocity.P", "PID_velocity.I", "PID_velocity.D"),
    **own_gains("P_angle.P", "P_angle.I", "P_angle.D", of="compare.position_"),
    **own_gains("PID_current_q.P", "PID_current_q.I", of="drive.current_"),
    **dict.fromkeys(("Tf", "LPF_velocity.Tf"), OwnName("drive.speed_filter")),
    "motion_downsample": OwnName("drive.speed_sample_time", "", lambda n, beside: (n + 1) * beside["sample_time"]),
    "current_limit": OwnName("drive.max_current"),
    "voltage_power_supply": OwnName("drive.dc_voltage"),
    "phase_resistance": OwnName("motor.resistance"),
    "phase_inductance": OwnName("motor.inductance"),
    "KV_rating": OwnName("motor.kv", "rpm/V"),
}

_MONITOR = Logger(
    title="SimpleFOC's monitor",
    units={"speed": "rad/s", "position": "rad", "current": "mA"},
    # In the order of FOCMotor::monitor().
    bare_columns=(
        *(("target", ""), ("voltage_q", "V"), ("voltage_d", "V"), ("current_q", "mA"), ("current_d", "mA")),
        *(("velocity", "rad/s"), ("angle", "rad")),
    ),
    how_to_log_current="SimpleFOC's monitor has the current once motor.monitor_variables is 0b1111111",
)

FIRMWARE = Firmware(
    name="simplefoc",
    title="SimpleFOC",
    signals={
        "speed_setpoint": "target",
        "speed": "shaft_velocity",
        "position_setpoint": "target",
        "position": "shaft_angle",
        "current": "current.q",
    },
    versions=((2, 3), (2, 5)),
    known_versions="2.3 and 2.4",
    units=Units(speed=_gain_units, parallel=_gain_units, are_si=True, own_names=_OWN_NAMES),
    law=Law(
        fixed=pid_keys("trapezoid", "clamp", derivative_on="error", derivative_filter=0.0)
        | AS_FIRMWARE_RUNS
        | drive_keys(speed_estimator="euler", estimates_at_speed_rate=True, bus_compensation=False)
        | drive_keys(current_integral="trapezoid", shared_current_gains=False)
        | drive_keys(decoupling=True, back_emf_feedforward=False, resistance_feedforward=False),
        of_version=_version_law,
        defaults=drive_keys(speed_filter=5e-3, modulation="sine", current_filter=5.31e-4),
        derived_defaults=_derived_defaults,
        position=position_keys("cascade", torque_feedforward=0.0),
        parallel=position_keys("parallel", derivative="error", saturation="clamp", torque_feedforward=0.0),
        position_defaults={"position.profile": "step"},
        waits_for_count=lambda version: not version or version >= (2, 4),
        usual_rates=(7000, 4000, 2000, 1000, 450),
    ),
    writer=Writer(configure=_configure, text=_text, file_name="pidtune_simplefoc.cpp", comment=c_comment),
    logger=_MONITOR,
)
