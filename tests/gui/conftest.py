import pytest
from PySide6.QtCore import QEvent, QSettings
from PySide6.QtWidgets import QApplication, QFileDialog, QMessageBox

from gui.window import Window
from tests.gui.user import User
from tests.jobs import REFERENCE


@pytest.fixture
def settings(tmp_path):
    """Those of someone who has turned retuning off, so that a test tunes only when it means to."""
    made = QSettings(str(tmp_path / "settings.ini"), QSettings.Format.IniFormat)
    made.setValue("retune", "off")
    return made


@pytest.fixture
def user(qtbot, settings, monkeypatch):
    """Someone at a new window. The system's own dialogs are all that is stood in for."""
    window = Window(settings)
    window.resize(1366, 738)
    window.show()
    window.activateWindow()
    user = User(qtbot, window)
    for name in ("getOpenFileName", "getSaveFileName"):
        monkeypatch.setattr(QFileDialog, name, lambda *_: (str(user.files_to_pick.pop(0)), ""))
    monkeypatch.setattr(QMessageBox, "question", user.answer)
    user.wait()
    yield user
    user.answers = [QMessageBox.StandardButton.Discard] * 3  # The job, the result, and gains set aside.
    window.close()
    window.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def tuned(user):
    """The same, with the reference job tuned."""
    user.open(REFERENCE)
    user.tune()
    return user
