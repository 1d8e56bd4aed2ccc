import math
import re

import pytest

import pidtune
from pidtune.files import write_atomically
from pidtune.job.template import job_template
from plant_models import catalogue
from tests.jobs import REFERENCE, catalogue_job, fleet, reference_job

TEXT = REFERENCE.read_text(encoding="utf-8")


def load(tmp_path, content):
    path = tmp_path / "job.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return pidtune.load_job(path)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("motor.resistence", 1, "did you mean resistance"),
        ("motor.max_current", 1, r"belongs in \[drive\]"),
        ("limit.max_sensitivity", 1.5, "did you mean limits"),
        ("search.ga.crosover", "blx", "did you mean crossover"),
        ("motor.ld", "6 mΩ", '"6 mΩ".*not a unit of an inductance: use H'),
        ("motor.ld", "6 furlongs", "not a known unit"),
        ("motor.flux", math.nan, "nan.*finite"),
        ("motor.flux", math.inf, "finite"),
        ("motor.flux", True, "give a flux linkage"),
        ("motor.flux", None, "missing: give the motor's Kv, .* kt, ke_ll"),
        ("motor.inertia", 0, "= 0.*above zero"),
        ("motor.inertia", None, "missing"),
        ("motor.pole_pairs", 2.5, "whole number"),
        ("scenario.speed", 1000, "add a unit"),
        ("scenario.speed", "1000", "add a unit"),
        ("scenario.speed", "50 Hz", "electrical or mechanical"),
        ("scenario.speed", "1,000 rpm", "ambiguous"),
        ("scenario.speed", "-9000 rpm", r"reaches only 45\d\d rpm.*drive.dc_voltage"),
        ("scenario.load_torque", 6, r"holds only 5.61\d Nm.*drive.max_current"),
        ("scenario.load_time", 0.2, "the run ends at 0.2 s"),
        ("scenario.duration", 1000, "limit is 5,000,000"),
        ("scenario.ramp", 0.05, "add a unit"),
        ("drive.current_bandwidth", 500, "add a unit"),
        ("drive.speed_sample_time", 2.5e-4, "whole multiple"),
        ("drive.loop", "fco", "choose from foc, voltage"),
        ("drive.dc_voltage", "220 Vrms", "no rms form"),
        ("limits.max_overshoot", 5, 'write "5 %"'),
        ("limits.max_current_ripple", "5 %", r"add a \[sensor\]"),
        ("search.kp", [0, 20], 'scale = "linear"'),
        ("search.kp", [2, 1], "low end"),
        ("search.algorithms", ["pso"], "choose from fegeda"),
        ("search.fegeda.elite", 30, "below 30"),
        ("format", 2, "upgrade"),
    ],
)
def test_bad_input_names_the_key_and_the_mend(path, value, words):
    with pytest.raises(pidtune.InputError, match=words) as caught:
        reference_job().with_values({path: value})
    assert path.split(".")[0] in str(caught.value)


def test_default_scenario_and_ranges():
    job = pidtune.Job.from_dict({name: reference_job().to_dict()[name] for name in ("motor", "drive")})
    kt, lag = 1.5 * 4 * 0.09382, 1e-3 + 1.5e-4 + 0.5e-4 + 1 / (1000 * math.pi)
    assert job.scenario.speed == pytest.approx(311 / 3**0.5 / (4 * 0.09382) / 2, rel=1e-3)
    assert job.scenario.load_torque == pytest.approx(10 * kt / 4, rel=0.01)
    assert (job.scenario.duration, job.scenario.load_time) == (0.2, 0.1)
    gain = 0.00033 / (2 * lag) / kt
    assert job.search.kp == pytest.approx((gain / 30, 4 * gain))
    assert job.search.ki == pytest.approx((gain / (2 * lag) / 3000, gain / (2 * lag)))
    assert job.search.kd == pytest.approx((gain * lag / 300, 3 * gain * lag))


def test_defaults_follow_a_change():
    assert (
        catalogue_job("siemens", motor__load_inertia=0.1).scenario.duration
        > 5 * catalogue_job("siemens").scenario.duration
    )


def test_catalogue_matches_the_fleet():
    for motor in catalogue()[1:13]:
        assert fleet()[motor.name][0].motor.parameters == motor.parameters


@pytest.mark.parametrize("key", [motor.key for motor in catalogue()])
def test_a_template_loads_and_shows_true_defaults(tmp_path, key):
    text = job_template(key)
    assert load(tmp_path, text) == catalogue_job(key)
    uncommented = re.sub(r"(?m)^# (speed|duration|load_\w+|error|seed|max_final_error|loop) =", r"\1 =", text)
    assert load(tmp_path, uncommented).scenario == catalogue_job(key).scenario


def test_saving_keeps_comments_and_spellings(tmp_path):
    job = load(tmp_path, TEXT.replace("[drive]", "[Drive]").replace("max_current", "Max_Current"))
    changed = job.with_values({"drive.max_current": "8 A", "motor.ld": "5 mH", "scenario.2.speed": "100 rpm"})
    pidtune.save_job(changed, tmp_path / "saved.toml")
    saved = (tmp_path / "saved.toml").read_text(encoding="utf-8")
    assert re.search(r'Max_Current = "8 A" +# peak', saved)
    assert "# The reference job" in saved
    assert pidtune.load_job(tmp_path / "saved.toml") == changed
    assert (changed.motor.ld, changed.motor.lq) == (5e-3, 6.21e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding):
    assert load(tmp_path, TEXT.replace("Ω", "Ohm").replace("\n", "\r\n").encode(encoding)) == reference_job()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("x = 0,97", "decimal mark"),
        ("x = 6 mH", "in quotes"),
        ("x = “6 mH”", "straight quotes"),
        ("duration = 1", "twice"),
    ],
)
def test_toml_slips_get_a_hint(tmp_path, line, words):
    with pytest.raises(pidtune.InputError, match=rf"(?s)job.toml.*line \d+.*{words}"):
        load(tmp_path, f"{TEXT}{line}\n")


def test_files_that_are_not_jobs(tmp_path):
    for content, words in (
        (b"#" * 1_000_001, "limit of 1 MB"),
        (b"\x89PNG\x00\x01\x02abc", "not a text file"),
        (b"", "missing"),
    ):
        with pytest.raises(pidtune.InputError, match=words):
            load(tmp_path, content)


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result.json"
    path.write_text("old")

    def half_written():
        yield "ne"
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_atomically(path, half_written())
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("result.json", "old")]
