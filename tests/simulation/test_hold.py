"""The long hold, and the agreement of a headline with its plot, against traces of longer runs."""

import re

import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.controllers.sensor import Sensor
from pidtune.job import resolve
from pidtune.search.entries import Proposal, assess
from pidtune.simulation.hold import held, hold, real_holds
from pidtune.simulation.problem import problem_of
from tests.jobs import FLAWLESS, GOOD_GAINS, catalogue_job, reference_job

COGGING_JOINT = catalogue_job(
    "cheetah",
    motor__coulomb_friction=0.0434,
    motor__cogging=["126: 0.0705 Nm"],
    drive__firmware="odrive",
    sensor__counts_per_rev=4096,
    load__gear_ratio=30,
    load__inertia=0.0308,
    position__move="13 deg",
)
STICKY_WHEEL = catalogue_job(
    "hoverboard",
    motor__coulomb_friction=0.0509,
    motor__breakaway_friction=0.0909,
    motor__rated_speed=None,
    drive__firmware="odrive",
    drive__speed_filter="tune",
    sensor__counts_per_rev=8192,
    position__move="218 deg",
)
COARSE_SERVO = catalogue_job(
    "hurst",
    drive__sample_time="20 kHz",
    drive__speed_sample_time="1 kHz",
    sensor__counts_per_rev=1000,
    controller__terms="pi",
)


def longer(job, factor, **changes):
    run = job.scenario
    held = {"scenario.duration": factor * run.duration, "scenario.load_time": run.load_time}
    return job.with_values(held | {"scenario.load_torque": run.load_torque} | changes)


def after_the_run(job, gains, factor, **changes):
    run = pidtune.trace(longer(job, factor, **changes), gains)
    return run, run.time > job.scenario.duration


