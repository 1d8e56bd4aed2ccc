"""The reader of what `odrivetool backup-config` saves, for firmware 0.5 and 0.6."""

import math

from pidtune.errors import InputError
from pidtune.firmware.odrive import FIRMWARE, GIMBAL_MOTOR_TYPE, PASSED_INPUT, POSITION_CONTROL, TRAPEZOID_INPUT
from pidtune.firmware.readers.reading import Reader, Reading, SavedSettings, flat_json

_STOCK_KT, _STOCK_POLE_PAIRS, _STOCK_SPEED_LIMIT = 0.04, 7, 2
_OTHER_MODES = {0: "voltage", 1: "torque"}  # By control_mode.
_STOCK_GAINS = {"kp": 1 / 6, "ki": 1 / 3, "position_kp": 20.0}
_SPEED_LIMIT = "controller.config.vel_limit"
_ACCELERATION_LIMITS = ("trap_traj.config.accel_limit", "trap_traj.config.decel_limit")
_HALL_MODE, _CUI_MODE = 1, 0x100  # Values of encoder.config.mode in 0.5. SPI encoders after CUI's are magnetic.
# Values of load_encoder in 0.6.
_INCREMENTAL, _OBSERVER, _HALLS = (1, 2, 3), 4, (8, 9)


def _parse(text: str) -> SavedSettings | None:
    settings = flat_json(text)
    return settings if any(name.startswith(("axis0.", "axis1.")) for name in settings) else None


def _choose_axis(drive: Reading) -> None:
    """Keep only the settings of one axis, and strip the axis's name from them."""
    present = [axis for axis in (0, 1) if any(name.startswith(f"axis{axis}.") for name in drive.settings)]
    calibrated = [axis for axis in present if drive.positive(f"axis{axis}.motor.config.phase_resistance")]
    wanted = drive.known("board.axis")
    axis = (calibrated or present)[0] if wanted is None else wanted
    if axis not in present:
        raise InputError(f"board.axis = {axis}: the file has only axis{present[0]}")
    if wanted is None and len(calibrated) > 1:
        drive.remarks.append("Both axes have a motor, and this is axis0. For the other, import with board.axis = 1.")
    prefix = f"axis{axis}."
    if drive.number(f"{prefix}controller.config.load_encoder_axis") == 1 - axis:
        raise InputError(
            f"axis{axis} takes its speed from the other axis's encoder, load_encoder_axis: this is not modelled"
        )
    own = {name: name.removeprefix(prefix) for name in drive.settings if name.startswith(prefix)}
    own = {name: name for name in drive.settings if not name.startswith("axis")} | own
    drive.files = {local: drive.files[name] for name, local in own.items()}
    drive.settings = {local: drive.settings[name] for name, local in own.items()}
    if len(present) > 1 or axis:
        drive.rests_on.append("board.axis")
        drive.give("board.axis", axis, drive.first("motor.config.phase_resistance", "controller.config.vel_gain"))


def _motor(drive: Reading, motor: str) -> None:
    for key, name in (("motor.resistance", "phase_resistance"), ("motor.inductance", "phase_inductance")):
        if drive.number(f"{motor}{name}_valid") != 0:
            drive.take(key, motor + name)
    if drive.number(f"{motor}motor_model_l_dq_valid") and drive.positive(f"{motor}motor_model_l_q"):
        drive.read_keys.pop("motor.inductance", None)
        drive.take("motor.ld", f"{motor}motor_model_l_d")
        drive.take("motor.lq", f"{motor}motor_model_l_q")
    drive.take("motor.kt", f"{motor}torque_constant", unit="Nm/Apk", stock=_STOCK_KT)
    # A wrong number of pole pairs would not commutate, so the stock value is trusted on a calibrated drive.
    drive.take(
        "motor.pole_pairs", f"{motor}pole_pairs", stock=None if drive.known("motor.resistance") else _STOCK_POLE_PAIRS
    )


def _current_limit(drive: Reading, motor: str) -> None:
    names = [motor + name for name in ("current_lim", "requested_current_range", "current_soft_max")]
    limits = {name: drive.positive(name) for name in (*names, "config.inverter0.current_soft_max")}
    torque_limit, kt = (
        drive.first("config.torque_soft_max", f"{motor}torque_lim"),
        drive.positive(f"{motor}torque_constant"),
    )
    if kt and (torque := drive.positive(torque_limit)):
        limits[torque_limit] = torque / kt
    if given := {name: amps for name, amps in limits.items() if amps}:
        lowest = min(given, key=given.__getitem__)
        drive.give("drive.max_current", given[lowest], lowest)
        if lowest == torque_limit:
            drive.remarks.append(
                f"{lowest} sets the current limit. If the export changes torque_constant, scale this limit too."
            )


