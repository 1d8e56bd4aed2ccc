"""A window that applies each edit that it reads, and prints how long the retuned plot took to appear.

`benchmarks.window` runs this file against different checkouts, so it uses only what they all provide.
"""

import sys
import tempfile
import time
from itertools import pairwise

from PySide6.QtCore import QEventLoop, QSettings, QTimer
from PySide6.QtWidgets import QApplication

from benchmarks.timing import EXAMPLES
from gui.window import Window
from scripts.window_driver import settle


def _retune(window: Window, limit: float) -> tuple[float, float, float]:
    """Return the seconds from the edit to the painted plot, from the result to that plot, and of the longest stall."""
    canvas, loop, heart = window.responses.canvas, QEventLoop(), QTimer(interval=5)
    beats, tuned = [time.perf_counter()], list[float]()

    def on_tuned() -> None:
        tuned.append(time.perf_counter())

    def on_drawn() -> None:
        if canvas.plot and canvas.plot.job.limits.max_sensitivity == limit:
            canvas.surface.repaint()
            beats.append(time.perf_counter())
            loop.quit()

    heart.timeout.connect(lambda: beats.append(time.perf_counter()))
    canvas.drawn.connect(on_drawn)
    window.session.shown_changed.connect(on_tuned)
    heart.start()
    window.document.set_value("limits.max_sensitivity", limit)
    loop.exec()
    heart.stop()
    canvas.drawn.disconnect(on_drawn)
    window.session.shown_changed.disconnect(on_tuned)
    settle(window)
    return beats[-1] - beats[0], beats[-1] - tuned[0], max(later - earlier for earlier, later in pairwise(beats))


def main() -> None:
    application = QApplication([])
    with tempfile.TemporaryDirectory() as scratch:
        window = Window(QSettings(f"{scratch}/settings.ini", QSettings.Format.IniFormat))
        window.resize(1366, 738)
        window.show()
        window.files.open(EXAMPLES / "reference.toml")
        settle(window)
        for line in sys.stdin:
            if not window.commands.live.isChecked():
                window.commands.live.trigger()
                settle(window)
            print(*_retune(window, float(line)), flush=True)
        window.workers.close()
    application.quit()


if __name__ == "__main__":
    main()
