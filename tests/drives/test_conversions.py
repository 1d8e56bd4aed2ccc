"""Each built-in drive's conversions, in both directions, against examples from its maker's source or manual."""

import math

import pytest

import pidtune
from pidtune.firmware.listing import BUILT_IN_FILES
from pidtune.job.drive_files import firmware_named
from tests.drives.helpers import CASCADE, JOINT, MOVE, PD, SPEED, example_job, exported, settings_of
from tests.exports import compiled
from tests.jobs import ROOT, call_cli, reference_job

Q15 = 32768
MCAF = {"board__full_speed": "6000 rpm", "board__full_current": "43.6 A", "board__full_voltage": "71.3 V"}
FRACTIONAL = {"board__full_speed": "4400 rpm", "board__full_current": "8.25 A"}
BASES = {"board__base_speed": "3000 rpm", "board__base_current": "10 A", "board__base_voltage": "13 V"}
NXP = ("M1_SPEED_PI_PROP_GAIN", "M1_SPEED_PI_INTEG_GAIN")
MICROCHIP = ("SPEEDCNTR_PTERM", "SPEEDCNTR_ITERM")
G = 3000 * math.pi / 30 / 10


def named(names, *values):
    return dict(zip(names, values, strict=True))


WORKED = [
    ("ti", SPEED, {}, {"Kp_spd": 0.31416, "Ki_spd": 0.033333}),
    ("microchip-an1078", SPEED, {"board__amps_per_count": 0.000671}, named(MICROCHIP, 15981, 639)),  # 0.48770; 0.019508
    ("microchip-mcaf", SPEED, MCAF, {"KWP": 23611, "KWP_Q": 13, "KWI": 4722, "KWI_Q": 15}),
    ("microchip-dspic33a", SPEED, {}, named(MICROCHIP, 0.020944, 5.236e-5)),
    ("nxp", SPEED, {}, named(NXP, 0.05, 0.0025)),
    ("nxp-fractional", SPEED, FRACTIONAL, named(NXP, round(11.170 * Q15), round(0.55851 * Q15))),
    ("infineon", CASCADE, MOVE, {"ctrl.speed.kp": 0.05, "ctrl.speed.ki": 2.5, "ctrl.position.kp": 160}),
    ("matlab-mcb", SPEED, {"board__n_base": 5298, "board__i_base": 8.6478}, {"Kp_speed": 12.831, "Ki_speed": 641.56}),
    ("ctre", SPEED, {}, {"kP": 1.2566, "kI": 62.832}),
    ("ctre", SPEED, {"load__gear_ratio": 6}, {"kP": 6 * 1.2566, "kI": 6 * 62.832}),
    ("ctre", CASCADE, MOVE, {"kP": 18 * math.tau, "kI": 400 * math.tau, "kD": 0.2 * math.tau}),
    ("kollmorgen-akd", CASCADE, MOVE, {"VL.KP": 0.141, "VL.KI": 7.958, "PL.KP": 40}),
    ("kollmorgen-akd2g", CASCADE, MOVE, {"VL.KP": 0.141, "VL.KI": 7.958, "PL.KP": 6.366}),
    ("synapticon", SPEED, {}, {"0x2011:1": 1.0472, "0x2011:2": 52.360}),
    ("yaskawa", CASCADE, MOVE, {"Pn100": 40, "Pn101": 2000, "Pn102": 40, "Pn103": 300}),
    ("mitsubishi", CASCADE, MOVE, {"PB09": 1000, "PB10": 20, "PB08": 40}),
    ("series-hz", CASCADE, MOVE, {"speed_gain": 39.8, "integral_time": 20, "inertia_ratio": 300, "position_gain": 40}),
    ("torque-ti", SPEED, {}, {"speed_gain": 0.01, "integral_time": 20}),
    ("per-unit", SPEED, BASES, {"SPEED_KP": 0.2 * G, "SPEED_KI": 10 * G}),
    ("per-unit-q15", SPEED, BASES, {"SPEED_KP": 25736, "SPEED_KP_Q": 12, "SPEED_KI": 1029, "SPEED_KI_Q": 15}),
    # With 5 mm for each turn, a millimetre is 1.2566 rad; and an output of 1 is 2 A.
    (
        "linuxcnc-torque",
        CASCADE,
        MOVE | {"board__units_per_turn": 5, "board__output_unit": "2 A"},
        {"Pgain": 18 * 0.62832, "Igain": 400 * 0.62832, "Dgain": 0.2 * 0.62832},
    ),
]
# The range of kp and of kd, the bits, and the codes for 14.4 Nm/rad and 0.36 Nm·s/rad.
ACTUATORS = {
    "mit": (500, 5, 12, 117, 294),
    "damiao": (500, 5, 12, 117, 294),
    "robstride": (500, 5, 16, 1887, 4718),
    "robstride-large": (5000, 100, 16, 188, 235),
}


