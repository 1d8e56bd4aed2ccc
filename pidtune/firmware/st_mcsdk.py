"""ST's motor-control SDK. The export is a list of defines for a project's headers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from pidtune.arrays import Floats
from pidtune.constants import TURN
from pidtune.controllers.estimator import least_pll_lag
from pidtune.errors import InputError, missing
from pidtune.firmware.cautions import KEEPS_CURRENT_LOOP, Caution, Replacement, raises_limit
from pidtune.firmware.description import Firmware, OwnName, Ranges, Units, Writer, own_gains
from pidtune.firmware.law import AS_FIRMWARE_RUNS, NO_FEEDFORWARD, Law, drive_keys, pid_keys, position_keys
from pidtune.firmware.settings import OVER, Configuration, NamedGain, Settings, c_comment, six_digits
from pidtune.firmware.values import GainUnits, Hardware, Motion, Triple, Tuning
from pidtune.messages import Message, key_named

_LARGEST = 32767  # Gains and currents are signed 16-bit integers.
_ENCODER_DEPTH, _OBSERVER_DEPTH, _HALL_DEPTH = 16, 64, 6  # The depths of the speed's moving averages.
_IN_AMPS_FROM = (6, 2)
_SPEED_UNIT = 10  # Counts per rev/s.
_GAIN_SUFFIX = f"/(SPEED_UNIT/{_SPEED_UNIT})"  # This follows each gain of the speed loop.
_COUNTS_IN_A_TURN = 65536
POSITION_GAINS = {
    f"PID_POSITION_{term}_GAIN": f"PID_POSITION_{term}DIV" for term in ("KP", "KI", "KD")
}  # Each gain with its divisor.
_PARTS_OF_A_MOVE = 9
_TICK_RATE, _USUAL_RATE = 2000, 1000  # Hz. The speed loop's period is a whole number of ticks.
# A second-order lag with this damping is the Padé form of ST's moving average over twice the lag.
_DAMPING = math.sqrt(3) / 2


def _speed_rate(hardware: Hardware) -> int:
    """Return the job's speed-loop rate in Hz if ST's loop can run at it, and otherwise ST's usual rate."""
    rate = round(1 / hardware.speed_sample_time)
    return rate if rate and not _TICK_RATE % rate else _USUAL_RATE


def current_unit(board: Mapping[str, Any]) -> int:
    """Return the ADC counts per amp, from the board's values."""
    if lacking := [f"board.{name}" for name in ("shunt", "amplifier_gain") if board[name] is None]:
        reason = "ST's gains are in ADC counts, which depend on it"
        message = f"{' and '.join(lacking)} must be given: ST's gains are in ADC counts, which depend on the board"
        raise InputError(message, dict.fromkeys(lacking, missing(reason)))
    counts = int(65536 * board["shunt"] * board["amplifier_gain"] / board["adc_reference"])
    if counts < 1:
        raise InputError(
            Message(
                key_named("board.shunt"),
                " and board.amplifier_gain give under one ADC count per amp: check their units",
            )
        )
    return counts


def _gain_units(hardware: Hardware) -> GainUnits:
    factor = current_unit(hardware.board) * TURN / _SPEED_UNIT
    return GainUnits((factor, factor / _speed_rate(hardware), 0.0))


def _parallel_units(hardware: Hardware) -> GainUnits:
    factor, rate = current_unit(hardware.board) * TURN / _COUNTS_IN_A_TURN, _speed_rate(hardware)
    return GainUnits((factor, factor / rate, factor * rate))


def _held_profile(distance: float, speed: float, acceleration: float, period: float) -> Triple:
    """Return the speed, acceleration and jerk time of ST's shortest profile within both limits.

    TC_MoveCommand takes only a duration, which it divides into nine equal parts.
    """
    part = period * math.ceil(max(distance / (6 * speed), math.sqrt(distance / (12 * acceleration))) / period - 1e-6)
    return distance / (6 * part), distance / (12 * part**2), part


def _periods_in_a_part(duration: float, period: float) -> int:
    return math.ceil(duration / (_PARTS_OF_A_MOVE * period) - 1e-6)


