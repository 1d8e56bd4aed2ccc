"""moteus. The export is a file of settings for `moteus_tool --restore-config`."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.constants import HERTZ, TURN
from pidtune.controllers.estimator import pll_gains
from pidtune.firmware.cautions import (
    STEEPENS_RAMP,
    Caution,
    Replacement,
    is_another_gear,
    other_gear,
    quickens_moves,
    raises_limit,
)
from pidtune.firmware.description import Firmware, OwnName, Ranges, Units, Writer, own_gains
from pidtune.firmware.law import AS_FIRMWARE_RUNS, Law, drive_keys, pid_keys, pll_filters, position_keys
from pidtune.firmware.settings import WITH, Configuration, NamedGain, Settings, hash_comment, in_six_digits, six_digits
from pidtune.firmware.values import GainUnits, Hardware, Motion, Triple, Tuning, Version
from plant_models.datasheet import kt_from_rpm_per_volt, rpm_per_volt

_SLOWEST, _FASTEST = 15_000, 30_000  # Hz
_PLL_RATIO = 2.48  # The ratio of pll_filter_hz to the PLL observer's natural frequency.
_POLLS_IN_A_CYCLE = 4  # The fewest polls of the sensor in one cycle of pll_filter_hz.
_POLLED = {2: "uart", 7: "i2c.devices.{device}", 9: "bissc"}  # Where each type of polled source has its settings.
_COUNTS_ON_THE_BOARD = 2**14
_DEFAULT_ACCEL_LIMIT = 50  # rev/s²
_SENSING_TIME = 1.5e-6  # s, at the stock csa_gain of 20. The duty cycle leaves room for it at each end.
_R4_POWER, _C1_POWER = 900, 250  # W, at the fastest rate.
_HIGHEST_BUS = 54  # V, the highest of any board.
TRAJECTORY_LIMITS = ("servo.default_velocity_limit", "servo.default_accel_limit")
BOUNDS, STOCK_BOUND = ("servopos.position_min", "servopos.position_max"), 0.01  # rev
LAST_WITH_NATURAL_FREQUENCY, LAST_WITH_CURRENT_GAINS = (0, 1, 20250430), (0, 1, 20260121)


def _pll_ratio(version: Version) -> float:
    return 1.0 if version and version <= LAST_WITH_NATURAL_FREQUENCY else _PLL_RATIO


def estimator_lag(pll_filter_hz: float, version: Version) -> float:
    """Return the speed estimator's lag for a value of pll_filter_hz, s."""
    return 2 * _pll_ratio(version) / (HERTZ * pll_filter_hz)


def _poll_setting(number: Callable[[str, float], float], source: int) -> str:
    """Return the name of a source's poll interval, or "" unless the source is known to be polled."""
    kind, port, device = (
        round(number(f"motor_position.sources.{source}.{name}", default))
        for name, default in (("type", 0), ("aux_number", 1), ("i2c_device", 0))
    )
    return f"aux{port}.{_POLLED[kind].format(device=device)}.poll_rate_us" if kind in _POLLED else ""


def most_pll_filter_hz(number: Callable[[str, float], float], source: int) -> float:
    """Return the cap on pll_filter_hz for a polled sensor, or infinity if it is unknown.

    `number` returns a setting's value, or else the default that it is given.
    """
    interval = number(_poll_setting(number, source), 0.0)
    return 1e6 / interval / _POLLS_IN_A_CYCLE if interval > 0 else math.inf


def _held_filters(hardware: Hardware, lags: Floats) -> Floats:
    most = most_pll_filter_hz(hardware.saved_number, hardware.board["encoder_source"] or 0)
    return np.maximum(pll_filters(hardware, lags), estimator_lag(most, hardware.version))


