import gc
import os
import sys

os.environ["QT_QPA_PLATFORM"] = "offscreen"
if sys.platform == "win32":  # With no screen, Qt finds no fonts there by itself.
    os.environ.setdefault("QT_QPA_FONTDIR", os.environ["SYSTEMROOT"] + "/Fonts")
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before NumPy loads. Its idle threads would spin on the other workers' cores.

import pytest

import pidtune
from tests.jobs import reference_job

try:
    import PySide6.QtWidgets  # noqa: F401
except ImportError:  # A bare Linux lacks Qt's system libraries, and pytest-qt would then stop every test.
    if os.environ.get("PIDTUNE_TEST_EVERYTHING"):
        raise
    collect_ignore = ["gui"]
else:
    pytest_plugins = ["pytestqt.plugin"]


@pytest.fixture(scope="session")
def reference_result():
    return pidtune.tune(reference_job())


@pytest.fixture(autouse=True)
def no_other_runs(request, monkeypatch):
    """Skip the runs at other speeds and on other moves in these folders, since they take most of a result's time."""
    if request.path.parent.name in (
        "analysis",
        "controllers",
        "drives",
        "export",
        "firmware",
        "importing",
        "job",
        "logs",
        "loops",
    ):
        monkeypatch.setattr("pidtune.tuning.ranges._judged", lambda *_: None)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Accepted, and has no effect: every test always runs.")


def pytest_collection_finish():
    gc.freeze()  # Otherwise each full collection would walk all the libraries that the tests have loaded.


def pytest_terminal_summary(terminalreporter):
    if "collect_ignore" in globals():
        terminalreporter.write_line("The window's tests were left out: `python run.py gui` says what Qt lacks.")
