"""Saved configurations into jobs, and exports back into them."""

import json
import math
import os
import re

import numpy as np
import pytest

import pidtune
from tests import saved_files as files
from tests.jobs import call_cli, catalogue_job
from tests.saved_files import DRIVES, GIVEN, saved


def imported(folder, texts, values=GIVEN, **options):
    return pidtune.import_job(saved(folder, texts), values=values, **options)


def job_of(folder, text, name="saved.txt", **values):
    return imported(folder, {name: text}, GIVEN | {k.replace("__", "."): v for k, v in values.items()}).job()


def todays(job):
    return pidtune.simulate(job, pidtune.Gains(job.compare.kp, job.compare.ki, job.compare.kd))


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")])
@pytest.mark.parametrize("drive", DRIVES)
def test_each_firmwares_files_give_the_same_drive(drive, encoding, newline, tmp_path):
    found = pidtune.import_job(saved(tmp_path, DRIVES[drive], encoding, newline), values=GIVEN)
    job = found.job()
    motor = job.motor.parameters
    assert drive.startswith(found.firmware) and job.drive.firmware == found.firmware and not found.needed
    assert (motor.torque_constant, motor.pole_pairs, motor.resistance, motor.ld, motor.lq) == pytest.approx(
        (0.05, 7, 0.2, 1e-4, 1e-4), rel=1e-5
    )
    assert (job.drive.max_current, job.drive.current_bandwidth, job.drive.speed_filter) == pytest.approx(
        (10, 1000, 0.005), rel=3e-4
    )
    assert (job.compare.kp, job.compare.ki, job.compare.kd) == pytest.approx((0.05, 1, 0), rel=1e-4)
    assert job.sensor.counts_per_rev == 4096 and job.board.axis == drive.endswith("axis1")
    assert pidtune.Job.from_dict(job.to_dict()) == job
    assert all(source in found.text for source in found.sources.values())


def test_comments_in_any_code_page_and_a_forums_fence_change_nothing(tmp_path):
    plain = imported(tmp_path, {"a.ino": files.SKETCH}).job()
    (sketch,) = saved(tmp_path, {"a.ino": "// モータ、速度\n" + files.SKETCH.replace("à", "")}, "cp932")
    assert pidtune.import_job(sketch, values=GIVEN).job() == plain
    fenced = f"```json\n{files.odrive_0_6()}\n```\n"
    assert job_of(tmp_path, fenced) == job_of(tmp_path, files.odrive_0_6())


def test_rates_limits_and_versions(tmp_path):
    jobs = {name: imported(tmp_path, texts).job() for name, texts in DRIVES.items()}
    versions = [jobs[name].drive.firmware_version for name in ("vesc", "odrive-0.5", "odrive-0.6-flat", "st-mcsdk")]
    assert versions == ["6.06", "0.5", "0.6", "5.4"]
    rates = [1 / jobs[name].drive.sample_time for name in ("vesc", "moteus-dump", "st-mcsdk")]
    assert rates == pytest.approx([15000, 20000, 16000])
    vesc = jobs["vesc"]
    assert (vesc.controller.derivative_filter, vesc.drive.max_voltage) == pytest.approx((1e-3, 0.9 * 24 / 3**0.5))
    assert (vesc.motor.rated_speed, vesc.scenario.ramp) == pytest.approx((100 * math.pi, 10000 * math.pi / 30))
    assert jobs["moteus-dump"].scenario.ramp is None and jobs["odrive-0.5"].scenario.ramp is None
    assert jobs["simplefoc"].drive.max_voltage == pytest.approx(6)


def test_what_is_needed_is_listed_and_the_job_says_so(tmp_path):
    found = imported(tmp_path, {"a.xml": files.vesc(si_battery_cells=12)}, {})
    assert list(found.needed) == ["motor.inertia", "drive.dc_voltage"] and '"12S"' in found.needed["drive.dc_voltage"]
    with pytest.raises(pidtune.InputError, match=r"(?s)motor.inertia: missing.*drive.dc_voltage: missing"):
        found.job()
    filled = found.text.replace("# inertia =", "inertia = 4e-5").replace("# dc_voltage =", "dc_voltage = 24")
    (tmp_path / "job.toml").write_text(filled, encoding="utf-8")
    assert pidtune.load_job(tmp_path / "job.toml") == imported(tmp_path, {"a.xml": files.vesc()}).job()


