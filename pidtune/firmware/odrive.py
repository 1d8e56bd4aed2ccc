"""ODrive. The export is a partial configuration for `odrivetool restore-config`."""

import json
import math
from collections.abc import Iterator
from typing import Any

from pidtune.constants import TURN
from pidtune.errors import InputError, describe
from pidtune.firmware.cautions import Caution, Replacement, quickens_moves, raises_limit
from pidtune.firmware.description import Firmware, Logger, OwnName, Ranges, Units, Writer, own_gains
from pidtune.firmware.law import NO_FEEDFORWARD, Law, drive_keys, pid_keys, pll_filters, position_keys
from pidtune.firmware.settings import WITH, Configuration, NamedGain, Settings, in_six_digits, six_digits
from pidtune.firmware.values import GainUnits, Hardware, Motion, SpeedTrip, Tuning

_DEFAULT_VEL_LIMIT = 2.0  # turn/s
_OVERSPEED = 1.2  # The drive trips at this multiple of vel_limit.
_CURRENT_MARGIN = 8.0  # The drive trips this many amps above current_lim.
# The current, A, that a v3 board can measure at each amplifier gain. It uses the least that covers the requested range.
_CURRENT_RANGES, _RANGE_SETTING, _DEFAULT_RANGE = (30.375, 60.75, 121.5, 243.0), "requested_current_range", 60.0
_BANDWIDTH_WITH_HALLS = 100.0  # rad/s. ODrive's guide for Halls uses this for the estimator and the current loop.
GIMBAL_MOTOR_TYPE, POSITION_CONTROL = 2, 3
PASSED_INPUT, RAMPED_INPUT, TRAPEZOID_INPUT = 1, 2, 5  # Values of input_mode.
_SAMPLE_TIME = 125e-6  # s
_CLOSED_VERSION = (0, 6)


def _scale(hardware: Hardware) -> float:
    """Return the turns that the controller counts for one turn of the rotor."""
    return hardware.board["position_scale"] or 1.0


def _gain_units(hardware: Hardware) -> GainUnits:
    per_turn = TURN * (hardware.torque_constant or hardware.motor.torque_constant) / _scale(hardware)
    return GainUnits((per_turn, per_turn, 0.0))


def _stock_ramp(hardware: Hardware) -> float | None:
    """Return the imported ramp, rad/s², or None. ODrive ships with no ramp, so only an import can show one."""
    if hardware.saved_number("controller.config.input_mode", RAMPED_INPUT) != RAMPED_INPUT:
        return None
    ramp = hardware.saved_number("controller.config.vel_ramp_rate", 0.0) * TURN / _scale(hardware)
    return ramp if 0 < ramp < math.inf else None


def _derived_defaults(hardware: Hardware) -> dict[str, Any]:
    if not hardware.has_halls:
        return {}
    return drive_keys(speed_filter=2 / _BANDWIDTH_WITH_HALLS, current_bandwidth=_BANDWIDTH_WITH_HALLS)


def _speed_trip(hardware: Hardware) -> SpeedTrip | None:
    if not hardware.saved_number("controller.config.enable_overspeed_error", 1):
        return None
    name = "controller.config.vel_limit"
    limit = hardware.saved_number(name, math.inf) if name in hardware.saved else None
    tolerance = hardware.saved_number(f"{name}_tolerance", _OVERSPEED)
    return SpeedTrip(limit, "vel_limit", tolerance, "vel_limit_tolerance", "turn/s", _scale(hardware) / TURN)


def _current_trip(hardware: Hardware) -> tuple[float, str]:
    if hardware.version >= _CLOSED_VERSION:
        return hardware.saved_number("config.motor.current_hard_max", math.inf), "current_hard_max"
    margin = hardware.saved_number("motor.config.current_lim_margin", _CURRENT_MARGIN)
    return hardware.max_current + margin if hardware.loop == "foc" else math.inf, "current_lim plus current_lim_margin"