def _on_polling(tuning: Tuning, settings: dict[str, float]) -> Iterator[Caution]:
    """Yield a warning if the encoder may be polled, at a rate that no import shows."""
    source = tuning.board["encoder_source"] or 0
    prefix, interval = f"motor_position.sources.{source}.", _poll_setting(tuning.saved_number, source)
    is_another = bool(source) or tuning.counts_per_rev not in (None, _COUNTS_ON_THE_BOARD)
    may_be_polled = bool(interval) if f"{prefix}type" in tuning.saved else is_another and not tuning.has_halls
    if may_be_polled and interval not in tuning.saved:
        least = _POLLS_IN_A_CYCLE * settings[f"{prefix}pll_filter_hz"]
        yield (
            f"An I2C, UART or BiSS-C sensor must be polled at {least:.0f} Hz or more. If it is slower, moteus lowers "
            "pll_filter_hz, and these gains may be unstable."
        )


def loop_period(pwm_rate: float) -> float:
    """Return the control loop's period, s. Above the fastest rate, the loop runs in every other PWM period."""
    return (2 if pwm_rate > _FASTEST else 1) / pwm_rate


def _gain_units(hardware: Hardware) -> GainUnits:
    """Return the speed gains' units. moteus runs a position loop: kd acts on speed error, and kp on its integral."""
    kv = hardware.board["calibrated_kv"]
    torque_constant = hardware.torque_constant or (kt_from_rpm_per_volt(kv) if kv else hardware.motor.torque_constant)
    factor = TURN * torque_constant / hardware.board["rotor_to_output_ratio"] ** 2
    if hardware.loop == "voltage":
        factor /= hardware.motor.resistance
    return GainUnits((factor, factor, 0.0), places=(2, 0, 1))


def _parallel_units(hardware: Hardware) -> GainUnits:
    factor = _gain_units(hardware).factors[0]
    return GainUnits((factor, factor, factor))


def _derived_defaults(hardware: Hardware) -> dict[str, Any]:
    rate = 1 / hardware.sample_time
    defaults = drive_keys(voltage_use=round(max(1 - 4 * _SENSING_TIME * rate, 0.1), 6))
    if hardware.dc_voltage <= _HIGHEST_BUS:
        defaults["drive.max_power"] = round(_R4_POWER * rate / _FASTEST, 3)
    return defaults


def _is_before_1_0(hardware: Hardware) -> bool:
    return bool(hardware.version) and hardware.version <= LAST_WITH_CURRENT_GAINS


def _stock_ramp(hardware: Hardware) -> float | None:
    limit = hardware.saved_number(
        "servo.default_accel_limit", math.nan if _is_before_1_0(hardware) else _DEFAULT_ACCEL_LIMIT
    )
    return limit * TURN / hardware.board["rotor_to_output_ratio"] if 0 < limit < math.inf else None


def _nearest_settings(tuning: Tuning) -> dict[str, Any]:
    period = tuning.sample_time if _SLOWEST <= round(1 / tuning.sample_time) <= _FASTEST else 1 / _FASTEST
    return drive_keys(sample_time=period, speed_sample_time=period)


def _speed_warnings(tuning: Tuning, settings: dict[str, float]) -> Iterator[Caution]:
    risk = "this stops the integral winding up, but a position command then discards any following error beyond it"
    yield Replacement("servo.max_position_slip", settings["servo.max_position_slip"], risk)
    if tuning.gentlest_ramp:
        yield Replacement("servo.default_accel_limit", settings["servo.default_accel_limit"], STEEPENS_RAMP)


