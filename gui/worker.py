"""Background work. Results come back on the GUI thread, and a new request replaces an older one."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from PySide6.QtCore import QObject, Qt, QTimer, Signal

from pidtune.compiling import COMPILING_NOTICE, when_compiling
from pidtune.errors import Cancelled

T = TypeVar("T")

PENDING = "pending"  # The object name of every timer that delays work, by which scripts can wait for it.
_TELL_AFTER_MS = 100  # Repainting at every step of progress would slow the work.


@dataclass(eq=False)
class Task:
    """One request. Its `work` function receives the task, so that it can call `progress` and `cancelled`."""

    activity: str
    work: Callable[["Task"], Any]
    on_done: Callable[[Any], object]
    on_error: Callable[[Exception], object]
    progress: Callable[[int, int], object]
    has_compiled: bool = False
    _stop: threading.Event = field(default_factory=threading.Event)

    def cancel(self) -> None:
        self._stop.set()

    def cancelled(self) -> bool:
        return self._stop.is_set()


class Worker(QObject):
    """A thread that runs one task at a time, and keeps only the newest waiting task."""

    changed = Signal()  # The activity or the progress has changed.
    ended = Signal()  # A task has finished, failed or been cancelled.
    failed = Signal(Exception)
    _reported = Signal(Task, int, int)
    _compiling = Signal(Task)
    _ended = Signal(Task, object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.done, self.total = 0, 0
        self._running: Task | None = None
        self._waiting: Task | None = None
        self._thread: threading.Thread | None = None
        self._is_compiling = self._is_closed = False
        self._telling = delayed(self, _TELL_AFTER_MS, self.changed.emit)
        self._reported.connect(self._on_report, Qt.ConnectionType.QueuedConnection)
        self._compiling.connect(self._on_compiling, Qt.ConnectionType.QueuedConnection)
        self._ended.connect(self._on_end, Qt.ConnectionType.QueuedConnection)

    @property
    def is_busy(self) -> bool:
        """Whether an outcome is still to come."""
        return any(task and not task.cancelled() for task in (self._running, self._waiting))

    @property
    def activity(self) -> str:
        """The text for the status bar, or an empty string."""
        task = self._waiting or self._running
        return "" if not task or not self.is_busy else COMPILING_NOTICE if self._is_compiling else task.activity

    def submit(
        self,
        activity: str,
        work: Callable[[Task], T],
        on_done: Callable[[T], object],
        on_error: Callable[[Exception], object] | None = None,
        *,
        interrupt: bool = True,
    ) -> None:
        """Queue a task. Without `interrupt` the running task finishes, so a stream of requests still gets results."""
        if self._is_closed:
            return
        task = Task(activity, work, on_done, on_error or self.failed.emit, lambda *of: self._reported.emit(task, *of))
        self._waiting = task
        if not self._running:
            self._start_waiting()
        elif interrupt:
            self._running.cancel()
        self.changed.emit()

    def cancel(self) -> None:
        """Cancel the running task and the waiting task. Neither delivers a result."""
        self._waiting = None
        if self._running:
            self._running.cancel()
        self.changed.emit()

    def close(self) -> None:
        """Cancel all tasks, and accept no new ones."""
        self._is_closed = True
        self.cancel()

    def join(self) -> None:
        if self._thread:
            self._thread.join()

    def _start_waiting(self) -> None:
        self._running, self._waiting = self._waiting, None
        self.done, self.total, self._is_compiling = 0, 0, False
        if self._running:
            self._thread = threading.Thread(target=self._run, args=(self._running,), name="pidtune worker")
            self._thread.start()

    def _run(self, task: Task) -> None:
        def on_compiling() -> None:
            task.has_compiled = True
            self._compiling.emit(task)

        try:
            with when_compiling(on_compiling):
                self._ended.emit(task, task.work(task), None)
        except Exception as error:
            self._ended.emit(task, None, error)

    def _on_report(self, task: Task, done: int, total: int) -> None:
        if task is self._running:
            self.done, self.total, self._is_compiling = done, total, False
            if not self._telling.isActive():
                self._telling.start()

    def _on_compiling(self, task: Task) -> None:
        self._is_compiling = task is self._running
        self.changed.emit()

    def _on_end(self, task: Task, value: Any, error: Exception | None) -> None:
        self._start_waiting()
        self.changed.emit()
        if task.cancelled() or isinstance(error, Cancelled):
            pass
        elif error:
            task.on_error(error)
        else:
            task.on_done(value)
        self.ended.emit()


class Workers(QObject):
    """All the workers of a window."""

    changed = Signal()
    failed = Signal(Exception)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._all: list[Worker] = []
        self._announced: list[Worker] = []

    def new(self, *, announced: bool = True) -> Worker:
        """Return a new worker. The status bar shows an announced worker's tasks, and Stop cancels them."""
        worker = Worker(self)
        worker.failed.connect(self.failed)
        self._all.append(worker)
        if announced:
            worker.changed.connect(self.changed)
            self._announced.append(worker)
        return worker

    @property
    def is_busy(self) -> bool:
        return any(worker.is_busy for worker in self._all)

    @property
    def foremost(self) -> Worker | None:
        """The worker whose activity the status bar shows."""
        return next((worker for worker in self._announced if worker.activity), None)

    def cancel(self) -> None:
        for worker in self._announced:
            worker.cancel()

    def close(self) -> None:
        """Stop everything, and wait until it has stopped."""
        for worker in self._all:
            worker.close()
        for worker in self._all:
            worker.join()


def delayed(parent: QObject, milliseconds: int, act: Callable[[], object]) -> QTimer:
    """Return a timer that calls `act` once, this long after the timer was last started."""
    timer = QTimer(parent, singleShot=True, interval=milliseconds)
    timer.setObjectName(PENDING)
    timer.timeout.connect(act)
    return timer