def _needed_range(tuning: Tuning) -> float | None:
    """Return the current range to request, which is the trip level in A, or None if the present range is enough."""
    asked = tuning.saved_number(f"motor.config.{_RANGE_SETTING}", _DEFAULT_RANGE)
    measured = next((amps for amps in _CURRENT_RANGES if amps >= asked), _CURRENT_RANGES[-1])
    is_capped = tuning.version < _CLOSED_VERSION and tuning.loop == "foc" and tuning.max_current > measured
    return _current_trip(tuning)[0] if is_capped else None


def _motor_settings(tuning: Tuning, limit_name: str) -> dict[str, float]:
    settings = {"torque_constant": tuning.motor.torque_constant, limit_name: tuning.max_command}
    if needed := _needed_range(tuning):
        settings[_RANGE_SETTING] = needed
    if tuning.loop == "foc":
        return settings | {"current_control_bandwidth": tuning.current_bandwidth}
    return settings | {"motor_type": GIMBAL_MOTOR_TYPE}


def _nested(settings: Settings) -> dict[str, Any]:
    """Nest dotted settings. The tools of 0.5 and 0.6 both read nested keys, but only the latter reads dotted ones."""
    tree: dict[str, Any] = {}
    for path, value in settings.items():
        *parents, name = path.split(".")
        branch = tree
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[name] = value
    return tree


def _position_settings(tuning: Tuning, motion: Motion) -> dict[str, float]:
    settings = {"controller.config.control_mode": POSITION_CONTROL, "controller.config.pos_gain": motion.position_kp}
    if motion.is_step:
        return settings
    turns = _scale(tuning) / TURN
    return settings | {
        "controller.config.input_mode": TRAPEZOID_INPUT,
        "controller.config.inertia": _gain_units(tuning).factors[0] * motion.command_per_acceleration,
        "trap_traj.config.vel_limit": turns * motion.speed,
        "trap_traj.config.accel_limit": turns * motion.acceleration,
        "trap_traj.config.decel_limit": turns * motion.acceleration,
    }


def _speed_limit_in_a_move(tuning: Tuning, motion: Motion) -> Iterator[Caution]:
    """Yield a warning if vel_limit may differ from the simulated limit. It is a protection, so it is never written."""
    name, turns = "controller.config.vel_limit", _scale(tuning) / TURN
    limit, clamp = tuning.saved_number(name, _DEFAULT_VEL_LIMIT), turns * motion.speed_limit
    if name not in tuning.saved or limit < 0.999 * clamp or (motion.is_step and limit > 1.001 * clamp):
        yield (
            f"{name} is {limit:g} turn/s {tuning.origin_of(name)}, and is left as it is. It clamps the position loop's "
            f"output, and the move was simulated with {clamp:.4g} turn/s: set that yourself, if the machine allows."
        )


def _position_warnings(tuning: Tuning, motion: Motion) -> Iterator[Caution]:
    yield from _speed_limit_in_a_move(tuning, motion)
    yield Replacement("control_mode", POSITION_CONTROL, "the drive then follows input_pos")
    name = "controller.config.input_mode"
    if not motion.is_step:
        yield Replacement(
            "input_mode",
            TRAPEZOID_INPUT,
            "each input_pos then starts a trapezoid, so a stream of set points is followed with a lag",
        )
        limits = _position_settings(tuning, motion).items()
        yield from (quickens_moves(path, value) for path, value in limits if path.startswith("trap_traj"))
    elif tuning.saved_number(name, math.nan) != PASSED_INPUT:
        yield f"A step was simulated, as with {name} = {PASSED_INPUT}. Yours is left as it is, and may shape the move."
    for switch, effect in (
        ("enable_gain_scheduling", "fades the speed gains near the target, where they hold the load"),
        ("circular_setpoints", "wraps the error, so that a long move goes the short way round"),
    ):
        if tuning.saved_number(name := f"controller.config.{switch}", 0):
            yield f"{name} is on, and is left as it is. It {effect}, which was not simulated."
    if "controller.config.enable_gain_scheduling" not in tuning.saved:
        yield "The gains assume that enable_gain_scheduling and circular_setpoints are off, as they ship."


