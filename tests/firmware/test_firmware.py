"""The presets against the firmwares' own laws, and `[compare]` in their own units."""

import numpy as np
import pytest

import pidtune
from pidtune.firmware import FIRMWARES
from tests import firmware_laws, oracles
from tests.exports import ST_BOARD, given, read_back
from tests.jobs import catalogue_job, reference_job

AT_10_KHZ = {"drive__sample_time": 1e-4, "drive__speed_sample_time": 1e-4}
UNFILTERED = {"controller__derivative_filter": 0}


@pytest.mark.parametrize(
    ("firmware", "kd", "changes", "commands"),
    [
        ("simplefoc", 1e-4, {}, [1.2506, 0.2518, 0.2530]),
        ("vesc", 1e-4, AT_10_KHZ | UNFILTERED | {"drive__speed_filter": 0.01}, [1.2500, 0.2512, 0.2524]),
        ("cmsis", 1e-4, {}, [1.2512, 0.2524, 0.2536]),
        (None, 1e-4, UNFILTERED, [0.2512, 0.2524, 0.2536]),  # As simple-pid 2.0.1.
        ("moteus", 0, {}, [0.2512, 0.2524, 0.2536]),
        ("odrive", 0, {"drive__sample_time": None}, [0.2500, 0.2515, 0.2530]),
    ],
)
def test_first_commands_with_the_rotor_held(firmware, kd, changes, commands):
    held = {"motor__inertia": 1e6, "scenario__speed": "1 rad/s", "scenario__load_torque": 0}
    job = reference_job(drive__firmware=firmware, scenario__ramp=False, **held, **changes)
    assert pidtune.trace(job, pidtune.Gains(0.25, 12, kd)).command[:3] == pytest.approx(commands, abs=1e-6)


def stock_job(firmware, **changes):
    """Return the reference motor and scenario, with the drive left to the preset."""
    stock = dict.fromkeys(("drive__sample_time", "drive__current_bandwidth", "drive__speed_filter"))
    return reference_job(drive__firmware=firmware, **ST_BOARD, **(stock | changes))


@pytest.mark.parametrize(
    ("firmware", "gains"),
    [("simplefoc", (0.11, 3, 2e-5)), ("odrive", (0.15, 9)), ("vesc", (0.006, 0.02, 1e-4)), ("moteus", (0.2, 12))],
)
def test_the_export_under_the_firmwares_own_law_gives_the_simulated_run(firmware, gains):
    short = {"scenario__duration": 0.06, "scenario__load_time": 0.04, "scenario__load_torque": 0.5}
    job, gains = stock_job(firmware, **short, drive__max_current=4), pidtune.Gains(*gains)
    values = read_back(firmware, pidtune.export(pidtune.simulate(job, gains), firmware).text)
    pid, estimator = getattr(firmware_laws, firmware)(values, job.drive.sample_time)
    run = pidtune.trace(job, gains)
    commands = []
    for sample, speed in enumerate(run.speed):
        estimate = estimator(speed)
        is_due = sample % job.drive.samples_per_speed_sample == 0
        commands.append(pid(job.scenario.speed, estimate) if is_due else commands[-1])
    assert run.command.max() == 4 or firmware == "vesc"
    assert np.abs(run.command - commands).max() < 1e-4 * 4


@pytest.mark.parametrize("firmware", ["simplefoc", "odrive", "vesc", "moteus"])
def test_a_presets_margins_follow_python_control(firmware):
    job = stock_job(firmware)
    best = pidtune.tune(job.with_values({"search.evaluations": 300})).results[0]
    ts, lag, damping = job.drive.sample_time, job.drive.speed_filter, job.drive.estimator_damping
    z = oracles.control.tf([1, 0], 1, ts)
    kp, ki = 4 * damping**2 / lag, (2 * damping / lag) ** 2
    tracking = ki * ts**2 * z**2 / (z**2 + (kp * ts + ki * ts**2 - 2) * z + 1 - kp * ts)
    estimator = ts * z / ((lag + ts) * z - lag) if firmware == "simplefoc" else tracking
    gains = best.gains
    if firmware == "moteus":  # The tracked angle leads the integral of the tracked speed.
        gains = pidtune.Gains(gains.kp + gains.ki * (lag - ts), gains.ki)
    for name, speed in (("max_sensitivity", job.scenario.speed), ("sensitivity_at_rest", 0)):
        loop = oracles.open_loop(job, gains, estimator=oracles.control.ss(estimator), speed=speed)
        assert best.metrics[name] == pytest.approx(oracles.sensitivity_peak(loop), rel=1e-3)


