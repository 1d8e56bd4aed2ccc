"""Exports for each version of a firmware, and what they do to a user's protections."""

import json
import re

import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.batch import store
from tests import oracles
from tests.exports import ST_BOARD, given, read_back
from tests.jobs import ROOT, call_cli, catalogue_job, reference_job

PI = (0.1, 2)


def exported(target, version=None, gains=PI, **changes):
    return pidtune.export(given(gains, **ST_BOARD, **changes), target, firmware_version=version)


def test_odrive_0_6_and_axis1():
    export = exported("odrive", "0.6.11")
    axis = json.loads(export.text)["axis0"]
    assert axis["config"]["motor"]["current_soft_max"] == 10 and axis["config"]["encoder_bandwidth"] == 2000
    assert set(axis) == {"config", "controller"} and any("closed source" in text for text in export.warnings)
    assert list(json.loads(exported("odrive", board__axis=1).text)) == ["axis1"]
    with pytest.raises(pidtune.InputError, match="only axis 0"):
        exported("odrive", "0.6", board__axis=1)


@pytest.mark.parametrize(("version", "number"), [(None, 4), ("6.00", 2), ("6.02", 2), ("6.05", 3), ("6.06", 4), (7, 4)])
def test_each_vesc_config_version(version, number):
    values = read_back("vesc", exported("vesc", version).text)
    assert values["ConfigVersion"] == number and ("s_pid_speed_source" in values) == (number > 2)


def test_st_from_6_2_and_simplefoc_2_3():
    old, new = (read_back("st-mcsdk", exported("st-mcsdk", version).text) for version in ("6.1.2", "v6.2.0"))
    assert (old["IQMAX"], new["IQMAX_A"]) == (19850, 10) and "IQMAX" not in new
    export = exported("simplefoc", "2.3.5", drive__firmware="simplefoc")
    assert "axis_inductance" not in export.text and any("decoupling false" in text for text in export.warnings)
    values = read_back("simplefoc", exported("simplefoc", "2.3.5", drive__loop="estimated-current").text)
    assert values["motor.torque_controller"].endswith("::voltage") and values["motor.KV_rating"] == "14.6911f"


@pytest.mark.parametrize(
    ("target", "other"), [("odrive", "0.6"), ("vesc", "6.00"), ("st-mcsdk", "6.2"), ("simplefoc", "2.3")]
)
def test_with_no_version_the_others_are_told_of(target, other):
    unnamed, named = (" ".join(exported(target, version).warnings) for version in (None, other))
    assert re.search(f"This is for .*{other}", unnamed) and "This is for" not in named


@pytest.mark.parametrize(("target", "version"), [("vesc", "5.03"), ("odrive", "axis1"), ("moteus", "0.1"), ("c", "1")])
def test_a_version_that_is_not_known_is_refused(target, version):
    with pytest.raises(pidtune.InputError, match="version"):
        exported(target, version)


def test_the_version_comes_from_the_job_or_the_command(tmp_path):
    pidtune.save_result(given(PI, drive__firmware="odrive", drive__firmware_version=0.6), tmp_path / "result.json")
    flags = ((), ("--firmware-version", "0.5.6", "--trial-current", "1,5 A"))
    by_job, by_flag = (call_cli("export", tmp_path / "result.json", "--to", "odrive", *each).stdout for each in flags)
    assert '"current_soft_max": 10' in by_job and '"current_lim": 1.5' in by_flag


def names_in(target, text):
    if target == "odrive":
        return re.findall(r'"(\w+)": [\d.]', text)
    return [name.removeprefix("motor.") if target == "simplefoc" else name for name in read_back(target, text)]


@pytest.mark.parametrize("target", ["simplefoc", "odrive", "vesc", "moteus", "st-mcsdk"])
def test_every_protection_that_is_written_is_named(target):
    export = exported(target, scenario__ramp="50 ms")
    names, said = names_in(target, export.text), " ".join([*export.warnings, export.about])
    guarding = [
        name for name in names if re.search("(?i)lim(?<!ilim)|max|slip|_ramp_|scale|brak|_rate|frequency", name)
    ]
    assert guarding and [name for name in guarding if name not in said] == []
    left_alone = "pole|allow_braking|l_current_m.._scale|l_current_min|pwm_rate|motor.Kv|resistance"
    assert [name for name in names if re.search(left_alone, name)] == []


def test_voltage_mode_gives_the_stall_current_and_aligns_gently():
    job = catalogue_job("odrive", drive__firmware="simplefoc", drive__loop="voltage")
    export = pidtune.export(pidtune.simulate(job, Gains(0.01, 1)), "simplefoc")
    assert f"a stall draws {12 / 0.039:.0f} A" in " ".join(export.warnings)
    assert float(read_back("simplefoc", export.text)["motor.voltage_sensor_align"][:-1]) == pytest.approx(60 * 0.039)
    trial = pidtune.export(pidtune.simulate(job, Gains(0.01, 1)), "simplefoc", trial_current=10)
    assert float(read_back("simplefoc", trial.text)["motor.voltage_limit"][:-1]) == pytest.approx(10 * 0.039)
    assert "current sensing" in " ".join(exported("simplefoc").warnings)


