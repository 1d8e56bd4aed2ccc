"""Gains by name, values in engineering units, and the block diagram's content."""

import re
from dataclasses import replace

import numpy as np
import pytest

import pidtune
from pidtune.job import resolve
from pidtune.job.files import value_from_text
from pidtune.job.keys import Quantity
from pidtune.job.schema import all_keys, keys_by_path
from pidtune.output.answer import answer
from pidtune.output.diagram import drive_blocks
from pidtune.output.implied import motor_in_other_forms
from pidtune.output.job_values import value_text
from pidtune.search.entries import given_entry
from tests.jobs import EXAMPLES, reference_job

OWN_LOOP = dict.fromkeys(("drive__sample_time", "drive__speed_filter", "drive__current_bandwidth"))
BOARD = {"board__shunt": 0.01, "board__amplifier_gain": 5}
GENTLY = {"scenario__load_torque": 0, "drive__loop": "foc"}
MOVE = {"position__move": "90 deg", "scenario__duration": None, "scenario__load_time": None, "scenario__speed": None}


@pytest.mark.parametrize("in_position", [False, True])
@pytest.mark.parametrize("firmware", ["odrive", "vesc", "moteus", "simplefoc", "st-mcsdk"])
def test_each_gain_is_what_the_export_writes_under_that_name(firmware, in_position):
    job = reference_job(drive__firmware=firmware, **OWN_LOOP, **BOARD, **(MOVE | GENTLY if in_position else {}))
    result = pidtune.simulate(job, pidtune.Gains(0.03, 0.2, position_kp=10 if in_position else None))
    found, text = answer(result, result.entry()), pidtune.export(result, firmware).text
    assert found.firmware == firmware and len(found.gains) >= 3
    for row in found.gains:
        written = re.findall(
            rf"^(?:#define|\s*[\"<]?[\w.]*?)\s*{re.escape(row.name)}\b[\">:= ]+([-+\d.e]+)", text, re.MULTILINE
        )
        assert "e" not in row.value and float(row.value) == pytest.approx(float(written[-1]), rel=1e-5), row


@pytest.mark.parametrize(
    ("compare", "expected"),
    [
        ({"vel_gain": 0.16, "vel_integrator_gain": 0.32, "torque_constant": 0.04}, [0.16, 0.32, 0.04]),
        ({"kp": 0.1, "ki": 2, "units": "si"}, [0.1 * 0.56292 * 2 * np.pi, 2 * 0.56292 * 2 * np.pi, 0.56292]),
    ],
)
def test_todays_gains_are_as_the_drive_has_them(compare, expected):
    job = reference_job(drive__firmware="odrive", search__algorithms=["de"], search__evaluations=60)
    result = pidtune.tune(job.with_values({f"compare.{name}": value for name, value in compare.items()}))
    rows = answer(result, result.entry("de")).gains[:3]
    assert [float(row.today) for row in rows] == pytest.approx(expected, rel=1e-5)


def test_gains_that_the_firmware_cannot_carry_stay_in_si_and_say_why():
    result = pidtune.simulate(reference_job(drive__firmware="odrive"), pidtune.Gains(0.2, 5, 1e-4))
    found = answer(result, given_entry(resolve(result.job), result.entry().gains))
    assert found.firmware is None and "no derivative term" in found.why_si
    assert [row.value for row in found.gains] == ["0.2", "5", "0.0001"]


def test_a_value_in_engineering_units_reads_back_as_itself():
    generator = np.random.default_rng(0)
    for key in (key for key in all_keys() if isinstance(key.kind, Quantity) and not key.dimension.if_bare):
        for value in (float(f"{10**power:.5g}") for power in generator.uniform(-8, 4, 12)):
            try:
                expected = key.kind.read(value)
            except ValueError:
                continue
            assert key.kind.read(value_from_text(value_text(key, value))) == pytest.approx(expected, rel=1e-13), (
                key.path
            )


@pytest.mark.parametrize(
    ("path", "value", "text"),
    [
        ("motor.lq", 2.2e-5, "22 µH"),
        ("motor.resistance", 0.03, "30 mΩ"),
        ("motor.inertia", 4e-6, "40 g·cm²"),
        ("drive.sample_time", 1 / 12000, "12 kHz"),
        ("drive.speed_filter", 0.002, "2 ms"),
        ("motor.kv", "900 KV", "900 KV"),
    ],
)
def test_values_are_shown_as_engineers_write_them(path, value, text):
    assert value_text(keys_by_path()[path], value) == text


def test_each_other_form_of_a_constant_gives_the_same_motor():
    job = reference_job()
    forms = motor_in_other_forms(job.to_dict(defaults=False))
    assert len(forms) == 12
    for path, text in forms.items():
        again = job.with_values({path: value_from_text(text)}).motor.parameters
        assert vars(again) == pytest.approx(vars(job.motor.parameters), rel=2e-3), path


