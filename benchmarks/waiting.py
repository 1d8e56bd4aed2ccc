"""The CPU time of tuning random jobs, over that of the reference job; and what the quick search gives up for it.

    python -m benchmarks.waiting [--thorough] [FIRST_SEED [JOBS]]

Each job runs on one core, straight after the reference job, so a machine whose speed drifts treats both alike.
With --thorough, each is then tuned again by a thorough search, which takes about half an hour on two cores.
"""

import argparse
import statistics
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import count, islice
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

import pidtune
from benchmarks.random_jobs import random_tables
from benchmarks.timing import EXAMPLES, duration, print_heading, print_machine, print_row
from pidtune.job.job import runnable_design
from pidtune.search.choice import standings_followed_by
from pidtune.tuning.attempts import best_attempt

_SLOWEST_SHOWN = 5
_NEAR = 1.01  # A factor on the thorough search's cost.


class Wait(NamedTuple):
    """One tuning. Times are seconds of CPU, and `searching` is the part until the gains are chosen."""

    job: pidtune.Job
    seconds: float
    searching: float
    reference: float
    answer: pidtune.Entry


def _jobs(first_seed: int) -> Iterator[pidtune.Job]:
    """Yield the random jobs that their drives can run."""
    for seed in count(first_seed):
        with suppress(pidtune.InputError):
            runnable_design(job := pidtune.Job.from_dict(random_tables(seed)))
            yield job


@cache
def _reference_job() -> pidtune.Job:
    pidtune.tune(job := pidtune.load_job(EXAMPLES / "reference.toml"))  # This loads the kernel.
    return job


def _wait_for(seed: int, job: pidtune.Job) -> Wait:
    """`seed` is for the reference job, so that nothing cached from its last run helps."""
    reference = _reference_job().with_values({"search.seed": seed})
    marks = [time.process_time()]
    pidtune.tune(reference)
    marks.append(time.process_time())
    with standings_followed_by(lambda _: marks.append(time.process_time())):
        result = pidtune.tune(job)
    seconds = time.process_time() - marks[1]
    return Wait(job, seconds, marks[-1] - marks[1], marks[1] - marks[0], result.entry(result.nearest_miss))


def _thorough_answer(job: pidtune.Job) -> pidtune.Entry:
    job = job.with_values({"search.thorough": True})
    return best_attempt(job, runnable_design(job), {}, None).standings.leader


def _print_times(waits: Sequence[Wait]) -> None:
    reference = statistics.median(wait.reference for wait in waits)
    ratios = [wait.seconds / reference for wait in waits]
    print_heading("Jobs", "The reference job", "Median", "Nine in ten", "Worst")
    print_row(len(waits), duration(reference), *(f"{ratio:.0f}×" for ratio in np.percentile(ratios, [50, 90, 100])))
    print_heading("Slowest jobs", "Ratio", "Simulated time", "Finding the gains", "Their range and the advice")
    for wait in sorted(waits, key=lambda wait: -wait.seconds)[:_SLOWEST_SHOWN]:
        times = wait.job.scenario.duration, wait.searching, wait.seconds - wait.searching
        print_row(wait.job.title, f"{wait.seconds / reference:.0f}×", *map(duration, times))


def _cost_ratio(quick: pidtune.Entry, thorough: pidtune.Entry) -> float:
    return (quick.cost or np.inf) / (thorough.cost or np.inf)


def _print_costs(waits: Sequence[Wait], thorough: Sequence[pidtune.Entry]) -> None:
    pairs = [(wait.job, wait.answer, other) for wait, other in zip(waits, thorough, strict=True)]
    ratios = [_cost_ratio(quick, other) for _, quick, other in pairs if quick.feasible and other.feasible]
    print_heading(
        "Jobs feasible in both searches", "Median cost ratio", "Nine in ten", "Jobs above 1.01", "Jobs below 0.99"
    )
    figures = (f"{ratio:.4f}" for ratio in np.percentile(ratios, [50, 90]))
    print_row(len(ratios), *figures, sum(r > _NEAR for r in ratios), sum(r < 2 - _NEAR for r in ratios))
    print_heading("Jobs that differ", "Quick search", "Thorough search")
    for job, quick, other in pairs:
        if quick.verdict != other.verdict or not 2 - _NEAR <= _cost_ratio(quick, other) <= _NEAR:
            print_row(job.title, *(f"{each.verdict}, {each.cost or np.inf:.4g}" for each in (quick, other)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("first_seed", type=int, nargs="?", default=4000)
    parser.add_argument("jobs", type=int, nargs="?", default=100)
    parser.add_argument("--thorough", action="store_true")
    options = parser.parse_args()
    print_machine()
    jobs = list(islice(_jobs(options.first_seed), options.jobs))
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:  # A fork would inherit prepared jobs.
        waits = list(pool.map(_wait_for, count(1), jobs))
        _print_times(waits)
        if options.thorough:
            _print_costs(waits, list(pool.map(_thorough_answer, jobs)))


if __name__ == "__main__":
    main()