def _position_warnings(tuning: Tuning, motion: Motion, settings: dict[str, float]) -> Iterator[Caution]:
    ratio = tuning.board["rotor_to_output_ratio"]
    if is_another_gear(motion.gear_ratio, ratio):
        yield other_gear(motion.gear_ratio, ratio)
    if ilimit := settings["servo.pid_position.ilimit"]:
        risk = "at the stock 0, ki does nothing, but with this value a blocked output winds up to the full torque"
        yield Replacement("servo.pid_position.ilimit", ilimit, risk)
        if (rate := tuning.saved_number("servo.pid_position.iratelimit", -1)) > 0:
            yield (
                f"servo.pid_position.iratelimit is {rate:g} Nm/s, and is left as it is. It slows the integral, which "
                "was not simulated."
            )
    if motion.is_step:
        yield (
            f"A step was simulated. {' and '.join(TRAJECTORY_LIMITS)} are left as they are, and shape each move "
            f"unless both are nan. From firmware 1.0, the acceleration limit ships as {_DEFAULT_ACCEL_LIMIT} rev/s^2."
        )
    else:
        yield from (quickens_moves(name, settings[name]) for name in TRAJECTORY_LIMITS)
        if _is_before_1_0(tuning) and "servo.inertia_feedforward" not in tuning.saved:
            yield "If your release lacks servo.inertia_feedforward, tune with position.torque_feedforward = 0."
    name, lag = "servo.max_position_slip", ratio * motion.largest_error / TURN
    if name not in tuning.saved or tuning.saved_number(name, math.nan) < lag:
        yours = f"is {tuning.saved[name]} rev, and " if name in tuning.saved else ""
        yield (
            f"{name} {yours}is left as it is. The drive discards any following error beyond it, and the move then "
            f"ends short. The simulation lags by up to {lag:.3g} rev, so the setting must be larger than that, or nan."
        )


def _bounds(tuning: Tuning) -> Iterator[Caution]:
    """Yield a warning about the position bounds. They guard the machine's travel, so the export never writes them."""
    names = " and ".join(BOUNDS)
    if not tuning.motion:
        yield f"{names} are ±{STOCK_BOUND} rev by default: set them to nan to turn freely."
        return
    low, high = (tuning.saved_number(name, sign * STOCK_BOUND) for name, sign in zip(BOUNDS, (-1, 1), strict=True))
    if (move := tuning.board["rotor_to_output_ratio"] * tuning.motion.distance / TURN) > high - low:
        yield (
            f"{names} are {low:g} and {high:g} rev {tuning.origin_of(BOUNDS[0])}, and are left as they are. The drive "
            f"will not go past them, and the move is {move:.4g} rev: set them to your machine's travel."
        )


def _warnings(tuning: Tuning, settings: dict[str, float]) -> Iterator[Caution]:
    limit = settings["servo.max_current_A"]
    if tuning.loop == "foc":
        yield raises_limit("servo.max_current_A", limit)
    else:
        risk = "with servo.voltage_mode_control = 1 nothing measures the current, and a stall draws that much"
        yield Replacement("servo.max_current_A", limit, risk)
    motion, motor = tuning.motion, tuning.motor
    yield from _position_warnings(tuning, motion, settings) if motion else _speed_warnings(tuning, settings)
    if 1.5 * tuning.max_current * tuning.max_voltage > _C1_POWER and tuning.loop == "foc":
        assumed = f"a power cap of {tuning.max_power:g} W" if tuning.max_power else "no power cap"
        yield (
            f"The simulation has {assumed}. An r4 has {_R4_POWER} W and a c1 {_C1_POWER} W: give yours as "
            "drive.max_power."
        )
    kv = tuning.board["calibrated_kv"] or rpm_per_volt(motor)
    resistance = f", motor.resistance_ohm near {motor.resistance:.3g}" if tuning.loop == "voltage" else ""
    yield (
        f"These settings are left as they are, and the gains assume them: motor.Kv near {kv:.4g}{resistance}, "
        f"servo.pwm_rate_hz = {round(1 / tuning.sample_time)} and motor_position.rotor_to_output_ratio = "
        f"{tuning.board['rotor_to_output_ratio']:g}. If one differs, put it in the job and tune again."
    )
    yield from _bounds(tuning)
    yield from _on_polling(tuning, settings)
    if not tuning.version:
        yield (
            "This is for firmware 1.0. On releases before April 2026, servo.pid_dq_hz fails to load, but the other "
            "settings are saved."
        )
    elif _is_before_1_0(tuning):
        yield "This has the keys of a release before 1.0. The gains were checked on the control law of 1.0."


