"""The kernel against solve_ivp, python-control and stored regression values."""

import json
import sys
from dataclasses import replace

import control
import numpy as np
import pytest
from numba import njit

import pidtune
from pidtune import Gains, compiling
from pidtune.job import resolve
from pidtune.simulation.problem import problem_of
from pidtune.simulation.trace import trace_case
from tests import oracles
from tests.jobs import GOOD_GAINS, REFERENCE, catalogue_job, reference_job, run_cli


def checked(job, gains):
    return pidtune.simulate(job, gains).entry()


def per_unit_job(**changes):
    """Return the job of the reference values, whose drive has a current Kp of 2π·500 Hz times L."""
    decay = 0.9664 * 1e-4 / 0.00621
    bandwidth = f"{500 * -np.expm1(-decay) / decay} Hz"
    return reference_job(cost__kind="per-unit", drive__current_bandwidth=bandwidth, **changes)


@pytest.mark.parametrize(
    ("loop", "gains", "cost", "overshoot", "reach_time", "dip", "final_error", "peak"),
    [
        ("foc", (0.4, 13, 1e-4), 0.40846, 6.204, 0.006158, 9.791, 0.4206, 1.5925),
        ("foc", (0.2, 35, 0), 1.0731, 13.927, 0.006386, 14.517, 0.0, 1.6326),
        ("voltage", (0.1, 37, 1e-3), 0.3113, 0.0, 0.023152, 14.267, 0.0, 1.5416),
    ],
)
def test_reference_values(loop, gains, cost, overshoot, reach_time, dip, final_error, peak):
    entry = checked(per_unit_job(drive__loop=loop), Gains(*gains))
    metrics = entry.metrics
    assert [entry.cost, metrics["reach_time"], metrics["max_sensitivity"]] == pytest.approx(
        [cost, reach_time, peak], rel=2e-4
    )
    assert [metrics["overshoot"], metrics["dip"], metrics["final_error"]] == pytest.approx(
        [overshoot, dip, final_error], abs=2e-3
    )


def test_reference_margins():
    # The d and q axes are decoupled at this speed.
    metrics = checked(per_unit_job(scenario__speed="1 rpm"), GOOD_GAINS).metrics
    expected = {
        "gain_margin_db": 14.66,
        "phase_margin_deg": 51.6,
        "integral_corner": 0.0525,
        "small_step_overshoot": 23.6,
    }
    assert {name: metrics[name] for name in expected} == pytest.approx(expected, rel=1e-3)


