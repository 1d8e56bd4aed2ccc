"""Elastic loads, gears and the filters on the command, against python-control."""

import csv
import io
import json
import math
import runpy
from dataclasses import replace

import control
import numpy as np
import pytest

import pidtune
from pidtune import Gains
from pidtune.job import resolve
from pidtune.logs.identification.job_values import identified_values
from tests import oracles
from tests.exports import ARM_MATH, compiled
from tests.jobs import EXAMPLES, REFERENCE, catalogue_job, reference_job

SHAFT = (0.00099, 879, 0.0187)
NOTCH = {"notch_frequency": 300, "notch_width": 150, "notch_depth": 20}
ALL_FILTERS = Gains(0.6, 30, **NOTCH, notch2_frequency=900, notch2_width=400, notch2_depth=12, lowpass=1500)
QUICK = {"search__algorithms": ["de-eda"]}


def on_shaft(shaft):
    return dict(zip(("load__inertia", "load__stiffness", "load__damping"), shaft, strict=True))


def elastic_job(**changes):
    return reference_job(**on_shaft(SHAFT) | {"tolerance__stiffness": [1, 1]} | changes)


def loop_of(job, gains, shaft):
    return oracles.open_loop(job, gains, shaft=shaft) * oracles.filters(gains, job.drive.speed_sample_time)


def advice(result):
    return " ".join(remark.text for remark in result.advice)


@pytest.mark.parametrize(
    ("gains", "peak", "overshoot", "settling"),
    [(Gains(0.11, 8), 1.586, 41.3, 0.171), (Gains(1, 50, **NOTCH), 1.503, 33.7, 0.036)],
)
def test_a_small_step_at_the_load(gains, peak, overshoot, settling):
    job = elastic_job(scenario__speed="1 rad/s", scenario__load_torque=0, scenario__duration=0.4)
    metrics = pidtune.simulate(job, gains).entry().metrics
    found = metrics["max_sensitivity"], metrics["overshoot"], metrics["settling_time"]
    assert found == pytest.approx((peak, overshoot, settling), rel=0.01)
    assert metrics["max_sensitivity"] == pytest.approx(oracles.sensitivity_peak(loop_of(job, gains, SHAFT)), rel=1e-3)

    to_load = oracles.command_to_speed(job, shaft=SHAFT, output="load") * oracles.filters(gains, 1e-4)
    command = control.ss(sum(oracles.pid_terms(job, gains)[:2])) * control.feedback(1, loop_of(job, gains, SHAFT))
    run = pidtune.trace(job, gains)
    assert run.load_speed == pytest.approx(control.step_response(to_load * command, run.time).outputs, abs=2e-3)


