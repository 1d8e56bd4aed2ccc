"""What described drives need of the model, against closed forms and loops that python-control wires up."""

import math
from dataclasses import replace

import control
import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.analysis.loop import OUTER
from pidtune.findings.ripple import lasting_unrest
from pidtune.job import resolve
from pidtune.output.figures.loop_plot import open_loop
from tests import oracles
from tests.drives.helpers import CASCADE, JOINT, MOVE, PD, SPEED, example_job
from tests.exports import compiled
from tests.jobs import ROOT
from tests.position_oracle import PositionOracle


def metrics_of(job, gains):
    return pidtune.simulate(job, gains).entry().metrics


def margins(loop):
    """Return python-control's upward and downward gain margins in dB, phase margin, and bandwidth in Hz."""
    omega = np.geomspace(0.5, 0.9 * math.pi / loop.dt, 3000)
    response = loop(np.exp(1j * omega * loop.dt))
    factors, phases, *_ = control.stability_margins(control.frd(response, omega, smooth=True), returnall=True)
    gains = 20 * np.log10(factors)
    bandwidth = omega[np.argmax(np.abs(response / (1 + response)) < 10 ** (-3 / 20))] / math.tau
    return min(gains[gains > 0]), min(-gains[gains < 0], default=None), min(phases), bandwidth


def test_the_margins_of_a_cascades_three_loops():
    job = example_job(**MOVE)
    found, oracle = metrics_of(job, CASCADE), PositionOracle(job, CASCADE)
    whole = [found[name] for name in ("gain_margin_up_db", "gain_margin_down_db", "phase_margin_deg")]
    assert whole == pytest.approx(margins(oracle.at_the_command)[:3], abs=0.05)
    for owner, loop in (("speed", oracles.open_loop(job, CASCADE, speed=0)), ("position", oracle.at_the_error)):
        up, _, phase, bandwidth = margins(loop)
        ours = [found[f"{owner}_{name}"] for name in ("gain_margin_db", "phase_margin_deg", "bandwidth_hz")]
        assert ours == pytest.approx((up, phase, bandwidth), rel=5e-3)


def test_forty_hertz_with_fifty_degrees():
    goals = {"limits__max_bandwidth": "40 Hz", "limits__min_phase_margin": "50 deg", "limits__min_gain_margin": "12 dB"}
    for terms in ("pi", "pid"):
        job = example_job(**goals, controller__terms=terms)
        up, _, phase, bandwidth = margins(oracles.open_loop(job, pidtune.tune(job).entry().gains))
        assert 38 < bandwidth < 40.2 and phase > 49.9 and up > 11.9


def test_gains_that_miss_such_a_goal_are_aggressive():
    entry = pidtune.simulate(
        example_job(limits__max_bandwidth="40 Hz", limits__min_phase_margin="80 deg"), SPEED
    ).entry()
    assert entry.verdict == "aggressive" and set(entry.missed) == {"speed_bandwidth_hz", "phase_margin_deg"}


def test_a_torque_filter_is_a_first_order_lag_in_the_loop():
    job = example_job(controller__torque_filter="1 ms")
    lag = control.ss(control.tf(1, [1e-3, 1]).sample(1e-4, "backward_diff"))
    loop, found = lag * oracles.open_loop(job, SPEED), metrics_of(job, SPEED)
    assert found["max_sensitivity"] == pytest.approx(oracles.sensitivity_peak(loop), rel=1e-3)
    assert found["phase_margin_deg"] == pytest.approx(margins(loop)[2], abs=0.05)


def test_a_tuned_torque_filter_quietens_a_noisy_sensor():
    noisy = {"sensor__counts_per_rev": 1000, "drive__speed_filter": "0.2 ms", "controller__terms": "pi"}
    plain, tuned = (pidtune.tune(example_job(**noisy, controller__torque_filter=lag)).entry() for lag in (None, "tune"))
    assert tuned.gains.torque_filter > 2e-4 and tuned.metrics["dip"] < 0.6 * plain.metrics["dip"]


class BackCalculatedPi:
    """The PI of Microchip's AN1078, whose integrator takes the error minus a share of the saturation excess."""

    def __init__(self, gains, period, limit, share):
        self.gains, self.period, self.limit, self.share, self.integral = gains, period, limit, share, 0.0

    def __call__(self, setpoint, estimate):
        wanted = self.integral + self.gains.kp * (setpoint - estimate)
        command = oracles.clip(wanted, self.limit)
        self.integral += self.gains.ki * self.period * (setpoint - estimate) - self.share * (wanted - command)
        return command


