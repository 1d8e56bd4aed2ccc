"""The kernel against the drive as a python-control system, and `verify`."""

import json
import subprocess
import sys
from dataclasses import replace

import control
import numpy as np
import pytest
from typer.testing import CliRunner

import pidtune
from pidtune import Gains
from pidtune.cli import app
from pidtune.controllers.chain import STAGES
from pidtune.firmware import FIRMWARES
from pidtune.gains import values_of
from pidtune.job import resolve
from pidtune.search.baselines import symmetric_optimum
from pidtune.simulation import python_control
from plant_models import catalogue
from tests import oracles
from tests.jobs import EXAMPLES, GOOD_GAINS, call_cli, catalogue_job, reference_job

SAMPLES = 1200


def shortened(job, samples=SAMPLES):
    duration = samples * job.drive.sample_time
    times = {"scenario.duration": duration, "scenario.load_time": 0.6 * duration}
    return job.with_values(times | {"scenario.speed": f"{job.scenario.speed} rad/s"})


def calm_gains(job):
    """Return the textbook PI with some Kd or, in the voltage loop, gains from the low end of the search ranges."""
    if job.drive.loop == "voltage":
        return Gains(*(low**0.6 * high**0.4 for low, high in (job.search.kp, job.search.ki)))
    kp, ki = symmetric_optimum(resolve(job))[["kp", "ki"]].tolist()[0]
    return Gains(kp, ki / 2, kp * job.drive.sample_time * (job.controller.terms == "pid"))


