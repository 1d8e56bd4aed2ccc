"""Runs of the kernel: candidates are grouped into lanes and simulated in stretches, on as many cores as help."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numba
import numpy as np

from pidtune.arrays import Floats
from pidtune.controllers import lanes
from pidtune.controllers.block import Tuned
from pidtune.controllers.lanes import LANES, STATE_SIZE, VECTOR
from pidtune.progress import check_in, has_one_core
from pidtune.simulation.kernel.setup import Setup
from pidtune.simulation.kernel.time_loop import run_samples

NO_TRACE = np.empty((0, 0))
_CACHE_LINE = 64  # bytes
_STEPS_OF_A_STRETCH = 100_000  # Under a tenth of a second.
_STEPS_WORTH_A_THREAD = 5_000


def _aligned_zeros(size: int) -> Floats:
    """Return zeros aligned to a cache line. A vector load that straddles two lines takes twice as long."""
    padded = np.zeros(size + _CACHE_LINE // 8)
    start = -padded.ctypes.data % _CACHE_LINE // 8
    return padded[start : start + size]


class _Group:
    """The state of up to `LANES` candidates. `given` has their initial values for `rows`."""

    def __init__(self, setup: Setup, rows: list[int], given: Floats, history: list[float]) -> None:
        memory, self.size = _aligned_zeros(STATE_SIZE + setup.history_size), given.shape[1]
        self.flat, self.history = memory[:STATE_SIZE], memory[STATE_SIZE:]
        self.state = self.flat.reshape(-1, LANES)[:, : self.size]
        self.state[rows] = given
        if history:
            self.history[:] = np.repeat(history, LANES)
        self.flat[lanes.LAST_VECTOR] = (self.size - 1) // VECTOR


def _shares(count: int, threads: int) -> list[slice]:
    """Split `count` candidates into groups of whole vectors, so that the threads have about equal work."""
    vectors = -(-count // VECTOR)
    groups = min(threads * -(-count // (threads * LANES)), vectors)
    return [slice(*ends) for ends in pairwise(VECTOR * (vectors * n // groups) for n in range(groups + 1))]


def _run_groups(
    setup: Setup,
    groups: Sequence[_Group],
    samples: range,
    details: bool,
    trace: Floats,
    submit: Callable[..., Any] | None,
) -> None:
    """Run the first group on this thread, and each other group on its own thread."""
    substeps = setup.motor.substeps
    for first, end in pairwise([*samples[:: _STEPS_OF_A_STRETCH // substeps], samples.stop]):
        shared = setup.constants, setup.harmonics, setup.path, trace, details, first, end
        others = [submit(run_samples, each.flat, each.history, *shared) for each in groups[1:]] if submit else []
        run_samples(groups[0].flat, groups[0].history, *shared)
        for other in others:
            other.result()
        check_in((end - first) * substeps * sum(group.size for group in groups))


def _first_state(setup: Setup, tuned: Tuned) -> tuple[list[int], Floats, list[float]]:
    """Return the rows that do not start at zero, their values for each candidate, and the initial history."""
    # A block that the chain lacks derives nothing.
    values = {row: tuned[name] for name, row in lanes.TUNED_ROWS.items() if name in tuned}
    first_rows, history = setup.first_rows(tuned)
    values |= {row: np.broadcast_to(value, len(tuned["kp"])) for row, value in first_rows.items()}
    return [row // LANES for row in values], np.array(list(values.values())), history


def run(setup: Setup, tuned: Tuned, *, details: bool, trace: Floats = NO_TRACE) -> Floats:
    """Simulate each candidate, and return the final state with the shape (rows, candidates).

    Every candidate runs in a full vector, so that its values depend neither on its neighbours nor on the cores.

    Args:
        setup: The drive, the stimulus and the start.
        tuned: The candidates, from `Chain.tuned`.
        details: Whether to keep the tallies that the cost does not need.
        trace: Filled with the signals of `TRACED`, one column for each sample. There must
            then be one candidate.
    """
    setup, count = setup.for_candidates(tuned), len(tuned["kp"])
    rows, given, history = _first_state(setup, tuned)
    # One vector takes almost as long as two, since each step waits for the previous one.
    threads = min(cores(), -(-count // (2 * VECTOR))) if setup.steps >= _STEPS_WORTH_A_THREAD else 1
    shares, states = _shares(count, threads), list[Floats]()

    def run_all(submit: Callable[..., Any] | None) -> None:
        for start in range(0, len(shares), threads):
            groups = [_Group(setup, rows, given[:, share], history) for share in shares[start : start + threads]]
            _run_groups(setup, groups, range(setup.timeline.samples), details, trace, submit)
            states.extend(group.state.copy() for group in groups)  # A view would keep the history alive.

    if threads == 1:
        run_all(None)
    else:
        with ThreadPoolExecutor(threads - 1) as pool:
            run_all(pool.submit)
    return np.concatenate(states, axis=1)


def run_by_tails(setup: Setup, tuned: Tuned) -> Iterator[Floats]:
    """Simulate a few candidates as `run` does without details, and yield the state at the end of each tail."""
    setup, timeline = setup.for_candidates(tuned), setup.timeline
    rows, given, history = _first_state(setup, tuned)
    groups = [_Group(setup, rows, given[:, share], history) for share in _shares(given.shape[1], 1)]
    ends = range(timeline.tail_start + timeline.tail_length, timeline.samples + 1, timeline.tail_length)
    for first, end in pairwise([0, *ends]):
        for group in groups:
            _run_groups(setup, [group], range(first, end), False, NO_TRACE, None)
        yield np.concatenate([group.state for group in groups], axis=1)


def cores() -> int:
    """Return the number of cores that a run may use: one in a worker process, and at most NUMBA_NUM_THREADS."""
    is_worker = multiprocessing.current_process().name != "MainProcess"
    return 1 if is_worker or has_one_core.get() else int(numba.config.NUMBA_NUM_THREADS)
