"""Settings that would be wrong by a factor, or lost, if they were read carelessly."""

import math

import pytest

import pidtune
from pidtune.firmware.settings import NamedGain, in_a_line
from tests.drives.helpers import ACME, CASCADE, JOINT, MOVE, SPEED, drive_in, example_job, exported, settings_of

TAU, ROOT_2 = math.tau, math.sqrt(2)
PER_SAMPLE = """
name = "Per sample"
evidence = "source"
defaults.drive.speed_sample_time = "RATE"

[speed]
error = ["1 rad/s"]
output = ["1 A"]
parameters.P = { holds = "kp" }
parameters.I = { holds = "ki*h" }
"""
AKD = {"VL.KP": 0.141, "VL.KI": 8}
BIQUAD = {"VL.ARZF1": 300, "VL.ARPF1": 300, "VL.ARZQ1": 5, "VL.ARPQ1": 0.5}
Q15 = {"board__base_speed": "3000 rpm", "board__base_current": 10, "board__base_voltage": 13}
MANTISSAS = {"SPEED_KP": 25736, "SPEED_KP_Q": 12, "SPEED_KI": 500, "SPEED_KI_Q": 15}
AN1078 = {"board__amps_per_count": 0.000671}


def codes_of(job):
    return [each.code for each in pidtune.simulate(job, SPEED).advice]


@pytest.mark.parametrize("hertz", [16000, 4000, 3000])
def test_a_files_speed_rate_holds_without_a_current_rate(tmp_path, hertz):
    drive = drive_in(tmp_path, PER_SAMPLE.replace("RATE", f"{hertz} Hz"))
    assert exported(drive, SPEED)["I"] == pytest.approx(10 / hertz, rel=1e-5)
    assert settings_of(pidtune.simulate(example_job(), SPEED), drive)["I"] == pytest.approx(10 / hertz, rel=1e-5)
    assert "rate-moved" not in codes_of(example_job(drive))


def test_a_rate_that_gives_way_is_warned_of():
    job = example_job("ti", drive__sample_time="20 kHz")
    assert "rate-moved" in codes_of(job)
    assert "rate-moved" not in codes_of(job.with_values({"drive.speed_sample_time": "2 kHz"}))
    result = pidtune.simulate(example_job(drive__sample_time="20 kHz"), SPEED)
    assert any("the drive's file says 1500 Hz" in text for text in pidtune.export(result, "ti").warnings)


@pytest.mark.parametrize(
    ("changes", "ki"),
    [
        ({}, 10),
        ({"drive__firmware": "nxp"}, 10),
        ({"drive__firmware": "nxp", "drive__speed_sample_time": "2 kHz"}, 10),
        ({"drive__speed_sample_time": "1 kHz"}, 10 / 1.5),
    ],
)
def test_another_drives_gains_are_read_at_its_own_rate(changes, ki):
    typed = {"units": "ti", "Kp_spd": 0.31416, "Ki_spd": 0.033333}
    job = example_job(**changes)
    assert job.with_values({"compare": typed}).compare.ki == pytest.approx(ki, rel=1e-4)
    assert job.gains(typed).ki == pytest.approx(ki, rel=1e-4)


@pytest.mark.parametrize("text", ["2400 1/min", "2400 min^-1", "2.4 m/min/mm", "2.4 (m/min)/mm", "2400 rpm/rev"])
def test_a_position_gain_for_each_minute(text):
    assert example_job(**MOVE).gains({"position_kp": text, "kp": 0.2}).position_kp == pytest.approx(40)


def test_a_machine_tools_file(tmp_path):
    position = """
[position]
error = ["1 mm"]
output = ["1 mm/min"]
parameters.KV = { holds = "kp", step = "1000 1/min" }
"""
    values = exported(drive_in(tmp_path, ACME + position), CASCADE, load__lead="5 mm", **MOVE)
    assert values["KV"] == pytest.approx(2.4)


@pytest.mark.parametrize(
    ("drive", "typed", "kp"),
    [
        ("kollmorgen-akd", AKD | {"VL.KP": "0.2 Apk s/rad"}, 0.2),
        ("kollmorgen-akd", AKD | {"VL.KP": "0.2 Arms s/rad"}, 0.2 * ROOT_2),
        ("kollmorgen-akd", AKD | {"VL.KP": "0.2 A s/rad"}, 0.2 * ROOT_2),
        ("infineon", {"ctrl.speed.kp": "0.05 Arms s/rad", "ctrl.speed.ki": 2.5}, 0.2 * ROOT_2),
    ],
)
def test_peak_and_rms_under_a_drives_own_name(drive, typed, kp):
    assert example_job(drive).gains(typed).kp == pytest.approx(kp)


@pytest.mark.parametrize(
    "typed",
    [
        {"kp": TAU * 6 * 0.2, "units": "ctre"},
        {"kp": f"{TAU * 6 * 0.2} A/rps"},
        {"kp": "0.2 A s/rad at the motor"},
    ],
)
def test_a_gain_is_on_the_drives_own_side_of_the_gear(typed):
    typed = typed | ({"ki": 0} if "units" in typed else {})
    assert example_job("ctre", load__gear_ratio=6).gains(typed).kp == pytest.approx(0.2)