def test_random_filters_on_random_shafts():
    rng, verdicts = np.random.default_rng(1), set()
    for _ in range(10):
        inertia, hertz = 3.3e-4 * rng.uniform(0.5, 12), rng.uniform(60, 1200)
        job = reference_job(load__inertia=inertia, load__resonance=hertz, load__damping_ratio=rng.uniform(0.004, 0.05))
        job = job.with_values({"tolerance.stiffness": [1, 1], "drive.speed_sample_time": rng.choice([1e-4, 3e-4])})
        notch = {"notch_frequency": hertz * rng.uniform(0.8, 1.1), "notch_width": hertz * 10 ** rng.uniform(-1.7, 0.3)}
        gains = Gains(rng.uniform(0.05, 1), 10, **notch, notch_depth=rng.uniform(5, 40), lowpass=rng.choice([0, 1400]))
        loop = loop_of(job, gains, (inertia, job.load.stiffness, job.load.damping))
        is_stable = bool(np.abs(control.feedback(pidtune.open_loop(job, gains)).poles()).max() < 1)
        metrics = pidtune.simulate(job, gains).entry().metrics
        assert metrics["stable"] == is_stable == oracles.is_stable(loop)
        if is_stable:
            omega = np.geomspace(1, math.pi / loop.dt, 6000)
            peak = max(oracles.sensitivity_peak(loop), (1 / np.abs(1 + loop(np.exp(1j * omega * loop.dt)))).max())
            assert metrics["max_sensitivity"] == pytest.approx(peak, rel=5e-3)
        verdicts.add(is_stable)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("key", "rotor", "shaft", "gain_from_a_notch"),
    [
        ("motulator", 0.005, (0.005, 700, 0.01), None),
        ("paper", 3.3e-4, SHAFT, 2),
        ("estun", 3.1e-5, (3.1e-4, 712, 0.00567), 2),
        ("odrive", 1e-4, (0.002, 54.1, 0.00718), 2),
    ],
)
def test_tuned_gains_hold_over_the_stiffness(key, rotor, shaft, gain_from_a_notch):
    small = {"scenario__speed": "300 rpm", "search__evaluations": 900, **QUICK}
    job = catalogue_job(key, motor__inertia=rotor, **on_shaft(shaft), **small)
    results = [pidtune.tune(job)]
    if gain_from_a_notch:
        results.append(pidtune.tune(job.with_values({"controller.notch": "tune"})))
        without, notched = (result.entry().metrics["load_error"] for result in results)
        assert results[0].job.scenario.load_torque == results[1].job.scenario.load_torque
        assert notched < without / gain_from_a_notch and 'With controller.notch = "tune"' in advice(results[0])
        textbook = results[1].entry("symmetric-optimum").gains
        assert textbook.notch_frequency == pytest.approx(resolve(job).machine.resonance / (2 * math.pi), rel=0.01)
    for best in (result.entry() for result in results):
        assert max(best.metrics["overshoot"], best.metrics["small_step_overshoot"]) <= 35
        for factor in (0.8, 1, 1.25):
            loop = loop_of(job, best.gains, (shaft[0], factor * shaft[1], shaft[2]))
            assert oracles.is_stable(loop) and oracles.sensitivity_peak(loop) < 1.601


@pytest.mark.parametrize("stiffness", [3e5, 1e9])
def test_a_very_stiff_shaft_is_a_rigid_one(stiffness):
    jobs = reference_job(motor__load_inertia=1e-3), reference_job(load__inertia=1e-3, load__stiffness=stiffness)
    rigid, stiff = (pidtune.simulate(job, Gains(0.8, 60)).entry() for job in jobs)
    assert resolve(jobs[1]).machine.is_elastic == (stiffness < 1e9)
    for name in ("overshoot", "dip", "load_error", "max_sensitivity", "recovery_time"):
        assert stiff.metrics[name] == pytest.approx(rigid.metrics[name], rel=0.01)
    assert stiff.cost == pytest.approx(rigid.cost, rel=0.01)


def test_a_heavy_rigid_load_is_told_the_lowest_resonance():
    job, gains = reference_job(load__inertia=0.002), Gains(2, 150)
    hertz = float(advice(pidtune.simulate(job, gains)).split("resonates below about ")[1].split()[0])
    for factor, is_stable in ((0.95, False), (1.03, True), (1.5, True)):
        w, swinging = 2 * math.pi * factor * hertz, 0.002 * 3.3e-4 / 0.00233
        assert oracles.is_stable(loop_of(job, gains, (0.002, swinging * w**2, 0.04 * swinging * w))) == is_stable
    assert "resonates" not in advice(pidtune.simulate(reference_job(load__inertia=2e-4), Gains(0.4, 30)))


def test_a_firmware_with_no_notch_is_tuned_without_and_told_what_one_buys():
    job = elastic_job(drive__firmware="odrive", controller__notch="tune", scenario__duration=0.6, **QUICK)
    result = pidtune.tune(job.with_values({"scenario.load_time": 0.2, "scenario.load_torque": 0.3}))
    assert result.entry().gains.notch_frequency is None and "one. With a notch, a quick trial cut" in advice(result)
    given = pidtune.simulate(job, Gains(0.5, 20, **NOTCH))
    assert "cannot run what is shown" in advice(given)
    for target in ("odrive", "vesc", "simplefoc", "moteus", "st-mcsdk"):
        with pytest.raises(pidtune.InputError, match="has no notch"):
            pidtune.export(given, target)


