"""Untidy logs, and drives that differ from their jobs, must not lead to a wrong verdict or cause."""

import json
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.signal import lfilter

import pidtune
from benchmarks import untidy_logs
from benchmarks.logs import write_log
from benchmarks.step_logs import Bench, sampled, steps
from pidtune.job import resolve
from pidtune.output.folder import save_trace
from tests.jobs import EXAMPLES, call_cli, reference_job
from tests.logs.test_overlay import GAINS, SMALL, WHOLE, bench, log_of

JOINT = {
    "motor": {"kt": "1 Nm/Apk", "inertia": 0.02, "coulomb_friction": 0.3},
    "drive": {"dc_voltage": 60, "max_current": 20, "sample_time": "5 kHz"},
}


@pytest.fixture(scope="module")
def result():
    return pidtune.simulate(reference_job(), GAINS)


def joint(**changes):
    values = {"period": 2e-4, "current_lag": 8e-4, "speed_lag": 1e-3, "dry_friction": 0.3, "kp": 0.6, "ki": 0}
    return Bench(0.02, 1.0, 20, **values | changes)


def saved(folder, log, **headings):
    headings = {"time": "time (s)", **headings}
    return write_log(folder / "log.csv", np.array([log[name] for name in headings]), ",".join(headings.values()))


@pytest.fixture(scope="module")
def pd_result():
    position = {"move": "1 rad", "profile": "step", "structure": "parallel"}
    job = pidtune.Job.from_dict(JOINT | {"position": position, "controller": {"terms": "pd"}})
    return pidtune.simulate(job, pidtune.Gains(0.6, position_kp=18))


@pytest.mark.parametrize("seed", range(8))
def test_untidy_logs(tmp_path, seed):
    subject = untidy_logs.subject_of(seed)
    for number, name in enumerate(("Right", "Half the gains", "Twice the gains")):
        path, _ = untidy_logs.untidy_log(subject, untidy_logs.DRIVES[name], 10 * seed + number, tmp_path / "log.csv")
        laid = pidtune.overlay(subject.result, path)
        assert laid.agrees == (name == "Right") and laid.cause != "oscillation", laid.summary


@pytest.mark.parametrize("phase", [0.001, 0.3, 0.97, 0.999])
def test_it_does_not_matter_when_the_step_falls_between_two_samples(pd_result, tmp_path, phase):
    run = joint(position_kp=18).run(steps((0.3 + 0.01 * phase, 1.0)), 1.2)
    log = sampled(run, 0.01, np.random.default_rng(0))
    laid = pidtune.overlay(pd_result, saved(tmp_path, log, position="position (rad)", current="iq (A)"))
    assert laid.agrees and not laid.cause and laid.rms_gap < 0.5, laid.summary


@pytest.mark.parametrize("signal", ["position", "current", "setpoint", "time"])
@pytest.mark.parametrize("place", [0, 29, 31, 34, 60, -1])
def test_no_single_sample_changes_the_verdict(pd_result, tmp_path, signal, place):
    log = sampled(joint(position_kp=18).run(steps((0.305, 1.0)), 1.2), 0.01, np.random.default_rng(0))
    log[signal][place] += {"current": 15, "time": 40}.get(signal, 2.5)
    path = saved(tmp_path, log, position="position (rad)", setpoint="setpoint", current="iq (A)")
    assert (laid := pidtune.overlay(pd_result, path)).agrees and not laid.cause, laid.summary


@pytest.mark.parametrize("moves", [[5.5], [1, 2, 3, 4]], ids=["most of a turn", "a staircase with no set point"])
def test_steps_that_are_not_wraps_or_one_climb(pd_result, tmp_path, moves):
    run = joint(position_kp=18).run(steps(*((0.3 + n, move) for n, move in enumerate(moves))), len(moves) + 0.3)
    columns = {"position": "position (rad)"} | ({"setpoint": "setpoint"} if len(moves) == 1 else {})
    laid = pidtune.overlay(pd_result, saved(tmp_path, sampled(run, 0.005, np.random.default_rng(0)), **columns))
    assert laid.agrees and laid.step_size == pytest.approx(moves[0], rel=0.05), laid.summary


@pytest.mark.parametrize("excess", [0.0, 0.4])
def test_ripple_is_no_alarm_and_a_late_start_is_stiction(tmp_path, excess):
    job = pidtune.Job.from_dict(JOINT | {"scenario": {"speed": "4 rad/s"}, "controller": {"terms": "p"}})
    drive = joint(kp=1.0, breakaway_excess=excess, breakaway_speed=0.02)
    run = drive.run(lambda time: np.interp(time, [0.3, 1.3, 2, 2.02, 2.6, 2.62], [0, 1, 1, 1.5, 1.5, 5]), 3.4)
    log = sampled(run, 0.01, np.random.default_rng(0))
    log["estimate"] += 0.06 * np.sin(117 * log["time"]) * (log["speed"] > 0)
    path = saved(tmp_path, log, setpoint="setpoint", estimate="speed (rad/s)", current="iq (A)")
    laid = pidtune.overlay(pidtune.simulate(job, pidtune.Gains(1.0)), path)
    assert (laid.verdict, laid.cause) == ("agrees", "stiction" if excess else ""), laid.summary
    assert bool(laid.corrected_job) == bool(excess)
    if excess:
        assert laid.corrected_job.motor.breakaway_friction == pytest.approx(0.7, rel=0.08)