@pytest.mark.parametrize(
    ("text", "key", "mend"),
    [
        (files.odrive_0_5(torque_constant=0.03999999910593033), "motor.kt", {"motor.kv": "165.4 rpm/V"}),
        (files.vesc(foc_sensor_mode=2), "motor.poles", {"motor.pole_pairs": 7}),
        (files.vesc(foc_motor_flux_linkage=0.00245), "motor.flux", {"motor.kt": "0.05 Nm/Apk"}),
    ],
    ids=["kt", "poles", "flux"],
)
def test_an_untouched_default_is_flagged_up_to_the_export(text, key, mend, tmp_path):
    found = imported(tmp_path, {"saved": text})
    assert any(doubt.startswith(key) for doubt in found.doubts)
    pidtune.save_result(todays(found.job()), tmp_path / "result.json")
    result = pidtune.load_result(tmp_path / "result.json")
    assert key in pidtune.headline(result)[-1] and key in pidtune.export(result, found.firmware).warnings[0]
    for mended in (found.job().with_values(mend), imported(tmp_path, {"saved": text}, GIVEN | mend).job()):
        assert "could not confirm" not in str(todays(mended).advice)
    section, name = next(iter(mend)).split(".")
    with_base = imported(tmp_path, {"saved": text}, base={section: {name: mend[f"{section}.{name}"]}})
    assert key not in with_base.sources and with_base.job().motor.flux == pytest.approx(0.0047619, rel=1e-4)


def test_odrives_gains_follow_the_stored_torque_constant_and_not_the_true_one(tmp_path):
    job = job_of(tmp_path, files.odrive_0_5(torque_constant=0.04), motor__kt="0.1 Nm/Apk")
    assert job.compare.kp == pytest.approx(0.015708 / (2 * math.pi * 0.04))
    assert job.motor.parameters.torque_constant == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("text", "path", "value"),
    [
        (files.vesc(foc_motor_ld_lq_diff=4e-5), "motor.lq", 1.2e-4),
        (files.vesc(foc_motor_ld_lq_diff=4e-5), "motor.ld", 0.8e-4),
        (files.vesc(ConfigVersion=None, foc_f_zv=None, foc_f_sw=20000), "motor.resistance", 0.3),
        (files.vesc(foc_control_sample_mode=1), "drive.sample_time", 1 / 30000),
        (files.vesc(foc_f_zv=25000), "drive.sample_time", 1 / 12000),
        (files.vesc(sp_pid_loop_rate=3), "drive.speed_sample_time", 0.004),
        (files.vesc(m_sensor_port_mode=2), "sensor.counts_per_rev", 16384),
        (files.vesc(foc_sensor_mode=2, si_motor_poles=30), "sensor.counts_per_rev", 90),
        (files.vesc(foc_sensor_mode=0, foc_openloop_rpm=700), "sensor.min_speed", 100 * math.pi / 30),
        (files.vesc(foc_pll_kp=1000, foc_pll_ki=400000), "drive.estimator_damping", 1000 / 2 / 400000**0.5),
        (files.vesc(foc_pll_kp=500, foc_pll_ki=10000), "drive.estimator_damping", 2.5),
        (files.vesc(l_current_max=40, l_current_max_scale=0.5), "compare.kp", 0.05),
        (files.vesc(foc_motor_r="0,2"), "motor.resistance", 0.2),
        (files.odrive_0_5(current_lim=500.0), "drive.max_current", 60),
        (files.odrive_0_5(torque_lim=0.25), "drive.max_current", 5),
        (files.odrive_0_6(config__load_encoder=8, pos_vel_mapper__config__scale=1 / 7), "compare.kp", 0.05),
        (files.odrive_0_6(pos_vel_mapper__config__scale=0.125), "compare.kp", 0.05 / 8),
        (
            files.odrive_0_6(controller__config__input_mode=2, controller__config__vel_ramp_rate=100),
            "scenario.ramp",
            200 * math.pi,
        ),
        (files.moteus(motor_position__sources__1__type=4), "sensor.counts_per_rev", 42),
        (files.moteus(motor_position__sources__1__reference=1), "sensor.counts_per_rev", 2048),
        (files.moteus(servo__default_accel_limit=20), "scenario.ramp", 80 * math.pi),
        (
            files.SKETCH.replace("Encoder encoder = Encoder(2, 3, 1024)", "MagneticSensorI2C encoder(AS5600_I2C)"),
            "sensor.counts_per_rev",
            4096,
        ),
        (
            files.SKETCH.replace(
                "Encoder encoder = Encoder(2, 3, 1024)", "HallSensor encoder = HallSensor(2, 3, 4, 7)"
            ),
            "sensor.counts_per_rev",
            42,
        ),
        (files.SKETCH.replace("5 / 1000.0", "5 / 1000"), "drive.speed_filter", 0),
        (files.SKETCH.replace("motor.init();", "motor.motion_downsample = 4;"), "drive.speed_sample_time", 5e-4),
        (
            files.SKETCH.replace("motor.init();", "motor.tuneCurrentController(100);"),
            "drive.current_bandwidth",
            200 * math.pi,
        ),
        (files.SKETCH.replace("motor.init();", "motor.updateCurrentLimit(4);"), "drive.max_current", 4),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 40 else "",
)
def test_the_traps(text, path, value, tmp_path):
    section, name = path.split(".")
    assert getattr(getattr(job_of(tmp_path, text), section), name) == pytest.approx(value, rel=1e-4)


