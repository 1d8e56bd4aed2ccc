import json
import math
import pickle
from dataclasses import replace

import control
import numpy as np
import pytest

import pidtune
from pidtune.gains import three_digits
from plant_models import catalogue
from tests import oracles
from tests.jobs import GOOD_GAINS, catalogue_job, fleet, reference_job

FLEET = fleet()


def advice_of(result):
    return "\n".join(remark.text for remark in result.advice)


def test_reference_job(reference_result):
    result = reference_result
    assert [(entry.name, entry.kind, 0 < entry.evaluations <= 1500) for entry in result.results] == [
        *((name, "algorithm", True) for name in ("fegeda", "de-eda", "ga", "de")),
        ("symmetric-optimum", "baseline", False),
        ("ziegler-nichols", "baseline", False),
    ]
    assert result.entry().cost == min(entry.cost for entry in result.results if entry.feasible)
    assert result.entry().cost == pytest.approx(0.697, rel=0.01)
    for words in (
        "max_sensitivity = 1.6",
        "Halving it makes the sensitivity peak 2.5",
        'setpoint_weight = "tune"',
    ):
        assert words in advice_of(result)


def test_the_gains_printed_are_the_gains_checked(reference_result):
    for entry in reference_result.results:
        gains = [entry.gains.kp, entry.gains.ki, entry.gains.kd]
        assert gains == [float(f"{gain:.3g}") for gain in gains]
        again = pidtune.simulate(reference_result.job, pidtune.Gains(*gains)).entry()
        assert (again.cost, again.feasible, again.metrics) == (entry.cost, entry.feasible, entry.metrics)
        assert not entry.history or entry.history[-1][1] == entry.cost


def test_three_digits_gives_the_printed_double():
    values = np.append(10 ** np.random.default_rng(0).uniform(-15, 12, 5000), [0, 999.6, 1e-4])
    assert three_digits(values).tolist() == [float(f"{value:.3g}") for value in values]


def test_symmetric_optimum(reference_result):
    entry = reference_result.entry("symmetric-optimum")
    assert [entry.gains.kp, entry.gains.ki, entry.cost] == pytest.approx([0.203, 33.4, 1.101], rel=0.01)
    assert 1.59 < entry.metrics["max_sensitivity"] <= 1.6


def test_ziegler_nichols(reference_result):
    loop = oracles.open_loop(reference_job(), pidtune.Gains(1))
    omega = oracles.frequencies(loop)
    ultimate, _, _, frequency, _, _ = control.stability_margins(control.frd(loop, omega, smooth=True))
    period, gains = 2 * math.pi / frequency, reference_result.entry("ziegler-nichols").gains
    expected = [0.6 * ultimate, 1.2 * ultimate / period, 0.075 * ultimate * period]
    assert [gains.kp, gains.ki, gains.kd] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("name", FLEET)
def test_fleet_reaches_its_lowest_known_cost(name):
    job, lowest = FLEET[name]
    result = pidtune.tune(job)
    best = result.entry()
    assert best.cost == pytest.approx(lowest, rel=0.01) and result.entry("fegeda").cost < 1.03 * lowest
    loop = oracles.open_loop(job, best.gains)
    assert oracles.is_stable(loop)
    assert oracles.sensitivity_peak(loop) <= 1.6 + 1e-6


@pytest.mark.parametrize("name", FLEET)
def test_fleet_in_the_voltage_loop(name):
    job = FLEET[name][0].with_values({"drive.loop": "voltage"})
    best = pidtune.tune(job).entry()
    assert np.abs(pidtune.trace(job, best.gains).current_q).max() <= job.drive.max_current


@pytest.mark.parametrize("key", [motor.key for motor in catalogue()])
def test_the_default_scenario_can_be_done(key):
    assert pidtune.tune(catalogue_job(key, search__algorithms=["de-eda"])).best


