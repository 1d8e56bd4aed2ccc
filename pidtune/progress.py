"""How long work reports on itself, tells early how long it will take, and is stopped."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pidtune.errors import Cancelled

Progress = Callable[[int, int], object]  # Told how much is done, and of how much.
IsCancelled = Callable[[], bool]
FineProgress = Callable[[float, int], None]  # As `Progress`, with fractions of an evaluation.

_SECONDS_OF_A_SAMPLE = 2.0
_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


def checkpoint_for(cancelled: IsCancelled | None) -> Callable[[], None]:
    """A function that raises `Cancelled` once `cancelled` says so."""

    def checkpoint() -> None:
        if cancelled and cancelled():
            raise Cancelled

    return checkpoint


@contextmanager
def when_estimated(notify: Callable[[float], None]) -> Iterator[None]:
    """Within this context, a search that is not over in seconds tells once how many more its pace comes to."""
    token = _listener.set(notify)
    try:
        yield
    finally:
        _listener.reset(token)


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
