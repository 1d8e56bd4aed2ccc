"""`pidtune-gui`: start Qt, or say what is missing."""

import argparse
import ctypes
import gc
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from pidtune import __version__

if TYPE_CHECKING:
    from PySide6.QtWidgets import QApplication

_CANNOT_START = 2
_NO_DISPLAY = (
    "there is no display. Run it on a desktop, or over ssh -X; or install xvfb, and use xvfb-run. "
    "The pidtune command needs no display."
)
_WHAT_TO_INSTALL = (
    "Install Qt's system libraries.\n"
    "Debian, Ubuntu: sudo apt install libegl1 libgl1 libglib2.0-0 libdbus-1-3 libfontconfig1 libxkbcommon-x11-0 "
    "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0\n"
    "Fedora: sudo dnf install libglvnd-egl libglvnd-glx dbus-libs fontconfig libxkbcommon-x11 xcb-util-cursor "
    "xcb-util-wm xcb-util-keysyms"
)


def _give_up(reason: str) -> NoReturn:
    print(f"Error: the window cannot open: {reason}", file=sys.stderr, flush=True)
    os._exit(_CANNOT_START)  # Qt aborts the process if its message handler returns or raises.


def _why_no_platform(qt_says: str) -> str:
    """Qt blames one library whatever is wrong, so ask the loader."""
    from PySide6.QtCore import QLibraryInfo

    if sys.platform != "linux" or os.environ.get("QT_QPA_PLATFORM", "xcb") != "xcb":
        return qt_says
    try:
        ctypes.CDLL(f"{QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath)}/platforms/libqxcb.so")
    except OSError as error:
        return f"{error}. {_WHAT_TO_INSTALL}"
    return f'the display "{os.environ.get("DISPLAY", "")}" does not answer: check DISPLAY.'


def _application() -> "QApplication":
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        _give_up(_NO_DISPLAY)
    try:
        from PySide6.QtCore import QtMsgType, qInstallMessageHandler
        from PySide6.QtWidgets import QApplication
    except ImportError as error:
        _give_up(f"{error}. {_WHAT_TO_INSTALL}")

    def on_message(kind: QtMsgType, _: object, text: str) -> None:
        if kind == QtMsgType.QtFatalMsg:
            _give_up(_why_no_platform(text))

    qInstallMessageHandler(on_message)
    application = QApplication(["pidtune"])
    qInstallMessageHandler(None)
    return application


def main() -> None:
    """Open the window, on a file if one is named."""
    parser = argparse.ArgumentParser("pidtune-gui", description="Tune the loops of a PMSM drive, in a window.")
    parser.add_argument("file", nargs="?", type=Path, help="a job, a result, a drive's configuration, a table or a log")
    parser.add_argument("--version", action="version", version=f"pidtune {__version__}")
    file = parser.parse_args().file
    application = _application()
    application.setApplicationName("pidtune")
    if sys.platform == "win32":  # Or else the taskbar shows Python's icon.
        ctypes.windll.shell32.SetCurrentProcessExplicitAppUserModelID("pidtune.window")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler never runs while Qt waits.

    from PySide6.QtCore import QSettings

    from gui.window import Window
    from pidtune.output.figures.style import ignore_harmless_warnings

    ignore_harmless_warnings()
    window = Window(QSettings("pidtune", "pidtune"))
    sys.excepthook = lambda _kind, error, _traceback: window.show_error(error)
    gc.freeze()  # Or a full collection, which walks every library, would stall one redrawing in ten.
    window.show()
    if file:
        window.files.open(file)
    sys.exit(application.exec())
