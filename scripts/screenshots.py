"""Take the pictures of the README, the tutorial, the papers and the comparison.

xvfb-run -s "-screen 0 1366x768x24" python -m scripts.screenshots
"""

from contextlib import chdir
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QWidget

import pidtune
from gui.export_dialog import ExportDialog
from gui.window import Window
from pidtune.output.figures.gallery import pictures, sheets
from scripts.window_driver import EXAMPLES, new_window, settle

IMAGES = EXAMPLES.parent / "docs" / "images"


def shoot(window: Window, name: str, part: QWidget | None = None) -> None:
    settle(window)
    window.status.clearMessage()
    (part or window).grab().save(str(IMAGES / f"{name}.png"), quality=0)  # The most compression, with no loss.


def before_and_after(window: Window) -> None:
    """Take the README's picture: the recommended gains against existing gains that stall under the load."""
    window.files.open_example("datasheet")
    settle(window)
    table = window.results.table
    table.cells.item(table.row_of("symmetric-optimum"), 0).setCheckState(Qt.CheckState.Unchecked)
    shoot(window, "window")


def the_tutorial(window: Window) -> None:
    window.files.open(EXAMPLES / "vesc-motor.xml")
    shoot(window, "tutorial-import")
    window.document.set_value("motor.inertia", "20 kg cm^2")
    window.document.set_value("drive.dc_voltage", "10S")
    shoot(window, "tutorial-tuned")
    window.export()
    dialog = window.findChildren(ExportDialog)[-1]
    dialog.trial_current.insert("10 A")
    shoot(window, "tutorial-export", dialog)
    dialog.reject()
    window.tabs.show_page(window.overlay)
    window.files.open(Path("examples/simulated-vesc-log.csv"))
    shoot(window, "tutorial-overlay")


def the_papers_experiment() -> None:
    result = pidtune.tune(pidtune.load_job(EXAMPLES / "paper.toml"))
    (picture,) = pictures(sheet for sheet in sheets(result) if sheet.name == "side-by-side").values()
    (IMAGES / "paper.png").write_bytes(picture)
    pidtune.plot(pidtune.compare(result.job, 30)).savefig(IMAGES / "comparison.png")


def the_compare_tab(window: Window) -> None:
    window.files.open_example("paper")
    window.banner.dismiss()
    shoot(window, "compare")


def main() -> None:
    the_papers_experiment()
    application = QApplication([])
    with chdir(EXAMPLES.parent), new_window() as window:
        the_tutorial(window)
    for take in (before_and_after, the_compare_tab):
        with new_window() as window:
            take(window)
    application.quit()


if __name__ == "__main__":
    main()
