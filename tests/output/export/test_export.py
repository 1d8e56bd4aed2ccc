"""What is written for each target, run or read as that target would."""

import ast
import csv
import io
import json
import re
import runpy
from importlib.util import find_spec

import numpy as np
import pytest

import pidtune
from pidtune.firmware.st_mcsdk import with_divisor
from pidtune.output.export import TARGETS
from tests import firmware_laws
from tests.exports import ARM_MATH, ST_BOARD, compiled, given, read_back
from tests.jobs import call_cli, needs

PID, PI = (0.25, 12, 1e-4), (0.25, 12)
NO_D_FILTER = {"controller__derivative_filter": 0}


def exported(target, gains, **changes):
    return read_back(target, pidtune.export(given(gains, **changes), target).text)


def test_odrive_example():
    export = pidtune.export(given(PI), "odrive")
    controller, motor = (read_back("odrive", export.text)["axis0"][part]["config"] for part in ("controller", "motor"))
    assert (controller["vel_gain"], controller["vel_integrator_gain"]) == (0.884233, 42.4432)
    assert (motor["torque_constant"], motor["current_lim"]) == (0.56292, 10)
    assert any("2 turn/s" in warning for warning in export.warnings)


def test_vesc_example():
    export = pidtune.export(given(PID, **NO_D_FILTER), "vesc")
    values = read_back("vesc", export.text)
    names = ("s_pid_kp", "s_pid_ki", "s_pid_kd", "s_pid_kd_filter", "sp_pid_loop_rate", "l_current_max")
    assert [values[name] for name in names] == [0.01309, 0.628319, 5.23599e-6, 1, 8, 10]
    assert "900 ERPM" in export.text and "rounds s_pid_kd from 5.23599e-06 to 5e-06" in "".join(export.warnings)


def test_moteus_example():
    values = exported("moteus", PI)
    gains = [values[f"servo.pid_position.{name}"] for name in ("kd", "kp", "ki", "ilimit")]
    assert gains == [0.884233, 42.4432, 0, 0]
    assert (values["servo.max_position_slip"], values["servo.max_current_A"]) == (0.132629, 10)


def test_simplefoc_example():
    values = exported("simplefoc", PID)
    names = ("PID_velocity.P", "PID_velocity.I", "PID_velocity.D", "PID_velocity.output_ramp", "current_limit")
    assert [values[f"motor.{name}"] for name in names] == ["0.25f", "12.0f", "0.0001f", "0.0f", "10.0f"]
    assert float(values["motor.PID_current_q.P"][:-1]) == pytest.approx(2 * np.pi * 500 * 0.00621, rel=1e-5)
    assert float(values["motor.PID_current_q.I"][:-1]) == pytest.approx(2 * np.pi * 500 * 0.9664, rel=1e-5)


def test_st_example():
    values = exported("st-mcsdk", PI, **ST_BOARD)
    names = ("PID_SPEED_KP_DEFAULT", "SP_KPDIV", "PID_SPEED_KI_DEFAULT", "SP_KIDIV", "IQMAX", "SPEED_LOOP_FREQUENCY_HZ")
    assert [values[name] for name in names] == [19955, 64, 30651, 2048, 19850, 1000]
    pi = firmware_laws.st_pi(values)
    assert [pi(10) for _ in range(3)] == [3266, 3416, 3565]
    assert with_divisor("Ki", 12 * 1e-4 * 1985 * 2 * np.pi / 10) == ([24521], 16384)
    volts_an_amp = values["PID_TORQUE_KP_DEFAULT"] / values["TF_KPDIV"] * 1985 * 311 / (32768 * np.sqrt(3))
    assert volts_an_amp == pytest.approx(2 * np.pi * 500 * 0.00621, rel=1e-4)


def test_voltage_mode():
    gains, voltage = (0.1, 37), {"drive__loop": "voltage"}
    assert exported("simplefoc", gains, **voltage)["motor.PID_velocity.P"] == "0.1f"
    odrive = exported("odrive", gains, **voltage)["axis0"]
    assert odrive["controller"]["config"]["vel_gain"] == pytest.approx(2 * np.pi * 0.56292 * 0.1, rel=1e-5)
    assert odrive["motor"]["config"]["current_lim"] == pytest.approx(0.8 * 311 / np.sqrt(3), rel=1e-5)
    moteus = exported("moteus", gains, **voltage)
    assert moteus["servo.pid_position.kd"] == pytest.approx(2 * np.pi * 0.56292 * 0.1 / 0.9664, rel=1e-5)


