"""Constants and units as datasheets give them. The figures are those of the reference motor."""

import math

import pytest

import pidtune
from tests.jobs import reference_job

FLUX = 0.09382


@pytest.mark.parametrize(
    ("key", "written", "name", "value"),
    [
        ("poles", 8, "pole_pairs", 4),
        ("resistance_ll", "1.9328 Ohm", "resistance", 0.9664),
        ("resistance_delta", "2899.2 mOhm", "resistance", 0.9664),
        ("resistance", "966,4 mΩ", "resistance", 0.9664),
        ("resistance", "966.4 m\u2126", "resistance", 0.9664),
        ("inductance_ll", "12.42 mH", "lq", 0.00621),
        ("ld_ll", "10 mH", "ld", 0.005),
        ("inductance", "6,21 mH", "ld", 0.00621),
        ("inductance", "6210 µH", "ld", 0.00621),
        ("inductance", "6210 μH", "ld", 0.00621),
        ("inductance", "6210uH", "ld", 0.00621),
        ("ke_ll", "68.0683 Vpk/krpm", "flux", FLUX),
        ("ke_ll", "48.1315 Vrms/krpm", "flux", FLUX),
        ("ke_ll", "48.1315 V(rms)/1000 rpm", "flux", FLUX),
        ("ke_phase", "39.2992 Vpk/krpm", "flux", FLUX),
        ("ke_phase", "27.7888 Vrms/krpm", "flux", FLUX),
        ("ke_ll", "0.650004 Vpk/(rad/s)", "flux", FLUX),
        ("kt", "0.56292 Nm/Apk", "flux", FLUX),
        ("kt", "0.796089 Nm/Arms", "flux", FLUX),
        ("kt", "796.089 mNm/Arms", "flux", FLUX),
        ("kt", "0.620708 Nm/Adc", "flux", FLUX),
        ("kt", "0.650004 Nm/Acrest", "flux", FLUX),
        ("kv", "14.6911 rpm/V", "flux", FLUX),
        ("flux_power_invariant", 0.114906, "flux", FLUX),
        ("inertia", "1 kg·cm²", "inertia", 1e-4),
        ("inertia", "1 kgcm2", "inertia", 1e-4),
        ("inertia", "1000 g·cm²", "inertia", 1e-4),
        ("inertia", "1 oz·in·s²", "inertia", 7.0615518e-3),
        ("inertia", "1 oz-in-s^2", "inertia", 7.0615518e-3),
        ("inertia", "1 lb·in·s²", "inertia", 0.11298483),
        ("inertia", "1 oz·in²", "inertia", 1.8289978e-5),
        ("inertia", "1 lb·in²", "inertia", 2.9263965e-4),
        ("inertia", "1 kgf·cm·s²", "inertia", 0.0980665),
        ("inertia", "1 kgf·m²", "inertia", 0.25),
        ("inertia", "3.3×10⁻⁴ kg·m²", "inertia", 3.3e-4),
        ("coulomb_friction", "1 oz·in", "coulomb_friction", 7.0615518e-3),
        ("coulomb_friction", "20 mNm", "coulomb_friction", 0.02),
        ("friction", "1 Nm/krpm", "friction", 9.5492966e-3),
        *(("rated_speed", f"3000 {unit}", "rated_speed", 100 * math.pi) for unit in ("RPM", "r/min", "min-1", "min⁻¹")),
    ],
)
def test_motor_constants(key, written, name, value):
    assert getattr(reference_job(**{f"motor__{key}": written}).motor, name) == pytest.approx(value, rel=5e-6)


def test_drive_constants():
    drive = reference_job(drive__max_current="7.0711 Arms", drive__current_bandwidth="0.5 kHz").drive
    assert (drive.max_current, drive.current_bandwidth) == pytest.approx((10, 1000 * math.pi), rel=5e-6)
    assert drive.max_voltage == pytest.approx(311 / math.sqrt(3))
    assert reference_job(drive__modulation="sine").drive.max_voltage == 311 / 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"motor__poles": 7}, "poles come in pairs"),
        ({"motor__kt": "0.8 Nm/A"}, "peak or rms"),
        ({"motor__ke_ll": "48 V/krpm"}, "peak or rms"),
        ({"motor__kt": 0.8}, "add a unit"),
        ({"scenario__speed": "1,000 rpm"}, "ambiguous"),
        ({"motor__kt": "0.796 Nm/Apk", "motor__ke_ll": "48.1 Vrms/krpm"}, "41%.*√2: peak and rms"),
        ({"motor__kt": "0.563 Nm/Apk", "motor__ke_ll": "39.3 Vpk/krpm"}, "73%.*√3: line-to-line and phase"),
        ({"motor__kt": "0.375 Nm/Apk", "motor__flux": FLUX}, "50%.*1.5: a torque constant"),
        ({"motor__poles": 4, "motor__pole_pairs": 4}, "2: poles and pole pairs"),
    ],
)
def test_what_is_unclear_is_asked(changes, words):
    with pytest.raises(pidtune.InputError, match=words):
        reference_job(**changes)


def test_constants_that_agree_are_accepted():
    job = reference_job(motor__kt="0.796 Nm/Arms", motor__ke_ll="48.1 Vrms/krpm", motor__kv="14.7 rpm/V")
    assert job.motor.flux == pytest.approx(FLUX, rel=2e-4)


@pytest.mark.parametrize(
    ("key", "written", "same"),
    [
        ("ke_ll", "20 mVrms/min-1", "20 mVrms/rpm"),
        ("ke_ll", "20 mVrms/min⁻¹", "20 mVrms/rpm"),
        ("ke_ll", "20 mVrms·min", "20 mVrms/rpm"),
        ("ke_ll", "1.2 Vrms/rev/s", "20 mVrms/rpm"),
        ("ke_ll", "20 mVrms/r/min", "20 mVrms/rpm"),
        ("friction", "0.01 mNm/min⁻¹", "0.01 mNm/rpm"),
        ("kv", "27 min-1/V", "27 rpm/V"),
        ("kv", "27 KV", "27 rpm/V"),
        ("inertia", "1 lbf in^2", "1 lb in^2"),
        ("inertia", "0.33 mNms²", "3.3 kg cm^2"),
    ],
)
def test_two_spellings_of_one_value(key, written, same):
    first, second = (reference_job(**{f"motor__{key}": value}).motor.parameters for value in (written, same))
    assert vars(first) == pytest.approx(vars(second), rel=1e-12)


@pytest.mark.parametrize(
    ("key", "written", "words"),
    [
        ("scenario__speed", "3.000 rpm", "write either 3000 or 3$"),
        ("limits__max_final_error", 0.2, 'write "0.2 %"'),
        ("tolerance__inertia", [80, 120], "factors"),
        ("sensor__counts_per_rev", "2500 ppr", "four counts"),
        ("drive__dc_voltage", "220 VAC", "√2"),
        ("motor__ke", "48 Vrms/krpm", "ke_ll or ke_phase"),
    ],
)
def test_a_likely_slip_is_named(key, written, words):
    with pytest.raises(pidtune.InputError, match=words):
        reference_job(**{key: written})


def test_an_inductance_with_its_milli_forgotten_is_warned_of():
    job = reference_job(motor__inductance=6.21, scenario__speed="50 rpm", scenario__load_torque=0)
    assert any("L/R" in remark.text for remark in pidtune.simulate(job, pidtune.Gains(0.001)).advice)
