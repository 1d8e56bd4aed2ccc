"""The Overlay tab, by itself on a window's session."""

import pytest

from gui.pages.overlay import OverlayPage
from pidtune.logs.recordings.recording import open_recording
from tests.gui.user import cells
from tests.logs.test_overlay import bench, log_of, with_todays_gains


@pytest.fixture
def page(user, qtbot):
    page = OverlayPage(user.window.session, user.window.workers)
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
