"""A job's measured response. Given an elastic machine's response, a rigid job must agree with the elastic job."""

import control
import numpy as np
import pytest

import pidtune
from pidtune import Gains, Job
from pidtune.job import resolve
from pidtune.job.files import save_tables
from pidtune.job.measured import as_points
from pidtune.output.job_values import python_script
from pidtune.simulation.problem import problem_of
from tests import rigs

INERTIAS = (1e-3, 2e-3)
RIGID = Job.from_dict(rigs.TABLES).with_values({"motor.inertia": 3e-3, "motor.friction": 1e-3})
HERTZ = np.geomspace(1, 1500, 700)
# The rig's fast current loop overshoots by just over a quarter.
SHORT = {"search.algorithms": ["de-eda"], "search.evaluations": 300, "limits.max_peak_current": 26}


def elastic(job, stiffness):
    values = {"motor.inertia": INERTIAS[0], "load.inertia": INERTIAS[1], "load.stiffness": stiffness}
    return job.with_values(values | {"tolerance.stiffness": [1, 1]})


def response(stiffness, hertz=HERTZ):
    return rigs.speed_per_amp(rigs.chain_of_masses(INERTIAS, [stiffness]), hertz)


def measured(job, stiffness, hertz=HERTZ, factor=1.0, **more):
    points = as_points(2 * np.pi * hertz, response(stiffness, hertz) * factor)
    return job.with_values({"measured.points": points, **more})


def metrics(job, gains):
    return pidtune.simulate(job, gains).entry().metrics


@pytest.mark.parametrize(
    ("drive", "stiffness"),
    [
        ({}, 300),
        ({}, 3000),
        ({"drive.speed_sample_time": "1 kHz", "drive.speed_filter": "2 ms"}, 1500),
        # The resonance is above the Nyquist frequency.
        ({"drive.speed_sample_time": "500 Hz", "drive.speed_filter": "0.3 ms"}, 3000),
        ({"drive.speed_sample_time": "1 kHz", "drive.estimates_at_speed_rate": True, "sensor.bits": 17}, 1500),
        ({"drive.loop": "voltage", "drive.current_bandwidth": None}, 1500),
        ({"controller.notch": {"frequency": 230, "width": 100, "depth": 20}}, 1500),
    ],
)
def test_the_margins_are_those_of_the_machine_that_was_measured(drive, stiffness):
    job = RIGID.with_values(drive)
    truth, checked = elastic(job, stiffness), measured(job, stiffness)
    outcomes = set()
    for kp in np.geomspace(0.02, 6, 8):
        gains = Gains(kp, 10 * kp, 0)
        loop = pidtune.open_loop(truth, gains)
        is_stable = bool(abs(control.feedback(loop).poles()).max() < 1)
        case, candidate = problem_of(resolve(checked)).cases[0], resolve(checked).candidate(gains)
        (stays_stable,), (peak,) = case.measured_loop.check(candidate)
        assert bool(stays_stable and case.loop.check(candidate)["stable"][0]) == is_stable
        if is_stable:
            z = np.exp(1j * np.geomspace(2 * np.pi * loop.dt, np.pi, 4000))
            assert 1 / peak == pytest.approx(abs(1 + loop(z)).min(), abs=0.01)
        outcomes.add(is_stable)
    assert True in outcomes


def test_a_sharp_resonance_between_two_points_is_not_missed():
    gains, few = Gains(1.5, 5, 0), np.geomspace(5, 1000, 40)
    truth = metrics(elastic(RIGID, 5000), gains)
    entry = pidtune.simulate(measured(RIGID, 5000, few), gains).entry()
    assert metrics(RIGID, gains)["max_sensitivity"] < 1.4 and not truth["stable"]
    assert entry.verdict == "unstable"


def test_what_the_measurement_includes_is_not_counted_twice():
    job, gains = RIGID.with_values({"drive.speed_filter": "1 ms"}), Gains(0.3, 8, 0)
    expected = metrics(elastic(job, 300), gains)["max_sensitivity"]
    s = 2j * np.pi * HERTZ
    filtered = np.exp(s * 1e-4) / (1 + s * 1e-3)  # The sampled filter is half a sample ahead of a continuous one.
    both = measured(job, 300, factor=filtered, **{"measured.includes": ["estimator"]})
    assert metrics(both, gains)["measured_sensitivity"] == pytest.approx(expected, rel=0.01)
    twice = measured(job, 300, factor=filtered)
    assert metrics(twice, gains)["measured_sensitivity"] > 1.2 * expected