@lru_cache(maxsize=64)
def _profile_drift(duration: float, period: float) -> float:
    """Return how far ST's profile misses its target, as a fraction of the move.

    The profile sums the jerk up to an angle, and times its parts by a clock that is also summed, in single precision. A
    part may therefore last a period more or less than it should.
    """
    tick, periods = np.float32(period), _periods_in_a_part(duration, period)
    whole = np.float32(periods) * (np.float32(_PARTS_OF_A_MOVE) * tick)
    part = whole / np.float32(_PARTS_OF_A_MOVE)
    ends = np.append(np.array([1, 2, 3, 6, 7, 8], np.float32) * part, whole)
    clock = np.cumsum(np.r_[np.float32(0), np.full(2 * _PARTS_OF_A_MOVE * periods, tick)], dtype=np.float32)
    stage = np.searchsorted(ends, clock[clock < whole], side="right")
    jerk = np.array([1, 0, -1, 0, -1, 0, 1])[stage] / (12 * periods**3)  # For a move of 1, in periods.
    rising, cruise = np.cumsum(np.cumsum(jerk[stage < 3])), 1 / (6 * periods)
    return float(rising.sum() + (cruise + np.cumsum(np.cumsum(jerk[stage >= 3]))).sum() - 1)


def with_divisor(name: str, *gains: float) -> tuple[list[int], int]:
    """Return the gains as integers, and their common divisor: the largest power of two at which they all fit."""
    for shift in range(15, -1, -1):
        integers = [round(gain * 2**shift) for gain in gains]
        if max(integers) <= _LARGEST:
            if any(gain and not integer for gain, integer in zip(gains, integers, strict=True)):
                break
            return integers, 2**shift
    raise InputError(f"{name} would be {max(gains):.3g} in ST's counts, which its integers cannot hold: check [board]")


def _held_gains(hardware: Hardware, native: Floats) -> Floats:
    """Round gains as `with_divisor` does."""
    divisors = 2.0 ** np.clip(np.floor(np.log2(_LARGEST / np.maximum(native, 1e-9))), 0, 15)
    return np.clip(np.round(native * divisors), native > 0, _LARGEST) / divisors


def _average(hardware: Hardware) -> tuple[str, float, int]:
    """Return the name, the sample period in seconds and the greatest depth of the speed's moving average."""
    if hardware.sensor == "sensorless":
        return "STO_FIFO_DEPTH_UNIT", hardware.sample_time, _OBSERVER_DEPTH
    return "ENC_AVERAGING_FIFO_DEPTH", 1 / _speed_rate(hardware), _ENCODER_DEPTH


def _held_filters(hardware: Hardware, lags: Floats) -> Floats:
    """Round lags to those of a moving average, which lags by half its window.

    Halls are averaged over edges instead, and are not filtered in time.
    """
    least = least_pll_lag(_DAMPING, hardware.sample_time)
    if hardware.sensor == "timed":
        return np.full_like(lags, least)
    _, period, deepest = _average(hardware)
    return np.maximum(np.clip(np.round(2 * lags / period), 1, deepest) * period / 2, least)


def _derived_defaults(hardware: Hardware) -> dict[str, Any]:
    """Return the defaults that depend on the sensor. Each moving average ships at its greatest depth."""
    defaults = drive_keys(speed_filter=float(_held_filters(hardware, np.array([np.inf]))[0]))
    return defaults | {"sensor.edge_average": _HALL_DEPTH} if hardware.sensor == "timed" else defaults


def _nearest_settings(tuning: Tuning) -> dict[str, Any]:
    return tuning.at_speed_rate(_speed_rate(tuning))


def _with_log_twins(divisors: Mapping[str, int]) -> dict[str, Any]:
    """Add each divisor's `_LOG` twin, which holds its own copy of the number and is what the code shifts by."""
    return {**divisors, **{f"{name}_LOG": divisor.bit_length() - 1 for name, divisor in divisors.items()}}


def _divisors(prefix: str, kp: int, ki: int) -> dict[str, Any]:
    return _with_log_twins({f"{prefix}_KPDIV": kp, f"{prefix}_KIDIV": ki})


def current_gain_unit(dc_voltage: float, counts_per_amp: int) -> float:
    """Return the voltage counts per current count that make a gain of 1 V/A."""
    return (_LARGEST + 1) * math.sqrt(3) / dc_voltage / counts_per_amp


