"""Gains that run backwards, stop short or collapse are never called safe, whatever limits are off."""

import csv

import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.job import resolve
from pidtune.loops.parallel_pid import with_parallel_gains
from pidtune.output.figures.style import caption
from pidtune.output.table import verdict
from pidtune.search.choice import leader_of
from pidtune.search.entries import Proposal, assess
from tests.jobs import EXAMPLES, GOOD_GAINS, call_cli, catalogue_job, dotted, reference_job

NO_LIMITS = {f"limits__{name}": False for name in ("max_sensitivity", "max_final_error", "min_integral_corner")}
TRACTION = """
[motor]
resistance = "18 mOhm"
ld = "370 uH"
lq = "1.2 mH"
flux = "66 mWb"
pole_pairs = 3
inertia = 0.03883
[drive]
dc_voltage = 420
max_current = 400
[scenario]
speed = "6000 rpm"
"""


def paper_job(**changes):
    return pidtune.load_job(EXAMPLES / "paper.toml").with_values(dotted(changes))


def at_full_size(**changes):
    """Return a job with the paper's cost on a large step, and with the paper's ranges read as SI gains."""
    run = {"scenario__speed": "1000 rpm", "drive__sample_time": 1e-4, "search__ki": [0, 1], "search__kd": [0, 1]}
    return paper_job(**run | {"search__algorithms": ["fegeda", "ga"]} | changes)


def joint(**changes):
    machine = {"motor__coulomb_friction": 0.02, "load__gear_ratio": 6, "load__inertia": 0.008}
    move = {"position__move": "90 deg", "position__structure": "parallel", "scenario__load_torque": 0}
    return catalogue_job("mj5208", **machine | move | changes)


def pd(kp, kd):
    return with_parallel_gains(Gains(0), kp, 0, kd)


def all_that_is_said(result):
    return " ".join([*pidtune.headline(result), *(remark.text for remark in result.advice)])


def test_a_collapse_is_unsafe_in_the_command_and_in_the_export(tmp_path):
    (tmp_path / "job.toml").write_text(TRACTION)
    done = call_cli("simulate", tmp_path / "job.toml", "--kp", 45.3, "--ki", 7430, "--kd", 0)
    assert done.returncode == 1 and done.stdout.startswith("These gains are unsafe: off-target by ")
    assert "Expect" not in done.stdout and "Fall from the set point" in done.stdout
    assert "and then falls away by" in done.stdout and "runs out of voltage" in " ".join(done.stdout.split())

    job, gains = pidtune.load_job(tmp_path / "job.toml"), Gains(45.3, 7430)
    result, run = pidtune.simulate(job, gains), pidtune.trace(job, gains)
    share = run.speed / job.scenario.speed
    assert result.entry().metrics["collapse"] == pytest.approx(
        100 * (1 - share[np.argmax(share >= 0.95) :].min()), 0.01
    )
    assert result.entry().missed == ("peak_current", "collapse") and result.best is None
    assert pidtune.export(result, "c").warnings[0].endswith("That is unsafe.")
    assert pidtune.simulate(job.with_values({"scenario.ramp": "1.5 s"}), gains).entry().verdict == "safe"


@pytest.mark.parametrize(("droop", "is_off"), [(0.09, False), (0.11, True)])
@pytest.mark.parametrize("speed", [100, -100])
def test_a_p_loop_is_off_target_once_it_droops_by_a_tenth(droop, is_off, speed):
    kp, plain = 0.1, reference_job(motor__friction=0)
    load = droop * abs(speed) * kp * plain.motor.parameters.torque_constant
    job = reference_job(motor__friction=0, scenario__speed=f"{speed} rad/s", scenario__load_torque=load, **NO_LIMITS)
    entry = pidtune.simulate(job, Gains(kp)).entry()
    assert entry.metrics["end_error"] == pytest.approx(100 * droop, rel=0.01)
    assert (entry.verdict == "off-target", entry.feasible) == (is_off, not is_off)


