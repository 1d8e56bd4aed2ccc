"""Progress reports, early time estimates, cancellation and the use of cores during long work.

Runs start in many places, deep inside the cost and the findings. These settings are therefore held in context variables
rather than passed as arguments.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from pidtune.errors import Cancelled

Progress = Callable[[int, int], object]  # Called with the work done and the total.
IsCancelled = Callable[[], bool]
FineProgress = Callable[[float, int], None]  # As `Progress`, with fractions of an evaluation.

_SECONDS_OF_A_SAMPLE = 2.0
_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)
T = TypeVar("T")

# Called with the integration steps just taken, summed over the candidates. It may raise.
Watcher = Callable[[int], None]

_watchers: ContextVar[tuple[Watcher, ...]] = ContextVar("watchers", default=())
has_one_core: ContextVar[bool] = ContextVar("has_one_core", default=False)


def checkpoint_for(cancelled: IsCancelled | None) -> Callable[[], None]:
    """Return a function that raises `Cancelled` once `cancelled` returns true."""

    def checkpoint() -> None:
        if cancelled and cancelled():
            raise Cancelled

    return checkpoint


def when_estimated(notify: Callable[[float], None]) -> AbstractContextManager[None]:
    """Return a context in which a search that lasts more than a few seconds calls `notify` once with the seconds
    left.
    """
    return holding(_listener, notify)


def estimating(progress: Progress | None) -> FineProgress:
    """Return a callback that passes whole evaluations to `progress`, and estimates the time that remains.

    The estimate uses fractions, because one evaluation of a very large job takes minutes. Timing starts at the first
    reported work, so it excludes compilation.
    """
    notify, first_time, first_done = _listener.get(), 0.0, 0.0

    def report(done: float, total: int) -> None:
        nonlocal notify, first_time, first_done
        if progress:
            progress(int(done), total)
        if not first_done:
            first_time, first_done = time.monotonic(), done
        elif notify and done > first_done and (seconds := time.monotonic() - first_time) > _SECONDS_OF_A_SAMPLE:
            notify(seconds * (total - done) / (done - first_done))
            notify = None

    return report


def as_part(progress: FineProgress | None, before: int, after: int = 0) -> FineProgress:
    """Return a progress callback for one stage of the work, with `before` and `after` evaluations around it."""
    return lambda done, total: progress(before + done, before + total + after) if progress else None


@contextmanager
def holding(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def watched_by(watcher: Watcher) -> AbstractContextManager[None]:
    """Return a context in which the watcher is called several times a second, however long a run is."""
    return holding(_watchers, (*_watchers.get(), watcher))


def cancellable(cancelled: IsCancelled | None) -> AbstractContextManager[None]:
    """Return a context in which the work raises `Cancelled` soon after `cancelled` returns true."""
    checkpoint = checkpoint_for(cancelled)
    return watched_by(lambda _: checkpoint())


def check_in(steps: int = 0) -> None:
    """Call the watchers."""
    for watcher in _watchers.get():
        watcher(steps)


def checking_in(items: Iterable[T]) -> Iterator[T]:
    """Yield the items, calling the watchers before each, so that a long loop can be cancelled."""
    for item in items:
        check_in()
        yield item


def on_one_core() -> AbstractContextManager[None]:
    """Return a context that confines the work to one core, for use when similar work occupies the other cores."""
    return holding(has_one_core, True)
