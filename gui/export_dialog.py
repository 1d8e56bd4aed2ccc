"""The export dialog, which previews the gains in a target's own format, to copy or save."""

from contextlib import suppress
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, cast

from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QApplication, QDialog, QLayout, QLineEdit, QPlainTextEdit, QWidget

import pidtune
from gui.dialogs import file_to_save
from gui.drives import DriveChoice, board_keys
from gui.form.editors import Editor, editor_for
from gui.form.layout import KEYS
from gui.widgets import (
    STRETCH,
    Choice,
    Note,
    Remarks,
    as_markup,
    button,
    column,
    having,
    holding,
    in_window_words,
    label_for,
    row,
)
from gui.worker import Task, Worker
from pidtune import Export, InputError, Result
from pidtune.files import write_atomically
from pidtune.firmware import Firmware
from pidtune.firmware.settings_table import HEADER, TABLE
from pidtune.job.paths import get_value
from pidtune.job.schema import Key
from pidtune.messages import as_told
from pidtune.output.escaping import one_line
from pidtune.output.export import TARGETS
from pidtune.output.export.described import is_the_jobs_own
from pidtune.output.export.exporter import target_named
from pidtune.output.export.layout import CHANGES_TITLE, as_comments
from pidtune.output.export.target import Target
from pidtune.output.table import verdict

_STALE = "The job has changed since these gains were tuned. They are exported for the job as it was then."
_NOTES_FOLLOW = "The copied or saved file ends with the warnings and notes below, as comments."


def _without_its_notes(exported: Export, target: Target) -> str:
    """Return the text up to its closing comments, whose warnings and notes the dialog shows in a box of their own."""
    first = f"WARNING: {exported.warnings[0]}" if exported.warnings else exported.about
    before, found, _ = exported.text.rpartition(as_comments([first], target.comment)) if target.comment else ("",) * 3
    return before.removesuffix("\n") if found else exported.text