def late_ripple(entry):
    run, late = after_the_run(STICKY_WHEEL, entry.gains, 8)
    return 100 * run.command[late][-late.sum() // 4 :].std() / STICKY_WHEEL.drive.max_current


def seconds(pattern, text):
    number, unit = re.search(pattern + r" ([\d.]+) (ms|s)\b", text).groups()
    return float(number) / (1000 if unit == "ms" else 1)


@pytest.fixture(scope="module")
def hunting():
    return pidtune.tune(COGGING_JOINT)


def test_hunting_is_that_of_whole_cycles(hunting):
    entry = hunting.entry(hunting.nearest_miss)
    runs = [after_the_run(COGGING_JOINT, entry.gains, 4, **load) for load in ({}, {"scenario.load_torque": 0})]
    swing = max(np.ptp(run.position[late]) for run, late in runs) / 30
    assert swing > 8 * COGGING_JOINT.position.window
    assert entry.metrics["hunting"] == pytest.approx(swing, rel=0.05)


def test_gains_that_hunt_are_not_called_safe_and_the_cause_is_the_main_risk(hunting):
    assert hunting.best is None and hunting.entry(hunting.nearest_miss).verdict == "uneven"
    assert "hunts by 0.14" in pidtune.headline(hunting)[-1] and "The cause is cogging" in pidtune.headline(hunting)[-1]
    given = pidtune.simulate(COGGING_JOINT, hunting.entry("de").gains)
    assert "does not stay within" in pidtune.headline(given)[1] and given.entry().move_range is None


def test_a_buzz_that_starts_after_the_run_is_seen_and_searched_away(monkeypatch):
    """The search is made to ignore the sensor edge on which this load comes to rest, as it ignores any hidden fault."""
    monkeypatch.setattr(Sensor, "angle_variance", lambda self, is_held: self.resolution**2 / 12)
    job = STICKY_WHEEL.with_values({"name": "blinded"})
    result, limit = pidtune.tune(job), job.limits.max_current_ripple
    best, buzzing = result.entry(), [entry for entry in result.results if entry.kind == "algorithm"]
    assert best.verdict == "safe" and late_ripple(best) < limit
    assert any(late_ripple(entry) > limit for entry in buzzing)
    assert all(entry.verdict != "safe" for entry in buzzing if late_ripple(entry) > 1.1 * limit)
    assert result.best == "long-hold" and "cheapest-failed-the-hold" in [each.code for each in result.advice]


def test_a_load_that_creeps_home_does_not_hunt():
    job = reference_job(position__move="1 rev", scenario__duration=0.6, scenario__load_time=0.3)
    entry = pidtune.simulate(job, Gains(0.2, 0.5, position_kp=20)).entry()
    run, late = after_the_run(job, entry.gains, 5)
    assert np.ptp(run.position[late]) > 10 * job.position.window and (np.diff(run.position[late]) >= 0).all()
    assert "hunts" not in [each.code for each in pidtune.simulate(job, entry.gains).advice]


def test_a_candidates_hold_does_not_depend_on_its_neighbours():
    design = resolve(COARSE_SERVO)
    proposals = [Proposal(f"{kp}", "given", design.candidate(Gains(kp, 80 * kp))) for kp in (0.02, 0.06, 0.09, 5)]
    together = [each.entry for each in assess(design, proposals)]
    assert together == [assess(design, [each])[0].entry for each in proposals]


def test_ripple_does_not_defeat_the_recovery_time():
    result = pidtune.tune(COARSE_SERVO)
    run, text = pidtune.trace(COARSE_SERVO, result.entry().gains), pidtune.headline(result)[1]
    error, since_load = 100 * np.abs(run.speed / run.setpoint - 1), run.time - COARSE_SERVO.scenario.load_time
    # The ripple alone exceeds a tenth of the dip.
    assert error[since_load > 0.1].max() > 0.1 * error[since_load > 0].max()
    band, recovery = float(re.search(r"back within ±([\d.]+)%", text)[1]), seconds(r"% in", text)
    assert 0.02 < recovery < 0.04 and error[since_load > 1.005 * recovery].max() <= band
    assert band < 1.3 * error[since_load > 0.06].max()


def test_a_limit_on_the_recovery_can_be_met_through_ripple():
    entry = pidtune.tune(COARSE_SERVO.with_values({"limits.max_recovery_time": "60 ms"})).entry()
    assert entry.verdict == "safe" and entry.metrics["recovery_time"] <= 0.06


def test_overshoot_settling_and_dip_have_the_cogging_in_them():
    job = reference_job(motor__cogging=["24: 0.4 Nm"], scenario__speed="150 rpm", scenario__load_torque=0.5)
    result = pidtune.simulate(job, GOOD_GAINS)
    run, metrics, text = pidtune.trace(job, GOOD_GAINS), result.entry().metrics, pidtune.headline(result)[1]
    error, before = 100 * (run.speed / run.setpoint - 1), run.time < job.scenario.load_time
    assert (metrics["overshoot"], metrics["dip"]) == pytest.approx((error[before].max(), -error[~before].min()))
    band = float(re.search(r"settled to within ±([\d.]+)%", text)[1])
    assert 2 < np.abs(error[before & (run.time >= metrics["settling_time"])]).max() <= band


@pytest.mark.parametrize(("move", "is_widened"), [("60 deg", True), ("2 rev", False)])
def test_the_band_of_a_move_has_the_sensors_own_error_in_it(move, is_widened):
    job = reference_job(position__move=move, sensor__bits=14, scenario__duration=None, scenario__load_time=None)
    result = pidtune.simulate(job, gains := Gains(0.15, 6, position_kp=50))
    run, text = pidtune.trace(job, gains), pidtune.headline(result)[1]
    band, after = float(re.search(r"stays within ±([\d.]+)°", text)[1]), seconds("after", text)
    error = np.degrees(run.position - run.position_setpoint[-1])[
        (run.time >= after) & (run.time < job.scenario.load_time)
    ]
    assert np.abs(error).max() <= band and "until the load step" in text
    assert (np.abs(error).min() > np.degrees(job.position.window)) == is_widened == ("sensor's own error" in text)
    assert result.entry().verdict == "safe" and "recovers in" in text
    rest, loaded = run.position[run.time < job.scenario.load_time][-200:].mean(), run.time >= job.scenario.load_time
    assert result.entry().metrics["deflection"] == pytest.approx(rest - run.position[loaded].min(), rel=0.01)


def test_a_load_that_is_lost_in_the_hunting_takes_no_time_to_recover():
    job = COGGING_JOINT.with_values({"scenario.load_torque": 1e-5, "motor.cogging": None, "motor.coulomb_friction": 0})
    result = pidtune.simulate(job.with_values({"sensor.noise": "0.1 deg"}), Gains(0.3, 5, position_kp=30))
    assert result.entry().metrics["recovery_time"] == 0 and "no more than it moves" in pidtune.headline(result)[1]


@pytest.mark.parametrize("average", [1, 3])
def test_the_bias_of_misplaced_halls_is_told_and_is_not_laid_to_the_gains(average):
    halls = {"sensor__hall": True, "sensor__hall_error": "5 deg", "sensor__edge_average": average}
    job = catalogue_job("hub", **halls, scenario__speed="200 rpm", scenario__duration=8, scenario__load_torque=0)
    result = pidtune.simulate(job, gains := Gains(0.5, 3))  # Low gains, so that the speed hardly ripples.
    slow = 100 * (1 - pidtune.trace(job, gains).speed[-20_000:].mean() / job.scenario.speed)
    (told,) = (each for each in result.advice if each.code == "halls-bias-speed")
    assert slow > 0.5 and told.values["error"] == pytest.approx(slow, rel=0.03)
    assert result.entry().metrics["final_error"] < 0.1


def test_a_job_that_tunes_its_filter_is_not_told_to():
    job = reference_job(sensor__counts_per_rev=256, drive__speed_filter="tune")
    noisy = pidtune.simulate(job, Gains(0.2, 5, speed_filter=1e-3))
    assert noisy.entry().verdict == "noisy" and not any('"tune"' in each.text for each in noisy.advice if each.topic)
    untuned = pidtune.simulate(job.with_values({"drive.speed_filter": 1e-3}), Gains(0.2, 5))
    assert 'speed_filter = "tune"' in pidtune.headline(untuned)[-1]


def test_the_ripple_at_rest_is_that_of_a_target_between_two_counts():
    job, gains = reference_job(sensor__counts_per_rev=2000, scenario=None, **FLAWLESS), Gains(0.1, 5, position_kp=40)
    on_a_count, between = (job.with_values({"position.move": f"{counts / 2000} rev"}) for counts in (2000, 2000.5))
    quiet, loud = (
        100 * run.command[late].std() / job.drive.max_current
        for run, late in (after_the_run(each, gains, 3) for each in (on_a_count, between))
    )
    told = pidtune.simulate(on_a_count, gains).entry().metrics["current_ripple"]
    assert 1.5 * quiet < loud <= told < 1.25 * loud


def test_a_swing_that_dies_away_is_no_hunting():
    run = {"load_torque": 1, "load_time": 0.5, "load_release_time": 0.8, "duration": 1.2}
    job = reference_job(position__move="1 rev", position__window="0.05 deg", scenario=run)
    entry = pidtune.simulate(job, Gains(0.1, 2, position_kp=15)).entry()
    assert entry.metrics["hunting"] < 0.01 * job.position.window and entry.verdict != "uneven"


def test_a_load_that_is_on_from_the_start_is_told_beside_the_window():
    load = {"load__inertia": 5e-4, "load__resonance": "200 Hz", "position__move": "20 deg"}
    job = reference_job(
        **load, scenario={"load_torque": 0.5, "load_time": 0, "load_release_time": 0.8, "duration": 1.2}
    )
    gains = Gains(0.3, 10, position_kp=30)
    run, text = pidtune.trace(job, gains), pidtune.headline(pidtune.simulate(job, gains))[1]
    short = np.degrees(run.position_setpoint - run.position)[run.time < 0.8][-1]
    softest = job.tolerance.stiffness[0]
    assert re.search("The motor stays within .*, until the load is released", text)
    assert float(re.search(r"up to ([\d.]+)° short", text)[1]) == pytest.approx(short / softest, rel=0.02)


def test_a_late_recovery_is_not_hidden_by_the_ripple_on_top_of_it():
    smooth = reference_job(scenario__duration=0.19)
    job = smooth.with_values({"motor.cogging": ["24: 0.6 Nm"]})
    result, run = pidtune.simulate(job, GOOD_GAINS), pidtune.trace(job, GOOD_GAINS)
    found, beneath = result.entry().metrics, pidtune.simulate(smooth, GOOD_GAINS).entry().metrics
    late = run.time > job.scenario.load_time + found["recovery_time"]
    assert found["recovery_time"] == pytest.approx(beneath["recovery_time"], rel=0.1)
    assert 100 * np.abs(run.speed[late] / job.scenario.speed - 1).max() <= found["ripple_band"]


@pytest.mark.parametrize(
    "machine",
    [
        {"motor__coulomb_friction": 0.01},
        {"motor__coulomb_friction": 0.01, "load__inertia": "3 kg cm^2", "load__resonance": "150 Hz"},
        {"load__inertia": "3 kg cm^2", "load__resonance": "150 Hz", "load__backlash": "0.5 deg"},
    ],
    ids=["rigid", "elastic", "backlash"],
)
def test_a_hold_with_no_load_is_the_same_beside_the_loaded_one_as_by_itself(machine):
    design = resolve(catalogue_job("paper", position__move="1 rev", **machine))
    case, gains = problem_of(design).cases[0], (pidtune.Gains(0.05, ki, position_kp=10) for ki in (0.0, 0.1, 0.2))
    tuned = case.whole.chain.tuned(np.concatenate([design.candidate(each) for each in gains]))
    together = real_holds(case, tuned, 1.0)
    loaded, unloaded = (each.whole.command for each in together.values())
    assert (loaded > unloaded + 0.01).all()
    for setup, found in together.items():
        for name, expected in vars(hold(held(case, setup), tuned).whole).items():
            assert getattr(found.whole, name) == pytest.approx(expected, rel=1e-9, abs=1e-14), name