def _current_loop(drive: Reading, motor: str) -> None:
    motor_type = drive.number(f"{motor}motor_type")
    if motor_type == GIMBAL_MOTOR_TYPE:
        limit = drive.first(f"{motor}current_soft_max", f"{motor}current_lim")
        drive.give("drive.loop", "voltage", f"{motor}motor_type")
        drive.take("drive.voltage_limit", limit)
        drive.hints["drive.max_current"] = (
            "On a gimbal motor the drive's limit is in volts, so give the motor's own current limit"
        )
        if limit.endswith("soft_max"):
            drive.remarks.append("A gimbal motor's limit and gains were read as volts, as on 0.5. Check that on 0.6.")
        return
    if motor_type:
        raise InputError(f"{drive.files[f'{motor}motor_type']}: motor_type is not that of a permanent-magnet motor")
    for key in ("drive.loop", "drive.voltage_limit"):
        drive.clear(key, f"{motor}motor_type", f"{motor}current_control_bandwidth")
    _current_limit(drive, motor)
    drive.clear("drive.current_slew", f"{motor}current_slew_rate_limit")
    drive.take("drive.current_bandwidth", f"{motor}current_control_bandwidth", unit="rad/s")
    drive.take("drive.current_slew", f"{motor}current_slew_rate_limit")
    for key, name in (
        ("drive.decoupling", drive.first(f"{motor}wL_FF_enable", f"{motor}R_wL_FF_enable")),
        ("drive.resistance_feedforward", f"{motor}R_wL_FF_enable"),
        ("drive.back_emf_feedforward", f"{motor}bEMF_FF_enable"),
    ):
        drive.give_unless(not drive.number(name), key, True, name)
    if drive.give_weakening(FIRMWARE.law, bool(drive.number(f"{motor}fw_enable")), f"{motor}fw_enable"):
        drive.remarks.append("fw_mod_setpoint and fw_fb_bandwidth were not read, since their scales are not published.")


def _sensor_of_0_5(drive: Reading) -> str:
    """Read the sensor on firmware 0.5. Return the name of the setting for the estimator's bandwidth."""
    observer = "sensorless_estimator.config.pll_bandwidth"
    if drive.number("config.enable_sensorless_mode") or drive.number("config.startup_sensorless_control"):
        drive.give("sensor.sensorless", True, "config.enable_sensorless_mode", "config.startup_sensorless_control")
        return observer
    if drive.number("encoder.config.mode") == _HALL_MODE:
        drive.give("sensor.hall", True, "encoder.config.mode")
    else:
        drive.take("sensor.counts_per_rev", "encoder.config.cpr")
        if drive.positive("encoder.config.cpr") and (drive.number("encoder.config.mode") or 0) > _CUI_MODE:
            drive.give("sensor.encoder", "magnetic", "encoder.config.mode")
    return drive.first("encoder.config.bandwidth", observer)


def _sensor_of_0_6(drive: Reading) -> str:
    encoder, scale = drive.number("config.load_encoder"), abs(drive.number("pos_vel_mapper.config.scale") or 1)
    if encoder in _HALLS:
        drive.give("sensor.hall", True, "config.load_encoder")
    elif encoder in _INCREMENTAL:
        drive.take("sensor.counts_per_rev", f"inc_encoder{int(encoder or 1) - 1}.config.cpr")
    elif encoder == _OBSERVER:
        drive.give("sensor.sensorless", True, "config.load_encoder")
    elif encoder:
        drive.remarks.append("The file does not show the encoder's resolution. Give it as sensor.bits.")
    if encoder in (*_HALLS, _OBSERVER) and scale != 1:  # These count electrical turns.
        scale *= drive.known("motor.pole_pairs") or 1
    drive.clear("board.position_scale", "pos_vel_mapper.config.scale")
    if not math.isclose(scale, 1, rel_tol=1e-4):
        doubt = "0.6 is closed source, and its gains are assumed to be per turn of this scaled position"
        drive.give("board.position_scale", scale, "pos_vel_mapper.config.scale", doubt=doubt)
    if encoder != drive.number("config.commutation_encoder"):
        drive.remarks.append(
            "The speed comes from a different encoder than the commutation. That encoder is assumed to be on the "
            "rotor too."
        )
    return "config.motor.sensorless_pll_bandwidth" if encoder == _OBSERVER else "config.encoder_bandwidth"


