"""A log of the real drive, laid over what the selected gains should do."""

from PySide6.QtCore import Signal

import pidtune
from gui.canvas import Canvas
from gui.document import Document
from gui.pages.source import LogPage, StepColumns
from gui.session import Session
from gui.text_table import TextTable
from gui.widgets import Remarks, button, column, row
from gui.worker import Workers
from pidtune import Gains, InputError, Job, Overlay
from pidtune.job import resolve
from pidtune.job.paths import set_values
from pidtune.messages import as_told
from pidtune.output.figures.logs import draw_overlay
from pidtune.output.logs import SEVERITIES, corrections_text, shape_rows
from pidtune.output.step_test import step_test_text

_INVITATION = (
    "Load the selected gains into the drive, log a step of the set point, and open that log here.\n"
    "The log needs time, and speed or position. The set point and the current are useful too."
)


class OverlayPage(LogPage):
    """A page that repeats its comparison whenever other gains are selected or the result changes."""

    title = "Overlay"
    unusable = "The log cannot be used: the reason is given below."

    applied = Signal(str)

    def __init__(self, document: Document, session: Session, workers: Workers) -> None:
        self.columns = StepColumns()
        super().__init__(workers, self.columns, TextTable("The log and the model"), Remarks("The verdict"), rows=6)
        self._document, self._session = document, session
        self.trial_current = self.source.add_line(
            "Trial current", "none", "The current limit of the trial export that the drive ran"
        )
        self.laid: Overlay | None = None
        self._compared: tuple[Job, Gains] | None = None
        self.compare = button("Compare", self._work, "Compare the log with the gains selected in the table")
        self.correct = button("Correct the job", self._correct, "Copy the values that the log shows into the job")
        self.canvas = Canvas(workers, self.compare, self.correct)
        self.setLayout(column(self.source, self.columns, self.canvas, row(self.remarks, self.table), margin=6))
        for signal in (session.selection_changed, session.hand_moved):
            signal.connect(self.outdate)
        self._reset(_INVITATION)

    def refresh(self) -> None:
        if not self._recording and not self.source.path:
            self._invite()
        elif self._recording and self._compared != self._subject():
            self._work()

    def _invite(self) -> None:
        result, entry = self._session.result, self._session.selected
        test = step_test_text(resolve(result.job), entry) if result and entry else ""
        self._tell([(test, "")] * bool(test))

    def _subject(self) -> tuple[Job, Gains] | None:
        result, entry = self._session.result, self._session.selected
        return (result.job, entry.gains) if result and entry else None

    def _reset(self, text: str) -> None:
        self.laid = None
        super()._reset(text)
        self.table.hide()
        self.columns.setVisible(self._recording is not None)
        self.compare.setEnabled(self._recording is not None)
        self.correct.setEnabled(False)

    def _work(self) -> None:
        recording, entry, self._compared = self._recording, self._session.selected, self._subject()
        if not recording:
            return
        if not entry:
            self._worker.cancel()
            self._reset("There are no gains to compare the log with yet: press Tune.")
            return
        result = self._session.whole_result()
        self.columns.hold(resolve(result.job).loop.controls)
        options = self.source.reading(self.columns)
        options["trial_current"] = self.trial_current.text().strip() or None
        self._reset("")
        self._worker.submit(
            "Comparing with the log…",
            lambda task: pidtune.overlay(result, recording, name=entry.name, cancelled=task.cancelled, **options),
            self._take,
            self._fail,
        )

    def _take(self, laid: Overlay) -> None:
        self.laid = laid
        self.canvas.show_drawing(lambda figure, theme: draw_overlay(figure, laid, theme), laid)
        notes = ((note, "") for note in as_told(laid, "notes"))
        offer = [(f'"Correct the job" sets {corrections_text(laid)}.', "")] * bool(laid.corrections)
        self._tell([(as_told(laid, "summary"), SEVERITIES[laid.verdict]), *offer, *notes])
        self.correct.setEnabled(bool(laid.corrections))
        if rows := shape_rows(laid):
            self.table.show_rows(rows)
            self.table.setFixedWidth(self.table.horizontalHeader().length() + 2 * self.table.frameWidth())
            self.table.show()

    def _correct(self) -> None:
        if not (laid := self.laid):
            return
        if self._document.job != laid.job:
            self._worker.failed.emit(InputError("The job has changed since these gains were tuned. Undo that first."))
            return
        self._document.become_copy("corrected")
        self._document.edit(lambda tables: set_values(tables, laid.corrections))
        self.applied.emit(f"The job now has {corrections_text(laid)}.")