def test_moteuss_log_lends_its_digits_to_the_dump(tmp_path):
    both = imported(tmp_path, {"dump.cfg": files.moteus(), "cal.log": f"REPORT\n---\n{files.MOTEUS_LOG}\n"}).job()
    assert (both.motor.ld, both.motor.lq, both.drive.current_bandwidth) == pytest.approx((9.96e-5, 1.004e-4, 1000))
    other = imported(tmp_path, {"dump.cfg": files.moteus(motor__Kv=100), "cal.log": files.MOTEUS_LOG})
    assert other.job().motor.parameters.torque_constant == pytest.approx(0.0826993) and "motor.Kv" in other.doubts[0]


def test_an_older_moteus_gets_its_own_keys_back(tmp_path):
    older = {"servo__pid_dq_hz": None, "servo__pid_dq__kp": 0.1, "servo__pid_dq__ki": 200, "motor__Kv": None}
    job = job_of(tmp_path, files.moteus(**older, motor__v_per_hz=0.05 * math.pi / 0.78), motor__kv="150 rpm/V")
    assert (job.compare.kp, job.drive.speed_filter) == pytest.approx((0.05, 0.005 / 2.48), rel=1e-5)
    changes = pidtune.export(todays(job), "moteus").changes
    assert {"servo.pid_dq.kp: 0.1 → 0.1", "servo.pid_position.kd: 0.0628319 → 0.0628319"} <= set(changes)
    assert "motor_position.sources.1.pll_filter_hz: 157.8817 → 157.882" in changes


def test_a_working_ki_on_moteus_is_told_of(tmp_path):
    found = imported(tmp_path, {"dump": files.moteus(servo__pid_position__ilimit=0.5)})
    assert "look safer" in found.doubts[-1] and "without ki" in found.job().compare.name


@pytest.mark.parametrize(
    "layout", [files.ST_MOTOR, {"hardwares": {"motor": [files.ST_MOTOR]}}, files.ST_MOTOR | {"ls": 1e-4}]
)
def test_sts_motor_json(layout, tmp_path):
    motor = imported(tmp_path, {"m.json": json.dumps(layout)}, {"drive.dc_voltage": 24}).job().motor.parameters
    assert (motor.torque_constant, motor.ld, motor.inertia) == pytest.approx((0.05, 1e-4, 4e-5), rel=1e-5)


def test_st_with_two_sensors_follows_the_main_one(tmp_path):
    headers = files.ST_HEADERS | {"more.h": "#define STO_FIFO_DEPTH_UNIT 64\n"}
    assert any("several sensors" in doubt for doubt in imported(tmp_path, headers).doubts)
    for found in (
        imported(tmp_path, headers | {"conversion.h": "#define MAIN_SCFG UI_SCODE_STO_PLL\n"}),
        imported(tmp_path, headers, GIVEN | {"sensor.sensorless": True}),
    ):
        assert found.job().sensor.sensorless and found.job().drive.speed_filter == pytest.approx(0.002)


