"""Every export leads with its settings, and gives each warning once."""

import re
from functools import cache
from unittest import mock

import pytest

import pidtune
from pidtune.cli.streams import Outlet
from pidtune.firmware.cautions import in_words, quickens_moves, raises_limit
from pidtune.output.export.exporter import _at_each_current
from tests.exports import ST_BOARD, given
from tests.jobs import call_cli

SAFE, SLOW, FRAGILE = (0.25, 12), (0.15, 3), (0.9, 100)
# The start of the line that holds the first setting.
FIRST_SETTINGS = {
    ("c", None): "#define PIDTUNE_KP",
    ("cmsis", None): "pid->Kp",
    ("matlab", None): "Kp =",
    ("python-control", None): "Kp =",
    ("moteus", None): "servo.pid_position.kd",
    ("simplefoc", None): "motor.controller",
    ("st-mcsdk", None): "#define SPEED_LOOP_FREQUENCY_HZ",
    ("vesc", None): "<s_pid_kp>",
    ("odrive", None): '"vel_gain"',
    ("json", None): '"kp"',
    ("csv", None): "name,kp",
    ("yaskawa", "table"): "Pn100",
    ("nxp", "header"): "#define M1_SPEED_PI_PROP_GAIN",
}
WITHOUT_COMMENTS = ("odrive", "json", "csv")


@cache
def result_of(gains):
    return given(gains, scenario__ramp="20000 rpm/s", **ST_BOARD)


def heading_of(export):
    return export.text.partition("\n\n")[0]


def letters(text):
    """Without the comment marks, the line breaks and the signs that a format spells differently."""
    return re.sub("[^A-Za-z]", "", text)


@pytest.mark.parametrize("trial", [None, 2])
@pytest.mark.parametrize(("target", "form"), FIRST_SETTINGS)
def test_the_settings_come_first_and_each_warning_once(target, form, trial):
    export = pidtune.export(result_of(SLOW), target, form=form, trial_current=trial)
    lines = [line.strip() for line in export.text.splitlines() if line]
    first = next(number for number, line in enumerate(lines) if line.startswith(FIRST_SETTINGS[target, form]))
    assert first < 9 and export.warnings and len(set(export.warnings)) == len(export.warnings)
    if target in WITHOUT_COMMENTS:
        return
    count = len(export.warnings)
    assert f"Read the {count} warnings below." in heading_of(export) or count == 1
    assert sum("WARNING: " in line for line in lines[first:]) == export.text.count("WARNING") == count
    for text in (*export.warnings, export.about):
        assert letters(export.text).count(letters(text)) == 1


@pytest.mark.parametrize(("target", "form"), [each for each in FIRST_SETTINGS if each[0] not in WITHOUT_COMMENTS])
def test_unsafe_gains_are_marked_above_the_settings(target, form):
    gains = (0.3, 45) if target in ("vesc", "st-mcsdk", "nxp") else FRAGILE  # These run their speed loops at 1 kHz.
    assert 'UNSAFE: the verdict on these gains is "fragile"' in heading_of(
        pidtune.export(result_of(gains), target, form=form)
    )


def test_only_gains_that_violate_a_limit_have_a_second_line():
    assert heading_of(pidtune.export(given(SAFE), "c")) == "/* Speed-loop gains for C99. Read the notes below. */"
    assert "NOT FEASIBLE" in heading_of(pidtune.export(given(SLOW), "c"))


@pytest.mark.parametrize(
    ("target", "trial", "step"),
    [
        ("moteus", None, "Calibrate the motor"),
        ("vesc", None, "In VESC Tool, read the motor configuration"),
        ("mitsubishi", None, "PA08"),
        ("mitsubishi", None, "Read the other notes"),
        ("yaskawa", None, "Read the notes on this drive"),
        ("yaskawa", 2, "Limit the drive to 2 A peak"),
    ],
)
def test_a_step_that_comes_first_stands_above_the_settings(target, trial, step):
    assert re.search(f"FIRST: .*{step}", heading_of(pidtune.export(result_of(SLOW), target, trial_current=trial)))


def test_the_gains_stand_above_the_code_of_a_filter():
    text = pidtune.export(given(SAFE, controller__lowpass="2 kHz"), "cmsis").text
    assert text.index("pid->Kp") < text.index("PIDTUNE_FILTERS")


def test_warnings_that_differ_only_in_their_subject_are_merged():
    cautions = [quickens_moves("a", 1), "Mind the gap.", raises_limit("b", 2), quickens_moves("c", 3), "Mind the gap."]
    moves, gap, limit = in_words(cautions)
    assert "a = 1 and c = 3: " in moves and gap == "Mind the gap." and "sets b = 2: " in limit
    assert _at_each_current(["A.", "B."], ["B.", "C."]) == [
        "At the trial current: A.",
        "At the trial current and the full current: B.",
        "At the full current: C.",
    ]


def test_the_command_prints_each_warning_once(tmp_path):
    pidtune.save_result(result_of(FRAGILE), path := tmp_path / "result.json")
    for target, flags in (("c", ()), ("json", ()), ("c", ("--out", tmp_path / "gains.h"))):
        done = call_cli("export", path, "--to", target, *flags)
        for warning in pidtune.export(result_of(FRAGILE), target).warnings:
            assert letters(done.stderr).count(letters(warning)) == 1  # The output goes to a file, so it is not seen.
    with mock.patch.object(Outlet, "isatty", return_value=True), mock.patch("pidtune.cli.terminal.working"):
        done = call_cli("export", path, "--to", "c")
    assert not done.stderr
    assert all(
        letters(done.stdout).count(letters(each)) == 1 for each in pidtune.export(result_of(FRAGILE), "c").warnings
    )
