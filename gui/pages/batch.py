"""The Batch tab, which runs a table of jobs and opens any row's result."""

from collections.abc import Sequence
from pathlib import Path

from PySide6.QtCore import QUrl, Signal
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QCheckBox, QLineEdit, QTableView, QWidget

import pidtune
from gui.advice import WarningList
from gui.dialogs import folder_to_use
from gui.document import Document
from gui.pages.page import Page
from gui.pages.source import TableSource
from gui.text_table import TextTable, colour_cell
from gui.widgets import STRETCH, Note, Remarks, as_markup, button, column, in_window_words, label_for, row, scrolling
from gui.worker import Task, Workers
from pidtune import Batch, InputError, Result
from pidtune.batch.columns import merged_warnings
from pidtune.batch.remarks import MOST_RANGES, RANGE_NOTE, TITLES, Group, rows_text
from pidtune.batch.rows import table_rows
from pidtune.batch.runner import REPORT_FILE
from pidtune.batch.summary import POSITION_NOTE, has_position_rows, is_unsafe, numbered_rows, remark_groups, tally
from pidtune.errors import message_of
from pidtune.messages import as_told

_INVITATION = (
    "Open a CSV, TSV or xlsx table with one job per row. Its columns are job keys, such as Ld (mH) or Speed (rpm)."
)
_MOST_LINES = 8  # The most lines of warnings in view. The rest scroll.
_UNITS = "Gains are in SI, for the control law that each row's result names."
_MOST_GROUPS = 40  # The most remarks of one kind that are listed. The report has them all.
_MEANINGS = {"error": "error", "infeasible": "error", "warning": "warning", "note": ""}  # By the kind of remark.


def _in_words(group: Group) -> str:
    return "\n".join([f"{rows_text(group.rows, MOST_RANGES)}: {group.line}", *group.detail()])


class RowRemarks(QWidget):
    """Each distinct error, warning and note of a batch, with the rows that it applies to."""

    def __init__(self) -> None:
        super().__init__()
        self.lists = {kind: WarningList(links_keys=False) for kind in TITLES}  # The form's fields are another job's.
        self._headings = {kind: Note("aside") for kind in TITLES}
        self._range_note = Note("aside")
        parts = (each for kind in TITLES for each in (self._headings[kind], self.lists[kind]))
        self.setLayout(column(*parts, self._range_note, STRETCH))

    def show_groups(self, groups: Sequence[Group], after: QWidget) -> None:
        for kind, lines in self.lists.items():
            of_kind = [group for group in groups if group.kind == kind]
            cut = f" (the first {_MOST_GROUPS} of {len(of_kind):,}; the report has them all)"
            self._headings[kind].say(TITLES[kind] + cut * (len(of_kind) > _MOST_GROUPS) if of_kind else "")
            lines.show_warnings(list(map(_in_words, of_kind[:_MOST_GROUPS])), after, _MEANINGS[kind])
            after = lines.lines[-1].text if of_kind else after
        self._range_note.say(RANGE_NOTE * any(group.varies for group in groups))