def test_a_sketchs_voltage_mode_depends_on_the_version(tmp_path):
    sketch = {"a.ino": files.SKETCH.replace("foc_current", "voltage")}
    assert "in amps on 2.3 but in volts on 2.4" in imported(tmp_path, sketch).doubts[0]
    loops = [
        imported(tmp_path, sketch, GIVEN | {"drive.firmware_version": v}).job().drive.loop for v in ("2.3.4", "2.4")
    ]
    assert loops == ["estimated-current", "voltage"]


def test_a_gain_that_a_sketch_leaves_open_is_not_guessed(tmp_path):
    sketch = {"a.ino": files.SKETCH.replace("0.05f", "SPEED_P")}
    found = imported(tmp_path, sketch)
    assert found.job().compare.kp is None and any("SPEED_P" in doubt for doubt in found.doubts)
    assert imported(tmp_path, sketch | {"config.h": "#define SPEED_P 0.07f\n"}).job().compare.kp == 0.07


def test_source_is_never_run(tmp_path):
    mark = tmp_path / "ran"
    lines = [f"open({str(mark)!r}, chr(119))", "9**9**9**9", "A", "(" * 150, "1/0", "1 if 1 else 2"]
    macros = "#define A A+A\n" + "".join(f"#define B{n} B{n + 1}*B{n + 1}+B{n + 1}\n" for n in range(300))
    for line in [*lines, "B0"]:
        assert job_of(tmp_path, macros + files.SKETCH.replace("0.05f", line)).compare.kp is None
    assert not mark.exists()


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ({"a.xml": files.vesc()[:400]}, "a.xml: not valid XML"),
        ({"a.json": files.odrive_0_5()[:400]}, "a.json: not valid JSON"),
        ({"a.json": '{"a":' * 100_000}, "nested too deeply"),
        ({"a.xml": '<!DOCTYPE a [<!ENTITY b "c">]><MCConfiguration/>'}, "document type"),
        ({"a.xml": "<APPConfiguration/>"}, "motor configuration instead"),
        ({"a.xml": files.vesc(motor_type=0)}, "not FOC"),
        ({"a.xml": files.vesc(foc_motor_r="low")}, 'foc_motor_r is "low"'),
        ({"a.xml": files.vesc(), "b.json": files.odrive_0_5()}, "vesc and odrive"),
        ({"a.xml": files.vesc(ConfigVersion=None, l_current_max_scale=0.5)}, "once before 6.00"),
        ({"a.json": files.odrive_0_5().replace('"input_mode"', '"load_encoder_axis"')}, "other axis's encoder"),
        ({"a.txt": "Hello"}, "does not recognise this as a saved configuration"),
        ({"a.txt": ""}, "is empty"),
        ({"a.txt": "x" * 1_000_001}, "limit of 1 MB"),
        ({"a.ino": files.SKETCH.replace("BLDCMotor", "StepperMotor")}, "stepper"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_files_are_refused_by_name(texts, words, tmp_path):
    with pytest.raises(pidtune.InputError, match=words):
        imported(tmp_path, texts)


@pytest.mark.parametrize("drive", DRIVES)
def test_exporting_todays_gains_changes_them_in_nothing(drive, tmp_path):
    job = imported(tmp_path, DRIVES[drive]).job()
    exported = pidtune.export(todays(job), job.drive.firmware)
    pairs = {line.partition(": ")[0]: line.partition(": ")[2].split(" → ") for line in exported.changes}
    telling = "s_pid_k|foc_|l_current|vel_gain|integrator_gain|bandwidth|_lim$|soft_max|position.k[pd]|_hz|current_A|"
    telling += "SPEED_K|TORQUE_KP|IQMAX|DEPTH|velocity.[PI]$|velocity.Tf|current_q.[PI]$|_limit$"
    kept = {name: pair for name, pair in pairs.items() if re.search(telling, name) and "not in" not in pair[0]}
    assert len(kept) >= 5
    for name, (old, new) in kept.items():
        scale = float(pairs["TF_KPDIV"][0]) / float(pairs["TF_KPDIV"][1]) if "TORQUE" in name else 1
        assert float(new) * scale == pytest.approx(float(old), rel=1e-3), name
    assert not any("this raises it" in warning for warning in exported.warnings)


def test_vescs_scale_is_kept_and_allowed_for(tmp_path):
    job = job_of(tmp_path, files.vesc(l_current_max=40, l_current_max_scale=0.5))
    changes = pidtune.export(todays(job), "vesc").changes
    assert job.drive.max_current == 10 and {"l_current_max: 40 → 40", "s_pid_kp: 0.001496 → 0.001496"} <= set(changes)


_ST_BOARD = {"board__shunt": 0.01, "board__amplifier_gain": 5}


@pytest.mark.parametrize(
    ("firmware", "keys"),
    [
        ("vesc", {"controller__derivative_filter": 0.002, "scenario__ramp": "9000 rpm/s"}),
        ("vesc", {"drive__firmware_version": "6.05", "drive__speed_sample_time": "500 Hz"}),
        ("odrive", {"board__axis": 1, "scenario__ramp": "9000 rpm/s"}),
        ("odrive", {"drive__firmware_version": "0.6"}),
        ("odrive", {"drive__loop": "voltage", "drive__voltage_use": 0.5}),
        ("moteus", {"board__rotor_to_output_ratio": 0.2, "scenario__ramp": "9000 rpm/s"}),
        ("moteus", {"drive__loop": "voltage"}),
        ("moteus", {"drive__firmware_version": "0.1-20260121"}),
        ("st-mcsdk", _ST_BOARD),
        ("st-mcsdk", _ST_BOARD | {"drive__firmware_version": "6.2"}),
        ("simplefoc", {"drive__speed_sample_time": 3e-4, "drive__modulation": "space-vector"}),
        ("simplefoc", {"drive__loop": "voltage", "drive__voltage_use": 0.5}),
        ("simplefoc", {"drive__loop": "estimated-current"}),
        ("simplefoc", {"drive__loop": "estimated-current", "drive__firmware_version": "2.3"}),
    ],
)
def test_export_then_import_gives_the_gains_and_settings_back(firmware, keys, tmp_path):
    changed = {"drive__speed_filter": 0.004, "drive__current_bandwidth": "130 Hz", "drive__max_current": 3.5}
    job = catalogue_job("hurst", drive__firmware=firmware, sensor__bits=14, **changed, **keys)
    gains = pidtune.Gains(0.02, 0.4, 2e-5 * (firmware in ("vesc", "simplefoc")))
    exported = pidtune.export(pidtune.simulate(job, gains), firmware)
    board = {name: value for name, value in keys.items() if name.startswith("board") and "axis" not in name}
    base = catalogue_job("hurst", sensor__bits=14, **board)
    back = imported(tmp_path, {exported.file_name: exported.text}, {}, base=base).job()
    assert (back.compare.kp, back.compare.ki, back.compare.kd) == pytest.approx(
        (gains.kp, gains.ki, gains.kd), rel=2e-3
    )
    names = ["speed_filter", "max_command", "max_voltage", "speed_sample_time", "estimator_damping"]
    for name in names + ["current_bandwidth", "current_filter"] * (job.drive.loop == "foc"):
        assert getattr(back.drive, name) == pytest.approx(getattr(job.drive, name), rel=2e-3), name
    assert (back.drive.loop, back.board.axis) == (job.drive.loop, job.board.axis)
    assert back.controller.derivative_filter == pytest.approx(job.controller.derivative_filter, rel=1e-4)
    assert (back.scenario.ramp or 0) == pytest.approx(job.scenario.ramp or 0, rel=1e-4)
    assert all("not in the import" not in line for line in pidtune.export(todays(back), firmware).changes)


def test_from_a_saved_configuration_to_a_new_one_in_three_commands(tmp_path):
    saved(tmp_path, {"a\n[b].json": files.odrive_0_5()} if os.name == "posix" else {"a.json": files.odrive_0_5()})
    (source,) = tmp_path.iterdir()
    (tmp_path / "base.toml").write_text("[motor]\ninertia = 4e-5  # Weighed.\n", encoding="utf-8")
    (tmp_path / "job.toml").write_text("# Mine\n", encoding="utf-8")
    arguments = ["import", source, "--job", "base.toml", "--out", "job.toml"]
    refused = call_cli(*arguments, "--set", "drive.dc_voltage=24 A", cwd=tmp_path)
    assert refused.returncode == 2 and (tmp_path / "job.toml").read_text(encoding="utf-8") == "# Mine\n"
    assert call_cli(*arguments, "--set", "drive.dc_voltage=24 V", cwd=tmp_path).returncode == 0
    assert "# Weighed." in (tmp_path / "job.toml").read_text(encoding="utf-8")
    assert (tmp_path / "job.toml.bak").read_text(encoding="utf-8") == "# Mine\n"
    (tmp_path / "result.json").write_text(call_cli("tune", "job.toml", "--json", cwd=tmp_path).stdout, encoding="utf-8")
    exported = call_cli("export", "result.json", "--to", "odrive", cwd=tmp_path)
    new = json.loads(exported.stdout)["axis0"]["controller"]["config"]["vel_gain"]
    assert f"vel_gain: 0.015708 → {new}" in exported.stderr
    assert call_cli("import", source, "--out", source, cwd=tmp_path).returncode == 2


def with_line(line, before=""):
    return before + files.SKETCH.replace("motor.PID_velocity.P = 0.05f; motor.PID_velocity.I = 1;", line)


@pytest.mark.parametrize(
    ("line", "before", "gains"),
    [
        ("motor.PID_velocity = PIDController(0.07, 2, 0, 1000, 12);", "", (0.07, 2)),
        ("motor.PID_velocity = {0.07f, 2, 0, 1000, 12};", "", (0.07, 2)),
        ("", "void set(BLDCMotor &m) { m.PID_velocity.P = 0.07; m.PID_velocity.I = 2; }\n", (0.07, 2)),
        ("all[i]->PID_velocity.P = 0.07; all[i]->PID_velocity.I = 2;", "", (0.07, 2)),
        ("motor.PID_velocity.I = motor.PID_velocity.P = 0.2;", "", (0.2, 0.2)),
        ("motor.PID_velocity.P = 1 / two; motor.PID_velocity.I = ku / 2;", "float ku = 3, two = 2;\n", (0.5, 1.5)),
        ("motor.PID_velocity.I = 1;\n#ifdef FAST\nmotor.PID_velocity.P = 1;\n#endif", "//#define FAST\n", (0.5, 1)),
        ("motor.PID_velocity.I = 1; motor.PID_velocity.P = kp;", "float kp = 0.1; void f() { float kp = 6; }\n", None),
        ("motor.PID_velocity.I = 1; kp = stored(); motor.PID_velocity.P = kp;", "float kp = 0;\n", None),
        ("motor.PID_velocity.I = 1; motor.PID_velocity.P = 0.2; motor.PID_velocity.P *= 0.1;", "", None),
        ("motor.PID_velocity.I = 1; motor.PID_velocity.P = motor.PID_velocity.I / 4;", "", (0.25, 1)),
        ("motor.PID_velocity.P = 0.2; motor.PID_velocity.I = (short)ki;", "const short ki = 3;\n", (0.2, 3)),
        ("motor.PID_velocity = mine;", "", None),
        ("motor.PID_velocity.I = 1;\n#ifdef ESP32\n#else\nmotor.PID_velocity.P = 1;\n#endif", "", None),
    ],
)
def test_a_sketchs_gains_are_right_or_are_left_out(line, before, gains, tmp_path):
    sketch = re.sub(r"(?m)^void (onGain|loop).*$", "", with_line(line, before))
    found = imported(tmp_path, {"a.ino": sketch})
    assert (found.job().compare.kp, found.job().compare.ki) == (gains or (None, None))
    assert any("do not determine PID_velocity.P" in doubt for doubt in found.doubts) == (gains is None)


def test_a_sketchs_words_and_defaults_may_come_from_macros(tmp_path):
    sketch = with_line("motor.PID_velocity.P = KP; motor.PID_velocity.I = 1;", "#ifndef KP\n#define KP 0.9\n#endif\n")
    sketch = sketch.replace("TorqueControlType::foc_current", "MODE")
    assert imported(tmp_path, {"a.ino": sketch}).job().compare.kp is None
    job = imported(
        tmp_path, {"a.ino": sketch, "b.h": "#define KP 0.05\n#define MODE TorqueControlType::foc_current\n"}
    ).job()
    assert (job.compare.kp, job.drive.loop) == (0.05, "foc")


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        (
            files.vesc(
                l_current_max_scale=0.5, foc_pll_kp=1000, foc_cc_decoupling=3, foc_sensor_mode=0, foc_openloop_rpm=700
            ),
            files.vesc(foc_cc_decoupling=0),
        ),
        (
            files.odrive_0_6(pos_vel_mapper__config__scale=0.1, config__motor__bEMF_FF_enable=True),
            files.odrive_0_6(config__motor__bEMF_FF_enable=False),
        ),
        (files.odrive_0_5(motor_type=2), files.odrive_0_5()),
        (
            files.moteus(servo__max_power_W=100, servo__voltage_mode_control=1),
            files.moteus(motor_position__output__source=0),
        ),
        (files.SKETCH.replace("motor.init();", "motor.motion_downsample = 9;"), files.SKETCH),
        (files.SKETCH, files.SKETCH.replace("motor.torque_controller", "// ").replace("0.2, 165", "NOT_SET, 165")),
    ],
    ids=["vesc", "odrive-0.6", "odrive-0.5", "moteus", "downsample", "torque mode"],
)
def test_nothing_of_an_earlier_import_outlives_a_later_one(earlier, later, tmp_path):
    given = GIVEN | {"motor.resistance": 0.2}
    base = imported(tmp_path, {"saved": earlier}, given | {"drive.max_current": 10}).job()
    fresh, over = (imported(tmp_path, {"saved": later}, given, base=each).job() for each in (None, base))
    for section in ("motor", "sensor", "compare", "board"):
        assert getattr(over, section) == getattr(fresh, section)
    unused = {"current_bandwidth"} if fresh.drive.loop == "voltage" else set()
    assert over.drive.model_dump(exclude=unused) == fresh.drive.model_dump(exclude=unused)