@pytest.mark.parametrize(("share", "keeps_margins"), [(0.4, True), (0.85, False)])
def test_backlash_is_named_and_judged_on_the_bare_rotor(tmp_path, share, keeps_margins):
    inertia = reference_job().motor.inertia
    job = reference_job(motor__inertia=(1 - share) * inertia, motor__load_inertia=share * inertia)
    drive = bench(kp=0.17, ki=8, kd=0, play=0.03, load_share=share, dry_friction=0.1)
    path = log_of(tmp_path, drive, steps((0, 50), (0.2, 30)), period=2e-4, end=0.33)
    laid = pidtune.overlay(pidtune.simulate(job, pidtune.Gains(0.17, 8)), path)
    assert (laid.cause, laid.keeps_margins, laid.agrees) == ("backlash", keeps_margins, keeps_margins), laid.summary
    assert laid.corrected_job.load.backlash == pytest.approx(0.03, rel=0.25)
    assert resolve(laid.corrected_job).machine.inertia == pytest.approx(inertia, rel=1e-3)


@pytest.mark.parametrize("signals", [WHOLE, ("setpoint", "estimate")])
def test_a_trials_limit_is_named_and_can_be_given(result, tmp_path, signals):
    path = log_of(tmp_path, replace(bench(), max_current=1.2), steps((0, 20), (0.12, 50)), signals)
    laid = pidtune.overlay(result, path)
    assert laid.cause == "current limit" and "--trial-current" in laid.summary and laid.keeps_margins, laid.summary
    assert not laid.corrected_job and "would be refused: scenario.load_torque" in laid.notes[0]
    unloaded = pidtune.simulate(reference_job(scenario__load_torque=0), GAINS)
    assert pidtune.overlay(unloaded, path).corrected_job.drive.max_current == pytest.approx(1.2, rel=0.1)
    told = pidtune.overlay(result, path, trial_current="1.2 A")
    assert told.agrees if "current" in signals else "at its limit for most of the rise" in told.summary, told.summary
    with pytest.raises(pidtune.InputError, match="trial current"):
        pidtune.overlay(result, path, trial_current=11)


def true_peak(drive):
    """Compute the sensitivity peak of the bench's own loop with python-control."""
    s = control.tf("s")
    pid = drive.kp + drive.ki / s + drive.kd * s / (drive.derivative_filter * s + 1)
    loop = pid * drive.torque_constant / (drive.inertia * s * (drive.current_lag * s + 1) * (drive.speed_lag * s + 1))
    frequency = 1j * np.geomspace(10, 2e4, 500)
    return 1 / np.abs(1 + loop(frequency) * np.exp(-frequency * drive.period / 2)).min()


@pytest.mark.parametrize(
    ("changes", "cause", "keeps_margins", "key", "value"),
    [
        ({"inertia": 1.8}, "inertia", True, "motor.load_inertia", 0.8 * 3.3e-4),
        ({"inertia": 0.4}, "inertia", False, "motor.inertia", 0.4 * 3.3e-4),
        ({"speed_lag": 4e-3}, "lag", False, "drive.speed_filter", 4e-3),
    ],
)
def test_the_margins_are_those_of_the_real_drive_and_the_corrected_job_agrees(
    result, tmp_path, changes, cause, keeps_margins, key, value
):
    path = log_of(tmp_path, bench(**changes), period=2e-4, end=0.3)
    laid = pidtune.overlay(result, path)
    assert (laid.verdict, laid.cause, laid.keeps_margins) == ("disagrees", cause, keeps_margins), laid.summary
    assert laid.sensitivity_peak == pytest.approx(true_peak(bench(**changes)), rel=0.15)
    assert laid.corrections[key] == pytest.approx(value, rel=0.12)
    assert pidtune.overlay(pidtune.simulate(laid.corrected_job, GAINS), path).agrees


@pytest.mark.parametrize(("changes", "agrees"), [({"inertia": 1.8}, True), ({"gains": 1 / 1.8}, False)])
def test_an_inertia_within_the_jobs_tolerance_agrees_but_other_gains_do_not(tmp_path, changes, agrees):
    tolerant = pidtune.simulate(reference_job(tolerance__inertia=[1, 2]), GAINS)
    assert pidtune.overlay(tolerant, log_of(tmp_path, bench(**changes))).agrees == agrees
    assert not pidtune.overlay(tolerant, log_of(tmp_path, bench(**changes), signals=WHOLE[:2])).agrees


