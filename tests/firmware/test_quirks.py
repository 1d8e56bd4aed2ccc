"""Firmware-specific behaviour, against step-by-step restatements of each firmware's rule."""

import json
import math
import re

import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.job import resolve
from tests import firmware_laws, oracles
from tests import saved_files as files
from tests.exports import read_back
from tests.jobs import FLAWLESS, catalogue_job
from tests.saved_files import GIVEN, saved

CRAWL = catalogue_job(
    "gimbal", drive__firmware="simplefoc", drive__loop="voltage", sensor__bits=14, scenario__speed="2 rad/s"
)
ST_MOVE = {"drive__firmware": "st-mcsdk", "board__shunt": 0.01, "board__amplifier_gain": 5, "sensor__bits": 17}


def codes(result):
    return [each.code for each in result.advice]


def imported(folder, text, **values):
    return pidtune.import_job(saved(folder, {"saved.txt": text}), values=GIVEN | values)


def test_simplefoc_2_4_keeps_its_last_speed_while_the_count_stands_still():
    job = catalogue_job(
        "gimbal", drive__firmware="simplefoc", drive__loop="voltage", sensor__bits=10, **FLAWLESS
    ).with_values({"scenario.speed": "4 rad/s", "scenario.duration": 0.25, "drive.sample_time": "4 kHz"})
    job = job.with_values({"drive.angle_advance": True})
    gains, period = Gains(0.1, 3), job.drive.sample_time
    values = {"PID_velocity.P": 0.1, "PID_velocity.I": 3, "PID_velocity.D": 0, "LPF_velocity.Tf": 0.005}
    pid, lowpass = firmware_laws.simplefoc(
        {f"motor.{k}": f"{v}" for k, v in (values | {"current_limit": 12}).items()}, period
    )
    speed = waited = 0.0

    def estimator(change_over_period):
        nonlocal speed, waited
        waited += period
        if change_over_period:
            speed, waited = change_over_period * period / waited, 0.0
        return lowpass(speed)

    theirs = oracles.simulate(job, gains, pid, estimator)[0]
    assert np.abs(pidtune.trace(job, gains).speed - theirs).max() < 0.04
    assert (
        np.abs(pidtune.trace(job.with_values({"drive.firmware_version": "2.3.5"}), gains).speed - theirs).max() > 0.12
    )


def test_a_noisy_crawl_on_simplefoc_2_4_is_too_slow_and_says_why():
    older = CRAWL.with_values({"drive.firmware_version": "2.3.5"})
    gains = pidtune.tune(older).entry().gains
    result, run = pidtune.simulate(CRAWL, gains), pidtune.trace(CRAWL.with_values({"scenario.duration": 4}), gains)
    slow = 100 * (1 - run.speed[25_000:].mean() / 2)
    (bias,) = (each for each in result.advice if each.code == "estimate-is-biased")
    assert slow > 10 and bias.values["error"] == pytest.approx(slow, rel=0.1) and bias.topic == "risk"
    assert not result.entry().feasible and not any("Raise Ki" in each.text for each in result.advice)


def test_a_position_hunts_on_simplefoc_2_4_and_not_on_2_3():
    job = catalogue_job("mj5208", drive__firmware="simplefoc", sensor__bits=14, position__move="90 deg")
    older = pidtune.tune(job.with_values({"drive.firmware_version": "2.3.5"})).entry()
    result = pidtune.simulate(job, older.gains)
    assert older.verdict == "safe" and math.degrees(older.metrics["hunting"]) < 0.05
    assert math.degrees(result.entry().metrics["hunting"]) > 0.5 and result.entry().verdict == "uneven"
    assert "SimpleFOC 2.4's speed estimate" in next(each.text for each in result.advice if each.code == "hunts")


def test_vesc_lets_go_under_its_least_erpm():
    job, gains = catalogue_job("gimbal", drive__firmware="vesc"), Gains(0.0024, 0.005)
    run, lowered = pidtune.trace(job, gains), job.with_values({"saved.settings": ["s_pid_min_erpm = 0"]})
    assert run.time[np.flatnonzero(run.command)[0]] == pytest.approx(900 / 25_000, abs=1.1e-3)
    assert np.flatnonzero(pidtune.trace(lowered, gains).command)[0] == 0
    assert pidtune.verify(pidtune.simulate(job.with_values({"scenario.duration": 0.3}), gains)).peak_gap < 0.3
    assert "off below 81.82 rpm" in pidtune.headline(pidtune.simulate(job, gains))[1]


def summed_by_st(distance, duration, period=1e-3):
    """Return ST's set point at each sample, summed in single precision."""
    one = np.float32
    tick = one(period)
    duration = one(int(one(duration) / (9 * tick))) * (9 * tick)
    part = duration / one(9)
    jerk = one(distance) / (12 * part * part * part)
    clock = acceleration = speed = angle = one(0)
    angles = []
    while clock < duration:
        stage = sum(clock >= one(end) * part for end in (1, 2, 3, 6, 7, 8))
        if stage == 3:
            acceleration, speed = one(0), 2 * jerk * part * part
        acceleration += one((1, 0, -1, 0, -1, 0, 1)[stage]) * jerk * tick
        speed += acceleration * tick
        angle += speed * tick
        clock += tick
        angles.append(float(angle))
    return angles


