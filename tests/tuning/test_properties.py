"""Seeded random jobs, from gimbals to traction machines."""

import json

import numpy as np
import pytest

import pidtune
from pidtune.files import json_text
from pidtune.tuning.result import result_from_dict


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def plausible_tables(rng):
    volts, amps, pole_pairs = log_uniform(rng, 7, 700), log_uniform(rng, 0.3, 400), int(rng.integers(1, 22))
    top_speed = log_uniform(rng, 30, min(3000, 6000 / pole_pairs))
    flux = volts / 3**0.5 / top_speed / pole_pairs
    resistance = log_uniform(rng, 0.01, 0.9) * volts / 3**0.5 / amps
    ld = min(resistance * log_uniform(rng, 2e-5, 3e-2), 2 * flux / amps)
    torque = 1.5 * pole_pairs * flux * amps
    motor = {"resistance": resistance, "ld": ld, "lq": ld * rng.choice([1, 1.5, 2.5]), "flux": flux}
    motor |= {"pole_pairs": pole_pairs, "inertia": torque / top_speed * log_uniform(rng, 3e-3, 0.1)}
    motor["friction"] = torque / top_speed * rng.choice([0, 0.01, 0.2])
    return {"motor": motor, "drive": {"dc_voltage": volts, "max_current": amps}}


def random_options(rng):
    choices = {
        "drive.loop": ["foc", "voltage"],
        "drive.delay": [0, 1, 2],
        "drive.speed_filter": [0, 2e-3, "tune"],
        "drive.speed_sample_time": [1e-4, 5e-4],
        "drive.firmware": ["odrive", "vesc", "moteus", "simplefoc", "st-mcsdk", "cmsis"],
        "controller.form": ["position", "velocity"],
        "controller.derivative_on": ["error"],
        "controller.setpoint_weight": [0.5, "tune"],
        "sensor.counts_per_rev": [64, 4096],
        "sensor.hall": [True],
        "scenario.ramp": ["10 ms"],
        "scenario.load_torque": [0],
        "scenario.load_time": [0],
        "tolerance.inertia": [[0.5, 2]],
        "cost.kind": ["paper"],
        "limits.max_overshoot": ["0 %"],
    }
    return {path: values[rng.integers(len(values))] for path, values in choices.items() if rng.random() < 0.25}


QUICK = {"search.evaluations": 60, "search.population": 10}


@pytest.mark.parametrize("seed", range(25))
def test_any_real_motor_tunes_with_the_defaults(seed):
    job = pidtune.Job.from_dict(plausible_tables(np.random.default_rng(seed)))
    assert pidtune.tune(job.with_values({"search.algorithms": ["de-eda"]})).best


@pytest.mark.parametrize("seed", range(60))
def test_finite_figures_or_a_named_refusal_and_a_round_trip(seed, tmp_path):
    rng = np.random.default_rng([1, seed])
    tables = plausible_tables(rng)
    if seed % 2:  # Wildly wrong, as after a slip in a unit.
        tables["motor"][rng.choice(["resistance", "ld", "lq", "flux", "inertia"])] *= 10.0 ** rng.integers(-7, 4)
        tables["scenario"] = {"duration": 0.1}
    try:
        job = pidtune.Job.from_dict(tables).with_values(random_options(rng) | QUICK)
        result = pidtune.tune(job)
    except pidtune.InputError as error:
        assert all(key in str(error) for key in error.problems)
        assert error.problems
        return
    assert all(entry.cost is not None for entry in result.results)
    assert result_from_dict(json.loads(json_text(result.to_dict()))) == result
    assert pidtune.Job.from_dict(job.to_dict()) == job
    pidtune.save_job(job, tmp_path / "job.toml")
    assert pidtune.load_job(tmp_path / "job.toml") == job


@pytest.mark.parametrize("seed", range(10))
def test_a_negative_speed_mirrors_a_positive_one(seed):
    job = pidtune.Job.from_dict(plausible_tables(np.random.default_rng([2, seed]))).with_values(QUICK)
    mirrored = job.with_values({"scenario.speed": f"{-job.scenario.speed!r} rad/s"})
    result = pidtune.tune(job)
    assert pidtune.tune(mirrored).results == result.results
    forward, backward = (pidtune.trace(each, result.results[0].gains) for each in (job, mirrored))
    assert np.array_equal(
        [backward.speed, backward.command, -backward.current_d],
        [-forward.speed, -forward.command, -forward.current_d],
    )
