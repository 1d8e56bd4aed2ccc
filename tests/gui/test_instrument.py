"""The ways in, the block diagram, the answer's card and the sliders."""

import json
import math
from pathlib import Path

import pytest
from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QApplication

import pidtune
from gui import retuning
from gui.dialogs import Answer
from pidtune.job.schema import all_keys
from tests import saved_files as files
from tests.gui.user import cells, clipboard, drop
from tests.jobs import EXAMPLES, REFERENCE, reference_job

QUICKLY = {"search.algorithms": ["de-eda"], "search.evaluations": 300}


def set_keys(user, values):
    for path, value in values.items():
        user.window.document.set_value(path, value)


def on_show(user):
    return {path for path, field in user.window.form.fields.items() if field.editor.isVisible()}


def blocks(user):
    return {each.block.title: each.block.lines for each in user.window.diagram.buttons.values()}


@pytest.fixture
def newcomer(settings, request):
    settings.remove("retune")
    return request.getfixturevalue("user")


def test_it_opens_on_a_tuned_example_and_follows_each_edit(newcomer):
    window = newcomer.window
    assert window.card.verdict.text() == "★ Recommended" and "example" in newcomer.error and newcomer.curves
    assert not window.windowIcon().pixmap(QSize(32, 32)).isNull()
    assert [each for each in QApplication.topLevelWidgets() if each.isVisible()] == [window]
    before = window.session.selected.gains.kp
    newcomer.type("motor.inertia", "6.6 kg cm^2")
    newcomer.wait()
    assert float(window.card.gains.rows[0].value) == pytest.approx(2 * before, rel=0.05) and not newcomer.error
    newcomer.type("motor.inertia", "1e-11")  # Only a run finds this wrong.
    newcomer.wait()
    assert window.form.fields["motor.inertia"].editor.hasFocus() and not newcomer.error
    assert window.diagram.buttons["torque"].has_error and not window.card.gains.isEnabled()
    assert window.card.stale.isVisible()


def test_retuning_pauses_on_a_slow_job_until_it_is_turned_on(newcomer, monkeypatch):
    window = newcomer.window
    monkeypatch.setattr(retuning, "QUICK", 0.0)
    set_keys(newcomer, QUICKLY)
    newcomer.wait()
    set_keys(newcomer, {"search.seed": 1})
    newcomer.wait()
    assert (
        window.session.is_stale and "slow to tune" in window.card.stale.text() and not window.toolbar.live.isChecked()
    )
    newcomer.click(window.toolbar.live)
    newcomer.wait()
    assert not window.session.is_stale and window.toolbar.live.isChecked()


def test_a_catalogue_motor_starts_a_job_of_its_own(user):
    user.open(EXAMPLES / "belt-axis.toml")
    action = user.window.commands.catalogue.actions()[3]
    action.trigger()
    job = user.window.document.job
    assert job.motor.name == action.text() and job.load.stiffness is None


def test_a_log_is_never_fitted_with_the_examples_motor(user):
    user.files_to_pick = [EXAMPLES / "simulated-log.csv"]
    user.click(user.window.toolbar.ways_in["log"])
    user.wait()
    assert user.window.identify.found is None and "torque constant" in user.error
    user.type("motor.kt", "0.563 Nm/Apk")
    user.wait()
    expected = pidtune.identify(EXAMPLES / "simulated-log.csv", REFERENCE).inertia.value
    assert user.window.identify.found.inertia.value == pytest.approx(expected, rel=1e-3)


def test_the_diagram_is_the_jobs_own_drive(tuned):
    gains = tuned.window.session.selected.gains
    assert list(blocks(tuned))[:6] == ["Set point", "Speed PID", "Current PI", "Inverter", "Motor", "Load"]
    assert blocks(tuned)["Speed PID"][0] == f"Kp {gains.kp}, Ki {gains.ki}"
    tuned.retype(tuned.hand.fields["kp"], "0.25")
    tuned.wait()
    assert blocks(tuned)["Speed PID"][0].startswith("Kp 0.25,")
    tuned.choose(tuned.field("drive.loop").editor.choice, "voltage")
    assert blocks(tuned)["Speed PID"][0] == "not tuned yet" and "Voltage mode" in blocks(tuned)
    tuned.answers = [Answer.Discard] * 2
    tuned.open(EXAMPLES / "screw-axis.toml")
    assert list(blocks(tuned))[:4] == ["Move", "Position P", "Speed PID", "Filters"]
    assert blocks(tuned)["Move"] == ("50 mm", "up to 400 mm/s") and blocks(tuned)["Load"][1] == "rings at 450 Hz"
    boxes = [each.geometry() for each in tuned.window.diagram.buttons.values()]
    assert all(tuned.window.diagram.rect().contains(box) for box in boxes)
    assert sum(first.intersects(second) for first in boxes for second in boxes) == len(boxes)


