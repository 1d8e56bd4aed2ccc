"""One editor for each kind of key."""

from typing import Any

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtGui import QColor, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QCheckBox, QGridLayout, QLabel, QLineEdit, QPlainTextEdit, QWidget

from gui.drives import DriveChoice
from gui.theme import signal_colour
from gui.widgets import STRETCH, Choice, having, row
from pidtune.firmware.listing import DRIVE_NAMES
from pidtune.job.files import value_from_text
from pidtune.job.keys import Assignments, DriveName, Flag, NotchOrTune, Range, Text
from pidtune.job.schema import Key
from pidtune.output.job_values import value_text

_BOXES_A_ROW = 2


def _what_it_takes(key: Key) -> str:
    """Return a hint at what the key accepts, in brackets to distinguish it from a default."""
    if isinstance(key.kind, Range):
        return "[low, high]"
    if isinstance(key.kind, NotchOrTune):
        return "[tune; or Hz, Hz, dB]"
    return f"[{key.dimension.examples.partition(';')[0]}]" if key.unit_help else ""


class Editor(QWidget):
    """A widget that shows a key's value, or its default if it has none. None stands for no value."""

    edited = Signal(object)

    def __init__(self, key: Key) -> None:
        super().__init__()
        self.key, self._is_missing = key, False

    def show_value(self, value: Any, default: Any) -> None:
        raise NotImplementedError

    def mark_missing(self, is_missing: bool) -> None:
        self._is_missing = is_missing
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._is_missing:
            with QPainter(self) as painter:
                painter.setRenderHint(QPainter.RenderHint.Antialiasing)
                painter.setPen(QPen(QColor(signal_colour("error")), 2))
                painter.drawRoundedRect(self.rect().adjusted(1, 1, -1, -1), 2, 2)


class TextEditor(Editor):
    def __init__(self, key: Key) -> None:
        super().__init__(key)
        self.line = having(QLineEdit(), accessibleName=key.label)
        self.line.textEdited.connect(lambda text: self.edited.emit(self._read(text)))
        self.line.editingFinished.connect(self._spell_out)
        self.reading = having(QLabel(), enabled=False)  # How a number without a unit is read.
        self.line.setLayout(row(STRETCH, self.reading, margin=3))
        self.setLayout(row(self.line, margin=1))
        self.setFocusProxy(self.line)

    def _spell_out(self) -> None:
        if self.reading.text():
            self.line.setText(value_text(self.key, self._read(self.line.text())))
            self.reading.clear()

    def _read(self, text: str) -> Any:
        return (text.strip() or None) if isinstance(self.key.kind, Text) else value_from_text(text)

    def show_value(self, value: Any, default: Any) -> None:
        """Show the value, without changing text that the user is still typing."""
        text = value_text(self.key, value)
        if text != self.line.text() and not (
            self.line.hasFocus() and repr(self._read(self.line.text())) == repr(value)
        ):
            self.line.setText(text)
            self.line.setCursorPosition(0)
        is_bare = isinstance(value, int | float) and self.line.text() != text and " " in text
        self.reading.setText(f"= {value_text(self.key, value, digits=3)}" if is_bare else "")
        hint = "off" if default is False else value_text(self.key, default, digits=4)
        self.line.setPlaceholderText(hint or _what_it_takes(self.key))

    def mark_missing(self, is_missing: bool) -> None:
        super().mark_missing(is_missing)
        if is_missing:
            self.line.setPlaceholderText("required")


class ChoiceEditor(Editor):
    def __init__(self, key: Key) -> None:
        super().__init__(key)
        self.choice = Choice(key.label)
        self.choice.addItems(["", *key.choices])
        self.choice.activated.connect(self._on_choice)
        self.setLayout(row(self.choice, margin=1))
        self.setFocusProxy(self.choice)

    def _on_choice(self, index: int) -> None:
        self.edited.emit(value_from_text(self.choice.itemText(index)) if index else None)

    def show_value(self, value: Any, default: Any) -> None:
        self.choice.removeItem(len(self.key.choices) + 1)
        if value is None or self.choice.itemText(0) == "":
            absent = "false" if isinstance(self.key.kind, Flag) else "none"
            self.choice.setItemText(0, f"{value_text(self.key, default) or absent} (default)")
        if value is not None and (text := value_text(self.key, value).lower()) not in self.key.choices:
            self.choice.addItem(text)  # List an invalid value too, so that it can be seen and changed.
        self.choice.setCurrentIndex(0 if value is None else self.choice.findText(text))


class DriveEditor(Editor):
    def __init__(self, key: Key) -> None:
        super().__init__(key)
        first = {None: "none (default)"} | {word: word for word in key.choices if word not in DRIVE_NAMES}
        self.choice = DriveChoice(key.label, first)
        self.choice.picked.connect(self.edited)
        self.setLayout(row(self.choice, margin=1))
        self.setFocusProxy(self.choice)

    def show_value(self, value: Any, default: Any) -> None:
        self.choice.show_drive(None if value is None else value_text(self.key, value))


class SeveralEditor(Editor):
    def __init__(self, key: Key, *, in_one_row: bool = False) -> None:
        super().__init__(key)
        self.boxes = {word: QCheckBox(word) for word in key.choices}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(0)
        across = len(self.boxes) if in_one_row else _BOXES_A_ROW if len(self.boxes) > _BOXES_A_ROW else 1
        for index, box in enumerate(self.boxes.values()):
            grid.addWidget(box, *divmod(index, across))
            box.clicked.connect(lambda: self.edited.emit([word for word, b in self.boxes.items() if b.isChecked()]))
        self.setFocusProxy(next(iter(self.boxes.values())))

    def show_value(self, value: Any, default: Any) -> None:
        try:
            chosen = self.key.kind.read(default or [] if value is None else value) if self.key.kind else ()
        except ValueError:
            chosen = ()
        for word, box in self.boxes.items():
            box.setChecked(word in chosen)


class LinesEditor(Editor):
    def __init__(self, key: Key) -> None:
        super().__init__(key)
        self.lines = having(QPlainTextEdit(), accessibleName=key.label, tabChangesFocus=True)
        self.lines.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.lines.setFixedHeight(5 * self.fontMetrics().lineSpacing())
        self.lines.textChanged.connect(lambda: self.edited.emit(self._read()))
        self.setLayout(row(self.lines))
        self.setFocusProxy(self.lines)

    def _read(self) -> list[str] | None:
        return [line.strip() for line in self.lines.toPlainText().splitlines() if line.strip()] or None

    def show_value(self, value: Any, default: Any) -> None:
        if value != self._read():
            with QSignalBlocker(self.lines):
                self.lines.setPlainText("\n".join(map(str, value)) if isinstance(value, list) else str(value or ""))


def editor_for(key: Key) -> Editor:
    if isinstance(key.kind, Assignments):
        return LinesEditor(key)
    if isinstance(key.kind, DriveName):
        return DriveEditor(key)
    return (SeveralEditor if key.takes_several else ChoiceEditor if key.choices else TextEditor)(key)
