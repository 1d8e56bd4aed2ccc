"""Jobs typed from a datasheet or a shop's listing: their notation, their missing values, and the estimates for them."""

import math
import re

import numpy as np
import openpyxl
import pytest

import pidtune
from pidtune.batch.rows import table_rows
from pidtune.job.plausibility import suspects
from pidtune.job.template import catalogue_tables
from plant_models import catalogue, find_motor
from tests.jobs import EXAMPLES, REFERENCE, catalogue_job, reference_job

LISTING = {
    "motor": {"kv": "66KV", "resistance": "7.5 ohm", "poles": "24N22P", "weight": "101 g"},
    "drive": {"firmware": "simplefoc", "loop": "voltage", "dc_voltage": "4S"},
}
SIX_STEP = {"resistance_ll": 0.573, "inductance_ll": "0.301 mH", "inertia": "181 gcm2", "pole_pairs": 8}
SUPPLY = {"dc_voltage": 24, "max_current": 3.29}


def advice_of(job, gains=None):
    return "\n".join(remark.text for remark in pidtune.simulate(job, gains or pidtune.Gains(1e-3)).advice)


def refusal(make, *arguments, **keys):
    with pytest.raises(pidtune.InputError) as raised:
        make(*arguments, **keys)
    return raised.value


@pytest.mark.parametrize(
    ("keys", "path", "value"),
    [
        ({"scenario__speed": "500 erpm"}, "scenario.speed", 125 * math.pi / 30),
        ({"scenario__speed": "-4 kERPM"}, "scenario.speed", -1000 * math.pi / 30),
        ({"scenario__ramp": "150000 ERPM/s"}, "scenario.ramp", 37500 * math.pi / 30),
        ({"drive__sample_time": "20 kHz"}, "drive.sample_time", 5e-5),
        ({"drive__sample_time": "1/8000 s"}, "drive.sample_time", 1.25e-4),
        ({"drive__sample_time": "1/20 kHz"}, "drive.sample_time", 5e-5),
        (
            {"drive__firmware": "vesc", "drive__speed_filter": None, "drive__foc_pll_kp": 1000},
            "drive.speed_filter",
            1 / 30,
        ),
        (
            {"drive__firmware": "moteus", "drive__firmware_version": "0.1-20241114", "drive__pll_filter_hz": 100},
            "drive.speed_filter",
            0.01 / math.pi,
        ),
        ({"drive__speed_sample_time": "1000Hz"}, "drive.speed_sample_time", 1e-3),
        ({"motor__flux": "0.589488 V/Hz"}, "motor.flux", 0.09382),
        ({"motor__flux": "93.82 mV·s/rad"}, "motor.flux", 0.09382),
        ({"motor__ke_ll": "48.1315 mVmin"}, "motor.flux", 0.09382),
        ({"motor__inertia": "2,4 .10-4"}, "motor.inertia", 2.4e-4),
        ({"motor__inertia": "2.4.10^-4 kg.m2"}, "motor.inertia", 2.4e-4),
        ({"motor__inertia": "2.10 kg cm2"}, "motor.inertia", 2.1e-4),
        ({"motor__resistance": "0.9 ± 10% Ω"}, "motor.resistance", 0.9),
        ({"motor__resistance": "0.9 Ω (+/-0.09 Ω)"}, "tolerance.resistance", (0.9, 1.1)),
        ({"motor__kv": "14.7 rpm/V ± 20%"}, "tolerance.flux", (0.833, 1.25)),
        ({"motor__inertia": "3e-4 ±10%", "motor__load_inertia": 3e-4}, "tolerance.inertia", (0.95, 1.05)),
        ({"motor__resistance": "0.9 ±10%", "tolerance__resistance": [1, 1.4]}, "tolerance.resistance", (1, 1.4)),
        ({"drive__max_current": "9 Apk ± 10%"}, "drive.max_current", 9),
        ({"motor__poles": "9N6P"}, "motor.pole_pairs", 3),
        ({"motor__pole_pairs": "12s8p"}, "motor.pole_pairs", 4),
        ({"drive__dc_voltage": "96S2P Li-ion"}, "drive.dc_voltage", 355.2),
        ({"sensor__cpr": 4096}, "sensor.counts_per_rev", 4096),
        ({"sensor__counts_per_rev": "4096 CPR"}, "sensor.counts_per_rev", 4096),
        ({"sensor__bits": "14-bit"}, "sensor.counts_per_rev", 16384),
        ({"compare__kp": "3/8"}, "compare.kp", 0.375),
        ({"compare__P": 0.2, "compare__I": 2, "compare__D": 0, "compare__Tf": 0.01}, "compare.speed_filter", 0.01),
        ({"drive__firmware": "simplefoc", "compare__PID_velocity__I": 2}, "compare.ki", 2),
        ({"drive__firmware": "simplefoc", "drive__Tf": "2 ms"}, "drive.speed_filter", 0.002),
        ({"drive__firmware": "odrive", "drive__encoder_bandwidth": 100}, "drive.speed_filter", 0.02),
        ({"drive__firmware": "odrive", "sensor__encoder_bandwidth": "100 Hz"}, "drive.speed_filter", 0.01 / math.pi),
        ({"drive__firmware": "odrive", "drive__current_control_bandwidth": 500}, "drive.current_bandwidth", 500),
        ({"drive__firmware": "vesc", "controller__s_pid_kd_filter": 0.1}, "controller.derivative_filter", 0.009),
        ({"drive__firmware": "vesc", "drive__foc_pll_kp": 1000, "drive__foc_pll_ki": 1e5}, "drive.speed_filter", 0.01),
        ({"compare__units": "moteus", "compare__kp": 4, "compare__ki": 1, "compare__kd": 0.05}, "compare.ki", 1.13092),
        (
            {"compare__units": "st-mcsdk", "compare__kp": "2553/32", "compare__ki": "9/16384"}
            | {"board__shunt": 0.01, "board__amplifier_gain": 5},
            "compare.kp",
            2553 / 32 / (992 * 2 * math.pi / 10),
        ),
    ],
    ids=str,
)
def test_peoples_notation(keys, path, value):
    job, (section, name) = reference_job(**keys), path.split(".")
    assert getattr(getattr(job, section), name) == pytest.approx(value, rel=1e-5)
    assert pidtune.Job.from_dict(job.to_dict()) == job


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"drive__dc_voltage": "24/48 V"}, "give one value"),
        ({"drive__dc_voltage": "200 VAC"}, '"283 V"'),
        ({"drive__speed_filter": "100 Hz"}, '"1.59 ms"'),
        ({"motor__flux": "10 mV/rpm"}, "ke_ll"),
        ({"motor__resistance": "1 ± 100%"}, "less than the value"),
        ({"drive__encoder_bandwidth": 100}, "a setting of odrive.* speed_filter"),
        ({"drive__observer_bandwidth": 100}, r"\[drive\] takes"),
        ({"drive__weight": 1}, "mass"),
        ({"motor__torque_constant": 1}, "did you mean kt"),
        ({"motor__nominal_current": 1}, "did you mean rated_current"),
        ({"drive__vel_gain": 1}, r"belongs in \[compare\]"),
        ({"drive__firmware": "vesc", "compare__P": 1}, "compare.p = 1: unknown key"),
        ({"drive__firmware": "odrive", "drive__encoder_bandwidth": 0}, "above zero"),
        ({"compare__units": "moteus", "compare__kp": 4, "compare__ki": 1, "compare__ilimit": 1}, "no such term"),
        ({"motor__kt": "7.165 Nm/Arms", "motor__ke_ll": "48.13 Vrms/krpm"}, "gear of 9:1, with kt at its output"),
        ({"motor__kt": "6 Nm/Arms", "motor__ke_ll": "48.13 Vrms/krpm"}, "gear of 8:1 or a little more"),
        ({"motor__kt": "0.796 Nm/Arms", "motor__kv": "2.45 rpm/V"}, "gear of 6:1, with kv at its output"),
        ({"motor__kt": "5.07 Nm/A", "motor__kv": "14.69 rpm/V"}, "gear of 9:1"),
        ({"motor__flux": 0.375, "motor__kv": "14.69 rpm/V"}, "electrical and mechanical"),
        ({"motor__flux": 72}, r"^motor.flux: 72 Wb gives a top speed of 5.95"),
        ({"motor__inductance": 6.21}, "^motor.lq: 6.21 H"),
        ({"motor__resistance": 966.4}, "^motor.resistance: 966.4 Ω"),
        ({"motor__friction": 1.6}, "^motor.friction"),
    ],
    ids=str,
)
def test_hints_point_the_right_way(keys, words):
    assert re.search(words, str(refusal(reference_job, **keys)))