@pytest.mark.parametrize("signals", [WHOLE, ("estimate",)])
@pytest.mark.parametrize(("kp", "is_unstable"), [(1.2, False), (4.5, True)])
def test_only_a_swing_that_lasts_is_called_unstable(result, tmp_path, signals, kp, is_unstable):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(kp=kp, kd=0), SMALL, signals, end=0.35))
    assert not laid.agrees and ("is unstable" in laid.summary) == is_unstable, laid.summary


def test_strong_cogging_and_a_current_in_milliamps_are_not_instability(result, tmp_path):
    path = log_of(tmp_path, bench(cogging=0.4, cogging_order=12), end=0.35)
    assert pidtune.overlay(result, path).cause != "oscillation"
    assert pidtune.overlay(result, path, column_units={"current": "kA"}).cause != "oscillation"


@pytest.mark.parametrize(("changes", "verdict"), [({}, "agrees"), ({"ki": 150}, "disagrees")])
def test_a_later_load_is_neither_noise_nor_a_swing(result, tmp_path, changes, verdict):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(load=2, load_time=0.15, **changes)))
    assert laid.verdict == verdict and laid.cause != "oscillation", laid.summary
    assert any("disturbed again" in note for note in laid.notes)


@pytest.mark.parametrize("name", ["reference", "belt-axis", "screw-axis"])
def test_a_trace_of_our_own_agrees(tmp_path, name):
    tuned = pidtune.tune(pidtune.load_job(EXAMPLES / f"{name}.toml").with_values({"search.algorithms": ["de"]}))
    save_trace(pidtune.trace(tuned.job, tuned.entry().gains), tmp_path / "trace.csv")
    laid = pidtune.overlay(tuned, tmp_path / "trace.csv")
    assert laid.agrees and not laid.cause and laid.rms_gap < 1, laid.summary


@pytest.mark.parametrize("start", [0.1001, 0.1079])
def test_a_step_may_fall_anywhere_in_a_hosts_period(tmp_path, start):
    host = {"position__sample_time": "4 ms", "position__delay": "4 ms", "position__speed_limit": "100 rad/s"}
    job = reference_job(position__move="1 rad", position__profile="step", scenario__duration=0.6, **host)
    run = bench(kp=0.17, ki=8, kd=0, position_kp=40, host_samples=40).run(steps((start, 0.5)), 0.5)
    log = sampled(run, 1e-3, np.random.default_rng(0))
    path = saved(tmp_path, log, setpoint="setpoint", position="position (rad)", current="iq (A)")
    laid = pidtune.overlay(pidtune.simulate(job, pidtune.Gains(0.17, 8, position_kp=40)), path)
    assert laid.agrees and laid.rms_gap < 0.5, laid.summary


def test_columns_in_the_drives_own_names_are_found(tmp_path):
    job = reference_job(drive__firmware="kollmorgen-akd", controller__terms="pi")
    names = {"setpoint": "VL.CMD [rad/s]", "estimate": "VL.FB [rad/s]", "current": "IL.FB [A]"}
    log = sampled(bench(kd=0).run(SMALL, 0.22), 5e-4, np.random.default_rng(0), start=0.09)
    laid = pidtune.overlay(pidtune.simulate(job, replace(GAINS, kd=0)), saved(tmp_path, log, **names))
    assert set(names.values()) <= set(laid.columns.values())


def test_the_command_writes_the_corrected_job(result, tmp_path):
    pidtune.save_result(result, tuned := tmp_path / "result.json")
    path, new = log_of(tmp_path, replace(bench(2), max_current=2)), tmp_path / "new.toml"
    assert "add --corrected" in call_cli("overlay", tuned, path, "--trial-current", "2").stderr
    done = call_cli("overlay", tuned, path, "--trial-current", "2 A", "--corrected", new, "--json")
    assert done.returncode == 1 and list(json.loads(done.stdout)["corrections"]) == ["motor.load_inertia"]
    motor = pidtune.load_job(new).motor
    assert motor.inertia == 3.3e-4 and motor.load_inertia == pytest.approx(3.3e-4, rel=0.1)
    done = call_cli("overlay", tuned, log_of(tmp_path, bench()), "--corrected", tmp_path / "none.toml")
    assert "nothing to correct" in done.stderr and not (tmp_path / "none.toml").exists()


