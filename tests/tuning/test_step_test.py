"""The test that a result asks for, run on a simulation that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest

import pidtune
from benchmarks import untidy_logs
from benchmarks.logs import write_log
from benchmarks.step_logs import sampled, steps
from pidtune.job import resolve
from pidtune.output.report import report_page
from pidtune.output.step_test import step_test_text
from pidtune.tuning.step_test import step_test
from tests.jobs import EXAMPLES, REFERENCE, call_cli, reference_job
from tests.logs.test_overlay import GAINS


@pytest.mark.parametrize("seed", range(4))
def test_it_stays_under_the_limit_and_is_enough_to_agree(tmp_path, seed):
    subject = untidy_logs.subject_of(seed)
    test = subject.result.to_dict()["step_test"]
    start = 4 * test["hold"]
    run = subject.bench.run(steps((0, test["before"]), (start, test["after"])), start + test["hold"])
    assert np.abs(run["current"][run["time"] > start]).max() < 0.85 * subject.bench.max_current
    log = sampled(run, 1 / test["rate"], np.random.default_rng(0), start=start - test["hold"] / 5)
    output, heading = ("position", "position (rad)") if subject.bench.position_kp else ("estimate", "speed (rad/s)")
    rows = [log[name] for name in ("time", "setpoint", output, "current")]
    path = write_log(tmp_path / "log.csv", np.array(rows), f"time (s),setpoint,{heading},iq (A)")
    assert pidtune.overlay(subject.result, path).agrees


@pytest.mark.parametrize("ramp", [None, "20000 rpm/s"])
def test_the_step_uses_most_of_the_room_that_there_is(ramp):
    job = reference_job(drive__max_current=2, scenario__load_torque=0, **{"scenario__ramp": ramp} if ramp else {})
    gains = pidtune.Gains(0.37, 47)
    test = pidtune.simulate(job, gains).to_dict()["step_test"]
    step = job.with_values({"scenario.speed": f"{test['after'] - test['before']} rad/s", "drive.max_current": 10})
    assert 0.65 * 2 < pidtune.trace(step, gains).command.max() < 0.8 * 2


def test_gains_that_must_not_be_run_get_none():
    assert pidtune.simulate(reference_job(), pidtune.Gains(50)).to_dict()["step_test"] is None


def test_a_trial_export_has_its_own_in_the_drives_names():
    result = pidtune.tune(pidtune.load_job(EXAMPLES / "datasheet.toml").with_values({"search.algorithms": ["de"]}))
    about = pidtune.export(result, "odrive", trial_current=1).about
    assert "Log vel_setpoint, vel_estimate and Iq_measured at" in about and "same trial current" in about
    assert step_test_text(resolve(result.job), result.entry()) not in about
    assert "To check the model" not in pidtune.export(result, "odrive").about
    assert "Log VL.CMD, VL.FB and IL.FB at" in pidtune.export(result, "kollmorgen-akd", trial_current=1).about


def test_the_report_has_it_and_a_plain_run_is_no_longer():
    assert "step the speed from 500 to" in report_page(pidtune.simulate(reference_job(), GAINS))
    flags = ("simulate", REFERENCE, "--kp", 0.37, "--ki", 47, "--kd", 3.5e-4)
    assert "To check" not in call_cli(*flags).stdout and "To check the model" in call_cli(*flags, "--details").stdout


def test_it_starts_where_the_gains_hold():
    result = pidtune.simulate(reference_job(), GAINS)
    test = step_test(resolve(result.job), replace(result.entry(), speed_range=(90, 300)))
    assert 90 < test.before < test.after < 120


def test_gains_that_are_stable_but_unsafe_get_no_test():
    result = pidtune.simulate(reference_job(), pidtune.Gains(0.8, 8))
    assert result.entry().verdict == "fragile" and result.entry().metrics["stable"]
    assert result.to_dict()["step_test"] is None