def test_a_flux_in_the_wrong_unit_is_not_blamed_on_the_sample_time():
    error = refusal(lambda: pidtune.tune(catalogue_job("hurst", motor__flux=72, motor__friction=0)))
    assert str(error).startswith("motor.flux: 72 Wb")


@pytest.mark.parametrize("key", [motor.key for motor in catalogue()])
def test_no_real_motor_is_suspect_and_a_lost_milli_is(key):
    job = catalogue_job(key)
    assert not suspects(job.motor, job.drive)
    assert list(suspects(job.motor.model_copy(update={"flux": 1000 * job.motor.flux}), job.drive)) == ["motor.flux"]


@pytest.mark.parametrize(("kt", "form"), [(35.04, "Apk"), (49.6, "Arms"), (38.6, "Adc"), (40.4, "Acrest")])
@pytest.mark.parametrize("beside", [{"kv": "236 rpm/V"}, {"ke_ll": "2.996 Vrms/krpm"}])
def test_a_bare_kt_is_settled_by_what_is_beside_it(kt, form, beside):
    job = pidtune.Job.from_dict({"motor": SIX_STEP | beside | {"kt": f"{kt} mNm/A"}, "drive": SUPPLY})
    assert job.motor.parameters.torque_constant == pytest.approx(8.26993 / 236, rel=2e-3)
    assert f'Nm/{form}", since that agrees with' in advice_of(job)


