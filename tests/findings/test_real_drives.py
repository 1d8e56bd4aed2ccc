"""Sensors, tolerances and further scenarios, in situations from public reports."""

from dataclasses import replace

import numpy as np
import pytest

import pidtune
from pidtune.output.table import deciding_case
from tests import oracles
from tests.jobs import FLAWLESS, GOOD_GAINS, catalogue_job, fleet, reference_job

PER_UNIT = {"cost.kind": "per-unit"}  # Unlike the relative cost, it can be compared between drives.


def advice(result):
    return " ".join(remark.text for remark in result.advice)


def tail(signal):
    return signal[-len(signal) // 10 :]


@pytest.mark.parametrize("timed", [True, False])
def test_a_hub_motor_creeping_on_120_counts(timed):
    sensor = {"sensor__counts_per_rev": 120, "sensor__edge_timing": timed, "drive__speed_filter": "tune"}
    run = {"scenario__speed": "0.2 rev/s", "scenario__load_torque": 0, "drive__sample_time": 5e-4}
    search = {"search__algorithms": ["de-eda"], "search__evaluations": 900}
    job = catalogue_job("hub", tolerance__inertia=[1, 20], **sensor, **run, **search)
    result = pidtune.tune(job)
    assert result.entry().gains.ki > 0.005  # Ki must not vanish, even with no load in the run.
    for load_inertia in (0, 19 * job.motor.inertia):
        plant = {
            "tolerance.inertia": None,
            "motor.load_inertia": load_inertia,
            "scenario.duration": job.scenario.duration,
        }
        speed = pidtune.trace(job.with_values(plant), result.entry().gains).speed
        assert np.abs(tail(speed) / job.scenario.speed - 1).mean() <= 0.005


def test_a_sensor_too_coarse_for_the_speed_is_named():
    job = catalogue_job("hub", sensor__hall=True, scenario__speed="0.2 rev/s", scenario__duration=0.5)
    lucky = pidtune.simulate(job, pidtune.Gains(0.0452, 0.117))  # Its overshoot falls through the set speed at 0.5 s.
    assert lucky.best is None and lucky.entry().missed == ("final_error",)  # The long hold detects the error.
    result = pidtune.tune(job.with_values({"search.evaluations": 300, "scenario.load_torque": 2.76}))
    assert job.sensor.counts_per_rev == 90 and result.best is None and result.nearest_miss
    assert "The sensor is too coarse for 12 rpm" in advice(result)


def test_speed_ripple_at_a_crawl_is_predicted():
    motor = {"motor__pole_pairs": 11, "motor__flux": 0.0034, "sensor__bits": 12, "drive__speed_filter": 5e-3}
    run = {"scenario__speed": "0.26 rad/s", "scenario__duration": 0.6, "scenario__load_torque": 0}
    job, gains = catalogue_job("hurst", drive__sample_time=2e-4, **motor, **run, **FLAWLESS), pidtune.Gains(0.012, 0.2)
    ripple = pidtune.simulate(job, gains).entry().metrics["speed_ripple"]
    assert ripple > 0.1
    assert ripple == pytest.approx(100 * tail(oracles.simulate(job, gains)[0]).std() / 0.26, rel=0.05)


def test_overshoot_after_a_stall_is_reported_and_can_be_limited():
    stall = {"scenario__load_torque": 5.7, "scenario__load_time": 0.05, "scenario__load_release_time": 0.12}
    job = reference_job(controller__anti_windup="clamp", scenario__duration=0.4, **stall)
    free = pidtune.simulate(job, GOOD_GAINS).entry().metrics["release_overshoot"]
    run = pidtune.trace(job, GOOD_GAINS)
    assert run.command[1199] == 10 and free == pytest.approx(100 * (run.speed[1200:].max() / job.scenario.speed - 1))
    job = job.with_values({"controller.anti_windup": None, "search.algorithms": ["de-eda"]})
    unlimited = pidtune.tune(job).entry().metrics["release_overshoot"]
    limit = 0.5 * unlimited
    limited = pidtune.tune(job.with_values({"limits.max_release_overshoot": f"{limit} %"})).entry()
    speed = oracles.simulate(job, limited.gains)[0]
    assert limited.metrics["release_overshoot"] <= limit
    assert limited.metrics["release_overshoot"] == pytest.approx(
        100 * (speed[1200:].max() / job.scenario.speed - 1), abs=0.2
    )


def test_gains_are_tuned_with_the_ramp_in_place():
    step = reference_job(scenario__speed="3000 rpm", search__algorithms=["de-eda"])
    ramped = step.with_values({"scenario.ramp": "60000 rpm/s"})
    assert ramped == step.with_values({"scenario.ramp": "50 ms"})
    best = pidtune.tune(ramped).entry()
    assert best.cost < pidtune.simulate(ramped, pidtune.tune(step).entry().gains).entry().cost
    run = pidtune.trace(ramped, best.gains)
    assert run.setpoint[249] == pytest.approx(ramped.scenario.speed / 2)
    assert np.abs(run.speed - oracles.simulate(ramped, best.gains)[0]).max() < 0.002 * ramped.scenario.speed


def test_the_sensitivity_limit_holds_across_an_inertia_tolerance():
    job = reference_job(tolerance__inertia=[0.5, 3.0])
    best = pidtune.tune(job).entry()
    loops = [oracles.open_loop(job, best.gains, factor) for factor in (0.5, 1, 2, 3)]
    assert all(oracles.is_stable(loop) and oracles.sensitivity_peak(loop) <= 1.6 + 1e-6 for loop in loops)
    assert deciding_case(best) == "inertia ×0.5"
    singles = [reference_job(motor__inertia=0.00033 * factor, cost__kind="per-unit") for factor in (0.5, 1, 3)]
    *costs, worst = (pidtune.simulate(each, best.gains).entry().cost for each in (*singles, job.with_values(PER_UNIT)))
    assert worst == pytest.approx(max(costs), rel=1e-6)


def test_the_controller_knows_only_the_nominal_motor():
    job = reference_job(tolerance__flux=[0.8, 0.8], tolerance__resistance=[1.5, 1.5], scenario__duration=0.12)
    real = replace(job.motor.parameters, flux=0.8 * 0.09382, resistance=1.5 * 0.9664)
    speed = oracles.simulate(job, GOOD_GAINS, motor=real)[0]
    entry = pidtune.simulate(job, GOOD_GAINS).entry()
    assert entry.metrics["dip"] == pytest.approx(100 * (1 - speed[1000:].min() / job.scenario.speed), abs=0.05)
    assert entry.worst_case["dip"] == "resistance ×1.5, flux ×0.8"


def test_current_ripple_of_the_reference_gains():
    ripple = (
        pidtune.simulate(reference_job(sensor__counts_per_rev=4096, **FLAWLESS), GOOD_GAINS)
        .entry()
        .metrics["current_ripple"]
    )
    assert ripple == pytest.approx(2.17, abs=0.01)


def test_simulated_ripple_scatters_about_the_linear_figure():
    """Quantisation noise is not quite white, to a degree that depends on the counts per sample, so run many speeds."""
    ratios = []
    for rpm in np.random.default_rng(0).uniform(600, 2500, 30):
        job = reference_job(sensor__bits=12, scenario__speed=f"{rpm} rpm", scenario__duration=1.0, **FLAWLESS)
        metrics = pidtune.simulate(job, GOOD_GAINS).entry().metrics
        ratios.append(metrics["simulated_current_ripple"] / metrics["current_ripple"])
    assert abs(np.mean(ratios) - 1) < 3 * np.std(ratios) / np.sqrt(len(ratios)) < 0.05


def test_the_sensors_delay_is_in_the_margins():
    job = reference_job(sensor__hall=True, scenario__speed="1250 rpm")  # 24 edges per revolution, 2 ms apart.
    gains = pidtune.Gains(0.1, 3)
    expected = oracles.sensitivity_peak(oracles.open_loop(job, gains, delay_samples=20))
    assert pidtune.simulate(job, gains).entry().metrics["max_sensitivity"] == pytest.approx(expected, rel=1e-3)
    assert job.search.kp[1] < reference_job().search.kp[1] / 2


def test_gains_that_pass_the_linear_check_but_not_the_quantised_run_are_not_feasible():
    slow = {"scenario__speed": "30 rpm", "scenario__load_torque": 0, "scenario__duration": 1}
    entry = pidtune.simulate(reference_job(sensor__bits=10, **slow), pidtune.Gains(0.07, 1.5)).entry()
    assert entry.metrics["stable"] and entry.metrics["max_sensitivity"] < 1.6 and entry.metrics["current_ripple"] < 5
    assert entry.missed == ("final_error",) and not entry.feasible
    assert "mostly ripple" in advice(pidtune.simulate(reference_job(sensor__bits=10, **slow), entry.gains))


def test_the_advised_encoder_just_keeps_the_ripple_limit(reference_result):
    counts = int(advice(reference_result).split("encoder of ")[1].split()[0].replace(",", ""))
    job = reference_job(sensor__counts_per_rev=counts, limits__max_current_ripple=False)
    assert pidtune.simulate(job, reference_result.entry().gains).entry().metrics["current_ripple"] == pytest.approx(
        5, abs=0.02
    )


def test_quiet_gains_cost_little_on_the_siemens_motor():
    job = fleet()["Siemens 1FT6084-8SH7 with load machine"][0].with_values(
        {"search.algorithms": ["de-eda"], **PER_UNIT}
    )
    sensed = job.with_values({"sensor.counts_per_rev": 4096})
    ideal, quiet = pidtune.tune(job).entry(), pidtune.tune(sensed).entry()
    assert pidtune.simulate(sensed, ideal.gains).entry().metrics["current_ripple"] > 10
    assert quiet.metrics["current_ripple"] <= 5 and quiet.cost < 1.06 * ideal.cost


def test_a_tuned_filter_beats_a_fixed_one_and_goes_with_the_gains():
    job = reference_job(sensor__counts_per_rev=500, search__algorithms=["de-eda"])
    fixed, tuned = (pidtune.tune(job.with_values({"drive.speed_filter": lag})) for lag in (3e-3, "tune"))
    best = tuned.entry()
    assert best.cost < pidtune.simulate(tuned.job, replace(fixed.entry().gains, speed_filter=3e-3)).entry().cost
    again = pidtune.simulate(job.with_values({"drive.speed_filter": best.gains.speed_filter}), best.gains)
    for name in ("overshoot", "load_error", "max_sensitivity", "current_ripple"):
        assert again.entry().metrics[name] == pytest.approx(best.metrics[name], rel=1e-5)
    assert f'"speed_filter": {best.gains.speed_filter}' in pidtune.export(tuned, "json").text


def test_the_same_gains_serve_every_scenario():
    job = reference_job().with_values({"scenario.2.speed": "100 rpm", "scenario.2.load_torque": 0.2})
    best = pidtune.tune(job.with_values({"search.algorithms": ["de-eda"]})).entry()
    singles = [pidtune.Job.from_dict(job.to_dict() | {"scenario": table}) for table in job.to_dict()["scenario"]]
    entries = [pidtune.simulate(single, best.gains).entry() for single in singles]
    assert all(entry.feasible for entry in entries) and best.cost == max(entry.cost for entry in entries)


def test_features_that_change_nothing_change_no_result(reference_result):
    job = reference_job(
        tolerance__inertia=[1, 1], motor__coulomb_friction=0, motor__load_inertia=0, scenario__ramp=False
    )
    assert pidtune.tune(job).results == reference_result.results


DRONE = {
    "motor": {"resistance": 0.05, "inductance": "12 uH", "kv": "2000 rpm/V", "poles": 14, "inertia": 3e-6},
    "drive": {"dc_voltage": 16.8, "max_current": 30},
}


def test_a_speed_at_which_the_currents_oscillate_is_refused(monkeypatch):
    def job_at(rpm):
        return pidtune.Job.from_dict(
            DRONE | {"scenario": {"speed": f"{rpm} rpm", "duration": 0.6, "load_torque": 0.01}}
        )

    with pytest.raises(pidtune.InputError, match=r"shorten drive\.sample_time") as refusal:
        job_at(16000)
    limit = float(str(refusal.value).split("above ")[1].split()[0])
    assert pidtune.Job.from_dict(DRONE).scenario.speed < limit * np.pi / 30
    monkeypatch.setattr("pidtune.job.scenario.unstable_corner", lambda *_: None)
    runs = (pidtune.trace(job_at(share * limit), pidtune.Gains(0.1, 2)) for share in (0.98, 1.02))
    below, above = (np.ptp(tail(run.current_q)) for run in runs)
    assert below < 0.01 and above > 5


def test_a_flywheel_has_a_default_run_that_can_be_simulated():
    wheel = {"resistance": 1, "inductance": "1 mH", "flux": 0.004, "pole_pairs": 4, "inertia": 0.02}
    job = pidtune.Job.from_dict({"motor": wheel, "drive": {"dc_voltage": 24, "max_current": 1}})
    accelerating = 0.02 * job.scenario.speed / (1.5 * 4 * 0.004)
    assert 8 * accelerating <= job.scenario.duration <= 25


def test_the_speed_below_which_halls_make_the_gains_fragile_is_given():
    job, gains = reference_job(sensor__hall=True, **FLAWLESS), pidtune.Gains(0.08, 2)
    least = pidtune.simulate(job, gains).entry().speed_range[0]
    gently = {"scenario.duration": 6, "scenario.ramp": "0.5 s", "scenario.load_torque": 0}
    jobs = (job.with_values(gently | {"scenario.speed": f"{factor * least} rad/s"}) for factor in (1, 0.25))
    there, below = (np.ptp(speed) / speed.mean() for speed in (tail(pidtune.trace(j, gains).speed) for j in jobs))
    assert there < 1e-3 and below > 0.3  # The run with real edges is steady at that speed, and hunts well below it.


def test_todays_gains_keep_todays_filter_while_another_is_searched():
    today = {"compare__kp": 0.02, "compare__ki": 0.1, "search__evaluations": 30, "drive__speed_filter": "tune"}
    job = reference_job(drive__firmware="vesc", compare__units="si", **today)
    assert pidtune.tune(job).entry("compare").gains.speed_filter == pytest.approx(2000 / 30000)
    with pytest.raises(pidtune.InputError, match=r"compare\.speed_filter"):
        reference_job(**today)