def _current_loop(tuning: Tuning, counts_per_amp: int) -> dict[str, Any]:
    scale = current_gain_unit(tuning.dc_voltage, counts_per_amp)
    (kp_q, ki), (kp_d, _) = tuning.current_gains["q"], tuning.current_gains["d"]
    (torque_kp, flux_kp), kp_divisor = with_divisor("the current loop's Kp", kp_q * scale, kp_d * scale)
    (both_ki,), ki_divisor = with_divisor("the current loop's Ki", ki * tuning.sample_time * scale)
    return {
        "PID_TORQUE_KP_DEFAULT": torque_kp,
        "PID_TORQUE_KI_DEFAULT": both_ki,
        "PID_FLUX_KP_DEFAULT": flux_kp,
        "PID_FLUX_KI_DEFAULT": both_ki,
        **_divisors("TF", kp_divisor, ki_divisor),
    }


def _current_limit(tuning: Tuning, stem: str) -> tuple[str, float, Replacement]:
    """Return the name and the value of the current limit's define, and the warning that goes with it."""
    counts_per_amp, amps = current_unit(tuning.board), tuning.max_command  # Under MTPA, the limit is on iq alone.
    if round(tuning.max_current * counts_per_amp) > _LARGEST:
        most = _LARGEST / counts_per_amp
        raise InputError(
            Message(
                key_named("drive.max_current"), f" = {tuning.max_current:g}: this [board] measures only {most:.3g} A"
            )
        )
    is_in_amps = tuning.version >= _IN_AMPS_FROM
    name, value = f"{stem}_A" if is_in_amps else stem, six_digits(amps) if is_in_amps else round(amps * counts_per_amp)
    return name, value, raises_limit(name, f"{value:g} ({amps:g} A)")


def _on_the_current_loop(tuning: Tuning) -> str:
    if not tuning.has_winding:
        return KEEPS_CURRENT_LOOP
    return (
        f"The current-loop gains hold for a loop at {1 / tuning.sample_time:.6g} Hz and a {tuning.dc_voltage:g} V bus: "
        "check PWM_FREQUENCY and REGULATION_EXECUTION_RATE."
    )


def _on_the_version(tuning: Tuning, stem: str) -> list[str]:
    text = f"This is for 5.4 to 6.1. From 6.2 the limit is {stem}_A, which this does not set: give the version."
    return [] if tuning.version else [text]


def _with_current_loop(tuning: Tuning, defines: dict[str, Any], per: str) -> tuple[Settings, str]:
    """Return all the defines, with the current loop's added, and their description.

    The first of `defines` must be the loop's rate.
    """
    counts_per_amp = current_unit(tuning.board)
    about = (
        f"Gains are in current counts ({counts_per_amp} per amp) per {per}, over their divisors. Replace the "
        f"lines of the same names in drive_parameters.h, and rebuild. They include {next(iter(defines))}"
    )
    about += " and the current loop's gains." if tuning.has_winding else "."
    return defines | (_current_loop(tuning, counts_per_amp) if tuning.has_winding else {}), about


def _speed_loop(tuning: Tuning) -> Configuration:
    units = _gain_units(tuning)
    limit_name, limit, on_the_limit = _current_limit(tuning, "IQMAX")
    exact_kp, exact_ki, _ = units.from_si(tuning.gains)
    ((kp,), kp_divisor), ((ki,), ki_divisor) = with_divisor("Kp", exact_kp), with_divisor("Ki", exact_ki)
    average, period, _ = _average(tuning)
    depth = max(round(2 * tuning.speed_filter / period), 1)
    if tuning.sensor == "timed":
        average, depth = "HALL_AVERAGING_FIFO_DEPTH", tuning.edge_average
    defines = {
        "SPEED_LOOP_FREQUENCY_HZ": round(1 / tuning.speed_sample_time),
        "PID_SPEED_KP_DEFAULT": kp,
        "PID_SPEED_KI_DEFAULT": ki,
        **_divisors("SP", kp_divisor, ki_divisor),
        limit_name: limit,
        average: depth,
    }
    warnings: list[Caution] = [on_the_limit, _on_the_current_loop(tuning)]
    warnings.append(Replacement(average, depth, "a shorter average than yours is noisier, and a longer one lags more"))
    if tuning.sensor == "ideal":
        warnings.append(
            "The job has no [sensor], so this is for an encoder. Halls and the observer have different lags."
        )
    warnings += _on_the_version(tuning, "IQMAX")
    if (step := TURN / _SPEED_UNIT / min(tuning.speeds)) > 0.01:
        warnings.append(f"ST counts speed in steps of 6 rpm, {step:.0%} of the set speed, which was not simulated.")
    settings, about = _with_current_loop(tuning, defines, "0.1 rev/s")
    gains = (
        NamedGain("PID_SPEED_KP_DEFAULT", f"{kp}", "per 0.1 rev/s", "kp"),
        NamedGain("SP_KPDIV", f"{kp_divisor}", "", "kp_divisor", OVER),
        NamedGain("PID_SPEED_KI_DEFAULT", f"{ki}", "", "ki"),
        NamedGain("SP_KIDIV", f"{ki_divisor}", "", "ki_divisor", OVER),
    )
    run = units.to_si((kp / kp_divisor, ki / ki_divisor, 0.0))
    return Configuration(about, settings, tuple(warnings), {"": run}, gains)