class BatchPage(Page):
    title = "Batch"
    shows_results = False
    result_chosen = Signal(Result)

    def __init__(self, document: Document, workers: Workers) -> None:
        super().__init__()
        self._document, self._worker = document, workers.new()
        self.batch: Batch | None = None
        self._written_to = Path()
        self.source, self.note, self.table = TableSource("table"), Note(), TextTable("Rows")
        self.warnings = Remarks("Warnings about the table")
        self.remarks = RowRemarks()
        self._remarks_area = scrolling(self.remarks)
        self.folder = QLineEdit(placeholderText="Where to write the summary, the report and the results")
        self.uses_job = QCheckBox("Take missing values from the job on the left")
        self.run = button("Run", self._run, "Rows whose results are already in the folder are skipped.")
        self.open_row = button("Open this row's result", self._open_row)
        self.open_report = button("Open the report", self._open_report)
        browse = button(
            "Folder…", lambda: self.folder.setText(str(folder_to_use(self, "Results") or self.folder.text()))
        )
        self.table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        self.table.activated.connect(self._open_row)
        layout = column(
            self.source,
            row(label_for("Results in", self.folder), self.folder, browse),
            row(self.run, self.uses_job, STRETCH, self.open_row, self.open_report),
            self.note,
            self.warnings,
            self.table,
            self._remarks_area,
            margin=6,
        )
        layout.setStretchFactor(self.table, 3)
        layout.setStretchFactor(self._remarks_area, 2)
        self.setLayout(layout)
        self.source.changed.connect(self._read)
        self._reset(_INVITATION)

    def _reset(self, note: str) -> None:
        self.batch = None
        self.table.show_rows([[]])
        self._remarks_area.hide()
        self._tell(note, ())
        for each in (self.run, self.open_row, self.open_report):
            each.setEnabled(False)

    def _read(self) -> None:
        path, options = self.source.path, self.source.options
        assert path
        self._reset("")
        self.folder.setText(str(path.with_name(f"{path.stem}-results")))

        def read(_: Task) -> tuple[list[list[str]], list[str]]:
            rows = table_rows(path, **options)
            cells = [[each.name, "error" if each.error else "not run", each.error] for each in rows.rows]
            return cells, list(rows.warnings)

        self._worker.submit("Reading the table…", read, lambda outcome: self._preview(*outcome), self._fail)

    def _preview(self, rows: list[list[str]], warnings: list[str]) -> None:
        self.table.show_rows([["Name", "Status", "Message"], *rows], numbers=())
        self._tell(f"{len(rows):,} rows. Press Run to tune them.", warnings)
        self.run.setEnabled(True)

    def _tell(self, text: str, warnings: Sequence[str]) -> None:
        self.note.say(text, "")
        warnings = merged_warnings(warnings)
        self.warnings.show_remarks([(in_window_words(warning), "warning") for warning in warnings])
        self.warnings.setVisible(bool(warnings))
        lines = min(2 * len(warnings), _MOST_LINES)
        self.warnings.setMaximumHeight((lines + 1) * self.table.verticalHeader().defaultSectionSize())

    def _fail(self, error: Exception) -> None:
        if isinstance(error, InputError):
            self.note.say(f"⚠ {in_window_words(message_of(error))}", "error")
        else:
            self._worker.failed.emit(error)

    def _run(self) -> None:
        path, options = self.source.path, self.source.options
        if not path or not self.folder.text().strip():
            self._fail(InputError("Name a folder for the results."))
            return
        folder = Path(self.folder.text().strip()).expanduser()
        base = self._document.job if self.uses_job.isChecked() else None
        if self.uses_job.isChecked() and not base:
            self._fail(self._document.refusal)
            return
        self._worker.submit(
            "Tuning rows…",
            lambda task: pidtune.tune_many(
                path, folder, base=base, progress=task.progress, cancelled=task.cancelled, **options
            ),
            lambda batch: self._take(batch, folder),
            self._fail,
        )

    def _take(self, batch: Batch, folder: Path) -> None:
        self.batch, self._written_to = batch, folder
        rows, has_position, groups = list(numbered_rows(batch)), has_position_rows(batch), remark_groups(batch)
        self.table.show_rows(rows, numbers=[0, *range(3 + has_position, len(rows[0]))])
        for place, each in enumerate(batch.rows):
            colour_cell(
                status := self.table.cells.item(place, 2),
                "good" if each.status == "ok" and not is_unsafe(each) else "error",
            )
            status.setToolTip(as_markup(each.message) if each.message else "")
        self.remarks.show_groups(groups, after=self.table)
        self._remarks_area.setVisible(bool(groups))
        self.table.keep_sorted()
        self.table.selectRow(0)
        units = f"{_UNITS} {POSITION_NOTE}" if has_position else _UNITS
        self._tell(f"{tally(batch)}. {units} Double-click a row to open its result.", as_told(batch, "warnings"))
        self.open_row.setEnabled(True)
        self.open_report.setEnabled(True)

    def _open_row(self) -> None:
        if self.batch and self.table.currentIndex().isValid():
            chosen = self.batch.rows[self.table.source_row(self.table.currentIndex().row())]
            try:
                if not (result := chosen.result()):
                    raise InputError(f"{chosen.name} has no result: {chosen.message}")
            except InputError as error:
                self._fail(error)
            else:
                self.result_chosen.emit(result)

    def _open_report(self) -> None:
        QDesktopServices.openUrl(QUrl.fromLocalFile((self._written_to / REPORT_FILE).resolve()))
