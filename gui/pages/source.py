"""The row of controls that names a table's file, and how to read it."""

from pathlib import Path
from typing import Any

from PySide6.QtCore import Signal, SignalInstance
from PySide6.QtWidgets import QLineEdit, QWidget

from gui.dialogs import RECORDINGS, TABLES, Kinds, file_to_open
from gui.pages.log_columns import Columns
from gui.widgets import button, having, label_for, row


class TableSource(QWidget):
    changed = Signal()

    def __init__(self, noun: str, kinds: Kinds = TABLES) -> None:
        super().__init__()
        self.path: Path | None = None
        self._shown = having(
            QLineEdit(), readOnly=True, placeholderText=f"No {noun} is open", accessibleName=f"The {noun}'s file"
        )
        self.sheet, self.encoding = (QLineEdit(placeholderText="found") for _ in range(2))
        self.sheet.setToolTip("Which sheet of a workbook")
        self.encoding.setToolTip("Of a text file, such as cp1251")
        self.browse = button(f"Open {noun}…", lambda: self.open(file_to_open(self, f"Open a {noun}", kinds)))
        self._row = row(self.browse, self._shown)
        for text, line in (("Sheet", self.sheet), ("Encoding", self.encoding)):
            line.editingFinished.connect(lambda line=line: self._on_option(line, self.changed))
            self.add_option(text, line)
        self.setLayout(self._row)

    def add_option(self, label: str, line: QLineEdit) -> None:
        line.setMaximumWidth(12 * line.fontMetrics().averageCharWidth())
        self._row.addWidget(label_for(label, line))
        self._row.addWidget(line)

    @property
    def options(self) -> dict[str, Any]:
        """As the library's readers take them."""
        return {"sheet": self.sheet.text().strip() or None, "encoding": self.encoding.text().strip() or None}

    def open(self, path: Path | None) -> None:
        if path:
            self.name(path)
            self.changed.emit()

    def name(self, path: Path) -> None:
        """For a file that is read already."""
        self.path = path
        self._shown.setText(str(path))
        self.sheet.clear()
        self.encoding.clear()

    def _on_option(self, line: QLineEdit, changed: SignalInstance) -> None:
        if self.path and line.isModified():
            line.setModified(False)
            changed.emit()


class LogSource(TableSource):
    """With what a log may need besides. Those do not call for reading the file again."""

    reading_changed = Signal()

    def __init__(self) -> None:
        super().__init__("log", RECORDINGS)
        self.rate = self._line("Rate", "by time", "The samples a second, for a log that has no column of time")
        self.rated_torque = self._line("Rated torque", "none", "What 100% stands for, such as 2.4 Nm")

    def _line(self, label: str, placeholder: str, tip: str) -> QLineEdit:
        line = having(QLineEdit(), placeholderText=placeholder, toolTip=tip)
        line.editingFinished.connect(lambda: self._on_option(line, self.reading_changed))
        self.add_option(label, line)
        return line

    def clear_reading(self) -> None:
        self.rate.clear()
        self.rated_torque.clear()

    def reading(self, columns: Columns) -> dict[str, Any]:
        """As `identify` and `overlay` take them."""
        rate, chosen = self.rate.text().strip(), columns.chosen_columns
        if rate:
            chosen.pop("time", None)
        rated_torque = self.rated_torque.text().strip()
        return {"columns": chosen, "column_units": columns.chosen_units, "rate": rate, "rated_torque": rated_torque}
