"""Fit the mechanics to a log, and put them into the job."""

from functools import partial

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QMenu, QPushButton

import pidtune
from gui.canvas import Canvas
from gui.dialogs import file_to_save
from gui.document import Document
from gui.pages.source import LogColumns, LogPage
from gui.text_table import TextTable
from gui.widgets import Remarks, button, column, having, row
from gui.worker import Workers
from pidtune import Identification, InputError
from pidtune.job.motor import STAND_INS
from pidtune.job.paths import set_values
from pidtune.logs.identification.excitation import KINDS, instructions, save_excitation
from pidtune.logs.identification.job_values import changed_keys, identified_values
from pidtune.messages import as_told
from pidtune.output.figures.logs import draw_fit
from pidtune.output.logs import estimate_rows, fit_quality

_INVITATION = (
    "Open a log of time, speed or position, and q-axis current or torque; or a frequency response.\n"
    "The job on the left gives the torque constant; its inertia may be wrong or missing."
)
# A fit must be repeated if any of these keys changes.
_CONSTANTS = [
    *(f"motor.{key}" for name in ("flux", "pole_pairs") for key in (name, *STAND_INS[name])),
    *("load.radius", "load.lead", "load.gear_ratio", "drive.firmware"),
    *("sensor.counts_per_rev", "sensor.cpr", "sensor.bits"),
]


class IdentifyPage(LogPage):
    title = "Identify"
    unusable = "No fit: the reason is given below."
    applied = Signal(str)

    def __init__(self, document: Document, workers: Workers) -> None:
        self.columns = LogColumns()
        super().__init__(workers, self.columns, TextTable("Fitted values"), Remarks("Remarks on the fit"), rows=8)
        self._document = document
        self.found: Identification | None = None
        self._fitted_with: list[object] = []
        self.test_signal = having(QPushButton("Test signal"), toolTip="Save a signal with which to measure a resonance")
        self.test_signal.setMenu(menu := QMenu(self))
        for kind in KINDS:
            menu.addAction(f"Save a {kind}…", partial(self._save_signal, kind))
        self.fit = button("Fit", self._work)
        self.apply = button("Use in the job", self._apply, "The job's file stays as it is: saving asks for a new name.")
        self.canvas = Canvas(workers, self.fit, self.apply, self.test_signal)
        self.setLayout(column(self.source, self.columns, self.canvas, row(self.table, self.remarks), margin=6))
        document.changed.connect(self.outdate)
        self._reset(_INVITATION)

    def refresh(self) -> None:
        if self._recording and self._fitted_with != self._constants():
            self._work()

    def _constants(self) -> list[object]:
        return [self._document.value(path) for path in _CONSTANTS]

    def _reset(self, text: str) -> None:
        self.found = None
        super()._reset(text)
        self.table.show_rows([[]])
        self.fit.setEnabled(self.columns.isEnabled())
        self.apply.setEnabled(False)

    def _work(self) -> None:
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

    def _take(self, found: Identification) -> None:
        self.found = found
        self.canvas.show_drawing(lambda figure, theme: draw_fit(figure, found, theme), found)
        self.table.show_rows(estimate_rows(found), numbers=(1, 2))
        self._tell([(text, "") for text in (fit_quality(found), *as_told(found, "notes"))])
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
