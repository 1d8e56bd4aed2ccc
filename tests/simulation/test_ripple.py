"""Cogging, breakaway friction, fans, brakes and sensor errors, against closed forms and python-control."""

import math

import control
import numpy as np
import pytest
from scipy import stats

import pidtune
from pidtune import Gains
from pidtune.controllers.sensor import white_noise
from tests import oracles
from tests.jobs import FLAWLESS, GOOD_GAINS, catalogue_job, reference_job

KT, INERTIA, FRICTION = 1.5 * 4 * 0.09382, 3.3e-4, 0.0001619
UNLOADED = {"scenario__load_torque": 0, "scenario__duration": 0.6}
QUICK = {"search__algorithms": ["de-eda"], "search__evaluations": 600}


def metrics(job, gains=GOOD_GAINS):
    return pidtune.simulate(job, gains).entry().metrics


def advice(result):
    return " ".join(remark.text for remark in result.advice)


def at(system, omega):
    return system(np.exp(1j * omega * system.dt))


@pytest.mark.parametrize("rpm", [150, 1000])
def test_cogging_ripples_the_speed_by_the_loops_response(rpm):
    job = reference_job(motor__cogging={"24": "20 mNm", "9": "0.02 A"}, scenario__speed=f"{rpm} rpm", **UNLOADED)
    loop, speed = oracles.open_loop(job, GOOD_GAINS), job.scenario.speed
    sizes = [
        torque / (INERTIA * n * speed) / abs(1 + at(loop, n * speed)) for n, torque in ((24, 0.02), (9, 0.02 * KT))
    ]
    assert metrics(job)["speed_ripple"] == pytest.approx(100 * math.hypot(*sizes) / math.sqrt(2) / speed, rel=0.03)
    smooth = job.with_values({"motor.cogging": None})
    assert pidtune.simulate(job, GOOD_GAINS).entry().cost == pidtune.simulate(smooth, GOOD_GAINS).entry().cost


@pytest.mark.parametrize(
    "changes",
    [
        {"motor__cogging": "2 %", "motor__slots": 12},
        {"motor__cogging": "0.2 A", "motor__poles": "12N8P"},
        {"motor__cogging": [[24, 0.2 * KT]]},
        {"motor__cogging": "24: 0,2 A"},
        {"motor__cogging": [{"order": 24, "amplitude": "2%"}]},
    ],
)
def test_cogging_is_the_same_however_it_is_given(changes):
    job = reference_job(**changes)
    assert job.motor.cogging == ((24, pytest.approx(0.2 * KT), "Nm"),)
    assert pidtune.Job.from_dict(job.to_dict()) == job


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"motor__cogging": "5 mNm"}, "give motor.slots"),
        ({"motor__cogging": ["5 mNm", "2 mNm"]}, "its own order"),
        ({"motor__cogging": "24: 5"}, "check its unit"),
        ({"motor__coulomb_friction": 0.2, "motor__breakaway_friction": 0.1}, "cannot be less than coulomb_friction"),
        ({"motor__breakaway_friction": 7}, "breakaway_friction.*cannot start"),
        ({"load__fan_torque": 9, "load__fan_speed": "1000 rpm"}, "reaches only 789.* rpm.*the fan"),
        ({"scenario__load_torque": 20, "scenario__load_release_time": 0.15}, "set brake = true"),
        ({"sensor__bits": 12, "sensor__noise": 0.1}, "add a unit"),
        ({"sensor__hall": True, "sensor__noise": "1 deg"}, "needs an encoder"),
        ({"sensor__bits": 12, "sensor__hall_error": "1°"}, "needs hall = true"),
        ({"limits__max_speed_ripple": "1 %"}, "nothing in the job makes ripple"),
        ({"scenario__speed": 0, "limits__max_overshoot": "5 %"}, "there is no step"),
        ({"scenario__speed": 0, "cost__kind": "paper"}, 'needs the "relative" cost'),
        ({"scenario__speed": 0, "sensor__sensorless": True}, "observer works only above"),
    ],
)
def test_what_is_not_clear_is_refused(changes, message):
    with pytest.raises(pidtune.InputError, match=message):
        reference_job(**changes)


def test_ripple_that_no_gains_remove_is_told_as_that_with_its_cure():
    crawl = {"scenario__speed": "6 rad/s", "drive__speed_filter": 0.01, "sensor__bits": 14, **UNLOADED, **QUICK}
    assert "Give it as motor.cogging" in advice(pidtune.simulate(reference_job(**crawl), Gains(0.03, 0.5)))
    result = pidtune.tune(reference_job(motor__cogging="84: 2 %", **crawl))
    assert result.entry().verdict == "uneven" and "ripples by" in pidtune.headline(result)[1]
    assert all(words in advice(result) for words in ("No gains can remove that", "cause is cogging", "cogging table"))


