"""`pidtune-gui`: start Qt, or say what is missing."""

import argparse
import ctypes
import gc
import io
import os
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, TextIO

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


def _tell(text: str, stream: TextIO | None) -> None:
    """Print the text. On Windows, where `pidtune-gui` has no console, show it in a message box."""
    if stream:
        print(text, file=stream, flush=True)
    elif sys.platform == "win32":
        ctypes.windll.user32.MessageBoxW(None, text, "pidtune", 0)


def _give_up(reason: str) -> NoReturn:
    _tell(f"Error: the window cannot open: {reason}", sys.stderr)
    os._exit(_CANNOT_START)  # Qt aborts the process if its message handler returns or raises.


def _why_no_platform(qt_says: str) -> str:
    """Return why Qt cannot start. Qt blames one library whatever the cause, so this asks the loader."""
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
        _give_up(f"{error}. {_WHAT_TO_INSTALL}" if sys.platform == "linux" else str(error))

    def on_message(kind: QtMsgType, _: object, text: str) -> None:
        if kind == QtMsgType.QtFatalMsg:
            _give_up(_why_no_platform(text))

    qInstallMessageHandler(on_message)
    application = QApplication(["pidtune"])
    qInstallMessageHandler(None)
    return application


def _file_to_open() -> Path | None:
    parser = argparse.ArgumentParser("pidtune-gui", description="Tune the loops of a PMSM drive, in a window.")
    parser.add_argument("file", nargs="?", type=Path, help="a job, a result, a drive's configuration, a table or a log")
    parser.add_argument("--version", action="version", version=f"pidtune {__version__}")
    said = io.StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said):
            return parser.parse_args().file
    except SystemExit as ended:
        _tell(said.getvalue().rstrip(), sys.stderr if ended.code else sys.stdout)
        raise


def main() -> None:
    """Open the window, on a file if one is named."""
    file = _file_to_open()
    application = _application()
    application.setApplicationName("pidtune")
    if sys.platform == "win32":  # Otherwise the taskbar shows Python's icon.
        ctypes.windll.shell32.SetCurrentProcessExplicitAppUserModelID("pidtune.window")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python's own handler never runs while Qt waits.

    from PySide6.QtCore import QSettings

    from gui.window import Window
    from pidtune.output.figures.style import ignore_harmless_warnings

    ignore_harmless_warnings()
    window = Window(QSettings("pidtune", "pidtune"))
    sys.excepthook = lambda _kind, error, _traceback: window.show_error(error)
    gc.freeze()  # Otherwise a full garbage collection, which walks every library, stalls one redraw in ten.
    window.show()
    if file:
        window.files.open(file)
    sys.exit(application.exec())