def test_same_seed_same_result_whoever_runs_alongside(reference_result):
    assert pidtune.tune(reference_job()) == reference_result
    for name in ("fegeda", "ga"):
        alone = pidtune.tune(reference_job(search__algorithms=[name])).entry(name)
        # Only the recommended entry has a range.
        assert replace(alone, speed_range=None) == reference_result.entry(name)
    assert pidtune.tune(reference_job(search__seed=1)).entry("ga") != reference_result.entry("ga")


@pytest.mark.parametrize(("kind", "most", "overshoot"), [("per-unit", 0.13, 0.1), ("relative", 0.69, 2)])
def test_tuned_setpoint_weight(kind, most, overshoot):
    best = pidtune.tune(reference_job(controller__setpoint_weight="tune", cost__kind=kind)).entry()
    assert best.cost < most
    assert best.metrics["overshoot"] < overshoot
    assert best.metrics["small_step_overshoot"] <= 2
    assert best.gains.setpoint_weight < 1


def test_pi_has_no_kd():
    assert {entry.gains.kd for entry in pidtune.tune(reference_job(controller__terms="pi")).results} == {0}


def test_a_given_range_is_kept_and_its_edge_is_told():
    result = pidtune.tune(reference_job(search__kp=[0.1234, 0.2346], search__algorithms=["de-eda"]))
    assert result.entry("de-eda").gains.kp == 0.234
    assert "upper edge of search.kp" in advice_of(result)


def test_a_range_widens_within_the_budget():
    result = pidtune.tune(reference_job(search__kp=[0.01, 0.1], search__widen=["kp"], search__evaluations=1500))
    assert result.entry().cost == pytest.approx(0.697, rel=0.02)
    assert result.entry().evaluations == 1500


def test_no_feasible_gains_names_the_limit():
    result = pidtune.tune(reference_job(limits__max_settling_time="2 ms"))
    assert result.best is None
    assert "settling_time" in result.entry(result.nearest_miss).missed
    assert "limits.max_settling_time" in advice_of(result)
    with pytest.raises(pidtune.InputError, match="no gains are feasible"):
        result.entry()


def test_a_load_that_reverses_the_rotor_is_warned_of():
    assert "reverses the rotor" in advice_of(pidtune.simulate(reference_job(scenario__speed="50 rpm"), GOOD_GAINS))


def test_progress_and_cancellation():
    seen = []
    pidtune.tune(reference_job(), progress=lambda done, total: seen.append(done / total))
    assert seen == sorted(seen)
    assert seen[-1] == 1
    seen.clear()
    with pytest.raises(pidtune.Cancelled):
        pidtune.tune(reference_job(), progress=lambda *_: seen.append(0), cancelled=lambda: len(seen) == 3)
    assert len(seen) == 3


def test_a_result_is_immutable_and_travels(reference_result, tmp_path):
    with pytest.raises(TypeError):
        reference_result.entry().metrics["overshoot"] = 0
    assert pickle.loads(pickle.dumps(reference_result)) == reference_result
    pidtune.save_result(reference_result, tmp_path / "result.json")
    assert pidtune.load_result(tmp_path / "result.json") == reference_result


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda content: content.update(format=2), "upgrade"),
        (lambda content: content.pop("job"), "not a pidtune result"),
        (lambda content: content["results"][0]["gains"].update(kp="x"), "results.0.gains.kp"),
        (lambda content: content["results"][0]["gains"].update(kp=-1), "kp = -1"),
        (lambda content: content.update(best="nobody"), "best"),
        (lambda content: content["job"]["motor"].update(inertia=0), "motor.inertia"),
    ],
)
def test_a_damaged_result_is_refused(reference_result, tmp_path, damage, words):
    content = reference_result.to_dict()
    damage(content)
    (tmp_path / "result.json").write_text(json.dumps(content))
    with pytest.raises(pidtune.InputError, match=words):
        pidtune.load_result(tmp_path / "result.json")