def _speed_loop(tuning: Tuning) -> tuple[dict[str, float], Triple]:
    """Return the speed loop's settings, and the SI gains that they amount to."""
    ratio = tuning.board["rotor_to_output_ratio"]
    (kp, _, kd), run = _gain_units(tuning).rounded(tuning.gains, six_digits)
    settings = {
        "servo.pid_position.kd": kd,
        "servo.pid_position.kp": kp,
        "servo.pid_position.ki": 0,
        "servo.pid_position.ilimit": 0,
        # The slip limit is this loop's anti-windup: it caps the integral action at the output limit.
        "servo.max_position_slip": ratio * tuning.max_command / (TURN * run[1]) if run[1] else math.nan,
    }
    return settings, run


def _position_loop(tuning: Tuning, motion: Motion) -> tuple[dict[str, float], Triple]:
    """Return the position loop's settings, and the SI gains that they amount to."""
    units, turns = _parallel_units(tuning), tuning.board["rotor_to_output_ratio"] / TURN
    (kp, ki, kd), run = units.rounded(tuning.gains, six_digits)
    terms = {"kp": kp, "ki": ki, "kd": kd, "ilimit": units.factors[0] * turns * tuning.max_command if ki else 0}
    settings = {f"servo.pid_position.{name}": value for name, value in terms.items()}
    if not motion.is_step:
        settings |= dict(zip(TRAJECTORY_LIMITS, (turns * motion.speed, turns * motion.acceleration), strict=True))
        settings["servo.inertia_feedforward"] = units.factors[0] * motion.command_per_acceleration / TURN
    return settings, run


def _named_gains(tuning: Tuning, settings: dict[str, float]) -> tuple[NamedGain, ...]:
    def named(term: str, unit: str) -> NamedGain:
        return NamedGain(name := f"servo.pid_position.{term}", f"{settings[name]:g}", unit, term)

    gains = named("kp", "Nm/rev"), named("kd", "Nm/(rev/s)")
    if tuning.motion:
        return *gains, named("ki", "Nm/(rev s)"), named("ilimit", "Nm")._replace(joint=WITH)
    slip = NamedGain(name := "servo.max_position_slip", f"{settings[name]:g}", joint=WITH)
    return *gains, named("ki", ""), slip


def _configure(tuning: Tuning) -> Configuration:
    ratio, is_foc = tuning.board["rotor_to_output_ratio"], tuning.loop == "foc"
    settings, run = _position_loop(tuning, tuning.motion) if tuning.motion else _speed_loop(tuning)
    natural_frequency = math.sqrt(pll_gains(tuning.estimator_damping, tuning.speed_filter)[1])
    source = tuning.board["encoder_source"] or 0
    settings |= {
        "servo.max_current_A": tuning.max_current if is_foc else tuning.max_voltage / tuning.motor.resistance,
        "servo.voltage_mode_control": int(not is_foc),
        f"motor_position.sources.{source}.pll_filter_hz": _pll_ratio(tuning.version) * natural_frequency / HERTZ,
    }
    if is_foc and _is_before_1_0(tuning):
        settings |= dict(zip(("servo.pid_dq.kp", "servo.pid_dq.ki"), tuning.current_gains.get("q", ()), strict=False))
    elif is_foc:
        settings["servo.pid_dq_hz"] = tuning.current_bandwidth / HERTZ
    if tuning.gentlest_ramp:
        settings["servo.default_accel_limit"] = ratio * tuning.gentlest_ramp / TURN
    calibrated = " and ".join([*(name for name in settings if "pid_dq" in name), "pll_filter_hz"])
    if tuning.motion:
        form = "Gains are in Nm and revolutions of the output, and assume that your commands do not scale them."
    else:
        form = (
            "moteus follows a speed with its position loop: kd is the speed loop's Kp and kp is its Ki, in Nm per "
            "rev/s and per rev of the output."
        )
    about = (
        f"{form} Calibrate first, then load this with `moteus_tool --restore-config FILE`, which saves the settings. "
        f"It also replaces servo.voltage_mode_control, and the calibration's {calibrated}."
    )
    cautions = tuple(_warnings(tuning, settings))
    return Configuration(about, in_six_digits(settings), cautions, {"": run}, _named_gains(tuning, settings))


