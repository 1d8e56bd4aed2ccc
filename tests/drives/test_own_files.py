"""A user's own drive file: what it can describe, how a wrong one is refused, and that its text is never executed."""

import csv
import math

import pytest

import pidtune
from pidtune.output.report import report_page
from tests.drives.helpers import ACME, CASCADE, JOINT, MOVE, PD, SPEED, drive_in, example_job, exported, settings_of
from tests.exports import compiled
from tests.jobs import call_cli

R = math.pi / 30


def speed_loop(error, output, kp='"kp"', ki='"ki"', more=""):
    return f"""name = "X"
evidence = "user"
{more}
[speed]
error = {error}
output = {output}
parameters.P = {{ holds = {kp} }}
parameters.I = {{ holds = {ki} }}
"""


@pytest.mark.parametrize(
    ("text", "changes", "expected"),
    [
        (
            speed_loop(["1 rad/s", "electrical"], ["1 A", "power-invariant"], ki='"ki*h"'),
            {"drive__speed_sample_time": 1e-3},
            (0.061237, 0.0030619),
        ),
        (speed_loop(["1 rad/s"], ["1 rad/s^2", "times-inertia"], ki='"ki/kp"'), {}, (250, 50)),
        (speed_loop(["1 rev/s"], ["1 Nm"], ki='"ki/kp", step = "1 Hz"'), {}, (0.062832, 7.9577)),
        (speed_loop(["1 rad/s"], ["1 A", "peak"], '"kp", step = 1e-6', '"ki", step = 1e-6'), {}, (2e5, 1e7)),
        (speed_loop(["1 rad/s"], ["1 mA", "peak"], ki='"kp/ki", step = "0.1 ms"'), {}, (200, 200)),
        (
            speed_loop(["1 rpm"], ["20/16384 A", "peak"], ki='"ki*h"'),
            {"drive__speed_sample_time": 2e-3},
            (17.157, 1.7157),
        ),
        # A turn moves 10 mm, so a radian is 1.5915 mm.
        (speed_loop(["1 m/s"], ["1 N"]), {"load__lead": "10 mm"}, (0.01 / 1.59155e-3**2, 0.5 / 1.59155e-3**2)),
        (
            speed_loop(["top / 1024"], ["1 Arms"], more='board = { top = "rpm" }'),
            {"board__top": "50 rev/s"},
            (0.2 * R * 3000 / 1024 / 2**0.5, 10 * R * 3000 / 1024 / 2**0.5),
        ),
    ],
)
def test_other_makers_conventions(tmp_path, text, changes, expected):
    drive = drive_in(tmp_path, text)
    assert list(exported(drive, SPEED, **changes).values()) == pytest.approx(expected, rel=5e-5)
    back = example_job(drive, **changes).gains(dict(zip("PI", expected, strict=True)))
    assert (back.kp, back.ki) == pytest.approx((0.2, 10), rel=1e-4)


def test_a_joint_whose_parameters_are_the_codes_themselves(tmp_path):
    text = """name = "Joint"
evidence = "source"
[position]
error = ["1 rad", "at-load"]
output = ["1 Nm", "at-load"]
parameters.kp = { holds = "kp", step = "500/4095", resolution = 1, rounding = "down", range = [0, 4095] }
parameters.kd = { holds = "kd", step = "5/4095", resolution = 1, rounding = "down", range = [0, 4095] }
"""
    assert exported(drive_in(tmp_path, text), PD, **JOINT) == {"kp": 117, "kd": 294}


def test_a_notch_with_a_coded_width_and_a_filter_on_the_feedback(tmp_path):
    filters = """
[[notch]]
F = { holds = "frequency", step = "1 Hz", resolution = 1 }
W = { holds = "width/frequency", values = [0.5, 0.59, 0.71, 0.84, 1] }
D = { holds = "depth-ratio", step = "1 %", resolution = 1, range = [0, 99] }
[[lowpass]]
order = 1
place = "feedback"
V = { holds = "frequency", step = "1 Hz", resolution = 10 }
"""
    job = example_job(drive_in(tmp_path, ACME + filters), controller__notch="900, 650, 20")
    assert tuple(job.controller.notch) == pytest.approx((900, 639, 20))
    assert job.drive.speed_filter == pytest.approx(1 / (math.tau * 320))
    found = settings_of(pidtune.simulate(job, SPEED), tmp_path / "acme.toml")
    assert [found[name] for name in "FWDV"] == [900, 2, 10, 320]


def test_the_search_keeps_to_its_ranges_and_steps_and_the_export_is_what_was_checked(tmp_path):
    drive = drive_in(tmp_path, ACME.replace("step = 0.0001", "step = 0.002").replace("30000", "3"))
    result = pidtune.tune(example_job(drive))
    found, gains = settings_of(result, drive), result.entry().gains
    assert found["P10"] == 3 and "at-top-of-range" in [each.code for each in result.advice]
    assert (gains.kp, gains.kd) == pytest.approx((3 * 0.002 * math.sqrt(2) / R, 0))
    assert gains.kp / gains.ki == pytest.approx(found["P11"] * 1e-4, rel=1e-6)
    assert pidtune.headline(result)[0].endswith(f"P10 = 3 × 0.002 Arms/rpm, P11 = {found['P11']:.0f} × 0.1 ms")


