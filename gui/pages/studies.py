"""The pages that run a job many times: the trade-off, and the check on both engines."""

import textwrap
from functools import partial
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QLabel

import pidtune
from gui.canvas import Canvas, message
from gui.document import Document
from gui.pages.page import Page
from gui.session import Session
from gui.widgets import Note, button, column
from gui.worker import Task, Workers
from pidtune import InputError, Job, TradeOffPoint, Verification
from pidtune.job import resolve
from pidtune.job.paths import set_values
from pidtune.output.escaping import one_line
from pidtune.output.figures.studies import draw_trade_off, draw_verification
from pidtune.tuning.trade_off import LIMIT_PATH, SENSITIVITY_LIMITS

_PURPOSE = "The job is tuned at each of several sensitivity limits,\nto show what robustness costs."
_TO_VERIFY = "Press Verify to rerun the selected gains on the python-control model of the drive."


def _but_for_the_limit(job: Job) -> Any:
    """Return the job as written, apart from its sensitivity limit, from which other values may be derived."""
    tables = job.to_dict(defaults=False)
    set_values(tables, {LIMIT_PATH: SENSITIVITY_LIMITS[0]})
    return tables, job.measured


class TradeOffPage(Page):
    """A page that tunes at each limit when it is shown or the job changes, and draws each point as it arrives."""

    title = "Trade-off"
    canvas: Canvas
    _found = Signal(Task, float, object)  # A limit, and its point or the job's refusal.

    def __init__(self, document: Document, session: Session, workers: Workers) -> None:
        super().__init__()
        self._document, self._session, self._worker = document, session, workers.new()
        self.points: tuple[TradeOffPoint, ...] = ()
        self._refused: dict[float, InputError] = {}
        self._asked: Any = None
        self.state, self.resume = QLabel(), button("Continue", self.outdate)
        self.canvas = Canvas(workers, self.state, self.resume)
        self.canvas.clicked.connect(self.choose)
        self.setLayout(column(self.canvas))
        self._found.connect(self._take, Qt.ConnectionType.QueuedConnection)
        self._worker.changed.connect(self._tell_state)
        document.changed.connect(self.outdate)

    @property
    def _to_come(self) -> tuple[float, ...]:
        return SENSITIVITY_LIMITS[len(self.points) + len(self._refused) :]

    def refresh(self) -> None:
        job = self._document.job
        asked = job and _but_for_the_limit(job)
        if asked != self._asked:
            self.points, self._refused, self._asked = (), {}, asked
            self._worker.cancel()
        if job and self._to_come and not self._worker.is_busy:
            self._tune(job, self._to_come)
        self._draw()

    def choose(self, limit: float) -> None:
        """Make the nearest point's limit the job's, and show its result."""
        nearest = min(SENSITIVITY_LIMITS, key=lambda each: abs(each - limit))
        if point := next((point for point in self.points if point.limit == nearest), None):
            self._document.set_value(LIMIT_PATH, point.limit)
            self._session.adopt(point.result)

    def _tune(self, job: Job, limits: tuple[float, ...]) -> None:
        def work(task: Task) -> None:
            for done, limit in enumerate(limits, 1):
                try:
                    self._found.emit(task, limit, *pidtune.trade_off(job, [limit], cancelled=task.cancelled))
                except InputError as refusal:  # Such as a current loop that cannot be tuned so gently.
                    self._found.emit(task, limit, refusal)
                task.progress(done, len(limits))

        self._worker.submit("Tuning at each sensitivity limit…", work, lambda _: None)

    def _take(self, task: Task, limit: float, outcome: TradeOffPoint | InputError) -> None:
        if task.cancelled():
            return
        if isinstance(outcome, InputError):
            self._refused[limit] = outcome
        else:
            self.points += (outcome,)
        self._draw()

    def _draw(self) -> None:
        job, points = self._document.job, self.points
        draw = partial(draw_trade_off, to_come=self._to_come, refused=tuple(self._refused))
        if not job:
            self.canvas.show_drawing(message("Fix the job to see its trade-off."))
        elif points:
            limit = job.limits.max_sensitivity
            self.canvas.show_drawing(lambda figure, theme: draw(figure, points, limit, theme))
        elif self._to_come:
            self.canvas.show_drawing(message(_PURPOSE))
        else:
            reason = textwrap.fill(str(self._refused[SENSITIVITY_LIMITS[-1]])).replace("$", r"\$")
            self.canvas.show_drawing(message(f"The job cannot be tuned at any of the limits:\n{reason}"))
        self._tell_state()

    def _tell_state(self) -> None:
        count = f"{len(self.points) + len(self._refused)} of {len(SENSITIVITY_LIMITS)} limits"
        is_stopped = bool(self._asked and self._to_come and not self._worker.is_busy)
        if not self._asked:
            self.state.clear()
        elif not self._to_come:
            self.state.setText("Click a point to use that design." if self.points else "")
        else:
            self.state.setText(f"Stopped after {count}." if is_stopped else f"Tuning… {count} done.")
        self.resume.setVisible(is_stopped)


class VerifyPage(Page):
    """A page that reruns the selected gains on both engines. It is cleared whenever the results change."""

    title = "Verify"
    canvas: Canvas

    def __init__(self, session: Session, workers: Workers) -> None:
        super().__init__()
        self._session, self._worker = session, workers.new()
        self.checked: Verification | None = None
        self.run, self.summary = button("Verify the selected gains", self.verify), Note()
        self.canvas = Canvas(workers, self.run)
        layout = column(self.canvas, column(self.summary, margin=4))
        layout.setStretchFactor(self.canvas, 1)
        self.setLayout(layout)
        for signal in (session.entries_changed, session.hand_moved):
            signal.connect(self._forget)

    def verify(self) -> None:
        if entry := self._session.selected:
            result = self._session.whole_result()
            self._worker.submit(
                "Verifying on python-control…",
                lambda task: pidtune.verify(result, name=entry.name, progress=task.progress, cancelled=task.cancelled),
                self._take,
            )

    def refresh(self) -> None:
        self.run.setEnabled(self._session.result is not None)
        if (checked := self.checked) and (result := self._session.result):
            self.summary.say(one_line(checked.summary), "good" if checked.agrees else "error")
            self.canvas.show_drawing(
                lambda figure, theme: draw_verification(figure, resolve(result.job).loop, checked, theme), checked
            )
        else:
            self.summary.say("")
            self.canvas.show_drawing(message(_TO_VERIFY))

    def _take(self, checked: Verification | None) -> None:
        self.checked = checked
        self.outdate()

    def _forget(self) -> None:
        self._worker.cancel()
        self._take(None)
