"""Each verdict and each hazard, just inside and just outside its threshold. The thresholds are those of the docs."""

from functools import cache

import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.findings.hazards import fragile_current_loop, hazards
from pidtune.findings.review import sentences
from pidtune.findings.ripple import lasting_unrest
from pidtune.job import resolve
from pidtune.search import entries
from pidtune.search.choice import overshoots_too_much
from pidtune.search.entries import verdict_of
from pidtune.simulation import assessment
from pidtune.simulation.current_response import current_loops
from pidtune.simulation.metrics import SENSITIVITY_PEAKS
from tests import oracles
from tests.jobs import GOOD_GAINS, reference_job

A_MOVE = {"position__move": "1 rad", "position__window": "0.01 rad", "scenario": None}
CASCADE = Gains(0.3, 10, position_kp=30)
OFF = {"limits__max_sensitivity": False, "limits__max_final_error": False}


def sides(threshold):
    return 0.999 * threshold, 1.001 * threshold


def sound_gains(job):
    return CASCADE if job.position.move else GOOD_GAINS


def entry_with(job, monkeypatch, **metrics):
    """Return an entry for good gains, judged as if their run had given these metrics."""
    found = {name: np.array([value]) for name, value in metrics.items()}
    monkeypatch.setattr(entries, "worst_metrics", lambda by_case: assessment.worst_metrics(by_case) | found)
    return entries.given_entry(resolve(job), sound_gains(job))


@pytest.mark.parametrize(
    ("changes", "beside", "name", "threshold", "inside", "outside"),
    [
        *(({}, {}, name, 2, "aggressive", "fragile") for name in ("max_sensitivity", "sensitivity_at_rest")),
        *((OFF, {}, name, 2, "safe", "fragile") for name in SENSITIVITY_PEAKS),
        ({"limits__max_sensitivity": 3}, {}, "max_sensitivity", 3, "safe", "fragile"),
        ({}, {}, "max_sensitivity", 1.6, "safe", "aggressive"),
        ({"sensor__bits": 16} | OFF, {}, "current_ripple", 5, "safe", "noisy"),
        ({}, {"final_error": 1}, "speed_ripple", 25, "uneven", "noisy"),
        ({}, {}, "speed_ripple", 2, "safe", "uneven"),
        ({}, {"final_error": 0.6}, "speed_ripple", 0.6, "slow", "uneven"),
        ({"limits__max_speed_ripple": "7 %", "motor__cogging": [[24, 0.001]]}, {}, "speed_ripple", 7, "safe", "uneven"),
        ({}, {}, "final_error", 0.5, "safe", "slow"),
        (OFF, {}, "end_error", 10, "safe", "off-target"),
        (OFF, {}, "collapse", 50, "safe", "off-target"),
        (OFF, {}, "wrong_way", 10, "safe", "off-target"),
        (OFF | A_MOVE, {}, "end_error", 10, "safe", "off-target"),
        ({}, {}, "peak_current", 12.5, "safe", "overcurrent"),
        ({"limits__max_peak_current": 20}, {}, "peak_current", 20, "safe", "overcurrent"),
        ({}, {}, "overshoot", 50, "safe", "overshoots"),
        ({}, {}, "small_step_overshoot", 50, "safe", "overshoots"),
        ({"limits__max_overshoot": "60 %"}, {}, "overshoot", 60, "safe", "overshoots"),
        (A_MOVE, {"final_error": 0.001}, "hunting", 0.02, "safe", "uneven"),
        (A_MOVE | {"limits__max_hunting": "0.05 rad"}, {}, "hunting", 0.05, "safe", "uneven"),
    ],
)
def test_a_verdict(monkeypatch, changes, beside, name, threshold, inside, outside):
    job = reference_job(**changes)
    verdicts = [entry_with(job, monkeypatch, **beside, **{name: value}).verdict for value in sides(threshold)]
    assert verdicts == [inside, outside]


def test_an_unstable_loop_is_called_that_before_all_else():
    assert verdict_of(reference_job(), {"stable": False, "max_sensitivity": 1.2}, ["stable"]) == "unstable"


def test_ripple_from_cogging_is_not_the_gains_noise():
    metrics = {"stable": True, "max_sensitivity": 1.5, "final_error": 1, "speed_ripple": 30}
    cogged = reference_job(motor__cogging=[[24, 0.01]])
    assert [verdict_of(resolve(job), metrics, ["final_error"]) for job in (cogged, reference_job())] == [
        "uneven",
        "noisy",
    ]


