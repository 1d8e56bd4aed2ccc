"""Fitting the mechanics, on logs from a simulation that shares no code with the product."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import pidtune
from benchmarks.logs import simulated_log, write_log
from pidtune.job import resolve
from pidtune.job.template import catalogue_tables
from pidtune.logs.identification.job_values import identified_values
from plant_models import catalogue
from tests.jobs import EXAMPLES, REFERENCE, call_cli, catalogue_job

JOB = catalogue_job("odrive")
MOTOR = replace(JOB.motor.parameters, coulomb_friction=0.05)
SPEED = JOB.scenario.speed


def log(seed=0, **options):
    return simulated_log(MOTOR, 60, SPEED, np.random.default_rng(seed), **options)


@pytest.fixture
def fit(tmp_path):
    def fit(signals, header="time (s),speed (rad/s),iq (A)", job=JOB, **options):
        return pidtune.identify(write_log(tmp_path / "log.csv", signals, header), job, **options)

    return fit


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("entry", catalogue(), ids=lambda entry: entry.key)
def test_every_catalogue_motor_from_any_start(fit, entry, closed):
    motor, tables = entry.parameters, catalogue_tables(entry)
    speed = pidtune.Job.from_dict(tables).scenario.speed
    columns = simulated_log(motor, entry.max_current, speed, np.random.default_rng(1), closed=closed)
    for start in (motor.inertia / 5, motor.inertia * 5, None):
        found = fit(columns, job=tables | {"motor": tables["motor"] | {"inertia": start}})
        assert found.inertia.value == pytest.approx(motor.inertia, rel=0.03)


def test_the_intervals_cover_the_truth_about_95_times_in_100(fit):
    covered = []
    for seed in range(120):
        columns = log(seed, closed=seed % 2 == 1, both_ways=seed % 3 > 0)
        found = fit(columns)
        estimates = (found.inertia, found.friction, found.coulomb_friction, found.speed_lag)
        truths = (MOTOR.inertia, MOTOR.friction, MOTOR.coulomb_friction, 3 * columns[0, 1])
        covered.append([each.low <= truth <= each.high for each, truth in zip(estimates, truths, strict=True)])
    shares = np.mean(covered, axis=0)
    assert (shares >= 0.9).all() and shares[:3].mean() < 0.99  # The lag's interval is half a sample wider.


def test_a_lag_that_is_not_first_order_does_not_bias_the_inertia(fit):
    found = []
    for seed in range(8):
        time, speed, current = log(seed)
        found.append(fit([time, lfilter(np.ones(9) / 9, 1, speed), current]))  # This lags by four samples more.
    assert np.mean([each.inertia.value for each in found]) == pytest.approx(MOTOR.inertia, rel=0.01)
    assert np.mean([each.speed_lag.value for each in found]) == pytest.approx(7 * time[1], rel=0.1)


@pytest.mark.parametrize(
    ("header", "scales", "options"),
    [
        ("Time [ms],Velocity [rpm],Iq_measured [mA]", (1e3, 30 / np.pi, 1e3), {}),
        ("t_us,erpm,q_axis_current", (1e6, 7 * 30 / np.pi, 1), {"column_units": {"current": "A"}}),
        (
            "Time (µs),axis0.encoder.vel_estimate (turn/s),Torque (mNm)",
            (1e6, 0.5 / np.pi, 1e3 * MOTOR.torque_constant),
            {},
        ),
        ("Logger 2.1\nspeed: 2000\n\nmillis,speed_rad_s,current (Arms)", (1e3, 1, 0.5**0.5), {}),
        ("time,speed,iq\ns,rpm,A", (1, 30 / np.pi, 1), {}),
        (
            "a,b,c",
            (1, 1, -1),
            {
                "columns": {"time": "a", "speed": "B", "current": "c"},
                "column_units": {"speed": "rad/s", "current": "A"},
                "flip_sign": True,
            },
        ),
        (
            "t_ms,speed (rad/s),iq_mA",
            (1e3, 1, 1e3),
            {"columns": {"time": "t_ms", "speed": "speed (rad/s)", "current": "iq_mA"}},
        ),
        (
            "a [ms],b (rad/s),c (mA)",
            (1e3, 1, 1e3),
            {"columns": {"time": "a [ms]", "speed": "b (rad/s)", "current": "c"}},
        ),
        (
            "",
            (1, 1, 1),
            {
                "columns": {"time": "1", "speed": "2", "current": "3"},
                "column_units": {"speed": "rad/s", "current": "A"},
            },
        ),
    ],
)
def test_headers_as_tools_write_them(fit, header, scales, options):
    expected = fit(log()).inertia.value
    assert fit(log() * np.array(scales)[:, None], header, **options).inertia.value == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n\r\n"),
        lambda text: text.replace(" ", "").replace(",", "   "),
        lambda text: "".join(line * 2 for line in text.splitlines(keepends=True)),
        lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]),
        lambda text: text + "ERROR: buffer full\n9.1,3",
    ],
)
def test_files_as_tools_write_them(fit, tmp_path, spoil):
    expected, path = fit(log()).inertia.value, tmp_path / "log.csv"
    path.write_bytes(spoil(path.read_text()).encode("utf-16"))
    assert pidtune.identify(path, JOB).inertia.value == pytest.approx(expected, rel=1e-6)


def test_uneven_stamps_gaps_and_a_clock_that_is_reset(fit):
    columns, kept = log(), np.random.default_rng(0).random(1200) > 0.3
    kept[390:450] = False  # A whole change of speed is lost.
    columns[0, 900:] -= columns[0, 900]
    assert fit(columns[:, kept]).inertia.value == pytest.approx(MOTOR.inertia, rel=0.015)


def test_a_long_log(fit):
    found = fit(log(samples=40_000, closed=True))
    assert found.inertia.low <= MOTOR.inertia <= found.inertia.high < 1.005 * MOTOR.inertia


def held_current():
    time, rng = np.linspace(0, 0.3, 1000), np.random.default_rng(0)
    speed = (10 * MOTOR.torque_constant - 0.05) / 0.001 * -np.expm1(-time * 0.001 / MOTOR.inertia)
    return [time, speed + rng.normal(0, 2, 1000), 10 + rng.normal(0, 0.2, 1000)]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (lambda: log(closed=True)[:, 110:200], "speed is constant.*Record the motor speeding up"),
        (lambda: log()[:, :30], "too few samples: 30"),
        (lambda: [*log()[:2], np.roll(log()[2], 333)], "explains .* of the speed"),
        (lambda: log(closed=True, both_ways=False, load=0.5), "explains .* of the speed.*load"),
        (lambda: log() * [[1], [1], [0]], "current is zero"),
        (held_current, "inertia cannot be told from friction"),
    ],
)
def test_a_log_that_cannot_support_a_number_is_refused(fit, columns, words):
    with pytest.raises(pidtune.InputError, match=words):
        fit(columns())


@pytest.mark.parametrize(
    ("header", "scales", "words"),
    [
        ("time,speed,iq", (1, 1, 1), '"speed" has no unit.*--speed-unit'),
        ("time,speed (Hz),iq", (1, 1, 1), "electrical or mechanical"),
        ("time,rpm,iq", (1e6, 1, 1), "too long to be seconds.*--time-unit"),
        ("time,rpm,iq", (1, 1, 1), '"iq" has no unit.*--current-unit'),
        ("time,speed_setpoint (rpm),iq", (1, 1, 1), "no column is named as the speed.*--speed"),
        ("time,axis0.iq,axis1.iq", (1, 1, 1), "--speed"),
    ],
)
def test_what_is_not_said_is_asked(fit, header, scales, words):
    with pytest.raises(pidtune.InputError, match=words):
        fit(log() * np.array(scales)[:, None], header)


def test_frictions_that_cannot_be_told_apart_still_give_the_inertia(fit):
    time, rng = np.arange(3000) * 5e-4, np.random.default_rng(0)
    ripple = np.sign(np.cos(2 * np.pi * 50 * time + 0.01))
    speed = 300 + np.cumsum(ripple) * 5e-4 * 4 * MOTOR.torque_constant / MOTOR.inertia
    # Over a swing of 12 rad/s the viscous torque changes by only 0.001 Nm, far under the current's noise.
    current = 4 * ripple + (0.01 + 0.0001 * speed) / MOTOR.torque_constant
    found = fit([time, speed + rng.normal(0, 0.5, 3000), current + rng.normal(0, 0.3, 3000)])
    assert found.inertia.value == pytest.approx(MOTOR.inertia, rel=0.03)
    assert found.friction is found.coulomb_friction is None and "cannot be told apart" in found.notes[0]
    assert set(identified_values(found, JOB.to_dict())) == {"motor.load_inertia"}


def test_a_lag_below_the_jobs_is_not_written(fit):
    assert "drive.speed_filter" not in identified_values(fit(log(lag_samples=0.01)), JOB.to_dict())


def test_from_the_example_log_to_exported_gains(tmp_path):
    job, new_job = tmp_path / "job.toml", tmp_path / "new.toml"
    job.write_text(REFERENCE.read_text("utf-8").replace('inertia = "3.3 kg cm^2"\n', ""), "utf-8")
    shutil.copy(EXAMPLES / "simulated-log.csv", tmp_path / "log.csv")
    done = call_cli("identify", "log.csv", "--job", job, "--out", new_job, "--json", "--plot", "fit.png", cwd=tmp_path)
    found = json.loads(done.stdout)
    for name, truth in {"inertia": 0.0015, "friction": 0.002, "coulomb_friction": 0.12, "speed_lag": 0.0042}.items():
        assert found["intervals"][name][0] < truth < found["intervals"][name][1]
    assert "# both axes" in new_job.read_text("utf-8") and (tmp_path / "fit.png").exists()
    loaded = pidtune.load_job(new_job)
    assert (loaded.motor.inertia, loaded.drive.speed_filter) == pytest.approx(
        (found["inertia"], found["speed_lag"]), rel=0.005
    )
    assert "PIDTUNE_KP" in pidtune.export(pidtune.tune(loaded.with_values({"scenario.duration": 1})), "c").text
    assert call_cli("identify", "log.csv", "--job", job, "--out", job, cwd=tmp_path).returncode == 2


@pytest.mark.parametrize(
    "header",
    [
        "time (s),elec.speed (rad/s),iq (A)",
        "time (s),ref.speed (rad/s),iq (A)",
        "time (s),speed (rad/s),battery/current (A)",
    ],
)
def test_another_signal_of_the_same_name_is_not_taken(fit, header):
    with pytest.raises(pidtune.InputError, match="no column is named as"):
        fit(log(), header)


def test_a_unit_with_a_slash_after_a_name(fit):
    assert fit(log(), "time s,omega_rad/s,iq A").inertia.value == pytest.approx(MOTOR.inertia, rel=0.03)


def test_a_clipped_current_is_warned_of(fit):
    columns = log(closed=True)
    assert not any("out of range" in note for note in fit(columns).notes)
    columns[2] = np.clip(columns[2], -18, 18)
    rotor, clipped = fit(columns).notes[:2]
    assert "rotor alone has more inertia" in rotor and "out of range" in clipped


@pytest.mark.parametrize("signs", [(1, 1, -1), (1, -1, 1)])
@pytest.mark.parametrize("closed", [False, True])
def test_a_reversed_sign_is_found_and_told(fit, signs, closed):
    found, expected = fit(log(closed=closed) * np.array(signs)[:, None]), fit(log(closed=closed))
    assert found.inertia.value == pytest.approx(expected.inertia.value, rel=1e-4)
    assert "sign was reversed" in found.notes[0] and not expected.notes


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ({"motor.inertia": 2e-5}, {"motor.load_inertia": 8e-5}),
        ({"motor.inertia": 2e-5, "motor.load_inertia": "300 %"}, {"motor.load_inertia": 8e-5}),
        ({"motor.inertia": 2e-5, "load.inertia": 1e-3, "load.gear_ratio": 10}, {"load.inertia": 8e-3}),
        ({"motor.inertia": 2e-5, "motor.load_inertia": 1e-3, "load.inertia": 3e-5}, {"motor.load_inertia": 5e-5}),
        ({"motor.inertia": 3e-4}, {"motor.inertia": 1e-4}),
    ],
)
def test_a_known_rotor_keeps_its_inertia(fit, given, written):
    job = JOB.with_values(given)
    values = identified_values(fit(log(), job=job), job.to_dict(defaults=False))
    assert {path: values[path] for path in written} == pytest.approx(written, rel=0.03)
    assert resolve(job.with_values(values)).machine.inertia == pytest.approx(MOTOR.inertia, rel=0.02)
    assert ("motor.inertia" in values) == ("motor.inertia" in written)


def test_the_warnings_of_a_heavy_load_survive_a_fit(fit):
    job = JOB.with_values({"motor.inertia": MOTOR.inertia / 6, "search.algorithms": ["de"]})
    fitted = job.with_values(identified_values(fit(log(), job=job), job.to_dict(defaults=False)))
    assert {"load-may-resonate", "bare-rotor-unstable"} <= {remark.code for remark in pidtune.tune(fitted).advice}