def test_the_speeds_ripple_can_be_limited():
    job = reference_job(motor__cogging="24: 2 %", scenario__speed="60 rpm", scenario__load_torque=0.1, **QUICK)
    free = pidtune.tune(job.with_values({"cost.focus": "tracking"})).entry().metrics["speed_ripple"]
    limited = job.with_values({"cost.focus": "tracking", "limits.max_speed_ripple": f"{0.8 * free} %"})
    assert pidtune.tune(limited).entry().metrics["speed_ripple"] <= 0.8 * free


@pytest.mark.parametrize(
    ("changes", "slope", "torque"),
    [
        ({"load__fan_torque": 4, "load__fan_speed": "50 rad/s", "load__gear_ratio": 2}, 0.04, 2),
        ({"motor__breakaway_friction": 1, "motor__breakaway_speed": "100 rad/s"}, -0.005, 0.5),
    ],
)
def test_a_friction_is_linearised_at_the_set_speed(changes, slope, torque):
    job = reference_job(scenario__speed="100 rad/s", **UNLOADED, **changes)
    assert pidtune.trace(job, GOOD_GAINS).current_q[-1] == pytest.approx((torque + 100 * FRICTION) / KT, rel=1e-3)
    # Slowly enough that the current keeps up, the plant is Kt/(J·s + B + slope).
    ours, plain = (pidtune.open_loop(each, GOOD_GAINS) for each in (job, reference_job(scenario__speed="100 rad/s")))
    expected = (20j * INERTIA + FRICTION) / (20j * INERTIA + FRICTION + slope)
    assert at(ours, 20) / at(plain, 20) == pytest.approx(expected, rel=5e-3)


def test_the_rotor_starts_at_the_breakaway_torque_and_sticks_and_slips_at_a_crawl():
    sticky = {"motor__coulomb_friction": 0.1, "motor__breakaway_friction": 0.2, "scenario__speed": "1 rad/s"}
    job, gains = reference_job(**sticky, scenario__load_torque=0, scenario__duration=3), Gains(0.05, 2)
    run = pidtune.trace(job, gains)
    assert KT * run.current_q[np.argmax(run.speed > 1e-9)] == pytest.approx(0.2, rel=0.01)
    assert np.abs(run.speed[-10000:]).min() < 1e-9 and run.speed[-10000:].max() > 2
    assert not metrics(job, gains)["stable"] and metrics(job)["speed_ripple"] < 0.01


@pytest.mark.parametrize("shaft", [{}, {"load__inertia": 3e-4, "load__resonance": 150, "load__damping_ratio": 0.1}])
def test_a_brake_stalls_the_load_and_never_drives_it(shaft):
    held = {"scenario__load_torque": 20, "scenario__load_release_time": 0.25, "scenario__duration": 0.5}
    job = reference_job(scenario__brake=True, **held, **shaft)
    run, found = pidtune.trace(job, Gains(0.2, 8)), metrics(job, Gains(0.2, 8))
    assert run.load_speed.min() > -1e-9 and np.abs(run.load_speed[1500:2500]).max() < 1e-9 and run.command[2400] == 10
    assert found["dip"] == pytest.approx(100) and found["release_overshoot"] > 1
    told = pidtune.headline(pidtune.simulate(job, Gains(0.2, 8)))[1]
    assert f"dips by 100%, and overshoots by {found['release_overshoot']:.0f}% when the load is released" in told


def test_gains_with_no_integral_do_not_pass_because_the_load_lets_go():
    job = reference_job(scenario__load_release_time=0.15, motor__friction=0)
    entry = pidtune.simulate(job, Gains(0.3)).entry()
    assert entry.missed == ("final_error",)
    assert entry.metrics["final_error"] == pytest.approx(100 * 2 / (KT * 0.3) / job.scenario.speed, rel=1e-3)


def test_the_noise_is_white_normal_and_seeded():
    noise = np.array([white_noise(0, sample) for sample in range(20000)])
    assert stats.kstest(noise, "norm").pvalue > 0.01
    assert max(abs(np.corrcoef(noise[lag:], noise[:-lag])[0, 1]) for lag in range(1, 9)) < 0.03
    runs = [pidtune.trace(reference_job(sensor__bits=14, sensor__noise_seed=seed), GOOD_GAINS) for seed in (1, 1, 2)]
    assert np.array_equal(runs[0].command, runs[1].command) and not np.array_equal(runs[0].command, runs[2].command)


def test_noise_buzzes_at_rest_as_the_linear_loop_says():
    job = reference_job(sensor__bits=16, sensor__noise="0.1 deg", scenario__speed=0, scenario__duration=4)
    loop, pid = oracles.open_loop(job, GOOD_GAINS, speed=0), control.ss(sum(oracles.pid_terms(job, GOOD_GAINS)))
    omega = np.linspace(1, math.pi / 1e-4, 3000)
    differenced = at(oracles.lowpass(1e-4, 1e-3), omega) * (1 - np.exp(-1e-4j * omega)) / 1e-4
    amps = math.radians(0.1) * np.sqrt(np.mean(np.abs(at(pid, omega) * differenced / (1 + at(loop, omega))) ** 2))
    found = metrics(job)
    assert (found["current_ripple"], found["simulated_current_ripple"]) == pytest.approx([10 * amps] * 2, rel=0.05)
    turned = math.degrees(-pidtune.trace(job, GOOD_GAINS).speed.sum() * 1e-4)
    told = pidtune.headline(pidtune.simulate(job, GOOD_GAINS))[1].split("rotor by ")[1].split("°")[0]
    assert found["overshoot"] is None and float(told) == pytest.approx(turned, rel=0.01)


