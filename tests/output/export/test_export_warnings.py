"""Each warning of an export is given where it applies, and not just beside that."""

import math
from dataclasses import replace
from functools import cache

import pytest

import pidtune
from pidtune import Gains
from pidtune.firmware import FIRMWARES
from pidtune.firmware.cautions import in_words
from pidtune.output.export.as_run import as_tuned, on_firmware
from tests.exports import given
from tests.jobs import catalogue_job

TURN = math.tau
ALWAYS = None
BOARD = {"board__shunt": "5 mOhm", "board__amplifier_gain": 10}
# The move is of 2 turns, with a speed limit of 10 turn/s and a largest error of a tenth of a turn.
MOVE = {"distance": 2 * TURN, "speed_limit": 10 * TURN, "largest_error": 0.1 * TURN}
STEP, PARALLEL, VOLTS = {"acceleration": math.inf}, {"is_parallel": True}, {"loop": "voltage"}
RAMP, NO_RAMP, NO_WINDING = {"gentlest_ramp": 100.0}, {"gentlest_ramp": None}, {"has_winding": False}


@cache
def tuning_for(firmware, loop):
    move = {"position__move": "10 deg", "position__profile": "trapezoid"} if loop == "position" else {}
    job = catalogue_job("mj5208", drive__firmware=firmware, sensor__bits=14, **BOARD, **move)
    result = pidtune.simulate(job, Gains(0.05, 0.3, position_kp=10 if move else None))
    tuning = on_firmware(as_tuned(result, result.entry(), {}), FIRMWARES[firmware], None)[0].tuning
    return replace(tuning, motion=tuning.motion and replace(tuning.motion, **MOVE), speeds=(10 * TURN,))


def warnings_of(firmware, loop, changes):
    tuning = tuning_for(firmware, loop)
    of_motion = {name: value for name, value in changes.items() if hasattr(tuning.motion, name)}
    others = {name: value for name, value in changes.items() if name not in of_motion}
    motion = tuning.motion and replace(tuning.motion, **of_motion)
    cautions = FIRMWARES[firmware].writer.configure(replace(tuning, motion=motion, **others)).cautions
    return " ".join(text for caution in cautions for text in in_words([caution]))


def saved(prefix="", **settings):
    return {"saved": {prefix + name: str(value) for name, value in settings.items()}}


def odrive(**settings):
    return saved("controller.config.", **settings)


def servo(**settings):
    return saved("servo.", **settings)


def travel(revs):
    return saved("servopos.", position_min=0, position_max=revs)


def version(*numbers):
    return {"version": numbers}


