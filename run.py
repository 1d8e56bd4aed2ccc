"""Run pidtune from a fresh clone, in an environment that this script makes in `.venv`.

python run.py tune examples/reference.toml --out out    (or any other pidtune command)
python run.py gui
python run.py test

Where `python` is not found, it is `python3`; or on Windows, `py`.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def give_up(reason: str) -> NoReturn:
    print(reason, file=sys.stderr)
    sys.exit(2)  # pidtune itself uses status 1 to mean that no gains are feasible.


def install(extra: str) -> None:
    """Install the project, with an extra if one is named, unless it is already installed for this `pyproject.toml`."""
    stamp = ENVIRONMENT / f"installed-{extra or 'base'}"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print("Installing into .venv; this takes a minute or two, once.", file=sys.stderr)
    target = f"{ROOT}[{extra}]" if extra else str(ROOT)
    steps = [
        [sys.executable, "-m", "venv", str(ENVIRONMENT)],
        [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", target],
    ]
    for step in steps[any(ENVIRONMENT.glob("installed-*")) and PYTHON.exists() :]:
        if subprocess.call(step, stdout=sys.stderr):
            give_up(f"This failed: {' '.join(step)}")
    stamp.write_text(digest)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        give_up("pidtune needs Python 3.11 or later.")
    command, rest = arguments[:1], arguments[1:]
    install("test" if command == ["test"] else "")
    if command == ["test"]:
        return subprocess.call(
            [str(PYTHON), "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *rest],
            cwd=ROOT,
            env={**os.environ, "PYTHONUTF8": "1"},  # The tests read and write UTF-8, whatever the system's code page.
        )
    module = ["gui", *rest] if command == ["gui"] else ["pidtune", *arguments]
    return subprocess.call([str(PYTHON), "-m", *module])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        give_up(f"Error: {error}")
