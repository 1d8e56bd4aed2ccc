"""Waiting for the window, for the screenshots, the benchmarks and the tests."""

import time

from PySide6.QtCore import QEventLoop, QTimer

from gui.window import Window
from gui.worker import PENDING

_PATIENCE = 180  # s
_TURN_MS = 5


def run_events(milliseconds: int) -> None:
    """Unlike QTest.qWait, this lets Python's other threads run."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def settle(window: Window) -> None:
    """Run the window until it has no work in hand or to come, and has drawn the outcome."""
    deadline, quiet_turns = time.monotonic() + _PATIENCE, 0
    while quiet_turns < 3:
        run_events(_TURN_MS)
        is_due = any(timer.isActive() for timer in window.findChildren(QTimer, PENDING))
        quiet_turns = 0 if window.workers.is_busy or is_due else quiet_turns + 1
        if time.monotonic() > deadline:
            raise TimeoutError("the window did not come to rest")
