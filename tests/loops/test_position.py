"""Position jobs, against python-control and closed forms."""

import math
from dataclasses import replace

import control
import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.firmware import FIRMWARES
from pidtune.loops.parallel_pid import with_parallel_gains
from plant_models import catalogue
from tests import oracles
from tests.analysis.test_elastic_loads import NOTCH, SHAFT, advice, elastic_job
from tests.jobs import EXAMPLES, catalogue_job, reference_job
from tests.position_oracle import PositionOracle

JOINT_GAINS = with_parallel_gains(Gains(0), 54, 530, 0.86)
CASCADE = Gains(0.2, 10, 1e-4, position_kp=60)
QUICK = {"search__algorithms": ["de-eda"], "search__evaluations": 800}
TIMES = {"scenario__load_time": 0.25, "scenario__duration": 0.5}


def move_job(**changes):
    return reference_job(**{"position__move": "1 rev"} | TIMES | changes)


def metrics_of(job, gains=CASCADE):
    return pidtune.simulate(job, gains).entry().metrics


def test_a_small_step_of_a_cascade_with_a_notch():
    step = {"position__move": "0.001 rad", "position__profile": "step", "position__window": "2e-5 rad"}
    job, gains = elastic_job(**step, scenario__load_torque=0, scenario__duration=0.3), Gains(1, 50, **NOTCH)
    gains = replace(gains, position_kp=60)
    metrics, oracle = metrics_of(job, gains), PositionOracle(job, gains, shaft=SHAFT)
    assert (metrics["max_sensitivity"], metrics["settling_time"]) == pytest.approx((1.615, 0.0708), rel=2e-3)
    assert metrics["overshoot"] == metrics["small_step_overshoot"] == 0
    run = pidtune.trace(job, gains)
    assert 1000 * run.position == pytest.approx(oracle.step("target", "position", 0.3), abs=2e-3)


@pytest.mark.parametrize("shaft", [None, SHAFT])
@pytest.mark.parametrize("structure", ["cascade", "parallel"])
def test_margins_and_deflection(structure, shaft):
    changes = {"position__move": "1 rev", "position__structure": structure, "scenario__load_torque": 0.5}
    job = (elastic_job if shaft else reference_job)(**changes, scenario__load_time=0.4, scenario__duration=0.7)
    gains = Gains(0.6, 20, position_kp=50, **NOTCH) if shaft else Gains(0.2, 10, position_kp=60)
    (kp, ki, outer), parallel = (gains.kp, gains.ki, gains.position_kp), None
    if structure == "parallel":
        parallel = (outer * kp + ki, outer * ki, kp)
    metrics, oracle = metrics_of(job, gains), PositionOracle(job, gains, shaft=shaft, parallel=parallel)
    assert metrics["max_sensitivity"] == pytest.approx(oracles.sensitivity_peak(oracle.at_the_command), rel=2e-3)
    assert oracles.sensitivity_peak(pidtune.open_loop(job, gains)) == pytest.approx(metrics["max_sensitivity"], 1e-3)
    if not parallel:
        assert metrics["position_sensitivity"] == pytest.approx(oracles.sensitivity_peak(oracle.at_the_error), 2e-3)
    give = np.abs(oracle.step("torque", "position", 0.3)).max()
    assert (metrics["deflection"], metrics["stiffness"]) == pytest.approx((0.5 * give, 1 / give), rel=5e-3)
    overshoot = 100 * max(oracle.step("target", "position", 0.3).max() - 1, 0)
    assert metrics["small_step_overshoot"] == pytest.approx(overshoot, abs=0.2)
    assert (overshoot > 10) == bool(parallel)


def test_stability_agrees_with_the_closed_loops_poles():
    rng, job, verdicts = np.random.default_rng(2), move_job(), set()
    for _ in range(12):
        gains = Gains(*10 ** rng.uniform([-1.7, 0], [-0.2, 2.3]), position_kp=10 ** rng.uniform(1, 2.8))
        is_stable = oracles.is_stable(PositionOracle(job, gains).at_the_command)
        assert (pidtune.evaluate(job, [[gains.kp, gains.ki, 0, gains.position_kp]])[0] < 1e60) == is_stable
        verdicts.add(is_stable)
    assert verdicts == {True, False}


def textbook_cascade(job):
    drive, motor = job.drive, job.motor.parameters
    crossover = 1 / (4 * (drive.speed_filter + drive.speed_sample_time / 2 + 1 / drive.current_bandwidth))
    kp = motor.inertia * crossover / motor.torque_constant
    return Gains(kp, kp * crossover / 4, position_kp=crossover / 4)


