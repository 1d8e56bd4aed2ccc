"""Take each way into the window through to an export, and save a picture of every step, in both themes.

    xvfb-run -s "-screen 0 1366x768x24" python -m scripts.window_tour FOLDER

The window fills the screen. For 200% scaling, double the screen and set QT_SCALE_FACTOR=2.
"""

import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from PySide6.QtWidgets import QApplication, QWidget

from gui.export_dialog import ExportDialog
from gui.window import Window
from scripts.window_driver import EXAMPLES, new_window, settle

_SHEET = {
    "motor.resistance_ll": "1.93 Ω",
    "motor.inductance_ll": "12.4 mH",
    "motor.kt": "0.796 Nm/Arms",
    "motor.poles": 8,
    "drive.dc_voltage": "311 V",
    "drive.max_current": "10 A",
}
_MOVE = {"position.move": "90 deg", "load.resonance": "300 Hz", "controller.notch": "tune"}


class Tour:
    def __init__(self, window: Window, folder: Path) -> None:
        self.window, self._folder = window, folder

    def shoot(self, name: str, widget: QWidget | None = None) -> None:
        for theme in ("Light", "Dark"):
            self.window.set_theme(theme)
            settle(self.window)
            (widget or self.window).grab().save(str(self._folder / f"{name}-{theme.lower()}.png"))

    def type(self, values: Mapping[str, Any]) -> None:
        for path, value in values.items():
            self.window.document.set_value(path, value)
        settle(self.window)

    def tune_and_export(self, name: str, topic: str) -> None:
        window = self.window
        window.form.show_topic(topic)
        if window.session.is_stale or not window.session.result:
            window.tune()
        window.tabs.show_page(window.responses)
        self.shoot(name)
        window.export()
        dialog = window.findChildren(ExportDialog)[-1]
        self.shoot(f"{name}-export", dialog)
        if not dialog.exported:
            raise RuntimeError(f"{name}: {dialog.remarks.toPlainText()}")
        dialog.reject()

    def from_the_catalogue(self) -> None:
        self.window.files.new("estun")

    def from_a_datasheet(self) -> None:
        self.window.files.new_from_datasheet()
        self.shoot("datasheet-empty")
        self.type(_SHEET | {"motor.inertia": "3.3 kg cm^2"})

    def from_a_configuration(self) -> None:
        self.window.files.open(EXAMPLES / "vesc-motor.xml")
        self.shoot("configuration-opened")
        self.type({"motor.inertia": "2 kg cm^2", "drive.dc_voltage": "24 V"})

    def from_a_log(self) -> None:
        self.window.files.new_from_datasheet()
        self.window.files.open(EXAMPLES / "simulated-log.csv")
        self.shoot("log-opened")
        self.type(_SHEET)
        self.shoot("log-fitted")
        self.window.identify.apply.click()

    def take(self, name: str, way_in: Callable[[], None]) -> None:
        way_in()
        self.tune_and_export(f"{name}-speed", "motor")
        job = self.window.document.checked_job()
        # No firmware but CMSIS carries a notch, and the existing speed gains do not suit a position loop.
        plain = dict.fromkeys(("compare", "saved", "drive.firmware", "drive.firmware_version", "drive.speed_filter"))
        self.type(plain | _MOVE | {"load.inertia": 2 * job.motor.inertia})
        self.tune_and_export(f"{name}-position", "filters")

    def every_tab_and_block(self, scratch: Path) -> None:
        window = self.window
        window.files.open(EXAMPLES / "reference.toml")
        settle(window)
        for topic in window.diagram.buttons:
            window.form.show_topic(topic)
            self.shoot(f"block-{topic}", window.form)
        window.compare.over_seeds.run.click()
        window.batch.source.open(EXAMPLES / "fleet.csv")
        settle(window)
        window.batch.folder.setText(str(scratch / "batch"))
        window.batch.run.click()
        window.verify()
        for page in window.tabs.pages:
            window.tabs.show_page(page)
            self.shoot(f"tab-{page.title.lower()}")
        window.tabs.show_page(window.compare)
        window.compare.show_many.click()
        self.shoot("tab-compare-seeds")


def main() -> None:
    application, folder = QApplication([]), Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, new_window() as window:
        tour = Tour(window, folder)
        tour.shoot("start")
        tour.take("catalogue", tour.from_the_catalogue)
        tour.take("datasheet", tour.from_a_datasheet)
        tour.take("configuration", tour.from_a_configuration)
        tour.take("log", tour.from_a_log)
        tour.every_tab_and_block(Path(scratch))
    application.quit()


if __name__ == "__main__":
    main()