@pytest.mark.parametrize("share", [0.999, 0.01])
def test_back_calculation(share, tmp_path):
    law = {"controller__anti_windup": "back-calculation", "controller__back_calculation": share}
    run = {"scenario__speed": "1500 rpm", "scenario__duration": 0.06, "scenario__load_time": 0.05}
    job = example_job(**law, **run, controller__integral_rule="forward", controller__torque_filter="0.3 ms")
    pi, held = BackCalculatedPi(SPEED, 1e-4, 5, share), [0.0]

    def filtered(setpoint, estimate):
        held.append(held[-1] + (pi(setpoint, estimate) - held[-1]) / 4)
        return held[-1]

    speed = oracles.simulate(job, SPEED, pid=filtered)[0]
    assert max(held) > 4.9 and pidtune.trace(job, SPEED).speed == pytest.approx(speed, abs=0.1)
    main = """int main(void) { pidtune_state state = {0}; float target, speed;
        while (scanf("%f %f", &target, &speed) == 2) printf("%g ", (double)pidtune_step(&state, target, speed));
        return 0; }"""
    step = compiled(tmp_path, pidtune.export(pidtune.simulate(job, SPEED), "c").text, main)
    assert step([job.scenario.speed] * len(speed), speed) == pytest.approx(held[1:], abs=2e-3)


def as_the_host_sees_it(job, gains, period, late):
    """Return the exact model from the host's speed set point to the angle: closed speed loop, delay and hold."""
    ts = job.drive.sample_time
    plant = oracles.command_to_speed(job, speed=0, output=["w", "angle"])
    proportional, integral, _ = oracles.pid_terms(job, gains)
    estimate = oracles.lowpass(ts, job.drive.speed_filter) * control.ss([], [], [], [[1, 0]], ts)
    fast = control.feedback(plant * control.ss(proportional + integral), estimate)[1, 0]
    fast = fast * control.ss(control.tf(1, [1] + [0] * late, ts)) if late else fast
    powers = [np.linalg.matrix_power(fast.A, n) for n in range(period + 1)]
    return control.ss(powers[-1], sum(powers[:-1]) @ fast.B, fast.C, fast.D, period * ts)


@pytest.mark.parametrize(("period", "late"), [(10, 10), (40, 0), (20, 45), (100, 100)])
def test_a_hosts_loop_against_its_exact_model(period, late):
    job = example_job(**MOVE, position__sample_time=period * 1e-4, position__delay=late * 1e-4)
    plant, gains = as_the_host_sees_it(job, CASCADE, period, late), Gains(0.2, 10, position_kp=25)
    found = metrics_of(job, gains)
    assert found["position_sensitivity"] == pytest.approx(oracles.sensitivity_peak(25 * plant), rel=2e-3)
    plot = open_loop(resolve(job), gains, 0, OUTER).model
    assert plot.response[1000:] == pytest.approx(25 * plant(np.exp(1j * plot.frequency[1000:] * plant.dt)), abs=2e-3)
    edge = 25 * 10 ** (found["position_gain_margin_db"] / 20)
    for factor in (0.98, 1.02):
        is_stable = metrics_of(job, Gains(0.2, 10, position_kp=factor * edge))["stable"]
        assert bool(is_stable) == oracles.is_stable(factor * edge * plant) == (factor < 1)


def test_a_hosts_step_against_its_exact_model():
    run = {"position__profile": "step", "scenario__duration": 0.2, "scenario__load_torque": 0}
    job = example_job(
        position__move="1 deg",
        position__speed="100 rpm",
        position__sample_time="4 ms",
        position__delay="2 periods",
        **run,
    )
    closed = control.feedback(40 * as_the_host_sees_it(job, CASCADE, 40, 80))
    expected = math.radians(1) * control.step_response(closed, np.arange(50) * 4e-3).outputs
    assert pidtune.trace(job, CASCADE).position[::40] == pytest.approx(expected, abs=2e-5)


