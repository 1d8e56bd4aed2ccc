"""Opening the window and waiting for it, for the screenshots, the benchmarks and the tests."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from PySide6.QtCore import QEventLoop, QSettings, QTimer

from gui.files import Files
from gui.window import Window
from gui.worker import PENDING

EXAMPLES = Path(__file__).parent.parent / "examples"
_TITLE_BAR = 30  # Pixels.
_PATIENCE = 180  # s
_TURN_MS = 5


@contextmanager
def new_window() -> Iterator[Window]:
    """Open a window with default settings, filling the screen. Unsaved work is discarded without a prompt."""
    with tempfile.TemporaryDirectory() as scratch, patch.object(Files, "may_discard", return_value=True):
        window = Window(QSettings(f"{scratch}/settings.ini", QSettings.Format.IniFormat))
        window.set_theme("Light")
        window.setGeometry(window.screen().geometry().adjusted(0, 0, 0, -_TITLE_BAR))
        window.show()
        window.activateWindow()
        try:
            yield window
        finally:
            window.close()


def run_events(milliseconds: int) -> None:
    """Run the event loop. Unlike QTest.qWait, this lets Python's other threads run."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def settle(window: Window) -> None:
    """Run the window until it has no running or pending work, and has drawn the result."""
    deadline, quiet_turns = time.monotonic() + _PATIENCE, 0
    while quiet_turns < 3:
        run_events(_TURN_MS)
        is_due = any(timer.isActive() for timer in window.findChildren(QTimer, PENDING))
        quiet_turns = 0 if window.workers.is_busy or is_due else quiet_turns + 1
        if time.monotonic() > deadline:
            raise TimeoutError("the window did not come to rest")