def test_a_click_opens_a_block_and_one_in_error_is_marked(user):
    form, buttons = user.window.form, user.window.diagram.buttons
    user.open_block("sensor")
    assert "sensor.hall" in on_show(user) and "motor.inertia" not in on_show(user) and buttons["sensor"].is_open
    user.type("load.gear_ratio", "-3")
    user.open_block("motor")
    assert [topic for topic, each in buttons.items() if each.has_error] == ["load"]
    assert "Gear ratio" in form.problems.text()
    user.click(form.show_problem)
    assert form.fields["load.gear_ratio"].editor.hasFocus() and buttons["load"].is_open


def offered(user):
    """Every field that some block offers."""
    found = set()
    for section in user.window.form.sections.values():
        section.more.setChecked(True)
        section.heading.setChecked(True)
    for topic in user.window.diagram.buttons:
        user.open_block(topic)
        found |= on_show(user)
    return found


def test_only_what_bears_on_the_job_is_offered_and_every_key_can_be(user):
    plain = offered(user)
    assert not plain & {"position.window", "limits.max_deflection", "board.shunt", "sensor.noise", "load.damping"}
    set_keys(user, {"position.move": "1 rev", "drive.firmware": "st-mcsdk", "sensor.counts_per_rev": 4096})
    of_position = offered(user)
    assert {"position.window", "limits.max_deflection", "board.shunt", "sensor.noise"} <= of_position
    assert not of_position & {"scenario.speed", "limits.max_speed_ripple", "board.axis", "controller.anti_windup"}
    assert {key.path for key in all_keys() if key.only is None and "." not in key.section} - plain <= {
        path
        for section in user.window.form.sections.values()
        for each in section.other_forms
        for path in (field.path for field in each.fields)
    }


def test_a_constant_is_shown_as_given_and_can_be_given_in_another_form(user):
    form, document = user.window.form, user.window.document
    assert form.fields["motor.lq"].key.label == "q-axis inductance, Lq"
    assert "motor.flux" in on_show(user) and "motor.kv" not in on_show(user)
    before = document.tables
    menu = next(each.menu for each in form.sections["motor"].other_forms if form.fields["motor.kv"] in each.fields)
    next(action for action in menu.actions() if "Kv" in action.text()).trigger()
    line = form.fields["motor.kv"].editor.line
    kv = 60 / (2 * math.pi * math.sqrt(3) * 4 * 0.09382)
    assert line.placeholderText() == f"{kv:.4g} rpm/V" and document.tables == before and "motor.flux" in on_show(user)
    user.retype(line, "30 rpm/V")
    assert document.value("motor.flux") is None and document.job.motor.flux == pytest.approx(0.09382 * kv / 30)
    assert "motor.flux" not in on_show(user)
    assert f"Kt {8.27 / 30:.3g} Nm/Apk" in form.constants.text()
    user.command("undo")
    assert document.tables == before and "motor.flux" in on_show(user)


def test_a_bare_number_shows_what_it_is_taken_for(user):
    editor = user.field("motor.lq").editor
    user.retype(editor.line, "5")
    assert editor.reading.text() == "= 5 H"
    user.retype(editor.line, "0.005")
    user.qtbot.keyClick(editor.line, Qt.Key.Key_Return)
    assert editor.line.text() == "5 mH" and not editor.reading.text() and user.window.document.job.motor.lq == 0.005