@pytest.mark.parametrize("key", [motor.key for motor in catalogue()])
def test_each_catalogue_motor_is_twice_as_stiff_as_by_the_textbook(key):
    job = catalogue_job(key, position__move="2 rev", **QUICK)
    result, textbook = pidtune.tune(job), textbook_cascade(job)
    gains, baseline = result.entry().gains, result.entry("textbook-cascade").gains
    assert (baseline.kp, baseline.ki, baseline.position_kp) == pytest.approx(
        (textbook.kp, textbook.ki, textbook.position_kp), rel=0.01
    )
    at_rest, moving = PositionOracle(job, gains), PositionOracle(job, gains, job.scenario.speed)
    for loop in (at_rest.at_the_command, at_rest.at_the_error, moving.at_the_command):
        assert oracles.is_stable(loop) and oracles.sensitivity_peak(loop) < 1.6 * 1.002
    step = at_rest.step("target", "angle", 0.1)
    assert 1 - 1e-3 < step.max() < 1.1 and (np.maximum.accumulate(step) - step).max() < 0.07
    ours, theirs = (
        np.abs(each.step("torque", "angle", 0.06)).max() for each in (at_rest, PositionOracle(job, textbook))
    )
    assert ours < theirs / 2


def test_without_feedforward_a_cascade_lags_by_its_speed_over_its_gain():
    profile = {"position__speed": "50 rad/s", "position__acceleration": "500 rad/s^2", "position__move": "20 rad"}
    unfed = {"position__speed_feedforward": 0, "position__torque_feedforward": 0}
    job = reference_job(**profile, **unfed, scenario__load_time=0.7, scenario__duration=1)
    run = pidtune.trace(job, CASCADE)
    assert (run.position_setpoint - run.position)[3800] == pytest.approx(50 / 60, rel=1e-3)
    assert run.position_setpoint[[1000, 2500, 5000]] == pytest.approx([2.5, 10, 20])
    assert metrics_of(job)["following_error"] == pytest.approx(50 / 60, rel=0.02)


def test_a_pd_holds_a_load_as_a_spring_does():
    job = move_job(position__structure="parallel", scenario__load_torque=0.5)
    result = pidtune.simulate(job, Gains(0.2, 0, position_kp=40))
    spring, run = 0.2 * 40 * job.motor.parameters.torque_constant, pidtune.trace(job, result.entry().gains)
    assert 2 * math.pi - run.position[-1] == pytest.approx(0.5 / spring, rel=1e-3)
    assert result.entry().verdict == "slow" and "the load droops permanently" in advice(result)


def test_metrics_are_the_loads_behind_a_gear_and_along_a_screw():
    limits = {"position__speed": "40 rad/s", "position__acceleration": "2000 rad/s^2", "scenario__load_torque": 0.5}
    direct = metrics_of(move_job(**limits))
    geared = {"load__gear_ratio": 4, "position__move": "90 deg", "position__speed": "10 rad/s"}
    geared |= {"position__acceleration": "500 rad/s^2", "scenario__load_torque": "2 Nm at the load"}
    screw = {"load__lead": "10 mm", "position__move": "2.5 mm", "scenario__load_torque": f"{400 * math.pi} N"}
    for changes in (geared, geared | screw):
        found = metrics_of(move_job(**changes))
        for name, factor in {
            "deflection": 1 / 4,
            "following_error": 1 / 4,
            "stiffness": 16,
            "settling_time": 1,
        }.items():
            assert found[name] == pytest.approx(factor * direct[name], rel=1e-6)
    plain = pidtune.simulate(move_job(**geared | {"scenario__load_torque": "0.5 Nm"}), CASCADE)
    assert "2 Nm behind the gear" in advice(plain)


@pytest.mark.parametrize(
    ("limit", "value", "words", "verdict"),
    [
        ("max_following_error", "0.001 deg", "over its limit of 0.001°", "slow"),
        ("max_deflection", "0.5 deg", "over its limit of 0.5°", "slow"),
        ("min_stiffness", "500 Nm/rad", "under its limit of 500 Nm/rad", "slow"),
        ("max_settling_time", "10 ms", "position.window", "slow"),
        ("max_hunting", "1e-4 deg", "the load hunts", "uneven"),
    ],
)
def test_each_limit_is_told_in_the_loads_units(limit, value, words, verdict):
    job = move_job(**{f"limits__{limit}": value}, sensor__bits=14)
    result = pidtune.simulate(job, CASCADE)
    assert not result.entry().feasible and result.entry().verdict == verdict and words in advice(result)