@pytest.mark.parametrize(
    ("load", "inertia", "stiffness"),
    [
        ({"gear_ratio": "10:1", "mass": "200 kg", "radius": "20 cm"}, 0.08, 0),
        ({"mass": 50, "lead": "10 mm/rev", "stiffness": "100 N/µm"}, 50 * (0.005 / math.pi) ** 2, 2500 / math.pi**2),
        ({"gear_ratio": 5, "inertia": 0.01, "stiffness": "3 Nm/arcmin"}, 4e-4, 3 * 60 * 180 / math.pi / 25),
        ({"gear_ratio": 2, "inertia": 0.00396, "antiresonance": "150 Hz"}, 0.00099, 879.4),
        ({"inertia": 0.00099, "resonance": "0.3 kHz"}, 0.00099, 879.4),
        ({"resonance": 300, "antiresonance": 150}, 0.00099, 879.4),
    ],
)
def test_the_load_is_referred_to_the_shaft(load, inertia, stiffness):
    job = catalogue_job("paper", **{f"load__{name}": value for name, value in load.items()})
    machine = resolve(job).machine
    assert (machine.inertia - 3.3e-4, machine.stiffness) == pytest.approx((inertia, stiffness), rel=1e-4)
    assert pidtune.Job.from_dict(json.loads(json.dumps(job.to_dict()))) == job


def test_a_scenario_may_be_in_metres_and_newtons():
    run = {"scenario__speed": "18 km/h", "scenario__load_torque": "50 N", "scenario__ramp": "0.5 m/s^2"}
    scenario = catalogue_job("paper", load__gear_ratio=10, load__mass=200, load__radius=0.2, **run).scenario
    assert (scenario.speed, scenario.load_torque, scenario.ramp) == pytest.approx((250, 1, 25))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"motor__load_inertia": "200 kg", "motor__gear_ratio": 10}, r"(?s)give it in \[load\].*belongs in \[load\]"),
        ({"load__mass": 200, "load__gear_ratio": 10}, "load.radius: missing"),
        ({"load__gear_ratio": "1:10"}, "write 10 if the motor turns faster"),
        ({"motor__load_inertia": 1e-3, "load__resonance": 100}, "load.inertia: missing"),
        ({**on_shaft(SHAFT), "load__resonance": 200}, "make this 299.9 Hz"),
        ({"load__resonance": 100, "load__antiresonance": 200}, "swapped"),
        ({"load__inertia": 1, "load__stiffness": "5 N/mm"}, "needs load.radius or load.lead"),
        ({"load__inertia": 1e-3, "load__damping": 1}, "a rigid load has no damping"),
        ({"load__fan_torque": 1}, "load.fan_speed: missing"),
        ({"controller__notch": "tune"}, "nothing to notch"),
        ({"controller__notch": "300 Hz"}, "frequency, width and depth"),
        ({"controller__notch": {"frequency": 6000, "width": 100, "depth": 20}}, "4900 Hz at most"),
        ({"tolerance__stiffness": [0.5, 2]}, "the load is rigid"),
    ],
)
def test_a_load_that_is_not_clear_is_refused(changes, message):
    with pytest.raises(pidtune.InputError, match=message):
        reference_job(**changes)


def test_a_notch_is_the_same_however_it_is_given():
    ways = ("300 Hz, 150 Hz, -20 dB", [300, 150, 20], {"frequency": "0.3 kHz", "width": 150, "depth": "20 dB"})
    first, *others = (elastic_job(controller__notch=way) for way in ways)
    assert others == [first, first]
    assert pidtune.simulate(first, Gains(1, 50)).entry().gains == Gains(1, 50, 0, 1, **NOTCH)
    assert pidtune.simulate(first, Gains(1, 50, notch_depth=0)).entry().verdict == "unstable"
    with pytest.raises(pidtune.InputError, match="notch_width: missing"):
        pidtune.simulate(elastic_job(), Gains(1, 50, notch_frequency=300))


MAIN = """int main(void) {{
    {start}
    float setpoint, speed;
    while (scanf("%f %f", &setpoint, &speed) == 2) printf("%.9g\\n", (double){step});
    return 0;
}}"""
CMSIS_START = "arm_pid_instance_f32 pid; pidtune_cmsis_init(&pid); pidtune_filters filters = {{0}}; float m = 0;"
CMSIS_STEP = "pidtune_cmsis_step(&pid, &filters, setpoint, m = pidtune_cmsis_filter(m, speed))"


