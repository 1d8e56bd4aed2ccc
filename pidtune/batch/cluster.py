"""A Dask cluster as a pool of workers."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from pidtune import __version__
from pidtune.batch.outcome import tune_row
from pidtune.batch.workers import ROWS_ARE_KEPT, Pool
from pidtune.errors import InputError

_ANSWER_SECONDS, _WORKER_SECONDS, _CHECK_SECONDS = 10, 60, 1.0
_DASKS_LOGGERS = ("distributed", "distributed.client", "tornado")


class _Watch:
    """Dask itself would wait for ever on a cluster with no workers."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._asked_at = -_CHECK_SECONDS
        self._empty_since: float | None = None

    def threads(self) -> int:
        """Those of all its workers. InputError if the scheduler is gone, or has had no worker for long."""
        try:
            count = sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        except Exception:  # Its kind depends on how far the client is in noticing.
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
    """The scheduler moves the rows of a worker that dies to another."""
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
        yield [Pool(lambda row: executor.submit(tune_row, row, __version__), max(64, 4 * threads), watch.check)]
