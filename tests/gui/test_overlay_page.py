"""The Overlay tab, by itself on a window's session."""

from dataclasses import replace

import pytest

from gui.pages.overlay import OverlayPage
from pidtune.logs.recordings.recording import open_recording
from tests.gui.user import cells
from tests.jobs import REFERENCE
from tests.logs.test_overlay import bench, log_of, with_todays_gains


@pytest.fixture
def page(user, qtbot):
    page = OverlayPage(user.window.document, user.window.session, user.window.workers)
    qtbot.addWidget(page)
    page.resize(740, 560)
    page.show()
    user.window.session.adopt(with_todays_gains())
    user.wait()
    return page


def test_it_asks_for_a_unit_and_follows_the_selected_gains(user, page, tmp_path):
    page.show_recording(open_recording(log_of(tmp_path, bench(), estimate="speed")))
    user.wait()
    assert "choose the speed's unit" in page.remarks.toPlainText()
    user.choose(page.columns.units[1], "rad/s")
    user.wait()
    assert page.laid.agrees and "agrees" in page.remarks.toPlainText() and len(cells(page.table)) == 3
    user.choose(page.columns.columns[2], "none")
    user.wait()
    assert "has no set point" in page.remarks.toPlainText()
    user.window.session.select("compare")
    user.wait()
    assert page.laid.entry.name == "compare" and page.laid.verdict == "disagrees"


def test_it_says_what_to_log_takes_a_trial_current_and_corrects_the_job(user, tmp_path):
    user.open(REFERENCE)
    user.window.session.adopt(with_todays_gains())
    user.go_to(page := user.window.overlay)
    assert "step the speed from" in page.remarks.toPlainText() and not page.correct.isEnabled()
    page.source.open(log_of(tmp_path, replace(bench(1.6), max_current=2)))
    user.wait()
    assert page.laid.cause == "current limit" and '"Trial current"' in page.remarks.toPlainText()
    page.trial_current.setText("2 A")
    user.click(page.compare)
    user.wait()
    assert page.laid.cause == "inertia"
    user.click(page.correct)
    motor = user.window.document.job.motor
    assert motor.inertia == 3.3e-4 and motor.load_inertia == pytest.approx(0.6 * 3.3e-4, rel=0.15)
    assert user.window.document.job.drive.max_current == 10 and user.window.document.path is None
