"""Where rows are tuned: on this computer's cores, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from pidtune import __version__
from pidtune.batch.outcome import Outcome, failure, tune_row
from pidtune.batch.rows import Row
from pidtune.errors import InputError

T = TypeVar("T")

MAX_WORKERS = 256
_CONNECT_SECONDS, _WORKER_SECONDS, _POLL_SECONDS = 10, 60, 0.1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True, eq=False)
class Pool:
    """Something that tunes rows. It is given `capacity` of them at a time, which keeps memory flat."""

    submit: Callable[[Row], "Future[Outcome]"]
    capacity: int


def _serve_while_alive(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def local_pools(workers: int | None, rows: int) -> Iterator[list[Pool]]:
    """This process is one of the workers, since it is ready at once."""
    import loky  # Unlike multiprocessing, it is safe beside threads, and in a script with no `__main__` guard.

    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers}: give a number from 1 to {MAX_WORKERS}")
    others, stopping = min(workers or loky.cpu_count(), rows) - 1, threading.Event()
    with ExitStack() as stack:
        here = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(stopping.set)
        pools = [Pool(lambda row: here.submit(tune_row, row, __version__, stopping.is_set), 2)]
        if others:
            start = {"initializer": _serve_while_alive, "initargs": (os.getpid(),), "env": _ONE_THREAD}
            processes = loky.ProcessPoolExecutor(others, **start)
            stack.callback(processes.shutdown, kill_workers=True)
            pools.append(Pool(lambda row: processes.submit(tune_row, row, __version__), 2 * others))
        yield pools


@contextmanager
def dask_pools(address: str) -> Iterator[list[Pool]]:
    """The scheduler moves the rows of a worker that dies to another."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: in pidtune\'s folder, run pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the scheduler at {address} has no workers: start some with `dask worker`") from None
        executor = client.get_executor(pure=False)
        yield [
            Pool(lambda row: executor.submit(tune_row, row, __version__), max(64, 4 * sum(client.nthreads().values())))
        ]


def _outcome(future: "Future[Outcome]", row: Row) -> Outcome:
    try:
        return future.result()
    except (BrokenExecutor, CancelledError):
        raise InputError("the workers were lost. Finished rows are kept: run the same command again") from None
    except Exception as error:  # One row must not cost the user the others.
        return failure(f"{row.place}: the worker failed: {error!r}")


def tune_rows(
    pools: Sequence[Pool], rows: Iterable[tuple[T, Row]], checkpoint: Callable[[], None]
) -> Iterator[tuple[T, Outcome]]:
    """Each row's tag with its outcome, in the order that they finish."""
    waiting = iter(rows)
    running: dict[Future[Outcome], tuple[Any, Row, Pool]] = {}
    while True:
        for pool in pools:
            for _ in range(pool.capacity - sum(pool is own for _, _, own in running.values())):
                if task := next(waiting, None):
                    running[pool.submit(task[1])] = (*task, pool)
        if not running:
            return
        checkpoint()
        finished = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
        for future in finished | {future for future in running if future.cancelled()}:
            tag, row, _ = running.pop(future)
            yield tag, _outcome(future, row)