@pytest.mark.parametrize("move", ["90 deg", "3 rev", "50 rev"])
def test_sts_profile_ends_where_its_sum_does_with_the_duration_that_is_exported(move):
    job = catalogue_job("teknic", **ST_MOVE, position__move=move)
    result = pidtune.simulate(job, gains := Gains(0.05, 1, position_kp=40))
    duration = float(re.search(r"Motor1 ([\d.]+) s", " ".join(pidtune.export(result, "st-mcsdk").warnings))[1])
    theirs, ours = summed_by_st(job.position.move, duration), pidtune.trace(job, gains)
    assert len(theirs) == pytest.approx(1000 * resolve(job).move.duration, abs=1.5)
    jump = ours.position_setpoint[ours.time < resolve(job).move.duration - 1e-6][-1] - job.position.move
    assert jump == pytest.approx(theirs[-1] - job.position.move, rel=0.05, abs=2e-4)
    assert ("profile-jumps" in codes(result)) == (abs(jump) > job.position.window)


@pytest.mark.parametrize(("amps", "asked"), [(60, None), (61, 69), (120, 128)])
def test_odrives_measuring_range_is_raised_where_it_would_cap_the_current(amps, asked):
    result = pidtune.simulate(catalogue_job("odrive", drive__firmware="odrive", drive__max_current=amps), Gains(0.3, 9))
    exported = pidtune.export(result, "odrive")
    assert json.loads(exported.text)["axis0"]["motor"]["config"].get("requested_current_range") == asked
    assert any("requested_current_range" in each for each in exported.warnings) == bool(asked)
    assert "requested_current_range" not in pidtune.export(result, "odrive", firmware_version="0.6").text


def test_halls_in_position_are_said_to_chatter_by_about_one_edges_kick():
    job = catalogue_job("hub", drive__firmware="odrive", sensor__hall=True, position__move="10 rev")
    result = pidtune.simulate(job.with_values({"scenario.duration": 6}), Gains(0.4, 0.8, position_kp=7))
    estimate, period, command = firmware_laws.TrackingLoop(125e-6, 200, 1e4), 125e-6, []
    for sample in range(800):
        command.append(0.4 * (estimate(math.tau / 90 / period * (sample == 0)) + 7 * estimate.tracked))
    (told,) = (each for each in result.advice if each.code == "no-edges-at-rest")
    assert "chatters" in told.text and told.values["kick"] == pytest.approx(max(command), rel=0.35)


def test_a_wrapped_error_on_vesc_is_laid_to_the_angles_division():
    job = catalogue_job("hub", drive__firmware="vesc", sensor__hall=True, position__move="5 rev")
    result = pidtune.simulate(job, Gains(0.3, 0.5, position_kp=3))
    cures = [each.text for each in result.advice if each.code == "limit-violated" and "eflection" in each.text]
    assert cures and "board.angle_division" in cures[0] and "relax" not in cures[0]


def test_vescs_ab_encoder_is_an_encoder(tmp_path):
    job = imported(tmp_path, files.vesc(foc_sensor_mode=9, si_motor_poles=20)).job()
    assert (job.sensor.counts_per_rev, job.sensor.sensorless, job.motor.pole_pairs) == (4096, None, 7)


@pytest.mark.parametrize(
    "changes",
    [
        *({name: 0} for name in ("foc_f_zv", "l_current_max_scale", "foc_pll_ki", "foc_pll_kp", "l_max_duty")),
        *({"sp_pid_loop_rate": 12}, {"foc_sensor_mode": 14}),
    ],
)
def test_a_vesc_value_that_is_dropped_is_a_doubt(changes, tmp_path):
    ((name, value),) = changes.items()
    assert any(doubt.startswith(f"{name} is {value}, ") for doubt in imported(tmp_path, files.vesc(**changes)).doubts)


def test_an_old_moteus_dump_implies_its_inductance(tmp_path):
    old = {"motor__inductance_d_H": None, "motor__inductance_q_H": None, "servo__pid_dq_hz": None}
    found = imported(tmp_path, files.moteus(**old, servo__pid_dq__kp=0.4, servo__pid_dq__ki=1000))
    assert not found.needed and found.job().motor.lq == pytest.approx(0.2 * 0.4 / 1000)
    assert found.job().drive.current_bandwidth == pytest.approx(1000 / 0.2)
    measured = found.job().with_values({"motor.inductance": 8.1e-5})
    exported = pidtune.export(pidtune.simulate(measured, Gains(0.05, 1)), "moteus")
    assert read_back("moteus", exported.text)["servo.pid_dq.kp"] == 0.4
    uncalibrated = imported(tmp_path, files.moteus(**old, servo__pid_dq__kp=0.005, servo__pid_dq__ki=30))
    assert "motor.inductance" in uncalibrated.needed


def test_moteus_caps_the_filter_of_a_polled_sensor(tmp_path):
    polled = {"motor_position__sources__1__type": 7, "motor_position__sources__1__aux_number": 2}
    found = imported(tmp_path, files.moteus(**polled, aux2__i2c__devices__0__poll_rate_us=2500))
    least = 2 * 2.48 / (math.tau * 100)  # 400 Hz over four.
    assert found.job().drive.speed_filter == pytest.approx(least)
    tuned = pidtune.tune(found.job().with_values({"drive.speed_filter": "tune"}))
    assert tuned.entry().gains.speed_filter >= 0.999 * least
    assert not any("polled" in each for each in pidtune.export(tuned, "moteus").warnings)


@pytest.mark.parametrize(("bits", "is_told"), [(14, False), (12, True)])
def test_moteus_warns_of_polling_where_the_sensor_may_be_another_than_its_own(bits, is_told):
    result = pidtune.simulate(catalogue_job("mj5208", drive__firmware="moteus", sensor__bits=bits), Gains(0.2, 4))
    assert any("must be polled at" in each for each in pidtune.export(result, "moteus").warnings) == is_told