def _position_warnings(tuning: Tuning, motion: Motion, largest_gain: int) -> Iterator[Caution]:
    if tuning.has_halls:
        yield "ST's position control runs on an encoder, and the job has Halls."
    if motion.is_step:
        yield (
            "A step was simulated. ST shapes any move that has a duration, and runs a move without one in its follow "
            "mode."
        )
    else:
        step = _PARTS_OF_A_MOVE * tuning.speed_sample_time
        duration = (_periods_in_a_part(motion.duration, tuning.speed_sample_time) + 0.5) * step
        yield (
            f"Each move comes with its own duration. For this one of {motion.distance:.6g} rad at the motor, give "
            f"MC_ProgramPositionCommandMotor1 {duration:.7g} s. ST rounds that down to a multiple of {step:.6g} s, and "
            "a shorter move accelerates harder."
        )
    if largest_gain * motion.largest_error * _COUNTS_IN_A_TURN / TURN >= 2**31:
        yield (
            f"The error reaches {motion.largest_error / TURN:.3g} turns, and a gain times that overflows ST's 32-bit "
            "integers. Use a gentler trapezoid, or a shorter step."
        )


def _position_loop(tuning: Tuning, motion: Motion) -> Configuration:
    units = _parallel_units(tuning)
    limit_name, limit, on_the_limit = _current_limit(tuning, "NOMINAL_CURRENT")
    defines: dict[str, Any] = {"POSITION_LOOP_FREQUENCY_HZ": round(1 / tuning.speed_sample_time)}
    integers, divisors, named = [], [], []
    for (name, over), exact in zip(POSITION_GAINS.items(), units.from_si(tuning.gains), strict=True):
        (integer,), divisor = with_divisor(name, exact)
        defines |= {name: integer, **_with_log_twins({over: divisor})}
        integers.append(integer)
        divisors.append(divisor)
        key = _OWN_NAMES[name].key.removeprefix("compare.")
        named += [NamedGain(name, f"{integer}", "", key), NamedGain(over, f"{divisor}", joint=OVER)]
    kp, ki, kd = (integer / divisor for integer, divisor in zip(integers, divisors, strict=True))
    settings, about = _with_current_loop(tuning, defines | {limit_name: limit}, f"1/{_COUNTS_IN_A_TURN} of a turn")
    about += f" {limit_name} is in pmsm_motor_parameters.h. The project must have position control enabled."
    warnings = (
        on_the_limit,
        _on_the_current_loop(tuning),
        *_position_warnings(tuning, motion, max(integers)),
        *_on_the_version(tuning, "NOMINAL_CURRENT"),
    )
    return Configuration(about, settings, warnings, {"": units.to_si((kp, ki, kd))}, tuple(named))


def _configure(tuning: Tuning) -> Configuration:
    return _position_loop(tuning, tuning.motion) if tuning.motion else _speed_loop(tuning)


def _expression(name: str, value: float | str) -> str:
    if name.endswith("_LOG"):
        return f"LOG2(({2 ** int(value)}))"
    return f"{value:g}" + _GAIN_SUFFIX * name.startswith("PID_SPEED_")


def _text(tuning: Tuning, settings: Settings) -> str:
    return "".join(f"#define {name} {_expression(name, value)}\n" for name, value in settings.items())


def _volts_per_amp(counts: float, beside: Mapping[str, Any]) -> float:
    if not beside["dc_voltage"]:
        raise ValueError("this is in counts, which depend on drive.dc_voltage")
    return counts / current_gain_unit(beside["dc_voltage"], current_unit(beside["board"]))


