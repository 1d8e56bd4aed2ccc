"""The current loop: tuned, given and shown, against python-control."""

import math

import control
import numpy as np
import pytest

import pidtune
from pidtune import Gains
from tests import oracles
from tests.analysis.test_elastic_loads import advice
from tests.jobs import catalogue_job, reference_job

CALM = Gains(0.1, 3)


def shown(job, gains=CALM):
    return pidtune.simulate(job, gains).to_dict()["current_loop"]


def at_rest(job, kp, ki, inductance=None):
    """Return the q axis's open loop at rest, with a forward Euler integral."""
    ts, motor = job.drive.sample_time, job.motor.parameters
    winding = control.tf(1, [inductance or motor.lq, motor.resistance]).sample(ts)
    return (kp + ki * control.tf(ts, [1, -1], ts)) * winding * control.tf(1, [1] + [0] * job.drive.delay, ts)


def peak_at_speed(job, hertz):
    """Return the peak of a round rotor with no decoupling, as one complex axis. Negative frequencies count too."""
    ts, motor, alpha = job.drive.sample_time, job.motor.parameters, 2 * math.pi * hertz
    impedance = motor.resistance + 1j * motor.pole_pairs * job.scenario.speed * motor.lq
    pole, z = np.exp(-impedance * ts / motor.lq), np.exp(1j * np.linspace(-math.pi, math.pi, 20000))
    loop = alpha * (motor.lq + motor.resistance * ts / (z - 1)) * (1 - pole) / impedance / (z - pole) / z
    return np.abs(1 / (1 + loop)).max()


def test_given_gains_and_their_step_and_margins():
    job = reference_job(drive__current_kp="20 V/A", drive__current_ki=15000, drive__current_integral="forward")
    (found,), loop = shown(job), at_rest(job, 20, 15000)
    omega = np.geomspace(100, 31000, 400)
    gain_margin, phase_margin, _, _ = control.margin(control.frd(loop(np.exp(1e-4j * omega)), omega))
    assert (found["kp_q"], found["ki_q"]) == pytest.approx((20, 15000))
    assert (found["gain_margin_db"], found["phase_margin_deg"]) == pytest.approx(
        (20 * math.log10(gain_margin), phase_margin), abs=0.1
    )
    step = control.step_response(control.feedback(loop), 1e-4 * np.arange(100)).outputs
    assert found["overshoot"] == pytest.approx(100 * (step.max() - 1), abs=0.05) and found["overshoot"] > 10


def test_the_tuned_loop_is_the_fastest_with_a_margin_at_the_top_speed():
    plain = {"drive__decoupling": False, "drive__current_integral": "forward", "drive__current_bandwidth": "tune"}
    found = []
    for speed in ("100 rpm", "8000 rpm"):
        job = catalogue_job("dji", scenario__speed=speed, **plain)
        found.append(hertz := job.drive.current_bandwidth / (2 * math.pi))
        assert peak_at_speed(job, hertz) < 1.6 * 1.002 < peak_at_speed(job, 1.05 * hertz)
    assert found[1] < found[0]


def test_the_tuned_loop_keeps_its_margin_over_the_tolerances():
    job = reference_job(drive__current_bandwidth="tune", drive__current_integral="forward")
    job = job.with_values({"tolerance.inductance": [0.5, 1], "scenario.speed": "10 rpm"})
    (found,) = shown(job)
    peak = oracles.sensitivity_peak(at_rest(job, found["kp_q"], found["ki_q"], job.motor.lq / 2))
    assert 1.5 < peak <= 1.6 and found["max_sensitivity"] == pytest.approx(peak, rel=2e-3)


def test_a_fragile_current_loop_is_warned_of():
    warning = pidtune.simulate(reference_job(drive__current_bandwidth="1000 Hz"), CALM).advice
    assert any(remark.level == "warning" and "current loop is fragile" in remark.text for remark in warning)
    exported = pidtune.export(pidtune.simulate(reference_job(drive__current_bandwidth="1000 Hz"), CALM), "c")
    assert any("current loop is fragile" in text for text in exported.warnings)
    assert "current loop" not in advice(pidtune.simulate(reference_job(), CALM))


def test_todays_gains_stand_beside_a_tuned_loop():
    job = reference_job(drive__current_bandwidth="tune", drive__current_kp=3, drive__current_ki=300)
    tuned, today = shown(job)
    assert (today["kp_q"], today["ki_q"]) == pytest.approx((3, 300)) and today["rise_time"] > 5 * tuned["rise_time"]
    assert "differs from the existing one" in advice(pidtune.simulate(job, CALM))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"drive__current_kp": 3}, "give both gains of the current PI"),
        ({"drive__current_kp": 3, "drive__current_ki": 300, "drive__current_bandwidth": "500 Hz"}, "remove one"),
        ({"drive__current_kp": 300, "drive__current_ki": 300}, "drive.current_kp.*unstable"),
        ({"drive__current_bandwidth": "tune", "drive__loop": "voltage"}, 'needs loop = "foc"'),
    ],
)
def test_bad_current_loops_are_refused(changes, words):
    with pytest.raises(pidtune.InputError, match=words):
        reference_job(**changes)


def test_a_ki_that_the_firmware_cannot_take_is_warned_of():
    job = catalogue_job("paper", drive__firmware="odrive", drive__current_kp=6.21, drive__current_ki=3000)
    assert "its Ki will be 966.4" in advice(pidtune.simulate(job, CALM))
