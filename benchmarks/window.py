"""The responsiveness of the window. On a machine with no screen, run it under xvfb-run."""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from PySide6.QtCore import QEvent, QObject, QSettings, QTimer
from PySide6.QtWidgets import QApplication

from benchmarks.timing import EXAMPLES, duration, print_heading, print_machine, print_row
from gui.pages.page import Page
from gui.window import Window
from scripts.window_driver import run_events, settle

_DRAG_MS, _MOUSE_PERIOD_MS = 3000, 8  # A usual mouse reports 125 times a second.
_LIMITS = np.linspace(1.3, 2.05, 16).round(2)  # The first limit is only a warm-up.
_TIMED = ("From an edit to the retuned plot", "Of that, drawing", "The longest time that it is unresponsive")


class _Frames(QObject):
    """A counter of the plot's repaints that show different gains from the previous one."""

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


def _edit(window: "subprocess.Popen[str]", limit: float) -> list[float]:
    assert window.stdin and window.stdout
    print(limit, file=window.stdin, flush=True)
    return [float(word) for word in window.stdout.readline().split()] or sys.exit("a window has stopped")


def _retuning(checkouts: list[Path]) -> np.ndarray:
    """Return the seconds, indexed by edit, checkout and `_TIMED`. The checkouts' windows take turns."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("edited_window.py"))]
    with ExitStack() as stack:
        windows = []
        for checkout in checkouts:
            environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
            window = subprocess.Popen(
                command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
            )
            windows.append(stack.enter_context(window))
        return np.array([[_edit(window, limit) for window in windows] for limit in _LIMITS][1:])


def _print_retuning(against: Path | None) -> None:
    times = _retuning([EXAMPLES.parent, *filter(None, [against])])
    print_heading("What", "Measured", *(("The other checkout", "Ratio") if against else ()))
    for name, pairs in zip(_TIMED, times.transpose(2, 0, 1), strict=True):
        ratio = [f"{np.median(pairs[:, 0] / pairs[:, 1]):.2f}"] if against else []
        print_row(name, *map(duration, np.median(pairs, axis=0)), *ratio)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="time another checkout's retuning in turn")
    against = parser.parse_args().against
    print_machine()
    _print_retuning(against)
    application = QApplication([])
    with tempfile.TemporaryDirectory() as scratch:
        window = Window(QSettings(f"{scratch}/settings.ini", QSettings.Format.IniFormat))
        window.resize(1366, 738)
        window.show()
        window.files.open(EXAMPLES / "reference.toml")
        settle(window)
        print_heading("Dragging Kp", "Frames per second")
        for page in (window.responses, window.bode, window.nyquist):
            print_row(f"{page.title} tab", f"{_frames_a_second(window, page):.0f}")
        window.workers.close()
    application.quit()


if __name__ == "__main__":
    main()