def test_a_trial_on_vesc_keeps_the_loops_gain():
    full, trial = (read_back("vesc", pidtune.export(given(PI), "vesc", trial_current=a).text) for a in (None, 2))
    assert trial["l_current_max"] == 2 and trial["s_pid_kp"] == pytest.approx(5 * full["s_pid_kp"], rel=1e-5)
    with pytest.raises(pidtune.InputError, match="trial current"):
        pidtune.export(given(PI), "vesc", trial_current=20)


@pytest.mark.parametrize(("load", "gains", "is_stable"), [(3.3e-3, (3.5, 100), False), (1e-4, (0.2, 10), True)])
def test_what_is_said_of_the_bare_rotor_is_true(load, gains, is_stable):
    export = pidtune.export(given(gains, motor__load_inertia=load), "c")
    assert oracles.is_stable(oracles.open_loop(reference_job(), Gains(*gains))) == is_stable
    assert any("without the load" in text for text in export.warnings) != is_stable
    assert ("with the load or without" in export.about) == is_stable and "shaft free" not in export.text


def test_a_guessed_loop_rate_is_asked_for():
    job = catalogue_job("hurst", drive__firmware="simplefoc", search__algorithms=["de-eda"])
    result = pidtune.tune(job)
    assert (
        "drive.sample_time" in pidtune.headline(result)[2] and "is a guess" in pidtune.export(result, "simplefoc").text
    )
    given_rate = pidtune.simulate(job.with_values({"drive.sample_time": 1e-4}), result.entry().gains)
    assert "is a guess" not in pidtune.export(given_rate, "simplefoc").text


def test_only_what_vesc_tool_holds_is_searched():
    search = {"search__algorithms": ["de-eda"], "search__evaluations": 300, "drive__speed_filter": "tune"}
    result = pidtune.tune(catalogue_job("odrive", drive__firmware="vesc", sensor__bits=14, **search))
    export = pidtune.export(result, "vesc")
    values = read_back("vesc", export.text)
    gains = np.array([values[name] for name in ("s_pid_kp", "s_pid_ki", "s_pid_kd")]) * [1e5, 1e5, 1e6]
    assert gains == pytest.approx(gains.round(), abs=1e-6) and values["foc_pll_ki"] <= 1e6
    assert not any("will run" in text or "will not run" in text for text in export.warnings)


def test_a_filter_that_vesc_tool_would_clamp_is_checked_as_it_will_run():
    job = catalogue_job("odrive", drive__firmware="vesc", drive__speed_filter=4.17e-4)
    result = pidtune.simulate(job, Gains(0.768, 207, 0.00269))
    export = pidtune.export(result, "vesc")
    assert "not the simulated" in pidtune.headline(result)[2] and "sensitivity peak is 3.6" in export.warnings[0]
    assert read_back("vesc", export.text)["foc_pll_ki"] == 1e6


def test_an_old_result_opens_as_it_was_and_is_exported_on_todays_model():
    result = pidtune.load_result(ROOT / "tests" / "samples" / "result-1-moteus.json")
    assert result.entry().feasible and result.job.drive.voltage_use == 1
    with pytest.raises(pidtune.InputError, match="caps the set speed"):
        pidtune.export(result, "moteus")


def test_a_batch_does_not_reuse_rows_from_other_code(tmp_path, monkeypatch):
    jobs = [reference_job(search__evaluations=60)]
    assert [pidtune.tune_many(jobs, tmp_path, workers=1).reused for _ in range(2)] == [0, 1]
    monkeypatch.setattr(store, "build", lambda: "another model")
    assert pidtune.tune_many(jobs, tmp_path, workers=1).reused == 0


def test_halls_are_timed_and_averaged_as_the_target_does_it():
    job = catalogue_job("hurst", drive__firmware="odrive", sensor__hall=True)
    board = {"shunt": 0.01, "amplifier_gain": 10}
    export = pidtune.export(pidtune.simulate(job, Gains(0.01, 0.1)), "st-mcsdk", board=board)
    assert read_back("st-mcsdk", export.text)["HALL_AVERAGING_FIFO_DEPTH"] == 6 and "ENC_" not in export.text
    assert any("the wait for the sensor's edges" in text for text in export.warnings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenario__speed": "100 rpm"}, "will not turn.* below 180 rpm"),
        ({"scenario__ramp": "20 ms"}, "s_pid_ramp_erpms_s will be 20000 rpm/s"),
        ({"scenario__2__ramp": "2000 rpm/s"}, "5000 rpm/s was simulated, but .* will be 2000 rpm/s"),
    ],
)
def test_a_set_point_that_vesc_will_not_follow_is_warned_of(changes, words):
    result = pidtune.simulate(catalogue_job("hurst", drive__firmware="vesc", **changes), Gains(0.005, 0.005))
    assert any(remark.level == "warning" and re.search(words, remark.text) for remark in result.advice)
    assert re.search(words, " ".join(pidtune.export(result, "vesc").warnings))


def test_a_trial_in_the_voltage_loop_keeps_the_jobs_speed_and_gives_its_own():
    job = catalogue_job("odrive", drive__firmware="odrive", drive__loop="voltage", scenario__speed="30 rev/s")
    export = pidtune.export(pidtune.simulate(job, Gains(0.01, 1)), "odrive", trial_current=2)
    assert "runs at 30 turn/s" in " ".join(export.warnings) and "at a stall, and so to about 3" in export.about
    assert "current_control_bandwidth" not in export.about