def _speed_warnings(tuning: Tuning) -> Iterator[Caution]:
    name, turns = "controller.config.vel_limit", _scale(tuning) * max(tuning.speeds) / TURN
    limit = tuning.saved_number(name, _DEFAULT_VEL_LIMIT)
    if name not in tuning.saved or turns > limit:
        yield (
            f"{name} is {limit:g} turn/s {tuning.origin_of(name)}, and is left as it is. It clamps the set point, and "
            f"this job runs at {turns:.3g} turn/s."
        )
    if tuning.gentlest_ramp:
        yield Replacement(
            "vel_ramp_rate", _scale(tuning) * tuning.gentlest_ramp / TURN, "it acts only in the input mode VEL_RAMP"
        )


def _warnings(tuning: Tuning, limit_name: str) -> Iterator[Caution]:
    if tuning.loop == "foc":
        yield raises_limit(limit_name, tuning.max_current)
    else:
        stall = tuning.max_voltage / tuning.motor.resistance
        risk = f"it also sets motor_type = 2 (gimbal), so this limit is in volts, and a stall draws {stall:.3g} A"
        yield Replacement(limit_name, tuning.max_voltage, risk)
    if needed := _needed_range(tuning):
        yield Replacement(
            _RANGE_SETTING, needed, "the old range would cap the current, and this one measures it more coarsely"
        )
        if tuning.max_current > (most := _CURRENT_RANGES[-1]):
            yield f"A v3 board caps the current at {most:g} A, whatever its range. Tune with that as drive.max_current."
    yield Replacement(
        "torque_constant", tuning.motor.torque_constant, "every torque limit and command in Nm scales with it"
    )
    yield from _position_warnings(tuning, tuning.motion) if tuning.motion else _speed_warnings(tuning)
    if tuning.version >= _CLOSED_VERSION:
        yield "ODrive 0.6 is closed source, and its control law is unknown. The gains were checked on that of 0.5.6."
    elif not tuning.version:
        yield (
            "This is for firmware 0.5. On 0.6 the gains load, but the current limit and the torque constant fail, and "
            "the tool saves anyway: give 0.6 as the firmware version."
        )


def _configure(tuning: Tuning) -> Configuration:
    is_closed, axis = tuning.version >= _CLOSED_VERSION, tuning.board["axis"]
    if is_closed and axis:
        raise InputError(describe("board.axis", 1, "a board with firmware 0.6 has only axis 0"))
    (vel_gain, vel_integrator_gain, _), run = _gain_units(tuning).rounded(tuning.gains, six_digits)
    controller = {"vel_gain": vel_gain, "vel_integrator_gain": vel_integrator_gain}
    if not (0, 5, 0) < tuning.version < (0, 5, 4):  # These versions lack the key.
        controller["vel_integrator_limit"] = tuning.motor.torque_constant * tuning.max_command
    if tuning.gentlest_ramp:
        controller["vel_ramp_rate"] = _scale(tuning) * tuning.gentlest_ramp / TURN
    limit_name, motor_path = ("current_soft_max", "config.motor") if is_closed else ("current_lim", "motor.config")
    settings = {f"controller.config.{name}": value for name, value in controller.items()}
    settings |= _position_settings(tuning, tuning.motion) if tuning.motion else {}
    settings |= {f"{motor_path}.{name}": value for name, value in _motor_settings(tuning, limit_name).items()}
    if tuning.sensor != "sensorless":
        settings["config.encoder_bandwidth" if is_closed else "encoder.config.bandwidth"] = 2 / tuning.speed_filter
    elif not is_closed:
        settings["sensorless_estimator.config.pll_bandwidth"] = 2 / tuning.speed_filter
    others = [path for path in settings if path.endswith(("bandwidth", "vel_integrator_limit", "inertia"))]
    about = (
        f"For axis{axis}, with gains in Nm per turn/s. Load it with `odrivetool restore-config FILE`, which saves and "
        f"reboots. It also replaces {', '.join(others)}."
    )
    if tuning.sensor == "sensorless" and is_closed:
        about += f" Give the observer a bandwidth of {2 / tuning.speed_filter:.4g} rad/s yourself."
    outer = [NamedGain("pos_gain", f"{tuning.motion.position_kp:g}", "1/s", "position_kp")] if tuning.motion else []
    gains = (
        *outer,
        NamedGain("vel_gain", f"{vel_gain:g}", "Nm/(turn/s)", "kp"),
        NamedGain("vel_integrator_gain", f"{vel_integrator_gain:g}", "Nm/turn", "ki"),
        NamedGain("torque_constant", f"{tuning.motor.torque_constant:g}", "", "torque_constant", WITH),
    )
    return Configuration(about, in_six_digits(settings), tuple(_warnings(tuning, limit_name)), {"": run}, gains)


