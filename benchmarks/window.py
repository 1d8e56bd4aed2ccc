"""How lively the window is. On a machine with no screen, run it under xvfb-run."""

import statistics
import tempfile
import time
from itertools import pairwise

from PySide6.QtCore import QEvent, QObject, QSettings, QTimer
from PySide6.QtWidgets import QApplication

from benchmarks.timing import EXAMPLES, duration, print_heading, print_machine, print_row
from gui.pages.page import Page
from gui.window import Window
from scripts.window_driver import run_events, settle

_DRAG_MS, _MOUSE_PERIOD_MS = 3000, 8  # A usual mouse reports 125 times a second.


class _Frames(QObject):
    """Counts the paints of a plot that show other gains than the one before."""

    def __init__(self, window: Window) -> None:
        super().__init__()
        self._window = window
        self.shown: list[object] = [None]

    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        hand = self._window.session.entry("hand")
        if event.type() == QEvent.Type.Paint and hand is not self.shown[-1]:
            self.shown.append(hand)
        return False


def _frames_a_second(window: Window, page: Page) -> float:
    assert page.canvas
    window.tabs.setCurrentWidget(page)
    slider, frames = window.hand.sliders["kp"], _Frames(window)
    slider.setValue(slider.value() - 1)
    settle(window)
    start, mouse = slider.value(), QTimer(interval=_MOUSE_PERIOD_MS)
    mouse.timeout.connect(lambda: slider.setValue(start - (start - slider.value() + 1) % 40))
    page.canvas.surface.installEventFilter(frames)
    mouse.start()
    run_events(_DRAG_MS)
    mouse.stop()
    slider.setValue(start)
    return (len(frames.shown) - 1) * 1000 / _DRAG_MS


def _retune(window: Window, steps: int) -> tuple[float, float]:
    """Seconds from a move of the slider to the drawn result, and the longest that events had to wait meanwhile."""
    beats, heart = [time.perf_counter()], QTimer(interval=1)
    heart.timeout.connect(lambda: beats.append(time.perf_counter()))
    heart.start()
    window.toolbar.sensitivity.slider.setValue(steps)
    settle(window)
    return beats[-1] - beats[0], max(later - earlier for earlier, later in pairwise(beats))


def main() -> None:
    application = QApplication([])
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        window = Window(QSettings(f"{scratch}/settings.ini", QSettings.Format.IniFormat))
        window.resize(1366, 738)
        window.show()
        window.files.open(EXAMPLES / "reference.toml")
        settle(window)
        print_heading("What", "Measured")
        delays, stalls = zip(*(_retune(window, steps) for steps in range(26, 41, 2)), strict=True)
        print_row("From an edit to the retuned plot", duration(statistics.median(delays)))
        print_row("The longest wait for input meanwhile", duration(statistics.median(stalls)))
        for page in (window.responses, window.bode):
            print_row(f"Dragging Kp, {page.title} tab", f"{_frames_a_second(window, page):.0f} frames per second")
        window.workers.close()
    application.quit()


if __name__ == "__main__":
    main()