def test_every_key_has_a_label_of_its_own():
    labels = [(key.section, key.label) for key in all_keys()]
    assert len(set(labels)) == len(labels) and all(label and "_" not in label for _, label in labels)


def test_the_diagram_wires_each_controller_to_what_it_measures():
    def wiring(**values):
        return {
            block.title: block.fed_back_from for block in drive_blocks(reference_job(**values)) if block.fed_back_from
        }

    assert wiring() == {"Speed PID": ("estimator",), "Current PI": ("inverter",)}
    assert wiring(drive__loop="estimated-current")["Estimated current"] == ("estimator",)
    assert wiring(**MOVE)["Position P"] == ("sensor",)
    assert wiring(**MOVE, position__feedback="estimator")["Position P"] == ("estimator",)
    assert wiring(**MOVE, position__structure="parallel")["Position PID"] == ("sensor", "estimator")
    assert wiring(**MOVE, position__structure="parallel", position__derivative="angle")["Position PID"] == ("sensor",)


def with_todays(job):
    """Return a result with the existing gains of `[compare]` beside the given gains."""
    result, today = pidtune.simulate(job, pidtune.Gains(0.05, 0.2)), job.compare
    entry = given_entry(resolve(job), pidtune.Gains(today.kp, today.ki, today.kd), "compare")
    return replace(result, results=(*result.results, entry))


@pytest.mark.parametrize(
    ("firmware", "compare", "today", "exported"),
    [
        ("vesc", {"kp": 0.004, "ki": 0.002, "current_limit": 5}, ["0.004", "0.002", "", "5"], [0.002, 0.001, 0, 10]),
        ("st-mcsdk", {"kp": "2000/256", "ki": "100/16384"}, ["2000", "256", "100", "16384"], None),
    ],
)
def test_todays_column_is_the_drives_and_todays_row_is_the_exports(firmware, compare, today, exported):
    values = {f"compare.{name}": value for name, value in {**compare, "units": firmware}.items()}
    job = reference_job(drive__firmware=firmware, **OWN_LOOP, **BOARD, scenario__duration=2).with_values(values)
    result = with_todays(job)
    assert [row.today for row in answer(result, result.entry("given")).gains[:4]] == today
    row = [float(each.value) for each in answer(result, result.entry("compare")).gains[:4]]
    if exported:
        assert row == exported
    else:
        assert (row[0] / row[1], row[2] / row[3]) == pytest.approx((2000 / 256, 100 / 16384), rel=1e-3)


@pytest.mark.parametrize(
    ("firmware", "values", "name", "value"),
    [
        ("vesc", {"drive__speed_filter": 0.01}, "foc_pll_ki", 2000 / 0.01),
        ("odrive", {"drive__speed_filter": 0.001}, "encoder.config.bandwidth", 2 / 0.001),
        ("odrive", {"drive__current_bandwidth": "2000 rad/s"}, "motor.config.current_control_bandwidth", 2000),
        ("vesc", {"drive__current_bandwidth": "2000 rad/s"}, "foc_current_kp", 2000 * 6.21e-3),
        ("odrive", {"compare__vel_gain": 0.1, "compare__encoder_bandwidth": 100}, "encoder.config.bandwidth", 1000),
        ("odrive", {"compare__current_bandwidth": "100 rad/s"}, "motor.config.current_control_bandwidth", 1000),
    ],
)
def test_a_setting_that_must_change_with_the_gains_stands_with_them(firmware, values, name, value):
    def rows(**keys):
        result = pidtune.simulate(
            reference_job(drive__firmware=firmware, **OWN_LOOP | keys), pidtune.Gains(0.005, 0.01)
        )
        return {row.name: float(row.value) for row in answer(result, result.entry()).gains}

    assert len(rows()) <= 4 and rows(**values)[name] == pytest.approx(value, rel=1e-4)


def test_after_an_import_every_setting_that_changes_has_a_row():
    values = {"motor.inertia": "20 kg cm^2", "drive.dc_voltage": "10S", "drive.speed_filter": 0.01}
    job = pidtune.import_job(EXAMPLES / "vesc-motor.xml", values=values).job()
    result = pidtune.simulate(job.with_values({"scenario.duration": 2}), pidtune.Gains(0.7, 2.4))
    rows = {row.name: row for row in answer(result, result.entry()).gains}
    changes = [line.split() for line in pidtune.export(result, "vesc").changes]
    assert {name[:-1] for name, old, _, new in changes if old != new} | {"l_current_max"} == set(rows)
    assert (rows["foc_pll_ki"].today, rows["foc_pll_ki"].value) == ("30000", "200000")


def test_the_headline_names_a_speed_filter_that_is_not_todays():
    job = reference_job(drive__firmware="odrive", **OWN_LOOP, compare__vel_gain=0.1, compare__encoder_bandwidth=100)
    result = pidtune.tune(job.with_values({"search.algorithms": ["de-eda"]}))
    assert pidtune.headline(result)[0].endswith("a speed filter of 2 ms, which the export sets")