def test_a_hosts_delay_reads_back_as_itself():
    for delay, seconds in ((None, 0.01), (2, 0.02), ("0.5 periods", 0.005), ("3 ms", 0.003), ("1.5 s", 1.5)):
        job = example_job(**MOVE, position__sample_time="100 Hz", position__delay=delay)
        assert job.position.delay == pidtune.Job.from_dict(job.to_dict()).position.delay == seconds


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"position__sample_time": "0.25 ms"}, "whole multiple"),
        ({"position__sample_time": "1 ms", "position__delay": "1 s"}, "limit of 200"),
        ({"position__sample_time": "1 ms", "position__structure": "parallel"}, "cascade"),
        ({"position__sample_time": "1 ms", "position__torque_feedforward": 1}, "only a speed"),
    ],
)
def test_a_host_that_cannot_be_is_refused(changes, words):
    with pytest.raises(pidtune.InputError, match=words):
        example_job(**MOVE, **changes)


def test_under_a_host_a_firmware_gets_its_speed_loop_alone():
    result = pidtune.simulate(
        example_job("odrive", **MOVE, drive__speed_filter=None, position__sample_time="1 ms"), CASCADE
    )
    export = pidtune.export(result, "odrive")
    assert "vel_gain" in export.text and "pos_gain" not in export.text and "position gain of 40 1/s" in export.about
    with pytest.raises(pidtune.InputError, match="one rate"):
        pidtune.export(result, "c")


@pytest.mark.parametrize(
    "fixed",
    [
        {"search__kp": [0.1, 0.1], "search__ki": [5, 5], "search__kd": [0, 0]},
        {"search__kp": "125 rad/s", "search__ti": "20 ms"},
        {"search__keep_speed_loop": True, "compare__kp": 0.1, "compare__ki": 5},
    ],
)
def test_a_fixed_speed_loop_stays_fixed_while_the_position_gain_is_tuned(fixed):
    result = pidtune.tune(example_job(**MOVE, position__sample_time="1 ms", **fixed))
    for entry in (*result.results, *result.alternatives):
        assert (entry.gains.kp, entry.gains.ki, entry.gains.kd) == pytest.approx((0.1, 5, 0))
    plant = as_the_host_sees_it(result.job, result.entry().gains, 10, 10)
    assert 1.25 < oracles.sensitivity_peak(result.entry().gains.position_kp * plant) <= 1.6


def test_a_pd_droops_by_the_load_over_its_stiffness_and_is_allowed_to():
    job = example_job(**JOINT, controller__terms="pd", scenario__load_torque="0.3 Nm at the load")
    entry = pidtune.simulate(job, PD).entry()
    assert entry.verdict == "safe" and entry.metrics["droop"] == pytest.approx(0.3 / 14.4, rel=1e-3)
    assert entry.metrics["excess_error"] < 1e-3 < entry.metrics["final_error"]
    creeping = pidtune.simulate(
        job.with_values({"scenario.load_torque": 0, "position.speed_feedforward": 0}), Gains(0.2, 0, position_kp=1)
    )
    assert "excess_error" in creeping.entry().missed


def test_a_speed_loop_with_no_integral_is_tuned_with_none():
    job = example_job(controller__terms="p", scenario__load_torque=0.02)
    best = pidtune.tune(job).entry()
    assert (best.gains.ki, best.gains.kd, best.verdict) == (0, 0, "safe")
    assert best.metrics["final_error"] == pytest.approx(
        100 * 0.02 / 0.05 / best.gains.kp / job.scenario.speed, rel=0.01
    )


def test_a_joint_at_its_limit_on_ripple_is_not_said_to_chatter():
    result = pidtune.tune(pidtune.load_job(ROOT / "examples" / "mit-joint.toml"))
    assert result.entry().metrics["chatter"] == pytest.approx(2, rel=0.02)
    assert "chatters" not in [each.code for each in result.advice]
    louder = replace(result.entry(), metrics={**result.entry().metrics, "chatter": 2.1})
    assert louder.feasible and "chatters" in [each.code for each in lasting_unrest(resolve(result.job), louder)]


def test_the_overlay_puts_a_step_on_the_hosts_tick(tmp_path):
    host = {"position__sample_time": "2 ms", "position__delay": "4 ms", "position__profile": "step"}
    job = example_job(position__move="5 deg", scenario__load_torque=0, **host)
    run = pidtune.trace(job, CASCADE)
    rows = [(-2e-4 * n, 0.0, 0.0) for n in range(150, 0, -1)]
    rows += [(time, math.radians(5), angle) for time, angle in zip(run.time[::2], run.position[::2], strict=True)]
    lines = ["time (s),setpoint (rad),angle (rad)", *(",".join(f"{value:.9f}" for value in row) for row in rows)]
    (tmp_path / "log.csv").write_text("\n".join(lines))
    assert pidtune.overlay(pidtune.simulate(job, CASCADE), tmp_path / "log.csv").agrees