def test_estimator_defaults_and_keys_that_win():
    assert stock_job("vesc").drive.speed_filter == pytest.approx(0.066, abs=1e-3)
    odrive = stock_job("odrive", drive__current_bandwidth="200 Hz", controller__anti_windup="clamp")
    assert (odrive.drive.speed_estimator, odrive.drive.sample_time, odrive.controller.terms) == ("pll", 125e-6, "pi")
    assert odrive.drive.current_bandwidth == pytest.approx(1256.637) and odrive.controller.anti_windup == "clamp"


@pytest.mark.parametrize("motor", ["paper", "dji", "linix", "hurst"])
@pytest.mark.parametrize("firmware", FIRMWARES)
def test_every_preset_tunes_and_exports(firmware, motor):
    search = {"search__algorithms": ["de-eda"], "search__evaluations": 600}
    board = {"board__shunt": "5 mOhm", "board__amplifier_gain": 10}
    short = {"scenario__duration": 3} if firmware == "vesc" else {}
    result = pidtune.tune(catalogue_job(motor, drive__firmware=firmware, **search, **board, **short))
    assert result.best
    target = firmware if FIRMWARES[firmware].writer else "c"
    assert not any("will not run the loop" in warning for warning in pidtune.export(result, target).warnings)


def test_a_preset_too_slow_for_the_scenario_says_so():
    result = pidtune.tune(stock_job("st-mcsdk"))
    assert result.best is None and "scenario.duration" in result.advice[0].text


def _native(firmware, values):
    if firmware == "odrive":
        gains = values["axis0"]["controller"]["config"]
        return {name: gains[name] for name in ("vel_gain", "vel_integrator_gain")}
    if firmware == "vesc":
        return {name: values[name] for name in ("s_pid_kp", "s_pid_ki", "s_pid_kd")}
    if firmware == "moteus":
        return {"units": "moteus", **{name: values[f"servo.pid_position.{name}"] for name in ("kp", "ki", "kd")}}
    if firmware == "simplefoc":
        return {"units": "simplefoc", **{f"k{n.lower()}": values[f"motor.PID_velocity.{n}"].rstrip("f") for n in "PID"}}
    return {name: values[name] for name in ("PID_SPEED_KP_DEFAULT", "PID_SPEED_KI_DEFAULT", "SP_KPDIV", "SP_KIDIV")}


@pytest.mark.parametrize("firmware", ["simplefoc", "odrive", "vesc", "moteus", "st-mcsdk"])
def test_an_export_read_back_as_compare_gives_the_gains(firmware):
    gains = (0.00812, 0.0345, 1.23e-5 if firmware in ("simplefoc", "vesc") else 0)
    job = stock_job(firmware, board__rotor_to_output_ratio=0.25)
    values = read_back(firmware, pidtune.export(pidtune.simulate(job, pidtune.Gains(*gains)), firmware).text)
    today = job.with_values({f"compare.{name}": value for name, value in _native(firmware, values).items()}).compare
    assert (today.kp, today.ki, today.kd) == pytest.approx(gains, rel=5e-4 if firmware == "st-mcsdk" else 1e-5)


def test_todays_gains_are_a_baseline_with_their_faults():
    result = pidtune.tune(reference_job(compare__kp=0.9, compare__ki=13, search__evaluations=300))
    entry = result.entry("compare")
    assert entry.kind == "baseline" and entry.metrics == given((0.9, 13)).entry().metrics
    assert any("existing gains are unsafe: fragile, with a sensitivity peak of 2.7" in a.text for a in result.advice)


def test_odrives_default_torque_constant_makes_the_loop_14_times_hotter():
    job = reference_job(compare__vel_gain=0.884233, compare__torque_constant=0.04)
    assert job.compare.kp == pytest.approx(0.25 * 0.56292 / 0.04, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"drive__firmware": "odrive", "compare__kp": 0.2}, "compare.units: missing"),
        ({"compare__units": "odrive", "compare__kd": 1}, "no such term"),
        ({"compare__units": "st-mcsdk", "compare__kp": 100}, "divisor"),
        ({"compare__vel_gain": 1, "compare__s_pid_ki": 1}, "the units are odrive"),
    ],
)
def test_ambiguous_compare_gains_are_refused(changes, words):
    with pytest.raises(pidtune.InputError, match=words):
        reference_job(**changes)
