"""Gains that are typed with units, and the units that they are shown in. Kt is 0.05 Nm/A, and J is 4e-5 kg·m²."""

import json
import math

import pytest

import pidtune
from pidtune.job import resolve
from pidtune.output.shown_gain import shown_gains
from pidtune.output.table import gains_text
from tests.drives.helpers import CASCADE, JOINT, MOVE, PD, SPEED, example_job
from tests.jobs import call_cli

TAU, ROOT_2, R = math.tau, math.sqrt(2), math.pi / 30


@pytest.mark.parametrize(
    ("typed", "changes", "expected"),
    [
        ({"kp": "40 Hz", "ti": "20 ms"}, {}, (TAU * 40 * 8e-4, TAU * 40 * 8e-4 / 0.02, 0)),
        ({"kp": "40 Hz", "ti": "20 ms", "inertia_ratio": "100 %"}, {}, (TAU * 40 * 4e-4, TAU * 40 * 4e-4 / 0.02, 0)),
        ({"kp": "250 rad/s", "ki": "8 Hz"}, {}, (0.2, 0.2 * TAU * 8, 0)),
        ({"kp": "0,01 N·m·s/rad", "ki": "0.5 Nm/rad", "kd": "5e-6 Nm s^2/rad"}, {}, (0.2, 10, 1e-4)),
        ({"kp": "0.1 Arms/(rad/s)", "ki": "3 Arms/rad"}, {}, (0.1 * ROOT_2, 3 * ROOT_2, 0)),
        ({"kp": "20 mA/rpm", "ti": 0}, {}, (0.02 / R, 0, 0)),
        ({"kp": 0.2, "ti": 0.02, "td": "2 ms"}, {}, (0.2, 10, 4e-4)),
        ({"kp": 0.2, "ti": 0.02, "td": "2 ms", "form": "series"}, {}, (0.22, 10, 4e-4)),
        ({"kp": "0.01 Nm s/rad"}, {"load__gear_ratio": 6}, (0.2, 0, 0)),
        ({"kp": "0.36 Nm s/rad at the load"}, {"load__gear_ratio": 6}, (0.2, 0, 0)),
        ({"kp": "4 N s/m"}, {"load__radius": "50 mm"}, (0.2, 0, 0)),
    ],
)
def test_speed_gains(typed, changes, expected):
    gains = example_job(**changes).gains(typed)
    assert (gains.kp, gains.ki, gains.kd) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("text", ["40 1/s", "40 /s", "40 rad/s", "40 s^-1", f"{40 / TAU} Hz"])
def test_a_cascades_position_gain(text):
    assert example_job(**MOVE).gains({"position_kp": text, "kp": 0.2}).position_kp == pytest.approx(40)


@pytest.mark.parametrize(
    ("kp", "kd"),
    [
        ("14.4 Nm/rad", "0.36 Nm s/rad"),
        ("0.4 Nm/rad at the motor", "0.01 Nm s/rad at the motor"),
        (f"{14.4 * TAU / 360} Nm/deg", "0.2 A s/rad"),
    ],
)
def test_a_joints_gains_make_it_a_pd_in_torque(kp, kd):
    job = example_job(**JOINT, compare__position_kp=kp, compare__position_kd=kd)
    assert (job.position.structure, job.controller.terms, job.controller.show_in) == ("parallel", "pd", "torque")
    assert (job.compare.position_kp, job.compare.kp) == pytest.approx((40, 0.2))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"compare__kp": "3 kg"}, "use A s/rad, Arms s/rad, Nm s/rad, A/rpm or Hz"),
        ({"compare__kp": 0.2, "compare__ki": "20 ms"}, "give it as ti"),
        ({"compare__kp": "0.3 A/Hz"}, "electrical or mechanical"),
        ({"compare__kp": 0.2, "compare__ki": 10, "compare__ti": "20 ms"}, "ki is given too"),
        ({"compare__ti": "20 ms"}, r"compare\.kp: missing"),
        ({"compare__kp": "40 Hz", "drive__loop": "voltage"}, "use V s/rad"),
        ({"compare__kp": "4 N s/m"}, "load.radius"),
        (
            {"compare__position_kp": "130 Nm/rad", "position__structure": "cascade", **MOVE},
            "Give a cascade's position gain in 1/s",
        ),
        ({"compare__Pn100": 40}, "a setting of yaskawa"),
        ({"drive__firmware": "yaskawa", "compare__kp": 40, "compare__ki": 20}, '"si" or "yaskawa"'),
        ({"drive__firmware": "yaskawa", "compare__kp": 40, "compare__ti": "20 ms"}, "give this its unit too"),
        ({"drive__firmware": "yaskawa", "compare__Pn100": 40}, "give Pn101"),
        ({"drive__firmware": "yaskawa", "compare__Pn100": 40, "compare__Pn101": 2}, "accepts only 15 to 51200"),
        ({"drive__firmware": "mit", "compare__position_kp": 130, "compare__position_kd": 3, **JOINT}, '"si" or "mit"'),
        ({"drive__firmware": "yaskawa", "controller__terms": "pid"}, "no setting for Kd"),
    ],
)
def test_what_could_be_misread_is_refused(changes, words):
    with pytest.raises(pidtune.InputError, match=words):
        example_job(**changes)