class ExportDialog(QDialog):
    def __init__(self, parent: QWidget, worker: Worker, result: Result, name: str, is_stale: bool) -> None:
        super().__init__(parent)
        having(self, windowTitle="Export gains")
        self._worker, self._result, self._is_stale = worker, result, is_stale
        self.exported: Export | None = None
        self._board: dict[str, Any] = {}
        self.entry, self.target = Choice("Gains", characters=24), DriveChoice("Target", {}, characters=34)
        for entry in (*result.results, *result.alternatives):
            self.entry.addItem(f"{one_line(entry.label)} ({verdict(result, entry)})", entry.name)
        self.target.add_group("Code and data", {key: each.title for key, each in TARGETS.items() if not each.firmware})
        self.entry.setCurrentIndex(self.entry.findData(name))
        self.target.show_drive(result.job.drive.firmware or "c")
        self.form = Choice("Form", characters=12)
        for text, form in (("Table", TABLE), ("C header", HEADER)):
            self.form.addItem(text, form)
        self._form_row = holding(row(label_for("&Form", self.form), self.form))
        self.board_editors: dict[str, Editor] = {}  # Of the board values that the target needs.
        self._board_row = QWidget()
        self._firmware: Firmware | None = None
        self.version = having(QLineEdit(), accessibleName="Firmware version", placeholderText="the job's")
        self.trial_current = having(QLineEdit(), accessibleName="Trial current", placeholderText="none")
        self.trial_current.setToolTip("A lower current limit for a first try, such as 2 A")
        self._version_row = holding(row(label_for("Firmware &version", self.version), self.version))
        self.preview = having(QPlainTextEdit(), readOnly=True, tabChangesFocus=True, accessibleName="Preview")
        self.preview.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.preview.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.changes = having(QPlainTextEdit(), readOnly=True, tabChangesFocus=True, accessibleName="Old and new")
        self.changes.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        texts = row(self.preview, self.changes)
        self._notes_follow = Note("aside")
        self.remarks = Remarks("How to load it, and warnings")
        self.copy, self.save = button("&Copy", self._copy), button("&Save…", self._save)
        layout = column(
            row(label_for("&Gains", self.entry), self.entry, label_for("&Target", self.target), self.target, STRETCH),
            row(self._version_row, self._form_row, label_for("T&rial current", self.trial_current), self.trial_current),
            self._board_row,
            texts,
            self._notes_follow,
            self.remarks,
            row(STRETCH, self.copy, self.save, button("Close", self.reject)),
            margin=10,
        )
        layout.setStretchFactor(texts, 5)
        layout.setStretchFactor(self.remarks, 3)
        self.setLayout(layout)
        self.resize(880, 600)
        for signal in (self.entry.currentIndexChanged, self.form.activated):
            signal.connect(self._export)
        self.target.picked.connect(self._on_target)
        for field in (self.version, self.trial_current):
            field.textEdited.connect(self._export)
        self.finished.connect(worker.cancel)
        self._on_target()

    def _on_target(self) -> None:
        """Show the fields that the target needs. If the target is an invalid drive file, the export reports that."""
        self._firmware = None
        with suppress(InputError):
            self._firmware = target_named(self._result, self.target.currentData()).firmware
        file = self._firmware.file if self._firmware else None
        self._version_row.setVisible(bool(self._firmware) and not file)
        self._form_row.setVisible(bool(file))
        self.form.setCurrentIndex(self.form.findData(HEADER if file and file.is_sdk else TABLE))
        self.board_editors = {key.name: self._board_editor(key) for key in self._board_keys()}
        labelled = [(label_for(each.key.label, each), each) for each in self.board_editors.values()]
        old, self._board_row = self._board_row, holding(row(*chain.from_iterable(labelled)))
        cast(QLayout, self.layout()).replaceWidget(old, self._board_row)
        for first, second in pairwise([self.trial_current, *self.board_editors.values()]):
            self.setTabOrder(first, second)
        old.hide()
        old.deleteLater()
        self._export()

    def _board_keys(self) -> list[Key]:
        if not (firmware := self._firmware):
            return []
        if firmware.file:
            return board_keys(firmware.file)
        needed = firmware.units.board_keys + firmware.units.position_board_keys * bool(self._result.job.position.move)
        return [key for key in KEYS["board"] if key.name in needed]

    def _board_editor(self, key: Key) -> Editor:
        editor = editor_for(key)
        job, file = self._result.job, self._firmware and self._firmware.file
        in_the_job = None if file and not is_the_jobs_own(job, file) else get_value(job.to_dict(), key.path)
        editor.show_value(self._board.get(key.name), in_the_job)
        editor.setToolTip(as_markup(f"{key.description} {key.unit_help}"))
        editor.edited.connect(lambda value: self._on_board(key.name, value))
        return editor

    def _on_board(self, name: str, value: Any) -> None:
        self._board[name] = value
        self._export()

    def _export(self) -> None:
        result, target, name = self._result, self.target.currentData(), self.entry.currentData()
        board = {key: value for key, value in self._board.items() if key in self.board_editors and value is not None}
        self._show(None, [("Checking the gains as the target will run them…", "")])
        options: dict[str, Any] = {
            "firmware_version": None if self._version_row.isHidden() else self.version.text().strip() or None,
            "form": None if self._form_row.isHidden() else self.form.currentData(),
            "trial_current": self.trial_current.text().strip() or None,
        }

        def work(_: Task) -> tuple[Export, str]:
            exported = pidtune.export(result, target, name=name, board=board, **options)
            return exported, _without_its_notes(exported, target_named(result, target, options["form"]))

        self._worker.submit("", work, lambda outcome: self._take(*outcome), self._fail)

    def _show(self, exported: Export | None, remarks: list[tuple[str, str]], preview: str = "") -> None:
        self.exported = exported
        self.changes.hide()
        self.preview.setPlainText(preview)
        self._notes_follow.say(_NOTES_FOLLOW if exported and preview != exported.text else "")
        self.remarks.show_remarks([(_STALE, "warning"), *remarks] if self._is_stale else remarks)
        self.copy.setText("&Copy")
        for each in (self.copy, self.save):
            each.setEnabled(exported is not None)

    def _take(self, exported: Export, preview: str) -> None:
        remarks = [
            *((warning, "warning") for warning in exported.warnings),
            (in_window_words(as_told(exported, "about")), ""),
        ]
        self._show(exported, remarks, preview)
        self.changes.setPlainText("\n".join([CHANGES_TITLE, *exported.changes]))
        self.changes.setVisible(bool(exported.changes))

    def _fail(self, error: Exception) -> None:
        self._show(None, [(f"Not exported: {error}", "error")])
        if not isinstance(error, InputError):
            self._worker.failed.emit(error)

    def _copy(self) -> None:
        assert self.exported
        QApplication.clipboard().setText(self.exported.text)
        self.copy.setText("&Copied")

    def _save(self) -> None:
        assert self.exported
        suggested = Path(self.exported.file_name)
        if path := file_to_save(self, "Save the gains", {"Gains": (suggested.suffix[1:],)}, suggested):
            try:
                write_atomically(path, self.exported.text)
            except InputError as error:
                self.remarks.show_remarks([(str(error), "error")])
            else:
                self.accept()