def test_a_slower_current_loop_than_the_jobs_shows():
    gains, s = Gains(1.5, 50, 0), 2j * np.pi * HERTZ
    slow = {"drive.current_bandwidth": "80 Hz"}
    factor = np.exp(-s * 2.5e-4) / (1 + s * (1 / (2 * np.pi * 80) - 2.5e-4))
    rigid = rigs.speed_per_amp(rigs.chain_of_masses([3e-3]), HERTZ) * factor
    job = RIGID.with_values({"measured.points": as_points(s.imag, rigid), "measured.includes": "current-loop"})
    expected = metrics(RIGID.with_values(slow), gains)["max_sensitivity"]
    found = metrics(job, gains)
    assert found["measured_sensitivity"] == pytest.approx(expected, rel=0.03)
    assert found["max_sensitivity"] < 0.85 * expected


def test_tuning_minds_a_mode_that_the_model_lacks():
    job, truth = RIGID.with_values(SHORT), elastic(RIGID, 5000)
    blind = pidtune.tune(job).entry().gains
    assert not metrics(truth, blind)["stable"]
    told = pidtune.simulate(measured(job, 5000), blind)
    assert "unstable on the measured response, though not on the model" in told.advice[0].text
    gains = pidtune.tune(measured(job, 5000)).entry().gains
    assert metrics(truth, gains)["max_sensitivity"] < 1.63


@pytest.mark.parametrize(
    ("hertz", "factor", "words"),
    [(HERTZ[HERTZ < 15], 1, "still act strongly above"), (HERTZ[HERTZ < 100], 9.5, "times the model's gain")],
)
def test_a_response_that_cannot_vouch_for_the_gains_is_warned_of(hertz, factor, words):
    advice = pidtune.simulate(measured(RIGID, 5000, hertz, factor), Gains(0.5, 5, 0)).advice
    assert any(words in remark.text and remark.level == "warning" for remark in advice)


@pytest.fixture
def job_file(tmp_path):
    (tmp_path / "axis").mkdir()
    rigs.write_response(tmp_path / "axis/r.csv", HERTZ[::5], response(300, HERTZ[::5]))
    save_tables(RIGID.to_dict(defaults=False), tmp_path / "axis/job.toml")
    with (tmp_path / "axis/job.toml").open("a") as file:
        file.write('[measured]\nfile = "r.csv"\n')
    return tmp_path / "axis/job.toml"


def test_the_file_is_found_from_the_job_wherever_that_is_saved(job_file, tmp_path):
    job = pidtune.load_job(job_file)
    assert np.allclose(job.measured.points, measured(RIGID, 300, HERTZ[::5]).measured.points, atol=0.011)
    pidtune.save_job(job, tmp_path / "copy.toml")
    assert (
        'file = "axis/r.csv"' in (tmp_path / "copy.toml").read_text()
        and pidtune.load_job(tmp_path / "copy.toml") == job
    )
    rigs.write_response(job_file.with_name("r.csv"), HERTZ[::7], response(400, HERTZ[::7]))
    assert len(pidtune.load_job(job_file).measured.points) == 100
    (tmp_path / "axis/table.csv").write_text("name,measured.file\na,r.csv\n")
    (row,) = pidtune.tune_many(tmp_path / "axis/table.csv", base=RIGID.with_values(SHORT), workers=1).rows
    assert 1 < row.figures["measured_sensitivity"] <= 1.6


def test_the_result_stands_alone(job_file, tmp_path):
    result = pidtune.simulate(pidtune.load_job(job_file), Gains(0.2, 5, 0))
    pidtune.save_report(result, tmp_path / "out")
    job_file.with_name("r.csv").unlink()
    loaded = pidtune.load_result(tmp_path / "out/result.json")
    assert loaded == result and str(tmp_path) not in (tmp_path / "out/result.json").read_text()
    assert pidtune.simulate(loaded.job.with_values({"name": "again"}), Gains(0.2, 5, 0)).results == result.results
    assert "r.csv" not in python_script(loaded.job)
    with pytest.raises(pidtune.InputError, match=r"measured.file: .*r.csv: cannot be read"):
        pidtune.load_job(job_file)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"measured.points": [[1, 2, 3]]}, "from 8 to 1000 points"),
        ({"measured.points": [[n, "x", 0] for n in range(9)]}, "list of .Hz, dB, degrees"),
        ({"measured.points": [[n, 0, 0] for n in range(9)]}, "out of range for any real drive"),
        ({"measured.includes": ["estimator"]}, "missing: includes needs it"),
        ({"measured.file": __file__}, "measured.file: "),
    ],
)
def test_a_bad_section(values, words):
    with pytest.raises(pidtune.InputError, match=words):
        RIGID.with_values(values)