def test_ranges_take_units():
    job = example_job(search__kp=["20 Hz", "60 Hz"], search__ki=["0.1 Nm/rad", "1 Nm/rad"])
    assert (*job.search.kp, *job.search.ki) == pytest.approx((TAU * 20 * 8e-4, TAU * 60 * 8e-4, 2, 20))


@pytest.mark.parametrize(
    ("form", "changes", "gains", "text"),
    [
        ("series", {}, SPEED, "Kp = 0.2 A·s/rad, Integral time = 20 ms"),
        (
            "hz",
            MOVE,
            CASCADE,
            "Position Kp = 40 1/s, Speed gain = 39.79 Hz, Integral time = 20 ms, Inertia ratio = 300 %",
        ),
        ("torque", {}, SPEED, "Kp = 0.01 Nm·s/rad, Ki = 0.5 Nm/rad"),
        (
            "torque",
            JOINT | {"controller__terms": "pd"},
            PD,
            "Kp = 14.4 Nm/rad at the load, Position Kd = 0.36 Nm·s/rad",
        ),
    ],
)
def test_the_units_to_show(form, changes, gains, text):
    result = pidtune.simulate(example_job(controller__show_in=form, **{"controller__terms": "pi"} | changes), gains)
    assert text in gains_text(resolve(result.job), result.results[0], as_shown=True)


def test_flags_take_units_and_a_drives_own_names(tmp_path):
    pidtune.save_job(example_job("yaskawa"), tmp_path / "job.toml")
    for flags in (("--kp", "40 Hz", "--ti", "20 ms"), ("--gain", "Pn100=40", "--gain", "Pn101=2000")):
        gains = json.loads(call_cli("simulate", tmp_path / "job.toml", *flags, "--json").stdout)["results"][0]["gains"]
        assert (gains["kp"], gains["ki"]) == pytest.approx((TAU * 40 * 8e-4, TAU * 40 * 8e-4 / 0.02))
    refused = call_cli("simulate", tmp_path / "job.toml", "--kp", "40 kg")
    assert refused.returncode == 2 and "--kp" in refused.stderr and "Nm s/rad" in refused.stderr


def test_one_setting_is_changed_by_hand_and_the_others_stay():
    shown = shown_gains(example_job("yaskawa"), SPEED)
    assert shown["ki"].read(SPEED, "30 ms") == pytest.approx(3000) and shown["kp"].held(SPEED, 20.4) == 20
    softer = shown["kp"].with_value(SPEED, 20)
    assert (softer.kp, softer.kp / softer.ki) == pytest.approx((TAU * 20 * 8e-4, 0.02))
    with pytest.raises(ValueError, match="1 to 2000"):
        shown["kp"].read(SPEED, "2500")


def test_a_mantissa_is_typed_with_its_shift():
    board = {"board__base_speed": "3000 rpm", "board__base_current": 10, "board__base_voltage": 13}
    shown = shown_gains(example_job("per-unit-q15", **board), SPEED)["kp"]
    assert shown.text(shown.value(SPEED)) == "25736 Q12" and shown.read(SPEED, "25736 q12") == 25736 / 4096
    with pytest.raises(ValueError, match="shift"):
        shown.read(SPEED, "25736")


def test_other_values_settle_a_comma():
    job = example_job(
        motor__resistance="2,107 Ω", motor__inductance="0,6 mH", motor__kt="0,05 Nm/Apk", drive__speed_filter=5e-4
    )
    assert job.motor.resistance == 2.107
    assert "decimal-comma" in [each.code for each in pidtune.simulate(job, SPEED).advice]
    with pytest.raises(pidtune.InputError, match="resistance"):
        example_job(motor__resistance="2,107 Ω")
