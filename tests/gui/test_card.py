"""The order of the card, the warnings that open into their detail, and those of the export dialog."""

import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication

import pidtune
from gui.advice import sorted_advice
from pidtune.messages import as_told
from pidtune.output.headline import line_and_detail
from tests.jobs import ROOT, reference_job

SAMPLES = ROOT / "tests" / "samples"
WITH_WARNINGS = SAMPLES / "result-1-drive.json"


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("result-*.json")), ids=lambda path: path.stem)
def test_each_piece_of_advice_has_one_place(path):
    result = pidtune.load_result(path)
    *leading, warnings, remarks = sorted_advice(result)
    told = [as_told(each, "text") for each in leading if each]
    assert sorted([*told, *warnings, *remarks]) == sorted(each.text for each in result.advice)
    assert not {each.text for each in result.advice if each.level == "warning"} & set(remarks)


def test_a_limit_that_given_gains_miss_is_not_folded_away():
    advice = sorted_advice(pidtune.simulate(reference_job(limits__max_settling_time="5 ms"), pidtune.Gains(0.3, 20)))
    assert any("limit of 5 ms" in each for each in advice.warnings)


def test_the_answer_comes_first_and_each_other_warning_has_a_line(user):
    user.open(WITH_WARNINGS)
    card = user.window.card
    risk, *others = (each.text for each in user.window.session.result.advice if each.level == "warning")
    expected, holds = card.advice.words.split("\n")
    assert "expect" in expected.lower() and "gains hold" in holds
    assert [line.warning for line in card.risk.lines] == [f"Main risk: {risk}"]
    assert [line.text.words for line in card.warnings.lines] == [line_and_detail(text)[0] for text in others]
    assert card.gains.y() < card.advice.y() < card.risk.y() < card.warnings.y()
    assert "cost" in card.further.words and not card.further.isVisible()
    user.click(card.more)
    assert card.further.isVisible()


def test_a_warning_opens_from_the_keyboard_and_by_a_click(user):
    user.open(WITH_WARNINGS)
    card = user.window.card
    line = next(each for each in card.warnings.lines if each.arrow.isEnabled())
    card.advice.setFocus()
    for _ in range(20):
        if not line.arrow.hasFocus():
            user.qtbot.keyClick(QApplication.focusWidget(), Qt.Key.Key_Tab)
    user.qtbot.keyClick(QApplication.focusWidget(), Qt.Key.Key_Space)
    assert line.text.words == line.warning
    user.click(line.text)
    assert line.text.words == line_and_detail(line.warning)[0] != line.warning


def test_the_compare_tab_unfolds_the_other_warnings(user):
    user.open(WITH_WARNINGS)
    user.go_to(user.window.compare)
    view = user.window.compare.one_search
    assert view.more.text() == "Other warnings (3)…" and not view.warnings.isVisible()
    user.click(view.more)
    assert view.warnings.isVisible()
    assert [each.warning for each in view.warnings.lines] == [each.warning for each in user.window.card.warnings.lines]


@pytest.mark.parametrize("target", ["c", "matlab", "python-control", "json"])
def test_the_export_dialog_opens_on_the_settings_and_says_each_warning_once(user, target):
    user.open(SAMPLES / "result-1-codes.json")
    dialog = user.export(target)
    exported, preview, remarks = dialog.exported, dialog.preview.toPlainText(), dialog.remarks.toPlainText()
    assert exported.warnings and all(remarks.count(each) == 1 for each in exported.warnings)
    assert "WARNING" not in preview and exported.text.startswith(preview)
    in_view = preview.splitlines()[: dialog.preview.viewport().height() // dialog.preview.fontMetrics().lineSpacing()]
    assert f"{user.window.session.selected.gains.kp:g}" in "".join(in_view)
    user.click(dialog.copy)
    assert QApplication.clipboard().text() == exported.text