def _text(tuning: Tuning, settings: Settings) -> str:
    return json.dumps({f"axis{tuning.board['axis']}": _nested(settings)}, indent=2) + "\n"


_OWN_NAMES = own_gains("vel_gain", "vel_integrator_gain") | {
    "pos_gain": OwnName("compare.position_kp"),
    "encoder_bandwidth": OwnName("drive.speed_filter", "rad/s", lambda bandwidth, _: 2 / bandwidth),
    "current_control_bandwidth": OwnName("drive.current_bandwidth", "rad/s"),
    "current_lim": OwnName("drive.max_current"),
    "current_soft_max": OwnName("drive.max_current"),
    "phase_resistance": OwnName("motor.resistance"),
    "phase_inductance": OwnName("motor.inductance"),
    "torque_constant": OwnName("motor.kt", "Nm/Apk"),
}

FIRMWARE = Firmware(
    name="odrive",
    title="ODrive",
    signals={
        "speed_setpoint": "vel_setpoint",
        "speed": "vel_estimate",
        "position_setpoint": "pos_setpoint",
        "position": "pos_estimate",
        "current": "Iq_measured",
    },
    versions=((0, 5), (0, 7)),
    known_versions="0.5 and 0.6. For axis1, set board.axis = 1",
    units=Units(
        speed=_gain_units,
        own_names=_OWN_NAMES,
        compare_keys=("torque_constant",),
        board_keys=("axis", "position_scale"),
    ),
    ranges=Ranges(speed_filters=pll_filters, speed_trip=_speed_trip, current_trip=_current_trip),
    law=Law(
        weakening_setting="fw_enable, which only 0.6 has",
        weakening_law="ODrive's field weakening is closed source. It is assumed to regulate the voltage, "
        "as the model does.",
        fixed=pid_keys("forward", "decay", terms="pi")
        | drive_keys(
            sample_time=_SAMPLE_TIME, speed_sample_time=_SAMPLE_TIME, speed_estimator="pll", estimator_damping=1.0
        )
        | drive_keys(modulation="space-vector", voltage_use=0.8, current_integral="forward", current_filter=0.0)
        | drive_keys(shared_current_gains=True, angle_advance=True, ignore_id=False)
        | {"sensor.edge_timing": False},
        defaults=NO_FEEDFORWARD | drive_keys(speed_filter=2 / 1000, current_bandwidth="1000 rad/s"),
        derived_defaults=_derived_defaults,
        position=position_keys("cascade", "estimator", speed_feedforward=1.0, jerk_time=0.0),
        loops=("foc", "voltage"),
        takes_current_gains=lambda _: False,
        stock_ramp=_stock_ramp,
        ramp_setting="controller.config.vel_ramp_rate",
    ),
    writer=Writer(configure=_configure, text=_text, file_name="pidtune_odrive.json", sets_speed_limit=False),
    logger=Logger(
        title="the ODrive GUI",
        units={"time": "s", "position": "turn", "speed": "turn/s", "current": "A", "torque": "Nm"},
        headings=r"(.* )?odrive_\d+_\w+( .*)?",
    ),
)
