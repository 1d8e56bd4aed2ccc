"""Exports against what the firmware will do with them: its Kv, its trips, and a trial's low current."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.findings.firmware import speed_peaks
from pidtune.findings.firmware import trips as trips_of
from pidtune.firmware import FIRMWARES
from pidtune.job import resolve
from pidtune.loops.parallel_pid import with_parallel_gains
from tests import saved_files
from tests.exports import given, read_back
from tests.jobs import catalogue_job, dotted

TURN = math.tau


def estimated_current(version):
    job = catalogue_job("mj5208", drive__firmware="simplefoc", drive__loop="estimated-current", sensor__bits=14)
    return job, pidtune.export(pidtune.simulate(job, Gains(0.3, 5)), "simplefoc", firmware_version=version)


def back_emf_per_speed(text, library):
    """Peak phase volts per rad/s, as BLDCMotor.cpp of that version works it out after running these lines."""
    is_old = library <= (2, 3, 2)
    rating = float(read_back("simplefoc", text)["motor.KV_rating"][:-1])
    if guard := re.search(r"^if \(BLDCMotor\(1, 1, 1\)\.KV_rating > (\S+)f\) motor\.KV_rating \*= (\S+)f;", text, re.M):
        constructed = math.sqrt(2) if is_old else 1.0
        rating *= float(guard[2]) if constructed > float(guard[1]) else 1
    return 1 / (rating * (1 if is_old else math.sqrt(3))) / (TURN / 60)


@pytest.mark.parametrize(
    ("named", "library"),
    [
        *(
            (".".join(map(str, version)), version)
            for version in ((2, 3, 0), (2, 3, 2), (2, 3, 3), (2, 3, 5), (2, 4, 0))
        ),
        *((named, library) for named in ("2.3", "2.3.x") for library in ((2, 3, 1), (2, 3, 4))),
        (None, (2, 4, 0)),
    ],
)
def test_simplefoc_gets_the_true_back_emf(named, library):
    job, export = estimated_current(named)
    assert back_emf_per_speed(export.text, library) == pytest.approx(job.motor.flux * job.motor.pole_pairs, rel=1e-4)
    said = " ".join(export.warnings)
    assert ("before you update the library" in said) == (named in ("2.3.0", "2.3.2"))
    assert ("This is for 2.3.3" in said) == (named in ("2.3.3", "2.3.5"))


@pytest.mark.parametrize("version", ["2.3.2", "2.3", "2.3.4"])
@pytest.mark.parametrize("has_the_export", [False, True])
def test_a_sketch_gives_the_motors_kv_with_or_without_the_export(tmp_path, version, has_the_export):
    job, export = estimated_current(version)
    lines = export.text if has_the_export else "motor.current_limit = 20;"
    (tmp_path / "sketch.ino").write_text(f"BLDCMotor motor(7, 0.047, 304);\nvoid setup() {{\n{lines}\n}}", "utf-8")
    values = saved_files.GIVEN | {"drive.firmware_version": version, "motor.inductance": 3e-5}
    imported = pidtune.import_job([tmp_path / "sketch.ino"], values=values).job()
    assert imported.motor.flux == pytest.approx(job.motor.flux, rel=1e-4)


def hub_with_halls(**changes):
    motor = {"resistance": 0.216, "inductance": 5.3e-4, "flux": 0.0202, "pole_pairs": 15, "inertia": 0.008}
    drive = {"firmware": "odrive", "dc_voltage": 36, "max_current": 15}
    tables = {"motor": motor | {"rated_speed": "500 rpm"}, "drive": drive, "sensor": {"hall": True}}
    return pidtune.Job.from_dict(tables | {"position": {"move": "2 rev"}}).with_values(dotted(changes))


def odrives_estimate(angles, counts, bandwidth, period=125e-6):
    """Its peak, turn/s. This is the PLL of encoder.cpp in 0.5.6, which compares whole counts."""
    position = speed = peak = 0.0
    for count in np.floor(angles * counts / TURN):
        position += period * speed
        error = count - math.floor(position)
        position += period * 2 * bandwidth * error
        speed += period * bandwidth**2 * error
        speed = 0.0 if abs(speed) < 0.5 * period * bandwidth**2 else speed
        peak = max(peak, abs(speed))
    return peak / counts


@pytest.mark.parametrize(("bandwidth", "trips"), [(None, False), (1000, True)])
def test_odrives_overspeed_is_tested_on_its_estimate(bandwidth, trips):
    job = hub_with_halls(drive__speed_filter=bandwidth and 2 / bandwidth)
    result = pidtune.simulate(job, Gains(0.11, 0.2, position_kp=2))
    export, run = pidtune.export(result, "odrive"), pidtune.trace(job, result.entry().gains)
    axis = json.loads(export.text)["axis0"]
    assert axis["encoder"]["config"]["bandwidth"] == (bandwidth or 100)
    assert axis["motor"]["config"]["current_control_bandwidth"] == 100

    level, peak = 1.2 * job.position.speed_limit / TURN, odrives_estimate(run.position, 90, bandwidth or 100)
    assert run.speed.max() / TURN < level and (peak > level) == trips
    assert speed_peaks(resolve(job), result.entry().gains)[1] / TURN == pytest.approx(peak, rel=0.15)
    for said in (" ".join(export.warnings), pidtune.headline(result)[-1]):
        assert ("will trip on overspeed" in said) == ("longer drive.speed_filter" in said) == trips


def on_odrive(*settings, **changes):
    return given((0.3, 10), drive__firmware="odrive", saved__settings=list(settings) or None, **changes)


def told(result, target, **options):
    """What the advice says, and what the export says."""
    return " ".join(each.text for each in result.advice), " ".join(pidtune.export(result, target, **options).warnings)


@pytest.mark.parametrize(("share", "trips"), [(1.01, False), (0.99, True)])
def test_the_overspeed_trip_at_its_boundary(share, trips):
    job = on_odrive().job
    peak, limit = pidtune.trace(job, Gains(0.3, 10)).speed_estimate.max() / TURN, job.scenario.speed / TURN
    settings = [
        f"controller.config.vel_limit = {limit}",
        f"controller.config.vel_limit_tolerance = {share * peak / limit}",
    ]
    for said in told(on_odrive(*settings), "odrive"):
        assert ("will trip on overspeed" in said) == ("Ramp the set point, or" in said) == trips
    off = on_odrive(*settings, "controller.config.enable_overspeed_error = 0")
    assert not any("trip" in said for said in told(off, "odrive"))


@pytest.mark.parametrize("settings", [(), ("controller.config.vel_limit = 2",)])
@pytest.mark.parametrize("gains", [(0.3, 10), (0.05, 5)])
def test_an_export_gives_the_vel_limit_that_a_speed_job_needs(settings, gains):
    result = pidtune.simulate(on_odrive(*settings).job, Gains(*gains))
    peak = pidtune.trace(result.job, Gains(*gains)).speed_estimate.max() / TURN
    advice, export = told(result, "odrive")
    assert float(re.search(r"Set \S+ above (\S+)", export)[1]) == pytest.approx(max(peak / 1.2, 1000 / 60), 1e-3)
    assert "trip" not in advice


def test_the_trip_is_tested_in_every_corner():
    nominal = pidtune.trace(on_odrive().job, Gains(0.05, 5)).speed_estimate.max()
    assert speed_peaks(resolve(on_odrive(tolerance__inertia=[1, 2]).job), Gains(0.05, 5))[1] > 1.03 * nominal


@pytest.mark.parametrize(
    ("firmware", "version", "setting", "beside"),
    [
        ("odrive", None, "motor.config.current_lim_margin", 10),
        ("odrive", "0.6", "config.motor.current_hard_max", 0),
        ("vesc", None, "l_abs_current_max", 0),
    ],
)
@pytest.mark.parametrize(("share", "trips"), [(1.01, False), (0.99, True)])
def test_the_overcurrent_trip_at_its_boundary(firmware, version, setting, beside, share, trips):
    drive = {"drive__firmware": firmware, "drive__firmware_version": version, "scenario__duration": 2}
    run = pidtune.trace(given((0.003, 0.01), **drive).job, Gains(0.003, 0.01))
    level = share * np.hypot(run.current_d, run.current_q).max()
    result = given((0.003, 0.01), **drive, saved__settings=[f"{setting} = {level - beside}"])
    assert all(("will trip on overcurrent" in said) == trips for said in told(result, firmware))


@pytest.mark.parametrize(("peak", "count"), [(17.9, 0), (18.1, 1)])
def test_as_it_ships_odrive_trips_8_amps_over_its_limit(peak, count):
    result = on_odrive()
    entry = replace(result.entry(), metrics={"peak_current": peak})
    assert len(list(trips_of(resolve(result.job), entry, FIRMWARES["odrive"]))) == count


def test_an_import_keeps_the_trips_settings(tmp_path):
    files = {"o.json": saved_files.odrive_0_5(current_lim_margin=3.0), "v.xml": saved_files.vesc(l_abs_current_max=15)}
    jobs = [pidtune.import_job([path], values=saved_files.GIVEN).job() for path in saved_files.saved(tmp_path, files)]
    assert float(dict(jobs[0].saved.settings)["motor.config.current_lim_margin"]) == 3
    assert float(dict(jobs[1].saved.settings)["l_abs_current_max"]) == 15


def geared_step(**changes):
    load = {"load__gear_ratio": 10, "load__inertia": 0.004, "position__move": "90 deg", "position__profile": "step"}
    return catalogue_job("hurst", sensor__bits=14, **load | changes)


def overshoot_under(job, gains, amps, **position):
    """Percent, of a job that is set up by hand as the drive will be."""
    tables = job.to_dict() | {"scenario": {"load_torque": 0, "duration": 12}}
    tables["position"] = {name: value for name, value in tables["position"].items() if name != "speed"} | position
    tables["drive"]["max_current"] = amps
    run = pidtune.trace(pidtune.Job.from_dict(tables), gains)
    return 100 * (run.position.max() / run.position_setpoint[-1] - 1)


CASCADE = Gains(0.11, 1.7, position_kp=40)


@pytest.mark.parametrize("amps", [0.5, 0.2])
def test_a_trial_of_a_step_cuts_the_speed_with_the_current(amps):
    job = geared_step(drive__firmware="simplefoc")
    export = pidtune.export(pidtune.simulate(job, CASCADE), "simplefoc", trial_current=amps)
    limit = float(read_back("simplefoc", export.text)["motor.velocity_limit"][:-1])
    assert overshoot_under(job, CASCADE, amps) > 15
    assert overshoot_under(job, CASCADE, amps, speed_limit=f"{limit / 10} rad/s") < 1
    assert not any("At the trial current" in text for text in export.warnings)


@pytest.mark.parametrize(
    ("firmware", "structure", "gains"),
    [("odrive", "cascade", CASCADE), ("simplefoc", "parallel", with_parallel_gains(Gains(0), 1.5, 3, 0.03))],
)
def test_a_trial_that_cannot_be_slowed_gives_its_overshoot_and_a_move_that_is_calm(firmware, structure, gains):
    job = geared_step(drive__firmware=firmware, position__structure=structure)
    result = pidtune.simulate(job, gains)
    warning = pidtune.export(result, firmware, trial_current=0.2).warnings[0]
    said, move = map(float, re.match(r"At the trial current: .* by (\d+)%.* Move by (\S+)° at most", warning).groups())
    assert said == pytest.approx(overshoot_under(job, gains, 0.2), abs=0.5)
    most = result.entry().metrics["overshoot"] + 5
    assert (
        overshoot_under(job, gains, 0.2, move=f"{move} deg")
        <= most
        < overshoot_under(job, gains, 0.2, move=f"{2 * move} deg")
    )


def test_a_trial_that_misses_its_target_says_so():
    job = geared_step(drive__firmware="odrive")
    warnings = pidtune.export(pidtune.simulate(job, CASCADE), "odrive", trial_current=0.1).warnings
    assert any(text.startswith("At the trial current: The position misses its set point") for text in warnings)


def test_a_trial_is_simulated_with_the_noise_that_uses_up_its_current():
    job, noisy = geared_step(drive__firmware="simplefoc", position__structure="parallel"), (0.55, 0.5, 0.05)
    gains = with_parallel_gains(Gains(0), *noisy)
    warning = pidtune.export(pidtune.simulate(job, gains), "simplefoc", trial_current=0.2).warnings[0]
    assert f"overshoots by {overshoot_under(job, gains, 0.2):.0f}%" in warning and "Leave room" in warning