def test_a_bare_kt_alone_is_offered_in_every_form():
    reason = str(refusal(pidtune.Job.from_dict, {"motor": SIX_STEP | {"kt": "40.4 mNm/A"}, "drive": SUPPLY}))
    offers = re.findall(r'"([^"]+)" if [^;]*Kt = ([\d.]+)', reason)
    assert [float(kt) for _, kt in offers] == pytest.approx([0.0404, 0.02857, 0.03664, 0.03499], rel=1e-3)
    for text, kt in offers:
        job = pidtune.Job.from_dict({"motor": SIX_STEP | {"kt": text}, "drive": SUPPLY})
        assert job.motor.parameters.torque_constant == pytest.approx(float(kt), rel=1e-3)


def test_two_bare_constants_are_settled_only_if_one_reading_fits():
    assert reference_job(motor__kt="0.796 Nm/A", motor__ke_ll="48.1 V/krpm").motor.flux == pytest.approx(
        0.09382, rel=1e-3
    )
    # Kt for rms with Ke for peak has the same ratio as the other way round.
    assert len(refusal(reference_job, motor__kt="0.796 Nm/A", motor__ke_ll="68.07 V/krpm").problems) == 2


def test_all_gaps_come_in_one_message():
    problems = refusal(pidtune.Job.from_dict, {}).problems
    keys = ["resistance", "inductance", "pole_pairs", "flux", "inertia", "dc_voltage", "max_current"]
    assert [path.split(".")[1] for path in problems] == keys and all(len(why) > 50 for why in problems.values())


