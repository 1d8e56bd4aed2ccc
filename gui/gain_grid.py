"""Gains by name, each with a button that copies it; and today's beside them."""

import re
from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QGridLayout, QLabel, QSizePolicy, QToolButton, QWidget

from gui.widgets import Note, column, font_like, having, holding
from pidtune.output.answer import Row

_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


def _text(text: str, meaning: str = "") -> QLabel:
    return Note(meaning, text or "–")


def _breakable(name: str) -> str:
    """A long name may wrap after a dot or an underscore."""
    return re.sub(r"(?<=[._])(?=\w)", "\u200b", name)


class GainGrid(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.rows: Sequence[Row] = ()
        self.compared: Sequence[Row] = ()
        self.copy: dict[str, QToolButton] = {}
        self._body = QWidget()
        self._layout = column(self._body)
        self.setLayout(self._layout)

    def show_rows(self, gains: Sequence[Row], compared: Sequence[Row]) -> None:
        """`compared` are values of the response."""
        self.rows, self.compared, self.copy = gains, compared, {}
        grid, has_today = QGridLayout(), any(each.today for each in (*gains, *compared))
        grid.setContentsMargins(0, 2, 3, 2)
        grid.setVerticalSpacing(1)
        grid.setColumnStretch(0, 1)
        body = holding(grid)
        for across, heading in ((1, "Today"), (2, "New")) if has_today else ():
            grid.addWidget(_text(heading, "aside"), 0, across, _RIGHT)
        for down, each in enumerate((*gains, *compared), 1):
            name, value = _text(_breakable(each.name)), _text(each.value)
            name.setTextInteractionFlags(Qt.TextInteractionFlag.NoTextInteraction)
            if each in compared:
                name.setText(f"{each.name} ({each.unit})" if each.unit else each.name)
            elif each.unit:
                name.setText(f"{name.text()} ({each.unit})".replace("/", "/\u2060"))
            place = down + (each in compared)
            name.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            grid.addWidget(name, place, 0)
            grid.addWidget(value, place, 2, _RIGHT)
            value.setWordWrap(False)
            if has_today:
                today = _text(each.today, "aside")
                today.setWordWrap(False)
                grid.addWidget(today, place, 1, _RIGHT)
            if each not in compared:
                value.setFont(font_like(self, is_bold=True, scale=1.1))
                grid.addWidget(self._copy_button(each), place, 3)
        grid.setRowMinimumHeight(len(gains) + 1, 8 if compared else 0)
        self._layout.replaceWidget(self._body, body)
        self._body.hide()
        self._body.deleteLater()
        self._body = body

    def allow_copying(self, is_allowed: bool) -> None:
        for each in self.copy.values():
            each.setEnabled(is_allowed)

    def _copy_button(self, gain: Row) -> QToolButton:
        made = self.copy[gain.name] = having(QToolButton(), text="Copy", accessibleName=f"Copy {gain.name}")
        made.setFont(font_like(self, scale=0.9))
        made.setFixedSize(made.sizeHint().width(), self.fontMetrics().height() + 5)
        made.clicked.connect(partial(self._copy, gain))
        return made

    def _copy(self, gain: Row, *_: object) -> None:
        QApplication.clipboard().setText(gain.value)
        for name, each in self.copy.items():
            each.setText("✓" if name == gain.name else "Copy")
