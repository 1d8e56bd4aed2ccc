"""Files that a release saved open whole in every later one. The samples are never edited."""

import json
import math
import re

import pytest

import pidtune
from tests.jobs import ROOT

SAMPLES = ROOT / "tests" / "samples"


def assert_holds(now, saved, path=""):
    """Later releases may add fields, but must keep each that was saved."""
    if isinstance(saved, dict):
        for name, value in saved.items():
            assert_holds(now[name], value, f"{path}.{name}")
    elif isinstance(saved, list):
        for index, pair in enumerate(zip(now, saved, strict=True)):
            assert_holds(*pair, f"{path}.{index}")
    else:
        assert now == (pytest.approx(saved, rel=1e-12) if isinstance(saved, float) else saved), path


def test_a_job_of_format_1():
    job = pidtune.load_job(SAMPLES / "job-1.toml")
    assert (job.motor.resistance, job.motor.lq, job.motor.pole_pairs) == (0.9664, 0.00621, 4)
    assert job.drive.max_current == pytest.approx(7 * math.sqrt(2))
    assert job.scenario.speed == pytest.approx(-10 * math.pi)
    assert_holds(job.to_dict(), json.loads((SAMPLES / "result-1.json").read_text(encoding="utf-8"))["job"])


def test_a_result_of_format_1():
    result = pidtune.load_result(SAMPLES / "result-1.json")
    assert_holds(result.to_dict(), json.loads((SAMPLES / "result-1.json").read_text(encoding="utf-8")))
    best = result.entry()
    assert pidtune.simulate(result.job, best.gains).entry().cost == pytest.approx(best.cost, rel=0.01)
    assert f"PID_velocity.P = {best.gains.kp}f" in pidtune.export(result, "simplefoc").text


def test_an_old_result_reruns_as_it_was_made(tmp_path):
    """Its job named no cost and no spread, whose defaults have changed since."""
    result = pidtune.load_result(SAMPLES / "result-1-defaults.json")
    assert_holds(result.to_dict(), json.loads((SAMPLES / "result-1-defaults.json").read_text(encoding="utf-8")))
    edited = result.job.with_values({"name": "edited"})
    assert (edited.cost.kind, edited.search.fegeda.spread, edited.cost.overshoot) == ("per-unit", 1, 200)
    assert [entry.verdict for entry in result.results[-2:]] == ["safe", "unstable"]
    assert pidtune.headline(result)[0].startswith("Recommended (DE/EDA): Kp = ")
    pidtune.save_report(result, tmp_path)