def test_the_card_has_the_firmwares_own_names_and_todays_gains(user, tmp_path):
    drop(user, *files.saved(tmp_path, {"backup.json": files.odrive_0_5(torque_constant=0.04)}))
    set_keys(user, {"motor.inertia": "400 g cm^2", "drive.dc_voltage": 24, **QUICKLY})
    user.tune()
    card, result = user.window.card, user.window.session.result
    exported = json.loads(pidtune.export(result, "odrive").text)["axis0"]["controller"]["config"]
    for name in ("vel_gain", "vel_integrator_gain"):
        user.click(card.gains.copy[name])
        assert float(clipboard()) == exported[name]
    assert (card.gains.rows[0].name, card.gains.rows[0].today) == ("vel_gain", "0.015708")
    overshoot = result.entry("compare").metrics["overshoot"]
    assert float(card.gains.compared[0].today) == pytest.approx(overshoot, rel=0.01, abs=0.001)
    warnings = [remark.text for remark in result.advice if remark.level == "warning"]
    assert warnings and all(text in user.advice for text in warnings)
    assert card.advice.height() >= card.advice.heightForWidth(card.advice.width())
    lines = [*card.risk.lines, *card.warnings.lines]
    for line in lines:
        line.arrow.setChecked(True)
    assert any('href="motor.kt"' in line.text.text() for line in lines)
    lines[-1].text.linkActivated.emit("limits.max_current_ripple")
    assert user.window.form.fields["limits.max_current_ripple"].editor.hasFocus()


def test_the_card_follows_the_selection_and_unstable_gains_cannot_be_copied(tuned):
    card, table = tuned.window.card, tuned.window.results.table
    assert "Ziegler–Nichols" not in tuned.curves
    tuned.click_cell(table, table.row_of("ziegler-nichols"))
    assert card.verdict.text() == "Unsafe: unstable" and not card.gains.copy["Kp"].isEnabled()
    assert "Expect" not in card.advice.words
    tuned.click(card.back)
    assert not card.gains.isEnabled()  # It still has the other row's numbers.
    tuned.wait()
    tuned.click(card.gains.copy["Ki"])
    assert float(clipboard()) == tuned.window.session.result.entry().gains.ki


def test_the_table_fits_and_takes_further_columns(tuned, settings):
    panel, table = tuned.window.results, tuned.window.results.table
    headings = list(cells(table)[0])

    def shown():
        return [heading for place, heading in enumerate(headings) if not table.isColumnHidden(place)]

    assert table.horizontalScrollBar().maximum() == table.verticalScrollBar().maximum() == 0
    assert {"Kp (A·s/rad)", "Overshoot (%)", "Ms"} <= set(shown()) and "Cost" not in shown()
    panel.columns.aboutToShow.emit()
    next(action for action in panel.columns.actions() if action.text() == "Cost").trigger()
    tuned.wait()
    assert "Cost" in shown() and table.horizontalScrollBar().maximum() == 0 and settings.value("columns") == "+cost"


def test_the_second_slider_trades_overshoot_for_load_rejection(user):
    user.open(REFERENCE)
    set_keys(user, {"search.algorithms": ["de-eda"]})
    slider, found = user.window.toolbar.focus.slider, []
    for position in (0, 2, 8):
        slider.setValue(position)
        user.tune()
        assert slider.value() == position
        found.append(user.window.session.selected.metrics)
    overshoots, errors = ([each[name] for each in found] for name in ("small_step_overshoot", "load_error"))
    assert overshoots == sorted(set(overshoots)) and errors == sorted(set(errors), reverse=True)
    assert user.window.document.job == reference_job(cost__focus="load", search__algorithms=["de-eda"])
    set_keys(user, {"cost.focus": None, "cost.kind": "paper"})
    assert not slider.isEnabled()


def test_the_report_is_saved_with_the_hand_tuned_row_and_opened(tuned, tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", opened.append)
    tuned.retype(tuned.hand.fields["kp"], "0.321")
    tuned.wait()
    tuned.command("report", tmp_path / "axis")
    page = (tmp_path / "axis.html").read_text(encoding="utf-8")
    assert "By hand" in page and "0.321" in page and Path(opened[0].toLocalFile()).samefile(tmp_path / "axis.html")


def test_a_log_goes_to_the_overlay_while_that_is_open(user):
    user.go_to(user.window.overlay)
    drop(user, EXAMPLES / "simulated-vesc-log.csv")
    assert user.window.page is user.window.overlay and user.window.document.is_the_example
    assert user.window.overlay.source.path.name == "simulated-vesc-log.csv" and not user.window.identify.source.path


def test_a_narrow_table_keeps_the_gains_before_the_metrics(tuned):
    table = tuned.window.results.table
    tuned.window.resize(1200, 690)
    tuned.wait()
    shown = [heading for place, heading in enumerate(cells(table)[0]) if not table.isColumnHidden(place)]
    assert {"Kp (A·s/rad)", "Ki (A/rad)"} <= set(shown) and "Recovery time (ms)" not in shown
