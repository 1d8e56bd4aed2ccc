"""The relative cost, the load's metrics, and scenarios whose events overlap."""

import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.job.template import job_template
from plant_models import catalogue
from tests import oracles
from tests.jobs import catalogue_job, reference_job

LAG = 1e-3 + 1.5e-4 + 0.5e-4 + 1 / (2 * np.pi * 500)  # The reference drive's lag, s.


def checked(job, *gains):
    return pidtune.simulate(job, Gains(*gains)).entry()


@pytest.mark.parametrize(
    ("gains", "cost", "figures"),
    [
        ((0.405, 12.7, 1.05e-4), 1.064, (6.12, 23.5, 9.69, 0.268, 0.0672, 1.595)),
        ((0.203, 33.4, 0), 1.101, (12.7, 41.8, 14.5, 0.117, 0.0120, 1.598)),
        ((0.37, 47, 3.5e-4), 0.7008, (5.64, 17.1, 8.47, 0.0757, 0.0168, 1.595)),
    ],
)
def test_reference_values(gains, cost, figures):
    entry = checked(reference_job(), *gains)
    names = ("overshoot", "small_step_overshoot", "dip", "load_error", "recovery_time", "max_sensitivity")
    assert [entry.cost, *(entry.metrics[name] for name in names)] == pytest.approx([cost, *figures], rel=0.01)
    assert sum(entry.cost_terms.values()) == pytest.approx(entry.cost)


def test_each_term_follows_from_an_independent_run():
    job, gains = reference_job(), Gains(0.3, 30, 1e-4)
    speed, command, *_ = oracles.simulate(job, gains)
    small = oracles.simulate(reference_job(scenario__speed="1 rad/s", scenario__load_torque=0), gains)
    target, inertia = job.scenario.speed, 3.3e-4
    error, acceleration_time = np.abs(target - speed) * 1e-4, inertia * target / (1.5 * 4 * 0.09382 * 10)
    step, load = (
        error[:1000].sum() / (target * (acceleration_time / 2 + 4 * LAG)),
        error[1000:].sum() / (40 * LAG**2 / inertia),
    )
    first = np.argmax(speed >= 0.95 * target)
    reach_time = 1e-4 * np.interp(0.95 * target, speed[first - 1 : first + 1], [first - 1, first])
    overshoots = np.array([speed[:1000].max() / target - 1, small[0].max() - 1]) / 0.25
    expected = {
        "error": (step + load) / 2,
        "effort": 0.1 * np.mean((command / 10) ** 2),
        "rise_time": 0.5 * reach_time / (acceleration_time + 4 * LAG),
        "overshoot": 0.25 * np.mean(overshoots**2),
    }
    assert dict(pidtune.simulate(job, gains).entry().cost_terms) == pytest.approx(expected, rel=3e-3)


def test_the_load_error_of_a_calm_loop_is_the_torque_over_kt_ki():
    entry = checked(reference_job(scenario__duration=0.8, scenario__load_time=0.4), 0.4, 13)
    assert entry.metrics["load_error"] == pytest.approx(2 / (1.5 * 4 * 0.09382 * 13), rel=1e-3)


def test_focus_trades_overshoot_for_load_error():
    load, balanced, tracking = (
        pidtune.tune(reference_job(cost__focus=focus)).entry().metrics for focus in ("load", "balanced", "tracking")
    )
    assert load["load_error"] < balanced["load_error"] < tracking["load_error"]
    assert load["small_step_overshoot"] > balanced["small_step_overshoot"] > tracking["small_step_overshoot"]


def test_a_weight_without_a_kind_keeps_the_per_unit_cost_and_says_so():
    implied = pidtune.simulate(reference_job(cost__effort=0.1), Gains(0.4, 13, 1e-4))
    named = pidtune.simulate(reference_job(cost__kind="per-unit"), Gains(0.4, 13, 1e-4))
    assert implied.job == named.job and implied.job.cost.overshoot == 200
    assert [any("cost.kind" in remark.text for remark in each.advice) for each in (implied, named)] == [True, False]
    assert '\nkind = "relative"' in job_template()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cost__focus": "load", "cost__kind": "paper"}, "needs kind"),
        ({"cost__focus": "load", "cost__overshoot": 1}, "remove one"),
        ({"limits__max_recovery_time": 0.1, "scenario__load_torque": 0}, "no load step"),
    ],
)
def test_keys_that_would_do_nothing_are_refused(changes, words):
    with pytest.raises(pidtune.InputError, match=words):
        reference_job(**changes)


def test_ki_does_not_vanish_without_a_load_step(reference_result):
    job = reference_job(scenario__load_torque=0)
    assert job.limits.min_integral_corner is None
    assert pidtune.tune(job).entry().gains.ki == pytest.approx(reference_result.entry().gains.ki, rel=0.15)


def test_a_limit_on_recovery_holds_on_an_independent_run():
    job = reference_job(limits__max_recovery_time="12 ms")
    error = np.abs(job.scenario.speed - oracles.simulate(job, pidtune.tune(job).entry().gains)[0][1000:])
    assert 0.011 < 1e-4 * np.flatnonzero(error > error.max() / 10)[-1] <= 0.012


def test_an_early_load_does_not_hide_the_overshoot():
    job, gains = reference_job(scenario__load_torque=0.01, scenario__load_time=0.002), Gains(0.2, 30)
    peak = 100 * (oracles.simulate(job, gains)[0].max() / job.scenario.speed - 1)
    metrics = pidtune.simulate(job, gains).entry().metrics
    assert peak > 10 and metrics["overshoot"] == pytest.approx(peak, abs=0.05)
    assert metrics["dip"] == pytest.approx(checked(reference_job(), 0.2, 30).metrics["dip"] * 0.01 / 2, rel=0.01)


def test_a_ramp_that_outlasts_the_load_time_is_no_dip():
    ramped, stepped = (checked(reference_job(scenario__ramp=ramp), 0.2, 30).metrics for ramp in ("150 ms", False))
    assert ramped["dip"] == pytest.approx(stepped["dip"], abs=1)


@pytest.mark.parametrize("rpm", [1, 10, 100])
@pytest.mark.parametrize("key", [motor.key for motor in catalogue()][::3])
def test_the_default_load_suits_a_low_speed(key, rpm):
    job = catalogue_job(key, scenario__speed=f"{rpm} rpm", drive__firmware="odrive", search__algorithms=["de-eda"])
    assert 0.1 < pidtune.tune(job).entry().metrics["dip"] <= 25
