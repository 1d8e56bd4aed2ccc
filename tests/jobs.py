"""Jobs and helpers that many tests share."""

import csv
import io
import os
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import pytest

import pidtune
from pidtune.cli import main
from pidtune.job.template import catalogue_tables
from plant_models import find_motor

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
REFERENCE = EXAMPLES / "reference.toml"
GOOD_GAINS = pidtune.Gains(0.4, 13, 1e-4)
# For checks against a model whose only sensor error is quantisation.
FLAWLESS = {f"sensor__{name}": 0 for name in ("noise", "eccentricity", "eccentricity_twice", "hall_error")}


def dotted(changes):
    return {path.replace("__", "."): value for path, value in changes.items()}


def reference_job(**changes):
    """Return the reference job with changes, whose keys are written section__key."""
    return pidtune.load_job(REFERENCE).with_values(dotted(changes))


def catalogue_job(key, **changes):
    return pidtune.Job.from_dict(catalogue_tables(find_motor(key))).with_values(dotted(changes))


def fleet():
    """Return the fleet's jobs as a mapping from name to (job, lowest known cost)."""
    jobs = {}
    with (EXAMPLES / "fleet.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            motor = ("resistance", "ld", "lq", "flux", "pole_pairs", "inertia", "friction")
            tables = {
                "motor": {name: row[name] for name in motor},
                "drive": {name: row[name] for name in ("dc_voltage", "max_current")},
                "scenario": {name: row[name] for name in ("duration", "load_torque", "load_time")},
            }
            tables["scenario"]["speed"] = f"{row['speed (rpm)']} rpm"
            jobs[row["name"]] = pidtune.Job.from_dict(tables), float(row["lowest_known_cost"])
    return jobs


def command(*arguments):
    return [sys.executable, "-m", "pidtune", *map(str, arguments)]


def run_cli(*arguments, cwd=None, env=None):
    environment = os.environ | {"PYTHONUTF8": "1"} | (env or {})
    done = subprocess.run(command(*arguments), capture_output=True, encoding="utf-8", cwd=cwd, env=environment)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def call_cli(*arguments, cwd=None):
    """Do what `run_cli` does within this process, which saves loading the library."""
    out, errors = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    words = ["pidtune", *map(str, arguments)]
    with (
        chdir(cwd or "."),
        redirect_stdout(out),
        redirect_stderr(errors),
        mock.patch.object(sys, "argv", words),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return subprocess.CompletedProcess(
        words, ended.value.code or 0, *(each.buffer.getvalue().decode().replace("\r\n", "\n") for each in (out, errors))
    )


def needs(is_present, what):
    """Skip a test that needs something from outside Python's packages. In CI nothing may be missing."""
    if not is_present:
        (pytest.fail if os.environ.get("PIDTUNE_TEST_EVERYTHING") else pytest.skip)(f"needs {what}")
