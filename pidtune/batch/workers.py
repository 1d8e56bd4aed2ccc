"""Pools of workers that tune rows, and the pool of this computer's cores."""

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

from pidtune import __version__
from pidtune.batch.outcome import Outcome, failure, tune_row
from pidtune.batch.rows import Row
from pidtune.errors import InputError

T = TypeVar("T")

MAX_WORKERS = 256
ROWS_ARE_KEPT = "Finished rows are kept: run the same command again"
_MOST_PROCESSES = 60 if sys.platform == "win32" else MAX_WORKERS  # Windows can wait on no more.
_POLL_SECONDS = 0.1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True, eq=False)
class Pool:
    """Something that tunes rows. It is given `capacity` of them at a time, which keeps memory flat."""

    submit: Callable[[Row], "Future[Outcome]"]
    capacity: int
    check: Callable[[bool], None] = lambda is_urgent: None  # It raises if the rows can never be done.


def _serve_while_alive(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    def watch() -> None:
        if sys.platform == "win32":  # There, an orphan keeps its parent's number.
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
    """This process is one of the workers, since it is ready at once."""
    import loky  # Unlike multiprocessing, it is safe beside threads, and in a script with no `__main__` guard.

    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers}: give a number from 1 to {MAX_WORKERS}")
    others, stopping = min(workers or loky.cpu_count(), rows, _MOST_PROCESSES) - 1, threading.Event()
    with ExitStack() as stack:
        here = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(stopping.set)
        pools = [Pool(lambda row: here.submit(tune_row, row, __version__, stopping.is_set), 2)]
        if others:
            start = {"initializer": _serve_while_alive, "initargs": (os.getpid(),), "env": _ONE_THREAD}
            processes = loky.ProcessPoolExecutor(others, **start)
            # Workers are killed only if rows may still be running. For that, loky needs psutil.
            stack.push(lambda error, *_: processes.shutdown(kill_workers=error is not None))
            pools.append(Pool(lambda row: processes.submit(tune_row, row, __version__), 2 * others))
        yield pools


def _lost(pool: Pool) -> InputError:
    pool.check(True)  # It may know the cause.
    return InputError(f"the workers were lost. {ROWS_ARE_KEPT}")


def _submitted(pool: Pool, row: Row) -> "Future[Outcome]":
    try:
        return pool.submit(row)
    except Exception:  # Dask's is of that very class.
        raise _lost(pool) from None


def _outcome(future: "Future[Outcome]", row: Row, pool: Pool) -> Outcome:
    try:
        return future.result()
    except (BrokenExecutor, CancelledError):
        raise _lost(pool) from None
    except Exception as error:  # One row must not cost the user the others.
        pool.check(True)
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