def _text(tuning: Tuning, settings: Settings) -> str:
    return "".join(f"{name} {value:.6g}\n" for name, value in settings.items())


def _comment(text: str) -> str:
    """Return a comment in ASCII, since moteus_tool reads the file in the system's code page."""
    for sign, spelt in (("·", "*"), ("²", "^2"), ("±", "+-"), ("×", "x"), ("–", "-"), ("°", " deg"), ("→", "->")):
        text = text.replace(sign, spelt)
    return hash_comment(text.encode("ascii", "replace").decode())


_OWN_NAMES = own_gains(*(f"servo.pid_position.{term}" for term in ("kp", "ki", "kd"))) | {
    "servo.pid_position.ilimit": OwnName("compare.ilimit"),
    **{
        prefix + name: own
        for prefix in ("", "servo.")
        for name, own in {
            "max_current_A": OwnName("drive.max_current"),
            "max_power_W": OwnName("drive.max_power"),
            "pid_dq_hz": OwnName("drive.current_bandwidth", "Hz"),
            **own_gains("pid_dq.kp", "pid_dq.ki", of="drive.current_"),
            "pwm_rate_hz": OwnName("drive.sample_time", "Hz", lambda rate, _: loop_period(rate)),
        }.items()
    },
    "pll_filter_hz": OwnName("drive.speed_filter", "Hz", lambda hertz, beside: estimator_lag(hertz, beside["version"])),
    "resistance_ohm": OwnName("motor.resistance"),
}

FIRMWARE = Firmware(
    name="moteus",
    title="moteus",
    signals={
        "speed_setpoint": "control_velocity",
        "speed": "velocity",
        "position_setpoint": "control_position",
        "position": "position",
        "current": "q_A",
    },
    versions=((0, 1, 20220101), (2,)),
    known_versions="1.0, and releases from 2022 on by their date, as in 0.1-20250430",
    units=Units(
        speed=_gain_units,
        parallel=_parallel_units,
        has_one_pid=True,
        output_ratio=lambda hardware: hardware.board["rotor_to_output_ratio"],
        own_names=_OWN_NAMES,
        compare_keys=("torque_constant", "ilimit"),
        board_keys=("rotor_to_output_ratio", "calibrated_kv", "encoder_source"),
    ),
    ranges=Ranges(speed_filters=_held_filters),
    law=Law(
        fixed=pid_keys("backward", "clamp", terms="pi", integral_on="angle")
        | drive_keys(speed_estimator="pll", estimator_damping=1.0, current_integral="backward", current_filter=0.0)
        | drive_keys(shared_current_gains=False, decoupling=True, speed_cap=math.sqrt(3) / 2)
        | AS_FIRMWARE_RUNS,
        of_version=lambda hardware: drive_keys(shared_current_gains=True) if _is_before_1_0(hardware) else {},
        defaults=drive_keys(sample_time=1 / 30000, speed_filter=estimator_lag(400, ()))
        | drive_keys(current_bandwidth="100 Hz", back_emf_feedforward=False, resistance_feedforward=True)
        | drive_keys(current_slew=10_000.0),
        derived_defaults=_derived_defaults,
        nearest_settings=_nearest_settings,
        position=position_keys("parallel", "estimator", derivative="speed", saturation="clamp", jerk_time=0.0)
        | {"position.speed_feedforward": 1.0, "controller.derivative_filter": 0.0},
        loops=("foc", "voltage"),
        runs_sensorless=False,
        weakening_setting="servo.fw.enable",
        weakening_law="moteus computes its weakening current from the speed and its own motor constants, "
        "whereas the model regulates the voltage. The drive's id therefore does not respond to the load, "
        "or to an error in those constants.",
        takes_feedforward=True,
        takes_current_gains=_is_before_1_0,
        stock_ramp=_stock_ramp,
        ramp_setting="servo.default_accel_limit",
    ),
    writer=Writer(configure=_configure, text=_text, file_name="pidtune_moteus.cfg", comment=_comment),
)