def test_a_result_stands_alone_and_a_job_finds_its_file_from_its_own_folder(tmp_path):
    drive, folder = drive_in(tmp_path), tmp_path / "jobs"
    folder.mkdir()
    pidtune.save_job(example_job(drive), folder / "job.toml")
    assert 'firmware = "../acme.toml"' in (folder / "job.toml").read_text(encoding="utf-8")
    pidtune.save_result(pidtune.simulate(pidtune.load_job(folder / "job.toml"), SPEED), tmp_path / "result.json")
    drive.unlink()
    assert tmp_path.name not in (tmp_path / "result.json").read_text(encoding="utf-8")
    result = pidtune.load_result(tmp_path / "result.json")
    assert settings_of(result, "acme.toml") == {"P10": 148, "P11": 200}
    assert result.job.with_values({"name": "edited"}).drive.firmware == "acme.toml"
    with pytest.raises(pidtune.InputError, match=r"acme\.toml"):
        pidtune.load_job(folder / "job.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('evidence = "manual"', "", "evidence: missing"),
        ('"manual"', '"hearsay"', "evidence"),
        ("[speed]", "[sped]", "sped: unknown key; did you mean speed"),
        ('"1 rpm"', '"1 A"', r"speed\.error.*must be a speed"),
        ('"1 rpm"', '"full_speed"', r"speed\.error.*\[board\]"),
        ('"1 rpm"', '"1 rpm", "rms"', r"speed\.error.*does not go with"),
        (', "rms"', "", r"speed\.output.*which amps"),
        ('"1 A", "rms"', '"1 rad/s^2"', r"speed\.output.*which inertia"),
        ('"kp/ki"', '"ti"', r"P11\.holds.*choose from"),
        ('"kp/ki", step = "0.1 ms"', '"kp"', r"P11\.holds.*P10 gives kp already"),
        ('"0.1 ms"', '"0.1 Hz"', r"P11\.step"),
        ("step = 0.0001", "step = 0", r"P10\.step"),
        ("[1, 30000]", "[30000, 1]", r"P10\.range"),
        ("[1, 30000]", "[1]", r"P10\.range.*two numbers"),
        ("resolution = 1, range = [1, 30000]", "resolutoin = 1", r"P10\.resolutoin.*did you mean resolution"),
        ("range = [1, 30000]", 'shift = { name = "Q", range = [0, 15] }', r"P10\.bits"),
        ("[speed]", 'defaults.drive.sample_tim = "8 kHz"\n[speed]', r"defaults\.drive\.sample_tim.*sample_time"),
        ("[speed]", 'defaults.drive.sample_time = "8 A"\n[speed]', r"defaults\.drive\.sample_time"),
        ("[speed]", 'defaults.controller.terms = "pid"\n[speed]', r"defaults\.controller\.terms"),
        ("[speed]", "example.values.P10 = 209\n[speed]", r"example\.values\.P10.*gives 148"),
        ("[speed]", '[[lowpass]]\norder = 3\nplace = "command"\n[speed]', r"lowpass\.1\.order"),
        ("[speed]", '[[notch]]\nF = { holds = "frequency" }\n[speed]', r"notch\.1\.F\.step"),
        ("[speed]", "#" * 200_000 + "\n[speed]", "limit"),
        ('name = "Acme"', "name = Acme", "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_file_is_refused_by_its_key(tmp_path, old, new, words):
    drive = drive_in(tmp_path, ACME.replace(old, new))
    with pytest.raises(pidtune.InputError, match=rf"acme\.toml.*{words}"):
        example_job(drive)
    assert call_cli("drives", drive).returncode == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "acme.toml").write_text(ACME.replace("0.1 ms", "100 µs"), encoding=encoding, newline="\r\n")
    assert exported(tmp_path / "acme.toml", SPEED) == {"P10": 148, "P11": 200}


def test_a_printed_file_is_one_to_edit(tmp_path):
    drive = drive_in(tmp_path, call_cli("drives", "series-hz").stdout.replace("speed_gain", "KV"))
    assert "KV" in call_cli("drives", drive).stdout
    assert exported(drive, CASCADE, **MOVE)["KV"] == 39.8


def test_its_names_stay_text_in_every_export(tmp_path):
    name = "P */ int x; /* <script>=1+1 $x^$ ??/"
    text = ACME.replace("P10", f'"{name}"').replace("P11", "int").replace('"Acme"', '"=A */ <b>\\n#error\\\\"')
    drive = drive_in(tmp_path, text.replace("[speed]", 'notes = "*/\\n#error"\n[speed]'))
    result = pidtune.simulate(example_job(drive), SPEED)
    main = 'int main(void) { printf("%d", PIDTUNE_INT); return 0; }'
    assert compiled(tmp_path, pidtune.export(result, str(drive), form="header").text, main)([]) == [200]
    assert compiled(tmp_path, pidtune.export(result, "c").text, "int main(void) { return 0; }")([]) == []
    assert settings_of(result, drive)[name] == 148
    assert all(line.startswith("#") for line in pidtune.export(result, str(drive)).text.split("\n\n")[0].splitlines())
    compile(pidtune.export(result, "python-control").text, "", "exec")
    cells = [cell for row in csv.reader(pidtune.export(result, "csv").text.splitlines()) for cell in row]
    assert not any(cell.startswith("=") for cell in cells)
    page = report_page(result)
    assert "&lt;script&gt;" in page and "<script>" not in page and "A */ <b>" not in page