def test_halls_cannot_hold_still_and_no_step_is_spoken_of():
    job = catalogue_job(
        "odrive", drive__firmware="vesc", sensor__hall=True, scenario__speed=0, scenario__load_torque=0.2
    )
    result = pidtune.simulate(job, Gains(0.02, 0.04))
    assert "the rotor hunts from edge to edge" in advice(result) and "A step was simulated" not in advice(result)
    assert f"by {0.2 / job.motor.parameters.torque_constant / 0.04 / math.tau:.3g} turns" in pidtune.headline(result)[1]


def test_a_job_at_rest_is_tuned_and_drawn(tmp_path):
    result = pidtune.tune(reference_job(scenario__speed="0 rpm", sensor__bits=12, motor__cogging="84: 10 %", **QUICK))
    assert "At rest, the load turns the rotor by" in pidtune.headline(result)[1] and "detent" in advice(result)
    assert result.entry().metrics["small_step_overshoot"] <= 35
    pidtune.save_report(pidtune.simulate(result.job, result.entry().gains), tmp_path)
    assert pidtune.load_result(tmp_path / "result.json").job == result.job


@pytest.mark.parametrize(("name", "order"), [("eccentricity", 1), ("eccentricity_twice", 2)])
def test_the_loop_follows_the_sensors_eccentricity(name, order):
    job = reference_job(sensor__bits=22, **UNLOADED, **FLAWLESS | {f"sensor__{name}": "0.5 deg"})
    loop = at(oracles.open_loop(job, GOOD_GAINS), order * job.scenario.speed)
    found = metrics(job)
    expected = 100 * order * math.radians(0.5) * abs(loop / (1 + loop)) / math.sqrt(2)
    assert found["speed_ripple"] == pytest.approx(expected, rel=0.02)
    assert found["current_ripple"] == pytest.approx(found["simulated_current_ripple"], rel=0.02)


def test_halls_out_of_place_make_uneven_sectors_and_a_large_kd_dear():
    job = reference_job(sensor__hall=True, sensor__hall_error="2 deg", drive__speed_filter=0, **UNLOADED)
    run = pidtune.trace(job.with_values({"motor.load_inertia": 0.003, "scenario.duration": 2}), Gains(0.1, 1))
    sectors = 60 * run.speed[-1000:] / run.speed_estimate[-1000:]  # In electrical degrees.
    assert np.ptp(sectors) == pytest.approx(6, abs=0.4)  # 56, 62 and 62; or 58, 58 and 64.
    for changes in ({}, {"sensor.edge_average": 4, "drive.speed_sample_time": 5e-4}):
        plain, sharp = (metrics(job.with_values(changes), Gains(0.03, 0.6, kd)) for kd in (0, 1e-4))
        assert sharp["current_ripple"] > 2 * plain["current_ripple"]
        assert sharp["current_ripple"] == pytest.approx(sharp["simulated_current_ripple"], rel=0.15)


@pytest.mark.parametrize(
    ("sensor", "words"),
    [
        ({"bits": 12}, "a magnetic encoder"),
        ({"counts_per_rev": 4000}, "an optical encoder"),
        ({"hall": True}, "Hall sensors"),
    ],
)
def test_typical_flaws_are_labelled(sensor, words):
    keys = {f"sensor__{name}": value for name, value in sensor.items()}
    assert f"as typical of {words}" in advice(pidtune.simulate(reference_job(**keys), Gains(0.05, 1)))
    assert "typical" not in advice(pidtune.simulate(reference_job(**keys, **FLAWLESS), Gains(0.05, 1)))


def test_gains_that_are_noisier_than_todays_are_warned_of_and_the_advised_limit_works():
    today = {"compare__vel_gain": 0.005, "compare__vel_integrator_gain": 0.05, "drive__speed_filter": "tune"}
    job = catalogue_job("hurst", drive__firmware="odrive", sensor__bits=12, **today, **QUICK)
    result = pidtune.tune(job)
    assert "noisier than the existing gains" in pidtune.headline(result)[2]
    assert any("noisier" in warning for warning in pidtune.export(result, "odrive").warnings)
    limit = advice(result).split('max_current_ripple = "')[1].split('"')[0]
    quiet = pidtune.tune(job.with_values({"limits.max_current_ripple": limit}))
    assert quiet.best and "noisier" not in advice(quiet)