def test_an_outer_loop_that_is_too_fast_is_caught():
    job, gains = move_job(limits__max_small_step_overshoot=False), Gains(0.1, 1, position_kp=250)
    result, peak = pidtune.simulate(job, gains), oracles.sensitivity_peak(PositionOracle(job, gains).at_the_error)
    assert 1.6 < peak < 2 and result.entry().verdict == "aggressive" and "position_kp is too high" in advice(result)


def test_stiction_and_an_integral_hunt():
    sticky = {"motor__coulomb_friction": 0.1, "motor__breakaway_friction": 0.4, "position__window": "0.01 deg"}
    job = reference_job(position__move="1 rev", **sticky, scenario__load_torque=0, scenario__duration=4)
    gains = Gains(0.1, 5, position_kp=30)
    tail = pidtune.trace(job, gains).position[-3999:]
    assert metrics_of(job, gains)["hunting"] == pytest.approx(np.ptp(tail), rel=1e-3)
    assert np.ptp(tail) > 2 * job.position.window and pidtune.simulate(job, gains).entry().verdict == "uneven"


def test_what_a_shaft_gives_is_named_when_no_gains_can_do():
    job = elastic_job(position__move="1 rev", limits__min_stiffness="2000 Nm/rad", **TIMES, search__evaluations=100)
    result = pidtune.tune(job.with_values({"search.algorithms": ["de"]}))
    assert not result.best and f"The shaft alone deflects by {math.degrees(2 / 879):.3g}°" in advice(result)


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_each_preset_gives_feasible_gains(firmware):
    version = {"drive__firmware_version": "2.3.5"} if firmware == "simplefoc" else {}  # On 2.4 it hunts.
    job = catalogue_job("hurst", drive__firmware=firmware, sensor__bits=14, position__move="120 deg", **version)
    result = pidtune.tune(job.with_values({"search.algorithms": ["de-eda"], "search.evaluations": 300}))
    best = result.entry()
    assert (
        best.verdict == "safe" and best.metrics["deflection"] < result.entry("textbook-cascade").metrics["deflection"]
    )
    assert np.abs(control.feedback(pidtune.open_loop(job, best.gains)).poles()).max() < 1


@pytest.mark.parametrize("name", ["robot-joint", "screw-axis"])
def test_the_examples_have_feasible_gains(name):
    gains = {
        "robot-joint": JOINT_GAINS,
        "screw-axis": Gains(
            0.198, 5.53, 2.37e-4, position_kp=129, notch_frequency=390, notch_width=824, notch_depth=39.3
        ),
    }
    assert pidtune.simulate(pidtune.load_job(EXAMPLES / f"{name}.toml"), gains[name]).entry().verdict == "safe"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"position__move": "150 mm"}, "load.radius or load.lead"),
        ({"position__window": "300 deg"}, "half the move"),
        ({"position__move": "0.1 deg", "sensor__bits": 10}, "counts of the sensor"),
        ({"position__profile": "step", "position__acceleration": "100 rad/s^2"}, "does not apply to a step"),
        ({"position__speed": "1 rpm"}, "the move takes"),
        ({"position__speed": "20000 rpm", "position__move": "1000 rev"}, "position.speed"),
        ({"scenario__ramp": "10 ms"}, "for a speed job"),
        ({"cost__kind": "paper"}, "relative"),
        ({"position__move": None, "limits__max_deflection": "1 deg"}, "for a position job"),
        ({"position__move": None, "position__window": "1 deg"}, "how far the load moves"),
        ({"scenario__load_torque": "2 rpm at the load"}, "load_torque"),
    ],
)
def test_bad_position_jobs_are_refused(changes, words):
    with pytest.raises(pidtune.InputError, match=words):
        move_job(**changes)


def test_gains_must_suit_the_jobs_loops():
    for job, gains in ((move_job(), Gains(0.2, 10)), (reference_job(), CASCADE)):
        with pytest.raises(pidtune.InputError, match="position_kp"):
            pidtune.simulate(job, gains)


def test_a_long_move_is_judged_after_it_and_its_load_have_settled():
    job = catalogue_job("hurst", position__move="200 rev")
    entry = pidtune.simulate(job, Gains(0.05, 3, position_kp=50)).entry()
    assert entry.verdict == "safe" and entry.metrics["hunting"] < entry.metrics["deflection"] / 100
    assert math.degrees(job.position.window) == pytest.approx(3.6)


