"""What is recommended, and what is said of it and of other gains."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import pidtune
from pidtune import Gains
from pidtune.job import resolve
from pidtune.output.figures.bode import BodePlot
from plant_models import catalogue
from tests.jobs import FLAWLESS, REFERENCE, call_cli, catalogue_job, dotted, reference_job

BOARD = {"board__shunt": 0.01, "board__amplifier_gain": 5}


def outrunner(**changes):
    motor = {"pole_pairs": 7, "resistance": 0.039, "inductance": 16e-6, "kv": "270 rpm/V", "inertia": 1e-4}
    job = pidtune.Job.from_dict({"motor": motor, "drive": {"dc_voltage": 24, "max_current": 10}})
    return job.with_values(dotted(changes))


def said(result, topic):
    (text,) = (remark.text for remark in result.advice if remark.topic == topic)
    return text


def against_the_textbook(job):
    result = pidtune.tune(job)
    return result.entry().metrics, result.entry("symmetric-optimum").metrics


@pytest.mark.parametrize("key", [motor.key for motor in catalogue()])
def test_it_beats_the_textbook_with_no_preset(key):
    ours, textbook = against_the_textbook(catalogue_job(key))
    assert ours["load_error"] <= 0.9 * textbook["load_error"] and ours["dip"] <= 0.7 * textbook["dip"]
    assert ours["small_step_overshoot"] <= 25


@pytest.mark.parametrize("firmware", ["simplefoc", "odrive", "vesc", "moteus", "st-mcsdk", "cmsis"])
@pytest.mark.parametrize("key", ["hurst", "hub"])
def test_it_is_sound_under_a_preset(key, firmware):
    """The textbook heeds no limit on ripple, so the two compare on a sensor that is quiet enough for both."""
    job = catalogue_job(key, drive__firmware=firmware, sensor__bits=14, **FLAWLESS, search__algorithms=["de-eda"])
    ours, textbook = against_the_textbook(job)
    assert max(ours["overshoot"], ours["small_step_overshoot"]) <= 35
    assert ours["load_error"] <= 2.3 * textbook["load_error"]


def test_cheaper_gains_that_overshoot_too_much_are_passed_over_unless_asked_for():
    job = catalogue_job("hub", drive__firmware="cmsis", sensor__bits=14, **FLAWLESS, search__algorithms=["de-eda"])
    result = pidtune.tune(job)
    assert result.entry().metrics["small_step_overshoot"] <= 35 < result.entry("de-eda").metrics["small_step_overshoot"]
    assert result.results[-1].name == result.best == "calm"
    assert pidtune.tune(job.with_values({"limits.max_small_step_overshoot": "60 %"})).best != "calm"


def test_a_feasible_pi_is_never_left_under_no_gains_found():
    job = catalogue_job("hurst", drive__firmware="cmsis", sensor__bits=10, limits__max_current_ripple="1 %")
    result = pidtune.tune(job)
    assert result.entry() in result.results and result.entry().gains.kd == 0
    assert not any("No gains were found" in remark.text for remark in result.advice)


def test_a_kd_that_does_nothing_is_dropped(tmp_path):
    result = pidtune.tune(reference_job(search__kd=[1e-9, 1e-7]))
    assert result.entry().gains.kd == 0 and result.entry().cost <= 1.005 * min(e.cost for e in result.results)
    assert any("A PI is as good" in remark.text for remark in result.advice)
    pidtune.save_report(result, tmp_path)
    assert pidtune.load_result(tmp_path / "result.json") == result and (tmp_path / "trace-pi.csv").exists()


@pytest.mark.parametrize(
    ("changes", "gains", "verdict", "words"),
    [
        ({}, (5, 13), "unstable", "unsafe: the loop is unstable"),
        ({}, (0.9, 13), "fragile", "unsafe: fragile"),
        ({"limits__max_sensitivity": False}, (0.9, 13), "fragile", "unsafe: fragile"),
        ({"sensor__bits": 9}, (0.3, 20), "noisy", "unsafe: noisy"),
        ({"limits__max_peak_current": 5}, (0.25, 25), "overcurrent", "draw too much"),
        ({"limits__max_overshoot": "2 %"}, (0.25, 25), "overshoots", "over its limit of 2 %"),
        ({}, (0.2, 40), "aggressive", "too aggressive"),
        ({}, (0.2, 0), "off-target", "unsafe: off-target"),
        ({"scenario__load_torque": 1}, (0.2, 1), "slow", "safe, but slower than the symmetric optimum"),
        ({"scenario__load_torque": 1}, (0.2, 0), "slow", "never recovers"),
        ({}, (0.2, 12), "safe", "safe, but slower than the symmetric optimum. Their load error is 2.5 times"),
        ({}, (0.37, 47, 3.5e-4), "safe", "safe and meet every limit, with 0.65 times the load error"),
    ],
)
def test_the_verdict_on_given_gains(changes, gains, verdict, words):
    result = pidtune.simulate(reference_job(**changes), Gains(*gains))
    assert result.entry().verdict == verdict and words in pidtune.headline(result)[0]


def test_an_unstable_loop_shows_no_sensitivity_peak():
    job, figure = reference_job(), Figure()
    entry = pidtune.simulate(job, Gains(5, 13)).entry()
    assert entry.metrics["max_sensitivity"] is None and "max_sensitivity" not in entry.missed
    BodePlot(figure, resolve(job), [entry])
    assert np.isnan(figure.axes[2].lines[0].get_ydata()).all()


def test_odrives_stock_gains_are_safe_but_slower():
    stock = {"compare__vel_gain": 0.16, "compare__vel_integrator_gain": 0.32, "compare__torque_constant": 0.04}
    result = pidtune.tune(outrunner(drive__firmware="odrive", sensor__counts_per_rev=8192, **stock))
    assert all(remark.level == "note" for remark in result.advice)
    seconds = float(re.search(r"safe, but slower.* recover from a load step in ([\d.]+) s", said(result, "verdict"))[1])
    assert seconds == pytest.approx(np.log(10) * 0.16 / 0.32, rel=0.05)  # The slow pole is near Ki/Kp.


def test_vescs_estimator_is_named_and_the_mend_does_what_is_said():
    job = outrunner(drive__firmware="vesc", drive__max_current=60, search__algorithms=["de-eda"])
    result = pidtune.tune(job)
    before, text = result.entry().metrics, said(result, "bottleneck")
    assert max(before["overshoot"], before["small_step_overshoot"]) < 35 and "speed estimator limits this loop" in text
    fix = {path: float(value) for path, value in re.findall(r"(drive\.\w+) = ([\d.]+)", text)}
    after = pidtune.tune(job.with_values(fix | {"scenario.load_torque": job.scenario.load_torque})).entry().metrics
    promised = float(re.search(r"load error by a factor of ([\d.]+\d|\d)", text)[1])
    assert before["load_error"] / after["load_error"] == pytest.approx(promised, rel=0.35)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sensor__bits": 8, "scenario__duration": 0.6}, "sensor's noise"),
        ({"drive__current_bandwidth": "20 Hz", "scenario__duration": 1, "scenario__load_time": 0.5}, "current loop"),
        ({"drive__speed_sample_time": 0.02, "scenario__duration": 2, "scenario__load_time": 1}, "loop's period"),
    ],
)
def test_other_bottlenecks_are_named(changes, words):
    assert words in said(pidtune.tune(reference_job(search__algorithms=["de-eda"], **changes)), "bottleneck")


def test_a_balanced_drive_has_no_bottleneck(reference_result):
    assert "bottleneck" not in [remark.topic for remark in reference_result.advice]


@pytest.mark.parametrize(
    ("firmware", "names"),
    [
        ("odrive", ("vel_gain", "vel_integrator_gain", "torque_constant")),
        ("vesc", ("s_pid_kp", "s_pid_ki", "s_pid_kd", "l_current_max")),
        ("moteus", ("servo.pid_position.kp", "servo.max_position_slip")),
        ("simplefoc", ("PID_velocity.P", "LPF_velocity.Tf")),
        ("st-mcsdk", ("PID_SPEED_KP_DEFAULT", "SP_KPDIV", "PID_SPEED_KI_DEFAULT", "SP_KIDIV")),
    ],
)
def test_the_headline_has_the_exports_own_numbers(firmware, names):
    result = pidtune.tune(
        outrunner(drive__firmware=firmware, search__algorithms=["de"], search__evaluations=150, **BOARD)
    )
    lines, exported = pidtune.headline(result), pidtune.export(result, firmware).text
    assert len(lines) == 3
    for name in names:
        shown = re.search(rf"{name} = ([\d.e-]*\d)", lines[0])[1]
        assert float(shown) == float(re.search(rf"{name}[\"> :=]+([\d.e-]*\d)", exported.split("\n\n")[:2][-1])[1])


def test_a_headline_that_cannot_be_in_the_firmwares_units_says_so():
    result = pidtune.tune(outrunner(drive__firmware="st-mcsdk", search__algorithms=["de"]))
    assert "in SI" in pidtune.headline(result)[0] and "board.shunt" in pidtune.headline(result)[0]


def test_the_command_leads_with_the_headline_and_keeps_the_rest_behind_a_flag(reference_result):
    short, long = (call_cli("tune", REFERENCE, *flags).stdout for flags in ((), ("--details",)))
    assert " ".join(short.partition("\n\n")[0].splitlines()) == " ".join(pidtune.headline(reference_result))
    assert "Load dip" in short and "Gain margin" not in short and len(short.splitlines()) <= 24
    assert "Gain margin" in long and "Cost of overshoot" in long


def test_a_kd_that_the_firmware_lacks_is_not_called_safe():
    result = pidtune.simulate(outrunner(drive__firmware="odrive"), Gains(0.6, 60, 0.001))
    assert re.match("odrive has no derivative term.* With no Kd, .* overshoot by", pidtune.headline(result)[0])


def test_the_main_risk_is_one_that_matters():
    assert "sensitivity peak" in pidtune.headline(pidtune.simulate(reference_job(), Gains(1.5, 300)))[-1].lower()
    robust = pidtune.simulate(reference_job(sensor__bits=14, scenario__duration=1), Gains(0.1, 3))
    assert "only on a model" in pidtune.headline(robust)[-1]