def test_what_the_reading_went_by_cannot_change_in_silence(tmp_path):
    sketch = {"a.ino": files.SKETCH.replace("foc_current", "voltage")}
    for job, change in (
        (imported(tmp_path, sketch).job(), {"drive.firmware_version": "2.4"}),
        (job_of(tmp_path, files.SKETCH), {"drive.loop": "voltage"}),
        (job_of(tmp_path, files.odrive_0_5()), {"board.axis": 1}),
    ):
        with pytest.raises(pidtune.InputError, match="Import again with the new value"):
            job.with_values(change)
    other = imported(tmp_path, {"a.ino": files.SKETCH}, GIVEN | {"drive.loop": "voltage"})
    assert other.job().compare.kp is None and "not compared" in other.doubts[-1]


def test_sts_gains_follow_the_shift_and_need_both_terms(tmp_path):
    text = files.ST_HEADERS["drive_parameters.h"]
    edited = imported(tmp_path, files.ST_HEADERS | {"drive_parameters.h": text.replace("SP_KPDIV 1024", "SP_KPDIV 32")})
    assert edited.job().compare.kp == pytest.approx(0.05, rel=1e-4) and "SP_KPDIV_LOG" in edited.doubts[0]
    without = files.ST_HEADERS | {"drive_parameters.h": text.replace("PID_SPEED_KI_DEFAULT", "OTHER")}
    assert imported(tmp_path, without).job().compare.kp is None


@pytest.mark.parametrize("drive", DRIVES)
def test_odd_values_give_a_job_or_a_message(drive, tmp_path):
    random, outcomes = np.random.default_rng(1), set()
    odd = ["0", "-1", "2", "9", "0.5", "1e-40", "1e300", "NaN", "Infinity", '"x"', "true", "[1]"]
    for _ in range(40):
        texts = {
            name: re.sub(
                r"(?<![\w.])\d[\d.e-]*(?![\w.])",
                lambda number: random.choice(odd) if random.random() < 0.06 else number[0],
                text,
            )
            for name, text in DRIVES[drive].items()
        }
        try:
            outcomes.add(bool(imported(tmp_path, texts).needed))
        except pidtune.InputError as error:
            assert str(error)
    assert False in outcomes