STEP_MAIN = """int main(void) {
    pidtune_state state = {0}; float setpoint, speed;
    while (scanf("%f %f", &setpoint, &speed) == 2) printf("%.9g\\n", (double)pidtune_step(&state, setpoint, speed));
    return 0;
}"""


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"controller__form": "velocity"},
        {
            "controller__form": "velocity",
            "controller__derivative_on": "error",
            "controller__integral_rule": "trapezoid",
        },
        {"controller__setpoint_weight": 0.6, "drive__speed_sample_time": 4e-4, "scenario__speed": "-1000 rpm"},
        {"drive__firmware": "simplefoc", "scenario__ramp": "2 ms"},
        {"drive__firmware": "simplefoc", "drive__speed_sample_time": 5e-4},
        {"drive__firmware": "odrive", "drive__sample_time": None},
        {"drive__firmware": "moteus"},
    ],
)
def test_the_c_header_gives_the_simulated_commands(tmp_path, changes):
    result = given((0.3, 13, 1e-4), **changes)
    run = pidtune.trace(result.job, result.entry().gains)
    commands = compiled(tmp_path, pidtune.export(result, "c").text, STEP_MAIN)(run.setpoint, run.speed)
    assert np.abs(run.command).max() == 10
    assert np.abs(commands - run.command).max() < 0.002 * 10


def cmsis_gains(text):
    return [float(number) for number in re.findall(r"pid->K. = (\S+)f;", text)]


def test_cmsis_gains_in_arms_own_routine():
    needs(find_spec("cmsisdsp"), "the cmsisdsp package: install the extra `cmsis`")
    import cmsisdsp

    result = given(PID, drive__firmware="cmsis", scenario__speed="1 rad/s", scenario__load_torque=0.1)
    kp, ki, kd = cmsis_gains(pidtune.export(result, "cmsis").text)
    assert (kp, ki, kd) == (0.25, 0.0012, 1.0)
    pid = cmsisdsp.arm_pid_instance_f32(Kp=kp, Ki=ki, Kd=kd)
    cmsisdsp.arm_pid_init_f32(pid, 1)
    run = pidtune.trace(result.job, result.entry().gains)
    commands = [cmsisdsp.arm_pid_f32(pid, error) for error in run.setpoint - run.speed_estimate]
    assert commands[:2] == pytest.approx([1.2512, 0.2524], abs=1e-6)
    assert np.abs(commands - run.command).max() < 1e-4


def test_the_cmsis_wrapper_filters_and_clamps_as_simulated(tmp_path):
    result = given(PI, drive__firmware="cmsis")
    (tmp_path / "arm_math.h").write_text(ARM_MATH)
    main = """int main(void) {
        arm_pid_instance_f32 pid; float setpoint, speed, estimate = 0;
        pidtune_cmsis_init(&pid);
        while (scanf("%f %f", &setpoint, &speed) == 2) {
            estimate = pidtune_cmsis_filter(estimate, speed);
            printf("%.9g\\n", (double)pidtune_cmsis_step(&pid, setpoint, estimate));
        }
        return 0;
    }"""
    run = pidtune.trace(result.job, result.entry().gains)
    commands = compiled(tmp_path, pidtune.export(result, "cmsis").text, main)(run.setpoint, run.speed)
    assert run.command.max() == 10 and np.abs(commands - run.command).max() < 0.002 * 10


@pytest.mark.parametrize(
    "changes", [{}, {"drive__firmware": "moteus"}, {"sensor__bits": 12, "drive__speed_sample_time": 5e-4}]
)
def test_the_python_control_script_prints_the_predicted_figures(tmp_path, capsys, changes):
    result = given(PID, **changes)
    (tmp_path / "gains.py").write_text(pidtune.export(result, "python-control").text, encoding="utf-8")
    runpy.run_path(str(tmp_path / "gains.py"), run_name="__main__")
    peak, commands = (line.partition(":")[2] for line in capsys.readouterr().out.splitlines())
    assert float(peak) == pytest.approx(result.entry().metrics["max_sensitivity"], abs=2e-4)
    h = result.job.drive.speed_sample_time
    assert np.fromstring(commands.strip(" []"), sep=" ") == pytest.approx(0.25 + 12 * h * np.arange(1, 4))


def test_matlab_and_data_carry_both_forms():
    result = given(PID, **NO_D_FILTER)
    script = pidtune.export(result, "matlab").text
    values = {name: float(value) for name, value in re.findall(r"^(\w+) = ([^(;]*);$", script, re.MULTILINE)}
    names = ("Kp", "Ki", "Kd", "Tf", "b", "c", "Ts", "Ti", "Td", "N")
    assert [values[name] for name in names] == pytest.approx([*PID, 0, 1, 0, 1e-4, 0.0208333, 4e-4, np.inf], rel=1e-5)
    assert script.count("'IFormula', 'BackwardEuler', 'DFormula', 'BackwardEuler'") == 3
    (row,) = csv.DictReader(io.StringIO(pidtune.export(result, "csv").text))
    for record in (row, json.loads(pidtune.export(result, "json").text)):
        figures = [float(record[name]) for name in ("kp", "ti", "td", "torque_constant")]
        assert figures == pytest.approx([0.25, 0.0208333, 4e-4, 0.56292], rel=1e-5) and record["form"] == "position"