def test_a_listing_is_offered_estimates_and_tunes_over_their_scatter():
    problems = refusal(pidtune.Job.from_dict, LISTING).problems
    assert list(problems) == ["motor.inductance", "motor.inertia", "drive.max_current"]
    assert "0.0018 H (0.0006 to 0.0054)" in problems["motor.inductance"] and "0.99 A" in problems["drive.max_current"]
    assert "3.7e-06 kg m^2 (1.2e-06 to 1.1e-05)" in problems["motor.inertia"]
    asked = {"inertia": "estimate", "inductance": "estimate", "kind": "gimbal"}
    job = pidtune.Job.from_dict({"motor": LISTING["motor"] | asked, "drive": LISTING["drive"] | {"max_current": 1}})
    result = pidtune.tune(job.with_values({"search.algorithms": ["de-eda"], "search.evaluations": 400}))
    assert any(remark.level == "warning" and "estimated, not measured" in remark.text for remark in result.advice)
    assert "not measured" in pidtune.export(result, "c").text
    # In the voltage loop this motor's back-EMF, rather than its inertia, sets the response time.
    assert any(re.match("Measuring only the inertia.* little", remark.text) for remark in result.advice)
    for inertia, inductance in np.random.default_rng(1).uniform(-1, 1, (4, 2)):
        true = {"motor.inertia": 3.7e-6 * 3**inertia, "motor.inductance": 1.8e-3 * 3**inductance}
        real = job.with_values(true | {"scenario.speed": f"{job.scenario.speed} rad/s"})
        assert real.motor.estimated is None and real.tolerance.inertia is None
        assert pidtune.simulate(real, result.entry().gains).entry().metrics["max_sensitivity"] <= 1.6


@pytest.mark.parametrize(
    ("kind", "mass", "diameter", "inertia"),
    [  # Makers' figures, by way of ekrimsk/MGDB and davidhnguyen2000/draft.
        ("slotless", "320 g", "32 mm", 4.8e-6),
        ("outrunner", "142 g", "42 mm", 6.9e-6),
        ("housed-gimbal", "364 g", None, 3.55e-5),
        ("geared-module", "260 g", "69 mm", 6.474e-5),
    ],
)
def test_an_estimates_tolerance_holds_the_real_inertia(kind, mass, diameter, inertia):
    job = catalogue_job(
        "hurst", motor__inertia="estimate", motor__kind=kind, motor__mass=mass, motor__diameter=diameter
    )
    low, high = job.tolerance.inertia
    assert low < inertia / job.motor.inertia < high and pidtune.Job.from_dict(job.to_dict()) == job


def test_the_advice_says_what_measuring_would_gain():
    job = catalogue_job("paper", motor__inertia="estimate", motor__kind="slotted", motor__mass=4, motor__diameter=0.12)
    result, measured = pidtune.tune(job), pidtune.tune(job.with_values({"motor.inertia": job.motor.inertia}))
    (told,) = re.findall(r"inertia is worth measuring[^']* load error by a factor of (\d+\.\d)", str(result.advice))
    assert float(told) == pytest.approx(measured.entry().gains.ki / result.entry().gains.ki, rel=0.3)


def test_a_loads_inertia_from_its_shape():
    size = {"motor__load_mass": "200 g", "motor__load_diameter": "10 in"}
    disc, propeller = (reference_job(motor__load_shape=shape, **size) for shape in ("disc", "propeller"))
    assert disc.motor.load_inertia == pytest.approx(0.2 * 0.127**2 / 2, rel=2e-3)
    most = propeller.tolerance.inertia[1] * propeller.motor.parameters.inertia - 3.3e-4
    assert most == pytest.approx(0.2 * 0.254**2 / 12, rel=0.01) and "not measured" in advice_of(disc)
    assert disc.with_values({"motor.load_inertia": 1e-3}) == reference_job(motor__load_inertia=1e-3)
    assert list(refusal(reference_job, motor__load_mass=1).problems) == ["motor.load_shape", "motor.load_diameter"]


def without_winding(key, **drive):
    tables = catalogue_tables(find_motor(key))
    kt = f"{find_motor(key).parameters.torque_constant} Nm/Apk"
    motor = {name: tables["motor"][name] for name in ("inertia", "rated_speed") if name in tables["motor"]}
    return {"motor": motor | {"kt": kt}, "drive": tables["drive"] | drive}


@pytest.mark.parametrize("key", ["paper", "estun", "hurst", "baldor", "hub"])
def test_gains_tuned_with_no_winding_hold_on_the_real_one(key):
    result = pidtune.tune(pidtune.Job.from_dict(without_winding(key, current_bandwidth="300 Hz")))
    assert re.search("no resistance, inductance and pole pairs.*300 Hz.*leaves out", pidtune.headline(result)[-1])
    real = pidtune.simulate(catalogue_job(key, drive__current_bandwidth="300 Hz"), result.entry().gains).entry()
    assert real.metrics["max_sensitivity"] == pytest.approx(result.entry().metrics["max_sensitivity"], abs=0.1)