# The words, what brings them on, and what leaves them out.
WARNINGS = {
    ("odrive", "speed"): [
        ("current_lim = 20: if yours is lower, this raises it", {}, VOLTS),
        ("gimbal", VOLTS, {}),
        ("every torque limit and command in Nm scales", {}, ALWAYS),
        ("vel_limit is 2 turn/s by default", {}, odrive(vel_limit=20)),
        ("clamps the set point", odrive(vel_limit=9.9), odrive(vel_limit=10.1)),
        ("only in the input mode VEL_RAMP", RAMP, NO_RAMP),
        ("closed source", version(0, 6), version(0, 5, 6)),
        ("This is for firmware 0.5", {}, version(0, 5, 6)),
    ],
    ("odrive", "position"): [
        ("simulated with 10 turn/s: set that yourself", {}, odrive(vel_limit=10)),
        ("set that yourself", odrive(vel_limit=9.9), odrive(vel_limit=10.1)),
        ("set that yourself", STEP | odrive(vel_limit=10.1), STEP | odrive(vel_limit=10)),
        ("This export sets control_mode = 3", {}, ALWAYS),
        ("This export sets input_mode = 5", {}, STEP),
        *((f"This export sets trap_traj.config.{name}_limit", {}, STEP) for name in ("vel", "accel", "decel")),
        ("may shape the move", STEP | odrive(input_mode=3), STEP | odrive(input_mode=1)),
        ("fades the speed gains", odrive(enable_gain_scheduling=1), odrive(enable_gain_scheduling=0)),
        ("wraps the error", odrive(circular_setpoints=1), odrive(circular_setpoints=0)),
        ("are off, as they ship", {}, odrive(enable_gain_scheduling=0)),
    ],
    ("simplefoc", "speed"): [
        ("current_limit = 20: if yours is lower, this raises it", {}, VOLTS),
        ("current_limit = 20: if yours is lower, this raises it", NO_WINDING, VOLTS),
        ("nothing limits the current, and a stall draws 255 A", VOLTS, {}),
        ("if current control fails, that voltage can drive 255 A", {}, NO_WINDING),
        ("voltage_limit is left as it is too", NO_WINDING, {}),
        ("needs a board with current sensing", {}, VOLTS),
        ("the current can exceed its limit undetected", {"loop": "estimated-current"}, {}),
        ("This export sets voltage_sensor_align", {"max_current": 2.9 / 0.047}, {"max_current": 3.1 / 0.047}),
        ("leave it unset", VOLTS, VOLTS | version(2, 4)),
        ("leave it unset", VOLTS | version(2, 3, 5), version(2, 3, 5)),
        ("does not compile on 2.3", {}, version(2, 4)),
    ],
    ("simplefoc", "position"): [
        ("has no speed limit", PARALLEL, {}),
        ("This export sets velocity_limit = 62.83", {}, PARALLEL),
        ("has no trajectory generator", {}, STEP),
        ("feed_forward_velocity", {"speed_feedforward": 1.0}, {"speed_feedforward": 0.0}),
    ],
    ("vesc", "speed"): [
        ("l_current_max = 20: if yours is lower, this raises it", {}, ALWAYS),
        ("s_pid_allow_braking = 1", {}, ALWAYS),
        ("VESC turns the speed loop off", {}, ALWAYS),
        ("This export sets s_pid_ramp_erpms_s", RAMP, NO_RAMP),
        ("rounds s_pid_kp", {"gains": (1e-3, 0.3, 0.0)}, {"gains": (0.05, 0.3, 0.0)}),
        ("raises a dialog", {}, version(6, 6)),
    ],
    ("vesc", "position"): [
        ("p_pid_ang_div = 1", {}, ALWAYS),
        ("fades all gains", {}, saved(p_pid_gain_dec_angle=0)),
        ("fades all gains", saved(p_pid_gain_dec_angle=0.2), saved(p_pid_gain_dec_angle=0.05)),
        ("has no trajectory generator", {}, STEP),
        ("takes the short way round", {}, ALWAYS),
    ],
    ("moteus", "speed"): [
        ("max_current_A = 20: if yours is lower, this raises it", {}, VOLTS),
        ("nothing measures the current", VOLTS, {}),
        ("This export sets servo.max_position_slip", {}, ALWAYS),
        ("This export sets servo.default_accel_limit", RAMP, NO_RAMP),
        ("a c1 250 W", {"max_voltage": 251 / 30}, {"max_voltage": 249 / 30}),
        ("motor.Kv near 304", {}, ALWAYS),
        ("set them to nan to turn freely", {}, ALWAYS),
        ("This is for firmware 1.0", {}, version(1, 0)),
        ("keys of a release before 1.0", version(0, 1, 20250430), version(1, 0)),
    ],
    ("moteus", "position"): [
        ("The job has a gear of 1.02", {"gear_ratio": 1.02}, {"gear_ratio": 1.005}),
        ("This export sets servo.pid_position.ilimit", {}, {"gains": (1.0, 0.0, 0.05)}),
        (
            "It slows the integral",
            saved("servo.pid_position.", iratelimit=1),
            saved("servo.pid_position.", iratelimit=-1),
        ),
        ("A step was simulated", STEP, {}),
        *((f"This export sets servo.default_{name}_limit", {}, STEP) for name in ("velocity", "accel")),
        ("lacks servo.inertia_feedforward", version(0, 1, 20250430), version(1, 0)),
        ("the move then ends short", {}, servo(max_position_slip="nan")),
        ("the move then ends short", servo(max_position_slip=0.099), servo(max_position_slip=0.101)),
        ("will not go past them", travel(1.99), travel(2.01)),
    ],
    ("st-mcsdk", "speed"): [
        ("(20 A): if yours is lower, this raises it", {}, ALWAYS),
        ("check PWM_FREQUENCY", {}, NO_WINDING),
        ("gains are left as they are", NO_WINDING, {}),
        ("a shorter average than yours is noisier", {}, ALWAYS),
        ("this is for an encoder", {"sensor": "ideal"}, {}),
        ("From 6.2 the limit is IQMAX_A", {}, version(6, 1)),
        ("steps of 6 rpm", {"speeds": (9.9 * TURN,)}, {"speeds": (10.1 * TURN,)}),
    ],
    ("st-mcsdk", "position"): [
        ("(20 A): if yours is lower, this raises it", {}, ALWAYS),
        ("check PWM_FREQUENCY", {}, NO_WINDING),
        ("the job has Halls", {"has_halls": True}, {}),
        ("A step was simulated", STEP, {}),
        ("a shorter move accelerates harder", {}, STEP),
        ("overflows", {"largest_error": 2.1 * TURN}, {"largest_error": 0.99 * TURN}),
        ("From 6.2 the limit is NOMINAL_CURRENT_A", {}, version(6, 1)),
    ],
    ("cmsis", "position"): [("has no trajectory generator", {}, STEP)],
}


@pytest.mark.parametrize(
    ("firmware", "loop", "words", "on", "off"), [(*job, *row) for job, rows in WARNINGS.items() for row in rows]
)
def test_a_firmwares_warning(firmware, loop, words, on, off):
    assert words in warnings_of(firmware, loop, on)
    assert off is ALWAYS or words not in warnings_of(firmware, loop, off)


@pytest.mark.parametrize(
    ("firmware", "setting"),
    [
        ("odrive", "motor.config.current_lim"),
        ("vesc", "l_current_max"),
        ("moteus", "servo.max_current_A"),
        ("simplefoc", "current_limit"),
    ],
)
@pytest.mark.parametrize(("today", "is_raised"), [(40, True), (119.9, True), (120, False), (150, False)])
def test_an_export_that_raises_the_current_limit_says_so(firmware, setting, today, is_raised):
    drive = {"drive__firmware": firmware, "drive__max_current": 120, "scenario__duration": 1}
    export = pidtune.export(given((0.01, 0.02), **drive, saved__settings=[f"{setting} = {today}"]), firmware)
    assert any("this raises it" in text for text in export.warnings) == is_raised
    assert f"{setting}: {today} → 120" in export.changes


@pytest.mark.parametrize(("today", "is_changed"), [(0.4, True), (0.56292, False), (0.7, True), ("unsettled", True)])
def test_a_setting_that_is_no_limit_is_warned_of_whichever_way_it_moves(today, is_changed):
    result = given((0.1, 2), drive__firmware="odrive", saved__settings=[f"motor.config.torque_constant = {today}"])
    assert (
        any("This export sets torque_constant" in text for text in pidtune.export(result, "odrive").warnings)
        == is_changed
    )