def test_an_imported_job_and_its_result():
    saved = json.loads((SAMPLES / "result-1-imported.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-imported.json")
    assert_holds(result.to_dict(), saved)
    assert_holds(pidtune.load_job(SAMPLES / "job-1-imported.toml").to_dict(), saved["job"])
    exported = pidtune.export(result, "odrive")
    assert "vel_gain: 0.015708 → " in exported.changes[0] and "could not confirm" in exported.warnings[0]


def test_a_job_with_a_machine_and_its_result():
    saved = json.loads((SAMPLES / "result-1-machine.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-machine.json")
    assert_holds(result.to_dict(), saved)
    job = pidtune.load_job(SAMPLES / "job-1-machine.toml")
    assert_holds(job.with_values({"load.backlash": 0}).to_dict(), saved["job"])
    # Its gear may have backlash, which needs slower gains and so a longer run than the saved default.
    assert job.scenario.duration > saved["job"]["scenario"][0]["duration"] == result.job.scenario.duration
    assert result.entry().gains.notch_frequency == 195 and "/* lowpass */" in pidtune.export(result, "c").text


def test_the_sensor_of_an_old_result_stays_flawless():
    sensor = pidtune.load_result(SAMPLES / "result-1.json").job.with_values({"name": "edited"}).sensor
    assert sensor.counts_per_rev and not any((sensor.noise, sensor.eccentricity, sensor.hall_error))


def test_a_job_with_a_measured_response_and_its_result():
    saved = json.loads((SAMPLES / "result-1-measured.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-measured.json")
    assert_holds({**result.to_dict(), "job_as_written": saved["job_as_written"]}, saved)
    assert_holds(pidtune.load_job(SAMPLES / "job-1-measured.toml").to_dict(), saved["job"])
    peak = pidtune.simulate(result.job, result.entry().gains).entry().metrics["measured_sensitivity"]
    assert peak == pytest.approx(saved["results"][0]["metrics"]["measured_sensitivity"], rel=0.01)


def test_a_position_job_and_its_result():
    saved = json.loads((SAMPLES / "result-1-position.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-position.json")
    assert_holds(result.to_dict(), saved)
    assert_holds(pidtune.load_job(SAMPLES / "job-1-position.toml").to_dict(), saved["job"])
    deflection = pidtune.simulate(result.job, result.entry().gains).entry().metrics["deflection"]
    assert deflection == pytest.approx(saved["results"][0]["metrics"]["deflection"], rel=0.01)


def test_a_quick_searchs_result_with_a_refined_answer():
    saved = json.loads((SAMPLES / "result-1-quick.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-quick.json")
    assert_holds(result.to_dict(), saved)
    assert result.best == "refined" and not result.job.search.thorough
    assert pidtune.simulate(result.job, result.entry().gains).entry().cost == pytest.approx(
        result.entry().cost, rel=0.01
    )


def test_a_result_with_the_check_of_the_whole_trace():
    saved = json.loads((SAMPLES / "result-1-off-target.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-off-target.json")
    assert_holds(result.to_dict(), saved)
    assert result.best is None and pidtune.headline(result)[0].startswith("The gains of least cost")
    assert pidtune.load_result(SAMPLES / "result-1.json").entry().metrics["collapse"] is None


def test_a_result_whose_advice_has_codes():
    saved = json.loads((SAMPLES / "result-1-codes.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-codes.json")
    assert_holds(result.to_dict(), saved)
    (resonance,) = (remark for remark in result.advice if remark.code == "load-may-resonate")
    assert resonance.values["inertia_ratio"] == pytest.approx(0.003 / result.job.motor.inertia)
    assert {remark.code for remark in pidtune.load_result(SAMPLES / "result-1.json").advice} == {""}


def test_a_job_with_a_range_of_speeds_and_its_result():
    saved = json.loads((SAMPLES / "result-1-range.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-range.json")
    assert_holds(result.to_dict(), saved)
    assert_holds(pidtune.load_job(SAMPLES / "job-1-range.toml").to_dict(), saved["job"])
    assert result.entry().speed_range == pytest.approx((math.pi, 100 * math.pi))
    assert result.entry().move_range == pytest.approx((0.4 * math.pi, 40 * math.pi))
    assert pidtune.load_result(SAMPLES / "result-1-position.json").entry().speed_range is None


def test_a_job_with_play_a_weight_and_mtpa_and_its_result():
    saved = json.loads((SAMPLES / "result-1-axis.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-axis.json")
    assert_holds(result.to_dict(), saved)
    assert_holds(pidtune.load_job(SAMPLES / "job-1-axis.toml").to_dict(), saved["job"])
    now, then = pidtune.simulate(result.job, result.entry().gains).entry().metrics, saved["results"][0]["metrics"]
    for name in ("droop", "rms_current", "torque_sensitivity", "bare_rotor_sensitivity"):
        assert now[name] == pytest.approx(then[name], rel=0.01)
    assert pidtune.load_result(SAMPLES / "result-1-range.json").entry().metrics["chatter"] is None


def test_a_job_with_a_drives_file_and_its_result():
    saved = json.loads((SAMPLES / "result-1-drive.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-drive.json")
    assert_holds(result.to_dict(), saved)
    assert_holds(pidtune.load_job(SAMPLES / "job-1-drive.toml").to_dict(), saved["job"])
    # P10 is in hundredths of 12 mA for each rpm.
    p10 = result.entry().gains.kp * math.pi / 30 / 0.012 * 100
    assert re.search(rf"^P10 +{p10:.0f} .* 50$", pidtune.export(result, result.job.drive.firmware).text, re.MULTILINE)


def test_a_result_with_the_test_to_run():
    saved = json.loads((SAMPLES / "result-1-step-test.json").read_text(encoding="utf-8"))
    assert_holds(pidtune.load_result(SAMPLES / "result-1-step-test.json").to_dict(), saved)
    assert saved["step_test"]["signals"]["output"] == "vel_estimate"


def test_a_result_of_the_users_own_cost_and_optimiser():
    saved = json.loads((SAMPLES / "result-1-own.json").read_text(encoding="utf-8"))
    result = pidtune.load_result(SAMPLES / "result-1-own.json")
    assert_holds(result.to_dict(), saved)
    assert (result.own_cost, result.job.cost.error_measure, result.entry("Mine").label) == ("squared", "itae", "Mine")
    assert str(result.entry().gains.kp) in pidtune.export(result, "c").text
    old = pidtune.load_result(SAMPLES / "result-1.json")
    assert (old.own_cost, old.job.cost.error_measure) == (None, "iae")


def test_the_columns_of_a_csv_export_keep_their_places():
    released = (SAMPLES / "export-1-columns.csv").read_text(encoding="utf-8").strip()
    job = pidtune.load_job(ROOT / "examples" / "reference.toml")
    for each in (job, job.with_values({"drive.inertia_ratio": "50 %", "controller.torque_filter": "0.1 ms"})):
        assert pidtune.export(pidtune.simulate(each, pidtune.Gains(0.2, 10)), "csv").text.startswith(released)
