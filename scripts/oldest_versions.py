"""For CI: print the oldest declared version of each dependency, or check pidtune with those versions.

python -m scripts.oldest_versions pins     # As a constraints file for pip
python -m scripts.oldest_versions check    # In an environment that holds them, and no extras
"""

import os
import subprocess
import sys
import tempfile
import tomllib
from importlib.metadata import version
from pathlib import Path

_ROOT = Path(__file__).parent.parent
_PATIENCE = 300  # s


def floors() -> dict[str, str]:
    """Return each dependency's oldest supported version, keyed by its name."""
    project = tomllib.loads((_ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return dict(dependency.split(">=") for dependency in project["dependencies"])


def _expect(status: int, text: str, *arguments: object) -> None:
    words = [sys.executable, "-m", "pidtune", *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, cwd=_ROOT, timeout=_PATIENCE)
    said = done.stdout + done.stderr
    if done.returncode != status or text not in said or "Traceback" in said:
        sys.exit(f"pidtune {arguments[0]} ended with {done.returncode}, and should say {text!r}:\n{said}")


def _tune_in_the_window() -> None:
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from PySide6.QtWidgets import QApplication

    from scripts.window_driver import EXAMPLES, new_window, settle

    application = QApplication([])
    errors: list[BaseException] = []
    sys.excepthook = lambda _, error, __: errors.append(error)  # Qt would print an exception from a slot and continue.
    with new_window() as window:
        window.files.open(EXAMPLES / "reference.toml")
        window.tune()
        for page in window.tabs.pages:
            window.tabs.show_page(page)
            settle(window)
        result = window.session.result
    application.quit()
    if errors or not (result and result.best):
        sys.exit(f"the window recommended no gains, or met errors: {errors}")


def check() -> None:
    """Tune, import, compare, run a batch and open the window."""
    for name, oldest in floors().items():
        if not f"{version(name)}.0.0.".startswith(f"{oldest}.0."):
            sys.exit(f"{name} is {version(name)} here, and not {oldest}")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        _expect(0, "Recommended", "tune", "examples/reference.toml", "--out", out / "tuned")
        _expect(0, "PIDTUNE_KP", "export", out / "tuned" / "result.json", "--to", "c")
        _expect(0, "vesc.toml", "import", "examples/vesc-motor.xml", "--out", out / "vesc.toml")
        _expect(0, "summary.csv", "batch", "examples/fleet.csv", "--out", out / "batch", "--workers", 2)
        _expect(0, "job.toml", "init", out / "job.toml", "--example", "paper")
        _expect(0, "Mann–Whitney", "compare", out / "job.toml", "--seeds", 5, "--out", out / "compared")
        _expect(2, "Missing argument", "tune")
    _tune_in_the_window()
    print("The product runs on the oldest versions that it declares.")


def print_pins() -> None:
    print(*(f"{name}=={oldest}" for name, oldest in floors().items()), sep="\n")


if __name__ == "__main__":
    {"pins": print_pins, "check": check}[sys.argv[1]]()
