"""How the time and memory of `pidtune batch` and `pidtune identify` scale. Whole processes are measured."""

import csv
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import psutil

import pidtune
from benchmarks.logs import simulated_log, write_log
from benchmarks.timing import EXAMPLES, duration, print_heading, print_machine, print_row


def _run(*arguments: object, status: int = 0) -> tuple[float, float]:
    """Run a command, and return its seconds and the peak megabytes of the process and its workers together."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "pidtune", *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.1)
    if process.returncode != status:
        sys.exit(f"pidtune {arguments[0]} ended with status {process.returncode}")
    return time.perf_counter() - start, peak / 1e6


def _table(path: Path, count: int) -> Path:
    """Write a table that repeats the fleet's jobs, each with its own seed."""
    header, *rows = csv.reader((EXAMPLES / "fleet.csv").read_text(encoding="utf-8").splitlines())
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [[*header, "seed"], *([*row, n] for n, row in enumerate(islice(cycle(rows), count)))]
        )
    return path


def _batch(folder: Path, count: int, workers: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory(dir=folder) as own:
        return _run("batch", _table(Path(own, "table.csv"), count), "--out", Path(own, "out"), "--workers", workers)


def _batches(folder: Path) -> None:
    """Time the batches. Virtual cores may share a real one, so two separate half-size runs show the attainable gain."""
    _batch(folder, 2, 1)
    print_heading(
        "Rows", "One core", "Two cores", "Speed-up", "Two separate half runs", "Memory, one core", "Memory, two cores"
    )
    for count in (100, 500):
        (one, small), (two, large) = (_batch(folder, count, workers) for workers in (1, 2))
        with ThreadPoolExecutor() as pool:
            apart, _ = max(pool.map(partial(_batch, folder, count // 2), (1, 1)))
        times = (duration(one), duration(two), f"{one / two:.2f}×", f"{one / apart:.2f}×")
        print_row(f"{count:,}", *times, f"{small:.0f} MB", f"{large:.0f} MB")
    refusal, _ = _run("batch", _table(folder / "over.csv", 100_000), "--out", folder / "over", status=2)
    print(f"\nA table of 100,000 rows is refused in {duration(refusal)}.")


def _logs(folder: Path) -> None:
    job, rng = EXAMPLES / "reference.toml", np.random.default_rng(0)
    reference = pidtune.load_job(job)
    columns = simulated_log(
        reference.motor.parameters, 10, reference.scenario.speed, rng, closed=True, samples=1_000_000
    )
    print_heading("Rows of the log", "File", "Time", "Memory")
    for count in (1_000, 1_000, 100_000, 1_000_000):
        is_warm = (log := folder / f"log-{count}.csv").exists() or count > 1_000
        elapsed, memory = _run("identify", write_log(log, columns[:, :count]), "--job", job)
        if is_warm:
            print_row(f"{count:,}", f"{log.stat().st_size / 1e6:.2g} MB", duration(elapsed), f"{memory:.0f} MB")


def main() -> None:
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        _logs(Path(folder))
        _batches(Path(folder))


if __name__ == "__main__":
    main()
