"""Logs of real machines break the model. The answer must then be right, or say that it is not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import chirp, lfilter, max_len_seq

import pidtune
from benchmarks.logs import write_log
from benchmarks.step_logs import Bench, sampled
from pidtune.logs.identification.job_values import identified_values
from tests.rigs import KT, TABLES

INERTIA = 2e-3


@pytest.fixture
def fit(tmp_path):
    def fit(time, speed, torque, noise=0.002):
        rng = np.random.default_rng(0)
        speed, torque = (each + noise * np.ptp(each) * rng.standard_normal(len(time)) for each in (speed, torque))
        return pidtune.identify(write_log(tmp_path / "log.csv", [time, speed, torque / KT]), TABLES)

    return fit


def stribeck(speed):
    return np.tanh(speed / 0.3) * (0.25 + 0.2 * np.exp(-np.abs(speed) / 12))


@pytest.mark.parametrize("noise", [0, 0.002])
@pytest.mark.parametrize(("offset", "swing", "rate"), [(0, 25, 2), (0, 40, 3), (18, 15, 3)])
def test_friction_at_low_speed_is_no_lag(fit, offset, swing, rate, noise):
    time = np.arange(2400) * 0.005
    speed = offset + swing * np.sin(rate * time)
    found = fit(time, speed, INERTIA * swing * rate * np.cos(rate * time) + stribeck(speed), noise)
    assert found.speed_lag.low == 0 and "drive.speed_filter" not in identified_values(found, TABLES)
    assert found.inertia.low <= INERTIA <= found.inertia.high
    assert found.inertia.value == pytest.approx(INERTIA, rel=0.05)


def test_where_that_doubt_reaches_the_inertia_the_log_is_refused(fit):
    time = np.arange(2400) * 0.005
    speed = 25 + 15 * np.sin(6 * time)
    with pytest.raises(pidtune.InputError, match="to tell friction from a lag"):
        fit(time, speed, INERTIA * 90 * np.cos(6 * time) + stribeck(speed))


def pulses(top=np.inf, step=0.002, gives_way=0.0, friction=lambda speed: 0.1 * np.sign(speed)):
    """Simulate full current for a while, then braking and a rest. The log has the current's reference."""
    asked, speed, speeds = np.tile(np.repeat([0, 2, 2, 2, 0.1, -2, 0], 90), 4).astype(float), 0.0, []
    for k, torque in enumerate(asked):
        speeds.append(speed)
        if torque < 0 and speed < 10:
            asked[k] = torque = 0
        torque = min(torque, 0.1 + (top - speed) * (2 / (gives_way * top) if gives_way else INERTIA / step))
        speed = max(speed + step * (torque - friction(max(speed, 1e-9))) / INERTIA, 0)
    return step * np.arange(len(asked)), np.array(speeds), asked


@pytest.mark.parametrize("gives_way", [0, 0.1])
def test_the_voltage_limit_is_left_out_and_shown(fit, gives_way):
    found = fit(*pulses(top=150, gives_way=gives_way))
    assert found.inertia.value == pytest.approx(INERTIA, rel=0.02)
    assert len(found.left_out) == 4 and "voltage limit" in found.left_out[0].reason
    assert found.left_out[0].start < 0.35 and found.left_out[0].end > 0.71
    assert np.isnan(found.simulated[250]) and np.isfinite(found.simulated[120])
    assert any(note.startswith("Left out 0.3") for note in found.notes)


def test_a_real_lag_is_still_found_beside_such_friction(fit):
    time, speed, torque = pulses(top=1e4, friction=lambda speed: 0.3 * stribeck(speed))
    kept = np.exp(-0.002 / 0.02)
    found = fit(time, lfilter([1 - kept], [1, -kept], speed), torque)
    assert identified_values(found, TABLES)["drive.speed_filter"] == pytest.approx(0.02, rel=0.15)


def swings():
    time = np.arange(3000) * 0.001
    speed = np.where(time > 1, 60 * (1 - np.cos(4 * np.pi * time)), 0)
    return time, speed, np.where(time > 1, INERTIA * 240 * np.pi * np.sin(4 * np.pi * time) + 0.04, 0)


@pytest.mark.parametrize("stale", [0.3, -1.5])
def test_a_stale_current_at_rest(fit, stale):
    time, speed, torque = swings()
    found = fit(time, speed, np.where(time < 0.8, stale, torque))
    assert found.inertia.value == pytest.approx(INERTIA, rel=0.01)
    assert [(each.start, round(each.end, 1)) for each in found.left_out] == [(0, 1)]