@pytest.mark.parametrize(
    ("target", "changes", "gains"),
    [
        ("c", {"drive__speed_sample_time": 2e-4}, ALL_FILTERS),
        ("c", {}, Gains(0.02, 0.1, notch_frequency=6, notch_width=6, notch_depth=10)),  # Too low for floats.
        ("cmsis", {"drive__firmware": "cmsis"}, ALL_FILTERS),
    ],
)
def test_the_c_exports_run_the_filters(tmp_path, target, changes, gains):
    result = pidtune.simulate(elastic_job(**changes), gains)
    (tmp_path / "arm_math.h").write_text(ARM_MATH)
    start, step = ("pidtune_state s = {0};", "pidtune_step(&s, setpoint, speed)")
    main = MAIN.format(start=start, step=step) if target == "c" else MAIN.format(start=CMSIS_START, step=CMSIS_STEP)
    run = pidtune.trace(result.job, gains)
    commands = compiled(tmp_path, pidtune.export(result, target).text, main)(run.setpoint, run.speed)
    assert np.abs(commands - run.command).max() < 2e-3


def test_the_other_exports_carry_the_filters(tmp_path):
    result = pidtune.simulate(elastic_job(), ALL_FILTERS)
    record = json.loads(pidtune.export(result, "json").text)
    biquad = [record[f"notch_{name}"] for name in ("b0", "b1", "b2", "a1", "a2")]
    assert biquad == pytest.approx([0.95972586, -1.87666167, 0.95077605, -1.87666167, 0.91050191], abs=1e-8)
    assert (record["notch_numerator_q"], record["notch_denominator_q"]) == pytest.approx((20, 2))
    (row,) = csv.DictReader(io.StringIO(pidtune.export(result, "csv").text))
    assert float(row["lowpass_a1"]) == record["lowpass_a1"] and float(row["notch2_depth"]) == 12
    matlab = pidtune.export(result, "matlab")
    assert f"notch = tf([{biquad[0]!r} " in matlab.text and "300 Hz, 150 Hz wide, 20 dB deep" in matlab.about
    (tmp_path / "gains.py").write_text(pidtune.export(result, "python-control").text, encoding="utf-8")
    theirs = runpy.run_path(str(tmp_path / "gains.py"))["L"]
    ours = loop_of(result.job, ALL_FILTERS, SHAFT)
    z = np.exp(1j * oracles.frequencies(ours, 200)[60:190] * 1e-4)
    assert theirs(z) == pytest.approx(ours(z), rel=1e-4)


def test_a_result_keeps_its_load_and_notch(tmp_path):
    result = pidtune.simulate(pidtune.load_job(EXAMPLES / "belt-axis.toml"), replace(ALL_FILTERS, notch_frequency=200))
    pidtune.save_report(result, tmp_path)
    assert pidtune.load_result(tmp_path / "result.json") == result
    assert (tmp_path / "trace-given.csv").read_text().partition("\n")[0].endswith("setpoint,load_speed")


def test_a_table_of_loads(tmp_path):
    rows = [
        "name;load_inertia;load.inertia;load.resonance (Hz);notch",
        "belt;;0.00099;300;300, 150, 20",
        "disc;3e-4;;;",
    ]
    (tmp_path / "loads.csv").write_text("\n".join(rows))
    base = pidtune.load_job(REFERENCE).with_values({"search.algorithms": ["de"], "search.evaluations": 300})
    belt, disc = pidtune.tune_many(tmp_path / "loads.csv", tmp_path / "out", base=base, workers=1).rows
    assert disc.result().job.motor.load_inertia == 3e-4 and belt.result().job.load.stiffness == pytest.approx(
        879.4, 1e-4
    )
    headings = (tmp_path / "out" / "summary.csv").read_text(encoding="utf-8-sig").partition("\n")[0]
    assert belt.figures["notch_depth"] == 20 and "notch_depth" in headings and "lowpass" not in headings


def test_an_identified_inertia_is_not_counted_twice():
    job = reference_job(load__gear_ratio=2, load__mass=1, load__radius=0.02)
    found = pidtune.identify(EXAMPLES / "simulated-log.csv", job)
    fitted = job.with_values(identified_values(found, job.to_dict(defaults=False)))
    assert (
        resolve(fitted).machine.inertia == pytest.approx(found.inertia.value, rel=1e-3)
        and fitted.motor.inertia == 3.3e-4
    )