def test_a_joints_own_names_may_mix_with_units():
    gains = example_job("mit", **JOINT).gains({"kp": "14.4 Nm/rad", "kd": 0.36})
    assert (gains.position_kp, gains.kp) == pytest.approx((40, 0.2))


@pytest.mark.parametrize("changes", [{}, {"controller__notch": {"frequency": 800, "width": 400, "depth": 6}}])
def test_a_typed_notch_comes_with_the_gains(changes):
    gains = example_job("kollmorgen-akd", **changes).gains(AKD | BIQUAD)
    assert (gains.notch_frequency, gains.notch_width, gains.notch_depth) == pytest.approx((300, 600, 20))
    assert example_job("kollmorgen-akd", **changes).gains(AKD).notch_frequency is None


@pytest.mark.parametrize(
    ("drive", "changes", "typed", "words"),
    [
        (None, {}, {"kp": "40 Hz", "ti": 20}, '"20 ms" or "20 s"'),
        (None, {}, {"kp": "40 Hz", "ki": 8}, "give this its unit too"),
        (None, {}, {"kp": "40 Hz", "ti": "20 ms", "inertia_ratio": 3}, "a factor of 3 is 300 %"),
        (None, MOVE, {"position_kp": "2400 rpm", "kp": 0.2}, "1/s"),
        (None, JOINT | {"controller__terms": "pd"}, {"position_kp": "40 Nm/rad", "position_kd": 0.6}, "Nm s/rad"),
        ("microchip-an1078", AN1078, {"SPEEDCNTR_PTERM": 0.4877, "SPEEDCNTR_ITERM": 600}, "whole number"),
        ("per-unit-q15", Q15, MANTISSAS | {"SPEED_KP_Q": 21}, "shift must be a whole number from 0 to 15"),
        ("per-unit-q15", Q15, MANTISSAS | {"SPEED_KP": 257360}, "only up to 32767"),
        ("kollmorgen-akd", {}, AKD | BIQUAD | {"VL.ARPF1": 200}, "not a plain notch"),
        ("kollmorgen-akd", {}, AKD | BIQUAD | {"VL.ARZQ1": 0.2}, "not a plain notch"),
        ("yaskawa", MOVE, {"Pn100": 40, "Pn101": 2000, "Pn102": 40, "Pn109": 100}, "one feed-forward"),
        ("yaskawa", MOVE, {"Pn100": 40, "Pn101": 2000}, "give Pn102"),
        (None, {}, {"kp": 0.2, "current_kp": 2, "current_ki": 1000}, "drive.current_kp"),
    ],
)
def test_what_would_be_misread_or_lost_is_refused(drive, changes, typed, words):
    with pytest.raises(pidtune.InputError, match=words):
        example_job(drive, **changes).gains(typed)


def test_a_wrong_board_value_is_not_called_missing():
    with pytest.raises(pidtune.InputError, match=r"base_speed.*electrical or mechanical"):
        example_job("per-unit", board__base_speed="100 Hz", board__base_current=10, board__base_voltage=13)


def test_an_export_writes_the_filter_and_feed_forward_that_were_tuned():
    values = settings_of(pidtune.simulate(example_job(**MOVE), CASCADE), "yaskawa")
    assert (values["Pn401"], values["Pn109"]) == (0, 100)


def test_a_filter_that_cannot_be_turned_off_is_checked_at_the_drives_default(tmp_path):
    always_on = """
[defaults]
controller = { torque_filter = "0.4 ms" }

[[lowpass]]
order = 1
place = "command"
P12 = { holds = "time-constant", step = "0.01 ms", resolution = 1, range = [10, 1000] }
"""
    result, drive = pidtune.simulate(example_job(), SPEED), drive_in(tmp_path, ACME + always_on)
    assert settings_of(result, drive)["P12"] == 40
    assert any("torque_filter 0.0004" in text for text in pidtune.export(result, str(drive)).warnings)


def test_a_closed_drives_lags_are_warned_of_until_they_are_given():
    assert "lags-assumed" in codes_of(example_job("yaskawa"))
    assert "lags-assumed" not in codes_of(example_job("yaskawa", drive__current_bandwidth="800 Hz"))
    warnings = pidtune.export(pidtune.simulate(example_job(), SPEED), "yaskawa").warnings
    assert any("lags inside yaskawa" in text for text in warnings)


def test_a_speed_loop_that_is_kept_keeps_its_numbers(tmp_path):
    today = {"Pn100": 15, "Pn101": 4000, "Pn103": 250}
    job = example_job("yaskawa", compare=today, search__keep_speed_loop=True, **MOVE)
    pidtune.save_result(pidtune.tune(job), tmp_path / "result.json")
    result = pidtune.load_result(tmp_path / "result.json")
    assert settings_of(result, "yaskawa").items() >= today.items()
    assert result.entry().gains.kp == pytest.approx(TAU * 15 * 3.5e-5 / 0.05)


def test_a_short_name_is_never_cut():
    assert in_a_line([NamedGain("Pr1.01", "27"), NamedGain("Pr1.02", "21")]) == "Pr1.01 = 27, Pr1.02 = 21"