def test_a_stale_current_while_the_motor_coasts(tmp_path):
    time, speed, torque = swings()
    torque += np.random.default_rng(0).normal(0, 0.01, len(time))
    coast = 0.001 * np.arange(1, 1001)
    time, speed = np.append(time[:2750], time[2749] + coast), np.append(speed[:2750], speed[2749] - 20 * coast)
    path = write_log(tmp_path / "log.csv", [time, speed, np.append(torque[:2750], np.full(1000, 0.8)) / KT])
    found = pidtune.identify(path, TABLES)
    assert found.inertia.value == pytest.approx(INERTIA, rel=0.01) and "stale" in found.left_out[-1].reason


def test_nothing_is_left_out_of_a_sound_log(fit):
    assert fit(*swings()).left_out == fit(*pulses(top=1e4)).left_out == ()


def test_parts_that_disagree_widen_the_interval_and_then_refuse(fit):
    time, speed, torque = swings()
    found = fit(time, speed, torque * np.where(time > 2, 1.2, 1))  # As if a payload were picked up.
    assert found.inertia.low < 1.01 * INERTIA and found.inertia.high > 1.19 * INERTIA
    assert "its first part" in found.notes[0]
    with pytest.raises(pidtune.InputError, match="parts of the log disagree"):
        fit(time, speed, torque * np.where(time > 2, 1.7, 1))


def test_a_misfit_is_warned_of(fit):
    time, speed, torque = swings()
    assert any("more than noise" in note for note in fit(time, speed, torque + 0.25 * np.sin(7 * time)).notes)


@pytest.mark.parametrize(
    "torque", [max_len_seq(12)[0] - 0.5, chirp(np.arange(4000) * 0.001, 2, 4, 150, phi=90)], ids=["prbs", "chirp"]
)
def test_a_current_that_looks_like_noise(fit, torque):
    speed = 80 + np.cumsum(torque + np.roll(torque, 1)) * 0.0005 / INERTIA
    found = fit(np.arange(len(torque)) * 0.001, speed, torque, noise=0.001)
    assert found.inertia.value == pytest.approx(INERTIA, rel=0.01) and found.resonance_hz is None
    assert found.response and not found.left_out


def test_too_few_samples_in_a_change_of_speed_is_the_reason_given(fit):
    time, speed, torque = pulses(top=60)
    with pytest.raises(pidtune.InputError, match=r"at 40 ms a sample, a change of speed takes only about \d"):
        fit(time[::20], speed[::20], torque[::20])


def there_and_back(time):
    """Simulate a slow start in each direction, and then quick changes of speed."""
    return np.interp(
        time, [0, 0.2, 1, 1.05, 1.5, 1.55, 2, 2.3, 3.1, 3.15, 3.6], [0, 0, 20, 60, 60, 0, 0, 0, -20, -70, -70]
    )


@pytest.mark.parametrize(("excess", "is_slow"), [(0.2, True), (0.08, True), (0.0, True), (0.2, False)])
def test_breakaway_friction_is_fitted_where_the_log_shows_it(fit, excess, is_slow):
    drive = Bench(INERTIA, KT, 20, 0.04 / KT, 0, period=2e-4, dry_friction=0.25, viscous_friction=1e-3)
    drive = replace(drive, breakaway_excess=excess, breakaway_speed=0.05)
    setpoint = there_and_back if is_slow else lambda time: 60.0 * round(np.sin(4 * time))
    run = sampled(drive.run(setpoint, 3.6), 2e-3, np.random.default_rng(0))
    found = fit(run["time"], run["speed"], KT * run["current"], noise=0.0005)
    assert found.inertia.value == pytest.approx(INERTIA, rel=0.02)
    if not (excess and is_slow):  # A torque that jumps past the breakaway gives only an upper bound.
        assert found.breakaway_friction is None
        return
    assert found.breakaway_friction.low < 0.25 + excess < found.breakaway_friction.high < 1.1 * (0.25 + excess)
    values = identified_values(found, TABLES)
    assert values["motor.breakaway_friction"] == pytest.approx(0.25 + excess, rel=0.03)
    assert values["motor.coulomb_friction"] == pytest.approx(0.25, rel=0.05)


def test_a_sensor_that_shows_no_low_speed_is_not_stiction(fit):
    drive = Bench(INERTIA, KT, 20, 0.04 / KT, 0, period=2e-4, dry_friction=0.25, viscous_friction=1e-3)
    run = sampled(drive.run(there_and_back, 3.6), 2e-3, np.random.default_rng(0))
    found = fit(run["time"], run["speed"] * (np.abs(run["speed"]) > 3), KT * run["current"], noise=0)
    assert found.breakaway_friction is None
    values = identified_values(found, TABLES | {"motor": TABLES["motor"] | {"breakaway_friction": 0.1}})
    assert values["motor.breakaway_friction"] is None  # It would be under the fitted Coulomb friction.
