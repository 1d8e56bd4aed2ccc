"""The speed of tuning the reference job. Each timing is relative to another that is taken in the same run."""

import math
import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable

import numpy as np

import pidtune
from benchmarks.jobs import tuning_anew
from benchmarks.plain_loops import control_loop, scalar_loop
from benchmarks.timing import EXAMPLES, Pair, duration, paired, print_heading, print_machine, print_row, seconds
from pidtune.job import resolve
from pidtune.search.searchers import planned_searchers
from pidtune.search.strategy import run_searchers

REFERENCE = EXAMPLES / "reference.toml"
_CANDIDATES, _PLAIN_RUNS = 1024, 64


def _faster(what: tuple[str, str], pair: Pair, ours: float, theirs: float) -> None:
    """Report the speed-up of the pair's second timing, which is ours. `ours` and `theirs` scale both to equal work."""
    ratios = (f"{float(f'{ratio * theirs / ours:.3g}'):,g}× faster" for ratio in (pair.ratio, pair.quiet_ratio))
    print_row(*what, duration(ours * pair.second), duration(theirs * pair.first), *ratios)


def _as_long(what: tuple[str, str], pair: Pair) -> None:
    ratios = (f"{ratio:.2g}× as long" for ratio in (pair.ratio, pair.quiet_ratio))
    print_row(*what, duration(pair.first), duration(pair.second), *ratios)


def _python(*arguments: object, **variables: str) -> Callable[[], object]:
    command = [sys.executable, *map(str, arguments)]
    return lambda: subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)


def _candidates(job: pidtune.Job, fastmath: bool) -> None:
    job = job.with_values({"cost.kind": "per-unit"})  # This cost needs one run per candidate, as the plain loop does.
    low, high = np.log([job.search.kp, job.search.ki, job.search.kd]).T
    gains = np.exp(np.random.default_rng(0).uniform(low, high, (_CANDIDATES, 3)))
    plain, rows = scalar_loop(job, fastmath), gains.tolist()
    for row, cost in zip(rows, pidtune.evaluate(job, gains), strict=True):
        if cost < 100 and not math.isclose(plain(*row), cost, rel_tol=0.02):
            sys.exit(f"The plain loop does not simulate the same drive: {plain(*row)} against {cost} at {row}")
    pair = paired(lambda: [plain(*row) for row in rows[:_PLAIN_RUNS]], lambda: pidtune.evaluate(job, gains), 1000)
    what = "`evaluate`, for one candidate", "A plain Numba RK4 loop" + " with `fastmath`" * fastmath
    _faster(what, pair, 1 / _CANDIDATES, 1 / _PLAIN_RUNS)


def _tuning(job: pidtune.Job, sampled: bool) -> None:
    evaluations = job.search.evaluations * len(job.search.algorithms)
    pair = paired(control_loop(job, pidtune.tune(job).entry().gains, sampled), tuning_anew(job, 100), 100)
    what = "`tune`", f"{evaluations:,} {'discrete' if sampled else 'continuous'}-time python-control runs"
    _faster(what, pair, 1, evaluations)


def _processes() -> None:
    for arguments in (("tune", REFERENCE, "--json"), ("--help",)):
        pair = paired(_python("-m", "pidtune", *arguments), _python("-c", "import control"), 7)
        what = f"`pidtune {' '.join(a for a in arguments if isinstance(a, str))}`", "`import control`"
        _as_long(what, pair)


def _search_bytes(job: pidtune.Job) -> int:
    tracemalloc.start()
    run_searchers(resolve(job), planned_searchers(resolve(job), [0]))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def _scaling(job: pidtune.Job) -> None:
    longer = job.with_values(
        {"scenario.duration": 10 * job.scenario.duration, "scenario.load_time": 10 * job.scenario.load_time}
    )
    search = job.search
    sizes = {"search.population": 10 * search.population, "search.evaluations": 10 * search.evaluations}
    larger = job.with_values({**sizes, "search.thorough": False})
    for what, other in (("duration", longer), ("population and budget", larger)):
        pair = paired(tuning_anew(other, 7), tuning_anew(job, 7), 7)
        _as_long((f"Ten times the {what}", "The reference job"), pair)
    large, small = (_search_bytes(each) for each in (longer, job))
    peaks = (f"{size / 1e3:.0f} kB" for size in (large, small))
    print_row(
        "The search's peak memory at ten times the duration", "The reference job's", *peaks, f"{large / small:.2f}×", ""
    )


def _compiling() -> None:
    with tempfile.TemporaryDirectory() as cache:
        run = _python("-m", "pidtune", "tune", REFERENCE, "--json", NUMBA_CACHE_DIR=cache)
        cold, warm = seconds(run), seconds(run)
    print_row(
        "The first `pidtune tune`",
        "The second",
        duration(cold),
        duration(warm),
        f"{duration(cold - warm)} more",
        "",
    )


def main() -> None:
    job = pidtune.load_job(REFERENCE)
    print_machine()
    print_heading("Timed", "Compared with", "First", "Second", "Median pair", "Fastest runs")
    for measure in (_candidates, _tuning):
        measure(job, False)
        measure(job, True)
    _processes()
    _scaling(job)
    _compiling()


if __name__ == "__main__":
    main()
