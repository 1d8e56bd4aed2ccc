"""Editing a job."""

import html

import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QApplication

import pidtune
from pidtune.job.files import value_from_text
from pidtune.job.paths import get_value
from pidtune.job.schema import all_keys
from pidtune.output.job_values import value_text
from plant_models import catalogue
from tests.jobs import REFERENCE, reference_job


def test_every_key_has_a_field_that_explains_itself(user):
    for key in (key for key in all_keys() if key.path != "drive.descriptions"):  # That holds whole files.
        assert key.description and html.escape(key.description[:12]) in user.field(key.path).editor.toolTip()


def test_a_value_as_shown_reads_back_as_itself():
    job = reference_job(
        tolerance__inertia=[0.5, 3], sensor__bits=12, scenario__ramp="50 ms", board__shunt=0.01, compare__kp=1e-7
    )
    tables = job.to_dict()
    shown = {key.path: value_text(key, get_value(tables, key.path)) for key in all_keys()}
    assert shown["motor.ld"] == "6.21 mH"
    assert job.with_values({path: value_from_text(text) for path, text in shown.items() if text}) == job


def test_fields_take_units_and_show_derived_defaults(user):
    user.type("drive.sample_time", "50 µs")
    user.type("motor.ld", "6,5 mH")
    assert user.field("motor.ld").editor.line.text() == "6,5 mH"
    assert (user.window.document.job.drive.sample_time, user.window.document.job.motor.ld) == (5e-5, 0.0065)
    assert user.field("drive.current_bandwidth").editor.line.placeholderText() == "1000 Hz"
    user.choose(user.field("drive.firmware").editor.choice, "odrive")
    assert user.field("controller.terms").editor.choice.currentText() == "pi (default)"


def test_a_bad_field_is_marked_as_it_is_typed_and_nothing_is_lost(user):
    user.type("motor.inertia", "3 mH")
    field = user.field("motor.inertia")
    assert field.error.isVisible() and "inertia" in field.error.text()
    user.field("cost.error").editor.setFocus()
    user.tune()
    assert "motor.inertia" in user.error and user.window.session.result is None
    assert QApplication.focusWidget() is field.editor.line and field.editor.line.text() == "3 mH"
    user.type("motor.inertia", "3.3 kg cm^2")
    user.tune()
    assert not field.error.isVisible() and not user.error and user.window.session.result.best


def test_an_error_that_only_a_run_finds_is_marked_too(user):
    user.type("motor.inertia", "1e-11")
    user.tune()
    assert "too slow for the motor" in user.error and user.field("drive.sample_time").error.isVisible()


def test_what_the_motor_implies_shows_even_when_it_makes_the_job_impossible(user):
    user.open(REFERENCE)
    assert "0.563 Nm/Apk, 0.796 Nm/Arms" in user.window.form.constants.text()
    user.type("motor.flux", "0.9382")
    top_rpm = 311 / 3**0.5 / (4 * 0.9382) * 60 / 6.283185
    assert f"Top speed: {top_rpm:.1f} rpm" in user.window.form.implied.text()
    assert "reaches only" in user.field("scenario.speed").error.text()


def test_rare_keys_are_folded_until_asked_for(user):
    form = user.window.form
    delay, modulation = (form.fields[f"drive.{name}"].editor for name in ("delay", "modulation"))
    assert not delay.isVisible()
    user.click(form.sections["supply"].more)
    assert delay.isVisible() and modulation.isVisible()
    user.retype(delay.line, "2")
    user.click(form.sections["supply"].more)
    assert delay.isVisible() and not modulation.isVisible()


def test_every_catalogue_motor_gives_a_job_and_a_pick_can_be_undone(user):
    user.type("motor.inertia", "0.002")
    typed = user.window.document.job
    assert user.window.form.picker.currentText() == "Your own motor"
    for motor in catalogue():
        user.choose(user.window.form.picker, motor.name)
        assert user.window.document.job.motor.parameters == motor.parameters
    for _ in catalogue():
        user.window.commands.undo.trigger()
    assert user.window.document.job == typed
    user.command("redo")
    assert user.window.form.picker.currentText() == catalogue()[0].name


