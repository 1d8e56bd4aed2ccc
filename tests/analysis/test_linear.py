"""Stability and margins against python-control."""

import control
import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.firmware import FIRMWARES
from pidtune.gains import candidates_from
from pidtune.job import resolve
from pidtune.search.baselines import symmetric_optimum
from pidtune.simulation.problem import problem_of
from plant_models import MotorParameters, catalogue, dq_derivatives, find_motor, state_space
from plant_models.linear import SteadyState, jacobian, linearise
from tests import oracles, resonances
from tests.jobs import GOOD_GAINS, catalogue_job, reference_job

JOBS = {
    "reference": reference_job,
    "slow speed loop": lambda: reference_job(drive__speed_sample_time=1e-3, controller__integral_rule="forward"),
    "long delay": lambda: reference_job(drive__delay=8, drive__current_bandwidth="100 Hz"),
    "bare": lambda: reference_job(drive__delay=0, drive__speed_filter=0, controller__derivative_filter=0),
    "voltage loop": lambda: reference_job(drive__loop="voltage", controller__integral_rule="trapezoid"),
    "resonant voltage loop": lambda: reference_job(drive__loop="voltage", motor__resistance=0.03),
    "no friction": lambda: catalogue_job("traction"),
    "no feed-forward": lambda: catalogue_job(
        "linix",
        drive__back_emf_feedforward=False,
        drive__current_filter=2e-4,
        drive__current_integral="trapezoid",
    ),
    "R feed-forward": lambda: catalogue_job(
        "dji", drive__resistance_feedforward=True, drive__current_integral="backward"
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_stability_and_sensitivity_of_random_gains(name):
    job, rng = JOBS[name](), np.random.default_rng(7)
    low, high = np.log([job.search.kp, job.search.ki, job.search.kd]).T
    gains = np.exp(rng.uniform(low - 2, high + 4, (16, 3)))
    gains[2:4] = np.exp(low - 5), np.exp(high + 4)
    gains[0, 1] = gains[1, 2] = 0
    candidates = candidates_from(
        dict(problem_of(resolve(job)).chain.fixed, kp=gains[:, 0], ki=gains[:, 1], kd=gains[:, 2]), 16
    )
    found = problem_of(resolve(job)).cases[0].loop.check(candidates)
    loops = [oracles.open_loop(job, Gains(*row)) for row in gains]
    assert found["stable"].tolist() == [oracles.is_stable(loop) for loop in loops]
    assert 0 < found["stable"].sum() < 16
    assert found["max_sensitivity"] == pytest.approx([oracles.sensitivity_peak(loop) for loop in loops], rel=2e-4)


@pytest.mark.parametrize("name", ["reference", "slow speed loop", "voltage loop", "no friction"])
def test_margins_of_tuned_gains(name):
    job = JOBS[name]()
    entry = pidtune.tune(job.with_values({"search.algorithms": ["de"]})).entry()
    loop = oracles.open_loop(job, entry.gains)
    omega = oracles.frequencies(loop)
    response = loop(np.exp(1j * omega * loop.dt))
    gain, phase, _, _, crossover, _ = control.stability_margins(control.frd(response, omega, smooth=True))
    bandwidth = omega[np.argmax(np.abs(response / (1 + response)) < 10 ** (-3 / 20))] / (2 * np.pi)
    metrics = entry.metrics
    assert [metrics["gain_margin_db"], metrics["phase_margin_deg"]] == pytest.approx(
        [20 * np.log10(gain), phase], abs=0.02
    )
    assert metrics["integral_corner"] == pytest.approx(entry.gains.ki / entry.gains.kp / crossover, rel=1e-4)
    assert metrics["bandwidth_hz"] == pytest.approx(bandwidth, rel=4e-3)


def test_lifting_shows_what_a_slow_speed_loop_costs():
    entry = pidtune.simulate(reference_job(drive__speed_sample_time=1e-3), Gains(0.406, 12.8, 1.07e-4)).entry()
    assert entry.metrics["max_sensitivity"] == pytest.approx(2.5, abs=0.05)


@pytest.mark.parametrize("gains", [GOOD_GAINS, Gains(0.3)])
def test_open_loop_for_python_control(gains):
    job = JOBS["slow speed loop"]()
    ours, theirs = pidtune.open_loop(job, gains), oracles.open_loop(job, gains)
    z = np.exp(1j * np.geomspace(1e-3, 3, 20))
    assert ours(z) == pytest.approx(theirs(z), rel=1e-7)
    assert oracles.is_stable(ours)


def test_an_unstable_current_loop_is_named():
    with pytest.raises(pidtune.InputError, match=r"drive.current_bandwidth.*unstable"):
        pidtune.tune(reference_job(drive__current_bandwidth="2 kHz"))


def test_state_space_is_the_papers_model():
    m = find_motor("paper").parameters
    model = state_space(m)
    s, ke = 100j, m.pole_pairs * m.flux
    expected = 1.5 * ke / ((m.lq * s + m.resistance) * (m.inertia * s + m.friction) + 1.5 * ke**2)
    assert model["speed", "vq"](s) == pytest.approx(expected)
    assert model.input_labels == ["vq", "load_torque"]
    assert model["speed", "load_torque"].dcgain() < 0


def test_dq_model_conserves_power():
    m, (i_d, i_q, speed), (v_d, v_q) = find_motor("gmcc").parameters, (-2.0, 5.0, 120.0), (-30.0, 80.0)
    d_rate, q_rate, acceleration = dq_derivatives(m, (i_d, i_q, speed), v_d, v_q, load_torque=0.4)
    stored = 1.5 * (m.ld * i_d * d_rate + m.lq * i_q * q_rate) + m.inertia * speed * acceleration
    spent = 1.5 * m.resistance * (i_d**2 + i_q**2) + 0.4 * speed + m.friction * speed**2
    assert 1.5 * (v_d * i_d + v_q * i_q) == pytest.approx(stored + spent)


@pytest.mark.parametrize("bad", [{"inertia": 0}, {"flux": np.nan}, {"pole_pairs": 2.5}, {"friction": -1}])
def test_motor_parameters_are_checked(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        MotorParameters(**vars(find_motor("paper").parameters) | bad)


def test_catalogue():
    assert len(catalogue()) == 21
    assert all(motor.source for motor in catalogue())
    assert find_motor("Hub motor 250W").key == find_motor("HUB").key == "hub"
    with pytest.raises(LookupError, match="did you mean siemens"):
        find_motor("seimens")


def test_the_motor_is_linearised_where_it_runs():
    m, (i_d, i_q, speed) = find_motor("gmcc").parameters, (-2.0, 5.0, 300.0)
    p, saliency = m.pole_pairs, m.ld - m.lq
    expected = [
        np.array([-m.resistance, p * speed * m.lq, p * m.lq * i_q]) / m.ld,
        np.array([-p * speed * m.ld, -m.resistance, -p * (m.ld * i_d + m.flux)]) / m.lq,
        np.array([1.5 * p * saliency * i_q, 1.5 * p * (m.flux + saliency * i_d), -m.friction]) / m.inertia,
    ]
    a, b = linearise(m, SteadyState(i_d, i_q, speed))
    assert a == pytest.approx(np.array(expected), rel=1e-9)
    assert b == pytest.approx(np.diag([1 / m.ld, 1 / m.lq, -1 / m.inertia]), rel=1e-9)


def test_jacobian_takes_a_fans_slope_at_its_speed():
    assert jacobian(lambda speed: [2e-5 * speed * abs(speed)], [300.0])[0, 0] == pytest.approx(2 * 2e-5 * 300)


@pytest.mark.parametrize(("damping", "sample_time"), [(0.02, 1e-4), (0.002, 1e-4), (0.002, 2.5e-5)])
def test_the_polynomials_hold_at_order_20_with_light_damping(damping, sample_time):
    job, rng = reference_job(drive__sample_time=sample_time), np.random.default_rng(3)
    models = [resonances.resonance(hertz, damping, sample_time) for hertz in (90, 210, 330, 600, 950, 1500)]
    gains = np.array([0.01, 0.1, 1e-6]) * np.exp(rng.uniform(-3, 3, (10, 3)))
    gains[0, 0] = 1
    candidates = candidates_from(
        dict(problem_of(resolve(job)).chain.fixed, kp=gains[:, 0], ki=gains[:, 1], kd=gains[:, 2]), 10
    )
    found = resonances.resonant_loop(job, models).check(candidates)
    stable, peaks, orders = np.array([resonances.exact(job, Gains(*row), models) for row in gains]).T
    assert orders.min() >= 19 and 0 < stable.sum() < 10 and found["stable"].tolist() == stable.tolist()
    assert found["max_sensitivity"] == pytest.approx(peaks, rel=1e-3)


@pytest.mark.parametrize("key", [motor.key for motor in catalogue()])
def test_control_margin_is_right_on_every_catalogue_job(key):
    for changes in ({}, {"sensor__hall": True}, *({"drive__firmware": name} for name in FIRMWARES)):
        job = catalogue_job(key, **changes)
        gains = Gains(*symmetric_optimum(resolve(job))[["kp", "ki"]].tolist()[0])
        gain_margin, phase_margin, _, crossover = control.margin(pidtune.open_loop_response(job, gains))
        loop = pidtune.open_loop(job, gains)
        assert [oracles.is_stable(loop * gain_margin * factor) for factor in (0.998, 1.002)] == [True, False]
        at_crossover = loop(np.exp(1j * crossover * loop.dt))
        assert at_crossover == pytest.approx(-np.exp(1j * np.radians(phase_margin)), abs=1e-4)
