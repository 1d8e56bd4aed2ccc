"""Fit the mechanics to a log, and put them into the job."""

from functools import partial
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QMenu, QPushButton

import pidtune
from gui.canvas import Canvas, message
from gui.document import Document
from gui.files import file_to_save
from gui.pages.page import Page
from gui.pages.source import LogColumns, LogSource
from gui.text_table import TextTable
from gui.widgets import Remarks, button, column, having, in_window_words, row
from gui.worker import Workers
from pidtune import Identification, InputError
from pidtune.job.motor import STAND_INS
from pidtune.job.paths import set_values
from pidtune.logs.identification.excitation import KINDS, instructions, save_excitation
from pidtune.logs.identification.job_values import changed_keys, identified_values
from pidtune.logs.recordings.recording import Recording, open_recording
from pidtune.output.figures.logs import draw_fit
from pidtune.output.logs import estimate_rows, fit_quality

_INVITATION = (
    "Open a log of time, speed or position, and q-axis current or torque; or a frequency response.\n"
    "The job on the left gives the torque constant; its inertia may be wrong or missing."
)
# A fit holds only as long as these do.
_CONSTANTS = [
    *(f"motor.{key}" for name in ("flux", "pole_pairs") for key in (name, *STAND_INS[name])),
    *("load.radius", "load.lead", "load.gear_ratio", "drive.firmware"),
    *("sensor.counts_per_rev", "sensor.cpr", "sensor.bits"),
]


class IdentifyPage(Page):
    title = "Identify"
    shows_results = False
    canvas: Canvas
    applied = Signal(str)

    def __init__(self, document: Document, workers: Workers) -> None:
        super().__init__()
        self._document, self._worker = document, workers.new()
        self.found: Identification | None = None
        self._fitted_with: list[object] = []
        self._recording: Recording | None = None
        self.source, self.columns = LogSource(), LogColumns()
        self.test_signal = having(QPushButton("Test signal"), toolTip="Save a signal with which to measure a resonance")
        self.test_signal.setMenu(menu := QMenu(self))
        for kind in KINDS:
            menu.addAction(f"Save a {kind}…", partial(self._save_signal, kind))
        self.fit = button("Fit", self._fit)
        self.apply = button("Use in the job", self._apply, "The job's file stays as it is: saving asks for a new name.")
        self.canvas = Canvas(workers, self.fit, self.apply, self.test_signal)
        self.table, self.remarks = TextTable("Fitted values"), Remarks("Remarks on the fit")
        for each in (self.table, self.remarks):
            each.setFixedHeight(8 * self.table.verticalHeader().defaultSectionSize())
        self.setLayout(column(self.source, self.columns, self.canvas, row(self.table, self.remarks), margin=6))
        self.source.changed.connect(self._read)
        for signal in (self.source.reading_changed, self.columns.changed):
            signal.connect(self._fit)
        document.changed.connect(self.outdate)
        self._reset(_INVITATION)

    def refresh(self) -> None:
        if self._fitted_with and self._fitted_with != self._constants():
            self._fit()

    def _constants(self) -> list[object]:
        return [self._document.value(path) for path in _CONSTANTS]

    def _reset(self, text: str) -> None:
        self.found = None
        self.canvas.show_drawing(message(text))
        self.table.show_rows([[]])
        self.remarks.show_remarks([])
        self.fit.setEnabled(self.columns.isEnabled())
        self.apply.setEnabled(False)

    def show_recording(self, recording: Recording) -> None:
        """One that has been read already."""
        self.source.name(Path(recording.path))
        self._offer(recording)

    def _read(self) -> None:
        path, options = self.source.path, self.source.options
        assert path
        self._recording, self._fitted_with = None, []
        self.columns.offer(())
        self._reset("")
        self._worker.submit("Reading the log…", lambda _: open_recording(path, **options), self._offer, self._fail)

    def _offer(self, recording: Recording) -> None:
        self._recording = recording
        self.source.clear_reading()
        self.columns.offer(recording.headings)
        self._fit()

    def _fit(self) -> None:
        recording, tables = self._recording, self._document.tables
        if not recording:
            return
        options = self.source.reading(self.columns)
        self._fitted_with = self._constants()
        self._reset("")
        self._worker.submit(
            "Fitting…",
            lambda task: pidtune.identify(recording, tables, cancelled=task.cancelled, **options),
            self._take,
            self._fail,
        )

    def _fail(self, error: Exception) -> None:
        if isinstance(error, InputError):
            self._reset("No fit: the reason is given below.")
            self.remarks.show_remarks([(in_window_words(str(error)), "error")])
        else:
            self._worker.failed.emit(error)

    def _take(self, found: Identification) -> None:
        self.found = found
        self.canvas.show_drawing(lambda figure, theme: draw_fit(figure, found, theme), found)
        self.table.show_rows(estimate_rows(found), numbers=(1, 2))
        self.remarks.show_remarks([(in_window_words(text), "") for text in (fit_quality(found), *found.notes)])
        self.apply.setEnabled(True)

    def _apply(self) -> None:
        if not self.found:
            return
        try:
            values = identified_values(self.found, self._document.tables)
        except InputError as error:
            self._worker.failed.emit(error)
            return
        self._document.become_copy("identified")
        self._document.edit(lambda tables: set_values(tables, values))
        self.applied.emit(f"The job now has the fitted {changed_keys(values)}.")

    def _save_signal(self, kind: str) -> None:
        try:
            signal, suggested = pidtune.excite(self._document.checked_job(), kind), self._document.suggested_path
            title, kinds = "Save the test signal, as CSV and as a C table", {"Test signals": ("csv",)}
            if path := file_to_save(self, title, kinds, suggested.with_name("excitation.csv")):
                self.applied.emit("Saved {} and {}".format(*save_excitation(signal, path)))
                self.remarks.show_remarks([(line, "") for line in instructions(signal)])
        except InputError as error:
            self._worker.failed.emit(error)
