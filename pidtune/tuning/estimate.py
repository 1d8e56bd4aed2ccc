"""A search's progress in whole evaluations, and an early word on how long it will take.

One evaluation of a very large job takes minutes, so whole ones would tell of that too late.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pidtune.progress import Progress

FineProgress = Callable[[float, int], None]  # As `Progress`, with fractions of an evaluation.

_SECONDS_OF_A_SAMPLE = 2.0
_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


@contextmanager
def when_estimated(notify: Callable[[float], None]) -> Iterator[None]:
    """Within this context, a search that is not over in seconds tells once how many more its pace comes to."""
    token = _listener.set(notify)
    try:
        yield
    finally:
        _listener.reset(token)


def estimating(progress: Progress | None) -> FineProgress:
    """It passes whole evaluations on. The pace is taken from the first work done, which follows any compiling."""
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