@pytest.mark.parametrize(
    ("target", "gains", "changes", "words"),
    [
        ("odrive", PID, {}, 'no derivative term.*firmware = "odrive"'),
        ("moteus", PID, {}, "no derivative term"),
        ("simplefoc", PI, {"controller__setpoint_weight": 0.5}, "no set-point weight"),
        ("vesc", (0.1, 37), {"drive__loop": "voltage"}, "commands a current"),
        ("st-mcsdk", PI, {}, "board.shunt and board.amplifier_gain"),
        ("st-mcsdk", PI, ST_BOARD | {"drive__max_current": 20}, "measures only 16.5 A"),
        ("st-mcsdk", (1.2, 13), ST_BOARD, 'unstable.*firmware = "st-mcsdk"'),
        ("c", (5, 13), {}, "unstable"),
        ("odrve", PI, {}, "did you mean odrive"),
    ],
)
def test_refusals(target, gains, changes, words):
    with pytest.raises(pidtune.InputError, match=words):
        pidtune.export(given(gains, **changes), target)


def test_a_limit_missed_under_the_targets_law_is_a_warning_with_its_figure():
    result = given((0.34, 11.2))
    assert result.best
    warning = pidtune.export(result, "st-mcsdk", board={"shunt": "10 mΩ", "amplifier_gain": 10}).warnings[0]
    assert re.search(r"sensitivity peak is \d\.\d+, over its limit of 1\.6", warning)


HOSTILE = '=1+1 */ --> <x/> ??/ \\\nEVIL = 1\r#error EVIL\u2028"""%{ coding: rot13 \\'


@pytest.mark.parametrize("target", TARGETS)
def test_a_name_stays_text(tmp_path, target):
    plain, hostile = (pidtune.export(given(PI, name=name, **ST_BOARD), target).text for name in ("plain", HOSTILE))
    if target == "c":
        assert compiled(tmp_path, hostile, STEP_MAIN)([1], [0]) == pytest.approx([0.2512])
    elif target == "python-control":
        assert ast.dump(ast.parse(hostile.encode())) == ast.dump(ast.parse(plain))
    elif target == "json":
        assert json.loads(hostile)["name"] == HOSTILE
    elif target == "csv":
        assert next(csv.DictReader(io.StringIO(hostile, newline="")))["name"] == f"'{HOSTILE}"
    elif target in ("cmsis", "matlab"):
        code = [re.sub(r"/\*.*?\*/|^% .*", "", text, flags=re.MULTILINE).split() for text in (plain, hostile)]
        assert code[0] == code[1]
    else:
        assert read_back(target, hostile) == read_back(target, plain)


def test_the_command(tmp_path, reference_result):
    path = tmp_path / "result.json"
    pidtune.save_result(reference_result, path)
    refused = call_cli("export", path, "--to", "odrive")
    assert refused.returncode == 2 and '"pi"' in refused.stderr and not refused.stdout
    done = call_cli("export", path, "--to", "odrive", "--name", "pi", "--out", tmp_path / "odrive.json")
    assert done.returncode == 0 and "vel_limit" in done.stderr
    assert (tmp_path / "odrive.json").read_text() == pidtune.export(reference_result, "odrive", name="pi").text


@pytest.mark.parametrize("target", TARGETS)
def test_a_ramp_is_set_or_warned_of(target):
    exported = pidtune.export(given((0.1, 2, 0), scenario__ramp="20000 rpm/s", **ST_BOARD), target)
    is_set = re.search("vel_ramp_rate|<s_pid_ramp_erpms_s>|\nservo.default_accel_limit \\d", exported.text)
    assert bool(is_set) != any("ramp of 20000 rpm/s" in warning for warning in exported.warnings)


def test_sts_gains_read_back_in_a_job_at_a_rate_that_st_cannot_run():
    result = given((0.15, 3, 0), **ST_BOARD)
    written = read_back("st-mcsdk", pidtune.export(result, "st-mcsdk").text)
    names = ("PID_SPEED_KP_DEFAULT", "PID_SPEED_KI_DEFAULT", "SP_KPDIV", "SP_KIDIV")
    today = result.job.with_values({f"compare.{name}": written[name] for name in names}).compare
    assert (today.kp, today.ki) == pytest.approx((0.15, 3), rel=1e-4)
