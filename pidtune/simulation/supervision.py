"""Who hears of the kernel's work as it goes on, and how many cores that may take.

Runs start in many places, deep in the cost and in the advice. So both hold for a context, and are not passed down.
"""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numba

from pidtune.progress import IsCancelled, checkpoint_for

T = TypeVar("T")

Watcher = Callable[[int], None]  # Told of the integration steps just taken, summed over the candidates. It may raise.

_watchers: ContextVar[tuple[Watcher, ...]] = ContextVar("watchers", default=())
_has_one_core: ContextVar[bool] = ContextVar("has_one_core", default=False)


@contextmanager
def _holding(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def watched_by(watcher: Watcher) -> AbstractContextManager[None]:
    """Within this context, the watcher is called several times a second, however long a run is."""
    return _holding(_watchers, (*_watchers.get(), watcher))


def cancellable(cancelled: IsCancelled | None) -> AbstractContextManager[None]:
    """Within this context, the work raises `Cancelled` soon after `cancelled` says so."""
    checkpoint = checkpoint_for(cancelled)
    return watched_by(lambda _: checkpoint())


def check_in(steps: int = 0) -> None:
    """Call the watchers."""
    for watcher in _watchers.get():
        watcher(steps)


def checking_in(items: Iterable[T]) -> Iterator[T]:
    """For a loop that may be long."""
    for item in items:
        check_in()
        yield item


def on_one_core() -> AbstractContextManager[None]:
    """For work whose like is already running on the other cores."""
    return _holding(_has_one_core, True)


def cores() -> int:
    """How many a run may take. A worker process has one, and NUMBA_NUM_THREADS caps any other's."""
    is_worker = multiprocessing.current_process().name != "MainProcess"
    return 1 if is_worker or _has_one_core.get() else int(numba.config.NUMBA_NUM_THREADS)