@pytest.mark.parametrize("signals", [WHOLE, WHOLE[:2]])
@pytest.mark.parametrize("times", [0, 0.1, 0.5])
def test_a_load_is_not_invented_to_hide_a_low_ki(result, tmp_path, signals, times):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(ki=times * GAINS.ki, dry_friction=0.06), SMALL, signals))
    assert laid.cause == "gains" and laid.factor == pytest.approx(times, abs=0.1), laid.summary
    assert abs(laid.load) < 0.2


@pytest.mark.parametrize("signals", [WHOLE, WHOLE[:2]])
def test_a_trials_limit_that_was_never_loaded_is_found(result, tmp_path, signals):
    path = log_of(tmp_path, bench(), steps((0, 20), (0.12, 35)), signals)
    laid = pidtune.overlay(result, path, trial_current=2)
    assert (laid.verdict, laid.cause) == ("disagrees", "current limit") and not laid.corrected_job, laid.summary


def test_a_lag_before_the_torque_is_not_blamed_on_the_gains(result, tmp_path):
    laid = pidtune.overlay(result, log_of(tmp_path, bench(current_lag=1.35e-3), period=2e-4))
    assert laid.cause == "lag" and laid.corrections == {"drive.speed_filter": pytest.approx(2e-3, rel=0.1)}
    assert laid.sensitivity_peak == pytest.approx(true_peak(bench(current_lag=1.35e-3)), rel=0.15)


@pytest.mark.parametrize("gains", [1, 2])
def test_a_small_step_with_no_profile_on_a_job_that_has_one(tmp_path, gains):
    job = reference_job(position__move="1 rev", position__speed="100 rad/s", position__acceleration="4000 rad/s^2")
    run = bench(kp=0.17 * gains, ki=8 * gains, kd=0, position_kp=100).run(steps((0.05, 0.02)), 0.2)
    path = saved(tmp_path, sampled(run, 5e-4, np.random.default_rng(0)), setpoint="setpoint", position="position (rad)")
    laid = pidtune.overlay(pidtune.simulate(job, pidtune.Gains(0.17, 8, position_kp=100)), path)
    assert laid.cause == ("inertia or gains" if gains == 2 else "") and laid.agrees == (gains == 1), laid.summary
    assert any("did not run the job's profile" in note for note in laid.notes)


def test_ripple_that_is_slower_than_the_response_gets_no_cause(result, tmp_path):
    path = log_of(tmp_path, bench(cogging=0.5), steps((0, 5), (0.2, 10)), end=0.8)
    laid = pidtune.overlay(result, path)
    assert (laid.verdict, laid.cause) == ("cannot tell", "") and "cogging" in laid.summary, laid.summary


def test_a_current_that_fights_a_swinging_load_is_not_instability(result, tmp_path):
    log = sampled(bench().run(SMALL, 1.0), 5e-4, np.random.default_rng(0), start=0.09)
    log["current"] += 4.5 * np.sin(60 * log["time"])
    log["estimate"] -= 4.5 * 60 / GAINS.ki * np.cos(60 * log["time"])  # The integral gives that current.
    path = saved(tmp_path, log, setpoint="setpoint", estimate="speed (rad/s)", current="iq (A)")
    assert pidtune.overlay(result, path).verdict == "cannot tell"


def test_the_crests_of_a_sine_are_no_steps(pd_result, tmp_path):
    run = joint(position_kp=18).run(lambda time: 2 * np.sin(1.6 * max(time - 1, 0)), 9)
    laid = pidtune.overlay(pd_result, saved(tmp_path, sampled(run, 0.01, np.random.default_rng(0)), position="x (rad)"))
    assert (laid.verdict, laid.cause) == ("cannot tell", ""), laid.summary


@pytest.mark.parametrize(("lag", "verdict"), [(0.01, "agrees"), (0.04, "cannot tell")])
def test_a_heavy_filter_in_the_logger_may_hide_other_gains(pd_result, tmp_path, lag, verdict):
    run, kept = joint(position_kp=18).run(steps((0.3, 1.0)), 1.2), np.exp(-2e-4 / lag)
    run["position"] = lfilter([1 - kept], [1, -kept], run["position"])
    log = sampled(run, 0.002, np.random.default_rng(0))
    path = saved(tmp_path, log, setpoint="setpoint", position="position (rad)", current="iq (A)")
    laid = pidtune.overlay(pd_result, path)
    assert laid.verdict == verdict and ("heavy filter" in laid.summary) != laid.agrees, laid.summary


def test_heavy_viscous_friction_may_hide_other_gains(pd_result, tmp_path):
    run = joint(position_kp=18, viscous_friction=0.15).run(steps((0.3, 1.0)), 1.2)
    log = sampled(run, 0.002, np.random.default_rng(0))
    path = saved(tmp_path, log, setpoint="setpoint", position="position (rad)", current="iq (A)")
    laid = pidtune.overlay(pd_result, path)
    assert laid.verdict == "cannot tell" and "viscous friction" in laid.summary, laid.summary
