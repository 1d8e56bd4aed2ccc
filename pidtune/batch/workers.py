"""Pools of workers that tune rows: this computer's cores, or a Dask cluster."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from pidtune.batch.outcome import Outcome, build, failure, tune_row
from pidtune.batch.rows import Row
from pidtune.errors import InputError

T = TypeVar("T")

MAX_WORKERS = 256
ROWS_ARE_KEPT = "Finished rows are kept: run the same command again"
_MOST_PROCESSES = 60 if sys.platform == "win32" else MAX_WORKERS  # Windows can wait on no more.
_POLL_SECONDS = 0.1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ANSWER_SECONDS, _WORKER_SECONDS, _CHECK_SECONDS = 10, 60, 1.0
_DASKS_LOGGERS = ("distributed", "distributed.client", "tornado")


@dataclass(frozen=True, eq=False)
class Pool:
    """A set of workers. It is given `capacity` rows at a time, so that memory does not grow with the table."""

    submit: Callable[[Row], "Future[Outcome]"]
    capacity: int
    check: Callable[[bool], None] = lambda is_urgent: None  # Raises if the rows can never be finished.


def _serve_while_alive(parent: int) -> None:
    """Make this worker leave Ctrl-C to its parent, and exit if the parent is killed."""

    def watch() -> None:
        if sys.platform == "win32":  # On Windows, an orphan keeps its parent's process ID.
            import _winapi

            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
        else:
            while os.getppid() == parent:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def local_pools(workers: int | None, rows: int) -> Iterator[list[Pool]]:
    """Start workers on this computer. This process is one of them, since it needs no time to start."""
    import loky  # Unlike multiprocessing, it is safe beside threads, and in a script with no `__main__` guard.

    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers}: give a number from 1 to {MAX_WORKERS}")
    others, stopping = min(workers or loky.cpu_count(), rows, _MOST_PROCESSES) - 1, threading.Event()
    with ExitStack() as stack:
        here = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(stopping.set)
        pools = [Pool(lambda row: here.submit(tune_row, row, build(), stopping.is_set), 2)]
        if others:
            start = {"initializer": _serve_while_alive, "initargs": (os.getpid(),), "env": _ONE_THREAD}
            processes = loky.ProcessPoolExecutor(others, **start)
            # Workers are killed only if rows may still be running. For that, loky needs psutil.
            stack.push(lambda error, *_: processes.shutdown(kill_workers=error is not None))
            pools.append(Pool(lambda row: processes.submit(tune_row, row, build()), 2 * others))
        yield pools


def _lost(pool: Pool) -> InputError:
    pool.check(True)  # The check may raise a more specific error.
    return InputError(f"the workers were lost. {ROWS_ARE_KEPT}")


def _submitted(pool: Pool, row: Row) -> "Future[Outcome]":
    try:
        return pool.submit(row)
    except Exception:  # Dask raises a bare `Exception`.
        raise _lost(pool) from None


def _outcome(future: "Future[Outcome]", row: Row, pool: Pool) -> Outcome:
    try:
        return future.result()
    except (BrokenExecutor, CancelledError):
        raise _lost(pool) from None
    except Exception as error:  # A fault in one row must not stop the others.
        pool.check(True)
        return failure(f"{row.place}: the worker failed: {error!r}")


def tune_rows(
    pools: Sequence[Pool], rows: Iterable[tuple[T, Row]], checkpoint: Callable[[], None]
) -> Iterator[tuple[T, Outcome]]:
    """Yield each row's tag with its outcome, in the order that they finish."""
    waiting = iter(rows)
    running: dict[Future[Outcome], tuple[Any, Row, Pool]] = {}
    while True:
        for pool in pools:
            for _ in range(pool.capacity - sum(pool is own for _, _, own in running.values())):
                if task := next(waiting, None):
                    running[_submitted(pool, task[1])] = (*task, pool)
        if not running:
            return
        checkpoint()
        for pool in pools:
            pool.check(False)
        finished = wait(running, _POLL_SECONDS, FIRST_COMPLETED).done
        for future in finished | {future for future in running if future.cancelled()}:
            tag, row, pool = running.pop(future)
            yield tag, _outcome(future, row, pool)


class _Watch:
    """Detects a lost scheduler or an empty cluster, on which Dask itself would wait for ever."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._asked_at = -_CHECK_SECONDS
        self._empty_since: float | None = None

    def threads(self) -> int:
        """Count the workers' threads. Raise `InputError` if the scheduler is gone or has long had no workers."""
        try:
            count = sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        except Exception:  # The exception's class depends on when the client notices the loss.
            raise InputError(f"the scheduler at {self._address} no longer answers. {ROWS_ARE_KEPT}") from None
        if count:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            notice = "The scheduler at %s has no workers. Waiting %g s for one."
            logging.getLogger("pidtune").warning(notice, self._address, _WORKER_SECONDS)
        elif time.monotonic() - self._empty_since > _WORKER_SECONDS:
            reason = f"the scheduler at {self._address} has no workers: start some with `dask worker`"
            raise InputError(f"{reason}. {ROWS_ARE_KEPT}")
        return count

    def check(self, is_urgent: bool) -> None:
        if is_urgent or time.monotonic() - self._asked_at > _CHECK_SECONDS:
            self.threads()
            self._asked_at = time.monotonic()


@contextmanager
def dask_pools(address: str, checkpoint: Callable[[], None]) -> Iterator[list[Pool]]:
    """Connect to a Dask scheduler. If a worker dies, the scheduler gives its rows to another."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask: in pidtune\'s folder, run pip install ".[dask]"') from None
    with ExitStack() as stack:
        for logger in map(logging.getLogger, _DASKS_LOGGERS):  # They print a traceback for each lost connection.
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            client = stack.enter_context(Client(address, timeout=_ANSWER_SECONDS, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        watch = _Watch(client, address)
        while not (threads := watch.threads()):
            checkpoint()
            time.sleep(_CHECK_SECONDS / 4)
        executor = client.get_executor(pure=False)
        yield [Pool(lambda row: executor.submit(tune_row, row, build()), max(64, 4 * threads), watch.check)]