SHORT = {"scenario__duration": 0.06, "scenario__load_time": 0.03}
CORELESS = {  # L/R is a tenth of a sample.
    "motor": {"resistance": 2, "inductance": 2e-5, "flux": 0.006, "pole_pairs": 1, "inertia": 4e-7},
    "drive": {"dc_voltage": 24, "max_current": 2},
    "scenario": {"speed": "5000 rpm", "duration": 0.06},
}
LIGHT_ROTOR = {"motor.inertia": 2e-8, "scenario.load_torque": 1e-3}
RUNS = {
    "reference": (lambda: reference_job(**SHORT), GOOD_GAINS),
    "backwards": (lambda: reference_job(scenario__speed="-2500 rpm", **SHORT), GOOD_GAINS),
    "voltage loop": (lambda: reference_job(drive__loop="voltage", **SHORT), Gains(0.1, 37, 1e-3)),
    "velocity form": (lambda: reference_job(controller__form="velocity", **SHORT), Gains(0.4, 30, 1e-4, 0.5)),
    "derivative kick": (
        lambda: reference_job(
            controller__form="velocity",
            controller__derivative_on="error",
            controller__derivative_filter=0,
            **SHORT,
        ),
        GOOD_GAINS,
    ),
    "slow speed loop": (
        lambda: reference_job(drive__speed_sample_time=1e-3, drive__delay=2, **SHORT),
        Gains(0.2, 9, 0, 0.7),
    ),
    "no delay or filter": (lambda: reference_job(drive__delay=0, drive__speed_filter=0, **SHORT), GOOD_GAINS),
    "voltage limit": (lambda: reference_job(scenario__speed="4300 rpm", **SHORT), GOOD_GAINS),
    "salient": (lambda: catalogue_job("gmcc", **SHORT), Gains(0.3, 10, 5e-5)),
    "coreless": (lambda: pidtune.Job.from_dict(CORELESS), Gains(0.02, 0.8, 3e-6)),
    "coreless, voltage loop": (
        lambda: pidtune.Job.from_dict(CORELESS).with_values({"drive.loop": "voltage"}),
        Gains(0.03, 3),
    ),
    "coreless, light rotor": (
        lambda: pidtune.Job.from_dict(CORELESS).with_values(LIGHT_ROTOR),
        Gains(0.001, 0.1),
    ),
    "half a radian a sample": (
        lambda: catalogue_job("dji", scenario__speed="6800 rpm", **SHORT),
        Gains(0.3, 10, 6e-5),
    ),
    "half a radian, long L/R": (
        lambda: catalogue_job(
            "odrive",
            motor__resistance=0.004,
            drive__dc_voltage=48,
            scenario__speed="6800 rpm",
            motor__inertia=4e-5,
            **SHORT,
        ),
        Gains(0.6, 20, 1e-4),
    ),
    "ramp, release and Coulomb friction": (
        lambda: reference_job(
            scenario__ramp="15 ms",
            scenario__load_release_time=0.045,
            motor__coulomb_friction=0.5,
            motor__load_inertia=1e-4,
            **SHORT,
        ),
        GOOD_GAINS,
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_trace_follows_solve_ivp(name):
    make_job, gains = RUNS[name]
    job = make_job()
    speed, command, _, current = oracles.simulate(job, gains)
    run = pidtune.trace(job, gains)
    # The promised accuracy is 0.2%, so this leaves a margin of a factor of four.
    assert np.abs(run.speed - speed).max() < 5e-4 * abs(job.scenario.speed)
    assert np.abs(run.command - command).max() < 5e-3 * job.drive.max_command
    assert np.abs(run.current_q - current).max() < 5e-3 * np.abs(current).max()


@pytest.mark.parametrize("loop", ["foc", "voltage"])
def test_unsaturated_step_follows_python_control(loop):
    job = reference_job(drive__loop=loop, scenario__speed="1 rad/s", scenario__load_torque=0)
    gains = Gains(0.3, 20, 1e-4, setpoint_weight=0.6)
    p, i, d = map(control.ss, oracles.pid_terms(job, gains))
    plant = oracles.command_to_speed(job)
    closed = control.feedback(plant, (p + i + d) * oracles.lowpass(1e-4, 1e-3)) * (0.6 * p + i)
    run = pidtune.trace(job, gains)
    expected = control.step_response(closed, run.time).outputs
    assert run.speed == pytest.approx(expected, abs=3e-4)
    assert pidtune.trace(job, gains, small_step=True).speed == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize("kind", ["per-unit", "paper"])
def test_cost_and_metrics_follow_their_definitions(kind):
    job = reference_job(cost__kind=kind, cost__error=1.5, cost__effort=0.3, cost__rise_time=4, cost__overshoot=50)
    gains = Gains(0.2, 35)
    run, entry = pidtune.trace(job, gains), checked(job, gains)
    r, ts, t = job.scenario.speed, 1e-4, run.time
    y, before = run.speed / r, t < 0.1 - ts / 2

    def crossing(level):
        k = np.argmax(y >= level)
        return np.interp(level, y[k - 1 : k + 1], t[k - 1 : k + 1])

    if kind == "paper":
        steps = np.abs(np.diff(run.speed, prepend=0))
        terms = [
            np.abs(r - run.speed).sum() * ts,
            (run.command**2).sum() * ts,
            crossing(0.95),
            steps[y > 1].sum() * ts,
        ]
    else:
        terms = [
            np.abs(1 - y).mean(),
            (run.command**2).mean() / 100,
            crossing(0.95) / 0.2,
            np.maximum(y - 1, 0).mean(),
        ]
    assert entry.cost == pytest.approx(np.dot([1.5, 0.3, 4, 50], terms), rel=1e-9)
    expected = {
        "overshoot": 100 * (y[before].max() - 1),
        "rise_time": crossing(0.9) - crossing(0.1),
        "settling_time": t[before & (np.abs(y - 1) > 0.02)][-1] + ts,
        "dip": 100 * (1 - y[~before].min()),
        "peak_current": np.hypot(run.current_d, run.current_q).max(),
        "peak_voltage": np.hypot(run.voltage_d, run.voltage_q).max(),
    }
    assert {name: entry.metrics[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_what_never_happens_is_none():
    entry = checked(per_unit_job(scenario__load_torque=0), Gains(0))
    assert [entry.metrics[name] for name in ("rise_time", "settling_time", "dip", "gain_margin_db")] == [None] * 4
    assert entry.metrics["reach_time"] == 0.2
    assert entry.cost == pytest.approx(1 + 2)
    assert not entry.feasible


def test_derivative_kick_runs_backwards_and_is_warned_of():
    job = RUNS["derivative kick"][0]()
    assert pidtune.trace(job, GOOD_GAINS).speed.min() * 30 / np.pi == pytest.approx(-200, abs=25)
    assert any("backwards" in remark.text for remark in pidtune.simulate(job, GOOD_GAINS).advice)


def test_a_candidate_does_not_depend_on_its_neighbours():
    gains = np.array([0.3, 13, 1e-4]) * np.exp(np.random.default_rng(1).normal(size=(1100, 3)))
    together = pidtune.evaluate(reference_job(), gains)
    for row in (0, 31, 32, 1023, 1099):
        assert pidtune.evaluate(reference_job(), gains[row : row + 1])[0] == together[row]


def test_ranking_puts_feasible_then_near_then_far_then_unstable():
    values = pidtune.evaluate(per_unit_job(), [[0.4, 13, 1e-4], [0.2, 35, 0], [0.8, 60, 0], [5, 13, 0]])
    assert values[0] == pytest.approx(0.40846, rel=1e-4)
    assert values[1] / 1e40 - 1 == pytest.approx(np.log(1.6326 / 1.6), abs=1e-4)
    assert (np.diff(values) > 0).all()
    assert values[3] >= 1e60


@pytest.mark.parametrize("gains", [[[1, 2]], [[np.nan, 1, 0]], [[-1, 1, 0]], [[1, 1, 0, 2]], "text"])
def test_evaluate_refuses_what_are_not_gains(gains):
    with pytest.raises(pidtune.InputError, match="gains"):
        pidtune.evaluate(reference_job(), gains)


@pytest.mark.parametrize(
    "changes", [{}, {"controller__derivative_on": "error", "scenario__ramp": "20 ms", "motor__coulomb_friction": 0.1}]
)
def test_the_usual_drives_short_path_agrees_with_the_general_one(changes):
    job = reference_job(controller__setpoint_weight=0.6, **changes)
    case = problem_of(resolve(job)).cases[0]
    unfused = replace(case.setup, timeline=replace(case.timeline, paper_cost=True))
    general = replace(case, setup=unfused)
    assert (case.setup.constants["is_fused"], unfused.constants["is_fused"]) == (1, 0)
    short, long = (vars(trace_case(each, resolve(job).candidate(GOOD_GAINS))) for each in (case, general))
    for name, signal in short.items():
        assert signal == pytest.approx(long[name], abs=1e-9)


@pytest.mark.parametrize("inductance", [17.6e-6, 2e-6, 6e-3])
def test_the_matched_current_loop_has_its_bandwidth_however_short_the_winding(inductance):
    """With no delay and the rotor held, the current closes α·Ts of its gap in each sample."""
    held = {"motor__inertia": 1e-3, "scenario__speed": "100 rad/s", "scenario__load_torque": 0}
    job = catalogue_job("dji", motor__inductance=inductance, drive__delay=0, drive__dc_voltage=400, **held)
    current = pidtune.trace(job, Gains(0.01)).current_q[:20]
    assert current == pytest.approx(1 - (1 - 2 * np.pi * 500 * 1e-4) ** np.arange(20), abs=1e-3)


def test_an_option_that_numba_has_dropped_is_left_out(monkeypatch):
    options = compiling._if_numba_takes(forceinline=True, gone=True)
    assert options == {"forceinline": True} and njit(**options)(lambda x: 2 * x)(3) == 6
    monkeypatch.setitem(sys.modules, "numba.core.cpu", None)
    assert compiling._if_numba_takes(forceinline=True) == {}


def test_the_kernel_reads_no_memory_that_it_has_freed():
    """With these settings, glibc overwrites whatever is freed. Windows may hand it to another thread at once."""
    scribbling = {"MALLOC_PERTURB_": "85", "GLIBC_TUNABLES": "glibc.malloc.tcache_count=0"}
    done = run_cli("simulate", REFERENCE, "--kp", 0.4, "--ki", 13, "--kd", 1e-4, "--json", env=scribbling)
    assert json.loads(done.stdout)["results"][0]["cost"] == checked(reference_job(), GOOD_GAINS).cost
