"""A log of the real drive, laid over what the selected gains should do."""

from pathlib import Path

import pidtune
from gui.canvas import Canvas, message
from gui.pages.page import Page
from gui.pages.source import LogSource, StepColumns
from gui.session import Session
from gui.text_table import TextTable
from gui.widgets import Remarks, button, column, in_window_words, row
from gui.worker import Workers
from pidtune import Gains, InputError, Job, Overlay
from pidtune.job import resolve
from pidtune.logs.recordings.recording import Recording, open_recording
from pidtune.output.figures.logs import draw_overlay
from pidtune.output.logs import SEVERITIES, shape_rows

_INVITATION = (
    "Load the selected gains into the drive, log a step of the set point, and open that log here.\n"
    "It needs time, and speed or position. The set point and the current help."
)
_ROWS_OF_TEXT = 6


class OverlayPage(Page):
    """It compares anew whenever other gains are selected, or the result changes."""

    title = "Overlay"
    shows_results = False
    canvas: Canvas

    def __init__(self, session: Session, workers: Workers) -> None:
        super().__init__()
        self._session, self._worker = session, workers.new()
        self.laid: Overlay | None = None
        self._recording: Recording | None = None
        self._compared: tuple[Job, Gains] | None = None
        self.source, self.columns = LogSource(), StepColumns()
        self.compare = button("Compare", self._compare, "With the gains that are selected in the table of results")
        self.canvas = Canvas(workers, self.compare)
        self.table, self.remarks = TextTable("The log and the model"), Remarks("The verdict")
        for each in (self.table, self.remarks):
            each.setFixedHeight(_ROWS_OF_TEXT * self.table.verticalHeader().defaultSectionSize())
        self.setLayout(column(self.source, self.columns, self.canvas, row(self.remarks, self.table), margin=6))
        self.source.changed.connect(self._read)
        for signal in (self.source.reading_changed, self.columns.changed):
            signal.connect(self._compare)
        for signal in (session.selection_changed, session.hand_moved):
            signal.connect(self.outdate)
        self._reset(_INVITATION)

    def show_recording(self, recording: Recording) -> None:
        """One that has been read already."""
        self.source.name(Path(recording.path))
        self._offer(recording)

    def refresh(self) -> None:
        if self._recording and self._compared != self._subject():
            self._compare()

    def _subject(self) -> tuple[Job, Gains] | None:
        result, entry = self._session.result, self._session.selected
        return (result.job, entry.gains) if result and entry else None

    def _reset(self, text: str) -> None:
        self.laid = None
        self.canvas.show_drawing(message(text))
        self.table.hide()
        self.remarks.show_remarks([])
        self.columns.setVisible(self._recording is not None)
        self.compare.setEnabled(self._recording is not None)

    def _read(self) -> None:
        path, options = self.source.path, self.source.options
        assert path
        self._recording = None
        self._reset("")
        self._worker.submit("Reading the log…", lambda _: open_recording(path, **options), self._offer, self._fail)

    def _offer(self, recording: Recording) -> None:
        self._recording = recording
        self.source.clear_reading()
        self.columns.offer(recording.headings)
        self._compare()

    def _compare(self) -> None:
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
        self._reset("")
        self._worker.submit(
            "Comparing with the log…",
            lambda task: pidtune.overlay(result, recording, name=entry.name, cancelled=task.cancelled, **options),
            self._take,
            self._fail,
        )

    def _fail(self, error: Exception) -> None:
        if isinstance(error, InputError):
            self._reset("The log cannot be used: the reason is given below.")
            self.remarks.show_remarks([(in_window_words(str(error)), "error")])
        else:
            self._worker.failed.emit(error)

    def _take(self, laid: Overlay) -> None:
        self.laid = laid
        self.canvas.show_drawing(lambda figure, theme: draw_overlay(figure, laid, theme), laid)
        remarks = [(laid.summary, SEVERITIES[laid.verdict]), *((note, "") for note in laid.notes)]
        self.remarks.show_remarks([(in_window_words(text), meaning) for text, meaning in remarks])
        if rows := shape_rows(laid):
            self.table.show_rows(rows)
            self.table.setFixedWidth(self.table.horizontalHeader().length() + 2 * self.table.frameWidth())
            self.table.show()
