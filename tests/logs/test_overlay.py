"""`overlay`, on logs from a simulation that shares no code with it."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest

import pidtune
from benchmarks.logs import write_log
from benchmarks.step_logs import Bench, sampled, steps
from pidtune.job import resolve
from pidtune.logs.overlay.courses import Guess, SpeedCourse
from pidtune.search.entries import given_entry
from tests import oracles
from tests.jobs import EXAMPLES, call_cli, reference_job

GAINS = pidtune.Gains(0.37, 47, 3.5e-4)
RPM = math.pi / 30
SMALL, LARGE = steps((0.01, 50), (0.12, 60)), steps((0.1, 100))
HEADINGS = {"setpoint": "setpoint", "estimate": "speed (rad/s)", "speed": "speed (rad/s)", "position": "angle (rad)"}
WHOLE = ("setpoint", "estimate", "current")


def with_todays_gains():
    result = pidtune.simulate(reference_job(), GAINS)
    today = given_entry(resolve(result.job), pidtune.Gains(0.15, 4), "compare", "Current gains")
    return replace(result, results=(*result.results, today))


@pytest.fixture(scope="module")
def result():
    return with_todays_gains()


def bench(inertia=1.0, gains=1.0, **changes):
    motor = reference_job().motor.parameters
    values = {"kp": gains * GAINS.kp, "ki": gains * GAINS.ki, "kd": gains * GAINS.kd, "current_lag": 3.5e-4}
    values |= {"speed_lag": 1e-3, "derivative_filter": 1e-3, "viscous_friction": motor.friction}
    return Bench(inertia * motor.inertia, motor.torque_constant, 10, **values | changes)


def log_of(
    folder,
    drive,
    setpoint=SMALL,
    signals=WHOLE,
    *,
    period=5e-4,
    noise=0.05,
    scale=1.0,
    end=0.22,
    jitter=0.1,
    **headings,
):
    """The log starts long after the drive did, and its time stamps are uneven."""
    rng = np.random.default_rng(0)
    log = sampled(drive.run(setpoint, end), period, rng, start=0.09, jitter=jitter)
    rows = [log["time"] + 1234]
    for name in signals:
        values = log[name] + rng.normal(0, {"setpoint": 0, "current": 0.05}.get(name, noise), len(log[name]))
        rows.append(values * (1 if name == "current" else scale))
    names = HEADINGS | {"current": "iq (A)"} | headings
    return write_log(folder / "log.csv", np.array(rows), ",".join(["time (s)", *map(names.get, signals)]))


def test_a_replay_follows_solve_ivp_and_holds_a_steady_start():
    job = reference_job(scenario__duration=0.02, scenario__load_torque=0, motor__coulomb_friction=0.1)
    speed = job.scenario.speed
    run = SpeedCourse(resolve(job), 0.0, np.full(200, speed), 0.02).run(Guess(GAINS))
    assert run.rotor == pytest.approx(oracles.simulate(job, GAINS)[0], abs=1e-3 * speed)
    run = SpeedCourse(resolve(job), speed, np.full(200, speed), 0.02).run(Guess(GAINS, load=1.0))
    assert run.rotor == pytest.approx(speed, rel=1e-4)
    motor = job.motor.parameters
    assert run.current[-1] * motor.torque_constant == pytest.approx(1.1 + motor.friction * speed, rel=1e-3)


def test_a_replay_follows_the_jobs_own_run_on_an_elastic_load():
    job, gains = pidtune.load_job(EXAMPLES / "belt-axis.toml"), pidtune.Gains(0.1, 3)
    kernel = pidtune.trace(job, gains).speed[:600]
    run = SpeedCourse(resolve(job), 0.0, np.full(600, job.scenario.speed), 0.02).run(Guess(gains))
    assert run.rotor == pytest.approx(kernel, abs=5e-3 * job.scenario.speed)


@pytest.mark.parametrize(
    ("changes", "setpoint", "signals"),
    [
        ({}, SMALL, WHOLE),
        ({"load": 1.5}, SMALL, WHOLE),
        ({"inertia": 1.1}, SMALL, ("estimate",)),
        ({}, SMALL, ("setpoint", "speed")),
        ({"dry_friction": 0.3}, steps((0.1, 10), (0.14, -10), (0.18, 5)), WHOLE),
        ({}, lambda time: min(max(time - 0.1, 0) * 2000, 60), ("setpoint", "estimate")),
    ],
    ids=["whole", "steady load", "speed alone", "rotor's speed", "several steps", "ramp"],
)
def test_a_right_model_agrees(result, tmp_path, changes, setpoint, signals):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(**changes), setpoint, signals))
    assert laid.agrees and laid.rms_gap < 2, laid.summary
    assert any("has no set point" in note for note in laid.notes) == ("setpoint" not in signals)


def test_the_gap_and_the_shapes_are_those_of_the_two_runs(result, tmp_path):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(1.5), noise=0.0, period=2e-4))
    runs = [(each.run(SMALL, 0.22)["estimate"][1200:] - 50) / 10 for each in (bench(1.5), bench())]
    assert laid.step == pytest.approx((50, 60))
    assert laid.peak_gap == pytest.approx(100 * abs(runs[0] - runs[1]).max(), rel=0.25)
    for shape, run in zip((laid.logged_shape, laid.predicted_shape), runs, strict=True):
        assert shape.overshoot == pytest.approx(100 * (run.max() - 1), abs=1.5)
        assert shape.rise_time == pytest.approx(1e-4 * (np.argmax(run > 0.9) - np.argmax(run > 0.1)), abs=2.5e-4)
        assert shape.settling_time == pytest.approx(1e-4 * np.flatnonzero(abs(run - 1) > 0.02)[-1], rel=0.1)


@pytest.mark.parametrize(
    ("changes", "setpoint", "signals", "cause", "factor"),
    [
        ({"inertia": 1.5}, SMALL, WHOLE, "inertia", 1.5),
        ({"inertia": 1.5}, SMALL, ("estimate",), "inertia or gains", 1.5),
        ({"inertia": 1 / 1.5}, LARGE, ("estimate",), "inertia", 1 / 1.5),
        ({"ki": 47 / 4}, steps((0, 5), (0.2, 15)), WHOLE, "gains", 0.25),
        ({"gains": 0.5}, SMALL, WHOLE, "gains", 0.5),
        ({"kp": 0.15, "ki": 4, "kd": 0}, steps((0, 50), (0.2, 60)), WHOLE, "gains", None),
        ({"inertia": 1.6, "gains": 1.6}, steps((0.01, 50), (0.12, 55)), WHOLE, "units", 1.6),
        ({"kp": 4.5, "kd": 0}, SMALL, WHOLE, "oscillation", None),
    ],
)
def test_a_wrong_model_disagrees_and_the_cause_is_named(result, tmp_path, changes, setpoint, signals, cause, factor):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(**changes), setpoint, signals, end=0.35))
    assert (laid.verdict, laid.cause) == ("disagrees", cause), laid.summary
    assert laid.factor == (factor and pytest.approx(factor, rel=0.08))


def test_rpm_against_radians_a_second(result, tmp_path):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(), LARGE, scale=RPM))
    assert laid.cause == "units" and "rad/s taken for rpm" in laid.summary
    path = log_of(tmp_path, bench(), scale=1 / RPM, setpoint=SMALL, estimate="speed (rpm)")
    assert pidtune.overlay(result, path).agrees
    laid = pidtune.overlay(result, path, column_units={"speed": "rad/s", "setpoint": "rpm"})
    assert laid.verdict == "disagrees" and "rpm taken for rad/s" in laid.summary


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"setpoint": steps((0, 50))}, "never changes"),
        ({"setpoint": steps((0, 50)), "signals": ("estimate",)}, "no step"),
        ({"period": 5e-3}, "Log faster"),
        ({"period": 2e-3}, "within the rise"),
        ({"setpoint": steps((0.1, 400)), "noise": 4, "signals": ("setpoint", "estimate")}, "at its limit"),
        ({"noise": 4, "period": 2e-4, "signals": ("setpoint", "estimate")}, "noise hides"),
    ],
)
def test_a_log_that_cannot_tell_says_why(result, tmp_path, options, words):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(), **options))
    assert laid.verdict == "cannot tell" and not laid.agrees and words in laid.summary, laid.summary


@pytest.mark.parametrize("end", [0.5, 1.2])
def test_a_coast_after_the_step_is_left_out(result, tmp_path, end):
    log = sampled(bench().run(steps((0.1, 10)), 0.2), 5e-4, np.random.default_rng(0), start=0.05)
    later = np.arange(0.2, end, 5e-4)
    rows = np.concatenate([[log["time"], log["estimate"]], [later, np.maximum(10 - 20 * (later - 0.2), 0)]], axis=1)
    laid = pidtune.overlay(result, write_log(tmp_path / "log.csv", rows, "time (s),speed (rad/s)"))
    assert laid.agrees and laid.step == pytest.approx((0, 10), abs=0.05), laid.summary


def test_a_long_ramp_after_a_quick_step(result, tmp_path):
    path = log_of(tmp_path, bench(), lambda time: 10 * (time > 0.1) + min(max(time - 0.2, 0) * 100, 25), end=0.55)
    assert pidtune.overlay(result, path).agrees


def test_a_ramp_that_was_not_logged_is_not_blamed_on_the_inertia(result, tmp_path):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(ramp=2000), steps((0.11, 60)), ("estimate",), end=0.25))
    assert laid.verdict == "cannot tell", laid.summary
    assert float(re.search(r"ramped at about (\d+) rpm/s", laid.summary)[1]) == pytest.approx(2000 / RPM, rel=0.08)


@pytest.mark.parametrize(
    ("changes", "signals", "verdict", "cause"),
    [
        ({"feedforward": 1e-12}, ("setpoint", "position"), "agrees", ""),
        ({"feedforward": 1e-12}, ("position",), "agrees", ""),
        ({}, ("setpoint", "position"), "agrees", ""),
        ({"kp": 0.085, "ki": 4}, ("setpoint", "position"), "disagrees", "gains"),
        ({"position_kp": 50}, ("setpoint", "position"), "disagrees", "gains"),
        ({"inertia": 1.5}, ("setpoint", "position", "current"), "disagrees", "inertia"),
    ],
)
def test_a_move(tmp_path, changes, signals, verdict, cause):
    profile = {"position__move": "1 rev", "position__speed": "100 rad/s", "position__acceleration": "4000 rad/s^2"}
    profile["position__torque_feedforward"] = float("feedforward" not in changes)
    job = reference_job(**profile, scenario__duration=0.3, scenario__load_time=0.2)
    result = pidtune.simulate(job, pidtune.Gains(0.17, 8, position_kp=100))
    feedforward = job.motor.parameters.inertia / job.motor.parameters.torque_constant
    drive = bench(**{"kp": 0.17, "ki": 8, "kd": 0, "position_kp": 100, "feedforward": feedforward} | changes)

    def trapezoid(time):
        corners = ((1, 0.11), (-1, 0.135), (-1, 0.16), (1, 0.185))
        return sum(sign * 2000 * max(time - start, 0) ** 2 for sign, start in corners)

    rng = np.random.default_rng(0)
    log = sampled(drive.run(trapezoid, 0.3), 1e-3, rng, start=0.05)
    log["position"] += rng.normal(7, 1e-4, len(log["time"]))
    log["setpoint"] += 7
    names = HEADINGS | {"current": "iq (A)"}
    rows = np.array([log[name] for name in ("time", *signals)])
    laid = pidtune.overlay(result, write_log(tmp_path / "log.csv", rows, ",".join(["t (s)", *map(names.get, signals)])))
    assert (laid.verdict, laid.cause) == (verdict, cause), laid.summary


def test_a_speed_job_takes_a_log_of_position(result, tmp_path):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(), signals=("position",), noise=1e-5, jitter=0))
    assert laid.agrees and laid.step == pytest.approx((50, 60), abs=0.3), laid.summary


def test_gains_that_are_unstable_on_the_model_never_agree(result, tmp_path):
    unstable = pidtune.simulate(result.job, replace(GAINS, kp=20))
    assert "unstable" in pidtune.overlay(unstable, log_of(tmp_path, bench())).summary


def test_the_command(result, tmp_path):
    pidtune.save_result(result, saved := tmp_path / "result.json")
    path = log_of(tmp_path, bench(), estimate="v", setpoint=SMALL)
    flags = ("--speed", "v", "--speed-unit", "rad/s")
    done = call_cli("overlay", saved, path, *flags, "--out", tmp_path / "overlay.png")
    assert done.returncode == 0 and "agrees" in done.stdout and "477.5 to 573 rpm" in done.stdout
    assert (tmp_path / "overlay.png").read_bytes().startswith(b"\x89PNG")
    done = call_cli("overlay", saved, path, *flags, "--name", "compare", "--json")
    assert done.returncode == 1 and json.loads(done.stdout)["cause"] == "gains"
    assert "--speed-unit" in call_cli("overlay", saved, path, "--speed", "v").stderr
    assert call_cli("overlay", saved, log_of(tmp_path, bench(), steps((0, 50)))).returncode == 2


def test_a_log_that_is_a_little_faster_than_the_drive_can_run_disagrees(result, tmp_path):
    top = resolve(result.job).plant.back_emf_speed
    laid = pidtune.overlay(result, log_of(tmp_path, bench(), scale=1.05 * top / 50))
    assert laid.step[1] < 1.3 * top and laid.verdict == "disagrees", laid.summary