def test_from_a_datasheet_to_exported_gains(user):
    user.click(user.window.toolbar.ways_in["datasheet"])
    sheet = {"resistance_ll": "1.933 Ohm", "inductance_ll": "12.42 mH", "kt": "0.796 Nm/Arms", "poles": "8"}
    sheet = {f"motor.{name}": text for name, text in (sheet | {"inertia": "3.3 kgcm2"}).items()}
    sheet |= {"drive.dc_voltage": "48 V", "drive.max_current": "7 Arms"}
    fields = user.window.form.fields
    assert [path for path, field in fields.items() if field.is_missing and field.editor.isVisible()] == list(sheet)
    assert fields["motor.resistance_ll"].editor.hasFocus() and "resistance" in user.window.form.hint.text()
    for path, text in sheet.items():
        user.retype(fields[path].editor.line, text)
    assert "Ke 48.1 Vrms/krpm" in user.window.form.constants.text()
    user.choose(user.field("drive.firmware").editor.choice, "odrive")
    user.tune()
    assert user.window.session.result.job.motor.flux == pytest.approx(0.09382, rel=1e-3)
    dialog = user.export("odrive")
    assert dialog.preview.toPlainText() == pidtune.export(user.window.session.result, "odrive").text


def test_scenarios_are_added_saved_and_removed(user, tmp_path):
    user.open(REFERENCE)
    user.open_block("setpoint")
    for _ in range(2):
        user.click(user.window.form.add_scenario)
    user.type("scenario.3.speed", "200 rpm")
    user.command("save_as", tmp_path / "job.toml")
    assert pidtune.load_job(tmp_path / "job.toml") == user.window.document.job
    user.tune()
    user.choose(user.window.responses.scenario, "scenario 3")
    user.wait()
    assert user.curves[user.window.session.selected.label].get_ydata()[-1] == pytest.approx(200, rel=0.02)
    user.click(user.window.form.remove_scenario[2])
    assert user.field("scenario.2.speed").editor.line.text() == "200 rpm"
    assert "scenario.3.speed" not in user.window.form.fields
    user.tune()
    assert user.window.responses.scenario.count() == 2


def test_algorithms_and_their_options(user):
    boxes = user.field("search.algorithms").editor.boxes
    for name in ("fegeda", "de-eda", "de", "glide"):
        boxes[name].click()
    user.choose(user.field("search.ga.crossover").editor.choice, "blx")
    user.type("search.evaluations", "300")
    user.tune()
    result = user.window.session.result
    assert [entry.name for entry in result.results][:2] == ["ga", "glide"] and result.job.search.ga.crossover == "blx"


def test_the_keyboard_reaches_everything(tuned):
    window, seen = tuned.window, []
    window.form.picker.setFocus()
    while (focused := QApplication.focusWidget()) not in seen:
        seen.append(focused)
        tuned.qtbot.keyClick(focused, Qt.Key.Key_Tab)
    wanted = [field.editor.focusProxy() for field in window.form.fields.values() if field.editor.isVisible()]
    assert [widget for widget in seen if widget in wanted] == wanted
    others = (window.toolbar.tune, window.results.table, window.card.gains.copy["Kp"], *window.diagram.buttons.values())
    assert all(widget in seen for widget in others)
    tuned.type("search.seed", "3")
    tuned.qtbot.keyClick(QApplication.focusWidget(), Qt.Key.Key_F5)
    tuned.wait()
    assert window.session.result.job.search.seed == 3


def test_no_shortcut_is_one_that_a_text_field_takes_on_any_desktop(user):
    taken = {f"Ctrl+{letter}" for letter in "ABCDEFHKUVWX"}
    keys = [key.toString() for action in user.window.findChildren(QAction) for key in action.shortcuts()]
    assert len(keys) == len(set(keys)) > 15 and not taken.intersection(keys)