def test_a_backward_start_is_off_target_though_it_ends_well():
    job, gains = at_full_size(), Gains(1, 100, 0.003)
    result, run = pidtune.simulate(job, gains), pidtune.trace(job, gains)
    assert result.entry().metrics["wrong_way"] == pytest.approx(-100 * run.speed.min() / job.scenario.speed)
    assert "wrong_way" in result.entry().missed and "end_error" not in result.entry().missed
    assert "runs backwards by" in pidtune.headline(result)[0] and "derivative kick" in all_that_is_said(result)


@pytest.mark.parametrize(
    "changes",
    [
        {"scenario__speed": "30 rpm", "scenario__load_torque": 3, "scenario__duration": 0.5},
        {"scenario__speed": "30 rpm", "scenario__load_torque": 3, "scenario__load_time": 0},
        {"scenario__load_torque": 8, "scenario__load_time": 0.05, "scenario__load_release_time": 0.07},
    ],
    ids=["a load step that reverses it", "a load from the start", "a stall"],
)
def test_a_fall_that_the_load_explains_is_no_fault(changes):
    job = reference_job(**changes)
    share = pidtune.trace(job, GOOD_GAINS).speed / job.scenario.speed
    assert share[np.argmax(share >= 0.95) :].min() < 0.5 or share.min() < -0.1
    assert pidtune.simulate(job, GOOD_GAINS).entry().verdict != "off-target"


def test_a_collapse_is_not_put_down_to_a_slight_load_that_is_on_throughout(tmp_path):
    (tmp_path / "job.toml").write_text(f"{TRACTION}load_time = 0\nload_torque = 0.1\nduration = 3.6")
    assert "collapse" in pidtune.simulate(pidtune.load_job(tmp_path / "job.toml"), Gains(45.3, 7430)).entry().missed


def test_a_job_at_rest_has_no_step_to_fall_from():
    metrics = pidtune.simulate(reference_job(scenario__speed=0), GOOD_GAINS).entry().metrics
    assert metrics["collapse"] is metrics["wrong_way"] is None and metrics["end_error"] < 10


def test_a_load_that_cogging_holds_short_is_off_target():
    step = {"position__profile": "step", "position__move": "30 deg", "scenario__duration": 4}
    job = joint(motor__coulomb_friction=0, motor__cogging=[[2, 0.1]], **step, **NO_LIMITS)
    entry, run = pidtune.simulate(job, pd(1, 0.08)).entry(), pidtune.trace(job, pd(1, 0.08))
    short = 100 * abs(1 - run.position[-1] / run.position_setpoint[-1])
    assert entry.metrics["final_error"] == entry.metrics["end_error"] == pytest.approx(short, rel=0.02)
    assert entry.verdict == "off-target"


@pytest.mark.parametrize(("over", "word"), [(1.24, "safe"), (1.26, "overcurrent")])
def test_a_current_a_quarter_over_the_limit(over, word):
    gains, changes = Gains(0.05, 15), {"drive__loop": "voltage", "limits__max_peak_current": False, **NO_LIMITS}
    run = pidtune.trace(reference_job(**changes), gains)
    job = reference_job(**changes, drive__max_current=float(np.hypot(run.current_d, run.current_q).max()) / over)
    result = pidtune.simulate(job, gains)
    assert (result.entry().verdict, result.best is None) == (word, word == "overcurrent")
    assert ("well over max_current" in all_that_is_said(result)) == (word == "safe")


def test_a_current_loop_that_overshoots_is_named_as_the_cause():
    job = reference_job(drive__current_bandwidth="900 Hz", drive__max_current=2, scenario__load_torque=0.5)
    result = pidtune.simulate(job, GOOD_GAINS)
    assert (result.entry().verdict, result.entry().missed) == ("fragile", ("peak_current",))
    assert "The current loop overshoots by" in pidtune.headline(result)[-1]
    assert pidtune.simulate(job.with_values({"drive.current_bandwidth": "tune"}), GOOD_GAINS).entry().feasible