def test_every_built_in_file_is_listed_and_has_a_worked_example():
    in_the_folder = {path.stem for path in (ROOT / "pidtune/firmware/drives").glob("*.toml")}
    assert in_the_folder == set(BUILT_IN_FILES) == {each[0] for each in WORKED} | set(ACTUATORS) | {"linuxcnc"}
    page, listing = (ROOT / "docs/drives.md").read_text(encoding="utf-8"), call_cli("drives").stdout
    for name in BUILT_IN_FILES:
        assert f"`{name}`" in page and f"  {name} " in listing
        assert (file := firmware_named(name).file).assumed and (file.source or file.evidence == "user")


@pytest.mark.parametrize(("drive", "gains", "changes", "expected"), WORKED)
def test_a_worked_example_and_the_way_back(drive, gains, changes, expected):
    found = exported(drive, gains, **changes)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=5e-5)
    back = example_job(drive, **changes).gains(expected | {"units": drive})
    if example_job(drive, **changes).position.is_parallel:  # Two cascades give the same PID.
        pid = back.position_kp * back.kp + back.ki, back.position_kp * back.ki, back.kp
        assert pid == pytest.approx((18, 400, 0.2), rel=1e-4)
    else:  # Whole hertz are the coarsest: 40 for 39.8.
        within = 6e-3 if drive == "yaskawa" or "akd" in drive else 5e-4
        assert (back.kp, back.ki, back.position_kp or 0) == pytest.approx((0.2, 10, gains.position_kp or 0), rel=within)


@pytest.mark.parametrize("drive", ACTUATORS)
def test_a_host_that_cuts_an_actuators_gains_down_arrives_at_their_codes(drive):
    (most_kp, most_kd, bits, *codes), found = ACTUATORS[drive], exported(drive, PD, **JOINT)
    assert [int(found["kp"] * (2**bits - 1) / most_kp), int(found["kd"] * (2**bits - 1) / most_kd)] == codes
    back = example_job(drive, **JOINT).gains({"kp": 14.4, "kd": 0.36, "units": drive})
    assert (back.kp, back.ki, back.position_kp) == pytest.approx((0.2, 0, 40))


def test_linuxcnc_over_a_drive_in_speed_mode():
    found = exported("linuxcnc", CASCADE, **MOVE)
    assert found == {"drive's speed Kp": 0.2, "drive's speed Ki": 10, "Pgain": 40, "Igain": 0, "Dgain": 0, "FF1": 1}


def test_the_gains_of_mcafs_own_sample_project():
    """Its maker gives KWP = 823 as 1.7428 mA·s/rad, and KWI = 2 as 4.2353 mA/rad before rounding."""
    gains = example_job("microchip-mcaf", **MCAF).gains({"KWP": 823, "KWP_Q": 15, "KWI": 2, "KWI_Q": 15})
    assert (gains.kp, gains.ki) == pytest.approx((1.7428e-3, 4.2353e-3), rel=1e-4)


@pytest.mark.parametrize(
    ("drive", "changes", "amps"),
    [
        ("ti", {}, 1.2),
        ("microchip-dspic33a", {}, 1.1995),
        ("nxp", {}, 1.195),
        ("nxp-fractional", FRACTIONAL, 1.195),  # Its maker's routine gives 1.1948, since it rounds the error too.
        ("infineon", {}, 1.2),
    ],
)
def test_the_command_after_a_tenth_of_a_second_is_that_of_the_makers_routine(drive, changes, amps):
    """The error is 1 rad/s, since the motor is too heavy to move."""
    run = {"scenario__speed": "1 rad/s", "scenario__duration": 0.1, "scenario__load_torque": 0}
    job = example_job(drive, motor__load_inertia=1000, **run, **changes)
    assert pidtune.trace(job, SPEED).command[-1] == pytest.approx(amps, abs=2e-5)