def _trajectory(drive: Reading) -> None:
    scale, mode = drive.known("board.position_scale") or 1, "controller.config.input_mode"

    def lowest(*names: str) -> float:
        return min(filter(None, map(drive.positive, names)), default=0.0) / scale

    limit_names = [_SPEED_LIMIT] * (drive.number("controller.config.enable_vel_limit") != 0)
    drive.give_motion("speed_limit", lowest(*limit_names), _SPEED_LIMIT)
    if drive.number(mode) == PASSED_INPUT:
        drive.give_step(mode)
    elif drive.number(mode) == TRAPEZOID_INPUT and drive.known("profile") != "step":
        speeds, rates = ["trap_traj.config.vel_limit", *limit_names], _ACCELERATION_LIMITS
        drive.give("position.profile", "trapezoid", mode)
        drive.give_motion("speed", lowest(*speeds), *speeds)
        drive.give_motion("acceleration", lowest(*rates), *rates)
        if len({drive.positive(name) for name in rates}) > 1:
            drive.remarks.append(
                "accel_limit and decel_limit differ. The simulation and the export use the lower for both."
            )
    elif mode in drive.settings and drive.number(mode) != TRAPEZOID_INPUT:
        drive.remarks.append(
            f"input_mode = {drive.number(mode) or 0:g} is not simulated. The job has a trapezoid, which the export "
            "switches to, unless you give another position.profile."
        )
    if drive.known("position.profile") != "step" and drive.number("controller.config.inertia") == 0:
        drive.remarks.append(
            "The drive's inertia is 0. The existing gains too are simulated with the inertia that the export sets."
        )


def _controller(drive: Reading, motor: str) -> None:
    control_mode = drive.number(name := "controller.config.control_mode")
    drive.choose_loop(None if control_mode is None else control_mode == POSITION_CONTROL, name)
    gains = {"kp": "controller.config.vel_gain", "ki": "controller.config.vel_integrator_gain"}
    if drive.controls_position:
        gains["position_kp"] = "controller.config.pos_gain"
        _trajectory(drive)
    if drive.give_gains("odrive", gains, _STOCK_GAINS):
        drive.take("compare.torque_constant", f"{motor}torque_constant")
    limit = drive.positive(_SPEED_LIMIT)
    if limit and limit != _STOCK_SPEED_LIMIT and drive.number("controller.config.enable_vel_limit") != 0:
        turns = limit / (drive.known("board.position_scale") or 1)
        drive.give("motor.rated_speed", turns, _SPEED_LIMIT, unit="turn/s")
    if not drive.controls_position and (mode := _OTHER_MODES.get(drive.settings.get(name, 2))):
        drive.remarks.append(f"The drive is in {mode} control. This job tunes its speed loop, and checks no other.")
    if drive.number("controller.config.enable_gain_scheduling"):
        drive.remarks.append("enable_gain_scheduling is on, but is not simulated.")


def _read(drive: Reading) -> None:
    _choose_axis(drive)
    is_closed = any(name.startswith("config.motor.") for name in drive.settings)
    motor = "config.motor." if is_closed else "motor.config."
    if "encoder.config.cpr" in drive.settings and f"{motor}torque_constant" not in drive.settings:
        raise InputError("this ODrive backup is from before 0.5.1, whose gains are per count: upgrade the drive first")
    marker = drive.first(f"{motor}torque_constant", "controller.config.vel_gain")
    drive.give("drive.firmware_version", "0.6" if is_closed else "0.5", marker)
    _motor(drive, motor)
    _current_loop(drive, motor)
    estimator = _sensor_of_0_6(drive) if is_closed else _sensor_of_0_5(drive)
    if bandwidth := drive.positive(estimator):
        drive.give("drive.speed_filter", 2 / bandwidth, estimator)
    _controller(drive, motor)


READER = Reader(
    firmware="odrive",
    title="ODrive's backup",
    parse=_parse,
    read=_read,
    kept=r"controller\.config\.(vel_(gain|integrator_gain|integrator_limit|limit(_tolerance)?|ramp_rate))"
    r"|controller\.config\.((input|control)_mode|enable_overspeed_error)"
    r"|controller\.config\.(pos_gain|inertia|enable_gain_scheduling|circular_setpoints)|trap_traj\.config\.\w+_limit"
    r"|(config\.motor|motor\.config)\.(torque_constant|motor_type|requested_current_range)"
    r"|(config\.motor|motor\.config)\.current_(lim(_margin)?|(soft|hard)_max|control_bandwidth)"
    r"|(config\.encoder_|encoder\.config\.|sensorless_estimator\.config\.pll_)bandwidth",
)