@pytest.mark.parametrize("name", ["overshoot", "small_step_overshoot"])
def test_the_most_overshoot_that_is_recommended(monkeypatch, name):
    job = reference_job()
    found = [overshoots_too_much(resolve(job), entry_with(job, monkeypatch, **{name: value})) for value in sides(35)]
    assert found == [False, True]


def is_warned(job, entry, words):
    return any(words in text for text in sentences(hazards(resolve(job), entry), resolve(job).loop))


@pytest.mark.parametrize(
    ("changes", "beside", "name", "threshold", "words"),
    [
        ({}, {}, "dip", 100, "reverses the rotor"),
        ({}, {}, "reversal", 1, "first runs backwards"),
        ({}, {}, "overshoot", 30, "speed overshoots by"),
        ({}, {}, "small_step_overshoot", 50, "too small to saturate"),
        ({}, {}, "recovery_time", 0.1, "run is too short"),
        (OFF, {}, "final_error", 5, "do not hold the set speed"),
        (OFF, {}, "max_sensitivity", 2, "close to instability"),
        ({}, {}, "peak_current", 12, "well over max_current"),
        ({"sensor__sensorless": True, "sensor__min_speed": "600 rpm"}, {}, "dip", 40, "observer loses the rotor"),
    ],
)
def test_a_hazard_of_the_run(monkeypatch, changes, beside, name, threshold, words):
    job = reference_job(**changes)
    found = [entry_with(job, monkeypatch, **beside, **{name: value}) for value in sides(threshold)]
    assert [is_warned(job, entry, words) for entry in found] == [False, True]


@cache
def sound_entry():
    return pidtune.simulate(reference_job(), GOOD_GAINS).entry()


VOLTS = {"drive__loop": "voltage", "drive__ignore_id": False}


@pytest.mark.parametrize(
    ("changes", "key", "threshold", "words"),
    [
        (
            {"drive__sample_time": 1e-3, "drive__current_bandwidth": "50 Hz"},
            "scenario__speed",
            0.6 / 4 / 1e-3,
            "per sample",
        ),
        ({"drive__loop": "voltage"}, "scenario__speed", 0.3 * 0.9664 / (4 * 0.00621), "holds id at 0"),
        (VOLTS | {"scenario__speed": "10 rad/s"}, "drive__voltage_limit", 2 * 10 * 0.9664, "A stalled motor draws"),
    ],
)
def test_a_hazard_of_the_drive(changes, key, threshold, words):
    unit = " rad/s" if key == "scenario__speed" else " V"
    jobs = [reference_job(**changes, **{key: f"{value}{unit}"}) for value in sides(threshold)]
    assert [is_warned(job, sound_entry(), words) for job in jobs] == [False, True]


@pytest.mark.parametrize(("kp", "is_fragile"), [(0.59, False), (0.62, True)])
def test_the_bare_rotor_is_held_to_a_peak_of_2(kp, is_fragile):
    peak = oracles.sensitivity_peak(oracles.open_loop(reference_job(), Gains(kp, 10)))
    assert abs(peak - 2) < 0.1 and (peak > 2) == is_fragile
    export = pidtune.export(pidtune.simulate(reference_job(motor__load_inertia=2e-4), Gains(kp, 10)), "c")
    assert any("without the load" in text for text in export.warnings) == is_fragile
    assert ("with the load or without" in export.about) != is_fragile


@pytest.mark.parametrize("hertz", [700, 740])
def test_the_current_loop_is_fragile_from_a_peak_of_2(hertz):
    job = reference_job(drive__current_bandwidth=f"{hertz} Hz")
    peak = current_loops(resolve(job))[0].max_sensitivity
    assert abs(peak - 2) < 0.1 and bool(list(fragile_current_loop(resolve(job)))) == (peak > 2) == (hertz > 700)


def test_a_detent_wins_once_it_is_stiffer_than_the_integral():
    ki, kt = 13, reference_job().motor.parameters.torque_constant
    run = {"scenario__speed": 0, "scenario__load_torque": 0.1}
    jobs = [reference_job(**run, motor__cogging=[[24, stiffness / 24]]) for stiffness in sides(ki * kt)]
    assert [is_warned(job, sound_entry(), "slip into a detent") for job in jobs] == [False, True]


def test_hunting_is_warned_of_once_it_is_wider_than_the_window(monkeypatch):
    job = reference_job(**A_MOVE)
    found = [entry_with(job, monkeypatch, final_error=0.001, hunting=value) for value in sides(0.02)]
    assert [[each.code for each in lasting_unrest(resolve(job), entry)] for entry in found] == [[], ["hunts"]]