def test_a_job_that_asks_for_no_integral_gets_none():
    job = move_job(position__structure="parallel", search__ki=[0, 0], limits__max_final_error=False, **QUICK)
    assert pidtune.tune(job).entry().gains.ki == 0


def test_hunting_is_limited_where_it_may_arise_unless_that_is_turned_off():
    job = move_job(sensor__hall=True, position__move="5 rev", scenario__load_time=None, scenario__duration=None)
    assert job.limits.max_hunting == pytest.approx(4 * 2 * math.pi / 24) and move_job().limits.max_hunting is None
    assert pidtune.Job.from_dict(job.with_values({"limits.max_hunting": False}).to_dict()).limits.max_hunting is None


def test_a_gear_that_the_firmware_is_not_told_of_is_the_main_risk():
    job = pidtune.load_job(EXAMPLES / "robot-joint.toml").with_values({"board": None, "tolerance": None})
    assert "0.0278 times what was tuned" in pidtune.headline(pidtune.simulate(job, JOINT_GAINS))[-1]


def test_an_error_that_vesc_would_wrap_is_not_feasible():
    job = catalogue_job("hurst", drive__firmware="vesc", sensor__bits=14, position__move="4 rev")
    result = pidtune.simulate(job, Gains(0.002, 0.002, position_kp=3))
    assert result.entry().metrics["deflection"] > math.pi and "deflection" in result.entry().missed
    assert "wraps round at 180°" in advice(result)


def test_halls_hold_the_true_angle_under_an_estimator():
    job = catalogue_job("hoverboard", sensor__hall=True, position__move="2 rev", position__feedback="estimator")
    run = pidtune.trace(job.with_values({"scenario.load_torque": 0}), Gains(0.6, 0.6, position_kp=2))
    assert run.position[-2000:].mean() == pytest.approx(4 * math.pi, abs=2 * job.sensor.resolution)


def test_the_gain_margin_over_tolerances_is_the_one_nearest_to_instability():
    gains, margins = Gains(0.1, 8, position_kp=60), []
    for factor in (1, 1.5):
        loop = PositionOracle(move_job(motor__inertia=factor * 3.3e-4), gains).at_the_command
        omega = np.geomspace(10, 3e4, 600)
        margins.append(control.mag2db(control.margin(control.frd(loop(np.exp(1e-4j * omega)), omega))[0]))
    found = metrics_of(move_job(tolerance__inertia=[1, 1.5]), gains)["gain_margin_db"]
    assert margins[0] < margins[1] < 0 and found == pytest.approx(margins[1], abs=0.1)


FAST_STEP = {"drive__firmware": "simplefoc", "drive__sample_time": "5 kHz", "position__move": "20 rev"}


@pytest.mark.parametrize("changes", [{"position__speed_limit": "5000 rpm"}, {"position__structure": "parallel"}])
def test_a_step_is_checked_at_the_speed_that_it_reaches(changes):
    job = catalogue_job("hurst", position__move="3 rev", position__profile="step", **changes)
    top = pidtune.trace(job, Gains(0.05, 0.5, position_kp=30)).speed.max()
    assert 0.5 * job.scenario.speed < top < 1.1 * job.scenario.speed


def test_a_step_that_outruns_the_current_loop_is_refused_or_warned_of():
    with pytest.raises(pidtune.InputError, match=r"speed_limit.*current loop is unstable above"):
        catalogue_job("odrive", **FAST_STEP, position__speed_limit="5000 rpm")
    job = catalogue_job("odrive", **FAST_STEP, position__structure="parallel")
    assert "current loop is unstable above" in advice(pidtune.simulate(job, Gains(0.1, 0.1, position_kp=10)))


def test_the_current_loop_of_a_short_move_is_tuned_for_that_move():
    job = catalogue_job("odrive", **FAST_STEP | {"position__move": "10 deg"}, drive__current_bandwidth="tune")
    (loop,) = pidtune.simulate(job, Gains(0.1, 1, position_kp=10)).to_dict()["current_loop"]
    assert loop["max_sensitivity"] <= 1.6


def test_what_flatters_todays_gains_is_told():
    today = {"units": "moteus", "kp": 100, "ki": 1000, "kd": 2, "ilimit": 0.1}
    job = pidtune.load_job(EXAMPLES / "robot-joint.toml")
    job = job.with_values({"tolerance": None, "compare": today, "search": {"algorithms": ["de"], "evaluations": 40}})
    told = advice(pidtune.tune(job))
    assert "supports only 0.1 Nm of the load step's 0.5 Nm" in told and "does not use feed-forward" in told