def _own_fraction(name: str, divisor: str, own: OwnName) -> dict[str, OwnName]:
    return {name: replace(own, divisor=divisor), divisor: OwnName(own.key, is_divisor=True)}


_OWN_NAMES = own_gains("PID_SPEED_KP_DEFAULT", "PID_SPEED_KI_DEFAULT") | {
    "SP_KPDIV": OwnName("compare.kp_divisor"),
    "SP_KIDIV": OwnName("compare.ki_divisor"),
    **_own_fraction("PID_POSITION_KP_GAIN", "PID_POSITION_KPDIV", OwnName("compare.position_kp")),
    **_own_fraction("PID_POSITION_KI_GAIN", "PID_POSITION_KIDIV", OwnName("compare.position_ki")),
    **_own_fraction("PID_POSITION_KD_GAIN", "PID_POSITION_KDDIV", OwnName("compare.position_kd")),
    **_own_fraction("PID_TORQUE_KP_DEFAULT", "TF_KPDIV", OwnName("drive.current_kp", "", _volts_per_amp)),
    **_own_fraction(
        "PID_TORQUE_KI_DEFAULT",
        "TF_KIDIV",
        OwnName("drive.current_ki", "", lambda ki, beside: _volts_per_amp(ki, beside) / beside["sample_time"]),
    ),
    "SPEED_LOOP_FREQUENCY_HZ": OwnName("drive.speed_sample_time", "Hz"),
    "POSITION_LOOP_FREQUENCY_HZ": OwnName("drive.speed_sample_time", "Hz"),
    "IQMAX_A": OwnName("drive.max_current"),
    "NOMINAL_BUS_VOLTAGE_V": OwnName("drive.dc_voltage"),
    "RS": OwnName("motor.resistance"),
    "LS": OwnName("motor.inductance"),
    "POLE_PAIR_NUM": OwnName("motor.pole_pairs"),
    "MOTOR_VOLTAGE_CONSTANT": OwnName("motor.ke_ll", "Vrms/krpm"),
    "M1_ENCODER_PPR": OwnName("sensor.counts_per_rev", "", lambda lines, _: 4 * lines),
}

FIRMWARE = Firmware(
    name="st-mcsdk",
    title="ST X-CUBE-MCSDK",
    signals={
        "speed_setpoint": "MC_REG_SPEED_REF",
        "speed": "MC_REG_SPEED_MEAS",
        "position": "MC_REG_CURRENT_POSITION",
        "current": "MC_REG_I_Q_MEAS",
    },
    versions=((5, 4), (7,)),
    known_versions="5.4 to 6.4",
    units=Units(
        speed=_gain_units,
        parallel=_parallel_units,
        gain_suffix=_GAIN_SUFFIX,
        own_names=_OWN_NAMES,
        compare_keys=("kp_divisor", "ki_divisor"),
        board_keys=("shunt", "amplifier_gain", "adc_reference"),
    ),
    ranges=Ranges(
        speed_gains=_held_gains, parallel_gains=_held_gains, speed_filters=_held_filters, profile=_held_profile
    ),
    law=Law(
        fixed=pid_keys("backward", "clamp", terms="pi")
        | drive_keys(speed_estimator="pll", estimator_damping=_DAMPING, current_integral="backward")
        | drive_keys(shared_current_gains=False, current_filter=0.0, resistance_feedforward=False)
        | drive_keys(bus_compensation=False)
        | AS_FIRMWARE_RUNS,
        defaults=NO_FEEDFORWARD | drive_keys(sample_time=1 / 16000, speed_sample_time=1e-3),
        derived_defaults=_derived_defaults,
        nearest_settings=_nearest_settings,
        position=position_keys("parallel", derivative="error", saturation="before-derivative")
        | {"position.torque_feedforward": 0.0, "controller.derivative_filter": 0.0},
        loops=("foc",),
        mtpa_commands=("iq",),
        mtpa_setting="MTPA in the Workbench",
        weakening_setting="flux weakening in the Workbench",
        weakening_law="ST weakens the field by a PI on the filtered voltage, with FW_KP_GAIN and FW_KI_GAIN. The model "
        "uses an integrator with drive.weakening_bandwidth, so the two agree only once they have settled.",
        profile_drift=_profile_drift,
    ),
    writer=Writer(configure=_configure, text=_text, file_name="pidtune_st.h", comment=c_comment),
)
