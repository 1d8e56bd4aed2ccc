"""How long work reports on itself, tells early how long it will take, and is stopped; and how many cores it may take.

Runs start in many places, deep in the cost and in the findings. So these hold for a context, and are not passed down.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import TypeVar

from pidtune.errors import Cancelled

Progress = Callable[[int, int], object]  # Told how much is done, and of how much.
IsCancelled = Callable[[], bool]
FineProgress = Callable[[float, int], None]  # As `Progress`, with fractions of an evaluation.

_SECONDS_OF_A_SAMPLE = 2.0
_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)
T = TypeVar("T")

Watcher = Callable[[int], None]  # Told of the integration steps just taken, summed over the candidates. It may raise.

_watchers: ContextVar[tuple[Watcher, ...]] = ContextVar("watchers", default=())
has_one_core: ContextVar[bool] = ContextVar("has_one_core", default=False)


def checkpoint_for(cancelled: IsCancelled | None) -> Callable[[], None]:
    """A function that raises `Cancelled` once `cancelled` says so."""

    def checkpoint() -> None:
        if cancelled and cancelled():
            raise Cancelled

    return checkpoint


def when_estimated(notify: Callable[[float], None]) -> AbstractContextManager[None]:
    """Within this context, a search that is not over in seconds tells once how many more its pace comes to."""
    return holding(_listener, notify)


def estimating(progress: Progress | None) -> FineProgress:
    """It passes whole evaluations on, but takes the pace from fractions: one of a very large job takes minutes.

    The pace counts from the first work done, which follows any compiling.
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
    """For a stage of the work, with so many evaluations before it and after it."""
    return lambda done, total: progress(before + done, before + total + after) if progress else None


@contextmanager
def holding(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def watched_by(watcher: Watcher) -> AbstractContextManager[None]:
    """Within this context, the watcher is called several times a second, however long a run is."""
    return holding(_watchers, (*_watchers.get(), watcher))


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
    return holding(has_one_core, True)