def random_job(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    job = catalogue_job(
        pick(*(motor.key for motor in catalogue())),
        drive__loop=pick("foc", "foc", "foc", "voltage", "estimated-current"),
        drive__ignore_id=pick(True, False),
        drive__angle_advance=pick(True, False),
        drive__estimates_at_speed_rate=pick(True, False),
        drive__current_slew=pick(False, 2000),
        drive__delay=pick(0, 1, 2),
        drive__current_bandwidth="200 Hz",
        drive__speed_sample_time=pick(1e-4, 5e-4),
        drive__speed_filter=3e-3,
        drive__speed_estimator=pick("lowpass", "euler", "pll"),
        drive__current_filter=pick(0, 1e-4),
        drive__current_integral=pick("matched", "backward", "forward", "trapezoid"),
        **{f"drive__{name}": pick(True, False) for name in ("decoupling", "back_emf_feedforward")},
        drive__resistance_feedforward=pick(False, False, True),
        controller__form=pick("position", "position", "velocity"),
        controller__anti_windup=pick("conditional", "clamp", "decay"),
        controller__integral_rule=pick("backward", "forward", "trapezoid"),
        controller__integral_on=pick("speed", "angle"),
        controller__derivative_on=pick("measurement", "error"),
        controller__setpoint_weight=pick(1, 0.6),
        # With fewer counts at a low speed, no two runs have the same ripple. That case has its own test.
        **pick(
            {},
            {"sensor__bits": 18},
            {"sensor__counts_per_rev": 400, "sensor__edge_timing": True, "sensor__edge_average": 3},
        ),
    )
    changes = {
        "scenario.speed": f"{pick(1, -1) * rng.uniform(0.05, 1) * job.scenario.speed} rad/s",
        "scenario.ramp": pick(False, "20 ms"),
        "motor.coulomb_friction": pick(0, 0.2) * job.scenario.load_torque,
    }
    return shortened(job.with_values(changes))


def checked(job, gains=None):
    return pidtune.verify(pidtune.simulate(job, gains or calm_gains(job)))


def assert_agree(both):
    assert both.peak_gap < 0.3
    for name in ("command", "current_q", "voltage_q", "speed_estimate"):
        ours, theirs = getattr(both.kernel, name), getattr(both.reference, name)
        assert np.sqrt(np.mean((ours - theirs) ** 2)) < 0.02 * np.abs(theirs).max(), name


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_the_engines_agree_on_every_preset(firmware):
    assert_agree(checked(shortened(catalogue_job("hurst", drive__firmware=firmware, sensor__bits=14), 2400)))


@pytest.mark.parametrize("seed", range(16))
def test_the_engines_agree_on_random_jobs(seed):
    assert_agree(checked(random_job(seed)))


SHAFT = {"load__inertia": 1e-3, "load__resonance": "300 Hz", "controller__notch": "300, 300, 20"}
STICKY = {"motor__coulomb_friction": 0.1, "motor__breakaway_friction": 0.3, "scenario__speed": "-60 rpm"}
HELD = {"scenario__brake": True, "scenario__load_torque": 9, "scenario__load_release_time": 0.05}
MACHINES = [
    shortened(reference_job(scenario__duration=0.06, scenario__load_time=0.036, **changes), 600)
    for changes in (
        SHAFT | {"controller__notch2": "900, 300, 10", "controller__lowpass": 800, "drive__speed_sample_time": 3e-4},
        SHAFT | STICKY | {"motor__cogging": ["24: 2 %", "7: 0.1 A"], "scenario__load_torque": 0.8},
        SHAFT | HELD | {"scenario__speed": "200 rpm", "motor__coulomb_friction": 0.1},
        SHAFT | {"load__gear_ratio": 0.5, "load__fan_torque": 1, "load__fan_speed": "2000 rpm", "sensor__bits": 16},
        HELD | STICKY | {"scenario__speed": "200 rpm"},
        {"load__fan_torque": 2, "load__fan_speed": "1000 rpm", "motor__cogging": "72: 5 %", "sensor__hall": True},
        {"scenario__speed": 0, "sensor__bits": 16, "scenario__reference_speed": "200 rpm"},
    )
]


@pytest.mark.parametrize("job", MACHINES)
def test_the_engines_agree_on_machines(job):
    assert_agree(checked(job, Gains(0.05, 1) if job.sensor.hall else Gains(0.3, 15)))


MOVE = {"position__move": "40 deg", "position__speed": "200 rpm", "position__acceleration": "2000 rad/s^2"}
MOVE |= {"scenario__duration": 0.08, "scenario__load_time": 0.06, "scenario__load_torque": 0.02}
MOVES = [
    *(
        catalogue_job("hurst", drive__firmware=name, sensor__bits=14, **MOVE, position__profile="trapezoid")
        for name in FIRMWARES
    ),
    catalogue_job(
        "hurst", drive__firmware="simplefoc", position__structure="parallel", **MOVE | {"position__acceleration": None}
    ),
    reference_job(**MOVE | SHAFT, position__jerk_time="3 ms", motor__coulomb_friction=0.1, motor__cogging="24: 2 %"),
    reference_job(**MOVE | {"position__acceleration": "40000 rad/s^2", "position__speed": "1500 rpm"}),  # It saturates.
    reference_job(**MOVE, sensor__counts_per_rev=400, sensor__edge_timing=True, position__window="2 deg"),
]


@pytest.mark.parametrize("job", MOVES)
def test_the_engines_agree_on_moves(job):
    kp = 100 * job.motor.parameters.inertia / job.motor.parameters.torque_constant
    assert_agree(checked(job, Gains(kp, 20 * kp, position_kp=30)))


PLAY = SHAFT | {"load__backlash": "30 arcmin", "load__damping_ratio": 0.1, "controller__notch": None}
WEIGHT = {"load__gravity_torque": 0.8, "load__arm_torque": 1.5, "load__arm_angle": "-20 deg"}
PD = Gains(0.3, 0, position_kp=60)
IN_POSITION = [
    (PLAY, Gains(0.2, 8, position_kp=30)),
    (PLAY | WEIGHT | {"position__gravity_feedforward": 0.7, "controller__lowpass": 900}, PD),
    (WEIGHT | {"position__structure": "parallel", "position__derivative": "angle"}, PD),
    (WEIGHT | {"position__gravity_feedforward": True, "controller__form": "velocity"}, Gains(0.3, 9, position_kp=40)),
    (WEIGHT | {"drive__loop": "estimated-current", "drive__delay": 2}, Gains(0.05, 1, position_kp=20)),
    (WEIGHT | {"motor__lq": "20 mH", "drive__mtpa": "current"}, Gains(0.2, 8, position_kp=30)),
]


@pytest.mark.parametrize(("changes", "gains"), IN_POSITION)
def test_the_engines_agree_on_moves_with_play_and_weight(changes, gains):
    assert_agree(checked(reference_job(**MOVE | changes), gains))


def brief(job, speed, load):
    times = {"scenario.duration": 0.08, "scenario.load_time": 0.06}
    return job.with_values(times | {"scenario.speed": f"{speed} rpm", "scenario.load_torque": load})


def light_traction(**changes):
    return catalogue_job("traction", motor__inertia=0.004, **changes)


WEAKENING = {"drive__field_weakening": True}
AXES = [
    (brief(reference_job(**PLAY | WEIGHT), -300, 1), Gains(0.2, 8)),
    (brief(reference_job(**WEIGHT, motor__coulomb_friction=0.1), 300, 1), Gains(0.3, 15)),
    (brief(reference_job(load__gravity_torque=-1, drive__loop="voltage"), -300, 0.5), Gains(0.3, 60)),
    (brief(light_traction(drive__mtpa="current", **WEAKENING), 12000, 30), Gains(1, 20, 0.002)),
    (brief(light_traction(drive__mtpa="torque", drive__max_power=50e3, **WEAKENING), -8000, 30), Gains(3, 100)),
    (brief(light_traction(drive__mtpa="iq", drive__resistance_feedforward=True), 1500, 150), Gains(0.6, 20)),
    (brief(reference_job(drive__max_weakening_current=5, **WEAKENING), 5200, 1), Gains(0.3, 15)),
]


@pytest.mark.parametrize(("job", "gains"), AXES)
def test_the_engines_agree_with_play_weight_mtpa_and_weakening(job, gains):
    both = checked(job, gains)
    assert_agree(both)
    assert both.kernel.current_d == pytest.approx(both.reference.current_d, abs=0.01 * job.drive.max_current)


BACK_CALCULATED = {"controller__anti_windup": "back-calculation", "controller__back_calculation": 0.05}
OF_DRIVES = [
    (brief(reference_job(controller__torque_filter="0.8 ms"), 1000, 1), Gains(0.2, 8)),
    (brief(reference_job(**BACK_CALCULATED, drive__speed_sample_time=3e-4), 2500, 1), Gains(0.3, 15)),
    (brief(reference_job(controller__terms="pd", controller__torque_filter=2e-4), 1000, 1), Gains(0.3, 0, 1e-4)),
    (reference_job(**MOVE, position__sample_time="1 ms"), Gains(0.3, 15, position_kp=60)),
    (
        reference_job(**MOVE | WEIGHT, position__sample_time="2 ms", position__delay="4.5 ms"),
        Gains(0.3, 0, position_kp=30),
    ),
]


@pytest.mark.parametrize(("job", "gains"), OF_DRIVES)
def test_the_engines_agree_with_a_torque_filter_back_calculation_and_a_host(job, gains):
    assert_agree(checked(job, gains))


def test_the_jobs_above_use_every_block():
    jobs = [*map(random_job, range(16)), *(catalogue_job("hurst", drive__firmware=name) for name in FIRMWARES)]
    chains = [
        resolve(job).chain.for_candidates(values_of(resolve(job).candidate(GOOD_GAINS))) for job in (*jobs, *MACHINES)
    ]
    chains += [resolve(job).chain for job in (*MOVES, *(job for job, _ in AXES + OF_DRIVES))]
    assert {type(block) for chain in chains for block in chain.blocks} == {stage.block for stage in STAGES}


@pytest.mark.parametrize(
    "changes",
    [
        {"motor__coulomb_friction": 0.3, "scenario__speed": "-50 rpm"},  # The load drives it through rest.
        {"scenario__speed": "4200 rpm", "scenario__load_torque": 1},  # It runs out of voltage.
        {"drive__max_power": 500, "drive__current_bandwidth": "150 Hz"},
        {"motor__inductance": "2 uH", "scenario__speed": "200 rpm"},  # A stiff winding.
        {"sensor__hall": True, "scenario__speed": "300 rpm", "scenario__load_torque": 1},  # It turns back.
    ],
)
def test_the_engines_agree_at_the_edges(changes):
    gains = Gains(0.02, 0.2) if "sensor__hall" in changes else Gains(0.3, 20)
    assert_agree(checked(shortened(reference_job(**changes)), gains))


def test_the_system_is_made_of_named_blocks_and_follows_an_independent_run():
    job = shortened(reference_job(scenario__ramp="10 ms"), 500)
    system, time = pidtune.drive_system(job, GOOD_GAINS), 1e-4 * np.arange(500)
    assert isinstance(system, control.NonlinearIOSystem) and system.dt == 1e-4
    assert system.input_labels == ["setpoint", "load_torque"] and system.output_labels[:2] == ["speed", "command"]
    assert {"sensor", "estimator", "speed_pid", "current_pi", "inverter", "motor"} < set(system.syslist_index)
    response = control.input_output_response(system, time, [job.scenario.speed, 2.0 * (np.arange(500) >= 300)])
    assert response.outputs[:2] == pytest.approx(oracles.simulate(job, GOOD_GAINS)[:2], abs=1e-4)


def test_a_load_model_of_ones_own():
    printed = subprocess.check_output([sys.executable, EXAMPLES / "own_load.py"], text=True)
    assert f"100.0 rad/s takes {(1.5e-4 * 100**2 + 0.0001619 * 100) / (1.5 * 4 * 0.09382):.2f} A" in printed


@pytest.fixture
def saved(tmp_path):
    job = shortened(reference_job(), 400).with_values({"scenario.2.speed": "500 rpm", "scenario.2.duration": 0.03})
    pidtune.save_result(pidtune.simulate(job, GOOD_GAINS), tmp_path / "result.json")
    return tmp_path / "result.json"


def test_the_verify_command(saved):
    done = call_cli("verify", saved, "--json", "--out", saved.parent)
    printed = json.loads(done.stdout)
    assert done.returncode == 0 and 0 < printed["rms_gap"] < printed["peak_gap"] < 0.01
    assert (saved.parent / "verify.png").exists() and (saved.parent / "verify-kernel.csv").exists()


def test_engines_that_differ_are_warned_of(saved, monkeypatch):
    true = python_control.advance
    monkeypatch.setattr(
        python_control, "advance", lambda m, *rest, **more: true(replace(m, inertia=4e-4), *rest, **more)
    )
    done = CliRunner().invoke(app, ["verify", str(saved)])
    assert done.exit_code == 1 and "Do not rely" in done.stderr and "python-control (rpm)" in done.stdout


def test_a_gap_that_is_the_sensors_ripple_is_told_as_that():
    crawl = reference_job(sensor__bits=10, scenario__speed="30 rpm", scenario__load_torque=0.02)
    both = checked(shortened(crawl, 4000), Gains(0.3, 20))
    assert not both.agrees and "itself is erratic" in both.summary


def test_verifying_can_be_cancelled_and_has_a_limit(saved):
    with pytest.raises(pidtune.Cancelled):
        pidtune.verify(pidtune.load_result(saved), cancelled=lambda: True)
    with pytest.raises(pidtune.InputError, match="at most 1,000,000"):
        checked(reference_job(scenario__duration=101), GOOD_GAINS)