def test_no_export_is_made_from_a_stand_in():
    tables, gains = without_winding("hurst"), pidtune.Gains(0.01, 0.05)
    result = pidtune.simulate(pidtune.Job.from_dict(tables), gains)
    assert "motor.poles" in str(refusal(pidtune.export, result, "vesc"))
    result = pidtune.simulate(result.job.with_values({"motor.poles": 10}), gains)
    for target in ("vesc", "simplefoc", "st-mcsdk"):
        text = pidtune.export(result, target, board={"shunt": 0.01, "amplifier_gain": 5}).text
        assert (
            not re.search(r"<foc_current|motor\.(PID_current|voltage)|#define PID_TORQUE", text)
            and "no winding" in text
        )
    assert (
        "motor.inductance"
        in refusal(pidtune.Job.from_dict, tables | {"motor": tables["motor"] | {"resistance": 1}}).problems
    )
    assert "motor.resistance" in refusal(pidtune.Job.from_dict, without_winding("hurst", loop="voltage")).problems


def test_a_log_is_fitted_with_a_listings_job():
    motor = {"kt": "0.56292 Nm/Apk", "inertia": "estimate", "kind": "slotted", "weight": 2, "diameter": "80 mm"}
    fits = [
        pidtune.identify(EXAMPLES / "simulated-log.csv", job).inertia.value for job in ({"motor": motor}, REFERENCE)
    ]
    assert fits[0] == pytest.approx(fits[1], rel=1e-6)


@pytest.mark.parametrize(("name", "encoding"), [("Двигатель", "cp1251"), ("电机", "gbk"), ("Měnič", "cp1250")])
def test_a_job_in_a_code_page_says_that_its_name_may_be_garbled(name, encoding, tmp_path):
    text = f'name = "{name}"\n' + "".join(
        f"[{section}]\n" + "".join(f"{key} = {value!r}\n" for key, value in table.items())
        for section, table in catalogue_tables(find_motor("hurst")).items()
    )
    for used, is_told in ((encoding, True), ("utf-8", False)):
        (tmp_path / "job.toml").write_text(text, encoding=used)
        assert ("not UTF-8" in advice_of(pidtune.load_job(tmp_path / "job.toml"))) == is_told


def test_a_point_typed_among_a_workbooks_decimal_commas_is_ambiguous(tmp_path):
    book = openpyxl.Workbook()
    for row in (["resistance", "flux"], ["1.250", "0,09"], [1.175, "0,08"], ["1,25", 0.07]):
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    typed, stored, comma = table_rows(tmp_path / "table.xlsx").rows
    assert "1.250 is ambiguous" in typed.error
    assert (stored.tables["motor"], comma.tables["motor"]) == (
        {"resistance": 1.175, "flux": 0.08},
        {"resistance": 1.25, "flux": 0.07},
    )


def test_a_table_takes_the_notation_and_the_names_too(tmp_path):
    (tmp_path / "table.csv").write_text(
        "inertia (kg cm^2),sample_time (ms),firmware,drive.encoder_bandwidth,compare.vel_gain,kind,weight,s_pid_kp\n"
        "3 ± 10%,1/8,odrive,100,0.2,gimbal,1,1\n",
        encoding="utf-8",
    )
    rows = table_rows(tmp_path / "table.csv", catalogue_tables(find_motor("paper")))
    job = next(iter(rows.rows)).job()
    assert (job.motor.inertia, job.drive.sample_time, job.drive.speed_filter) == pytest.approx((3e-4, 1.25e-4, 0.02))
    assert (job.tolerance.inertia, job.motor.kind) == ((0.9, 1.1), "gimbal") and job.compare.kp
    assert [warning.rpartition(" ")[2] for warning in rows.warnings] == ["motor.weight?", "compare.s_pid_kp?"]