@pytest.mark.parametrize(
    ("drive", "changes", "expected"),
    [
        ("ti", {}, {"Kp_Iq": 1.5, "Ki_Iq": 1000 / 15000 / 1.5}),
        ("nxp", {}, {"M1_Q_KP_GAIN": 1.5, "M1_Q_KI_GAIN": 0.1}),
        ("microchip-dspic33a", {}, {"Q_CURRCNTR_PTERM": 1.5, "Q_CURRCNTR_ITERM": 0.05}),
        ("infineon", {}, {"ctrl.curr.kp.q": 1.5, "ctrl.curr.ki.q": 1000}),
        ("microchip-mcaf", MCAF, {"KIP": 30056, "KIP_Q": 15, "KII": 1002, "KII_Q": 15}),  # Times 43.6/71.3.
    ],
)
def test_the_current_loop(drive, changes, expected):
    found = exported(drive, SPEED, drive__current_kp=1.5, drive__current_ki=1000, **changes)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    today = {f"compare.{name}": value for name, value in expected.items()}
    compare = example_job(drive, **changes).with_values(today).compare
    assert (compare.current_kp, compare.current_ki) == pytest.approx((1.5, 1000), rel=2e-4)


def test_the_akds_notch_is_only_as_deep_as_its_zero_allows():
    job = example_job("kollmorgen-akd", controller__notch="300, 150, 20")
    assert job.controller.notch.depth == pytest.approx(20 * math.log10(5 / 2), rel=1e-6)  # 8 dB
    found = settings_of(pidtune.simulate(job, SPEED), "kollmorgen-akd")
    assert [found[f"VL.AR{name}1"] for name in ("ZF", "PF", "PQ", "ZQ")] == [300, 300, 2, 5]


def test_a_drive_multiplies_by_the_inertia_that_was_entered():
    result = pidtune.simulate(example_job("yaskawa", compare__Pn100=40, compare__Pn101=2000, compare__Pn103=100), SPEED)
    assert result.job.compare.kp == pytest.approx(math.tau * 40 * 2e-5 / 0.05)
    assert any(each.code == "ratio-differs" and each.values["share"] == pytest.approx(0.5) for each in result.advice)
    rows = [line.split() for line in pidtune.export(result, "yaskawa").text.splitlines() if line.startswith("Pn10")]
    assert [(row[0], row[1], row[-1]) for row in rows] == [
        ("Pn100", "40", "40"),
        ("Pn101", "2000", "2000"),
        ("Pn103", "300", "100"),
    ]


def test_a_fixed_point_header_compiles(tmp_path):
    export = pidtune.export(pidtune.simulate(example_job("microchip-mcaf", **MCAF), SPEED), "microchip-mcaf")
    main = 'int main(void) { printf("%d %d", (1000 * KWP) >> KWP_Q, (1000 * KWI) >> KWI_Q); return 0; }'
    assert compiled(tmp_path, export.text, main)([]) == [2882, 144]
    assert "source code" in export.about and "Assumed: that each Q" in export.about


def test_gains_of_a_job_with_no_drive_go_to_any():
    result = pidtune.simulate(example_job(), SPEED)
    assert settings_of(result, "ti")["Ki_spd"] == pytest.approx(0.033333, rel=1e-5)  # At its own 1.5 kHz.
    with pytest.raises(pidtune.InputError, match=r"board\.full_speed"):
        pidtune.export(result, "microchip-mcaf")
    board = {name.removeprefix("board__"): value for name, value in MCAF.items()}
    assert settings_of(result, "microchip-mcaf", board=board)["KWP"] == 23611


@pytest.mark.parametrize(
    ("job", "gains", "drive", "words"),
    [
        (reference_job(), pidtune.Gains(0.3, 15, 1e-4), "yaskawa", "no derivative"),
        (example_job(**JOINT), CASCADE, "mit", "no integral"),
        (example_job(), SPEED, "mit", "position"),
        (example_job(), pidtune.Gains(0.2, 0.01), "yaskawa", "Pn101 would be"),
        (example_job(**JOINT | {"load__gear_ratio": 50}, controller__terms="pd"), PD, "mit", "holds only 0 to"),
        (example_job(controller__torque_filter="1 ms"), SPEED, "odrive", "no torque filter"),
    ],
)
def test_what_a_drive_cannot_hold_is_refused(job, gains, drive, words):
    with pytest.raises(pidtune.InputError, match=words):
        pidtune.export(pidtune.simulate(job, gains), drive)


@pytest.mark.parametrize("to", ["yaskawa", "c", "matlab", "python-control", "json", "csv"])
def test_every_export_that_shows_a_drives_settings_states_their_evidence(to):
    text = pidtune.export(pidtune.simulate(example_job("yaskawa"), SPEED), to).text
    assert "Pn100" in text and "evidence" in text and "Assumed:" in text