def test_with_limits_off_the_cheapest_gains_are_called_just_that(tmp_path):
    result = pidtune.tune(at_full_size())
    leader = result.entry(result.nearest_miss)
    assert result.best is None and leader.cost == min(entry.cost for entry in result.results)
    assert verdict(result, leader) == "least cost, but off-target"
    assert pidtune.headline(result)[0].startswith(f"The gains of least cost ({leader.label}) are unsafe: off-target by")
    assert "set limits.max_final_error" in pidtune.headline(result)[1]
    pidtune.save_report(result, tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Least cost" in page and "recommended" not in (page + all_that_is_said(result)).lower()
    assert pidtune.load_result(tmp_path / "result.json") == result

    (row,) = pidtune.tune_many([at_full_size()], tmp_path / "batch", workers=1).rows
    assert row.status == "infeasible" and "only the least cost" in row.message
    with (tmp_path / "batch" / "summary.csv").open(encoding="utf-8-sig") as file:
        headings = next(csv.reader(file))
    assert headings[headings.index("speed_ripple") + 1] == "cost_kind"


def test_dearer_gains_that_hold_the_speed_are_recommended_in_their_place():
    result = pidtune.tune(at_full_size(compare__kp=0.05, compare__ki=15))
    assert result.best == "compare" and result.entry().cost > result.entry("ga").cost
    assert "were passed over, since they are unsafe: off-target" in all_that_is_said(result)


def test_they_do_not_give_way_to_fragile_gains():
    job = reference_job(**NO_LIMITS)
    short, fragile = (
        Proposal(n, "algorithm", resolve(job).candidate(g)) for n, g in (("a", Gains(0.01)), ("b", Gains(0.9, 13)))
    )
    (off, _), (ringing, _) = assess(resolve(job), [short, fragile])
    assert (off.verdict, ringing.verdict, ringing.feasible) == ("off-target", "fragile", True)
    assert leader_of(resolve(job), [(off, 1.0), (ringing, 2.0)]) is off


def test_fragile_gains_of_least_cost_are_not_called_recommended():
    result = pidtune.tune(paper_job(search__kp=[0.7, 0.8], search__algorithms=["de"]))
    entry = result.entry()
    assert entry.verdict == "fragile" and verdict(result, entry) == "least cost, but fragile"
    assert "recommended" not in (all_that_is_said(result) + caption(entry, result.best)).lower()


@pytest.mark.parametrize(
    ("gains", "word"), [(pd(30, 0.6), "slow"), (pd(10, 0.3), "slow"), (pd(0.5, 0.05), "off-target")]
)
def test_a_joint_that_friction_holds_is_told_so(gains, word):
    job = joint()
    result, run = pidtune.simulate(job, gains), pidtune.trace(job, gains)
    short = np.degrees(run.position_setpoint[-1] - run.position[-1]) / 6
    most = np.degrees(0.02 / (job.motor.parameters.torque_constant * gains.kp * gains.position_kp)) / 6
    said = all_that_is_said(result)
    assert result.entry().verdict == word and 0.5 * most < short <= 1.01 * most
    assert f"Ki is 0, and friction holds the load {short:.3g}°" in pidtune.headline(result)[0]
    assert "0% overshoot" not in said and "by 0 %" not in said and "a Ki above 0" in said


@pytest.mark.parametrize(
    ("changes", "gains"),
    [
        ({}, with_parallel_gains(Gains(0), 10, 0.1, 0.3)),
        ({"position__window": "2 deg"}, pd(10, 0.3)),
        ({"motor__coulomb_friction": 1e-4, "position__profile": "step"}, pd(0.05, 0.3)),
    ],
    ids=["a small Ki", "within the window", "still on its way"],
)
def test_friction_is_not_blamed_otherwise(changes, gains):
    assert "friction holds" not in all_that_is_said(pidtune.simulate(joint(**changes), gains))


def test_only_the_overshoot_at_fault_is_named():
    result = pidtune.simulate(reference_job(scenario__ramp="80 ms", **NO_LIMITS), Gains(0.2, 45))
    assert result.entry().metrics["overshoot"] < 10 and result.entry().verdict == "overshoots"
    assert pidtune.headline(result)[0].count(" by ") == 1 and "on a small step" in pidtune.headline(result)[0]
