import gc
import os
import sys
from collections import Counter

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
    collect_ignore = ["window"]
else:
    pytest_plugins = ["pytestqt.plugin"]


@pytest.fixture(scope="session")
def reference_result():
    return pidtune.tune(reference_job())


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="Run every case of each sweep, and not one in three.")


def pytest_collection_modifyitems(config, items):
    """The one that is kept moves along, so that a sweep over two lists still meets most of each."""
    if config.getoption("--thorough"):
        return
    seen, kept, left_out = Counter(), [], []
    for item in items:
        group, place = divmod(seen[item.function], 3)
        seen[item.function] += 1
        (left_out if item.get_closest_marker("sweep") and place != group % 3 else kept).append(item)
    items[:] = kept
    config.hook.pytest_deselected(items=left_out)


def pytest_collection_finish():
    gc.freeze()  # Or each full collection would walk all the libraries that the tests have loaded.


def pytest_terminal_summary(terminalreporter):
    if "collect_ignore" in globals():
        terminalreporter.write_line("The window's tests were left out: `python run.py gui` says what Qt lacks.")
