"""Fit the mechanics to a log, and put them into the job."""

from collections.abc import Sequence
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox

import pidtune
from gui.canvas import Canvas, message
from gui.document import Document
from gui.pages.log_columns import LogColumns
from gui.pages.page import Page
from gui.pages.source import TableSource
from gui.text_table import TextTable
from gui.widgets import Remarks, button, column, in_window_words, row
from gui.worker import Workers
from pidtune import Identification, InputError
from pidtune.identification.identifier import identified_values
from pidtune.identification.log import open_log
from pidtune.job.motor import STAND_INS
from pidtune.job.paths import set_values
from pidtune.output.figures.fit import draw_fit
from pidtune.output.table import estimate_rows, fit_quality
from pidtune.tables import Heading

_INVITATION = (
    "Open a log of time, speed, and q-axis current or torque.\n"
    "The job on the left gives the torque constant; its inertia may be wrong or missing."
)
# A fit holds only as long as these do.
_CONSTANTS = [f"motor.{key}" for name in ("flux", "pole_pairs") for key in (name, *STAND_INS[name])]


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
        self.source, self.columns = TableSource("log"), LogColumns()
        self.flip_sign = QCheckBox("Flip the sign")
        self.flip_sign.setToolTip("A positive current lowers the logged speed")
        self.fit = button("Fit", self._fit)
        self.apply = button("Use in the job", self._apply, "The job's file stays as it is: saving asks for a new name.")
        self.canvas = Canvas(workers, self.fit, self.flip_sign, self.apply)
        self.table, self.remarks = TextTable("Fitted values"), Remarks("Remarks on the fit")
        for each in (self.table, self.remarks):
            each.setFixedHeight(7 * self.table.verticalHeader().defaultSectionSize())
        self.setLayout(column(self.source, self.columns, self.canvas, row(self.table, self.remarks), margin=6))
        self.source.changed.connect(self._read)
        self.columns.changed.connect(self._fit)
        self.flip_sign.clicked.connect(self._fit)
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

    def _read(self) -> None:
        path, options = self.source.path, self.source.options
        assert path
        self._fitted_with = []
        self.columns.offer(())
        self.flip_sign.setChecked(False)
        self._reset("")
        self._worker.submit(
            "Reading the log…", lambda _: open_log(path, {}, **options).headings, self._offer, self._fail
        )

    def _offer(self, headings: Sequence[Heading]) -> None:
        self.columns.offer(headings)
        self._fit()

    def _fit(self) -> None:
        path, tables = self.source.path, self._document.tables
        if not path or not self.columns.isEnabled():
            return
        options: dict[str, Any] = self.source.options | {
            "columns": self.columns.chosen_columns,
            "column_units": self.columns.chosen_units,
            "flip_sign": self.flip_sign.isChecked(),
        }
        self._fitted_with = self._constants()
        self._reset("")
        self._worker.submit(
            "Fitting…",
            lambda task: pidtune.identify(path, tables, cancelled=task.cancelled, **options),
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
        if self.found:
            values = identified_values(self.found, self._document.tables)
            self._document.become_copy("identified")
            self._document.edit(lambda tables: set_values(tables, values))
            self.applied.emit(f"The job now has the fitted {', '.join(values)}.")
